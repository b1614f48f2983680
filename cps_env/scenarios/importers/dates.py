"""The time columns: step numbers, dates and times of day in their usual spellings, on one scale."""

import re
from collections.abc import Sequence
from dataclasses import replace
from datetime import date, timedelta

import numpy as np

from cps_env.names import Floats
from cps_env.scenarios.importers.headers import DATE_HEADERS, DAY_HEADERS, HOUR_HEADERS
from cps_env.scenarios.importers.options import DAY
from cps_env.scenarios.importers.table import TIME_PARTS, Table, factorise, is_blank

_NUMBER = re.compile(r"(?:day|step)? ?([-+]?\d+(?:[.,]\d*)?(?:e[-+]?\d{1,2})?)")
_SERIAL = re.compile(r"[2-7]\d{4}([.,]\d*)?")  # a spreadsheet's count of days, from 1954 to 2119
_MONTH_DAY = re.compile(r"(0?[1-9]|1[0-2])(0[1-9]|[12]\d|3[01])")  # 825 for 25 August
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


def read_times(table: Table) -> Table:
    """Give the table with the time of each row. Where no column holds it, the rows are counted."""
    if "time" not in table.cells:
        # A column that we do not use could be the time under a name that we do not know.
        account = table.cautions if table.ignored else table.notes
        account.append("No column is named date, day or step, so the first row is the oldest.")
        return table
    parts = [key for key in TIME_PARTS if key in table.cells]
    first, repeats = factorise(*(table.cells[key] for key in parts))
    distinct, used = table.take(first), ["time"]
    texts = _texts(distinct, "time")
    if "month" in parts and all(re.fullmatch(r"0?[1-9]|[12]\d|3[01]", day) for day in texts):
        numbered = {f"{k:0{width}}": name for k, name in enumerate(_MONTHS, 1) for width in (1, 2)}
        months = [numbered.get(month, month) for month in _texts(distinct, "month")]
        years = _texts(distinct, "year") if "year" in parts else [""] * len(texts)
        texts = [" ".join(fields).strip() for fields in zip(texts, months, years, strict=True)]
        (times, in_days, dated), used = _read_dates(distinct, texts), [*TIME_PARTS[:3]]
    else:
        times, in_days, dated = _read_time_column(distinct, texts)
    # Daily rows that each have their own time of day are still a day apart.
    if "clock" in parts and (len(np.unique(times)) < len(first) or table.options.missing_is_zero):
        times, in_days, used = times + _read_clock(distinct), True, [*used, "clock"]
    headers = [repr(table.headers[key]) for key in used if key in parts]
    table.notes += [f"The time comes from {' and '.join(headers)}."] * (not table.stacked)
    return replace(table, times=times[repeats], in_days=in_days, dated=dated)


def _texts(table: Table, column: str) -> list[str]:
    texts = []
    for index, cell in enumerate(table.cells[column]):
        if is_blank(cell):
            raise table.error("the time is empty.", column, index)
        if isinstance(cell, timedelta):
            cell = cell / timedelta(**{"hours" if column == "clock" else "days": 1})
        texts.append(" ".join(str(cell)[:80].lower().split()).removesuffix(".0"))
    return texts


def _read_time_column(table: Table, texts: list[str]) -> tuple[Floats, bool, bool]:
    """Give the times, whether they are in days, and whether those are dates."""
    numbers, kind = [*map(_NUMBER.fullmatch, texts)], table.time_kind
    if (
        not numbers[0]
        or (_SERIAL.fullmatch(texts[0]) and not all(numbers))
        or (kind in DATE_HEADERS and all(map(_MONTH_DAY.fullmatch, texts)))
        or re.fullmatch(r"(19|20)\d\d[01]\d[0-3]\d", texts[0])
    ):
        return _read_dates(table, texts)
    table.refuse([not n for n in numbers], "time", "is not a number like the times above it.")
    values = np.array([float(number[1].replace(",", ".")) for number in numbers if number])
    if isinstance(table.cells["time"][0], timedelta):
        return values, True, False
    if kind in HOUR_HEADERS:
        return values / 24, True, False
    if 1e8 < values.min() < 1e13:
        unit, per_day = ("seconds", DAY) if values.min() < 1e11 else ("milliseconds", 1000 * DAY)
        table.notes.append(f"The times are taken as {unit} since 1970, in UTC.")
        return _UNIX_ZERO + values / per_day, True, True
    in_days, gaps = kind in DATE_HEADERS + DAY_HEADERS, np.diff(np.unique(values))
    may_be_serials = in_days or (kind == "time" and gaps.min(initial=1) <= 1)
    if not (may_be_serials and all(map(_SERIAL.fullmatch, texts))):
        return values, in_days, False
    table.notes.append("The times are taken as a spreadsheet's serial numbers of days.")
    if len(gaps) > 1 and np.ptp(gaps) > 1e-9:  # give back hours that were saved as .04, .08, .13
        rounding = max(0.501 * 10.0 ** (len("42972.") - max(map(len, texts))), 1 / DAY)
        grids = (np.round(values * per_day) / per_day for per_day in _USUAL_ROWS_PER_DAY)
        values = next((grid for grid in grids if np.abs(grid - values).max() <= rounding), values)
    return _SERIAL_ZERO + values, True, True


