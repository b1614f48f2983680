"""The one way in for scenarios."""

from cps_env.errors import unknown
from cps_env.scenarios.events import EVENTS, load_event
from cps_env.scenarios.scenario import Scenario


def load_scenario(source: object) -> Scenario:
    """Give the scenario that `source` names."""
    if isinstance(source, Scenario):
        return source
    if isinstance(source, str) and source in EVENTS:
        return load_event(source)
    raise unknown("scenario", source, EVENTS)
