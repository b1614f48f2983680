"""Text files, workbooks, Parquet files and DataFrames, each as plain rows of cells."""

import csv
import io
import os
import re
import warnings
import zipfile
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from functools import partial
from typing import Any, NamedTuple

from cps_env.errors import InputError, unknown
from cps_env.scenarios.importers.columnar import Source, parquet_head
from cps_env.scenarios.importers.compression import ZIP, plain_file
from cps_env.scenarios.importers.headers import HEADER_ROWS
from cps_env.text import MAX_BYTES, check_outage_size, check_size, decode, printable, refuse_json

Row = Sequence[Any]
SEPARATORS = {"\t": "tabs", ",": "commas", ";": "semicolons", "|": "bars"}
_PARQUET, _OLD_OFFICE = b"PAR1", b"\xd0\xcf\x11\xe0"
_HEAD_BYTES = 2**21
_STRICT = b"http://purl.oclc.org/ooxml/"
_USUAL = b"http://schemas.openxmlformats.org/%s/2006/%s"
_NAMESPACES = (b"spreadsheetml", b"main"), (b"officeDocument", b"relationships")
_FILLED = re.compile(rb"<v>[^<]|<is>")
_PERCENT_FORMAT = re.compile(r'(?<!["\\])%(?!")')


class Percent(float):
    """A fraction that a workbook shows as a percentage."""


class Sheet(NamedTuple):
    """One place where the table may be: a worksheet, or a text split at one separator."""

    rows: Callable[[int | None], Iterator[Row]]  # may leave out cells beyond the width it is given
    form: str  # how it was read, in words
    separator: str | None = None
    title: str | None = None
    first_row: int = 1
    filled_rows: Callable[[], int] = int  # counts them, where that is faster than reading them
    source: Source | None = None  # set if the engine reads the body, and `rows` only the first few


def label_of(source: object) -> str:
    """Name a path or a DataFrame for a message."""
    return printable(source) if isinstance(source, str | os.PathLike) else "The DataFrame"


@contextmanager
def open_sheets(source: Any, title: str | None, large: bool = False) -> Iterator[list[Sheet]]:
    """Open a DataFrame, or a file by what it holds, whatever its extension says.

    With `large`, a file above the usual size limit is left to the engine instead of refused.
    """
    if not isinstance(source, str | os.PathLike):
        yield [_frame_sheet(source)]
        return
    label = printable(source)

    def check(size: int, state: str) -> None:
        if not large:
            check_size(label, size, f"{state}. Only outages, with --outage-column, may be more")
        check_outage_size(label, size, state)

    with ExitStack() as cleanup:
        path, title = plain_file(source, title, check, cleanup)
        with path.open("rb") as file:
            head, size = file.read(len(_PARQUET)), path.stat().st_size
            whole = size <= MAX_BYTES and head != _PARQUET
            content = head + file.read(size if whole else min(size, _HEAD_BYTES))
        if head in (ZIP, _OLD_OFFICE):
            check_size(label, size)
            yield _worksheets(label, content, title)
        elif title is not None:
            raise InputError(f"{label} is not a workbook, so it has no sheet {title!r}.")
        elif head == _PARQUET:
            rows = parquet_head(table := Source(label, path), HEADER_ROWS)
            yield [Sheet(lambda _: iter(rows), "a Parquet file", ",", first_row=0, source=table)]
        else:
            content, encoding = _as_utf8(label, content, whole)
            yield [
                Sheet(
                    partial(_text_rows, label, content, mark),
                    f"{encoding} text with {name}",
                    mark,
                    source=None if whole else Source(label, path, mark, encoding),
                )
                for mark, name in SEPARATORS.items()
            ]


def _as_utf8(label: str, content: bytes, whole: bool) -> tuple[bytes, str]:
    if not whole:  # cut at a line end, and so not within a character, even of UTF-16 or UTF-32
        end = content.rfind(b"\n") + 1 or len(content)
        content = content[: end - end % 4 * (b"\0" in content[:8])]
    text, encoding = decode(label, content)
    refuse_json(label, text, "CSV, TSV, xlsx or Parquet")
    return text.encode(), encoding  # BytesIO shares bytes, where StringIO copies at four times


