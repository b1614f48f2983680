"""The compiled step against its definition, over random settings."""

import numpy as np
import pytest

import cps_env
from cps_env.equations.step import Game, step
from cps_env.model.graph import padded_graph
from random_tasks import random_task


@pytest.mark.parametrize("seed", range(60))
def test_the_kernels_follow_the_equations(seed):
    task, rng = random_task(seed), np.random.default_rng(seed)
    task = task.replace(ensemble=task.ensemble[seed % 32 :][:1])
    env, parameters = cps_env.parallel_env(task), (*task.ensemble, task.parameters)[0]
    env.reset(seed=seed)
    plan = task.max_effort * rng.uniform(-0.2, 1.2, (task.horizon, len(task.agents)))
    problem = env.foresee()
    planned = problem.rollout(plan)

    def by_community(values):
        return np.reshape(values, (task.communities, -1)).T

    idle = np.zeros((task.timing.delay, 3, task.communities))
    game, graph = (
        Game(by_community(planned.states[0]), tuple(idle), task.budget),
        padded_graph(task),
    )
    for k, requests in enumerate(plan):
        inputs = map(by_community, (requests, planned.drivers[k], problem._noise[k]))
        game, ledger = step(np, task, parameters, graph, game, *inputs)
        costs = np.add(ledger.state_costs, ledger.effort_costs)
        _, rewards, *_ = env.step(dict(zip(task.agents, requests, strict=True)))
        np.testing.assert_allclose(-by_community([*rewards.values()]), costs, atol=1e-12, rtol=0)
        for ours, theirs in [
            (game.x, planned.states[k + 1]),
            (ledger.efforts, planned.efforts[k]),
            (costs, planned.step_costs[k]),
        ]:
            np.testing.assert_allclose(by_community(theirs), ours, atol=1e-12, rtol=0)


def test_neighbours_pull_as_the_manual_says():
    task = cps_env.load_task(edges=[(0, 1)], substeps=1, refine=10)
    x, d = np.repeat([[0.2, 0.6]], 10, axis=0), np.full((5, 2), 0.5)
    after = [
        step(np, t, t.parameters, padded_graph(t), Game(x, (), None), np.zeros((3, 2)), d)[0].x
        for t in (task, task.replace(edges=()))
    ]
    pull = np.zeros((10, 2))
    pull[[0, 9]] = np.outer([0.3, 0.8], [0.4, -0.4])
    np.testing.assert_allclose(np.subtract(*after), 0.1 * pull, atol=1e-15)
