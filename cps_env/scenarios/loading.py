"""The one way in for scenarios."""

import os
import warnings
from collections.abc import Mapping
from datetime import date
from pathlib import Path

from cps_env.errors import InputError, unknown
from cps_env.scenarios.events import EVENTS, load_event
from cps_env.scenarios.importers.options import Options, is_table
from cps_env.scenarios.importers.outages import read_outages
from cps_env.scenarios.importers.states import read_states
from cps_env.scenarios.importers.table import Reading
from cps_env.scenarios.scenario import Scenario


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

    Examples:
        >>> import pandas as pd
        >>> curve = pd.DataFrame({"day": [0, 1, 2], "out": [0, 800, 200]})
        >>> storm = cps_env.load_scenario(curve, outage_column="out", customers=1000, like="harvey")
        >>> cps_env.parallel_env("harvey-daily", scenario=storm).max_cycles
        2
    """
    reading = read_scenario(source, Options.among(locals()))
    warn_of(reading)
    return reading.scenario


def warn_of(reading: Reading) -> None:
    """Give each caution as a warning, at the line that called our caller."""
    for caution in reading.cautions:
        warnings.warn(f"{reading.scenario.name}: {caution}", stacklevel=3)


def read_scenario(source: object, options: Options) -> Reading:
    """Give the scenario together with an account of how it was read."""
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
