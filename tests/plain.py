"""`cps_env.equations` on NumPy arrays whose first axis is the state, the driver or the agency."""

import numpy as np

from cps_env.equations.cost import effort_costs, state_costs
from cps_env.equations.drift import drift
from cps_env.equations.step import Game, step
from cps_env.model.graph import padded_graph


def plain_drift(task, x, d):
    return np.array(drift(np, task, task.parameters, x, d))


def plain_step(task, x, u, d, parameters=None):
    game, graph = Game(x, (), None), padded_graph(task)
    return np.array(step(np, task, parameters or task.parameters, graph, game, u, d)[0].x)


def plain_costs(task, x, u):
    return np.add(state_costs(task, x), effort_costs(task, np.clip(u, 0, task.max_effort)))
