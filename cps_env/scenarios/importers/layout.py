"""Find the table in a file: its sheet or separator, header, columns and the rows to keep."""

import os
import re
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from functools import lru_cache, partial
from itertools import chain, islice
from math import inf
from typing import Any

import numpy as np

from cps_env.errors import unknown
from cps_env.scenarios.importers import columnar, headers
from cps_env.scenarios.importers.compression import CHOOSE_SHEET
from cps_env.scenarios.importers.headers import HEADER_ROWS, looks_like_date, place_kind, squash
from cps_env.scenarios.importers.options import Options, comparable
from cps_env.scenarios.importers.places import are_row_numbers
from cps_env.scenarios.importers.saving import read_comments
from cps_env.scenarios.importers.sheets import Row, Sheet, open_sheets
from cps_env.scenarios.importers.table import PLACE, Table, is_blank, listed
from cps_env.text import MAX_KEPT_ROWS, MAX_ROWS, check_rows, printable

_EXCEL_ROWS, _EXCEL_COLUMNS = 1_048_576, 16_384
_SEARCHED_FOR_PLACES = 20  # columns whose headers give no hint
_CLOCKS = (*headers.HOUR_HEADERS, "time")

Recogniser = Callable[[object], str | None]


def read_table(source: Any, recognise: Recogniser | None, options: Options) -> Table:
    """Collect the time and the columns that `recognise` names from a path or a DataFrame.

    With no `recognise`, every column is collected, as `others`. Where no header is recognised,
    the table has its headers and no rows.
    """
    path = os.fsdecode(source) if isinstance(source, str | os.PathLike) else None
    with open_sheets(source, options.sheet, large=options.outage_column is not None) as sheets:
        table, head, above, found = _find_header(Table(path, options, sheets[0]), sheets, recognise)
        lines = [",".join(str(cell) for cell in row if not is_blank(cell)) for row in head[:above]]
        table.remarks, table.borrowed = read_comments(table.label, lines)
        names = ["" if cell is None else str(cell).strip()[:200] for cell in head[above]]
        typed, across = [*names], recognise is None and _has_dates_across(head, above)
        if across:
            names[0] = names[0] or PLACE  # pandas leaves an index without a header
        data = (row for row in head[above + 1 :] if re.search(r"\d", " ".join(map(str, row))))
        first = [*next(data, ()), *[""] * len(names)]  # neither blank nor a row of units
        positions = _choose_columns(table, names, first, recognise, above + table.sheet.first_row)
        if not found:
            return table
        wanted = _wanted(table, names)
        _add_others(table, names, first, positions, wanted, every=recognise is None)
        if not wanted:
            titles = sum(not all(map(is_blank, row)) for row in head[: above + 1])
            _check_count(table, table.sheet.filled_rows() - titles)
        accepted = {k: {*map(comparable, values)} for k, values in wanted.items()}
        query = columnar.Query(above + 1, len(names), positions, accepted, options.period())
        if engine := table.sheet.source:
            columns = columnar.select(engine, query, _most(table) + 1, partial(_check_count, table))
            table.rows = np.arange(1, len(columns[0]) + 1)
            if not len(table.rows) and {"where", "start", "end"} & {*options.given}:
                _refuse_filters(table, names, wanted, *columnar.survey(engine, query))
        else:
            columns, seen = _read_rows(table, query)
            if wanted and not len(table.rows):
                _refuse_filters(table, names, wanted, seen)
    table.cells = {key: np.fromiter(columns.pop(0), object, len(table.rows)) for key in positions}
    if recognise is None:
        _drop_row_numbers(table, {key: typed[positions[key]] for key in table.others}, across)
    table.times = np.arange(len(table.rows), dtype=np.float64)
    header = f", with the header in row {above + 1}" * (table.sheet.first_row == 1)
    kept = f"{len(table.rows):,} rows" + " that pass the filters" * bool(options.where)
    table.notes.append(f"Read {kept} from {table.sheet.form}{header}.")
    table.notes += [f"Columns not used: {listed(map(repr, table.ignored))}."] * bool(table.ignored)
    return table


def _find_header(
    table: Table, sheets: list[Sheet], recognise: Recogniser | None
) -> tuple[Table, list[Row], int, bool]:
    """Give the table its sheet. Give the first rows, which is the header, and if it will do."""
    heads = [
        [r[:_EXCEL_COLUMNS] for r in islice(s.rows(None), HEADER_ROWS + 1)] or [()] for s in sheets
    ]
    fits = [
        [_fit(head, k, recognise, sheet) for k in range(min(len(head), HEADER_ROWS))]
        for head, sheet in zip(heads, sheets, strict=True)
    ]
    best = max(range(len(sheets)), key=lambda k: max(fits[k]))
    table.sheet, fit = sheets[best], max(fits[best])
    if not any(fit):
        raise table.error(f"there is no header in the first {HEADER_ROWS} rows. Is it empty?")
    rivals = [s.title for s, f in zip(sheets, fits, strict=True) if s.title and max(f)[0] == fit[0]]
    if fit[0] and len(rivals) > 1:
        raise table.error(f"sheets {listed(map(repr, rivals))} all fit. {CHOOSE_SHEET}")
    return table, heads[best], fits[best].index(fit), bool(fit[0]) or recognise is None


