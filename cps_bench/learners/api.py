"""`cps_bench.benchmark`: the benchmark as a function."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal

from cps_bench.runs.arguments import paths, several
from cps_env.storage import PathLike
from cps_env.tasks import TaskLike

if TYPE_CHECKING:
    import pandas as pd

Learner = Callable[..., Any] | str


def benchmark(
    learners: Learner | Sequence[Learner] | Mapping[str, Learner] = (),
    tasks: TaskLike | Iterable[TaskLike] | None = None,
    budgets: float | Iterable[float] | None = None,
    seeds: int | Iterable[int] | None = None,
    *,
    params: Mapping[str, Any] | Sequence[Mapping[str, Any]] | None = None,
    split: Literal["test", "validation"] = "test",
    suite: str | None = None,
    controls: bool = False,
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
        seeds: How many runs to make at each budget, or a list of the seeds themselves. By default
            the suite's, or five.
        params: Keywords for the learners, each with a value or a list of values to try. Every
            combination is a row. A list of such dicts gives the rows of each.
        split: The episodes to score on. Tune on "validation".
        suite: "quick", "paper", "skills" or "ladders".
        controls: Add for each rung of a ladder a task such as "memory-64-control", in which the
            forecasts are given when and where they are needed.
        only: Leave out the shipped rows of the reference learners that are not named.
        out: A folder for the runs, tables and figures. Runs that it holds are not made again.
        merge: Folders of other benchmarks, whose runs are added, and copied to `out`.
        redo: Train anew what `out` holds, and the named reference learners.
        exploitability: Whether to search for it, at the largest budget. "auto" leaves it out where
            it is slow, and on a random task searches for seed 0 alone.
        timeout: Seconds for training, and as many for scoring. By default 600, and 0.02 a step.
        jobs: The number of processes. By default one a core, up to 8.
        scheduler: The address of a Dask scheduler to run on.
        attach: Files or folders that a learner needs on the cluster.
        action_levels, message_levels: Your learners' policies give discrete actions.
        normalize_actions: They give actions in [-1, 1].

    Returns:
        A row for each learner, task and budget, with the keys of `cps-bench benchmark --json`.
        With no `out`, the `folders` last until Python ends.

    Examples:
        >>> def lazy(task, steps, seed):
        ...     return lambda observations: {agent: [0.2] for agent in observations}
        >>> rows = cps_bench.benchmark(lazy, "harvey", [1000], 1, only=True, exploitability="never")
        >>> rows[["learner", "budget", "steps_used", "score"]].round(2).values.tolist()
        [['lazy', 1000, 0, 0.76]]
    """
    import pandas as pd  # these are slow to load, and `evaluate` needs none of them

    from cps_bench.learners.entrants import choose_entrants
    from cps_bench.learners.report import write_reports
    from cps_bench.learners.session import Options, run_benchmark
    from cps_bench.runs.current import temporary_folder
    from cps_bench.runs.executors import Machines

    options = Options(
        suite=suite,
        controls=controls,
        tasks=several(tasks),
        budgets=several(budgets),
        seeds=seeds,
        split=split,
        only=only,
        out=None if out is None else Path(out),
        merge=paths(merge),
        redo=redo,
        exploitability=exploitability,
        timeout=timeout,
        machines=Machines(jobs, scheduler, paths(attach)),
        action_levels=action_levels,
        message_levels=message_levels,
        normalize_actions=normalize_actions,
    )
    reports = run_benchmark(choose_entrants(learners, params), options, temporary_folder())
    if options.out is not None:
        write_reports(reports, options.out)
    return pd.DataFrame([asdict(row) for report in reports for row in report.rows])
