"""Ship the reference learners' runs that folders hold: python scripts/ship_benchmark.py DIR...

Each replaces the shipped run of its task, learner, budget and seed. All others stay.
Runs with any parameter but `train_on`, those on validation episodes, checkpoints and saved files
are not shipped.
"""

import sys
from pathlib import Path

from cps_bench.learners.format import Results, write_results
from cps_bench.learners.merging import merge
from cps_bench.learners.store import read_stored, shipped_path, shipped_results

_LOCAL = {"files": None, "date": "", "place": 0, "checkpoints": (), "checkpoint_note": None}
_LOCAL |= {"source_parts": {}}


def ship(folder: Path) -> None:
    files = [
        stored.results
        for stored in read_stored([folder], sys.exit)
        if stored.run.params.keys() <= {"train_on"}
        and stored.run.task.split == "test"
        and not stored.is_older
    ]
    if failures := [run for results in files for run in results.failures if run.is_reference]:
        sys.exit("\n".join(f"{run.id} failed: {run.cause}" for run in failures))
    for set_id in dict.fromkeys(found.task for results in files for found in results.baselines):
        results = merge(Results(), files, shipped_results(set_id).runs, print)
        ours = (run for run in results.runs if run.task == set_id and run.is_reference)
        runs = [run.model_copy(update=_LOCAL) for run in ours]
        baselines = [found for found in results.baselines if found.task == set_id]
        if runs:
            write_results(shipped_path(set_id), Results.of(baselines, runs))
            print(f"{shipped_path(set_id).name}: {len(runs)} runs")


if __name__ == "__main__":
    for name in sys.argv[1:]:
        ship(Path(name))
