"""Copies of a policy that share neither memory nor random numbers. Import only from here."""

from cps_agents.copying.isolation import Isolated, Way, clone
from cps_agents.copying.streams import borrowed_globals

__all__ = ["Isolated", "Way", "borrowed_globals", "clone"]
