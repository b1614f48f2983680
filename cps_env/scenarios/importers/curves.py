"""From the rows of an outage file to one value for each place and day."""

from dataclasses import replace

import numpy as np

from cps_env.names import Floats
from cps_env.scenarios.importers.dates import Times
from cps_env.scenarios.importers.headers import place_kind
from cps_env.scenarios.importers.records import Records
from cps_env.scenarios.importers.table import OUTAGE, PLACE, Indices, Table, listed
from cps_env.scenarios.importers.timeline import (
    Timeline,
    allow_empty,
    check_length,
    check_order,
    daily_means,
    days_by_count,
    days_by_time,
    grid_with_absent_rows,
    newest_first,
    offer_zeros,
    regrid,
    space_evenly,
)
from cps_env.text import MAX_KEPT_ROWS, check_rows


def daily_curves(records: Records, shares: Floats) -> Floats:
    """Give the mean share of each place on each day, shape (places, days)."""
    options = records.table.options
    if records.table.stacked and options.missing_is_zero and not options.interpolate:
        shares = np.nan_to_num(shares, nan=0.0)  # a wide table's way to leave out a row
    records, shares = _without_empty_ends(*_one_row_a_time(records, shares))
    table = records.table
    if np.isnan(shares).any():
        allow_empty(table, OUTAGE, np.isnan(shares))
    moments, first, moment = np.unique(records.times.values, return_index=True, return_inverse=True)
    check_rows(f"{table.label}, counting each time once,", len(moments))
    timeline = _timeline(table.take(first), replace(records.times, values=moments))
    days = _days(table, timeline)
    check_length(table, days[-1] + 1, "days")
    if len(records.places) * (days[-1] + 1) > MAX_KEPT_ROWS:
        raise table.error(f"places times days is above the limit of {MAX_KEPT_ROWS:,}.")
    _check_absent_rows(records, shares, timeline, moment, first)
    order = np.lexsort((moment, records.place))
    ends = np.cumsum(np.bincount(records.place, minlength=len(records.places)))
    series = (_on_grid(records, rows, shares, timeline) for rows in np.split(order, ends[:-1]))
    return np.array([daily_means(values, days) for values in series])


def _one_row_a_time(records: Records, shares: Floats) -> tuple[Records, Floats]:
    """Drop the rows that repeat another, and refuse those that contradict it."""
    table, times = records.table, records.times.values
    # A lone series out of order has a mistyped date. Rows picked from many come in any order.
    in_sequence = PLACE not in table.cells and not table.options.where
    if in_sequence and newest_first(table, times):
        records, shares = records.take(np.arange(len(times))[::-1]), shares[::-1]
        table, times = records.table, records.times.values
    order = np.lexsort((times, records.place))
    repeats = np.r_[False, (np.diff(times[order]) == 0) & (np.diff(records.place[order]) == 0)]
    only_dates = not np.fmod(times - times[0], 1).any()
    if repeats.any() and only_dates and (per_day := table.options.rows_per_day):
        positions = np.arange(len(order))
        place_in_day = positions - np.maximum.accumulate(np.where(repeats, 0, positions))
        if place_in_day.max() < per_day:
            spread = times + place_in_day[np.argsort(order)] / per_day
            records, repeats = (
                replace(records, times=Times(spread, True, records.times.dated)),
                np.zeros_like(repeats),
            )
    if repeats.any():
        later, earlier = order[repeats], order[np.flatnonzero(repeats) - 1]
        for k in np.flatnonzero(~np.isclose(shares[later], shares[earlier], 0, 0, equal_nan=True))[
            :1
        ]:
            raise _contradiction(records, int(earlier[k]), int(later[k]), only_dates)
        table.notes.append(
            f"Rows that repeat another are read once: {listed(np.unique(table.rows[later]))}."
        )
        kept = np.sort(order[~repeats])
        records, shares = records.take(kept), shares[kept]
    if in_sequence:
        check_order(records.table, records.times.values)
    return records, shares


def _contradiction(records: Records, earlier: int, later: int, only_dates: bool) -> Exception:
    table = records.table
    whose = f" for {records.places[records.place[later]].label!r}" * (PLACE in table.cells)
    remedy = "Delete the wrong one"
    differing = [
        k
        for k in table.others
        if place_kind(table.headers[k]) and table.shown(k, earlier) != table.shown(k, later)
    ]
    if differing:
        remedy = f"They differ in column {table.headers[differing[0]]!r}: "
        remedy += "give that as --place-column, or choose with --where"
    elif only_dates and not table.options.rows_per_day:
        remedy += f". If every day has N rows, {table.offer('--rows-per-day N', 'rows_per_day=N')}"
    return table.error(
        f"{table.shown('time', later)} repeats the time of {table.row(earlier)}{whose}, and "
        f"the two disagree: {table.shown(OUTAGE, earlier)} and {table.shown(OUTAGE, later)}. "
        f"{remedy}.",
        "time",
        later,
    )


