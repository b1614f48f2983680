"""The columns taken from a file, and how to say where in them something is wrong."""

import shlex
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from cps_env.errors import InputError, unknown
from cps_env.names import Floats
from cps_env.scenarios.importers.headers import looks_like_date, place_kind
from cps_env.scenarios.importers.options import Options
from cps_env.scenarios.importers.sheets import Sheet, label_of
from cps_env.scenarios.scenario import Scenario
from cps_env.text import printable

Indices = NDArray[np.intp]
Mask = NDArray[np.bool_]

TIME_PARTS = ("year", "month", "time", "clock")
"""Our names for the columns that hold the time. Beside a month, "time" is the day."""
OUTAGE, PLACE, CUSTOMERS = "outage", "place", "customers"


@dataclass(frozen=True)
class Reading:
    """A scenario, with the account of how it was read. `Table` describes the other fields."""

    scenario: Scenario
    remarks: Sequence[str] = ()
    notes: Sequence[str] = ()
    cautions: Sequence[str] = ()
    borrowed: Sequence[str] = ()


@dataclass
class Table:
    """The columns that we use, and an account of how they were read. An array has an entry a row.

    Attributes:
        headers: The header as typed, by our name for the column.
        rows: The number that a spreadsheet shows beside each row. The engine does not count the
            rows that it skips, so its numbers are among those kept.
        times: Once read, in days if `in_days`, and as `date.toordinal` counts them if `dated`.
        others: Our names for the columns that were read along though nobody asked for them.
        stacked: Where a wide table's columns were put end to end, the column of their headers.
        remarks: The comments at the top of a file that we wrote.
        notes: What was done.
        cautions: What was done without being asked for and may be wrong.
        borrowed: The states taken from an event and not measured, now or before the file was saved.
    """

    path: str | None
    options: Options
    sheet: Sheet
    headers: dict[str, str] = field(default_factory=dict)
    cells: dict[str, NDArray[np.object_]] = field(default_factory=dict)
    rows: Indices = field(default_factory=lambda: np.zeros(0, np.intp))
    times: Floats = field(default_factory=lambda: np.zeros(0))
    in_days: bool = False
    dated: bool = False
    others: Sequence[str] = ()
    stacked: str | None = None
    ignored: Sequence[str] = ()
    time_kind: str | None = None
    remarks: Sequence[str] = ()
    notes: list[str] = field(default_factory=list)
    cautions: list[str] = field(default_factory=list)
    borrowed: Sequence[str] = ()

    @property
    def label(self) -> str:
        """The source, as messages name it."""
        return label_of(self.path)

    def reading(self, scenario: Scenario) -> Reading:
        """Name a scenario after the file, and pair it with the account."""
        named = replace(scenario, name=Path(self.label).stem if self.path else "scenario")
        return Reading(named, self.remarks, self.notes, self.cautions, self.borrowed)

    def warn(self, caution: str) -> None:
        """Add to the cautions."""
        self.cautions.append(caution)

    def take(self, rows: Indices | Mask) -> Self:
        """Give these rows as a table that shares this one's account."""
        arrays: Any = {k: v[rows] for k, v in vars(self).items() if isinstance(v, np.ndarray)}
        return replace(self, cells={k: cells[rows] for k, cells in self.cells.items()}, **arrays)

    def may_name_places(self, key: str) -> bool:
        """Tell whether a column's header speaks of places, or its cells are words."""
        if looks_like_date(header := self.headers[key]):
            return False
        return bool(place_kind(header)) or any(map(_is_word, self.cells[key][:10]))

    def rename(self, key: str, role: str) -> None:
        """Give a column a role."""
        self.headers[role], self.cells[role] = self.headers.pop(key), self.cells.pop(key)
        self.others = [other for other in self.others if other != key]

    def stack(self, keys: Sequence[str], heading: str) -> Self:
        """Put these columns end to end as the outages, with their headers as places or times."""
        others = [key for key in self.others if key not in keys and heading != PLACE]
        kept = {k: cells for k, cells in self.cells.items() if k in others or k not in self.others}
        long = replace(self, cells=kept, others=others, stacked=heading)
        long = long.take(np.tile(np.arange(len(self.rows)), len(keys)))
        long.cells[OUTAGE] = np.concatenate([self.cells[key] for key in keys])
        headings = np.array([self.headers[key] for key in keys], object)
        long.cells[heading] = headings.repeat(len(self.rows))
        return replace(long, headers=self.headers | {OUTAGE: "*", heading: "header"})

    def row(self, index: Any) -> str:
        """Name a row for a message."""
        return f"{'kept ' * bool(self.sheet.source)}row {self.rows[index]}"

    def shown(self, column: str, index: Any) -> str:
        """Quote a cell for a message."""
        parts = TIME_PARTS[:3] if column == "time" else [column]
        cells = (self.cells[part][index] for part in parts if part in self.cells)
        return repr(" ".join(str(cell).strip()[:60] for cell in cells))

    def error(self, cause: str, column: str | None = None, index: Any = None) -> InputError:
        """Build an error that names the file and, where given, the row and the column."""
        place = [self.label] if index is None else [self.label, self.row(index)]
        if index is not None and self.sheet.source:  # the number alone would not lead to the row
            known = (self.shown(key, index) for key in (PLACE, "time") if key in self.cells)
            place[-1] += f" ({', '.join(known)})"
        if self.stacked and column == OUTAGE:
            place += [f"column {self.shown(self.stacked, index)}"] if index is not None else []
        elif column is not None:
            place.append(f"column {self.headers[column]!r}")
        return InputError(f"{', '.join(place)}: {cause}")

    def refuse(self, wrong: Any, column: str, fault: str) -> None:
        """Refuse the first cell that `wrong` marks, if there is one."""
        for index in np.flatnonzero(wrong)[:1]:
            raise self.error(f"{self.shown(column, index)} {fault}", column, index)

    def unknown_column(self, name: object) -> InputError:
        """Build the error for a column that is not there."""
        headers = dict.fromkeys(map(printable, [*self.headers.values(), *self.ignored]))
        return self.error(str(unknown("column", name, headers)))

    def offer(self, **options: object) -> str:
        """Say how to apply options, also to someone who came through another command."""
        flags, keywords = "", ""
        for name, value in options.items():
            flags += f" --{name.replace('_', '-')}"
            flags += "" if value is True else f" {shlex.quote(printable(value))}"
            keywords += f", {name}={value if value in ('N', 'NAME', 'FILE') else repr(value)}"
        if self.path is None:
            return f"pass {keywords[2:]}"
        if self.options.given:
            return f"add{flags} (in Python{keywords})"
        command = f"cps-bench scenario {shlex.quote(self.label)}{flags} --out NEW.csv"
        return f"run `{command}` (in Python, pass {keywords[2:]} to load_scenario)"


