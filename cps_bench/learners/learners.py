"""The reference learners. Importing this loads neither JAX nor torch."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

from cps_agents.controller import Policy
from cps_agents.controllers import model_free_actor_critic
from cps_bench.learners.format import LARGEST_BUDGET
from cps_env.tasks import Task

_ENOUGH_IF_FIXED = 100_000
"""Where nothing is random, there is little left to learn after so many steps."""


@dataclass(frozen=True)
class ReferenceLearner:
    """A learner that comes with the package, and is run just as a user's is.

    Attributes:
        train: From a task, a budget of steps and a seed to a policy.
        extra: The extra that training needs, if any.
        most_steps: Where a slow learner stops.
    """

    train: Callable[[Task, int, int], Policy]
    extra: str | None
    most_steps: int | None = None

    def largest_budget(self, task: Task) -> int:
        """Give the budget above which it is not run."""
        most = self.most_steps or LARGEST_BUDGET
        return most if task.random else min(most, _ENOUGH_IF_FIXED)


def _recurrent_ppo(algorithm: str, task: Task, steps: int, seed: int) -> Policy:
    from cps_bench.training.ppo.budgets import train

    return train(task, steps, seed, algorithm)


def _sb3(algorithm: str, task: Task, steps: int, seed: int) -> Policy:
    from cps_bench.training.sb3.run import train_within

    return train_within(algorithm, task, steps, seed)


LEARNERS: dict[str, ReferenceLearner] = {
    "mappo": ReferenceLearner(partial(_recurrent_ppo, "mappo"), "jax"),
    "mappo-textbook": ReferenceLearner(partial(_recurrent_ppo, "mappo-textbook"), "jax"),
    "ippo-rnn": ReferenceLearner(partial(_recurrent_ppo, "ippo-rnn"), "jax", 100_000),
    "ppo": ReferenceLearner(partial(_sb3, "ppo"), "sb3", 100_000),
    "sac": ReferenceLearner(partial(_sb3, "sac"), "sb3", 10_000),
    "nzs-model-free": ReferenceLearner(model_free_actor_critic.train, None, 10_000),
}
