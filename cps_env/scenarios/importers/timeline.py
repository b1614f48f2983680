"""From rows in any order and at any spacing to one value for each step."""

import re
from dataclasses import dataclass, replace
from math import ceil, floor, isfinite

import numpy as np
from numpy.typing import NDArray

from cps_env.names import Floats
from cps_env.scenarios.importers.dates import SLACK, Times, read_times
from cps_env.scenarios.importers.options import SECONDS_PER_DAY
from cps_env.scenarios.importers.table import Indices, Table, is_blank, listed
from cps_env.text import check_rows

_ROUNDING = 1e-7  # days: far above the error of a date as a float, and far below a second


@dataclass(frozen=True)
class Timeline:
    """When the rows are, oldest first.

    Attributes:
        times: The time of each row.
        grid: Evenly spaced times: the same, unless rows are to be interpolated.
        gap: The time from one point of the grid to the next.
        in_days: Whether the unit is known to be a day; step numbers have none.
    """

    times: Floats
    grid: Floats
    gap: float
    in_days: bool

    @property
    def daily(self) -> bool:
        """Whether each row is one day, or one step, after the last."""
        return abs(self.gap - 1) <= SLACK

    @property
    def spacing(self) -> str:
        """The gap in words."""
        return _span(self.gap, self.in_days)


def rows_in_period(table: Table) -> tuple[Table, Times]:
    """Read the times, and keep the rows from `start` to `end`."""
    _refuse_units_row(table)
    first, after = table.options.period()
    if not (isfinite(first) or isfinite(after)):
        return table, Times(np.zeros(1)) if len(table.rows) == 1 else read_times(table)
    times = read_times(table)
    if not times.dated:
        raise table.error("--start and --end need a column of dates, with their year.")
    nudged = times.values + _ROUNDING
    kept = np.flatnonzero((nudged >= first) & (nudged < after))
    if not len(kept):
        oldest, newest = (table.shown("time", int(k)) for k in (nudged.argmin(), nudged.argmax()))
        raise table.error(
            f"no row matches --start and --end: the rows run from {oldest} to {newest}."
        )
    if len(kept) == len(nudged):
        return table, times
    table.notes.append(f"{len(kept):,} of the rows lie between the start and the end.")
    return table.take(kept), replace(times, values=times.values[kept])


def read_timeline(table: Table) -> tuple[Table, Timeline]:
    """Give the rows of one series oldest first, and their times."""
    table, times = rows_in_period(table)
    if newest_first(table, times.values):
        table = table.take(np.arange(len(table.rows))[::-1])
        times = replace(times, values=times.values[::-1])
    gaps = np.diff(times.values)
    if table.options.rows_per_day and not gaps.all() and (gaps >= 0).all():
        place_in_day = np.arange(len(table.rows)) - np.searchsorted(times.values, times.values)
        times = Times(times.values + place_in_day / table.options.rows_per_day, True)
    check_order(table, times.values)
    return table, space_evenly(table, times)


def newest_first(table: Table, times: Floats) -> bool:
    """Tell whether the rows run backwards in time, and note it if they do."""
    if backwards := bool(np.sign(np.diff(times)).sum() < 0):
        table.notes.append("The rows are newest first, so they are read from the bottom up.")
    return backwards


def _refuse_units_row(table: Table) -> None:
    used = (cells for key, cells in table.cells.items() if key not in table.others)
    first = "".join(str(cells[0]) for cells in used if not is_blank(cells[0]))
    if first and not re.search(r"\d", first):
        raise table.error("it holds no number. If it gives units, delete it.", index=0)


def check_order(table: Table, times: Floats) -> None:
    """Refuse a row that is no later than the one before it."""
    for before in np.flatnonzero(np.diff(times) <= 0)[:1].tolist():
        index = before + 1
        twins = np.flatnonzero(times[:index] == times[index])
        if not len(twins):
            cause = f"is out of order next to {table.shown('time', before)}. Sort the rows by time"
        else:
            cause = f"repeats the time of {table.row(int(twins[0]))}"
            if not table.options.rows_per_day:
                average = table.offer("--rows-per-day N", "rows_per_day=N")
                cause += f". If every day has N rows, {average}"
        raise table.error(f"{table.shown('time', index)} {cause}.", "time", index)


