"""From a row's costs to its score and skill, with their errors."""

import numpy as np

from cps_bench.bootstrap import Measure, estimate_mean
from cps_bench.runs.fields import SkillEnds
from cps_bench.scoring.evaluation import scores_between
from cps_bench.scoring.skill import Scale
from cps_env.names import Floats


class Scales:
    """The scales of score and skill on one set of episodes. Costs are (seeds, episodes).

    Attributes:
        skill_note: Why skill, or its interval, is missing, and whose scale it is on.
    """

    def __init__(self, open_loop: Floats, optimum: Floats, ends: SkillEnds) -> None:
        self.open_loop, self.optimum, self.skill_note = open_loop, optimum, ends.note
        self._scale: Scale | None = None
        if ends.blind:
            self._scale = Scale(np.array(ends.blind), np.array(ends.apg), ends.note)
            self.skill_note = self._scale.note

    def measures(self, costs: Floats, stream: int) -> list[Measure]:
        """Give the skill and the score, or those that exist. The first leads."""
        return [*filter(None, [self.skill(costs, stream), self._score(costs, stream)])]

    def of_each(self, costs: Floats) -> dict[str, Floats]:
        """Give the same for each row of `costs`, by name and with no interval."""
        found = {}
        if self._scale is not None and self._scale.has_room:
            found["skill"] = self._scale.of_mean_costs(costs.mean(axis=1))
        if (scores := self.scores(costs)).size:
            found["score"] = scores.mean(axis=1)
        return found

    def scores(self, costs: Floats) -> Floats:
        """Give the scores of the episodes in which effort can help."""
        scores = scores_between(costs, self.open_loop, self.optimum)
        return scores[:, ~np.isnan(scores[0])]

    def skill(self, costs: Floats, stream: int = 0) -> Measure | None:
        """Give the skill, where the task has one."""
        return None if self._scale is None else self._scale.measure(costs, stream)

    def _score(self, costs: Floats, stream: int) -> Measure | None:
        if (scores := self.scores(costs)).size == 0:
            return None
        mean = estimate_mean(scores, stream)
        return Measure("score", mean, scores.mean(axis=1), mean.interval)
