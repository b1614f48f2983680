"""Scores and ranks: a section for each evaluation set, and the overall standing across them."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from itertools import combinations
from math import isnan
from statistics import fmean
from zlib import crc32

import numpy as np

from cps_bench.bootstrap import Estimate, estimate
from cps_bench.leaderboard.ranking.rows import Row, unscored_row
from cps_bench.leaderboard.results.format import Run, SetId
from cps_bench.leaderboard.results.merge import RunGroup, merge
from cps_bench.scoring.evaluation import by_event, mean_score, scores_between
from cps_bench.scoring.skill import Scale, Skill
from cps_env.names import Floats

_BEFORE_SKILL = "these runs are from an earlier release; merge them with any new run of the task"


@dataclass(frozen=True)
class Difference:
    """How much more one controller scores than another on the same episodes."""

    controller: str
    other: str
    difference: float
    interval: tuple[float, float] | None
    tie: bool


@dataclass(frozen=True)
class Section:
    """One task's table, best row first. `groups` also has the controllers that do not apply."""

    set_id: SetId
    title: str
    rows: tuple[Row, ...]
    differences: tuple[Difference, ...]
    groups: tuple[RunGroup, ...]


@dataclass(frozen=True)
class Standing:
    """A controller across tasks. It has a `rank` only if it has a score on all that count."""

    rank: int | None
    controller: str
    tasks: int
    mean_rank: float
    mean_score: float


@dataclass(frozen=True)
class Board:
    """The sections, the titles of those that count overall, and the standings over those."""

    sections: tuple[Section, ...]
    counted: tuple[str, ...]
    standings: tuple[Standing, ...]

    @property
    def rows(self) -> list[Row]:
        """All rows, section by section."""
        overall = {standing.controller: standing.rank for standing in self.standings}
        rows = (row for section in self.sections for row in section.rows)
        return [replace(row, overall_rank=overall.get(row.controller)) for row in rows]


def build_board(groups: Iterable[RunGroup]) -> Board:
    """Merge groups, and rank them on each evaluation set and overall."""
    set_ids: dict[SetId, list[RunGroup]] = {}
    for group in merge(groups):
        set_ids.setdefault(group.set_id, []).append(group)
    sections = tuple(_section(_title(v, set_ids), group) for v, group in set_ids.items())
    counted = _one_for_each_task(sections)
    return Board(sections, tuple(section.title for section in counted), _standings(counted))


def _title(set_id: SetId, set_ids: Iterable[SetId]) -> str:
    title = set_id.task_id
    if any(other.task_id == set_id.task_id and other.hash != set_id.hash for other in set_ids):
        title += f" #{set_id.hash[:6]}"
    if set_id.episodes > 1 or set_id.split != "test":
        title += f", {set_id.episodes} {set_id.split} episode{'s' * (set_id.episodes > 1)}"
    return title


def _section(title: str, groups: Sequence[RunGroup]) -> Section:
    """Score every group against the lowest cost that any run found for each episode."""
    rows = {e.name: unscored_row(e) for e in groups if e.failure is None or e.failure.failed}
    means: dict[str, Estimate] = {}
    if played := [group for group in groups if group.runs]:
        runs = [run for group in played for run in group.runs]
        best = np.min([costs for r in runs for costs in (r.optimum_costs, r.episode_costs)], axis=0)
        for group in played:
            row = _with_skill(rows[group.name], group, runs)
            rows[group.name], mean = _scored(row, group, best)
            if mean is not None:
                means[group.name] = mean
    order = sorted(means, key=lambda name: (-means[name].value, name))
    gaps = {(a, b): means[a] - means[b] for a, b in combinations(order, 2)}
    differences = tuple(
        Difference(*pair, gap.value, gap.interval, not gap.is_positive)
        for pair, gap in gaps.items()
    )
    ranked = [_ranked(rows[name], differences) for name in order]
    others = [row for name, row in rows.items() if name not in means]
    others.sort(key=lambda row: (row.error is not None, row.total_cost or 0.0))
    return Section(groups[0].set_id, title, (*ranked, *others), differences, tuple(groups))


