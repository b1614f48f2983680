"""How a policy is to be played, so that its figures are those of the user's own loop.

That loop has one object play episode after episode, and shows it every agent's observation. So do
we, unless the policy may be batched or must be kept from pooling. The checks play copies, which
leaves the object as it was. If the object then departs from its copies, they are made on it.
"""

import copy
from collections.abc import Iterable
from dataclasses import dataclass, replace

from cps_agents.hosting import checks
from cps_agents.hosting.caveats import Caveat
from cps_agents.hosting.checks import Trial
from cps_agents.hosting.players import Player
from cps_agents.hosting.playing import Match, Players, Schedule
from cps_env.model import tally
from cps_env.names import N_AGENCIES


@dataclass(frozen=True, eq=False)
class Verdict:
    """How one policy plays its agents.

    Attributes:
        player: The policy as it was given.
        batched: One call serves all games.
        apart: Each agent has a player of its own, who sees that agent alone.
        copies: Whether its copies may stand in for it.
        plays_once: It fails in a second episode, so each needs a copy.
        spare: A copy that has not played, which the checks used; None if they used none.
    """

    player: Player
    batched: bool = False
    apart: bool = False
    copies: bool = True
    caveats: tuple[Caveat, ...] = ()
    plays_once: bool = False
    spare: Player | None = None

    def lineup(self, *, fresh: bool = False) -> Players:
        """Give its players, among whom is the policy itself unless they are to be `fresh`."""
        another = copy.deepcopy if self.copies else replace
        player = another(self.player) if fresh or self.plays_once else self.player
        if self.player.description.is_alone and self.player.description.is_rowwise:
            return [replace(player, sees=player.plays)]
        return player.apart(another) if self.apart else [player]

    @property
    def pools_observations(self) -> bool:
        """Whether it shares what agents see, on a task where each decides alone."""
        is_declared = self.player.task.decentralised and self.player.description.is_central
        return is_declared or Caveat.POOLS in self.caveats


def judge(player: Player, schedule: Schedule, *, side_by_side: bool = False) -> Verdict:
    """Check a policy, for one play of `schedule` or else for many plays of games `side_by_side`."""
    described = player.description
    is_one_game = len(schedule.numbers) == 1 and not side_by_side
    if described.is_trusted or (is_one_game and not (described.batches or described.is_alone)):
        return Verdict(player, described.batches, described.is_alone, caveats=_declared(player))
    with tally.paused():
        return _checked(player, schedule, side_by_side, copies=True)


def confirmed(verdict: Verdict, schedule: Schedule, match: Match) -> Verdict:
    """Hold the copies that a verdict rests on against what the policy itself has now played."""
    if verdict.spare is None:
        return verdict
    played = replace(schedule, forced=match.episodes.actions)
    trial = Trial(verdict.spare, played, copies=True, batched=verdict.batched, apart=verdict.apart)

    def departs(games: list[int]) -> bool:
        return checks.departs(trial, played.only(games), match.chosen[games])

    with tally.paused():
        if departs([0, -1, -1] if verdict.batched else [0]):
            return _checked(verdict.player, schedule, side_by_side=False, copies=False)
        if not verdict.batched and len(schedule.numbers) > 1 and departs([-1]):
            return replace(verdict, caveats=(*verdict.caveats, Caveat.REMEMBERS))
    return verdict


def caveats_of(verdicts: Iterable[Verdict]) -> tuple[Caveat, ...]:
    """Give each caveat of a team's members once."""
    return tuple(dict.fromkeys(caveat for verdict in verdicts for caveat in verdict.caveats))


def _checked(player: Player, schedule: Schedule, side_by_side: bool, copies: bool) -> Verdict:
    """Run the checks on copies or, where it has departed from those, on the policy itself."""
    spare, described = copy.deepcopy(player) if copies else player, player.description
    trial, caveats = checks.begin_trial(spare, schedule, copies, apart=False), [*_declared(player)]
    if trial is None and described.is_alone:  # it may be written for one agent at a time
        trial = checks.begin_trial(spare, schedule, copies, apart=True)
    if trial is None and copies:
        return _checked(player, schedule, side_by_side, copies=False)
    if trial is None:  # its error shows when it plays
        return Verdict(player, copies=False)
    if checks.is_unrepeatable(trial):
        caveats += [Caveat.UNREPEATABLE] + [Caveat.UNCOPIABLE] * (side_by_side and not copies)
        return Verdict(player, False, trial.apart, copies, tuple(caveats))

    is_random = (trial.batched or described.is_alone) and checks.draws_at_random(trial)
    can_batch = trial.batched and not checks.mixes_games(trial)
    has_same_noise = can_batch and not is_random and checks.tells_games_apart(trial)
    caveats += [Caveat.SAME_NOISE] * has_same_noise
    # In a score, an episode's random numbers follow from that episode's seed alone.
    if trial.batched and (is_random or has_same_noise or not can_batch or not copies):
        trial = replace(trial, batched=False)
    if described.batches and described.acts and checks.batch_differs(trial):
        caveats.append(Caveat.BATCH_DIFFERS)
    if described.is_alone:
        trial, pooling = _kept_alone(trial, is_random)
        caveats += pooling
    has_leftovers = checks.remembers(trial)
    if has_leftovers and (side_by_side or len(schedule.numbers) > 1):
        caveats.append(Caveat.REMEMBERS)

    # Before copies play in its place, the policy must agree with them. One that remembers is
    # spared this, since playing would change it.
    needs_copies = copies and (side_by_side or trial.apart)
    if needs_copies and not has_leftovers and checks.is_unlike_its_copies(player, trial):
        return _checked(player, schedule, side_by_side, copies=False)
    plays_once = checks.plays_only_once(trial)
    verdict = Verdict(player, trial.batched, trial.apart, copies, tuple(caveats), plays_once)
    if not side_by_side:
        return replace(verdict, spare=spare if copies else None)
    if can_batch:
        return replace(verdict, batched=True)
    light = replace(trial.another(spare), is_light=True)
    if not checks.shares_memory(replace(trial, player=light)):
        return replace(verdict, player=replace(player, is_light=True))
    if checks.shares_memory(trial):
        return replace(verdict, caveats=(*caveats, Caveat.UNCOPIABLE))
    return verdict


def _kept_alone(trial: Trial, is_random: bool) -> tuple[Trial, list[Caveat]]:
    """Find a way to play in which no agent uses what another observes, or else say so."""
    agents, is_pooling = len(trial.player.plays), checks.pools(trial)
    if trial.apart:
        return trial, [Caveat.POOLS] * is_pooling
    apart = replace(trial, apart=True)
    # A single agent is hidden from the others at no cost. Agents who sample get a stream each, so
    # that none shifts another's draws, unless a whole batch would be computed for each of a region.
    is_cheap = agents <= N_AGENCIES or not trial.player.description.batches
    is_wanted = is_pooling or agents == 1 or (is_random and is_cheap)
    if is_wanted and trial.copies and not checks.differs_apart(trial) and not checks.pools(apart):
        return apart, []
    if not is_pooling:
        return trial, []
    if checks.fails(apart) or checks.pools(apart):
        return trial, [Caveat.POOLS]
    return apart, [Caveat.KEPT_APART]


def _declared(player: Player) -> tuple[Caveat, ...]:
    """Give the caveats that a wrapper of ours has about the model in it."""
    is_asked = player.description.is_ours and hasattr(player.policy, "caveats")
    return tuple(player.policy.caveats(player.task)) if is_asked else ()
