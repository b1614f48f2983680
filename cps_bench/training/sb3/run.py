"""The training loop of `ppo`, `sac` and `ippo`. Importing this loads torch."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import asdict
from typing import Any

import torch
from stable_baselines3.common.callbacks import BaseCallback

from cps_agents.learned.files import Network
from cps_agents.learned.neural import NeuralPolicy
from cps_agents.solvers.tuning import training_storms
from cps_bench.training.records import CHECKPOINTS, extend_curve, record_of
from cps_bench.training.sb3.algorithms import export_layers, make_learner
from cps_bench.training.sb3.presets import Recipe
from cps_env.envs.sb3 import BatchVecEnv
from cps_env.tasks import Task
from cps_env.tasks.observation import feature_names


def train_policy(
    algorithm: str,
    task: Task,
    recipe: Recipe,
    seed: int,
    first_effort: float | None = None,
    *,
    on_progress: Callable[[int], None] = lambda _: None,
    on_checkpoint: Callable[[NeuralPolicy], None] = lambda _: None,
) -> NeuralPolicy:
    """Play the recipe's steps of the training set, and give the last policy, not the best.

    `on_progress` gets the steps so far. Ctrl-C gives a checkpoint too.
    """
    env = BatchVecEnv(task, recipe.games, per_agency=algorithm == "ippo")
    slots, next_checkpoint = env.num_envs // recipe.games, 0.0
    record = record_of(algorithm, task, seed, "stable-baselines3", "torch")

    def policy_now() -> NeuralPolicy:
        network = Network(
            features=feature_names(task),
            max_effort=task.max_effort,
            training_steps=model.num_timesteps // slots,
            training=record | {"recipe": asdict(recipe)},
            layers=tuple(export_layers(model)),
        )
        return NeuralPolicy(network)

    def before_rollout() -> None:
        nonlocal next_checkpoint
        on_progress(steps := model.num_timesteps // slots)
        if steps >= next_checkpoint:
            next_checkpoint = steps + recipe.steps / CHECKPOINTS
            on_checkpoint(policy_now())

    with _lean_torch():
        model = make_learner(algorithm, env, recipe, seed, first_effort)
        try:
            if recipe.steps:
                callback = _BeforeRollouts(before_rollout)
                model.learn(recipe.steps * slots, callback, log_interval=None)  # type: ignore[arg-type]
        except KeyboardInterrupt:
            on_checkpoint(policy_now())
            raise
    on_progress(recipe.steps)
    return policy_now()


def train_with_curve(
    algorithm: str,
    task: Task,
    recipe: Recipe,
    seed: int,
    *,
    on_progress: Callable[[int], None],
    on_checkpoint: Callable[[NeuralPolicy], None],
) -> NeuralPolicy:
    """Do the same for `cps-bench train`, and put the learning curve into each policy's record."""
    curve: dict[int, float] = {}

    def with_curve(policy: NeuralPolicy) -> NeuralPolicy:
        curve.update(extend_curve(curve, policy, task, training_storms(task)))
        return policy

    def keep(policy: NeuralPolicy) -> None:
        on_checkpoint(with_curve(policy))

    last = train_policy(algorithm, task, recipe, seed, on_progress=on_progress, on_checkpoint=keep)
    return with_curve(last)


class _BeforeRollouts(BaseCallback):
    def __init__(self, call: Callable[[], Any]) -> None:
        super().__init__()
        self._call = call

    def _on_rollout_start(self) -> None:
        self._call()

    def _on_step(self) -> bool:
        return True


@contextmanager
def _lean_torch() -> Iterator[None]:
    """Use one thread, which is faster on such small networks and the same on any core count."""
    threads = torch.get_num_threads()
    torch.set_num_threads(1)
    try:
        yield
    finally:
        torch.set_num_threads(threads)
