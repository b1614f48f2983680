"""The study's tables, laid out for people and kept with every digit."""

from collections.abc import Sequence
from dataclasses import dataclass

from cps_bench.study.published import Check
from cps_bench.study.tables import Rows
from cps_bench.tables import Cell, Table, number_cell, to_csv

_VERDICTS = {True: "yes", False: "NO", None: ""}


@dataclass(frozen=True)
class Sheet:
    """A finished table. `checks` is empty for a finding, of which nothing is expected."""

    name: str
    caption: str
    header: Sequence[str]
    body: Sequence[Sequence[str | float]]
    checks: Sequence[Check] = ()

    @classmethod
    def of_checks(cls, name: str, caption: str, checks: Sequence[Check]) -> "Sheet":
        """Give a line to each value: the published one, ours, and whether they agree."""
        header = "row", "quantity", "published", "ours", "agrees"
        body = [(*check[:-1], _VERDICTS[check.agrees]) for check in checks]
        return cls(name, caption, header, body, [c for c in checks if c.agrees is not None])

    @classmethod
    def of_rows(cls, name: str, caption: str, rows: Rows) -> "Sheet":
        """Lay out a finding as it was computed."""
        body: list[list[str | float]] = [[k, *map(float, row.values())] for k, row in rows.items()]
        return cls(name, caption, ("row", *next(iter(rows.values()))), body)

    def csv(self) -> str:
        """Give the table with every digit."""
        return to_csv([self.header, *self.body])

    def table(self) -> Table:
        """Give the table with its numbers rounded."""
        specs = ["z.2f" if "%" in h else "z.5g" if self.checks else "z.4f" for h in self.header]
        rows = tuple(tuple(map(_cell, row, specs)) for row in self.body)
        words = (h for h, cell in zip(self.header, rows[0], strict=True) if cell.number is None)
        return Table(self.name, tuple(self.header), rows, tuple(words), self.caption)


def _cell(value: str | float, spec: str) -> Cell:
    return Cell(value) if isinstance(value, str) else number_cell(value, spec)
