"""Repeating what the transforms of a TorchRL environment do to observations and actions."""

import copy
import sys
from collections.abc import Iterator, Sequence
from typing import Any, Self

from cps_env.errors import InputError


class Transforms:
    """Those transforms of `env` that lie between the game and a policy that reads `in_keys`.

    Running statistics are frozen as they are now. Recurrent memory is left to the policy.

    Attributes:
        chain: The transforms, in the order in which an observation passes them.
        out_keys: What they write.
    """

    def __init__(self, env: Any, in_keys: Sequence[Any]) -> None:
        self.chain: list[Any] = []
        self._last: Any = None
        needed = {*in_keys}
        for transform in _outermost_first(env):
            if _matters(transform, needed):
                needed |= {*(transform.in_keys or ())}
                self.chain.insert(0, getattr(transform, "frozen_copy", transform.clone)())
        self.out_keys = [key for transform in self.chain for key in transform.out_keys or ()]

    def begun(self) -> Self:
        """Give a copy for a batch of episodes that begin."""
        torch, twin = sys.modules["torch"], copy.copy(self)
        twin.chain = [transform.clone() for transform in self.chain]
        for transform in twin.chain:
            if isinstance(transform, sys.modules["torchrl.envs"].CatFrames):
                transform.reset_key = "_reset"
                for name, _ in list(transform.named_buffers()):  # sized for the games of training
                    setattr(transform, name, torch.nn.parameter.UninitializedBuffer())
        return twin

    def observed(self, data: Any) -> Any:
        """Give what the policy is shown in the next step."""
        for transform in self.chain:
            try:
                if self._last is None:
                    data = transform._reset(data.empty(), data)
                else:
                    data = transform._step(self._last, data)
            except Exception as error:
                raise InputError(
                    f"The environment's {type(transform).__name__} cannot be repeated outside it "
                    f"({error}). Put what it does into the policy."
                ) from error
        self._last = data
        return data

    def acted(self, data: Any) -> Any:
        """Give the actions as they reach the game."""
        for transform in reversed(self.chain):
            data = transform.inv(data)
        return data


def _outermost_first(part: Any) -> Iterator[Any]:
    envs = sys.modules["torchrl.envs"]
    if isinstance(part, envs.TransformedEnv):
        yield from _outermost_first(part.transform)
        yield from _outermost_first(part.base_env)
    elif isinstance(part, envs.Compose):
        for transform in reversed(part.transforms):
            yield from _outermost_first(transform)
    elif isinstance(part, envs.Transform):
        yield part


def _matters(transform: Any, needed: set[Any]) -> bool:
    envs = sys.modules["torchrl.envs"]
    if isinstance(transform, envs.InitTracker | envs.TensorDictPrimer):
        return False
    if isinstance(transform, envs.StepCounter):  # it declares no keys
        return transform.step_count_key in needed
    writes = {*(transform.out_keys or ())}
    may_do_anything = not writes and not type(transform).__module__.startswith(
        ("torchrl", "benchmarl")
    )
    return bool(writes & needed or transform.in_keys_inv or may_do_anything)
