"""What a controller is, and what it is told."""

from __future__ import annotations

import inspect
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any, Literal, Protocol, get_args

import numpy as np

from cps_env.envs.parallel import ParallelGame
from cps_env.errors import InputError, unknown
from cps_env.model.privileged import Model
from cps_env.names import Observations
from cps_env.tasks import Task
from cps_env.tasks.observation import feature_names

Access = Literal["model-free", "model-based", "clairvoyant"]
Seen = Mapping[str, Observations]
Actions = Mapping[str, Any]
_SB3 = "stable_baselines3"


class NotApplicableError(InputError):
    """A controller has no meaning on a task, or no trained policy for it."""

    shared_cause: str | None = None
    """The cause without the controller's name, where it holds for several."""


class CaveatWarning(UserWarning):
    """Something is doubtful about a figure. `Result.caveats` holds the same sentences."""


@dataclass(frozen=True)
class Briefing:
    """What a controller learns at the start of an episode.

    Attributes:
        agents: The agents that it plays.
        features: The names of the entries of an observation.
        max_effort: The bound ū.
        horizon: The length of the episode if the task shows a clock, else None.
        seed: For whatever the controller draws at random.
        model: The privileged interface, or None for a model-free controller.
        message_width: How many numbers may follow the effort in an action.
    """

    agents: tuple[str, ...]
    features: tuple[str, ...]
    max_effort: float
    horizon: int | None
    seed: int
    model: Model | None
    message_width: int = 0

    @classmethod
    def for_task(cls, task: Task, seed: int = 0, model: Model | None = None) -> Briefing:
        """Brief a controller that plays every agent of `task`."""
        horizon = task.horizon if task.clock else None
        return cls(
            task.agents,
            feature_names(task),
            task.max_effort,
            horizon,
            seed,
            model,
            task.message_width,
        )

    @classmethod
    def for_env(cls, env: ParallelGame, seed: int = 0) -> Briefing:
        """Brief a controller for a PettingZoo loop of your own, with `env.model`."""
        return cls.for_task(env.task, seed, env.model)

    def require_model(self) -> Model:
        """Give the model to a controller that cannot do without."""
        if self.model is None:
            raise InputError("This controller needs the model: declare access = 'model-based'.")
        return self.model


class Controller(Protocol):
    """Anything with `act`. Where it also has these, the evaluator uses them:

    - `access`: "model-free" (the default), "model-based" or "clairvoyant".
    - `reset(briefing)`: called before each episode. It may also take no argument.
    - `observe(rewards)`: called after each step, with the rewards by agent.
    - `frozen()`: gives the policy that it has learnt, with learning and exploration off.
    - `act_batch(observations)`: from (games, agents, features) to efforts (games, agents), or
      with messages (games, agents, 1 + width). It promises that the controller has no memory, and
      makes scoring much faster. With it, `act` may be left out.
    - `initial_memory(games, seed)`: the memory with which episodes begin; it may leave out the
      seed. The call is then `actions, memory = act_batch(observations, memory)`, and that is all
      the memory there is.
    - `central = True`: where each agent decides alone, pool their observations in one controller.
    - `training_steps`: the environment steps that it was trained on, for the leaderboard.
    """

    def act(self, observations: Seen) -> Actions:
        """Give one effort for each agent in `observations`, as a PettingZoo action dict."""


Policy = Controller | Callable[[Seen], Actions]
"""A controller, or a plain function that does what `act` does."""


def access_of(policy: Policy) -> Access:
    """Read what a controller declares that it sees."""
    access: Access = getattr(policy, "access", "model-free")
    if access not in get_args(Access):
        raise unknown("access level", access, get_args(Access))
    return access


def highest_access(levels: Iterable[Access]) -> Access:
    """Give the level that knows the most."""
    return max(levels, key=get_args(Access).index)


