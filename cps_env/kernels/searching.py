"""The recursion of L-BFGS, for many searches in one call."""

from cps_env.kernels.compiling import inlined, kernel, reordered
from cps_env.names import Array, Floats


@reordered
def _dot(a: Floats, b: Floats) -> float:
    total = 0.0
    for i in range(len(a)):
        total += a[i] * b[i]
    return total


@reordered
def _inverse_curvature(move: Floats, turn: Floats, free: Floats) -> float:
    """Give 1 / (move · turn) over the free entries, or 0 for a step that shows no curvature."""
    product = moved = turned = 0.0
    for i in range(len(free)):
        own_move, own_turn = move[i] * free[i], turn[i] * free[i]
        product += own_move * own_turn
        moved += own_move * own_move
        turned += own_turn * own_turn
    return 1.0 / product if product > 1e-8 * (moved * turned) ** 0.5 + 1e-30 else 0.0


@inlined
def _add(direction: Floats, share: float, other: Floats, free: Floats) -> None:
    for i in range(len(free)):
        direction[i] += share * other[i] * free[i]


@kernel
def newton_directions(
    rows: Array,
    moves: Floats,
    turns: Floats,
    taken: int,
    free: Floats,
    scales: Floats,
    directions: Floats,
    scratch: Floats,
) -> None:
    """Turn each of `directions` from the steepest descent into the quasi-Newton step, in place.

    `moves` and `turns` (searches, memory, size) are rings with the last of `taken` steps and the
    changes in slope that they brought; `rows` picks a search for each direction. Only the entries
    where `free` is 1 count. `scratch` is (2, memory).
    """
    memory, (inverses, shares) = moves.shape[1], (scratch[0], scratch[1])
    oldest = max(taken - memory, 0)
    for k in range(len(rows)):
        direction, own_moves, own_turns = directions[k], moves[rows[k]], turns[rows[k]]
        for step in range(taken - 1, oldest - 1, -1):
            at = step % memory
            inverses[at] = _inverse_curvature(own_moves[at], own_turns[at], free[k])
            shares[at] = inverses[at] * _dot(own_moves[at], direction)
            _add(direction, -shares[at], own_turns[at], free[k])
        for i in range(len(direction)):
            direction[i] *= scales[k]
        for step in range(oldest, taken):
            at = step % memory
            share = shares[at] - inverses[at] * _dot(own_turns[at], direction)
            _add(direction, share, own_moves[at], free[k])
