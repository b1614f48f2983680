"""One agent's best plan while the others keep reacting, in an episode with nothing random.

There a plan of efforts is as good as any feedback policy. The others are a black box, so each
round measures how their efforts answer each of the agent's, by differences through whole
episodes. It then optimises on the exact model against that linear answer, and keeps the result
only if real play confirms the gain.
"""

from collections.abc import Callable

import numpy as np

from cps_agents.solvers.planning import Objective, descend
from cps_agents.solvers.tuning import DIFFERENCE
from cps_env.names import Floats

Replay = Callable[[Floats], tuple[Floats, Floats]]
"""From the agent's plans (plans, steps) to all requests (plans, steps, agents) and its costs."""

_ROUNDS = 20
_TOLERANCE = 1e-5
_SHARES = np.array([1.0, 0.5, 0.2, 0.05])[:, None]


def best_response(
    replay: Replay, gradient: Objective, agent: int, start: Floats, bound: float
) -> tuple[Floats, float]:
    """Give the best plan found from `start` on, and its cost in real play.

    `gradient` gives the agent's cost and its gradient for the joint efforts (steps, agents).
    """
    plan, nudge = start, min(DIFFERENCE, bound / 4)
    # Far-off plans for the first round, against local minima and rules that jump.
    ahead = np.arange(len(start))
    far = [np.where(ahead < days, bound, 0.0) for days in (1, 2, len(start))]
    far += [np.full(len(start), bound * share) for share in (0.0, 0.1, 0.3)]
    for _ in range(_ROUNDS):
        nudges = np.where(plan + nudge > bound, -nudge, nudge)
        requests, costs = replay(np.vstack([plan, plan + np.diag(nudges)]))
        cost, answers = costs[0], (requests[1:] - requests[0]) / nudges[:, None, None]
        surrogate = _against_linear_answer(gradient, requests[0], answers, agent, bound)
        goal, *others = (descend(surrogate, s, bound, 1e-7, 2).efforts for s in (plan, *far))
        trials = np.vstack([plan + _SHARES * (goal - plan), *others, *far])
        trial_costs, far = replay(trials)[1], []
        gain = cost - trial_costs.min()
        if gain > 0.0:
            plan, cost = trials[trial_costs.argmin()], trial_costs.min()
        if gain <= _TOLERANCE * cost:
            break
    return plan, float(cost)


def _against_linear_answer(
    gradient: Objective, requests: Floats, answers: Floats, agent: int, bound: float
) -> Objective:
    matrix = answers.reshape(len(answers), -1)

    def objective(plan: Floats) -> tuple[float, Floats]:
        joint = requests + ((plan - requests[:, agent]) @ matrix).reshape(requests.shape)
        joint[:, agent] = plan
        cost, slope = gradient(np.clip(joint, 0.0, bound))
        return cost, matrix @ (slope * ((joint >= 0.0) & (joint <= bound))).ravel()

    return objective
