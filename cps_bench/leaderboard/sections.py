"""Scoring and ranking the entries of one venue against each other."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import combinations
from zlib import crc32

import numpy as np

from cps_bench.evaluation import scores_between
from cps_bench.leaderboard.entries import Entry
from cps_bench.leaderboard.intervals import Estimate, estimate
from cps_bench.leaderboard.records import Venue
from cps_bench.leaderboard.rows import Row, unscored_row
from cps_env.names import Floats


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
    """One task's table, best row first. `entries` also has the controllers that do not apply."""

    venue: Venue
    title: str
    rows: tuple[Row, ...]
    differences: tuple[Difference, ...]
    entries: tuple[Entry, ...]


def build_section(title: str, entries: Sequence[Entry]) -> Section:
    """Score every entry against the lowest cost that any run found for each episode."""
    rows = {e.name: unscored_row(e) for e in entries if e.setback is None or e.setback.failed}
    means: dict[str, Estimate] = {}
    if played := [entry for entry in entries if entry.runs]:
        runs = [run for entry in played for run in entry.runs]
        best = np.min([costs for r in runs for costs in (r.optimum_costs, r.episode_costs)], axis=0)
        for entry in played:
            rows[entry.name], mean = _scored(rows[entry.name], entry, best)
            if mean is not None:
                means[entry.name] = mean
    order = sorted(means, key=lambda name: (-means[name].value, name))
    gaps = {(a, b): means[a] - means[b] for a, b in combinations(order, 2)}
    differences = tuple(
        Difference(*pair, gap.value, gap.interval, not gap.is_positive)
        for pair, gap in gaps.items()
    )
    ranked = [_ranked(rows[name], differences) for name in order]
    others = [row for name, row in rows.items() if name not in means]
    others.sort(key=lambda row: (row.error is not None, row.total_cost or 0.0))
    return Section(entries[0].venue, title, (*ranked, *others), differences, tuple(entries))


def _scored(row: Row, entry: Entry, best: Floats) -> tuple[Row, Estimate | None]:
    costs = np.array([run.episode_costs for run in entry.runs])
    row = replace(row, optimum_cost=float(best.mean()))
    if entry.runs[0].controller == "nash" and best.sum() > 0:
        row = replace(row, price_of_anarchy=float(costs.mean() / best.mean()))
    scores = scores_between(costs, np.array(entry.runs[0].open_loop_costs), best)
    scores = scores[:, np.isfinite(scores).all(axis=0)]  # where effort cannot help, none is defined
    if scores.size == 0:
        return row, None
    mean, middle = estimate(scores, crc32(entry.name.encode()))
    row = replace(
        row,
        score=mean.value,
        score_interval=mean.interval,
        score_iqm=middle.value,
        score_iqm_interval=middle.interval,
        score_by_seed=tuple(scores.mean(axis=1).tolist()),
    )
    return row, mean


def _ranked(row: Row, differences: Sequence[Difference]) -> Row:
    """A row's rank is one more than the number of rows that are clearly better."""
    above = [d for d in differences if d.other == row.controller]
    below = [d for d in differences if d.controller == row.controller]
    tied = [d.controller for d in above if d.tie] + [d.other for d in below if d.tie]
    return replace(row, rank=1 + sum(not d.tie for d in above), tied_with=tuple(tied))
