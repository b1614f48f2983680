"""One agent's best rule while the others keep reacting, where the task or the policy is random.

A plan would need hindsight there, so a rule is fitted, on training episodes only. First a change
of timing is chosen in real play. Then a network learns corrections to it, round by round: the
model's reverse sweep says how each action should have differed in the episodes just played, and
least squares keeps the part of that which the agent could have known.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from cps_agents.solvers.responses.deviation import Correction, Deviator, Replayer, Rule
from cps_agents.solvers.responses.plan_edits import timing_changes
from cps_env.engine.rollout import begin_episodes
from cps_env.engine.spaces import action_bounds
from cps_env.episode import Episode
from cps_env.model.problem import Problem
from cps_env.names import N_AGENCIES, Floats
from cps_env.tasks import Task

Play = Callable[[Sequence[int], Deviator | Replayer], Episode]
"""Plays the numbered training episodes. The same numbers bring the same luck."""

_TIMING_DAYS = 20
_TIMING_ROUNDS = 2
_NUDGE = 0.02
"""In shares of the bound."""
_REACH = 8
"""The steps for which the others' usual answer to a nudge is learnt."""
_FADE = 0.7
"""The weight of the rest of their answer falls by this with each step, as it is mostly noise."""
_LONGEST_MOVE = 0.07
"""The root mean square of the changes asked for in a round, at most, in shares of the bound."""
_RATE, _PASSES, _ROWS_IN_A_STEP = 1.5e-3, 3, 256


@dataclass(frozen=True)
class Training:
    """How much play goes into a fitted response.

    Attributes:
        rounds: How often the network's episodes are played and learnt from.
        episodes: How many there are in a round.
        units: The width of the network's layers.
        fresh: Whether each round has new episodes.
    """

    rounds: int = 60
    episodes: int = 128
    units: int = 48
    fresh: bool = True


def fitted_response(task: Task, play: Play, agent: int, first: int, training: Training) -> Rule:
    """Fit a rule on the training episodes from number `first` on; at worst, the policy's own."""
    bounds = action_bounds(task.max_effort, task.message_width).astype(float)
    size, shape = training.episodes, (task.horizon, len(bounds))
    held_out = range(first, first + (4 if training.fresh else 1) * size)
    rounds = [
        range(start := held_out.stop + k * size * training.fresh, start + size)
        for k in range(training.rounds)
    ]
    rules = [Rule(agent, bounds, np.ones(shape), np.zeros(shape))]
    rules.append(_retimed(play, rules[0], rounds[0]))
    rules.append(_corrected(task, play, rules[-1], rounds, training.units))
    return min(rules, key=lambda rule: play(held_out, Deviator(rule)).costs[:, agent].mean())


