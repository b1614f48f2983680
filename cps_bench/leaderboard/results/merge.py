"""The runs that make up one row, and how those of several folders are merged."""

from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from cps_bench.leaderboard.results.failures import Failure
from cps_bench.leaderboard.results.format import Run, SetId
from cps_env.storage import digest


@dataclass(frozen=True)
class RunGroup:
    """A controller on one set: a run for each training seed, or the reason why there is none."""

    set_id: SetId
    name: str
    runs: tuple[Run, ...]
    failure: Failure | None = None

    @property
    def source_hash(self) -> str:
        """One hash for the sources of all its seeds."""
        hashes = sorted({run.source_hash for run in self.runs})
        return hashes[0] if len(hashes) == 1 else digest(hashes)


def group_runs(files: Mapping[Path, Run]) -> list[RunGroup]:
    """Gather training seeds. Only files side by side share a row: names can clash elsewhere."""
    rows: dict[object, dict[int | None, Run]] = {}
    for path, run in files.items():
        key = path.parent, run.task, run.controller, run.training_seeds
        # A second run of the same seed is another controller, or a copy that `merge` will drop.
        is_second = run.training_seed in rows.get(key, {})
        rows.setdefault(path if is_second else key, {})[run.training_seed] = run
    teams = (sorted(row.values(), key=lambda run: run.training_seed or 0) for row in rows.values())
    return [RunGroup(runs[0].task, runs[0].controller, tuple(runs)) for runs in teams]


def merge(groups: Iterable[RunGroup]) -> list[RunGroup]:
    """Drop repeats, and tell different controllers of the same name apart by their hashes."""
    namesakes: dict[tuple[SetId, str], list[RunGroup]] = {}
    for group in groups:
        kept = namesakes.setdefault((group.set_id, group.name), [])
        twin = next((i for i, other in enumerate(kept) if _same(group, other)), None)
        if twin is None:
            kept.append(group)
        elif _completeness(group) > _completeness(kept[twin]):
            kept[twin] = group
    clashing = {name for (_, name), kept in namesakes.items() if len(kept) > 1}
    merged, uses = [], Counter[tuple[SetId, str]]()
    for group in (group for kept in namesakes.values() for group in kept):
        name = group.name
        if name in clashing and group.runs:
            name += f" #{group.source_hash[:6]}"
        uses[group.set_id, name] += 1
        copy = uses[group.set_id, name]
        merged.append(replace(group, name=name if copy == 1 else f"{name}-{copy}"))
    return merged


def _same(one: RunGroup, other: RunGroup) -> bool:
    """Whether the runs of one are among the other's, up to rounding on different machines."""
    fewer, more = sorted((one.runs, other.runs), key=len)
    by_seed = {run.training_seed: run for run in more}

    def repeats(run: Run) -> bool:
        twin = by_seed.get(run.training_seed)
        tolerance = 1e-3 if twin and twin.source_hash == run.source_hash else 1e-9
        return twin is not None and np.allclose(run.episode_costs, twin.episode_costs, tolerance, 0)

    return bool(fewer) and all(map(repeats, fewer))


def _completeness(group: RunGroup) -> tuple[int, int]:
    return len(group.runs), sum(run.exploitability is not None for run in group.runs)
