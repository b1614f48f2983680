"""The time columns: step numbers, dates and times of day in their usual spellings, on one scale."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import date, timedelta

import numpy as np

from cps_env.names import Floats
from cps_env.scenarios.importers.headers import DATE_HEADERS, DAY_HEADERS, HOUR_HEADERS
from cps_env.scenarios.importers.options import SECONDS_PER_DAY
from cps_env.scenarios.importers.table import PLACE, TIME_PARTS, Table, factorise, is_blank

SLACK = 0.011
"""The share of a gap by which it may be off, as when thirds of a day are typed as 0.333."""

_NUMBER = re.compile(r"(?:day|step)? ?([-+]?\d+(?:[.,]\d*)?(?:e[-+]?\d{1,2})?)")
_SERIAL = re.compile(r"[2-7]\d{4}([.,]\d*)?")  # a spreadsheet's count of days, from 1954 to 2119
_SERIAL_ZERO, _UNIX_ZERO = date(1899, 12, 30).toordinal(), date(1970, 1, 1).toordinal()
_USUAL_ROWS_PER_DAY = (1, 2, 3, 4, 6, 8, 12, 24, 48, 96, 144, 288, 1440)
_CLOCK = re.compile(
    r"(?:^|[t ,]+|(?<=\d)_)(?P<hour>\d{1,2})(?=:| ?[ap]m)(?::(?P<minute>[0-5]\d))?"
    r"(?::(?P<second>[0-5]\d(?:\.\d+)?))? ?(?P<half>[ap]m)?"
    r" ?(?:z|utc|gmt|[a-z]{1,2}[sd]t)?(?:(?P<sign>[-+])(?P<hours>\d\d):?(?P<minutes>\d\d)?)?$"
)
_FILLER = re.compile(r"\b(mon|tue|wed|thu|fri|sat|sun)[a-z]*|(?<=\d)(st|nd|rd|th)\b|\b(of|at)\b")
_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_ORDERS = {"dmy": "day first", "mdy": "month first"}
_NO_YEAR = 2000  # a leap year, so that 29 February is a date


@dataclass(frozen=True)
class Times:
    """The time of each row.

    Attributes:
        in_days: Whether the unit is known to be a day; step numbers have none.
        dated: Whether the year is known too, and the days are counted as by `date.toordinal`.
    """

    values: Floats
    in_days: bool = False
    dated: bool = False


def read_times(table: Table) -> Times:
    """Read the time of each row, or count the rows where no column holds it."""
    if "time" not in table.cells:
        # A column that we do not use could be the time under a name that we do not know.
        account = table.cautions if table.ignored else table.notes
        account.append("No column is named date, day or step, so the first row is the oldest.")
        return Times(np.arange(len(table.rows), dtype=np.float64))
    parts = {key: table.cells[key] for key in TIME_PARTS if key in table.cells}
    first, repeats = factorise(*parts.values())
    distinct = replace(
        table, cells=parts | {k: table.cells[k] for k in (PLACE,) if k in table.cells}
    ).take(first)
    texts = _calendar_texts(distinct)
    used = [*TIME_PARTS[:3]] if texts else ["time"]
    times = _read_dates(distinct, texts) if texts else _read_time_column(distinct)
    # Daily rows that each have their own time of day are still a day apart.
    shares_days = len(np.unique(times.values)) < len(first)
    if "clock" in parts and (shares_days or table.options.missing_is_zero):
        times = Times(times.values + _read_clock(distinct), True, times.dated)
        used.append("clock")
    headers = [repr(table.headers[key]) for key in used if key in parts]
    table.notes.append(f"The time comes from {' and '.join(headers)}.")
    return replace(times, values=times.values[repeats])


def _calendar_texts(table: Table) -> list[str]:
    """Join Year, Month and Day columns into dates, if the days are days of a month."""
    if "month" not in table.cells:
        return []
    days = _texts(table, "time")
    if not all(re.fullmatch(r"0?[1-9]|[12]\d|3[01]", day) for day in days):
        return []
    numbered = {f"{k:0{width}}": name for k, name in enumerate(_MONTHS, 1) for width in (1, 2)}
    months = [numbered.get(month, month) for month in _texts(table, "month")]
    years = _texts(table, "year") if "year" in table.cells else [""] * len(days)
    return [" ".join(parts).strip() for parts in zip(days, months, years, strict=True)]


def _texts(table: Table, column: str) -> list[str]:
    texts = []
    for index, cell in enumerate(table.cells[column]):
        if is_blank(cell):
            raise table.error("the time is empty.", column, index)
        if isinstance(cell, timedelta):
            cell = cell / timedelta(**{"hours" if column == "clock" else "days": 1})
        texts.append(" ".join(str(cell)[:80].lower().split()).removesuffix(".0"))
    return texts


def _read_time_column(table: Table) -> Times:
    texts, kind = _texts(table, "time"), table.time_kind
    numbers = [_NUMBER.fullmatch(text) for text in texts]
    serials = [bool(_SERIAL.fullmatch(text)) for text in texts]
    if (
        not numbers[0]
        or (serials[0] and not all(numbers))
        or (kind in DATE_HEADERS and all(map(_is_month_day, texts)))
        or re.fullmatch(r"(19|20)\d\d[01]\d[0-3]\d", texts[0])
    ):
        return _read_dates(table, texts)
    for index in (k for k, number in enumerate(numbers) if not number):
        cause = "is not a number like the times above it"
        raise table.error(f"{table.shown('time', index)} {cause}.", "time", index)
    values = np.array([float(number[1].replace(",", ".")) for number in numbers if number])
    if isinstance(table.cells["time"][0], timedelta):
        return Times(values, True)
    if kind in HOUR_HEADERS:
        return Times(values / 24, True)
    if 1e8 < values.min() < 1e13:
        unit, per_day = ("seconds", 86_400) if values.min() < 1e11 else ("milliseconds", 864e5)
        table.notes.append(f"The times are taken as {unit} since 1970, in UTC.")
        return Times(_UNIX_ZERO + values / per_day, True, True)
    in_days = kind in DATE_HEADERS + DAY_HEADERS
    if all(serials) and (
        in_days or (kind == "time" and np.diff(np.unique(values)).min(initial=1) <= 1)
    ):
        table.notes.append("The times are taken as a spreadsheet's serial numbers of days.")
        return Times(_SERIAL_ZERO + _unrounded(values, texts), True, True)
    return Times(values, in_days)


def _unrounded(serials: Floats, texts: list[str]) -> Floats:
    """Give back the hours that a spreadsheet saved as .04, .08, .13."""
    gaps = np.diff(np.unique(serials))
    if len(gaps) < 2 or np.ptp(gaps) < 1e-9:
        return serials
    decimals = max(len(text) for text in texts) - len("42972.")
    rounding = max(0.501 * 10.0**-decimals, 1 / SECONDS_PER_DAY)
    for per_day in _USUAL_ROWS_PER_DAY:
        exact: Floats = np.round(serials * per_day) / per_day
        if np.abs(exact - serials).max() <= rounding:
            return exact
    return serials


def _read_clock(table: Table) -> Floats:
    days = []
    for index, text in enumerate(_texts(table, "clock")):
        rest, clock, _offset = _split_clock(text)
        if re.fullmatch(r"\d{1,2}([.,]\d+)?", text):
            rest, clock = "", float(text.replace(",", ".")) / 24
        if rest or clock is None or clock > 1:
            cause = "is not an hour from 0 to 24 or a time such as 15:30"
            raise table.error(f"{table.shown('clock', index)} {cause}.", "clock", index)
        days.append(clock)
    return np.array(days)


def _split_clock(text: str) -> tuple[str, float | None, float]:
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


def _read_dates(table: Table, texts: list[str]) -> Times:
    """Read the time column, given as `texts`, in the one order of day and month that fits it."""
    dates, clocks, offsets = zip(*map(_split_clock, map(_spell_serial, texts)), strict=True)
    fields = {text: _fields(text) for text in dates}
    readings, reached = {}, 0
    for order in _ORDERS:
        ordinals = {}
        for text, parts in fields.items():
            if (ordinal := _ordinal(parts, _plain_order(parts) or order)) is None:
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
    plain = [_plain_order(fields[text]) for text in dates]
    days = np.array(readings[_choose_order(table, readings, dates, plain)], dtype=np.float64)
    dated = any(len(parts) == 3 for parts in fields.values())
    local = (days if dated else _without_year(days)) + np.array([clock or 0.0 for clock in clocks])
    # Across a change of summer time, daily rows keep their local hour and hourly rows do not.
    if len(set(clocks)) > 1:
        local -= np.array(offsets) - offsets[0]
    return Times(local, True, dated)


def _spell_serial(text: str) -> str:
    """A spreadsheet leaves serials among the dates where only some cells had a date's format."""
    if not _SERIAL.fullmatch(text):
        return text
    minutes = round(float(text.replace(",", ".")) * 1440)
    day = date.fromordinal(_SERIAL_ZERO + minutes // 1440)
    return f"{day} {minutes % 1440 // 60}:{minutes % 60:02}"


def _plain_order(parts: list[str]) -> str | None:
    """Give the order of a date that shows it, by a year in front or by a month's name."""
    if len(parts) < 2:
        return None
    if parts[0].isalpha():
        return "mdy"
    return "ymd" if len(parts[0]) == 4 else "dmy" if parts[1].isalpha() else None


def _choose_order(
    table: Table, readings: dict[str, list[int]], dates: Sequence[str], plain: list[str | None]
) -> str:
    """Choose the order of the dates that do not show theirs."""
    told = table.options.day_first
    example = plain.index(None) if None in plain else 0
    even = [o for o, days in readings.items() if len({*np.diff(np.unique(days))}) == 1]
    if len(readings) == 1:
        (order,) = readings
    elif readings["dmy"] == readings["mdy"]:
        return "dmy"
    elif told is not None or "." in dates[example]:  # nobody writes the month first with dots
        order = "mdy" if told is False else "dmy"
    elif any(plain) and len(even) == 1:  # only one way do they fall in line with the plain ones
        (order,) = even
    else:
        index = int(np.argmax(np.not_equal(readings["dmy"], readings["mdy"])))
        choose = table.offer("--day-first", "day_first=True")
        raise table.error(
            f"in {table.shown('time', index)} the day and the month could be either way round. "
            f"If the day is first, {choose}. If not, use --month-first (day_first=False).",
            "time",
            index,
        )
    table.notes.append(f"Dates such as {table.shown('time', example)} are read {_ORDERS[order]}.")
    return order


def _fields(text: str) -> list[str]:
    if re.fullmatch(r"\d{8}", text):
        return [text[:4], text[4:6], text[6:]]
    if re.fullmatch(r"\d{3,4}", text):
        return [_MONTHS[int(text[:-2]) - 1], text[-2:]] if _is_month_day(text) else []
    return re.findall(r"\d+|[^\W\d]+", _FILLER.sub(" ", text))


def _is_month_day(text: str) -> bool:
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
