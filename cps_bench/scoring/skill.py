"""Skill: where a mean cost lies between `blind` (0) and `reference` (1), on the same episodes."""

from copy import copy
from dataclasses import dataclass

from cps_agents.learned import references
from cps_bench.bootstrap import estimate_mean
from cps_bench.scoring.playing import play
from cps_env.names import Floats
from cps_env.tasks import Task


@dataclass(frozen=True)
class Skill:
    """A skill with its 95% interval. `note` says why either is missing."""

    value: float | None = None
    interval: tuple[float, float] | None = None
    note: str | None = None


@dataclass(frozen=True, eq=False)
class Scale:
    """What `blind` and `apg` cost in each of some episodes."""

    blind: Floats
    apg: Floats

    def skill(self, costs: Floats, stream: int = 0) -> Skill:
        """Place the costs of the same episodes, (episodes,) or (training seeds, episodes)."""
        blind = estimate_mean(self.blind)
        room = blind - estimate_mean(self.apg)
        if room.value <= 1e-9 * blind.value:
            return Skill(note="apg does no better than blind on these episodes")
        skill = (blind - estimate_mean(costs, stream)) / room
        if len(self.blind) == 1 or not room.is_positive:  # the ratio's interval would be unbounded
            return Skill(skill.value, note="these episodes are too few to tell apg from blind")
        return Skill(skill.value, skill.interval)


def why_no_scale(task: Task) -> str | None:
    """Say why a task has no skill and how to get it, or give None if it has."""
    if not task.random:
        return "nothing is random, so observing is worth nothing; use the score"
    if not (references.has_own_reference(task) or references.stored_reference(task, "apg")):
        return f"no apg team is trained for these settings; {references.HOW_TO_TRAIN}"
    return None


def scale_of(task: Task, split: str, episodes: int) -> Scale:
    """Play the two ends of a task that has them on the first episodes of a set."""
    ends = references.blind(task), references.reference(task)
    return Scale(
        *(play(copy(end), task, split, range(episodes)).episodes.total_cost for end in ends)
    )


def skill_of(task: Task, split: str, costs: Floats) -> Skill:
    """Give the skill of the summed costs of a set's first episodes."""
    if note := why_no_scale(task):
        return Skill(note=note)
    return scale_of(task, split, costs.shape[-1]).skill(costs)
