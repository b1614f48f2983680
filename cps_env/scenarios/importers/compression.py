"""Pipes, and files packed with gzip, bzip2, xz or zip, as plain files."""

import bz2
import gzip
import lzma
import tempfile
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path, PurePosixPath
from typing import IO, Any

from cps_env.errors import InputError, unknown
from cps_env.text import MAX_BYTES, opened, printable, read_bytes

ZIP, BLOCK = b"PK\x03\x04", 2**21
CHOOSE_SHEET = (
    "To choose, add --sheet NAME (in Python, sheet=NAME). "
    "In a file of totals or of neighbours, delete the others."
)
_ZSTD = b"\x28\xb5\x2f\xfd"
_STREAMS: dict[bytes, Any] = {b"\x1f\x8b": gzip.open, b"\xfd7zXZ\0": lzma.open}
_STREAMS |= {b"BZh%d1AY" % level: bz2.open for level in range(1, 10)}
_OFFICE_PARTS = ("[Content_Types].xml", "mimetype", "xl/")
_FAULTS = OSError, EOFError, RuntimeError, zlib.error, lzma.LZMAError, zipfile.BadZipFile


def plain_file(
    source: Any, member: str | None, check_size: Callable[[int, str], None], cleanup: ExitStack
) -> tuple[Path, str | None]:
    """Give the file or its unpacked copy, and `member` unless that chose a file of a zip archive.

    Unpacking to the end tests the checksum, which DuckDB's own gzip reader does not.
    """
    label, path = printable(source), Path(source).absolute()
    if not path.is_file():  # a pipe can be read only once
        (path := scratch_file(cleanup)).write_bytes(read_bytes(source))
    with opened(path) as file:
        check_size(size := path.stat().st_size, "")
        try:
            if (stream := _unpacking(label, file, member)) is None:
                return path, member
            title, path = f"Unpacking {Path(label).name}", scratch_file(cleanup)
            with stream, path.open("wb") as copy, progress_bar(title, size) as show:
                while block := stream.read(BLOCK):
                    check_size(copy.tell() + len(block), " once unpacked")
                    copy.write(block)
                    show(file.tell() / size)
        except _FAULTS as error:
            raise InputError(f"Cannot unpack {label}: {printable(error)[:150]}.") from error
    return path, None if isinstance(stream, zipfile.ZipExtFile) else member


def _unpacking(label: str, file: IO[bytes], member: str | None) -> IO[bytes] | None:
    start = file.read(8)
    file.seek(0)
    if start.startswith(_ZSTD):
        raise InputError(f"{label} is packed with zstd. Unpack it, or use gzip, bzip2, xz or zip.")
    if not start.startswith(ZIP):
        return next((read(file) for mark, read in _STREAMS.items() if start.startswith(mark)), None)
    try:
        names = (archive := zipfile.ZipFile(file)).namelist()
    except (*_FAULTS, ValueError):
        return None  # the workbook reader reports the damage
    if any(name.startswith(_OFFICE_PARTS) for name in names):
        return None
    files = [n for n in names if not n.endswith("/") and not PurePosixPath(n).name.startswith(".")]
    if member is not None and member not in files:
        raise InputError(f"{label}: {unknown('file', member, map(printable, files))}")
    if member is None and len(files) != 1:
        shown = printable(", ".join(files[:12]))
        raise InputError(f"{label} holds {len(files)} files: {shown}. {CHOOSE_SHEET}")
    return archive.open(member or files[0])


def scratch_file(cleanup: ExitStack) -> Path:
    """Give a path in a temporary folder that lasts as long as `cleanup`."""
    return Path(cleanup.enter_context(tempfile.TemporaryDirectory()), "table")


@contextmanager
def progress_bar(title: str, size: float) -> Iterator[Callable[[float], None]]:
    """Give the function that moves a bar on standard error, if the file's `size` deserves one."""
    if size <= MAX_BYTES / 10:
        yield lambda _: None
        return
    from rich.console import Console
    from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeElapsedColumn

    label = TextColumn("{task.description}", markup=False)
    columns = label, BarColumn(), TaskProgressColumn(), TimeElapsedColumn()
    with Progress(*columns, console=Console(stderr=True), redirect_stdout=False) as bar:
        job = bar.add_task(title, total=1.0)
        yield lambda share: bar.update(job, completed=share)
        bar.update(job, completed=1.0)
