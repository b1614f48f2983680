"""Texts by name in the user's cache folder: bounded, safe under many writers, and dispensable.

They are in the SQLite file `answers.db`. If it is damaged or cannot be written, it is done without.
"""

import os
import sqlite3
import time
from collections.abc import Callable, Mapping, Sequence
from contextlib import closing, suppress
from pathlib import Path
from typing import TypeVar

from platformdirs import user_cache_path

FOLDER_VARIABLE = "CPS_ENV_CACHE"
LARGEST_CACHE = 256 * 2**20
"""In bytes. Beyond it, the texts that were used least recently go."""
_Result = TypeVar("_Result")


def read(names: Sequence[str]) -> dict[str, str]:
    """Give those of the named texts that are there. This never waits for the right to write."""
    texts, passed = _in_cache(lambda database: _select(database, names)) or ({}, [])
    if passed:
        _in_cache(lambda database: _mark_as_used(database, passed), patience=0.0)
    return texts


def write(texts: Mapping[str, str]) -> None:
    """Add texts, if that is possible."""
    _in_cache(lambda database: _insert(database, texts))


def _in_cache(
    work: Callable[[sqlite3.Connection], _Result], patience: float = 5.0
) -> _Result | None:
    """Do some work in one transaction. A cache that is busy, full or damaged is done without."""
    path = Path(os.environ.get(FOLDER_VARIABLE) or user_cache_path("cps-env", False), "answers.db")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        with closing(sqlite3.connect(path, timeout=patience)) as database, database:
            database.execute("PRAGMA synchronous = OFF")
            database.execute(
                "CREATE TABLE IF NOT EXISTS answers (name TEXT PRIMARY KEY, used, size, text)"
            )
            return work(database)
    except (OSError, sqlite3.OperationalError):
        return None
    except sqlite3.DatabaseError:
        with suppress(OSError):
            path.unlink()
        return None


def _select(database: sqlite3.Connection, names: Sequence[str]) -> tuple[dict[str, str], list[str]]:
    """Give the texts, and the names of those that have not been used since the last write."""
    last_write = "SELECT used FROM answers ORDER BY rowid DESC LIMIT 1"
    query = f"SELECT name, text, used < ({last_write}) FROM answers WHERE name = ?"
    rows = [row for name in names for row in database.execute(query, [name]).fetchall()]
    return {name: text for name, text, _ in rows}, [name for name, _, passed in rows if passed]


def _mark_as_used(database: sqlite3.Connection, names: Sequence[str]) -> None:
    now = time.time()
    database.executemany("UPDATE answers SET used = ? WHERE name = ?", [(now, n) for n in names])


def _insert(database: sqlite3.Connection, texts: Mapping[str, str]) -> None:
    now = time.time()
    rows = [(name, now, len(text), text) for name, text in texts.items()]
    database.executemany("INSERT OR REPLACE INTO answers VALUES (?, ?, ?, ?)", rows)
    pages, size, unused = (
        database.execute(f"PRAGMA {figure}").fetchone()[0]
        for figure in ("page_count", "page_size", "freelist_count")
    )
    if (used := (pages - unused) * size) > LARGEST_CACHE:
        # Keep the newer half, so that this is seldom needed.
        database.execute(
            "DELETE FROM answers WHERE name IN (SELECT name FROM (SELECT name, SUM(size) OVER "
            "(ORDER BY used DESC, name) AS newer FROM answers) "
            "WHERE newer > ? * (SELECT SUM(size) FROM answers))",
            [0.5 * LARGEST_CACHE / used],
        )
