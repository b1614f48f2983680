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
    """Give a task by name ("harvey"), id ("cps/Harvey-v0") or TOML path, with settings changed.

    Any field of `Task` is a keyword. `dynamics="gated"` is short for that table's shipped fit.
    """
    if isinstance(task, str | os.PathLike) and os.fspath(task).lower().endswith((".toml", ".json")):
        task = read_task(task)  # which tells JSON what it should have been
    return with_overrides(task if isinstance(task, Task) else built_in_task(task), overrides)
