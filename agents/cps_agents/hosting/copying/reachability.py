"""Finding the variables and generators of a policy, so that each copy can have its own.

Nothing is judged here. Whether the copies came out right is decided by how they play.
"""

import dis
import enum
import functools
import gc
import logging
import sys
import sysconfig
from collections import deque
from collections.abc import Iterator
from types import (
    CellType,
    CodeType,
    FrameType,
    FunctionType,
    MemberDescriptorType,
    ModuleType,
)
from typing import Any, NamedTuple
from zlib import crc32

from cps_agents.hosting.copying.streams import is_generator, is_shared
from cps_agents.hosting.description import runs_users_code

ABSENT: Any = object()
"""The value of a variable that has none yet."""

_CONSTANT = {type(None), bool, int, float, complex, str, bytes, range}
_CODE = FunctionType, type, ModuleType, property, staticmethod, classmethod, MemberDescriptorType
_OURS = "cps_env", "cps_agents", "cps_bench"
_CLOSED_LIBRARIES = {"jax", "jaxlib", "numba", "ray", "stable_baselines3"}
_SYSTEM_LIBRARIES = {"_thread", "threading", "multiprocessing", "concurrent", "socket", "queue"}
_NEVER_USERS = {*_OURS, "tensordict", "torch", *_CLOSED_LIBRARIES}
_INSTALLED = ("site-packages", "dist-packages", sysconfig.get_path("stdlib"))
_MAX_OBJECTS = 200_000  # beyond this it is data
_Parts = Iterator[tuple[Any, Any]]


class Variable(NamedTuple):
    """A place that deep copies share: a global, a class's attribute, a closure's cell."""

    owner: Any
    name: str

    def get(self) -> Any:
        """Give its value, or ABSENT."""
        owner, name = self
        if isinstance(owner, dict | type):
            return (owner if isinstance(owner, dict) else vars(owner)).get(name, ABSENT)
        try:
            return getattr(owner, name)
        except ValueError:  # an empty cell
            return ABSENT

    def exchange(self, value: Any) -> Any:
        """Put `value` there, and give what was there."""
        owner, name = self
        if (old := self.get()) is value:
            pass
        elif value is ABSENT:
            owner.pop(name) if isinstance(owner, dict) else delattr(owner, name)
        elif isinstance(owner, dict):
            owner[name] = value
        else:
            setattr(owner, name, value)
        return old


