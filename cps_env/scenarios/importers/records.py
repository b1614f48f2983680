"""A file of outages, long or wide, as tidy records: a time, a place, a count and a total."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from cps_env.errors import unknown
from cps_env.names import Floats
from cps_env.scenarios.importers import mistakes
from cps_env.scenarios.importers import places as naming
from cps_env.scenarios.importers.headers import looks_like_date, place_kind, squash
from cps_env.scenarios.importers.layout import read_table
from cps_env.scenarios.importers.options import Options
from cps_env.scenarios.importers.places import Place, cell_text, parse_place
from cps_env.scenarios.importers.table import (
    CUSTOMERS,
    OUTAGE,
    PLACE,
    Indices,
    Mask,
    Table,
    factorise,
    listed,
)
from cps_env.scenarios.importers.timeline import check_length, oldest_first, rows_in_period
from cps_env.text import printable

_EAGLE_I_TIME, _EAGLE_I_COUNT, _COUNT_IN_2023 = "runstarttime", "customersout", "sum"
_MOST_NAMED = 40
_UNREAD = {"out": np.nan, "total": 1.0, "down": False}


@dataclass(kw_only=True)
class Records(Table):
    """A table whose every row has one time, one place and one value, by series and then by time."""

    places: Sequence[Place]
    place: Indices  # each row's position in `places`
    series: Indices  # a number that the rows of one utility in one place share
    out: Floats  # the count or share, or NaN where there is none
    total: Floats  # the customers of whom that is a part
    down: Mask  # whether the row says 0 of 0 customers, as a feed does while it is down

    @property
    def repeats(self) -> Mask:
        """Whether each row has the series and the time of the one before it."""
        return np.append(False, (np.diff(self.times) == 0) & (np.diff(self.series) == 0))

    def only(self, kept: Collection[int], why: str, known: Sequence[Place] = ()) -> "Records":
        """Keep these places, in this order, and list the others, whose fault `why` gives."""
        number = np.full(len(self.places), -1)
        number[[*kept]] = range(len(kept))
        chosen = replace(self, places=[self.places[k] for k in kept], place=number[self.place])
        if not (left_out := [place for k, place in enumerate(self.places) if number[k] < 0]):
            return chosen
        names = [repr(place.label) for place in left_out]
        for k, place in enumerate(left_out[:_MOST_NAMED]):
            if near := naming.nearest_spelling(place, known):
                names[k] += f" (is it {near.label!r}?)"
        why = f"since each {why}: {listed(names, _MOST_NAMED)}."
        if not kept:
            raise self.error(f"no place is left, {why}")
        self.warn(f"Left out, {len(left_out):,} of {len(self.places):,} places, {why}")
        return chosen.take(chosen.place >= 0)

    def whose(self, row: Any) -> str:
        """Name a row's place, where there are several."""
        return f" for {self.places[self.place[row]].label!r}" * (PLACE in self.cells)


def read_records(source: object, options: Options) -> Records:
    """Read the rows that pass the filters, and tell their places and utilities apart."""
    table = _read_wide(source, options) if options.wide else _read_long(source, options)
    if not (options.missing_is_zero and len(table.rows)):
        check_length(table, len(table.rows))
    mistakes.check_not_events(table := rows_in_period(table))
    if PLACE in table.cells:
        places, place = places_in(table, PLACE)
    elif options.wide:
        keys, places = _chosen_columns(table)
        table, place = table.stack(keys, PLACE), np.arange(len(keys)).repeat(len(table.rows))
    else:
        mistakes.check_one_place(table)
        # A single curve needs a name too, so that a file of totals can be searched for it.
        keys = [key for key in table.others if place_kind(table.headers[key]) in ("fips", "county")]
        places = places_in(table, keys[0])[0][:1] if keys else [parse_place(table.headers[OUTAGE])]
        place = np.zeros(len(table.rows), np.intp)
    order = oldest_first(table) if PLACE not in table.cells else np.arange(len(place))
    series = series_in(table, place)
    order = order[np.lexsort((table.times[order], series[order]))]
    order = order[series[order] >= 0]
    table, place, series = table.take(order), place[order], series[order]
    unread: Any = {name: np.broadcast_to(value, len(order)) for name, value in _UNREAD.items()}
    records = Records(**vars(table), places=places, place=place, series=series, **unread)
    named = [k for k, found in enumerate(places) if found.label]
    records = records.only(named, f"has no name in column {table.headers.get(PLACE)!r}")
    parts = [k for k, found in enumerate(records.places) if not found.is_sum or len(named) == 1]
    return records.only(parts, "seems to be a sum of the others")


def _read_long(source: object, options: Options) -> Table:
    names = {CUSTOMERS: options.customers, PLACE: options.place_column}
    names[OUTAGE] = options.outage_column
    wanted = {squash(name): key for key, name in names.items() if isinstance(name, str)}
    if wanted.get(_EAGLE_I_COUNT) == OUTAGE:
        wanted.setdefault(_COUNT_IN_2023, _COUNT_IN_2023)
    table = read_table(source, lambda header: wanted.get(squash(header)), options)
    is_eagle_i = squash(table.headers.get("time")) == _EAGLE_I_TIME
    if is_eagle_i and OUTAGE not in table.headers and _COUNT_IN_2023 in table.headers:
        table.rename(_COUNT_IN_2023, OUTAGE)
        table.notes.append("EAGLE-I's count is called 'sum' in this file, as it was in 2023.")
    for key in (OUTAGE, PLACE):
        if names[key] is not None and key not in table.headers:
            raise table.unknown_column(names[key])
    if PLACE in table.cells and "time" not in table.cells:
        wide = table.offer(outage_column="*")
        raise table.error(f"several places need a column of times. If dates run across, {wide}.")
    return table


