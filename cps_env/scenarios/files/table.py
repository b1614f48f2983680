"""Find the table in a file, take its columns, and say where in them something is wrong."""

import os
import shlex
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from itertools import islice
from pathlib import Path
from typing import Any

from cps_env.errors import InputError
from cps_env.scenarios.files.headers import (
    HEADER_ROWS,
    HOUR_HEADERS,
    TIME_HEADERS,
    squash,
    time_column,
)
from cps_env.scenarios.files.options import Options
from cps_env.scenarios.files.saving import read_comments
from cps_env.scenarios.files.sheets import Row, Sheet, file_sheets, frame_sheet
from cps_env.scenarios.scenario import Scenario
from cps_env.text import check_rows, printable

_EXCEL_ROWS, _EXCEL_COLUMNS = 1_048_576, 16_384

Recogniser = Callable[[object], str | None]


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
        headers: The header as typed, by our name for the column. "time" and "clock" hold the time.
        rows: The number that a spreadsheet shows beside each row.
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
    rows: list[int] = field(default_factory=list)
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
        account = map(tuple, (self.remarks, self.notes, self.cautions))
        return Reading(scenario, *account, borrowed=self.borrowed)

    def error(self, cause: str, column: str | None = None, index: int | None = None) -> InputError:
        """Build an error that names the file and, where given, the row and the column."""
        place = [self.label]
        if index is not None:
            place.append(f"row {self.rows[index]}")
        if column is not None:
            place.append(f"column {self.headers[column]!r}")
        return InputError(f"{', '.join(place)}: {cause}")

    def shown(self, column: str, index: int) -> str:
        """Quote a cell for a message."""
        return repr(str(self.cells[column][index]).strip()[:60])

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


def read_table(source: Any, recognise: Recogniser, options: Options) -> Table:
    """Collect the time and the columns that `recognise` names from a path or a DataFrame."""
    path = os.fsdecode(source) if isinstance(source, str | os.PathLike) else None
    sheets = [frame_sheet(source)] if path is None else file_sheets(path, options.sheet)
    heads = [
        [row[:_EXCEL_COLUMNS] for row in islice(s.rows(None), HEADER_ROWS + 1)] for s in sheets
    ]
    fits = [[_fit(row, recognise) for row in head[:HEADER_ROWS]] or [(0, 0, 0)] for head in heads]
    best = max(range(len(sheets)), key=lambda k: max(fits[k]))
    table, head, fit = Table(path, options, sheets[best]), heads[best], max(fits[best])
    if not fit[2]:
        raise table.error(f"there is no header in the first {HEADER_ROWS} rows. Is it empty?")
    rivals = [s.title for s, f in zip(sheets, fits, strict=True) if s.title and max(f)[0] == fit[0]]
    if fit[0] and len(rivals) > 1:
        choose = table.offer("--sheet NAME", "sheet=NAME")
        raise table.error(f"sheets {listed(map(repr, rivals))} all fit. To choose, {choose}.")
    above = fits[best].index(fit)
    lines = [",".join(str(cell) for cell in row if not is_blank(cell)) for row in head[:above]]
    table.remarks, table.borrowed = read_comments(table.label, lines)
    first = next((row for row in head[above + 1 :] if not all(map(is_blank, row))), ())
    places = _choose_columns(table, head[above], first, recognise, above + table.sheet.first_row)
    if fit[0]:
        check_rows(
            table.label, table.sheet.filled_rows() - sum(f[2] > 0 for f in fits[best][: above + 1])
        )
        _read_body(table, places, above + 1, len(head[above]))
    return table


def _fit(row: Row, recognise: Recogniser) -> tuple[int, int, int]:
    """Rank a row as the header: by known columns, then time columns, then filled cells."""
    cells = [cell for cell in row if not is_blank(cell)]
    distinct = {str(cell) for cell in cells}
    known = {recognise(cell) for cell in distinct} - {None}
    return len(known), sum(squash(cell) in TIME_HEADERS for cell in distinct), len(cells)


def _choose_columns(
    table: Table, header: Row, first: Row, recognise: Recogniser, number: int
) -> dict[str, int]:
    """Give the position of each column that we use."""
    names = ["" if cell is None else str(cell).strip()[:200] for cell in header]
    places: dict[str, int] = {}
    times = []
    for place, name in enumerate(names):
        key = recognise(name) if name else None
        if key is None and (kind := time_column(name, first[place] if place < len(first) else "")):
            times.append((kind[0], place, kind[1]))
        elif key is not None and places.setdefault(key, place) != place:
            raise _doubled(table, names, places[key], place, number)
    if times:
        (rank, places["time"], table.time_kind), *others = sorted(times)
        if others and others[0][0] == rank < len(TIME_HEADERS):
            raise _doubled(table, names, places["time"], others[0][1], number)
        clocks = [place for _, place, kind in others if kind in (*HOUR_HEADERS, "time")]
        if clocks:
            places["clock"] = clocks[0]
    table.headers = {key: names[place] for key, place in places.items()}
    table.ignored = [name for k, name in enumerate(names) if name and k not in places.values()]
    return places


def _doubled(table: Table, names: list[str], one: int, other: int, number: int) -> InputError:
    row = f" in row {number}" if number > 0 else ""
    return table.error(
        f"a column is doubled{row}: {names[one]!r} (column {one + 1}) and {names[other]!r} "
        f"(column {other + 1}) mean the same. Remove or rename one."
    )


def _read_body(table: Table, places: dict[str, int], start: int, width: int) -> None:
    sheet = table.sheet
    table.cells = {key: [] for key in places}
    columns = [(table.cells[key].append, place) for key, place in places.items()]
    blank = 0
    for number, row in islice(enumerate(sheet.rows(width), sheet.first_row), start, None):
        if number > _EXCEL_ROWS:
            raise table.error(f"with its blank rows it is longer than {_EXCEL_ROWS:,} rows.")
        # In a DataFrame, a row of NaN is a gap in the data and not a matter of layout.
        if table.path is not None and all(map(is_blank, row)):
            if table.rows and not blank:
                blank = number
            continue
        if _is_comment(row):
            continue
        table.rows.append(number)
        check_rows(table.label, len(table.rows))
        if not all(map(is_blank, row[width:])):
            raise table.error(
                f"it has {len(row)} cells and the header has {width}. "
                "A comma inside a cell needs quotation marks round the cell.",
                index=-1,
            )
        for append, place in columns:
            append(row[place] if place < len(row) else None)
    header = f", with the header in row {start}" if sheet.first_row == 1 else ""
    table.notes.append(f"Read {len(table.rows):,} rows from {sheet.form}{header}.")
    if table.ignored:
        table.notes.append(f"Columns not used: {listed(map(repr, table.ignored))}.")
    if blank and blank < table.rows[-1] and "time" not in places:
        doubt = "no time column tells whether a value is missing there"
        if width == 1:
            raise table.error(f"row {blank} is empty, and {doubt}. Fill it in or delete it.")
        table.cautions.append(f"Blank rows are skipped, from row {blank} on, and {doubt}.")


def _is_comment(row: Row) -> bool:
    first = row[0]
    return (
        isinstance(first, str) and first.startswith(("# ", "```")) and all(map(is_blank, row[1:]))
    )
