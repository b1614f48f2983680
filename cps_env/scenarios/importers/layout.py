"""Find the table in a file: its sheet or separator, header, columns and the rows to keep."""

import os
import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace
from functools import lru_cache
from itertools import islice
from typing import Any

import numpy as np

from cps_env.errors import InputError, unknown
from cps_env.scenarios.importers import columnar
from cps_env.scenarios.importers.headers import (
    DAY_HEADERS,
    HEADER_ROWS,
    HOUR_HEADERS,
    TIME_HEADERS,
    looks_like_date,
    place_kind,
    squash,
    time_column,
)
from cps_env.scenarios.importers.options import Options, comparable
from cps_env.scenarios.importers.saving import read_comments
from cps_env.scenarios.importers.sheets import Row, Sheet, open_sheets
from cps_env.scenarios.importers.table import PLACE, Table, is_blank, listed
from cps_env.text import MAX_KEPT_ROWS, MAX_ROWS, check_rows, printable

_EXCEL_ROWS, _EXCEL_COLUMNS = 1_048_576, 16_384
_SEARCHED_FOR_PLACES = 20  # columns whose headers give no hint

Recogniser = Callable[[object], str | None]
Accepted = dict[int, set[str | float]]


def read_table(source: Any, recognise: Recogniser | None, options: Options) -> Table:
    """Collect the time and the columns that `recognise` names from a path or a DataFrame.

    With no `recognise`, every column is collected, as `others`. Where no header is recognised,
    the table has its headers and no rows.
    """
    path = os.fsdecode(source) if isinstance(source, str | os.PathLike) else None
    with open_sheets(source, options.sheet, large=options.outage_column is not None) as sheets:
        table, head, above, found = _find_header(path, options, sheets, recognise)
        lines = [",".join(str(cell) for cell in row if not is_blank(cell)) for row in head[:above]]
        table.remarks, table.borrowed = read_comments(table.label, lines)
        names = ["" if cell is None else str(cell).strip()[:200] for cell in head[above]]
        first = _first_data(head[above + 1 :])
        positions = _choose_columns(table, names, first, recognise, above + table.sheet.first_row)
        if found:
            accepted = _accepted(table, names)
            _add_others(table, names, positions, accepted, every=recognise is None)
            if not accepted:
                titles = sum(not all(map(is_blank, row)) for row in head[: above + 1])
                _check_count(table, table.sheet.filled_rows() - titles)
            read = _read_with_engine if table.sheet.source else _read_rows
            read(table, names, positions, accepted, above + 1)
    return table


def _first_data(rows: list[Row]) -> Row:
    """Give the first row that is neither blank nor a row of units."""
    return next((row for row in rows if any(re.search(r"\d", str(cell)) for cell in row)), ())


def _find_header(
    path: str | None, options: Options, sheets: list[Sheet], recognise: Recogniser | None
) -> tuple[Table, list[Row], int, bool]:
    """Give an empty table, its sheet's first rows, which is the header, and whether it will do."""
    heads = [
        [row[:_EXCEL_COLUMNS] for row in islice(s.rows(None), HEADER_ROWS + 1)] for s in sheets
    ]
    fits = [
        _fits(head, recognise, sheet) or [(0, 0, 0)]
        for head, sheet in zip(heads, sheets, strict=True)
    ]
    best = max(range(len(sheets)), key=lambda k: max(fits[k]))
    table, fit = Table(path, options, sheets[best]), max(fits[best])
    if not any(fit):
        raise table.error(f"there is no header in the first {HEADER_ROWS} rows. Is it empty?")
    rivals = [s.title for s, f in zip(sheets, fits, strict=True) if s.title and max(f)[0] == fit[0]]
    if fit[0] and len(rivals) > 1:
        choose = table.offer("--sheet NAME", "sheet=NAME")
        raise table.error(f"sheets {listed(map(repr, rivals))} all fit. To choose, {choose}.")
    return table, heads[best], fits[best].index(fit), bool(fit[0]) or recognise is None


