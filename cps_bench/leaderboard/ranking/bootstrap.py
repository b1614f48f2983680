"""Means, interquartile means and paired differences, with 95% bootstrap intervals.

A controller's scores form a table of training seeds by episodes. A resample draws both afresh.
All controllers get the same draws of episodes, which is what pairs their differences.
"""

from dataclasses import dataclass

import numpy as np
from scipy.stats import trim_mean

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
    seeds, episodes = scores.shape
    episode_draws, seed_draws = np.random.default_rng(0), np.random.default_rng([1, stream])
    batch = max(_NUMBERS_AT_ONCE // scores.size, 1)
    means, middles = [], []
    for done in range(0, RESAMPLES, batch):
        size = min(batch, RESAMPLES - done)
        # Unlike `integers`, `random` gives the same stream however it is cut into batches.
        rows = (seed_draws.random((size, seeds, 1)) * seeds).astype(int)
        columns = (episode_draws.random((size, 1, episodes)) * episodes).astype(int)
        resamples = scores[rows, columns].reshape(size, -1)
        means.append(resamples.mean(axis=1))
        middles.append(trim_mean(resamples, 0.25, axis=1))
    return (
        Estimate(float(scores.mean()), np.concatenate(means)),
        Estimate(float(trim_mean(scores.ravel(), 0.25)), np.concatenate(middles)),
    )
