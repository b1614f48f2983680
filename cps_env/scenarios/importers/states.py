"""A scenario from a table of states, of drivers, or of both."""

from difflib import get_close_matches

import numpy as np

from cps_env.names import DRIVERS, STATES, Floats
from cps_env.scenarios.importers import timeline
from cps_env.scenarios.importers.headers import SIGNALS, SUPPLY, place_kind, scenario_column, squash
from cps_env.scenarios.importers.layout import read_table
from cps_env.scenarios.importers.numbers import read_fractions
from cps_env.scenarios.importers.options import Options
from cps_env.scenarios.importers.table import Reading, Table, is_blank, listed
from cps_env.scenarios.importers.timeline import SLACK, check_length, spoken
from cps_env.scenarios.scenario import Scenario
from cps_env.text import check_rows


def read_states(source: object, options: Options) -> Reading:
    """Read an observed series of the ten states, or an initial state with drivers."""
    table = read_table(source, scenario_column, options)
    _require(table, STATES)
    drivers = [n for n in DRIVERS if not all(map(is_blank, table.cells.get(n, ())))]
    driven = any(name in drivers for name in SUPPLY)
    if driven:
        _require(table, SUPPLY)
        drivers = [name for name in DRIVERS if name in drivers or name in SUPPLY]
    for name in DRIVERS:
        if name not in drivers and (near := _near(table, name)):
            table.warn(f"Column {near!r} is not used. Did you mean {name!r}?")
    if not (driven and len(table.rows)):
        check_length(table, len(table.rows))
    table = _in_order(timeline.rows_in_period(table))
    columns = {name: read_fractions(table, name) for name in (*STATES, *drivers)}
    if (repeats := np.r_[False, np.diff(table.times) == 0]).any():
        timeline.warn_of_date_means(table, repeats)
        columns = {name: timeline.date_means(values, repeats) for name, values in columns.items()}
        table = table.take(~repeats)
    states = np.column_stack([columns[name] for name in STATES])
    # One initial state is often filled down the whole column.
    is_same = np.isclose(states, states[0], rtol=1e-12, atol=0).all()  # a mean may be rounded
    repeated = driven and is_same and not np.isnan(columns[SUPPLY[0]][-1])
    if repeated or (driven and np.isnan(states[1:]).all()):
        scenario = _from_drivers(table, states[0], {n: columns[n] for n in drivers})
    else:
        scenario = _from_series(table, columns)
    if derived := [name for name in DRIVERS if name not in drivers]:
        table.notes.append(f"Derived from the other columns: {listed(derived)}.")
    return table.reading(scenario)


def _near(table: Table, name: str) -> str | None:
    spellings = {squash(header): header for header in table.ignored}
    nearest = get_close_matches(squash(name), spellings, n=1, cutoff=0.75)
    return spellings[nearest[0]] if nearest else None


def _require(table: Table, names: tuple[str, ...]) -> None:
    missing = [name for name in names if name not in table.headers]
    if not missing:
        return
    cause = f"missing column{'s' * (len(missing) > 1)} {listed(map(repr, missing))}."
    for name in missing:
        if near := _near(table, name):
            cause += f" Is {near!r} meant to be {name!r}?"
    if len(missing) >= len(STATES) - 1:
        offer = table.offer(outage_column="NAME", like="harvey")
        found = listed(map(repr, [*table.headers.values(), *table.ignored]))
        cause += f" Found {found}. If one of them is an outage curve, {offer}."
    raise table.error(cause)


def _in_order(table: Table) -> Table:
    """Give the rows oldest first, and refuse one that is out of order or repeats by mistake."""
    table, per_day = table.take(timeline.oldest_first(table)), table.options.rows_per_day
    table = timeline.spread_over_day(table, np.r_[False, np.diff(table.times) == 0])
    gaps = np.diff(table.times)
    is_log = timeline.is_log_by_date(table, gaps == 0) and not per_day
    is_log = is_log and not any(map(place_kind, table.ignored))  # or the rows may be of places
    for index in np.flatnonzero(gaps < 0 if is_log else gaps <= 0)[:1] + 1:
        cause = f"is out of order next to {table.shown('time', index - 1)}. Sort the rows by time"
        for twin in np.flatnonzero(table.times[:index] == table.times[index])[:1]:
            average = f". If every day has N rows, {table.offer(rows_per_day='N')}"
            cause = f"repeats the time of {table.row(twin)}" + average * (not per_day)
        raise table.error(f"{table.shown('time', index)} {cause}.", "time", index)
    return table