class Reach:
    """A policy's attributes, its code, and what that code names, short of the code of libraries.

    Attributes:
        objects: By id.
        closed: Those that were not looked into, and are not to be copied.
        classes: The user's.
        generators: By a hash of the path to each, which is the same in every copy.
        variables: Those that the code could change.
    """

    def __init__(self, policy: Any) -> None:
        self.objects: dict[int, Any] = {}
        self.closed: list[Any] = []
        self.classes: list[type] = []
        self.generators: dict[int, Any] = {}
        self._package = package_of(getattr(getattr(policy, "func", policy), "__module__", None))
        self._modules: list[ModuleType] = []
        self._places: dict[tuple[int, str], Variable] = {}
        self._named: set[str] = set()
        self._assigned: set[str] = set()
        self._queue: deque[tuple[int, Any]] = deque([(0, policy)])
        while self._queue and len(self.objects) < _MAX_OBJECTS:
            path, value = self._queue.popleft()
            if id(value) not in self.objects:
                self.objects[id(value)] = value
                self._follow(path, self._parts(path, value))
            if not self._queue:  # only now are all the names known that could be `module.name`
                for module in self._modules:
                    named = self._read(vars(module), self._named & vars(module).keys())
                    self._follow(crc32(module.__name__.encode()), named)
        for owner in (*self.classes, *map(vars, self._modules)):
            list(self._read(owner, self._assigned))
        self.variables = list(filter(self._may_change, self._places.values()))

    def _follow(self, path: int, parts: _Parts) -> None:
        for label, part in parts:
            if type(part) not in _CONSTANT and id(part) not in self.objects:
                self._queue.append((crc32(f".{label}".encode(errors="replace"), path), part))

    def _parts(self, path: int, value: Any) -> _Parts:
        kind = type(value)
        if is_generator(kind) and is_shared(value):
            self.closed.append(value)
        elif is_generator(kind):
            self.generators[path] = value
        elif kind is FunctionType:
            yield from self._in_function(value)
        elif issubclass(kind, type):
            if self._is_users(value.__module__) and not issubclass(value, enum.Enum):
                self.classes.append(value)
                yield from enumerate(value.__bases__)
                yield from self._read(value, vars(value))
        elif issubclass(kind, ModuleType):
            self.closed.append(value)
            self._modules += [value] * self._is_users(value.__name__)
        elif _is_closed(kind) and not self._is_users(kind.__module__):
            self.closed.append(value)
        elif package_of(kind.__module__) not in _OURS or runs_users_code(value):
            yield from _contents(value)

    def _in_function(self, function: FunctionType) -> _Parts:
        code, space = function.__code__, function.__globals__
        cells = zip(code.co_freevars, function.__closure__ or (), strict=True)
        own = [(name, Variable(cell, "cell_contents")) for name, cell in cells]
        own += [(n, Variable(function, n)) for n in ("__defaults__", "__kwdefaults__", "__dict__")]
        yield from ((label, variable.get()) for label, variable in own)
        if not self._is_users(space.get("__name__")):
            return  # a library's decorator, whose closure may lead back to the user's code
        self._places |= {(id(variable.owner), variable.name): variable for _, variable in own}
        self._named |= _names_in(code)
        self._assigned |= _names_in(code, "STORE_GLOBAL", "STORE_ATTR")
        read = _names_in(code, "LOAD_GLOBAL") & space.keys()
        yield from self._read(space, read | _names_in(code, "STORE_GLOBAL"))
        yield from (
            (name, sys.modules.get(name)) for name in sorted(_names_in(code, "IMPORT_NAME"))
        )

    def _read(self, owner: Any, names: Any) -> _Parts:
        for name in sorted(names):
            yield name, self._places.setdefault((id(owner), name), Variable(owner, name)).get()

    def _may_change(self, variable: Variable) -> bool:
        (owner, name), kind = variable, type(variable.get())
        if isinstance(owner, CellType) or name in self._assigned:
            return True
        if name.startswith("__") and not isinstance(owner, FunctionType):
            return False
        return kind not in _CONSTANT and not issubclass(kind, _CODE)

    def _is_users(self, module: Any) -> bool:
        package = package_of(module)
        file = getattr(sys.modules.get(package), "__file__", None) or ""
        is_installed = any(folder in file for folder in _INSTALLED)
        if package in sys.stdlib_module_names:  # unless a user's file has taken the name
            return file.endswith(".py") and not is_installed
        return package not in _NEVER_USERS and (package == self._package or not is_installed)


def package_of(module: Any) -> str:
    """Give the first part of a module's name."""
    return str(module).partition(".")[0]


def _contents(value: Any) -> _Parts:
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
def _names_in(code: CodeType, *operations: str) -> frozenset[str]:
    """Give the names to which code, or any within it, applies these operations, or else all."""
    steps = dis.get_instructions(code)
    own = (s.argval for s in steps if s.opname in operations) if operations else code.co_names
    nested = (_names_in(part, *operations) for part in code.co_consts if isinstance(part, CodeType))
    return frozenset(own).union(*nested)


def _is_closed(kind: type) -> bool:
    """Whether it stands for something outside the process, or is a library's own business."""
    libraries = {package_of(base.__module__) for base in kind.__mro__}
    is_handle = hasattr(kind, "__del__") or issubclass(kind, logging.Logger | FrameType)
    return is_handle or not libraries.isdisjoint(_CLOSED_LIBRARIES | _SYSTEM_LIBRARIES)
