"""The way from records of outages to daily power, and a scenario that borrows its other states."""

from collections.abc import Sequence
from dataclasses import replace
from datetime import date
from typing import NamedTuple

import numpy as np

from cps_env.errors import InputError
from cps_env.names import POWER, STATES, Floats
from cps_env.scenarios.importers.curves import daily_means
from cps_env.scenarios.importers.mistakes import check_area, check_direction
from cps_env.scenarios.importers.options import Options
from cps_env.scenarios.importers.places import Place
from cps_env.scenarios.importers.records import Records, read_records
from cps_env.scenarios.importers.shares import OVERSHOOT, read_shares, read_values
from cps_env.scenarios.importers.table import CUSTOMERS, Indices, Reading, factorise, listed
from cps_env.scenarios.importers.timeline import turns
from cps_env.scenarios.importers.totals import with_totals
from cps_env.scenarios.scenario import Scenario
from cps_env.text import printable

_BORROWED = tuple(name for k, name in enumerate(STATES) if k != POWER)
_SUM_TOLERANCE = 0.01  # a feed's total is not always from the same instant as its parts


class Outages(NamedTuple):
    """What a file says of each place."""

    places: Sequence[Place]
    power: Floats  # the share of customers with power, shape (places, days)
    customers: Floats  # empty if the file has only shares
    dates: list[str]  # empty if the file has none
    whole: Reading  # the scenario of all places together, and the account of how it was read


def read_outages(source: object, like: Scenario, options: Options) -> Reading:
    """Take power as one minus the share of all customers who are out, and the rest from `like`."""
    return daily_outages(read_records(source, options), like, region=False).whole


def daily_outages(records: Records, like: Scenario, region: bool) -> Outages:
    """Add up each place's utilities. In a `region`, one number of customers is each place's."""
    records, options = read_values(with_totals(records)), records.options
    records = _without_sums(records, records.place)
    if not region and options.customers is not None:  # in a region, the map says what is a place
        records = _without_sums(records, records.place * 0)
    check_area(records, records.places)
    shares, counted = read_shares(records)
    heads, series = factorise(records.series)
    place, pooled = records.place[heads], counted and not (region or options.totals_by_place)
    # Series that have one total between them each get an equal part, which their sum undoes.
    sharers = np.bincount(place)[place] if CUSTOMERS not in records.cells else np.ones(len(heads))
    sharers = np.full(len(heads), len(heads)) if pooled else sharers
    if options.served and options.missing_is_zero and counted and sharers.max() > 1:
        raise records.error(
            "an absent row means that all are served, so --customers must give each place's total, "
            "in a column or a file. Where a place has several utilities, it must be a column."
        )
    totals = records.total[heads] / sharers
    shares *= sharers[series] if counted else 1.0
    records = replace(records, series=series, out=1.0 - shares if options.served else shares)
    means, first_day = daily_means(records, totals / totals.sum())
    customers, out = np.bincount(place, totals), np.zeros((len(records.places), means.shape[1]))
    np.add.at(out, place, means * (totals / customers[place])[:, None])
    power = 1.0 - (out if pooled else out.clip(0.0, 1.0))
    whole = np.average(power, axis=0, weights=customers / customers.max())
    weigh = f"To give each its own total, {records.offer(customers='FILE')}."
    if options.totals_by_place or pooled:
        _check_sum(records, whole if options.served else 1.0 - whole, customers.sum())
    elif counted and options.customers != 100:  # 100 also means percentages
        records.warn(f"Every place is taken to have {options.customers:,.10g} customers. {weigh}")
    elif len(customers) > 1 and not region:
        records.warn(f"The places have no totals, so each weighs the same. {weigh}")
    check_direction(records, whole)
    days = range(first_day, first_day + len(whole)) if records.dated else ()
    dates = [str(date.fromordinal(day)) for day in days]
    records.notes += [f"Day 0 is {day}." for day in dates[:1]]
    customers = customers if counted or options.totals_by_place else customers[:0]
    reading = _borrow(records, like, whole.clip(0.0, 1.0))
    return Outages(records.places, power, customers.astype(float), dates, reading)


def _without_sums(records: Records, group: Indices) -> Records:
    """Leave out each series that varies as the sum of two or more others of its `group` does."""
    heads, series = factorise(records.series)
    if np.bincount(group[heads]).max() < 3:
        return records
    values = np.nan_to_num(records.out)
    moment = factorise(group, records.times, turns(records.repeats))[1]
    fits = np.abs(np.bincount(moment, values)[moment] - 2 * values) < _SUM_TOLERANCE * values
    telling = fits & (np.bincount(moment, values > 0) > 2)[moment]
    tested = (values > 0) & (np.bincount(moment, np.isnan(records.out)) == 0)[moment]
    fitting = np.bincount(series, fits) > 0.9 * np.bincount(series, tested)
    sums = [k for k in np.flatnonzero(fitting) if len({*values[telling & (series == k)]}) > 1]
    # Twins each equal the rest of their group, and a true sum has most of its group's customers.
    sums = [k for k in sums if (group[heads[sums]] == group[heads[k]]).sum() == 1]
    if records.options.totals_by_place and not group.any():
        sums = [k for k in sums if records.total[heads[k]] > 0.4 * records.total[heads].sum()]
    if not sums:
        return records
    names = listed(f"the series{records.whose(k)} from {records.row(k)}" for k in heads[sums])
    records.warn(f"Left out, as a sum of the others: {names}.")
    records = records.take(~np.isin(series, sums))
    kept, place = np.unique(records.place, return_inverse=True)
    return replace(records, places=[records.places[k] for k in kept], place=place)


def _check_sum(records: Records, share: Floats, total: float) -> None:
    places = len(records.places)
    records.notes.append(f"Places: {places:,}. Customers in all: {total:,.0f}.")
    if places > 1 and not records.options.totals_by_place and records.options.customers == 100:
        records.warn("Places are summed as counts of 100. For percentages, leave out --customers.")
    if share.max() > 1 + 1e-9:
        excess = f"on day {share.argmax()} the places sum to {share.max() * total:,.0f}"
        excess += f", more than the {total:,.10g} customers of them all"
        if share.max() > OVERSHOOT:
            raise records.error(f"{excess}.")
        records.warn(f"Since {excess}, they are capped at that.")


def _borrow(records: Records, like: Scenario, power: Floats) -> Reading:
    """Make the scenario that has this daily power and the other states of `like`."""
    if like.observed is None:
        raise InputError(f"{like.name!r} has no observed series to borrow the other states from.")
    name, days, last = printable(like.name), len(power), like.steps
    observed = like.observed[np.minimum(np.arange(days), last)]
    observed[:, POWER], records.borrowed = power, _BORROWED
    records.notes.append(f"Borrowed from {name} and not measured here: {listed(_BORROWED)}.")
    if days <= last:
        records.notes.append(f"The curve takes the first {days} of {name}'s {last + 1} days.")
    elif days > last + 1:
        outcome = f"from day {last + 1} on the borrowed states stay as they were on day {last}"
        records.warn(f"The curve has {days:,} days and {name} has {last + 1}, so {outcome}.")
    return records.reading(Scenario.from_observed(observed))
