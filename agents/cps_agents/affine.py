"""`affine-tuned`: each agency's effort is an affine function of all that it observes."""

from functools import lru_cache

import numpy as np

from cps_agents.memoryless import Memoryless, by_community
from cps_agents.proportional import tune_proportional
from cps_agents.tuning import Tuner
from cps_env.envs.spaces import observation_size
from cps_env.names import EMS, FEAR, POWER, Floats, Observations
from cps_env.task import Task


class Affine(Memoryless):
    """u_i = clip(w_i · (observation_i, 1), 0, ū), with the same w_i in every community."""

    def __init__(self, weights: Floats, *, training_steps: int = 0) -> None:
        self.weights, self.training_steps = weights.reshape(3, -1), training_steps

    def act_batch(self, observations: Observations) -> Floats:
        """Apply the rule."""
        efforts = np.einsum("gcaf,af->gca", by_community(observations), self.weights[:, :-1])
        efforts = (efforts + self.weights[:, -1]).reshape(len(observations), -1)
        clipped: Floats = np.clip(efforts, 0.0, self.max_effort)
        return clipped


@lru_cache(maxsize=32)
def tune_affine(task: Task) -> Affine:
    """Minimise the summed cost on training episodes, starting from the tuned proportional rule."""
    rule = tune_proportional(task)
    start = np.zeros((3, observation_size(task) + 1))
    start[range(3), (FEAR, POWER, EMS)] = rule.gains * (1, -1, -1)
    start[1:, -1] = rule.gains[1:]
    tuner = Tuner.of(task, Affine)
    weights = tuner.descend(start.ravel())
    return Affine(weights, training_steps=rule.training_steps + tuner.steps)
