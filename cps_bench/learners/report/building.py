"""All that a benchmark's tables and figures draw on."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

from cps_bench.bootstrap import Estimate
from cps_bench.learners.format import Attempt, Results
from cps_bench.learners.report.aggregates import Aggregate, aggregate, improvements
from cps_bench.learners.report.curves import TaskCurves, task_curves
from cps_bench.learners.report.ladders import Ladder, find_ladders
from cps_bench.learners.report.rows import Row
from cps_env.tasks.registry import LADDERS


@dataclass(frozen=True, eq=False)
class Report:
    """The results of some learners, the user's first, on tasks that may be rungs of ladders."""

    learners: tuple[str, ...]
    all_tasks: tuple[TaskCurves, ...]
    ladders: tuple[Ladder, ...]

    @property
    def rows(self) -> list[Row]:
        """A row for each task, learner and budget, in that order."""
        return [point.row for task in self.all_tasks for point in task.points]

    @cached_property
    def tasks(self) -> list[TaskCurves]:
        """The tasks that are shown one by one. A rung is, if it is alone on its ladder."""
        rungs = [t for one in self.ladders if len(one.rungs) > 1 for t in one.rungs.values()]
        return [task for task in self.all_tasks if task not in rungs]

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


def build_report(results: Results, ladders: Mapping[str, Sequence[str]] = LADDERS) -> Report:
    """Measure the runs. `ladders` gives the names of each ladder's rungs, from the lowest up."""
    attempts: list[Attempt] = [*results.runs, *results.failures]
    attempts.sort(key=lambda attempt: attempt.is_reference)
    learners = tuple(dict.fromkeys(attempt.learner for attempt in attempts))
    tasks = task_curves(results, learners)
    return Report(learners, tuple(tasks), tuple(find_ladders(tasks, learners, ladders)))
