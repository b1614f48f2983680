"""The storm generator, compiled so that a batch can start new episodes at full speed."""

from typing import Any

import numpy as np

from cps_env.equations.drift import implied_signals
from cps_env.kernels.compiling import inlined
from cps_env.kernels.randomness import FRONT, SHOCK, STORM, STORM_DAY, uniform
from cps_env.names import (
    EMS_DRIVER,
    FAKE_NEWS_DRIVER,
    POSITIVITY,
    POWER_DRIVER,
    SEVERITY,
    STATES,
    Array,
    Floats,
)

TRAITS = (
    *("onset", "rise", "depth", "recovery", "second_hit", "second_gap", "second_depth"),
    *("ems_rise", "ems_peak", "ems_decline", "ems_jitter"),
    *("news_level", "burst_chance", "burst_size"),
    *STATES,
    *("ems_start", "power_shock", "ems_shock", "news_shock", "shock_depth", "shock_decay"),
    *("front_chance", "front_reach"),
)
"""The rows of the packed ranges. A row's number also picks its random draw: add only at the end."""
ONSET, RISE, DEPTH, RECOVERY, SECOND_HIT, SECOND_GAP, SECOND_DEPTH = range(7)
EMS_RISE, EMS_PEAK, EMS_DECLINE, EMS_JITTER, NEWS_LEVEL, BURST_CHANCE, BURST_SIZE = range(7, 14)
INITIAL_STATE = TRAITS.index(STATES[0])
EMS_START, SHOCK_CHANCES = TRAITS.index("ems_start"), TRAITS.index("power_shock")
SHOCK_DEPTH, SHOCK_DECAY = TRAITS.index("shock_depth"), TRAITS.index("shock_decay")
FRONT_CHANCE, FRONT_REACH = TRAITS.index("front_chance"), TRAITS.index("front_reach")
RANGES_SHAPE = (2, len(TRAITS), 2)
RECORDED_SHAPE = (20, 14)
"""The events of the `real` split, and the days of each."""

NOWHERE = -1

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
def _add_shocks(ranges: Floats, salt: Any, driver: int, drivers: Floats) -> None:
    chance, decay = _trait(ranges, SHOCK_CHANCES + driver, salt), _trait(ranges, SHOCK_DECAY, salt)
    worst = 1.0 if driver == FAKE_NEWS_DRIVER else 0.0
    loss = 0.0
    for day in range(len(drivers)):
        loss *= decay
        number = uniform(salt, SHOCK, day, driver)
        if number < chance:
            # Given that it is below the chance, the same number is uniform again.
            loss = max(loss, _between(ranges, SHOCK_DEPTH, number / chance))
        drivers[day, driver] += loss * (worst - drivers[day, driver])


@inlined
def _add_signals(drivers: Floats) -> None:
    for day in range(len(drivers)):
        signals = _implied_signals(drivers[day, POWER_DRIVER], drivers[day, FAKE_NEWS_DRIVER])
        drivers[day, SEVERITY], drivers[day, POSITIVITY] = signals


