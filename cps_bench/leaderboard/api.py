"""`cps_bench.compare`: the leaderboard as a function."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal

from cps_bench.runs.arguments import paths, several
from cps_env.storage import PathLike
from cps_env.tasks import TaskLike

if TYPE_CHECKING:
    import pandas as pd


def compare(
    policies: Any = (),
    tasks: TaskLike | Iterable[TaskLike] | None = None,
    *,
    only: bool = False,
    split: str | Iterable[str] | None = None,
    episodes: int | None = None,
    exploitability: Literal["auto", "always", "never"] = "auto",
    out: PathLike | None = None,
    merge: PathLike | Iterable[PathLike] | None = None,
    redo: bool = False,
    timeout: float = 600,
    jobs: int | None = None,
    scheduler: str | None = None,
    attach: PathLike | Iterable[PathLike] | None = None,
    action_levels: int | None = None,
    message_levels: int | None = None,
    normalize_actions: bool = False,
) -> pd.DataFrame:
    """Rank policies among the reference controllers, as `cps-bench leaderboard` does.

    An object is played itself, in this process and with no time limit, as by `evaluate`. A text or
    a path is read as by `--agent`, and has a process of its own. A policy that raises gives a row
    with an `error`, and the others go on. The keywords are the command's flags.

    Args:
        policies: Anything that `evaluate` or `--agent` takes; a list of those; or a dict of them by
            label, in which a list holds the training seeds of one row.
        tasks: Names, TOML files or Tasks. By default the paper's four.
        only: Leave out the reference controllers that are not named.
        split: One or more of "test" (the default), "ood", "real", "validation" and "train".
        episodes: How many to play. By default the task's own set.
        exploitability: Whether to search for it. "auto" leaves it out where it is slow.
        out: A folder for the runs, the tables and report.html. Its runs are resumed.
        merge: Folders of other leaderboards, whose runs are added.
        redo: Run again what `out` or the cache has kept.
        timeout: Seconds for each run of a policy that a text or a path names.
        jobs: The number of processes. By default one a core, up to 8.
        scheduler: The address of a Dask scheduler, for all but the objects.
        attach: Files or folders that a policy needs on the cluster.
        action_levels, message_levels: Your policies give discrete actions.
        normalize_actions: They give actions in [-1, 1].

    Returns:
        A row for each policy, task and split, with the keys of `cps-bench leaderboard --json`.

    Examples:
        >>> def steady(observations):
        ...     return {agent: [0.2] for agent in observations}
        >>> rows = cps_bench.compare([steady, "open-loop"], "harvey", only=True, jobs=1)
        >>> rows[["rank", "controller", "score"]].round(2).values.tolist()
        [[1, 'steady', 0.76], [2, 'open-loop', 0.0]]
    """
    import pandas as pd  # these are slow to load, and `evaluate` needs none of them

    from cps_bench.leaderboard.session import Request, run_leaderboard, say_what_has_no_row
    from cps_bench.runs.executors import Machines

    request = Request(
        policies=policies,
        tasks=several(tasks),
        only=only,
        splits=several(split),
        episodes=episodes,
        exploitability=exploitability,
        out=None if out is None else Path(out),
        merge=paths(merge),
        redo=redo,
        timeout=timeout,
        machines=Machines(jobs, scheduler, paths(attach)),
        action_levels=action_levels,
        message_levels=message_levels,
        normalize_actions=normalize_actions,
    )
    board = run_leaderboard(request)
    say_what_has_no_row(board)
    return pd.DataFrame([asdict(row) for row in board.rows])
