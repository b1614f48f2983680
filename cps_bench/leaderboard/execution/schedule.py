"""Planning the jobs of a board, resuming some and running the rest."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field, replace

from cps_agents.controller import NotApplicableError
from cps_agents.registry import training_seeds
from cps_bench.leaderboard.execution.evaluation_sets import EvaluationSet
from cps_bench.leaderboard.execution.jobs import Job, Outcome
from cps_bench.leaderboard.execution.local import Executor
from cps_bench.leaderboard.execution.provenance import hash_files, package_hash, source_hash
from cps_bench.leaderboard.execution.submissions import Submission
from cps_bench.leaderboard.results.failures import Failure, failure_from
from cps_bench.leaderboard.results.format import Run, When
from cps_bench.leaderboard.results.merge import RunGroup
from cps_bench.leaderboard.results.store import Store
from cps_env.errors import CpsError

_OPTIMUM = Submission("optimum")


@dataclass
class _RowJobs:
    """The jobs of one row, and how those that are over have ended."""

    eval_set: EvaluationSet
    submission: Submission
    jobs: list[Job] = field(default_factory=list)
    ends: dict[int | None, Run | Failure] = field(default_factory=dict)

    def group(self) -> RunGroup:
        ends = [self.ends[job.seed] for job in self.jobs] or list(self.ends.values())
        runs = tuple(end for end in ends if isinstance(end, Run))
        for index, end in enumerate(ends):
            if isinstance(end, Failure):  # the other seeds alone would flatter the row
                cause = f"Seed {self.jobs[index].seed}: {end.cause}" if len(ends) > 1 else end.cause
                return RunGroup(
                    self.eval_set.set_id, self.submission.name, (), replace(end, cause=cause)
                )
        return RunGroup(self.eval_set.set_id, self.submission.name, runs)


class Schedule:
    """Every submission on every set. `optimum` always runs, and first: all scores need it."""

    def __init__(
        self,
        eval_sets: Sequence[EvaluationSet],
        submissions: Sequence[Submission],
        exploitability: When,
        timeout: float,
    ) -> None:
        self._submissions = submissions
        self._lines = [
            _plan(
                eval_set,
                submission,
                exploitability if submission in submissions else "never",
                timeout,
            )
            for eval_set in eval_sets
            for submission in dict.fromkeys([*submissions, _OPTIMUM])
        ]

    def resume(self, store: Store) -> int:
        """Take the runs that `store` has kept and that still hold, and count them."""
        kept = [(line, job, _kept_run(store, job)) for line, job in _waiting(self._lines)]
        for line, job, run in kept:
            if run is not None:
                line.ends[job.seed] = run
        return sum(run is not None for *_, run in kept)

    @property
    def remaining(self) -> int:
        """The number of runs still to do."""
        return len(_waiting(self._lines))

    def run(self, execute: Executor, on_end: Callable[[Job, Outcome], None]) -> None:
        """Do the remaining runs, and tell `on_end` of each as it ends."""
        first = {line.eval_set.set_id: line for line in self._lines if line.submission == _OPTIMUM}
        for lines in (list(first.values()), self._lines):
            waiting = _waiting(lines)
            jobs = [
                replace(job, optimum_run=_optimum_run(first[job.eval_set.set_id]))
                for _, job in waiting
            ]
            for index, outcome in execute(jobs) if jobs else ():
                waiting[index][0].ends[jobs[index].seed] = outcome.end
                on_end(jobs[index], outcome)

    def groups(self) -> list[RunGroup]:
        """Give what has become of each submission on each set."""
        return [line.group() for line in self._lines if line.submission in self._submissions]


def _plan(
    eval_set: EvaluationSet, submission: Submission, exploitability: When, timeout: float
) -> _RowJobs:
    line, sources = _RowJobs(eval_set, submission), submission.sources
    seeds: tuple[int | None, ...] = tuple(range(len(sources))) if len(sources) > 1 else (None,)
    try:
        seeds = seeds if sources else training_seeds(submission.name, eval_set.task)
    except NotApplicableError as error:
        line.ends[None] = failure_from(error)
        return line
    for index, seed in enumerate(seeds):
        source = sources[index] if sources else None
        line.jobs.append(
            Job(eval_set, submission.name, seed, seeds, source, exploitability, timeout)
        )
    return line


def _kept_run(store: Store, job: Job) -> Run | None:
    """Give the kept run of `job`, unless something that it depended on has changed."""
    run = store.find(job.eval_set.set_id, job.controller, job.seed)
    if run is None or run.package_hash != package_hash() or _lacks_exploitability(run, job):
        return None
    files = {} if job.source is None else hash_files(job.source.home, run.source_files)
    if files != run.source_files or run.source_hash != source_hash(job.source, files):
        return None
    if run.training_seeds != job.seeds:  # a seed was added to the row, or taken from it
        store.keep(run := run.replace(training_seeds=job.seeds))
    return run


def _lacks_exploitability(run: Run, job: Job) -> bool:
    if run.exploitability is not None or job.exploitability == "never":
        return False
    return job.exploitability == "always" or run.exploitability_setting == "never"


def _waiting(lines: Iterable[_RowJobs]) -> list[tuple[_RowJobs, Job]]:
    """List the largest tasks first, so that no long run starts when the others are done."""
    jobs = [(line, job) for line in lines for job in line.jobs if job.seed not in line.ends]
    return sorted(jobs, key=lambda pair: -_size(pair[0].eval_set))


def _size(eval_set: EvaluationSet) -> int:
    return eval_set.set_id.episodes * eval_set.task.horizon * eval_set.task.communities


def _optimum_run(line: _RowJobs) -> Run | None:
    end = line.ends.get(None)
    if isinstance(end, Failure):
        raise CpsError(
            f"The optimum of {line.eval_set.set_id.task_id} could not be found. {end.cause}"
        )
    return end
