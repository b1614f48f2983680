"""Numbers as people type them: 0.62, 0,62, 62%, 1,234.5, 1 234,5."""

import re
import unicodedata
from collections.abc import Iterator
from decimal import Decimal
from functools import cache
from math import nan
from numbers import Real

import numpy as np

from cps_env.names import Floats
from cps_env.scenarios.importers.headers import says_percent
from cps_env.scenarios.importers.sheets import Percent
from cps_env.scenarios.importers.table import PLACE, TIME_PARTS, Table, factorise, is_blank
from cps_env.text import MAX_ROWS

_MISSING = frozenset({"nan", "na", "n/a", "#n/a", "null", "none", "-", "–", "—"})
_PLAIN = re.compile(r"\s*(0?[.,]\d+|\d+|\d+[.,](\d{1,2}|\d{4,}))\s*", re.ASCII)
_EITHER = re.compile(r"[-+]?[1-9]\d{0,2}([.,])\d{3}")
_NUMBER = {
    mark: re.compile(
        rf"[-+]?(?=[{mark}]?\d)(\d*|[1-9]\d{{0,2}}([{other} '’]\d{{3}})+)"
        rf"([{mark}]\d*)?(e[-+]?\d{{1,3}})?"
    )
    for mark, other in (".,", ",.")
}
"""By decimal mark."""


def read_numbers(table: Table, column: str, ceiling: float) -> Floats:
    """Read a column, with NaN for an empty cell and 62% as 0.62.

    `ceiling` is the largest value that makes sense, which can tell 1.234 from 1,234.
    """
    table_mark = cache(lambda: next(_decimal_marks(table), None))

    def mark_of(text: str, index: int) -> str:
        either = _EITHER.fullmatch(text)
        if not either:
            return "." if _NUMBER["."].fullmatch(text) else ","
        if mark := table_mark():
            return mark
        if table.sheet.separator == ",":
            return "."
        thousands = int(text.replace(either[1], ""))
        if abs(thousands) > ceiling:
            return either[1]
        cause = f"{text!r} could be {thousands} or {thousands / 1000}"
        remedy = "Remove the thousands separators, or add a fourth decimal to one cell"
        raise table.error(f"{cause}. {remedy}.", column, index)

    def number(cell: object, index: int) -> float:
        if isinstance(cell, str) and _PLAIN.fullmatch(cell):
            return float(cell.replace(",", "."))
        if isinstance(cell, float):
            return cell
        if is_blank(cell) or (text := _tidy(cell)) in _MISSING:
            return nan
        if isinstance(cell, Real | Decimal) and not isinstance(cell, bool):
            return float(Decimal(text)) if isinstance(cell, int) else float(cell)
        digits = text.removesuffix("%").rstrip()
        mark = mark_of(digits, index)
        if not _NUMBER[mark].fullmatch(digits):
            raise table.error(f"{table.shown(column, index)} is not a number.", column, index)
        plain = re.sub(rf"[^-+\de{mark}]", "", digits).replace(",", ".")
        return float(plain) if digits == text else _hundredth(plain)

    cells = table.cells[column]
    first, repeats = factorise(cells) if len(cells) > MAX_ROWS else [np.arange(len(cells))] * 2
    values: Floats = np.array([number(cells[k], k) for k in first.tolist()], np.float64)[repeats]
    table.refuse(np.isinf(values), column, "is not finite.")
    return values


def read_fractions(table: Table, column: str) -> Floats:
    """Read a column that must lie in [0, 1], or in [0, 100] under a header that says percent."""
    values, header = read_numbers(table, column, 100.0), table.headers[column]
    if signed := has_percent_cells(table, column):
        if says_percent(header):
            require_percent_signs(table, column, values)
        table.notes.append(f"Column {header!r} holds percentages.")
    elif says_percent(header) and (values > 0).any():
        if not (values > 1).any():
            cause = "the header says percent, but no value is above 1, so they may be fractions"
            remedy = "Write the % sign in the cells, or take it out of the header"
            raise table.error(f"{cause}. {remedy}.", column)
        table.notes.append(f"Column {header!r} is in percent, as its header says.")
        table.refuse((values < 0) | (values > 100), column, "is outside [0, 100] percent.")
        values = from_percent(values)
    wrong = (values < 0) | (values > 1)
    value = float(values[wrong.argmax()])
    hint = f" It looks like a percentage: write {value:g}%, or end the header with (%)."
    table.refuse(wrong, column, "is outside [0, 1]." + hint * (1 < value <= 100 and not signed))
    return values


def has_percent_cells(table: Table, column: str) -> bool:
    """Tell whether any cell carries its own % sign."""
    cells = table.cells[column].tolist()
    all_text = {*map(type, cells)} <= {str, type(None)}
    return any(map(_is_percent, {*cells} if all_text else cells))


def require_percent_signs(table: Table, column: str, values: Floats) -> None:
    """Refuse a bare number among percentages, since it may be one of them or a fraction."""
    bare = (values > 0) & ~np.array([*map(_is_percent, table.cells[column])])
    table.refuse(bare, column, "has no % sign, unlike other cells of the column.")


def _hundredth(number: str) -> float:
    """Move the decimal point, so that 6.1% is exactly the float that 0.061 is."""
    digits, _, exponent = number.partition("e")
    return float(f"{digits}e{int(exponent or 0) - 2}")


def from_percent(values: Floats) -> Floats:
    """Turn percentages into fractions, keeping NaN."""
    return np.array([v if v != v else _hundredth(repr(v)) for v in values.tolist()])


def _is_percent(cell: object) -> bool:
    return isinstance(cell, Percent) or (isinstance(cell, str) and ("%" in cell or "％" in cell))


def _tidy(cell: object) -> str:
    return unicodedata.normalize("NFKC", str(cell)).strip().lower().replace("−", "-")


def _decimal_marks(table: Table) -> Iterator[str]:
    """Give the decimal mark of each cell that can be read in only one way."""
    for column, cells in table.cells.items():
        for cell in cells if column not in (*TIME_PARTS, PLACE, *table.others) else ():
            if isinstance(cell, str):
                text = _tidy(cell).removesuffix("%").rstrip()
                marks = [mark for mark, form in _NUMBER.items() if form.fullmatch(text)]
                if len(marks) == 1:
                    yield marks[0]
