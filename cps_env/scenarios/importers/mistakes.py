"""Files that could be read as an outage curve, and are something else."""

import re
from collections import Counter
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from itertools import chain

import numpy as np

from cps_env.errors import InputError
from cps_env.names import Floats
from cps_env.scenarios.importers.dates import read_times
from cps_env.scenarios.importers.headers import looks_like_date, place_kind, words
from cps_env.scenarios.importers.places import Place, state_of
from cps_env.scenarios.importers.table import Table, factorise, listed

_END = re.compile(r"\b(end(ed|s|time|date)?|restor\w*|finish\w*|resolved|until|stop|to)\b")
_FORECAST = re.compile(r"\b(est|estimat\w*|expect\w*|etr|ert)\b")
_ROWS_COMPARED = 1000
_SUMMER_TIME = 1.01 / 24
_BLACKOUT = 0.25  # a curve that begins with less power than this, and falls back, is suspect


def likeliest_places(table: Table) -> list[str]:
    """Order the columns that may name places. A code is best, since a name recurs among states."""
    ranks = {"fips": 0, "county": 1, "utility": 3, None: 4}
    return sorted(table.others, key=lambda key: ranks.get(place_kind(table.headers[key]), 2))


def check_not_events(table: Table) -> None:
    """Refuse rows that each last until a second date, unless that is where the next row begins."""
    for key in table.others if table.dated else ():
        cells = table.cells[key][:_ROWS_COMPARED]
        if not any(map(looks_like_date, cells[:10])):
            continue
        rows, stamps = np.flatnonzero([*map(looks_like_date, cells)]), np.unique(table.times)
        second, ends = replace(table, cells={"time": cells}, notes=[]).take(rows), table.times[rows]
        with suppress(InputError):
            ends = read_times(second).times
        lasts = np.abs(ends - second.times)
        until_next = np.diff(stamps, append=np.inf)[np.searchsorted(stamps, second.times)]
        regular = np.ptp(lasts) < _SUMMER_TIME and lasts[0] < until_next.min() + _SUMMER_TIME
        chained = np.isclose(lasts, until_next, atol=1e-3) | np.isinf(until_next)
        pair = f"{table.headers['time']!r} and {table.headers[key]!r}"
        if regular or chained.all() or _FORECAST.search(said := " ".join(words(pair))):
            continue
        finding = f"a list of events, with a start and an end in {pair}, and not a curve"
        finding += ". Make a row for each time, with the sum of the events that are under way"
        if _END.search(said):
            raise table.error(f"this is {finding}. If it is a curve, delete the second column.")
        table.cautions += [f"This may be {finding}."] * bool(np.ptp(lasts) > _SUMMER_TIME)


def check_one_place(table: Table) -> None:
    """Refuse to read the rows of several places as one curve, and warn of a mistyped date."""
    steps = np.diff(table.times) * (-1 if np.sign(np.diff(table.times)).sum() < 0 else 1)
    if (steps <= -1).any() and not table.options.where:
        table.warn(f"The time in {table.row(steps.argmin() + 1)} is out of order. Is it mistyped?")
    moment = factorise(table.times)[1]
    rows, moments = len(moment), moment.max() + 1
    for key in likeliest_places(table):
        if not (hinted := place_kind(header := table.headers[key])) and moments == rows:
            continue
        first, value = factorise(table.cells[key])
        pairs = len(factorise(moment, value)[0])
        # Without a hint, it must have few values, which tell apart the rows of each time or, in
        # a log with several readings a day, are names that come at every time.
        splits = pairs == rows or (pairs == moments * len(first) and table.may_name_places(key))
        if len(first) > 1 and (hinted or (splits and len(first) <= rows / 2)):
            examples = listed((table.shown(key, k) for k in first), 3)
            finding = f"{header!r} seems to name several places ({examples}). To sum them, "
            finding += f"{table.offer(place_column=header)}; to choose one, use --where."
            if pairs > moments and (hinted or not table.options.rows_per_day):
                or_else = " If it names times of day, use --rows-per-day N." * (not hinted)
                raise table.error(f"times repeat, and column {finding}{or_else}")
            return table.warn(f"Column {finding}")


def check_area(table: Table, places: Sequence[Place]) -> None:
    """Name the places that lie in another state than the rest, or that are no place like them."""
    asked = [vs for key, vs in table.options.filters().items() if place_kind(key) == "state"]
    guessed = Counter(place.state for place in places if place.guessed)
    area = {*map(state_of, chain(*asked))} or {state for state, _ in guessed.most_common(1)}
    strays = [p for p in places if p.state and area and not area & {p.state, None}]
    unnamed = [p for p in places if not p.name or state_of(p.label) == p.label]  # "70" or "GA"
    strays += unnamed if len(unnamed) < len(places) / 2 else []
    strays += [place for place in places if place.name == "unknown"]
    if strays and len(places) > 1:
        names = listed((repr(place.label) for place in strays), 40)
        table.warn(f"These are counted, but seem to lie outside the area: {names}.")


def check_direction(table: Table, power: Floats) -> None:
    """Warn of a curve that starts in a blackout, recovers and falls back."""
    rise, fall = power.max() - power[0], power.max() - power[-1]
    if power[0] < _BLACKOUT and min(rise, fall) > max(rise / 4, 0.01):
        remedy = f"those who have power, {table.offer(served=True)}"
        if table.options.served:
            remedy = "those without power, leave out --served"
        table.warn(
            f"The curve looks upside down: power starts at {power[0]:.2f}, rises to "
            f"{power.max():.2f} and ends at {power[-1]:.2f}. If the file counts {remedy}."
        )
