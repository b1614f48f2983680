"""Spaces that sample with a JAX key. JaxMARL's wrappers insist on its own, used if loaded."""

import sys
from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp

_JAXMARL = "jaxmarl.environments.spaces"


@dataclass(frozen=True)
class Box:
    """Arrays of one shape between two bounds."""

    low: Any
    high: Any
    shape: tuple[int, ...]
    dtype: Any

    def sample(self, key: jax.Array) -> jax.Array:
        """Draw uniformly."""
        return jax.random.uniform(key, self.shape, self.dtype, self.low, self.high)

    def contains(self, x: jax.Array) -> jax.Array:
        """Whether all of `x` lies within the bounds."""
        return jnp.all((x >= self.low) & (x <= self.high))


@dataclass(frozen=True)
class Discrete:
    """The whole numbers below `n`."""

    n: int
    shape: tuple[int, ...] = ()
    dtype: Any = jnp.int32

    def sample(self, key: jax.Array) -> jax.Array:
        """Draw uniformly."""
        return jax.random.randint(key, (), 0, self.n, self.dtype)

    def contains(self, x: jax.Array) -> jax.Array:
        """Whether `x` is one of them."""
        return jnp.all((x >= 0) & (x < self.n))


def box(space: Any) -> Any:
    """Convert one of Gymnasium's boxes."""
    kind = sys.modules[_JAXMARL].Box if _JAXMARL in sys.modules else Box
    return kind(space.low, space.high, space.shape, jnp.result_type(float))


def discrete(n: int) -> Any:
    """Give the space of `n` choices."""
    return (sys.modules[_JAXMARL].Discrete if _JAXMARL in sys.modules else Discrete)(n)
