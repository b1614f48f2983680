"""Local search over the efforts of a known episode, with exact gradients."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.optimize import Bounds, minimize

from cps_env.names import Array, Floats

Objective = Callable[[Floats], tuple[float, Floats]]
"""From efforts to a cost and its gradient."""
Objectives = Callable[[Array, Floats], tuple[Floats, Floats]]
"""From the numbers of some searches, and a plan for each, to their costs and gradients."""

_MEMORY = 40
"""The steps whose curvature a search remembers. Following a ridge of kinks takes many."""
_FIRST_MOVE = 0.1
"""In shares of the bound."""
_PATIENCE = 2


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


def descend_together(
    objectives: Objectives,
    starts: Floats,
    bounds: Floats | float,
    tolerances: Floats | float,
    iterations: int = 60,
) -> tuple[Floats, Floats, Floats]:
    """Run projected L-BFGS from a stack of plans; give the ends, and the costs before and after.

    SciPy searches from one start at a time, while a sweep of the model takes sixteen plans for the
    price of one. A step that fails is not searched along: it teaches its curvature, often that of
    a kink, and the next is shorter. A search ends once its steps promise less than its tolerance,
    a share of its cost.
    """
    shape, rows = starts.shape[1:], np.arange(len(starts))
    highs, tolerances = np.broadcast_to(bounds, shape).ravel(), np.full(len(rows), tolerances)

    def evaluate(shares: Floats) -> tuple[Floats, Floats]:
        costs, slopes = objectives(rows, (shares * highs).reshape(-1, *shape))
        return costs, slopes.reshape(shares.shape) * highs

    x = np.clip(starts.reshape(len(rows), -1) / highs, 0.0, 1.0)
    cost, slope = evaluate(x)
    ends, start_costs, end_costs = x.copy(), cost.copy(), cost.copy()
    moves, turns = np.zeros((2, 0, *x.shape))
    scale = _FIRST_MOVE / np.maximum(np.abs(slope).max(axis=1), 1e-12)
    length, idle = np.ones(len(x)), np.zeros(len(x), int)
    for _ in range(iterations):
        free = np.where(slope > 0.0, x > 0.0, x < 1.0)
        direction = _newton_direction(slope * free, moves * free, turns * free, scale)
        trial = np.clip(x + length[:, None] * direction, 0.0, 1.0)
        promise = -length * _dots(slope, direction)
        idle = np.where(promise <= tolerances[rows] * np.abs(cost), idle + 1, 0)
        if not (going := (idle < _PATIENCE) & (promise > 0.0)).all():
            if not going.any():
                break
            state: tuple[Any, ...] = rows, x, cost, slope, trial, free, scale, length, idle
            rows, x, cost, slope, trial, free, scale, length, idle = (s[going] for s in state)
            moves, turns = moves[:, going], turns[:, going]
        trial_cost, trial_slope = evaluate(trial)
        move, turn, better = trial - x, trial_slope - slope, trial_cost < cost
        moves = np.concatenate([moves[1 - _MEMORY :], move[None]])
        turns = np.concatenate([turns[1 - _MEMORY :], turn[None]])
        curvature, size = _dots(move * free, turn), _dots(turn * free, turn)
        measured = np.divide(curvature, size, out=scale * (1 + better), where=curvature > 1e-30)
        scale = np.maximum(
            measured, 0.97 * scale
        )  # a kink must not shorten steps in all directions
        length = np.where(better, np.minimum(4.0 * length, 1.0), 0.5 * length)
        x[better], slope[better] = trial[better], trial_slope[better]
        cost = np.minimum(cost, trial_cost)
        ends[rows], end_costs[rows] = x, cost
    return (ends * highs).reshape(starts.shape), start_costs, end_costs


def _newton_direction(slope: Floats, moves: Floats, turns: Floats, scale: Floats) -> Floats:
    """The two loops of L-BFGS, for each row. A step that shows no curvature is left out."""
    curvatures = _dots(moves, turns)
    curved = curvatures > 1e-8 * np.sqrt(_dots(moves, moves) * _dots(turns, turns)) + 1e-30
    inverses = np.divide(1.0, curvatures, out=np.zeros_like(curvatures), where=curved)
    direction, shares = -slope, []
    for move, turn, inverse in zip(moves[::-1], turns[::-1], inverses[::-1], strict=True):
        shares.append(inverse * _dots(move, direction))
        direction -= shares[-1][:, None] * turn
    direction *= scale[:, None]
    for move, turn, inverse, share in zip(moves, turns, inverses, shares[::-1], strict=True):
        direction += (share - inverse * _dots(turn, direction))[:, None] * move
    return direction


def _dots(a: Floats, b: Floats) -> Floats:
    products: Floats = np.einsum("...i,...i->...", a, b)
    return products
