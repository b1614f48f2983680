"""`cps-bench tasks`: list the built-in tasks, or print one as a task file."""

import re
from typing import Annotated

import typer
from rich.table import Table

from cps_bench.cli.terminal import results
from cps_env import TASKS, load_task
from cps_env.tasks.files import task_to_toml
from cps_env.tasks.registry import LADDERS, purpose_of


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
    for ladder, rungs in LADDERS.items():
        sizes = [rung.rpartition("-")[2] for rung in rungs]
        low, high = load_task(rungs[0]), load_task(rungs[-1])
        agents = "-".join(dict.fromkeys(str(len(task.agents)) for task in (low, high)))
        purpose = re.sub(rf"\b{sizes[0]}\b", "N", purpose_of(rungs[0]))
        steps = f"{low.horizon}-{high.horizon}"
        table.add_row(f"{ladder}-N", agents, steps, f"{purpose} N is {', '.join(sizes)}.")
    results.print(table)
