"""The names and order of states, drivers and agencies, and the array types that hold them."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Observations = NDArray[np.float32]
Array = NDArray[Any]

STATES = (
    "fear",
    "information_seeking",
    "flexibility",
    "physical_health",
    "risk_perception",
    "cooperation",
    "learning",
    "power",
    "ems",
    "fake_news",
)
"""The paper's x1..x10."""

DRIVERS = ("power_driver", "ems_driver", "fake_news_driver", "severity", "news_positivity")
"""The paper's d8, d9, d10, S and C."""

SPLITS = ("train", "test", "ood", "real")
"""The sets of episodes. A position here is the top two bits of an episode's key."""

AGENCIES = ("comm", "power", "ems")

SENDERS = (*AGENCIES, "neighbours")
"""Those from whom a message can come."""
MAX_FORECASTS, MAX_MESSAGE_WIDTH = 32, 16

INDICATORS = STATES + DRIVERS
"""All that can be known of one community at one time."""

N_STATES, N_DRIVERS, N_AGENCIES = len(STATES), len(DRIVERS), len(AGENCIES)
N_INDICATORS = len(INDICATORS)

FEAR, HEALTH, RISK, POWER, EMS, FAKE_NEWS = 0, 3, 4, 7, 8, 9
POWER_DRIVER, EMS_DRIVER, FAKE_NEWS_DRIVER, SEVERITY, POSITIVITY = range(N_DRIVERS)
CONTAGIOUS = 3
"""The first three states spread from person to person."""
SOCIAL = 7
"""The first seven states are social; the other three follow their drivers."""


def agent_names(communities: int) -> tuple[str, ...]:
    """Name the agents community by community: comm_0, power_0, ems_0, comm_1, ..."""
    return tuple(f"{agency}_{k}" for k in range(communities) for agency in AGENCIES)


def agency_index(agent: str) -> int:
    """Give 0, 1 or 2 for a communication, power or EMS agent of any community."""
    return AGENCIES.index(agent.rpartition("_")[0])
