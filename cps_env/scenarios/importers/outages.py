"""A scenario from outages alone, with the other nine states borrowed from an event."""

import numpy as np

from cps_env.errors import InputError
from cps_env.names import POWER, STATES, Floats
from cps_env.scenarios.importers.curves import daily_curves
from cps_env.scenarios.importers.options import Options
from cps_env.scenarios.importers.records import Records, read_records
from cps_env.scenarios.importers.shares import OVERSHOOT, read_shares
from cps_env.scenarios.importers.table import Reading, Table, listed
from cps_env.scenarios.importers.totals import with_totals
from cps_env.scenarios.scenario import Scenario
from cps_env.text import printable

_BORROWED = tuple(name for k, name in enumerate(STATES) if k != POWER)


def read_outages(source: object, like: Scenario, options: Options) -> Reading:
    """Take power as one minus the share of all customers who are out, and the rest from `like`."""
    records, totals = read_records(source, options), None
    if options.totals_by_place:
        records, totals = with_totals(records)
    table, places = records.table, len(records.places)
    shares, counted = read_shares(records, totals)
    if places > 1 and counted and totals is None:
        return borrow_states(table, like, _power_of_pool(records, shares))
    if places > 1 and totals is None:
        table.cautions.append(
            f"The {places:,} places have shares and no totals, so each weighs the same. To weigh "
            f"them, {table.offer('--customers FILE', 'customers=FILE')}."
        )
    elif places > 1:
        table.notes.append(f"The {places:,} places are summed.")
    return borrow_states(
        table, like, np.average(daily_power(records, shares), axis=0, weights=totals)
    )


def daily_power(records: Records, shares: Floats) -> Floats:
    """Give the share of each place's own customers who have power on each day."""
    out = 1.0 - shares if records.table.options.served else shares
    return np.clip(1.0 - daily_curves(records, out), 0.0, 1.0)


def _power_of_pool(records: Records, shares: Floats) -> Floats:
    """Sum the places' counts, which are shares of one number of customers for them all."""
    table, options = records.table, records.table.options
    if options.served and options.missing_is_zero:
        raise table.error(
            "an absent row means that all of a place is served, so --customers must give each "
            "place's total, in a column or a file."
        )
    summed: Floats = daily_curves(records, shares).sum(axis=0)
    table.notes.append(f"The {len(records.places):,} places are summed.")
    if options.customers == 100:
        table.cautions.append(
            "The places are summed as counts out of 100. "
            "If they are percentages, leave out --customers."
        )
    if summed.max() > 1 + 1e-9:
        excess = (
            f"on day {summed.argmax()} the places sum to {summed.max() * options.customers:,.0f}, "
            f"more than the {options.customers:,.10g} customers of them all"
        )
        if summed.max() > OVERSHOOT:
            raise table.error(f"{excess}.")
        table.cautions.append(f"Since {excess}, they are capped at that.")
    return np.clip(summed if options.served else 1.0 - summed, 0.0, 1.0)


def borrow_states(table: Table, like: Scenario, power: Floats) -> Reading:
    """Make the scenario that has this daily power and the other states of `like`."""
    if like.observed is None:
        raise InputError(f"{like.name!r} has no observed series to borrow the other states from.")
    observed = like.observed[np.minimum(np.arange(len(power)), like.steps)]
    observed[:, POWER] = power
    _describe_loan(table, like, len(power))
    return table.reading(Scenario.from_observed(observed, name=table.name))


def _describe_loan(table: Table, like: Scenario, days: int) -> None:
    name, lent = printable(like.name), like.steps + 1
    table.borrowed[:] = _BORROWED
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
