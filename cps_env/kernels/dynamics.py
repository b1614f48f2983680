"""The drift f(x, d) and its Euler integration, as in `equations`, on SIMD values."""

import math
from typing import Any

import numpy as np

from cps_env.equations.drift import implied_signals
from cps_env.kernels.compiling import inlined
from cps_env.kernels.lanes import (
    TILE,
    Lanes,
    clamp,
    fma,
    from_lanes,
    is_single,
    load,
    nearest_whole,
    power_of_two,
    store,
    to_lanes,
)
from cps_env.kernels.layout import (
    DRIFT,
    DRIVER,
    ETA,
    KAPPA,
    N_PUSHED,
    OFFSET,
    PARAMETER_ROWS,
    PSI,
    PUSH,
    RATE,
    STATE,
    WEIGHT,
    ZETA,
    BatchState,
    ModelArrays,
)
from cps_env.names import (
    CONTAGIOUS,
    FAKE_NEWS,
    FEAR,
    N_DRIVERS,
    N_STATES,
    POWER,
    RISK,
    SEVERITY,
    SOCIAL,
    Array,
)

NO_SUBSTEP = 0.0
LARGEST_EXPONENT = 60.0
"""Beyond this ψ is within 1e-18 of its limit, so exponents can stop short of overflow."""

_implied_signals = inlined(implied_signals)
_LN2 = math.log(2.0)
# 2^r = p(r) / p(-r) to within 1e-15 for |r| <= 1/2: the [5/5] Padé approximant.
_P1, _P2, _P3, _P4, _P5 = (_LN2**k / d for k, d in enumerate((2, 9, 72, 1008, 30240), start=1))
# float32 needs no more than p(r) = Q0 + r + Q2 r², with the least largest error: 5e-7.
_Q0, _Q2 = 2.88540812, 0.11523606
_CELL_ROWS = N_STATES + N_DRIVERS + N_PUSHED
"""A cell's record has its numbers in the order of a block's rows."""


@inlined
def sigmoid(z: Lanes, midpoint: Lanes, steepness: Lanes) -> Lanes:
    """ψ(z), with the exponential's own division folded into the sigmoid's."""
    exponent = (midpoint - z) * (steepness * (1.0 / _LN2))
    exponent = clamp(exponent, -LARGEST_EXPONENT, LARGEST_EXPONENT)
    whole = nearest_whole(exponent)
    r = exponent - whole
    square = r * r
    if is_single(z):
        even, odd = fma(square, _Q2, _Q0), r
    else:
        even = fma(fma(square, _P4, _P2), square, 1.0)
        odd = fma(fma(square, _P5, _P3), square, _P1) * r
    below = even - odd
    return below / fma(even + odd, power_of_two(whole), below)


@inlined
def target(rules: Any, block: Array, i: int) -> Lanes:
    """The weighted mean of the drivers of social state `i`, as an affine function of ψ."""
    total = load(block, OFFSET + i)
    for term in range(rules.term_start[i], rules.term_start[i + 1]):
        total = fma(load(block, WEIGHT + term), load(block, PSI + rules.term_source[term]), total)
    return total


@inlined
def gated_rate(rules: Any, block: Array, i: int, without: int) -> Lanes:
    """The rate of state `i` times the factors of its gate, but for the one numbered `without`."""
    product = load(block, RATE + i)
    for factor in range(rules.gate_start[i], rules.gate_start[i + 1]):
        if factor != without:
            psi = load(block, PSI + rules.gate_source[factor])
            product = product * (psi if rules.gate_sign[factor] > 0 else 1.0 - psi)
    return product


@inlined
def hold_signals(block: Array) -> None:
    """Take ψ(S) and ψ(C) from the drivers, once for a whole step."""
    zeta, kappa = load(block, ZETA), load(block, KAPPA)
    for j in range(2):
        store(block, PSI + N_STATES + j, sigmoid(load(block, DRIVER + SEVERITY + j), zeta, kappa))


@inlined
def _apply(block: Array, j: int, velocity: Lanes, length: float) -> None:
    if length == NO_SUBSTEP:
        store(block, DRIFT + j, velocity)
    else:
        store(block, STATE + j, fma(length, velocity, load(block, STATE + j)))


