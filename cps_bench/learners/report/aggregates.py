"""Figures over tasks at one budget: IQM, performance profiles and probability of improvement.

The values are those of Agarwal et al. (2021), "Deep reinforcement learning at the edge of the
statistical precipice". Their bootstrap over seeds is too narrow for a few seeds, so here it gives
only the spread of a row's runs. Their centre follows the error of the row's mean.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import combinations

import numpy as np

from cps_bench.bootstrap import RESOLUTION, Estimate, Measure, stream_of
from cps_bench.learners.report.curves import TaskCurves
from cps_bench.learners.report.rows import Point
from cps_env.names import Floats


@dataclass(frozen=True, eq=False)
class Aggregate:
    """The learners that have a figure on every task at one budget, with their points by task."""

    budget: int
    points: Mapping[str, Sequence[Point]]

    def iqm(self, learner: str) -> Estimate:
        """Give the mean of the middle half of a learner's runs on all tasks."""
        runs, weights = self._pooled(learner)
        order, total = runs.argsort(axis=1), weights.sum()
        reached = weights[order].cumsum(axis=1).clip(total // 4, total - total // 4)
        kept = np.diff(reached, prepend=total // 4)
        return _estimate(np.average(np.take_along_axis(runs, order, 1), axis=1, weights=kept))

    def profile(self, learner: str, levels: Floats) -> list[Estimate]:
        """Give the share of a learner's runs above each level."""
        runs, weights = self._pooled(learner)
        return [_estimate((runs > level) @ weights / weights.sum()) for level in levels]

    def improvement(self, learner: str, other: str) -> Estimate:
        """Give the chance that a run of `learner` beats one of `other` on a random task."""
        chances = []
        for own, theirs in zip(self._runs[learner], self._runs[other], strict=True):
            wins, losses = _share_above(own, theirs), _share_above(theirs, own)
            chances.append(0.5 + (wins - losses) / 2)
        return _estimate(np.mean(chances, axis=0))

    def _pooled(self, learner: str) -> tuple[Floats, Floats]:
        """Join the tasks, with how often each run counts so that all tasks weigh the same."""
        tables = self._runs[learner]
        seeds = np.array([table.shape[1] for table in tables])
        return np.hstack(tables), np.repeat(np.lcm.reduce(seeds) / seeds, seeds)

    @cached_property
    def _runs(self) -> dict[str, list[Floats]]:
        """By learner and task, a table of seeds: as found in the first row, and resampled below."""
        leads = {name: [p.lead for p in points if p.lead] for name, points in self.points.items()}
        return {
            name: [_redrawn(lead, stream_of(name, task)) for task, lead in enumerate(own)]
            for name, own in leads.items()
        }


def _share_above(upper: Floats, lower: Floats) -> Floats:
    """For each row, give the share of pairs in which `upper` is clearly ahead, by sorting."""
    is_lower = np.hstack([upper - RESOLUTION, lower]).argsort(axis=1, kind="stable") >= len(upper.T)
    pairs = is_lower.cumsum(axis=1).sum(axis=1, where=~is_lower)
    shares: Floats = pairs / (len(upper.T) * len(lower.T))
    return shares


def _redrawn(measure: Measure, stream: int) -> Floats:
    means, found = measure.mean.resampled, measure.by_seed
    drawn = np.random.default_rng(stream).choice(found, (len(means), len(found)))
    return np.vstack([found, drawn + (means - drawn.mean(axis=1))[:, None]])


def _estimate(figures: Floats) -> Estimate:
    return Estimate(float(figures[0]), figures[1:])


def aggregate(tasks: Sequence[TaskCurves], learners: Sequence[str]) -> list[Aggregate]:
    """Give an aggregate for each budget at which some learner has a figure on every task."""
    aggregates = []
    for budget in sorted({point.row.budget for task in tasks for point in task.points}):
        complete = {}
        for learner in learners:
            found = (task.curves.get(learner, {}).get(budget) for task in tasks)
            if len(points := [point for point in found if point and point.lead]) == len(tasks):
                complete[learner] = points
        if complete:
            aggregates.append(Aggregate(budget, complete))
    return aggregates


def improvements(aggregates: Sequence[Aggregate]) -> dict[tuple[str, str], dict[int, Estimate]]:
    """Compare the user's learners with all others, by budget; if there are none, every pair."""
    found: dict[tuple[str, str], dict[int, Estimate]] = {}
    own = {name for a in aggregates for name, p in a.points.items() if not p[0].row.is_reference}
    for at in aggregates:
        for pair in combinations(at.points, 2):
            if not own or own & {*pair}:
                found.setdefault(pair, {})[at.budget] = at.improvement(*pair)
    return found
