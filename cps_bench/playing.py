"""Seating a policy at a batch of games, with no more knowledge than it declares."""

import random
import sys
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from cps_agents.cloning import clone
from cps_agents.controller import Briefing, Policy, access_of, act_of, is_decentralised, seed_from
from cps_env.envs.games import Games
from cps_env.envs.rollout import begin_episodes, play_episodes
from cps_env.envs.spaces import read_actions, read_batch
from cps_env.episode import Episode
from cps_env.names import Floats, Observations
from cps_env.tasks import Task

Deviation = Callable[[int, Observations, Floats | None, Floats], None]
"""Given the step, the observations and the last rewards, changes a batch's actions in place."""


@dataclass(frozen=True)
class Match:
    """Episodes that a policy has played, and the seconds that it took for a decision."""

    episodes: Episode
    decision_seconds: float


def is_batched(policy: Policy) -> bool:
    """Whether one call can serve all games. A clairvoyant is told one episode's future only."""
    return hasattr(policy, "act_batch") and access_of(policy) != "clairvoyant"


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
    seats: list[tuple[int | None, int]] = (
        [(None, 0)] if is_batched(policy) else [*enumerate(storms)]
    )
    parts = [(a,) for a in task.agents] if is_decentralised(policy, task) else [task.agents]
    players = [policy, *(clone(policy) for _ in range(len(seats) * len(parts) - 1))]
    with _seeded_globals(seed):
        start = time.perf_counter()
        team = [
            _Seat(players.pop(0), games, game, agents, (seed, storm, part))
            for game, storm in seats
            for part, agents in enumerate(parts)
        ]
        seconds, step = time.perf_counter() - start, 0

        def decide(seen: Observations, rewards: Floats | None) -> Floats:
            nonlocal seconds, step
            efforts, start = (
                np.empty((*seen.shape[:2], 1 + task.message_width)),
                time.perf_counter(),
            )
            for seat in team:
                seat.observe(rewards)
                seat.act(seen, efforts)
            seconds += time.perf_counter() - start
            if deviation is not None:
                deviation(step, seen, rewards, efforts)
            step += 1
            return efforts

        episodes = play_episodes(games, observations, decide)
        for seat in team:
            seat.observe(-episodes.step_costs[:, -1])
    return Match(episodes, seconds / (games.count * task.horizon))


class _Seat:
    """One copy of a policy, playing some agents in one game or, if `game` is None, in all."""

    def __init__(
        self,
        policy: Any,
        games: Games,
        game: int | None,
        agents: tuple[str, ...],
        entropy: tuple[int, ...],
    ) -> None:
        self._policy, self._act, self._game, self._agents = policy, act_of(policy), game, agents
        self._everyone = games.task.agents
        first = self._everyone.index(agents[0])
        self._columns = slice(first, first + len(agents))
        access, model = access_of(policy), None
        if access != "model-free":
            model = games.model(game, games.foresee(game or 0) if access == "clairvoyant" else None)
        if hasattr(policy, "reset"):
            seed = seed_from(*entropy)
            policy.reset(replace(Briefing.for_task(games.task, seed, model), agents=agents))

    def act(self, observations: Observations, efforts: Floats) -> None:
        """Fill in this seat's efforts. It gets copies, which hold nothing of other seats."""
        game, columns, width = self._game, self._columns, efforts.shape[2] - 1
        if game is None:
            seen = np.zeros_like(observations)
            seen[:, columns] = observations[:, columns]
            chosen = read_batch(self._everyone, len(seen), self._policy.act_batch(seen), width)
            efforts[:, columns] = chosen[:, columns]
        else:
            own = dict(zip(self._agents, observations[game, columns].copy(), strict=True))
            efforts[game, columns] = read_actions(self._agents, self._act(own), width)

    def observe(self, rewards: Floats | None) -> None:
        """Pass on this seat's rewards."""
        if rewards is not None and self._game is not None and hasattr(self._policy, "observe"):
            own = rewards[self._game, self._columns].tolist()
            self._policy.observe(dict(zip(self._agents, own, strict=True)))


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
