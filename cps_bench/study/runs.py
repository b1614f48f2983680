"""An episode of the paper's actor-critic, kept together with what it learnt."""

from dataclasses import dataclass, replace
from typing import Any

from cps_agents import ActorCritic
from cps_bench.scoring.evaluation import Result, evaluate
from cps_env import Episode, InputError, Task, load_task
from cps_env.tasks import TaskLike

PLANTS: dict[str, dict[str, Any]] = {
    "A": {"window": 1, "signals": "state"},
    "B": {"window": 6, "signals": "schedule"},
}
"""The paper runs its fixed rules on plant A and its actor-critics on plant B."""


@dataclass(frozen=True, eq=False)
class Run:
    """An actor-critic after its episode, and how that episode went."""

    controller: ActorCritic
    result: Result

    @property
    def task(self) -> Task:
        """The task, with all overrides."""
        return self.result.task

    @property
    def episode(self) -> Episode:
        """The states, efforts and costs of each step."""
        return self.result.episodes[0]


def learning_run(
    task: TaskLike = "harvey", controller: ActorCritic | None = None, **overrides: Any
) -> Run:
    """Let an actor-critic, by default `nzs`, learn through a task's first test episode.

    Args:
        task: A name such as "storms", an id, a TOML file or a Task.
        controller: The learner, which keeps what it learns.
        **overrides: Settings of the task, which `help(cps_env.Task)` lists.

    Examples:
        >>> run = study.learning_run("harvey")
        >>> round(run.result.total_cost, 2)
        13.81
    """
    task, controller = load_task(task, **overrides), controller or ActorCritic()
    if task.communities > 1:
        raise InputError(f"The paper's study is of one community, not {task.communities}.")
    return Run(controller, evaluate(controller, task, episodes=1))


def extended_rollout(task: TaskLike = "harvey", **overrides: Any) -> Run:
    """Run `nzs` for twice the horizon, probing through the first half; the last drivers hold.

    Args:
        task: A name such as "storms", an id, a TOML file or a Task.
        **overrides: Settings of the task, which `help(cps_env.Task)` lists.

    Examples:
        >>> study.extended_rollout("harvey").episode.efforts.shape
        (34, 3)
    """
    task = load_task(task, **overrides)
    return learning_run(task, ActorCritic(probe_steps=task.horizon), max_cycles=2 * task.horizon)


def on_plant(task: Task, plant: str) -> Task:
    """Move a task to plant "A" or "B"."""
    return task.replace(**PLANTS[plant])


def paper_fear_reduction(result: Result) -> float:
    """Give the fear reduction as the paper does: always against plant A's open loop."""
    uncontrolled = evaluate("open-loop", on_plant(result.task, "A"), episodes=1).episodes
    return replace(result, open_loop=uncontrolled).fear_reduction
