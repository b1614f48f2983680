"""A torch module as a controller. Torch is imported only once one is given."""

import copy
import itertools
import os
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from cps_agents.batched import as_batch, by_agent
from cps_agents.controller import Access, Actions, Briefing, NotApplicableError, Seen
from cps_agents.hosting.caveats import Caveat
from cps_agents.hosting.copying.instances import copy_of
from cps_agents.hosting.copying.streams import borrowed_globals
from cps_agents.learned.loading import refuse_pickle
from cps_agents.learned.torchrl_transforms import Transforms
from cps_env.engine.discrete_actions import Levels, read_levels
from cps_env.engine.spaces import from_normalized
from cps_env.engine.views import agency_view, planner_view
from cps_env.errors import InputError
from cps_env.names import N_AGENCIES, Array, Floats, Observations, agent_names
from cps_env.tasks import Task
from cps_env.tasks.observation import observation_size

_View = Callable[[Observations], Observations]
_NOT_GIVEN: Any = object()
_SHAPE_ERRORS = RuntimeError, ValueError, IndexError, AssertionError, TypeError, AttributeError
_TRIAL_GAMES = 2


def _with_agencies(seen: Observations) -> Observations:
    return agency_view(seen).reshape(*seen.shape[:2], -1)


def _rows(seen: Observations) -> Observations:
    return seen.reshape(-1, seen.shape[-1])


def _all_agents(seen: Observations) -> Observations:
    return planner_view(seen, seen[0].size)


