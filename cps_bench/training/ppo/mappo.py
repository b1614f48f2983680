"""MAPPO and IPPO with recurrent actors, on `jax_env`: the whole algorithm. This loads JAX.

Each agency has an actor, which sees only its agent's observations and serves every community. The
two algorithms differ in `critic_inputs` and `advantages_and_returns`:

    mappo      one critic, which sees the world's state; all agents minimise the summed cost
    ippo-rnn   a critic for each agency, which sees what its actor sees; each minimises its own

Both are model-free: no gradient passes through the game. Storms differ far more than policies do,
so each is played `repeats` times with other exploration noise, and a play is judged against the
others of its storm. `repeats=1` is the textbook algorithm.

Arrays are (steps, agencies, rows, ...). A row is one community in one play of one episode.
"""

from dataclasses import dataclass
from functools import partial
from itertools import pairwise
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import optax

from cps_agents.learned import layers as nn
from cps_env.engine.jax_game import State
from cps_env.envs.jax_env import JaxEnv
from cps_env.errors import InputError
from cps_env.names import N_AGENCIES

Layers = list[dict[str, Any]]
ACTOR, CRITIC = ("tanh", "gru", "identity"), ("tanh", "tanh", "identity")
EPISODE_NUMBERS = 2**20, 2**40
"""The training episodes to draw from. Earlier ones are left for learning curves."""
_ADAM = optax.chain(optax.clip_by_global_norm(1.0), optax.scale_by_adam(b2=0.99))


@dataclass(frozen=True)
class Settings:
    """The hyperparameters. Actions are in [-1, 1].

    Attributes:
        central: True for MAPPO, and False for IPPO.
        updates: Each plays new episodes, and then learns from them.
        episodes: In an update; a multiple of `minibatches`.
        repeats: The plays of each episode.
        epochs: The passes over an update's plays.
        minibatches: The gradient steps in a pass, each on whole episodes.
        learning_rate: Adam's at the start; it falls linearly to zero.
        discount: The learner's γ. Scores are undiscounted.
        gae_lambda: The λ of generalised advantage estimation.
        clip: How far the probability ratio may leave 1 and still pay.
        first_noise: The standard deviation of exploration at the start.
        last_noise: That at the end; it falls geometrically.
        bound_penalty: On a mean action beyond its bounds, where it would stop learning.
        width: Of the actors' tanh layer and GRU.
        critic_width: Of the critics' two tanh layers.
    """

    central: bool
    updates: int
    episodes: int = 64
    repeats: int = 4
    epochs: int = 1
    minibatches: int = 4
    learning_rate: float = 0.01
    discount: float = 1.0
    gae_lambda: float = 0.8
    clip: float = 0.2
    first_noise: float = 0.4
    last_noise: float = 0.1
    bound_penalty: float = 0.5
    width: int = 16
    critic_width: int = 48

    def __post_init__(self) -> None:
        for name, value in vars(self).items():
            may_be_zero = name in ("central", "gae_lambda", "bound_penalty")
            if not 0 <= value < np.inf or (value == 0 and not may_be_zero):
                raise InputError(f"{name} cannot be {value!r}.")
        if self.episodes % self.minibatches:
            raise InputError("episodes must be a multiple of minibatches.")


class Scaling(NamedTuple):
    """Actors take (observation − centre) · scale, and rewards are in units of `cost`."""

    centre: Any
    scale: Any
    cost: Any


class Learner(NamedTuple):
    """All that an update changes."""

    actors: Layers
    critics: Layers
    actor_adam: Any
    critic_adam: Any


class Batch(NamedTuple):
    """What the plays of an update leave to learn from."""

    inputs: jax.Array
    actions: jax.Array
    log_densities: jax.Array
    critic_inputs: jax.Array
    advantages: jax.Array
    returns: jax.Array


def initial_learner(env: JaxEnv, settings: Settings, seed: int) -> Learner:
    """Draw actors with nearly steady efforts and random messages, and critics that say 0."""
    rng, task, width = np.random.default_rng(seed), env.task, settings.width

    def dense(copies: int, inputs: int, outputs: int) -> dict[str, Any]:
        weights = rng.normal(0.0, inputs**-0.5, (copies, outputs, inputs))
        return {"weights": weights, "bias": np.zeros((copies, outputs))}

    features = env.observation_space(env.agents[0]).shape[0]
    first, gru = dense(N_AGENCIES, features, width), dense(N_AGENCIES, width, 3 * width)
    gru |= {f"recurrent_{k}": part for k, part in dense(N_AGENCIES, width, 3 * width).items()}
    # Some units start by remembering for one step, and some for several.
    gru["bias"][:, width : 2 * width] = np.linspace(-2.0, 2.0, width)
    last = dense(N_AGENCIES, width, 1 + task.message_width)
    last["weights"][:, 0] *= 0.02
    if task.budget is not None:  # half effort would drain it, and leave nothing to learn from
        spends = np.isin(list(env.agent_classes), task.budget_agencies)
        most = spends.sum() * task.communities * task.horizon * task.dt * task.max_effort
        last["bias"][spends, 0] = min(task.budget / most, 1.0) - 1.0

    seen, memory = (np.zeros((N_AGENCIES, task.communities, n)) for n in (features, width))
    world = np.zeros((1, env.world_state_size()))
    copies, _, inputs = critic_inputs(env, settings, seen, memory, world, 0).shape
    sizes = inputs, settings.critic_width, settings.critic_width, 1
    critics = [dense(copies, *pair) for pair in pairwise(sizes)]
    critics[-1]["weights"] *= 0.0
    actors, critics = jax.tree.map(jnp.asarray, ([first, gru, last], critics))
    return Learner(actors, critics, _ADAM.init(actors), _ADAM.init(critics))


