"""Small tables for the tests of scenario files."""

from pathlib import Path

import openpyxl
import pytest

from cps_env import STATES, InputError, load_scenario

HARVEY = load_scenario("harvey")
SAMPLES = Path(__file__).parent / "samples"
INPUTS = Path(__file__).resolve().parents[2] / "shared" / "inputs"
needs_inputs = pytest.mark.skipif(not INPUTS.is_dir(), reason="the real outage files are absent")


def harvey_rows(times=range(18), time_header="day"):
    """Harvey as rows of text, the header first, with as many rows as there are times."""
    pairs = zip(times, HARVEY.observed.tolist(), strict=False)
    return [[time_header, *STATES], *([str(time), *map(str, row)] for time, row in pairs)]


def as_text(rows, separator=","):
    return "".join(separator.join(map(str, row)) + "\n" for row in rows)


def save(folder, content, name="storm.csv"):
    """Write rows, text or bytes, and give the path."""
    content = as_text(content) if isinstance(content, list) else content
    path = folder / name
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    return path


def save_workbook(folder, **sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for title, rows in sheets.items():
        page = book.create_sheet(title)
        for row in rows:
            page.append(row)
    book.save(folder / "storm.xlsx")
    return folder / "storm.xlsx"


def refusal(source, **options):
    """The message with which loading fails."""
    with pytest.raises(InputError) as caught:
        load_scenario(source, **options)
    return str(caught.value)
