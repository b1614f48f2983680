"""`cps-bench leaderboard`: rank controllers on tasks."""

from collections.abc import Sequence
from contextlib import AbstractContextManager, nullcontext
from functools import cache, partial
from pathlib import Path
from typing import Annotated, Any

import typer

from cps_bench.cli.terminal import messages, progress_bar, results
from cps_bench.leaderboard.execution.cluster import connect
from cps_bench.leaderboard.execution.evaluation_sets import choose_sets
from cps_bench.leaderboard.execution.jobs import Job, Outcome
from cps_bench.leaderboard.execution.local import Executor, pool_size, run_in_pool
from cps_bench.leaderboard.execution.memory import fit_processes
from cps_bench.leaderboard.execution.schedule import Schedule
from cps_bench.leaderboard.execution.submissions import choose_submissions
from cps_bench.leaderboard.export.files import rows_json, write_exports
from cps_bench.leaderboard.export.tables import board_tables
from cps_bench.leaderboard.ranking.board import build_board
from cps_bench.leaderboard.results.format import Run, When
from cps_bench.leaderboard.results.store import Store, read_groups
from cps_bench.tables import print_tables
from cps_env import TASKS, InputError
from cps_env.text import printable

_LONGEST_TIMEOUT = 1_000_000
_PRINTED_LINES = 5


def _option(help_text: str, *names: str, **settings: Any) -> Any:
    return typer.Option(*names, help=help_text, **settings)


def leaderboard(
    task: Annotated[
        list[str] | None, _option("A name or a .toml file; repeatable. Default: the paper's four.")
    ] = None,
    every_task: Annotated[bool, _option("Run every built-in task.", "--all")] = False,
    scenario: Annotated[
        list[str] | None, _option("Play this scenario file; repeatable.", metavar="FILE")
    ] = None,
    agent: Annotated[
        list[str] | None,
        _option(
            "FILE.py:OBJECT, MODULE:OBJECT, a policy file or a name; repeatable. Put LABEL= in "
            "front to name the row; agents with one label are its training seeds. "
            "Runs your code, with no sandbox."
        ),
    ] = None,
    only: Annotated[bool, _option("Run only what --agent names.", "--only")] = False,
    split: Annotated[
        list[str] | None, _option("For random tasks: test (default), ood, real, train; repeatable.")
    ] = None,
    episodes: Annotated[
        int | None, _option("How many to play. Default: the task's own set, or 1 if not random.")
    ] = None,
    exploitability: Annotated[
        When, _option("auto samples a region's agents, and leaves it out where it is slow.")
    ] = "auto",
    as_json: Annotated[bool, _option("Print only a JSON list of rows.", "--json")] = False,
    out: Annotated[
        Path | None, _option("Keep runs, tables and report.html here, and resume from here.")
    ] = None,
    redo: Annotated[bool, _option("Run again what --out or the cache has kept.", "--redo")] = False,
    merge: Annotated[
        list[Path] | None, _option("Add this folder's results; repeatable. Alone, it runs nothing.")
    ] = None,
    transitions: Annotated[
        Path | None, _option("Write every step to this .csv or .csv.gz file, for offline RL.")
    ] = None,
    timeout: Annotated[float, _option("Seconds for each run of a controller of yours.")] = 600,
    jobs: Annotated[int | None, _option("Processes. Default: one a core, up to 8.")] = None,
    scheduler: Annotated[
        str | None, _option("Run on this Dask cluster.", metavar="ADDRESS")
    ] = None,
    attach: Annotated[
        list[Path] | None,
        _option("A file or folder that your agent needs on the cluster; repeatable.", exists=True),
    ] = None,
) -> None:
    """Rank the reference controllers, and your own, by score and exploitability."""
    if not 0 < timeout <= _LONGEST_TIMEOUT:
        raise InputError(f"--timeout must be above 0 and at most {_LONGEST_TIMEOUT:,} seconds.")
    if transitions and not transitions.name.lower().endswith((".csv", ".csv.gz")):
        raise InputError(f"--transitions must end in .csv or .csv.gz, not {transitions.name!r}.")
    if jobs is not None and jobs < 1 and jobs != -1:
        raise InputError(f"--jobs must be at least 1, or -1 for every core, not {jobs}.")
    if scheduler is not None and (jobs or not scheduler.strip()):
        raise InputError("--scheduler takes an address, and goes without --jobs.")
    tasks = [*(TASKS if every_task else ()), *(task or ())]
    submissions = choose_submissions(agent or [], only)
    is_playing = tasks or scenario or agent or split or episodes is not None or not merge
    eval_sets = choose_sets(tasks, scenario or [], split or [], episodes) if is_playing else []
    if scenario and (window := max(eval_set.task.window for eval_set in eval_sets)) > 1:
        _warn(
            f"With window = {window}, a task reads your scenario only every {window} steps. "
            "--task harvey-daily reads every step."
        )
    warn = cache(_warn)  # a file that is read twice is named once
    merged = read_groups(merge or [], warn)

    schedule = Schedule(eval_sets, submissions, exploitability, timeout)
    store = Store(out, warn) if out and eval_sets else None
    if store and not redo:
        _resume(schedule, store)
    for run in [] if redo else schedule.recall_references():
        if store:
            store.keep(run)
    if schedule.remaining:
        with _executor(schedule, jobs, scheduler, attach or []) as execute:
            _run(schedule, execute, store)
    if store and merge and any(map(store.is_within, merge)):  # it has replaced some of those runs
        merged = read_groups(merge, warn)

    board = build_board([*schedule.groups(), *merged])
    if as_json:
        results.out(rows_json(board))
        for group in schedule.groups():
            if group.failure and not group.failure.failed:
                _say(f"No row for {group.name} on {group.set_id.name}: {group.failure.cause}")
    else:
        print_tables(board_tables(board, brief=True), results)
    if out:
        write_exports(board, out)
        _say(f"Wrote {out / 'report.html'}, with the tables beside it.")
    if transitions:
        from cps_bench.leaderboard.export.transitions import (
            write_transitions,  # pandas is slow to load
        )

        write_transitions(board, [eval_set.task for eval_set in eval_sets], transitions)
        _say(f"Wrote {transitions}.")
    if any(row.error for row in board.rows):
        raise typer.Exit(1)


