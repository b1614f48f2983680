"""When a feed reported, when it should have, and what its silences mean."""

from datetime import datetime, timedelta
from math import ceil, floor, isfinite
from typing import Any, NamedTuple

import numpy as np

from cps_env.names import Floats
from cps_env.scenarios.importers.options import DAY
from cps_env.scenarios.importers.records import Records
from cps_env.scenarios.importers.table import Indices, Mask, listed
from cps_env.scenarios.importers.timeline import ROUNDING, SLACK, check_rows_per_day, extent, spoken
from cps_env.text import check_rows

_EARLY = 0.1  # the share of a gap by which a scrape may come early
_DEEP = 0.05  # the share of all customers from which an outage is deep
_CHANCE_SECONDS, _CHANCE_PLACES = 3600, 5  # fewer places may all be silent for less by chance


class Scrapes(NamedTuple):
    """The rounds in which a feed reports each place at most once, with those that it missed."""

    origin: float  # when day 0 begins, in the file's days; the other times are seconds since then
    gap: float  # the usual time from one scrape to the next
    times: Floats  # when each began
    fill: Floats  # the outage of a place that has no row in it: zero, or NaN if that is not known
    seconds: Floats  # the time of each record

    def day(self, seconds: Any) -> Any:
        """Give the day of each time."""
        return ((seconds + SLACK * self.gap) // DAY).astype(np.intp)

    def number(self, rows: Indices | Mask) -> Indices:
        """Give the scrape of each of these records."""
        return np.searchsorted(self.times[1:], self.seconds[rows], "right")


def find_scrapes(records: Records, open_ends: list[bool]) -> Scrapes:
    """Group records that are sorted by series and time. Zeros may lie beyond the `open_ends`."""
    stamp = np.searchsorted(stamps := np.unique(records.times), records.times).astype(np.int32)
    check_rows(f"{records.label}, counting each time once,", len(stamps))
    follows, options = np.diff(records.series) == 0, records.options
    earlier, later = stamp[:-1][follows], stamp[1:][follows]
    origin = floor(stamps[0] + ROUNDING) if records.in_days else stamps[0]
    stamps = np.round((stamps - origin) * DAY, 3)
    stamps, gap = _usual_gap(records, stamps, stamps[later] - stamps[earlier])
    check_rows(f"{records.label}, with a row for each day,", stamps[-1] // DAY)
    # A scrape is over when a place reports again, or when the next is due.
    previous, starts = np.full(len(stamps), -1), [0]
    np.maximum.at(previous, later, earlier)
    for k in range(1, len(stamps)):
        if previous[k] >= starts[-1] or stamps[k] - stamps[starts[-1]] > (1 - _EARLY) * gap:
            starts.append(k)
    times = stamps[starts]
    if options.missing_is_zero or options.interpolate:
        times = _with_missed(records, times, gap, origin, open_ends)
    shift = times[0] if options.rows_per_day else (times[0] + SLACK * gap) // DAY * DAY
    fill = np.full(len(times), 0.0 if options.missing_is_zero else np.nan)
    return Scrapes(origin + shift / DAY, gap, times - shift, fill, stamps[stamp] - shift)


def _usual_gap(records: Records, stamps: Floats, own_gaps: Floats) -> tuple[Floats, float]:
    """Give the times, in seconds even if they were steps, and the gap between scrapes."""
    gaps, per_day = np.diff(stamps), records.options.rows_per_day
    own_gaps = own_gaps if own_gaps.any() else gaps
    gap = _commonest(gaps, own_gaps)
    if own_gaps.min(initial=np.inf) > 1.5 * gap:  # the places take turns
        gap = _commonest(own_gaps, own_gaps)
    if not records.in_days:
        if not per_day and abs(gap / DAY - 1) > SLACK:
            remedy = f"To say how many make a day, {records.offer(rows_per_day='N')}"
            raise records.error(f"the rows are {gap / DAY:.4g} apart. {remedy}.", "time")
        stamps = stamps / gap * DAY / (per_day or 1)
    elif not records.options.missing_is_zero:
        check_rows_per_day(records, gap / DAY)
    elif gap > DAY:  # then the rows that are there are far between
        gap = float(np.gcd.reduce([DAY, *np.fmod(gaps, DAY).round().astype(int)]))
    return stamps, DAY / per_day if per_day else min(gap, DAY)


def _commonest(gaps: Floats, others: Floats) -> float:
    """Give the commonest gap if most are multiples of it, and otherwise the median of `others`."""
    if not gaps.any():
        return DAY
    lengths, counts = np.unique(gaps[gaps > 0], return_counts=True)
    steps = gaps / (usual := lengths[counts.argmax()])
    if (np.abs(steps - steps.round().clip(1)) <= _EARLY).mean() <= 0.75:
        gaps, usual = others, np.quantile(others[others > 0], 0.5, method="lower")
    return float(gaps[np.abs(gaps - usual) <= SLACK * usual].mean())


def _with_missed(
    records: Records, times: Floats, gap: float, origin: float, open_ends: list[bool]
) -> Floats:
    """Add a scrape wherever one was due, and at open ends up to midnight or the period's end."""
    first, last = ((end - origin) * DAY for end in records.options.period())
    first = first if isfinite(first) else 0
    last = last if isfinite(last) else (times[-1] // DAY + 1) * DAY
    before = max(floor((times[0] - first) / gap + ROUNDING), 0) * open_ends[0]
    after = max(ceil((last - times[-1]) / gap - SLACK) - 1, 0) * open_ends[1]
    if max(before, after) * gap >= DAY:
        doubt = "The rest of the period is taken to have no outage: does the file cover it?"
        records.warn(f"The rows run only {extent(records)}. {doubt}")
    counts = np.r_[np.floor(np.diff(times) / gap + _EARLY).clip(1), 1 + after]
    check_rows(f"{records.label}, with its absent rows,", before + counts.sum())
    runs = [time + gap * np.arange(count) for time, count in zip(times, counts, strict=True)]
    return np.concatenate([times[0] + gap * np.arange(-before, 0), *runs])


def with_feed_gaps(records: Records, weights: Floats, scrapes: Scrapes) -> Scrapes:
    """Take a stretch in which every place is silent during a deep outage as no data."""
    if not (records.options.missing_is_zero and (known := ~np.isnan(records.out)).any()):
        return scrapes
    heard = np.unique(turn := scrapes.number(known))
    turn = np.searchsorted(heard, turn)
    series, day = records.series[known], scrapes.day(scrapes.times)
    # Silence k comes before report k. The first and the last reach only to their own midnight.
    starts = np.r_[np.searchsorted(day, day[heard[0]]), heard + 1]
    ends = np.r_[heard, np.searchsorted(day, day[heard[-1]], "right")]
    # Its depth is what the same places have out on each side of it.
    first, last, both = turn == 0, turn == len(heard) - 1, np.diff(turn) == 1
    (both,) = np.nonzero(both & (np.diff(series) == 0) & (ends > starts)[turn[1:]])
    out = records.out[known] * weights[series]
    silence = np.r_[turn[both + 1], turn[first], turn[last] + 1]
    out = np.r_[np.minimum(out[both], out[both + 1]), out[first], out[last]]
    lasts, many = (ends - starts) * scrapes.gap, np.bincount(silence, out > 0) >= _CHANCE_PLACES
    deep = (np.bincount(silence, out) >= _DEEP) & (lasts > 0) & (many | (lasts >= _CHANCE_SECONDS))
    fill, kept, stretches = scrapes.fill.copy(), np.ones(len(day), bool), []
    for k in np.flatnonzero(deep):
        fill[starts[k] : ends[k]], kept[starts[k] : ends[k]] = np.nan, 0 < k < len(heard)
        when = f"day {day[starts[k]]}"
        if records.dated:
            since = timedelta(scrapes.origin - 1, scrapes.times[starts[k]] + 1)
            when = f"{datetime.min + since:%Y-%m-%d %H:%M} ({when})"
        stretches.append(f"{spoken(lasts[k] / DAY)} from {when}")
    if stretches and len(weights) > 1:
        outcome = "That is taken as a gap in the feed: bridged, or left out of a first or last day"
        records.warn(f"Every place is silent in a deep outage for {listed(stretches)}. {outcome}.")
        return scrapes._replace(times=scrapes.times[kept], fill=fill[kept])
    if stretches:
        remedy = "If the feed was down, use --interpolate in place of --missing-is-zero"
        records.warn(f"Absent rows make a deep outage vanish for {listed(stretches)}. {remedy}.")
    return scrapes
