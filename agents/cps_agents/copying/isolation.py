"""A user's policy behind a stand-in, whose copies have memory and random numbers of their own."""

import copy
import sys
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from types import BuiltinMethodType, FunctionType, ModuleType
from typing import Any, Literal, TypeVar, cast

import numpy as np

from cps_agents.controller import (
    Actions,
    Briefing,
    Seen,
    act_of,
    initial_memory_of,
    is_batched,
    is_ours,
    learns,
    only_batches,
    reset_of,
)
from cps_agents.copying.reachability import ABSENT, Reach, Variable, package_of
from cps_agents.copying.streams import Streams
from cps_env.errors import InputError

Value = TypeVar("Value")
_LARGE = 2**20
"""A network's parameter of more bytes is not copied, unless the policy learns."""
_NETWORK_LIBRARIES = {"flax", "keras", "torch"}
_DECLARED = ("access", "central", "plans", "trained_on_model", "training_steps")


@dataclass(frozen=True)
class Way:
    """How a policy is played. The defaults are the quickest way that is usually right.

    Attributes:
        thorough: Its copies have their own networks, and their own variables throughout the user's
            modules. Otherwise an object is deep-copied, and a function gets the variables it names.
        method: Which to call, of a policy that has both and can be batched.
        one_game_a_call: Keeps `act_batch` from being shown several games at once.
        seeds_globals: Seed the global generators for each call, which outlasts a simple `act`.
        sees_all: Where each agent decides alone, one copy plays all the same.
        pools: And one agent's action depends on what another observes.
        caveats: What is doubtful about it; None until it has been compared with the plain loop.
    """

    thorough: bool = False
    method: Literal["act", "act_batch", "either"] = "either"
    one_game_a_call: bool = False
    seeds_globals: bool = True
    sees_all: bool = False
    pools: bool = False
    caveats: tuple[str, ...] | None = None


class Isolated:
    """Stands in for a user's policy. Its variables and generators are in place during each call."""

    act: Callable[[Seen], Actions]  # unless only `act_batch` is used

    def __init__(self, policy: Any, way: Way | None = None) -> None:
        self.policy, self.way = policy, (way := way or Way())
        self._variables: list[Variable] = []
        self._values: list[Any] = []
        self._generators: dict[int, Any] | None = None
        self._streams: Streams | None = None
        self._found: tuple[Reach, Reach] | None = None  # holds until the next call
        self._seed, methods = 0, {}
        if only_batches(policy) or (is_batched(policy) and way.method != "act"):
            methods["act_batch"] = policy.act_batch
            if hasattr(policy, "initial_memory"):
                methods["initial_memory"] = self._initial_memory
        if not (methods and (only_batches(policy) or way.method == "act_batch")):
            methods["act"] = act_of(policy)
        if hasattr(policy, "observe"):
            methods["observe"] = policy.observe
        # The evaluator goes by which of these exist.
        vars(self).update({name: partial(self._call, method) for name, method in methods.items()})
        vars(self).update({n: getattr(policy, n) for n in _DECLARED if hasattr(policy, n)})
        self.one_game_a_call, self.sees_all = way.one_game_a_call, way.sees_all
        if way.pools:
            self.central = True
        if hasattr(policy, "frozen"):
            self.frozen = partial(self._in_place, self._frozen)

    def reset(self, briefing: Briefing) -> None:
        """Begin an episode, with random numbers that follow from the briefing's seed."""
        if self._generators is None:
            self._generators = self._reach()[0].generators
        self._seed, self._streams = briefing.seed, Streams(briefing.seed, self.way.seeds_globals)
        if hasattr(self.policy, "reset"):
            self._call(reset_of(self.policy), briefing)

    def draw_with(self, other: "Isolated") -> None:
        """For this episode, go on in each generator from where `other` leaves off."""
        self._streams = other._streams
        if hasattr(self.policy, "reset"):  # which may have made some
            self._generators = self._reach()[0].generators

    def played(self, **changes: Any) -> "Isolated":
        """Give the same object, with these changes to its way."""
        twin = Isolated(self.policy, replace(self.way, **changes))
        twin._variables, twin._values = self._variables, self._values
        return twin

    def copy(self, **changes: Any) -> "Isolated":
        """Copy it as it is now, with these changes to its way. What cannot be copied is shared."""
        way, (found, near) = replace(self.way, **changes), self._reach()
        variables = (found if way.thorough else near).variables
        memo = _special_copies(found, learns(self.policy))
        if not way.thorough:
            memo |= {
                key: v for key, v in near.objects.items() if _is_heavy(v) and v is not self.policy
            }
        twin, *values = self._in_place(_copies, self.policy, variables, found, memo)
        twin = Isolated(twin, way)
        twin._variables, twin._values, twin._generators = variables, values, found.generators
        return twin

    def __deepcopy__(self, _memo: dict[int, Any]) -> "Isolated":
        return self.copy()

    def __reduce__(self) -> Any:
        return Isolated, (self.policy, self.way)  # another process has variables of its own

    def _reach(self) -> tuple[Reach, Reach]:
        if self._found is None:
            near = self._in_place(partial(Reach, functions_only=True), self.policy)
            self._found = self._in_place(Reach, self.policy), near
        return self._found

    def _call(self, method: Callable[..., Any], *arguments: Any) -> Any:
        self._found = None
        if self._streams is None:
            return self._in_place(method, *arguments)
        return self._streams.call(self._generators or {}, self._in_place, method, *arguments)

    def _in_place(self, method: Callable[..., Value], *arguments: Any) -> Value:
        if not self._variables:
            return method(*arguments)
        outside = list(map(Variable.exchange, self._variables, self._values))
        try:
            return method(*arguments)
        finally:
            self._values = list(map(Variable.exchange, self._variables, outside))

    def _initial_memory(self, games: int) -> Any:
        return initial_memory_of(self.policy, games, self._seed)

    def _frozen(self) -> "Isolated":
        return Isolated(self.policy.frozen(), Way(self.way.thorough)).copy()


