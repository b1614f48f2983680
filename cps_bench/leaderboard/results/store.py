"""The result files of a leaderboard, in the folders of `--out` and `--merge`.

Each run has one file, which is written whole or not at all. Of commands that share a folder, the
last to end wins. The file of a training seed that a row no longer has, and any second file of a
run, gets `.superseded` after its name and is no longer read. A file that is damaged or has a newer
format is named in a warning and left as it is; the run is done again and written beside it.
"""

import re
from collections.abc import Iterator, Sequence
from pathlib import Path

from cps_bench.leaderboard.results.format import Run, read_run, write_run
from cps_bench.leaderboard.results.merge import RunGroup, group_runs
from cps_bench.runs.fields import SetId
from cps_bench.runs.folders import RunFolder, Warn, mark, read_folder, read_or_warn
from cps_env.text import printable

SUFFIX = ".run.json"

_SUPERSEDED = ".superseded"
_STORED_NAME = re.compile(r"(?P<stem>.*\.[0-9a-f]{10})(-(?P<copy>[0-9]+))?\.run\.json")


def read_groups(folders: Sequence[Path], warn: Warn) -> list[RunGroup]:
    """Read the rows that folders hold, at any depth, and change nothing in them."""
    groups = []
    for folder in folders:
        runs = read_folder(folder, SUFFIX, read_run, warn)
        in_order = {path: runs[path] for path in sorted(runs, key=_place)}
        groups += group_runs(_without_twins(in_order, warn))
    return groups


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


class Store(RunFolder):
    """Keeps one file for each evaluation set, controller and training seed."""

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
        for other in sorted({*self._folder.glob(f"*.{mark(*row)}*{SUFFIX}")} - current):
            old = read_or_warn(read_run, other, self._warn)
            if old and (old.task, old.controller) == row and old.training_seed not in siblings:
                yield other

    def _locate(self, set_id: SetId, controller: str, seed: int | None) -> tuple[Path, Run | None]:
        def is_it(run: Run) -> bool:
            return (run.task, run.controller, run.training_seed) == (set_id, controller, seed)

        return self.locate(self._names(set_id, controller, seed), read_run, is_it)

    def _names(self, set_id: SetId, controller: str, seed: int | None) -> Iterator[Path]:
        return self.names(set_id, controller, "" if seed is None else f"-seed{seed}", SUFFIX)
