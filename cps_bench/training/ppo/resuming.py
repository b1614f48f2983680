"""`cps-bench train` for `mappo` and `ippo-rnn`: a run with a learning curve, which can resume."""

from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

from cps_agents.learned.team import NeuralTeam
from cps_agents.solvers.tuning import training_storms
from cps_bench.training.gradients.design import HELD_OUT
from cps_bench.training.ppo.presets import settings_for
from cps_bench.training.ppo.run import Training, begin, finish
from cps_bench.training.ppo.state_file import Run, TrainingState, flatten, read_state, restore
from cps_bench.training.records import extend_curve
from cps_env.tasks import Task


class TeamRun:
    """A run on fresh training episodes. If `state_file` exists, the run goes on from there.

    A run that stopped and resumed gives the same policy as one that never stopped.
    """

    def __init__(
        self, algorithm: str, task: Task, seed: int, steps: int | None, state_file: Path
    ) -> None:
        self._run = Run(algorithm=algorithm, task_digest=task.digest, seed=seed, steps=steps)
        state = read_state(state_file, self._run) if state_file.exists() else None
        settings = state.settings if state else settings_for(algorithm, task, steps)
        start = begin(algorithm, task, settings, seed)
        if state:
            scaling, learner = restore(state_file, state.arrays, start.scaling, start.learner)
            start = replace(
                start, scaling=scaling, learner=learner, updates_done=state.updates_done
            )
        self._start, self._file, self._curve = start, state_file, dict(state.curve if state else ())
        self.steps_done = start.steps_done
        self.steps = settings.updates * settings.steps_in_update(task)

    def train(
        self,
        *,
        on_progress: Callable[[int], None] = lambda _: None,
        on_checkpoint: Callable[[NeuralTeam], None] = lambda _: None,
    ) -> NeuralTeam:
        """Give the last team, not the best. The state file is left for the caller to delete."""
        task = self._start.task
        held_out = training_storms(task, HELD_OUT)

        def save(now: Training) -> None:
            curve = extend_curve(self._curve, team := now.team(), task, held_out)
            if now.is_at_checkpoint:  # or the curve would show where Ctrl-C fell
                self._curve = curve
            TrainingState(
                run=self._run,
                settings=now.settings,
                updates_done=now.updates_done,
                curve=tuple(self._curve.items()),
                arrays=flatten(now.scaling, now.learner),
            ).save(self._file)
            on_checkpoint(team)

        team = finish(self._start, save, on_progress).team()
        extend_curve(self._curve, team, task, held_out)
        return team