def _executor(
    schedule: Schedule, jobs: int | None, scheduler: str | None, attached: Sequence[Path]
) -> AbstractContextManager[Executor]:
    """Choose where the runs go, having checked that they fit in memory."""
    fit = partial(fit_processes, schedule.jobs, schedule.remaining)
    if scheduler:
        fit(most=0, least=0)
        return connect(scheduler, attached)
    wanted = pool_size(jobs)
    processes = fit(most=wanted, least=wanted if jobs else 1)
    if processes < wanted:
        _say(f"There is memory for only {processes} of {wanted} processes.")
    return nullcontext(partial(run_in_pool, processes))


def _resume(schedule: Schedule, store: Store) -> None:
    standing, to_check = schedule.resume(store)
    if standing or to_check:
        checks = f" To keep if they play as before: {to_check}." if to_check else ""
        to_do = len(schedule.remaining) - to_check
        _say(f"Runs kept from before: {standing}.{checks} Still to do: {to_do}.")


def _run(schedule: Schedule, execute: Executor, store: Store | None) -> None:
    def on_end(job: Job, outcome: Outcome) -> None:
        run, end = f"{job.controller} on {job.eval_set.set_id.name}", outcome.end
        for line in outcome.printed.splitlines()[-_PRINTED_LINES:]:
            _say(f"{run} printed: {line}")
        if isinstance(end, Run):
            if job.kept and not outcome.confirmed:
                _say(f"{run} differs from its kept run, and was measured again.")
            if store:
                store.keep(end)
        elif end.failed:
            _say(f"{run} failed: {end.cause}")
        progress.advance(bar)

    try:
        with progress_bar() as progress:
            bar = progress.add_task("Runs", total=len(schedule.remaining))
            schedule.run(execute, on_end)
    except KeyboardInterrupt:
        _say("Stopped. " + ("The same command resumes." if store else "--out DIR keeps runs."))
        raise typer.Exit(130) from None


def _say(text: str) -> None:
    messages.print(printable(text), soft_wrap=True)


def _warn(text: str) -> None:
    _say(f"Warning: {text}")
