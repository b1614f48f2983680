"""`cps-bench leaderboard`: rank controllers on tasks."""

from functools import cache, partial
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
from cps_bench.leaderboard.execution.jobs import Job
from cps_bench.leaderboard.execution.memory import fit_processes
from cps_bench.leaderboard.execution.schedule import Schedule
from cps_bench.leaderboard.execution.submissions import choose_submissions
from cps_bench.leaderboard.export.files import rows_json, write_exports
from cps_bench.leaderboard.export.tables import board_tables
from cps_bench.leaderboard.ranking.board import build_board
from cps_bench.leaderboard.results.format import Run
from cps_bench.leaderboard.results.store import Store, read_groups
from cps_bench.runs.evaluation_sets import choose_action_format, choose_sets
from cps_bench.runs.executors import Machines, check_timeout
from cps_bench.runs.fields import When
from cps_bench.runs.progress import progress_bar, relay, say, warn
from cps_bench.runs.work import Executor, Outcome
from cps_bench.tables import print_tables
from cps_env import TASKS, InputError


def leaderboard(
    task: Annotated[
        list[str] | None, option("A name or a .toml file; repeatable. Default: the paper's four.")
    ] = None,
    every_task: Annotated[bool, option("Run every built-in task.", "--all")] = False,
    scenario: Annotated[
        list[str] | None, option("Play this scenario file; repeatable.", metavar="FILE")
    ] = None,
    agent: Annotated[
        list[str] | None,
        option(
            "FILE.py:OBJECT, MODULE:OBJECT, a policy file or a name; repeatable. Put LABEL= in "
            "front to name the row; agents with one label are its training seeds. "
            "Runs your code, with no sandbox."
        ),
    ] = None,
    only: Annotated[bool, option("Run only what --agent names.", "--only")] = False,
    split: Annotated[
        list[str] | None,
        option("For random tasks: test (default), ood, real, validation, train; repeatable."),
    ] = None,
    episodes: Annotated[
        int | None, option("How many to play. Default: the task's own set, or 1 if not random.")
    ] = None,
    exploitability: Annotated[
        When, option("auto samples a region's agents, and leaves it out where it is slow.")
    ] = "auto",
    as_json: AsJson = False,
    out: Annotated[
        Path | None, option("Keep runs, tables and report.html here, and resume from here.")
    ] = None,
    redo: Annotated[bool, option("Run again what --out or the cache has kept.", "--redo")] = False,
    merge: Merge = None,
    transitions: Annotated[
        Path | None, option("Write every step to this .csv or .csv.gz file, for offline RL.")
    ] = None,
    timeout: Annotated[float, option("Seconds for each run of a controller of yours.")] = 600,
    jobs: Jobs = None,
    scheduler: Scheduler = None,
    attach: Attach = None,
    action_levels: ActionLevels = None,
    message_levels: MessageLevels = None,
    normalize_actions: NormalizeActions = False,
) -> None:
    """Rank the reference controllers, and your own, by score and exploitability."""
    check_timeout(timeout)
    if transitions and not transitions.name.lower().endswith((".csv", ".csv.gz")):
        raise InputError(f"--transitions must end in .csv or .csv.gz, not {transitions.name!r}.")
    machines = Machines(jobs, scheduler, attach or ())
    tasks = [*(TASKS if every_task else ()), *(task or ())]
    is_playing = tasks or scenario or agent or split or episodes is not None or not merge
    eval_sets = choose_sets(tasks, scenario or [], split or [], episodes) if is_playing else []
    action_format = choose_action_format(
        eval_sets, action_levels, message_levels, normalize_actions
    )
    submissions = choose_submissions(agent or [], only, action_format)
    if scenario and (window := max(eval_set.task.window for eval_set in eval_sets)) > 1:
        warn(
            f"With window = {window}, a task reads your scenario only every {window} steps. "
            "--task harvey-daily reads every step."
        )
    warn_once = cache(warn)  # a file that is read twice is named once
    merged = read_groups(merge or [], warn_once)

    schedule = Schedule(eval_sets, submissions, exploitability, timeout)
    store = Store(out, warn_once) if out and eval_sets else None
    if store and not redo:
        _resume(schedule, store)
    for run in [] if redo else schedule.recall_references():
        if store:
            store.keep(run)
    if schedule.remaining:
        fit = partial(fit_processes, schedule.jobs, schedule.remaining)
        with stopping_at_ctrl_c(out), machines.open(fit) as execute:
            _run(schedule, execute, store)
    if store and merge and any(map(store.is_within, merge)):  # it has replaced some of those runs
        merged = read_groups(merge, warn_once)

    board = build_board([*schedule.groups(), *merged])
    if as_json:
        results.out(rows_json(board))
        for group in schedule.groups():
            if group.failure and not group.failure.failed:
                say(f"No row for {group.name} on {group.set_id.name}: {group.failure.cause}")
    else:
        print_tables(board_tables(board, brief=True), results)
    if out:
        write_exports(board, out)
        say(f"Wrote {out / 'report.html'}, with the tables beside it.")
    if transitions:
        from cps_bench.leaderboard.export.transitions import (
            write_transitions,  # pandas is slow to load
        )

        write_transitions(board, [eval_set.task for eval_set in eval_sets], transitions)
        say(f"Wrote {transitions}.")
    if any(row.error for row in board.rows):
        raise typer.Exit(1)


def _resume(schedule: Schedule, store: Store) -> None:
    standing, to_check = schedule.resume(store)
    if standing or to_check:
        checks = f" To keep if they play as before: {to_check}." if to_check else ""
        to_do = len(schedule.remaining) - to_check
        say(f"Runs kept from before: {standing}.{checks} Still to do: {to_do}.")


def _run(schedule: Schedule, execute: Executor, store: Store | None) -> None:
    def on_end(job: Job, outcome: Outcome[Run]) -> None:
        run, end = f"{job.controller} on {job.eval_set.set_id.name}", outcome.end
        relay(run, outcome.printed)
        if isinstance(end, Run):
            if job.kept and not outcome.confirmed:
                say(f"{run} differs from its kept run, and was measured again.")
            if store:
                store.keep(end)
        elif end.failed:
            say(f"{run} failed: {end.cause}")
        progress.advance(bar)

    with progress_bar() as progress:
        bar = progress.add_task("Runs", total=len(schedule.remaining))
        schedule.run(execute, on_end)