def _with_skill(row: Row, group: RunGroup, runs: Sequence[Run]) -> Row:
    """Use one scale for a whole section: where merged runs differ, that of the best `apg`."""
    known = [run.skill_ends for run in runs if run.skill_ends is not None]
    if scales := [ends for ends in known if ends.note is None]:
        ends = min(scales, key=lambda ends: (sum(ends.apg), sum(ends.blind)))
        costs = np.array([run.episode_costs for run in group.runs])
        found = Scale(np.array(ends.blind), np.array(ends.apg)).skill(costs, _stream(group))
    else:
        found = Skill(note=known[0].note if known else _BEFORE_SKILL)
    return replace(row, skill=found.value, skill_interval=found.interval, skill_note=found.note)


def _stream(group: RunGroup) -> int:
    return crc32(group.name.encode())


def _scored(row: Row, group: RunGroup, best: Floats) -> tuple[Row, Estimate | None]:
    costs = np.array([run.episode_costs for run in group.runs])
    row = replace(row, optimum_cost=float(best.mean()))
    if group.runs[0].controller == "nash" and best.sum() > 0:
        row = replace(row, price_of_anarchy=float(costs.mean() / best.mean()))
    scores = scores_between(costs, np.array(group.runs[0].open_loop_costs), best)
    if group.set_id.split == "real":
        means = {event: None if isnan(s) else s for event, s in by_event(scores).items()}
        row = replace(row, score_by_event=means, cost_by_event=by_event(costs))
    by_seed = mean_score(scores)
    if np.isnan(by_seed).any():
        return row, None
    scores = scores[:, ~np.isnan(scores[0])]  # resample the episodes that count in that mean
    mean, middle = estimate(scores, _stream(group))
    row = replace(
        row,
        score=mean.value,
        score_interval=mean.interval,
        score_iqm=middle.value,
        score_iqm_interval=middle.interval,
        score_by_seed=tuple(by_seed.tolist()),
    )
    return row, mean


def _ranked(row: Row, differences: Sequence[Difference]) -> Row:
    """A row's rank is one more than the number of rows that are clearly better."""
    above = [d for d in differences if d.other == row.controller]
    below = [d for d in differences if d.controller == row.controller]
    tied = [d.controller for d in above if d.tie] + [d.other for d in below if d.tie]
    return replace(row, rank=1 + sum(not d.tie for d in above), tied_with=tuple(tied))


def _one_for_each_task(sections: Sequence[Section]) -> list[Section]:
    """Versions of a task are never ranked together: the newest counts, then the fullest."""

    def precedence(section: Section) -> tuple[int, bool, int, int, str]:
        set_id = section.set_id
        return (
            set_id.version,
            set_id.split == "test",
            len(section.rows),
            set_id.episodes,
            set_id.hash,
        )

    scored = [section for section in sections if any(row.rank for row in section.rows)]
    chosen = {section.set_id.name: section for section in sorted(scored, key=precedence)}
    return [section for section in scored if chosen[section.set_id.name] is section]


def _standings(sections: Sequence[Section]) -> tuple[Standing, ...]:
    places: dict[str, list[tuple[int, float]]] = {}
    for row in (row for section in sections for row in section.rows):
        if row.rank is not None and row.score is not None:
            places.setdefault(row.controller, []).append((row.rank, row.score))
    standings = [
        Standing(None, name, len(own), fmean(r for r, _ in own), fmean(s for _, s in own))
        for name, own in places.items()
    ]
    standings.sort(key=lambda s: (-s.tasks, s.mean_rank, -s.mean_score, s.controller))
    complete = [s for s in standings if s.tasks == len(sections)]
    return tuple(
        replace(s, rank=1 + sum(other.mean_rank < s.mean_rank for other in complete))
        if s in complete
        else s
        for s in standings
    )
