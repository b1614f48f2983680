"""A learner: recurrent PPO in flax, on `jax_env`. Needs `pip install ".[jax]" flax`.

    cps-bench benchmark --learner examples/learner_flax.py:train --task warning --budget 100000

Each agent has its own network, and all share the summed reward. Storms differ far more than
policies do, so each episode is played several times, and a play is judged against the others.
Arrays are (steps, agents, games, ...).
"""

import flax.linen as nn
import jax
import jax.numpy as jnp
import numpy as np
import optax

import cps_env

EPISODES, REPEATS, EPOCHS, WIDTH = 4, 4, 3, 16
LEARNING_RATE, NOISE, CLIP, DISCOUNT, GAE_LAMBDA = 0.01, 0.25, 0.2, 0.9, 0.8


class ActorCritic(nn.Module):
    outputs: int

    @nn.compact
    def __call__(self, memory, inputs):
        memory, _ = nn.GRUCell(WIDTH)(memory, nn.tanh(nn.Dense(WIDTH)(inputs)))
        means = nn.Dense(self.outputs, kernel_init=nn.initializers.normal(0.02))(memory)
        hidden = nn.tanh(nn.Dense(2 * WIDTH)(jax.lax.stop_gradient(memory)))
        return memory, (means, nn.Dense(1, kernel_init=nn.initializers.zeros)(hidden)[..., 0])


class Team:
    """The trained actors without their noise, as `cps_bench.evaluate` plays them."""

    def __init__(self, task, forward, weights):
        self.agents, self.forward, self.weights = len(task.agents), jax.jit(forward), weights
        self.highs = np.array([task.max_effort] + [1.0] * task.message_width)

    def initial_memory(self, games):
        return np.zeros((self.agents, games, WIDTH), np.float32)

    def act_batch(self, observations, memory):
        memory, (means, _) = self.forward(self.weights, memory, observations.swapaxes(0, 1))
        return (np.clip(means, -1, 1).swapaxes(0, 1) + 1.0) / 2.0 * self.highs, memory


def against_repeats(values):
    plays = values.reshape(*values.shape[:2], EPISODES, REPEATS)
    return (plays - plays.mean(axis=-1, keepdims=True)).reshape(values.shape)


def log_density(actions, means):
    return -0.5 * jnp.square((actions - means) / NOISE).sum(axis=-1)


def train(task, steps, seed):
    env, games = cps_env.jax_env(task, normalize_actions=True), EPISODES * REPEATS
    task, updates = env.task, steps // (games * env.task.horizon)
    env.declare(updates * games * task.horizon, replayed_episodes=True)  # jit cannot count them

    network, blank = ActorCritic(1 + task.message_width), jnp.zeros((env.num_agents, games, WIDTH))
    first, _ = env.reset_episode("train", range(games))
    centre = np.mean([first[agent] for agent in env.agents], axis=1, keepdims=True)

    def forward(weights, memory, observations):
        return jax.vmap(network.apply)(weights, memory, 4.0 * (observations - centre))

    rate = optax.linear_schedule(LEARNING_RATE, 0.0, updates * EPOCHS)
    optimiser = optax.chain(optax.clip_by_global_norm(1.0), optax.adam(rate, b2=0.99))

    def play(weights, states, key):
        def step(carry, key):
            states, memory = carry
            observations = jax.vmap(env.get_obs)(states)
            seen = jnp.stack([observations[agent] for agent in env.agents])
            memory, (means, values) = forward(weights, memory, seen)
            actions = means + NOISE * jax.random.normal(key, means.shape)
            by_agent = dict(zip(env.agents, actions, strict=True))
            _, states, rewards, *_ = jax.vmap(env.step_env, (None, 0, 0))(key, states, by_agent)
            kept = seen, actions, log_density(actions, means), values, sum(rewards.values())
            return (states, memory), kept

        return jax.lax.scan(step, (states, blank), jax.random.split(key, task.horizon))[1]

    def gae(carry, now):
        (advantage, later_value), (reward, value) = carry, now
        advantage = reward + DISCOUNT * (later_value + GAE_LAMBDA * advantage) - value
        return (advantage, value), advantage

    def loss(weights, seen, actions, log_densities, advantages, returns):
        means, values = jax.lax.scan(lambda m, x: forward(weights, m, x), blank, seen)[1]
        ratio = jnp.exp(log_density(actions, means) - log_densities)
        gain = jnp.minimum(ratio * advantages, ratio.clip(1 - CLIP, 1 + CLIP) * advantages)
        beyond = jnp.square(nn.relu(jnp.abs(means) - 1.0)).sum(axis=-1)  # where learning would stop
        return jnp.mean(0.5 * beyond + jnp.square(against_repeats(values - returns)) - gain)

    @jax.jit
    def update(learner, states, number):
        key = jax.random.fold_in(jax.random.key(seed), number)
        *played, values, rewards = play(learner[0], states, key)
        zeros = jnp.zeros_like(values[0])
        advantages = jax.lax.scan(gae, (zeros, zeros), (rewards, values), reverse=True)[1]
        returns, advantages = values + advantages, against_repeats(advantages)
        advantages /= advantages.std() + 1e-8

        def epoch(_, learner):
            weights, adam = learner
            gradient = jax.grad(loss)(weights, *played, advantages, returns)
            change, adam = optimiser.update(gradient, adam)
            return optax.apply_updates(weights, change), adam

        return jax.lax.fori_loop(0, EPOCHS, epoch, learner)

    @jax.jit
    def begin(key):
        seen = centre.repeat(games, axis=1)
        weights = jax.vmap(network.init)(jax.random.split(key, env.num_agents), blank, seen)
        return weights, optimiser.init(weights)

    learner, rng = begin(jax.random.key(seed)), np.random.default_rng(seed)
    for number in range(updates):
        _, states = env.reset_episode("train", rng.integers(2**40, size=EPISODES).repeat(REPEATS))
        learner = update(learner, states, number)
    return Team(task, forward, learner[0])