def critic_inputs(
    env: JaxEnv, settings: Settings, inputs: Any, memory: Any, world: Any, step: Any
) -> jax.Array:
    """Give what the critics see in one step: (critics, rows, features).

    What happens next depends on what the actors remember, so critics read that memory and need none
    of their own. They also see the time, since a score ends with its episode. The central critic
    values one community at a time, from its state, the mean of all, and the budget.
    """
    task, rows = env.task, inputs.shape[1]
    if settings.central:
        shared = (task.budget is not None) + task.clock
        own, common = jnp.split(4.0 * world - 2.0, [world.shape[1] - shared], axis=1)
        own = own.reshape(len(world), task.communities, -1)
        if task.communities > 1:
            common = jnp.concatenate([common, own.mean(axis=1)], axis=1)
        parts = [own.reshape(rows, -1), jnp.repeat(common, task.communities, axis=0), *memory]
        seen = jnp.concatenate(parts, axis=-1)[None]
    else:
        seen = jnp.concatenate([inputs, memory], axis=-1)
    time = jnp.full((len(seen), rows, 1), 4.0 * step / task.horizon - 2.0)
    return jnp.concatenate([seen, time], axis=-1)


def values_of(critics: Layers, inputs: jax.Array) -> jax.Array:
    """Run the critics on all steps at once."""
    steps, copies, rows, _ = inputs.shape
    flat = inputs.swapaxes(0, 1).reshape(copies, steps * rows, -1)
    values: jax.Array = nn.forward(jnp, CRITIC, critics, flat, [])[0]
    return values.reshape(copies, steps, rows).swapaxes(0, 1)


def log_density(actions: jax.Array, means: jax.Array, noise: Any) -> jax.Array:
    """That of an agent's normal exploration, less a constant."""
    return -0.5 * jnp.square((actions - means) / noise).sum(axis=-1)


def against_repeats(env: JaxEnv, settings: Settings, values: jax.Array) -> jax.Array:
    """Subtract the mean over the plays of the same episode, which takes out the storm's luck."""
    if settings.repeats == 1:
        return values
    plays = values.reshape(*values.shape[:2], -1, settings.repeats, env.task.communities)
    return (plays - plays.mean(axis=3, keepdims=True)).reshape(values.shape)


def advantages_and_returns(
    env: JaxEnv, settings: Settings, rewards: jax.Array, values: jax.Array
) -> tuple[jax.Array, jax.Array]:
    """Give each agent's advantage by GAE, and the returns that the critics should have said."""
    if settings.central:
        rewards = rewards.sum(axis=1, keepdims=True)
    following = jnp.concatenate([values[1:], jnp.zeros_like(values[:1])])
    errors = rewards + settings.discount * following - values

    def back(later: jax.Array, error: jax.Array) -> tuple[jax.Array, jax.Array]:
        advantage = error + settings.discount * settings.gae_lambda * later
        return advantage, advantage

    advantages = jax.lax.scan(back, jnp.zeros_like(errors[0]), errors, reverse=True)[1]
    returns, advantages = values + advantages, against_repeats(env, settings, advantages)
    if settings.central:  # every agent answers for all communities
        games = advantages.reshape(len(advantages), 1, -1, env.task.communities)
        advantages = jnp.repeat(games.sum(axis=-1), env.task.communities, axis=-1)
    return advantages, returns


