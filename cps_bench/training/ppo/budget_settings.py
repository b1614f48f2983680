"""The settings of `mappo`, `mappo-textbook` and `ippo-rnn` at each budget.

They were chosen on training episodes, under other seeds than the benchmark's. `ippo-rnn` takes
those of `mappo`.
"""

from collections.abc import Mapping
from typing import Any

from cps_bench.training.ppo.ladder_settings import ladder_changes
from cps_bench.training.ppo.mappo import Settings
from cps_env.tasks import Task

_MORE_THAN = 160, 1_600, 16_000
"""The plays in a budget above which the next row applies. With 20 steps in an episode, the four
rows are for about 1,000, 10,000, 100,000 and 1,000,000 steps."""
_TUNED_REGION = 9
"""The communities for which a region's rows give the episodes of an update."""

_COLUMNS = (
    *("episodes", "minibatches", "epochs", "learning_rate", "discount", "gae_lambda"),
    *("first_noise", "last_noise", "clip"),
)
_REPLAYING = (
    (1, 1, 11, 0.016, 0.82, 0.75, 0.1, 0.07, 0.3),
    (4, 2, 3, 0.018, 1.0, 0.85, 0.17, 0.08, 0.2),
    (12, 3, 4, 0.011, 0.95, 0.92, 0.18, 0.05, 0.25),
    (32, 2, 2, 0.012, 1.0, 0.9, 0.2, 0.04, 0.25),
)
_REPLAYING_IN_REGION = (
    (1, 1, 6, 0.012, 1.0, 0.5, 0.12, 0.07, 0.2),
    (2, 2, 3, 0.012, 1.0, 0.5, 0.15, 0.06, 0.2),
    (4, 2, 2, 0.012, 1.0, 0.5, 0.15, 0.05, 0.2),
    (8, 4, 1, 0.01, 1.0, 0.5, 0.2, 0.05, 0.2),
)
_TEXTBOOK = (
    (8, 2, 10, 0.004, 0.9, 0.7, 0.4, 0.25, 0.15),
    (32, 4, 10, 0.005, 1.0, 0.6, 0.3, 0.25, 0.15),
    (48, 3, 4, 0.005, 0.9, 1.0, 0.45, 0.13, 0.15),
    (128, 2, 3, 0.006, 0.9, 0.9, 0.4, 0.1, 0.15),
)
_TEXTBOOK_IN_REGION = (
    (4, 1, 4, 0.003, 0.9, 0.9, 0.3, 0.1, 0.2),
    (8, 2, 3, 0.003, 0.9, 0.9, 0.3, 0.06, 0.2),
    (16, 4, 2, 0.005, 0.8, 0.9, 0.3, 0.1, 0.2),
    (32, 4, 1, 0.005, 0.8, 0.9, 0.3, 0.1, 0.2),
)


def settings_at(algorithm: str, task: Task, steps: int, changes: Mapping[str, Any]) -> Settings:
    """Give the settings for a budget, but for the number of updates."""
    is_textbook, is_region = algorithm == "mappo-textbook", task.communities > 1
    if is_textbook:
        table = _TEXTBOOK_IN_REGION if is_region else _TEXTBOOK
    else:
        table = _REPLAYING_IN_REGION if is_region else _REPLAYING
    row = table[sum(steps // task.horizon > plays for plays in _MORE_THAN)]
    chosen: dict[str, Any] = dict(zip(_COLUMNS, row, strict=True))
    if row is _REPLAYING[0] and task.random:  # one storm says too little for so many epochs
        chosen |= {"episodes": 2, "minibatches": 2}
    if is_region:  # keep the number of communities in a minibatch
        each = chosen["episodes"] / chosen["minibatches"] * _TUNED_REGION / task.communities
        chosen["episodes"] = max(round(each), 1) * chosen["minibatches"]
    chosen |= {"central": algorithm != "ippo-rnn", "repeats": 1 if is_textbook else 4}
    return Settings(updates=1, **{**chosen, **ladder_changes(algorithm, task, steps), **changes})
