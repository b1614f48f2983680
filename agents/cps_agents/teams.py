"""Teams: my agency with your other two."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from cps_agents.cloning import clone
from cps_agents.controller import (
    Access,
    Actions,
    Briefing,
    Policy,
    Seen,
    access_of,
    act_of,
    highest_access,
    is_decentralised,
    seed_from,
)
from cps_agents.registry import resolve
from cps_env.envs.parallel import ParallelGame, model_of
from cps_env.envs.spaces import read_batch
from cps_env.errors import InputError, unknown
from cps_env.model.privileged import Model, without_future
from cps_env.names import AGENCIES, Floats, Observations, agency_index
from cps_env.tasks import Task, TaskLike, load_task
from cps_env.tasks.observation import feature_names


@dataclass(frozen=True)
class _Member:
    """A policy, the agents whose efforts are taken from it, and those whom it sees."""

    policy: Any
    plays: tuple[str, ...]
    sees: tuple[str, ...]

    def __deepcopy__(self, _memo: dict[int, Any]) -> "_Member":
        return replace(self, policy=clone(self.policy))  # deepcopy would share a function's memory


class Team:
    """Controllers side by side. Make one with `mix`."""

    def __init__(self, task: Task, members: Sequence[_Member]) -> None:
        self._task, self._members, self._seated = task, list(members), list(members)
        self._agents, policies = task.agents, [member.policy for member in members]
        self.access = highest_access(map(access_of, policies))
        self.central = any(getattr(policy, "central", False) for policy in policies)
        self.plans = any(getattr(policy, "plans", False) for policy in policies)
        # The referee goes by whether these two exist.
        if all(hasattr(policy, "act_batch") for policy in policies):
            self.act_batch = self._act_batch
        if any(hasattr(policy, "frozen") for policy in policies):
            self.frozen = self._frozen

    def reset(self, briefing: Briefing) -> None:
        """Brief each member who plays one of the briefing's agents, with the access it declares."""
        task = self._task
        if briefing.features != feature_names(task) or not {*briefing.agents} <= {*task.agents}:
            raise InputError(f"This team was mixed for {task.id}: give `mix` the task it plays.")
        self._agents = briefing.agents
        self._seated = [m for m in self._members if not {*m.plays}.isdisjoint(briefing.agents)]
        for member in self._seated:
            if hasattr(member.policy, "reset"):
                seed = seed_from(briefing.seed, task.agents.index(member.plays[0]))
                model = _narrowed(briefing.model, access_of(member.policy), task)
                member.policy.reset(replace(briefing, agents=member.sees, seed=seed, model=model))

    def join(self, env: ParallelGame, agents: tuple[str, ...], seed: int) -> None:
        """Take the seats of `agents` in an episode that has begun; the Gymnasium faces call it."""
        if (env.task.fog is None) != (self._task.fog is None):
            raise InputError(f"This team was mixed for {self._task.id}, whose fog differs.")
        model = model_of(env, future=self.access == "clairvoyant")
        self.reset(replace(Briefing.for_task(env.task, seed, model), agents=agents))

    def act(self, observations: Seen) -> Actions:
        """Ask each member, and keep the efforts of the agents that it plays."""
        efforts = {}
        for member in self._seated:
            chosen = act_of(member.policy)({a: np.array(observations[a]) for a in member.sees})
            for agent in member.plays:
                if not isinstance(chosen, Mapping) or agent not in chosen:
                    raise InputError(f"The team's member for {agent} gave no action for it.")
                efforts[agent] = chosen[agent]
        return {agent: efforts[agent] for agent in self._agents}

    __call__ = act

    def observe(self, rewards: Mapping[str, float]) -> None:
        """Pass on the rewards of the agents whom each member sees."""
        for member in self._seated:
            if hasattr(member.policy, "observe"):
                member.policy.observe({agent: rewards[agent] for agent in member.sees})

    def _act_batch(self, observations: Observations) -> Floats:
        agents, width = self._task.agents, self._task.message_width
        actions = np.zeros((*observations.shape[:2], 1 + width))
        for member in self._seated:
            seen = observations * np.isin(agents, member.sees)[:, None]
            chosen = read_batch(agents, len(seen), member.policy.act_batch(seen), width)
            np.copyto(actions, chosen, where=np.isin(agents, member.plays)[:, None])
        return actions if width else actions[..., 0]

    def _frozen(self) -> "Team":
        members = [
            replace(m, policy=m.policy.frozen() if hasattr(m.policy, "frozen") else m.policy)
            for m in self._members
        ]
        return Team(self._task, members)


def mix(others: Policy | str = "open-loop", *, task: TaskLike, **seats: Policy | str) -> Team:
    """Make a team, as in `mix("nzs", comm=my_policy, task="harvey")`.

    Each member sees what it would if it played alone, and acts for its own seats only. The team
    has the highest access among its members, and hands each no more than that member declares.

    Args:
        others: The policy, or the reference controller's name, for every seat not given.
        task: The task that the team will play.
        **seats: Policies by agency (`comm`, `power`, `ems`) or by agent (`power_3`), which wins.
    """
    task = load_task(task)
    for seat in seats.keys() - {*AGENCIES, *task.agents}:
        raise unknown("agency or agent", seat, AGENCIES + task.agents)
    given: dict[int, tuple[Policy | str, list[str]]] = {}
    for agent in task.agents:
        policy = seats.get(agent, seats.get(AGENCIES[agency_index(agent)], others))
        given.setdefault(id(policy), (policy, []))[1].append(agent)
    members = []
    for policy, agents in given.values():
        player = resolve(policy, task)
        act_of(player)
        if is_decentralised(player, task):
            members += [_Member(clone(player), (a,), (a,)) for a in agents]
        else:
            members.append(_Member(player, tuple(agents), task.agents))
    return Team(task, members)


def _narrowed(model: Model | None, access: Access, task: Task) -> Model | None:
    """Take from the team's model what a member has not declared."""
    if model is None or access == "model-free":
        return None
    if access == "clairvoyant":
        return model
    return without_future(model, hide_drivers=task.fog is not None)
