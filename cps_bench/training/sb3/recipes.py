"""The settings of each algorithm. They were chosen on training episodes alone.

They come from a few trials, so a longer search may well beat them on the generated tasks.

- Observations and rewards are standardised.
- Learners discount by 0.8 to 0.95, while scores are undiscounted. On `commons` they do not
  discount, and start by spending the budget evenly.
- Truncated episodes are bootstrapped, except by `sac` on a fixed scenario. There the last
  observation occurs at no other time, and relying on its guessed value diverges on Irma.
- Where the task has a budget of effort, `sac`'s actor lags its critics: see `_PatientSAC`.
- As learners of the benchmark, both play more games at once as the budget of steps grows, with its
  square root. So `sac` takes a gradient step for every 3 steps of the game at 1,000, and for every
  8 at 10,000.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

from cps_env.errors import unknown
from cps_env.tasks import Task
from cps_env.validation import whole_number


@dataclass(frozen=True)
class Recipe:
    """How one baseline is trained.

    Attributes:
        steps: Steps of the game, whatever its number of agents.
        games: How many are played side by side.
        rollout: The steps of each game between updates.
        updates: PPO's epochs over a rollout, or SAC's gradient steps after one.
        minibatch: The samples in a gradient step; for `ippo` it grows with the communities.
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


_FIXED = {
    "ppo": Recipe(294_912, 128, 16, 5, 512, 3e-3, discount=0.95, gae_lambda=0.9),
    "sac": Recipe(48_000, 16, 1, 1, 256, 3e-3),
    "ippo": Recipe(294_912, 128, 16, 4, 1536, 3e-3, discount=0.95, gae_lambda=0.95),
}
# Generated storms are noisy: they take more episodes, and rollouts that span a whole one.
_RANDOM = {
    "ppo": Recipe(2_457_600, 512, 20, 4, 2048, 5e-3, discount=0.8, gae_lambda=0.4),
    "sac": Recipe(256_000, 32, 1, 1, 256, 3e-3, discount=0.8),
    "ippo": Recipe(983_040, 256, 20, 4, 3072, 5e-3, discount=0.8, gae_lambda=0.4),
}
_REGION = {
    "ppo": Recipe(1_536_000, 256, 20, 4, 1024, 2e-3, discount=0.8, width=64, gae_lambda=0.5),
    "sac": Recipe(192_000, 32, 1, 1, 256, 1e-3, discount=0.8, width=64),
    "ippo": Recipe(102_400, 32, 20, 4, 384, 5e-3, gae_lambda=0.7),
}


def recipe_for(algorithm: str, task: Task, steps: int | None = None) -> Recipe:
    """Give the settings of an algorithm on a task; `steps` is rounded up to whole rollouts."""
    recipes = _REGION if task.communities > 1 else _RANDOM if task.random else _FIXED
    if algorithm not in recipes:
        raise unknown("algorithm", algorithm, recipes)
    recipe = recipes[algorithm]
    if algorithm == "ippo":
        recipe = replace(recipe, minibatch=recipe.minibatch * task.communities)
    if task.fog is not None:  # critics that see so little are biased: rely more on the returns
        discount, gae_lambda = (0.9, 0.7) if algorithm == "ippo" else (0.85, 0.95)
        recipe = replace(recipe, discount=discount, gae_lambda=gae_lambda)
    if task.clock and task.budget is not None:  # any discount would favour spending early
        recipe = replace(recipe, discount=1.0, gae_lambda=0.95)
    if algorithm == "sac" and task.budget is not None:  # for the critics: the actor then lags
        recipe = replace(recipe, learning_rate=2 * recipe.learning_rate)
    wanted = recipe.steps if steps is None else whole_number("steps", steps, 1)
    return replace(recipe, steps=wanted + -wanted % (recipe.games * recipe.rollout))


def recipe_within(algorithm: str, task: Task, steps: int, changes: Mapping[str, Any]) -> Recipe:
    """Give the settings for a budget; `steps` is rounded down to whole rollouts."""
    recipe = recipe_for(algorithm, task)
    # Updates grow in size and in number alike, up to those of the shipped policies.
    games = min(max(round(steps**0.5 / (9 if algorithm == "ppo" else 12)), 1), recipe.games)
    is_short_and_fixed = steps < 30_000 and not task.random and task.budget is None
    if algorithm == "ppo":
        recipe = replace(recipe, games=games, rollout=20, minibatch=10 * games, updates=6)
        recipe = replace(recipe, log_std=-2.0 if steps < 3_000 and task.random else -1.3)
        if is_short_and_fixed:
            recipe = replace(recipe, learning_rate=9e-3, discount=0.9, gae_lambda=0.8)
    else:
        recipe = replace(recipe, games=games, minibatch=128)
        if is_short_and_fixed:
            recipe = replace(recipe, learning_rate=0.01, discount=0.8)
    recipe = replace(recipe, **changes)
    return replace(recipe, steps=steps - steps % (recipe.games * recipe.rollout))
