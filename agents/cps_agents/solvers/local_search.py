"""Local search over the efforts of a known episode, with exact gradients."""

from collections.abc import Callable
from typing import Any

import numpy as np

from cps_env.kernels.searching import newton_directions
from cps_env.names import Array, Floats

Objectives = Callable[[Array, Floats], tuple[Floats, Floats]]
"""From the numbers of some searches, and a plan for each, to their costs and gradients."""

_MEMORY = 40
"""The steps whose curvature a search remembers. Following a ridge of kinks takes many."""
_LARGE_PLAN, _MEMORY_IF_LARGE = 4096, 8
"""Beyond so many numbers, a long memory costs more room and time than it saves."""
_FIRST_MOVE = 0.1
"""In shares of the bound."""
_PATIENCE = 2


def descend_together(
    objectives: Objectives,
    starts: Floats,
    bounds: Floats | float,
    tolerances: Floats | float,
    iterations: int = 60,
) -> tuple[Floats, Floats, Floats]:
    """Run projected L-BFGS from a stack of plans; give the ends, and the costs before and after.

    A sweep of the model takes sixteen plans for the price of one, and no search's result depends on
    the others. A step that fails is not searched along: it teaches its curvature, often that of
    a kink, and the next is shorter. A search ends once its steps promise less than its tolerance,
    a share of its cost.
    """
    shape, rows = starts.shape[1:], np.arange(len(starts))
    highs, tolerances = np.broadcast_to(bounds, shape).ravel(), np.full(len(rows), tolerances)

    def evaluate(shares: Floats) -> tuple[Floats, Floats]:
        costs, slopes = objectives(rows, (shares * highs).reshape(-1, *shape))
        return costs, np.multiply(slopes.reshape(shares.shape), highs, order="C")

    x = np.ascontiguousarray(np.clip(starts.reshape(len(rows), -1) / highs, 0.0, 1.0))
    cost, slope = evaluate(x)
    ends, start_costs, end_costs = x.copy(), cost.copy(), cost.copy()
    memory = _MEMORY if x.shape[1] <= _LARGE_PLAN else _MEMORY_IF_LARGE
    moves, turns = np.empty((2, len(x), memory, x.shape[1]))
    scratch = np.empty((2, memory))
    scale = _FIRST_MOVE / np.maximum(np.abs(slope).max(axis=1), 1e-12)
    length, idle = np.ones(len(x)), np.zeros(len(x), int)
    for taken in range(iterations):
        free = np.where(slope > 0.0, x > 0.0, x < 1.0).astype(float)
        direction = -slope * free
        newton_directions(rows, moves, turns, taken, free, scale, direction, scratch)
        trial = np.clip(x + length[:, None] * direction, 0.0, 1.0)
        promise = -length * _dots(slope, direction)
        idle = np.where(promise <= tolerances[rows] * np.abs(cost), idle + 1, 0)
        if not (going := (idle < _PATIENCE) & (promise > 0.0)).all():
            if not going.any():
                break
            state: tuple[Any, ...] = rows, x, cost, slope, trial, free, scale, length, idle
            rows, x, cost, slope, trial, free, scale, length, idle = (s[going] for s in state)
        trial_cost, trial_slope = evaluate(trial)
        move, turn, better = trial - x, trial_slope - slope, trial_cost < cost
        moves[rows, taken % memory], turns[rows, taken % memory] = move, turn
        curvature, size = _dots(move * free, turn), _dots(turn * free, turn)
        measured = np.divide(curvature, size, out=scale * (1 + better), where=curvature > 1e-30)
        scale = np.maximum(measured, 0.97 * scale)  # a kink must not shorten all steps
        length = np.where(better, np.minimum(4.0 * length, 1.0), 0.5 * length)
        x[better], slope[better] = trial[better], trial_slope[better]
        cost = np.minimum(cost, trial_cost)
        ends[rows], end_costs[rows] = x, cost
    return (ends * highs).reshape(starts.shape), start_costs, end_costs


def _dots(a: Floats, b: Floats) -> Floats:
    products: Floats = np.einsum("...i,...i->...", a, b)
    return products
