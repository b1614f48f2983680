"""Text files, workbooks and DataFrames, each as plain rows of cells."""

import csv
import io
import re
import warnings
import zipfile
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from typing import Any

from cps_env.errors import InputError, unknown
from cps_env.storage import PathLike
from cps_env.text import check_rows, check_size, decode, printable, read_bytes

Row = Sequence[Any]
SEPARATORS = {"\t": "tabs", ",": "commas", ";": "semicolons", "|": "bars"}
_FILLED = re.compile(rb"<v>[^<]|<is>")
_PERCENT_FORMAT = re.compile(r'(?<!["\\])%(?!")')


class Percent(float):
    """A fraction that a workbook shows as a percentage."""


@dataclass(frozen=True)
class Sheet:
    """One place where the table may be: a worksheet, or a text split at one separator.

    Attributes:
        rows: Starts a pass over the rows. It may leave out cells beyond the width it is given.
        form: How it was read, in words.
        filled_rows: Counts the rows that hold something, where that is faster than reading them.
    """

    rows: Callable[[int | None], Iterator[Row]]
    form: str
    separator: str | None = None
    title: str | None = None
    first_row: int = 1
    filled_rows: Callable[[], int] = int


def file_sheets(path: PathLike, title: str | None) -> list[Sheet]:
    """Open a file by what it holds, whatever its extension says."""
    label, content = printable(path), read_bytes(path)
    if content.startswith(b"PK\x03\x04"):
        return _worksheets(label, content, title)
    if content.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError(
            f"{label} is an old .xls workbook or has a password. Save it as plain .xlsx or CSV."
        )
    if title is not None:
        raise InputError(f"{label} is not a workbook, so it has no sheet {title!r}.")
    text, encoding = decode(label, content)
    utf8 = text.encode()  # BytesIO shares these bytes, where StringIO copies at four times the size
    return [
        Sheet(partial(_text_rows, label, utf8, mark), f"{encoding} text with {name}", mark)
        for mark, name in SEPARATORS.items()
    ]


def frame_sheet(frame: Any) -> Sheet:
    """View a DataFrame as a sheet whose rows are numbered as by `iloc`."""
    index = frame.index
    if any(index.names) or index.dtype.kind in "MmO":
        frame = frame.reset_index(allow_duplicates=True)

    def rows(_width: int | None) -> Iterator[Row]:
        yield [name[-1] if isinstance(name, tuple) else name for name in frame.columns]
        cells = frame.astype(object).where(frame.notna(), None)
        yield from cells.itertuples(index=False, name=None)

    check_rows("The DataFrame", len(frame))
    return Sheet(rows, "a DataFrame", first_row=-1)


def _text_rows(label: str, utf8: bytes, separator: str, width: int | None) -> Iterator[Row]:
    lines = map(bytes.decode, io.BytesIO(utf8))
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True)
    start = 1
    try:
        for row in reader:
            # A cell may span lines, but one that holds a whole row has swallowed it.
            spans_lines = width and reader.line_num > start
            if spans_lines and any(_holds_row(cell, separator, width or 0) for cell in row):
                raise csv.Error
            yield row
            start = reader.line_num + 1
    except csv.Error as error:
        if width:  # Otherwise we are still trying separators, and this may be the wrong one.
            raise InputError(
                f"{label}, row {start}: a quotation mark is never closed, or a cell is huge."
            ) from error


def _holds_row(cell: str, separator: str, width: int) -> bool:
    return any(line.count(separator) >= width - 1 for line in cell.split("\n")[1:])


@contextmanager
def _workbook_faults(label: str) -> Iterator[None]:
    """Turn whatever a damaged workbook makes zipfile, expat or openpyxl raise into our error."""
    try:
        yield
    except InputError:
        raise
    except Exception as error:
        raise InputError(
            f"{label} is damaged or is not an .xlsx workbook ({printable(error)[:100]}). "
            "Save it again as .xlsx or CSV."
        ) from error


def _worksheets(label: str, content: bytes, title: str | None) -> list[Sheet]:
    from openpyxl.reader.excel import ExcelReader

    with _workbook_faults(label), warnings.catch_warnings():
        warnings.simplefilter("ignore")  # about styles and extensions, which we do not use
        archive = zipfile.ZipFile(io.BytesIO(content))
        check_size(label, sum(part.file_size for part in archive.infolist()), " once unpacked")
        reader = ExcelReader(io.BytesIO(content), read_only=True, data_only=True, keep_links=False)
        reader.read()
        parts = {sheet.name: link.target for sheet, link in reader.parser.find_sheets()}
        pages = reader.wb.worksheets

    def filled_rows(name: str) -> int:
        with _workbook_faults(label):
            return sum(bool(_FILLED.search(r)) for r in archive.read(parts[name]).split(b"</row>"))

    chosen = [p for p in pages if p.title == title or (not title and p.sheet_state == "visible")]
    if not chosen:
        raise InputError(f"{label}: {unknown('sheet', title, (printable(p.title) for p in pages))}")
    return [
        Sheet(
            partial(_worksheet_rows, label, page),
            f"sheet {page.title!r} of a workbook",
            title=page.title,
            filled_rows=partial(filled_rows, page.title),
        )
        for page in chosen
    ]


def _worksheet_rows(label: str, page: Any, width: int | None) -> Iterator[Row]:
    with _workbook_faults(label):
        page.reset_dimensions()  # some programs declare too few rows
        for row in page.iter_rows(max_col=width):
            yield [_cell_value(cell) for cell in row]


def _cell_value(cell: Any) -> Any:
    value = cell.value
    if type(value) in (int, float) and _PERCENT_FORMAT.search(cell.number_format):
        return Percent(value)
    return value
