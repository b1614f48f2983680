"""Who plays which agents and what each may know, for the evaluator and for teams alike."""

import copy
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any, Self

import numpy as np

from cps_agents.batched import row_of
from cps_agents.controller import (
    Actions,
    Briefing,
    Policy,
    Seen,
    access_of,
    act_of,
    is_decentralised,
    is_defined_here,
    is_ours,
    is_rowwise,
    reset_of,
)
from cps_agents.copying import clone
from cps_agents.copying.isolation import Isolated
from cps_agents.copying.reachability import reach
from cps_agents.copying.streams import Sources, Streams, sources_in
from cps_env.engine.discrete_actions import Levels
from cps_env.engine.spaces import from_normalized, read_actions, read_batch, read_normalized
from cps_env.errors import InputError
from cps_env.model.privileged import Model, without_future
from cps_env.names import Floats, Observations
from cps_env.tasks import Task

Agents = tuple[str, ...]


class Player:
    """One copy of a policy. It is given nothing but what it may know, in arrays of its own.

    It also has random numbers of its own, which follow from the seed in its briefing.

    Attributes:
        policy: The copy.
        plays: The agents whose actions are taken from it.
        sees: The agents whose observations and rewards it gets.
        rows: The places of `plays` in the arrays.
        levels: Its discrete actions, if it has those.
    """

    def __init__(self, policy: Any, task: Task, plays: Agents, sees: Agents) -> None:
        self.policy, self.plays, self.sees, self._task = policy, plays, sees, task
        self._everyone = task.agents
        self.rows, self._seen_rows = _rows(plays), _rows(sees)
        self._only_batches = hasattr(policy, "act_batch") and not hasattr(policy, "act")
        self._memory: list[Any] = []  # holds that of the one game that `act` serves, once begun
        if not self._only_batches:
            act_of(policy)
        self._sources = _sources_of(policy)
        self._streams: Streams | None = None
        self.levels: Levels | None = None
        self._gives_levels = self.normalized = False

    def reset(self, briefing: Briefing) -> None:
        """Pass on as much of a briefing as the policy has declared and the task allows."""
        self._memory = []
        if any(self._sources):
            self._streams = Streams(self._sources, briefing.seed)
        if hasattr(self.policy, "reset"):
            model = self._narrowed(briefing.model)
            self._call(reset_of(self.policy), replace(briefing, agents=self.sees, model=model))

    def act(self, observations: Seen) -> Actions:
        """Ask the policy in one game."""
        if not self._only_batches:
            own = {agent: np.array(observations[agent]) for agent in self.sees}
            chosen: Actions = self._call(act_of(self.policy), own)
            if self.normalized:
                width, bound = self._task.message_width, self._task.max_effort
                if isinstance(chosen, Mapping):
                    chosen = {agent: chosen[agent] for agent in self.plays if agent in chosen}
                actions = np.array(read_actions(self.plays, chosen, width, silence=-1.0))
                return dict(zip(self.plays, from_normalized(actions, bound), strict=True))
            return chosen if self.levels is None else self._on_levels(self.levels, chosen)
        seen = np.array([observations[agent] for agent in self.sees])
        batch = np.zeros((1, len(self._everyone), seen.shape[1]), np.float32)
        batch[0, self._seen_rows] = seen
        actions, memory = self.act_batch(batch, *(self._memory or [self.initial_memory(1)]))
        self._memory = [memory]
        return dict(zip(self.plays, actions[0], strict=True))

    def observe(self, rewards: Mapping[str, float]) -> None:
        """Pass on one game's rewards."""
        if hasattr(self.policy, "observe"):
            self._call(self.policy.observe, {agent: rewards[agent] for agent in self.sees})

    def initial_memory(self, games: int) -> Any:
        """Give what `act_batch` takes in the first step."""
        initial = getattr(self.policy, "initial_memory", None)
        return None if initial is None else self._call(initial, games)

    def act_batch(self, observations: Observations, memory: Any) -> tuple[Floats, Any]:
        """Ask the policy in all games. The actions are (games, len(plays), 1 + width)."""
        seen = np.zeros_like(observations)
        seen[:, self._seen_rows] = observations[:, self._seen_rows]
        if hasattr(self.policy, "initial_memory"):
            answer = self._call(self.policy.act_batch, seen, memory)
            if not (isinstance(answer, tuple) and len(answer) == 2):
                raise InputError(
                    "A controller with `initial_memory` must return (actions, memory) from "
                    f"`act_batch`, not {answer!r:.80}."
                )
            actions, memory = answer
        else:
            actions = self._call(self.policy.act_batch, seen)
        if self.normalized:
            efforts = read_normalized(self._task, self._everyone, len(seen), actions)
            return efforts[:, self.rows], memory
        if self.levels is not None and self._gives_levels:
            numbers = read_batch(self._everyone, len(seen), actions)[:, self.rows]
            return self.levels.read_batch(self.plays, len(seen), numbers), memory
        checked = read_batch(self._everyone, len(seen), actions, self._task.message_width)
        own = checked[:, self.rows]
        return own if self.levels is None else self.levels.nearest(own), memory

    def with_policy(self, policy: Policy) -> Self:
        """Give another policy this place."""
        player = type(self)(policy, self._task, self.plays, self.sees)
        player.levels, player._gives_levels = self.levels, self._gives_levels
        player.normalized = self.normalized
        return player

    def with_levels(self, levels: Levels | None) -> Self:
        """Hold it to discrete actions: a user's policy gives their numbers, and ours is rounded."""
        player = self.with_policy(policy := self.policy)
        inner = policy.policy if isinstance(policy, Isolated) else policy
        player.levels, player._gives_levels = levels, not is_defined_here(inner)
        player.normalized = levels is None and player._gives_levels
        return player

    def __deepcopy__(self, _memo: dict[int, Any]) -> Self:
        twin = copy.copy(self)
        twin.policy = clone(self.policy)  # deepcopy would share a function's memory
        twin._memory, twin._streams = [], None
        if self._sources.generators:
            twin._sources = _sources_of(twin.policy)
        return twin

    def _call(self, method: Callable[..., Any], *arguments: Any) -> Any:
        return self._streams.call(method, *arguments) if self._streams else method(*arguments)

    def _on_levels(self, levels: Levels, chosen: Any) -> Actions:
        if isinstance(chosen, Mapping):
            chosen = {agent: chosen[agent] for agent in self.plays if agent in chosen}
        if self._gives_levels:
            actions: Any = levels.read_actions(self.plays, chosen)
        else:
            actions = levels.nearest(np.array(read_actions(self.plays, chosen, levels.width)))
        return dict(zip(self.plays, actions, strict=True))

    def _narrowed(self, model: Model | None) -> Model | None:
        access, task = access_of(self.policy), self._task
        if model is None or access == "model-free":
            return None
        if access == "clairvoyant":
            return model
        # The drivers in force are those of every community, and a lone agent sees only its own.
        apart = task.communities > 1 and is_decentralised(self.policy, task)
        return without_future(model, hide_drivers=task.fog is not None or apart)


def assign(policy: Policy, task: Task, agents: Agents) -> list[Player]:
    """Have `policy` play `agents`: alone, or with a copy for each where each decides alone."""
    if not is_decentralised(policy, task):
        return [Player(policy, task, agents, task.agents)]
    if is_rowwise(policy):
        return [Player(policy, task, agents, agents)]
    copies = [policy, *(clone(policy) for _ in agents[1:])]
    return [Player(own, task, (a,), (a,)) for own, a in zip(copies, agents, strict=True)]


def _sources_of(policy: Policy) -> Sources:
    if isinstance(policy, Isolated):
        return Sources(policy.reach().generators, uses_globals=True)
    return Sources({}, uses_globals=False) if is_ours(policy) else sources_in(reach(policy))


def _rows(agents: Agents) -> slice | list[int]:
    rows = [row_of(agent) for agent in agents]
    in_a_row = rows == list(range(rows[0], rows[0] + len(rows)))
    return slice(rows[0], rows[-1] + 1) if in_a_row else rows  # a slice is much quicker
