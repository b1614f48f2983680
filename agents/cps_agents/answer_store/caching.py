"""Keeping expensive answers so that no caller can spoil them for the next."""

import copy
from collections.abc import Callable
from functools import lru_cache, wraps
from typing import ParamSpec, TypeVar

import numpy as np

from cps_env.names import Array

Arguments = ParamSpec("Arguments")
Answer = TypeVar("Answer")


def read_only(values: Array) -> Array:
    """Give a copy that refuses writes, and refuses `flags.writeable = True` too."""
    return np.frombuffer(values.tobytes(), values.dtype).reshape(values.shape)


def cache_and_copy(function: Callable[Arguments, Answer]) -> Callable[Arguments, Answer]:
    """Cache a function whose answers are mutable, and give each caller a deep copy."""
    cached: Callable[..., Answer] = lru_cache(maxsize=32)(function)

    @wraps(function)
    def copied(*arguments: Arguments.args, **keywords: Arguments.kwargs) -> Answer:
        return copy.deepcopy(cached(*arguments, **keywords))

    return copied
