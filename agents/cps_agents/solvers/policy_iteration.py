"""Least-squares policy iteration for a discounted game in which each agent has one bounded effort.

Each agent i has a critic V_i = Wc_iᵀ φ(z) of its own cost alone, and an actor
u_i = clip(Wa_iᵀ φ(z)). A round has two halves:

1. Evaluate: solve V_i(z) = c_i(z, u) + γ V_i(z') on sampled states z, by LSTD.
2. Improve: find the u_i at which 2 R_ii u_i + γ (∂z'/∂u_i)ᵀ ∇V_i(z') = 0, and fit the actor to it.

The second is the paper's û = −gᵀ∇V / 2R for an effort that is held for a whole step: the critic's
gradient is read where the step ends, so the effort's own effect on it counts.

The tests check this, and the best response, against a linear-quadratic game whose answer follows
from the Riccati equations.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from cps_agents.solvers.basis import basis, basis_size, basis_slope
from cps_env.names import Array, Floats

_NUDGE = 1e-4
_RIDGE = 1e-9


@dataclass(frozen=True)
class SampledGame:
    """A game as policy iteration sees it; the functions take one row for each sample.

    Attributes:
        step: From states and efforts to the next states.
        costs: From states and efforts to each agent's cost for the step.
        own_weights: The weight of each agent's own squared effort in its cost.
        bounds: The least and the greatest effort.
        discount: γ.
    """

    step: Callable[[Floats, Floats], Floats]
    costs: Callable[[Floats, Floats], Floats]
    own_weights: Floats
    bounds: tuple[float, float]
    discount: float


@dataclass(frozen=True, eq=False)
class Solution:
    """Weights (agents, terms), and the root-mean-square change in effort of each round."""

    critic_weights: Floats
    actor_weights: Floats
    changes: tuple[float, ...]
    converged: bool


def iterate_policies(
    game: SampledGame,
    states: Floats,
    actor_weights: Floats | None = None,
    *,
    rounds: int = 60,
    tolerance: float = 1e-5,
) -> Solution:
    """Alternate evaluation and improvement on `states` until the efforts stop changing."""
    features = basis(states)
    gram = features.T @ features + _RIDGE * len(states) * np.eye(features.shape[1])
    projector = np.linalg.solve(gram, features.T)
    if actor_weights is None:
        actor_weights = np.zeros((len(game.own_weights), basis_size(states.shape[1])))
    efforts = np.clip(features @ actor_weights.T, *game.bounds)
    changes: list[float] = []
    pace = 1.0
    for _ in range(rounds):
        after = game.step(states, efforts)
        system = np.eye(len(gram)) - game.discount * projector @ basis(after)
        critic_weights: Array = np.linalg.solve(system, projector @ game.costs(states, efforts)).T
        wanted = _greedy_efforts(game, states, efforts, after, critic_weights)
        actor_weights = actor_weights + pace * ((projector @ wanted).T - actor_weights)
        earlier, efforts = efforts, np.clip(features @ actor_weights.T, *game.bounds)
        changes.append(float(np.sqrt(np.mean((efforts - earlier) ** 2))))
        if changes[-1] < tolerance:
            break
        if len(changes) > 1 and changes[-1] > 0.8 * changes[-2]:
            pace *= 0.7  # samples on the clip's kink flip from side to side under full steps
    return Solution(critic_weights, actor_weights, tuple(changes), changes[-1] < tolerance)


def _greedy_efforts(
    game: SampledGame, states: Floats, efforts: Floats, after: Floats, critic_weights: Floats
) -> Floats:
    """Take one Newton step in each agent's own effort, which is exact for a linear step."""
    wanted = efforts.copy()
    for i, (critic, weight) in enumerate(zip(critic_weights, game.own_weights, strict=True)):
        nudge = np.where(efforts[:, i] + _NUDGE > game.bounds[1], -_NUDGE, _NUDGE)[:, None]
        nudged = efforts + nudge * (np.arange(efforts.shape[1]) == i)
        effect = (game.step(states, nudged) - after) / nudge
        slope = basis_slope(after, effect) @ critic
        curvature = np.maximum(basis_slope(after + effect, effect) @ critic - slope, 0.0)
        pull = 2.0 * weight * efforts[:, i] + game.discount * slope
        wanted[:, i] -= pull / (2.0 * weight + game.discount * curvature)
    # Far beyond a bound only the side matters, and the fit should not be spent on the distance.
    low, high = game.bounds
    return np.clip(wanted, low - 0.5 * (high - low), high + 0.5 * (high - low))
