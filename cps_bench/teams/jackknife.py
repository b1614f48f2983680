"""The error of a mean over pairs of teams, of which the unit is the team.

Five teams give twenty pairs of strangers, but each team is in eight of them, so the pairs are no
sample of twenty. The jackknife leaves out one team at a time, with its row and its column. As for
any mean over training seeds, the error is then drawn from Student's t. It is never taken to be
less than if the pairs were independent.
"""

from collections.abc import Sequence

import numpy as np

from cps_bench.bootstrap import RESAMPLES, estimate_mean
from cps_env.names import Floats


def team_errors(pairs: Sequence[tuple[int, int]], figures: Floats) -> Floats | None:
    """Draw the error of the mean of `figures`, one for each pair; None if the teams are too few.

    A pair numbers the teams of its row and its column. The teams that have only rows, only columns,
    or both are three samples, whose errors add. A team that is alone of its kind is taken as given.
    """
    rows, columns = ({*side} for side in zip(*pairs, strict=True))
    samples = [s for s in (rows & columns, rows - columns, columns - rows) if len(s) > 1]
    if not samples:
        return None
    errors = np.zeros(RESAMPLES)
    for stream, sample in enumerate(samples):
        remaining = [figures[[team not in pair for pair in pairs]] for team in sorted(sample)]
        if not all(map(len, remaining)):
            return None
        means = np.array([rest.mean() for rest in remaining])
        pseudo_values = len(sample) * figures.mean() - (len(sample) - 1) * means
        errors += _errors_of_mean(pseudo_values, stream)
    # Where teams split evenly between codes, leaving any one out changes nothing.
    floor = _errors_of_mean(figures, 0)
    return errors if errors.std() >= floor.std() else floor


def _errors_of_mean(values: Floats, stream: int) -> Floats:
    estimate = estimate_mean(values[:, None], stream)
    return estimate.resampled - estimate.value
