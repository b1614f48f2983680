"""The derivatives of the physics: cotangents pulled back through the drift and the substeps."""

from typing import Any

from cps_env.equations.step import PUSHED
from cps_env.kernels.compiling import inlined
from cps_env.kernels.dynamics import (
    NO_SUBSTEP,
    drift,
    fill_lanes,
    gated_rate,
    target,
)
from cps_env.kernels.lanes import Lanes, fma, load, store
from cps_env.kernels.layout import (
    DRIFT_BAR,
    ETA,
    KAPPA,
    N_BARS,
    N_PUSHED,
    N_SOURCES,
    PSI,
    PSI_BAR,
    PUSH_BAR,
    RATE,
    STATE,
    STATE_BAR,
    TAPE,
    WEIGHT,
    ModelArrays,
)
from cps_env.names import CONTAGIOUS, FAKE_NEWS, N_STATES, POWER, RISK, SOCIAL, Array, Floats

TAPE_ROWS = N_STATES + N_SOURCES
"""What the tape keeps of each substep: ten states, then twelve values of ψ."""


@inlined
def _add(block: Array, row: int, value: Lanes) -> None:
    store(block, row, load(block, row) + value)


@inlined
def _through_sigmoid(block: Array, j: int) -> Lanes:
    psi = load(block, PSI + j)
    return load(block, PSI_BAR + j) * load(block, KAPPA) * psi * (1.0 - psi)


@inlined
def pull_back_drift(rules: Any, block: Array) -> None:
    """Add to STATE_BAR and PUSH_BAR the pull of DRIFT_BAR, given the STATE and PSI rows."""
    for j in range(N_SOURCES):
        store(block, PSI_BAR + j, 0.0)
    risk = load(block, STATE + RISK)
    for i in range(SOCIAL):
        x, t, bar = load(block, STATE + i), target(rules, block, i), load(block, DRIFT_BAR + i)
        if i < CONTAGIOUS:
            eta, bar = load(block, ETA + i), bar * load(block, RATE + i)
            _add(block, STATE_BAR + i, bar * (eta * (risk * (1.0 - t) + (1.0 - risk) * t) - 1.0))
            _add(block, STATE_BAR + RISK, bar * eta * (x + t - 2.0 * x * t))
            target_bar = bar * (eta * (risk * (1.0 - x) + (1.0 - risk) * x) + 1.0 - eta)
        else:
            target_bar = bar * gated_rate(rules, block, i, -1)
            _add(block, STATE_BAR + i, 0.0 - target_bar)
            for factor in range(rules.gate_start[i], rules.gate_start[i + 1]):
                others = gated_rate(rules, block, i, factor) * rules.gate_sign[factor]
                _add(block, PSI_BAR + rules.gate_source[factor], bar * (t - x) * others)
        for term in range(rules.term_start[i], rules.term_start[i + 1]):
            row = PSI_BAR + rules.term_source[term]
            store(block, row, fma(target_bar, load(block, WEIGHT + term), load(block, row)))
    for j in range(SOCIAL, N_STATES):
        _add(block, STATE_BAR + j, load(block, DRIFT_BAR + j) * -rules.gamma)
    for j in range(N_PUSHED):
        _add(block, PUSH_BAR + j, load(block, DRIFT_BAR + PUSHED[j]))
    for j in range(N_STATES):
        _add(block, STATE_BAR + j, _through_sigmoid(block, j))
    if rules.signals_from_state:
        severity, positivity = (
            _through_sigmoid(block, N_STATES),
            _through_sigmoid(block, N_STATES + 1),
        )
        _add(block, STATE_BAR + POWER, severity * -0.5)
        _add(block, STATE_BAR + FAKE_NEWS, severity * 0.5 - positivity)


@inlined
def _pull_back_substeps(rules: Any, block: Array) -> None:
    for k in range(rules.substeps):
        tape = TAPE + k * TAPE_ROWS
        for j in range(N_STATES):
            store(block, tape + j, load(block, STATE + j))
        drift(rules, block, rules.dt / rules.substeps)
        for j in range(N_SOURCES):
            store(block, tape + N_STATES + j, load(block, PSI + j))
    for k in range(rules.substeps - 1, -1, -1):
        tape = TAPE + k * TAPE_ROWS
        for j in range(N_STATES):
            store(block, STATE + j, load(block, tape + j))
            store(block, DRIFT_BAR + j, load(block, STATE_BAR + j) * (rules.dt / rules.substeps))
        for j in range(N_SOURCES):
            store(block, PSI + j, load(block, tape + N_STATES + j))
        pull_back_drift(rules, block)


@inlined
def pull_back_cells(
    arrays: ModelArrays, games: Array, cells: Array, block: Array, bars: Floats, whole_step: bool
) -> None:
    """Pull `bars` (cells, N_BARS) back to the cells' ten states and four pushes, in place.

    They enter as cotangents of the state after a step, or of the drift if not `whole_step`.
    """
    rules = arrays.rules[0]
    for start in range(0, len(cells), block.shape[1]):
        n = min(block.shape[1], len(cells) - start)
        fill_lanes(arrays, games, cells, block, start, n)
        for j in range(N_BARS):
            store(block, STATE_BAR + j, 0.0)
        for lane in range(n):
            for j in range(N_STATES):
                block[(STATE_BAR if whole_step else DRIFT_BAR) + j, lane] = bars[start + lane, j]
        if whole_step:
            _pull_back_substeps(rules, block)
        else:
            drift(rules, block, NO_SUBSTEP)
            pull_back_drift(rules, block)
        for lane in range(n):
            for j in range(N_BARS):
                bars[start + lane, j] = block[STATE_BAR + j, lane]

    for index in range(len(cells) if rules.communities > 1 else 0):
        community = index % rules.communities
        site = arrays.sites[community]
        for j in range(N_PUSHED if site.degree else 0):
            pull = rules.spread[j] * bars[index, N_STATES + j]
            bars[index, PUSHED[j]] -= pull
            for edge in range(site.first_neighbour, site.first_neighbour + site.degree):
                bars[index - community + arrays.neighbours[edge], PUSHED[j]] += pull / site.degree
