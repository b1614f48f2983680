"""The one way in for scenarios."""

import os
import warnings
from collections.abc import Mapping
from datetime import date
from pathlib import Path
from typing import TYPE_CHECKING

from cps_env.errors import InputError, unknown
from cps_env.scenarios.events import EVENTS, load_event
from cps_env.scenarios.importers.options import Options, is_table
from cps_env.scenarios.scenario import Scenario

if TYPE_CHECKING:
    from cps_env.scenarios.importers.table import Reading


def load_scenario(
    source: object,
    *,
    interpolate: bool = False,
    day_first: bool | None = None,
    sheet: str | None = None,
    rows_per_day: int | None = None,
    outage_column: str | None = None,
    like: object = None,
    customers: object = None,
    place_column: str | None = None,
    where: Mapping[str, object] | None = None,
    start: str | date | None = None,
    end: str | date | None = None,
    missing_is_zero: bool = False,
    served: bool = False,
) -> Scenario:
    """Give the scenario that `source` names or holds.

    Args:
        source: "harvey" or "irma", the path of a CSV, TSV, xlsx or Parquet file, compressed or not,
            a pandas DataFrame, or a Scenario. A table holds an observed series of the ten states,
            an initial state with drivers, or outages in one place or many.
        interpolate: Fill empty cells and missing rows linearly in time.
        day_first: Whether 01/09/2017 is in September, where the dates could be read either way.
        sheet: The worksheet, or the file in a zip archive, to read, where several fit.
        rows_per_day: Average this many rows to each day.
        outage_column: Read only this column, as the customers who are without power. "*"
            reads a wide table, with a column for each place, and sums them.
        like: The scenario that lends an outage curve its other nine states.
        customers: Where the outages are counts, the customers in all: one number, the name of a
            column, or a path or DataFrame with each place's total.
        place_column: The column that names each row's place. The places are summed.
        where: Keep the rows that have these values, as in {"state": "Texas"}. A list means any.
        start: Keep the rows from this date on, as in "2021-02-12".
        end: Keep the rows up to and including this date.
        missing_is_zero: A row that is absent means no outage.
        served: The outage column counts those who have power.

    Raises:
        InputError: The source is wrong or ambiguous. The message gives the row, column and cause.

    Warns:
        UserWarning: The table was read on an assumption that may be wrong.

    ## What is accepted

    - Text: UTF-8 with or without a BOM, UTF-16 or Windows-1252, with any line ends, and separated
      by commas, semicolons, tabs or bars.
    - Workbooks: the visible sheet that has the columns, also in Excel's Strict format. Formulas
      count by their saved values.
    - Compression: gzip, bzip2, xz and zip, which are known by their content.
    - Layout: up to 99 rows of titles above the header, blank rows, lines that start with `# `,
      extra columns, the row numbers that pandas or R saves, and any order of columns.
    - Headers: any case, spaces or hyphens, `Fear (x1)`, and `Fear (%)` for values from 0 to 100.
      The time is under `day`, `date`, `timestamp`, `datetime`, `step`, `time`, `t`, `k` or `hour`,
      or is any column of dates.
    - Numbers: `0.62`, `0,62`, `6.2E-1`, `62%`, `1,234.5`, `1.234,5` and `1 234`.
    - Times: step numbers, `2017-08-25`, `2017/8/25`, `25/08/2017`, `8/25/17`, `25.08.2017`,
      `25 Aug 2017`, `Aug 25`, `20170825`, `825` under `date`, spreadsheet serials and Unix times.
      A column may mix spellings, and may add a time of day and a UTC offset. `Year`, `Month` and
      `Day` columns work, and so does a date with an `hour` or `time` column.

    Messages number rows as a spreadsheet does, or for a DataFrame as `iloc` does. A file above the
    limits is refused before its values are read.

    ## A table of states

    The drivers of an observed series may be empty in its last row. An initial state may be repeated
    in every row. `NaN` and `n/a` are empty cells. With `interpolate`, uneven rows are resampled at
    their median gap. Rows that are evenly spaced but not a day apart are played one row a step,
    with a warning, unless you give `rows_per_day`.

    ## What an outage column holds

    | the column | is read as |
    | --- | --- |
    | comes with `customers` | counts |
    | has cells such as `27%`, or a workbook's percent format | percentages |
    | has `%`, "percent" or "pct" in its header | percentages; refused if no value is above 1 |
    | has no value above 1.1 | fractions |
    | peaks between 1.1 and 100 | percentages, with a warning |

    The last is refused if the header speaks of customers, a count or a fraction. A header such as
    "with power", "restored", "served" or "available" is refused until you give `served`. A curve
    that starts with under a quarter in power, recovers and falls back gives a warning that it may
    need `served`. A column beside a start and an end date is refused, as a list of events.

    A value up to a tenth above the whole is taken as the whole, with a warning. A negative value is
    refused, or with `interpolate` is taken as empty, with a warning. The borrowed states start from
    day 0 of `like`, and past its end they keep their last values, with a warning.

    ## From outage rows to days

    A day's value is its mean, weighted by time: each value holds until the next row. Evenly spaced
    rows, and daily reports at any hour, count whole towards their own day. Without times,
    `rows_per_day` averages the rows in groups, starting from the oldest. A partial first or last
    day is the mean of the hours covered, with a warning.

    Readings that share a date and have no time of day give their mean, with a warning, as they do
    in a table of states. Otherwise a row that repeats another is read once, and one that disagrees
    with it is an error, as is a file's only second reading.

    An empty cell or "0 of 0 customers" is bridged with a straight line, or is left out before the
    first value and after the last. Six hours without a value give a warning, and a whole day needs
    `interpolate` or `missing_is_zero`.

    With `missing_is_zero`, rows are expected over whole days, at the usual gap or as `rows_per_day`
    says. A row that is late by less than nine tenths of that gap is not absent. An empty cell of a
    wide file is an absent row. Where no place has a row, there is no outage, except in these cases:

    - The silence lies inside a deep outage: the same places have 5% of all customers out on each
      side of it, and it lasts an hour or silences at least five places. It is then a gap in the
      feed, and is bridged with a straight line, with a warning.
    - It lies before the first row or after the last, next to a deep outage. That day is then the
      mean of the hours covered, with a warning.

    Whole days that `start` or `end` ask for beyond the file have no outage, with a warning. So does
    a silence in a file with a single curve, with a warning if a deep outage vanishes.

    ## Many places

    A file is taken to be wide if `customers` is a file and no column is named. Columns of FIPS
    codes and states beside `place_column` keep two counties of one name apart. In `where`, case and
    outer spaces do not count, and 1001 equals "01001". In a wide file, {"county": "Harris"} chooses
    columns, and {"state": "TX"} says where they lie. A file of totals may be long or wide.

    A place's utilities are added up, for outages and for customers. They are named in a column
    called `utility`, `company`, `provider` or `operator`. Any other column of names that tells
    apart the rows of one place and time does too, with a warning.

    A last row that has no time and is the sum of those above is left out. These give a warning:

    - A place or a utility with no total is left out.
    - So is a place that is called "Total", or that varies as the sum of two or more others, within
      1% at nine times in ten.
    - "Unknown", a state's code or a bare number among names is counted. So is a name that the
      totals or the map have only in another state.
    - A count above its place's total means that all are out, since published totals are estimates.
    - Where a total falls below half of its largest, the counts are kept, and may be too low.
    - Where there are shares and no totals, each place weighs the same.

    Examples:
        >>> import pandas as pd
        >>> curve = pd.DataFrame({"day": [0, 1, 2], "out": [0, 800, 200]})
        >>> storm = cps_env.load_scenario(curve, outage_column="out", customers=1000, like="harvey")
        >>> cps_env.parallel_env("harvey-daily", scenario=storm).max_cycles
        2
    """
    options = Options.among(locals())
    if isinstance(source, str) and source in EVENTS and not options.given:
        return load_event(source)
    if isinstance(source, Scenario) and not options.given:
        return source
    reading = read_scenario(source, options)
    warn_of(reading)
    return reading.scenario