def clone(policy: Value) -> Value:
    """Copy a controller, or a function together with the variables that it keeps its memory in."""
    if not (is_ours(cast(Any, policy)) or isinstance(policy, Isolated)):
        twin = Isolated(policy).copy()
        return cast(Value, twin if isinstance(policy, FunctionType | partial) else twin.policy)
    try:
        return copy.deepcopy(policy)
    except Exception as error:
        raise InputError(f"copy.deepcopy failed on this controller: {error}") from error


def _is_heavy(value: Any) -> bool:
    """Whether it is a network or a table, which a function seldom keeps its memory in."""
    if isinstance(value, np.ndarray):
        return value.nbytes > _LARGE
    kind = type(value.__self__ if hasattr(type(value), "__self__") else value)
    libraries = {package_of(base.__module__) for base in kind.__mro__}
    return bool(libraries & _NETWORK_LIBRARIES) and not hasattr(kind, "shape")


def _special_copies(found: Reach, is_learner: bool) -> dict[int, Any]:
    """Settle what `deepcopy` would get wrong, fail on, or waste time on."""
    memo = {id(value): value for value in (ABSENT, *found.closed)}
    torch = sys.modules.get("torch")
    for key, value in found.special.items():
        if issubclass(kind := type(value), np.memmap):
            memo[key] = value
        elif torch and issubclass(kind, torch.nn.Parameter):
            if not is_learner and not torch.nn.parameter.is_lazy(value) and value.nbytes > _LARGE:
                memo[key] = value
        elif torch and issubclass(kind, torch.Tensor) and not value.is_leaf:
            memo[key] = value.detach().clone()
    return memo


def _copies(
    policy: Any, variables: list[Variable], found: Reach, memo: dict[int, Any]
) -> list[Any]:
    """Copy a policy and its variables. Meanwhile no wrapper forwards `__deepcopy__`."""
    values = [policy, *(variable.get() for variable in variables)]
    hooks = [Variable(kind, "__getattr__") for kind in found.classes if "__getattr__" in vars(kind)]
    usual = [hook.exchange(_without_special_names(hook.get())) for hook in hooks]
    try:
        for key, value in found.special.items():
            if type(value) is BuiltinMethodType and not isinstance(
                value.__self__, ModuleType | None
            ):
                memo[key] = getattr(
                    _copy(value.__self__, memo), value.__name__, value
                )  # `past.append`
        return [_copy(value, memo) for value in values]
    finally:
        list(map(Variable.exchange, hooks, usual))


def _without_special_names(forward: Callable[[Any, str], Any]) -> Callable[[Any, str], Any]:
    return lambda self, name: (object.__getattribute__ if name[:2] == "__" else forward)(self, name)


def _copy(value: Any, memo: dict[int, Any]) -> Any:
    known = len(memo)
    try:
        return copy.deepcopy(value, memo)
    except Exception:
        for key in list(memo)[known:]:  # half-made
            del memo[key]
        return value