def _without_empty_ends(records: Records, shares: Floats) -> tuple[Records, Floats]:
    """Start at the first value and stop at the last, since nothing tells what lies beyond."""
    table, times = records.table, records.times.values
    filled = times[~np.isnan(shares)]
    if not len(filled) or table.options.missing_is_zero:
        return records, shares
    inside = (times >= filled.min()) & (times <= filled.max())
    if inside.all():
        return records, shares
    rows = listed(np.unique(table.rows[~inside]))
    account = table.notes if table.options.interpolate else table.cautions
    account.append(f"Empty rows before the first value or after the last are left out: {rows}.")
    return records.take(np.flatnonzero(inside)), shares[inside]


def _timeline(table: Table, times: Times) -> Timeline:
    """Lay the grid over `times`, each of which has one row in `table`."""
    if table.options.missing_is_zero:
        return grid_with_absent_rows(table, times)
    timeline = space_evenly(table, times)
    if timeline.in_days and timeline.gap > 1 and not timeline.daily:
        if not table.options.interpolate:
            raise table.error(
                f"the rows are {timeline.spacing} apart, and the curve needs a value for every day."
                f"{offer_zeros(table)} To draw straight lines between the rows, "
                f"{table.offer('--interpolate', 'interpolate=True')}.",
                "time",
            )
        table.notes.append(f"Rows {timeline.spacing} apart are interpolated to every day.")
        return regrid(table, times.values, 1.0, True)
    return timeline


def _days(table: Table, timeline: Timeline) -> Indices:
    """Give the day of each time of the grid."""
    if table.options.rows_per_day:
        return days_by_count(table, timeline, table.options.rows_per_day)
    if timeline.daily:
        if not timeline.in_days:
            table.notes.append("Each row is taken as one day.")
        return np.arange(len(timeline.grid))
    if timeline.in_days:
        return days_by_time(table, timeline)
    remedy = f"To say how many make a day, {table.offer('--rows-per-day N', 'rows_per_day=N')}"
    raise table.error(f"the rows are {timeline.spacing} apart. {remedy}.", "time")


def _check_absent_rows(
    records: Records, shares: Floats, timeline: Timeline, moment: Indices, first: Indices
) -> None:
    """Refuse or describe the times at which a place has no row."""
    table, places = records.table, len(records.places)
    if table.options.missing_is_zero:
        absent = places * len(timeline.grid) - len(shares)
        table.notes.append(
            f"A full record has a row every {timeline.spacing}. "
            f"Those absent ({absent:,}) mean no outage."
        )
        return
    rows = np.bincount(records.place, minlength=places)
    for k in np.flatnonzero(rows < len(first)).tolist():
        absent_at = np.setdiff1d(np.arange(len(first)), moment[records.place == k])
        at_ends = absent_at[(absent_at == 0) | (absent_at == len(first) - 1)]
        if len(at_ends) or not table.options.interpolate:
            when = table.shown("time", int(first[[*at_ends, *absent_at][0]]))
            lines = (
                f" To fill in a straight line, {table.offer('--interpolate', 'interpolate=True')}."
            )
            raise table.error(
                f"{records.places[k].label!r} has no row for {when}.{offer_zeros(table)}"
                + lines * (not len(at_ends))
            )
    if gaps := places * len(first) - len(shares):
        table.notes.append(f"Rows that a place lacks ({gaps:,}) are interpolated.")
    uneven = np.ptp(np.diff(timeline.times)) > timeline.gap / 2
    if (gaps or uneven) and not (shares == 0).any():
        table.cautions.append(
            "Absent rows are interpolated, but no row has an outage of zero, so that may be what "
            f"the file leaves out.{offer_zeros(table)}"
        )


def _on_grid(records: Records, rows: Indices, shares: Floats, timeline: Timeline) -> Floats:
    """Give one place's share at every time of the grid, from its `rows`, which are oldest first."""
    table, times, values = records.table, records.times.values[rows], shares[rows]
    known = ~np.isnan(values)
    if len(rows) and not known.any():
        raise table.error("this place has no value at any time.", OUTAGE, int(rows[0]))
    if not table.options.missing_is_zero:
        if not (known[0] and known[-1]):
            label = records.places[records.place[rows[0]]].label
            table.cautions.append(
                f"{label!r} starts or ends empty, and keeps its nearest value there."
            )
        if known.all() and len(rows) == len(timeline.grid) and timeline.grid is timeline.times:
            return values
        return np.interp(timeline.grid, times[known], values[known])
    series = np.zeros(len(timeline.grid))
    series[np.round((times - timeline.grid[0]) / timeline.gap).astype(np.intp)] = values
    if not known.all():
        filled = ~np.isnan(series)
        series = np.interp(timeline.grid, timeline.grid[filled], series[filled])
    return series
