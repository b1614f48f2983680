"""The learner `linear-history`. It needs only NumPy and public names, so it can be copied out.

    cps-bench benchmark --learner linear_history.py:train --task memory-64 --budget 1e6

An agent's effort is a number for each step, plus a few terms. A term weighs one feature that the
agent observed some steps ago. The learner knows nothing of the task, and sends no messages. It
minimises the summed cost, in rounds:

1. Play each episode twice, with opposite noise on the efforts. The difference of the two returns,
   times the noise, estimates the slope of the return in each effort.
2. Give each agent the feature and lag that best explain what its terms leave of that slope, if
   chance could not have done so.
3. Regress the slope on the terms, and move the weights and each step's number that way.

Arrays are (steps, episodes, agents, ...).
"""

import json
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

import cps_bench
import cps_env

Array = NDArray[np.floating]
Term = tuple[int, int, int]
"""An agent, a feature and a lag."""

CHECKPOINTS = 20
LEAST_EPISODES = 2  # in a round, since features are centred on their mean
MOST_OBSERVATIONS = 500_000  # in a round, which bounds the memory
RIDGE = 1e-5  # a variance: a feature that varies less gets hardly any weight
FIRST_EFFORT = 0.2  # as a share of the greatest


@dataclass
class Policy:
    """The efforts are `schedule` (steps, agents), plus each weight times its term."""

    schedule: Array
    max_effort: float
    weights: dict[Term, float] = field(default_factory=dict)
    training_steps: int = 0

    def initial_memory(self, games: int) -> tuple[Array, ...]:
        """The memory is all that has been observed."""
        return ()

    def act_batch(
        self, observations: Array, memory: tuple[Array, ...]
    ) -> tuple[Array, tuple[Array, ...]]:
        """Give the efforts (games, agents), and the longer history."""
        history = *memory, observations.copy()
        return self.unclipped(history).clip(0.0, self.max_effort), history

    def unclipped(self, history: tuple[Array, ...]) -> Array:
        """Give the efforts of the last step of `history`, before they are held to their bounds."""
        step = len(history) - 1
        efforts = np.tile(self.schedule[step], (len(history[0]), 1))
        for (agent, feature, lag), weight in self.weights.items():
            if lag <= step:
                efforts[:, agent] += weight * history[step - lag][:, agent, feature].astype(float)
        return efforts


def play(
    env: cps_env.BatchEnv, policy: Policy, episodes: NDArray[np.int64], draws: Array
) -> tuple[Array, Array]:
    """Play each episode with `draws` added to the efforts, and again with them subtracted.

    Gives the mean of the two plays' observations, and half the difference of their summed rewards.
    """
    observations, _ = env.reset(options={"split": "train", "episode": np.tile(episodes, 2)})
    history: tuple[Array, ...] = ()
    rewards = []
    for noise in np.concatenate([draws, -draws], axis=1):
        history = *history, observations
        observations, reward, *_ = env.step(policy.unclipped(history) + noise)  # it clips
        rewards.append(reward.sum(axis=1))
    seen, seen_again = np.split(np.array(history), 2, axis=1)
    earned, earned_again = np.split(np.array(rewards), 2, axis=1)
    return (seen + seen_again) / 2.0, (earned - earned_again) / 2.0


def returns_of(rewards: Array, discount: float) -> Array:
    """Sum the discounted rewards from each step on."""
    returns = rewards.copy()
    for step in reversed(range(len(returns) - 1)):
        returns[step] += discount * returns[step + 1]
    return returns


def lagged(values: Array, lag: int) -> Array:
    """Give in each step the values of `lag` steps before, or 0 if there were none."""
    return np.concatenate([np.zeros_like(values[:lag]), values[: len(values) - lag]])


def sums_by_lag(later: Array, earlier: Array) -> Array:
    """Sum later[t] · earlier[t − lag] over steps and episodes, for each (lag, feature)."""
    products = later @ earlier  # (earlier step, later step, feature)
    return np.array([products.trace(lag) for lag in range(len(later))])


def best_term(seen: Array, slopes: Array) -> tuple[int, int, float]:
    """Give the feature and lag that correlate most with one agent's slopes, and their z-score."""
    variances = sums_by_lag(slopes**2, seen**2)
    scores = np.abs(sums_by_lag(slopes, seen)) / np.sqrt(variances + 1e-12)
    lag, feature = np.unravel_index(scores.argmax(), scores.shape)
    return int(feature), int(lag), float(scores.max())


