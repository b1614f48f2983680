"""What lay between the game and a Stable-Baselines3 model in training."""

import copy
import math
import sys
from typing import Any

import gymnasium
import numpy as np

from cps_agents.hosting.caveats import Caveat
from cps_env.envs.gym import GymGame
from cps_env.errors import InputError
from cps_env.model import tally

_KNOWN = "VecNormalize", "VecFrameStack", "VecMonitor", "VecCheckNan", "VecVideoRecorder"
"""The wrappers of a VecEnv that we repeat, or that leave observations as they are."""
_TRIAL_STEPS = 5


def layers(model: Any) -> list[Any]:
    """Give the model's VecEnv and those within it, the outermost first; none if it was reloaded."""
    found = [model.get_env()]
    while found[-1] is not None:
        found.append(vars(found[-1]).get("venv"))
    return found[:-1]


def game_in(env: Any) -> GymGame | None:
    """Give the first Gymnasium environment of the innermost VecEnv, if it is one of ours."""
    game = getattr(getattr(env, "envs", [None])[0], "unwrapped", None)
    return game if isinstance(game, GymGame) else None


def stacked_frames(model: Any) -> int | None:
    """Count the frames that the model's environment stacks, if it still has one."""
    if not (envs := layers(model)):
        return None
    # `getattr` would find the frames of a wrapper further in.
    frames = math.prod(env.stacked_obs.n_stack for env in envs if "stacked_obs" in vars(env))
    if game := game_in(envs[-1]):
        shown: Any = game.observation_space.shape
        if model.observation_space.shape[0] >= 2 * frames * shown[0]:
            raise InputError(
                "A wrapper other than VecFrameStack enlarges this model's observations, and "
                "from_sb3 cannot repeat it. Write a controller that does, and calls model.predict."
            )
    return frames


def caveats(model: Any, scaling: Any) -> list[Caveat]:
    """Say so if observations were changed in a way that `scaling` and frames do not repeat."""
    envs, library = layers(model), sys.modules["stable_baselines3.common.vec_env"]
    known = tuple(getattr(library, name) for name in _KNOWN if hasattr(library, name))
    if envs and (not all(isinstance(env, known) for env in envs[:-1]) or _is_wrapped(envs[-1])):
        return [Caveat.UNWRAPPED]
    # All that our games show lies in [0, 1]. A saved model keeps its last observations.
    space, last = model.observation_space, getattr(model, "_last_obs", None)
    is_rescaled = (space.low != 0).any() or (space.high != 1).any()
    is_rescaled |= last is not None and not (np.min(last) >= 0 and np.max(last) <= 1)
    return [Caveat.UNSCALED] if is_rescaled and scaling is None else []


@tally.paused()
def _is_wrapped(innermost: Any) -> bool:
    """Whether a Gymnasium wrapper changes observations. Where a copy can be stepped, that tells."""
    try:
        env = copy.deepcopy(innermost.envs[0])
    except Exception:  # it is in another process, or holds a file
        try:
            return any(innermost.env_is_wrapped(gymnasium.ObservationWrapper))
        except (OSError, EOFError):  # the processes have been closed
            return False
    if not isinstance(game := env.unwrapped, GymGame):
        return False
    env.action_space.seed(0)
    seen, _ = env.reset(seed=0)
    for _ in range(min(_TRIAL_STEPS, game.max_cycles)):
        if not np.array_equal(seen, game._observation()):
            return True
        seen, _, terminated, truncated, _ = env.step(env.action_space.sample())
        if terminated or truncated:
            break
    return False
