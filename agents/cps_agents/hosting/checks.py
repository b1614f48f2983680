"""Finding the way to play a policy that gives the figures of the user's own loop.

That loop has one object play episode after episode, with every agent in view. So do we, unless the
policy may be batched or must be kept from pooling. Each check replays three episodes with one thing
changed, while the game is held to the first play's actions so that a difference cannot grow. The
checks play copies. If the object itself then departs from those, they are made again on it.
"""

import copy
import itertools
import math
from dataclasses import replace

import numpy as np

from cps_agents.hosting.caveats import Caveat
from cps_agents.hosting.players import Player
from cps_agents.hosting.playing import Match, Schedule, play_at_once
from cps_agents.hosting.verdict import Verdict
from cps_env.engine.spaces import action_bounds
from cps_env.model import tally
from cps_env.names import N_AGENCIES, Array, Floats

_GAMES, _DISTURBED = 3, 1
"""The games of a trial, and the one that takes random actions, so as to differ on any task."""
_ROUNDING = 3e-3
"""The mean error of an action that we put down to rounding. A GPU's is about 1e-3 at most."""


@tally.paused()
def judge(
    player: Player, schedule: Schedule, side_by_side: bool = False, copies: bool = True
) -> Verdict:
    """Check a policy, for one play of `schedule` or else for many plays of games `side_by_side`."""
    described, is_one_game = player.description, len(schedule.numbers) == 1 and not side_by_side
    plain = Verdict(player, schedule, described.batches, copies=copies, caveats=described.caveats)
    if described.is_trusted or (is_one_game and not (described.batches or described.is_alone)):
        return replace(plain, apart=described.is_alone)
    spare = copy.deepcopy(player) if copies else player
    verdict = _tried(replace(plain, player=spare))
    if verdict is None and described.is_alone:  # it may be written for one agent at a time
        verdict = _tried(replace(plain, player=spare, apart=True))
    if verdict is None and copies:
        return judge(player, schedule, side_by_side, copies=False)
    if verdict is None:  # its error shows when it plays
        return replace(plain, batched=False)
    if is_unrepeatable(verdict):
        verdict = verdict.noting(Caveat.UNREPEATABLE)
        verdict = verdict.noting(Caveat.UNCOPIABLE, side_by_side and not copies)
        return replace(verdict, player=player, batched=False)

    is_random = (verdict.batched or described.is_alone) and draws_at_random(verdict)
    can_batch = verdict.batched and not mixes_games(verdict)
    has_same_noise = can_batch and not is_random and tells_games_apart(verdict)
    # In a score, an episode's random numbers follow from that episode's seed alone.
    if verdict.batched and (is_random or has_same_noise or not can_batch or not copies):
        verdict = replace(verdict, batched=False).noting(Caveat.SAME_NOISE, has_same_noise)
    verdict = verdict.noting(Caveat.BATCH_DIFFERS, batch_differs(verdict))
    if described.is_alone:
        verdict = _kept_alone(verdict, is_random)
    later = _after_playing(verdict)
    remembers = _differ(verdict.usual, later)
    # Before copies play in its place, it must agree with them, unless playing would change it.
    if copies and (side_by_side or verdict.apart) and not remembers and departs(player, verdict):
        return judge(player, schedule, side_by_side, copies=False)
    verdict = verdict.noting(Caveat.REMEMBERS, remembers and not is_one_game)

    if not side_by_side:
        spared = spare if copies else None
        return replace(verdict, player=player, plays_once=_failed(later), spare=spared)
    light = replace(copy.deepcopy(spare), is_light=True) if copies else spare
    if can_batch or not shares_memory(replace(verdict, player=light)):
        return replace(verdict, player=replace(player, is_light=True), batched=can_batch)
    return replace(verdict.noting(Caveat.UNCOPIABLE, shares_memory(verdict)), player=player)


@tally.paused()
def confirmed(verdict: Verdict, schedule: Schedule, match: Match) -> Verdict:
    """Hold the copy that a verdict rests on against what the policy itself has now played."""
    if verdict.spare is None:
        return verdict
    spare = replace(verdict, player=verdict.spare)
    played, chosen = replace(schedule, forced=match.episodes.actions), verdict.own(match.chosen)
    games = [0, -1, -1] if verdict.batched else [0]
    if _differ(spare.replay(played.only(games)), chosen[games], rounded=verdict.batched):
        return judge(verdict.player, schedule, copies=False)
    has_aged = not verdict.batched and _differ(spare.replay(played.only([-1])), chosen[-1:])
    return verdict.noting(Caveat.REMEMBERS, has_aged)


def _tried(verdict: Verdict) -> Verdict | None:
    """Play the first episodes, to learn the actions to hold to; None if that fails."""
    task, first = verdict.trial.task, verdict.trial.numbers[0]
    trial = replace(verdict.trial, numbers=range(first, first + _GAMES))
    if _failed(forced := verdict.replay(trial)):
        return None
    shares = np.random.default_rng(0).random(forced[_DISTURBED].shape)
    forced[_DISTURBED] = shares * action_bounds(task.max_effort, task.message_width)
    return replace(verdict, trial=replace(trial, forced=forced))


