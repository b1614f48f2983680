"""`mappo`, `mappo-textbook` and `ippo-rnn` as learners: all that they play is within a budget."""

from dataclasses import asdict, replace
from typing import Any

import numpy as np

from cps_agents.controllers.model_free_actor_critic import FIRST_EFFORT
from cps_agents.learned.team import NeuralTeam
from cps_bench.training.gradients import apg
from cps_bench.training.gradients.design import Design, FailedTrainingError
from cps_bench.training.gradients.run import export_team, has_diverged
from cps_bench.training.ppo import mappo
from cps_bench.training.ppo.budget_settings import settings_at
from cps_env.tasks import Task, TaskLike, load_task

_SURVEY_SHARE, _SURVEY_ROWS = 0.04, 256
"""The scaling is measured on this share of the budget, or on this many communities if fewer."""
_LEAST_SPREAD = 0.15
"""Keeps a feature that hardly varies from being blown up."""


def train(
    task: TaskLike, steps: int, seed: int, algorithm: str = "mappo", **changes: Any
) -> NeuralTeam:
    """Train for at most `steps` steps of the game, and give the last team.

    `changes` are fields of `mappo.Settings`, such as `gae_lambda=0.95`. The number of updates
    follows from the budget.

    Raises:
        FailedTrainingError: The weights left the finite numbers.
    """
    task = load_task(task)
    episodes = steps // task.horizon
    surveyed = min(max(int(_SURVEY_SHARE * episodes), 1), -(-_SURVEY_ROWS // task.communities))
    surveyed = min(surveyed, episodes)
    settings = settings_at(algorithm, task, steps, changes)
    settings, updates = _fitted(settings, episodes - surveyed)
    learner = mappo.initial_learner(task, settings, seed, FIRST_EFFORT)
    scaling = _survey(task, settings, learner, surveyed, np.random.default_rng([seed, updates]))
    env = mappo.environment(task, settings)
    for number in range(updates):
        learner = mappo.update(env, settings, scaling, learner, seed, number)
    used = surveyed * task.horizon + updates * settings.steps_in_update(task)
    if has_diverged([*learner.actors, *learner.critics]):
        raise FailedTrainingError(f"Training diverged within {used:,} steps.")
    record = {"algorithm": algorithm, "task": task.id, "task_digest": task.digest, "seed": seed}
    record |= {"recipe": asdict(settings)}
    inputs = apg.Scaling(scaling.centre, scaling.scale)
    return export_team(task, Design("recurrent"), inputs, learner.actors, used, record)


def _fitted(settings: mappo.Settings, plays: int) -> tuple[mappo.Settings, int]:
    """Give as many updates as the plays allow. One that is too large for them shrinks."""
    if settings.episodes * settings.repeats > plays:
        repeats = max(min(settings.repeats, plays), 1)
        episodes = max(plays // repeats, 1)
        settings = replace(settings, episodes=episodes, repeats=repeats, minibatches=1)
    updates = plays // (settings.episodes * settings.repeats)
    return replace(settings, updates=max(updates, 1)), updates


def _survey(
    task: Task,
    settings: mappo.Settings,
    learner: mappo.Learner,
    episodes: int,
    rng: np.random.Generator,
) -> mappo.Scaling:
    """Standardise the inputs, and find an agent's mean cost of a step, as the first actors play."""
    scaling = mappo.Scaling(*np.array([0.5, 1.0, 1.0], np.float32))
    if not episodes:
        return scaling
    once = replace(settings, episodes=episodes, repeats=1, minibatches=1)
    env = mappo.environment(task, once)
    plays = mappo.play(env, once, scaling, learner.actors, settings.first_noise, rng)
    centre = plays.inputs.mean(axis=(0, 2))[:, None] + scaling.centre
    spread = np.maximum(plays.inputs.std(axis=(0, 2))[:, None], _LEAST_SPREAD)
    return mappo.Scaling(centre, 1.0 / spread, -plays.rewards.mean() or scaling.cost)
