"""What a policy offers. This is the one place that looks at its class and its methods."""

import inspect
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any, get_args

from cps_agents.controller import Access, Actions, Briefing, Policy, Seen
from cps_agents.hosting.caveats import Caveat
from cps_env.errors import InputError, unknown
from cps_env.tasks import Task

_OUR_PACKAGES = "cps_agents.", "cps_bench."
_WAYS_TO_ACT = "act", "act_batch"


@dataclass(frozen=True)
class Description:
    """What a policy offers and declares on one task.

    Attributes:
        is_ours: Its class is one of ours, so it gives efforts, whatever the keywords of an adapter.
        is_trusted: It also runs no code of the user's. So it keeps its memory on `self`, draws only
            from its briefing's seed, and needs no check.
        is_alone: Each of its agents must decide on that agent's own observation.
        is_rowwise: It is trusted to do so even when it sees them all.
        acts: It has an `act`, or is a function.
        batches: One call of its `act_batch` may serve all games.
        freezes: It has a `frozen()`.
        may_freeze_another: That is older than its `act`, and may know nothing of it.
        plans: Each decision is expensive.
        caveats: What a wrapper of ours has to say about the model in it.
    """

    access: Access
    is_ours: bool
    is_trusted: bool
    is_central: bool
    is_alone: bool
    is_rowwise: bool
    acts: bool
    batches: bool
    freezes: bool
    may_freeze_another: bool
    plans: bool
    caveats: tuple[Caveat, ...]


def describe(policy: Any, task: Task) -> Description:
    """Read what a policy offers, or say why it is no policy."""
    access: Access = getattr(policy, "access", "model-free")
    if access not in get_args(Access):
        raise unknown("access level", access, get_args(Access))
    is_ours, is_central = _is_ours(type(policy)), bool(getattr(policy, "central", False))
    is_trusted = is_ours and not runs_users_code(policy)
    if is_trusted and hasattr(policy, "is_central"):  # it cannot tell without the task
        is_central = policy.is_central(task)
    has_batch, is_function = hasattr(policy, "act_batch"), _is_function(policy)
    if acts := hasattr(policy, "act") or is_function or not has_batch:
        act_of(policy)
    # A method that it inherits or forwards knows nothing of a newer `act`.
    is_batch_older = is_function or _overrides(policy, "act", "act_batch")
    is_frozen_ours = _is_ours(getattr(policy, "frozen", None))  # which keeps a subclass's `act`
    return Description(
        access=access,
        is_ours=is_ours,
        is_trusted=is_trusted,
        is_central=is_central,
        is_alone=task.decentralised and not is_central,
        is_rowwise=is_trusted and getattr(policy, "rowwise", False),
        acts=acts,
        # A clairvoyant is told the future of one episode only.
        batches=has_batch and not is_batch_older and access != "clairvoyant",
        freezes=hasattr(policy, "frozen"),
        may_freeze_another=_overrides(policy, "act", "frozen") and not is_frozen_ours,
        plans=bool(getattr(policy, "plans", False)),
        caveats=tuple(policy.caveats(task)) if is_ours and hasattr(policy, "caveats") else (),
    )


def runs_users_code(ours: Any) -> bool:
    """Whether an object of ours says that it does, or has been given another way to act."""
    own = getattr(ours, "__dict__", {})
    given = [own[name] for name in _WAYS_TO_ACT if name in own]
    is_patched = any(getattr(method, "__self__", None) is not ours for method in given)
    return is_patched or getattr(ours, "runs_users_code", False) is True


def act_of(policy: Policy) -> Callable[[Seen], Actions]:
    """Give the function that chooses a policy's actions."""
    act: Any = policy if _is_function(policy) else getattr(policy, "act", policy)
    has_act = hasattr(policy, "act")
    if hasattr(policy, "predict") and not has_act and _is_from(policy, "stable_baselines3"):
        raise InputError(
            f"This {type(policy).__name__} of Stable-Baselines3 is not yet a controller. "
            "Write cps_agents.from_sb3(model)."
        )
    if not callable(act):
        raise InputError(
            f"A controller is a function or has an `act` method; {policy!r:.80} is neither."
        )
    is_bare_module = not has_act and _is_from(policy, "torch")
    return partial(_call_module, act) if is_bare_module else act


def reset_of(policy: Any) -> Callable[[Briefing], object]:
    """Give a policy's `reset` as one that takes a briefing, whether or not it wants one."""
    reset: Callable[..., object] = policy.reset
    try:
        inspect.signature(reset).bind(None)
    except TypeError:
        return lambda _briefing: reset()
    except ValueError:  # compiled code may have no signature
        pass
    return reset


def initial_memory_of(policy: Any, games: int, seed: int) -> Any:
    """Ask a policy for its first memory, with the seed if it has a place for one."""
    parameters = inspect.signature(policy.initial_memory).parameters
    if "seed" in parameters:
        return policy.initial_memory(games, seed=seed)
    needed = sum(p.default is p.empty and p.kind < p.VAR_POSITIONAL for p in parameters.values())
    return policy.initial_memory(games, seed) if needed == 2 else policy.initial_memory(games)


def _is_ours(code: Any) -> bool:
    return str(getattr(code, "__module__", "")).startswith(_OUR_PACKAGES)


def _is_function(policy: Policy) -> bool:
    """Whether it is a callable with no way of acting but that, or those of what it wraps."""
    own = getattr(policy, "__dict__", {})
    has_method = any(hasattr(type(policy), name) or name in own for name in _WAYS_TO_ACT)
    # Every torch module can be called, and a compiled one forwards its `act`.
    return callable(policy) and not (has_method or _is_from(policy, "torch"))


def _overrides(policy: Policy, name: str, other: str) -> bool:
    """Whether `name` is defined in a subclass of the class that defines `other`."""
    for scope in (getattr(policy, "__dict__", {}), *map(vars, type(policy).__mro__)):
        if name in scope or other in scope:
            return other not in scope
    return False


def _is_from(policy: Policy, library: str) -> bool:
    return any(kind.__module__.partition(".")[0] == library for kind in type(policy).__mro__)


def _call_module(module: Callable[[Seen], Actions], observations: Seen) -> Actions:
    """A torch module may be a policy as it is, if its `forward` takes the dict."""
    try:
        return module(observations)
    except Exception as error:
        raise InputError(
            f"This {type(module).__name__} failed on a dict of observations by agent ({error}). "
            "For a module that takes a tensor or a TensorDict, write cps_agents.from_torch(module)."
        ) from error
