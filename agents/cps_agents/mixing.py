"""Teams: my agency with your other two."""

import warnings
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from cps_agents.controller import (
    Actions,
    Briefing,
    CaveatWarning,
    Policy,
    Seen,
    access_of,
    highest_access,
    is_batched,
    is_central,
    is_decentralised,
    seed_from,
)
from cps_agents.copying import Isolated
from cps_agents.learned.torch_modules import TorchPolicy
from cps_agents.plain_loop import compared
from cps_agents.players import Coding, Player
from cps_agents.registry import resolve
from cps_env.engine.discrete_actions import levels_for
from cps_env.envs.parallel import ParallelGame, model_of
from cps_env.errors import InputError, unknown
from cps_env.model import tally
from cps_env.names import AGENCIES, Floats, Observations, agency_index
from cps_env.tasks import Task, TaskLike, load_task
from cps_env.tasks.observation import feature_names


class Team:
    """Controllers side by side. Make one with `mix`."""

    def __init__(self, task: Task, members: Sequence[Player]) -> None:
        self._task, self._members, self._playing = task, list(members), list(members)
        self._agents, policies = task.agents, [member.policy for member in members]
        self.access = highest_access(map(access_of, policies))
        self.central = any(is_central(policy, task) for policy in policies)
        self.plans = any(getattr(policy, "plans", False) for policy in policies)
        self.rowwise = task.decentralised and not self.central  # it keeps its members apart itself
        self.sees_all = any(len(member.sees) > len(member.plays) for member in members)
        steps = [getattr(policy, "training_steps", None) for policy in policies]
        self.training_steps = steps[0] if steps.count(steps[0]) == len(steps) else None
        # The evaluator goes by whether these exist.
        if all(map(is_batched, policies)):
            self.act_batch: Any = self._act_without_memory
            if any(hasattr(policy, "initial_memory") for policy in policies):
                self.act_batch, self.initial_memory = self._act_batch, self._initial_memory
        if any(hasattr(policy, "frozen") for policy in policies):
            self.frozen = self._frozen

    def reset(self, briefing: Briefing) -> None:
        """Brief each member who plays one of the briefing's agents, with the access it declares."""
        task = self._task
        if briefing.features != feature_names(task) or not {*briefing.agents} <= {*task.agents}:
            raise self._wrong_task()
        self._agents = briefing.agents
        self._playing = [m for m in self._members if not {*m.plays}.isdisjoint(briefing.agents)]
        for member in self._playing:
            seed = seed_from(briefing.seed, task.agents.index(member.plays[0]))
            member.reset(replace(briefing, seed=seed))

    def join(self, env: ParallelGame, agents: tuple[str, ...], seed: int) -> None:
        """Play `agents` in an episode that has begun; the Gymnasium adapters call it."""
        if (env.task.fog is None) != (self._task.fog is None):
            raise InputError(f"This team was mixed for {self._task.id}, whose fog differs.")
        for caveat in caveats_of(self):
            warnings.warn(caveat, CaveatWarning, stacklevel=2)
        model = model_of(env, future=self.access == "clairvoyant")
        self.reset(replace(Briefing.for_task(env.task, seed, model), agents=agents))

    def act(self, observations: Seen) -> Actions:
        """Ask each member, and keep the actions of the agents that it plays."""
        actions = {}
        for member in self._playing:
            if not all(agent in observations for agent in member.sees):
                raise self._wrong_task()
            chosen = member.act(observations)
            for agent in member.plays:
                if not isinstance(chosen, Mapping) or agent not in chosen:
                    raise InputError(f"The team's member for {agent} gave no action for it.")
                actions[agent] = chosen[agent]
        return {agent: actions[agent] for agent in self._agents}

    __call__ = act

    def observe(self, rewards: Mapping[str, float]) -> None:
        """Pass on the rewards of the agents whom each member sees."""
        for member in self._playing:
            member.observe(rewards)

    def _initial_memory(self, games: int) -> list[Any]:
        return [member.initial_memory(games) for member in self._playing]

    def _act_batch(self, observations: Observations, memory: list[Any]) -> tuple[Floats, list[Any]]:
        width, later = self._task.message_width, []
        actions = np.zeros((*observations.shape[:2], 1 + width))
        for member, own in zip(self._playing, memory, strict=True):
            actions[:, member.rows], own = member.act_batch(observations, own)
            later.append(own)
        return actions if width else actions[..., 0], later

    def _act_without_memory(self, observations: Observations) -> Floats:
        return self._act_batch(observations, [None] * len(self._playing))[0]

    def _frozen(self) -> Policy:
        return with_members(self, lambda m: m.frozen() if hasattr(m, "frozen") else m)

    def _wrong_task(self) -> InputError:
        return InputError(f"This team was mixed for {self._task.id}: give `mix` the task it plays.")


