"""Means, interquartile means and paired differences, with 95% bootstrap intervals.

A controller's scores form a table of training seeds by episodes. A resample draws both afresh.
All controllers get the same draws of episodes, which is what pairs their differences.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from cps_env.names import Floats

RESAMPLES = 5000
RESOLUTION = 1e-6
"""Scores closer than this are equal: the planners' own tolerance is not far below it."""
_NUMBERS_AT_ONCE = 2_000_000


@dataclass(frozen=True, eq=False)
class Estimate:
    """A figure, and its value in each resample."""

    value: float
    resampled: Floats

    def __sub__(self, other: "Estimate") -> "Estimate":
        return Estimate(self.value - other.value, self.resampled - other.resampled)

    def __truediv__(self, other: "Estimate") -> "Estimate":
        with np.errstate(divide="ignore", invalid="ignore"):
            ratios = np.nan_to_num(self.resampled / other.resampled)
        return Estimate(self.value / other.value, ratios)

    @property
    def interval(self) -> tuple[float, float] | None:
        """The percentile interval, or None where nothing varies."""
        if np.ptp(self.resampled) < 1e-12:
            return None
        low, high = np.quantile(self.resampled, [0.025, 0.975])
        return float(low), float(high)

    @property
    def is_positive(self) -> bool:
        """Whether the whole interval, or the exact value, is above zero."""
        return min(self.value, *(self.interval or [self.value])) > RESOLUTION


def estimate(scores: Floats, stream: int) -> tuple[Estimate, Estimate]:
    """Give the mean and the interquartile mean of `scores` (seeds, episodes).

    Controllers need different `stream`s, since their training seeds are unrelated.
    """
    middles = [_middle_mean(resamples) for resamples in _resamples(scores, stream)]
    middle = Estimate(float(_middle_mean(scores.ravel())), np.concatenate(middles))
    return estimate_mean(scores, stream), middle


def estimate_mean(values: Floats, stream: int = 0) -> Estimate:
    """Give the mean of `values`, (seeds, episodes) or (episodes,)."""
    means = [resamples.mean(axis=1) for resamples in _resamples(np.atleast_2d(values), stream)]
    return Estimate(float(values.mean()), np.concatenate(means))


def _middle_mean(values: Floats) -> Floats:
    cut = (count := values.shape[-1]) // 4
    means: Floats = np.sort(values)[..., cut : count - cut].mean(axis=-1)
    return means


def _resamples(table: Floats, stream: int) -> Iterator[Floats]:
    """Give the resamples in batches, one to a row."""
    seeds, episodes = table.shape
    episode_draws, seed_draws = np.random.default_rng(0), np.random.default_rng([1, stream])
    batch = max(_NUMBERS_AT_ONCE // table.size, 1)
    for done in range(0, RESAMPLES, batch):
        size = min(batch, RESAMPLES - done)
        # Unlike `integers`, `random` gives the same stream however it is cut into batches.
        rows = (seed_draws.random((size, seeds, 1)) * seeds).astype(int)
        columns = (episode_draws.random((size, 1, episodes)) * episodes).astype(int)
        yield table[rows, columns].reshape(size, -1)
