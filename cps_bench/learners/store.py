"""Where runs are kept: in the folder of `--out`, and in the package.

    runs/           A file for each run, which holds the baselines too and so stands alone.
    runs/older/     The runs of code that has changed since, which no report shows unasked.
    files/          What each run saved in its `run_folder()`.

Each file and folder gets a name of its own and is never rewritten, and a command moves only the
runs that were there when it began. So many commands can share a folder with no lock.
"""

import secrets
import shutil
from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path

from cps_bench.learners.format import (
    SUFFIX,
    AnyRun,
    Baselines,
    FailedRun,
    LearnerRun,
    Results,
    RunId,
    read_results,
    write_results,
)
from cps_bench.runs.fields import SetId
from cps_bench.runs.folders import Warn, read_files, read_folder, stem_of
from cps_env.errors import InputError
from cps_env.storage import DATA
from cps_env.text import printable

SHIPPED = DATA / "benchmark"
RUNS, OLDER, FILES = "runs", "older", "files"


@dataclass(eq=False)
class Stored:
    """A run in a folder.

    Attributes:
        is_older: Whether it has been set aside.
        is_fixed: Whether it must stay where it is: it shares its file, or is being merged.
    """

    run: AnyRun
    baselines: Baselines
    path: Path
    is_older: bool
    is_fixed: bool = False

    @property
    def results(self) -> Results:
        """What a file of this run alone holds."""
        return Results.of([self.baselines], [self.run])


def read_stored(folders: Iterable[Path], warn: Warn) -> list[Stored]:
    """Read folders at any depth. Older runs count as current if their own folder is named."""
    found = (_stored(f, read_folder(f, SUFFIX, read_results, warn)) for f in folders)
    return [stored for of_folder in found for stored in of_folder]


def _stored(folder: Path, files: dict[Path, Results]) -> Iterator[Stored]:
    shared: dict[Baselines, Baselines] = {}
    for path, results in files.items():
        home = path.parent.resolve()
        is_aside = (home.parent.name, home.name) == (RUNS, OLDER)
        saved = (home.parent if is_aside else home).parent / FILES
        baselines = {b.task: shared.setdefault(b, b) for b in results.baselines}
        for run in results.attempts:
            located = with_folder(run, saved / run.files if run.files else None)
            is_older = is_aside and path.parent != folder
            yield Stored(located, baselines[run.task], path, is_older, len(results.attempts) > 1)


def with_folder(run: AnyRun, folder: Path | None) -> AnyRun:
    """Tell a run where its files are, if they are still there."""
    is_there = folder is not None and folder.is_dir() and not folder.is_symlink()
    return run.model_copy(update={"folder": str(folder) if is_there else None})


def unique_name(run_id: RunId) -> str:
    """Give a new name for a run's file or folder."""
    stem = stem_of(run_id.task, run_id.learner, f"-{run_id.budget}-seed{run_id.seed}")
    return f"{stem.rpartition('.')[0]}.{secrets.token_hex(5)}"


