"""The drift f(x, d) of docs/model.md.

In all these equations `xp` is an array namespace, such as `numpy` or `jax.numpy`. A state `x` is
a sequence of ten arrays of one shape, drivers `d` are five and efforts `u` are three. That reads
like the paper, and keeps each state contiguous across games, which is what makes it fast.
"""

from collections.abc import Sequence
from math import prod
from typing import Any

from cps_env.equations.tables import TABLES, Term
from cps_env.names import CONTAGIOUS, FAKE_NEWS, POWER, RISK, SEVERITY, SOCIAL

Values = Sequence[Any]


def implied_signals(power: Any, fake_news: Any) -> tuple[Any, Any]:
    """Give severity S and news positivity C where nobody measured them."""
    return (1.0 - power + fake_news) * 0.5, 1.0 - fake_news


def sigmoid(xp: Any, p: Any, z: Any) -> Any:
    """ψ(z) = 1 / (1 + exp(−κ (z − ζ))), in a form that cannot overflow."""
    # Where each game has its own κ, XLA makes vector code of this only if the half comes last.
    return 0.5 + 0.5 * xp.tanh(0.5 * (p.kappa * (z - p.zeta)))


def drift(xp: Any, task: Any, p: Any, x: Values, d: Values) -> list[Any]:
    """f(x, d) under the settings of `task`. `p` has the fields of `Parameters`, maybe as arrays."""
    signals = implied_signals(x[POWER], x[FAKE_NEWS]) if task.signals == "state" else d[SEVERITY:]
    psi = [sigmoid(xp, p, z) for z in (*x, *signals)]
    table = TABLES[task.parameters.dynamics]

    def value(term: Term) -> Any:
        return psi[term.source] if term.sign > 0 else 1.0 - psi[term.source]

    f = []
    for i in range(SOCIAL):
        t = sum(w * value(term) for w, term in zip(p.weights[i], table.drivers[i], strict=True))
        if i < CONTAGIOUS:
            contagion = x[RISK] * (1 - (1 - x[i]) * (1 - t)) + (1 - x[RISK]) * t * x[i]
            t = p.eta[i] * contagion + (1 - p.eta[i]) * t
        f.append(p.rates[i] * prod(map(value, table.gates[i])) * (t - x[i]))
    return f + [task.gamma * (driver - state) for driver, state in zip(d, x[SOCIAL:], strict=False)]
