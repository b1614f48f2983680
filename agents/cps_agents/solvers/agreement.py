"""A joint plan that is good for the team, and that no agent gains much by leaving.

An agent that leaves the plan has a step or more before the others notice, and then meets their
answer. So the search takes turns. For each agent and each step at which it might leave, it finds
the best way to go on. It then moves the plan against the largest of those gains, with exact
gradients, while the plan keeps a score of `LEAST_SCORE`. Of plans that tempt equally it prefers the
cheaper. These gains only steer the search: `exploitability` measures the result in real play.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from cps_agents.solvers.improving import improve
from cps_agents.solvers.local_search import descend_together
from cps_env.model.problem import Problem
from cps_env.names import N_AGENCIES, Array, Floats

LEAST_SCORE = 0.95
_AIM = LEAST_SCORE + 0.002
_SCORE_PRICE = 0.02
"""What a point of score is worth in points of gain, above the aim."""
_SHORTFALL_PRICE = 1000.0
"""Of the square of the score that is missing below it."""
_SOFTNESS = 2e-4
"""Gains within about this share of the largest also move the plan."""
_ROUNDS, _ITERATIONS = 12, 25
_MOST_EXITS = 24
"""The steps at which an agent is tried to leave. In a longer episode they are spread evenly."""
_SMALL_WORK, _MOST_WORK = 10_000, 100_000
"""Deviations × steps × communities. Above the first a game gets a third of the rounds, and above
the second it keeps the optimum."""


def _with_answer(plan: Floats, answer: Floats, steps: Array) -> Floats:
    """Give a joint plan for each of `steps`, in which the answer takes over at that step."""
    has_begun = np.arange(len(plan))[:, None] >= steps[:, None, None]
    return np.where(has_begun, answer, plan)


class Agreement(NamedTuple):
    """A plan, the answer to a deviation, and the search's own loss: about the largest gain."""

    plan: Floats
    answer: Floats
    loss: float


def least_tempting(problem: Problem, optimum: Floats, answer: Floats, delay: int) -> Agreement:
    """Search from the optimum. `answer` is the joint plan that follows a deviation."""
    steps, agents = problem.shape
    idle, best = problem.costs(np.array([0 * optimum, optimum])).sum(axis=1)
    exits = np.unique(np.linspace(0, steps - 1, _MOST_EXITS).round().astype(int))
    work = agents * len(exits) * steps * agents // N_AGENCIES
    if work > _MOST_WORK or idle - best <= 1e-9 * idle:
        return Agreement(optimum, answer, 0.0)
    agent, leaves = (part.ravel() for part in np.meshgrid(np.arange(agents), exits))
    # A draw on the budget shows at once, and any other effort only when it takes effect.
    shows_at_once = problem.draws_on_budget[agent] & (problem.budget < np.inf)
    search = _Search(
        problem, answer, agent, leaves, leaves + 1 + delay * ~shows_at_once, idle, best
    )
    plan, own, found = optimum, optimum.T[agent], []
    for _ in range(_ROUNDS if work <= _SMALL_WORK else _ROUNDS // 3):
        own = search.best_deviations(plan, own)
        if idle - problem.costs(plan).sum() >= LEAST_SCORE * (idle - best):
            found.append(Agreement(plan, answer, search.loss(plan, own)[0]))
        plan = search.better_plan(plan, own)
    return min(found, key=lambda agreement: agreement.loss)


@dataclass(frozen=True)
class _Search:
    """Deviations side by side. Each is one agent's efforts, `own`, from the step that it leaves.

    Attributes:
        agent, leaves, answered: For each, who deviates, from when, and when the answer begins.
        idle, best: ΣJ with no effort and at the optimum.
    """

    problem: Problem
    answer: Floats
    agent: Array
    leaves: Array
    answered: Array
    idle: float
    best: float

    def best_deviations(self, plan: Floats, last: Floats) -> Floats:
        """Search from the last ones, and from a grab of all that an agent may ask for."""
        count, bound = len(last), self.problem.max_effort

        def objectives(rows: Array, own: Floats) -> tuple[Floats, Floats]:
            rows = rows % count
            costs, slopes = self._deviators_costs(plan, own, rows)
            return costs, slopes[np.arange(len(rows)), :, self.agent[rows]] * self._has_left(rows)

        starts = np.concatenate([last, np.full_like(last, bound), plan.T[self.agent]])
        ends, _, costs = descend_together(objectives, starts, bound, 1e-6, _ITERATIONS)
        chosen: Floats = ends[costs.reshape(-1, count).argmin(axis=0) * count + np.arange(count)]
        return chosen

    def better_plan(self, plan: Floats, own: Floats) -> Floats:
        """Lower the loss against these deviations."""

        def objectives(_rows: Array, plans: Floats) -> tuple[Floats, Floats]:
            loss, slope = self.loss(plans[0], own)
            return np.array([loss]), slope[None]

        (better,), _ = improve(self.problem, objectives, plan[None], 1e-6, _ITERATIONS)
        granted: Floats = self.problem.rollout(better).efforts
        return granted

    def loss(self, plan: Floats, own: Floats) -> tuple[float, Floats]:
        """Give a soft maximum of the gains, with the price of the lost score; and its gradient."""
        steps, agents = plan.shape
        rows = np.arange(len(own))
        kept, kept_slopes = self.problem.gradient(np.array([plan] * agents), np.eye(agents))
        left, left_slopes = self._deviators_costs(plan, own, rows)
        follows = np.repeat((np.arange(steps) < self.answered[:, None])[..., None], agents, axis=2)
        follows[rows, :, self.agent] = ~self._has_left(rows)

        at_stake = np.maximum(kept[self.agent], 1e-12)
        gains = (kept[self.agent] - left) / at_stake
        largest = _SOFTNESS * np.logaddexp.reduce([0.0, *gains / _SOFTNESS])
        weights = np.exp((gains - largest) / _SOFTNESS) / at_stake
        slope = np.tensordot(weights * (1.0 - gains), kept_slopes[self.agent], 1)
        slope -= np.tensordot(weights, left_slopes * follows, 1)

        room = self.idle - self.best
        lost = (kept.sum() - self.best) / room
        shortfall = max(lost - (1.0 - _AIM), 0.0)
        slope += (_SCORE_PRICE + 2 * _SHORTFALL_PRICE * shortfall) * kept_slopes.sum(axis=0) / room
        return largest + _SCORE_PRICE * lost + _SHORTFALL_PRICE * shortfall**2, slope

    def _has_left(self, rows: Array) -> Array:
        has_left: Array = np.arange(len(self.answer)) >= self.leaves[rows, None]
        return has_left

    def _deviators_costs(self, plan: Floats, own: Floats, rows: Array) -> tuple[Floats, Floats]:
        joint, agent = _with_answer(plan, self.answer, self.answered[rows]), self.agent[rows]
        joint[np.arange(len(rows)), :, agent] = np.where(self._has_left(rows), own, plan.T[agent])
        return self.problem.gradient(joint, np.arange(plan.shape[1]) == agent[:, None])
