"""Hashing a function of a script or a notebook by what it does and the values that it refers to.

A pickle's bytes will not do. They hold line numbers, docstrings, addresses and the order of sets.
"""

import dis
import hashlib
import sys
from collections.abc import Iterator
from contextlib import suppress
from functools import reduce
from types import CodeType, FunctionType, ModuleType
from typing import Any, TypeVar

import cloudpickle

from cps_env.storage import digest

_PLAIN = type(None), bool, int, float, complex, str, TypeVar
_HEAP_TYPE = 1 << 9  # a flag of every class but those built in, such as that of None
_LAYOUT = {"NOP", "EXTENDED_ARG", "NOT_TAKEN"}
"""Instructions that come and go with line breaks, or with the numbering of constants."""
_BOOKKEEPING = {
    *("__doc__", "__file__", "__firstlineno__", "__dict__", "__weakref__", "__slotnames__"),
    *("__annotations__", "__annotate_func__", "__annotations_cache__", "_abc_impl"),
}


def fingerprint(value: Any, name: str) -> dict[str, str]:
    """Hash `value` under `name`, and each global that its code refers to under that one's name."""
    walk = _Walk()
    own = walk.hash(value)
    walk.globals.setdefault(name, []).append(own)
    while walk.waiting:
        key, found = walk.waiting.pop(0)
        walk.globals.setdefault(key, []).append(walk.hash(found))
    return {key: digest(sorted(set(hashes))) for key, hashes in walk.globals.items()}


def is_importable(definition: type | FunctionType) -> bool:
    """Whether a class or function goes to another process by name, and not by value."""
    module = str(definition.__module__)
    if module == "__main__" or _goes_by_value(module):
        return False
    try:
        found: object = reduce(getattr, definition.__qualname__.split("."), sys.modules[module])
    except AttributeError:
        return isinstance(definition, type) and not definition.__flags__ & _HEAP_TYPE
    return found is definition


def _goes_by_value(module: str) -> bool:
    return module not in sys.modules or module in cloudpickle.list_registry_pickle_by_value()


class _Walk:
    """Hashes of objects. The globals that functions name wait their turn, to be told apart."""

    def __init__(self) -> None:
        self.globals: dict[str, list[str]] = {}
        self.waiting: list[tuple[str, Any]] = []
        self._known: dict[int, tuple[Any, str]] = {}  # it keeps each object, and so its id

    def hash(self, value: Any) -> str:
        if type(value) in _PLAIN:
            return repr(value)
        if id(value) not in self._known:
            self._known[id(value)] = value, f"circle {len(self._known)}"
            content = value if type(value) is bytes else repr([*self._content(value)]).encode()
            self._known[id(value)] = value, hashlib.sha256(content).hexdigest()
        return self._known[id(value)][1]

    def _content(self, value: Any) -> Iterator[object]:
        kind = type(value)
        yield kind.__name__
        if kind in (set, frozenset):
            yield sorted(map(self.hash, sorted(value, key=repr)))
        elif kind in (list, tuple):
            yield from map(self.hash, value)
        elif kind is dict:
            yield from ((self.hash(key), self.hash(item)) for key, item in value.items())
        elif isinstance(value, ModuleType):
            yield value.__name__
            if _goes_by_value(value.__name__):
                yield self.hash({name: v for name, v in vars(value).items() if name[:2] != "__"})
        elif isinstance(value, type | FunctionType) and is_importable(value):
            yield value.__module__, value.__qualname__
        elif isinstance(value, FunctionType):
            yield from map(self.hash, self._function(value))
        elif isinstance(value, type):
            members = sorted(item for item in vars(value).items() if item[0] not in _BOOKKEEPING)
            yield from map(self.hash, (value.__name__, kind, value.__bases__, members))
        elif kind is CodeType:
            yield from map(self.hash, _code(value))
        else:
            yield self.hash(_state(value))

    def _function(self, function: FunctionType) -> Iterator[object]:
        names = sorted({*_global_names(function.__code__)} - _BOOKKEEPING)
        self.waiting += [(n, function.__globals__[n]) for n in names if n in function.__globals__]
        yield from (function.__code__, function.__defaults__, function.__kwdefaults__)
        yield vars(function)
        for cell in function.__closure__ or ():
            with suppress(ValueError):  # it has no value yet
                yield cell.cell_contents


def _global_names(code: CodeType) -> Iterator[str]:
    for instruction in dis.get_instructions(code):
        if instruction.opname in ("LOAD_GLOBAL", "LOAD_NAME"):
            yield instruction.argval
        elif isinstance(instruction.argval, CodeType):
            yield from _global_names(instruction.argval)


def _code(code: CodeType) -> Iterator[object]:
    """Give the arguments and the instructions, with each jump as a count of instructions."""
    bytecode = dis.Bytecode(code)
    kept: list[dis.Instruction] = []
    places = {}
    for instruction in bytecode:
        places[instruction.offset] = len(kept)
        if instruction.opname not in _LAYOUT:
            kept.append(instruction)
    yield code.co_varnames, code.co_argcount, code.co_kwonlyargcount
    for instruction, after in zip(kept, [*kept[1:], kept[-1]], strict=True):
        is_jump = instruction.opcode in dis.hasjrel
        if after.opname != "STORE_NAME" or after.argval not in _BOOKKEEPING:
            yield instruction.opname, places[instruction.argval] if is_jump else instruction.argval
    for handler in getattr(bytecode, "exception_entries", ()):
        yield [places.get(offset) for offset in (handler.start, handler.end, handler.target)]


def _state(value: Any) -> object:
    """Give what pickle would keep of an object, less what names this process."""
    kind, torch = type(value), sys.modules.get("torch")
    if torch is not None and isinstance(value, torch.Tensor):
        return str(value.dtype), value.requires_grad, value.tolist()
    if kind.__module__.startswith("numba.") and hasattr(value, "py_func"):
        return value.py_func
    reducer = cloudpickle.Pickler.dispatch_table.get(kind)
    reduced = reducer(value) if reducer else value.__reduce_ex__(4)
    if isinstance(reduced, str):
        return getattr(value, "__module__", None), reduced
    return [[*part] if isinstance(part, Iterator) else part for part in reduced]
