"""Parquet, and text files of gigabytes, filtered by DuckDB before any row reaches Python."""

import glob
import io
import re
import tempfile
from collections.abc import Callable, Iterator, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import contextmanager, nullcontext, suppress
from dataclasses import dataclass, replace
from datetime import date
from math import ceil, floor, isfinite
from pathlib import Path
from typing import Any, TypeVar

from cps_env.errors import InputError
from cps_env.scenarios.importers.compression import unpacked
from cps_env.text import GUESSED_ENCODING, check_outage_size, guess_stray_bytes, opened, printable

T = TypeVar("T")

_MEMORY = "512MB"
_BATCH = 10_000
_VALUES_SHOWN = 1000
_BLOCK = 2**22
_NO_DATA = re.compile(r"^(?:[ \t]+|(?:# |```).*)$", re.MULTILINE)


@dataclass(frozen=True)
class Source:
    """A file for the engine, which numbers its columns c0, c1, ...

    Attributes:
        path: Where the bytes are, which may be an unpacked copy of the file that `label` names.
        compression: "none" or "gzip" for text, and None for Parquet.
        skip: The lines of text down to and including the header.
        announce: Whether it is large enough to deserve a progress bar.
    """

    label: str
    path: Path
    compression: str | None = None
    separator: str = ","
    encoding: str = "UTF-8"
    skip: int = 0
    width: int = 1
    announce: bool = True


@dataclass(frozen=True)
class Filter:
    """The rows to keep.

    Attributes:
        accepted: The values to keep, by column number, as `comparable` gives them.
        period: Rows whose ISO date in column `time` lies outside are dropped. The caller checks
            the times of day, and dates in other spellings.
    """

    accepted: Mapping[int, set[str | float]]
    time: int | None
    period: tuple[float, float]


def parquet_head(source: Source, rows: int) -> list[Sequence[Any]]:
    """Give the column names and the first rows, as text."""
    with _engine(source) as engine:
        found = engine.execute(f"SELECT COLUMNS(*)::VARCHAR FROM {_reader(source)} LIMIT {rows}")
        return [[column[0] for column in found.description], *found.fetchall()]


def select(source: Source, columns: Sequence[int], keep: Filter, most: int) -> list[list[Any]]:
    """Give the cells of each column as text, from at most `most` rows that pass, in file order."""

    def read(source: Source) -> list[list[Any]]:
        cells: list[list[Any]] = [[] for _ in columns]
        shared: dict[str | None, str | None] = {}  # one string for each value, not for each cell
        with _engine(source) as engine:
            chosen = ", ".join(f"c{k}::VARCHAR" for k in columns)
            condition = _condition(engine, source, keep)
            query = f"SELECT {chosen} FROM {_relation(source)} WHERE {condition} LIMIT {most}"
            _run(engine, source, f"CREATE TEMP TABLE kept AS {query}")
            engine.execute("FROM kept")
            while rows := engine.fetchmany(_BATCH):
                for column, part in zip(cells, zip(*rows, strict=True), strict=True):
                    column.extend(map(shared.setdefault, part, part))
        return cells

    return _tidied_if_need_be(source, read)


def survey(source: Source, columns: Sequence[int], time: int | None) -> tuple[list[Any], list[str]]:
    """Give the commonest values of each column, and the first and last ISO date if there is one."""

    def read(source: Source) -> tuple[list[Any], list[str]]:
        dated = (
            f"CASE WHEN {_is_iso(time)} THEN c{time}::VARCHAR END" if time is not None else "NULL"
        )
        parts = [f"approx_top_k(c{k}::VARCHAR, {_VALUES_SHOWN})" for k in columns]
        query = f"SELECT {', '.join([*parts, f'min({dated})', f'max({dated})'])}"
        with _engine(source) as engine:
            _run(engine, source, f"CREATE TEMP TABLE found AS {query} FROM {_relation(source)}")
            *values, first, last = engine.execute("FROM found").fetchone()
        return [found or [] for found in values], [first, last] if first else []

    return _tidied_if_need_be(source, read)


class _UnreadableError(InputError):
    """The engine gave up on a file."""


def _tidied_if_need_be(source: Source, read: Callable[[Source], T]) -> T:
    """The engine takes only regular UTF-8. Whatever else we accept, it gets as a tidy copy."""
    if source.compression is None:
        return read(source)
    if source.encoding == "UTF-8":  # as far as its first lines show
        with suppress(_UnreadableError):
            return read(source)
    with tempfile.TemporaryDirectory() as folder:
        copy = replace(source, path=Path(folder, "table"), compression="none")
        _write_tidy_copy(source, copy.path)
        return read(copy)


def _write_tidy_copy(source: Source, path: Path) -> None:
    """Keep every line's number, so that the engine's messages hold for the original."""
    encoding = "UTF-8" if source.encoding == GUESSED_ENCODING else source.encoding
    label, size = source.label, source.path.stat().st_size
    with (
        opened(source.path) as file,
        unpacked(label, file, None) if source.compression == "gzip" else nullcontext(file) as raw,
        io.TextIOWrapper(raw, encoding, errors="surrogateescape") as text,
        path.open("w", encoding="utf-8", newline="\n") as copy,
        progress_bar(f"Converting {Path(label).name}", source.announce) as show,
    ):
        while block := text.read(_BLOCK) + text.readline(_BLOCK):
            copy.write(_NO_DATA.sub("", guess_stray_bytes(block)))
            check_outage_size(label, copy.tell(), " once unpacked")
            show(file.tell() / size)


