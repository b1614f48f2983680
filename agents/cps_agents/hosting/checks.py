"""The checks. Each replays a few episodes with one thing changed, and compares the actions.

The game is held to the actions of the first play, so that a difference cannot grow. Calls of one
shape round alike, on a GPU too, so most comparisons are strict. The others overlook rounding.
"""

import copy
import itertools
import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from cps_agents.hosting.players import Player
from cps_agents.hosting.playing import Players, Schedule, play_at_once, play_in_turn
from cps_env.engine.spaces import action_bounds
from cps_env.names import N_AGENCIES, Array, Floats

GAMES = 3
"""How many a trial has. The second takes random actions, so it differs on any task."""
_STRICT = 1e-5
_ROUNDING = 3e-3
"""The mean error of an action that we put down to rounding. A GPU's is about 1e-3 at most."""


@dataclass(frozen=True, eq=False)
class Trial:
    """A way to play a policy, and the episodes on which it is tried.

    Attributes:
        copies: Whether each replay has fresh copies, or else `player` itself.
        batched: Whether one call serves all games.
        apart: Whether each agent has a player of its own, who sees that agent alone.
    """

    player: Player
    schedule: Schedule
    copies: bool
    batched: bool
    apart: bool = False

    def lineup(self) -> Players:
        """Give the players of one replay."""
        player = self.another(self.player)
        return player.apart(self.another) if self.apart else [player]

    def another(self, player: Player) -> Player:
        """Give a copy, if copies are in use."""
        return copy.deepcopy(player) if self.copies else replace(player)

    def replay(self, schedule: Schedule, lineup: Players | None = None) -> Floats:
        """Give what the players choose; NaN if they fail. Without `lineup`, each game's are new."""
        try:
            if self.batched:
                chosen = play_at_once([lineup or self.lineup()], schedule, batched=True).chosen
            else:
                chosen = play_in_turn(lambda: lineup or self.lineup(), schedule).chosen
        except Exception:  # a fault of the policy's own comes back when it is scored
            return np.full((len(schedule.numbers), 1, len(schedule.task.agents), 1), np.nan)
        return self.clipped(chosen)

    def clipped(self, actions: Floats) -> Floats:
        """Give the actions of this policy's agents as the game takes them, and 0 for the others."""
        task, own = self.schedule.task, np.zeros_like(actions)
        own[..., self.player.rows, :] = actions[..., self.player.rows, :]
        return own.clip(0.0, action_bounds(task.max_effort, task.message_width))

    @cached_property
    def usual(self) -> Floats:
        """What the players choose with nothing changed."""
        return self.replay(self.schedule)

    @cached_property
    def after_playing(self) -> Floats:
        """What players choose who have played before."""
        used = self.lineup()
        self.replay(self.schedule if self.batched else self.schedule.only([-1]), used)
        return self.replay(self.schedule, used)


def begin_trial(player: Player, schedule: Schedule, copies: bool, apart: bool) -> Trial | None:
    """Play a schedule's first episodes, to learn the actions to hold to; None if that fails."""
    first, task = schedule.numbers[0], schedule.task
    schedule = replace(schedule, numbers=range(first, first + GAMES))
    trial = Trial(player, schedule, copies, player.description.batches, apart)
    actions = trial.replay(schedule if trial.batched else schedule.only([0, 2]))
    if np.isnan(actions).any():
        return None
    highs = action_bounds(task.max_effort, task.message_width)
    disturbed = highs * np.random.default_rng(0).random(actions[0].shape)
    forced = np.array([actions[0], disturbed, actions[-1]])
    return replace(trial, schedule=replace(schedule, forced=forced))


def fails(trial: Trial) -> bool:
    """Whether it cannot be played in this way."""
    return bool(np.isnan(trial.usual).any())


def is_unrepeatable(trial: Trial) -> bool:
    """Whether it chooses otherwise with nothing changed."""
    return _differ(trial.usual, trial.replay(trial.schedule))


def draws_at_random(trial: Trial) -> bool:
    """Whether it chooses otherwise under another seed."""
    schedule = replace(trial.schedule, seed=trial.schedule.seed + 1)
    return _differ(trial.usual, trial.replay(schedule))


def remembers(trial: Trial) -> bool:
    """Whether it chooses otherwise for having played before."""
    return _differ(trial.usual, trial.after_playing)


