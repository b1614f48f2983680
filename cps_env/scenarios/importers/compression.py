"""Files packed with gzip, bzip2, xz or zip."""

import bz2
import gzip
import lzma
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import PurePosixPath
from typing import IO, Any

from cps_env.errors import InputError, unknown
from cps_env.text import printable

ZIP, GZIP, ZSTD = b"PK\x03\x04", b"\x1f\x8b", b"\x28\xb5\x2f\xfd"
_STREAMS: dict[bytes, Any] = {GZIP: gzip.open, b"BZh91AY": bz2.open, b"\xfd7zXZ\0": lzma.open}
_STREAMS |= {b"BZh%d1AY" % level: bz2.open for level in range(1, 9)}
_OFFICE_PARTS = {"[Content_Types].xml", "mimetype"}
_FAULTS = OSError, EOFError, RuntimeError, zlib.error, lzma.LZMAError, zipfile.BadZipFile


def first_bytes(file: IO[bytes]) -> bytes:
    """Give enough of the start to tell the format, and go back there."""
    file.seek(0)
    start = file.read(8)
    file.seek(0)
    return start


def is_packed(file: IO[bytes]) -> bool:
    """Tell whether `unpacked` can open the file. A workbook is a zip file, but is not packed."""
    start = first_bytes(file)
    if not start.startswith(ZIP):
        return start.startswith(tuple(_STREAMS))
    try:
        names = zipfile.ZipFile(file).namelist()
    except (*_FAULTS, ValueError):
        return False  # the workbook reader reports the damage
    finally:
        file.seek(0)
    return not any(name in _OFFICE_PARTS or name.startswith("xl/") for name in names)


@contextmanager
def unpacked(label: str, file: IO[bytes], member: str | None) -> Iterator[IO[bytes]]:
    """Open what a packed file holds; `member` chooses among the files of a zip archive."""
    start = first_bytes(file)
    try:
        with ExitStack() as stack:
            if start.startswith(ZIP):
                archive = zipfile.ZipFile(file)
                stream = archive.open(_choose(label, archive.namelist(), member))
            else:
                stream = next(o for mark, o in _STREAMS.items() if start.startswith(mark))(file)
            yield stack.enter_context(stream)
    except _FAULTS as error:
        raise InputError(f"Cannot unpack {label}: {printable(error)[:150]}.") from error


def _choose(label: str, names: list[str], member: str | None) -> str:
    files = [n for n in names if not n.endswith("/") and not PurePosixPath(n).name.startswith(".")]
    if member is not None and member not in files:
        raise InputError(f"{label}: {unknown('file', member, map(printable, files))}")
    if member is None and len(files) != 1:
        raise InputError(
            f"{label} holds {len(files)} files: {printable(', '.join(files[:12]))}. "
            "To choose, add --sheet NAME (in Python, sheet=NAME)."
        )
    return member or files[0]
