from dataclasses import replace

import numpy as np
import pytest

from cps_agents.solvers.responses.deviation import MessageCorrection


@pytest.mark.parametrize(("steps", "width"), [(1, 1), (2, 3), (20, 2), (40, 1)])
def test_the_gradient_of_a_message_correction_is_that_of_its_changes(steps, width):
    rng, untrained = np.random.default_rng(0), MessageCorrection.untrained(steps, 5, width)
    rows, slopes = rng.normal(size=(steps, 7, 5)), rng.normal(size=(steps, 7, width))
    correction = replace(untrained, weights=rng.normal(size=untrained.weights.shape))
    # The changes are linear in the weights, so a gradient times the weights gives them back.
    total = sum((correction(step, rows[step]) * slopes[step]).sum() for step in range(steps))
    assert (untrained.gradient(rows, slopes) * correction.weights).sum() == pytest.approx(total)
