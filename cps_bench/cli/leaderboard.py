"""`cps-bench leaderboard`: rank controllers on tasks."""

import json
from dataclasses import asdict
from functools import partial
from pathlib import Path
from typing import Annotated

import typer

from cps_bench.cli.terminal import messages, progress_bar, results
from cps_bench.leaderboard.board import build_board
from cps_bench.leaderboard.campaign import Campaign
from cps_bench.leaderboard.contests import choose_contests
from cps_bench.leaderboard.entrants import choose_entrants
from cps_bench.leaderboard.folders import Store
from cps_bench.leaderboard.jobs import Job, Outcome
from cps_bench.leaderboard.measuring import When
from cps_bench.leaderboard.pool import run_in_pool
from cps_bench.leaderboard.printing import print_board
from cps_bench.leaderboard.records import Run
from cps_env import TASKS


def leaderboard(
    task: Annotated[list[str] | None, typer.Option()] = None,
    every_task: Annotated[bool, typer.Option("--all")] = False,
    scenario: Annotated[list[str] | None, typer.Option()] = None,
    agent: Annotated[list[str] | None, typer.Option()] = None,
    only: Annotated[bool, typer.Option("--only")] = False,
    split: Annotated[list[str] | None, typer.Option()] = None,
    episodes: int | None = None,
    exploitability: When = "auto",
    out: Path | None = None,
    as_json: Annotated[bool, typer.Option("--json")] = False,
    jobs: int | None = None,
    timeout: float = 600,
) -> None:
    """Rank the reference controllers, and your own, by score and exploitability."""
    tasks = [*(TASKS if every_task else ()), *(task or ())]
    contests = choose_contests(tasks, scenario or [], split or [], episodes)
    campaign = Campaign(contests, choose_entrants(agent or [], only), exploitability, timeout)
    store = Store(out, messages.print) if out else None
    if store:
        campaign.resume(store)
    with progress_bar() as progress:
        bar = progress.add_task("Runs", total=campaign.remaining)

        def on_end(job: Job, outcome: Outcome) -> None:
            if store and isinstance(outcome.end, Run):
                store.keep(job, outcome.end)
            progress.advance(bar)

        campaign.run(partial(run_in_pool, jobs), on_end)
    board = build_board(campaign.entries())
    if as_json:
        print(json.dumps([asdict(row) for row in board.rows], indent=1))
    else:
        print_board(board, results)
    if any(row.error for row in board.rows):
        raise typer.Exit(1)
