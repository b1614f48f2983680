"""Parquet, and text files of gigabytes, filtered by DuckDB before any row reaches Python.

It takes over from 50 MB of text, and shows a progress bar on standard error. DuckDB can open only
that one file, and loads no extension. Large text that is not regular UTF-8 is first copied to the
temporary folder.

The engine filters dates spelt like 2021-02-12. Other spellings are filtered afterwards, so the
limit on counts then applies to what passes `where` alone. It does not count the rows that it skips,
so messages give a row's place and time. A Parquet column with a time zone is cut into days in that
zone.
"""

import glob
import re
import tempfile
from collections.abc import Callable, Iterator, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import ExitStack, contextmanager, nullcontext, suppress
from datetime import date, datetime
from functools import partial
from math import ceil, floor, inf
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from cps_env.errors import InputError
from cps_env.scenarios.importers.compression import BLOCK, progress_bar, scratch_file
from cps_env.scenarios.importers.zones import column_zone
from cps_env.text import GUESSED_ENCODING, check_outage_size, guess_stray_bytes, printable

_MEMORY = "512MB"
_VALUES_SHOWN = 1000
_NO_DATA = re.compile(r"^(?:[ \t]+|(?:# |```).*)$", re.MULTILINE)
_ZONED = "TIMESTAMP WITH TIME ZONE"


class Source(NamedTuple):
    """A file for the engine. `path` may be an unpacked copy, and Parquet has no `separator`."""

    label: str
    path: Path
    separator: str | None = None
    encoding: str = "UTF-8"


class Query(NamedTuple):
    """What to take from a table, whose columns the engine calls c0, c1, ..."""

    skip: int  # the lines of text down to and including the header
    width: int
    positions: Mapping[str, int]
    accepted: Mapping[int, set[str | float]]  # the values to keep, as `comparable` gives them
    period: tuple[float, float]  # the engine applies it only to ISO dates, and by whole days


def parquet_head(source: Source, rows: int) -> list[Sequence[Any]]:
    """Give the column names and the first rows, as text."""
    with _engine(source) as engine:
        found = engine.execute(f"SELECT COLUMNS(*)::VARCHAR FROM {_parquet(source)} LIMIT {rows}")
        return [[column[0] for column in found.description], *found.fetchall()]


def select(source: Source, query: Query, most: int, check: Callable[[int, int], None]) -> list[Any]:
    """Give the cells of each column as text, from at most `most` rows that pass, in file order.

    Before any is fetched, `check` gets the number of rows and of different times.
    """
    columns, time = [*query.positions.values()], query.positions.get("time")
    kind, footer = "VARCHAR", []
    if source.separator is None and time is not None:
        with _engine(source) as engine:
            kind = engine.execute(f"DESCRIBE FROM {_parquet(source)}").fetchall()[time][1]
            notes = f"SELECT key, value FROM parquet_kv_metadata({_pattern(source)})"
            footer = engine.execute(notes).fetchall()
    chosen = ", ".join(f"coalesce(c{k}::VARCHAR, '') AS c{k}" for k in columns)
    rest = f"WHERE {_condition(query, kind)} LIMIT {most}"
    with _found(source, partial(_statement, query, chosen, rest)) as engine:
        times = "count(*)" if time is None else f"count(DISTINCT c{time})"
        check(*(counts := engine.execute(f"SELECT count(*), {times} FROM found").fetchone()))
        cells: Any = {k: _fetch(engine, k) if counts[0] else ([], []) for k in columns}
    if time is not None and kind == _ZONED:
        zone, stamps = column_zone(dict(footer), time), cells[time][0]
        for k, stamp in enumerate(stamps):
            with suppress(ValueError, OverflowError):  # the reader of dates names these
                stamps[k] = str(datetime.fromisoformat(stamp).astimezone(zone))
    return [np.array(values, object)[codes] for values, codes in (cells[k] for k in columns)]


def _fetch(engine: Any, k: int) -> tuple[list[str], Any]:
    """Give a column as its distinct values and each row's choice, which spares a string a cell."""
    engine.execute(f"CREATE TYPE values{k} AS ENUM (SELECT DISTINCT c{k} FROM found)")
    codes = engine.execute(f"SELECT enum_code(c{k}::values{k}) AS k FROM found").fetchnumpy()["k"]
    return engine.execute(f"SELECT enum_range(NULL::values{k})").fetchone()[0], codes


def survey(source: Source, query: Query) -> tuple[list[Any], list[str]]:
    """Give the commonest values of each filtered column, and any first and last ISO date."""
    time = query.positions.get("time")
    dated = "NULL" if time is None else f"CASE WHEN {_is_iso(time)} THEN c{time}::VARCHAR END"
    parts = [f"approx_top_k(c{k}::VARCHAR, {_VALUES_SHOWN})" for k in query.accepted]
    chosen = ", ".join([*parts, f"min({dated})", f"max({dated})"])
    with _found(source, partial(_statement, query, chosen, "")) as engine:
        *values, first, last = engine.execute("FROM found").fetchone()
    return [found or [] for found in values], [first, last] if first else []


@contextmanager
def _found(source: Source, statement: Callable[[Source], str]) -> Iterator[Any]:
    """Give an engine that has run a statement. Text that it fails on, it gets as a tidy copy."""
    with ExitStack() as cleanup:
        engine = None
        if source.encoding == "UTF-8":  # as far as its first lines show
            with suppress(InputError) if source.separator else nullcontext():
                engine = cleanup.enter_context(_engine(source, statement(source)))
        if engine is None:
            copy = _tidy_copy(source, scratch_file(cleanup))
            engine = cleanup.enter_context(_engine(copy, statement(copy)))
        yield engine


