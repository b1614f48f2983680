"""Who plays which agents and what each may know, for the evaluator and for teams alike."""

import copy
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from cps_agents.batched import row_of
from cps_agents.controller import (
    Actions,
    Briefing,
    Policy,
    Seen,
    access_of,
    initial_memory_of,
    is_decentralised,
    is_defined_here,
    is_ours,
    is_rowwise,
    only_batches,
)
from cps_agents.copying import Isolated, clone
from cps_env.engine.discrete_actions import Levels
from cps_env.engine.spaces import action_bounds, read_actions, read_batch
from cps_env.errors import InputError
from cps_env.model.privileged import Model, without_future
from cps_env.names import Floats, Observations
from cps_env.tasks import Task

Agents = tuple[str, ...]


@dataclass(frozen=True)
class Coding:
    """What a policy's numbers stand for: efforts, unless one of these is set."""

    levels: Levels | None = None
    normalized: bool = False


class Player:
    """One copy of a policy. It is given nothing but what it may know, in arrays of its own.

    Attributes:
        policy: The copy; a user's is `Isolated`.
        plays: The agents whose actions are taken from it.
        sees: The agents whose observations and rewards it gets.
        rows: The places of `plays` in the arrays.
        coding: How a user's policy gives actions. One of ours gives efforts, which are rounded to
            any levels.
    """

    def __init__(
        self, policy: Any, task: Task, plays: Agents, sees: Agents, coding: Coding | None = None
    ) -> None:
        self.policy: Any = stand_in(policy)
        self.task, self.plays, self.sees, self.coding = task, plays, sees, coding
        self.rows, self._seen_rows, self._everyone = _rows(plays), _rows(sees), task.agents
        self._only_batches, self._seed = only_batches(self.policy), 0
        self._memory: list[Any] = []  # holds that of the one game that `act` serves, once begun

    def reset(self, briefing: Briefing) -> None:
        """Pass on as much of a briefing as the policy has declared and the task allows."""
        self._memory, self._seed = [], briefing.seed
        if hasattr(self.policy, "reset"):
            model = self._narrowed(briefing.model)
            self.policy.reset(replace(briefing, agents=self.sees, model=model))

    def act(self, observations: Seen, repeat: int = 0) -> Actions:
        """Ask the policy in one game. With `repeat`, ask `act_batch` in so many that are alike."""
        if not (self._only_batches or repeat):
            return self._act({agent: np.array(observations[agent]) for agent in self.sees})
        seen = np.array([observations[agent] for agent in self.sees])
        batch = np.zeros((repeat or 1, len(self._everyone), seen.shape[1]), np.float32)
        batch[:, self._seen_rows] = seen
        actions, memory = self.act_batch(
            batch, *(self._memory or [self.initial_memory(len(batch))])
        )
        self._memory = [memory]
        return dict(zip(self.plays, actions[-1], strict=True))

    def observe(self, rewards: Mapping[str, float]) -> None:
        """Pass on one game's rewards."""
        if hasattr(self.policy, "observe"):
            self.policy.observe({agent: rewards[agent] for agent in self.sees})

    def initial_memory(self, games: int) -> Any:
        """Give what `act_batch` takes in the first step."""
        has_memory = hasattr(self.policy, "initial_memory")
        return initial_memory_of(self.policy, games, self._seed) if has_memory else None

    def act_batch(self, observations: Observations, memory: Any) -> tuple[Floats, Any]:
        """Ask the policy in all games. The actions are (games, len(plays), 1 + width)."""
        seen = np.zeros_like(observations)
        seen[:, self._seen_rows] = observations[:, self._seen_rows]
        if hasattr(self.policy, "initial_memory"):
            answer = self.policy.act_batch(seen, memory)
            if not (isinstance(answer, tuple) and len(answer) == 2):
                raise InputError(
                    "A controller with `initial_memory` must return (actions, memory) from "
                    f"`act_batch`, not {answer!r:.80}."
                )
            actions, memory = answer
        else:
            actions = self.policy.act_batch(seen)
        checked = read_batch(self._everyone, len(seen), actions, *self._message_format())
        return self._decoded(checked[:, self.rows]), memory

    def seated(self, policy: Policy) -> list[Self]:
        """Have a policy play these agents: alone, or with a copy for each where each is alone."""
        task, plays, kind = self.task, self.plays, type(self)
        if not is_decentralised(policy, task) or _sees_all(policy):
            return [kind(policy, task, plays, task.agents, self.coding)]
        if is_rowwise(policy):
            return [kind(policy, task, plays, plays, self.coding)]
        first = stand_in(policy)
        copies = [first, *(clone(first) for _ in plays[1:])]
        return [kind(c, task, (a,), (a,), self.coding) for c, a in zip(copies, plays, strict=True)]

    def __deepcopy__(self, _memo: dict[int, Any]) -> Self:
        twin = copy.copy(self)
        twin.policy, twin._memory = clone(self.policy), []
        return twin

    def _act(self, own: Seen) -> Actions:
        try:
            chosen: Actions = self.policy.act(own)
        except KeyError as error:
            if error.args and str(error.args[0]) in set(self._everyone) - set(self.sees):
                raise InputError(
                    f"This policy looks for {error.args[0]} while it plays {self.plays[0]}, who "
                    "decides alone on this task. To pool observations, set `central = True` on it."
                ) from error
            raise
        if isinstance(chosen, Mapping) and len(chosen) > len(self.plays):
            others = set(self._everyone) - set(self.plays)
            chosen = {agent: action for agent, action in chosen.items() if agent not in others}
        if self.coding is None:
            return chosen
        checked = np.array([read_actions(self.plays, chosen, *self._message_format())])
        return dict(zip(self.plays, self._decoded(checked)[0], strict=True))

    def _gives_efforts(self) -> bool:
        return self.coding is None or is_defined_here(getattr(self.policy, "policy", self.policy))

    def _message_format(self) -> tuple[int, float]:
        """Give how many numbers may follow the first of an action, and which stands for silence."""
        if self.coding is None or self._gives_efforts():
            return self.task.message_width, 0.0
        return (self.task.message_width, -1.0) if self.coding.normalized else (0, 0.0)

    def _decoded(self, actions: Floats) -> Floats:
        levels = self.coding and self.coding.levels
        if self._gives_efforts():
            return levels.nearest(actions) if levels else actions
        if levels:
            return levels.read_batch(self.plays, len(actions), actions)
        # The game clips them, so that the evaluator can see what was out of range.
        return (actions + 1.0) * (
            0.5 * action_bounds(self.task.max_effort, self.task.message_width)
        )

    def _narrowed(self, model: Model | None) -> Model | None:
        access, task = access_of(self.policy), self.task
        if model is None or access == "model-free":
            return None
        if access == "clairvoyant":
            return model
        # The drivers in force are those of every community, and a lone agent sees only its own.
        apart = task.communities > 1 and is_decentralised(self.policy, task)
        return without_future(model, hide_drivers=task.fog is not None or apart)


def stand_in(policy: Policy) -> Any:
    """Put a user's policy behind an `Isolated`; give one of ours back."""
    return policy if is_ours(policy) or isinstance(policy, Isolated) else Isolated(policy)


def assign(policy: Policy, task: Task) -> list[Player]:
    """Have `policy` play all agents."""
    return Player(policy, task, task.agents, task.agents).seated(policy)


def _sees_all(policy: Policy) -> bool:
    return is_defined_here(policy) and getattr(policy, "sees_all", False)


def _rows(agents: Agents) -> slice | list[int]:
    rows = [row_of(agent) for agent in agents]
    in_a_row = rows == list(range(rows[0], rows[0] + len(rows)))
    return slice(rows[0], rows[-1] + 1) if in_a_row else rows  # a slice is much quicker
