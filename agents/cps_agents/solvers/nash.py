"""`nash`: an open-loop equilibrium of the finite game, by rounds of best responses."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from cps_agents.solvers.optimum import solve_optimum
from cps_agents.solvers.planning import Descent, descend
from cps_env.model.problem import Problem
from cps_env.names import Floats

_ROUNDS = 40
_SETTLED = 1e-5


@dataclass(frozen=True, eq=False)
class Equilibrium:
    """Plans from which no agent was found to gain more than `regret` by deviating alone.

    Attributes:
        efforts: The plans, (steps, agents).
        costs: Each agent's J.
        regret: The largest share of its cost that an agent gained in the last round.
        price_of_anarchy: ΣJ here over the best known optimum. Other equilibria may cost more.
    """

    efforts: Floats
    costs: Floats
    regret: float
    price_of_anarchy: float

    @property
    def converged(self) -> bool:
        """Whether the rounds settled."""
        return self.regret <= _SETTLED


def respond(problem: Problem, efforts: Floats, agent: int, start: Floats) -> Descent:
    """Improve one agent's plan from `start` on, against the fixed plans of the others."""
    joint, weights = efforts.copy(), np.arange(efforts.shape[1]) == agent

    def objective(own: Floats) -> tuple[float, Floats]:
        joint[:, agent] = own
        cost, slope = problem.gradient(joint, weights)
        return cost, slope[:, agent]

    return descend(objective, start, problem.max_effort, 1e-6, restarts=1)


def _starts(problem: Problem, own: Floats) -> list[Floats]:
    """Under a budget the costs have many local minima: grabbing early is one of them."""
    if problem.budget == np.inf:
        return [own]
    ahead = np.arange(len(own))
    grabs = [np.where(ahead < days, problem.max_effort, 0.0) for days in (0, 1, 2, len(own))]
    return [own, *grabs]


@lru_cache(maxsize=2048)
def solve_nash(problem: Problem) -> Equilibrium:
    """Let the agents answer each other in turn, from the optimum on, and keep the calmest round."""
    optimum = solve_optimum(problem)
    efforts = optimum.efforts.copy()
    best, least = efforts, np.inf
    for _ in range(_ROUNDS):
        regret = 0.0
        for agent in range(efforts.shape[1]):
            before = problem.costs(efforts)[agent]
            answers = [
                respond(problem, efforts, agent, s) for s in _starts(problem, efforts[:, agent])
            ]
            answer = min(answers, key=lambda found: found.cost)
            if answer.cost < before:
                efforts[:, agent], regret = answer.efforts, max(regret, 1.0 - answer.cost / before)
        if regret < least:
            best, least = efforts.copy(), regret
        if regret <= _SETTLED:
            break
    best.flags.writeable = False
    costs = problem.costs(best)
    anarchy = costs.sum() / optimum.total_cost if optimum.total_cost > 0 else 1.0
    return Equilibrium(best, costs, float(least), float(anarchy))
