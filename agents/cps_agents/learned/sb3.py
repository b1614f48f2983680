"""A Stable-Baselines3 model as a controller. Nothing here imports torch."""

import copy
from typing import Any, Self

import numpy as np
from gymnasium.spaces import Box

from cps_agents.learned.base import Learned
from cps_env.envs.spaces import from_normalized
from cps_env.errors import InputError
from cps_env.names import Array, Observations


class Sb3Policy(Learned):
    """Plays a model's deterministic actions. Make one with `from_sb3`."""

    def __init__(self, model: Any, scaling: Any) -> None:
        self._model, self._scaling = model, scaling
        self._normalized = bool((model.action_space.low < 0).all())
        inputs, outputs = model.observation_space.shape[0], model.action_space.shape[0]
        super().__init__(inputs, outputs, model.num_timesteps)

    def efforts(self, inputs: Observations) -> Array:
        """Ask the model."""
        if self._scaling is not None:
            inputs = self._scaling.normalize_obs(inputs)
        actions = np.asarray(self._model.predict(inputs, deterministic=True)[0], float)
        return (
            from_normalized(actions[..., None], self.max_effort)[..., 0]
            if self._normalized
            else actions
        )

    def __deepcopy__(self, _memo: dict[int, Any]) -> Self:
        return copy.copy(self)  # the model is only read, and may hold what cannot be copied


def from_sb3(model: Any, vec_normalize: Any = None) -> Sb3Policy:
    """Make a controller of a model trained on any of our faces; its spaces say which.

    Args:
        model: A Stable-Baselines3 model with a feed-forward policy.
        vec_normalize: The VecNormalize that it was trained under, if the model no longer has it.
    """
    spaces = getattr(model, "observation_space", None), getattr(model, "action_space", None)
    flat = all(isinstance(space, Box) and len(space.shape) == 1 for space in spaces)
    if not (flat and hasattr(model, "get_vec_normalize_env")):
        raise InputError(
            f"from_sb3 takes a Stable-Baselines3 model with flat Box spaces, not {model!r:.80}."
        )
    return Sb3Policy(model, vec_normalize or model.get_vec_normalize_env())
