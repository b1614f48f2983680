"""A rule by which one agent departs from a policy, from nothing but what that agent has seen."""

from dataclasses import dataclass

import numpy as np

from cps_agents.solvers.responses.regression import Regressor
from cps_env.names import Array, Floats, Observations

_LAGS = 4
_PAST = 0.3
"""The scale of earlier rows beside the present one, which is thus learnt from first."""
_TRACE = 0.75
"""The share of itself that the running mean of all earlier steps keeps from step to step."""
_TIME_KNOTS = 24
_LEAST_SPREAD = 0.05
_LEAST_VARIANCE = 0.1
"""Of a mixture of standardised entries; it keeps whitening from blowing up mere noise."""


@dataclass(frozen=True, eq=False)
class Correction:
    """A network of the time and of an agent's history.

    The history has a row for each step: the observation, the action that the policy proposed, and
    the agent's own action in the step before. Of its `columns`, centred and whitened, the
    network reads the last few rows and a running mean of all.
    """

    columns: Array
    mean: Array
    whitening: Array
    times: Array
    network: Regressor

    @classmethod
    def untrained(
        cls, history: Array, width: int, units: int, rng: np.random.Generator
    ) -> "Correction":
        """Give zero corrections, scaled to sample histories (steps, episodes, entries)."""
        steps, rows = len(history), history.reshape(-1, history.shape[-1])
        varies = np.ptp(rows, axis=0) > 0.0
        varies[-width:] = True  # its own actions will
        rows, knots = rows[:, varies], min(steps, _TIME_KNOTS)
        place = np.linspace(0.0, 1.0, steps)[:, None]
        hats = np.maximum(1.0 - np.abs(place * (knots - 1) - np.arange(knots)), 0.0)
        times = np.hstack([3.0 * hats, 3.0 * (place - 0.5)], dtype=np.float32)
        network = Regressor((_LAGS + 2) * rows.shape[1] + times.shape[1], width, units, rng)
        spread = np.maximum(rows.std(axis=0), _LEAST_SPREAD)
        variances, axes = np.linalg.eigh(np.atleast_2d(np.cov(rows / spread, rowvar=False)))
        whitening = (axes / np.sqrt(variances + _LEAST_VARIANCE)) @ axes.T / spread[:, None]
        return cls(
            np.flatnonzero(varies), rows.mean(axis=0), whitening.astype(np.float32), times, network
        )

    def inputs(self, step: int, row: Array, earlier: Array | None) -> Array:
        """Give the network's inputs in a step, from the history's new row and the inputs before."""
        now, size = (row[:, self.columns] - self.mean) @ self.whitening, len(self.columns)
        if earlier is None:
            earlier = np.zeros((len(now), (_LAGS + 2) * size), np.float32)
        last, lagged, trace, _ = np.split(earlier, np.array([1, _LAGS + 1, _LAGS + 2]) * size, 1)
        trace = _TRACE * trace + (1.0 - _TRACE) * now
        time = np.broadcast_to(self.times[step], (len(now), self.times.shape[1]))
        return np.concatenate([now, _PAST * last, lagged[:, :-size], trace, time], axis=1)


@dataclass(frozen=True, eq=False)
class Rule:
    """action = keep · the policy's own action + put + correction, in shares of the bounds.

    `keep` and `put` are (steps, numbers in an action), or a stack with one of these for each game.
    """

    agent: int
    bounds: Floats
    keep: Floats
    put: Floats
    correction: Correction | None = None


class Deviator:
    """Follows a rule through one batch of episodes, and keeps what training needs of each step."""

    def __init__(self, rule: Rule) -> None:
        self._rule = rule
        self._last: Floats | None = None
        self.history: list[Array] = []
        self.inputs: list[Array] = []
        self.scheduled: list[Floats] = []

    def __call__(self, step: int, seen: Observations, _rewards: object, actions: Floats) -> None:
        """Change the agent's actions in place."""
        rule, correction = self._rule, self._rule.correction
        proposed = np.clip(actions[:, rule.agent] / rule.bounds, 0.0, 1.0)
        last = np.zeros_like(proposed) if self._last is None else self._last
        self.history.append(np.hstack([seen[:, rule.agent], proposed, last], dtype=np.float32))
        shares = rule.keep[..., step, :] * proposed + rule.put[..., step, :]
        self.scheduled.append(shares)
        if correction is not None:
            earlier = self.inputs[-1] if step else None
            self.inputs.append(correction.inputs(step, self.history[-1], earlier))
            shares = shares + correction.network(self.inputs[-1])
        self._last = np.clip(shares, 0.0, 1.0)
        actions[:, rule.agent] = self._last * rule.bounds


@dataclass(frozen=True, eq=False)
class Replayer:
    """Makes an agent follow fixed plans (games, steps, numbers in an action)."""

    agent: int
    plans: Floats

    def __call__(self, step: int, _seen: Observations, _rewards: object, actions: Floats) -> None:
        """Change the agent's actions in place."""
        actions[:, self.agent] = self.plans[:, step]
