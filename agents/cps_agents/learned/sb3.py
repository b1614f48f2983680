"""A Stable-Baselines3 model as a controller. Nothing here imports torch."""

import copy
import math
import os
import re
from typing import Any, NamedTuple, Self

import numpy as np
from gymnasium.spaces import Box, Discrete, MultiDiscrete

from cps_agents.batched import as_batch, by_agent, by_community
from cps_agents.controller import Access, Actions, Briefing, NotApplicableError, Seen
from cps_agents.hosting.caveats import Caveat
from cps_agents.learned import sb3_wrappers
from cps_agents.learned.loading import refuse_pickle
from cps_env.engine.discrete_actions import Levels, read_levels
from cps_env.engine.spaces import from_normalized
from cps_env.engine.views import agency_view, planner_size, planner_view
from cps_env.errors import InputError
from cps_env.names import N_AGENCIES, N_INDICATORS, Array, Floats, Observations, agent_names
from cps_env.tasks import Task
from cps_env.tasks.observation import observation_size
from cps_env.validation import whole_number

_PRIVATE_FEATURE = re.compile(r"^(pending_effort|message)_|_in_\d+$")
_NOT_GIVEN: Any = object()


class _View(NamedTuple):
    """What the model was shown in training: whose rows, and the size of one frame."""

    is_planner: bool
    size: int

    def of(self, observations: Observations) -> Observations:
        if self.is_planner:
            return planner_view(observations, self.size)
        if self.size == observations.shape[-1]:
            return observations.reshape(-1, self.size)
        return agency_view(observations)


class _Counts(NamedTuple):
    """The keywords that a model with discrete actions was trained under, as far as we know."""

    action_levels: int | None
    message_levels: int | None


class _Memory(NamedTuple):
    view: _View
    frames: Array
    hidden: Any


