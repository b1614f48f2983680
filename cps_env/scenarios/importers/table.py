"""The columns taken from a file, and how to say where in them something is wrong."""

import shlex
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from cps_env.errors import InputError
from cps_env.scenarios.importers.options import Options
from cps_env.scenarios.importers.sheets import Sheet
from cps_env.scenarios.scenario import Scenario
from cps_env.text import printable

Indices = NDArray[np.intp]

TIME_PARTS = ("year", "month", "time", "clock")
"""Our names for the columns that hold the time. Beside a month, "time" is the day."""
OUTAGE, PLACE, CUSTOMERS = "outage", "place", "customers"


@dataclass(frozen=True)
class Reading:
    """A scenario, with the account of how it was read. `Table` describes the other fields."""

    scenario: Scenario
    remarks: tuple[str, ...] = ()
    notes: tuple[str, ...] = ()
    cautions: tuple[str, ...] = ()
    borrowed: list[str] = field(default_factory=list)


@dataclass
class Table:
    """The columns that we use, and an account of how they were read.

    Attributes:
        headers: The header as typed, by our name for the column.
        rows: The number that a spreadsheet shows beside each row. The engine does not count the
            rows that it skips, so its numbers are among those kept.
        others: Our names for the columns that were read along though nobody asked for them.
        stacked: Whether the outages are the columns of a wide table, end to end.
        remarks: The comments at the top of a file that we wrote.
        notes: What was done.
        cautions: What was done without being asked for and may be wrong.
        borrowed: The states taken from an event and not measured, now or before the file was saved.
    """

    path: str | None
    options: Options
    sheet: Sheet
    headers: dict[str, str] = field(default_factory=dict)
    cells: dict[str, list[Any]] = field(default_factory=dict)
    rows: Indices = field(default_factory=lambda: np.zeros(0, np.intp))
    others: list[str] = field(default_factory=list)
    stacked: bool = False
    ignored: list[str] = field(default_factory=list)
    time_kind: str | None = None
    remarks: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    cautions: list[str] = field(default_factory=list)
    borrowed: list[str] = field(default_factory=list)

    @property
    def label(self) -> str:
        """The source, as messages name it."""
        return "The DataFrame" if self.path is None else printable(self.path)

    @property
    def name(self) -> str:
        """The name of a scenario that is made from the table."""
        return Path(self.label).stem if self.path else "scenario"

    def reading(self, scenario: Scenario) -> Reading:
        """Pair a scenario with the account so far."""
        return Reading(scenario, (*self.remarks,), (*self.notes,), (*self.cautions,), self.borrowed)

    def take(self, indices: Indices) -> "Table":
        """Give these rows as a table that shares this one's account."""
        chosen = indices.tolist()
        cells = {key: list(map(column.__getitem__, chosen)) for key, column in self.cells.items()}
        return replace(self, cells=cells, rows=self.rows[indices])

    def row(self, index: int) -> str:
        """Name a row for a message."""
        return f"{'kept ' * bool(self.sheet.source)}row {self.rows[index]}"

    def error(self, cause: str, column: str | None = None, index: int | None = None) -> InputError:
        """Build an error that names the file and, where given, the row and the column."""
        place = [self.label]
        if index is not None:
            place.append(self.row(index))
            if self.sheet.source:  # the number alone would not lead anyone to the row
                known = (self.shown(key, index) for key in (PLACE, "time") if key in self.cells)
                place[-1] += f" ({', '.join(known)})"
        if self.stacked and column == OUTAGE:
            place += [f"column {self.shown(PLACE, index)}"] if index is not None else []
        elif column is not None:
            place.append(f"column {self.headers[column]!r}")
        return InputError(f"{', '.join(place)}: {cause}")

    def shown(self, column: str, index: int) -> str:
        """Quote a cell for a message."""
        parts = TIME_PARTS[:3] if column == "time" else [column]
        cells = (self.cells[part][index] for part in parts if part in self.cells)
        return repr(" ".join(str(cell).strip()[:60] for cell in cells))

    def offer(self, flag: str, keyword: str) -> str:
        """Say how to apply an option, also to someone who came through another command."""
        if self.path is None:
            return f"pass {keyword} to load_scenario"
        if self.options.given:
            return f"add {flag} (in Python, {keyword})"
        return (
            f"run `cps-bench scenario {shlex.quote(self.label)} {flag} --out NEW.csv` "
            f"(in Python, pass {keyword} to load_scenario)"
        )


def is_blank(cell: object) -> bool:
    """Tell whether a cell shows nothing."""
    return cell is None or (isinstance(cell, str) and not cell.strip())


def listed(items: Iterable[object], most: int = 12) -> str:
    """Join the first few items for a message."""
    texts = [str(item) for item in items]
    return ", ".join(texts[:most]) + (f" and {len(texts) - most:,} more" * (len(texts) > most))


def factorise(*columns: Sequence[Any]) -> tuple[Indices, Indices]:
    """Number the distinct rows as they appear. Give where each is first, and each row's number.

    Files of many places repeat every time and name, and this lets us read each only once.
    """
    numbers = np.zeros(len(columns[0]), np.intp)
    for cells in columns:
        if not {*map(type, cells)} <= {str, type(None)}:  # 1, 1.0 and True are equal as keys
            cells = [(type(cell), str(cell)) for cell in cells]
        known = {cell: k for k, cell in enumerate(dict.fromkeys(cells))}
        own = np.fromiter(map(known.__getitem__, cells), np.intp, len(cells))
        numbers = (
            np.unique(numbers * len(known) + own, return_inverse=True)[1] if numbers.any() else own
        )
    first = np.full(numbers.max(initial=-1) + 1, len(numbers))
    np.minimum.at(first, numbers, np.arange(len(numbers)))
    order = np.argsort(first)
    return first[order], np.argsort(order)[numbers]
