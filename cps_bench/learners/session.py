"""A whole benchmark: take what is kept or shipped, run the rest, and merge."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cache
from pathlib import Path
from typing import get_args

from cps_bench.learners.compiled_code import sharing_compiled_code
from cps_bench.learners.entrants import Entrant
from cps_bench.learners.format import (
    SUFFIX,
    Baselines,
    FailedRun,
    LearnerRun,
    Results,
    RunId,
    read_results,
    rounded,
)
from cps_bench.learners.jobs import Job
from cps_bench.learners.merging import merge
from cps_bench.learners.schedule import plan, require_extras, still_holds
from cps_bench.learners.store import Store, shipped_results
from cps_bench.learners.suites import DEFAULT_SUITE, SUITES, Suite
from cps_bench.runs.evaluation_sets import (
    EvaluationSet,
    choose_action_format,
    choose_sets,
)
from cps_bench.runs.executors import Machines, check_timeout
from cps_bench.runs.failures import Failure
from cps_bench.runs.fields import SetId, When
from cps_bench.runs.folders import Warn, read_folder
from cps_bench.runs.isolated import WORKER_VARIABLE
from cps_bench.runs.progress import progress_bar, relay, say, warn
from cps_bench.scoring.evaluation import evaluate
from cps_env.errors import InputError, unknown

Ends = dict[RunId, LearnerRun | FailedRun]


@dataclass(frozen=True)
class Options:
    """The flags of `cps-bench benchmark` that say how to run, and not what."""

    only: bool = False
    out: Path | None = None
    merge: Sequence[Path] = ()
    redo: bool = False
    exploitability: When = "auto"
    timeout: float | None = None
    machines: Machines = field(default_factory=Machines)
    action_levels: int | None = None
    message_levels: int | None = None
    normalize_actions: bool = False

    def __post_init__(self) -> None:
        if self.timeout is not None:
            check_timeout(self.timeout)
        if self.exploitability not in get_args(When):
            raise unknown("value of exploitability", self.exploitability, get_args(When))


def run_benchmark(entrants: Sequence[Entrant], suite: Suite | None, options: Options) -> Results:
    """Give all the runs to report. With no learner and no `suite`, merging runs nothing."""
    if WORKER_VARIABLE in os.environ:  # each run would import the file and start runs of its own
        raise InputError(
            "A benchmark was started inside a run. In the learner's file, put that call under "
            '`if __name__ == "__main__":`.'
        )
    if suite is None and (entrants or not options.merge):
        suite = SUITES[DEFAULT_SUITE]
    if options.only and not (entrants or options.merge):
        raise InputError("--only needs at least one --learner.")
    warn_once, shipped = cache(warn), cache(shipped_results)
    merged = _read(options.merge, warn_once)  # now, so that a wrong folder costs no training
    own, cells = Results(), set()
    if suite is not None:
        eval_sets = choose_sets(suite.tasks, [], [], None)
        store = Store(options.out, warn_once) if options.out else None
        own = _run(
            entrants,
            eval_sets,
            suite,
            options,
            store,
            {s.set_id: shipped(s.set_id) for s in eval_sets},
        )
        if store and any(map(store.is_within, options.merge)):  # it has replaced some of those
            merged = _read(options.merge, warn_once)
        seeds = range(suite.seeds)
        cells = {(s.set_id, b, seed) for s in eval_sets for b in suite.budgets for seed in seeds}
    cells |= {(run.task, run.budget, run.seed) for results in merged for run in results.attempts}
    sets = set() if options.only else {set_id for set_id, _, _ in cells}
    ours = [r for s in sets for r in shipped(s).runs if (r.task, r.budget, r.seed) in cells]
    results = merge(own, merged, ours)
    if not results.attempts:
        raise InputError(
            "There is nothing to show: no learner ran, and no results are shipped for these tasks "
            "and budgets. Name a learner with --learner."
        )
    return results


def _read(folders: Sequence[Path], warn_once: Warn) -> list[Results]:
    files = (read_folder(folder, SUFFIX, read_results, warn_once) for folder in folders)
    return [results for found in files for results in found.values()]


def _run(
    entrants: Sequence[Entrant],
    eval_sets: Sequence[EvaluationSet],
    suite: Suite,
    options: Options,
    store: Store | None,
    shipped: Mapping[SetId, Results],
) -> Results:
    action_format = choose_action_format(
        eval_sets, options.action_levels, options.message_levels, options.normalize_actions
    )
    jobs = [
        job
        for entrant in entrants
        for job in plan(
            entrant, eval_sets, suite, options.exploitability, options.timeout, action_format
        )
    ]
    ends = {} if options.redo else _resume(jobs, store, shipped)
    waiting = [job for job in jobs if job.id not in ends]
    if not options.machines.scheduler:
        require_extras(waiting)
    needed = {job.eval_set.set_id for job in jobs} | {s for s in shipped if shipped[s].runs}
    baselines = {
        s.set_id: _baselines(s, shipped[s.set_id]) for s in eval_sets if s.set_id in needed
    }
    if waiting:
        ends |= _perform(waiting, options.machines, store, baselines)
    return Results.of(baselines.values(), [ends[job.id] for job in jobs])


def _resume(jobs: Sequence[Job], store: Store | None, shipped: Mapping[SetId, Results]) -> Ends:
    kept: Ends = {}
    taken: Ends = {}
    ours = {run.id: run for results in shipped.values() for run in results.runs}
    for job in jobs:
        if store and (run := store.find(job.id)) and still_holds(run, job):
            kept[job.id] = run
        elif (run := ours.get(job.id)) and (
            job.exploitability != "always" or run.exploitability_setting == "always"
        ):
            taken[job.id] = run
    if kept or taken:
        counts = {"Runs kept from before": kept, "Shipped runs": taken}
        known = " ".join(f"{what}: {len(runs)}." for what, runs in counts.items() if runs)
        to_do = len(jobs) - len(kept) - len(taken)
        say(f"{known} Still to do: {to_do}. --redo trains them all anew.")
    return kept | taken


def _baselines(eval_set: EvaluationSet, shipped: Results) -> Baselines:
    """The optima can take minutes to find, so those of the shipped runs are used again."""
    task, set_id, ends = eval_set.task, eval_set.set_id, eval_set.skill_ends
    ends = ends.replace(blind=rounded(ends.blind), apg=rounded(ends.apg))
    if shipped.baselines:
        return shipped.baselines[0].model_copy(update={"skill_ends": ends})
    if task.random:
        say(f"Finding the best known costs of {task.name}, which scores are measured against.")
    result = evaluate("open-loop", task, episodes=set_id.episodes, split=set_id.split)
    return Baselines(
        task=set_id,
        open_loop_costs=rounded(result.open_loop.total_cost),
        optimum_costs=rounded(result.optimum_costs),
        skill_ends=ends,
    )


def _perform(
    jobs: Sequence[Job],
    machines: Machines,
    store: Store | None,
    baselines: Mapping[SetId, Baselines],
) -> Ends:
    ends: Ends = {}
    relayed: set[str] = set()
    with machines.open() as execute, progress_bar() as progress:
        bar = progress.add_task("Runs", total=len(jobs))
        outcomes = execute(jobs) if machines.scheduler else sharing_compiled_code(execute, jobs)
        for index, outcome in outcomes:
            job, end = jobs[index], outcome.end
            run = ends[job.id] = job.record([], end) if isinstance(end, Failure) else end
            if store:
                store.keep(run, baselines[run.task])
            name = f"{job.learner} on {run.task.name}, {job.budget:,} steps, seed {job.seed},"
            if outcome.printed not in relayed:  # such as a library's warning in every run
                relayed.add(outcome.printed)
                relay(name, outcome.printed)
            if isinstance(run, FailedRun):
                say(f"{name} failed: {run.cause}")
            progress.advance(bar)
    return ends