def is_blank(cell: object) -> bool:
    """Tell whether a cell shows nothing."""
    return cell is None or (isinstance(cell, str) and not cell.strip())


def _is_word(cell: object) -> bool:
    return isinstance(cell, str) and cell.strip()[:1].isalpha() and not looks_like_date(cell)


def listed(items: Iterable[object], most: int = 12) -> str:
    """Join the first few items for a message."""
    texts = [str(item) for item in items]
    return ", ".join(texts[:most]) + (f" and {len(texts) - most:,} more" * (len(texts) > most))


def factorise(*columns: NDArray[Any]) -> tuple[Indices, Indices]:
    """Number the distinct rows as they appear. Give where each is first, and each row's number.

    Files of many places repeat every time and name, and this lets us read each only once.
    """
    numbers = np.zeros(len(columns[0]), np.intp)
    for own in columns:
        if own.dtype == np.float64:
            own = np.searchsorted(np.unique(own), own)
        elif own.dtype != np.intp:
            cells = own.tolist()
            if not {*map(type, cells)} <= {str, type(None)}:  # 1, 1.0 and True are equal as keys
                cells = [(type(cell), str(cell)) for cell in cells]
            known = {cell: k for k, cell in enumerate(dict.fromkeys(cells))}
            own = np.fromiter(map(known.__getitem__, cells), np.intp, len(cells))
        numbers = numbers * (own.max() + 1) + own
        if numbers.max() >= len(numbers):
            numbers = np.unique(numbers, return_inverse=True)[1]
    first = np.full(numbers.max() + 1, len(numbers))
    np.minimum.at(first, numbers, np.arange(len(numbers)))
    return np.sort(first[first < len(numbers)]), np.argsort(np.argsort(first))[numbers]
