"""A copy of a policy that shares no variable with any other: slower than `clone`, but thorough."""

import copy
import sys
from collections.abc import Callable, Sequence
from functools import partial
from types import BuiltinMethodType, ModuleType
from typing import Any

import numpy as np

from cps_agents.controller import act_of, is_batched, learns, reset_of
from cps_agents.copying.cloning import original_of
from cps_agents.copying.reachability import ABSENT, Reach, Variable, reach

_LARGE = 2**20
"""A network's parameter of more bytes is not copied, unless the policy learns."""
_DECLARED = ("access", "central", "plans", "training_steps")


class Isolated:
    """A deep copy of a policy, with values of its own for the variables that copies would share.

    Those are globals, attributes of classes, and the closures and defaults of functions. Its values
    are put in place for the length of each call. Make one with `isolate`.

    Attributes:
        policy: The copy.
        one_game_a_call: Keeps `act_batch` from being shown several games at once.
    """

    def __init__(
        self, policy: Any, variables: Sequence[Variable], values: list[Any], one_game_a_call: bool
    ) -> None:
        self.policy, self._variables, self._values = policy, variables, values
        self.one_game_a_call = one_game_a_call
        only_batches = hasattr(policy, "act_batch") and not hasattr(policy, "act")
        acting = ("act_batch", "initial_memory") if is_batched(policy) or only_batches else ()
        methods = {n: getattr(policy, n) for n in ("observe", *acting) if hasattr(policy, n)}
        if hasattr(policy, "reset"):
            methods["reset"] = reset_of(policy)
        if not acting:
            methods["act"] = act_of(policy)
        # The evaluator goes by which of these exist.
        vars(self).update({name: partial(self._call, method) for name, method in methods.items()})
        vars(self).update({n: getattr(policy, n) for n in _DECLARED if hasattr(policy, n)})
        if hasattr(policy, "frozen"):
            self.frozen = self._frozen

    def reach(self) -> Reach:
        """Give what the policy reaches when it is called."""
        found: Reach = self._call(reach, self.policy)
        return found

    def _call(self, method: Callable[..., Any], *arguments: Any) -> Any:
        outside = list(map(Variable.exchange, self._variables, self._values))
        try:
            return method(*arguments)
        finally:
            self._values = list(map(Variable.exchange, self._variables, outside))

    def _frozen(self) -> "Isolated":
        frozen: Isolated = self._call(lambda: isolate(self.policy.frozen(), self.one_game_a_call))
        return frozen

    def __deepcopy__(self, _memo: dict[int, Any]) -> "Isolated":
        return isolate(self, self.one_game_a_call)


def isolate(policy: Any, one_game_a_call: bool = False) -> Isolated:
    """Copy a policy as it is now, with all that it reaches. What cannot be copied stays shared."""
    if isinstance(policy, Isolated):
        again: Isolated = policy._call(isolate, policy.policy, one_game_a_call)
        return again
    found = reach(policy := original_of(policy))
    memo = _special_copies(found, learns(policy))
    values = [_copy(variable.get(), memo) for variable in found.variables]
    return Isolated(_copy(policy, memo), found.variables, values, one_game_a_call)


def _special_copies(found: Reach, is_learner: bool) -> dict[int, Any]:
    """Settle what `deepcopy` would get wrong, fail on, or waste time on."""
    memo = {id(value): value for value in (ABSENT, *found.closed)}
    torch = sys.modules.get("torch")
    for key, value in found.objects.items():
        if isinstance(value, np.memmap):
            memo[key] = value
        elif torch and isinstance(value, torch.nn.Parameter):
            if not is_learner and not torch.nn.parameter.is_lazy(value) and value.nbytes > _LARGE:
                memo[key] = value
        elif torch and isinstance(value, torch.Tensor) and not value.is_leaf:
            memo[key] = value.detach().clone()
    for key, value in found.objects.items():
        if type(value) is BuiltinMethodType and not isinstance(value.__self__, ModuleType | None):
            memo[key] = getattr(_copy(value.__self__, memo), value.__name__, value)  # `past.append`
    return memo


def _copy(value: Any, memo: dict[int, Any]) -> Any:
    known = len(memo)
    try:
        return copy.deepcopy(value, memo)
    except Exception:
        for key in list(memo)[known:]:  # half-made
            del memo[key]
        return value
