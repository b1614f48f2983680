"""What an outage column holds: counts, percentages or fractions, of those out or served."""

import re
from dataclasses import replace

import numpy as np

from cps_env.names import Floats
from cps_env.scenarios.importers import numbers
from cps_env.scenarios.importers.headers import says_out, says_percent, says_served, squash
from cps_env.scenarios.importers.records import Records
from cps_env.scenarios.importers.table import OUTAGE, PLACE, listed

OVERSHOOT = 1.1
"""Up to this many times the whole, a value is an inexact total and not a wrong unit."""

_COUNT_HEADER = re.compile("c[ou]st[ou]mer|count|number|meters|homes|households")


def read_values(records: Records) -> Records:
    """Read the outage column as it stands, with NaN for what is no data."""
    options, offer = records.options, records.offer(served=True)
    for header in _headers(records):
        if not options.served and says_served(header):
            raise records.error(
                f"column {header!r} speaks of those who have power, not of an outage. If that is "
                f"what it counts, {offer}. If it counts those without, put 'out' in its header."
            )
        if not options.served and squash(header) == "power":
            records.warn(f"Column {header!r} is read as an outage. If it is not one, {offer}.")
        if options.served and says_out(header) and not says_served(header):
            records.warn(f"Column {header!r} speaks of an outage, but is read as those served.")
    ceiling = 100.0 if options.customers is None else records.total.max()
    negative = (values := numbers.read_numbers(records, OUTAGE, ceiling)) < 0
    if not options.interpolate:
        remedy = f"To treat negative cells as empty, {records.offer(interpolate=True)}"
        records.refuse(negative, OUTAGE, f"is outside what a count or share can be. {remedy}.")
    for index in np.flatnonzero(negative)[:1]:
        first = f"first {records.shown(OUTAGE, index)} in {records.row(index)}"
        records.warn(f"Negative values ({negative.sum():,}) are taken as empty, {first}.")
    down = records.down & ~(values > 0)
    return replace(records, out=np.where(negative | down, np.nan, values), down=down)


def read_shares(records: Records) -> tuple[Floats, bool]:
    """Give each value as a share from 0 to 1, and tell whether the values were counts."""
    options, headers = records.options, _headers(records)
    whole = None if options.totals_by_place else options.customers
    what = "each place's value" if records.stacked else repr(headers[0])
    said = f"Power is {'' if options.served else 'one minus '}{what}, read as"
    in_percent = all(map(says_percent, headers))
    if numbers.has_percent_cells(records, OUTAGE):
        if whole not in (None, 100):
            raise records.error("the cells are percentages, so leave out --customers.", OUTAGE)
        numbers.require_percent_signs(records, OUTAGE, records.out)
        records.notes.append(f"{said} percentages.")
        return _capped(records, 1.0, "0% to 100%."), False
    if whole is not None:
        if in_percent and whole not in (1, 100):
            raise records.error("the header says percent, so leave out --customers.", OUTAGE)
        records.notes.append(f"{said} a count out of {(whole := float(whole)):.10g} customers.")
        shares = _capped(records, whole, f"0 to {whole:,.10g} customers.") / whole
        return shares, whole != 1 and not in_percent
    if in_percent or not options.totals_by_place:
        return _guess_unit(records, said, in_percent, squash(headers[0])), False
    records.notes.append(f"{said} a count of customers.")
    # Published totals are estimates, so a count may be far above one and still be right.
    if len(over := np.unique(records.place[(shares := records.out / records.total) > 1])):
        records.warn(
            f"Counts above the place's total, up to {np.nanmax(shares):.3g} times it, are taken as "
            f"all its customers: {listed(repr(records.places[k].label) for k in over)}."
        )
    return np.minimum(shares, 1.0), True


def _headers(records: Records) -> list[str]:
    labels = [place.label for place in records.places]
    return labels if records.stacked == PLACE else [records.headers[OUTAGE]]


def _capped(records: Records, whole: float, bounds: str) -> Floats:
    records.refuse(records.out > OVERSHOOT * whole, OUTAGE, f"is outside {bounds}")
    for index in np.flatnonzero(above := records.out > whole)[:1]:
        first = f"first {records.shown(OUTAGE, index)} in {records.row(index)}"
        records.warn(f"Values above the whole ({above.sum():,}) are taken as the whole, {first}.")
    return np.minimum(records.out, whole)


def _guess_unit(records: Records, said: str, in_percent: bool, header: str) -> Floats:
    counts = f"For counts, {records.offer(customers='N')} with the number served."
    bounds, peak = f"0 to 100 percent. {counts}", np.nanmax(records.out, initial=0.0)
    records.refuse(records.out > 100 * OVERSHOOT, OUTAGE, f"is outside {bounds}")
    if in_percent and 0 < peak <= 1:
        remedy = f"If they are percentages, {records.offer(customers=100)}; if fractions, use 1"
        raise records.error(f"the header says percent, but no value is above 1. {remedy}.", OUTAGE)
    if in_percent:
        records.notes.append(f"{said} percentages, as its header says.")
    elif peak <= OVERSHOOT or "fraction" in header:
        records.notes.append(f"{said} fractions, since no value is far above 1.")
        return _capped(records, 1.0, "[0, 1], though the header says fraction.")
    elif _COUNT_HEADER.search(header) and not records.stacked:
        raise records.error(f"this looks like a count. {counts} For percentages, use 100.", OUTAGE)
    else:
        records.refuse(records.out > 100, OUTAGE, f"is outside {bounds}")
        records.warn(f"{said} percentages, since it peaks between 1 and 100. {counts}")
    return numbers.from_percent(_capped(records, 100.0, bounds))
