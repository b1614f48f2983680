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
    *("episodes", "minibatches", "epochs", "learning_rate", "discount", "gae_lambda"),
    *("first_noise", "last_noise", "clip", "width", "critic_width"),
)
_ROWS = {
    ("memory", "mappo"): (4, 1, 2, 0.005, 1.0, 0.6, 0.06, 0.06, 0.3, 32, 48),
    ("memory", "mappo-textbook"): (64, 2, 2, 0.005, 0.9, 0.8, 0.3, 0.1, 0.3, 32, 48),
    ("chain", "mappo"): (32, 2, 1, 0.003, 1.0, 0.65, 0.05, 0.025, 0.2, 24, 32),
    ("chain", "mappo-textbook"): (96, 2, 2, 0.01, 0.8, 0.9, 0.4, 0.15, 0.2, 16, 32),
}
"""The communities of a chain share out the `episodes` of an update."""
_LONG_EPISODE, _MOST_LONG_EPISODES = 100, 16
"""More of those in an update would leave too few updates."""


def ladder_changes(algorithm: str, task: Task, steps: int) -> dict[str, Any]:
    """Give the fields of `mappo.Settings` to change on this task at this budget."""
    ladder = next((name for name, rungs in LADDERS.items() if task.name in rungs), "")
    if steps < _LEAST_BUDGET or (ladder, algorithm) not in _ROWS:
        return {}
    chosen: dict[str, Any] = dict(zip(_COLUMNS, _ROWS[ladder, algorithm], strict=True))
    if task.horizon >= _LONG_EPISODE:
        chosen["episodes"] = min(chosen["episodes"], _MOST_LONG_EPISODES)
    each = max(chosen["episodes"] // task.communities // chosen["minibatches"], 1)
    return chosen | {"episodes": each * chosen["minibatches"]}
