"""A file of outages, long or wide, as rows that each have one place and one time."""

import shlex
from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace

import numpy as np

from cps_env.errors import unknown
from cps_env.scenarios.importers.dates import Times
from cps_env.scenarios.importers.headers import place_kind, squash
from cps_env.scenarios.importers.layout import read_table
from cps_env.scenarios.importers.options import EVERY_COLUMN, Options
from cps_env.scenarios.importers.places import (
    Place,
    cell_text,
    match_places,
    nearest_spelling,
    parse_place,
    state_of,
)
from cps_env.scenarios.importers.table import (
    CUSTOMERS,
    OUTAGE,
    PLACE,
    Indices,
    Table,
    factorise,
    is_blank,
    listed,
)
from cps_env.scenarios.importers.timeline import check_length, rows_in_period
from cps_env.text import printable

_EAGLE_I_TIME, _EAGLE_I_COUNT, _EAGLE_I_COUNT_IN_2023 = "runstarttime", "customersout", "sum"
_STAND_IN = "stand-in"


@dataclass(frozen=True)
class Records:
    """The rows of a table with their places and times.

    Attributes:
        place: The position in `places` of each row's place.
    """

    table: Table
    places: Sequence[Place]
    place: Indices
    times: Times

    def take(self, rows: Indices) -> "Records":
        """Keep these rows, in this order."""
        times = replace(self.times, values=self.times.values[rows])
        return Records(self.table.take(rows), self.places, self.place[rows], times)

    def only(self, kept: Collection[int], why: str, known: Sequence[Place] = ()) -> "Records":
        """Keep these places, in this order, and list the others, whose fault `why` gives."""
        if left_out := [place for k, place in enumerate(self.places) if k not in kept]:
            names = _names_with_hints(left_out, known)
            if not kept:
                raise self.table.error(f"no place is left, since each {why}: {names}.")
            self.table.cautions.append(
                f"Left out, {len(left_out):,} of {len(self.places):,} places, "
                f"since each {why}: {names}."
            )
        return self.choose([*kept])

    def choose(self, kept: Sequence[int]) -> "Records":
        """Keep these places, in this order."""
        renumbered = np.full(len(self.places), -1)
        renumbered[kept] = range(len(kept))
        chosen = replace(self, places=[self.places[k] for k in kept], place=renumbered[self.place])
        if len(kept) == len(self.places):
            return chosen
        return chosen.take(np.flatnonzero(chosen.place >= 0))


def _names_with_hints(places: Sequence[Place], known: Sequence[Place], most: int = 40) -> str:
    names = [repr(place.label) for place in places]
    for k, place in enumerate(places[:most]):
        if near := nearest_spelling(place, known):
            names[k] += f" (is it {near.label!r}?)"
    return listed(names, most)


def read_records(source: object, options: Options) -> Records:
    """Read the rows that pass the filters, and tell their places apart."""
    records = _read_wide(source, options) if options.wide else _read_long(source, options)
    if len(records.places) > 1:
        parts = [k for k, place in enumerate(records.places) if not place.is_sum]
        records = records.only(parts, "seems to be a sum of the others")
    return records


def _read_long(source: object, options: Options) -> Records:
    names = {
        CUSTOMERS: options.customers,
        PLACE: options.place_column,
        OUTAGE: options.outage_column,
    }
    wanted = {squash(name): key for key, name in names.items() if isinstance(name, str)}
    if wanted.get(_EAGLE_I_COUNT) == OUTAGE:
        wanted.setdefault(_EAGLE_I_COUNT_IN_2023, _STAND_IN)
    table = read_table(source, lambda header: wanted.get(squash(header)), options)
    is_eagle_i = squash(table.headers.get("time")) == _EAGLE_I_TIME
    if is_eagle_i and OUTAGE not in table.headers and _STAND_IN in table.headers:
        table.headers[OUTAGE] = table.headers.pop(_STAND_IN)
        table.cells[OUTAGE] = table.cells.pop(_STAND_IN)
        table.notes.append("EAGLE-I's count is called 'sum' in this file, as it was in 2023.")
    for key in (OUTAGE, PLACE):
        if names[key] is not None and key not in table.headers:
            headers = dict.fromkeys(map(printable, [*table.headers.values(), *table.ignored]))
            raise table.error(str(unknown("column", names[key], headers)))
    if not (options.missing_is_zero and len(table.rows)):
        check_length(table, len(table.rows))
    if PLACE in table.cells and "time" not in table.cells:
        raise table.error("a file of several places needs a column of dates or steps.")
    table, times = rows_in_period(table)
    if PLACE in table.cells:
        records = Records(table, *places_in(table, PLACE), times)
        named = [k for k, place in enumerate(records.places) if place.label]
        return records.only(named, f"has no name in column {table.headers[PLACE]!r}")
    _check_one_place(table, times)
    return Records(table, [_sole_place(table)], np.zeros(len(table.rows), np.intp), times)


def places_in(table: Table, column: str) -> tuple[list[Place], Indices]:
    """Give the places that a column names, and each row's. Codes and states beside it help."""
    kinds = {place_kind(table.headers[key]): key for key in table.others if key != column}
    beside = [kinds.get(kind) for kind in ("fips", "state", "county")]
    if place_kind(table.headers[column]) == "state":
        beside = [None] * len(beside)
    first, mention = factorise(*(table.cells[key] for key in (column, *beside) if key))
    places: dict[object, tuple[int, Place]] = {}
    numbers = []
    for index in first.tolist():
        code, state, county = (table.cells[key][index] if key else None for key in beside)
        place = parse_place(table.cells[column][index], code, state)
        identity = place.identity
        if not place.name and cell_text(county) and place_kind(table.headers[column]) == "fips":
            named = parse_place(county, place.code, state)
            place = replace(named, label=f"{named.label} ({place.label})", code=place.code)
        numbers.append(places.setdefault(identity, (len(places), place))[0])
    return [place for _, place in places.values()], np.array(numbers, np.intp)[mention]