def _all_communities(seen: Observations) -> Observations:
    return planner_view(seen, seen[0].size // N_AGENCIES)


_PLANNER_VIEWS: tuple[_View, ...] = _all_communities, _all_agents
_VIEWS: tuple[_View, ...] = np.asarray, _with_agencies, _rows, agency_view, *_PLANNER_VIEWS
"""What the adapters show a network, in the order in which they are tried."""


class _Fit(NamedTuple):
    """How a module is called and read.

    Attributes:
        view: What it is shown.
        first_memory: From its first inputs to its first memory.
        levels: Its discrete actions, if it gives those.
    """

    view: _View
    first_memory: Callable[[Any], Any]
    levels: Levels | None


class _Fits(dict[tuple[int, ...], _Fit]):
    """The fit for each layout of a task. Copies share it, since finding one takes many trials."""

    def __deepcopy__(self, _memo: dict[int, Any]) -> "_Fits":
        return self


class _Wrapped:
    """What both kinds of module share: they run without gradients, in evaluation mode."""

    access: Access = "model-free"
    runs_users_code = True

    def __init__(self, module: Any, recurrent: bool, central: bool) -> None:
        self._module, self.central, self._memory = module, central, None
        if recurrent:
            self.initial_memory = _no_memory_yet  # the evaluator goes by whether this exists

    def reset(self, briefing: Briefing) -> None:
        """Forget the last episode."""
        self._memory = None

    def act(self, observations: Seen) -> Actions:
        """Give an action to each agent in `observations`; those not there are seen as zeros."""
        actions, self._memory = self.act_batch(as_batch(observations), self._memory)
        return by_agent(actions, observations)

    def act_batch(self, observations: Observations, memory: Any = _NOT_GIVEN) -> Any:
        """Give (actions, memory) or, to a caller who passes no memory, the actions alone."""
        if memory is _NOT_GIVEN and hasattr(self, "initial_memory"):
            raise InputError("This module has memory: call act_batch(observations, memory).")
        with _evaluating(self._module):
            actions, later = self._decide(observations, None if memory is _NOT_GIVEN else memory)
        actions = actions[..., 0] if actions.shape[-1] == 1 else actions
        return actions if memory is _NOT_GIVEN else (actions, later)

    def caveats(self, task: Task) -> list[Caveat]:
        """Say so if the mode that the module was left in changes what it does."""
        seen = _trial_observations(len(task.agents), observation_size(task))
        as_left, evaluating = copy_of(self), copy_of(self)
        with suppress(Exception), borrowed_globals(0):  # what fails here also fails when it plays
            for twin in (as_left, evaluating):
                twin.reset(Briefing.for_task(task))
            with _evaluating(evaluating._module), borrowed_globals(0):
                expected = evaluating._decide(seen, None)[0]
            with sys.modules["torch"].no_grad(), borrowed_globals(0):
                if not np.allclose(as_left._decide(seen, None)[0], expected, atol=1e-5):
                    return [Caveat.TRAINING_MODE]
        return []

    def _decide(self, observations: Observations, memory: Any) -> tuple[Floats, Any]:
        raise NotImplementedError


class TorchPolicy(_Wrapped):
    """Plays a module that maps a tensor to a tensor. Make one with `from_torch`."""

    def __init__(
        self,
        module: Any,
        recurrent: bool,
        central: bool,
        normalized: bool,
        counts: tuple[int | None, int | None],
    ) -> None:
        super().__init__(module, recurrent, central)
        self._recurrent, self._normalized, self._counts = recurrent, normalized, counts
        self._max_effort, self._width = 1.0, 0
        self._shown: int | None = None  # how many agents' observations it gets
        self._may_give_efforts = False
        self._fits = _Fits()

    def expecting(self, levels: Levels | None, normalized: bool) -> "TorchPolicy":
        """Take the evaluator's keywords, unless `from_torch` was given some of its own."""
        if self._normalized or self._counts != (None, None):
            return self
        twin = copy.copy(self)
        twin._normalized, twin._may_give_efforts, twin._fits = normalized, True, _Fits()
        if levels is not None:
            twin._counts = levels.efforts, levels.messages if levels.messages > 1 else None
        return twin

    def reset(self, briefing: Briefing) -> None:
        """Learn the bounds of an action, and forget the last episode."""
        super().reset(briefing)
        self._max_effort, self._width = briefing.max_effort, briefing.message_width
        self._shown = len(briefing.agents)

    def _decide(self, observations: Observations, memory: Any) -> tuple[Floats, Any]:
        games, agents, features = observations.shape
        if (layout := (agents, features, self._width)) not in self._fits:
            self._fits[layout] = self._find_fit(agents, features)
        view, first_memory, levels = self._fits[layout]
        if view in _PLANNER_VIEWS and (self._shown or agents) < agents:
            raise InputError(
                "This module is a planner, and on this task each agent decides alone. To pool "
                "their observations, write from_torch(module, central=True)."
            )
        outputs, memory = self._run(self._module, view(observations), memory, first_memory)
        return self._actions(outputs, view, games, agents, levels), memory

    def _run(
        self, module: Any, inputs: Observations, memory: Any, first_memory: Callable[[Any], Any]
    ) -> tuple[Array, Any]:
        import torch

        like = next((p for p in module.parameters() if p.is_floating_point()), torch.zeros(()))
        tensor = torch.tensor(inputs, dtype=like.dtype, device=like.device)
        memory = first_memory(tensor) if memory is None else memory
        outputs = module(tensor, memory) if self._recurrent else (module(tensor), None)
        if not (isinstance(outputs, tuple) and len(outputs) == 2):
            raise InputError("With recurrent=True, the module must return (actions, memory).")
        if not isinstance(outputs[0], torch.Tensor):
            raise InputError(
                f"The module must give a tensor of actions, not a {type(outputs[0]).__name__}. "
                "Wrap it in a module that returns only those or, if it maps (inputs, memory) to "
                "(actions, memory), give recurrent=True."
            )
        return outputs[0].cpu().double().numpy(), outputs[1]

    def _actions(
        self, outputs: Array, view: _View, games: int, agents: int, levels: Levels | None
    ) -> Floats:
        names, is_planner = agent_names(agents // N_AGENCIES), view in _PLANNER_VIEWS
        if not np.isfinite(outputs).all() and (levels is None or np.isnan(outputs).any()):
            raise InputError("The module gave a value that is not finite.")
        if levels is not None and is_planner and outputs.shape == (games, levels.efforts**agents):
            return levels.read_planner(names, games, outputs.argmax(axis=1))
        sizes = (1, levels.count) if levels else (1,) if is_planner else (1, 1 + self._width)
        if len(outputs) not in (games, games * agents) or outputs.size not in [
            games * agents * size for size in sizes
        ]:
            raise NotApplicableError(f"its output has the shape {outputs.shape}")
        actions = outputs.reshape(games, agents, -1)
        if levels is not None:
            numbers = actions if actions.shape[-1] == 1 else actions.argmax(axis=-1)
            return levels.read_batch(names, games, numbers)
        return from_normalized(actions, self._max_effort) if self._normalized else actions

    def _find_fit(self, agents: int, features: int) -> _Fit:
        """Try each way on a copy, since the module may keep something of what it is shown."""
        trial, causes = _trial_observations(agents, features), dict[tuple[int, ...], str]()
        for first_memory, view in itertools.product(self._first_memories(), _VIEWS):
            if first_memory is _no_memory_yet:  # with zeros, the memory is all that it keeps
                module = copy_of(self._module)
            try:
                outputs, memory = self._run(module, view(trial), None, first_memory)
                levels = self._levels(outputs.reshape(len(trial), -1), agents)
                self._actions(np.zeros_like(outputs), view, len(trial), agents, levels)
            except _SHAPE_ERRORS as error:
                if type(error) is InputError:
                    raise
                causes.setdefault(view(trial).shape, str(error).partition("\n")[0])
            else:
                zeros = first_memory(sys.modules["torch"].tensor(view(trial)))
                if zeros is None or _shapes(zeros) == _shapes(memory):
                    return _Fit(view, first_memory, levels)
        tried = "".join(f"\n  given {shape}: {cause}" for shape, cause in causes.items())
        raise NotApplicableError(
            f"This module does not give an action to each of {agents} agents who observe "
            f"{features} features. If it gives the values of discrete actions, pass from_torch "
            f"`action_levels`. In a trial with {len(trial)} games:{tried}"
        )

    def _first_memories(self) -> Iterator[Callable[[Any], Any]]:
        """Give None and then, for a module that cannot take it, zeros of each likely shape."""
        yield _no_memory_yet
        if self._recurrent:
            sizes = sorted({size for p in self._module.parameters() for size in p.shape})
            stacks = {
                (part.num_layers,) for part in self._module.modules() if hasattr(part, "num_layers")
            }
            for layers, count, size in itertools.product([(), *stacks], (1, 2), sizes):
                yield partial(_zeros, layers, False, count, size)
                yield partial(_zeros, layers, True, count, size)

    def _levels(self, outputs: Array, agents: int) -> Levels | None:
        """A module that was given no levels of its own may give efforts, which are then rounded."""
        levels = read_levels(self._max_effort, self._width, *self._counts)
        if levels is None or not self._may_give_efforts:
            return levels
        as_efforts = {agents, agents * (1 + self._width)} - {agents * levels.count}
        gives_efforts = outputs.shape[1] in as_efforts and (outputs != outputs.round()).any()
        return None if gives_efforts else levels


class TorchRlPolicy(_Wrapped):
    """Plays the deterministic actions of a TensorDictModule. Make one with `from_torch`."""

    def __init__(self, module: Any, env: Any, central: bool) -> None:
        self._layout = env.layout
        self._transforms = Transforms(env, module.in_keys)
        shown = *self._layout.observation_keys, *self._transforms.out_keys
        others = [key for key in module.in_keys if key not in shown]
        blank = env.fake_tensordict().exclude("next", "state", *self._layout.info_keys)
        if missing := [key for key in others if key not in blank.keys(True)]:
            raise InputError(
                f"This policy reads {missing[0]!r}, which no agent observes. If it is recurrent, "
                "`env` must have its transforms: InitTracker, and the primer of its memory."
            )
        self._blank, self._carried = blank[0].select(*others).zero_(), others
        super().__init__(module, bool(others or self._transforms.chain), central)

    def reset(self, briefing: Briefing) -> None:
        """Refuse observations that mean something other than they did in training."""
        super().reset(briefing)
        if briefing.features != self._layout.features:
            raise NotApplicableError("This policy was trained on other observations.")

    def _decide(self, observations: Observations, memory: Any) -> tuple[Floats, Any]:
        from torchrl.envs.utils import ExplorationType, set_exploration_type

        games, agents = observations.shape[:2]
        if agents != len(self._layout.agents):
            raise NotApplicableError(
                f"This policy plays {len(self._layout.agents)} agents, not {agents}."
            )
        carried, transforms = memory or (self._blank.expand(games), self._transforms.begun())
        data = carried.clone()
        if "is_init" in self._carried:
            data["is_init"].fill_(memory is None)
        for group, seen in self._layout.observations(observations).items():
            if group not in data.keys():  # noqa: SIM118 (a TensorDict iterates over its batch)
                data[group] = data.empty().unsqueeze(1).expand(seen.shape[:2]).clone()
            data[group, "observation"] = seen
        device = next((p.device for p in self._module.parameters()), "cpu")
        with set_exploration_type(ExplorationType.DETERMINISTIC):
            data = self._module(transforms.observed(data).to(device))
        later = data.select(*self._carried)
        if "next" in data.keys():  # noqa: SIM118
            later.update(data["next"].select(*self._carried, strict=False))
        return self._layout.actions(transforms.acted(data)), (later, transforms)


def from_torch(
    module: Any,
    env: Any = None,
    *,
    normalize_actions: bool = False,
    action_levels: int | None = None,
    message_levels: int | None = None,
    recurrent: bool = False,
    central: bool = False,
) -> TorchPolicy | TorchRlPolicy:
    """Make a controller of a torch module, or of a TorchRL policy and its environment.

    A module is shown the first of these that it can take: (games, agents, features); the same with
    the agency, one-hot, after each agent's features; either with games and agents in one axis; the
    planner's observation (games, size). It gives each agent's effort, followed by any message.

    Args:
        module: A torch.nn.Module. It runs without gradients and in evaluation mode.
        env: For a TensorDictModule, the `torchrl_env` that it was trained on. That says what its
            keys and actions mean, and its transforms what it is shown and what memory it has.
        normalize_actions: The outputs are in [-1, 1], as on the Gymnasium adapters.
        action_levels, message_levels: The outputs are discrete actions, or a value for each of
            them, of which the highest is taken.
        recurrent: Call `actions, memory = module(inputs, memory)`, at first with None or, if
            it cannot take that, with zeros.
        central: Where each agent decides alone, pool their observations.

    Examples:
        >>> import torch
        >>> module = torch.nn.Sequential(torch.nn.Linear(15, 1), torch.nn.Sigmoid())
        >>> cps_bench.evaluate(cps_agents.from_torch(module), "harvey").score < 1
        True
    """
    if isinstance(module, str | os.PathLike):
        refuse_pickle(module)
    torch, tensordict = sys.modules.get("torch"), sys.modules.get("tensordict.nn")
    if not (torch and isinstance(module, torch.nn.Module)):
        raise InputError(f"from_torch takes a torch.nn.Module, not {module!r:.80}.")
    counts = action_levels, message_levels
    if not (tensordict and isinstance(module, tensordict.TensorDictModuleBase)):
        if env is not None:
            raise InputError("`env` is for a TensorDictModule. Describe this one by the keywords.")
        read_levels(1.0, 1, *counts, normalize_actions)
        return TorchPolicy(module, recurrent, central, normalize_actions, counts)
    if not hasattr(env, "layout") or normalize_actions or recurrent or counts != (None, None):
        raise InputError(
            "For a TensorDictModule write from_torch(policy, env), with the cps_env.torchrl_env "
            "that it was trained on or one with the same groups and actions. That says the rest."
        )
    return TorchRlPolicy(module, env, central)


def _trial_observations(agents: int, features: int) -> Observations:
    return np.random.default_rng(0).random((_TRIAL_GAMES, agents, features), np.float32)


def _zeros(layers: tuple[int, ...], flat: bool, count: int, size: int, inputs: Any) -> Any:
    """Give a memory for each row of `inputs`: one tensor, or a pair as an LSTM has."""
    rows = inputs.shape[:-1]
    parts = [
        inputs.new_zeros(*layers, *([rows.numel()] if flat else rows), size) for _ in range(count)
    ]
    return parts[0] if count == 1 else tuple(parts)


def _shapes(memory: Any) -> Any:
    return (
        [*map(_shapes, memory)]
        if isinstance(memory, tuple | list)
        else getattr(memory, "shape", None)
    )


def _no_memory_yet(_games: Any) -> None:
    """The module makes its own in the first step."""


@contextmanager
def _evaluating(module: Any) -> Iterator[None]:
    import torch

    training = [part for part in module.modules() if part.training]
    module.eval()
    try:
        with torch.no_grad():
            yield
    finally:
        for part in training:
            part.training = True
