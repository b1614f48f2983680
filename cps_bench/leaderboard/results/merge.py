"""The runs that make up one row, and how those of several folders are merged.

Rows of one name on one set are one controller, whichever releases and processors ran them, if:

- they are reference controllers;
- they have one source hash, and either their scoring revisions differ or they act alike to 0.001;
- they have different source hashes, and act alike to 0.00001.

To act alike is to have the same efforts, relative costs and access and, within a revision, an
exploitability within one point. The row shown is that of the highest revision, then of the newest
release, then the one with the most seeds and exploitabilities, then this command's own, then the
cheapest. So an old exploitability is never shown for a controller that has a newer run, even one
without that figure. A note names the rows that come from an earlier revision.

Different controllers of one name get the start of their source hash after it, and a number if that
is the same too.
"""

import re
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from cps_bench.leaderboard.results.format import Run
from cps_bench.runs.failures import Failure
from cps_bench.runs.fields import SetId
from cps_env.storage import digest

# How far another processor's rounding can move the costs (relatively) and efforts of one controller
_SAME_SOURCE, _OTHER_SOURCE = 1e-3, 1e-5
_EXPLOITABILITY = 0.01  # rounding can send that search to another local minimum


@dataclass(frozen=True)
class RunGroup:
    """A controller on one set: a run for each training seed, or the reason why there is none.

    `folder` is where its files were read, or None for a row of this command.
    """

    set_id: SetId
    name: str
    runs: tuple[Run, ...]
    failure: Failure | None = None
    folder: Path | None = None

    @property
    def source_hash(self) -> str:
        """One hash for the sources of all its seeds."""
        hashes = sorted({run.source_hash for run in self.runs})
        return hashes[0] if len(hashes) == 1 else digest(hashes)

    @property
    def scoring_revision(self) -> int:
        """That of its oldest run."""
        return min((run.scoring_revision for run in self.runs), default=0)


def group_runs(files: Mapping[Path, Run]) -> list[RunGroup]:
    """Gather training seeds. Only files side by side share a row: names can clash elsewhere."""
    rows: dict[tuple[Path, object], dict[int | None, Run]] = {}
    for path, run in files.items():
        key: tuple[Path, object] = path.parent, (run.task, run.controller, run.training_seeds)
        # A second run of the same seed is another controller, or a copy that `merge` will drop.
        is_second = run.training_seed in rows.get(key, {})
        rows.setdefault((path.parent, path) if is_second else key, {})[run.training_seed] = run
    groups = []
    for (folder, _), by_seed in rows.items():
        runs = tuple(sorted(by_seed.values(), key=lambda run: run.training_seed or 0))
        groups.append(RunGroup(runs[0].task, runs[0].controller, runs, folder=folder))
    return groups


def merge(groups: Iterable[RunGroup]) -> list[RunGroup]:
    """Keep one row for each controller on each set, and tell namesakes apart by their hashes."""
    namesakes: dict[tuple[SetId, str], list[RunGroup]] = {}
    for group in groups:
        kept = namesakes.setdefault((group.set_id, group.name), [])
        twin = next((i for i, other in enumerate(kept) if _same_controller(group, other)), None)
        if twin is None:
            kept.append(group)
        elif _precedence(group) > _precedence(kept[twin]):
            kept[twin] = group
    clashing = {name for (_, name), kept in namesakes.items() if len(kept) > 1}
    marked = [
        replace(group, name=f"{group.name} #{group.source_hash[:6]}")
        if group.name in clashing and group.runs and not group.runs[0].is_reference
        else group
        for kept in namesakes.values()
        for group in kept
    ]
    return list(_numbered(marked))


def _numbered(groups: Sequence[RunGroup]) -> Iterator[RunGroup]:
    """Number the names that still clash, such as those of one code with different weights.

    A folder has the same number on every set, so that the overall rank follows one controller.
    """
    uses = Counter((group.set_id, group.name) for group in groups)
    folders: dict[str, list[Path | None]] = {name: [] for (_, name), n in uses.items() if n > 1}
    taken = set()
    for group in groups:
        seen = folders.get(group.name, [])
        if group.folder not in seen:
            seen.append(group.folder)
        copy = 1 + seen.index(group.folder)
        while (group.set_id, name := group.name + f"-{copy}" * (copy > 1)) in taken:
            copy += 1
        taken.add((group.set_id, name))
        yield replace(group, name=name)


def _same_controller(one: RunGroup, other: RunGroup) -> bool:
    """Whether two rows of one name are the same reference controller, or share all their runs."""
    fewer, more = sorted((one.runs, other.runs), key=len)
    if not fewer:
        return False
    if fewer[0].is_reference or more[0].is_reference:
        return fewer[0].is_reference and more[0].is_reference
    by_seed = {run.training_seed: run for run in more}
    return all(r.training_seed in by_seed and _repeats(r, by_seed[r.training_seed]) for r in fewer)


def _repeats(run: Run, other: Run) -> bool:
    """The same code can load other weights, so it must act alike too, unless a fix came between."""
    same_source = run.source_hash == other.source_hash
    same_revision = run.scoring_revision == other.scoring_revision
    if same_source and not same_revision:
        return True
    if run.access != other.access or [*map(len, run.actions)] != [*map(len, other.actions)]:
        return False
    tolerance = _SAME_SOURCE if same_source else _OTHER_SOURCE
    same_agents = run.exploited_agents == other.exploited_agents
    if same_revision and same_agents and run.exploitability and other.exploitability:
        largest = max(run.exploitability.values()), max(other.exploitability.values())
        if abs(largest[0] - largest[1]) > _EXPLOITABILITY:
            return False
    efforts = np.concatenate(run.actions), np.concatenate(other.actions)
    same_costs = np.allclose(run.episode_costs, other.episode_costs, tolerance, 0)
    return same_costs and np.allclose(*efforts, 0, tolerance)


def _precedence(group: RunGroup) -> tuple[object, ...]:
    """The newest release wins, then the fullest row. The order of the folders never decides."""
    runs = group.runs
    release = min([*map(int, re.findall("[0-9]{1,9}", r.package_version)[:3])] for r in runs)
    return (
        group.scoring_revision,
        release,
        len(runs),
        sum(run.exploited_agents for run in runs),
        group.folder is None,
        -sum(sum(run.episode_costs) for run in runs),
        sum(run.nash_conv or 0.0 for run in runs),
    )
