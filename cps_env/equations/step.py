"""One step of one game. The last axis of every array is the community."""

from collections.abc import Callable
from itertools import compress
from typing import Any, NamedTuple

from cps_env.equations.cost import effort_costs, state_costs
from cps_env.equations.drift import Values, drift
from cps_env.names import AGENCIES, EMS, FAKE_NEWS, FEAR, N_STATES, POWER, STATES
from cps_env.validation import Frozen, NonNegative

PUSHED = (FEAR, POWER, EMS, FAKE_NEWS)
"""The states that efforts and neighbours push on: fear, then the three that follow drivers."""
PUSHED_BY = (0, 1, 2, 0)
"""The agency whose effort pushes each of them."""
LOWERED = (FEAR, FAKE_NEWS)
"""Those that effort pushes down."""
SPREADING = (FEAR, FAKE_NEWS)
"""Those that pass between neighbours."""


class Gains(Frozen):
    """How far a unit of effort moves each state in a day: β1, β8, β9 and β10."""

    fear: NonNegative = 0.5
    power: NonNegative = 0.5
    ems: NonNegative = 0.5
    fake_news: NonNegative = 0.3

    def signed(self) -> list[float]:
        """Give the entries of g, in the order of PUSHED."""
        return [getattr(self, STATES[j]) * (-1 if j in LOWERED else 1) for j in PUSHED]


class Graph(NamedTuple):
    """Each community's neighbours, (communities, slots), and their weights in a mean.

    A short row repeats a neighbour at no weight. A community with no edge is its own neighbour.
    """

    neighbours: Any
    weights: Any

    def mean(self, values: Any) -> Any:
        """Average over each community's neighbours."""
        return (values[..., self.neighbours] * self.weights).sum(axis=-1)


class Game(NamedTuple):
    """What a step changes."""

    x: Values
    pending: tuple[Values, ...]  # efforts paid for and not yet felt, oldest first
    budget: Any  # what is left, or None


class Ledger(NamedTuple):
    """What each agency was granted in a step, and what it paid."""

    efforts: Any
    state_costs: Any
    effort_costs: Any


def repeat_in_python(times: int, function: Callable[[Values], Values], x: Values) -> Values:
    """Apply a function again and again. A tracing compiler brings a loop of its own."""
    for _ in range(times):
        x = function(x)
    return x


def clip(xp: Any, value: Any, high: float = 1.0) -> Any:
    """The nearest number in [0, high]. On a bound its derivative is 1, where `xp.clip` has 1/2."""
    return xp.where(value < 0.0, 0.0, xp.where(value > high, high, value))


def ration(xp: Any, task: Any, u: Values, budget: Any) -> tuple[Values, Any]:
    """Grant all who draw on the budget the same share of their request; give what is left, too."""
    draws = [agency in task.budget_agencies for agency in AGENCIES]
    asked = sum(effort.sum() for effort in compress(u, draws)) * task.timing.dt
    is_short = asked > budget
    # Never divide a spent budget: the derivative of 0 / asked is 0 · ∞ once asked² underflows.
    is_shared = is_short & (budget > 0.0)
    share = xp.where(is_shared, budget / xp.where(is_shared, asked, 1.0), budget > 0.0)
    granted = [share * u[i] if draws[i] else u[i] for i in range(len(u))]
    return granted, xp.where(is_short, 0.0, budget - asked)


def pushes(task: Any, graph: Graph, x: Values, u: Values) -> list[Any]:
    """g u, plus the pull of the neighbours; both are held through the step."""
    push: list[Any] = [0.0] * N_STATES
    for j, agency, gain in zip(PUSHED, PUSHED_BY, task.gains.signed(), strict=True):
        push[j] = gain * u[agency]
    for j in SPREADING if task.communities > 1 else ():
        push[j] = push[j] + getattr(task.spread, STATES[j]) * (graph.mean(x[j]) - x[j])
    return push


def soft_clip(xp: Any, value: Any, s: float) -> Any:
    """softplus(s x) / s − softplus(s (x − 1)) / s, which tends to the clip as s grows."""
    smooth = (xp.logaddexp(0.0, s * value) - xp.logaddexp(0.0, s * (value - 1.0))) / s
    return clip(xp, smooth)  # only rounding can take it outside


def clip_state(xp: Any, task: Any, x: Values) -> list[Any]:
    """End a step in [0, 1]. On the bound that effort pushes it to, a state has no derivative."""
    if task.soft_clip is not None:
        return [soft_clip(xp, value, task.soft_clip) for value in x]
    x = [clip(xp, value) for value in x]
    for j in PUSHED:
        bound = 0.0 if j in LOWERED else 1.0
        x[j] = xp.where(x[j] == bound, bound, x[j])
    return x


def step(
    xp: Any,
    task: Any,
    p: Any,
    graph: Graph,
    game: Game,
    requests: Values,
    d: Values,
    noise: Values = (0.0,) * N_STATES,
    repeat: Callable[..., Values] = repeat_in_python,
) -> tuple[Game, Ledger]:
    """Ration the efforts, charge for the state before the step, and move it on by dt."""
    u: Values = [clip(xp, request, task.max_effort) for request in requests]
    budget = game.budget
    if budget is not None:
        u, budget = ration(xp, task, u, budget)
    ledger = Ledger(u, state_costs(task, game.x), effort_costs(task, u))
    felt, *pending = (*game.pending, u)
    push, h = pushes(task, graph, game.x, felt), task.timing.dt / task.timing.substeps

    def substep(x: Values) -> Values:
        f = drift(xp, task, p, x, d)
        return [x[j] + h * (f[j] + push[j]) for j in range(N_STATES)]

    x = repeat(task.timing.substeps, substep, list(game.x))
    x = clip_state(xp, task, [x[j] + noise[j] for j in range(N_STATES)])
    return Game(x, tuple(pending), budget), ledger