def _retimed(play: Play, rule: Rule, episodes: range) -> Rule:
    """Take the best change of timing, and then the best change to that, by successive halving."""
    keep, put = timing_changes(len(rule.keep), len(rule.bounds), _TIMING_DAYS)
    for _ in range(_TIMING_ROUNDS):
        keeps = np.concatenate([rule.keep[None], keep * rule.keep])
        puts = np.concatenate([rule.put[None], keep * rule.put + put])
        left = np.arange(len(keeps))  # the rule as it stands stays in, at place 0
        for share, survivors in ((32, len(left) // 8), (8, 4), (1, 1)):
            some = episodes[: max(len(episodes) // share, 2)]
            each = np.repeat(left, len(some))
            trial = Deviator(replace(rule, keep=keeps[each], put=puts[each]))
            costs = play([*some] * len(left), trial).costs[:, rule.agent]
            ranked = left[costs.reshape(len(left), -1).mean(axis=1).argsort(kind="stable")]
            left = np.union1d(0, ranked[:survivors])
        if ranked[0] == 0:
            break
        rule = replace(rule, keep=keeps[ranked[0]], put=puts[ranked[0]])
    return rule


def _corrected(task: Task, play: Play, rule: Rule, rounds: list[range], units: int) -> Rule:
    rng, width = np.random.default_rng(0), len(rule.bounds)
    play(rounds[0], sample := Deviator(rule))
    correction = Correction.untrained(np.array(sample.history), width, units, rng)
    rule, reactions = replace(rule, correction=correction), _Reactions(task, play, rule, rng)
    curvature = np.full(width, 1e-12)
    for done, episodes in enumerate(rounds):
        played = play(episodes, deviator := Deviator(rule))
        problem = begin_episodes(task, "train", episodes)[0].foresee(None)
        _, prices = problem.gradient(played.requests, task.agents[rule.agent])
        slopes = reactions.slopes(episodes, played, prices)
        slopes[..., 0] += prices[:, :, rule.agent] * task.max_effort
        if done % 8 == 0:
            curvature[0] = _curvature(task, problem, rule.agent, played.requests, prices)
        typical = np.sqrt((slopes**2).mean(axis=(0, 1)))
        moves = -slopes / np.maximum(curvature, typical / _LONGEST_MOVE)
        # Targets may lie beyond a bound. Clipping them would push their mean off it.
        wanted = (played.actions[:, :, rule.agent] / rule.bounds + moves).swapaxes(0, 1)
        targets = (wanted - deviator.scheduled).reshape(-1, width).astype(np.float32)
        inputs, rate = np.concatenate(deviator.inputs), _RATE * (1.0 - done / len(rounds))
        order = np.concatenate([rng.permutation(len(inputs)) for _ in range(_PASSES)])
        for rows in np.array_split(order, math.ceil(len(order) / _ROWS_IN_A_STEP)):
            correction.network.learn(inputs[rows], targets[rows], rate)
    return rule


class _Reactions:
    """Estimates what each number of each action costs an agent through the others' later efforts.

    Episodes are played again with all of the agent's numbers nudged up or down at random, and the
    model prices the changes in the others' efforts. Their usual answer at each lag, learnt from
    earlier rounds, explains most of those changes. Each nudge is charged with the rest that follows
    it, which is noisy in one episode but averages out.
    """

    def __init__(self, task: Task, play: Play, rule: Rule, rng: np.random.Generator) -> None:
        self._play, self._agent, self._bounds, self._rng = play, rule.agent, rule.bounds, rng
        shape = min(_REACH, task.horizon - 1), len(rule.bounds), len(task.agents)
        self._products, self._squares = np.zeros(shape), np.full(shape, 1e-12)

    def slopes(self, episodes: range, played: Episode, prices: Floats) -> Floats:
        """Give (episodes, steps, numbers); `prices` is the cost's gradient in all requests."""
        shares, requests = played.actions[:, :, self._agent] / self._bounds, played.requests
        signs = self._rng.choice([-1.0, 1.0], shares.shape)
        up, down = np.minimum(shares + _NUDGE, 1.0), np.maximum(shares - _NUDGE, 0.0)
        nudged = np.where(signs > 0, up, down)
        changes = self._play(episodes, Replayer(self._agent, nudged * self._bounds)).requests
        changes, nudges = changes - requests, nudged - shares
        changes[:, :, self._agent] = 0.0
        free = (requests > 0.0) & (requests < self._bounds[0])  # one on a bound seldom answers
        slopes, rest, sizes = np.zeros(shares.shape), changes.copy(), (up - down) / 2.0
        for k, usual in enumerate(self._products / self._squares):
            earlier, later = np.s_[:, : -k - 1], np.s_[:, k + 1 :]
            rest[later] -= free[later] * (nudges[earlier] @ usual)
            slopes[earlier] += (free * prices)[later] @ usual.T
            over = (0, 1), (0, 1)
            self._products[k] += np.tensordot(
                (signs * sizes)[earlier], (free * changes)[later], over
            )
            self._squares[k] += np.tensordot(sizes[earlier] ** 2, free[later], over)
        priced = (rest * prices).sum(axis=2)
        following = np.zeros(priced.shape)
        for step in range(priced.shape[1] - 1, 0, -1):
            following[:, step - 1] = priced[:, step] + _FADE * following[:, step]
        slopes += signs * following[..., None] / sizes
        return slopes


def _curvature(task: Task, problem: Problem, agent: int, requests: Floats, prices: Floats) -> float:
    """Measure how fast the slope turns when all efforts move together, which is its fastest."""
    moved = requests.copy()
    moved[:, :, agent] += 0.1 * (0.5 * task.max_effort - requests[:, :, agent])
    move = (moved - requests)[:, :, agent]
    turn = (problem.gradient(moved, task.agents[agent])[1] - prices)[:, :, agent]
    agency = agent % N_AGENCIES
    of_effort = 2.0 * task.dt * task.effort_weights[agency][agency]
    measured = (move * turn).sum() / max((move**2).sum(), 1e-12)
    return float(max(measured, of_effort)) * task.max_effort**2
