"""What agents see and do, and how their actions are checked."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from gymnasium.spaces import Box

from cps_env.errors import InputError, unknown
from cps_env.names import N_AGENCIES, N_INDICATORS, Floats
from cps_env.tasks import Task
from cps_env.tasks.observation import observation_size


def observation_space(task: Task) -> Box:
    """The space of one agent's observation; every entry is a fraction."""
    return Box(0.0, 1.0, (observation_size(task),), np.float32)


def state_space(task: Task) -> Box:
    """For each community its states, drivers and pending efforts; then the budget and the clock."""
    size = task.communities * (N_INDICATORS + N_AGENCIES * task.delay)
    return Box(0.0, 1.0, (size + bool(task.budget) + task.clock,), np.float32)


def effort_space(task: Task, size: int = 1, *, normalized: bool = False) -> Box:
    """The space of `size` efforts, in the model's units or in [-1, 1]."""
    low, high = (-1.0, 1.0) if normalized else (0.0, task.max_effort)
    return Box(np.float32(low), np.float32(high), (size,), np.float32)


def from_normalized(actions: Any, max_effort: float) -> Any:
    """Map actions in [-1, 1] to efforts in [0, ū]."""
    return (np.clip(actions, -1.0, 1.0) + 1.0) * (0.5 * max_effort)


def read_action(agent: str, action: Any) -> float:
    """Take one agent's action as a number, a list of one, or an array of one."""
    try:
        array = np.asarray(action)
    except (TypeError, ValueError, RuntimeError):
        array = np.asarray(None)
    if array.dtype.kind not in "fiu":
        raise InputError(f"The action of {agent} must be a number, not {action!r:.80}.")
    if array.size != 1 or array.ndim > 1:
        raise InputError(f"The action of {agent} must have shape (1,), not {array.shape}.")
    effort = float(array.item())
    if not math.isfinite(effort):
        raise InputError(f"The action of {agent} must be finite, not {effort}.")
    return effort


def read_actions(agents: Sequence[str], actions: Any) -> list[float]:
    """Take a dict with one action for each of `agents`, and no other."""
    if type(actions) is not dict and not isinstance(actions, Mapping):
        raise InputError(f"Actions must be a dict by agent name, not a {type(actions).__name__}.")
    if len(actions) == len(agents):
        try:
            return [read_action(agent, actions[agent]) for agent in agents]
        except KeyError:
            pass
    for name in actions.keys() - set(agents):
        raise unknown("agent", name, agents)
    missing = [agent for agent in agents if agent not in actions]
    raise InputError(f"No action was given for {', '.join(missing[:10])}.")


def read_efforts(agents: Sequence[str], games: int, efforts: Any) -> Floats:
    """Take the efforts of a batch, (games, agents), naming the first that is not finite."""
    try:
        array = np.asarray(efforts)
    except (TypeError, ValueError, RuntimeError) as error:
        raise InputError(f"Efforts must be an array of numbers: {error}") from None
    if array.dtype.kind not in "fiu":
        raise InputError(f"Efforts must be numbers, not {array.dtype}.")
    shape = games, len(agents)
    if array.shape not in (shape, (*shape, 1)):
        raise InputError(
            f"Efforts must have shape {shape}, one for each game and agent, not {array.shape}."
        )
    array = np.require(array.reshape(shape), np.float64, ["C", "W", "A"])
    if not (finite := np.isfinite(array)).all():
        game, agent = np.argwhere(~finite)[0]
        raise InputError(
            f"The effort of {agents[agent]} in game {game} must be finite, "
            f"not {array[game, agent]}."
        )
    return array
