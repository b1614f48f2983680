"""Changes in when an agent acts, which no gradient leads to: stopping, grabbing, waiting, lying."""

import numpy as np

from cps_env.names import Floats

_LEVELS = (0.0, 0.1, 0.3, 1.0)
_FACTORS = (0.5, 0.8, 1.25, 2.0)


def timing_changes(steps: int, width: int, days: int) -> tuple[Floats, Floats]:
    """Give changes `keep` · action + `put` · bound, as two stacks of shape (steps, width).

    Each changes one number of the action: all the time, or from, until or at one of up to `days`
    evenly spread steps. Steady levels come first.
    """
    step = np.arange(steps)
    changes = [(np.zeros(steps), np.full(steps, level)) for level in _LEVELS]
    changes += [(np.full(steps, factor), np.zeros(steps)) for factor in _FACTORS]
    for day in np.unique(np.linspace(0, steps - 1, days).round()):
        now, later = step == day, step >= day
        stretches = now, now | (step == day + 1), later, step <= day
        changes += [(~stretch, level * stretch) for stretch in stretches for level in (0.0, 1.0)]
        changes += [(np.zeros(steps), 1.0 * later), (np.zeros(steps), 1.0 * (step <= day))]
    keep, put = np.array(changes, float).swapaxes(0, 1)[..., None, None]
    changed = np.eye(width)
    keeps, puts = 1.0 + (keep - 1.0) * changed, put * changed  # (changes, steps, which, width)
    return (
        keeps.swapaxes(1, 2).reshape(-1, steps, width),
        puts.swapaxes(1, 2).reshape(-1, steps, width),
    )


def mutations(plan: Floats, bounds: Floats, count: int, rng: np.random.Generator) -> Floats:
    """Give random neighbours of a plan (steps, width), from the barely changed to the far off.

    Each raises or lowers a stretch, moves some of one stretch to another, or shifts the rest of
    the plan in time.
    """
    steps, width = plan.shape
    step = np.arange(steps)
    firsts = rng.integers(steps, size=(2, count, 1))
    lasts = firsts + steps * rng.random((2, count, 1)) ** 4
    here, there = (step >= firsts) & (step <= lasts)
    kind = rng.integers(4, size=(count, 1))
    shape = here - (kind == 0) * there * here.sum(1, keepdims=True) / there.sum(1, keepdims=True)
    sizes = rng.choice([-1.0, 1.0], (count, 1)) * 10.0 ** rng.uniform(-2.5, 0.0, (count, 1))
    source = step + (kind == 1) * (step >= firsts[0]) * rng.choice([-2, -1, 1, 2], (count, 1))
    columns = np.eye(width)[rng.integers(width, size=(count, 1))]
    changes = ((kind != 1) * shape * sizes)[..., None] * columns * bounds
    mutated: Floats = np.clip(plan[source.clip(0, steps - 1)] + changes, 0.0, bounds)
    return mutated
