"""Fitting the few numbers of a feedback rule to training episodes.

Every cost is a sum of squares, so Gauss-Newton steps need only a handful of Jacobians. These are
taken by differences through whole episodes, which treats the rule as a black box.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from cps_agents.batched import Memoryless
from cps_agents.controller import Briefing
from cps_env.engine.rollout import begin_episodes, play_episodes
from cps_env.episode import Episode
from cps_env.equations.cost import cost_table
from cps_env.names import N_AGENCIES, N_STATES, Floats
from cps_env.tasks import Task, load_task

DIFFERENCE = 1e-3
"""The step of differences through a policy. Observations are float32, so a policy's output is
rough at the scale of 1e-7; a step near SciPy's default would measure only that."""
_RIDGE = 1e-3
"""Holds still the numbers that the episodes say nothing about, such as those of a hidden input."""


def training_storms(task: Task, communities_in_all: int = 256) -> range:
    """Number the training episodes to fit on; a region needs fewer, as each holds many places."""
    return range(max(communities_in_all // task.communities, 8) if task.random else 1)


@dataclass
class Tuner:
    """Minimises the agents' costs, summed with `weights`, over the argument of `play`."""

    task: Task
    play: Callable[[Floats], Episode]
    weights: Floats
    steps: int = 0
    """The environment steps taken so far."""

    def __post_init__(self) -> None:
        task, weights = self.task, self.weights.reshape(-1, N_AGENCIES) * self.task.timing.dt
        self._terms = cost_table(task)
        self._state_scale = np.sqrt([weights[:, t.agency] * t.weight for t in self._terms]).T
        self._effort_scale = np.sqrt(weights @ task.effort_weights).ravel()

    @classmethod
    def of(cls, task: Task, rule: Callable[[Floats], Memoryless]) -> Tuner:
        """Tune `rule` for the summed cost of all agents."""
        task = load_task(task)

        def play(numbers: Floats) -> Episode:
            controller = rule(numbers)
            controller.reset(Briefing.for_task(task))
            begun = begin_episodes(task, "train", training_storms(task))
            return play_episodes(*begun, lambda seen, _: controller.act_batch(seen))

        return cls(task, play, np.ones(len(task.agents)))

    def residuals(self, numbers: Floats) -> Floats:
        """Give terms whose squares add up to the mean cost."""
        episodes = self.play(numbers)
        count, steps, _ = episodes.efforts.shape
        self.steps += count * steps
        states = episodes.states[:, :-1].reshape(count, steps, -1, N_STATES)
        gaps = np.stack([term.gap(states[..., term.state]) for term in self._terms], axis=-1)
        gaps = (gaps * self._state_scale)[..., self._state_scale > 0]
        efforts = (episodes.efforts * self._effort_scale)[..., self._effort_scale > 0]
        terms: Floats = np.concatenate([gaps.ravel(), efforts.ravel()])
        return terms / math.sqrt(count)

    def cost(self, numbers: Floats) -> float:
        """Give the mean cost."""
        return float((self.residuals(numbers) ** 2).sum())

    def descend(self, start: Floats, evaluations: int = 30, tolerance: float = 1e-5) -> Floats:
        """Give the local minimum that a trust-region search reaches from `start`."""
        from scipy.optimize import least_squares  # slow to load

        # Searching for the shift from zero makes the first trust region the same for every start.
        def shifted(shift: Floats) -> Floats:
            return np.concatenate([self.residuals(start + shift), _RIDGE * shift])

        def jacobian(shift: Floats) -> Floats:
            here, nudges = shifted(shift), DIFFERENCE * np.eye(len(start))
            return np.array([shifted(shift + nudge) - here for nudge in nudges]).T / DIFFERENCE

        origin = np.zeros(len(start))
        fit = least_squares(shifted, origin, jacobian, ftol=tolerance, max_nfev=evaluations)
        return start + np.asarray(fit.x)
