"""From rows in any order and at any spacing to one value for each step."""

import re
from dataclasses import dataclass
from datetime import timedelta

import numpy as np
from numpy.typing import NDArray

from cps_env.names import Floats
from cps_env.scenarios.files.dates import is_month_day, read_dates, split_clock
from cps_env.scenarios.files.headers import DATE_HEADERS, DAY_HEADERS, HOUR_HEADERS
from cps_env.scenarios.files.table import Table, is_blank, listed
from cps_env.text import check_rows

Days = NDArray[np.intp]

SLACK = 0.011
"""The share of a gap by which it may be off, as when thirds of a day are typed as 0.333."""

_NUMBER = re.compile(r"(?:day|step)? ?([-+]?\d+(?:[.,]\d*)?(?:e[-+]?\d{1,2})?)")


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


def read_timeline(table: Table) -> Timeline:
    """Read the time column, turning the table over if it is newest first."""
    _refuse_units_row(table)
    if "time" not in table.cells:
        # A column that we do not use could be the time under a name that we do not know.
        account = table.cautions if table.ignored else table.notes
        account.append("No column is named date, day or step, so the first row is the oldest.")
    if "time" not in table.cells or len(table.rows) == 1:
        steps = np.arange(len(table.rows), dtype=np.float64)
        return Timeline(steps, steps, 1.0, in_days=False)
    times, in_days = _read_times(table)
    source = repr(table.headers["time"])
    repeats = not np.diff(times).all()
    if repeats and "clock" in table.cells:
        times, in_days = times + _read_clock(table), True
        source += f" and {table.headers['clock']!r}"
    table.notes.append(f"The time comes from {source}.")
    if np.sign(np.diff(times)).sum() < 0:
        times = times[::-1]
        for column in (table.rows, *table.cells.values()):
            column.reverse()
        table.notes.append("The rows are newest first, so they are read from the bottom up.")
    if table.options.rows_per_day and not np.diff(times).all() and (np.diff(times) >= 0).all():
        place_in_day = np.arange(len(times)) - np.searchsorted(times, times)
        times, in_days = times + place_in_day / table.options.rows_per_day, True
    _check_order(table, times)
    return _space_evenly(table, times, in_days)


def _refuse_units_row(table: Table) -> None:
    first = "".join(str(cells[0]) for cells in table.cells.values() if not is_blank(cells[0]))
    if first and not re.search(r"\d", first):
        raise table.error("it holds no number. If it gives units, delete it.", index=0)


def _texts(table: Table, column: str) -> list[str]:
    texts = []
    for index, cell in enumerate(table.cells[column]):
        if is_blank(cell):
            raise table.error("the time is empty.", column, index)
        if isinstance(cell, timedelta):
            cell = cell / timedelta(**{"hours" if column == "clock" else "days": 1})
        texts.append(" ".join(str(cell)[:80].lower().split()).removesuffix(".0"))
    return texts


def _read_times(table: Table) -> tuple[Floats, bool]:
    texts, kind = _texts(table, "time"), table.time_kind
    numbers = [_NUMBER.fullmatch(text) for text in texts]
    if (
        not numbers[0]
        or (kind in DATE_HEADERS and all(map(is_month_day, texts)))
        or all(re.fullmatch(r"(19|20)\d\d[01]\d[0-3]\d", text) for text in texts)
    ):
        return read_dates(table, texts), True
    for index in (k for k, number in enumerate(numbers) if not number):
        cause = "is not a number like the times above it"
        raise table.error(f"{table.shown('time', index)} {cause}.", "time", index)
    values = np.array([float(number[1].replace(",", ".")) for number in numbers if number])
    if isinstance(table.cells["time"][0], timedelta):
        return values, True
    if kind in HOUR_HEADERS:
        return values / 24, True
    if 1e8 < values.min() < 1e13:
        unit, per_day = ("seconds", 86_400) if values.min() < 1e11 else ("milliseconds", 864e5)
        table.notes.append(f"The times are taken as {unit} since 1970, in UTC.")
        return values / per_day, True
    return values, kind in DATE_HEADERS + DAY_HEADERS


def _read_clock(table: Table) -> Floats:
    days = []
    for index, text in enumerate(_texts(table, "clock")):
        rest, clock, _offset = split_clock(text)
        if re.fullmatch(r"\d{1,2}([.,]\d+)?", text):
            rest, clock = "", float(text.replace(",", ".")) / 24
        if rest or clock is None or clock > 1:
            cause = "is not an hour from 0 to 24 or a time such as 15:30"
            raise table.error(f"{table.shown('clock', index)} {cause}.", "clock", index)
        days.append(clock)
    return np.array(days)


