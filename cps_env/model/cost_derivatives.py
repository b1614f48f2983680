"""The derivatives of each agent's step cost. A cost is a sum of squares of single variables, so
its Hessian is diagonal."""

import numpy as np

from cps_env.equations.cost import CostTerm
from cps_env.names import N_AGENCIES, N_STATES, Array, Floats


def cost_derivatives(rules: Array, x: Floats, u: Floats) -> tuple[Floats, Floats]:
    """Give the gradients and the Hessians' diagonals, each (..., agents, states + efforts)."""
    rule, point = rules[0], np.concatenate([x, u], axis=-1)
    slopes = np.zeros((*point.shape[:-1], u.shape[-1], point.shape[-1]))
    curvatures = np.zeros(slopes.shape)
    communities = np.arange(rule["communities"])

    def add(agency: int, columns: Array, weight: float, gaps: Floats, is_paid: Array) -> None:
        curvature = 2.0 * rule["dt"] * weight * is_paid
        slopes[..., N_AGENCIES * communities + agency, columns] += curvature * gaps
        curvatures[..., N_AGENCIES * communities + agency, columns] += curvature

    for row in range(rule["cost_rows"]):
        term = CostTerm(*(rule[f"cost_{name}"][row] for name in CostTerm._fields))
        columns = N_STATES * communities + term.state
        gaps = term.gap(point[..., columns])
        add(term.agency, columns, term.weight, gaps, (gaps != 0.0) | (term.low == term.high))
    for (agency, effort), weight in np.ndenumerate(rule["effort_weights"]):
        columns = x.shape[-1] + N_AGENCIES * communities + effort
        asked = point[..., columns]
        add(agency, columns, weight, asked, (asked >= 0.0) & (asked <= rule["max_effort"]))
    return slopes, curvatures
