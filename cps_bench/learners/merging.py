"""Putting the runs of this command, of other folders and of the package together."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from cps_bench.learners.format import Baselines, FailedRun, LearnerRun, Results, RunId
from cps_bench.learners.learners import LEARNERS
from cps_bench.runs.fields import SetId
from cps_env.storage import digest

Attempts = Sequence[LearnerRun | FailedRun]


@dataclass
class _Code:
    """The files of one learner. Its runs may have imported different ones of them."""

    source_hash: str
    files: dict[str, str]

    def fits(self, run: LearnerRun | FailedRun) -> bool:
        agree = all(self.files.get(name, its) == its for name, its in run.source_files.items())
        return agree and run.source_hash == self.source_hash


def merge(own: Results, others: Sequence[Results], shipped: Attempts) -> Results:
    """Keep one run of each name: this command's, else the best of `others`, else a shipped one."""
    from_folders = sorted(
        (run for r in others for run in r.attempts), key=_precedence, reverse=True
    )
    runs: dict[RunId, LearnerRun | FailedRun] = {}
    for run in _told_apart([*own.attempts, *from_folders, *shipped]):
        runs.setdefault(run.id, run)
    baselines: dict[SetId, Baselines] = {}
    for results in (own, *sorted(others, key=_newest, reverse=True)):
        for found in results.baselines:
            baselines.setdefault(found.task, found)
    sets = list(dict.fromkeys([*(b.task for b in own.baselines), *sorted(baselines, key=_by_name)]))
    users = {run.learner for run in runs.values() if not run.is_reference}
    first = (run.learner for run in own.attempts if not run.is_reference)
    everyone = sorted(run.learner for run in runs.values())
    names = list(dict.fromkeys([*first, *sorted(users), *LEARNERS, *everyone]))
    order = sorted(runs, key=lambda i: (names.index(i.learner), sets.index(i.task), *i[2:]))
    kept = [runs[run_id] for run_id in order]
    played = {run.task for run in kept}
    return Results.of((_unbeaten(baselines[s], kept) for s in sets if s in played), kept)


def _told_apart(runs: Attempts) -> Iterator[LearnerRun | FailedRun]:
    """Mark with a hash the names that different code goes by. Ours always keep their names."""
    namesakes: dict[str, list[_Code]] = {}
    codes: list[_Code | None] = []
    for run in runs:
        known = namesakes.setdefault(run.learner, [])
        code = next((code for code in known if code.fits(run)), None)
        if code is None and not run.is_reference:
            known.append(code := _Code(run.source_hash, {}))
        if code is not None:
            code.files |= run.source_files
        codes.append(code)
    for run, code in zip(runs, codes, strict=True):
        if code is not None and (len(namesakes[run.learner]) > 1 or run.learner in LEARNERS):
            mark = digest([code.source_hash, code.files])[:6]
            yield run.model_copy(update={"learner": f"{run.learner} #{mark}"})
        else:
            yield run


def _precedence(run: LearnerRun | FailedRun) -> tuple[object, ...]:
    """The newest release wins, then the fullest run. The order of the folders never decides."""
    release = [*map(int, re.findall("[0-9]{1,9}", run.package_version)[:3])]
    scored = isinstance(run, LearnerRun)
    exploited = len(run.exploitability or ()) if isinstance(run, LearnerRun) else 0
    return run.scoring_revision, release, scored, exploited, digest(run.model_dump())


def _newest(results: Results) -> tuple[object, ...]:
    has_skill = sum(not baselines.skill_ends.note for baselines in results.baselines)
    return has_skill > 0, max(map(_precedence, results.attempts), default=())


def _by_name(set_id: SetId) -> tuple[object, ...]:
    """Put memory-8 before memory-16."""
    return re.sub("[0-9]+", lambda number: number[0].zfill(12), set_id.name), set_id.hash


def _unbeaten(baselines: Baselines, runs: Attempts) -> Baselines:
    """The optimum is only the best known, so a run that beats it takes its place."""
    played = (
        r.episode_costs for r in runs if isinstance(r, LearnerRun) and r.task == baselines.task
    )
    best = np.min([baselines.optimum_costs, *played], axis=0)
    return baselines.model_copy(update={"optimum_costs": tuple(best.tolist())})
