"""Folders of result files."""

import os
import re
from collections.abc import Callable, Iterator, Sequence
from itertools import count
from pathlib import Path

from cps_bench.leaderboard.entries import Entry, entries_from
from cps_bench.leaderboard.jobs import Job
from cps_bench.leaderboard.measuring import TURNED_OFF
from cps_bench.leaderboard.provenance import hash_files, package_hash, source_hash
from cps_bench.leaderboard.records import Run, read_run, write_run
from cps_env.errors import InputError
from cps_env.storage import digest
from cps_env.text import printable

SUFFIX = ".run.json"
Warn = Callable[[str], None]


def read_entries(folders: Sequence[Path], warn: Warn) -> list[Entry]:
    """Read the rows that other folders hold, and change nothing in them."""
    entries = []
    for folder in folders:
        if not (runs := _read_folder(folder, warn)):
            raise InputError(f"--merge: {printable(folder)} holds no readable *{SUFFIX} file.")
        entries += entries_from(runs)
    return entries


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

    def resume(self, job: Job) -> Run | None:
        """Give the kept run of `job`, unless something that it depended on has changed."""
        run = self._runs.get(self._path(job))
        if run is None or run.package_hash != package_hash() or _lacks_exploitability(run, job):
            return None
        files = {} if job.source is None else hash_files(job.source.home, run.source_files)
        if files != run.source_files or run.source_hash != source_hash(job.source, files):
            return None
        if run.training_seeds != job.seeds:  # a seed was added to the row, or taken from it
            self.keep(job, run := run.replace(training_seeds=job.seeds))
        return run

    def keep(self, job: Job, run: Run) -> None:
        """Write a finished run, in place of an outdated one."""
        path = self._path(job)
        write_run(path, run)
        self._runs[path] = run

    def _path(self, job: Job) -> Path:
        """Pass over any file of the job's name that is damaged or holds something else."""
        wanted = job.contest.venue, job.controller, job.seed

        def is_ours(path: Path) -> bool:
            if (run := self._runs.get(path)) is None:
                return not os.path.lexists(path)
            return (run.task, run.controller, run.training_seed) == wanted

        return next(filter(is_ours, self._names(job)))

    def _names(self, job: Job) -> Iterator[Path]:
        venue, seed = job.contest.venue, "" if job.seed is None else f"-seed{job.seed}"
        mark = digest([venue.model_dump(), job.controller])[:10]
        stem = f"{_slug(venue.id)}.{_slug(job.controller)}{seed}.{mark}"
        for copy in count(1):
            yield self._folder / f"{stem}{f'-{copy}' if copy > 1 else ''}{SUFFIX}"


def _lacks_exploitability(run: Run, job: Job) -> bool:
    if run.exploitability is not None or job.exploitability == "never":
        return False
    return job.exploitability == "always" or run.exploitability_note == TURNED_OFF


def _slug(name: str) -> str:
    return re.sub("[^A-Za-z0-9]+", "-", name)[:40].strip("-") or "x"
