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


def read_groups(folders: Sequence[Path], warn: Warn) -> list[RunGroup]:
    """Read the rows that other folders hold, and change nothing in them."""
    groups = []
    for folder in folders:
        if not (runs := _read_folder(folder, warn)):
            raise InputError(f"--merge: {printable(folder)} holds no readable *{SUFFIX} file.")
        groups += group_runs(runs)
    return groups


def _read_folder(folder: Path, warn: Warn) -> dict[Path, Run]:
    """Read the result files at any depth. One that cannot be read is named and left alone."""
    runs = {}
    for path in sorted(folder.rglob(f"*{SUFFIX}")):
        try:
            runs[path] = read_run(path)
        except InputError as error:
            warn(f"{printable(error)} It is left as it is, and not used.")
    return runs


class Store:
    """The folder of `--out`, with one file for each task, controller and training seed."""

    def __init__(self, folder: Path, warn: Warn) -> None:
        self._folder = folder / "runs"
        try:
            self._folder.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise InputError(f"Cannot write {printable(folder)}: {error.strerror}.") from error
        self._runs = _read_folder(self._folder, warn)

    def find(self, set_id: SetId, controller: str, seed: int | None) -> Run | None:
        """Give the kept run of that name, which may be out of date."""
        return self._runs.get(self._path(set_id, controller, seed))

    def keep(self, run: Run) -> None:
        """Write a finished run, in place of an outdated one."""
        path = self._path(run.task, run.controller, run.training_seed)
        write_run(path, run)
        self._runs[path] = run

    def _path(self, set_id: SetId, controller: str, seed: int | None) -> Path:
        """Pass over any file of the job's name that is damaged or holds something else."""
        wanted = set_id, controller, seed

        def is_ours(path: Path) -> bool:
            if (run := self._runs.get(path)) is None:
                return not os.path.lexists(path)
            return (run.task, run.controller, run.training_seed) == wanted

        return next(filter(is_ours, self._names(*wanted)))

    def _names(self, set_id: SetId, controller: str, seed: int | None) -> Iterator[Path]:
        mark = digest([set_id.model_dump(), controller])[:10]
        number = "" if seed is None else f"-seed{seed}"
        stem = f"{_slug(set_id.task_id)}.{_slug(controller)}{number}.{mark}"
        for copy in count(1):
            yield self._folder / f"{stem}{f'-{copy}' if copy > 1 else ''}{SUFFIX}"


def _slug(name: str) -> str:
    return re.sub("[^A-Za-z0-9]+", "-", name)[:40].strip("-") or "x"
