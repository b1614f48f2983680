"""The one way in for tasks."""

import os
from typing import Any

from cps_env.storage import PathLike
from cps_env.tasks.files import read_task
from cps_env.tasks.overrides import with_overrides
from cps_env.tasks.registry import built_in_task
from cps_env.tasks.task import Task

TaskLike = Task | PathLike


def load_task(task: TaskLike = "harvey", **overrides: Any) -> Task:
    """Give a task, with any settings changed.

    Args:
        task: A name ("harvey"), an id ("cps/Harvey-v0"), the path of a TOML file, or a Task.
        **overrides: Any field of `Task`. A dict changes only the entries that it names, and
            `dynamics="gated"` is short for that table's shipped fit.

    Examples:
        >>> task = cps_env.load_task("storms", communities=4, gains={"fear": 0.25})
        >>> task.id, len(task.agents), task.gains.fear, task.gains.power
        ('storms-v0', 12, 0.25, 4.0)
    """
    if isinstance(task, str | os.PathLike) and os.fspath(task).lower().endswith((".toml", ".json")):
        task = read_task(task)  # which tells JSON what it should have been
    return with_overrides(task if isinstance(task, Task) else built_in_task(task), overrides)
