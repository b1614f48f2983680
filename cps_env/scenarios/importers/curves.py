"""From tidy records to daily means, weighted by time. A value holds until the next one."""

from dataclasses import replace

import numpy as np

from cps_env.names import Floats
from cps_env.scenarios.importers import timeline
from cps_env.scenarios.importers.headers import place_kind
from cps_env.scenarios.importers.options import DAY
from cps_env.scenarios.importers.records import Records
from cps_env.scenarios.importers.scrapes import Scrapes, find_scrapes, with_feed_gaps
from cps_env.scenarios.importers.table import OUTAGE, Indices, Mask, factorise, listed
from cps_env.scenarios.importers.timeline import SLACK, spoken
from cps_env.text import MAX_KEPT_ROWS

_LONG_GAP = DAY / 4


def daily_means(records: Records, weights: Floats) -> tuple[Floats, int]:
    """Give the mean of each series on each day, and the first day as `date.toordinal` counts.

    `weights` are the series' shares of all customers.
    """
    records, open_ends = _between_values(_one_row_a_time(records))
    scrapes = with_feed_gaps(records, weights, find_scrapes(records, open_ends))
    day, options = scrapes.day(scrapes.times), records.options
    timeline.check_length(records, day[-1] + 1, "days")
    if len(weights) * (day[-1] + 1) > MAX_KEPT_ROWS:
        raise records.error(f"places times days is above the limit of {MAX_KEPT_ROWS:,}.")
    rows = np.flatnonzero(~_is_omitted(records))
    series = np.split(rows, np.searchsorted(records.series[rows], range(1, len(weights))))
    means = [_series_mean(records, scrapes, own, np.arange(day[-1] + 1)) for own in series]
    timeline.describe_days(records, scrapes.times / DAY, scrapes.gap / DAY)
    timeline.note_empty(records, OUTAGE, rows[np.isnan(records.out[rows])])
    _describe_gaps(records, scrapes, len(weights) * len(day) - len(rows))
    within = 0 if options.rows_per_day else scrapes.times[day == 0][-1] / DAY
    return np.array(means), int(scrapes.origin + within + timeline.ROUNDING)


def _one_row_a_time(records: Records) -> Records:
    """Average the readings of a date, drop a row that repeats another, and refuse any other."""
    repeats = records.repeats
    if (spread := timeline.spread_over_day(records, repeats)) is not records or not repeats.any():
        return spread
    group, shown = np.cumsum(~repeats) - 1, records.shown
    chosen = np.lexsort((np.isnan(records.out), group))[~repeats]  # the first that has a value
    differs = np.abs(records.out - records.out[chosen[group]]) > 0
    hinted = (records.cells[key] for key in records.others if place_kind(records.headers[key]))
    of_two_places = any((cells != cells[chosen[group]])[differs].any() for cells in hinted)
    if timeline.is_log_by_date(records, differs) and not of_two_places:
        timeline.warn_of_date_means(records, repeats)
        return replace(records.take(chosen), out=_means_of_readings(records))
    for row in np.flatnonzero(differs)[:1]:
        twin, remedy = chosen[group[row]], "Delete the wrong one"
        if not (records.options.rows_per_day or np.fmod(np.diff(records.times), 1).any()):
            remedy += f". If every day has N rows, {records.offer(rows_per_day='N')}"
        for key in reversed(records.others):
            if place_kind(name := records.headers[key]) and shown(key, twin) != shown(key, row):
                remedy = f"They differ in column {name!r}, so {records.offer(place_column=name)}"
        cause = f"{shown('time', row)} repeats the time of {records.row(twin)}{records.whose(row)}"
        values = f"{shown(OUTAGE, twin)} and {shown(OUTAGE, row)}"
        raise records.error(f"{cause}, and the two disagree: {values}. {remedy}.", "time", row)
    repeated = np.unique(np.delete(records.rows, chosen))
    records.notes.append(f"Rows that repeat another are read once: {listed(repeated)}.")
    return records.take(chosen)


def _means_of_readings(records: Records) -> Floats:
    """Give each date's mean. If absent rows are zeros, each place had as many as the fullest."""
    means, repeats = timeline.date_means(records.out, records.repeats), records.repeats
    if not records.options.missing_is_zero:
        return means
    group, day = np.cumsum(~repeats) - 1, factorise(records.times[~repeats])[1]
    rows, most = np.bincount(group), np.zeros(day.max() + 1)
    np.maximum.at(most, day, rows)
    present = np.bincount(group, ~_is_omitted(records))
    return np.asarray(means * present / most[day])


def _is_omitted(records: Records) -> Mask:
    """An empty cell is a wide table's way to leave out a row."""
    options = records.options
    omits = bool(records.stacked and options.missing_is_zero and not options.interpolate)
    return np.isnan(records.out) & ~records.down & omits


def _between_values(records: Records) -> tuple[Records, list[bool]]:
    """Keep the rows from the first value to the last. Tell at which ends zeros may lie beyond."""
    times, zeros = records.times, records.options.missing_is_zero
    if not len(filled := times[~np.isnan(records.out) | (zeros & ~records.down)]):
        raise timeline.empty_cell(records, OUTAGE, 0, at_end=True)
    ends = times < filled.min(), times > filled.max()
    if (outside := ends[0] | ends[1]).any():
        down, rows = records.down[outside].any(), listed(np.unique(records.rows[outside]))
        account = records.notes if records.options.interpolate and not down else records.cautions
        what = "Rows with no data (0 of 0 customers)" if down else "Empty rows"
        account.append(f"{what} before the first value or after the last are left out: {rows}.")
        records = records.take(~outside)
    return records, [zeros and records.in_days and not end.any() for end in ends]


