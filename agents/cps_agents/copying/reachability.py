"""Finding where a policy could keep memory or draw random numbers, by following what it names."""

import dis
import enum
import functools
import gc
import logging
import random
import sys
import sysconfig
from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass, field
from types import CellType, CodeType, FrameType, FunctionType, ModuleType
from typing import Any
from zlib import crc32

import numpy as np

ABSENT: Any = object()
"""The value of a variable that has none yet."""

_CONSTANT = {type(None), bool, int, float, complex, str, bytes, range}
_OUR_VALUES = ("cps_env", "cps_agents.controllers", "cps_agents.learned")
_CLOSED_LIBRARIES = {"jax", "jaxlib", "numba", "ray", "stable_baselines3"}
_SYSTEM_LIBRARIES = {"_thread", "threading", "multiprocessing", "concurrent", "socket", "queue"}
_NEVER_USERS = {"cps_agents", "cps_bench", "cps_env", "tensordict", "torch", *_CLOSED_LIBRARIES}
_INSTALLED = ("site-packages", "dist-packages", sysconfig.get_path("stdlib"))
_MAX_OBJECTS = 200_000  # beyond this it is data, and the check by behaviour has to suffice


@dataclass(frozen=True, eq=False)
class Variable:
    """A place that copies of an object share: a global, a class's attribute, a closure's cell."""

    owner: Any
    name: str

    def get(self) -> Any:
        """Give its value, or ABSENT."""
        if isinstance(self.owner, dict):
            return self.owner.get(self.name, ABSENT)
        if isinstance(self.owner, type):
            return vars(self.owner).get(self.name, ABSENT)
        try:
            return getattr(self.owner, self.name)
        except ValueError:  # an empty cell
            return ABSENT

    def exchange(self, value: Any) -> Any:
        """Put `value` there, and give what was there."""
        if (old := self.get()) is value:
            pass
        elif isinstance(self.owner, dict):
            self.owner[self.name] = value
            if value is ABSENT:
                del self.owner[self.name]
        elif value is ABSENT:
            delattr(self.owner, self.name)
        else:
            setattr(self.owner, self.name, value)
        return old


@dataclass
class Reach:
    """All that can be reached from a policy, without entering the code of libraries.

    Attributes:
        objects: By id.
        closed: Those that were not looked into, and are not to be copied.
        generators: By a hash of the path to each, which is the same in every copy.
        variables: Those that the code could change.
        names: Every name that the code uses.
    """

    objects: dict[int, Any] = field(default_factory=dict)
    closed: list[Any] = field(default_factory=list)
    generators: dict[int, Any] = field(default_factory=dict)
    variables: list[Variable] = field(default_factory=list)
    names: set[str] = field(default_factory=set)


def global_generators() -> list[Any]:
    """Give the generators behind `random.random`, `numpy.random.rand` and `torch.rand`."""
    torch = sys.modules.get("torch")
    hidden = [random.seed.__self__, np.random.rand.__self__]  # type: ignore[attr-defined]
    return [*hidden, torch.default_generator] if torch else hidden


def reach(policy: Any) -> Reach:
    """Follow a policy's attributes, its code, and the classes and modules that the code names."""
    return _Search(policy).run()


