"""The environment: three agencies try to calm a community during a hurricane."""

from typing import TYPE_CHECKING, Any

from cps_env.calibration.fitting import calibrate
from cps_env.envs.aec import TurnGame
from cps_env.envs.batch import BatchEnv
from cps_env.envs.parallel import ParallelGame
from cps_env.envs.registration import register_tasks
from cps_env.episode import Episode
from cps_env.equations.parameters import Parameters
from cps_env.errors import CpsError, InputError, ResetNeededError, require_extra
from cps_env.model.privileged import Model
from cps_env.names import DRIVERS, STATES
from cps_env.scenarios.loading import load_scenario
from cps_env.scenarios.scenario import Scenario
from cps_env.tasks import TASKS, Task, TaskLike, load_task
from cps_env.tasks.region import load_region

if TYPE_CHECKING:
    from cps_env.envs.benchmarl_task import BenchmarlTask
    from cps_env.envs.jax_env import JaxEnv
    from cps_env.envs.sb3 import BatchVecEnv
    from cps_env.envs.torchrl_env import TorchRlEnv

__all__ = [
    "DRIVERS",
    "STATES",
    "TASKS",
    "CpsError",
    "Episode",
    "InputError",
    "Model",
    "Parameters",
    "ResetNeededError",
    "Scenario",
    "Task",
    "batch_env",
    "benchmarl_task",
    "calibrate",
    "env",
    "jax_env",
    "load_region",
    "load_scenario",
    "load_task",
    "parallel_env",
    "sb3_env",
    "torchrl_env",
]


def parallel_env(task: TaskLike = "harvey", **settings: Any) -> ParallelGame:
    """Make a PettingZoo ParallelEnv. `help()` on it gives the specification and the keywords."""
    return ParallelGame(task, **settings)


def env(task: TaskLike = "harvey", **settings: Any) -> TurnGame:
    """Make the same game as a PettingZoo AEC environment."""
    return TurnGame(task, **settings)


def batch_env(task: TaskLike = "harvey", num_envs: int = 1, **settings: Any) -> BatchEnv:
    """Make many games that step in one call. `help()` on it gives the shapes and the keywords."""
    return BatchEnv(task, num_envs, **settings)


def sb3_env(task: TaskLike = "harvey", num_envs: int = 1, **settings: Any) -> "BatchVecEnv":
    """Make a Stable-Baselines3 VecEnv on the native batch. It needs the `sb3` extra."""
    require_extra("sb3", "stable_baselines3")
    from cps_env.envs.sb3 import BatchVecEnv

    return BatchVecEnv(task, num_envs, **settings)


def jax_env(task: TaskLike = "harvey", **settings: Any) -> "JaxEnv":
    """Make a differentiable environment with JaxMARL's interface. It needs the `jax` extra."""
    require_extra("jax", "jax")
    from cps_env.envs.jax_env import JaxEnv

    return JaxEnv(task, **settings)


def torchrl_env(task: TaskLike = "harvey", num_envs: int = 1, **settings: Any) -> "TorchRlEnv":
    """Make a batched TorchRL environment on the native batch. It needs the `torchrl` extra."""
    require_extra("torchrl", "torchrl")
    from cps_env.envs.torchrl_env import TorchRlEnv

    return TorchRlEnv(task, num_envs, **settings)


def benchmarl_task(task: TaskLike = "harvey", **settings: Any) -> "BenchmarlTask":
    """Make a task for a BenchMARL Experiment. It needs the `benchmarl` extra."""
    require_extra("benchmarl", "benchmarl")
    from cps_env.envs.benchmarl_task import BenchmarlTask

    return BenchmarlTask(task, **settings)


register_tasks()