def collect(
    env: JaxEnv,
    settings: Settings,
    scaling: Scaling,
    learner: Learner,
    states: State,
    noise: Any,
    key: jax.Array,
) -> Batch:
    """Play each of the episodes that have just begun `repeats` times, to its end."""
    states = jax.tree.map(lambda rows: jnp.repeat(rows, settings.repeats, axis=0), states)
    task, games = env.task, len(states.step)
    rows = games * task.communities

    def by_agency(by_agent: dict[str, jax.Array]) -> jax.Array:
        stacked = [jnp.stack([by_agent[a] for a in own], 1) for own in env.agent_classes.values()]
        return jnp.stack(stacked).reshape(N_AGENCIES, rows, -1)

    def step(carry: Any, now: Any) -> Any:
        (states, memory), (number, draws) = carry, now
        inputs = (by_agency(jax.vmap(env.get_obs)(states)) - scaling.centre) * scaling.scale
        means, memory = nn.forward(jnp, ACTOR, learner.actors, inputs, memory)
        actions = means + noise * draws  # the environment clips them
        world = jax.vmap(env.world_state)(states)
        seen = critic_inputs(env, settings, inputs, memory[0], world, number)
        by_agent = actions.swapaxes(0, 1).reshape(games, env.num_agents, -1).swapaxes(0, 1)
        _, states, rewards, _, _ = jax.vmap(env.step_env, (None, 0, 0))(
            key, states, dict(zip(env.agents, by_agent, strict=True))
        )
        kept = inputs, actions, log_density(actions, means, noise), seen
        return (states, memory), (*kept, by_agency(rewards)[..., 0] / scaling.cost)

    draws = jax.random.normal(key, (task.horizon, N_AGENCIES, rows, 1 + task.message_width))
    start = states, [jnp.zeros((N_AGENCIES, rows, settings.width))]
    played = jax.lax.scan(step, start, (jnp.arange(task.horizon), draws))[1]
    inputs, actions, log_densities, seen, rewards = played
    values = values_of(learner.critics, seen)
    advantages, returns = advantages_and_returns(env, settings, rewards, values)
    return Batch(inputs, actions, log_densities, seen, advantages, returns)


def actor_loss(actors: Layers, settings: Settings, batch: Batch, noise: Any) -> jax.Array:
    """PPO's clipped objective, with gradients through the memory of whole episodes."""

    def step(memory: Any, inputs: jax.Array) -> Any:
        means, memory = nn.forward(jnp, ACTOR, actors, inputs, memory)
        return memory, means

    blank = [jnp.zeros((*batch.inputs.shape[1:3], settings.width))]
    means = jax.lax.scan(step, blank, batch.inputs)[1]
    ratio = jnp.exp(log_density(batch.actions, means, noise) - batch.log_densities)
    advantages = batch.advantages - batch.advantages.mean(axis=(0, 2), keepdims=True)
    advantages /= advantages.std(axis=(0, 2), keepdims=True) + 1e-8
    clipped = jnp.clip(ratio, 1.0 - settings.clip, 1.0 + settings.clip)
    gain = jnp.minimum(ratio * advantages, clipped * advantages)
    beyond = jnp.square(jax.nn.relu(jnp.abs(means) - 1.0)).sum(axis=-1)
    return jnp.mean(settings.bound_penalty * beyond - gain)


def critic_loss(critics: Layers, env: JaxEnv, settings: Settings, batch: Batch) -> jax.Array:
    """Fit how the plays of an episode differ, which is all that the advantages use."""
    errors = values_of(critics, batch.critic_inputs) - batch.returns
    return jnp.square(against_repeats(env, settings, errors)).mean()


@partial(jax.jit, static_argnums=(0, 1))
def _update(
    env: JaxEnv,
    settings: Settings,
    scaling: Scaling,
    learner: Learner,
    states: State,
    progress: Any,
    seed: Any,
) -> Learner:
    rate = settings.learning_rate * (1.0 - progress)
    noise = settings.first_noise * (settings.last_noise / settings.first_noise) ** progress
    batch = collect(env, settings, scaling, learner, states, noise, jax.random.key(seed))

    def descend(layers: Layers, gradient: Layers, adam: Any) -> tuple[Layers, Any]:
        direction, adam = _ADAM.update(gradient, adam)
        return jax.tree.map(lambda w, d: w - rate * d, layers, direction), adam

    def learn(number: Any, learner: Learner) -> Learner:
        rows = batch.inputs.shape[2] // settings.minibatches  # independent draws need no shuffle
        start = number % settings.minibatches * rows
        part = jax.tree.map(lambda x: jax.lax.dynamic_slice_in_dim(x, start, rows, axis=2), batch)
        gradient = jax.grad(actor_loss)(learner.actors, settings, part, noise)
        actors, actor_adam = descend(learner.actors, gradient, learner.actor_adam)
        gradient = jax.grad(critic_loss)(learner.critics, env, settings, part)
        critics, critic_adam = descend(learner.critics, gradient, learner.critic_adam)
        return Learner(actors, critics, actor_adam, critic_adam)

    learned: Learner = jax.lax.fori_loop(0, settings.epochs * settings.minibatches, learn, learner)
    return learned


def update(
    env: JaxEnv, settings: Settings, scaling: Scaling, learner: Learner, seed: int, number: int
) -> Learner:
    """Take update `number` of a run; `env` must have `normalize_actions`.

    Its episodes and noise follow from `seed` and `number` alone, so a run can resume anywhere.
    """
    rng = np.random.default_rng([seed, number])
    _, states = env.reset_episode("train", rng.integers(*EPISODE_NUMBERS, settings.episodes))
    progress = number / settings.updates
    learned: Learner = _update(
        env, settings, scaling, learner, states, progress, rng.integers(2**31)
    )
    return learned
