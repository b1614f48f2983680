"""`optimum`: the best known efforts for the summed cost, with the whole episode in view."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from cps_agents.caching import read_only
from cps_agents.solvers.planning import Descent, descend
from cps_env.model.problem import Problem
from cps_env.names import Floats

_AGREEMENT = 1e-4
_SEVERAL_MINIMA = 2e-3
_HOPS = 16


@dataclass(frozen=True, eq=False)
class Optimum:
    """The best that a search from several starts found. It is not proven to be global.

    Attributes:
        efforts: The plan, (steps, agents).
        total_cost: Its ΣJ.
        converged: Whether a fresh search from the plan gained nothing.
        start_costs: Where the search from each start ended.
    """

    efforts: Floats
    total_cost: float
    converged: bool
    start_costs: tuple[float, ...]

    @property
    def agreeing_starts(self) -> int:
        """How many starts ended within 0.01% of the best."""
        return sum(cost <= self.total_cost * (1 + _AGREEMENT) for cost in self.start_costs)


@lru_cache(maxsize=2048)
def solve_optimum(problem: Problem) -> Optimum:
    """Search roughly from several starts, and then finely from the best."""
    rough = [improve(problem, start, 1e-6, 1) for start in starting_plans(problem)]
    best = min(rough, key=lambda end: end.cost)
    if max(end.cost for end in rough) > best.cost * (1 + _SEVERAL_MINIMA):
        best = _hop(problem, best)
    best = improve(problem, best.efforts)
    start_costs = tuple(end.cost for end in rough)
    return Optimum(read_only(best.efforts), best.cost, best.converged, start_costs)


def starting_plans(problem: Problem) -> Floats:
    """Give plans to search from: steady, fading, and each agency at full effort.

    Contagion can give a community a calm and a fearful state. Whether to pay for tipping it into
    the calm one is a choice between separate minima, so some starts must be heavy enough to tip it.
    """
    steps, agents = problem.shape
    steady = [np.full(agents, share) for share in (0.0, 0.2, 0.5, 1.0)]
    leading = [np.where(np.arange(agents) % 3 == agency, 1.0, 0.2) for agency in range(3)]
    fading = np.exp(-np.arange(steps) / 2.0)[:, None]
    plans = [np.broadcast_to(plan, (steps, agents)) for plan in (*steady, *leading, fading)]
    starts: Floats = problem.max_effort * np.array(plans)
    return starts


def _hop(problem: Problem, best: Descent) -> Descent:
    """Look for a better time to tip: replace a stretch of the plan, and search from there."""
    rng, (steps, agents) = np.random.default_rng(0), problem.shape
    for _ in range(_HOPS):
        start, first = best.efforts.copy(), int(steps * rng.random() ** 2)
        stretch = slice(first, first + 1 + rng.integers(max(steps // 2, 1)))
        start[stretch] = problem.max_effort * np.tile(rng.choice([0.0, 0.5, 1.0], 3), agents // 3)
        best = min(best, improve(problem, start, 1e-6, 1), key=lambda end: end.cost)
    return best


def improve(
    problem: Problem, efforts: Floats, tolerance: float = 1e-8, restarts: int = 6
) -> Descent:
    """Lower the summed cost from `efforts` on; the result is never worse."""
    if problem.budget < np.inf:
        efforts = _within_budget(problem, efforts, tolerance, restarts)
    return descend(problem.gradient, efforts, problem.max_effort, tolerance, restarts)


def _within_budget(problem: Problem, efforts: Floats, tolerance: float, restarts: int) -> Floats:
    """Search over plans that are scaled down to the budget, where rationing makes no kinks."""
    allowed, draws = float(problem.budget) / problem.dt * (1.0 - 1e-12), problem.draws_on_budget

    def scaled(wishes: Floats) -> Floats:
        share = allowed / max(float((wishes * draws).sum()), allowed)
        return wishes * np.where(draws, share, 1.0)

    def objective(wishes: Floats) -> tuple[float, Floats]:
        cost, slope = problem.gradient(scaled(wishes))
        if (total := (wishes * draws).sum()) > allowed:
            price = (slope * wishes * draws).sum() / total
            slope = np.where(draws, (slope - price) * (allowed / total), slope)
        return cost, slope

    # Start a little beyond the budget, clear of the kink where scaling sets in.
    start = np.where(draws, 1.1, 1.0) * problem.rollout(efforts).efforts
    found = descend(objective, start, problem.max_effort, tolerance, restarts)
    return scaled(found.efforts) if found.cost < problem.costs(efforts).sum() else efforts