class Store:
    """The runs that the folder of `--out` held at the start, and those added since."""

    def __init__(self, folder: Path, warn: Warn) -> None:
        self.files, self.older = folder.resolve() / FILES, folder / RUNS / OLDER
        self._runs, self._warn = folder / RUNS, warn
        try:
            self._runs.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise InputError(f"Cannot write {printable(folder)}: {error.strerror}.") from error
        self._rows: dict[tuple[SetId, str, int], list[Stored]] = {}
        for stored in _stored(self._runs, read_files(self._runs, SUFFIX, read_results, warn)):
            self._row(stored.run.id).append(stored)

    @property
    def stored(self) -> list[Stored]:
        """All its runs, the older ones too."""
        return [stored for row in self._rows.values() for stored in row]

    def finished(self, run_id: RunId) -> list[LearnerRun]:
        """Give the finished runs of that name, whatever their code. The current ones come first."""
        own = sorted(self._named(run_id), key=lambda stored: stored.is_older)
        return [stored.run for stored in own if isinstance(stored.run, LearnerRun)]

    def add(self, other: Stored) -> Stored:
        """Copy a run of `--merge` with its files, unless it is here. Give it as it is here."""
        run, content = other.run, other.run.model_dump()
        twins = [stored for stored in self._named(run.id) if stored.run.model_dump() == content]
        if same := [twin for twin in twins if twin.path.resolve() == other.path.resolve()]:
            return same[0]
        if run.folder and run.files:
            _copy_folder(Path(run.folder), self.files / run.files)
            run = with_folder(run, self.files / run.files)
        twin = twins[0] if twins else self._write(run, other.baselines, other.is_older)
        twin.is_fixed = twin.is_fixed or not other.is_older
        return replace(other, run=run)

    def keep(self, run: AnyRun, baselines: Baselines, redo: bool) -> None:
        """Store a run. Only with `redo` does it replace a finished one, of its own code."""
        earlier = self._named(run.id)
        hides_finished = isinstance(run, FailedRun) and any(
            other.run.seed == run.seed or not other.run.repeats(run)
            for other in self._row(run.id)
            if isinstance(other.run, LearnerRun) and not other.is_older
        )
        self._write(run, baselines, is_older=hides_finished)
        for other in earlier:
            is_repeated = isinstance(run, LearnerRun) and run.repeats(other.run)
            if (is_repeated and redo) or (isinstance(other.run, FailedRun) and not other.run.files):
                self._remove(other)
            elif is_repeated or isinstance(other.run, FailedRun):
                self._move(other, is_older=True)
        if isinstance(run, LearnerRun):
            self.make_current(run)

    def make_current(self, run: LearnerRun) -> None:
        """Set aside what other code made of a run's row, and bring back what its own code made."""
        row = self._row(run.id)
        for stored in row:
            if not run.repeats(stored.run):
                self._move(stored, is_older=True)
        own = [stored for stored in row if run.repeats(stored.run)]
        seeds = {stored.run.seed for stored in own if not stored.is_older}
        for stored in sorted(own, key=lambda stored: isinstance(stored.run, FailedRun)):
            if stored.run.seed not in seeds:
                seeds.add(stored.run.seed)
                self._move(stored, is_older=False)

    def _row(self, run_id: RunId) -> list[Stored]:
        return self._rows.setdefault(run_id[:3], [])

    def _named(self, run_id: RunId) -> list[Stored]:
        return [stored for stored in self._row(run_id) if stored.run.seed == run_id.seed]

    def _write(self, run: AnyRun, baselines: Baselines, is_older: bool) -> Stored:
        path = (self.older if is_older else self._runs) / f"{unique_name(run.id)}{SUFFIX}"
        stored = Stored(run, baselines, path, is_older)
        write_results(path, stored.results)
        self._row(run.id).append(stored)
        return stored

    def _move(self, stored: Stored, is_older: bool) -> None:
        if stored.is_older == is_older or stored.is_fixed:
            return
        folder = self.older if is_older else self._runs
        path = folder / stored.path.name
        if path.exists() and stored.path.exists():  # names of format 1 were not unique
            path = folder / f"{unique_name(stored.run.id)}{SUFFIX}"
        try:
            folder.mkdir(exist_ok=True)
            with suppress(FileNotFoundError):  # another command was quicker
                stored.path.rename(path)
        except OSError as error:
            self._warn(f"Cannot move {printable(stored.path)}: {error.strerror}.")
            return
        stored.path, stored.is_older = path, is_older

    def _remove(self, stored: Stored) -> None:
        if stored.is_fixed:
            return
        with suppress(OSError):
            stored.path.unlink()
            if stored.run.folder:
                shutil.rmtree(stored.run.folder)
        self._row(stored.run.id).remove(stored)
        stored.is_older = True


def _copy_folder(source: Path, target: Path) -> None:
    """Copy whole or not at all. A link stays a link, so that nothing outside is taken along."""
    if target.exists():
        return
    draft = target.with_name(f".{secrets.token_hex(8)}.tmp")
    try:
        shutil.copytree(source, draft, symlinks=True)
        draft.rename(target)
    except OSError as error:
        if not target.exists():  # or else another command was quicker
            raise InputError(f"Cannot copy {printable(source)}: {printable(error)}") from error
    finally:
        shutil.rmtree(draft, ignore_errors=True)


def shipped_path(set_id: SetId) -> Path:
    """Give the file for the reference learners' runs on a built-in task."""
    return SHIPPED / f"{set_id.task_id}.{set_id.hash[:8]}{SUFFIX}"


def shipped_results(set_id: SetId) -> Results:
    """Give the runs shipped for a task that plays exactly as this one, whatever its name."""

    def renamed(parts: tuple[Baselines | LearnerRun, ...]) -> Iterator[Baselines | LearnerRun]:
        for part in parts:
            if part.task.replace(name=set_id.name, version=set_id.version) == set_id:
                yield part.model_copy(update={"task": set_id})

    for path in sorted(SHIPPED.glob(f"*.{set_id.hash[:8]}{SUFFIX}")):
        found = read_results(path)
        return Results.build(
            {"baselines": [*renamed(found.baselines)], "runs": [*renamed(found.runs)]}
        )
    return Results()
