"""The shipped controllers, written again in JAX to be differentiated through."""

from collections.abc import Callable
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from cps_agents.controllers.actor_critic import FrozenActors, actor_efforts
from cps_agents.controllers.affine import Affine
from cps_agents.controllers.constant import Constant
from cps_agents.controllers.proportional import Proportional
from cps_agents.controllers.trained_actor_critic import TrainedActors
from cps_agents.learned.layers import activate, blank_memory, forward, network_inputs, team_actions
from cps_agents.learned.neural import NeuralPolicy
from cps_agents.learned.schedule import Schedule
from cps_agents.learned.team import NeuralTeam
from cps_env import Task, parallel_env
from cps_env.names import EMS, FEAR, N_AGENCIES, N_INDICATORS, N_STATES, POWER

Team = Callable[[jax.Array, Any, jax.Array], tuple[jax.Array, Any]]
"""From observations (games, agents, features), memory and the step to actions and memory.

The actions (games, agents, 1 + message width) are yet to be clipped.
"""
_MEMORY = 64


def no_memory(task: Task, games: int) -> jax.Array:
    """Give the memory with which every twin starts."""
    return jnp.zeros((N_AGENCIES, games * task.communities, _MEMORY))


def jax_team(policy: Any, task: Task) -> Team | None:
    """Give a controller's twin, or None for one that solves a problem to decide."""
    if (twin := _twin(policy, task)) is None:
        return None

    def team(seen: jax.Array, memory: Any, step: jax.Array) -> tuple[jax.Array, Any]:
        actions, memory = twin(seen, memory, step)
        actions = actions.reshape(*seen.shape[:2], -1).astype(seen.dtype)
        unsent = 1 + task.message_width - actions.shape[2]
        return jnp.pad(actions, ((0, 0), (0, 0), (0, unsent))), memory

    return team


def _twin(policy: Any, task: Task) -> Team | None:
    if isinstance(policy, NeuralTeam):
        return partial(_neural_team, policy)
    if isinstance(policy, Schedule):
        rows = jnp.tile(policy.efforts, (1, len(task.agents) // policy.efforts.shape[1]))
        return lambda seen, memory, step: (jnp.broadcast_to(rows[step], seen.shape[:2]), memory)
    if (rule := _rule(policy, task)) is None:
        return None
    # A rule is that of one community, so each community is a game to it.
    return lambda seen, memory, _step: (rule(seen.reshape(-1, N_AGENCIES, seen.shape[2])), memory)


def _neural_team(policy: NeuralTeam, seen: jax.Array, memory: Any, _step: Any) -> Any:
    sizes = [blank.shape[-1] for blank in blank_memory(policy._layers, 1)]
    *hidden, spare = jnp.split(memory, np.cumsum(sizes, dtype=int), axis=-1)
    inputs = network_inputs(jnp, seen, policy.central)
    outputs, hidden = forward(jnp, policy._activations, policy._layers, inputs, hidden)
    actions = team_actions(outputs, len(seen), policy._highs)
    return actions, jnp.concatenate([*hidden, spare], axis=-1)


def _rule(policy: Any, task: Task) -> Callable[[jax.Array], jax.Array] | None:
    match policy:
        case Constant():
            return lambda seen: jnp.full(seen.shape[:2], policy.share * task.max_effort)
        case Proportional():
            own, gains = np.array([FEAR, POWER, EMS]), policy.gains
            return lambda seen: (
                gains * ((seen[:, np.arange(3), own] - np.array([0, 1, 1])) * np.array([1, -1, -1]))
            )
        case Affine():
            return lambda seen: (seen * policy.weights[:, :-1]).sum(-1) + policy.weights[:, -1]
        case FrozenActors():  # affine in the state, so its values at 0 and at each unit tell all
            points = np.vstack([np.zeros(N_STATES), np.eye(N_STATES)])[:, None]
            values = actor_efforts(parallel_env(task).model, points, policy.actor_weights)[:, 0]
            return lambda seen: values[0] + seen[:, 0, :N_STATES] @ (values[1:] - values[0])
        case TrainedActors():
            forms = np.zeros((3, 1 + N_INDICATORS, 1 + N_INDICATORS))
            forms[:, *np.triu_indices(1 + N_INDICATORS)] = policy.solution.actor_weights

            def quadratic(seen: jax.Array) -> jax.Array:
                z = jnp.pad(seen[..., :N_INDICATORS], ((0, 0), (0, 0), (1, 0)), constant_values=1)
                return jnp.einsum("gai,aij,gaj->ga", z, forms, z)

            return quadratic
        case NeuralPolicy():
            return lambda seen: _network(policy, seen) * task.max_effort
    return None


def _network(policy: NeuralPolicy, seen: jax.Array) -> jax.Array:
    games, agents, _ = seen.shape
    if policy.central:
        values = seen.reshape(games, -1)[:, : len(policy._layers[0][0])]
    else:
        values = jnp.concatenate([seen, jnp.tile(jnp.eye(agents), (games, 1, 1))], axis=-1)
    for weights, bias, activation in policy._layers:
        values = activate(jnp, activation, values @ weights + bias)
    return (values.reshape(games, agents) + 1.0) / 2.0
