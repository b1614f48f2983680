"""Playing a policy on a batch of episodes, with no more knowledge than it declares."""

import copy
import time
from collections.abc import Callable, Sequence
from contextlib import nullcontext
from dataclasses import dataclass, replace

import numpy as np

from cps_agents.controller import Briefing, Policy, access_of, is_batched, is_ours, seed_from
from cps_agents.copying import borrowed_globals
from cps_agents.mixing import as_in_plain_loop, members_of
from cps_agents.players import Player, assign
from cps_env.engine.games import Games
from cps_env.engine.rollout import begin_episodes, play_episodes
from cps_env.engine.spaces import read_actions
from cps_env.episode import Episode
from cps_env.names import Floats, Observations
from cps_env.tasks import Task

Deviation = Callable[[int, Observations, Floats | None, Floats], None]
"""Given the step, the observations and the last rewards, changes a batch's actions in place."""


@dataclass(frozen=True)
class Match:
    """Episodes that a policy has played.

    Attributes:
        decision_seconds: The time that it took for a decision.
        sent: Its actions before they were clipped, shape (episodes, steps, agents, 1 + width).
        caveats, pools_observations: See `Result`.
    """

    episodes: Episode
    decision_seconds: float
    sent: Floats
    caveats: tuple[str, ...] = ()
    pools_observations: bool = False


def play(
    policy: Policy,
    task: Task,
    split: str = "test",
    storms: Sequence[int] = (0,),
    *,
    seed: int = 0,
    deviation: Deviation | None = None,
) -> Match:
    """Play the numbered episodes of a set: the first with `policy` itself, the rest with copies.

    This does not check that the copies are independent; `independence` does.
    """
    is_users = not all(map(is_ours, members_of(policy)))
    if is_users and task.decentralised:  # it may need all agents before it, to play at all
        policy = as_in_plain_loop(policy, task)
    games, observations = begin_episodes(task, split, storms)
    sent: list[Floats] = []
    with borrowed_globals(seed) if is_users else nullcontext():
        lineup = (_Together if is_batched(policy) else _Apart)(policy, games, storms, seed)
        start = time.perf_counter()
        lineup.reset()
        seconds = time.perf_counter() - start

        def decide(seen: Observations, rewards: Floats | None) -> Floats:
            nonlocal seconds
            actions = np.empty((*seen.shape[:2], 1 + task.message_width))
            start = time.perf_counter()
            if rewards is not None:
                lineup.observe(rewards)
            lineup.act(seen, actions)
            seconds += time.perf_counter() - start
            if deviation is not None:
                deviation(len(sent), seen, rewards, actions)
            sent.append(actions)
            return actions

        episodes = play_episodes(games, observations, decide)
        lineup.observe(-episodes.step_costs[:, -1])
    return Match(episodes, seconds / (games.count * task.horizon), np.stack(sent, axis=1))


class _Together:
    """Players that each serve all games in one call."""

    def __init__(self, policy: Policy, games: Games, _storms: Sequence[int], seed: int) -> None:
        self._games, self._seed = games, seed
        self._players = assign(policy, games.task)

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
        first, self._agents = assign(policy, task), task.agents
        self._players = [first, *(copy.deepcopy(first) for _ in storms[1:])]

    def reset(self) -> None:
        for game, storm in enumerate(self._storms):
            _brief(self._players[game], self._games, game, (self._seed, storm))

    def act(self, observations: Observations, actions: Floats) -> None:
        agents, width = self._agents, self._games.task.message_width
        for game, players in enumerate(self._players):
            seen = dict(zip(agents, observations[game], strict=True))
            for player in players:
                actions[game, player.rows] = read_actions(player.plays, player.act(seen), width)

    def observe(self, rewards: Floats) -> None:
        if hasattr(self._players[0][0].policy, "observe"):
            for players, row in zip(self._players, rewards.tolist(), strict=True):
                by_agent = dict(zip(self._agents, row, strict=True))
                for player in players:
                    player.observe(by_agent)


def _brief(players: list[Player], games: Games, game: int | None, entropy: tuple[int, int]) -> None:
    """Reset the players of one game or, if `game` is None, those that serve all."""
    policy = players[0].policy
    access, model = access_of(policy), None
    if access != "model-free":
        model = games.model(game, games.foresee(game) if access == "clairvoyant" else None)
    briefing = Briefing.for_task(games.task, 0, model)
    for part, player in enumerate(players):
        player.reset(replace(briefing, seed=seed_from(*entropy, part)))