def _fit(head: list[Row], k: int, recognise: Recogniser | None, sheet: Sheet) -> tuple[int, ...]:
    """Rank row `k` as the header: by what we recognise in it, and then by its width."""
    cells = [cell for cell in head[k] if not is_blank(cell)]
    distinct = {str(cell) for cell in cells}
    times = sum(squash(cell) in headers.TIME_HEADERS for cell in distinct)
    if recognise is not None:
        return len({*map(recognise, distinct)} - {None}), times, len(cells)
    if not cells or (any(map(looks_like_date, cells)) and not _has_dates_across(head, k)):
        return 0, 0, 0
    below = next((row for row in head[k + 1 :] if not all(map(is_blank, row))), ())
    hints = times or any(map(place_kind, distinct)) or any(map(looks_like_date, [*cells, *below]))
    width = len(cells) + is_blank(head[k][0])  # pandas leaves an index without a header
    # Names and numbers can hold commas, so any other separator that does as well is right.
    return int(hints and width > 1), min(width, len(below) or 1), sheet.separator != ","


def _has_dates_across(head: list[Row], k: int) -> bool:
    below = [*islice((row for row in head[k + 1 :] if not all(map(is_blank, row))), 2)]
    has_data = bool(below) and not any(map(looks_like_date, chain(*below)))
    return has_data and sum(map(looks_like_date, head[k])) > 1


def _choose_columns(
    table: Table, names: list[str], first: Row, recognise: Recogniser | None, number: int
) -> dict[str, int]:
    """Give the position of each column that we use."""
    positions: dict[str, int] = {}

    def use(key: str, k: int) -> None:
        if (j := positions.setdefault(key, k)) != k:
            twins = f"{names[j]!r} (column {j + 1}) and {names[k]!r} (column {k + 1}) mean the same"
            row = f" in row {number}" * (number > 0)
            raise table.error(f"a column is doubled{row}: {twins}. Remove or rename one.")

    times = []
    for k, name in enumerate(names):
        if key := name and recognise and recognise(name):
            use(key, k)
        elif kind := headers.time_column(name, first[k]):
            times.append((kind[0], k, kind[1]))
    dated = [k for _, k, _ in times if looks_like_date(first[k])]
    if recognise is None and dated:  # any other header may be a place's, as in Day County
        times = [time for time in times if time[1] in dated or time[2] in _CLOCKS]
    if times:
        (best, positions["time"], table.time_kind), *others = sorted(times)
        for rank, k, other in others:
            if rank == best < len(headers.TIME_HEADERS):
                use("time", k)
            if other in _CLOCKS:
                positions.setdefault("clock", k)
        squashed = [*map(squash, names)]
        if table.time_kind in (*headers.DAY_HEADERS, "date") and "month" in squashed:
            positions |= {key: squashed.index(key) for key in ("year", "month") if key in squashed}
    table.headers = {key: names[k] for key, k in positions.items()}
    table.ignored = [name for k, name in enumerate(names) if name and k not in positions.values()]
    return positions


def _wanted(table: Table, names: list[str]) -> dict[int, list[object]]:
    """Give the values that `where` accepts, by position."""
    squashed, wanted = [*map(squash, names)], {}
    for column, values in table.options.filters().items():
        if squash(column) in squashed:
            wanted[squashed.index(squash(column))] = values
        elif not (table.options.wide and place_kind(column)):  # that one chooses among columns
            raise table.error(f"in --where: {unknown('column', column, map(printable, names))}")
    return wanted


def _add_others(
    table: Table, names: list[str], first: Row, positions: dict[str, int], wanted: Any, every: bool
) -> None:
    """Read along the columns that may name places or end an event, or `every` column."""
    used, others = {*positions.values()}, []
    spare = [k for k, name in enumerate(names) if name and k not in used]
    if every:
        others, table.ignored = [k for k in spare if k not in wanted], []
    elif table.options.outage_column is not None:
        unhinted = spare[: 0 if table.sheet.source else _SEARCHED_FOR_PLACES]
        hinted = [k for k in spare if place_kind(names[k])]
        others = [k for k in spare if k in hinted + unhinted or looks_like_date(first[k])]
        used |= {*wanted, *hinted * (PLACE in positions)}
        table.ignored = [names[k] for k in spare if k not in used]
    table.others = [f"column {k}" for k in others]
    positions |= zip(table.others, others, strict=True)
    table.headers = {key: names[k] for key, k in positions.items()}


