"""Learning curves within runs: the checkpoints of several seeds, on common steps."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from cps_bench.bootstrap import t_margins
from cps_bench.learners.format import LearnerRun
from cps_bench.runs.scales import Scales
from cps_env.names import Array, Floats

_MOST_STEPS_DRAWN = 200


@dataclass(frozen=True, eq=False)
class History:
    """One run at each of its checkpoints and, if it trained on after the last, at its end.

    Attributes:
        costs: Shape (steps, episodes).
        measures: The skill and the score, or those that exist. The first leads.
    """

    steps: Array
    costs: Floats
    measures: dict[str, Floats]

    @property
    def lead(self) -> Floats:
        """The skill, or the score where there is none."""
        return next(iter(self.measures.values()))

    def latest(self, steps: Array) -> Array:
        """Give the place of the last checkpoint at or before each of some steps."""
        return np.searchsorted(self.steps, steps, side="right") - 1


def history_of(run: LearnerRun, scales: Scales) -> History | None:
    """Measure a run's checkpoints, if it has any."""
    if not (costs := {point.steps: point.episode_costs for point in run.checkpoints}):
        return None
    if run.steps_used > max(costs):
        costs[run.steps_used] = run.episode_costs
    steps = sorted(costs)
    table = np.array([costs[step] for step in steps])
    return History(np.array(steps), table, scales.of_each(table))


def mean_curve(histories: Sequence[History]) -> tuple[Array, Floats, Floats]:
    """Give steps, the mean over seeds there, and half the width of its 95% interval.

    Seeds may have their checkpoints at different steps. Each counts with its latest.
    """
    steps = np.unique(np.concatenate([history.steps for history in histories]))
    steps = steps[steps >= max(history.steps[0] for history in histories)]
    places = np.linspace(0, len(steps) - 1, min(len(steps), _MOST_STEPS_DRAWN))
    steps = steps[places.round().astype(int)]
    leads = np.array([one.lead[one.latest(steps)] for one in histories])
    return steps, leads.mean(axis=0), t_margins(leads)