def space_evenly(table: Table, when: Times) -> Timeline:
    """Lay an even grid over rising times. Rows that are uneven must be asked to be interpolated."""
    times, in_days = when.values, when.in_days
    if len(times) == 1:
        return Timeline(times, times, 1.0, in_days)
    gaps = np.diff(times)
    usual = float(np.quantile(gaps, 0.5, method="lower"))
    uneven = np.abs(gaps - usual) > SLACK * usual
    if not uneven.any():
        return Timeline(times, times, float(gaps.mean()), in_days)
    index = int(uneven.argmax()) + 1
    if not table.options.interpolate:
        raise table.error(
            f"the times are unevenly spaced: {table.shown('time', index)} is "
            f"{_span(gaps[index - 1], in_days)} after {table.row(index - 1)}, and the usual "
            f"gap is {_span(usual, in_days)}.{offer_zeros(table)} To interpolate rows at that gap, "
            f"{table.offer('--interpolate', 'interpolate=True')}.",
            "time",
            index,
        )
    timeline = regrid(table, times, float(gaps[~uneven].mean()), in_days)
    table.notes.append(
        f"The times are uneven, first at {table.row(index)}, so the {len(times):,} rows are "
        f"interpolated to {len(timeline.grid):,} rows that are {timeline.spacing} apart."
    )
    return timeline


def offer_zeros(table: Table) -> str:
    """Give the sentence that offers `missing_is_zero`, where that applies."""
    offer = table.offer("--missing-is-zero", "missing_is_zero=True")
    return f" If an absent row means no outage, {offer}." * bool(table.options.outage_column)


def regrid(table: Table, times: Floats, gap: float, in_days: bool) -> Timeline:
    """Lay a grid with this gap from the first time to the last."""
    count = int(min((times[-1] - times[0]) / gap + SLACK, 1e18)) + 1
    check_rows(f"{table.label}, once evenly spaced,", count)
    return Timeline(times, times[0] + gap * np.arange(count), gap, in_days)


def grid_with_absent_rows(table: Table, when: Times) -> Timeline:
    """Lay out every time at which a row could have been, over whole days or the chosen period."""
    times, options = when.values, table.options
    if options.rows_per_day and when.in_days:
        gap = 1 / options.rows_per_day
    else:
        seconds, counts = np.unique(np.round(np.diff(times) * SECONDS_PER_DAY), return_counts=True)
        gap = max(seconds[counts.argmax()], 1) / SECONDS_PER_DAY if len(counts) else 1.0
        if when.in_days and gap > 1:  # then the rows that are there are far between
            gap = (
                np.gcd.reduce([SECONDS_PER_DAY, *np.fmod(seconds, SECONDS_PER_DAY).astype(int)])
                / SECONDS_PER_DAY
            )
    steps = (times - times[0]) / gap
    off_grid = np.abs(steps - np.round(steps)) > 10 * SLACK
    off_grid[1:] |= np.diff(np.round(steps)) == 0
    for index in np.flatnonzero(off_grid)[:1].tolist():
        raise table.error(
            f"{table.shown('time', index)} falls between rows that are {_span(gap, when.in_days)} "
            "apart, so it is unclear which rows are absent. To say how many a full day has, "
            f"{table.offer('--rows-per-day N', 'rows_per_day=N')}.",
            "time",
            index,
        )
    low, high = 0, round(min(steps[-1], 1e18)) + 1
    if when.in_days:
        first, after = options.period()
        first = first if isfinite(first) else floor(times[0] + _ROUNDING)
        after = after if isfinite(after) else floor(times[-1] + _ROUNDING) + 1
        low, high = (ceil((end - times[0] - _ROUNDING) / gap) for end in (first, after))
        if max(times[0] - first, after - times[-1] - gap) > 1 - _ROUNDING:
            table.cautions.append(
                f"The rows run only from {table.shown('time', 0)} to {table.shown('time', -1)}. "
                "The rest of the period is taken to have no outage: does the file cover it?"
            )
    check_rows(f"{table.label}, with its absent rows,", high - low)
    return Timeline(times, times[0] + gap * np.arange(low, high), gap, when.in_days)