def warn_of(reading: "Reading") -> None:
    """Give each caution as a warning, at the line that called our caller."""
    for caution in reading.cautions:
        warnings.warn(f"{reading.scenario.name}: {caution}", stacklevel=3)


def read_scenario(source: object, options: Options) -> "Reading":
    """Give the scenario together with an account of how it was read."""
    # The importers are many, and a built-in task needs none of them.
    from cps_env.scenarios.importers.outages import read_outages
    from cps_env.scenarios.importers.states import read_states
    from cps_env.scenarios.importers.table import Reading

    if isinstance(source, str) and source in EVENTS:
        source = load_event(source)
    if isinstance(source, Scenario):
        if options.given:
            raise InputError(f"{options.given[0]} applies to a table, not to {source!r}.")
        return Reading(source)
    _check_table(source)
    if options.outage_column is None:
        return read_states(source, options)
    return read_outages(source, load_scenario(options.like), options)


def _check_table(source: object) -> None:
    if isinstance(source, str):
        is_name = not Path(source).suffix and Path(source).name == source
        if is_name and not os.path.lexists(source):
            raise unknown("scenario", source, EVENTS)
    elif not is_table(source):
        raise InputError(
            "A scenario is an event's name, a path, a DataFrame or a Scenario, "
            f"not {type(source).__name__}."
        )