@inlined
def drift(rules: Any, block: Array, length: float) -> None:
    """Take an Euler substep of `length` along f(x, d) plus the push of efforts and neighbours.

    With NO_SUBSTEP, write that velocity to the DRIFT rows instead. States can be overwritten one
    by one, since each needs only its own value, x5 and the ψ that were computed beforehand.
    """
    zeta, kappa = load(block, ZETA), load(block, KAPPA)
    for j in range(N_STATES):
        store(block, PSI + j, sigmoid(load(block, STATE + j), zeta, kappa))
    if rules.signals_from_state:
        signals = _implied_signals(load(block, STATE + POWER), load(block, STATE + FAKE_NEWS))
        for j in range(2):
            store(block, PSI + N_STATES + j, sigmoid(signals[j], zeta, kappa))

    risk = load(block, STATE + RISK)
    for i in range(CONTAGIOUS):
        x, t = load(block, STATE + i), target(rules, block, i)
        # x5 (1 − (1 − x)(1 − t)) + (1 − x5) t x, multiplied out
        contagion = fma(risk, x + t, (1.0 - 2.0 * risk) * x * t)
        goal = fma(load(block, ETA + i), contagion - t, t)
        velocity = load(block, RATE + i) * (goal - x)
        _apply(block, i, velocity + load(block, PUSH) if i == FEAR else velocity, length)
    for i in range(CONTAGIOUS, SOCIAL):
        gap = target(rules, block, i) - load(block, STATE + i)
        _apply(block, i, gated_rate(rules, block, i, -1) * gap, length)
    for j in range(N_STATES - SOCIAL):
        gap = load(block, DRIVER + j) - load(block, STATE + SOCIAL + j)
        _apply(block, SOCIAL + j, fma(rules.gamma, gap, load(block, PUSH + 1 + j)), length)


@inlined
def _eight_states(cells: Array, first: int, last: int) -> Any:
    """Give those of the cells from `first` on. Lanes that are left over repeat the `last`."""

    def of(k: int) -> Any:
        return cells[min(first + k, last)].state

    return of(0), of(1), of(2), of(3), of(4), of(5), of(6), of(7)


@inlined
def _eight_members(arrays: ModelArrays, games: Array, first: int, last: int) -> Any:
    """Likewise their parameters."""
    communities = np.uint32(arrays.rules[0].communities)

    def of(k: int) -> Any:
        cell = np.uint32(min(first + k, last))
        return arrays.bank[games[cell // communities].member]

    return of(0), of(1), of(2), of(3), of(4), of(5), of(6), of(7)


@inlined
def fill_lanes(
    arrays: ModelArrays, games: Array, cells: Array, block: Array, first: int, n: int
) -> None:
    """Copy `n` cells, from `first` on, into the lanes of `block`, with their parameters."""
    bank = arrays.bank
    if len(bank) == 1:
        for row in range(PARAMETER_ROWS):
            store(block, row, bank[0, row])
    for lane in range(0, n, TILE):
        if len(bank) > 1:
            members = _eight_members(arrays, games, first + lane, first + n - 1)
            to_lanes(block, KAPPA, lane, members, PARAMETER_ROWS)
        to_lanes(block, STATE, lane, _eight_states(cells, first + lane, first + n - 1), _CELL_ROWS)
    hold_signals(block)


@inlined
def integrate(arrays: ModelArrays, batch: BatchState, block: Array, first: int, last: int) -> None:
    """Move cells `first` to `last` on by dt with their drivers and pushes held; no clip."""
    rules = arrays.rules[0]
    length = rules.dt / rules.substeps
    for start in range(first, last, block.shape[1]):
        n = min(block.shape[1], last - start)
        fill_lanes(arrays, batch.games, batch.cells, block, start, n)
        for _ in range(rules.substeps):
            drift(rules, block, length)
        for lane in range(0, n, TILE):
            states = _eight_states(batch.cells, start + lane, start + n - 1)
            from_lanes(block, STATE, lane, states, N_STATES)
