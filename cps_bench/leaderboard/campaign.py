"""From contests and entrants to entries: planning the jobs, resuming some and running the rest."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field, replace

from cps_agents.controller import NotApplicableError
from cps_agents.registry import training_seeds
from cps_bench.leaderboard.contests import Contest
from cps_bench.leaderboard.entrants import Entrant
from cps_bench.leaderboard.entries import Entry
from cps_bench.leaderboard.folders import Store
from cps_bench.leaderboard.jobs import Job, Outcome
from cps_bench.leaderboard.measuring import When
from cps_bench.leaderboard.pool import Executor
from cps_bench.leaderboard.records import Run
from cps_bench.leaderboard.setbacks import Setback, setback_from
from cps_env.errors import CpsError

_YARDSTICK = Entrant("optimum")


@dataclass
class _Line:
    """The jobs of one row, and how those that are over have ended."""

    contest: Contest
    entrant: Entrant
    jobs: list[Job] = field(default_factory=list)
    ends: dict[int | None, Run | Setback] = field(default_factory=dict)

    def entry(self) -> Entry:
        ends = [self.ends[job.seed] for job in self.jobs] or list(self.ends.values())
        runs = tuple(end for end in ends if isinstance(end, Run))
        for index, end in enumerate(ends):
            if isinstance(end, Setback):  # the other seeds alone would flatter the row
                cause = f"Seed {self.jobs[index].seed}: {end.cause}" if len(ends) > 1 else end.cause
                return Entry(self.contest.venue, self.entrant.name, (), replace(end, cause=cause))
        return Entry(self.contest.venue, self.entrant.name, runs)


class Campaign:
    """Every entrant in every contest. `optimum` always runs, and first: all scores need it."""

    def __init__(
        self,
        contests: Sequence[Contest],
        entrants: Sequence[Entrant],
        exploitability: When,
        timeout: float,
    ) -> None:
        self._entrants = entrants
        self._lines = [
            _plan(contest, entrant, exploitability if entrant in entrants else "never", timeout)
            for contest in contests
            for entrant in dict.fromkeys([*entrants, _YARDSTICK])
        ]

    def resume(self, store: Store) -> int:
        """Take the runs that `store` has kept and that still hold, and count them."""
        kept = [(line, job, store.resume(job)) for line, job in _waiting(self._lines)]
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
        first = {line.contest.venue: line for line in self._lines if line.entrant == _YARDSTICK}
        for lines in (list(first.values()), self._lines):
            waiting = _waiting(lines)
            jobs = [
                replace(job, yardstick=_yardstick(first[job.contest.venue])) for _, job in waiting
            ]
            for index, outcome in execute(jobs) if jobs else ():
                waiting[index][0].ends[jobs[index].seed] = outcome.end
                on_end(jobs[index], outcome)

    def entries(self) -> list[Entry]:
        """Give what has become of each entrant in each contest."""
        return [line.entry() for line in self._lines if line.entrant in self._entrants]


def _plan(contest: Contest, entrant: Entrant, exploitability: When, timeout: float) -> _Line:
    line, sources = _Line(contest, entrant), entrant.sources
    seeds: tuple[int | None, ...] = tuple(range(len(sources))) if len(sources) > 1 else (None,)
    try:
        seeds = seeds if sources else training_seeds(entrant.name, contest.task)
    except NotApplicableError as error:
        line.ends[None] = setback_from(error)
        return line
    for index, seed in enumerate(seeds):
        source = sources[index] if sources else None
        line.jobs.append(Job(contest, entrant.name, seed, seeds, source, exploitability, timeout))
    return line


def _waiting(lines: Iterable[_Line]) -> list[tuple[_Line, Job]]:
    """List the largest tasks first, so that no long run starts when the others are done."""
    jobs = [(line, job) for line in lines for job in line.jobs if job.seed not in line.ends]
    return sorted(jobs, key=lambda pair: -_size(pair[0].contest))


def _size(contest: Contest) -> int:
    return contest.venue.episodes * contest.task.horizon * contest.task.communities


def _yardstick(line: _Line) -> Run | None:
    end = line.ends.get(None)
    if isinstance(end, Setback):
        raise CpsError(f"The optimum of {line.contest.venue.id} could not be found. {end.cause}")
    return end
