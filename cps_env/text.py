"""The bytes and the text of a file that a person saved."""

import codecs
import re
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import islice
from pathlib import Path
from typing import IO

from cps_env.errors import InputError
from cps_env.storage import PathLike

MAX_BYTES = 50_000_000
MAX_ROWS = 100_000
MAX_OUTAGE_BYTES = 20_000_000_000
"""A file of outages is filtered as it is read, so it may be far larger than other files."""
MAX_KEPT_ROWS = 5_000_000
"""The most rows of outages, over all places, that may pass the filters."""
GUESSED_ENCODING = "Windows-1252"
_BLOCK = 100_000
_STRAY = re.compile("[\udc80-\udcff]+")
_JSON = re.compile(r'\s*(\[\s*)*\{\s*["}]|\s*\[\s*\[\s*[-\d"][^\]]*,')

# UTF-32 comes first because its little-endian mark begins with UTF-16's.
_MARKS = (
    (codecs.BOM_UTF32_LE, "UTF-32"),
    (codecs.BOM_UTF32_BE, "UTF-32"),
    (codecs.BOM_UTF16_LE, "UTF-16"),
    (codecs.BOM_UTF16_BE, "UTF-16"),
)


def file_name(text: str) -> str:
    """Make a user's name safe as one part of a path."""
    return re.sub(r"[^\w-]", "_", text)[:100]


def printable(text: object) -> str:
    """Spell out control characters, so that a terminal shows them instead of obeying them."""
    return "".join(c if c.isprintable() else ascii(c)[1:-1] for c in str(text))


def check_size(label: str, size: int, state: str = "") -> None:
    """Refuse more than `MAX_BYTES`."""
    if size > MAX_BYTES:
        raise InputError(f"{label} is larger than the limit of {MAX_BYTES // 10**6} MB{state}.")


def check_outage_size(label: str, size: int, state: str = "") -> None:
    """Refuse more than `MAX_OUTAGE_BYTES`."""
    if size > MAX_OUTAGE_BYTES:
        raise InputError(
            f"{label} is larger than the limit of {MAX_OUTAGE_BYTES // 10**9} GB{state}."
        )


def check_rows(label: str, rows: int) -> None:
    """Refuse more than `MAX_ROWS`."""
    if rows > MAX_ROWS:
        raise InputError(f"{label} has more than the limit of {MAX_ROWS:,} rows.")


@contextmanager
def opened(path: PathLike) -> Iterator[IO[bytes]]:
    """Open a file or a pipe, with our own error for whatever stops it being read."""
    try:
        with Path(path).open("rb") as file:
            yield file
    except InputError:
        raise
    except (OSError, ValueError) as error:
        cause = getattr(error, "strerror", error)
        raise InputError(f"Cannot read {printable(path)}: {cause}.") from error


def read_up_to_limit(file: IO[bytes]) -> bytes:
    """Read to the end, or to just past `MAX_BYTES`."""
    # One read of the whole limit would reserve that much for the smallest file.
    blocks = iter(lambda: file.read(_BLOCK), b"")
    return b"".join(islice(blocks, MAX_BYTES // _BLOCK + 1))


def read_bytes(path: PathLike) -> bytes:
    """Read a file or a pipe, stopping at the size limit."""
    with opened(path) as file:
        content = read_up_to_limit(file)
    check_size(printable(path), len(content))
    return content


def refuse_json(label: str, text: str, formats: str) -> None:
    """Refuse JSON by name, since as a table or as TOML it would fail for some misleading reason."""
    if _JSON.match(text) or (label.lower().endswith(".json") and re.match(r"\s*[\[{]", text)):
        raise InputError(f"{label} is JSON, which is not a supported format. Use {formats}.")


def guess_stray_bytes(text: str) -> str:
    """Read what was not UTF-8 as Windows-1252, so that one such byte spoils no other name."""
    return text if text.isascii() else _STRAY.sub(lambda found: _as_guessed(found[0]), text)


def _as_guessed(escaped: str) -> str:
    return escaped.encode(errors="surrogateescape").decode(GUESSED_ENCODING, errors="replace")


def decode(label: str, content: bytes) -> tuple[str, str]:
    """Give the text, with every line end as a line feed, and the name of its encoding."""
    encoding = next((name for mark, name in _MARKS if content.startswith(mark)), None)
    if encoding is None and b"\0" in content[:2]:
        encoding = "UTF-16-BE" if content[0] == 0 else "UTF-16-LE"
    try:
        text = content.decode(encoding or "UTF-8")
    except UnicodeDecodeError as error:
        if encoding:
            raise InputError(f"{label} is not text, or is damaged {encoding}.") from error
        # Digits are the same in every legacy code page, so a wrong guess cannot change a number.
        encoding = GUESSED_ENCODING
        text = guess_stray_bytes(content.decode(errors="surrogateescape"))
    if text.count("\0") > len(text) / 500 + 1:  # one random byte in 256 is zero
        raise InputError(f"{label} is not text: it holds binary data.")
    return text.lstrip("\ufeff").replace("\r\n", "\n").replace("\r", "\n"), encoding or "UTF-8"