def regress(terms: list[Term], seen: Array, slopes: Array) -> tuple[Array, Array]:
    """Give the coefficient of each of one agent's terms, and what they leave of its slopes."""
    columns = np.zeros((slopes.size, len(terms)))
    for column, (_, feature, lag) in enumerate(terms):
        columns[:, column] = lagged(seen[..., feature], lag).ravel()
    ridge = RIDGE * slopes.size * np.eye(len(terms))
    coefficients = np.linalg.solve(columns.T @ columns + ridge, columns.T @ slopes.ravel())
    return coefficients, slopes - (columns @ coefficients).reshape(slopes.shape)


def improve(policy: Policy, seen: Array, slopes: Array, rate: float, least_z: float) -> None:
    """Add a term for each agent that needs one, and move all numbers `rate` times their slope."""
    centres = seen.mean(axis=1)
    policy.schedule += rate * slopes.mean(axis=1)
    seen, slopes = seen - centres[:, None], slopes - slopes.mean(axis=1, keepdims=True)
    for agent in range(slopes.shape[2]):
        own = seen[:, :, agent], slopes[:, :, agent]
        terms = [term for term in policy.weights if term[0] == agent]
        feature, lag, z = best_term(own[0], regress(terms, *own)[1])
        if z > least_z and (agent, feature, lag) not in terms:
            terms.append((agent, feature, lag))
        for term, change in zip(terms, rate * regress(terms, *own)[0], strict=True):
            policy.weights[term] = policy.weights.get(term, 0.0) + float(change)
            # So that the new weight leaves each step's mean effort as it was.
            policy.schedule[:, agent] -= change * lagged(centres[:, agent, term[1]], term[2])


def save(policy: Policy, env: cps_env.BatchEnv, seed: int) -> None:
    """Write a policy file, which `cps_agents.load_policy` opens."""
    task = env.task
    record = {"algorithm": "linear-history", "task": task.id, "task_digest": task.digest}
    content = {
        "format": "cps-env policy",
        "format_version": 3,
        "features": env.features,
        "max_effort": policy.max_effort,
        "training_steps": policy.training_steps,
        "training": record | {"seed": seed},
        "schedule": policy.schedule.tolist(),
        "terms": [
            {"agent": agent, "feature": feature, "lag": lag, "weight": weight}
            for (agent, feature, lag), weight in policy.weights.items()
        ],
    }
    (cps_bench.run_folder() / "policy.json").write_text(json.dumps(content), encoding="utf-8")


def train(
    task: cps_env.Task | str,
    steps: int,
    seed: int,
    rounds: int = 12,
    noise: float = 0.02,
    discount: float = 0.96,
    lr: float = 0.06,
    least_z: float = 3.5,
) -> Policy:
    """Learn from at most `steps` steps. The learning rate falls in the second half."""
    if not (isinstance(rounds, int) and rounds > 0):
        raise cps_env.InputError(f"rounds must be a whole number above 0, not {rounds!r}.")
    numbers = {"noise": noise, "discount": discount, "lr": lr, "least_z": least_z}
    for name, value in numbers.items():
        if not (isinstance(value, int | float) and value > 0):
            raise cps_env.InputError(f"{name} must be a number above 0, not {value!r}.")
    rng, task = np.random.default_rng(seed), cps_env.load_task(task)
    agents, pairs = len(task.agents), steps // (2 * task.horizon)
    most = MOST_OBSERVATIONS // (2 * task.horizon * agents)
    episodes = max(min(pairs // rounds, most), LEAST_EPISODES)
    env, rounds = cps_env.batch_env(task, 2 * episodes), pairs // episodes
    schedule = np.full((task.horizon, agents), FIRST_EFFORT * task.max_effort)
    policy = Policy(schedule, task.max_effort)
    for done in range(rounds):
        if done % -(-rounds // CHECKPOINTS) == 0:
            cps_bench.checkpoint(policy)
        draws = rng.normal(0.0, noise, (task.horizon, episodes, agents))
        seen, rewards = play(env, policy, rng.integers(2**40, size=episodes), draws)
        slopes = returns_of(rewards, discount)[..., None] * draws / noise**2
        improve(policy, seen, slopes, lr * min(1.0, 2.0 - 2.0 * done / rounds), least_z)
        policy.training_steps += 2 * episodes * task.horizon
    save(policy, env, seed)
    return policy
