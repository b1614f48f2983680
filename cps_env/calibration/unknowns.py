"""The vector θ that the optimiser moves: κ, ζ, seven rates, three η and the weights' logits."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from cps_env.equations.parameters import Parameters
from cps_env.equations.tables import TABLES, Dynamics
from cps_env.model.packing import pack_bank
from cps_env.names import SOCIAL, STATES, Floats

_RATES, _ETA, _LOGITS = 2, 2 + SOCIAL, 5 + SOCIAL
_SOURCE_NAMES = (*STATES, "severity", "news_positivity")
_NEAR_BOUND = 1e-4  # of the range: the optimiser stays strictly inside its bounds
_DECIMALS = 10


@dataclass(frozen=True)
class Unknowns:
    """The names, prior and bounds of θ for one drift table."""

    dynamics: Dynamics

    @cached_property
    def _rows(self) -> dict[str, tuple[float, float, float]]:
        rows = {"kappa": (5.0, 1.0, 20.0), "zeta": (0.5, 0.1, 0.9)}
        rows |= {f"rate of {state}": (1.0, 0.05, 10.0) for state in STATES[:SOCIAL]}
        rows |= {f"eta of {state}": (0.5, 0.01, 0.99) for state in STATES[: _LOGITS - _ETA]}
        for state, terms in zip(STATES, TABLES[self.dynamics].drivers, strict=False):
            for term in terms:
                rows[f"logit of {_SOURCE_NAMES[term.source]} in {state}"] = 0.0, -5.0, 5.0
        return rows

    @cached_property
    def prior(self) -> Floats:
        """θ0, where the fit starts and towards which the penalty pulls."""
        return np.array([row[0] for row in self._rows.values()])

    @cached_property
    def bounds(self) -> tuple[Floats, Floats]:
        """The least and the greatest θ."""
        _, low, high = np.array(list(self._rows.values())).T
        return low, high

    def on_bounds(self, theta: Floats) -> dict[str, float]:
        """Name the parameters that sit on a bound, each with that bound."""
        return {
            name: bound
            for (name, (_, low, high)), value in zip(self._rows.items(), theta, strict=True)
            for bound in (low, high)
            if abs(value - bound) <= _NEAR_BOUND * (high - low)
        }

    def bank(self, thetas: Floats) -> Floats:
        """Pack one θ to a row for the compiled step."""
        kappa, zeta = thetas[:, :_RATES].T
        rates, eta = thetas[:, _RATES:_ETA], thetas[:, _ETA:_LOGITS]
        return pack_bank(self.dynamics, kappa, zeta, rates, eta, np.hstack(self._weights(thetas)))

    def parameters(self, theta: Floats) -> Parameters:
        """Give the parameter set of one θ."""
        kappa, zeta, *rest = theta[:_LOGITS].round(_DECIMALS)
        weights = [row.round(_DECIMALS) for row in self._weights(theta)]
        values = {"kappa": kappa, "zeta": zeta, "rates": rest[:SOCIAL], "eta": rest[SOCIAL:]}
        return Parameters.build({"dynamics": self.dynamics, **values, "weights": weights})

    def _weights(self, thetas: Floats) -> list[Floats]:
        ends = np.cumsum([len(terms) for terms in TABLES[self.dynamics].drivers])
        powers = np.split(np.exp(thetas[..., _LOGITS:]), ends[:-1], axis=-1)
        return [row / row.sum(axis=-1, keepdims=True) for row in powers]
