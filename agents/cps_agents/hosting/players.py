"""Who plays which agents and what each may know, for the evaluator and for teams alike."""

import copy
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from cps_agents.batched import row_of
from cps_agents.controller import Actions, Briefing, Seen
from cps_agents.hosting.copying.instances import Instance, Memo
from cps_agents.hosting.description import (
    Description,
    act_of,
    describe,
    initial_memory_of,
    reset_of,
)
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


@dataclass(eq=False)
class Player:
    """A policy at play. It is given nothing but what it may know, in arrays of its own.

    Attributes:
        plays: The agents whose actions are taken from it.
        sees: The agents whose observations and rewards it gets.
        coding: How a user's policy gives actions. One of ours gives efforts, which are rounded to
            any levels.
        is_member: Whether it is part of a team.
        is_light: Whether its copies may share a function's networks and tables.
    """

    instance: Instance
    description: Description
    task: Task
    plays: Agents
    sees: Agents
    coding: Coding | None = None
    is_member: bool = False
    is_light: bool = False

    def __post_init__(self) -> None:
        self.policy: Any = self.instance.policy
        self.rows, self._seen_rows = _rows(self.plays), _rows(self.sees)
        self._everyone, self._seed = self.task.agents, 0
        self._choose = act_of(self.policy) if self.description.acts else self.policy
        self._memory: list[Any] = []  # holds that of `act_batch`, once the episode has begun

    def reset(self, briefing: Briefing) -> None:
        """Pass on as much of a briefing as the policy has declared and the task allows."""
        self._memory, self._seed = [], briefing.seed
        if not self.description.is_trusted:
            self.instance.begin(briefing.seed)
        if hasattr(self.policy, "reset"):
            own = replace(briefing, agents=self.sees, model=self._narrowed(briefing.model))
            self.instance.call(reset_of(self.policy), own)

    def act(self, observations: Seen) -> Actions:
        """Ask the policy in one game."""
        if self.description.acts and not self.description.batches:
            return self._act({agent: np.array(observations[agent]) for agent in self.sees})
        seen = np.array([observations[agent] for agent in self.sees])
        batch = np.zeros((1, len(self._everyone), seen.shape[1]), np.float32)
        batch[:, self._seen_rows] = seen
        return dict(zip(self.plays, self.act_in_all(batch)[0], strict=True))

    def act_in_all(self, observations: Observations) -> Floats:
        """Do as `act_batch` does, and keep the memory."""
        memory = self._memory[0] if self._memory else self.initial_memory(len(observations))
        actions, memory = self.act_batch(observations, memory)
        self._memory = [memory]
        return actions

    def observe(self, rewards: Mapping[str, float]) -> None:
        """Pass on one game's rewards."""
        if hasattr(self.policy, "observe"):
            self.instance.call(self.policy.observe, {agent: rewards[agent] for agent in self.sees})

    def initial_memory(self, games: int) -> Any:
        """Give what `act_batch` takes in the first step."""
        if not hasattr(self.policy, "initial_memory"):
            return None
        return self.instance.call(initial_memory_of, self.policy, games, self._seed)

    def act_batch(self, observations: Observations, memory: Any) -> tuple[Floats, Any]:
        """Ask the policy in all games. The actions are (games, len(plays), 1 + width)."""
        seen = np.zeros_like(observations)
        seen[:, self._seen_rows] = observations[:, self._seen_rows]
        if hasattr(self.policy, "initial_memory"):
            answer = self.instance.call(self.policy.act_batch, seen, memory)
            if not (isinstance(answer, tuple) and len(answer) == 2):
                raise InputError(
                    "A controller with `initial_memory` must return (actions, memory) from "
                    f"`act_batch`, not {answer!r:.80}."
                )
            actions, memory = answer
        else:
            actions = self.instance.call(self.policy.act_batch, seen)
        checked = read_batch(self._everyone, len(seen), actions, *self._message_format())
        return self._decoded(checked[:, self.rows]), memory

    def holding(self, policy: Any) -> "Player":
        """Put another policy in its place."""
        return replace(self, instance=Instance(policy), description=describe(policy, self.task))

    def frozen(self) -> "Player":
        """Give a copy of what the policy has learnt, if it has a `frozen()`."""
        if not self.description.freezes:
            return self
        return self.instance.call(lambda: copy.deepcopy(self.holding(self.policy.frozen())))

    def apart(self, another: Callable[["Player"], "Player"] = copy.deepcopy) -> list["Player"]:
        """Give a player for each agent, who sees that agent alone. This one plays the first."""
        if self.description.is_rowwise:
            return [replace(self, sees=self.plays)]
        spare = another(self) if len(self.plays) > 1 else self
        players = [self, *(another(spare) for _ in self.plays[1:])]
        return [replace(p, plays=(a,), sees=(a,)) for p, a in zip(players, self.plays, strict=True)]

    def __deepcopy__(self, memo: Memo) -> "Player":
        if self.description.is_trusted:
            try:
                instance = Instance(copy.deepcopy(self.policy, memo))
            except Exception as error:
                raise InputError(f"copy.deepcopy failed on this controller: {error}") from error
        else:
            instance = self.instance.copy(memo, is_light=self.is_light)
        twin = replace(self, instance=instance)
        twin._seed = self._seed
        twin._memory = Instance(self._memory).copy(memo).policy if self._memory else []
        return twin

    def _act(self, own: Seen) -> Actions:
        try:
            chosen: Actions = self.instance.call(self._choose, own)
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
        for agent in self.plays if self.is_member else ():
            if not isinstance(chosen, Mapping) or agent not in chosen:
                raise InputError(f"The team's member for {agent} gave no action for it.")
        if self.coding is None:
            return chosen
        checked = np.array([read_actions(self.plays, chosen, *self._message_format())])
        return dict(zip(self.plays, self._decoded(checked)[0], strict=True))

    def _message_format(self) -> tuple[int, float]:
        """Give how many numbers may follow the first of an action, and which stands for silence."""
        if self.coding is None or self.description.is_ours:
            return self.task.message_width, 0.0
        return (self.task.message_width, -1.0) if self.coding.normalized else (0, 0.0)

    def _decoded(self, actions: Floats) -> Floats:
        levels = self.coding and self.coding.levels
        if self.coding is None or self.description.is_ours:
            return levels.nearest(actions) if levels else actions
        if levels:
            return levels.read_batch(self.plays, len(actions), actions)
        # The game clips them, so that the evaluator can see what was out of range.
        return (actions + 1.0) * (
            0.5 * action_bounds(self.task.max_effort, self.task.message_width)
        )

    def _narrowed(self, model: Model | None) -> Model | None:
        access, task = self.description.access, self.task
        if model is None or access == "model-free":
            return None
        if access == "clairvoyant":
            return model
        # The drivers in force are those of every community, and a lone agent sees only its own.
        is_local = task.communities > 1 and self.description.is_alone
        return without_future(model, hide_drivers=task.fog is not None or is_local)


def player_for(policy: Any, task: Task) -> Player:
    """Have a policy play all agents."""
    return Player(Instance(policy), describe(policy, task), task, task.agents, task.agents)


def _rows(agents: Agents) -> slice | list[int]:
    rows = [row_of(agent) for agent in agents]
    in_a_row = rows == list(range(rows[0], rows[0] + len(rows)))
    return slice(rows[0], rows[-1] + 1) if in_a_row else rows  # a slice is much quicker
