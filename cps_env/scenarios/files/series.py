"""From a column with holes, at any spacing, to one value for each step."""

import numpy as np
from numpy.typing import NDArray

from cps_env.names import Floats
from cps_env.scenarios.files.table import Table, is_blank, listed
from cps_env.scenarios.files.times import SLACK, Timeline

Days = NDArray[np.intp]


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
