"""What tables of states and of outages share about time: the period, the order and empty cells."""

import re
from contextlib import suppress
from dataclasses import replace
from math import inf
from typing import TypeVar

import numpy as np

from cps_env.errors import InputError
from cps_env.names import Floats
from cps_env.scenarios.importers.dates import read_times
from cps_env.scenarios.importers.numbers import read_numbers
from cps_env.scenarios.importers.table import OUTAGE, Indices, Mask, Table, is_blank, listed

T = TypeVar("T", bound=Table)

SLACK = 0.011
"""The share of a gap by which it may be off, as when thirds of a day are typed as 0.333."""
ROUNDING = 1e-7
"""In days: far above the error of a date as a float, and far below a second."""


def rows_in_period(table: Table) -> Table:
    """Read the times, and keep the rows from `start` to `end`."""
    used = (cells for key, cells in table.cells.items() if key not in table.others)
    top = "".join(str(cells[0]) for cells in used if not is_blank(cells[0]))
    if top and not re.search(r"\d", top):
        raise table.error("it holds no number. If it gives units, delete it.", index=0)
    table, (first, after) = without_total_row(table), table.options.period()
    if (first, after) == (-inf, inf):
        return table if len(table.rows) == 1 else read_times(table)
    if not (table := read_times(table)).dated:
        raise table.error("--start and --end need a column of dates, with their year.")
    kept = (table.times + ROUNDING >= first) & (table.times + ROUNDING < after)
    if not kept.any():
        raise table.error(f"no row matches --start and --end: the rows run {extent(table)}.")
    table.notes.append(f"{kept.sum():,} of the rows lie between the start and the end.")
    return table.take(kept)


def without_total_row(table: Table) -> Table:
    """Leave out a last row that has no time, and the sum of those above it."""
    if "time" in table.cells and not re.search(r"\d", str(table.cells["time"][-1])):
        for key in [OUTAGE] if OUTAGE in table.cells else table.others:
            with suppress(InputError):
                *above, last = read_numbers(table, key, inf)
                if last > 0 and np.isclose(last, np.nansum(above)):
                    table.notes.append(f"The sum in {table.row(-1)} is left out.")
                    return table.take(np.arange(len(above)))
    return table


def extent(table: Table) -> str:
    """Quote the first and the last time."""
    first, last = table.times.argmin(), table.times.argmax()
    return f"from {table.shown('time', first)} to {table.shown('time', last)}"


def oldest_first(table: Table) -> Indices:
    """Give the rows from the top down or, if they run backwards in time, from the bottom up."""
    if backwards := np.sign(np.diff(table.times)).sum() < 0:
        table.notes.append("The rows are newest first, so they are read from the bottom up.")
    return np.arange(len(table.rows))[:: -1 if backwards else 1]


def turns(repeats: Mask) -> Indices:
    """Number from 0 the rows that share a time. `repeats` marks all of them but the first."""
    rows = np.arange(len(repeats))
    return rows - np.maximum.accumulate(np.where(repeats, 0, rows))


def is_log_by_date(table: Table, further: Mask) -> bool:
    """Tell whether `further` rows of a date are further readings. A lone one is a mistake."""
    by_date = table.in_days and not np.fmod(np.diff(table.times), 1).any()
    return bool(by_date and further.sum() > 1)


def date_means(values: Floats, repeats: Mask) -> Floats:
    """Give the mean of the values that share a date, or NaN where all of them are."""
    group, known = np.cumsum(~repeats) - 1, ~np.isnan(values)
    with np.errstate(invalid="ignore"):
        return np.bincount(group, np.where(known, values, 0.0)) / np.bincount(group, known)


def warn_of_date_means(table: Table, repeats: Mask) -> None:
    """Say that the readings of each date are averaged."""
    table.warn(
        f"A date has up to {turns(repeats).max() + 1:,} readings and no time of day, first in "
        f"{table.row(repeats.argmax())}. Each day is the mean of its readings, not their sum."
    )


def spread_over_day(table: T, repeats: Mask) -> T:
    """Give up to `rows_per_day` rows that share a date, as `repeats` marks, their times of day."""
    turn, per_day = turns(repeats), table.options.rows_per_day
    if not (per_day and 0 < turn.max() < per_day) or np.fmod(np.diff(table.times), 1).any():
        return table
    return replace(table, times=table.times + turn / per_day, in_days=True)


def spoken(gap: float, in_days: bool = True) -> str:
    """Put a length of time in words."""
    if not in_days:
        return f"{gap:.4g}"
    units = ("day", 1), ("hour", 24), ("minute", 1440), ("second", 86_400)
    unit, scale = next(((u, s) for u, s in units if gap * s > 1 - SLACK), units[-1])
    amount = f"{gap * scale:.4g}"
    return f"{amount} {unit}{'s' * (amount != '1')}"


def check_rows_per_day(table: Table, gap: float) -> None:
    """Refuse a `rows_per_day` that the usual gap, in days, contradicts."""
    if (count := table.options.rows_per_day) and abs(gap * count - 1) > SLACK:
        cause = f"the rows are {spoken(gap)} apart, which is not {count} to a day"
        raise table.error(f"{cause}. Leave out --rows-per-day, or correct it.", "time")


def describe_days(table: Table, times: Floats, gap: float) -> None:
    """Say that rows are averaged, and which day they cover only in part. Day 0 begins at time 0."""
    counts, full = np.bincount((times + SLACK * gap).astype(np.intp)), int(1 / gap + SLACK)
    if len(counts) < len(times):
        table.notes.append(f"The {len(times):,} times are averaged to {len(counts):,} days.")
    ends = ("first", counts[0], times[0]), ("last", counts[-1], len(counts) - times[-1] - gap)
    for which, count, uncovered in ends:
        if uncovered > gap * (1 - SLACK):
            rows = f"{count} of {full} rows" if count < full else spoken(1 - uncovered)
            table.warn(f"The {which} day has only {rows}, and is the mean of the hours covered.")


def empty_cell(table: Table, column: str, index: int, at_end: bool = False) -> InputError:
    """Build the error for a cell that has no value and needs one."""
    if all(map(is_blank, table.cells[column])):
        formulas = " Formulas have values only once a spreadsheet program has saved them."
        return table.error("every cell is empty." + formulas * bool(table.sheet.title), column)
    blank = is_blank(table.cells[column][index])
    cause = "the cell is empty" if blank else f"{table.shown(column, index)} counts as empty"
    remedy = f"To fill in a straight line between the neighbours, {table.offer(interpolate=True)}"
    if at_end:
        remedy = "Fill it in or delete the row: --interpolate needs a value on both sides"
    return table.error(f"{cause}. {remedy}.", column, index)


def note_empty(table: Table, column: str, empty: Indices | Mask) -> None:
    """List the cells that are interpolated."""
    if len(rows := np.unique(table.rows[empty])):
        where = f"row{'s' * (len(rows) > 1)} {listed(rows)}"
        table.notes.append(f"Column {table.headers[column]!r} is interpolated in {where}.")


def check_length(table: Table, count: int, unit: str = "rows") -> None:
    """Refuse a series with no step in it."""
    if count < 2:
        raise table.error(f"a series needs at least two {unit}, and this has {count}.")
