"""What a trained policy's file says of its run: the settings, and the learning curve."""

from collections.abc import Mapping, Sequence
from importlib.metadata import version
from typing import Any

from cps_agents.learned.loading import StoredPolicy
from cps_bench.scoring.playing import play
from cps_env.tasks import Task

CHECKPOINTS = 20
"""A run gives about so many, evenly spaced, and the first before it has learned anything."""


def record_of(algorithm: str, task: Task, seed: int, *libraries: str) -> dict[str, Any]:
    """Give the entries of `training` that every algorithm has."""
    record = {"algorithm": algorithm, "task": task.id, "task_digest": task.digest, "seed": seed}
    return record | {"versions": {name: version(name) for name in ("cps-env", *libraries)}}


def extend_curve(
    curve: Mapping[int, float], policy: StoredPolicy, task: Task, episodes: Sequence[int]
) -> dict[int, float]:
    """Add a policy's cost on some training episodes to a curve, and write that into its record."""
    cost = play(policy, task, "train", episodes).episodes.total_cost.mean()
    points = {**curve, policy.training_steps: round(float(cost), 4)}
    policy.training["episodes"] = len(episodes)
    policy.training["curve"] = {"steps": list(points), "total_cost": list(points.values())}
    return points
