"""Write a scenario as a table that `load_scenario` reads back exactly."""

import io
import re
import zipfile
from collections.abc import Iterable, Iterator
from itertools import zip_longest
from pathlib import Path

from cps_env.errors import InputError
from cps_env.names import STATES, Floats
from cps_env.scenarios.files.reading import SIGNALS, SUPPLY
from cps_env.scenarios.files.table import FORMAT_MARKER, FORMAT_VERSION, HEADER_ROWS
from cps_env.scenarios.scenario import Scenario
from cps_env.storage import PathLike, write_atomically
from cps_env.text import check_rows, check_size, printable

_SEPARATORS = {".csv": ",", ".tsv": "\t"}


def write_scenario(scenario: Scenario, path: PathLike, remarks: Iterable[str] = ()) -> None:
    """Write a .csv, .tsv or .xlsx file, with `remarks` as comments above the header."""
    suffix, label = Path(path).suffix.lower(), printable(path)
    if suffix not in (*_SEPARATORS, ".xlsx"):
        raise InputError(f"Cannot write {label}: the name must end in .csv, .tsv or .xlsx.")
    columns = _columns(scenario)
    check_rows(label, max(map(len, columns.values())))
    # Without separators or quotes a remark stays one cell, so no spreadsheet finds a formula in it.
    comments = ["# " + re.sub(r'[,;|"]', "", printable(remark)) for remark in remarks]
    top = [f"{FORMAT_MARKER} {FORMAT_VERSION}", *comments[: HEADER_ROWS - 2]]
    if suffix == ".xlsx":
        content = _workbook(top, columns)
        parts = zipfile.ZipFile(io.BytesIO(content)).infolist()
        check_size(label, sum(part.file_size for part in parts), " once unpacked. Write a .csv")
    else:
        lines = map(_SEPARATORS[suffix].join, [["day", *columns], *_rows(columns)])
        content = "\n".join([*top, *lines, ""]).encode()
    write_atomically(path, content)


def _columns(scenario: Scenario) -> dict[str, Floats]:
    observed, signals = scenario.observed, (scenario.severity, scenario.news_positivity)
    states = scenario.initial_state[None] if observed is None else observed
    if (states[0] != scenario.initial_state).any():
        raise InputError(f"A table cannot hold {scenario!r}: it does not start as observed.")
    columns = dict(zip(STATES, states.T, strict=True))
    if observed is None or scenario != Scenario.from_observed(observed, *signals):
        columns |= zip(SUPPLY, scenario.supply.T, strict=True)
    return columns | {n: v for n, v in zip(SIGNALS, signals, strict=True) if v is not None}


def _rows(columns: dict[str, Floats]) -> Iterator[list[str]]:
    for day, row in enumerate(zip_longest(*(values.tolist() for values in columns.values()))):
        yield [str(day), *("" if v is None else repr(v).removesuffix(".0") for v in row)]


def _workbook(top: list[str], columns: dict[str, Floats]) -> bytes:
    from openpyxl import Workbook
    from openpyxl.cell import WriteOnlyCell

    book = Workbook(write_only=True)
    page = book.create_sheet("scenario")

    def number(digits: str) -> object:
        # Given a float, openpyxl keeps 16 digits, and an exact copy can take 17.
        cell = WriteOnlyCell(page, digits)
        cell.data_type = "n"
        return cell

    for line in top:
        page.append([line])
    page.append(["day", *columns])
    for row in _rows(columns):
        page.append([number(digits) if digits else None for digits in row])
    buffer = io.BytesIO()
    book.save(buffer)
    return buffer.getvalue()
