"""One training run, with its learning curve and checkpoints. Importing this loads torch."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import asdict
from importlib.metadata import version
from typing import Any

import torch
from stable_baselines3.common.callbacks import BaseCallback

from cps_agents.controllers.model_free_actor_critic import FIRST_EFFORT
from cps_agents.learned.files import Network
from cps_agents.learned.neural import NeuralPolicy
from cps_agents.solvers.tuning import training_storms
from cps_bench.scoring.playing import play
from cps_bench.training.sb3.algorithms import export_layers, make_learner
from cps_bench.training.sb3.recipes import Recipe, recipe_within
from cps_env.envs.sb3 import BatchVecEnv
from cps_env.tasks import Task
from cps_env.tasks.observation import feature_names

_CHECKPOINTS = 20


def train_policy(
    algorithm: str,
    task: Task,
    recipe: Recipe,
    seed: int,
    *,
    command: str = "",
    on_progress: Callable[[int], None] = lambda _: None,
    on_checkpoint: Callable[[NeuralPolicy], None] = lambda _: None,
) -> NeuralPolicy:
    """Train on the training set, and give the last policy, not the best.

    `on_progress` gets the steps so far. `on_checkpoint` gets the policy as it stands: at the start,
    after each twentieth of the run, and when Ctrl-C stops it.
    """
    env = BatchVecEnv(task, recipe.games, per_agency=algorithm == "ippo")
    slots = env.num_envs // recipe.games
    curve: dict[int, float] = {}
    record = {
        "algorithm": algorithm,
        "task": task.id,
        "task_digest": task.digest,
        "seed": seed,
        "command": command,
        "recipe": asdict(recipe),
        "versions": {name: version(name) for name in ("cps-env", "stable-baselines3", "torch")},
    }

    def snapshot() -> NeuralPolicy:
        steps = model.num_timesteps // slots
        network = _network(model, task, steps)
        match = play(NeuralPolicy(network), task, "train", training_storms(task))
        curve[steps] = round(float(match.episodes.total_cost.mean()), 4)
        points = {"curve": {"steps": list(curve), "total_cost": list(curve.values())}}
        return NeuralPolicy(network.model_copy(update={"training": record | points}))

    def before_rollout() -> None:
        steps = model.num_timesteps // slots
        on_progress(steps)
        if not curve or steps - max(curve) >= recipe.steps / _CHECKPOINTS:
            on_checkpoint(snapshot())

    with _lean_torch():
        model = make_learner(algorithm, env, recipe, seed)
        try:
            model.learn(recipe.steps * slots, _BeforeRollouts(before_rollout), log_interval=None)  # type: ignore[arg-type]
        except KeyboardInterrupt:
            on_checkpoint(snapshot())
            raise
    on_progress(recipe.steps)
    return snapshot()


def train_within(algorithm: str, task: Task, steps: int, seed: int, **changes: Any) -> NeuralPolicy:
    """Train `ppo` or `sac` as a learner: it plays at most `steps` steps, and draws no curve.

    `changes` are fields of `Recipe`.
    """
    recipe = recipe_within(algorithm, task, steps, changes)
    with _lean_torch():
        model = make_learner(algorithm, BatchVecEnv(task, recipe.games), recipe, seed, FIRST_EFFORT)
        if recipe.steps:
            model.learn(recipe.steps, log_interval=None)  # type: ignore[arg-type]
    return NeuralPolicy(_network(model, task, recipe.steps))


def _network(model: Any, task: Task, steps: int) -> Network:
    return Network(
        features=feature_names(task),
        max_effort=task.max_effort,
        training_steps=steps,
        training={},
        layers=tuple(export_layers(model)),
    )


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