class _Search:
    def __init__(self, policy: Any) -> None:
        self._found = Reach()
        self._queue: deque[tuple[int, Any]] = deque([(0, policy)])
        self._globals = {id(generator) for generator in global_generators()}
        self._package = _package(getattr(getattr(policy, "func", policy), "__module__", None))
        self._modules: list[ModuleType] = []
        self._classes: list[type] = []
        self._places: dict[tuple[int, str], Variable] = {}
        self._assigned: set[str] = set()

    def run(self) -> Reach:
        found = self._found
        while self._queue and len(found.objects) < _MAX_OBJECTS:
            path, value = self._queue.popleft()
            if id(value) not in found.objects:
                found.objects[id(value)] = value
                self._follow(path, self._parts(path, value))
            if not self._queue:  # only now are all the names known that could be `module.name`
                for module in self._modules:
                    named = self._in_namespace(vars(module), found.names)
                    self._follow(crc32(module.__name__.encode()), named)
        for owner in (*self._classes, *map(vars, self._modules)):
            for name in self._assigned:
                self._place(owner, name)
        found.variables = [v for v in self._places.values() if self._may_change(v)]
        return found

    def _follow(self, path: int, parts: Iterator[tuple[Any, Any]]) -> None:
        for label, part in parts:
            if type(part) not in _CONSTANT and id(part) not in self._found.objects:
                self._queue.append((crc32(f".{label}".encode(errors="replace"), path), part))

    def _parts(self, path: int, value: Any) -> Iterator[tuple[Any, Any]]:
        kind = type(value)
        if _is_generator(kind):
            self._found.closed.append(value)
            if id(value) not in self._globals and not issubclass(kind, random.SystemRandom):
                self._found.generators[path] = value
        elif kind is FunctionType:
            yield from self._in_function(value)
        elif issubclass(kind, type):
            if self._is_users(value.__module__) and not issubclass(value, enum.Enum):
                self._classes.append(value)
                yield from enumerate(value.__bases__)
                yield from ((n, self._place(value, n).get()) for n in list(vars(value)))
        elif issubclass(kind, ModuleType):
            self._found.closed.append(value)
            if self._is_users(value.__name__):
                self._modules.append(value)
        elif _is_closed(kind) and not self._is_users(kind.__module__):
            self._found.closed.append(value)
        elif not kind.__module__.startswith(_OUR_VALUES):
            yield from _contents(value)

    def _in_function(self, function: FunctionType) -> Iterator[tuple[Any, Any]]:
        cells = zip(function.__code__.co_freevars, function.__closure__ or (), strict=True)
        own = [(name, Variable(cell, "cell_contents")) for name, cell in cells]
        own += [(n, Variable(function, n)) for n in ("__defaults__", "__kwdefaults__", "__dict__")]
        yield from ((label, variable.get()) for label, variable in own)
        if not self._is_users(function.__globals__.get("__name__")):
            return  # a library's decorator, whose closure may lead back to the user's code
        for _, variable in own:
            self._place(variable.owner, variable.name)
        code, space = function.__code__, function.__globals__
        self._found.names |= names_in(code)
        self._assigned |= names_in(code, "STORE_GLOBAL", "STORE_ATTR")
        for name in names_in(code, "STORE_GLOBAL"):
            self._place(space, name)
        yield from self._in_namespace(space, names_in(code, "LOAD_GLOBAL", "STORE_GLOBAL"))
        yield from ((name, sys.modules.get(name)) for name in sorted(names_in(code, "IMPORT_NAME")))

    def _in_namespace(self, space: dict[str, Any], names: Any) -> Iterator[tuple[Any, Any]]:
        return ((name, self._place(space, name).get()) for name in sorted(names & space.keys()))

    def _place(self, owner: Any, name: str) -> Variable:
        return self._places.setdefault((id(owner), name), Variable(owner, name))

    def _may_change(self, variable: Variable) -> bool:
        owner, name, kind = variable.owner, variable.name, type(variable.get())
        if isinstance(owner, CellType) or name in self._assigned:
            return True
        if name.startswith("__") and not isinstance(owner, FunctionType):
            return False
        is_code = hasattr(kind, "__get__") or issubclass(kind, type | ModuleType)
        return kind not in _CONSTANT and not is_code

    def _is_users(self, module: Any) -> bool:
        package = _package(module)
        file = getattr(sys.modules.get(package), "__file__", None) or ""
        is_installed = any(folder in file for folder in _INSTALLED)
        if package in sys.stdlib_module_names:  # unless a user's file has taken the name
            return file.endswith(".py") and not is_installed
        return package not in _NEVER_USERS and (package == self._package or not is_installed)


def _contents(value: Any) -> Iterator[tuple[Any, Any]]:
    """Give what an object holds, each with a label that does not depend on what else it holds."""
    kind = type(value)
    yield "class", kind
    if kind.__dictoffset__:
        yield from list(vars(value).items())
    if issubclass(kind, dict):
        yield from ((k if type(k) in _CONSTANT else i, v) for i, (k, v) in enumerate(value.items()))
    elif issubclass(kind, list | tuple | deque):
        yield from enumerate(value)
    else:
        yield from enumerate(gc.get_referents(value))  # slots, bound methods, partials


@functools.lru_cache(maxsize=4096)
def names_in(code: CodeType, *operations: str) -> frozenset[str]:
    """Give the names to which code, or any within it, applies these operations, or else all."""
    steps = dis.get_instructions(code)
    own = (s.argval for s in steps if s.opname in operations) if operations else code.co_names
    nested = (names_in(part, *operations) for part in code.co_consts if isinstance(part, CodeType))
    return frozenset(own).union(*nested)


def _is_generator(kind: type) -> bool:
    numpy = np.random.Generator, np.random.BitGenerator, np.random.RandomState
    torch = sys.modules.get("torch")
    return issubclass(kind, (random.Random, *numpy, *([torch.Generator] if torch else [])))


def _is_closed(kind: type) -> bool:
    """Whether it stands for something outside the process, or is a library's own business."""
    libraries = {_package(base.__module__) for base in kind.__mro__}
    is_handle = hasattr(kind, "__del__") or issubclass(kind, logging.Logger | FrameType)
    return is_handle or not libraries.isdisjoint(_CLOSED_LIBRARIES | _SYSTEM_LIBRARIES)


def _package(module: Any) -> str:
    return str(module).partition(".")[0]