def _tidy_copy(source: Source, path: Path) -> Source:
    """Keep every line's number, so that the engine's messages hold for the original."""
    encoding = "UTF-8" if source.encoding == GUESSED_ENCODING else source.encoding
    label, size = source.label, source.path.stat().st_size
    try:
        with (
            source.path.open(encoding=encoding, errors="surrogateescape") as text,
            path.open("w", encoding="utf-8", newline="\n") as copy,
            progress_bar(f"Converting {Path(label).name}", size) as show,
        ):
            while block := text.read(BLOCK) + text.readline(BLOCK):
                copy.write(_NO_DATA.sub("", guess_stray_bytes(block)))
                check_outage_size(label, copy.tell(), " once unpacked")
                show(min(copy.tell() / size, 1.0))
    except (OSError, UnicodeError) as error:
        raise InputError(f"Cannot read {label}: {printable(error)[:150]}.") from error
    return source._replace(path=path)


@contextmanager
def _engine(source: Source, statement: str = "") -> Iterator[Any]:
    """Start an engine that can open this one file, and can neither fetch nor load extensions."""
    import duckdb

    offline = {"autoinstall_known_extensions": False, "autoload_known_extensions": False}
    with tempfile.TemporaryDirectory() as spill:
        settings: Any = offline | {"memory_limit": _MEMORY, "temp_directory": spill}
        try:
            with duckdb.connect(config=settings) as engine:
                engine.execute(
                    f"SET allowed_paths = [{_literal(str(source.path))}, {_pattern(source)}]; "
                    "SET enable_external_access = false; SET TimeZone = 'UTC'"
                )
                with suppress(duckdb.Error):  # refused in Jupyter without ipywidgets
                    engine.execute("SET enable_progress_bar = 1; SET enable_progress_bar_print = 0")
                    engine.execute("SET progress_bar_time = 0")
                if statement:
                    _run(engine, source, statement)
                yield engine
        except duckdb.Error as error:
            # DuckDB goes on to advise options of its own, which our users cannot give.
            cause = re.split(r"Possible (fix|Solution)|\nLINE \d", str(error))[0]
            cause = printable(" ".join(cause.split()))[:300]
            fault = "is damaged, or its rows are irregular"
            raise InputError(f"{source.label} {fault}: {cause}") from error


def _run(engine: Any, source: Source, statement: str) -> None:
    size = inf if source.separator else source.path.stat().st_size  # any text here is large
    with (
        progress_bar(f"Reading {Path(source.label).name}", size) as show,
        ThreadPoolExecutor(1) as pool,
    ):
        job = pool.submit(engine.execute, statement)
        try:
            while not wait([job], timeout=0.1).done:
                show(max(engine.query_progress(), 0) / 100)
        except KeyboardInterrupt:
            engine.interrupt()
            raise
        job.result()


def _literal(text: str) -> str:
    return "'" + text.replace("'", "''") + "'"


def _pattern(source: Source) -> str:
    return _literal(glob.escape(str(source.path)))  # to the engine, a path is a pattern


def _parquet(source: Source) -> str:
    return f"read_parquet({_pattern(source)}, hive_partitioning = false)"


def _statement(query: Query, columns: str, rest: str, source: Source) -> str:
    names = [f"c{k}" for k in range(query.width)]
    types = ", ".join(f"{name}: 'VARCHAR'" for name in names)
    file = source.separator and (
        f"read_csv({_pattern(source)}, auto_detect = false, hive_partitioning = false, "
        f"header = false, skip = {query.skip}, columns = {{{types}}}, quote = '\"', "
        f"escape = '\"', delim = {_literal(source.separator)}, compression = 'none')"
    )
    relation = f"{file or _parquet(source)} AS file({', '.join(names)})"
    return f"CREATE TEMP TABLE found AS SELECT {columns} FROM {relation} {rest}"


def _is_iso(column: int | None) -> str:
    return f"c{column}::VARCHAR LIKE '____-__-__%'"


def _condition(query: Query, kind: str) -> str:
    """Give the test of a row, where `kind` is the type of the time column."""
    tests = []
    for column, values in query.accepted.items():
        texts = ", ".join(_literal(v) for v in values if isinstance(v, str))
        numbers = ", ".join(f"'{v!r}'::DOUBLE" for v in values if isinstance(v, float))
        ways = [f"lower(trim(coalesce(c{column}::VARCHAR, ''))) IN ({texts})"] * bool(texts)
        ways += [f"TRY_CAST(c{column} AS DOUBLE) IN ({numbers})"] * bool(numbers)
        tests.append(f"({' OR '.join(ways)})")
    passes, time = " AND ".join(tests) or "true", query.positions.get("time")
    if time is None or query.period == (-inf, inf):
        return passes
    margin = kind == _ZONED  # a local day lies within one day of UTC's
    low = date.fromordinal(floor(max(query.period[0] - margin, 1)))
    high = date.fromordinal(ceil(min(query.period[1] + margin, date.max.toordinal())))
    inside = f"c{time} >= '{low}' AND c{time} < '{high}'"
    if kind != "VARCHAR":
        return f"{inside} AND {passes}" if kind.startswith(("TIMESTAMP", "DATE")) else passes
    # CASE fixes the order: the cheap test of the date spares most rows the test of their text.
    return f"CASE WHEN NOT ({inside}) AND {_is_iso(time)} THEN false ELSE {passes} END"
