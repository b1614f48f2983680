"""`cps-bench tasks`: list the built-in tasks, or print one as a task file."""

from typing import Annotated

import typer
from rich.table import Table

from cps_bench.cli.terminal import results
from cps_env import TASKS, load_task
from cps_env.tasks.files import task_to_toml
from cps_env.tasks.registry import purpose_of


def tasks(
    name: Annotated[
        str | None, typer.Argument(help="A task's name, or a .toml file to check.", metavar="NAME")
    ] = None,
) -> None:
    """List the built-in tasks, or print every setting of one as TOML."""
    if name is not None:
        results.out(task_to_toml(load_task(name)), end="")
        return
    table = Table("task", "agents", "steps", "what it tests", box=None)
    for task in map(load_task, TASKS):
        table.add_row(task.name, str(len(task.agents)), str(task.horizon), purpose_of(task.name))
    results.print(table)
