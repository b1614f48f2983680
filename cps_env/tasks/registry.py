"""The built-in tasks. Each is a file in data/tasks/, whose first line says what it tests.

A released version never changes: add the next one beside it.
"""

import tomllib
from functools import cache
from pathlib import Path
from typing import TYPE_CHECKING

from cps_env.errors import unknown
from cps_env.storage import DATA

if TYPE_CHECKING:
    from cps_env.tasks.task import Task

PAPER_TASKS = ("harvey", "irma", "harvey-daily", "irma-daily")
TASKS = (*PAPER_TASKS, "storms", "fog", "commons", "region", "warning", "relay", "crews")
LADDERS = {
    "memory": tuple(f"memory-{days}" for days in (4, 8, 16, 32, 64, 256)),
    "chain": tuple(f"chain-{communities}" for communities in (2, 4, 8, 16, 32, 64)),
}
"""Series of tasks in which one thing grows harder from rung to rung."""
RUNGS = sum(LADDERS.values(), ())

_FOLDER = DATA / "tasks"
_VERSIONS = [
    (name, int(path.stem.rpartition("-v")[2]))
    for name in (*TASKS, *RUNGS)
    for path in sorted(_FOLDER.glob(f"{name}-v*.toml"))
]
REGISTERED_IDS = {f"cps/{n.title().replace('-', '')}-v{v}": (n, v) for n, v in _VERSIONS}
"""The ids under which PettingZoo and Gymnasium know the tasks."""

# A bare name always means v0, so that programs and stored figures keep their meaning.
_KEYS = (
    {n: (n, 0) for n, _ in _VERSIONS} | {f"{n}-v{v}": (n, v) for n, v in _VERSIONS} | REGISTERED_IDS
)


def built_in_task(name: object) -> "Task":
    """Give a task by its name ("harvey") or an id ("harvey-v0", "cps/Harvey-v0")."""
    if not (isinstance(name, str) and name in _KEYS):
        raise unknown("task", name, (*TASKS, *RUNGS))
    return _build(*_KEYS[name])


def file_of(name: str, version: int = 0) -> Path:
    """Give the file that defines a built-in task."""
    return _FOLDER / f"{name}-v{version}.toml"


def purpose_of(name: str) -> str:
    """Say in a sentence what a built-in task tests."""
    return file_of(name).read_text("utf-8").partition("\n")[0].removeprefix("# ")


@cache
def _build(name: str, version: int) -> "Task":
    from cps_env.tasks.task import Task  # `import cps_env` needs only the names above

    settings = tomllib.loads(file_of(name, version).read_text("utf-8"))
    return Task.build(settings | {"name": name, "version": version})
