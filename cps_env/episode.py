"""The record of an episode, and the paper's summary figures."""

from __future__ import annotations

from dataclasses import dataclass, fields
from typing import Any

import numpy as np

from cps_env.names import EMS, FEAR, HEALTH, POWER, STATES, Floats, Observations


@dataclass(frozen=True, eq=False)
class Episode:
    """What happened in one episode or, with leading axes on every array, in several.

    Attributes:
        states: Shape (steps + 1, 10 · communities).
        drivers: Those in force in each step, shape (steps, 5 · communities).
        requests: What the agents asked for, clipped to the bounds, shape (steps, agents).
        efforts: What they were granted, which is less only when a budget runs out.
        step_costs: Each agent's cost in each step, the negative of its reward.
        messages: What the agents sent, shape (steps, agents, width); None if nothing can be.
        observations: What they saw, shape (steps + 1, agents, features); None unless asked for.
    """

    states: Floats
    drivers: Floats
    requests: Floats
    efforts: Floats
    step_costs: Floats
    messages: Floats | None = None
    observations: Observations | None = None

    def __getitem__(self, index: Any) -> Episode:
        """Pick from several episodes."""
        parts: list[Any] = [getattr(self, field.name) for field in fields(self)]
        parts = [part if part is None else part[index] for part in parts]
        return Episode(*parts)

    @property
    def actions(self) -> Floats:
        """The requests, each followed by its message: shape (steps, agents, 1 + width)."""
        requests = self.requests[..., None]
        return requests if self.messages is None else np.concatenate([requests, self.messages], -1)

    @property
    def costs(self) -> Any:
        """J for each agent."""
        return self.step_costs.sum(axis=-2)

    @property
    def total_cost(self) -> Any:
        """ΣJ."""
        return self.step_costs.sum(axis=(-2, -1))

    @property
    def effort(self) -> Any:
        """Σu² over steps and agents."""
        return (self.efforts**2).sum(axis=(-2, -1))

    @property
    def mean_fear(self) -> Any:
        """The mean of x1 over all states of the episode, the last included."""
        return self._mean(FEAR)

    @property
    def power_deficit(self) -> Any:
        """The mean of 1 − x8."""
        return 1.0 - self._mean(POWER)

    @property
    def ems_deficit(self) -> Any:
        """The mean of 1 − x9."""
        return 1.0 - self._mean(EMS)

    @property
    def health_deficit(self) -> Any:
        """The mean of 1 − x4."""
        return 1.0 - self._mean(HEALTH)

    def _mean(self, state: int) -> Any:
        return self.states[..., state :: len(STATES)].mean(axis=(-2, -1))
