"""Fresh arrays for very large batches, without asking the system for the memory every step."""

import math
import weakref
from collections import deque
from typing import Any

import numpy as np

from cps_env.names import Array

_LARGE = 2**24
"""Bytes. Below about this the allocator reuses memory by itself; above it, it returns each array
to the system, and clearing the pages again takes a fifth of a step."""


class Recycler:
    """Makes uninitialised arrays of one shape. Memory is reused only once nothing refers to it."""

    def __init__(self, shape: tuple[int, ...], dtype: Any) -> None:
        self._shape, self._dtype = shape, np.dtype(dtype)
        self._bytes = math.prod(shape) * self._dtype.itemsize
        self._spare: deque[Array] = deque(maxlen=1)

    def new(self) -> Array:
        """Give an array that shares memory with no living one."""
        if self._bytes < _LARGE:
            return np.empty(self._shape, self._dtype)
        memory = self._spare.pop() if self._spare else np.empty(self._bytes, np.uint8)
        # Behind a memoryview, every later view has `owner` as its base and so keeps it alive.
        owner = np.frombuffer(memory.data, self._dtype)
        weakref.finalize(owner, self._spare.append, memory)
        return owner.reshape(self._shape)

    def __reduce__(self) -> tuple[Any, ...]:
        return Recycler, (self._shape, self._dtype)
