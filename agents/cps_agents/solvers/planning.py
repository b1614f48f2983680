"""Local search over the efforts of a known episode, with exact gradients."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.optimize import Bounds, minimize

from cps_env.names import Floats

Objective = Callable[[Floats], tuple[float, Floats]]
"""From efforts to a cost and its gradient."""


@dataclass(frozen=True, eq=False)
class Descent:
    """Where a search ended. `converged` says that a fresh start from there gained nothing."""

    efforts: Floats
    cost: float
    converged: bool


def descend(
    objective: Objective, start: Floats, bound: float, tolerance: float = 1e-9, restarts: int = 6
) -> Descent:
    """Run L-BFGS-B in [0, bound], again and again until it gains less than `tolerance`.

    The clip puts kinks in the cost. They spoil the curvature that the method has learnt and it
    stalls; forgetting that curvature gets it moving again.
    """

    def flat(efforts: Floats) -> tuple[float, Floats]:
        cost, slope = objective(efforts.reshape(start.shape))
        return cost, slope.ravel()

    efforts = np.clip(start, 0.0, bound).ravel()
    cost, converged = flat(efforts)[0], False
    options = {"ftol": tolerance / 10, "gtol": 1e-8, "maxiter": 500, "maxls": 12}
    for _ in range(restarts):
        found = minimize(  # type: ignore[call-overload]
            flat, efforts, jac=True, method="L-BFGS-B", bounds=Bounds(0.0, bound), options=options
        )
        # After a failed line search, the cost that SciPy reports need not be that of its point.
        reached = flat(found.x)[0]
        converged = cost - reached <= tolerance * max(abs(cost), 1.0)
        if reached < cost:
            efforts, cost = found.x, reached
        if converged:
            break
    return Descent(efforts.reshape(start.shape), float(cost), bool(converged))
