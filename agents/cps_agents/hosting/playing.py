"""The loop in which players play episodes: all at once, or one after another."""

import math
import time
from collections.abc import Callable, Sequence
from contextlib import nullcontext
from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np

from cps_agents.batched import row_of
from cps_agents.controller import Briefing, highest_access
from cps_agents.hosting.copying.streams import Streams, borrowed_globals, seed_from
from cps_agents.hosting.players import Player
from cps_env.engine.games import Games
from cps_env.engine.rollout import play_episodes
from cps_env.engine.spaces import read_actions
from cps_env.episode import Episode
from cps_env.names import Array, Floats, Observations
from cps_env.tasks import Task

Deviation = Callable[[int, Observations, Floats | None, Floats], None]
"""Given the step, the observations and the last rewards, changes a batch's actions in place."""


@dataclass(frozen=True)
class Schedule:
    """What is to be played. Only the checks set the last three.

    Attributes:
        numbers: The episodes of the set `split`, one for each game.
        seed: For the players' own randomness.
        forced: The actions to play in place of theirs, (games, steps, agents, 1 + width).
        sources: For each game and agent, the agent whose observation and reward it is given.
        one_stream: The players of a game draw the random numbers that a single one would.
    """

    task: Task
    split: str
    numbers: Sequence[int]
    seed: int = 0
    forced: Floats | None = None
    sources: Array | None = None
    one_stream: bool = False

    def only(self, games: Sequence[int]) -> "Schedule":
        """Give these games of it, which may repeat."""
        forced, sources = (a if a is None else a[[*games]] for a in (self.forced, self.sources))
        numbers = [self.numbers[game] for game in games]
        return replace(self, numbers=numbers, forced=forced, sources=sources)


@dataclass(frozen=True)
class Match:
    """Episodes that have been played.

    Attributes:
        chosen: The players' actions before any deviation or clipping, shaped as `forced` is.
        seconds: The time that they took to begin, and then for each step.
    """

    episodes: Episode
    chosen: Floats
    seconds: list[float]

    @property
    def decision_seconds(self) -> float:
        """Their time for a step. The first may compile, so it is cut to the next slowest."""
        beginning, first, *later = self.seconds
        total = beginning + min(first, max(later, default=first)) + sum(later)
        return total / math.prod(self.chosen.shape[:2])


def play_in_turn(lineups: Callable[[], list[Player]], schedule: Schedule) -> Match:
    """Play one episode after another, each with the players that `lineups` then gives."""
    games, order = Games(schedule.task, 1), range(len(schedule.numbers))
    matches = [play_at_once([lineups()], schedule.only([k]), games=games) for k in order]
    parts: list[Any] = [[getattr(m.episodes, f.name) for m in matches] for f in fields(Episode)]
    parts = [None if part[0] is None else np.concatenate(part) for part in parts]
    chosen = np.concatenate([match.chosen for match in matches])
    return Match(
        Episode(*parts), chosen, [seconds for match in matches for seconds in match.seconds]
    )


def play_at_once(
    lineups: Sequence[list[Player]],
    schedule: Schedule,
    deviation: Deviation | None = None,
    *,
    batched: bool = False,
    games: Games | None = None,
) -> Match:
    """Play side by side, with players for each game or, if `batched`, with one lineup for all.

    An agent whom nobody plays makes no effort. `games` that have ended may be used again.
    """
    task, agents, width = schedule.task, schedule.task.agents, schedule.task.message_width
    games = games or Games(task, len(schedule.numbers))
    keys = games.chosen_keys({"split": schedule.split, "episode": schedule.numbers})
    observations = games.begin(keys=keys)
    chosen = np.zeros((games.count, task.horizon, len(agents), 1 + width))
    seconds: list[float] = []
    observes = not batched and any(hasattr(player.policy, "observe") for player in lineups[0])

    def shown(values: Array) -> Array:
        sources = schedule.sources
        return values if sources is None else values[np.arange(games.count)[:, None], sources]

    def observe(rewards: Floats | None) -> None:
        if observes and rewards is not None:
            for players, row in zip(lineups, shown(rewards).tolist(), strict=True):
                by_agent = dict(zip(agents, row, strict=True))
                for player in players:
                    player.observe(by_agent)

    def act(seen: Observations, actions: Floats) -> None:
        for game, players in enumerate(lineups):
            by_agent = {} if batched else dict(zip(agents, seen[game], strict=True))
            for player in players:
                if batched:
                    actions[:, player.rows] = player.act_in_all(seen)
                else:
                    own = player.act(by_agent)
                    actions[game, player.rows] = read_actions(player.plays, own, width)

    def decide(seen: Observations, rewards: Floats | None) -> Floats:
        step, start = len(seconds) - 1, time.perf_counter()
        observe(rewards)
        act(shown(seen), chosen[:, step])
        seconds.append(time.perf_counter() - start)
        actions = (chosen if schedule.forced is None else schedule.forced)[:, step].copy()
        if deviation is not None:
            deviation(step, seen, rewards, actions)
        return actions

    is_trusted = all(player.description.is_trusted for player in lineups[0])
    with nullcontext() if is_trusted else borrowed_globals(schedule.seed):
        start = time.perf_counter()
        for game, players in enumerate(lineups):
            _brief(players, games, None if batched else game, schedule)
        seconds.append(time.perf_counter() - start)
        episodes = play_episodes(games, observations, decide)
        observe(-episodes.step_costs[:, -1])
    return Match(episodes, chosen, seconds)


def _brief(players: list[Player], games: Games, game: int | None, schedule: Schedule) -> None:
    """Reset the players of one game or, if `game` is None, those that serve all."""
    access, model = highest_access(player.description.access for player in players), None
    if access != "model-free":
        model = games.model(game, games.foresee(game) if access == "clairvoyant" else None)
    briefing = Briefing.for_task(games.task, 0, model)
    entropy = schedule.seed, 0 if game is None else schedule.numbers[game]
    for player in players:
        row = 0 if schedule.one_stream else row_of(player.plays[0])
        if player.is_member:  # as its team would derive it
            seed = seed_from(seed_from(*entropy, 0), row)
        else:
            seed = seed_from(*entropy, row)
        player.reset(replace(briefing, seed=seed))
    if schedule.one_stream and not players[0].description.batches:  # which draws for all agents
        streams = Streams(seed_from(*entropy), seeds_globals=False)
        for player in players:
            player.instance.draw_from(streams)