def _read_wide(source: object, options: Options) -> Table:
    """Read a table with a column for each place, or stack one with a column for each date."""
    table = read_table(source, None, options)
    keys = mistakes.likeliest_places(table)
    dates = [key for key in keys if looks_like_date(table.headers[key])]
    if "time" not in table.cells and 1 < len(dates) < len(keys):
        rest = {squash(table.headers[key]): key for key in keys if key not in dates}
        if (name := squash(options.place_column) or next(iter(rest))) not in rest:
            raise table.unknown_column(options.place_column)
        table.rename(rest.pop(name), PLACE)
        if isinstance(options.customers, str) and squash(options.customers) in rest:
            table.rename(rest[squash(options.customers)], CUSTOMERS)
        table.notes.append(f"Dates run across, and {table.headers[PLACE]!r} names the places.")
        return table.stack(dates, "time")
    headers = [table.headers[key] for key in keys]
    if options.place_column or any(map(place_kind, headers)):
        column = options.place_column or headers[0]
        raise table.error(
            f"with column {column!r} this has a row for each place, not a column. To read it, "
            f"{table.offer(place_column=column, outage_column='NAME')}, where NAME is one of "
            f"{listed(map(repr, headers))}."
        )
    if "time" not in table.cells or not keys:
        raise table.error("a wide table needs a column of dates or steps, and one for each place.")
    return table


def _chosen_columns(table: Table) -> tuple[list[str], list[Place]]:
    """Give the columns of numbers that `where` accepts, and their places."""
    filters = {place_kind(column): values for column, values in table.options.filters().items()}
    filters.pop(None, None)  # those chose rows
    states = filters.pop("state", [])
    state = naming.state_of(states[0]) if len(states) == 1 else None
    if states and not state:
        raise table.error(f"for a wide table, --where state= takes one US state, not {states!r}.")
    headers = [table.headers[key] for key in table.others]
    places = [parse_place(header, state=state) for header in headers]
    seen: dict[object, Place] = {}
    for place in places:
        if (twin := seen.setdefault(place.identity, place)) is not place:
            twins = f"{twin.label!r} and {place.label!r} name the same place"
            raise table.error(f"a column is doubled: {twins}. Remove or rename one.")
    chosen = [k for k, place in enumerate(places) if not state or place.state in (None, state)]
    for values in filters.values():
        found = naming.match_places([*map(parse_place, values)], places, table.label)
        for k in (k for k in range(len(values)) if k not in found):
            raise table.error(f"in --where: {unknown('place', values[k], map(printable, headers))}")
        chosen = [k for k in chosen if k in found.values()]

    def has_data(k: int) -> bool:
        cells = table.cells[table.others[k]]
        numeric = any(letter.isdigit() for cell in cells for letter in cell_text(cell))
        return numeric or (table.options.missing_is_zero and not any(map(cell_text, cells)))

    if empty := [repr(headers[k]) for k in chosen if not has_data(k)]:
        table.warn(f"Left out, since each has no number in its column: {listed(empty)}.")
    if not (chosen := [*filter(has_data, chosen)]):
        raise table.error("no column has numbers and matches all the filters at once.")
    return [table.others[k] for k in chosen], [places[k] for k in chosen]


def places_in(table: Table, column: str) -> tuple[list[Place], Indices]:
    """Give the places that a column names, and each row's. Codes and states beside it help."""
    kind = place_kind(table.headers[column])
    kinds = {place_kind(table.headers[key]): key for key in table.others if key != column}
    beside = [kinds.get(k) if kind != "state" else None for k in ("fips", "state", "county")]
    first, mention = factorise(*(table.cells[key] for key in (column, *beside) if key))
    places: dict[object, tuple[int, Place]] = {}
    numbers = []
    for index in first.tolist():
        code, state, county = (table.cells[key][index] if key else None for key in beside)
        place = parse_place(table.cells[column][index], code, state)
        identity = place.identity
        if not place.name and cell_text(county) and kind == "fips":
            named = parse_place(county, place.code, state)
            place = replace(named, label=f"{named.label} ({place.label})", code=place.code)
        numbers.append(places.setdefault(identity, (len(places), place))[0])
    return [place for _, place in places.values()], np.array(numbers, np.intp)[mention]


def series_in(table: Table, place: Indices) -> Indices:
    """Number each place's utilities, with -1 for the rows of one that is called "Total".

    Any other column of names splits a place too, if it tells apart rows that share a time.
    """
    series, sums = place, np.zeros(len(place), bool)
    keys = sorted(table.others, key=lambda key: place_kind(table.headers[key]) != "utility")
    for key in keys if PLACE in table.cells else ():
        kind, top = place_kind(header := table.headers[key]), cell_text(table.cells[key][0])
        names = kind or (any(map(str.isalpha, top)) and not looks_like_date(top))
        if not names or kind in ("fips", "county", "parish", "state"):
            continue
        optional = kind != "utility" and "time" in table.cells
        before = len(factorise(series, table.times)[0])
        if optional and before == len(place):
            continue
        first, mention = factorise(table.cells[key])
        parts = [*map(parse_place, table.cells[key][first])]
        spellings = np.array([part.code or part.name for part in parts], object)
        heads, split = factorise(series, factorise(spellings)[1][mention])
        rare = len(heads) > len(place) / 2  # names of parts recur, and those of scrapes do not
        if optional and (rare or len(factorise(split, table.times)[0]) == before):
            continue
        if (several := np.bincount(series[heads])[series] > 1).any():
            account = table.notes if kind else table.cautions
            account.append(f"The rows of a place that differ in column {header!r} are added up.")
            series, sums = split, sums | (several & np.array([p.is_sum for p in parts])[mention])
    return np.where(sums, -1, series)
