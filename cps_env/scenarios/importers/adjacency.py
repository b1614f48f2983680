"""Who neighbours whom: the US Census Bureau's county adjacency file, or a plain list of pairs."""

import os
import re
from dataclasses import dataclass, field
from itertools import islice
from pathlib import Path

from cps_env.errors import InputError
from cps_env.scenarios.importers.headers import HEADER_ROWS, squash
from cps_env.scenarios.importers.options import is_table
from cps_env.scenarios.importers.places import Place, cell_text, code_of, parse_place
from cps_env.scenarios.importers.sheets import Sheet, open_sheets
from cps_env.text import check_rows, printable

_CENSUS_WIDTH = 4
_SECOND_HEADER = re.compile(r"(to|target|b|dst|(neighbou?r|adjacent).*|[a-z]+2)")
_WEIGHT_HEADER = re.compile(r"weight|adjacent|is\w+")
_SEPARATOR_ORDER = "\t|;,"  # a comma last, since "Harris County, TX" has one


@dataclass
class Adjacency:
    """The places of a file in its order, and the pairs of their positions that are neighbours."""

    label: str
    places: list[Place] = field(default_factory=list)
    edges: set[tuple[int, int]] = field(default_factory=set)

    @property
    def name(self) -> str:
        """The file without its folders, for notes that are saved and passed on."""
        return Path(self.label).name


def read_adjacency(source: object) -> Adjacency:
    """Read a path or a DataFrame. A header or a title is harmless: it names no place of ours."""
    if not is_table(source):
        raise InputError(f"adjacency must be a path or a DataFrame, not {type(source).__name__}.")
    label = printable(source) if isinstance(source, str | os.PathLike) else "The DataFrame"
    with open_sheets(source, None) as sheets:
        rows = _rows(label, sheets)
    census = _name_and_code_columns(rows)
    pairs = _census_pairs(label, rows, census) if census else _plain_pairs(label, rows)
    found = Adjacency(label)
    positions: dict[object, int] = {}
    # Those in the first column come first, which keeps the Census's order.
    for place in [pair[0] for pair in pairs] + [pair[-1] for pair in pairs]:
        if positions.setdefault(_key(place), len(positions)) == len(found.places):
            found.places.append(place)
        elif not found.places[positions[_key(place)]].name and place.name:
            found.places[positions[_key(place)]] = place
    ends = ((positions[_key(pair[0])], positions[_key(pair[-1])]) for pair in pairs)
    found.edges = {(min(a, b), max(a, b)) for a, b in ends if a != b}
    if not any(len(pair) > 1 for pair in pairs):
        raise InputError(f"{label} has no pairs of neighbours. Each row should name two places.")
    return found


def _key(place: Place) -> object:
    return place.code or place.identity


def _rows(label: str, sheets: list[Sheet]) -> dict[int, list[str]]:
    """Give the rows that hold something, by number, without the columns that hold nothing."""

    def splits(sheet: Sheet) -> bool:
        head = [row for row in islice(sheet.rows(None), HEADER_ROWS) if any(map(cell_text, row))]
        return sum(len(row) > 1 for row in head) >= len(head) / 3 > 0

    sheets = sorted(sheets, key=lambda sheet: _SEPARATOR_ORDER.find(sheet.separator or ""))
    split = next(filter(splits, sheets), None)  # if none does, spaces separate the two names
    sheet = split or sheets[0]
    if sheet.source:
        raise InputError(f"{label} is a Parquet file. Give neighbours as text or as a workbook.")
    width = max(map(len, islice(sheet.rows(None), HEADER_ROWS)), default=0)
    rows = {}
    for number, row in enumerate(sheet.rows(width if sheet.separator else None), sheet.first_row):
        cells = [*map(cell_text, row)]
        if any(cells) and not cells[0].startswith(("#", "```")) and number >= 0:
            rows[number] = cells if split else " ".join(cells).split()
            check_rows(label, len(rows))
    if not rows:
        raise InputError(f"{label} is empty.")
    width = max(map(len, rows.values()))
    padded = {number: [*row, *[""] * (width - len(row))] for number, row in rows.items()}
    columns = [k for k in range(width) if _holds_data([row[k] for row in padded.values()], k)]
    return {number: [row[k] for k in columns] for number, row in padded.items()}


def _holds_data(column: list[str], position: int) -> bool:
    is_index = position == 0 and column == ["", *map(str, range(len(column) - 1))]  # pandas's
    return any(column) and not is_index


def _name_and_code_columns(rows: dict[int, list[str]]) -> tuple[int, int] | None:
    """Give the positions of a place's name and code, where each row has those of two places."""
    wide = [row for row in rows.values() if len(row) >= _CENSUS_WIDTH and row[2] and row[3]]
    for name, code in ((0, 1), (1, 0)):
        fitting = sum(bool(code_of(row[2 + code])) > bool(code_of(row[2 + name])) for row in wide)
        if wide and fitting >= len(wide) / 2:
            return name, code
    return None


def _census_pairs(
    label: str, rows: dict[int, list[str]], columns: tuple[int, int]
) -> list[tuple[Place, ...]]:
    name, code = columns
    pairs: list[tuple[Place, ...]] = []
    county = None
    for number, row in rows.items():
        if code_of(row[code]):
            county = parse_place(row[name] or row[code], row[code])
        elif county is None and not code_of(row[2 + code]):
            continue  # a title or the header
        elif row[name] or row[code] or county is None:
            raise InputError(
                f"{label}, row {number}: the place in {row[:2]!r} has no numeric code."
            )
        if code_of(row[2 + code]):
            pairs.append((county, parse_place(row[2 + name] or row[2 + code], row[2 + code])))
        elif row[2] or row[3]:
            raise InputError(
                f"{label}, row {number}: the neighbour in {row[2:4]!r} has no numeric code."
            )
        else:
            pairs.append((county,))
    return pairs


def _plain_pairs(label: str, rows: dict[int, list[str]]) -> list[tuple[Place, ...]]:
    pairs: list[tuple[Place, ...]] = []
    header = next(([*map(squash, row)] for row in rows.values() if sum(map(bool, row)) > 1), [])
    described = len(header) > 2 and bool(_SECOND_HEADER.fullmatch(header[1]))
    described = described and not any(name.startswith("neighbo") for name in header[2:])
    weighted = described and _WEIGHT_HEADER.fullmatch(header[2])
    for number, row in rows.items():
        # Without a header to say so, a third cell could be a second neighbour.
        if any(row[2:]) and not described:
            raise InputError(
                f"{label}, row {number}: a row should name two neighbours, and this has "
                f"{sum(map(bool, row))} cells. A comma inside a name needs quotation marks round "
                "the name, and a third column needs a header such as from,to,length."
            )
        if row[0] or pairs:
            first = parse_place(row[0]) if row[0] else pairs[-1][0]  # named once, as by the Census
            apart = weighted and row[2].lower() in ("0", "0.0", "false", "no")
            pairs.append((first, parse_place(row[1])) if any(row[1:2]) and not apart else (first,))
    return pairs
