"""An observed event beside the compiled step, which runs it under many parameter sets at once."""

from typing import Literal

import numpy as np

from cps_env.calibration.unknowns import Unknowns
from cps_env.equations.tables import Dynamics
from cps_env.errors import InputError
from cps_env.model.packing import pack_model
from cps_env.model.privileged import Model
from cps_env.model.problem import Problem
from cps_env.names import N_AGENCIES, N_STATES, SOCIAL, Floats
from cps_env.scenarios.scenario import Scenario
from cps_env.tasks import Task

Drivers = Literal["finite-difference", "exact"]


class ObservedEvent:
    """One event under no control. A `bank` holds packed parameter sets, one to a row."""

    def __init__(self, scenario: Scenario, dynamics: Dynamics, drivers: Drivers) -> None:
        if scenario.observed is None:
            raise InputError(
                f"{scenario.name!r} holds drivers but no observed series, and calibration needs "
                "all ten states on every day."
            )
        self.name, self.observed, self.steps = scenario.name, scenario.observed, scenario.steps
        unknowns = Unknowns(dynamics)
        measured = scenario.severity is not None or scenario.news_positivity is not None
        settings = {"scenario": scenario, "parameters": unknowns.parameters(unknowns.prior)}
        task = Task.build(
            settings | {"drivers": drivers, "signals": "schedule" if measured else "state"}
        )
        if drivers == "exact":
            scenario = scenario.with_exact_drivers(task.gamma, task.dt, task.substeps)
        self._arrays, self._drivers = pack_model(task), scenario.drivers

    def simulate(self, bank: Floats) -> Floats:
        """Give the rollout from the first observation, shape (sets, steps + 1, 10)."""
        quiet = np.zeros((self.steps, 1, N_STATES))
        arrays = self._arrays._replace(bank=bank)
        problem = Problem(arrays, self.observed[0], self._drivers[:, None], quiet)
        return problem.rollout(np.zeros((len(bank), self.steps, N_AGENCIES))).states

    def trajectory_errors(self, bank: Floats) -> Floats:
        """Give the rollout's error in x1..x7 after each step, shape (sets, steps, 7)."""
        return (self.simulate(bank) - self.observed)[:, 1:, :SOCIAL]

    def derivative_errors(self, bank: Floats) -> Floats:
        """Give the drift at each observation less the next day's change, shape (sets, steps, 7)."""
        # The model assigns the bank's rows to points in turn, so the sets go on the inner axis.
        points = np.repeat(self.observed[:-1, None], len(bank), axis=1)
        drift = Model(self._arrays._replace(bank=bank)).f(points, self._drivers[:, None])
        errors: Floats = drift.swapaxes(0, 1) - np.diff(self.observed, axis=0)
        return errors[..., :SOCIAL]
