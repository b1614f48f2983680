"""Quick copies of a policy, one for each game. What they still share, `isolation` separates."""

import contextlib
import copy
import functools
from types import CellType, FunctionType, ModuleType
from typing import Any, TypeVar
from weakref import WeakKeyDictionary

from cps_agents.copying.reachability import global_generators, names_in
from cps_env.errors import InputError

Value = TypeVar("Value")
_NETWORK_LIBRARIES = {"flax", "jax", "keras", "ray", "stable_baselines3", "torch", "torchrl"}
_ORIGINALS: WeakKeyDictionary[Any, Any] = WeakKeyDictionary()


def clone(policy: Value) -> Value:
    """Copy a controller, or a function together with the variables that it keeps its memory in."""
    memo = {id(generator): generator for generator in global_generators()}  # a copy would repeat
    if isinstance(policy, FunctionType | functools.partial):
        cloned: Value = _clone_variable(policy, memo, getattr(policy, "__globals__", None))
        if cloned is not policy:
            _ORIGINALS[cloned] = original_of(policy)
        return cloned
    try:
        return copy.deepcopy(policy, memo)
    except Exception as error:
        raise InputError(
            f"Each game needs its own copy of a controller, and copy.deepcopy failed on this one: "
            f"{error}. Give it a __deepcopy__ that shares what cannot be copied."
        ) from error


def original_of(policy: Any) -> Any:
    """Give the function that `policy` is a clone of, or else `policy`.

    A clone no longer sees what code in other modules or in classes does to the variables it names.
    """
    is_function = isinstance(policy, FunctionType | functools.partial)
    return _ORIGINALS.get(policy, policy) if is_function else policy


def _clone_variable(value: Any, memo: dict[int, Any], home: dict[str, Any] | None) -> Any:
    """Copy what may be memory; share code, networks and whatever cannot be copied."""
    if id(value) in memo:
        return memo[id(value)]
    if isinstance(value, functools.partial):
        home = getattr(value.func, "__globals__", home)
        function, *arguments = (_clone_variable(v, memo, home) for v in (value.func, *value.args))
        keywords = {key: _clone_variable(v, memo, home) for key, v in value.keywords.items()}
        partial = functools.partial(function, *arguments, **keywords)
        vars(partial).update(vars(value))
        return partial
    if isinstance(value, FunctionType):
        own = value.__globals__ is home or value.__closure__
        return _clone_function(value, memo) if own else value
    owner = getattr(value, "__self__", value)
    libraries = {kind.__module__.partition(".")[0] for kind in type(owner).__mro__}
    if isinstance(value, ModuleType) or (
        libraries & _NETWORK_LIBRARIES and not hasattr(value, "shape")
    ):
        return value
    try:
        return copy.deepcopy(value, memo)
    except Exception:  # an open file or a lock, say
        return value


def _clone_function(function: FunctionType, memo: dict[int, Any]) -> FunctionType:
    home = function.__globals__
    scope = memo.setdefault(id(home), dict(home))
    old_cells = function.__closure__ or ()
    fresh = [cell for cell in old_cells if id(cell) not in memo]
    cells = tuple(memo.setdefault(id(cell), CellType()) for cell in old_cells)
    twin = memo[id(function)] = FunctionType(
        function.__code__, scope, function.__name__, None, cells
    )

    def cloned(value: Any) -> Any:
        return _clone_variable(value, memo, home)

    for cell in fresh:
        with contextlib.suppress(ValueError):  # a variable that has no value yet
            memo[id(cell)].cell_contents = cloned(cell.cell_contents)
    scope.update({name: cloned(home[name]) for name in names_in(function.__code__) & home.keys()})
    twin.__defaults__ = tuple(map(cloned, function.__defaults__ or ()))
    twin.__kwdefaults__ = {key: cloned(v) for key, v in (function.__kwdefaults__ or {}).items()}
    vars(twin).update({key: cloned(value) for key, value in vars(function).items()})
    return twin
