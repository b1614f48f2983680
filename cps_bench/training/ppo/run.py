"""One run of `mappo` or `ippo-rnn`: its settings, learning curve, checkpoints and policy file."""

from collections.abc import Callable
from dataclasses import asdict, replace
from importlib.metadata import version
from pathlib import Path
from typing import Any

import jax
import numpy as np

from cps_agents.controllers.constant import Constant
from cps_agents.learned.team import NeuralTeam
from cps_agents.solvers.tuning import training_storms
from cps_bench.scoring.playing import play
from cps_bench.training.gradients import apg
from cps_bench.training.gradients.design import HELD_OUT, Design, FailedTrainingError
from cps_bench.training.gradients.run import export_team, has_diverged
from cps_bench.training.ppo import mappo
from cps_bench.training.ppo.state_file import Run, TrainingState, flatten, read_state, restore
from cps_env.tasks import Task
from cps_env.validation import whole_number

_CHECKS = 20


def settings_for(algorithm: str, task: Task, steps: int | None = None) -> mappo.Settings:
    """Give the settings, chosen on training episodes alone; `steps` is rounded up to updates."""
    settings = mappo.Settings(central=algorithm == "mappo", updates=1000)
    if not task.clock:  # the actors must also learn to count the steps
        settings = replace(settings, updates=2000)
    if task.communities > 1:
        # An update has about as many communities as with one. Each agent's advantage now holds the
        # noise of all of them, so it leans more on the critic.
        each = max(round(settings.episodes / task.communities / settings.minibatches), 1)
        settings = replace(settings, episodes=each * settings.minibatches, gae_lambda=0.5)
    if steps is not None:
        in_update = settings.steps_in_update(task)
        settings = replace(settings, updates=-(-whole_number("steps", steps, 1) // in_update))
    return settings


class TeamRun:
    """A run on fresh training episodes. If `state_file` exists, the run goes on from there.

    A run that stopped and resumed gives the same policy as one that never stopped.
    """

    def __init__(
        self, algorithm: str, task: Task, seed: int, steps: int | None, state_file: Path
    ) -> None:
        self._task, self._file, self._held_out = task, state_file, training_storms(task, HELD_OUT)
        self._run = Run(algorithm=algorithm, task_digest=task.digest, seed=seed, steps=steps)
        self._settings = settings_for(algorithm, task, steps)
        if state := read_state(state_file, self._run) if state_file.exists() else None:
            self._settings = state.settings
        self._scaling = _measure_scaling(task)
        learner = mappo.initial_learner(task, self._settings, seed)
        if state:
            self._scaling, learner = restore(state_file, state.arrays, self._scaling, learner)
        self._curve = dict(state.curve) if state else {}
        # One value, so that Ctrl-C cannot fall between the count and the weights.
        self._now = state.updates_done if state else 0, learner

    @property
    def steps_done(self) -> int:
        """The steps of the game so far."""
        return self._now[0] * self._settings.steps_in_update(self._task)

    @property
    def steps(self) -> int:
        """Those of the whole run."""
        return self._settings.updates * self._settings.steps_in_update(self._task)

    def train(
        self,
        *,
        command: str = "",
        on_progress: Callable[[int], None] = lambda _: None,
        on_checkpoint: Callable[[NeuralTeam], None] = lambda _: None,
    ) -> NeuralTeam:
        """Give the last team, not the best. The state file is left for the caller to delete.

        `on_progress` gets the steps so far. At the start, after each twentieth of the run and on
        Ctrl-C, the state is saved and `on_checkpoint` gets the team as it stands.

        Raises:
            FailedTrainingError: The weights left the finite numbers.
        """
        env, settings = mappo.environment(self._task, self._settings), self._settings
        checks = {settings.updates * k // _CHECKS for k in range(_CHECKS)}
        try:
            while (done := self._now[0]) < settings.updates:
                if done in checks:
                    team = self._team(command)
                    self._curve[self.steps_done] = team.training["curve"]["total_cost"][-1]
                    self._save_state()
                    on_checkpoint(team)
                learner = mappo.update(
                    env, settings, self._scaling, self._now[1], self._run.seed, done
                )
                self._now = done + 1, jax.block_until_ready(learner)  # type: ignore[no-untyped-call]
                on_progress(self.steps_done)
        except KeyboardInterrupt:
            team = self._team(command)
            self._save_state()
            on_checkpoint(team)
            raise
        return self._team(command)

    def _team(self, command: str) -> NeuralTeam:
        task, learner, steps = self._task, self._now[1], self.steps_done
        if has_diverged([*learner.actors, *learner.critics]):
            raise FailedTrainingError(
                f"Training diverged within {steps:,} steps. Try another seed."
            )

        def export(training: dict[str, Any]) -> NeuralTeam:
            scaling = apg.Scaling(self._scaling.centre, self._scaling.scale)
            return export_team(task, Design("recurrent"), scaling, learner.actors, steps, training)

        cost = play(export({}), task, "train", self._held_out).episodes.total_cost.mean()
        curve = self._curve | {steps: round(float(cost), 4)}
        return export(
            {
                "algorithm": self._run.algorithm,
                "task": task.id,
                "task_digest": task.digest,
                "seed": self._run.seed,
                "command": command,
                "recipe": asdict(self._settings),
                "episodes": len(self._held_out),
                "versions": {name: version(name) for name in ("cps-env", "jax", "optax")},
                "curve": {"steps": list(curve), "total_cost": list(curve.values())},
            }
        )

    def _save_state(self) -> None:
        done, learner = self._now
        TrainingState(
            run=self._run,
            settings=self._settings,
            updates_done=done,
            curve=tuple(self._curve.items()),
            arrays=flatten(self._scaling, learner),
        ).save(self._file)


def _measure_scaling(task: Task) -> mappo.Scaling:
    """Scale inputs as `apg` does, and rewards by an agent's mean cost of a step with no effort."""
    cost = play(Constant(0.0), task, "train", training_storms(task)).episodes.step_costs.mean()
    parts = *apg.measure_scaling(task, Design()), cost or 1.0
    return mappo.Scaling(*(np.asarray(part, np.float32) for part in parts))
