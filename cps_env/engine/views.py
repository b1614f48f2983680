"""The agents' observations as one learner takes them: a planner's, or one row for each agency."""

from collections.abc import Callable, Iterator, Mapping
from typing import Any

import numpy as np
from gymnasium.spaces import Box

from cps_env.names import AGENCIES, Observations
from cps_env.tasks import Task
from cps_env.tasks.observation import feature_names
from cps_env.tasks.task import channels_of


def planner_features(task: Task) -> tuple[str, ...]:
    """Name what a planner sees: a row a community, or a row an agent where those differ."""
    is_private = any(channel.is_private for channel in channels_of(task).values())
    rows_differ = task.fog or task.delay or task.budget_noise or is_private
    rows = task.agents if rows_differ else [f"community_{k}" for k in range(task.communities)]
    names = feature_names(task)
    return names if len(rows) == 1 else tuple(f"{row}/{name}" for row in rows for name in names)


def planner_size(task: Task) -> int:
    """Count those."""
    return len(planner_features(task))


def planner_view(observations: Observations, size: int) -> Observations:
    """Join (games, agents, features) into (games, `size`), leaving out the repeated rows."""
    games, agents, features = observations.shape
    rows = observations[:, :: agents * features // size]
    return np.ascontiguousarray(rows).reshape(games, size)


def agency_features(task: Task) -> tuple[str, ...]:
    """Name the entries of a row of `agency_view`."""
    return (*feature_names(task), *(f"is_{agency}" for agency in AGENCIES))


def agency_view(observations: Observations) -> Observations:
    """Give (games · agents, features + 3): each agent's row and then its agency, one-hot."""
    features, agencies = observations.shape[-1], len(AGENCIES)
    own = observations.reshape(-1, agencies, features)
    rows = np.empty((len(own), agencies, features + agencies), np.float32)
    rows[..., :features], rows[..., features:] = own, np.eye(agencies)
    return rows.reshape(-1, features + agencies)


def final_rows(
    info: Mapping[str, Any], view: Callable[[Observations], Observations]
) -> Iterator[tuple[int, Observations]]:
    """Give the number and the last observation of each row of a view that an auto-reset hid."""
    if "final_obs" in info:
        rows, ended = view(info["final_obs"]), info["_final_obs"]
        for row in ended.repeat(len(rows) // len(ended)).nonzero()[0].tolist():
            yield row, rows[row]


def view_space(size: int) -> Box:
    """The space of a view; every entry is a fraction."""
    return Box(0.0, 1.0, (size,), np.float32)
