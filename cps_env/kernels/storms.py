"""The storm generator, compiled so that a batch can start new episodes at full speed."""

from typing import Any

from cps_env.equations.drift import implied_signals
from cps_env.kernels.compiling import inlined
from cps_env.kernels.randomness import STORM, STORM_DAY, uniform
from cps_env.names import (
    EMS_DRIVER,
    FAKE_NEWS_DRIVER,
    POSITIVITY,
    POWER_DRIVER,
    SEVERITY,
    STATES,
    Floats,
)

TRAITS = (
    *("onset", "rise", "depth", "recovery", "second_hit", "second_gap", "second_depth"),
    *("ems_rise", "ems_peak", "ems_decline", "ems_jitter"),
    *("news_level", "burst_chance", "burst_size"),
    *STATES,
)
"""The rows of the packed ranges. A row's number also picks its random draw: add only at the end."""
ONSET, RISE, DEPTH, RECOVERY, SECOND_HIT, SECOND_GAP, SECOND_DEPTH = range(7)
EMS_RISE, EMS_PEAK, EMS_DECLINE, EMS_JITTER, NEWS_LEVEL, BURST_CHANCE, BURST_SIZE = range(7, 14)
INITIAL_STATE = TRAITS.index(STATES[0])
RANGES_SHAPE = (2, len(TRAITS), 2)

_implied_signals = inlined(implied_signals)


@inlined
def _between(ranges: Floats, trait: int, share: float) -> Any:
    return ranges[trait, 0] + (ranges[trait, 1] - ranges[trait, 0]) * share


@inlined
def _trait(ranges: Floats, trait: int, salt: Any) -> Any:
    return _between(ranges, trait, uniform(salt, STORM, 0, trait))


@inlined
def _outage(since_onset: float, rise: float, recovery: float) -> float:
    """Climb from 0 to 1 in a straight line, then fall away: to a half after `recovery`."""
    if since_onset <= rise:
        return max(since_onset, 0.0) / rise
    repaired = (since_onset - rise) / recovery
    return 1.0 / (1.0 + repaired * (0.5 + 0.5 * repaired))


@inlined
def generate_storm(ranges: Floats, salt: Any, initial_state: Floats, drivers: Floats) -> None:
    """Fill `initial_state` and the rows of `drivers` with the storm that `salt` stands for."""
    for j in range(len(initial_state)):
        initial_state[j] = _trait(ranges, INITIAL_STATE + j, salt)
    onset, rise = _trait(ranges, ONSET, salt), _trait(ranges, RISE, salt)
    depth, recovery = _trait(ranges, DEPTH, salt), _trait(ranges, RECOVERY, salt)
    second_onset = onset + _trait(ranges, SECOND_GAP, salt)
    second_depth = 0.0
    if uniform(salt, STORM, 1, 0) < _trait(ranges, SECOND_HIT, salt):
        second_depth = depth * _trait(ranges, SECOND_DEPTH, salt)
    ems_rise, ems_peak = _trait(ranges, EMS_RISE, salt), _trait(ranges, EMS_PEAK, salt)
    decline, jitter = _trait(ranges, EMS_DECLINE, salt), _trait(ranges, EMS_JITTER, salt)
    news_level, burst_chance = _trait(ranges, NEWS_LEVEL, salt), _trait(ranges, BURST_CHANCE, salt)

    for day in range(len(drivers)):
        power = 1.0 - depth * _outage(day - onset, rise, recovery)
        power *= 1.0 - second_depth * _outage(day - second_onset, rise, recovery)
        ems = min(ems_peak * day / ems_rise, ems_peak - decline * (day - ems_rise))
        ems = min(ems, ems_peak) + jitter * (2.0 * uniform(salt, STORM_DAY, day, 0) - 1.0)
        height = uniform(salt, STORM_DAY, day, 1)
        burst = uniform(salt, STORM_DAY, day, 2) < burst_chance
        fake_news = _between(ranges, BURST_SIZE, height) if burst else news_level * height
        drivers[day, POWER_DRIVER] = power
        drivers[day, EMS_DRIVER] = min(max(ems, 0.0), 1.0)
        drivers[day, FAKE_NEWS_DRIVER] = fake_news
        drivers[day, SEVERITY], drivers[day, POSITIVITY] = _implied_signals(power, fake_news)
