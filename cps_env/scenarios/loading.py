"""The one way in for scenarios."""

import os
import sys
import warnings
from pathlib import Path

from cps_env.errors import InputError, unknown
from cps_env.scenarios.events import EVENTS, load_event
from cps_env.scenarios.files.options import Options
from cps_env.scenarios.files.outages import read_outages
from cps_env.scenarios.files.states import read_states
from cps_env.scenarios.files.table import Reading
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
    customers: float | None = None,
) -> Scenario:
    """Give the scenario that `source` names or holds.

    Args:
        source: "harvey" or "irma", the path of a CSV, TSV or xlsx file, a pandas DataFrame, or a
            Scenario. A table holds an observed series of the ten states, an initial state with
            drivers, or an outage curve.
        interpolate: Fill empty cells and missing rows linearly in time.
        day_first: Whether 01/09/2017 is in September, where the dates could be read either way.
        sheet: The worksheet to read, where several fit.
        rows_per_day: Average this many rows to each day.
        outage_column: Read only this column, as the customers who are without power.
        like: The scenario that lends an outage curve its other nine states.
        customers: The number of customers served, where the outage column is a count.

    Raises:
        InputError: The source is wrong or ambiguous. The message gives the row, column and cause.

    Warns:
        UserWarning: The table was read on an assumption that may be wrong.
    """
    options = Options(interpolate, day_first, sheet, rows_per_day, outage_column, like, customers)
    reading = read_scenario(source, options)
    for caution in reading.cautions:
        warnings.warn(f"{reading.scenario.name}: {caution}", stacklevel=2)
    return reading.scenario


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
    pandas = sys.modules.get("pandas")  # whoever has a DataFrame has imported it
    if isinstance(source, str):
        is_name = not Path(source).suffix and Path(source).name == source
        if is_name and not os.path.lexists(source):
            raise unknown("scenario", source, EVENTS)
    elif not (isinstance(source, os.PathLike) or (pandas and isinstance(source, pandas.DataFrame))):
        raise InputError(
            "A scenario is an event's name, a path, a DataFrame or a Scenario, "
            f"not {type(source).__name__}."
        )