def is_central(policy: Policy, task: Task) -> bool:
    """Whether it pools the agents' observations. One that cannot tell without the task is asked."""
    ask = getattr(policy, "is_central", None) if is_ours(policy) else None
    return bool(getattr(policy, "central", False) if ask is None else ask(task))


def is_decentralised(policy: Policy, task: Task) -> bool:
    """Whether each agency gets a copy of its own, which sees that agency's observation alone."""
    return task.decentralised and not is_central(policy, task)


def is_batched(policy: Policy) -> bool:
    """Whether one call can serve all games. A clairvoyant is told one episode's future only."""
    # One that it inherits or forwards knows nothing of a newer `act`.
    inherited = _overrides(policy, "act", "act_batch") or _calls_itself(policy)
    apart = getattr(policy, "one_game_a_call", False) or access_of(policy) == "clairvoyant"
    return hasattr(policy, "act_batch") and not (inherited or apart)


def only_batches(policy: Policy) -> bool:
    """Whether it has `act_batch`, and no other way to act."""
    return hasattr(policy, "act_batch") and not (hasattr(policy, "act") or _calls_itself(policy))


def is_ours(policy: Policy) -> bool:
    """Whether its class is one of ours, which keep memory on `self` and draw nothing at random."""
    return is_defined_here(policy) and not (
        hasattr(policy, "one_game_a_call") or is_patched(policy)
    )


def is_patched(policy: Policy) -> bool:
    """Whether an object has been given a way to act that is not its own method."""
    given = (
        [vars(policy).get(name) for name in ("act", "act_batch")]
        if hasattr(policy, "__dict__")
        else []
    )
    return any(method and getattr(method, "__self__", None) is not policy for method in given)


def is_defined_here(policy: Policy) -> bool:
    """Whether its class is one of ours, though it may run a user's code."""
    return type(policy).__module__.startswith(("cps_agents.", "cps_bench."))


def learns(policy: Policy) -> bool:
    """Whether it is meant to be changed by playing."""
    return hasattr(policy, "observe") or hasattr(policy, "frozen")


def is_rowwise(policy: Policy) -> bool:
    """Whether each agent's action depends on that agent's row alone, so that none need be hidden.

    Our own controllers say so by `rowwise = True`. A user's subclass does not inherit the claim.
    """
    claimed = getattr(policy, "rowwise", False)
    return claimed and (is_ours(policy) or not _overrides(policy, "act_batch", "rowwise"))


def _calls_itself(policy: Policy) -> bool:
    """Whether it is a callable with no way of acting but that, or those of what it wraps."""
    has_method = any(
        hasattr(type(policy), n) or n in getattr(policy, "__dict__", {})
        for n in ("act", "act_batch")
    )
    # Every torch module can be called, and a compiled one forwards its `act`.
    return callable(policy) and not (has_method or _is_from(policy, "torch"))


def _overrides(policy: Policy, name: str, other: str) -> bool:
    """Whether `name` is defined in a subclass of the class that defines `other`."""
    for scope in (getattr(policy, "__dict__", {}), *map(vars, type(policy).__mro__)):
        if name in scope or other in scope:
            return other not in scope
    return False


def seed_from(*entropy: int) -> int:
    """Give a copy of a policy a seed of its own, from the numbers that tell it from the others."""
    return int(np.random.SeedSequence(entropy).generate_state(1)[0])


def act_of(policy: Policy) -> Callable[[Seen], Actions]:
    """Give the function that chooses a policy's actions."""
    act: Any = policy if _calls_itself(policy) else getattr(policy, "act", policy)
    if hasattr(policy, "predict") and not hasattr(policy, "act") and _is_from(policy, _SB3):
        raise InputError(
            f"This {type(policy).__name__} of Stable-Baselines3 is not yet a controller. "
            "Write cps_agents.from_sb3(model)."
        )
    if not callable(act):
        raise InputError(
            f"A controller is a function or has an `act` method; {policy!r:.80} is neither."
        )
    is_bare_module = not hasattr(policy, "act") and _is_from(policy, "torch")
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
