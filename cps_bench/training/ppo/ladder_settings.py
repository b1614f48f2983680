"""The settings of `mappo` and `mappo-textbook` on the ladders; docs/ladders.md has the search.

They were chosen at a million steps, on validation episodes and under another seed than the
benchmark's.
"""

from typing import Any

from cps_env.tasks import Task
from cps_env.tasks.registry import LADDERS

_LEAST_BUDGET = 300_000
"""Below it, the usual settings for small budgets apply."""
_COLUMNS = (
    *("episodes", "repeats", "minibatches", "epochs", "learning_rate", "discount", "gae_lambda"),
    *("first_noise", "last_noise", "clip", "width", "critic_width"),
)
_ROWS = {
    ("memory-4", "mappo"): (4, 4, 1, 2, 0.005, 1.0, 0.6, 0.06, 0.06, 0.3, 32, 48),
    ("memory-4", "mappo-textbook"): (64, 1, 2, 2, 0.005, 0.9, 0.8, 0.3, 0.1, 0.3, 32, 48),
    ("chain-2", "mappo"): (32, 4, 2, 1, 0.005, 1.0, 0.7, 0.15, 0.05, 0.2, 24, 32),
    ("chain-16", "mappo"): (32, 4, 2, 1, 0.003, 1.0, 0.6, 0.04, 0.02, 0.2, 24, 32),
    ("chain-32", "mappo"): (32, 2, 2, 1, 0.003, 1.0, 0.8, 0.04, 0.03, 0.2, 24, 32),
    ("chain-2", "mappo-textbook"): (96, 1, 2, 2, 0.01, 0.8, 0.9, 0.4, 0.15, 0.2, 16, 32),
}
"""A row holds from its rung up. The communities of a chain share out an update's `episodes`."""
_LONG_EPISODE, _MOST_LONG_EPISODES = 100, 16
"""More of those in an update would leave too few updates."""


def ladder_changes(algorithm: str, task: Task, steps: int) -> dict[str, Any]:
    """Give the fields of `mappo.Settings` to change on this task at this budget."""
    rungs = next((r[: r.index(task.name) + 1] for r in LADDERS.values() if task.name in r), ())
    rows = [_ROWS[rung, algorithm] for rung in rungs if (rung, algorithm) in _ROWS]
    if steps < _LEAST_BUDGET or not rows:
        return {}
    chosen: dict[str, Any] = dict(zip(_COLUMNS, rows[-1], strict=True))
    if task.horizon >= _LONG_EPISODE:
        chosen["episodes"] = min(chosen["episodes"], _MOST_LONG_EPISODES)
    each = max(chosen["episodes"] // task.communities // chosen["minibatches"], 1)
    return chosen | {"episodes": each * chosen["minibatches"]}
