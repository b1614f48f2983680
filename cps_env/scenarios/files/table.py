"""The columns taken from a sheet, and how to say where in them something is wrong."""

import shlex
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any

from cps_env.errors import InputError
from cps_env.scenarios.files.options import Options
from cps_env.scenarios.files.sheets import Sheet
from cps_env.text import printable

FORMAT_MARKER, FORMAT_VERSION = "# cps-env scenario format", 1
HEADER_ROWS = 100
"""The header must be among this many first rows."""


@dataclass
class Table:
    """The columns that we use, and an account of how they were read.

    Attributes:
        headers: The header as typed, by our name for the column. "time" and "clock" hold the time.
        rows: The number that a spreadsheet shows beside each row.
        remarks: The comments at the top of a file that we wrote.
        notes: What was done.
        cautions: What was done without being asked for and may be wrong.
    """

    path: str | None
    options: Options
    sheet: Sheet
    headers: dict[str, str] = field(default_factory=dict)
    cells: dict[str, list[Any]] = field(default_factory=dict)
    rows: list[int] = field(default_factory=list)
    ignored: list[str] = field(default_factory=list)
    time_kind: str | None = None
    remarks: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    cautions: list[str] = field(default_factory=list)

    @property
    def label(self) -> str:
        """The source, as messages name it."""
        return "The DataFrame" if self.path is None else printable(self.path)

    def error(self, cause: str, column: str | None = None, index: int | None = None) -> InputError:
        """Build an error that names the file and, where given, the row and the column."""
        place = [self.label]
        if index is not None:
            place.append(f"row {self.rows[index]}")
        if column is not None:
            place.append(f"column {self.headers[column]!r}")
        return InputError(f"{', '.join(place)}: {cause}")

    def shown(self, column: str, index: int) -> str:
        """Quote a cell for a message."""
        return repr(str(self.cells[column][index]).strip()[:60])

    def offer(self, flag: str, keyword: str) -> str:
        """Say how to apply an option, also to someone who came through another command."""
        if self.path is None:
            return f"pass {keyword} to load_scenario"
        if self.options.given:
            return f"add {flag} (in Python, {keyword})"
        return (
            f"run `cps-bench scenario {shlex.quote(self.label)} {flag} --out NEW.csv` "
            f"(in Python, pass {keyword} to load_scenario)"
        )


def is_blank(cell: object) -> bool:
    """Tell whether a cell shows nothing."""
    return cell is None or (isinstance(cell, str) and not cell.strip())


def listed(items: Iterable[object], most: int = 12) -> str:
    """Join the first few items for a message."""
    texts = [str(item) for item in items]
    return ", ".join(texts[:most]) + (f" and {len(texts) - most:,} more" * (len(texts) > most))
