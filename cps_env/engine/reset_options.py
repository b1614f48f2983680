"""The options of a reset: which there are, and the state to start from.

`episode_numbers` reads those that choose an episode.
"""

import warnings
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from cps_env.errors import InputError, unknown
from cps_env.names import N_STATES, STATES, Floats
from cps_env.validation import to_numpy

OPTIONS = ("split", "episode", "storm", "state")
_PETTINGZOO_PROBE = "options=1"
"""What PettingZoo's API tests pass. It gets no warning, so that they pass without any."""


def check_options(options: object, known: Sequence[str] = OPTIONS) -> Mapping[str, Any]:
    """Warn of an unknown option. Libraries and wrappers pass their own, so it is no error."""
    if options is None:
        return {}
    if not isinstance(options, Mapping):
        raise InputError(f"The options of a reset are a dict, not {options!r:.80}.")
    for name, value in options.items():
        if name not in known and f"{name}={value!r}" != _PETTINGZOO_PROBE:
            warnings.warn(f"{unknown('reset option', name, known)} It is ignored.", stacklevel=3)
    return options


def chosen_starts(options: Mapping[str, Any], games: int, communities: int) -> Floats | None:
    """Read the option `state` as (games, communities, 10); None if it is not there."""
    if (given := options.get("state")) is None:
        return None
    try:
        states = to_numpy(given, np.float64)
    except (TypeError, ValueError):
        raise InputError(f"The option `state` must hold numbers, not {given!r:.80}.") from None
    states = spread_starts(np, states, games, communities)
    if len(outside := np.argwhere(~((states >= 0.0) & (states <= 1.0)))):
        where = tuple(outside[0])
        raise InputError(
            f"The option `state` gives {STATES[where[-1]]} as {states[where]}, outside [0, 1]."
        )
    starts: Floats = states.copy()
    return starts


def spread_starts(xp: Any, states: Any, games: int, communities: int) -> Any:
    """Give ten states to every community, and one game's states to every game."""
    size = N_STATES * communities
    if states.shape not in ((N_STATES,), (size,), (games, N_STATES), (games, size)):
        wanted = f"the ten states, from {STATES[0]} to {STATES[-1]}"
        wanted += f", or {size:,} numbers for all communities, end to end" * (communities > 1)
        wanted += f", or such a row for each of the {games:,} games" * (games > 1)
        raise InputError(f"The option `state` must be {wanted}. Its shape is {states.shape}.")
    by_community = states.reshape(*states.shape[:-1], -1, N_STATES)
    return xp.broadcast_to(by_community, (games, communities, N_STATES))
