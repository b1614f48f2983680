"""A policy's object together with the variables and random numbers that belong to it.

A copy is a `copy.deepcopy` that also has its own values of the globals, class attributes and
closures that the user's code names. What cannot be copied is shared. Whether a copy came out right
is decided by how it plays.
"""

import copy
import sys
from collections import Counter
from collections.abc import Callable
from functools import partial
from types import BuiltinMethodType, FunctionType, ModuleType
from typing import Any, TypeVar

import numpy as np

from cps_agents.hosting.copying.reachability import ABSENT, Reach, Variable, package_of
from cps_agents.hosting.copying.streams import Streams

Value = TypeVar("Value")
Memo = dict[int, Any]
"""By id, what `copy.deepcopy` takes for the copy of an object."""

_LARGE = 2**20
"""A network's parameter of more bytes is not copied, unless the policy learns."""
_NETWORK_LIBRARIES = {"flax", "keras", "torch"}


class Instance:
    """The user's own object, or a copy. Its variables and generators are in place in each call."""

    def __init__(self, policy: Any) -> None:
        self.policy = policy
        self._variables: list[Variable] = []
        self._values: list[Any] = []
        self._generators: dict[int, Any] | None = None  # copies share them, but not their states
        self._streams: Streams | None = None
        self._is_copy = False
        self._found: Reach | None = None  # kept for a copy, which only a call can change

    def begin(self, seed: int) -> None:
        """Begin an episode, with random numbers that follow from `seed`."""
        if self._generators is None:
            self._generators = self._reach().generators
        self._streams = Streams(seed)

    def draw_from(self, streams: Streams) -> None:
        """For this episode, take turns in `streams` with others, as if all were one object."""
        self._generators, self._streams = self._reach().generators, streams

    def call(self, method: Callable[..., Value], *arguments: Any) -> Value:
        """Call one of the policy's methods."""
        self._found = None
        if self._streams is None:
            return self._in_place(method, *arguments)
        answer: Value = self._streams.call(
            self._generators or {}, self._in_place, method, *arguments
        )
        return answer

    def copy(self, memo: Memo, *, is_light: bool = False) -> "Instance":
        """Copy it as it is now. A light copy of a function shares its networks and tables."""
        found, policy = self._reach(), self.policy
        generators = found.generators if self._generators is None else self._generators
        shared = [ABSENT, *found.closed, *generators.values()]
        if is_light and isinstance(policy, FunctionType | partial):
            shared += filter(_is_heavy, found.objects.values())
        memo |= {id(value): value for value in shared}
        _settle_arrays(found, memo, learns=hasattr(policy, "observe") or hasattr(policy, "frozen"))
        copied, *values = self._in_place(_copies, policy, found, memo)
        twin = Instance(copied)
        twin._variables, twin._values, twin._is_copy = found.variables, values, True
        twin._generators, twin._streams = generators, copy.deepcopy(self._streams)
        return twin

    def __getstate__(self) -> dict[str, Any]:
        """Leave the variables out of a pickle, since another process has its own."""
        return vars(self) | {"_variables": [], "_values": [], "_found": None}

    def _reach(self) -> Reach:
        if self._found is None or not self._is_copy:
            self._found = self._in_place(Reach, self.policy)
        return self._found

    def _in_place(self, method: Callable[..., Value], *arguments: Any) -> Value:
        if not self._variables:
            return method(*arguments)
        outside = list(map(Variable.exchange, self._variables, self._values))
        try:
            return method(*arguments)
        finally:
            self._values = list(map(Variable.exchange, self._variables, outside))


def copy_of(value: Value) -> Value:
    """Copy an object that `copy.deepcopy` alone may fail on, such as a torch module."""
    twin: Value = Instance(value).copy({}).policy
    return twin


def _is_heavy(value: Any) -> bool:
    """Whether it is a network or a table, which a function seldom keeps its memory in."""
    if isinstance(value, np.ndarray):
        return value.nbytes > _LARGE
    libraries = {package_of(base.__module__) for base in type(value).__mro__}
    return bool(libraries & _NETWORK_LIBRARIES) and not hasattr(type(value), "shape")


def _settle_arrays(found: Reach, memo: Memo, learns: bool) -> None:
    """Put into `memo` the arrays that `deepcopy` would get wrong, fail on, or waste time on."""
    torch, objects = sys.modules.get("torch"), found.objects.items()
    bases = Counter(id(value.base) for _, value in objects if type(value) is np.ndarray)
    for key, value in objects:
        if issubclass(kind := type(value), np.memmap):
            memo[key] = value
        elif kind is np.ndarray and type(base := value.base) is np.ndarray and key not in memo:
            is_aliased = id(base) in found.objects or bases[id(base)] > 1
            if is_aliased and base.flags.forc and not base.dtype.hasobject:  # it stays a view
                offset, buffer = value.ctypes.data - base.ctypes.data, copy.deepcopy(base, memo)
                memo[key] = np.ndarray(value.shape, value.dtype, buffer, offset, value.strides)
        elif torch and issubclass(kind, torch.nn.Parameter):
            if not learns and not torch.nn.parameter.is_lazy(value) and value.nbytes > _LARGE:
                memo[key] = value
        elif torch and issubclass(kind, torch.Tensor) and not value.is_leaf:
            memo[key] = value.detach().clone()


def _copies(policy: Any, found: Reach, memo: Memo) -> list[Any]:
    """Copy a policy and its variables. Meanwhile no wrapper forwards `__deepcopy__`."""
    values = [policy, *(variable.get() for variable in found.variables)]
    hooks = [Variable(kind, "__getattr__") for kind in found.classes if "__getattr__" in vars(kind)]
    usual = [hook.exchange(_without_special_names(hook.get())) for hook in hooks]
    try:
        for key, value in found.objects.items():
            owner = value.__self__ if type(value) is BuiltinMethodType else None
            if not isinstance(owner, ModuleType | None):  # as in `note = past.append`
                memo[key] = getattr(_copy(owner, memo), value.__name__, value)
        return [_copy(value, memo) for value in values]
    finally:
        list(map(Variable.exchange, hooks, usual))


def _without_special_names(forward: Callable[[Any, str], Any]) -> Callable[[Any, str], Any]:
    return lambda self, name: (object.__getattribute__ if name[:2] == "__" else forward)(self, name)


def _copy(value: Any, memo: Memo) -> Any:
    known = len(memo)
    try:
        return copy.deepcopy(value, memo)
    except Exception:
        for key in list(memo)[known:]:  # half-made
            del memo[key]
        return value
