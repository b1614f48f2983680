"""Counter-based random numbers: every draw is a pure function of an episode's key and a place.

So a game needs no generator state, threads cannot change a result, and the evaluator can read an
episode's future. A key's top two bits name its set, and seeds only ever lead to training keys.
"""

from statistics import NormalDist
from typing import Any

import numpy as np

from cps_env.kernels.compiling import inlined

SPLIT_SHIFT = 62

# What a draw is for; draws for different purposes never share a counter.
STORM, STORM_DAY, MEMBER, PROCESS, READING, SHOCK, FRONT, FORECAST, MESSAGE, LOSS, GAUGE = range(11)

_GOLDEN = np.uint64(0x9E3779B97F4A7C15)
_QUANTILE_BITS = 12
_QUANTILES = np.array(
    [NormalDist().inv_cdf((i + 0.5) / 2**_QUANTILE_BITS) for i in range(2**_QUANTILE_BITS)]
)
NORMALS_PER_DRAW = 64 // _QUANTILE_BITS


@inlined
def scramble(value: Any) -> Any:
    """The SplitMix64 finaliser (Steele, Lea and Flood, 2014): a bijection of 64-bit words."""
    value = (value ^ (value >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    value = (value ^ (value >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return value ^ (value >> np.uint64(31))


@inlined
def training_key(seed: Any, slot: Any, episode: Any) -> Any:
    """Give the key of one episode in the stream of one game."""
    stream = scramble(scramble(seed + _GOLDEN) + slot)
    return scramble(stream + episode * _GOLDEN) >> np.uint64(64 - SPLIT_SHIFT)


@inlined
def draw(salt: Any, purpose: int, step: int, place: int) -> Any:
    """Give 64 random bits; `salt` is the scrambled key."""
    counter = np.uint64((purpose << 56) + (step << 24) + place + 1)
    return scramble(salt + counter * _GOLDEN)


@inlined
def uniform(salt: Any, purpose: int, step: int, place: int) -> Any:
    """Give a number in [0, 1)."""
    return np.int64(draw(salt, purpose, step, place) >> np.uint64(11)) * 2.0**-53


@inlined
def normal(bits: Any, index: int) -> Any:
    """Give one of the five normal numbers in a draw, from 4,096 equally likely quantiles."""
    return _QUANTILES[(bits >> np.uint64(_QUANTILE_BITS * index)) & np.uint64(len(_QUANTILES) - 1)]