def mix(
    others: Policy | str = "open-loop",
    *,
    task: TaskLike,
    action_levels: int | None = None,
    message_levels: int | None = None,
    normalize_actions: bool = False,
    **policies: Policy | str,
) -> Team:
    """Make a team, as in `mix("nzs", comm=my_policy, task="harvey")`.

    Each member sees what it would if it played alone, and acts for its own agents only. The team
    has the highest access among its members, and hands each no more than that member declares.

    Args:
        others: The policy, or the reference controller's name, for every agent not given.
        task: The task that the team will play.
        action_levels, message_levels: Hold every member to the discrete actions of the adapters.
            Your own policies give an action's number. Efforts of ours are rounded to the nearest.
        normalize_actions: Your own policies give actions in [-1, 1].
        **policies: Policies by agency (`comm`, `power`, `ems`) or by agent (`power_3`), which wins.

    Examples:
        >>> team = cps_agents.mix("open-loop", comm="constant", task="harvey")
        >>> cps_bench.evaluate(team, "harvey").episodes.efforts[0, 0].tolist()
        [1.0, 0.0, 0.0]
    """
    task = load_task(task)
    levels = levels_for(task, action_levels, message_levels, normalize_actions)
    for name in policies.keys() - {*AGENCIES, *task.agents}:
        raise unknown("agency or agent", name, AGENCIES + task.agents)
    given: dict[int, tuple[Policy | str, list[str]]] = {}
    for agent in task.agents:
        policy = policies.get(agent, policies.get(AGENCIES[agency_index(agent)], others))
        given.setdefault(id(policy), (policy, []))[1].append(agent)
    coding = Coding(levels, normalize_actions) if levels or normalize_actions else None
    seats = [
        Player(_coded(resolve(policy, task), coding), task, tuple(agents), task.agents, coding)
        for policy, agents in given.values()
    ]
    # Who may see what has to be settled now, since the adapters play a team as it is.
    choose = compared if task.decentralised else lambda seat: seat.policy
    with tally.paused():
        return Team(task, [member for seat in seats for member in seat.seated(choose(seat))])


def with_actions(
    policy: Policy,
    task: Task,
    *,
    action_levels: int | None = None,
    message_levels: int | None = None,
    normalize_actions: bool = False,
) -> Policy:
    """Read a policy's actions as an adapter with these keywords would; with none, give it back."""
    if action_levels is None and message_levels is None and not normalize_actions:
        return policy
    return mix(
        policy,
        task=task,
        action_levels=action_levels,
        message_levels=message_levels,
        normalize_actions=normalize_actions,
    )


def _coded(policy: Policy, coding: Coding | None) -> Policy:
    """Pass a coding on to the members of a team, or to a torch module, that have none yet."""
    if coding is None:
        return policy
    if isinstance(policy, Isolated):
        inner = _coded(policy.policy, coding)
        return policy if inner is policy.policy else Isolated(inner, policy.way)
    if isinstance(policy, TorchPolicy):
        return policy.expecting(coding.levels, coding.normalized)
    if not isinstance(policy, Team):
        return policy
    members = [
        m if m.coding else Player(_coded(m.policy, coding), m.task, m.plays, m.sees, coding)
        for m in policy._members
    ]
    return Team(policy._task, members)


def as_in_plain_loop(policy: Policy, task: Task) -> Policy:
    """Compare a policy, or each member of a team, with the plain loop; see `compared`."""
    return _reseated(Player(policy, task, task.agents, task.agents), compared)


def caveats_of(policy: Policy) -> tuple[str, ...]:
    """Give what that comparison has found doubtful."""
    ways = [member.way for member in members_of(policy) if isinstance(member, Isolated)]
    return tuple(dict.fromkeys(caveat for way in ways for caveat in way.caveats or ()))


def members_of(policy: Policy) -> list[Policy]:
    """Give the policies that a team is made of, through any teams within it, or `policy` itself."""
    if not isinstance(policy, Team):
        return [policy]
    return [inner for member in policy._members for inner in members_of(member.policy)]


def with_members(policy: Policy, change: Callable[[Any], Policy]) -> Policy:
    """Give the same team with each of `members_of` changed."""
    if not isinstance(policy, Team):
        return change(policy)
    task = policy._task
    return _reseated(Player(policy, task, task.agents, task.agents), lambda m: change(m.policy))


def _reseated(seat: Player, change: Callable[[Player], Policy]) -> Policy:
    if not isinstance(team := seat.policy, Team):
        return change(seat)
    return Team(team._task, [new for m in team._members for new in m.seated(_reseated(m, change))])


def lone_agents(policy: Policy, task: Task) -> list[str]:
    """Name the agents whose actions must not depend on what any other agent observes."""
    if not isinstance(policy, Team):
        return list(task.agents) if is_decentralised(policy, task) else []
    return [a for m in policy._members for a in lone_agents(m.policy, task) if a in m.plays]