def _read_clock(table: Table) -> Floats:
    days = []
    for text in _texts(table, "clock"):
        rest, clock, _offset = _split_clock(text)
        if re.fullmatch(r"\d{1,2}([.,]\d+)?", text):
            rest, clock = "", float(text.replace(",", ".")) / 24
        days.append(np.inf if rest or clock is None else clock)
    table.refuse(np.greater(days, 1), "clock", "is not an hour from 0 to 24 or a time like 15:30.")
    return np.array(days)


def _split_clock(text: str) -> tuple[str, float | None, float]:
    """Split off the time of day. Give the rest, that time and its offset from UTC, in days."""
    clock = _CLOCK.search(text)
    if not clock or (hour := int(clock["hour"])) > (12 if clock["half"] else 24):
        return text, None, 0.0
    if clock["half"]:
        hour = hour % 12 + 12 * (clock["half"] == "pm")
    seconds = 3600 * hour + 60 * int(clock["minute"] or 0) + float(clock["second"] or 0)
    offset = (60 * int(clock["hours"] or 0) + int(clock["minutes"] or 0)) / 1440
    return text[: clock.start()], seconds / DAY, -offset if clock["sign"] == "-" else offset


def _read_dates(table: Table, texts: list[str]) -> tuple[Floats, bool, bool]:
    """Read the time column, given as `texts`, in the one order of day and month that fits it."""
    dates, clocks, offsets = zip(*map(_split_clock, map(_spell_serial, texts)), strict=True)
    fields, readings = {text: _fields(text) for text in dict.fromkeys(dates)}, {}
    for order in _ORDERS:
        ordinals = {t: _ordinal(parts, _plain_order(parts) or order) for t, parts in fields.items()}
        readings[order] = np.array([ordinals[text] for text in dates], dtype=np.float64)
    if not (whole := {order: days for order, days in readings.items() if days.all()}):
        reached = max(days.argmin() for days in readings.values())
        fault = f"is not a step number or a date like {'those above' if reached else '2017-08-25'}."
        table.refuse(np.arange(len(dates)) == reached, "time", fault)
    days = whole[_choose_order(table, whole, dates, [_plain_order(fields[t]) for t in dates])]
    if not (dated := any(len(parts) == 3 for parts in fields.values())):
        # Let January follow December, and March follow 28 February unless the 29th is there.
        leap = (leap_day := date(_NO_YEAR, 2, 29).toordinal()) in days
        days = np.unwrap(days if leap else days - (days > leap_day), period=365 + leap)
    local = days + np.array([clock or 0.0 for clock in clocks])
    # Across a change of summer time, daily rows keep their local hour and hourly rows do not.
    if len(set(clocks)) > 1:
        first, after = table.options.period()
        local -= np.array(offsets) - offsets[np.argmax((local >= first) & (local < after))]
    return local, True, dated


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
    table: Table, readings: dict[str, Floats], dates: Sequence[str], plain: list[str | None]
) -> str:
    """Choose the order of the dates that do not show theirs."""
    told = table.options.day_first
    example = plain.index(None) if None in plain else 0
    even = [o for o, days in readings.items() if len({*np.diff(np.unique(days))}) == 1]
    if len(readings) == 1:
        (order,) = readings
    elif (readings["dmy"] == readings["mdy"]).all():
        return "dmy"
    elif told is not None or "." in dates[example]:  # nobody writes the month first with dots
        order = "mdy" if told is False else "dmy"
    elif any(plain) and len(even) == 1:  # only one way do they fall in line with the plain ones
        (order,) = even
    else:
        index = np.argmax(readings["dmy"] != readings["mdy"])
        cause = f"in {table.shown('time', index)} the day and the month could be either way round"
        remedy = f"If the day is first, {table.offer(day_first=True)}. If not, use --month-first"
        raise table.error(f"{cause}. {remedy} (day_first=False).", "time", index)
    table.notes.append(f"Dates such as {table.shown('time', example)} are read {_ORDERS[order]}.")
    return order


def _fields(text: str) -> list[str]:
    if re.fullmatch(r"\d{8}", text):
        return [text[:4], text[4:6], text[6:]]
    if re.fullmatch(r"\d{3,4}", text):
        return [_MONTHS[int(text[:-2]) - 1], text[-2:]] if _MONTH_DAY.fullmatch(text) else []
    return re.findall(r"\d+|[^\W\d]+", _FILLER.sub(" ", text))


def _ordinal(parts: list[str], order: str) -> int:
    """Give the date as `date.toordinal` does, or 0 if it is none."""
    if len(parts) == 2 and order != "ymd":
        parts = [*parts, str(_NO_YEAR)]
    if len(parts) != 3:
        return 0
    year, month, day = (parts[order.index(letter)] for letter in "ymd")
    if len(year) not in ((4,) if order == "ymd" else (2, 4)):
        return 0
    try:
        number = _MONTHS.index(month[:3]) + 1 if month.isalpha() else int(month)
        return date(int(year) + 2000 * (len(year) == 2), number, int(day)).toordinal()
    except (ValueError, OverflowError):
        return 0
