"""One step of the game: ration the efforts, charge the costs, push, integrate."""

import math
from typing import Any

import numpy as np

from cps_env.equations.step import PUSHED, PUSHED_BY
from cps_env.kernels.compiling import inlined
from cps_env.kernels.dynamics import integrate
from cps_env.kernels.lanes import clamp, read, write
from cps_env.kernels.layout import (
    EFFORT,
    EFFORT_COST,
    FIXED_AGENCY,
    FIXED_ROWS,
    FIXED_STATE,
    FIXED_TARGET,
    N_PUSHED,
    REWARD,
    STATE_COST,
    BatchState,
    ModelArrays,
)
from cps_env.names import N_AGENCIES, N_STATES, Array, Floats


@inlined
def clip(value: Any, high: Any) -> Any:
    """The nearest number in [0, high]."""
    value = value if value > 0.0 else 0.0
    return value if value < high else high


@inlined
def demand(rules: Any, efforts: Floats) -> Any:
    """What one game's agents ask of the budget in this step."""
    total = 0.0
    for agent in range(len(efforts)):
        if rules.draws[agent % N_AGENCIES]:
            total += clip(efforts[agent], rules.max_effort)
    return total * rules.dt


@inlined
def _ration(rules: Any, game: Any, efforts: Floats) -> Any:
    """Draw on the budget, and give the share of each request that it covers."""
    asked = demand(rules, efforts)
    share = game.budget / asked if asked > game.budget else 1.0
    game.budget = max(game.budget - asked, 0.0)
    return share


@inlined
def cost_gap(rules: Any, row: int, state: Floats) -> Any:
    """How far a state lies outside the interval of one row of the table of costs."""
    x = state[rules.cost_state[row]]
    return x - min(max(x, rules.cost_low[row]), rules.cost_high[row])


@inlined
def _charge(rules: Any, state: Floats, granted: Any, ledger: Array, game: int, first: int) -> None:
    """Write the costs of one community's three agents, from the state before the step."""
    for i in range(N_AGENCIES):
        state_cost = effort_cost = 0.0
        for row in range(FIXED_ROWS):
            if FIXED_AGENCY[row] == i:
                gap = state[FIXED_STATE[row]] - FIXED_TARGET[row]
                state_cost += rules.cost_weight[row] * gap**2
        for j in range(N_AGENCIES):
            effort_cost += rules.effort_weights[i, j] * granted[j] ** 2
        state_cost *= rules.dt
        effort_cost *= rules.dt
        ledger[REWARD, game, first + i] = -(state_cost + effort_cost)
        ledger[EFFORT, game, first + i] = granted[i]
        ledger[EFFORT_COST, game, first + i] = effort_cost
        ledger[STATE_COST, game, first + i] = state_cost


@inlined
def _charge_further_rows(rules: Any, cells: Array, ledger: Array, first: int, last: int) -> None:
    """Add the rest of the table of costs, for games `first` to `last`."""
    for row in range(FIXED_ROWS, rules.cost_rows):
        for game in range(first, last):
            for community in range(rules.communities):
                gap = cost_gap(rules, row, cells[game * rules.communities + community].state)
                cost = rules.cost_weight[row] * gap**2 * rules.dt
                agent = N_AGENCIES * community + rules.cost_agency[row]
                ledger[REWARD, game, agent] -= cost
                ledger[STATE_COST, game, agent] += cost


@inlined
def _pass_through(queue: Floats, granted: Any) -> Any:
    """Add this step's efforts to a queue of delayed ones, and take out those now due."""
    due = queue[0, 0], queue[0, 1], queue[0, 2]
    for i in range(N_AGENCIES):
        for age in range(len(queue) - 1):
            queue[age, i] = queue[age + 1, i]
        queue[len(queue) - 1, i] = granted[i]
    return due


@inlined
def add_inflow(arrays: ModelArrays, cells: Array, base: int, community: int) -> None:
    """Push a community towards the mean of its neighbours; `base` is its game's first cell."""
    site, cell = arrays.sites[community], cells[base + community]
    for j in range(N_PUSHED):
        if arrays.rules[0].spread[j] > 0.0 and site.degree > 0:
            total = 0.0
            for edge in range(site.first_neighbour, site.first_neighbour + site.degree):
                total += cells[base + arrays.neighbours[edge]].state[PUSHED[j]]
            cell.push[j] += arrays.rules[0].spread[j] * (
                total / site.degree - cell.state[PUSHED[j]]
            )


@inlined
def move(
    arrays: ModelArrays,
    batch: BatchState,
    block: Array,
    efforts: Floats,
    ledger: Array,
    first: int,
    last: int,
) -> None:
    """Step games `first` to `last` under `efforts` (games, agents), short of noise and the clip."""
    rules = arrays.rules[0]
    communities = rules.communities
    for game in range(first, last):
        asked = efforts[game]
        share = (
            _ration(rules, batch.games[game], asked) if batch.games[game].budget < np.inf else 1.0
        )
        for community in range(communities):
            index, agent = game * communities + community, N_AGENCIES * community
            cell = batch.cells[index]
            granted = (
                (share if rules.draws[0] else 1.0) * clip(asked[agent], rules.max_effort),
                (share if rules.draws[1] else 1.0) * clip(asked[agent + 1], rules.max_effort),
                (share if rules.draws[2] else 1.0) * clip(asked[agent + 2], rules.max_effort),
            )
            _charge(rules, cell.state, granted, ledger, game, agent)
            felt = (
                _pass_through(batch.pending[index], granted) if batch.pending.shape[1] else granted
            )
            for j in range(N_PUSHED):
                cell.push[j] = rules.gains[j] * felt[PUSHED_BY[j]]
            if communities > 1:
                add_inflow(arrays, batch.cells, game * communities, community)
    _charge_further_rows(rules, batch.cells, ledger, first, last)
    integrate(arrays, batch, block, first * communities, last * communities)


@inlined
def _soft_clip(x: float, s: float) -> Any:
    """As in `equations`, with softplus(z) = max(z, 0) + log(1 + exp(−|z|))."""
    tails = (1.0 + math.exp(-s * abs(x))) / (1.0 + math.exp(-s * abs(x - 1.0)))
    return clip(x, 1.0) + math.log(tails) / s


@inlined
def soft_clip_slope(clipped: float, s: float) -> Any:
    """The derivative of the soft clip, from its result, so that a sweep need keep nothing more."""
    return math.expm1(-s * clipped) * math.expm1(s * (clipped - 1.0)) / -math.expm1(-s)


@inlined
def clip_state(rules: Any, state: Floats) -> None:
    """End a step. Only x1, x8, x9 and x10 can leave [0, 1], unless noise takes the others out."""
    if rules.soft_clip > 0.0:
        for j in range(N_STATES):
            state[j] = _soft_clip(state[j], rules.soft_clip)
    write(state, clamp(read(state, N_STATES), 0.0, 1.0))
