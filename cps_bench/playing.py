"""Playing a policy on a batch of episodes, with no more knowledge than it declares."""

import random
import sys
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass

import numpy as np

from cps_agents.cloning import clone
from cps_agents.controller import Briefing, Policy, access_of, is_batched, seed_from
from cps_agents.players import Player, assign
from cps_env.envs.games import Games
from cps_env.envs.rollout import begin_episodes, play_episodes
from cps_env.envs.spaces import read_actions
from cps_env.episode import Episode
from cps_env.names import Floats, Observations
from cps_env.tasks import Task

__all__ = ["Deviation", "Match", "is_batched", "play"]

Deviation = Callable[[int, Observations, Floats | None, Floats], None]
"""Given the step, the observations and the last rewards, changes a batch's actions in place."""


@dataclass(frozen=True)
class Match:
    """Episodes that a policy has played, and the seconds that it took for a decision."""

    episodes: Episode
    decision_seconds: float


def play(
    policy: Policy,
    task: Task,
    split: str = "test",
    storms: Sequence[int] = (0,),
    *,
    seed: int = 0,
    deviation: Deviation | None = None,
) -> Match:
    """Play the numbered episodes of a set: the first with `policy` itself, the rest with copies."""
    games, observations = begin_episodes(task, split, storms)
    with _seeded_globals(seed):
        lineup = (_Together if is_batched(policy) else _Apart)(policy, games, storms, seed)
        start = time.perf_counter()
        lineup.reset()
        seconds, step = time.perf_counter() - start, 0

        def decide(seen: Observations, rewards: Floats | None) -> Floats:
            nonlocal seconds, step
            actions = np.empty((*seen.shape[:2], 1 + task.message_width))
            start = time.perf_counter()
            if rewards is not None:
                lineup.observe(rewards)
            lineup.act(seen, actions)
            seconds += time.perf_counter() - start
            if deviation is not None:
                deviation(step, seen, rewards, actions)
            step += 1
            return actions

        episodes = play_episodes(games, observations, decide)
        lineup.observe(-episodes.step_costs[:, -1])
    return Match(episodes, seconds / (games.count * task.horizon))


class _Together:
    """Players that each serve all games in one call."""

    def __init__(self, policy: Policy, games: Games, _storms: Sequence[int], seed: int) -> None:
        self._games, self._seed = games, seed
        self._players = assign(policy, games.task, games.task.agents)

    def reset(self) -> None:
        _brief(self._players, self._games, None, (self._seed, 0))
        self._memory = [player.initial_memory(self._games.count) for player in self._players]

    def act(self, observations: Observations, actions: Floats) -> None:
        for i, player in enumerate(self._players):
            actions[:, player.rows], self._memory[i] = player.act_batch(
                observations, self._memory[i]
            )

    def observe(self, rewards: Floats) -> None:
        """`act_batch` takes no rewards."""


class _Apart:
    """Players of its own for each game."""

    def __init__(self, policy: Policy, games: Games, storms: Sequence[int], seed: int) -> None:
        self._games, self._storms, self._seed, task = games, storms, seed, games.task
        copies = [policy, *(clone(policy) for _ in storms[1:])]
        self._players = [assign(copy, task, task.agents) for copy in copies]

    def reset(self) -> None:
        for game, storm in enumerate(self._storms):
            _brief(self._players[game], self._games, game, (self._seed, storm))

    def act(self, observations: Observations, actions: Floats) -> None:
        agents, width = self._games.task.agents, self._games.task.message_width
        for game, players in enumerate(self._players):
            seen = dict(zip(agents, observations[game], strict=True))
            for player in players:
                actions[game, player.rows] = read_actions(player.plays, player.act(seen), width)

    def observe(self, rewards: Floats) -> None:
        agents = self._games.task.agents
        for players, own in zip(self._players, rewards.tolist(), strict=True):
            for player in players:
                player.observe(dict(zip(agents, own, strict=True)))


def _brief(players: list[Player], games: Games, game: int | None, entropy: tuple[int, int]) -> None:
    """Reset the players of one game or, if `game` is None, those that serve all."""
    policy = players[0].policy
    access, model = access_of(policy), None
    if access != "model-free":
        model = games.model(game, games.foresee(game) if access == "clairvoyant" else None)
    for part, player in enumerate(players):
        player.reset(Briefing.for_task(games.task, seed_from(*entropy, part), model))


@contextmanager
def _seeded_globals(seed: int) -> Iterator[None]:
    """Make a policy that draws from the global generators repeatable, and then put them back."""
    with ExitStack() as restore:
        restore.callback(random.setstate, random.getstate())
        restore.callback(np.random.set_state, np.random.get_state())  # noqa: NPY002
        random.seed(seed)
        np.random.seed(seed % 2**32)  # noqa: NPY002
        if torch := sys.modules.get("torch"):
            restore.callback(torch.set_rng_state, torch.get_rng_state())
            torch.default_generator.manual_seed(seed % 2**64)
        yield