def _check_order(table: Table, times: Floats) -> None:
    for before in np.flatnonzero(np.diff(times) <= 0)[:1].tolist():
        index = before + 1
        twins = np.flatnonzero(times[:index] == times[index])
        if not len(twins):
            cause = f"is out of order next to {table.shown('time', before)}. Sort the rows by time"
        else:
            cause = f"repeats the time of row {table.rows[twins[0]]}"
            if not table.options.rows_per_day:
                average = table.offer("--rows-per-day N", "rows_per_day=N")
                cause += f". If every day has N rows, {average}"
        raise table.error(f"{table.shown('time', index)} {cause}.", "time", index)


def _space_evenly(table: Table, times: Floats, in_days: bool) -> Timeline:
    gaps = np.diff(times)
    usual = float(np.quantile(gaps, 0.5, method="lower"))
    uneven = np.abs(gaps - usual) > SLACK * usual
    if not uneven.any():
        return Timeline(times, times, float(gaps.mean()), in_days)
    index = int(uneven.argmax()) + 1
    if not table.options.interpolate:
        raise table.error(
            f"the times are unevenly spaced: {table.shown('time', index)} is "
            f"{_span(gaps[index - 1], in_days)} after row {table.rows[index - 1]}, and the usual "
            f"gap is {_span(usual, in_days)}. To interpolate rows at that gap, "
            f"{table.offer('--interpolate', 'interpolate=True')}.",
            "time",
            index,
        )
    gap = float(gaps[~uneven].mean())
    count = int(min((times[-1] - times[0]) / gap + SLACK, 1e18)) + 1
    check_rows(f"{table.label}, once evenly spaced,", count)
    table.notes.append(
        f"The times are uneven, first at row {table.rows[index]}, so the {len(times):,} rows are "
        f"interpolated to {count:,} rows that are {_span(gap, in_days)} apart."
    )
    return Timeline(times, times[0] + gap * np.arange(count), gap, in_days)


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
        _check_fillable(table, column, empty)
        rows = sorted(table.rows[index] for index in np.flatnonzero(empty))
        table.notes.append(
            f"Column {table.headers[column]!r} is interpolated where it is empty: "
            f"row{'s' * (len(rows) > 1)} {listed(rows)}."
        )
    elif timeline.grid is timeline.times:
        return values
    filled = np.interp(timeline.grid, timeline.times[~empty], values[~empty])
    return np.clip(filled, 0.0, 1.0)


def _check_fillable(table: Table, column: str, empty: NDArray[np.bool_]) -> None:
    if empty.all():
        formulas = " Formulas have values only once a spreadsheet program has saved them."
        raise table.error("every cell is empty." + formulas * bool(table.sheet.title), column)
    at_end = empty[0] or empty[-1]
    if table.options.interpolate and not at_end:
        return
    index = len(empty) - 1 if empty[-1] and not empty[0] else int(empty.argmax())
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


def days_by_count(table: Table, timeline: Timeline, rows_per_day: int) -> Days:
    """Give the day of each row, counting from the first, unless the times say otherwise."""
    if timeline.in_days and abs(timeline.gap * rows_per_day - 1) > SLACK:
        raise table.error(
            f"the rows are {timeline.spacing} apart, which is not {rows_per_day} to a day.", "time"
        )
    return _describe(table, np.arange(len(timeline.grid)) // rows_per_day, rows_per_day)


def days_by_time(table: Table, timeline: Timeline) -> Days:
    """Give the calendar day of each row, counting from the first."""
    days = np.floor(timeline.grid + SLACK * timeline.gap)
    return _describe(table, (days - days[0]).astype(np.intp), int(1 / timeline.gap + SLACK))


def _describe(table: Table, days: Days, rows_per_day: int) -> Days:
    counts = np.bincount(days)
    if rows_per_day > 1 or len(counts) < len(days):
        table.notes.append(f"The {len(days):,} rows are averaged to {len(counts):,} days.")
    for which, count in {"first": counts[0], "last": counts[-1]}.items():
        if count < rows_per_day:
            table.cautions.append(
                f"The {which} day has only {count} of {rows_per_day} rows and is their mean."
            )
    return days


def daily_means(values: Floats, days: Days) -> Floats:
    """Average the values of each day."""
    return np.bincount(days, values) / np.bincount(days)


def check_length(table: Table, count: int, unit: str = "rows") -> None:
    """Refuse a series with no step in it."""
    if count < 2:
        raise table.error(f"a series needs at least two {unit}, and this has {count}.")
