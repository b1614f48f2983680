"""The base of controllers whose efforts depend on the present observations alone."""

from abc import ABC, abstractmethod

import numpy as np

from cps_agents.controller import Access, Actions, Briefing, Seen
from cps_env.names import AGENCIES, N_AGENCIES, Array, Floats, Observations, agency_index


class Memoryless(ABC):
    """Gives `act` to a controller that defines `act_batch`."""

    access: Access = "model-free"
    max_effort = 1.0

    def reset(self, briefing: Briefing) -> None:
        """Learn the bound on efforts."""
        self.max_effort = briefing.max_effort

    @abstractmethod
    def act_batch(self, observations: Observations) -> Floats:
        """Map observations (games, agents, features) to efforts (games, agents)."""

    def act(self, observations: Seen) -> Actions:
        """Give an effort to each agent in `observations`; those not there are seen as zeros."""
        seats = {agent: seat_of(agent) for agent in observations}
        first = next(iter(observations.values()))
        rows = np.zeros(
            (1, N_AGENCIES * (max(seats.values()) // N_AGENCIES + 1), len(first)), np.float32
        )
        for agent, seat in seats.items():
            rows[0, seat] = observations[agent]
        efforts = self.act_batch(rows)[0]
        return {agent: efforts[seat : seat + 1] for agent, seat in seats.items()}


def seat_of(agent: str) -> int:
    """Give an agent's place in the arrays."""
    return len(AGENCIES) * int(agent.rpartition("_")[2]) + agency_index(agent)


def by_community(observations: Observations) -> Array:
    """View observations as (games, communities, 3, features)."""
    return observations.reshape(len(observations), -1, len(AGENCIES), observations.shape[-1])
