"""A scenario from a table of states, of drivers, or of both."""

from difflib import get_close_matches

import numpy as np

from cps_env.names import DRIVERS, STATES, Floats
from cps_env.scenarios.importers.headers import SIGNALS, SUPPLY, scenario_column, squash
from cps_env.scenarios.importers.layout import read_table
from cps_env.scenarios.importers.numbers import read_fractions
from cps_env.scenarios.importers.options import Options
from cps_env.scenarios.importers.table import Reading, Table, is_blank, listed
from cps_env.scenarios.importers.timeline import (
    Timeline,
    check_length,
    complete,
    daily_means,
    days_by_count,
    read_timeline,
)
from cps_env.scenarios.scenario import Scenario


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
            table.cautions.append(f"Column {near!r} is not used. Did you mean {name!r}?")
    if not driven:
        check_length(table, len(table.rows))
    table, timeline = read_timeline(table)
    columns = {name: read_fractions(table, name) for name in (*STATES, *drivers)}
    states = np.column_stack([columns[name] for name in STATES])
    # One initial state is often filled down the whole column.
    repeated = driven and (states == states[0]).all() and not np.isnan(columns[SUPPLY[0]][-1])
    if repeated or (driven and np.isnan(states[1:]).all()):
        scenario = _from_drivers(table, timeline, states[0], {n: columns[n] for n in drivers})
    else:
        scenario = _from_series(table, timeline, columns)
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
        offer = table.offer("--outage-column NAME --like harvey", "outage_column= and like=")
        found = listed(map(repr, [*table.headers.values(), *table.ignored]))
        cause += f" Found {found}. If one of them is an outage curve, {offer}."
    raise table.error(cause)


def _by_step(table: Table, timeline: Timeline, columns: dict[str, Floats]) -> dict[str, Floats]:
    whole = {name: complete(table, name, values, timeline) for name, values in columns.items()}
    if table.options.rows_per_day:
        days = days_by_count(table, timeline, table.options.rows_per_day)
        return {name: daily_means(values, days) for name, values in whole.items()}
    if not timeline.daily:
        caution = f"The rows are {timeline.spacing} apart, but each is played as one step, a day."
        if timeline.gap < 1 or not timeline.in_days:
            caution += f" To average them, {table.offer('--rows-per-day N', 'rows_per_day=N')}."
        table.cautions.append(caution)
    return whole


def _from_drivers(
    table: Table, timeline: Timeline, start: Floats, drivers: dict[str, Floats]
) -> Scenario:
    for k in np.flatnonzero(np.isnan(start))[:1]:
        raise table.error("the cell is empty, and the initial state needs it.", STATES[k], 0)
    steps = _by_step(table, timeline, drivers)
    table.notes.append(f"Row {table.rows[0]} has the initial state, and every row has drivers.")
    supply = np.column_stack([steps[name] for name in SUPPLY])
    severity, positivity = map(steps.get, SIGNALS)
    return Scenario(start, supply, severity, positivity, name=table.name)


def _from_series(table: Table, timeline: Timeline, columns: dict[str, Floats]) -> Scenario:
    check_length(table, len(table.rows))
    drivers = [name for name in DRIVERS if name in columns]
    if unused := [name for name in drivers if not np.isnan(columns[name][-1])]:
        table.notes.append(
            f"No step follows row {table.rows[-1]}, so its {listed(unused)} is not used."
        )
    for name in set(drivers) - set(unused):
        columns[name][-1] = columns[name][-2]  # never played, so it may be empty
    series = _by_step(table, timeline, columns)
    observed = np.column_stack([series[name] for name in STATES])
    check_length(table, len(observed), "days")
    severity, positivity = (series[name][:-1] if name in series else None for name in SIGNALS)
    name = table.name
    if SUPPLY[0] not in series:
        return Scenario.from_observed(observed, severity, positivity, name=name)
    supply = np.column_stack([series[driver][:-1] for driver in SUPPLY])
    return Scenario(observed[0], supply, severity, positivity, observed, name=name)
