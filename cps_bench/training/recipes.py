"""The settings of each algorithm. They were chosen on training episodes alone."""

from dataclasses import dataclass, replace

from cps_env.errors import unknown
from cps_env.task import Task
from cps_env.validation import whole_number


@dataclass(frozen=True)
class Recipe:
    """How one baseline is trained.

    Attributes:
        steps: Steps of the game, whatever its number of agents.
        games: How many are played side by side.
        rollout: The steps of each game between updates.
        updates: PPO's epochs over a rollout, or SAC's gradient steps after one.
        minibatch: The samples in a gradient step.
        learning_rate: At the start; it falls linearly to zero.
        discount: The learner's γ. Scores are undiscounted.
        width: Of the policy's two hidden layers. Critics have 64.
        gae_lambda: PPO's λ.
        log_std: The logarithm of PPO's exploration noise at the start.
    """

    steps: int
    games: int
    rollout: int
    updates: int
    minibatch: int
    learning_rate: float
    discount: float = 0.9
    width: int = 32
    gae_lambda: float = 0.8
    log_std: float = -1.0


_RECIPES = {
    "ppo": Recipe(294_912, 128, 16, 5, 512, 3e-3, discount=0.95, gae_lambda=0.9),
    "sac": Recipe(48_000, 16, 1, 1, 256, 3e-3),
    "ippo": Recipe(294_912, 128, 16, 4, 1536, 3e-3, discount=0.95, gae_lambda=0.95),
}


def recipe_for(algorithm: str, task: Task, steps: int | None = None) -> Recipe:
    """Give the settings of an algorithm on a task; `steps` is rounded up to whole rollouts."""
    if algorithm not in _RECIPES:
        raise unknown("algorithm", algorithm, _RECIPES)
    recipe = _RECIPES[algorithm]
    wanted = recipe.steps if steps is None else whole_number("steps", steps, 1)
    return replace(recipe, steps=wanted + -wanted % (recipe.games * recipe.rollout))
