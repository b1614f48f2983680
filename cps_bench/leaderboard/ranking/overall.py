"""Ranks by the mean, and the standing of controllers across tasks.

Means within `RESOLUTION` share a rank, and a tie changes no rank. Overall ties are found from the
ranks in each resample. Each task counts once: its newest version, on the test split if the board
has it. A controller that lacks a task is listed, but not ranked.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from cps_bench.bootstrap import RESOLUTION, Estimate


@dataclass(frozen=True)
class Standing:
    """A controller across tasks. It has a `rank` only if it has a score on all that count."""

    controller: str
    tasks: int
    mean_rank: float
    rank: int | None = None
    tied_with: tuple[str, ...] = ()


def ranks(means: Mapping[str, Estimate]) -> dict[str, Estimate]:
    """Give each one more than the number of higher means, as found and in each resample."""
    table = np.array([[mean.value, *mean.resampled] for mean in means.values()])
    places = (1.0 + (table > own + RESOLUTION).sum(axis=0) for own in table)
    return {name: Estimate(float(p[0]), p[1:]) for name, p in zip(means, places, strict=True)}


def standings(tasks: Sequence[Mapping[str, Estimate]]) -> tuple[Standing, ...]:
    """Order controllers by their mean rank, given the means that lead on each task."""
    places: dict[str, list[Estimate]] = {}
    means: dict[str, float] = {}
    for task in tasks:
        for name, rank in ranks(task).items():
            places.setdefault(name, []).append(rank)
            means[name] = means.get(name, 0.0) + task[name].value
    mean_ranks = {
        name: Estimate(
            sum(rank.value for rank in own) / len(own),
            np.mean([rank.resampled for rank in own], axis=0),
        )
        for name, own in places.items()
    }
    order = sorted(places, key=lambda n: (-len(places[n]), mean_ranks[n].value, -means[n], n))
    complete = {name: mean_ranks[name] for name in order if len(places[name]) == len(tasks)}

    def standing(name: str) -> Standing:
        own = mean_ranks[name]
        if name not in complete:
            return Standing(name, len(places[name]), own.value)
        rank = 1 + sum(other.value < own.value for other in complete.values())
        tied = (n for n, other in complete.items() if n != name and own.ties_with(other))
        return Standing(name, len(tasks), own.value, rank, tuple(tied))

    return tuple(map(standing, order))