def _span(gap: float, in_days: bool) -> str:
    if not in_days:
        return f"{gap:.4g}"
    units = ("day", 1), ("hour", 24), ("minute", 1440), ("second", 86_400)
    unit, scale = next(((u, s) for u, s in units if gap * s > 1 - SLACK), units[-1])
    amount = f"{gap * scale:.4g}"
    return f"{amount} {unit}{'s' * (amount != '1')}"


def complete(table: Table, column: str, values: Floats, timeline: Timeline) -> Floats:
    """Give a value at every time of the grid, interpolating only if the user asked for it."""
    empty = np.isnan(values)
    if empty.any():
        allow_empty(table, column, empty, at_end=empty[0] or empty[-1])
    elif timeline.grid is timeline.times:
        return values
    filled = np.interp(timeline.grid, timeline.times[~empty], values[~empty])
    return np.clip(filled, 0.0, 1.0)


def allow_empty(table: Table, column: str, empty: NDArray[np.bool_], at_end: bool = False) -> None:
    """Note that the `empty` cells are to be interpolated, or refuse them."""
    if empty.all():
        formulas = " Formulas have values only once a spreadsheet program has saved them."
        raise table.error("every cell is empty." + formulas * bool(table.sheet.title), column)
    if table.options.interpolate and not at_end:
        rows = np.unique(table.rows[empty])
        table.notes.append(
            f"Column {table.headers[column]!r} is interpolated where it is empty: "
            f"row{'s' * (len(rows) > 1)} {listed(rows)}."
        )
        return
    index = len(empty) - 1 if at_end and not empty[0] else int(empty.argmax())
    blank = is_blank(table.cells[column][index])
    cause = "the cell is empty" if blank else f"{table.shown(column, index)} counts as empty"
    if (others := int(empty.sum()) - 1) > 0:
        cause += f" (and {others:,} more in this column)"
    if at_end:
        remedy = "Fill it in or delete the row: --interpolate needs a value on both sides"
    else:
        offer = table.offer("--interpolate", "interpolate=True")
        remedy = f"To fill in a straight line between the neighbours, {offer}"
    raise table.error(f"{cause}. {remedy}.", column, index)


def days_by_count(table: Table, timeline: Timeline, rows_per_day: int) -> Indices:
    """Give the day of each row, counting from the first, unless the times say otherwise."""
    if timeline.in_days and abs(timeline.gap * rows_per_day - 1) > SLACK:
        raise table.error(
            f"the rows are {timeline.spacing} apart, which is not {rows_per_day} to a day.", "time"
        )
    return _describe(table, np.arange(len(timeline.grid)) // rows_per_day, rows_per_day)


def days_by_time(table: Table, timeline: Timeline) -> Indices:
    """Give the calendar day of each row, counting from the first."""
    days = np.floor(timeline.grid + SLACK * timeline.gap)
    return _describe(table, (days - days[0]).astype(np.intp), int(1 / timeline.gap + SLACK))


def _describe(table: Table, days: Indices, rows_per_day: int) -> Indices:
    counts = np.bincount(days)
    if rows_per_day > 1 or len(counts) < len(days):
        table.notes.append(f"The {len(days):,} rows are averaged to {len(counts):,} days.")
    for which, count in {"first": counts[0], "last": counts[-1]}.items():
        if count < rows_per_day:
            table.cautions.append(
                f"The {which} day has only {count} of {rows_per_day} rows and is their mean."
            )
    return days


def daily_means(values: Floats, days: Indices) -> Floats:
    """Average the values of each day."""
    return np.bincount(days, values) / np.bincount(days)


def check_length(table: Table, count: int, unit: str = "rows") -> None:
    """Refuse a series with no step in it."""
    if count < 2:
        raise table.error(f"a series needs at least two {unit}, and this has {count}.")
