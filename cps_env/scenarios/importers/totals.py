"""The number of customers in each place, from a column of the outage file or from a second file."""

import os
import re
from collections.abc import Iterable, Sequence
from dataclasses import replace
from math import inf
from pathlib import Path

import numpy as np

from cps_env.errors import unknown
from cps_env.names import Floats
from cps_env.scenarios.importers.headers import place_kind, says_out, squash
from cps_env.scenarios.importers.layout import read_table
from cps_env.scenarios.importers.numbers import read_numbers
from cps_env.scenarios.importers.options import Options
from cps_env.scenarios.importers.places import Place, code_of, match_places, parse_place
from cps_env.scenarios.importers.records import Records, places_in
from cps_env.scenarios.importers.table import CUSTOMERS, Indices, Table, listed
from cps_env.text import printable

_TOTAL_HEADER = re.compile("c[ou]st[ou]mer|total|served|tracked|meters|accounts")


def with_totals(records: Records) -> tuple[Records, Floats]:
    """Keep the places that have a total, and give those totals.

    A place with several takes the largest, since feeds report too few customers while they fail.
    """
    table, source = records.table, records.table.options.customers
    known: list[Place] = []
    if CUSTOMERS in table.cells:
        origin = f"column {table.headers[CUSTOMERS]!r}"
        totals = _largest(table, CUSTOMERS, records.place, len(records.places))
    else:
        if isinstance(source, str) and not (
            os.path.lexists(source) or re.search(r"[./\\]", source)
        ):
            columns = dict.fromkeys(map(printable, [*table.headers.values(), *table.ignored]))
            raise table.error(
                f"--customers names no number or file. {unknown('column', source, columns)}"
            )
        second = read_table(source, None, Options())
        origin = Path(second.label).name
        known, totals = _look_up(second, records.places)
    kept = np.flatnonzero(totals > 0).tolist()
    records = records.only(kept, f"has no total of customers in {origin}", known)
    table.notes.append(
        f"Customers come from {origin}, each place's largest number: {totals.sum():,.0f} in all."
    )
    return records, totals[kept]


def _largest(table: Table, column: str, place: Indices, count: int) -> Floats:
    values = read_numbers(table, column, inf)
    for index in np.flatnonzero(values < 0)[:1].tolist():
        raise table.error(f"{table.shown(column, index)} is a negative total.", column, index)
    totals = np.zeros(count)
    np.fmax.at(totals, place, values)
    return totals


def _look_up(table: Table, places: Sequence[Place]) -> tuple[list[Place], Floats]:
    """Give the places of a file of totals, long or wide, and the total of each of our `places`."""
    if not len(table.rows):
        raise table.error("it has no rows below its header.")
    totals = np.zeros(len(places))
    column = _place_column(table, places)
    if column is None:
        known = [parse_place(table.headers[key]) for key in table.others]
        numbers, one_place = replace(table, others=[]), np.zeros(len(table.rows), np.intp)
        for k, j in match_places(places, known, table.label).items():
            (totals[k],) = _largest(numbers, table.others[j], one_place, 1)
        return known, totals
    known, place = places_in(table, column)
    total = _total_column(table, column)
    numbers = replace(table, others=[key for key in table.others if key != total])
    largest = _largest(numbers, total, place, len(known))
    for k, j in match_places(places, known, table.label).items():
        totals[k] = largest[j]
    return known, totals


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
    spare = [key for key, header in headers.items() if not place_kind(header)]
    hinted = [
        key
        for key in spare
        if _TOTAL_HEADER.search(squash(headers[key])) and not says_out(headers[key])
    ]
    if len(hinted or spare) != 1:
        raise table.error(
            f"one column must hold the totals, and beside the places it has "
            f"{listed(map(repr, headers.values())) or 'none'}. "
            "Call that one 'customers', and no other."
        )
    return (hinted or spare)[0]