def _fits(
    head: list[Row], recognise: Recogniser | None, sheet: Sheet
) -> list[tuple[int, int, int]]:
    """Rank each row as the header: by what we recognise in it, and then by its width."""
    fits = []
    for k, row in enumerate(head[:HEADER_ROWS]):
        cells = [cell for cell in row if not is_blank(cell)]
        distinct = {str(cell) for cell in cells}
        times = sum(squash(cell) in TIME_HEADERS for cell in distinct)
        if recognise is not None:
            fits.append((len({*map(recognise, distinct)} - {None}), times, len(cells)))
        elif not cells or any(map(looks_like_date, cells)):
            fits.append((0, 0, 0))
        else:
            below = next((r for r in head[k + 1 :] if not all(map(is_blank, r))), ())
            hints = times or any(map(place_kind, distinct)) or any(map(looks_like_date, below))
            width = len(cells) + is_blank(row[0])  # pandas leaves an index without a header
            # Names and numbers can hold commas, so any other separator that does as well is right.
            fits.append(
                (int(hints and width > 1), min(width, len(below) or 1), sheet.separator != ",")
            )
    return fits


def _choose_columns(
    table: Table, names: list[str], first: Row, recognise: Recogniser | None, number: int
) -> dict[str, int]:
    """Give the position of each column that we use."""
    positions: dict[str, int] = {}
    times = []
    for k, name in enumerate(names):
        key = recognise(name) if name and recognise else None
        if key is None and (kind := time_column(name, first[k] if k < len(first) else "")):
            times.append((kind[0], k, kind[1]))
        elif key is not None and positions.setdefault(key, k) != k:
            raise _doubled(table, names, positions[key], k, number)
    dated = [k for _, k, _ in times if k < len(first) and looks_like_date(first[k])]
    if recognise is None and dated:  # any other header may be a place's, as in Day County
        times = [t for t in times if t[1] in dated or t[2] in (*HOUR_HEADERS, "time")]
    if times:
        (rank, positions["time"], table.time_kind), *others = sorted(times)
        if others and others[0][0] == rank < len(TIME_HEADERS):
            raise _doubled(table, names, positions["time"], others[0][1], number)
        clocks = [k for _, k, kind in others if kind in (*HOUR_HEADERS, "time")]
        if clocks:
            positions["clock"] = clocks[0]
        squashed = [*map(squash, names)]
        if table.time_kind in (*DAY_HEADERS, "date") and "month" in squashed:
            positions |= {
                part: squashed.index(part) for part in ("year", "month") if part in squashed
            }
    table.headers = {key: names[k] for key, k in positions.items()}
    table.ignored = [name for k, name in enumerate(names) if name and k not in positions.values()]
    return positions


def _doubled(table: Table, names: list[str], one: int, other: int, number: int) -> InputError:
    row = f" in row {number}" if number > 0 else ""
    return table.error(
        f"a column is doubled{row}: {names[one]!r} (column {one + 1}) and {names[other]!r} "
        f"(column {other + 1}) mean the same. Remove or rename one."
    )


def _accepted(table: Table, names: list[str]) -> Accepted:
    """Give the values that `where` accepts, by position."""
    squashed, accepted = [*map(squash, names)], {}
    for column, values in table.options.filters().items():
        if squash(column) in squashed:
            accepted[squashed.index(squash(column))] = {*map(comparable, values)}
        elif not (table.options.wide and place_kind(column)):  # that one chooses among columns
            raise table.error(f"in --where: {unknown('column', column, map(printable, names))}")
    return accepted


def _add_others(
    table: Table, names: list[str], positions: dict[str, int], accepted: Accepted, every: bool
) -> None:
    """Read along the columns that may name places, or `every` column."""
    used = {*positions.values()}
    spare = [k for k, name in enumerate(names) if name and k not in used]
    if every:
        others, table.ignored = [k for k in spare if k not in accepted], []
    elif table.options.outage_column is None:
        others = []
    else:
        unhinted = 0 if table.sheet.source else _SEARCHED_FOR_PLACES
        others = [k for n, k in enumerate(spare) if place_kind(names[k]) or n < unhinted]
        used |= {*accepted, *(k for k in others if PLACE in positions and place_kind(names[k]))}
        table.ignored = [names[k] for k in spare if k not in used]
    for k in others:
        table.others.append(key := f"column {k}")
        positions[key], table.headers[key] = k, names[k]


def _most_rows(table: Table) -> int:
    if table.options.outage_column is None:
        return MAX_ROWS
    return MAX_KEPT_ROWS // max(len(table.others), 1) if table.options.wide else MAX_KEPT_ROWS


def _check_count(table: Table, rows: int) -> None:
    if table.options.outage_column is None:
        check_rows(table.label, rows)
    elif rows > _most_rows(table):
        places = [table.headers[key] for key in table.others if place_kind(table.headers[key])]
        found = f" Places are named in {listed(map(repr, places))}." * bool(places)
        raise table.error(
            f"more than the limit of {MAX_KEPT_ROWS:,} counts would be kept.{found} Choose fewer "
            "with --where COLUMN=VALUE, --start and --end (in Python, where=, start= and end=)."
        )


