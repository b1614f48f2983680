"""Each agency's cost for a step: (Q_i(x) + Σ_j R_ij u_j²) dt."""

from math import inf
from typing import Annotated, Any, NamedTuple, Self

from pydantic import field_validator, model_validator

from cps_env.equations.drift import Values
from cps_env.errors import unknown
from cps_env.names import AGENCIES, N_AGENCIES, STATES
from cps_env.validation import Fraction, Frozen, NonNegative

MAX_EXTRA_COSTS = 32


class CostTerm(NamedTuple):
    """One term of an agency's Q: `weight` times the squared distance of a state from an interval.

    A target is an interval of one point, and a bound is one with an infinite end.
    """

    agency: int
    state: int
    low: float
    high: float
    weight: float = 1.0

    def gap(self, x: Any) -> Any:
        """How far values `x` of the state lie above the interval or, if negative, below it."""
        if self.low == -inf:
            return (x - self.high) * (x > self.high)
        if self.high == inf:
            return (x - self.low) * (x < self.low)
        return x - self.low


def _target(agency: str, state: str, value: float) -> CostTerm:
    return CostTerm(AGENCIES.index(agency), STATES.index(state), value, value)


class CostWeights(Frozen):
    """The weights of the paper's seven terms in Q1, Q2 and Q3."""

    comm_fear: Annotated[NonNegative, _target("comm", "fear", 0.0)] = 1.0
    comm_fake_news: Annotated[NonNegative, _target("comm", "fake_news", 0.0)] = 0.5
    power_fear: Annotated[NonNegative, _target("power", "fear", 0.0)] = 0.5
    power_power: Annotated[NonNegative, _target("power", "power", 1.0)] = 1.0
    ems_fear: Annotated[NonNegative, _target("ems", "fear", 0.0)] = 0.5
    ems_health: Annotated[NonNegative, _target("ems", "physical_health", 1.0)] = 0.5
    ems_ems: Annotated[NonNegative, _target("ems", "ems", 1.0)] = 1.0


COST_TERMS: dict[str, CostTerm] = {
    name: field.metadata[-1] for name, field in CostWeights.model_fields.items()
}


class ExtraCost(Frozen):
    """`agency` pays `weight` × the square of how far `state` is from `target`, each day.

    With `above` or `below` in place of `target`, it pays only for what lies beyond that bound.
    """

    agency: str
    state: str
    target: Fraction | None = None
    above: Fraction | None = None
    below: Fraction | None = None
    weight: NonNegative = 1.0

    @field_validator("agency", "state")
    @classmethod
    def _check_name(cls, name: str, field: Any) -> str:
        if name not in (known := AGENCIES if field.field_name == "agency" else STATES):
            raise unknown(field.field_name, name, known)
        return name

    @model_validator(mode="after")
    def _check_kind(self) -> Self:
        if (self.target, self.above, self.below).count(None) != 2:
            raise ValueError("Give exactly one of `target`, `above` and `below`.")
        return self

    def term(self) -> CostTerm:
        """Give its row in the table of costs."""
        low = next(end for end in (self.target, self.below, -inf) if end is not None)
        high = next(end for end in (self.target, self.above, inf) if end is not None)
        agency, state = AGENCIES.index(self.agency), STATES.index(self.state)
        return CostTerm(agency, state, low, high, self.weight)


def cost_table(task: Any) -> list[CostTerm]:
    """Give every term of Q, the paper's first. Kernels, gradients and tuners all read this."""
    papers = [COST_TERMS[name]._replace(weight=weight) for name, weight in task.cost_weights]
    return papers + [extra.term() for extra in task.extra_costs]


def state_costs(task: Any, x: Values) -> list[Any]:
    """Q_i(x) dt for each agency."""
    q = [0.0] * N_AGENCIES
    for term in cost_table(task):
        q[term.agency] += term.weight * term.gap(x[term.state]) ** 2
    return [total * task.timing.dt for total in q]


def effort_costs(task: Any, u: Values) -> list[Any]:
    """Σ_j R_ij u_j² dt for each agency."""
    return [
        sum(weight * effort**2 for weight, effort in zip(row, u, strict=True)) * task.timing.dt
        for row in task.effort_weights
    ]