def plays_only_once(trial: Trial) -> bool:
    """Whether it fails for having played before, as when it runs off the end of a plan."""
    return bool(np.isnan(trial.after_playing).any())


def mixes_games(trial: Trial) -> bool:
    """Whether a game's actions depend on the other games of a batch."""
    return _differ(trial.usual[1], trial.replay(trial.schedule.only([1] * GAMES))[1])


def tells_games_apart(trial: Trial) -> bool:
    """Whether like games of a batch get unlike actions."""
    actions = trial.replay(trial.schedule.only([1] * GAMES))
    return _differ_beyond_rounding(actions[:1], actions[1:2])


def batch_differs(trial: Trial) -> bool:
    """Whether its `act` chooses otherwise than its `act_batch`."""
    player = replace(trial.player, description=replace(trial.player.description, batches=False))
    by_act = replace(trial, player=player, batched=False)
    return not fails(by_act) and _differ_beyond_rounding(trial.usual, by_act.usual)


def pools(trial: Trial) -> bool:
    """Whether an agent's action depends on anything that only others observe."""
    sources = _sources(trial.schedule.task.communities)
    # Each agency is tried in two games, and each group of communities in one.
    games = [0] * len(sources) + [1] * N_AGENCIES
    sources = np.vstack([sources, sources[:N_AGENCIES]])
    schedule = trial.schedule.only(games)
    usual = trial.replay(schedule) if trial.batched else trial.usual[games]
    changed = trial.replay(replace(schedule, sources=sources))
    sees_its_own = (sources == np.arange(sources.shape[1]))[:, None, :, None]
    return _differ(usual * sees_its_own, changed * sees_its_own)


def differs_apart(trial: Trial) -> bool:
    """Whether it chooses otherwise when each agent has a copy, but for the random numbers."""
    schedule = replace(trial.schedule, one_stream=True)
    return _differ(trial.replay(schedule), replace(trial, apart=True).replay(schedule))


def shares_memory(trial: Trial) -> bool:
    """Whether it chooses otherwise when its games go on side by side."""
    try:
        match = play_at_once([trial.lineup() for _ in range(GAMES)], trial.schedule)
    except Exception:  # players that share memory may trip each other
        return True
    return _differ(trial.usual, trial.clipped(match.chosen))


def departs(trial: Trial, schedule: Schedule, actions: Floats) -> bool:
    """Whether it does not choose `actions`, which another player chose under that schedule."""
    differ = _differ_beyond_rounding if trial.batched else _differ
    return differ(trial.replay(schedule), trial.clipped(actions))


def is_unlike_its_copies(player: Player, trial: Trial) -> bool:
    """Whether the policy itself chooses otherwise than the copies of a trial, in its first game."""
    together = replace(trial, apart=False)
    if trial.apart and fails(together):  # then it can only be asked for one of its agents
        player, spare = (p.apart(replace)[0] for p in (player, trial.player))
        together = replace(together, player=spare)
    schedule = trial.schedule if trial.batched else trial.schedule.only([0])
    return _differ(together.replay(schedule), together.replay(schedule, [player]))


def _sources(communities: int) -> Array:
    """Give ways to hide agents from each other, such that each is hidden from each in some way.

    In the first three, a community's agents all see what one of them does. In the others, some
    communities are hidden behind the first of the rest. Each is kept in another half of those ways.
    """
    community, agency = np.divmod(np.arange(N_AGENCIES * communities), N_AGENCIES)
    ways = [N_AGENCIES * community + own for own in range(N_AGENCIES)]
    count = next(n for n in itertools.count() if math.comb(n, n // 2) >= communities)
    halves = [*itertools.combinations(range(count), count // 2)][:communities]
    for way in range(count):
        kept = np.array([way in half for half in halves])
        ways.append(N_AGENCIES * np.where(kept[community], community, kept.argmax()) + agency)
    return np.array(ways)


def _differ(actions: Floats, others: Floats) -> bool:
    return not np.allclose(actions, others, rtol=_STRICT, atol=_STRICT, equal_nan=True)


def _differ_beyond_rounding(actions: Floats, others: Floats) -> bool:
    """Compare by means over games and steps, since rounding may also tip a discrete choice."""
    return not (np.abs(actions - others).mean(axis=(0, 1)) <= _ROUNDING).all()
