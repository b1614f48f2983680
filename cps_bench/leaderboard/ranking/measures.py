"""From a row's costs to its score and skill, with their errors."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from cps_bench.bootstrap import Estimate, estimate_mean
from cps_bench.leaderboard.results.format import SkillEnds
from cps_bench.scoring.evaluation import scores_between
from cps_bench.scoring.skill import Scale
from cps_env.names import Floats


@dataclass(frozen=True, eq=False)
class Measure:
    """A row's score or skill: the mean, and that of each training seed."""

    name: str
    mean: Estimate
    by_seed: Floats
    interval: tuple[float, float] | None

    @property
    def keys(self) -> dict[str, Any]:
        """The same as fields of a row."""
        return {
            self.name: self.mean.value,
            f"{self.name}_interval": self.interval,
            f"{self.name}_by_seed": tuple(self.by_seed.tolist()),
        }


class Scales:
    """The scales of score and skill on one set of episodes. Costs are (seeds, episodes).

    Attributes:
        skill_note: Why skill, or its interval, is missing.
    """

    def __init__(self, open_loop: Floats, optimum: Floats, ends: SkillEnds) -> None:
        self.open_loop, self.optimum, self.skill_note = open_loop, optimum, ends.note
        self._ends: tuple[Estimate, Estimate] | None = None
        if ends.note is None:
            blind, reference = np.array(ends.blind), np.array(ends.apg)
            top = Scale(blind, reference).skill(reference)
            self.skill_note = top.note
            if top.value is not None:
                self._ends = estimate_mean(blind), estimate_mean(blind - reference)

    def measures(self, costs: Floats, stream: int) -> list[Measure]:
        """Give the skill and the score, or those that exist. The first leads."""
        return [*filter(None, [self.skill(costs, stream), self._score(costs, stream)])]

    def scores(self, costs: Floats) -> Floats:
        """Give the scores of the episodes in which effort can help."""
        scores = scores_between(costs, self.open_loop, self.optimum)
        return scores[:, ~np.isnan(scores[0])]

    def skill(self, costs: Floats, stream: int = 0) -> Measure | None:
        """Give the skill, where the task has one."""
        if self._ends is None:
            return None
        blind, room = self._ends
        if self.skill_note:  # a room that may be zero would hide every difference between rows
            room = Estimate(room.value, np.full_like(room.resampled, room.value))
        mean = (blind - estimate_mean(costs, stream)) / room
        by_seed = (blind.value - costs.mean(axis=1)) / room.value
        return Measure("skill", mean, by_seed, None if self.skill_note else mean.interval)

    def _score(self, costs: Floats, stream: int) -> Measure | None:
        if (scores := self.scores(costs)).size == 0:
            return None
        mean = estimate_mean(scores, stream)
        return Measure("score", mean, scores.mean(axis=1), mean.interval)
