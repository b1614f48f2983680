"""Random numbers of its own for each episode of a policy, whichever generator it draws from.

They repeat under one seed, and do not depend on which other episodes are played.

- `briefing.seed`, and the `seed` of `initial_memory`, differ from episode to episode.
- The global generators of `random`, NumPy and torch, on the CPU or a GPU, are seeded and put back.
- A generator of those libraries that the policy holds or names gets a state for each episode,
  however it was seeded, and is put back.
- A NumPy generator or `random.Random` that is made during play with no seed is seeded.
- A generator or JAX key that the policy makes from a constant in each episode is left alone, so
  every episode draws the same. For an `act_batch` that is a caveat.
"""

import random
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from contextvars import ContextVar
from typing import Any

import numpy as np

_BORROWED = ContextVar("borrowed", default=False)
_ONE_BORROWER = threading.RLock()


def seed_from(*entropy: int) -> int:
    """Make a seed of the numbers that tell one use of a policy from the others."""
    return int(np.random.SeedSequence(entropy).generate_state(1)[0])


class Streams:
    """One episode's states of the generators that a policy can reach, which hold in its calls."""

    def __init__(self, seed: int, seeds_globals: bool = True) -> None:
        self._seed, self._seeds_globals, self._calls = seed, seeds_globals, 0
        self._states: dict[int, Any] = {}

    def call(self, generators: dict[int, Any], method: Callable[..., Any], *arguments: Any) -> Any:
        """Call one of the policy's methods. It draws from `generators`, which are by path."""
        if self._seeds_globals and _BORROWED.get():
            self._calls += 1
            _seed_globals(self._seed, self._calls)
        if not generators:
            return method(*arguments)
        for path in generators.keys() - self._states.keys():
            self._states[path] = _seeded(generators[path], seed_from(self._seed, path))
        outside = {path: _exchange(g, self._states[path]) for path, g in generators.items()}
        try:
            return method(*arguments)
        finally:  # backwards, since two generators may share one source of bits
            for path in reversed(generators):
                self._states[path] = _exchange(generators[path], outside[path])


@contextmanager
def borrowed_globals(seed: int) -> Iterator[None]:
    """Let `Streams` seed the global generators, and any made without a seed. Then put all back."""
    with _ONE_BORROWER, ExitStack() as restore:
        restore.callback(random.setstate, random.getstate())
        restore.callback(np.random.set_state, np.random.get_state(legacy=False))  # noqa: NPY002
        for generator in _of_torch():
            restore.callback(generator.set_state, generator.get_state())
        for owner, name, seeded in (
            (np.random.bit_generator, "randbits", random.getrandbits),
            (random.Random, "__init__", _start_random),
        ):
            if hasattr(owner, name):  # without it, a policy that leaves out the seed gets a caveat
                restore.callback(setattr, owner, name, getattr(owner, name))
                setattr(owner, name, seeded)
        restore.callback(_BORROWED.reset, _BORROWED.set(True))
        _seed_globals(seed, 0)
        yield


def is_generator(kind: type) -> bool:
    """Whether it is a generator of Python, NumPy or torch."""
    numpy = np.random.Generator, np.random.BitGenerator, np.random.RandomState
    torch = sys.modules.get("torch")
    return issubclass(kind, (random.Random, *numpy, *([torch.Generator] if torch else [])))


def is_shared(generator: Any) -> bool:
    """Whether it is the system's, or a global one of Python, NumPy or torch."""
    behind = [getattr(function, "__self__", None) for function in (random.seed, np.random.rand)]
    return isinstance(generator, random.SystemRandom) or generator in (*behind, *_of_torch())


def _of_torch() -> list[Any]:
    """Give the CPU's generator, and that of each GPU that torch has begun to use and tells of."""
    if (torch := sys.modules.get("torch")) is None:
        return []
    generators = [torch.default_generator]
    for device in ("cuda", "xpu"):
        generators += getattr(getattr(torch, device, None), "default_generators", ())
    if torch.backends.mps.is_available() and hasattr(torch.mps, "_get_default_mps_generator"):
        generators.append(torch.mps._get_default_mps_generator())
    return generators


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
    for place, generator in enumerate(_of_torch(), 2):
        generator.manual_seed(hash((seed, call, place)) % 2**32)


def _seeded(generator: Any, seed: int) -> Any:
    """Give the state that a generator of this kind has under `seed`."""
    if isinstance(generator, random.Random):
        return random.Random(seed).getstate()
    if isinstance(generator, np.random.RandomState):
        source = getattr(np.random, _state(generator)["bit_generator"])
        return _state(np.random.RandomState(source(seed)))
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
