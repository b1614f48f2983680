"""The study's tables as text, for the terminal, for Markdown and for CSV."""

import csv
import io
from collections.abc import Sequence
from dataclasses import dataclass

from rich import box
from rich.table import Table

from cps_bench.study.published import Check
from cps_bench.study.tables import Rows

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
        text = io.StringIO()
        csv.writer(text, lineterminator="\n").writerows([self.header, *self.body])
        return text.getvalue()

    def markdown(self) -> str:
        """Give a section with the caption and the table."""
        rows = [self.header, ["---"] * len(self.header), *self._rounded()]
        lines = (f"| {' | '.join(row)} |" for row in rows)
        return "\n".join([f"## {self.name}", "", self.caption, "", *lines, ""])

    def terminal(self) -> Table:
        """Give the table for rich to print."""
        title = f"{self.name}: {self.caption}"
        table = Table(title=title, box=box.SIMPLE_HEAD, title_justify="left", pad_edge=False)
        for heading, cell in zip(self.header, self.body[0], strict=True):
            text = isinstance(cell, str)
            table.add_column(heading, justify="left" if text else "right", no_wrap=heading == "row")
        for row in self._rounded():
            table.add_row(*row)
        return table

    def _rounded(self) -> list[list[str]]:
        specs = ["z.2f" if "%" in h else "z.5g" if self.checks else "z.4f" for h in self.header]
        return [
            [c if isinstance(c, str) else format(c, s) for c, s in zip(row, specs, strict=True)]
            for row in self.body
        ]
