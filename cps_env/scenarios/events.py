"""The two hurricanes that ship with the package."""

from functools import cache

import numpy as np

from cps_env.scenarios.scenario import Scenario
from cps_env.storage import DATA

EVENTS = ("harvey", "irma")


@cache
def load_event(name: str) -> Scenario:
    """Read a shipped event with NumPy alone, so that starting a game never imports pandas."""
    lines = (DATA / "events" / f"{name}.csv").read_text(encoding="utf-8").splitlines()
    _header, *rows = (line for line in lines if not line.startswith("#"))
    return Scenario.from_observed(np.loadtxt(rows, delimiter=",")[:, 1:], name=name)
