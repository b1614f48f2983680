"""`cps-bench tasks`: list the built-in tasks, or print one as a task file."""

from typing import Annotated

import typer
from rich.table import Table

from cps_bench.cli.terminal import results
from cps_env import TASKS, Task, load_task
from cps_env.tasks.files import shipped_name, task_to_toml


def tasks(
    name: Annotated[
        str | None, typer.Argument(help="A task's name, or a .toml file to check.", metavar="NAME")
    ] = None,
) -> None:
    """List the built-in tasks, or print every setting of one as TOML."""
    if name is not None:
        results.out(task_to_toml(load_task(name)), end="")
        return
    table = Table("task", "version", "agents", "steps", "scenario", "settings", box=None)
    for task in map(load_task, TASKS):
        counts = task.version, len(task.agents), task.horizon
        source = shipped_name(task.scenario) or "generated"
        table.add_row(task.name, *map(str, counts), source, _distinctions(task))
    results.print(table)


def _distinctions(task: Task) -> str:
    """Name the settings that are not at their defaults, with the value where it is short."""
    common = {"name", "version", "scenario", "parameters"}
    settings = task.model_dump(exclude=common, exclude_defaults=True)
    return ", ".join(
        f"{key}={str(value).lower()}" if isinstance(value, int | float | str) else key
        for key, value in settings.items()
    )
