"""What an outage column holds: counts, percentages or fractions, of those out or served."""

import re

import numpy as np

from cps_env.names import Floats
from cps_env.scenarios.importers.headers import says_out, says_percent, says_served, squash
from cps_env.scenarios.importers.numbers import (
    check_range,
    from_percent,
    has_percent_cells,
    read_numbers,
    require_percent_signs,
)
from cps_env.scenarios.importers.records import Records
from cps_env.scenarios.importers.table import OUTAGE, Table, listed

OVERSHOOT = 1.1
"""Up to this many times the whole, a value is an inexact total and not a wrong unit."""

_COUNT_HEADER = re.compile("c[ou]st[ou]mer|count|number|meters|homes|households")


def read_shares(records: Records, totals: Floats | None) -> tuple[Floats, bool]:
    """Read each row as a share from 0 to 1, or NaN, and tell whether the cells were counts."""
    table, options = records.table, records.table.options
    headers = (
        [place.label for place in records.places] if table.stacked else [table.headers[OUTAGE]]
    )
    _check_direction(table, headers)
    customers = (
        None if options.customers is None or options.totals_by_place else float(options.customers)
    )
    ceiling = totals.max() if totals is not None else customers or 100.0
    values = _without_negatives(table, read_numbers(table, OUTAGE, ceiling))
    what = "each place's column" if table.stacked else repr(headers[0])
    said = f"Power is {'' if options.served else 'one minus '}{what}, read as"
    in_percent = all(map(says_percent, headers))
    if has_percent_cells(table, OUTAGE):
        if customers not in (None, 100):
            raise table.error("the cells are percentages, so leave out --customers.", OUTAGE)
        require_percent_signs(table, OUTAGE, values)
        table.notes.append(f"{said} percentages.")
        return _capped(table, values, 1.0, "0% to 100%."), False
    if customers is not None:
        if in_percent and customers not in (1, 100):
            raise table.error("the header says percent, so leave out --customers.", OUTAGE)
        table.notes.append(f"{said} a count out of {customers:.10g} customers.")
        shares = _capped(table, values, customers, f"0 to {customers:,.10g} customers.") / customers
        return shares, customers != 1 and not in_percent
    if totals is not None and not in_percent:
        table.notes.append(f"{said} a count of customers.")
        return _shares_of_totals(records, values, totals), True
    return _guess_unit(table, values, said, in_percent, squash(" ".join(headers[:1]))), False


def _check_direction(table: Table, headers: list[str]) -> None:
    offer = table.offer("--served", "served=True")
    for header in headers:
        if not table.options.served and says_served(header):
            raise table.error(
                f"column {header!r} speaks of those who have power, not of an outage. If that is "
                f"what it counts, {offer}. If it counts those without, put 'out' in its header."
            )
        if not table.options.served and squash(header) == "power":
            table.cautions.append(
                f"Column {header!r} is read as an outage. If it is the share with power, {offer}."
            )
        if table.options.served and says_out(header) and not says_served(header):
            table.cautions.append(
                f"Column {header!r} speaks of an outage, but is read as those served."
            )


def _without_negatives(table: Table, values: Floats) -> Floats:
    for index in np.flatnonzero(values < 0)[:1].tolist():
        shown, count = table.shown(OUTAGE, index), int((values < 0).sum())
        if not table.options.interpolate:
            offer = table.offer("--interpolate", "interpolate=True")
            raise table.error(
                f"{shown} is outside what can be: a count or share is never negative. To treat "
                f"such cells ({count:,}) as empty, {offer}.",
                OUTAGE,
                index,
            )
        table.cautions.append(
            f"Negative values ({count:,}) are taken as empty, first {shown} in {table.row(index)}."
        )
    return np.where(values < 0, np.nan, values)


def _capped(table: Table, values: Floats, whole: float, bounds: str) -> Floats:
    check_range(table, OUTAGE, values, OVERSHOOT * whole, bounds)
    for index in np.flatnonzero(values > whole)[:1].tolist():
        table.cautions.append(
            f"Values above the whole ({(values > whole).sum():,}) are taken as all customers, "
            f"first {table.shown(OUTAGE, index)} in {table.row(index)}."
        )
    return np.minimum(values, whole)


def _shares_of_totals(records: Records, counts: Floats, totals: Floats) -> Floats:
    """Published totals are estimates, so a count may be far above one and still be right."""
    shares: Floats = counts / totals[records.place]
    if len(over := np.unique(records.place[shares > 1])):
        records.table.cautions.append(
            f"Counts above the place's total, up to {np.nanmax(shares):.3g} times it, are taken as "
            f"all its customers: {listed(repr(records.places[k].label) for k in over)}."
        )
    return np.minimum(shares, 1.0)


def _guess_unit(table: Table, values: Floats, said: str, in_percent: bool, header: str) -> Floats:
    counts = f"For counts, {table.offer('--customers N', 'customers=N')} with the number served."
    percent = f"0 to 100 percent. {counts}"
    check_range(table, OUTAGE, values, 100 * OVERSHOOT, percent)
    peak = np.nanmax(values, initial=0.0)
    if in_percent:
        if 0 < peak <= 1:
            raise table.error(
                "the header says percent, but no value is above 1. If they are percentages, "
                f"{table.offer('--customers 100', 'customers=100')}; if fractions, use 1.",
                OUTAGE,
            )
        table.notes.append(f"{said} percentages, as its header says.")
    elif peak <= OVERSHOOT or "fraction" in header:
        table.notes.append(f"{said} fractions, since no value is {'far ' * bool(peak > 1)}above 1.")
        return _capped(table, values, 1.0, "[0, 1], though the header says fraction.")
    elif _COUNT_HEADER.search(header) and not table.stacked:
        raise table.error(f"this looks like a count. {counts} For percentages, use 100.", OUTAGE)
    else:
        check_range(table, OUTAGE, values, 100.0, percent)
        table.cautions.append(f"{said} percentages, since it peaks between 1 and 100. {counts}")
    return from_percent(_capped(table, values, 100.0, percent))
