"""Both solvers against a game whose equilibrium follows from the coupled Riccati equations."""

import numpy as np
import pytest
from scipy.linalg import solve_discrete_are

from cps_agents.solvers.basis import basis
from cps_agents.solvers.policy_iteration import SampledGame, iterate_policies
from cps_agents.solvers.responses.best_response import Opponents, best_response

A = np.array([[0.95, 0.2, 0.0], [-0.1, 0.8, 0.1], [0.1, 0.0, 0.9]])
B = np.array([[-0.5, 0.1], [0.0, -0.4], [-0.2, -0.3]])
Q = np.array([np.diag([1.0, 0.2, 0.0]), np.diag([0.5, 1.0, 0.7])])
R = np.array([1.0, 0.6])
DISCOUNT, STEPS, BOUND = 0.9, 40, 10.0
START = np.array([1.0, 0.5, 0.8])
# Efforts are shifted by this much, since the best response works in [0, BOUND].
SHIFT = BOUND / 2


def riccati_response(i, gains):
    """Agent i's value matrix and gain against the other's feedback u = -gain x."""
    a = np.sqrt(DISCOUNT) * (A - np.outer(B[:, 1 - i], gains[1 - i]))
    b = np.sqrt(DISCOUNT) * B[:, [i]]
    value = solve_discrete_are(a, b, Q[i], R[i])
    return value, (b.T @ value @ a / (R[i] + b.T @ value @ b))[0]


def riccati_equilibrium():
    gains = np.zeros((2, 3))
    for i in [0, 1] * 100:
        gains[i] = riccati_response(i, gains)[1]
    return gains


def test_policy_iteration_finds_the_feedback_equilibrium():
    game = SampledGame(
        step=lambda x, u: x @ A.T + u @ B.T,
        costs=lambda x, u: np.einsum("nj,ijk,nk->ni", x, Q, x) + R * u**2,
        own_weights=R,
        bounds=(-50.0, 50.0),
        discount=DISCOUNT,
    )
    states, fresh = np.random.default_rng(0).normal(size=(2, 200, 3))
    solution, gains = iterate_policies(game, states, tolerance=1e-8), riccati_equilibrium()
    assert solution.converged
    np.testing.assert_allclose(basis(fresh) @ solution.actor_weights.T, -fresh @ gains.T, atol=1e-5)
    for i in range(2):
        values = np.einsum("nj,jk,nk->n", fresh, riccati_response(i, gains)[0], fresh)
        np.testing.assert_allclose(basis(fresh) @ solution.critic_weights[i], values, atol=1e-5)


def simulate(gains, plan=None):
    """Agent 0 follows `plan`, if given; feedback sees the state in float32."""
    x, efforts = START, []
    for k in range(STEPS):
        u = -gains @ x.astype(np.float32)
        u[0] = u[0] if plan is None else plan[k] - SHIFT
        efforts.append(u + SHIFT)
        x = A @ x + B @ u
    return np.array(efforts)


def cost_and_gradient(joint):
    u, states, discounts = joint - SHIFT, [START], DISCOUNT ** np.arange(STEPS)
    for row in u[:-1]:
        states.append(A @ states[-1] + B @ row)
    costate, slope = np.zeros(3), np.zeros_like(u)
    for k in reversed(range(STEPS)):
        slope[k] = B.T @ costate + [2 * discounts[k] * R[0] * u[k, 0], 0.0]
        costate = A.T @ costate + 2 * discounts[k] * Q[0] @ states[k]
    return discounts @ (np.einsum("nj,jk,nk->n", states, Q[0], states) + R[0] * u[:, 0] ** 2), slope


@pytest.mark.parametrize("at_equilibrium", [True, False])
def test_the_best_response_reaches_the_riccati_value(at_equilibrium):
    gains = riccati_equilibrium() * (1.0 if at_equilibrium else np.array([[0.2], [1.5]]))

    def replay(plans):
        joints = np.array([simulate(gains, plan[:, 0]) for plan in plans])
        return joints, np.array([cost_and_gradient(joint)[0] for joint in joints])

    def gradient(joints):
        return tuple(map(np.array, zip(*map(cost_and_gradient, joints), strict=True)))

    kept = simulate(gains)
    _, cost = best_response(Opponents(0, np.array([BOUND]), replay, gradient), kept[:, :1], 4)
    assert cost == pytest.approx(START @ riccati_response(0, gains)[0] @ START, rel=1e-4)
    gain = 1 - cost / cost_and_gradient(kept)[0]
    assert gain < 1e-5 if at_equilibrium else gain > 0.05
