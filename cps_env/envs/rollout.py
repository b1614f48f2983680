"""The one loop that plays episodes, for scoring and for tuning alike."""

from collections.abc import Callable, Sequence

import numpy as np
from numpy.typing import ArrayLike

from cps_env.envs.games import Games
from cps_env.envs.spaces import read_efforts
from cps_env.episode import Episode
from cps_env.kernels.layout import EFFORT, REWARD
from cps_env.names import Array, Floats, Observations
from cps_env.tasks import Task

Team = Callable[[Observations, Floats | None], ArrayLike]
"""From observations (games, agents, features) and the last rewards, if any, to efforts."""


def begin_episodes(
    task: Task, split: str, storms: Sequence[int] | Array
) -> tuple[Games, Observations]:
    """Start one game on each of the numbered episodes of a set."""
    games = Games(task, len(storms))
    return games, games.begin(keys=games.chosen_keys({"split": split, "storm": storms}))


def play_episodes(games: Games, observations: Observations, team: Team) -> Episode:
    """Play games that have just begun to their end, in step with each other."""
    agents, rewards = games.task.agents, None
    states, drivers, requests, ledgers = [games.states], [], [], []
    for _ in range(games.task.horizon):
        drivers.append(games.drivers)
        efforts = read_efforts(agents, games.count, team(observations, rewards))
        requests.append(np.clip(efforts, 0.0, games.task.max_effort))
        observations, ledger, _ = games.step(efforts)
        rewards = ledger[REWARD].copy()
        states.append(games.states)
        ledgers.append(ledger)
    books = np.stack(ledgers, axis=2)
    by_game = (np.stack(part, axis=1) for part in (states, drivers, requests))
    return Episode(*by_game, efforts=books[EFFORT], step_costs=-books[REWARD])  # type: ignore[misc]
