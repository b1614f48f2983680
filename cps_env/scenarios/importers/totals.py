"""The number of customers in each place, from a column of the outage file or from a second file."""

import os
import re
from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from cps_env.errors import InputError
from cps_env.names import Floats
from cps_env.scenarios.importers.dates import read_times
from cps_env.scenarios.importers.headers import place_kind, says_out, squash
from cps_env.scenarios.importers.layout import read_table
from cps_env.scenarios.importers.numbers import read_numbers
from cps_env.scenarios.importers.options import DAY, Options
from cps_env.scenarios.importers.places import Place, code_of, match_places, parse_place
from cps_env.scenarios.importers.records import Records, places_in, series_in
from cps_env.scenarios.importers.table import CUSTOMERS, OUTAGE, PLACE, Indices, Table, listed

_TOTAL_HEADER = re.compile("c[ou]st[ou]mer|total|served|tracked|meters|accounts")


def with_totals(records: Records) -> Records:
    """Give each row the total of its utility or place, and leave out those that have none."""
    source, known = records.options.customers, list[Place]()
    if not records.options.totals_by_place:
        return replace(records, total=np.broadcast_to(float(source or 1), len(records.rows)))
    if CUSTOMERS in records.cells:
        origin = f"column {records.headers[CUSTOMERS]!r}"
        values, largest = _read(records, CUSTOMERS, records.series)
        records = replace(records, total=largest[records.series], down=values == 0)
    elif isinstance(source, str) and not (os.path.lexists(source) or re.search(r"[./\\]", source)):
        raise InputError(f"--customers names no number or file. {records.unknown_column(source)}")
    else:
        second = read_table(source, None, Options(day_first=records.options.day_first))
        origin, (records, known) = Path(second.label).name, _look_up(second, records)
    records.notes.append(f"Customers come from {origin}, each utility's or place's largest number.")
    kept = np.unique(records.place[records.total > 0]).tolist()
    records = records.only(kept, f"has no total of customers in {origin}", known)
    for row in np.flatnonzero(records.total == 0)[:1]:
        records.warn(f"Utilities with no total are left out, first that of {records.row(row)}.")
        records = records.take(records.total > 0)
    return records


def _read(table: Table, column: str, series: Indices) -> tuple[Floats, Floats]:
    """Give every total, and each series' largest, since a failing feed reports too few."""
    values, largest = read_numbers(table, column, np.inf), np.zeros(series.max() + 1)
    table.refuse(values < 0, column, "is a negative total.")
    np.fmax.at(largest, series, values)
    lost = np.where((values > 0) & (values < largest[series] / 2), largest[series] - values, 0)
    if lost.any() and table.dated:
        worst = (table.shown(key, lost.argmax()) for key in (PLACE, "time") if key in table.cells)
        table.warn(
            f"Totals fall below half of their largest, most of all for {' at '.join(worst)}. "
            "Where that is because part of the feed was down, the outage is too low."
        )
    return values, largest


def _look_up(table: Table, records: Records) -> tuple[Records, list[Place]]:
    """Join a file of totals, long or wide, to the records. Give its places too."""
    if not len(table.rows):
        raise table.error("it has no rows below its header.")
    with suppress(InputError):  # totals serve without their times too
        table = read_times(table)
    table.notes, table.cautions = records.notes, records.cautions
    if column := _place_column(table, records.places):
        table.rename(_total_column(table, column), OUTAGE)
        table.rename(column, PLACE)
        known, place = places_in(table, PLACE)
    else:
        known = [parse_place(table.headers[key]) for key in table.others]
    if not (found := match_places(records.places, known, table.label)):
        return replace(records, total=records.total * 0), known
    if not column:  # only the columns of our places are sure to hold numbers
        place = np.repeat([*found.values()], len(table.rows))
        table = table.stack([table.others[k] for k in found.values()], PLACE)
    series, ours = series_in(table, place), np.full(len(known), -1)
    ours[[*found.values()]] = [*found]
    used = (series >= 0) & (ours[place] >= 0)
    table, place, series = table.take(used), ours[place[used]], series[used]
    values, largest = _read(table, OUTAGE, series)
    heads = np.unique(series, return_index=True)[1]
    totals: Any = np.bincount(place[heads], largest[series[heads]], len(records.places))
    if table.in_days == records.in_days and "time" in table.cells and (values == 0).any():
        keys = place + 1j * np.round(table.times * DAY)  # a pair as one number, for `isin`
        none = np.setdiff1d(keys[values == 0], keys[values > 0])
        records.down = np.isin(records.place + 1j * np.round(records.times * DAY), none)
    places = [p.joined(known[found[k]]) if k in found else p for k, p in enumerate(records.places)]
    return replace(records, places=places, total=totals[records.place]), known


def _place_column(table: Table, places: Sequence[Place]) -> str | None:
    """Give the column that names most of the places, or None if the headers name more."""
    ours = {key for place in places for key in (place.code, place.name) if key}

    def named(cells: Iterable[object]) -> int:
        return len(ours & {p.code or p.name for p in map(parse_place, {*map(str, cells)})})

    hinted = [key for key in table.others if place_kind(table.headers[key])]
    in_headers = named(table.headers[key] for key in table.others)
    if not hinted and (not table.others or (in_headers and "time" in table.cells)):
        return None
    best = max(hinted or table.others, key=lambda key: named(table.cells[key]))
    return best if hinted or named(table.cells[best]) >= max(in_headers, 1) else None


def _total_column(table: Table, place_column: str) -> str:
    headers = {key: table.headers[key] for key in table.others if key != place_column}
    if any(map(code_of, headers.values())) and len(headers) == 1:
        raise table.error("it needs a header row, such as place,customers.")
    spare = {key: header for key, header in headers.items() if not place_kind(header)}
    totals = [key for key in spare if _TOTAL_HEADER.search(squash(spare[key]))]
    hinted = [key for key in totals if not says_out(spare[key])]
    if len(keys := hinted or [*spare]) != 1:
        cause = f"beside the places it has {listed(map(repr, headers.values())) or 'none'}"
        remedy = "Call that one 'customers', and no other"
        raise table.error(f"one column must hold the totals, and {cause}. {remedy}.")
    return keys[0]
