"""Tasks: the frozen value, the built-in ones, and task files."""

from functools import partial
from typing import TYPE_CHECKING

from cps_env.exports import list_exports, load_export

if TYPE_CHECKING:  # each of these loads on first use
    from cps_env.tasks.loading import TaskLike, load_task
    from cps_env.tasks.registry import PAPER_TASKS, REGISTERED_IDS, TASKS
    from cps_env.tasks.task import Task
else:
    __getattr__, __dir__ = partial(load_export, __name__), partial(list_exports, __name__)

__all__ = ["PAPER_TASKS", "REGISTERED_IDS", "TASKS", "Task", "TaskLike", "load_task"]
