"""Tasks: the frozen value, the built-in ones, and task files."""

from cps_env.tasks.loading import TaskLike, load_task
from cps_env.tasks.registry import PAPER_TASKS, REGISTERED_IDS, TASKS
from cps_env.tasks.task import Task

__all__ = ["PAPER_TASKS", "REGISTERED_IDS", "TASKS", "Task", "TaskLike", "load_task"]