def _steps(table: Table) -> tuple[Floats, float]:
    """Give evenly spaced times and their gap. Uneven rows must be asked to be interpolated."""
    gaps = np.diff(table.times) if len(table.times) > 1 else np.ones(1)
    usual = float(np.quantile(gaps, 0.5, method="lower"))
    uneven = np.abs(gaps - usual) > SLACK * usual
    gap, index = float(gaps[~uneven].mean()), uneven.argmax() + 1
    if not uneven.any():
        return table.times, gap
    odd, usually = (spoken(length, table.in_days) for length in (gaps[index - 1], usual))
    finding = f"unevenly spaced: {table.shown('time', index)} is {odd} after {table.row(index - 1)}"
    if not table.options.interpolate:
        remedy = f"To interpolate rows {usually} apart, {table.offer(interpolate=True)}"
        raise table.error(f"the times are {finding}. {remedy}.", "time", index)
    count = int(min(np.ptp(table.times) / gap + SLACK, 1e18)) + 1
    check_rows(f"{table.label}, once evenly spaced,", count)
    table.notes.append(f"The times are {finding}. Rows {usually} apart are interpolated.")
    return table.times[0] + gap * np.arange(count), gap


def _by_step(table: Table, columns: dict[str, Floats]) -> dict[str, Floats]:
    """Give each column a value at every step, or with `rows_per_day` on every day."""
    (steps, gap), whole = _steps(table), {}
    for name, values in columns.items():
        empty = np.isnan(values)
        if empty[0] or empty[-1]:
            raise timeline.empty_cell(table, name, 0 if empty[0] else -1, at_end=True)
        if empty.any() and not table.options.interpolate:
            raise timeline.empty_cell(table, name, int(empty.argmax()))
        timeline.note_empty(table, name, empty)
        whole[name] = np.interp(steps, table.times[~empty], values[~empty]).clip(0.0, 1.0)
    if per_day := table.options.rows_per_day:
        if table.in_days:
            timeline.check_rows_per_day(table, gap)
        timeline.describe_days(table, np.arange(len(steps)) / per_day, 1 / per_day)
        days = np.arange(len(steps)) // per_day
        return {name: np.bincount(days, v) / np.bincount(days) for name, v in whole.items()}
    if abs(gap - 1) > SLACK:
        average = f" To average them, {table.offer(rows_per_day='N')}."
        caution = f"The rows are {spoken(gap, table.in_days)} apart, but each is played as a day."
        table.warn(caution + average * (gap < 1 or not table.in_days))
    return whole


def _from_drivers(table: Table, start: Floats, drivers: dict[str, Floats]) -> Scenario:
    for k in np.flatnonzero(np.isnan(start))[:1]:
        raise table.error("the cell is empty, and the initial state needs it.", STATES[k], 0)
    steps = _by_step(table, drivers)
    table.notes.append(f"Row {table.rows[0]} has the initial state, and every row has drivers.")
    supply = np.column_stack([steps[name] for name in SUPPLY])
    severity, positivity = map(steps.get, SIGNALS)
    return Scenario(start, supply, severity, positivity)


def _from_series(table: Table, columns: dict[str, Floats]) -> Scenario:
    check_length(table, len(table.rows))
    drivers = [name for name in DRIVERS if name in columns]
    if unused := [name for name in drivers if not np.isnan(columns[name][-1])]:
        table.notes.append(f"No step follows {table.row(-1)}, so its {listed(unused)} is not used.")
    for name in set(drivers) - set(unused):
        columns[name][-1] = columns[name][-2]  # never played, so it may be empty
    series = _by_step(table, columns)
    observed = np.column_stack([series[name] for name in STATES])
    check_length(table, len(observed), "days")
    severity, positivity = (series[name][:-1] if name in series else None for name in SIGNALS)
    if SUPPLY[0] not in series:
        return Scenario.from_observed(observed, severity, positivity)
    supply = np.column_stack([series[driver][:-1] for driver in SUPPLY])
    return Scenario(observed[0], supply, severity, positivity, observed)
