"""`cps-bench benchmark`: compare learners at fixed budgets."""

from pathlib import Path
from typing import Annotated

import typer

from cps_bench.cli.run_options import (
    ActionLevels,
    AsJson,
    Attach,
    Jobs,
    Merge,
    MessageLevels,
    NormalizeActions,
    Scheduler,
    option,
)
from cps_bench.cli.terminal import results, stopping_at_ctrl_c
from cps_bench.learners.entrants import choose_entrants
from cps_bench.learners.learners import LEARNERS
from cps_bench.learners.report import build_report, print_report, rows_json, write_report
from cps_bench.learners.session import Options, run_benchmark
from cps_bench.learners.suites import SUITES, choose_suite
from cps_bench.runs.executors import Machines
from cps_bench.runs.fields import When
from cps_bench.runs.progress import say


def benchmark(
    learner: Annotated[
        list[str] | None,
        option(
            "FILE.py:train or MODULE:train, a function train(task, steps, seed) that returns a "
            "policy; repeatable. Put LABEL= in front to name its rows. Runs your code, with no "
            f"sandbox. Or one of ours: {', '.join(LEARNERS)}.",
            metavar="LEARNER",
        ),
    ] = None,
    task: Annotated[
        list[str] | None,
        option("A name or a .toml file; repeatable. Default: the suite paper.", metavar="TASK"),
    ] = None,
    suite: Annotated[
        str | None, option(f"Tasks, budgets and seeds: {', '.join(SUITES)}.", metavar="NAME")
    ] = None,
    budget: Annotated[
        list[str] | None,
        option("Repeatable. Default: the suite's, or 1e3, 1e4, 1e5 and 1e6.", metavar="STEPS"),
    ] = None,
    seeds: Annotated[int | None, option("Runs at each budget. Default: the suite's, or 5.")] = None,
    only: Annotated[bool, option("Show only the learners that you name.", "--only")] = False,
    exploitability: Annotated[
        When,
        option(
            "Searched for at the largest budget. auto leaves it out where it is slow, and on a "
            "random task takes the first seed."
        ),
    ] = "auto",
    as_json: AsJson = False,
    out: Annotated[
        Path | None,
        option("Keep runs, tables and figures here, and resume from here.", metavar="DIR"),
    ] = None,
    redo: Annotated[
        bool, option("Train the named learners anew, though runs are kept or shipped.", "--redo")
    ] = False,
    merge: Merge = None,
    timeout: Annotated[
        float | None,
        option(
            "For training a learner of yours once, and again for scoring it. Default: 600, and "
            "0.02 for each step of the budget.",
            metavar="SECONDS",
        ),
    ] = None,
    jobs: Jobs = None,
    scheduler: Scheduler = None,
    attach: Attach = None,
    action_levels: ActionLevels = None,
    message_levels: MessageLevels = None,
    normalize_actions: NormalizeActions = False,
) -> None:
    """Train learners at fixed budgets of steps, and compare them with the reference learners."""
    machines = Machines(jobs, scheduler, attach or ())
    actions = action_levels, message_levels, normalize_actions
    options = Options(only, out, merge or (), redo, exploitability, timeout, machines, *actions)
    entrants = choose_entrants(learner or [])
    grid = choose_suite(suite, task or [], budget or [], seeds)
    with stopping_at_ctrl_c(out):
        found = run_benchmark(entrants, grid, options)
    report = build_report(found)
    if as_json:
        results.out(rows_json(report))
    else:
        print_report(report, results)
    if out:
        say(f"Wrote {write_report(report, out)}, with the tables and figures beside it.")
    if found.failures:
        raise typer.Exit(1)
