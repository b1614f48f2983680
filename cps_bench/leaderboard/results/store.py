"""Folders of result files."""

import os
import re
from collections.abc import Callable, Iterator, Sequence
from itertools import count
from pathlib import Path

from cps_bench.leaderboard.results.format import Run, SetId, read_run, write_run
from cps_bench.leaderboard.results.merge import RunGroup, group_runs
from cps_env.errors import InputError
from cps_env.storage import digest
from cps_env.text import printable

SUFFIX = ".run.json"
Warn = Callable[[str], None]

_SUPERSEDED = ".superseded"
_STORED_NAME = re.compile(r"(?P<stem>.*\.[0-9a-f]{10})(-(?P<copy>[0-9]+))?\.run\.json")


def read_groups(folders: Sequence[Path], warn: Warn) -> list[RunGroup]:
    """Read the rows that folders hold, at any depth, and change nothing in them."""
    groups = []
    for folder in folders:
        paths = sorted(folder.rglob(f"*{SUFFIX}"), key=_place)
        if not (runs := {path: run for path in paths if (run := _read(path, warn))}):
            raise InputError(f"--merge: {printable(folder)} holds no readable *{SUFFIX} file.")
        groups += group_runs(_without_twins(runs, warn))
    return groups


def _read(path: Path, warn: Warn) -> Run | None:
    try:
        return read_run(path)
    except InputError as error:
        warn(f"{printable(error)} It is left as it is, and not used.")
        return None


def _place(path: Path) -> tuple[Path, int]:
    """Give a file's path without the number that a store adds to a taken name, and that number."""
    if name := _STORED_NAME.fullmatch(path.name):
        return path.with_name(name["stem"] + SUFFIX), int(name["copy"] or 1)
    return path, 1


def _without_twins(runs: dict[Path, Run], warn: Warn) -> dict[Path, Run]:
    """Two commands of the first release could store one run twice. Reruns renewed the first."""
    firsts: dict[object, Path] = {}
    for path, run in runs.items():
        key = _place(path)[0], run.task, run.controller, run.training_seed
        first = firsts.setdefault(key, path)
        if run.actions != runs[first].actions:
            warn(f"{printable(path)} is an outdated twin of {printable(first.name)}, and not used.")
    return {path: runs[path] for path in firsts.values()}


class Store:
    """The folder of `--out`, with one file for each evaluation set, controller and training seed.

    Other commands may be writing to it, so nothing about its contents is remembered.
    """

    def __init__(self, folder: Path, warn: Warn) -> None:
        self._folder, self._warn = folder / "runs", warn
        try:
            self._folder.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise InputError(f"Cannot write {printable(folder)}: {error.strerror}.") from error

    def is_within(self, folder: Path) -> bool:
        """Whether reading `folder` reads this store."""
        return self._folder.resolve().is_relative_to(folder.resolve())

    def find(self, set_id: SetId, controller: str, seed: int | None) -> Run | None:
        """Give the kept run of that name, which may be out of date."""
        return self._locate(set_id, controller, seed)[1]

    def keep(self, run: Run) -> None:
        """Make `run` the only one of its name. A file that already holds it is not touched."""
        path, stored = self._locate(run.task, run.controller, run.training_seed)
        if stored != run:
            write_run(path, run)
        for other in self._superseded(run, path):
            try:
                other.replace(other.with_name(other.name + _SUPERSEDED))
            except FileNotFoundError:  # another command was quicker
                continue
            except OSError as error:
                self._warn(f"Cannot set the outdated {printable(other)} aside: {error.strerror}.")

    def _superseded(self, run: Run, path: Path) -> Iterator[Path]:
        """Find the twins of a run, and the seeds that its row no longer has."""
        row = run.task, run.controller
        siblings = set(run.training_seeds) - {run.training_seed}
        current = {path, *(next(self._names(*row, seed)) for seed in siblings)}
        for other in sorted({*self._folder.glob(f"*.{_mark(*row)}*{SUFFIX}")} - current):
            old = _read(other, self._warn)
            if old and (old.task, old.controller) == row and old.training_seed not in siblings:
                yield other

    def _locate(self, set_id: SetId, controller: str, seed: int | None) -> tuple[Path, Run | None]:
        """Pass over any file of the run's name that is damaged or holds something else."""
        names = self._names(set_id, controller, seed)
        while os.path.lexists(path := next(names)):
            run = _read(path, self._warn)
            if run and (run.task, run.controller, run.training_seed) == (set_id, controller, seed):
                return path, run
        return path, None

    def _names(self, set_id: SetId, controller: str, seed: int | None) -> Iterator[Path]:
        number = "" if seed is None else f"-seed{seed}"
        stem = f"{_slug(set_id.task_id)}.{_slug(controller)}{number}.{_mark(set_id, controller)}"
        for copy in count(1):
            yield self._folder / f"{stem}{f'-{copy}' if copy > 1 else ''}{SUFFIX}"


def _mark(set_id: SetId, controller: str) -> str:
    return digest([set_id.model_dump(), controller])[:10]


def _slug(name: str) -> str:
    return re.sub("[^A-Za-z0-9]+", "-", name)[:40].strip("-") or "x"
