"""All that a benchmark's tables and figures draw on."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

from cps_bench.bootstrap import Estimate
from cps_bench.learners.format import Attempt, Results
from cps_bench.learners.report.aggregates import Aggregate, aggregate, improvements
from cps_bench.learners.report.curves import TaskCurves, task_curves
from cps_bench.learners.report.ladders import Ladder, find_ladders
from cps_bench.learners.report.rows import Row
from cps_env.tasks.registry import LADDERS

_MOST_PAIRS = 36


@dataclass(frozen=True, eq=False)
class Report:
    """The results of some learners, the user's first, on one split of tasks that may be rungs.

    Attributes:
        roster: The learners of the folder that the runs are in, shown or not, in their order.
        stored_names: The name in that folder of each learner that has been renamed.
    """

    learners: tuple[str, ...]
    all_tasks: tuple[TaskCurves, ...]
    ladders: tuple[Ladder, ...]
    roster: Sequence[str] = ()
    stored_names: Mapping[str, str] = field(default_factory=dict)

    @property
    def split(self) -> str:
        """The episodes that all its runs were scored on."""
        return self.rows[0].split

    @property
    def suffix(self) -> str:
        """What ends the names of its figures, so that none is taken for one of the test set."""
        return "" if self.split == "test" else "-validation"

    @property
    def rows(self) -> list[Row]:
        """A row for each task, learner and budget, in that order."""
        return [point.row for task in self.all_tasks for point in task.points]

    @cached_property
    def tasks(self) -> list[TaskCurves]:
        """The tasks that are shown one by one. A rung is, if it is alone on its ladder."""
        rungs = [t for one in self.ladders if len(one.rungs) > 1 for t in one.rungs.values()]
        controls = [task for one in self.ladders for task in one.controls.values()]
        return [task for task in self.all_tasks if task not in (*rungs, *controls)]

    @cached_property
    def aggregates(self) -> list[Aggregate]:
        """The figures over `tasks`, by rising budget."""
        return aggregate(self.tasks, self.learners)

    @cached_property
    def iqms(self) -> dict[str, dict[int, Estimate]]:
        """Each learner's IQM over `tasks`, by budget."""
        found = {
            learner: {at.budget: at.iqm(learner) for at in self.aggregates if learner in at.points}
            for learner in self.learners
        }
        return {learner: by_budget for learner, by_budget in found.items() if by_budget}

    @cached_property
    def improvements(self) -> dict[tuple[str, str], dict[int, Estimate]]:
        """The probability that the first of a pair beats the second, by budget."""
        return improvements(self.aggregates)

    @cached_property
    def shown_improvements(self) -> dict[tuple[str, str], dict[int, Estimate]]:
        """The same, but if the pairs would not fit a page, those with the user's best."""
        if len(pairs := self.improvements) <= _MOST_PAIRS:
            return pairs

        def standing(learner: str) -> tuple[int, float]:
            budget = max(self.iqms[learner])
            return budget, self.iqms[learner][budget].value

        own = {row.learner for row in self.rows if not row.is_reference} & self.iqms.keys()
        best = max((name for name in self.iqms if name in own or not own), key=standing)
        found: dict[tuple[str, str], dict[int, Estimate]] = {}
        for at in (at for at in self.aggregates if best in at.points):
            for other in (name for name in at.points if name != best):
                found.setdefault((best, other), {})[at.budget] = at.improvement(best, other)
        return found


def build_reports(
    results: Results, roster: Sequence[str] = (), new_names: Mapping[str, str] | None = None
) -> list[Report]:
    """Make a report of each split, the test set first: their rows never share a table."""
    stored_names = {new: old for old, new in (new_names or {}).items()}
    reports = []
    for split in sorted({run.task.split for run in results.attempts}):
        runs = [run for run in results.attempts if run.task.split == split]
        report = build_report(Results.of(results.baselines, runs))
        reports.append(replace(report, roster=roster, stored_names=stored_names))
    return reports


def build_report(results: Results, ladders: Mapping[str, Sequence[str]] = LADDERS) -> Report:
    """Measure the runs. `ladders` gives the names of each ladder's rungs, from the lowest up."""
    attempts: list[Attempt] = [*results.runs, *results.failures]
    attempts.sort(key=lambda attempt: attempt.is_reference)
    learners = tuple(dict.fromkeys(attempt.learner for attempt in attempts))
    tasks = task_curves(results, learners)
    return Report(learners, tuple(tasks), tuple(find_ladders(tasks, learners, ladders)))
