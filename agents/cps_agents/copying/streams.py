"""Random numbers of its own for each copy of a policy, whichever generator it draws from."""

import random
import re
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from contextvars import ContextVar
from typing import Any, NamedTuple

import numpy as np

from cps_agents.controller import seed_from
from cps_agents.copying.reachability import Reach, global_generators

_BORROWED = ContextVar("borrowed", default=False)
_ONE_BORROWER = threading.RLock()
_SUGGESTS_CHANCE = re.compile("rand|rng|rvs|sample|normal_|uniform|noise|drop|seed", re.IGNORECASE)


class Sources(NamedTuple):
    """Where a policy may draw numbers: generators that it reaches, and perhaps the global ones."""

    generators: dict[int, Any]
    uses_globals: bool


def sources_in(found: Reach) -> Sources:
    """Guess whether the global generators are used, since seeding them outlasts a simple `act`.

    A wrong guess makes episodes share one stream, which the check of independence notices.
    """
    names = found.names | {type(value).__name__ for value in found.objects.values()}
    return Sources(found.generators, any(map(_SUGGESTS_CHANCE.search, names)))


class Streams:
    """One copy's states of the generators that it can reach. They hold only while it is called."""

    def __init__(self, sources: Sources, seed: int) -> None:
        generators, self._uses_globals = sources
        self._generators, self._seed, self._calls = list(generators.values()), seed, 0
        self._states = [_seeded(g, seed_from(seed, path)) for path, g in generators.items()]

    def call(self, method: Callable[..., Any], *arguments: Any) -> Any:
        """Call one of the policy's methods."""
        if self._uses_globals and _BORROWED.get():
            self._calls += 1
            _seed_globals(self._seed, self._calls)
        if not self._generators:
            return method(*arguments)
        outside = list(map(_exchange, self._generators, self._states))
        try:
            return method(*arguments)
        finally:  # backwards, since two generators may share one source of bits
            self._states = list(map(_exchange, self._generators[::-1], outside[::-1]))[::-1]


@contextmanager
def borrowed_globals(seed: int) -> Iterator[None]:
    """Let `Streams` seed the global generators, and any that is made without a seed.

    Afterwards all is put back.
    """
    with _ONE_BORROWER, ExitStack() as restore:
        for generator in global_generators():
            restore.callback(_exchange, generator, _state(generator))
        entropy: Any = np.random.bit_generator
        for owner, name, seeded in (
            (entropy, "randbits", random.getrandbits),
            (random.Random, "__init__", _start_random),
        ):
            restore.callback(setattr, owner, name, getattr(owner, name))
            setattr(owner, name, seeded)
        restore.callback(_BORROWED.reset, _BORROWED.set(True))
        _seed_globals(seed, 0)
        yield


def _start_random(self: random.Random, x: Any = None) -> None:
    caller = sys._getframe(1).f_globals.get("__name__", "")
    # `tempfile` keeps its generator, and its names must stay unpredictable.
    by_library = caller.partition(".")[0] in sys.stdlib_module_names
    self.seed(random.getrandbits(128) if x is None and not by_library else x)


def _seed_globals(seed: int, call: int) -> None:
    # Seeding is quicker than saving and restoring. Equal seeds would give NumPy and torch the same
    # bits, hence the last number.
    random.seed(hash((seed, call, 0)))
    np.random.seed(hash((seed, call, 1)) % 2**32)  # noqa: NPY002
    if torch := sys.modules.get("torch"):
        torch.default_generator.manual_seed(hash((seed, call, 2)) % 2**32)


def _seeded(generator: Any, seed: int) -> Any:
    """Give the state that a generator of this kind has under `seed`."""
    if isinstance(generator, random.Random):
        return random.Random(seed).getstate()
    if isinstance(generator, np.random.RandomState):
        return _state(np.random.RandomState(type(generator._bit_generator)(seed)))
    if isinstance(bits := getattr(generator, "bit_generator", generator), np.random.BitGenerator):
        return type(bits)(seed).state
    return sys.modules["torch"].Generator(generator.device).manual_seed(seed).get_state()


def _state(generator: Any) -> Any:
    if isinstance(generator, random.Random):
        return generator.getstate()
    if isinstance(generator, np.random.RandomState):
        return generator.get_state(legacy=False)
    if isinstance(bits := getattr(generator, "bit_generator", generator), np.random.BitGenerator):
        return bits.state
    return generator.get_state()


def _exchange(generator: Any, state: Any) -> Any:
    """Give a generator a state, and return the one that it had."""
    old = _state(generator)
    if isinstance(generator, random.Random):
        generator.setstate(state)
    elif isinstance(bits := getattr(generator, "bit_generator", generator), np.random.BitGenerator):
        bits.state = state
    else:
        generator.set_state(state)
    return old
