"""What a calibration returns: the parameters, and how well they predict each event."""

from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from cps_env.calibration.events import Drivers
from cps_env.calibration.solving import Method
from cps_env.equations.parameters import Parameters, write_parameters
from cps_env.errors import unknown
from cps_env.names import Floats
from cps_env.storage import PathLike

Predictor = Literal["model", "mean", "first value"]
PREDICTORS: tuple[Predictor, ...] = ("model", "mean", "first value")


@dataclass(frozen=True, eq=False)
class Prediction:
    """One event as it was observed and as the fitted model plays it with no control.

    Each score is of the model, or of a naive predictor: the series' "mean" or its "first value".

    Attributes:
        event: The scenario's name.
        held_out: Whether the fit never saw this event.
        observed: Shape (steps + 1, 10).
        simulated: The same shape.
        members: The rollout of each member of the ensemble, shape (members, steps + 1, 10).
    """

    event: str
    held_out: bool
    observed: Floats
    simulated: Floats
    members: Floats

    def rmse(self, predictor: Predictor = "model") -> float:
        """The root mean squared error over all rows and states."""
        return float(np.sqrt(self._mean_squares(predictor).mean()))

    def state_rmse(self, predictor: Predictor = "model") -> Floats:
        """The root mean squared error of each state."""
        return np.sqrt(self._mean_squares(predictor))

    def state_r2(self, predictor: Predictor = "model") -> Floats:
        """R² of each state; NaN for one that never changes."""
        variance = np.where(np.ptp(self.observed, axis=0) > 0, self._mean_squares("mean"), np.nan)
        return 1.0 - self._mean_squares(predictor) / variance

    def _mean_squares(self, predictor: Predictor) -> Floats:
        if predictor not in PREDICTORS:
            raise unknown("predictor", predictor, PREDICTORS)
        guesses = self.simulated, self.observed.mean(axis=0), self.observed[0]
        errors = guesses[PREDICTORS.index(predictor)] - self.observed
        squares: Floats = (errors**2).mean(axis=0)
        return squares


@dataclass(frozen=True, eq=False)
class Fit:
    """The result of `calibrate`.

    Attributes:
        parameters: The fitted set, which any environment takes as `parameters`.
        ensemble: The bootstrap fits, if any were asked for; environments take them as `ensemble`.
        method: How it was fitted.
        drivers: How the rollouts' drivers were derived from the observations.
        loss: The minimised objective, penalty included.
        on_bounds: The parameters that ended on a bound, each with that bound.
        predictions: One for each fitted event, and then one for each held-out event.
    """

    parameters: Parameters
    ensemble: tuple[Parameters, ...]
    method: Method
    drivers: Drivers
    loss: float
    on_bounds: dict[str, float]
    predictions: tuple[Prediction, ...]

    @property
    def rmse(self) -> float:
        """The rollouts' root mean squared error over all rows and states of the fitted events."""
        errors = [p.simulated - p.observed for p in self.predictions if not p.held_out]
        return float(np.sqrt((np.vstack(errors) ** 2).mean()))

    def save(self, path: PathLike, command: str | None = None) -> None:
        """Write the ensemble if there is one, or else the fitted set, as a parameter file."""
        origin: dict[str, Any] = {"command": command} if command else {}
        origin["events"] = [p.event for p in self.predictions if not p.held_out]
        origin |= {"method": self.method, "drivers": self.drivers}
        write_parameters(path, self.ensemble or [self.parameters], origin)