def _frame_sheet(frame: Any) -> Sheet:
    """View a DataFrame as a sheet whose rows are numbered as by `iloc`."""
    index = frame.index
    if any(index.names) or index.dtype.kind in "MmO":
        frame = frame.reset_index(allow_duplicates=True)

    def rows(_width: int | None) -> Iterator[Row]:
        yield [name[-1] if isinstance(name, tuple) else name for name in frame.columns]
        cells = frame.astype(object).where(frame.notna(), None)
        yield from cells.itertuples(index=False, name=None)

    return Sheet(rows, "a DataFrame", first_row=-1, filled_rows=lambda: len(frame) + 1)


def _text_rows(label: str, utf8: bytes, separator: str, width: int | None) -> Iterator[Row]:
    lines = map(bytes.decode, io.BytesIO(utf8))
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True)
    start = 1
    try:
        for row in reader:
            # A cell may span lines, but one that holds a whole row has swallowed it.
            for cell in row if width and reader.line_num > start else ():
                if any(line.count(separator) + 1 >= (width or 0) for line in cell.split("\n")[1:]):
                    raise csv.Error
            yield row
            start = reader.line_num + 1
    except csv.Error as error:
        if width:  # Otherwise we are still trying separators, and this may be the wrong one.
            cause = "a quotation mark is never closed, or a cell is huge"
            raise InputError(f"{label}, row {start}: {cause}.") from error


@contextmanager
def _workbook_faults(label: str) -> Iterator[None]:
    """Turn whatever a damaged workbook makes zipfile, expat or openpyxl raise into our error."""
    try:
        yield
    except InputError:
        raise
    except Exception as error:
        cause = f"is damaged or is not an .xlsx workbook ({printable(error)[:100]})"
        raise InputError(f"{label} {cause}. Save it again as .xlsx or CSV.") from error


def _worksheets(label: str, content: bytes, title: str | None) -> list[Sheet]:
    from openpyxl import load_workbook

    if content.startswith(_OLD_OFFICE):
        raise InputError(f"{label} is an old .xls workbook or has a password. Save it as CSV.")
    with _workbook_faults(label), warnings.catch_warnings():
        warnings.simplefilter("ignore")  # about styles and extensions, which we do not use
        archive = zipfile.ZipFile(io.BytesIO(content))
        check_size(label, sum(part.file_size for part in archive.infolist()), " once unpacked")
        content = _without_strict_namespaces(archive) or content
        book = load_workbook(io.BytesIO(content), read_only=True, data_only=True, keep_links=False)
        pages = book.worksheets

    def filled_rows(page: Any) -> int:
        if (part := getattr(page, "_worksheet_path", None)) is None:  # the name is private
            return 0  # they are then counted as they are read
        with _workbook_faults(label):
            return sum(bool(_FILLED.search(r)) for r in archive.read(part).split(b"</row>"))

    chosen = [p for p in pages if p.title == title or (not title and p.sheet_state == "visible")]
    if not chosen:
        raise InputError(f"{label}: {unknown('sheet', title, (printable(p.title) for p in pages))}")
    return [
        Sheet(
            partial(_worksheet_rows, label, page),
            f"sheet {page.title!r} of a workbook",
            title=page.title,
            filled_rows=partial(filled_rows, page),
        )
        for page in chosen
    ]


def _without_strict_namespaces(archive: zipfile.ZipFile) -> bytes | None:
    """Copy a workbook in Excel's Strict format under the XML namespaces that openpyxl knows."""
    if "_rels/.rels" not in archive.namelist() or _STRICT not in archive.read("_rels/.rels"):
        return None
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w") as copy:
        for name in dict.fromkeys(archive.namelist()):
            part = archive.read(name)
            for space in _NAMESPACES:
                part = part.replace(_STRICT + b"/".join(space), _USUAL % space)
            copy.writestr(name, part)
    return buffer.getvalue()


def _worksheet_rows(label: str, page: Any, width: int | None) -> Iterator[Row]:
    with _workbook_faults(label):
        page.reset_dimensions()  # some programs declare too few rows
        for row in page.iter_rows(max_col=width):
            yield [_cell_value(cell) for cell in row]


def _cell_value(cell: Any) -> Any:
    is_percent = type(cell.value) in (int, float) and _PERCENT_FORMAT.search(cell.number_format)
    return Percent(cell.value) if is_percent else cell.value
