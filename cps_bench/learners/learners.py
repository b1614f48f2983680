"""The reference learners. Importing this loads neither JAX nor torch."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

from cps_agents.controller import Policy
from cps_agents.controllers import model_free_actor_critic
from cps_agents.controllers.actor_critic import stopped
from cps_agents.controllers.affine import Affine
from cps_agents.learned.files import TeamNetworks
from cps_bench.learners.format import LARGEST_BUDGET
from cps_bench.learners.params import Params
from cps_bench.runs.current import checkpoint, run_folder
from cps_bench.training import actor_critic, linear_history
from cps_bench.training.records import CHECKPOINTS, record_of
from cps_env.errors import InputError
from cps_env.names import AGENCIES
from cps_env.tasks import Task, TaskLike, load_task
from cps_env.tasks.observation import feature_names

POLICY_FILE = "policy.json"
"""Where in its run's folder each of them saves its policy."""
_ENOUGH_IF_FIXED = 100_000
"""Where nothing is random, there is little left to learn after so many steps."""


@dataclass(frozen=True)
class ReferenceLearner:
    """A learner that comes with the package, and is run just as a user's is.

    Attributes:
        train: From a task, a budget of steps and a seed to a policy. Keywords change settings.
        extra: The extra that training needs, if any.
        most_steps: Where a slow learner stops.
        plays: Whether it can learn a task at all.
    """

    train: Callable[..., Any]
    extra: str | None
    most_steps: int | None = None
    plays: Callable[[Task], bool] = lambda _: True

    def largest_budget(self, task: Task) -> int:
        """Give the budget above which it is not run."""
        if not self.plays(task):
            return 0
        most = self.most_steps or LARGEST_BUDGET
        return most if task.random else min(most, _ENOUGH_IF_FIXED)

    def for_params(self, params: Params) -> Callable[..., Any]:
        """Give `train`. Every learner also takes `train_on`, a task to learn in the run's place."""
        return self._train_elsewhere if "train_on" in params else self.train

    def _train_elsewhere(
        self, task: Task, steps: int, seed: int, train_on: TaskLike | None, **changes: Any
    ) -> Any:
        other = task if train_on is None else load_task(train_on)
        if feature_names(other) != feature_names(task):
            raise InputError(
                f"train_on: agents observe other features on {other.name} than on {task.name}, "
                "so one policy cannot play both."
            )
        return self.train(other, steps, seed, **changes)


def _recurrent_ppo(algorithm: str, task: Task, steps: int, seed: int, **changes: Any) -> Policy:
    from cps_bench.training.ppo.run import begin_within, finish

    start = begin_within(algorithm, task, steps, seed, **changes)
    team = finish(start, on_checkpoint=lambda now: checkpoint(now.team())).team()
    team.save(run_folder() / POLICY_FILE)
    return team


def _sb3(algorithm: str, task: Task, steps: int, seed: int, **changes: Any) -> Policy:
    from cps_bench.training.sb3.presets import recipe_within
    from cps_bench.training.sb3.run import train_policy

    recipe = recipe_within(algorithm, task, steps, changes)
    effort = model_free_actor_critic.FIRST_EFFORT
    policy = train_policy(algorithm, task, recipe, seed, effort, on_checkpoint=checkpoint)
    policy.save(run_folder() / POLICY_FILE)
    return policy


def _model_free_actor_critic(task: Task, steps: int, seed: int) -> Policy:
    next_checkpoint = 0.0

    def before_round(rule: Affine) -> None:
        nonlocal next_checkpoint
        if rule.training_steps >= next_checkpoint:
            next_checkpoint = rule.training_steps + steps / CHECKPOINTS
            checkpoint(rule)

    rule = model_free_actor_critic.train(task, steps, seed, before_round)
    _as_networks(rule, task, record_of("nzs-model-free", task, seed)).save(
        run_folder() / POLICY_FILE
    )
    return rule


def _actor_critic(task: Task, steps: int, seed: int, **changes: Any) -> Policy:
    learner = actor_critic.train(task, steps, seed, **changes)
    stopped(learner).save(run_folder() / POLICY_FILE)
    return learner.frozen()


def _as_networks(rule: Affine, task: Task, record: dict[str, Any]) -> TeamNetworks:
    """Write each agency's rule as one layer, whose output spans the efforts from -1 to 1."""
    content: dict[str, Any] = {"features": feature_names(task), "max_effort": task.max_effort}
    for agency, row in zip(AGENCIES, 2.0 * rule.weights / task.max_effort, strict=True):
        content[agency] = [
            {"activation": "identity", "weights": row[None, :-1], "bias": row[-1:] - 1.0}
        ]
    return TeamNetworks.build(content | {"training_steps": rule.training_steps, "training": record})


LEARNERS: dict[str, ReferenceLearner] = {
    "mappo": ReferenceLearner(partial(_recurrent_ppo, "mappo"), "jax"),
    "mappo-textbook": ReferenceLearner(partial(_recurrent_ppo, "mappo-textbook"), "jax"),
    "ippo-rnn": ReferenceLearner(partial(_recurrent_ppo, "ippo-rnn"), "jax", 100_000),
    "ppo": ReferenceLearner(partial(_sb3, "ppo"), "sb3", 100_000),
    "sac": ReferenceLearner(partial(_sb3, "sac"), "sb3", 10_000),
    "nzs-model-free": ReferenceLearner(_model_free_actor_critic, None, 10_000),
    "nzs": ReferenceLearner(_actor_critic, None, 10_000, lambda task: not task.decentralised),
    "linear-history": ReferenceLearner(linear_history.train, None),
}
