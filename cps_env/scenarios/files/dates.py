"""Dates and times of day in their usual spellings, as days on one scale."""

import re
from datetime import date

import numpy as np

from cps_env.names import Floats
from cps_env.scenarios.files.table import Table

_CLOCK = re.compile(
    r"(?:^|[t ,]+|(?<=\d)_)(?P<hour>\d{1,2})(?=:| ?[ap]m)(?::(?P<minute>[0-5]\d))?"
    r"(?::(?P<second>[0-5]\d(?:\.\d+)?))? ?(?P<half>[ap]m)?"
    r" ?(?:z|utc|gmt|[a-z]{1,2}[sd]t)?(?:(?P<sign>[-+])(?P<hours>\d\d):?(?P<minutes>\d\d)?)?$"
)
_FILLER = re.compile(r"\b(mon|tue|wed|thu|fri|sat|sun)[a-z]*|(?<=\d)(st|nd|rd|th)\b|\b(of|at)\b")
_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_ORDERS = {"dmy": "day first", "mdy": "month first", "ymd": "year first"}
_NO_YEAR = 2000  # a leap year, so that 29 February is a date


def split_clock(text: str) -> tuple[str, float | None, float]:
    """Split off the time of day. Give the rest, that time and its offset from UTC, in days."""
    clock = _CLOCK.search(text)
    if not clock or int(clock["hour"]) > (12 if clock["half"] else 24):
        return text, None, 0.0
    hour = int(clock["hour"])
    if clock["half"]:
        hour = hour % 12 + 12 * (clock["half"] == "pm")
    seconds = 3600 * hour + 60 * int(clock["minute"] or 0) + float(clock["second"] or 0)
    offset = (60 * int(clock["hours"] or 0) + int(clock["minutes"] or 0)) / 1440
    return text[: clock.start()], seconds / 86_400, -offset if clock["sign"] == "-" else offset


def read_dates(table: Table, texts: list[str]) -> Floats:
    """Read the time column, given as `texts`, in the one order of day and month that fits it."""
    dates, clocks, offsets = zip(*map(split_clock, texts), strict=True)
    fields = {text: _fields(text) for text in dates}
    readings, reached = {}, 0
    for order in _ORDERS:
        ordinals = {}
        for text, parts in fields.items():
            if (ordinal := _ordinal(parts, order)) is None:
                reached = max(reached, dates.index(text))
                break
            ordinals[text] = ordinal
        else:
            readings[order] = [ordinals[text] for text in dates]
    if not readings:
        cause = (
            "is not a step number, or a date like those above it"
            if reached
            else ("is not a step number or a date such as 2017-08-25")
        )
        raise table.error(f"{table.shown('time', reached)} {cause}.", "time", reached)
    days = np.array(readings[_choose_order(table, readings, dates[0])], dtype=np.float64)
    if all(len(parts) == 2 for parts in fields.values()):
        days = _without_year(days)
    local: Floats = days + np.array([clock or 0.0 for clock in clocks])
    # Across a change of summer time, daily rows keep their local hour and hourly rows do not.
    return local if len(set(clocks)) == 1 else local - (np.array(offsets) - offsets[0])


def _choose_order(table: Table, readings: dict[str, list[int]], first: str) -> str:
    told = table.options.day_first
    if "dmy" not in readings or readings.get("mdy", readings["dmy"]) == readings["dmy"]:
        order = next(iter(readings))
        if len(readings) > 1 and readings.get("dmy") == readings.get("mdy"):
            return order
    elif told is not None or "." in first:  # nobody writes the month first with dots
        order = "mdy" if told is False else "dmy"
    else:
        index = int(np.argmax(np.not_equal(readings["dmy"], readings["mdy"])))
        choose = table.offer("--day-first", "day_first=True")
        raise table.error(
            f"in {table.shown('time', index)} the day and the month could be either way round. "
            f"If the day is first, {choose}. If not, use --month-first (day_first=False).",
            "time",
            index,
        )
    table.notes.append(f"Dates such as {table.shown('time', 0)} are read {_ORDERS[order]}.")
    return order


def _fields(text: str) -> list[str]:
    if re.fullmatch(r"\d{8}", text):
        return [text[:4], text[4:6], text[6:]]
    if re.fullmatch(r"\d{3,4}", text):
        return [_MONTHS[int(text[:-2]) - 1], text[-2:]] if is_month_day(text) else []
    return re.findall(r"\d+|[^\W\d]+", _FILLER.sub(" ", text))


def is_month_day(text: str) -> bool:
    """Tell whether `text` is a date typed as 825 for 25 August."""
    return bool(re.fullmatch(r"(0?[1-9]|1[0-2])(0[1-9]|[12]\d|3[01])", text))


def _ordinal(parts: list[str], order: str) -> int | None:
    if len(parts) == 2 and order != "ymd":
        parts = [*parts, str(_NO_YEAR)]
    if len(parts) != 3:
        return None
    year, month, day = (parts[order.index(letter)] for letter in "ymd")
    if len(year) not in ((4,) if order == "ymd" else (2, 4)):
        return None
    try:
        number = _MONTHS.index(month[:3]) + 1 if month.isalpha() else int(month)
        return date(int(year) + 2000 * (len(year) == 2), number, int(day)).toordinal()
    except (ValueError, OverflowError):
        return None


def _without_year(days: Floats) -> Floats:
    """Let January follow December, and March follow 28 February unless the 29th is there."""
    leap_day = date(_NO_YEAR, 2, 29).toordinal()
    if leap_day in days:
        return np.unwrap(days, period=366)
    return np.unwrap(days - (days > leap_day), period=365)
