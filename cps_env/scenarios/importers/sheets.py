"""Text files, workbooks, Parquet files and DataFrames, each as plain rows of cells."""

import csv
import io
import os
import re
import tempfile
import warnings
import zipfile
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager, nullcontext
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import IO, Any

from cps_env.errors import InputError, unknown
from cps_env.scenarios.importers.columnar import Source, parquet_head, progress_bar
from cps_env.scenarios.importers.compression import (
    GZIP,
    ZIP,
    ZSTD,
    first_bytes,
    is_packed,
    unpacked,
)
from cps_env.scenarios.importers.headers import HEADER_ROWS
from cps_env.text import (
    MAX_BYTES,
    check_outage_size,
    check_size,
    decode,
    opened,
    printable,
    read_up_to_limit,
    refuse_json,
)

Row = Sequence[Any]
SEPARATORS = {"\t": "tabs", ",": "commas", ";": "semicolons", "|": "bars"}
_PARQUET, _OLD_OFFICE = b"PAR1", b"\xd0\xcf\x11\xe0"
_HEAD_BYTES = 2**21
_STRICT = b"http://purl.oclc.org/ooxml/"
_USUAL_NAMESPACES = {
    b"spreadsheetml/main": b"http://schemas.openxmlformats.org/spreadsheetml/2006/main",
    b"officeDocument/relationships": (
        b"http://schemas.openxmlformats.org/officeDocument/2006/relationships"
    ),
}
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
        source: Set where the engine reads the body, and `rows` gives only the first few.
    """

    rows: Callable[[int | None], Iterator[Row]]
    form: str
    separator: str | None = None
    title: str | None = None
    first_row: int = 1
    filled_rows: Callable[[], int] = int
    source: Source | None = None


@contextmanager
def open_sheets(source: Any, title: str | None, large: bool = False) -> Iterator[list[Sheet]]:
    """Open a DataFrame, or a file by what it holds, whatever its extension says.

    With `large`, a file above the usual size limit is left to the engine instead of refused.
    """
    if not isinstance(source, str | os.PathLike):
        yield [_frame_sheet(source)]
        return
    with ExitStack() as cleanup:
        with opened(source) as file:
            sheets = _file_sheets(
                Source(printable(source), Path(source).absolute()), file, title, large, cleanup
            )
        yield sheets


def _file_sheets(
    source: Source, file: IO[bytes], title: str | None, large: bool, cleanup: ExitStack
) -> list[Sheet]:
    label = source.label
    if not source.path.is_file():  # a pipe can be read only once
        content = read_up_to_limit(file)
        check_size(label, len(content))
        source = replace(source, path=_scratch_file(cleanup))
        source.path.write_bytes(content)
        file = io.BytesIO(content)
    size, start, packed = source.path.stat().st_size, first_bytes(file), is_packed(file)
    _check_size(label, size, large)
    if title is not None and not start.startswith((ZIP, _OLD_OFFICE)):
        raise InputError(f"{label} is not a workbook, so it has no sheet {title!r}.")
    source = replace(source, announce=size > MAX_BYTES / 10)
    if start.startswith(ZSTD):
        raise InputError(f"{label} is packed with zstd. Unpack it, or use gzip, bzip2, xz or zip.")
    with unpacked(label, file, title) if packed else nullcontext(file) as stream:
        content = read_up_to_limit(stream)
        _check_size(label, len(content), large, " once unpacked")
        if content.startswith((ZIP, _OLD_OFFICE)):
            check_size(label, len(content))
            return _worksheets(label, content, None if packed else title)
        is_parquet = content.startswith(_PARQUET)
        if len(content) <= MAX_BYTES and not is_parquet:
            return _text_sheets(label, content)
        compression = "gzip" if start.startswith(GZIP) and not is_parquet else "none"
        if packed and compression == "none":
            source = replace(source, path=_scratch_file(cleanup))
            _unpack_rest(source, content, stream, lambda: file.tell() / size)
    if is_parquet:
        head = parquet_head(source, HEADER_ROWS)
        return [Sheet(lambda _: iter(head), "a Parquet file", ",", first_row=0, source=source)]
    source = replace(source, compression=compression, announce=True)
    return _text_sheets(label, _whole_lines(content[:_HEAD_BYTES]), source)


def _check_size(label: str, size: int, large: bool, state: str = "") -> None:
    if large:
        check_outage_size(label, size, state)
    else:
        check_size(label, size, f"{state}. Only outages, read with --outage-column, may be more")


def _scratch_file(cleanup: ExitStack) -> Path:
    return Path(cleanup.enter_context(tempfile.TemporaryDirectory()), "table")


def _unpack_rest(source: Source, start: bytes, rest: IO[bytes], done: Callable[[], float]) -> None:
    title = f"Unpacking {Path(source.label).name}"
    with source.path.open("wb") as copy, progress_bar(title, len(start) > MAX_BYTES) as show:
        copy.write(start)
        while block := rest.read(_HEAD_BYTES):
            check_outage_size(source.label, copy.tell() + len(block), " once unpacked")
            copy.write(block)
            show(done())
        show(1.0)


def _whole_lines(content: bytes) -> bytes:
    """Cut at a line end, and so not within a character."""
    end = content.rfind(b"\n") + 1 or len(content)
    is_wide = b"\0" in content[:8]  # UTF-16 or UTF-32
    return content[: end - end % 4 * is_wide]


def _text_sheets(label: str, content: bytes, source: Source | None = None) -> list[Sheet]:
    text, encoding = decode(label, content)
    refuse_json(label, text, "CSV, TSV, xlsx or Parquet")
    utf8 = text.encode()  # BytesIO shares these bytes, where StringIO copies at four times the size
    return [
        Sheet(
            partial(_text_rows, label, utf8, mark),
            f"{encoding} text with {name}",
            mark,
            source=source and replace(source, separator=mark, encoding=encoding),
        )
        for mark, name in SEPARATORS.items()
    ]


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

    if content.startswith(_OLD_OFFICE):
        raise InputError(
            f"{label} is an old .xls workbook or has a password. Save it as plain .xlsx or CSV."
        )
    with _workbook_faults(label), warnings.catch_warnings():
        warnings.simplefilter("ignore")  # about styles and extensions, which we do not use
        archive = zipfile.ZipFile(io.BytesIO(content))
        check_size(label, sum(part.file_size for part in archive.infolist()), " once unpacked")
        content = _without_strict_namespaces(archive) or content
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


def _without_strict_namespaces(archive: zipfile.ZipFile) -> bytes | None:
    """Copy a workbook in Excel's Strict format under the XML namespaces that openpyxl knows."""
    if "_rels/.rels" not in archive.namelist() or _STRICT not in archive.read("_rels/.rels"):
        return None
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w") as copy:
        for name in dict.fromkeys(archive.namelist()):
            part = archive.read(name)
            for strict, usual in _USUAL_NAMESPACES.items():
                part = part.replace(_STRICT + strict, usual)
            copy.writestr(name, part)
    return buffer.getvalue()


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