def _read_rows(
    table: Table, names: list[str], positions: dict[str, int], accepted: Accepted, start: int
) -> None:
    sheet, width, most = table.sheet, len(names), _most_rows(table)
    table.cells = {key: [] for key in positions}
    columns = [(table.cells[key].append, k) for key, k in positions.items()]
    seen: dict[int, set[str]] = {k: set() for k in accepted}
    compared = lru_cache(maxsize=2**16)(comparable)
    numbers: list[int] = []
    blank = blanks = 0
    for number, row in islice(enumerate(sheet.rows(width), sheet.first_row), start, None):
        # In a DataFrame, a row of NaN is a gap in the data and not a matter of layout.
        if table.path is not None and all(map(is_blank, row)):
            if numbers and not blank:
                blank = number
            if (blanks := blanks + 1) > _EXCEL_ROWS:
                raise table.error(f"with its blank rows it is longer than {_EXCEL_ROWS:,} rows.")
            continue
        if _is_comment(row):
            continue
        if not all(map(is_blank, row[width:])):
            raise replace(table, rows=np.array([number])).error(
                f"it has {len(row)} cells and the header has {width}. "
                "A comma inside a cell needs quotation marks round the cell.",
                index=0,
            )
        if len(row) < width:
            row = [*row, *[None] * (width - len(row))]
        passes = True
        for k, values in accepted.items():
            seen[k].add(text := "" if row[k] is None else str(row[k]))
            passes &= compared(text) in values
        if passes:
            numbers.append(number)
            if len(numbers) > most:
                _check_count(table, len(numbers))
            for append, k in columns:
                append(row[k])
    table.rows = np.array(numbers, np.intp)
    if accepted and not numbers:
        raise _nothing_matches(table, names, accepted, seen)
    _describe(table, start)
    if blank and blank < numbers[-1] and "time" not in positions:
        doubt = "no time column tells whether a value is missing there"
        if width == 1:
            raise table.error(f"row {blank} is empty, and {doubt}. Fill it in or delete it.")
        table.cautions.append(f"Blank rows are skipped, from row {blank} on, and {doubt}.")


def _is_comment(row: Row) -> bool:
    first = row[0]
    return (
        isinstance(first, str) and first.startswith(("# ", "```")) and all(map(is_blank, row[1:]))
    )


def _read_with_engine(
    table: Table, names: list[str], positions: dict[str, int], accepted: Accepted, start: int
) -> None:
    assert table.sheet.source
    source = replace(table.sheet.source, skip=start, width=len(names))
    time = positions.get("time")
    keep = columnar.Filter(accepted, time, table.options.period())
    columns = columnar.select(source, [*positions.values()], keep, _most_rows(table) + 1)
    _check_count(table, len(columns[0]))
    table.cells = dict(zip(positions, columns, strict=True))
    table.rows = np.arange(1, len(columns[0]) + 1)
    if not len(table.rows) and {"where", "start", "end"} & {*table.options.given}:
        values, span = columnar.survey(source, [*accepted], time)
        raise _nothing_matches(
            table, names, accepted, dict(zip(accepted, values, strict=True)), span
        )
    _describe(table, start)


def _describe(table: Table, start: int) -> None:
    header = f", with the header in row {start}" if table.sheet.first_row == 1 else ""
    kept = " that pass the filters" * bool(table.options.where)
    table.notes.append(f"Read {len(table.rows):,} rows{kept} from {table.sheet.form}{header}.")
    if table.ignored:
        table.notes.append(f"Columns not used: {listed(map(repr, table.ignored))}.")


def _nothing_matches(
    table: Table,
    names: list[str],
    accepted: Accepted,
    seen: Mapping[int, Iterable[str]],
    span: Sequence[str] = (),
) -> InputError:
    wanted = {squash(column): values for column, values in table.options.filters().items()}
    for k, values in accepted.items():
        if not seen[k]:
            return table.error("it has no rows below its header.")
        if not values & {*map(comparable, seen[k])}:
            found = unknown("value", wanted[squash(names[k])][0], sorted(map(printable, seen[k])))
            return table.error(f"no row matches the filter on column {names[k]!r}. {found}")
    dates = f" The file runs from {printable(span[0])} to {printable(span[1])}." if span else ""
    return table.error(f"no row matches all the filters at once.{dates}")