def _kept_alone(verdict: Verdict, is_random: bool) -> Verdict:
    """Find a way to play in which no agent uses what another observes, or else say so."""
    agents, is_pooling = len(verdict.player.plays), pools(verdict)
    apart = replace(verdict, apart=True)
    # A single agent is hidden from the others at no cost. Agents who sample get a stream each, so
    # that none shifts another's draws, unless a whole batch would be computed for each of a region.
    is_cheap = agents <= N_AGENCIES or not verdict.player.description.batches
    is_wanted = is_pooling or agents == 1 or (is_random and is_cheap)
    if not is_wanted or _failed(apart.usual) or pools(apart):
        return verdict.noting(Caveat.POOLS, is_pooling)
    if verdict.copies and not differs_apart(verdict):
        return apart
    return apart.noting(Caveat.KEPT_APART) if is_pooling else verdict


def is_unrepeatable(verdict: Verdict) -> bool:
    """Whether it chooses otherwise with nothing changed."""
    return _differ(verdict.usual, verdict.replay(verdict.trial))


def draws_at_random(verdict: Verdict) -> bool:
    """Whether it chooses otherwise under another seed."""
    reseeded = replace(verdict.trial, seed=verdict.trial.seed + 1)
    return _differ(verdict.usual, verdict.replay(reseeded))


def mixes_games(verdict: Verdict) -> bool:
    """Whether a game's actions depend on the other games of a batch."""
    among_its_like = verdict.replay(verdict.trial.only([_DISTURBED] * _GAMES))
    return _differ(verdict.usual[_DISTURBED], among_its_like[_DISTURBED])


def tells_games_apart(verdict: Verdict) -> bool:
    """Whether like games of a batch get unlike actions."""
    actions = verdict.replay(verdict.trial.only([0] * _GAMES))
    return _differ(actions[:1], actions[1:2], rounded=True)


def batch_differs(verdict: Verdict) -> bool:
    """Whether it has an `act` that chooses otherwise than its `act_batch`."""
    if not ((described := verdict.player.description).batches and described.acts):
        return False
    player = replace(verdict.player, description=replace(described, batches=False))
    by_act = replace(verdict, player=player, batched=False).usual
    return not _failed(by_act) and _differ(verdict.usual, by_act, rounded=True)


def pools(verdict: Verdict) -> bool:
    """Whether an agent's action depends on anything that only others observe."""
    sources = _sources(verdict.trial.task.communities)
    games = [0] * len(sources) + [_DISTURBED] * N_AGENCIES
    sources, schedule = np.vstack([sources, sources[:N_AGENCIES]]), verdict.trial.only(games)
    usual = verdict.replay(schedule) if verdict.batched else verdict.usual[games]
    changed = verdict.replay(replace(schedule, sources=sources))
    sees_its_own = (sources == np.arange(sources.shape[1]))[:, None, :, None]
    return _differ(usual * sees_its_own, changed * sees_its_own)


def differs_apart(verdict: Verdict) -> bool:
    """Whether it chooses otherwise when each agent has a copy, but for the random numbers."""
    schedule = replace(verdict.trial, one_stream=True)
    return _differ(verdict.replay(schedule), replace(verdict, apart=True).replay(schedule))


def shares_memory(verdict: Verdict) -> bool:
    """Whether it chooses otherwise when its games go on side by side."""
    try:
        match = play_at_once([verdict.lineup(fresh=True) for _ in range(_GAMES)], verdict.trial)
    except Exception:  # players that share memory may trip each other
        return True
    return _differ(verdict.usual, verdict.own(match.chosen))


def departs(player: Player, verdict: Verdict) -> bool:
    """Whether the policy itself chooses otherwise than the copy that a verdict is on."""
    together = replace(verdict, apart=False)
    if verdict.apart and _failed(together.usual):  # it can be asked for one agent only
        player = player.apart(replace)[0]
        together = replace(together, player=verdict.player.apart(replace)[0])
    schedule = verdict.trial if verdict.batched else verdict.trial.only([0])
    return _differ(together.replay(schedule), together.replay(schedule, [player]))


def _after_playing(verdict: Verdict) -> Floats:
    """Give what players choose who have played before."""
    used = verdict.lineup(fresh=True)
    verdict.replay(verdict.trial if verdict.batched else verdict.trial.only([-1]), used)
    return verdict.replay(verdict.trial, used)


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


def _failed(actions: Floats) -> bool:
    return bool(np.isnan(actions).any())


def _differ(actions: Floats, others: Floats, rounded: bool = False) -> bool:
    """Calls of one shape round alike, on a GPU too. Those of another are compared as `rounded`."""
    if rounded:  # by means, since rounding may also tip a discrete choice
        return not (np.abs(actions - others).mean(axis=(0, 1)) <= _ROUNDING).all()
    return not np.allclose(actions, others, rtol=1e-5, atol=1e-5, equal_nan=True)
