"""The number of customers in each place, from a column of the outage file or from a second file."""

import os
import re
from collections.abc import Iterable, Sequence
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
from cps_env.scenarios.importers.timeline import without_total_row

_TOTAL_HEADER = re.compile("c[ou]st[ou]mer|total|served|tracked|meters|accounts")


def with_totals(records: Records) -> Records:
    """Give each row the total of its utility or place, and leave out those that have none."""
    source, known = records.options.customers, list[Place]()
    if not records.options.totals_by_place:
        return replace(records, total=np.broadcast_to(float(source or 1), len(records.rows)))
    if CUSTOMERS in records.cells:
        origin = f"column {records.headers[CUSTOMERS]!r}"
        values, largest, _ = _read(records, CUSTOMERS, records.series, records.place)
        records = replace(records, total=largest, down=values == 0)
    elif isinstance(source, str) and not (os.path.lexists(source) or re.search(r"[./\\]", source)):
        raise InputError(f"--customers names no number or file. {records.unknown_column(source)}")
    else:
        second = read_table(source, None, Options(day_first=records.options.day_first))
        origin, (records, known) = Path(second.label).name, _look_up(second, records)
    records.notes.append(f"Customers come from {origin}, each utility's or place's largest number.")
    kept = np.unique(records.place[records.total > 0]).tolist()
    records = records.only(kept, f"has no total of customers in {origin}", known)
    return records if records.total.all() else records.take(records.total > 0)


def _read(table: Table, column: str, series: Indices, place: Indices) -> tuple[Floats, Floats, Any]:
    """Give each row's total, the largest of its series, and the sum of those over its place."""
    values, largest = read_numbers(table, column, np.inf), np.zeros(series.max() + 1)
    table.refuse(values < 0, column, "is a negative total.")
    np.fmax.at(largest, series, values)  # a failing feed reports too few
    largest, heads = largest[series], np.unique(series, return_index=True)[1]
    sums, parts = np.bincount(place[heads], largest[heads]), np.bincount(place[heads])[place]
    timed, same = "time" in table.cells, (parts > 1) & (largest * parts == sums[place])
    low = (values > 0) & (values < (largest / 2 if timed else largest))
    for rows, doubt in (
        (low & timed, "is below half of its largest. If the feed was down, the outage is too low"),
        (low & (not timed), "is not its place's largest. To add it, name utilities in a column"),
        ((largest == 0) & (sums[place] > 0), "is missing, so its utility is not counted"),
        (same & (same == (parts > 1)).all(), "is the same for each utility, and they are added up"),
    ):
        if rows.any():
            worst = np.where(rows, largest, -1).argmax()
            table.warn(str(table.error(f"this total {doubt}.", column, worst)))
    return values, largest, sums


def _look_up(table: Table, records: Records) -> tuple[Records, list[Place]]:
    """Join a file of totals, long or wide, to the records. Give its places too."""
    if not len(table.rows):
        raise table.error("it has no rows below its header.")
    try:
        table = read_times(without_total_row(table))
    except InputError as error:
        records.warn(f"The totals' times are not used, so 0 of 0 counts as no outage. {error}")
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
    values, _, sums = _read(table, OUTAGE, series, place)
    totals = np.r_[sums, np.zeros(len(records.places) - len(sums))]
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
