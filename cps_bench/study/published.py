"""The expected figures, and their comparison with ours. Only this module reads them."""

import math
import tomllib
from decimal import Decimal
from typing import NamedTuple

from cps_bench.study.tables import Rows
from cps_env.storage import DATA, check_version

PUBLISHED = DATA / "published.toml"
FORMAT_VERSION = 1
_ROUNDING = 1e-12


class Check(NamedTuple):
    """One cell of a table. `agrees` is None, and `published` empty, where nothing is expected."""

    row: str
    quantity: str
    published: str
    ours: float
    agrees: bool | None


def compare(table: str, rows: Rows) -> list[Check]:
    """Set each computed cell beside its expected figure; one that we lack counts as off."""
    document = tomllib.loads(PUBLISHED.read_text(encoding="utf-8"))
    check_version(PUBLISHED, document.get("format_version"), FORMAT_VERSION)
    section = document[table]
    expected = {
        (row, column): figure
        for row, figures in section["rows"].items()
        for column, figure in zip(section["columns"], figures, strict=True)
    }
    ours = {(row, column): float(value) for row in rows for column, value in rows[row].items()}
    checks = []
    for row, column in ours | expected:
        figure, value = expected.get((row, column), ""), ours.get((row, column), math.nan)
        verdict = agrees(value, figure, section.get("allowance")) if figure else None
        checks.append(Check(row, column, figure, value, verdict))
    return checks


def agrees(value: float, figure: str, allowance: float | None = None) -> bool:
    """Whether `value` is within one unit of the figure's last decimal; a whole number is exact.

    With an `allowance` the figure is an error, which `value` may exceed by that much.
    """
    if allowance is not None:
        return value <= float(figure) + allowance
    unit = 10.0 ** int(Decimal(figure).as_tuple().exponent) if "." in figure else 0.0
    return abs(value - float(figure)) <= unit + _ROUNDING