def _series_mean(records: Records, scrapes: Scrapes, rows: Indices, days: Indices) -> Floats:
    """Give the daily means of one series, whose `rows` are oldest first."""
    times, values, options = scrapes.seconds[rows], records.out[rows], records.options
    sparse, number = (np.diff(times) > DAY * (1 + SLACK)).all(), scrapes.number(rows)
    vouched = ~np.isnan(values) | records.down[rows]
    covered = np.r_[times[vouched], scrapes.times[number[vouched]]]
    if options.missing_is_zero or options.interpolate:
        absent = np.bincount(number, minlength=len(scrapes.times)) == 0
        times, values = np.r_[times, scrapes.times[absent]], np.r_[values, scrapes.fill[absent]]
        times, values = np.sort(times), values[np.argsort(times, kind="stable")]
        covered = np.r_[covered, scrapes.times[absent & options.missing_is_zero]]
    if not (known := ~np.isnan(values)).any():
        raise records.error("this place has no value at any time.", OUTAGE, [*rows, None][0])
    if len(lacking := days[np.bincount(scrapes.day(covered), minlength=len(days))[days] == 0]):
        _check_lacking_days(records, scrapes, rows, lacking)
    if sparse and options.interpolate and not options.missing_is_zero:
        return np.asarray(np.interp(scrapes.times[0] + DAY * days, times[known], values[known]))
    values = np.interp(times, times[known], values[known])
    day, spans = scrapes.day(times), np.ones(len(times))
    even = (np.abs(np.diff(times) - scrapes.gap) <= SLACK * scrapes.gap).all()
    if not (even or (np.diff(day) == 1).all()):  # such rows count whole towards their own day
        end = max(times[-1], scrapes.times[-1]) + scrapes.gap
        edges = np.union1d(times, np.clip(DAY * np.r_[days, len(days)], times[0], end))
        values = values[np.searchsorted(times, edges[:-1], "right") - 1]
        day, spans = (edges[:-1] // DAY).clip(0).astype(np.intp), np.diff(edges)
    has = np.flatnonzero(lengths := np.bincount(day, spans))
    return np.interp(days, has, np.bincount(day, values * spans)[has] / lengths[has])


def _check_lacking_days(records: Records, scrapes: Scrapes, rows: Indices, days: Indices) -> None:
    """Refuse whole days with no value, unless they may be interpolated."""
    own, place = scrapes.day(scrapes.seconds[rows]), records.places[records.place[rows[0]]].label
    for day in days[(days < own[0]) | (days > own[-1])][:1]:
        when = records.shown("time", np.argmax(scrapes.day(scrapes.seconds) >= day))
        cause = f"{place!r} has no row for {when} like its {records.row(rows[0])}"
        raise records.error(f"{cause}. {_offer_zeros(records)}")
    if records.options.interpolate:
        if days[0] == 0 or days[-1] == scrapes.day(scrapes.times[-1]):
            records.warn(f"{place!r} starts or ends empty, and keeps its nearest value there.")
        return
    if own[after := np.searchsorted(own, days[0])] == days[0]:
        raise timeline.empty_cell(records, OUTAGE, rows[after])
    before, row = rows[after - 1 : after + 1]
    gap = spoken((scrapes.seconds[row] - scrapes.seconds[before]) / DAY)
    cause = f"{records.shown('time', row)} is {gap} after {records.row(before)}{records.whose(row)}"
    remedy = f"{_offer_zeros(records)} For a straight line, {records.offer(interpolate=True)}."
    raise records.error(f"{cause}, and rows {gap} apart leave a day out. {remedy}", "time", row)


def _describe_gaps(records: Records, scrapes: Scrapes, absent: int) -> None:
    """Say what became of the times at which a series has no value."""
    if rows := listed(np.unique(records.rows[records.down])):
        records.warn(f"0 of 0 customers is no data, and is bridged: rows {rows}.")
    outcome = "mean no outage" if records.options.missing_is_zero else "are bridged"
    usual = f"Rows are usually {spoken(scrapes.gap / DAY)} apart"
    records.notes += [f"{usual}. Those absent ({absent:,}) {outcome}."] * bool(absent)
    if records.options.missing_is_zero:
        return
    if absent and not (records.out == 0).any():
        doubt = f"absent, and no row has an outage of zero. {_offer_zeros(records)}"
        if records.options.interpolate:
            records.warn(f"Rows are interpolated where they are {doubt}")
        elif len(np.unique(scrapes.seconds)) < 0.9 * len(scrapes.seconds):  # places share stamps
            raise records.error(f"rows are {doubt} If not, {records.offer(interpolate=True)}.")
    known = np.flatnonzero(~np.isnan(records.out) | records.down)
    spans = np.diff(scrapes.seconds[known]) * (np.diff(records.series[known]) == 0)
    is_long = spans.max(initial=0) >= scrapes.gap + max(scrapes.gap, _LONG_GAP)
    if is_long and not records.options.interpolate:
        gap = f"{spoken(spans.max() / DAY)} after {records.row(known[spans.argmax()])}"
        records.warn(f"A gap of {gap} is bridged. {_offer_zeros(records)}")


def _offer_zeros(records: Records) -> str:
    return f"If an absent row means no outage, {records.offer(missing_is_zero=True)}."
