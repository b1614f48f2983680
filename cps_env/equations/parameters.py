"""The fitted parameters of the drift, and their file format."""

import os
from collections.abc import Sequence
from functools import cache
from pathlib import Path
from typing import Annotated, Any, Self

from pydantic import Field, model_validator

from cps_env.equations.tables import TABLES, Dynamics
from cps_env.errors import InputError, unknown
from cps_env.names import SOCIAL, STATES
from cps_env.storage import DATA, PathLike, read_document, write_document
from cps_env.validation import Fraction, Frozen, NonNegative, Positive

FORMAT_VERSION = 1
_SHIPPED = DATA / "parameters"


class Parameters(Frozen):
    """One set of drift parameters.

    Attributes:
        dynamics: The table that the weights belong to.
        kappa: The steepness κ of the sigmoid ψ.
        zeta: Its midpoint ζ.
        rates: How fast each of x1..x7 moves to its target, per day.
        eta: The share η of contagion in the targets of x1..x3.
        weights: For each of x1..x7, the weights of its drivers; each row sums to 1.
    """

    dynamics: Dynamics
    kappa: Positive
    zeta: Fraction
    rates: Annotated[tuple[NonNegative, ...], Field(min_length=SOCIAL, max_length=SOCIAL)]
    eta: tuple[Fraction, Fraction, Fraction]
    weights: Annotated[
        tuple[tuple[Fraction, ...], ...], Field(min_length=SOCIAL, max_length=SOCIAL)
    ]

    @model_validator(mode="after")
    def _check_weights(self) -> Self:
        rows = zip(STATES, self.weights, TABLES[self.dynamics].drivers, strict=False)
        for state, weights, terms in rows:
            if len(weights) != len(terms) or abs(sum(weights) - 1.0) > 1e-6:
                raise ValueError(
                    f"The {self.dynamics} dynamics need {len(terms)} weights for {state} that "
                    f"sum to 1, not {list(weights)}."
                )
        return self


def write_parameters(
    path: PathLike, members: Sequence[Parameters], origin: dict[str, Any] | None = None
) -> None:
    """Write one set or an ensemble, with a note of where it came from."""
    body = {"origin": origin or {}, "members": [member.model_dump() for member in members]}
    write_document(path, "parameters", FORMAT_VERSION, body)


def shipped_sets() -> list[str]:
    """Name the parameter files that come with the package."""
    return sorted(path.stem for path in _SHIPPED.glob("*.json"))


def load_ensemble(source: PathLike) -> tuple[Parameters, ...]:
    """Read every set in a parameter file, given by its path or by the name of a shipped one."""
    shipped = shipped_sets()
    if source in shipped:
        return _read_shipped(source)
    if not Path(source).suffix and not os.path.lexists(source):
        raise unknown("parameter set", os.fspath(source), shipped)
    return _read(source)


def load_parameters(source: PathLike) -> Parameters:
    """Read a parameter file that holds one set."""
    members = load_ensemble(source)
    if len(members) != 1:
        raise InputError(f"{source} holds {len(members)} parameter sets: pass it as `ensemble`.")
    return members[0]


@cache
def _read_shipped(name: str) -> tuple[Parameters, ...]:
    return _read(_SHIPPED / f"{name}.json")


def _read(path: PathLike) -> tuple[Parameters, ...]:
    members = read_document(path, "parameters", FORMAT_VERSION).get("members")
    if not isinstance(members, list) or not members:
        raise InputError(f"{path} holds no parameter set under `members`.")
    try:
        return tuple(Parameters.build(member) for member in members)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
