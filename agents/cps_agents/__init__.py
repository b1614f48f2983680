"""The players: reference controllers, and the protocol for your own."""

from cps_agents.actor_critic import ActorCritic
from cps_agents.controller import Briefing, Controller, NotApplicableError
from cps_agents.mpc import ModelPredictive
from cps_agents.proportional import Proportional, grid_search
from cps_agents.registry import controller_names, make

__all__ = [
    "ActorCritic",
    "Briefing",
    "Controller",
    "ModelPredictive",
    "NotApplicableError",
    "Proportional",
    "controller_names",
    "grid_search",
    "make",
]
