"""`blind`: the best fixed schedule of efforts. It observes nothing, and only counts the steps."""

from typing import Any

import numpy as np

from cps_agents.controller import NotApplicableError
from cps_agents.learned.files import Efforts
from cps_agents.memoryless import Recurrent
from cps_agents.solvers.optimum import improve
from cps_agents.solvers.tuning import training_storms
from cps_env.envs.rollout import begin_episodes
from cps_env.names import Floats, Observations
from cps_env.storage import PathLike
from cps_env.tasks import Task
from cps_env.tasks.observation import feature_names

_COMMUNITIES_IN_ALL = 8192
_FIRST_SHARE = 1 / 16
"""The starts are compared on this share of the episodes, and only the best goes on with all."""
_STARTS = (0.02, 0.2, 0.6)
_DECIMALS = 5


class Schedule(Recurrent):
    """Plays the same efforts in every episode, and none once its rows have run out."""

    rowwise = True

    def __init__(self, content: Efforts) -> None:
        self._content, self.efforts = content, np.array(content.schedule)
        self.efforts.flags.writeable = False
        self.training, self.training_steps = content.training, content.training_steps

    def check_fits(self, task: Task) -> None:
        """Raise NotApplicableError unless it has an effort for each agent."""
        self._check_agents(len(task.agents), exactly=True)

    def initial_memory(self, games: int) -> int:
        """Count from 0."""
        return 0

    def act_batch(self, observations: Observations, memory: int) -> tuple[Floats, int]:
        """Give the row of this step."""
        games, agents, _ = observations.shape
        self._check_agents(agents, exactly=False)  # one agent's copy is shown no later community
        row = self.efforts[memory, :agents] if memory < len(self.efforts) else np.zeros(agents)
        return np.tile(row, (games, 1)), memory + 1

    def save(self, path: PathLike) -> None:
        """Write the policy file."""
        self._content.save(path)

    def _check_agents(self, agents: int, exactly: bool) -> None:
        own = self.efforts.shape[1]
        if agents > own or (exactly and agents < own):
            raise NotApplicableError(f"This schedule is for {own} agents, not {agents}.")


class _MeanProblem:
    """Several episodes as one planning problem, in which all play the same plan."""

    def __init__(self, task: Task, communities_in_all: float) -> None:
        numbers = training_storms(task, int(communities_in_all))
        self._each = begin_episodes(task, "train", numbers)[0].foresee(None)
        self._shape, self.steps = (len(numbers), *self._each.shape), 0

    def __getattr__(self, name: str) -> Any:
        return getattr(self._each, name)

    def gradient(self, plan: Floats) -> tuple[float, Floats]:
        costs, slopes = self._each.gradient(self._for_each(plan))
        return costs.mean(), slopes.mean(axis=0)

    def costs(self, plan: Floats) -> Any:
        return self._each.costs(self._for_each(plan)).mean(axis=0)

    def rollout(self, plan: Floats) -> Any:
        return self._each.rollout(self._for_each(plan))[0]  # what is granted is the same in all

    def _for_each(self, plan: Floats) -> Floats:
        self.steps += self._shape[0] * self._shape[1]
        return np.broadcast_to(plan, self._shape)


def fit_schedule(task: Task) -> Schedule:
    """Minimise the mean summed cost of training episodes, with the model's exact gradient."""
    few: Any = _MeanProblem(task, _FIRST_SHARE * _COMMUNITIES_IN_ALL)
    many: Any = _MeanProblem(task, _COMMUNITIES_IN_ALL)
    starts = (np.full((task.horizon, len(task.agents)), s * task.max_effort) for s in _STARTS)
    best = min((improve(few, start, 1e-5, 1) for start in starts), key=lambda end: end.cost)
    plan = improve(many, best.efforts, 1e-6, 2).efforts
    content = {
        "features": feature_names(task),
        "max_effort": task.max_effort,
        "training_steps": few.steps + many.steps,
        "training": {"algorithm": "blind", "task": task.id, "task_digest": task.digest},
        "schedule": plan.round(_DECIMALS),
    }
    return Schedule(Efforts.build(content))