class Sb3Policy:
    """Plays a model's deterministic actions. Make one with `from_sb3`."""

    access: Access = "model-free"
    rowwise = True  # which counts only where it is not the planner

    def __init__(self, model: Any, scaling: Any, frames: int | None, counts: _Counts) -> None:
        self._model, self._scaling, self._frames, self._counts = model, scaling, frames, counts
        self._caveats = sb3_wrappers.caveats(model, scaling)
        self._space = space = model.action_space
        self._inputs, self._outputs = model.observation_space.shape[0], math.prod(space.shape)
        self.max_effort, self._message_width, self._has_private_features = 1.0, 0, False
        self._memory: _Memory | None = None
        may_stack = frames > 1 if frames else self._inputs >= 2 * N_INDICATORS
        if may_stack or hasattr(model.policy, "lstm_actor"):
            self.initial_memory = _no_memory_yet  # the evaluator goes by whether this exists
        self.central, self.training_steps = self._outputs > 1, model.num_timesteps

    def is_central(self, task: Task) -> bool:
        """Whether it is a planner here: several outputs may also be an effort and a message."""
        agents, features = len(task.agents), observation_size(task)
        rows_differ = planner_size(task) == agents * features
        return self._find_view(agents, features, task.message_width, rows_differ).is_planner

    def caveats(self, task: Task) -> list[Caveat]:
        """Say so if the model was trained on other observations than it is shown here."""
        return self._caveats

    def reset(self, briefing: Briefing) -> None:
        """Learn how actions and observations are laid out, and forget the last episode."""
        self.max_effort, self._memory = briefing.max_effort, None
        self._message_width = briefing.message_width
        self._has_private_features = any(map(_PRIVATE_FEATURE.search, briefing.features))

    def act(self, observations: Seen) -> Actions:
        """Give an action to each agent in `observations`; those not there are seen as zeros."""
        actions, self._memory = self.act_batch(as_batch(observations), self._memory)
        return by_agent(actions, observations)

    def act_batch(self, observations: Observations, memory: Any = _NOT_GIVEN) -> Any:
        """Give (actions, memory) or, to a caller who passes no memory, the actions alone."""
        view, frames, hidden = memory if isinstance(memory, _Memory) else self._begin(observations)
        scales_frames = self._scaling and self._scaling.observation_space.shape == (view.size,)
        newest = view.of(observations)
        newest = self._scaling.normalize_obs(newest) if scales_frames else newest
        inputs = frames = np.hstack([frames[:, view.size :], newest])
        if self._scaling and not scales_frames:
            inputs = self._scaling.normalize_obs(frames)
        outputs, hidden = self._model.predict(inputs, state=hidden, deterministic=True)
        actions = self._actions(np.asarray(outputs, float), view, *observations.shape[:2])
        actions = actions[..., 0] if actions.shape[-1] == 1 else actions
        if memory is not _NOT_GIVEN:
            return actions, _Memory(view, frames, hidden)
        if hidden is not None or view.size < self._inputs:
            raise InputError("This model has memory: call act_batch(observations, memory).")
        return actions

    def _actions(self, outputs: Floats, view: _View, games: int, agents: int) -> Floats:
        if isinstance(self._space, Box):
            actions = outputs.reshape(games, agents, -1)
            normalized = (self._space.low < 0).all()
            return from_normalized(actions, self.max_effort) if normalized else actions
        counts = self._counts_for(view.is_planner, agents, self._message_width)
        assert counts is not None  # or `_find_view` would not have chosen this view
        levels = read_levels(self.max_effort, self._message_width, *counts)
        assert levels is not None
        names = agent_names(agents // N_AGENCIES)
        if view.is_planner:
            return levels.read_planner(names, games, outputs)
        return levels.read_batch(names, games, outputs.reshape(games, agents))

    def _has_actions_of(self, planner: bool, agents: int, width: int) -> bool:
        if isinstance(self._space, Box):
            return self._outputs in ((agents,) if planner else (1, 1 + width))
        return self._counts_for(planner, agents, width) is not None

    def _counts_for(self, planner: bool, agents: int, width: int) -> _Counts | None:
        """Give the levels with which a planner, or an agent, has the model's action space."""
        space, (given, messages) = self._space, self._counts
        if isinstance(space, MultiDiscrete):
            efforts = given or int(space.nvec[0])
            fits = planner and space.nvec.tolist() == [efforts] * agents
        elif planner:
            efforts = given or round(math.cbrt(space.n))
            fits = agents == N_AGENCIES and space.n == efforts**N_AGENCIES and not messages
        else:
            efforts = given or int(space.n)
            fits = space.n == efforts * (messages or 1) ** width
        return _Counts(efforts, messages) if fits else None

    def _require_one_meaning(self, fitting: list[_View], width: int) -> None:
        """Refuse to guess what a discrete action stands for."""
        if not isinstance(self._space, Discrete) or self._counts.action_levels:
            return
        count, planner = int(self._space.n), [view.is_planner for view in fitting]
        codes = [m**width for m in range(2, count)] if width else []
        may_talk = any(count % code == 0 and count > code for code in codes)
        if not all(planner) and (any(planner) or may_talk):
            raise InputError(
                f"This model's {count} actions can be read in several ways: give from_sb3 the "
                "`action_levels`, and any `message_levels`, that it was trained with."
            )

    def _begin(self, observations: Observations) -> _Memory:
        _, agents, features = observations.shape
        rows = by_community(observations)
        rows_differ = self._has_private_features or bool((rows != rows[:, :, :1]).any())
        view = self._find_view(agents, features, self._message_width, rows_differ)
        frames = np.zeros((len(view.of(observations)), self._inputs), np.float32)
        return _Memory(view, frames, None)

    def _find_view(self, agents: int, features: int, width: int, rows_differ: bool) -> _View:
        """Find the one adapter, with or without stacked frames, that has the model's spaces."""
        views = []
        if self._has_actions_of(False, agents, width):
            views += [_View(False, features), _View(False, features + N_AGENCIES)]
        if self._has_actions_of(True, agents, width):
            sizes = [agents // N_AGENCIES * features, agents * features]
            # Of the planner's two views, the task's own comes first. The other serves a model that
            # was trained on another task, unless it could be a stack of the first.
            own, other = sizes[::-1] if rows_differ else sizes
            views.append(_View(True, own))
            if self._frames or (self._inputs == other and rows_differ):
                views.append(_View(True, other))
        if self._frames:
            fitting = [view for view in views if view.size * self._frames == self._inputs]
        else:
            unstacked = [view for view in views if view.size == self._inputs]
            fitting = unstacked or [view for view in views if self._inputs % view.size == 0]
        if not fitting:
            raise NotApplicableError(
                f"This network maps {self._inputs} inputs to actions in {self._space}, which does "
                f"not fit {agents} agents who observe {features} features each."
            )
        if len({view.size for view in fitting}) > 1:
            counts = " or ".join(str(self._inputs // view.size) for view in fitting)
            raise InputError(f"This model may stack {counts} frames: give from_sb3 `frames`.")
        self._require_one_meaning(fitting, width)
        return fitting[0]

    def __deepcopy__(self, _memo: dict[int, Any]) -> Self:
        return copy.copy(self)  # the model is only read, and may hold what cannot be copied


def from_sb3(
    model: Any,
    vec_normalize: Any = None,
    *,
    frames: int | None = None,
    action_levels: int | None = None,
    message_levels: int | None = None,
) -> Sb3Policy:
    """Make a controller of a model trained on any of our adapters; its spaces say which.

    VecNormalize and VecFrameStack are repeated. A model that was shown observations changed in
    any other way, or that has lost its VecNormalize in saving, is scored with a caveat.

    Args:
        model: A Stable-Baselines3 model, which may be recurrent.
        vec_normalize: The VecNormalize that it was trained under, if the model no longer has it.
        frames: The `n_stack` of its VecFrameStack, or 1. By default it is read from the model's
            environment or, if it has none, worked out from its number of inputs.
        action_levels, message_levels: Those that a model with discrete actions was trained with.
            They are found in the same way, and asked for if its spaces leave a doubt.

    Examples:
        >>> from stable_baselines3 import PPO
        >>> model = PPO("MlpPolicy", cps_env.sb3_env("harvey"), device="cpu")  # then model.learn
        >>> cps_bench.evaluate(cps_agents.from_sb3(model), "harvey").score < 1
        True
    """
    if isinstance(model, str | os.PathLike):
        refuse_pickle(model)
    seen, actions = getattr(model, "observation_space", None), getattr(model, "action_space", None)
    flat = _is_flat(seen, Box) and (
        _is_flat(actions, Box | MultiDiscrete) or isinstance(actions, Discrete)
    )
    if not (flat and hasattr(model, "get_vec_normalize_env")):
        raise InputError(
            f"from_sb3 takes a Stable-Baselines3 model with flat spaces, not {model!r:.80}."
        )
    if frames is None:
        frames = sb3_wrappers.stacked_frames(model)
    else:
        frames = whole_number("frames", frames, 1)
    counts = _Counts(action_levels, message_levels)
    if counts == (None, None):
        counts = _trained_counts(model)
    elif isinstance(actions, Box):
        raise InputError("This model's actions are continuous, so they have no levels.")
    else:
        read_levels(1.0, 1, *counts)
    return Sb3Policy(model, vec_normalize or model.get_vec_normalize_env(), frames, counts)


def _is_flat(space: Any, kind: Any) -> bool:
    return isinstance(space, kind) and len(space.shape) == 1


def _trained_counts(model: Any) -> _Counts:
    """Read the levels from the model's environment, if it still has one of ours."""
    env = [None, *sb3_wrappers.layers(model)][-1]
    levels = getattr(sb3_wrappers.game_in(env) or env, "levels", None)
    if not isinstance(levels, Levels):
        return _Counts(None, None)
    return _Counts(levels.efforts, levels.messages if levels.messages > 1 else None)


def _no_memory_yet(games: int) -> None:
    """The first observations show how large the memory must be."""
