"""A Stable-Baselines3 model as a controller. Nothing here imports torch."""

import copy
import math
import re
from collections.abc import Iterator
from typing import Any, NamedTuple, Self

import numpy as np
from gymnasium.spaces import Box

from cps_agents.controller import Access, Actions, Briefing, NotApplicableError, Seen
from cps_agents.memoryless import as_batch, by_agent, by_community
from cps_env.envs.gym import GymGame
from cps_env.envs.spaces import from_normalized
from cps_env.envs.views import agency_view, planner_size, planner_view
from cps_env.errors import InputError
from cps_env.names import N_AGENCIES, N_INDICATORS, Array, Observations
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


class _Memory(NamedTuple):
    view: _View
    frames: Array
    hidden: Any


class Sb3Policy:
    """Plays a model's deterministic actions. Make one with `from_sb3`."""

    access: Access = "model-free"
    rowwise = True  # which counts only where it is not the planner

    def __init__(self, model: Any, scaling: Any, frames: int | None) -> None:
        self._model, self._scaling, self._frames = model, scaling, frames
        self._normalized = bool((model.action_space.low < 0).all())
        self._inputs, self._outputs = model.observation_space.shape[0], model.action_space.shape[0]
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
        actions = np.asarray(outputs, float).reshape(*observations.shape[:2], -1)
        actions = from_normalized(actions, self.max_effort) if self._normalized else actions
        actions = actions[..., 0] if actions.shape[-1] == 1 else actions
        if memory is not _NOT_GIVEN:
            return actions, _Memory(view, frames, hidden)
        if hidden is not None or view.size < self._inputs:
            raise InputError("This model has memory: call act_batch(observations, memory).")
        return actions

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
        if self._outputs in (1, 1 + width):
            views += [_View(False, features), _View(False, features + N_AGENCIES)]
        if self._outputs == agents:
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
                f"This network maps {self._inputs} inputs to {self._outputs} outputs, which does "
                f"not fit {agents} agents who observe {features} features each."
            )
        if len({view.size for view in fitting}) > 1:
            counts = " or ".join(str(self._inputs // view.size) for view in fitting)
            raise InputError(f"This model may stack {counts} frames: give from_sb3 `frames`.")
        return fitting[0]

    def __deepcopy__(self, _memo: dict[int, Any]) -> Self:
        return copy.copy(self)  # the model is only read, and may hold what cannot be copied


def from_sb3(model: Any, vec_normalize: Any = None, *, frames: int | None = None) -> Sb3Policy:
    """Make a controller of a model trained on any of our adapters; its spaces say which.

    Args:
        model: A Stable-Baselines3 model, which may be recurrent.
        vec_normalize: The VecNormalize that it was trained under, if the model no longer has it.
        frames: The `n_stack` of its VecFrameStack, or 1. By default it is read from the model's
            environment or, if it has none, worked out from its number of inputs.
    """
    spaces = getattr(model, "observation_space", None), getattr(model, "action_space", None)
    flat = all(isinstance(space, Box) and len(space.shape) == 1 for space in spaces)
    if not (flat and hasattr(model, "get_vec_normalize_env")):
        raise InputError(
            f"from_sb3 takes a Stable-Baselines3 model with flat Box spaces, not {model!r:.80}."
        )
    frames = _stacked_frames(model) if frames is None else whole_number("frames", frames, 1)
    return Sb3Policy(model, vec_normalize or model.get_vec_normalize_env(), frames)


def _no_memory_yet(games: int) -> None:
    """The first observations show how large the memory must be."""


def _stacked_frames(model: Any) -> int | None:
    """Count the frames that the model's environment stacks, if it still has one."""
    if not (layers := list(_layers(model.get_env()))):
        return None
    frames = math.prod(vars(env)["stacked_obs"].n_stack for env in layers if _stacks(env))
    game = getattr(layers[-1], "envs", [None])[0]
    if isinstance(game := getattr(game, "unwrapped", None), GymGame):
        shown: Any = game.observation_space.shape
        if model.observation_space.shape[0] >= 2 * frames * shown[0]:
            raise InputError(
                "A wrapper other than VecFrameStack enlarges this model's observations, and "
                "from_sb3 cannot repeat it. Write a controller that does, and calls model.predict."
            )
    return frames


def _stacks(env: Any) -> bool:
    return "stacked_obs" in vars(env)  # getattr would find that of a wrapper further in


def _layers(env: Any) -> Iterator[Any]:
    while env is not None:
        yield env
        env = vars(env).get("venv")
