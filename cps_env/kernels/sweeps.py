"""Whole episodes in one call: forwards for the costs, backwards for their gradients.

Arrays here are indexed by step first, then by plan or by cell.
"""

from typing import Any

from cps_env.equations.step import LOWERED, PUSHED, PUSHED_BY
from cps_env.kernels.adjoint import pull_back_cells
from cps_env.kernels.compiling import inlined, kernel
from cps_env.kernels.dynamics import NO_SUBSTEP, drift, fill_lanes
from cps_env.kernels.lanes import read, write
from cps_env.kernels.layout import (
    DRIFT,
    EFFORT,
    FIXED_AGENCY,
    FIXED_ROWS,
    FIXED_STATE,
    FIXED_TARGET,
    N_PUSHED,
    BatchState,
    ModelArrays,
)
from cps_env.kernels.transition import (
    add_inflow,
    clip,
    clip_state,
    cost_gap,
    demand,
    move,
    soft_clip_slope,
)
from cps_env.names import (
    N_AGENCIES,
    N_DRIVERS,
    N_STATES,
    Array,
    Floats,
)


@inlined
def _is_free(j: int, unclipped: float) -> bool:
    """Whether the clip lets a derivative through; on a bound, in the way that effort pushes."""
    if j in LOWERED:
        return 0.0 < unclipped <= 1.0
    if j in PUSHED:
        return 0.0 <= unclipped < 1.0
    return 0.0 <= unclipped <= 1.0


@kernel
def sweep_forward(
    arrays: ModelArrays,
    drivers: Floats,
    noise: Floats,
    batch: BatchState,
    block: Array,
    efforts: Floats,
    trail: Array,
    free: Array,
    budgets: Floats,
    ledgers: Floats,
) -> None:
    """Play `efforts` from the states in `trail[0]`, and keep all that a reverse sweep needs.

    `drivers` and `noise` repeat over the cells if they have fewer.
    """
    cells = batch.cells
    for at in range(len(cells)):
        cells[at] = trail[0, at]
    for step in range(len(efforts)):
        for at in range(len(cells)):
            write(cells[at].drivers, read(drivers[step, at % drivers.shape[1]], N_DRIVERS))
        for plan in range(len(batch.games)):
            budgets[step, plan] = batch.games[plan].budget
        move(arrays, batch, block, efforts[step], ledgers[step], 0, len(batch.games))
        for at in range(len(cells)):
            cell, before, after = cells[at], trail[step, at], trail[step + 1, at]
            for j in range(N_STATES):
                cell.state[j] += noise[step, at % noise.shape[1], j]
                free[step, at, j] = _is_free(j, cell.state[j])
            clip_state(arrays.rules[0], cell.state)
            write(after.state, read(cell.state, N_STATES))
            write(before.drivers, read(cell.drivers, N_DRIVERS))
            write(before.push, read(cell.push, N_PUSHED))


@inlined
def _pull_back_ration(
    rules: Any, asked: Floats, budget: float, budget_bar: float, slope: Floats
) -> Any:
    """Turn `slope` in granted efforts into one in requests; give the earlier budget's cotangent."""
    total = demand(rules, asked)
    share, price = 1.0, budget_bar
    if budget <= 0.0:
        share = price = budget_bar = 0.0
    elif total > budget:
        share, budget_bar = budget / total, 0.0
        for agent in range(len(asked)):
            if rules.draws[agent % N_AGENCIES]:
                budget_bar += slope[agent] * clip(asked[agent], rules.max_effort) / total
        price = share * budget_bar
    for agent in range(len(asked)):
        if not 0.0 <= asked[agent] <= rules.max_effort:
            slope[agent] = 0.0
        elif rules.draws[agent % N_AGENCIES]:
            slope[agent] = share * slope[agent] - price * rules.dt
    return budget_bar


@kernel
def sweep_back(
    arrays: ModelArrays,
    batch: BatchState,
    block: Array,
    efforts: Floats,
    trail: Array,
    free: Array,
    budgets: Floats,
    ledgers: Floats,
    weights: Floats,
    bars: Floats,
    budget_bars: Floats,
    slopes: Floats,
) -> None:
    """Differentiate the agents' costs, summed with `weights`, plus `bars` · the last state.

    The derivatives in the efforts go to `slopes`, and those in the first state to `bars`.
    """
    rules = arrays.rules[0]
    delay = batch.pending.shape[1]
    for step in range(len(efforts) - 1, -1, -1):
        for at in range(len(bars)):
            if rules.soft_clip > 0.0:
                for j in range(N_STATES):
                    bars[at, j] *= soft_clip_slope(trail[step + 1, at].state[j], rules.soft_clip)
            else:
                for j in range(N_STATES):
                    bars[at, j] *= free[step, at, j]
        pull_back_cells(arrays, batch.games, trail[step], block, bars, True)
        for at in range(len(bars)):
            plan, first = at // rules.communities, N_AGENCIES * (at % rules.communities)
            for j in range(N_PUSHED if step >= delay else 0):
                slopes[step - delay, plan, first + PUSHED_BY[j]] += (
                    rules.gains[j] * bars[at, N_STATES + j]
                )
            state = trail[step, at].state
            for i in range(N_AGENCIES):
                weight = 2.0 * rules.dt * weights[plan, first + i]
                for row in range(FIXED_ROWS):
                    if FIXED_AGENCY[row] == i:
                        gap = state[FIXED_STATE[row]] - FIXED_TARGET[row]
                        bars[at, FIXED_STATE[row]] += weight * rules.cost_weight[row] * gap
                for j in range(N_AGENCIES):
                    granted = ledgers[step, EFFORT, plan, first + j]
                    slopes[step, plan, first + j] += weight * rules.effort_weights[i, j] * granted
            for row in range(FIXED_ROWS, rules.cost_rows):
                weight = 2.0 * rules.dt * weights[plan, first + rules.cost_agency[row]]
                gap = cost_gap(rules, row, state)
                bars[at, rules.cost_state[row]] += weight * rules.cost_weight[row] * gap
        for plan in range(len(batch.games)):
            budget_bars[plan] = _pull_back_ration(
                rules,
                efforts[step, plan],
                budgets[step, plan],
                budget_bars[plan],
                slopes[step, plan],
            )


@kernel
def evaluate_drift(arrays: ModelArrays, batch: BatchState, block: Array, rates: Floats) -> None:
    """Write f(x, d) of every cell, with its neighbours' inflow, to `rates` (cells, 10)."""
    rules, cells = arrays.rules[0], batch.cells
    for at in range(len(cells)):
        community = at % rules.communities
        add_inflow(arrays, cells, at - community, community)
    for start in range(0, len(cells), block.shape[1]):
        n = min(block.shape[1], len(cells) - start)
        fill_lanes(arrays, batch.games, cells, block, start, n)
        drift(rules, block, NO_SUBSTEP)
        for lane in range(n):
            for j in range(N_STATES):
                rates[start + lane, j] = block[DRIFT + j, lane]


@kernel
def differentiate_drift(arrays: ModelArrays, batch: BatchState, block: Array, bars: Floats) -> None:
    """Pull `bars` back through f to the state of every cell."""
    pull_back_cells(arrays, batch.games, batch.cells, block, bars, False)
