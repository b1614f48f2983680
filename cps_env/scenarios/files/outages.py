"""A scenario from an outage curve alone, with the other nine states borrowed from an event."""

import re

import numpy as np

from cps_env.errors import InputError, unknown
from cps_env.names import POWER, STATES, Floats
from cps_env.scenarios.files.headers import says_percent, squash
from cps_env.scenarios.files.numbers import (
    check_range,
    from_percent,
    has_percent_cells,
    read_numbers,
    require_percent_signs,
)
from cps_env.scenarios.files.options import Options
from cps_env.scenarios.files.table import Reading, Table, listed, read_table
from cps_env.scenarios.files.timeline import (
    Timeline,
    check_length,
    complete,
    daily_means,
    days_by_count,
    days_by_time,
    read_timeline,
)
from cps_env.scenarios.scenario import Scenario
from cps_env.text import printable

_OUTAGE = "outage"
_BORROWED = tuple(name for k, name in enumerate(STATES) if k != POWER)


def read_outages(source: object, like: Scenario, options: Options) -> Reading:
    """Take power as one minus the share of customers who are out, and the rest from `like`."""
    if like.observed is None:
        raise InputError(f"{like.name!r} has no observed series to borrow the other states from.")
    wanted = squash(options.outage_column)
    table = read_table(source, lambda name: _OUTAGE if squash(name) == wanted else None, options)
    if _OUTAGE not in table.headers:
        headers = map(printable, [*table.headers.values(), *table.ignored])
        raise table.error(str(unknown("column", options.outage_column, headers)))
    check_length(table, len(table.rows))
    timeline = read_timeline(table)
    shares = _by_day(table, timeline, complete(table, _OUTAGE, _shares(table), timeline))
    check_length(table, len(shares), "days")
    observed = like.observed[np.minimum(np.arange(len(shares)), like.steps)]
    observed[:, POWER] = 1.0 - shares
    _describe_loan(table, like, len(shares))
    return table.reading(Scenario.from_observed(observed, name=table.name))


def _shares(table: Table) -> Floats:
    """Read the outage column as the share of customers without power."""
    customers, header = table.options.customers, table.headers[_OUTAGE]
    values = read_numbers(table, _OUTAGE, customers or 100.0)
    said = f"Power is one minus {header!r}, read as"
    if has_percent_cells(table, _OUTAGE):
        if customers not in (None, 100):
            raise table.error("the cells are percentages, so leave out --customers.", _OUTAGE)
        require_percent_signs(table, _OUTAGE, values)
        check_range(table, _OUTAGE, values, 1.0, "0% to 100%.")
        table.notes.append(f"{said} percentages.")
        return values
    if customers is not None:
        if says_percent(header) and customers not in (1, 100):
            raise table.error("the header says percent, so leave out --customers.", _OUTAGE)
        check_range(table, _OUTAGE, values, customers, f"0 to {customers:,.10g} customers.")
        table.notes.append(f"{said} a count out of {customers:.10g} customers.")
        return values / float(customers)
    counts = f"For counts, {table.offer('--customers N', 'customers=N')} with the number served."
    check_range(table, _OUTAGE, values, 100.0, f"0 to 100 percent. {counts}")
    above_one = (values > 1).any()
    if says_percent(header):
        if not above_one and (values > 0).any():
            raise table.error(
                "the header says percent, but no value is above 1. If they are percentages, "
                f"{table.offer('--customers 100', 'customers=100')}; if fractions, use 1.",
                _OUTAGE,
            )
        table.notes.append(f"{said} percentages, as its header says.")
    elif not above_one:
        table.notes.append(f"{said} fractions, since no value is above 1.")
        return values
    elif re.search("fraction", squash(header)):
        check_range(table, _OUTAGE, values, 1.0, "[0, 1], though the header says fraction.")
    elif re.search("c[ou]st[ou]mer|count|number|meters|homes|households", squash(header)):
        raise table.error(f"this looks like a count. {counts} For percentages, use 100.", _OUTAGE)
    else:
        table.cautions.append(f"{said} percentages, since it peaks between 1 and 100. {counts}")
    return from_percent(values)


def _by_day(table: Table, timeline: Timeline, shares: Floats) -> Floats:
    if table.options.rows_per_day:
        return daily_means(shares, days_by_count(table, timeline, table.options.rows_per_day))
    if timeline.daily:
        if not timeline.in_days:
            table.notes.append("Each row is taken as one day.")
        return shares
    if timeline.in_days and timeline.gap < 1:
        return daily_means(shares, days_by_time(table, timeline))
    if timeline.in_days:
        remedy = "The borrowed states are daily, so the curve needs a row for every day"
    else:
        remedy = f"To say how many make a day, {table.offer('--rows-per-day N', 'rows_per_day=N')}"
    raise table.error(f"the rows are {timeline.spacing} apart. {remedy}.", "time")


def _describe_loan(table: Table, like: Scenario, days: int) -> None:
    name, lent = printable(like.name), like.steps + 1
    table.borrowed = list(_BORROWED)
    table.notes.append(f"Borrowed from {name} and not measured here: {listed(_BORROWED)}.")
    if days < lent:
        table.notes.append(
            f"The curve has {days} days, so it takes the first {days} of {name}'s {lent}."
        )
    elif days > lent:
        table.cautions.append(
            f"The curve has {days:,} days and {name} has {lent}, so from day {lent} on the "
            f"borrowed states stay as they were on day {lent - 1}."
        )
