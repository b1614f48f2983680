"""`adaptive` listeners beside speakers that they were not tuned on: python benchmarks/strangers.py

Further speakers may follow, as for `cps-bench cross-play --partner`. The made-up ones spend what
`blind` does, and write the two losses that are forecast in some code.
"""

import sys
from collections.abc import Callable

import numpy as np

import cps_agents
import cps_bench
import cps_env
from cps_env.names import Floats, Observations
from cps_env.tasks.observation import feature_names

TASK = cps_env.load_task("relay")
FORECASTS = [feature_names(TASK).index(forecast.feature) for forecast in TASK.forecasts]
Code = Callable[[Floats, Floats, int], tuple[Floats, Floats]]
"""From the losses of power and EMS, and the day, to the two numbers of a message."""

CODES: dict[str, Code] = {
    "plain": lambda p, e, _: (p, e),
    "permuted": lambda p, e, _: (e, p),
    "flipped": lambda p, e, _: (1 - p, 1 - e),
    "rotated": lambda p, e, _: ((p + e) / 2, (1 + p - e) / 2),
    "squared": lambda p, e, _: (p**2, e**2),
    "one bit each": lambda p, e, _: (1.0 * (p > 0.45), 1.0 * (e > 0.45)),
    "exclusive or": lambda p, e, _: (1.0 * ((p > 0.45) ^ (e > 0.45)), 1.0 * (e > 0.45)),
    "folded": lambda p, e, _: (np.sin(5 * p) ** 2, np.sin(5 * e) ** 2),
    "faint": lambda p, e, _: (0.4 + p / 4, 0.4 + e / 4),
    "swapped daily": lambda p, e, day: (e, p) if day % 2 else (p, e),
    "flipped daily": lambda p, e, day: (1 - p, 1 - e) if day % 2 else (p, e),
    "silent": lambda p, e, _: (0 * p, 0 * e),
    "babbling": lambda p, e, _: (1000 * p % 1, 1000 * e % 1),
}


class Speaker:
    """Plays communication alone."""

    def __init__(self, code: Code) -> None:
        self.code, self.efforts = code, vars(cps_agents.make("blind", TASK))["efforts"]

    def initial_memory(self, games: int) -> int:
        return 0

    def act_batch(self, observations: Observations, day: int) -> tuple[Floats, int]:
        actions = np.zeros((*observations.shape[:2], 3))
        actions[..., 0] = self.efforts[day]
        power, ems = 1.0 - observations[:, 0, FORECASTS].T.astype(float)
        actions[:, 0, 1:] = np.transpose(self.code(power, ems, day))
        return actions, day + 1


if __name__ == "__main__":
    trained = ["mappo", "apg", "ippo-rnn", *sys.argv[1:]]
    for speakers in trained, {name: Speaker(code) for name, code in CODES.items()}:
        found = cps_bench.cross_play(
            ["adaptive", "blind"], TASK, agency=["power", "ems"], partners=speakers
        )
        print(found.matrix.T.round(2))
