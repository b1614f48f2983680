"""Copies of a policy that share neither memory nor random numbers. Import only from here.

An object is copied with `copy.deepcopy`. A function gets its own values of the variables that it
names, except for networks and large arrays. If the policy proves to keep memory in a class, another
module or a network, each copy gets its own of those too. What cannot be copied is shared.
"""

from cps_agents.copying.isolation import Isolated, Way, clone
from cps_agents.copying.streams import borrowed_globals

__all__ = ["Isolated", "Way", "borrowed_globals", "clone"]
