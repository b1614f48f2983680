"""Time and memory to read a scenario at 10,000 and 100,000 rows.

Run `python benchmarks/scenario_files.py`. Linear growth shows as a ratio near 10.
"""

import tempfile
import time
import timeit
import tracemalloc
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

from cps_env import STATES, Scenario, load_scenario
from cps_env.scenarios.importers.saving import write_scenario


def readers(rows: int, folder: Path) -> dict[str, Callable[[], Scenario]]:
    """Save one random series in each form, and give the call that reads each."""
    values = np.random.default_rng(0).random((rows, len(STATES))).round(4)
    frame = pd.DataFrame(values, columns=STATES)
    for name in ("clean.csv", "clean.xlsx"):
        write_scenario(Scenario.from_observed(values), folder / name)
    dates = np.datetime_as_string(np.datetime64("1800-01-01") + np.arange(rows))
    messy = frame.assign(date=[".".join(date.split("-")[::-1]) for date in dates])[::-1]
    messy.to_csv(folder / "messy.csv", sep=";", decimal=",", encoding="utf-16", index=False)
    hours = pd.date_range("2017-08-25", periods=rows, freq="3h")
    pd.DataFrame({"time": hours, "out": values[:, 0]}).to_csv(folder / "out.csv", index=False)
    load_curve = partial(load_scenario, outage_column="out", like=Scenario.from_observed(values))
    return {
        "CSV": partial(load_scenario, folder / "clean.csv"),
        "CSV: UTF-16, dates, decimal commas": partial(load_scenario, folder / "messy.csv"),
        "xlsx": partial(load_scenario, folder / "clean.xlsx"),
        "DataFrame": partial(load_scenario, frame),
        "outage curve with timestamps": partial(load_curve, folder / "out.csv"),
    }


def measure(read: Callable[[], Scenario]) -> tuple[float, float]:
    """Give the best of three CPU times, and peak MB from a fourth run, since tracing is slow."""
    seconds = min(
        timeit.repeat(read, "import gc; gc.enable()", time.process_time, repeat=3, number=1)
    )
    tracemalloc.start()
    read()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return seconds, peak / 1e6


def main(small: int = 10_000, large: int = 100_000) -> None:
    """Print a Markdown table."""
    with tempfile.TemporaryDirectory() as folder:
        few, many = (readers(rows, Path(folder, str(rows))) for rows in (small, large))
        print(f"| form | {small:,} rows | {large:,} rows | time ratio | memory ratio |")
        print("| --- | --- | --- | --- | --- |")
        for form in few:
            (t0, m0), (t1, m1) = measure(few[form]), measure(many[form])
            sizes = f"{t0:.2f} s, {m0:.0f} MB | {t1:.2f} s, {m1:.0f} MB"
            print(f"| {form} | {sizes} | {t1 / t0:.1f} | {m1 / m0:.1f} |", flush=True)


if __name__ == "__main__":
    main()
