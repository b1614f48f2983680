"""The settings of `mappo`, `mappo-textbook` and `ippo-rnn` at each budget."""

from collections.abc import Mapping
from typing import Any

from cps_bench.training.ppo.ladder_settings import ladder_changes
from cps_bench.training.ppo.mappo import Settings
from cps_env.tasks import Task


def settings_at(algorithm: str, task: Task, steps: int, changes: Mapping[str, Any]) -> Settings:
    """Give the settings for a budget, but for the number of updates."""
    repeats = 1 if algorithm == "mappo-textbook" else 4
    rows = 4 if steps < 3_000 else 16 if steps < 300_000 else 64
    episodes = max(rows // repeats // task.communities, 1)
    chosen: dict[str, Any] = {"episodes": episodes, "repeats": repeats}
    chosen |= {"minibatches": 1, "epochs": 4, "learning_rate": 0.005, "first_noise": 0.15}
    chosen |= {"last_noise": 0.08, "gae_lambda": 0.9, "clip": 0.3}
    chosen |= {**ladder_changes(algorithm, task, steps), **changes}
    return Settings(central=algorithm != "ippo-rnn", updates=1, **chosen)