def _drop_row_numbers(table: Table, typed: dict[str, str], across: bool) -> None:
    """Leave out a saved index, unless it was asked for or nothing else could name the rows."""
    numbers = [key for key in typed if are_row_numbers(typed[key], table.cells[key])]
    asked = squash(table.options.place_column)
    numbers = [key for key in numbers if squash(table.headers[key]) != asked]
    rest = [key for key in typed if key not in numbers]
    if numbers and (not across or asked or any(map(table.may_name_places, rest))):
        table.others = rest
        table.notes.append("The column of row numbers is left out.")
        for key in numbers:
            del table.cells[key], table.headers[key]


def _most(table: Table) -> int:
    if table.options.outage_column is None:
        return MAX_ROWS
    return MAX_KEPT_ROWS // max(len(table.others), 1) if table.options.wide else MAX_KEPT_ROWS


def _check_count(table: Table, rows: int, times: int = 0) -> None:
    if table.options.outage_column is None:
        check_rows(table.label, rows)
    elif rows > _most(table):
        places = [table.headers[key] for key in table.others if place_kind(table.headers[key])]
        found = f" Places are named in {listed(map(repr, places))}." * bool(places)
        raise table.error(
            f"more than the limit of {MAX_KEPT_ROWS:,} counts would be kept.{found} Keep fewer "
            "rows with --where COLUMN=VALUE (in Python, where=), or cut the file. In Parquet, or "
            "text above 50 MB with dates such as 2021-02-12, --start and --end also help."
        )
    elif table.options.period() == (-inf, inf):  # a period may yet cut the times down
        check_rows(f"{table.label}, counting each time once,", times)


def _read_rows(table: Table, query: columnar.Query) -> tuple[list[list[Any]], list[set[str]]]:
    """Give the cells of each column, and the values seen in those that are filtered."""
    sheet, width, time = table.sheet, query.width, query.positions.get("time")
    positions, cells = [*query.positions.values()], list[Any]()  # row after row
    seen: dict[int, set[str]] = {k: set() for k in query.accepted}
    compared, most, times = lru_cache(maxsize=2**16)(comparable), _most(table), set()
    numbers, counts_times = list[int](), query.period == (-inf, inf)
    blank = blanks = 0
    for number, row in islice(enumerate(sheet.rows(width), sheet.first_row), query.skip, None):
        # In a DataFrame, a row of NaN is a gap in the data and not a matter of layout.
        if table.path is not None and all(map(is_blank, row)):
            blank = blank or number * bool(numbers)
            if (blanks := blanks + 1) > _EXCEL_ROWS:
                raise table.error(f"with its blank rows it is longer than {_EXCEL_ROWS:,} rows.")
            continue
        if type(row[0]) is str and row[0].startswith(("# ", "```")) and all(map(is_blank, row[1:])):
            continue
        if len(row) < width:
            row = [*row, *[None] * (width - len(row))]
        elif len(row) > width and not all(map(is_blank, row[width:])):
            cause = f"it has {len(row)} cells and the header has {width}"
            remedy = "A comma inside a cell needs quotation marks round the cell"
            raise replace(table, rows=np.array([number])).error(f"{cause}. {remedy}.", index=0)
        passes = True
        for k, values in query.accepted.items():
            seen[k].add(text := "" if row[k] is None else str(row[k]))
            passes &= compared(text) in values
        if passes:
            numbers.append(number)
            cells += map(row.__getitem__, positions)
            if counts_times:
                times.add(number if time is None else str(row[time]))
            if len(numbers) > most or len(times) > MAX_ROWS:
                _check_count(table, len(numbers), len(times))
    table.rows = np.array(numbers, np.intp)
    if blank and blank < numbers[-1] and time is None and not table.options.wide:
        doubt = "no time column tells whether a value is missing there"
        if width == 1:
            raise table.error(f"row {blank} is empty, and {doubt}. Fill it in or delete it.")
        table.warn(f"Blank rows are skipped, from row {blank} on, and {doubt}.")
    return [cells[k :: len(positions)] for k in range(len(positions))], [*seen.values()]


def _refuse_filters(
    table: Table, names: list[str], wanted: Any, seen: Iterable[Any], span: Sequence[str] = ()
) -> None:
    for (k, values), cells in zip(wanted.items(), seen, strict=True):
        if not cells:
            raise table.error("it has no rows below its header.")
        if not {*map(comparable, values)} & {*map(comparable, cells)}:
            found = unknown("value", values[0], sorted(map(printable, cells)))
            raise table.error(f"no row matches the filter on column {names[k]!r}. {found}")
    dates = f" The file runs from {printable(span[0])} to {printable(span[1])}." if span else ""
    raise table.error(f"no row matches all the filters at once.{dates}")
