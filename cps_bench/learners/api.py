"""`cps_bench.benchmark`: the benchmark as a function."""

from __future__ import annotations

import os
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal

from cps_env.storage import PathLike
from cps_env.tasks import Task, TaskLike

if TYPE_CHECKING:
    import pandas as pd

Learner = Callable[[Task, int, int], Any] | str


def benchmark(
    learners: Learner | Sequence[Learner] | Mapping[str, Learner] = (),
    tasks: TaskLike | Iterable[TaskLike] | None = None,
    budgets: float | Iterable[float] | None = None,
    seeds: int | None = None,
    *,
    suite: str | None = None,
    only: bool = False,
    out: PathLike | None = None,
    merge: PathLike | Iterable[PathLike] | None = None,
    redo: bool = False,
    exploitability: Literal["auto", "always", "never"] = "auto",
    timeout: float | None = None,
    jobs: int | None = None,
    scheduler: str | None = None,
    attach: PathLike | Iterable[PathLike] | None = None,
    action_levels: int | None = None,
    message_levels: int | None = None,
    normalize_actions: bool = False,
) -> pd.DataFrame:
    """Train learners at fixed budgets of steps, and score each result on the test set.

    A learner is a function `train(task, steps, seed)` that returns anything that `evaluate` takes.
    Each run has a process of its own. One that raises, hangs, overspends or opens the test set
    gives a row with an `error`, and the others go on.

    Args:
        learners: A function, a reference learner's name or "FILE.py:train"; a list of those; or a
            dict of them by label.
        tasks: Names, TOML files or Tasks, in addition to those of `suite`. With neither, "paper".
        budgets: Steps of the game. By default the suite's, or 1,000 to 1,000,000 in powers of ten.
        seeds: How many runs to make at each budget. By default the suite's, or five.
        suite: "quick", "paper", "skills" or "ladders".
        only: Leave out the shipped rows of the reference learners that are not named.
        out: A folder for the runs, tables and figures. Runs that it holds are not made again.
        merge: Folders of other benchmarks, whose runs are added.
        redo: Train anew what `out` holds, and the named reference learners.
        exploitability: Whether to search for it, at the largest budget. "auto" leaves it out where
            it is slow, and on a random task searches for the first seed alone.
        timeout: Seconds for training, and as many for scoring. By default 600, and 0.02 a step.
        jobs: The number of processes. By default one a core, up to 8.
        scheduler: The address of a Dask scheduler to run on.
        attach: Files or folders that a learner needs on the cluster.
        action_levels, message_levels: Your learners' policies give discrete actions.
        normalize_actions: They give actions in [-1, 1].

    Returns:
        A row for each learner, task and budget, with the keys of `cps-bench benchmark --json`.

    Examples:
        >>> def lazy(task, steps, seed):
        ...     return lambda observations: {agent: [0.2] for agent in observations}
        >>> rows = cps_bench.benchmark(lazy, "harvey", [1000], 1, only=True, exploitability="never")
        >>> rows[["learner", "budget", "steps_used", "score"]].round(2).values.tolist()
        [['lazy', 1000, 0, 0.76]]
    """
    import pandas as pd  # these are slow to load, and `evaluate` needs none of them

    from cps_bench.learners.entrants import choose_entrants
    from cps_bench.learners.report import build_report, write_report
    from cps_bench.learners.session import Options, run_benchmark
    from cps_bench.learners.suites import choose_suite
    from cps_bench.runs.executors import Machines

    machines = Machines(jobs, scheduler, _paths(attach))
    folder = None if out is None else Path(out)
    actions = action_levels, message_levels, normalize_actions
    options = Options(
        only, folder, _paths(merge), redo, exploitability, timeout, machines, *actions
    )
    grid = choose_suite(suite, _several(tasks), _several(budgets), seeds)
    report = build_report(run_benchmark(choose_entrants(learners), grid, options))
    if folder is not None:
        write_report(report, folder)
    return pd.DataFrame([asdict(row) for row in report.rows])


def _several(value: Any) -> list[Any]:
    if value is None:
        return []
    is_one = isinstance(value, str | os.PathLike | Task) or not isinstance(value, Iterable)
    return [value] if is_one else list(value)


def _paths(value: PathLike | Iterable[PathLike] | None) -> list[Path]:
    return [Path(path) for path in _several(value)]
