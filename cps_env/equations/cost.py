"""Each agency's cost for a step: (Q_i(x) + Σ_j R_ij u_j²) dt."""

from typing import Annotated, Any, NamedTuple

from cps_env.equations.drift import Values
from cps_env.names import AGENCIES, EMS, FAKE_NEWS, FEAR, HEALTH, POWER
from cps_env.validation import Frozen, NonNegative


class CostTerm(NamedTuple):
    """One term of an agency's Q: a weight times (x[state] − ideal)²."""

    agency: str
    state: int
    ideal: float


class CostWeights(Frozen):
    """The weights in Q1, Q2 and Q3. Kernels, gradients and tuners all read this table."""

    comm_fear: Annotated[NonNegative, CostTerm("comm", FEAR, 0.0)] = 1.0
    comm_fake_news: Annotated[NonNegative, CostTerm("comm", FAKE_NEWS, 0.0)] = 0.5
    power_fear: Annotated[NonNegative, CostTerm("power", FEAR, 0.0)] = 0.5
    power_power: Annotated[NonNegative, CostTerm("power", POWER, 1.0)] = 1.0
    ems_fear: Annotated[NonNegative, CostTerm("ems", FEAR, 0.0)] = 0.5
    ems_health: Annotated[NonNegative, CostTerm("ems", HEALTH, 1.0)] = 0.5
    ems_ems: Annotated[NonNegative, CostTerm("ems", EMS, 1.0)] = 1.0


COST_TERMS: dict[str, CostTerm] = {
    name: field.metadata[-1] for name, field in CostWeights.model_fields.items()
}


def state_costs(task: Any, x: Values) -> list[Any]:
    """Q_i(x) dt for each agency."""
    q = dict.fromkeys(AGENCIES, 0.0)
    for name, (agency, state, ideal) in COST_TERMS.items():
        q[agency] += getattr(task.cost_weights, name) * (x[state] - ideal) ** 2
    return [total * task.dt for total in q.values()]


def effort_costs(task: Any, u: Values) -> list[Any]:
    """Σ_j R_ij u_j² dt for each agency."""
    return [
        sum(weight * effort**2 for weight, effort in zip(row, u, strict=True)) * task.dt
        for row in task.effort_weights
    ]
