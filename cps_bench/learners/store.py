"""Where runs are kept: in the folder of `--out`, and in the package."""

from collections.abc import Iterator
from pathlib import Path

from cps_bench.learners.format import (
    SUFFIX,
    Baselines,
    FailedRun,
    LearnerRun,
    Results,
    RunId,
    read_results,
    write_results,
)
from cps_bench.runs.fields import SetId
from cps_bench.runs.folders import RunFolder
from cps_env.storage import DATA

SHIPPED = DATA / "benchmark"


class Store(RunFolder):
    """Keeps one file for each run, which holds the baselines too and so stands alone."""

    def find(self, run_id: RunId) -> LearnerRun | None:
        """Give the kept run of that name, unless it failed. It may be out of date."""
        results = self._locate(run_id)[1]
        return results.runs[0] if results and results.runs else None

    def keep(self, run: LearnerRun | FailedRun, baselines: Baselines) -> None:
        """Make `run` the only one of its name."""
        write_results(self._locate(run.id)[0], Results.of([baselines], [run]))

    def _locate(self, run_id: RunId) -> tuple[Path, Results | None]:
        def is_it(results: Results) -> bool:
            return [run.id for run in results.attempts] == [run_id]

        detail = f"-{run_id.budget}-seed{run_id.seed}"
        names = self.names(run_id.task, run_id.learner, detail, SUFFIX)
        return self.locate(names, read_results, is_it)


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
