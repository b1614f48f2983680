"""Make the tasks known to PettingZoo and Gymnasium."""

import gymnasium
import pettingzoo

from cps_env.tasks import REGISTERED_IDS


def register_tasks() -> None:
    """Register every version of every task; nothing is loaded until one is made."""
    for task in REGISTERED_IDS:
        if hasattr(pettingzoo, "register"):  # the versions that AgileRL needs have no registry
            pettingzoo.register("parallel", task, "cps_env:parallel_env", kwargs={"task": task})
            pettingzoo.register("aec", task, "cps_env:env", kwargs={"task": task})
        gymnasium.register(
            task,
            entry_point="cps_env.envs.gym:GymGame",
            vector_entry_point="cps_env.envs.gym_vector:make_vector",
            kwargs={"task": task},
        )