def _sole_place(table: Table) -> Place:
    """Name the place of a single curve, so that a file of totals can be searched for it."""
    for key in table.others:
        if place_kind(table.headers[key]) in ("fips", "county"):
            return places_in(table, key)[0][0]
    return parse_place(table.headers[OUTAGE])


def _suggestion_rank(header: str) -> int:
    """Order the columns that may name places. A code is best, since a name recurs among states."""
    return {"fips": 0, "county": 1, None: 3}.get(place_kind(header), 2)


def _check_one_place(table: Table, times: Times) -> None:
    """Refuse to read the rows of several places as one curve."""
    moment = np.unique(times.values, return_inverse=True)[1]
    rows, moments = len(moment), int(moment.max()) + 1
    for key in sorted(table.others, key=lambda key: _suggestion_rank(table.headers[key])):
        header = table.headers[key]
        if not place_kind(header) and moments == rows:
            continue
        first, value = factorise(table.cells[key])
        pairs = len(np.unique(moment * len(first) + value))
        if place_kind(header):
            suspect, certain, or_else = len(first) > 1, pairs > moments, ""
        else:  # it tells apart the rows of each time, and with few values
            suspect = pairs == rows and len(first) <= rows / 2
            certain = not table.options.rows_per_day
            or_else = " If it names times of day, use --rows-per-day N."
        if suspect:
            examples = listed((table.shown(key, k) for k in first.tolist()), 3)
            flag = f"--place-column {shlex.quote(printable(header))}"
            finding = (
                f"{header!r} seems to name several places ({examples}). To sum them, "
                f"{table.offer(flag, f'place_column={header!r}')}; to choose one, use --where."
            )
            if certain:
                raise table.error(f"times repeat, and column {finding}{or_else}")
            table.cautions.append(f"Column {finding}")
            return


def _read_wide(source: object, options: Options) -> Records:
    table = read_table(source, None, options)
    headers = [table.headers[key] for key in table.others]
    if options.place_column or any(map(place_kind, headers)):
        column = options.place_column or min(headers, key=_suggestion_rank)
        raise table.error(
            f"with column {column!r} this has a row for each place, not a column. Add "
            f"--place-column {shlex.quote(printable(column))} and --outage-column NAME (in Python, "
            f"place_column= and outage_column=), where NAME is one of {listed(map(repr, headers))}."
        )
    if "time" not in table.cells or not headers:
        raise table.error("a wide table needs a column of dates or steps, and one for each place.")
    check_length(table, len(table.rows))
    table, times = rows_in_period(table)
    places, chosen = _places_in_header(table, headers)

    def has_data(cells: list[object]) -> bool:
        return any(map(_has_digit, cells)) or (
            options.missing_is_zero and all(map(is_blank, cells))
        )

    numeric = [n for n, k in enumerate(chosen) if has_data(table.cells[table.others[k]])]
    return _stack(table, places, times).choose(chosen).only(numeric, "has no number in its column")


def _places_in_header(table: Table, headers: list[str]) -> tuple[list[Place], list[int]]:
    """Give the place of each column, and the positions of those that `where` accepts."""
    filters = {place_kind(column): values for column, values in table.options.filters().items()}
    filters.pop(None, None)  # those chose rows
    states = filters.pop("state", [])
    state = state_of(states[0]) if len(states) == 1 else None
    if states and not state:
        raise table.error(f"for a wide table, --where state= takes one US state, not {states!r}.")
    places = [parse_place(header, state=state) for header in headers]
    _refuse_doubles(table, places)
    chosen = [k for k, place in enumerate(places) if not state or place.state in (None, state)]
    for values in filters.values():
        found = match_places([*map(parse_place, values)], places, table.label)
        for k in (k for k in range(len(values)) if k not in found):
            raise table.error(f"in --where: {unknown('place', values[k], map(printable, headers))}")
        chosen = [k for k in chosen if k in found.values()]
    if not chosen:
        raise table.error("no column matches all the filters at once.")
    return places, chosen


def _has_digit(cell: object) -> bool:
    return any(map(str.isdigit, cell_text(cell)))


def _refuse_doubles(table: Table, places: Sequence[Place]) -> None:
    seen: dict[object, Place] = {}
    for place in places:
        if (twin := seen.setdefault(place.identity, place)) is not place:
            raise table.error(
                f"a column is doubled: {twin.label!r} and {place.label!r} name the same place. "
                "Remove or rename one."
            )


def _stack(table: Table, places: Sequence[Place], times: Times) -> Records:
    """Put the columns of a wide table end to end, as a long one has them."""
    count, rows = len(places), len(table.rows)
    cells = {key: column * count for key, column in table.cells.items() if key not in table.others}
    cells[OUTAGE] = [cell for key in table.others for cell in table.cells[key]]
    cells[PLACE] = [place.label for place in places for _ in range(rows)]
    headers = table.headers | {OUTAGE: EVERY_COLUMN, PLACE: PLACE}
    long = replace(
        table,
        headers=headers,
        cells=cells,
        rows=np.tile(table.rows, count),
        others=[],
        stacked=True,
    )
    times = replace(times, values=np.tile(times.values, count))
    return Records(long, places, np.repeat(np.arange(count), rows), times)
