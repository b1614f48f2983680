"""One state's two weeks from a year of EAGLE-I's shape, beside DuckDB's own bare filter.

Run `python benchmarks outage_files`. It needs 3 GB of temporary disk, and a Unix.
"""

import gzip
import multiprocessing
import resource
import shutil
import sys
import tempfile
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import duckdb

from cps_env import load_scenario

COUNTIES, IN_STATE, TIMES = 3000, 254, 365 * 96
STATE, START, END = "State 0", "2021-02-10", "2021-02-23"


def write_year(rows: int, folder: Path) -> dict[str, Path]:
    """Save about so many rows, in order of time, as text, as gzip and as Parquet."""
    text, packed, parquet = (folder / f"year.{kind}" for kind in ("csv", "csv.gz", "parquet"))
    gap = COUNTIES * TIMES / rows  # one pair of county and time in so many has an outage
    duckdb.sql(
        f"""COPY (
            SELECT 1001 + county AS fips_code, 'County ' || county AS county,
                'State ' || county // {IN_STATE} AS state, 1 + hash(k) % 5000 AS customers_out,
                TIMESTAMP '2021-01-01' + to_minutes(15 * (k // {COUNTIES})) AS run_start_time
            FROM (
                SELECT floor(i * {gap} + hash(i) % {int(gap)})::BIGINT AS k,
                    k % {COUNTIES} AS county
                FROM range({rows}) AS numbers(i)
            )
        ) TO '{text}'"""
    )
    duckdb.sql(f"COPY (FROM read_csv('{text}')) TO '{parquet}'")
    with text.open("rb") as plain, gzip.open(packed, "wb", compresslevel=1) as copy:
        shutil.copyfileobj(plain, copy)
    return {"CSV": text, "gzip": packed, "Parquet": parquet}


def bare_filter(path: Path) -> None:
    """Keep the same rows inside the engine, and do nothing with them."""
    period = f"run_start_time >= '{START}' AND run_start_time < DATE '{END}' + 1"
    duckdb.sql(f"CREATE TABLE kept AS FROM '{path}' WHERE state = '{STATE}' AND {period}")


def whole_reading(path: Path) -> None:
    """Go from the file to the daily curve."""
    scenario = load_scenario(
        path,
        outage_column="customers_out",
        like="harvey",
        customers=5000 * IN_STATE,
        place_column="fips_code",
        where={"state": STATE},
        start=START,
        end=END,
        missing_is_zero=True,
    )
    assert scenario.steps == 13


def _timed(job: Callable[[Path], None], path: Path) -> tuple[float, float]:
    start = time.process_time()
    job(path)
    seconds, peak = time.process_time() - start, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return seconds, peak / (1e6 if sys.platform == "darwin" else 1e3)


def _quieten() -> None:
    duckdb.sql("SET enable_progress_bar = false")


def in_new_process(job: Callable, *arguments: object):
    """Run a job by itself, so that its peak memory is its own."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn"), _quieten) as pool:
        return pool.submit(job, *arguments).result()


def main(sizes: tuple[int, ...] = (2_500_000, 25_000_000)) -> None:
    """Print a Markdown table of CPU seconds, over all threads."""
    print("| form | rows | size | bare filter | `load_scenario` | ratio | peak memory |")
    print("| --- | --- | --- | --- | --- | --- | --- |")
    for rows in sizes:
        with tempfile.TemporaryDirectory() as folder:
            for form, path in in_new_process(write_year, rows, Path(folder)).items():
                bare, _ = in_new_process(_timed, bare_filter, path)
                ours, peak = in_new_process(_timed, whole_reading, path)
                file = f"{form} | {rows:,} | {path.stat().st_size / 1e6:,.0f} MB"
                times = f"{bare:.2f} s | {ours:.2f} s | {ours / bare:.1f}"
                print(f"| {file} | {times} | {peak:.0f} MB |", flush=True)


if __name__ == "__main__":
    main()
