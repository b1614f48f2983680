"""`mpc`: plan ahead as if the drivers now in force would last, take the first step, plan again.

It allows for a delay. With a budget and a clock it plans to the episode's end, within the budget.
"""

import numpy as np

from cps_agents.batched import Memoryless, by_community
from cps_agents.controller import Access, Briefing
from cps_env.model.problem import Problem
from cps_env.names import Floats, Observations
from cps_env.tasks.observation import DRIVER_COLUMNS, STATE_COLUMNS, pending_names
from cps_env.validation import whole_number

_ITERATIONS = 80
_TOLERANCE = 1e-6


class ModelPredictive(Memoryless):
    """Receding-horizon control of the summed cost, on the nominal model.

    Args:
        lookahead: The steps in a plan, before any `refine`. With a budget and a clock, plans run
            to the episode's end.
    """

    access: Access = "model-based"
    central = True
    plans = True  # so each decision is expensive, batched or not

    def __init__(self, lookahead: int = 6) -> None:
        self.lookahead = whole_number("lookahead", lookahead, 2)

    def reset(self, briefing: Briefing) -> None:
        """Keep the model and the layout of observations."""
        self._model, self._briefing = briefing.require_model(), briefing

    def act_batch(self, observations: Observations) -> Floats:
        """Plan for all games at once; they must be at the same step."""
        model, briefing, games = self._model, self._briefing, len(observations)
        seen = by_community(observations)[:, :, 0].astype(np.float64)
        steps, budget = self.lookahead * model.refine + model.delay, None
        if "budget" in briefing.features:
            budget = seen[:, 0, briefing.features.index("budget")] * model.budget
        if briefing.horizon is not None:
            elapsed = seen[0, 0, briefing.features.index("clock")]
            left = max(round(briefing.horizon * (1.0 - elapsed)), 1)
            steps = min(steps, left) if budget is None else left
        queue = [briefing.features.index(name) for name in pending_names(model.delay)]
        pending = observations[:, :, queue].swapaxes(1, 2) * model.max_effort
        states = seen[..., STATE_COLUMNS].reshape(games, -1)
        drivers = seen[..., DRIVER_COLUMNS].reshape(games, -1)
        problem = model.forecast(states, steps, drivers, budget=budget, pending=pending)
        return _spectral_descent(problem, games)[:, 0]


def _spectral_descent(problem: Problem, games: int) -> Floats:
    """Projected gradient descent with Barzilai-Borwein steps, each game on its own.

    SciPy would solve one game at a time; here all of them share each sweep of the model.
    """
    plans = np.zeros((games, *problem.shape))
    costs, slopes = problem.gradient(plans)
    best, least = plans.copy(), costs
    lengths, moving = np.full(games, 0.02), np.ones(games, bool)
    for _ in range(_ITERATIONS):
        moves = _project(problem, plans - lengths[:, None, None] * slopes) - plans
        moving &= np.abs(moves).max(axis=(1, 2)) > _TOLERANCE * lengths
        if not moving.any():
            break
        moves[~moving] = 0.0
        plans = np.clip(plans + moves, 0.0, problem.max_effort)
        earlier, (costs, slopes) = slopes, problem.gradient(plans)
        turn = slopes - earlier
        curvature, size = (moves * turn).sum(axis=(1, 2)), (turn * turn).sum(axis=(1, 2))
        np.divide(curvature, size, out=lengths, where=curvature > 0.0)
        better = costs < least
        best[better], least = plans[better], np.minimum(costs, least)
    return best


def _project(problem: Problem, plans: Floats) -> Floats:
    """Give the nearest plans within the bounds and the budget."""
    allowed, bound = problem.budget / problem.dt * (1.0 - 1e-9), problem.max_effort
    clipped, draws = np.clip(plans, 0.0, bound), problem.draws_on_budget
    over = clipped[..., draws].sum(axis=(1, 2)) > allowed
    for game in np.flatnonzero(over):
        # The total falls with a common discount in straight pieces, so interpolation is exact.
        own = plans[game][:, draws]
        knots = np.unique([own, own - bound])[::-1]
        totals = np.clip(own.ravel() - knots[:, None], 0.0, bound).sum(axis=1)
        discount = np.interp(allowed[game], totals, knots)
        clipped[game] = np.clip(plans[game] - discount * draws, 0.0, bound)
    return clipped
