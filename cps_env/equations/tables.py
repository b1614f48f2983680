"""The two drift tables: what drives each social state, and what gates it.

"+z" is ψ(z) and "-z" is 1 − ψ(z), where z is a state, severity S or news positivity C.
"""

from typing import Literal, NamedTuple

Dynamics = Literal["reference", "gated"]
SOURCES = (*(f"x{j}" for j in range(1, 11)), "S", "C")


class Term(NamedTuple):
    """One factor: its place in SOURCES, and +1 for ψ or -1 for 1 − ψ."""

    source: int
    sign: int


class Table(NamedTuple):
    """For each of x1..x7, the terms of its target and the factors of its gate."""

    drivers: tuple[tuple[Term, ...], ...]
    gates: tuple[tuple[Term, ...], ...]


def _terms(text: str) -> tuple[Term, ...]:
    return tuple(Term(SOURCES.index(word[1:]), int(word[0] + "1")) for word in text.split())


def _table(*rows: tuple[str, str]) -> Table:
    return Table(tuple(_terms(row[0]) for row in rows), tuple(_terms(row[1]) for row in rows))


TABLES: dict[Dynamics, Table] = {
    "reference": _table(
        ("+S +x10 -x8 +x5 -C", ""),
        ("+x1 +x5 -x8 -C", ""),
        ("+x6 +x7 +x4", ""),
        ("+x9 +x6 -x1", ""),
        ("+x1 +x10 -x8", ""),
        ("+x3 +x7 -x1 +x8", ""),
        ("+x2 +x6 -x5", ""),
    ),
    "gated": _table(
        ("-x6 -x4 -x8 +S -x3 -x7 -C", ""),
        ("+x1 +x5 -x8 -C", ""),
        ("+x6 +x7 +x4", ""),
        ("+x9 +x8 -S", "-x1"),
        ("-x8 +S +x10 -x9 -C", "+x1 -x6 -x2"),
        ("-x8 +S -x4 +x2", "+x1 +x3"),
        ("+x6 +x2 -x10", "+x3"),
    ),
}
