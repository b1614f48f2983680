"""Playing a policy as the verdicts on its members say."""

import copy
import warnings
from collections.abc import Sequence
from dataclasses import replace

from cps_agents.controller import CaveatWarning, Policy
from cps_agents.hosting.caveats import Caveat
from cps_agents.hosting.checks import confirmed, judge
from cps_agents.hosting.players import Player
from cps_agents.hosting.playing import Deviation, Match, Schedule, play_at_once, play_in_turn
from cps_agents.hosting.verdict import Verdict, caveats_of
from cps_agents.mixing import members_of
from cps_env.errors import InputError
from cps_env.model import tally
from cps_env.tasks import Task

Verdicts = tuple[Verdict, ...]
"""One for each member of a team."""


def play(
    policy: Policy | Verdicts,
    task: Task,
    split: str = "test",
    storms: Sequence[int] = (0,),
    *,
    seed: int = 0,
    deviation: Deviation | None = None,
) -> Match:
    """Play the numbered episodes of a set. With a deviation or with verdicts, copies play."""
    schedule = Schedule(task, split, storms, seed)
    if deviation is None and not isinstance(policy, tuple):
        return play_itself(policy, schedule)[0]
    verdicts = copiable(policy, schedule)
    batched = all(verdict.batched for verdict in verdicts)
    games = range(1 if batched else len(storms))
    lineups = [[p for verdict in verdicts for p in verdict.lineup(fresh=True)] for _ in games]
    return play_at_once(lineups, schedule, deviation, batched=batched)


def play_itself(policy: Policy, schedule: Schedule) -> tuple[Match, Verdicts]:
    """Play the user's own object: in a batch where that changes nothing, and otherwise in turn."""
    verdicts = tuple(judge(member, schedule) for member in members_of(policy, schedule.task))
    match = _once(verdicts, schedule)
    if not all(verdict.batched for verdict in verdicts):
        verdicts = tuple(replace(verdict, batched=False) for verdict in verdicts)
    final = tuple(confirmed(verdict, schedule, match) for verdict in verdicts)
    if [(v.batched, v.apart) for v in final] != [(v.batched, v.apart) for v in verdicts]:
        with tally.paused():  # these episodes have been counted
            match = _once(final, schedule)
    return match, final


def copiable(policy: Policy | Verdicts, schedule: Schedule) -> Verdicts:
    """Check and copy a policy as it is now, for a measure that plays copies many times."""
    if isinstance(policy, tuple):
        return policy
    members = members_of(policy, schedule.task)
    verdicts = tuple(judge(member, schedule, side_by_side=True) for member in members)
    if Caveat.UNCOPIABLE in caveats_of(verdicts):
        raise InputError(f"This measure plays many games side by side. {Caveat.UNCOPIABLE}")
    return tuple(replace(v, player=copy.deepcopy(v.player)) if v.copies else v for v in verdicts)


def warn(caveats: Sequence[str]) -> None:
    """Give a warning for each caveat, at the line that called a public function."""
    for caveat in caveats:
        warnings.warn(str(caveat), CaveatWarning, stacklevel=3)


def _once(verdicts: Verdicts, schedule: Schedule) -> Match:
    lineups = [verdict.lineup() for verdict in verdicts]

    def players() -> list[Player]:
        found: list[Player] = []
        for verdict, kept in zip(verdicts, lineups, strict=True):
            found += verdict.lineup() if verdict.plays_once else kept
        return found

    if all(verdict.batched for verdict in verdicts):
        return play_at_once([players()], schedule, batched=True)
    return play_in_turn(players, schedule)
