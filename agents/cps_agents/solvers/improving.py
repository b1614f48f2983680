"""Lowering the summed cost of many plans at once, within the bounds and any budget."""

from collections.abc import Callable

import numpy as np

from cps_agents.solvers.local_search import Objectives, descend_together
from cps_env.model.problem import Problem
from cps_env.names import Array, Floats


def improve(
    limits: Problem, objectives: Objectives, starts: Floats, tolerance: float, iterations: int
) -> tuple[Floats, Floats]:
    """Give plans that are never worse than `starts`, and their costs.

    `limits` is any problem with the bound and the budget that apply.
    """

    def descend(objectives: Objectives, starts: Floats) -> tuple[Floats, Floats]:
        ends, _, costs = descend_together(
            objectives, starts, limits.max_effort, tolerance, iterations
        )
        return ends, costs

    if limits.budget < np.inf:
        starts = _within_budget(limits, objectives, starts, descend)
    return descend(objectives, starts)


def _within_budget(
    limits: Problem,
    objectives: Objectives,
    plans: Floats,
    descend: Callable[[Objectives, Floats], tuple[Floats, Floats]],
) -> Floats:
    """Search over plans that are scaled down to the budget, where rationing makes no kinks."""
    allowed, draws = float(limits.budget) / limits.dt * (1.0 - 1e-12), limits.draws_on_budget

    def total(values: Floats) -> Floats:
        totals: Floats = (values * draws).sum(axis=(1, 2), keepdims=True)
        return totals

    def shares(wishes: Floats) -> Floats:
        return np.where(draws, allowed / np.maximum(total(wishes), allowed), 1.0)

    def scaled_objectives(rows: Array, wishes: Floats) -> tuple[Floats, Floats]:
        share, asked = shares(wishes), total(wishes)
        costs, slopes = objectives(rows, wishes * share)
        price = (asked > allowed) * total(slopes * wishes) / np.maximum(asked, allowed)
        return costs, (slopes - price * draws) * share

    demand = (plans * draws).sum(axis=2, keepdims=True)
    left = np.maximum(allowed - (demand.cumsum(axis=1) - demand), 0.0)
    granted = np.minimum(left / np.maximum(demand, 1e-300), 1.0)
    # Start a little beyond the budget, clear of the kink where scaling sets in.
    wishes, costs = descend(scaled_objectives, plans * np.where(draws, 1.1 * granted, 1.0))
    is_better = costs < objectives(np.arange(len(plans)), plans)[0]
    return np.where(is_better[:, None, None], wishes * shares(wishes), plans)
