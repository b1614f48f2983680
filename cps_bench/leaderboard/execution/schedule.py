"""Planning the jobs of a board, resuming some and running the rest."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace

from cps_agents.controller import NotApplicableError
from cps_agents.registry import training_seeds
from cps_bench.leaderboard.execution.jobs import Job, recall_run
from cps_bench.leaderboard.execution.submissions import Given, Submission
from cps_bench.leaderboard.results.format import Run
from cps_bench.leaderboard.results.merge import RunGroup
from cps_bench.leaderboard.results.store import Store
from cps_bench.runs.evaluation_sets import EvaluationSet
from cps_bench.runs.failures import Failure, failure_from
from cps_bench.runs.fields import When
from cps_bench.runs.provenance import hash_files, package_hash, source_hash
from cps_bench.runs.work import Executor, Outcome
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
        self._rows = [
            _plan(
                eval_set,
                submission,
                exploitability if submission in submissions else "never",
                timeout,
            )
            for eval_set in eval_sets
            for submission in dict.fromkeys([*submissions, _OPTIMUM])
            if submission.enters(eval_set.task)
        ]

    def resume(self, store: Store) -> tuple[int, int]:
        """Take the runs that `store` has kept. Count those that stand, and those to be checked.

        A reference controller is fixed by the package. A user's may have loaded anything.
        """
        standing, to_check = 0, 0
        for row in self._rows:
            for index, job in enumerate(row.jobs):
                kept = store.find(job.eval_set.set_id, job.controller, job.seed)
                if (run := _if_current(kept, job)) is None:
                    continue
                if job.source is None:
                    store.keep(run)
                    row.ends[job.seed], standing = run, standing + 1
                else:
                    row.jobs[index], to_check = replace(job, kept=run), to_check + 1
        return standing, to_check

    def recall_references(self) -> list[Run]:
        """Take the reference controllers' runs that the user's cache has, and give them."""
        recalled = []
        for row, job in _waiting(self._rows):
            if job.source is None and (run := _if_current(recall_run(job), job)):
                row.ends[job.seed] = run
                recalled.append(run)
        return recalled

    @property
    def jobs(self) -> list[Job]:
        """All jobs, whether they are over or not."""
        return [job for row in self._rows for job in row.jobs]

    @property
    def remaining(self) -> list[Job]:
        """The jobs still to do."""
        return [job for _, job in _waiting(self._rows)]

    def run(self, execute: Executor, on_end: Callable[[Job, Outcome[Run]], None]) -> None:
        """Do the remaining runs, and tell `on_end` of each as it ends."""
        first = {row.eval_set.set_id: row for row in self._rows if row.submission == _OPTIMUM}
        for row in first.values():  # here, where a user's `apg` is kept; jobs take the result along
            _ = row.eval_set.skill_ends
        for rows in (list(first.values()), self._rows):
            waiting = _waiting(rows)
            jobs = [
                replace(job, optimum_run=_optimum_run(first[job.eval_set.set_id]))
                for _, job in waiting
            ]
            for index, outcome in _perform(jobs, execute):
                waiting[index][0].ends[jobs[index].seed] = outcome.end
                on_end(jobs[index], outcome)

    def groups(self) -> list[RunGroup]:
        """Give what has become of each submission on each set."""
        return [row.group() for row in self._rows if row.submission in self._submissions]


def _perform(jobs: Sequence[Job], execute: Executor) -> Iterator[tuple[int, Outcome[Run]]]:
    """Send jobs away, but for those of the user's objects, which stay in this process."""
    away = [index for index, job in enumerate(jobs) if not isinstance(job.source, Given)]
    for place, outcome in execute([jobs[index] for index in away]) if away else ():
        yield away[place], outcome
    for index, job in enumerate(jobs):
        if isinstance(job.source, Given):
            yield index, job.perform()


def _plan(
    eval_set: EvaluationSet, submission: Submission, exploitability: When, timeout: float
) -> _RowJobs:
    row, sources = _RowJobs(eval_set, submission), submission.sources
    seeds: tuple[int | None, ...] = tuple(range(len(sources))) if len(sources) > 1 else (None,)
    try:
        seeds = seeds if sources else training_seeds(submission.name, eval_set.task)
    except NotApplicableError as error:
        row.ends[None] = failure_from(error)
        return row
    for index, seed in enumerate(seeds):
        source = sources[index] if sources else None
        job = Job(eval_set, submission.name, seed, seeds, source, exploitability, timeout)
        row.jobs.append(replace(job, action_format=submission.action_format))
    return row


def _if_current(run: Run | None, job: Job) -> Run | None:
    """Give a kept run of `job`, unless its code has changed or it lacks a figure."""
    if run is None or run.package_hash != package_hash() or _lacks_exploitability(run, job):
        return None
    files = {} if job.source is None else hash_files(job.source.home, run.source_files)
    if files != run.source_files or run.source_hash != source_hash(job.source, files):
        return None
    if run.action_format != job.action_format:
        return None
    # A seed may have been added to the row or taken from it, and a user's `apg` trained anew.
    ends = job.eval_set.skill_ends
    if run.skill_ends != ends and job.controller in ("blind", "apg"):
        return None
    if (run.training_seeds, run.skill_ends) == (job.seeds, ends):
        return run
    return run.model_copy(update={"training_seeds": job.seeds, "skill_ends": ends})


def _lacks_exploitability(run: Run, job: Job) -> bool:
    if job.exploitability == "always":
        return run.exploited_agents < len(run.costs)
    return job.exploitability == "auto" and run.exploitability_setting == "never"


def _waiting(rows: Iterable[_RowJobs]) -> list[tuple[_RowJobs, Job]]:
    """List the largest tasks first, so that no long run starts when the others are done."""
    jobs = [(row, job) for row in rows for job in row.jobs if job.seed not in row.ends]
    return sorted(jobs, key=lambda pair: -pair[0].eval_set.size)


def _optimum_run(row: _RowJobs) -> Run | None:
    end = row.ends.get(None)
    if isinstance(end, Failure):
        raise CpsError(
            f"The optimum of {row.eval_set.set_id.task_id} could not be found. {end.cause}"
        )
    return end
