"""The training loop of `mappo`, `mappo-textbook` and `ippo-rnn`, and the two ways to begin it."""

from collections.abc import Callable
from dataclasses import asdict, dataclass, replace
from typing import Any

import jax
import numpy as np

from cps_agents.controllers.constant import Constant
from cps_agents.controllers.model_free_actor_critic import FIRST_EFFORT
from cps_agents.learned.team import NeuralTeam
from cps_agents.solvers.tuning import training_storms
from cps_bench.scoring.playing import play
from cps_bench.training.gradients import apg
from cps_bench.training.gradients.design import Design, FailedTrainingError
from cps_bench.training.gradients.run import export_team, has_diverged
from cps_bench.training.ppo import mappo
from cps_bench.training.ppo.presets import settings_within
from cps_bench.training.preset_files import check_changes
from cps_bench.training.records import CHECKPOINTS, record_of
from cps_env.tasks import Task

_SURVEY_SHARE, _SURVEY_ROWS = 0.04, 256
"""Within a budget, the scaling is measured on this share, or on this many communities if fewer."""
_LEAST_SPREAD = 0.15
"""Keeps a feature that hardly varies from being blown up."""


@dataclass(frozen=True)
class Training:
    """A run between two updates. It is one value, so Ctrl-C cannot part the count and weights."""

    algorithm: str
    task: Task
    seed: int
    settings: mappo.Settings
    scaling: mappo.Scaling
    learner: mappo.Learner
    updates_done: int = 0
    survey_steps: int = 0

    @property
    def steps_done(self) -> int:
        """The steps of the game so far."""
        return self.survey_steps + self.updates_done * self.settings.steps_in_update(self.task)

    @property
    def is_at_checkpoint(self) -> bool:
        """Whether one is due."""
        updates = self.settings.updates
        return any(self.updates_done == updates * k // CHECKPOINTS for k in range(CHECKPOINTS))

    def team(self) -> NeuralTeam:
        """Give the actors without their noise, or raise FailedTrainingError if they diverged."""
        task, actors, steps = self.task, self.learner.actors, self.steps_done
        if has_diverged([*actors, *self.learner.critics]):
            raise FailedTrainingError(
                f"Training diverged within {steps:,} steps. Try another seed."
            )
        record = record_of(self.algorithm, task, self.seed, "jax", "optax")
        record["recipe"] = asdict(self.settings)
        scaling = apg.Scaling(self.scaling.centre, self.scaling.scale)
        return export_team(task, Design("recurrent"), scaling, actors, steps, record)


def finish(
    now: Training,
    on_checkpoint: Callable[[Training], None] = lambda _: None,
    on_progress: Callable[[int], None] = lambda _: None,
) -> Training:
    """Take the remaining updates. Ctrl-C gives a checkpoint too; `on_progress` gets the steps."""
    settings, env = now.settings, mappo.environment(now.task, now.settings)
    try:
        while (done := now.updates_done) < settings.updates:
            if now.is_at_checkpoint:
                on_checkpoint(now)
            learner = mappo.update(env, settings, now.scaling, now.learner, now.seed, done)
            jax.block_until_ready(learner)  # type: ignore[no-untyped-call]
            now = replace(now, learner=learner, updates_done=done + 1)
            on_progress(now.steps_done)
    except KeyboardInterrupt:
        on_checkpoint(now)
        raise
    return now


def begin(algorithm: str, task: Task, settings: mappo.Settings, seed: int) -> Training:
    """Scale inputs as `apg` does, and rewards by an agent's mean cost of a step with no effort."""
    cost = play(Constant(0.0), task, "train", training_storms(task)).episodes.step_costs.mean()
    parts = *apg.measure_scaling(task, Design()), cost or 1.0
    scaling = mappo.Scaling(*(np.asarray(part, np.float32) for part in parts))
    learner = mappo.initial_learner(task, settings, seed)
    return Training(algorithm, task, seed, settings, scaling, learner)


def begin_within(algorithm: str, task: Task, steps: int, seed: int, **changes: Any) -> Training:
    """Begin a run that plays at most `steps` steps in all. `changes` are fields of `Settings`."""
    check_changes(changes, mappo.Settings, from_budget="updates")
    episodes = steps // task.horizon
    wanted = max(int(_SURVEY_SHARE * episodes), 1)
    surveyed = min(wanted, -(-_SURVEY_ROWS // task.communities), episodes)
    settings = replace(settings_within(algorithm, task, steps), **changes)
    settings = _fitted(settings, episodes - surveyed)
    learner = mappo.initial_learner(task, settings, seed, FIRST_EFFORT)
    rng = np.random.default_rng([seed, settings.updates])
    scaling = _survey(task, settings, learner, surveyed, rng)
    return Training(algorithm, task, seed, settings, scaling, learner, 0, surveyed * task.horizon)


def _fitted(settings: mappo.Settings, plays: int) -> mappo.Settings:
    """Give as many updates as the plays allow. One that is too large for them shrinks."""
    if settings.episodes * settings.repeats > plays:
        repeats = max(min(settings.repeats, plays), 1)
        episodes = max(plays // repeats, 1)
        settings = replace(settings, episodes=episodes, repeats=repeats, minibatches=1)
    return replace(settings, updates=plays // (settings.episodes * settings.repeats))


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
