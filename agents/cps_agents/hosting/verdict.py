"""How a policy is to be played. The checks try out several verdicts, and give one."""

import copy
from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from cps_agents.hosting.caveats import Caveat
from cps_agents.hosting.players import Player
from cps_agents.hosting.playing import Schedule, play_at_once, play_in_turn
from cps_env.engine.spaces import action_bounds
from cps_env.names import Floats


@dataclass(frozen=True, eq=False)
class Verdict:
    """How one policy plays its agents.

    Attributes:
        trial: The episodes on which it is checked.
        batched: One call serves all games.
        apart: Each agent has a player of its own, who sees that agent alone.
        copies: Copies may stand in for it.
        plays_once: It fails in a second episode, so each needs a copy.
        spare: The copy on which it was checked, until the policy itself has been held against it.
    """

    player: Player
    trial: Schedule
    batched: bool = False
    apart: bool = False
    copies: bool = True
    plays_once: bool = False
    caveats: tuple[Caveat, ...] = ()
    spare: Player | None = None

    def lineup(self, *, fresh: bool = False) -> list[Player]:
        """Give its players, among whom is the policy itself unless they are to be `fresh`."""
        another = copy.deepcopy if self.copies else replace
        player = another(self.player) if fresh or self.plays_once else self.player
        return player.apart(another) if self.apart else [player]

    def noting(self, caveat: Caveat, holds: bool = True) -> "Verdict":
        """Add a caveat, if it holds."""
        return replace(self, caveats=(*self.caveats, caveat)) if holds else self

    def replay(self, schedule: Schedule, lineup: list[Player] | None = None) -> Floats:
        """Give what fresh players choose, or those of `lineup`; NaN if they fail."""
        try:
            if self.batched:
                match = play_at_once([lineup or self.lineup(fresh=True)], schedule, batched=True)
            else:
                match = play_in_turn(lambda: lineup or self.lineup(fresh=True), schedule)
        except Exception:  # a fault of the policy's own comes back when it is scored
            return np.full((len(schedule.numbers), 1, 1, 1), np.nan)
        return self.own(match.chosen)

    def own(self, actions: Floats) -> Floats:
        """Give the actions of this policy's agents as the game takes them, and 0 for the others."""
        task, own = self.trial.task, np.zeros_like(actions)
        own[..., self.player.rows, :] = actions[..., self.player.rows, :]
        return own.clip(0.0, action_bounds(task.max_effort, task.message_width))

    @cached_property
    def usual(self) -> Floats:
        """What fresh players choose in the trial."""
        return self.replay(self.trial)


def caveats_of(verdicts: Iterable[Verdict]) -> tuple[Caveat, ...]:
    """Give each caveat of a team's members once."""
    return tuple(dict.fromkeys(caveat for verdict in verdicts for caveat in verdict.caveats))