@contextmanager
def _engine(source: Source) -> Iterator[Any]:
    """Start an engine that can open this one file, and can neither fetch nor load extensions."""
    import duckdb

    offline = {"autoinstall_known_extensions": False, "autoload_known_extensions": False}
    paths = ", ".join(map(_literal, {str(source.path), glob.escape(str(source.path))}))
    with tempfile.TemporaryDirectory() as spill:
        settings: Any = offline | {"memory_limit": _MEMORY, "temp_directory": spill}
        try:
            with duckdb.connect(config=settings) as engine:
                engine.execute(
                    f"SET allowed_paths = [{paths}]; SET enable_external_access = false; "
                    "SET TimeZone = 'UTC'; SET enable_progress_bar = true; "
                    "SET enable_progress_bar_print = false; SET progress_bar_time = 0"
                )
                yield engine
        except duckdb.Error as error:
            # DuckDB goes on to advise options of its own, which our users cannot give.
            cause = re.split(r"Possible (fix|Solution)|\nLINE \d", str(error))[0]
            cause = printable(" ".join(cause.split()))[:300]
            raise _UnreadableError(
                f"{source.label} is damaged, or its rows are irregular: {cause}"
            ) from error


def _run(engine: Any, source: Source, statement: str) -> None:
    with (
        progress_bar(f"Reading {Path(source.label).name}", source.announce) as show,
        ThreadPoolExecutor(1) as pool,
    ):
        job = pool.submit(engine.execute, statement)
        try:
            while not wait([job], timeout=0.1).done:
                if (percent := engine.query_progress()) >= 0:
                    show(percent / 100)
        except KeyboardInterrupt:
            engine.interrupt()
            raise
        job.result()
        show(1.0)


@contextmanager
def progress_bar(title: str, visible: bool = True) -> Iterator[Callable[[float], None]]:
    """Show a bar on standard error, and give the function that moves it to a share of the way."""
    from rich.console import Console
    from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeElapsedColumn

    label = TextColumn("{task.description}", markup=False)
    columns = label, BarColumn(), TaskProgressColumn(), TimeElapsedColumn()
    console = Console(stderr=True, quiet=not visible)
    with Progress(*columns, console=console, redirect_stdout=False, disable=not visible) as bar:
        job = bar.add_task(title, total=1.0)
        yield lambda share: bar.update(job, completed=share)


def _literal(text: str) -> str:
    return "'" + text.replace("'", "''") + "'"


def _reader(source: Source) -> str:
    path = _literal(glob.escape(str(source.path)))  # to the engine, a path is a pattern
    if source.compression is None:
        return f"read_parquet({path}, hive_partitioning = false)"
    columns = ", ".join(f"c{k}: 'VARCHAR'" for k in range(source.width))
    return (
        f"read_csv({path}, auto_detect = false, hive_partitioning = false, header = false, "
        f"skip = {source.skip}, columns = {{{columns}}}, delim = {_literal(source.separator)}, "
        f"quote = '\"', escape = '\"', compression = '{source.compression}')"
    )


def _relation(source: Source) -> str:
    return f"{_reader(source)} AS file({', '.join(f'c{k}' for k in range(source.width))})"


def _is_iso(column: int | None) -> str:
    return f"c{column}::VARCHAR LIKE '____-__-__%'"


def _condition(engine: Any, source: Source, keep: Filter) -> str:
    tests = []
    for column, values in keep.accepted.items():
        texts = ", ".join(_literal(v) for v in values if isinstance(v, str))
        numbers = ", ".join(f"'{v!r}'::DOUBLE" for v in values if isinstance(v, float))
        ways = [f"lower(trim(coalesce(c{column}::VARCHAR, ''))) IN ({texts})"] * bool(texts)
        ways += [f"TRY_CAST(c{column} AS DOUBLE) IN ({numbers})"] * bool(numbers)
        tests.append(f"({' OR '.join(ways)})")
    passes = " AND ".join(tests) or "true"
    first, after = keep.period
    if keep.time is None or not (isfinite(first) or isfinite(after)):
        return passes
    low = date.fromordinal(floor(first)) if isfinite(first) else date.min
    high = date.fromordinal(ceil(min(after, date.max.toordinal())))
    inside = f"c{keep.time} >= '{low}' AND c{keep.time} < '{high}'"
    (_, kind, *_), *_ = engine.execute(
        f"DESCRIBE SELECT c{keep.time} FROM {_relation(source)}"
    ).fetchall()
    if kind.startswith(("TIMESTAMP", "DATE")):
        return f"{inside} AND {passes}"
    if kind != "VARCHAR":
        return passes
    # CASE fixes the order: the cheap test of the date spares most rows the test of their text.
    return f"CASE WHEN NOT ({inside}) AND {_is_iso(keep.time)} THEN false ELSE {passes} END"