@inlined
def generate_storm(
    ranges: Floats, salt: Any, lead_in: int, initial_state: Floats, rows: Floats
) -> None:
    """Fill `initial_state` and the `rows` of drivers with the storm that `salt` stands for."""
    drivers = rows[lead_in:]
    for j in range(len(initial_state)):
        initial_state[j] = _trait(ranges, INITIAL_STATE + j, salt)
    onset, rise = _trait(ranges, ONSET, salt), _trait(ranges, RISE, salt)
    depth, recovery = _trait(ranges, DEPTH, salt), _trait(ranges, RECOVERY, salt)
    second_onset = onset + _trait(ranges, SECOND_GAP, salt)
    second_depth = 0.0
    if uniform(salt, STORM, 1, 0) < _trait(ranges, SECOND_HIT, salt):
        second_depth = depth * _trait(ranges, SECOND_DEPTH, salt)
    ems_rise, ems_peak = _trait(ranges, EMS_RISE, salt), _trait(ranges, EMS_PEAK, salt)
    ems_start = _trait(ranges, EMS_START, salt)
    decline, jitter = _trait(ranges, EMS_DECLINE, salt), _trait(ranges, EMS_JITTER, salt)
    news_level, burst_chance = _trait(ranges, NEWS_LEVEL, salt), _trait(ranges, BURST_CHANCE, salt)

    for day in range(len(drivers)):
        power = 1.0 - depth * _outage(day - onset, rise, recovery)
        power *= 1.0 - second_depth * _outage(day - second_onset, rise, recovery)
        rising = ems_start + (ems_peak - ems_start) * day / ems_rise
        ems = min(rising, ems_peak - decline * (day - ems_rise))
        ems, fake_news = min(ems, ems_peak), 0.0
        if jitter != 0.0:
            ems += jitter * (2.0 * uniform(salt, STORM_DAY, day, 0) - 1.0)
        if news_level != 0.0 or burst_chance != 0.0:
            height = uniform(salt, STORM_DAY, day, 1)
            burst = uniform(salt, STORM_DAY, day, 2) < burst_chance
            fake_news = _between(ranges, BURST_SIZE, height) if burst else news_level * height
        drivers[day, POWER_DRIVER] = power
        drivers[day, EMS_DRIVER] = min(max(ems, 0.0), 1.0)
        drivers[day, FAKE_NEWS_DRIVER] = fake_news
    for driver in range(SEVERITY):
        if ranges[SHOCK_CHANCES + driver, 1] > 0.0:
            _add_shocks(ranges, salt, driver, drivers)
    for day in range(lead_in):
        rows[day, POWER_DRIVER], rows[day, FAKE_NEWS_DRIVER] = 1.0, 0.0
        rows[day, EMS_DRIVER] = ems_start
    _add_signals(rows)


@inlined
def follow_record(power: Floats, start: int, drivers: Floats, front_losses: Floats) -> None:
    """Put a recorded curve, held at both its ends, in the place of a storm's power driver."""
    for day in range(len(drivers)):
        drivers[day, POWER_DRIVER] = power[min(max(day - start, 0), len(power) - 1)]
    _add_signals(drivers)
    for day in range(len(front_losses)):  # fronts still take EMS, and no longer power
        drivers[day, EMS_DRIVER] *= 1.0 - front_losses[day]
        front_losses[day] = 0.0


@inlined
def _next_stop(sites: Array, neighbours: Array, here: int, last: Any, share: float) -> Any:
    """Pick a neighbour of `here` other than `last`, or give NOWHERE at a dead end."""
    site = sites[here]
    choices = site.degree - (last != NOWHERE)
    if choices == 0:
        return NOWHERE
    picked = neighbours[site.first_neighbour + int(share * choices)]
    return neighbours[site.first_neighbour + choices] if picked == last else picked


@inlined
def generate_fronts(
    ranges: Floats, salt: Any, lead_in: int, sites: Array, neighbours: Array, losses: Floats
) -> None:
    """Fill `losses` (communities, steps) with the share of power and EMS that fronts take."""
    communities, days = losses.shape
    for community in range(communities):
        for day in range(days):
            losses[community, day] = 0.0
    chance, decay = _trait(ranges, FRONT_CHANCE, salt), _trait(ranges, SHOCK_DECAY, salt)
    for start in range(lead_in, days):
        if uniform(salt, FRONT, start, 0) < chance:
            here, last = int(uniform(salt, FRONT, start, 1) * communities), np.int64(NOWHERE)
            depth = _between(ranges, SHOCK_DEPTH, uniform(salt, FRONT, start, 2))
            reach = int(_between(ranges, FRONT_REACH, uniform(salt, FRONT, start, 3)) + 0.5)
            for day in range(start, min(start + reach, days)):
                losses[here, day] = max(losses[here, day], depth)
                turn = uniform(salt, FRONT, start, 4 + day)
                here, last = _next_stop(sites, neighbours, here, last, turn), here
                if here == NOWHERE:
                    break
    for community in range(communities):
        for day in range(1, days):
            losses[community, day] = max(losses[community, day], decay * losses[community, day - 1])
