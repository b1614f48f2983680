"""The paper's test of equilibrium: does a random change to one actor's weights pay?"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from cps_agents.controllers.actor_critic import FrozenActors
from cps_bench.scoring.playing import play
from cps_bench.study.runs import Run, on_plant
from cps_env import InputError, load_task
from cps_env.model.problem import checked
from cps_env.names import Floats
from cps_env.tasks import TaskLike
from cps_env.validation import whole_number

SCALES = (0.05, 0.1, 0.2)
_MAX_DRAWS = 10_000


@dataclass(frozen=True, eq=False)
class Deviations:
    """What the best of the random deviations gained.

    Attributes:
        costs: Each agency's J when nobody deviates, shape (3,).
        gains: The share of it that was saved, in percent, shape (3, scales).
    """

    costs: Floats
    gains: Floats


def deviation_test(
    run: Run,
    task: TaskLike | None = None,
    *,
    scales: Sequence[float] = SCALES,
    draws: int = 50,
    seed: int = 99,
) -> Deviations:
    """Freeze a run's actors, and add Gaussian noise to one agency's weights at a time.

    Args:
        run: What `learning_run` gave.
        task: Where to play. By default the run's own task on plant A, as in the paper.
        scales: The noise on each weight, as shares ε of the norm of the agency's weights.
        draws: The trials for each agency and scale.
        seed: Of NumPy's legacy generator, which the published figures depend on.

    Examples:
        >>> run = study.learning_run("harvey")
        >>> found = study.deviation_test(run, scales=[0.05], draws=3)
        >>> len(found.gains)
        3
    """
    task = on_plant(run.task, "A") if task is None else load_task(task)
    if task.communities > 1 or task.fog is not None:
        raise InputError("The deviation test needs one community and no fog.")
    sizes = checked("scales", scales, np.size(scales))
    draws = whole_number("draws", draws, 1, _MAX_DRAWS)
    generator = np.random.RandomState(whole_number("seed", seed, 0, 2**32 - 1))
    (weights,) = run.controller.actor_weights

    def costs_under(trials: Floats) -> Floats:
        actors = FrozenActors(trials.reshape(-1, 1, *weights.shape))
        costs = play(actors, task, storms=[0] * len(actors.actor_weights)).episodes.costs
        return np.reshape(costs, trials.shape[:-1])

    kept, gains = costs_under(weights), []
    for agency, own in enumerate(weights):
        noise = generator.randn(len(sizes), draws, len(own))
        trials = np.tile(weights, (len(sizes), draws, 1, 1))
        trials[:, :, agency] += noise * sizes[:, None, None] * np.linalg.norm(own)
        saved = kept[agency] - costs_under(trials)[..., agency].min(axis=1)
        gains.append(100.0 * saved / (kept[agency] or 1.0))
    return Deviations(kept, np.array(gains))
