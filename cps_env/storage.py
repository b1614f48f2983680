"""Where shipped data lives, and how versioned files are written and read back."""

import hashlib
import json
import os
import secrets
import sys
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from cps_env.errors import InputError

_PACKAGE = Path(__file__).resolve().parent
# A wheel carries data/ inside the package; a checkout keeps it beside the package.
DATA = _PACKAGE / "data" if (_PACKAGE / "data").is_dir() else _PACKAGE.parent / "data"

PathLike = str | os.PathLike[str]
_WAITS = 0.01, 0.05, 0.2, 1.0  # seconds


def digest(value: Any) -> str:
    """Hash anything that JSON can hold."""
    return hashlib.sha256(json.dumps(value, sort_keys=True).encode()).hexdigest()


def write_atomically(path: PathLike, content: str | bytes | Iterator[bytes]) -> None:
    """Write a file whole or not at all, so that a failed run never damages an earlier one."""
    target = Path(path)
    draft = target.parent / f".{secrets.token_hex(8)}.tmp"
    try:
        target.parent.mkdir(parents=True, exist_ok=True)
        try:
            data = content.encode() if isinstance(content, str) else content
            with draft.open("wb") as file:
                file.writelines([data] if isinstance(data, bytes) else data)
            _replace(draft, target)
        finally:
            draft.unlink(missing_ok=True)
    except OSError as error:
        raise InputError(f"Cannot write {target}: {error.strerror}.") from error


def _replace(draft: Path, target: Path) -> None:
    """Windows refuses while a virus scanner or another command has either file open."""
    for seconds in _WAITS if sys.platform == "win32" else ():
        try:
            draft.replace(target)
            return
        except PermissionError:
            time.sleep(seconds)
    draft.replace(target)


def write_document(path: PathLike, kind: str, version: int, body: dict[str, Any]) -> None:
    """Write `body` as JSON under a header that says what it is and in which format version."""
    document = {"format": f"cps-env {kind}", "format_version": version, **body}
    write_atomically(path, _row_by_row(document) + "\n")


def _row_by_row(value: Any, indent: str = "") -> str:
    """Give indented JSON in which a list of plain values, such as a matrix row, has one line."""
    inner = indent + " "
    if isinstance(value, dict) and value:
        brackets = "{}"
        parts = [f"{json.dumps(str(k))}: {_row_by_row(item, inner)}" for k, item in value.items()]
    elif isinstance(value, list | tuple) and value and isinstance(value[0], list | tuple | dict):
        brackets, parts = "[]", [_row_by_row(item, inner) for item in value]
    else:
        return json.dumps(value, allow_nan=False)
    lines = ",\n".join(inner + part for part in parts)
    return f"{brackets[0]}\n{lines}\n{indent}{brackets[1]}"


def read_document(path: PathLike, kind: str, newest: int) -> dict[str, Any]:
    """Read what `write_document` wrote, refusing other kinds and versions after `newest`."""
    try:
        document = json.loads(Path(path).read_bytes())
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}.") from error
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path} is damaged or is not JSON: {error}.") from error
    if not isinstance(document, dict) or document.pop("format", None) != f"cps-env {kind}":
        raise InputError(f"{path} is not a cps-env {kind} file.")
    check_version(path, document.pop("format_version", None), newest)
    return document


def check_version(source: object, version: object, newest: int) -> None:
    """Refuse a format version that this release cannot read."""
    if type(version) is not int or version < 1:
        raise InputError(f"{source}: format_version must be a whole number, not {version!r}.")
    if version > newest:
        raise InputError(
            f"{source} has format version {version}, and this release reads up to {newest}. "
            "Upgrade cps-env to open it."
        )
