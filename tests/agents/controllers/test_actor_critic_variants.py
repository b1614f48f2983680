"""The parts of `ActorCritic` that a user can change, its subclasses, and its files."""

from pathlib import Path

import numpy as np
import pytest

import cps_agents
import cps_bench
import cps_env
from cps_agents import ActorCritic, Briefing, PolynomialBasis, RadialBasis
from cps_agents.solvers.basis import basis as quadratic
from cps_env import InputError

SAMPLE = Path(__file__).parents[2] / "samples/actor_critic_v2.json"
STATES = np.random.default_rng(0).uniform(size=(4, 10))
CROSS = [[1, 2, 0], [2, 1, 3], [0.5, 2, 1]]


class Squares:
    def values(self, x):
        return x**2

    def gradients(self, x):
        return 2 * x[..., None] * np.eye(10)


def play(controller, task="harvey", steps=None, each_step=lambda: None, **settings):
    """Give the states and the efforts of an episode in a plain loop."""
    env = cps_env.parallel_env(task, **settings)
    seen, _ = env.reset(seed=0)
    controller.reset(Briefing.for_env(env))
    states, efforts = [], []
    while env.agents and len(states) != steps:
        states.append(seen["comm_0"][:10].astype(float))
        actions = controller.act(seen)
        efforts.append(np.ravel(list(actions.values())))
        seen, *_ = env.step(actions)
        each_step()
    return np.array(states), np.array(efforts)


@pytest.mark.parametrize(
    ("basis", "terms"),
    [(PolynomialBasis(1), 11), (PolynomialBasis(4), 1001), (RadialBasis(STATES[:3] / 2, 0.7), 3)],
)
def test_a_basis_has_the_gradients_of_its_values(basis, terms):
    x, nudges = STATES[:, None], 1e-6 * np.eye(10)
    slopes = (basis.values(x + nudges) - basis.values(x - nudges)).swapaxes(1, 2) / 2e-6
    assert np.unique(basis.values(STATES), axis=1).shape == (4, terms)
    np.testing.assert_allclose(basis.gradients(STATES), slopes, atol=1e-8)


def test_the_values_of_our_bases():
    np.testing.assert_array_equal(PolynomialBasis().values(STATES), quadratic(STATES))
    assert RadialBasis(np.zeros((1, 10)), 2).values(np.ones(10)) == pytest.approx([np.exp(-1.25)])


@pytest.mark.parametrize("replay", [0, 99])
def test_every_setting_against_the_equations(replay):
    basis, rho, critic_rates, actor_rates = Squares(), 0.2, [0.5, 1.0, 2.0], [0.1, 0.3, 0.6]
    learner = ActorCritic(
        basis=basis,
        probe=lambda step: [0.1, 0.2 * step, 0.05],
        critic_rate=critic_rates,
        actor_rate=actor_rates,
        discount_rate=rho,
        replay=replay,
    )
    states, efforts = play(learner, steps=2, effort_weights=CROSS)
    model, r = cps_env.parallel_env(effort_weights=CROSS).model, np.array(CROSS)
    critic, actor = np.zeros((2, 3, 10))

    def wanted(x):
        return -np.diag(actor @ basis.gradients(x) @ model.g) / (2 * np.diag(r))

    def update(x, u):
        sigma = basis.gradients(x) @ (model.f(x) + model.g @ u) - rho * basis.values(x)
        errors = model.costs(x, u) + critic @ sigma
        critic[:] -= np.outer(critic_rates * errors, sigma) / (sigma @ sigma + 1) ** 2

    for step, x in enumerate(states):
        u = np.clip(wanted(x) + np.array([0.1, 0.2 * step, 0.05]), 0, 1)
        np.testing.assert_allclose(efforts[step], u)
        update(x, u)
        if replay and step:
            update(states[0], np.clip(wanted(states[0]), 0, 1))
        actor -= np.array(actor_rates)[:, None] * (actor - critic)
    np.testing.assert_allclose(learner.critic_weights[0], critic)
    np.testing.assert_allclose(learner.actor_weights[0], actor)


@pytest.mark.parametrize("keep", [False, True])
def test_weights_and_replayed_states_last_only_if_they_are_kept(keep):
    learner = ActorCritic(keep_weights=keep, replay=4)
    first, learnt = play(learner)[1], learner.history.actor_norms[-1]
    assert np.array_equal(play(learner)[1], first) is not keep
    np.testing.assert_array_equal(learner.history.actor_norms[0], learnt * keep)


def test_clearing_the_history_leaves_the_probe_alone():
    learner = ActorCritic()
    cleared = play(learner, each_step=lambda: learner.history.regressors.clear())
    np.testing.assert_array_equal(cleared[1], play(ActorCritic())[1])


def test_the_central_critic_and_its_actors_pay_every_agencys_price():
    still = ActorCritic(centralized=True, critic_rate=0)
    paid = cps_bench.evaluate(still, effort_weights=CROSS).total_cost
    assert np.sum(still.history.bellman_residuals) == pytest.approx(paid)
    learners = ActorCritic(centralized=True), ActorCritic(centralized=True)
    prices = CROSS, np.diag(np.sum(CROSS, axis=0))  # the same summed cost
    for get in (lambda learner: learner, ActorCritic.frozen):
        played = [play(get(c), effort_weights=r)[1] for c, r in zip(learners, prices, strict=True)]
        np.testing.assert_allclose(*played, atol=1e-12)
        assert played[0].any()


class Raised(ActorCritic):
    def act(self, observations):
        actions = super().act(observations)
        self.actor_weights *= 1.01  # a rule of its own
        return {**actions, "power_0": actions["power_0"] + 0.2}


def test_a_frozen_subclass_keeps_its_act_and_learns_nothing():
    play(learner := Raised())
    weights, frozen = learner.actor_weights.copy(), learner.frozen()
    plain = cps_agents.controllers.actors.FrozenActors(weights)
    for _ in range(2):
        states, efforts = play(frozen)
        seen = np.repeat(states[:, None], 3, axis=1)
        plain.reset(Briefing.for_env(cps_env.parallel_env()))
        np.testing.assert_allclose(efforts, plain.act_batch(seen) + np.array([0, 0.2, 0]))
    np.testing.assert_array_equal(learner.actor_weights, weights)


def radial():
    centres = cps_env.load_scenario("harvey").observed[::6]
    return ActorCritic(
        basis=RadialBasis(centres, 0.8),
        critic_rate=(0.5, 0.5, 1.0),
        discount_rate=0.1,
        replay=4,
        keep_weights=True,
    )


def test_a_file_of_version_2_holds_the_settings_and_the_weights(tmp_path):
    play(learner := radial())
    learner.save(tmp_path / "now.json")
    for path in (tmp_path / "now.json", SAMPLE):
        loaded = cps_agents.load_policy(path)
        assert loaded.learning == learner.learning
        np.testing.assert_allclose(loaded.critic_weights, learner.critic_weights, atol=1e-9)
        np.testing.assert_allclose(play(loaded.frozen())[1], play(learner.frozen())[1], atol=1e-9)


def test_the_users_code_is_passed_again(tmp_path):
    parts, path = {"basis": Squares(), "probe": lambda step: [0.1, 0, 0]}, tmp_path / "own.json"
    play(learner := ActorCritic(**parts, keep_weights=True))
    learner.save(path)
    for name in parts:
        with pytest.raises(InputError, match=rf"own.json.*load\(path, {name}="):
            ActorCritic.load(path, **parts | {name: None})
    with pytest.raises(InputError, match="must have shape"):
        ActorCritic.load(path, **parts | {"basis": PolynomialBasis()})
    with pytest.raises(InputError, match="for the radial basis"):
        ActorCritic.load(SAMPLE, basis=Squares())
    np.testing.assert_array_equal(play(ActorCritic.load(path, **parts))[1], play(learner)[1])


def test_a_subclasses_file_is_not_played_as_ours(tmp_path):
    Raised().save(tmp_path / "raised.json")
    assert type(Raised.load(tmp_path / "raised.json")) is Raised
    with pytest.raises(InputError, match="your class 'Raised'"):
        cps_agents.load_policy(tmp_path / "raised.json")


class Transposed(Squares):
    def gradients(self, x):
        return super().gradients(x).T


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: PolynomialBasis(0), "degree must be"),
        (lambda: RadialBasis([[0.5]], 1), "centres must have shape"),
        (lambda: RadialBasis(STATES, 0), "width"),
        (lambda: ActorCritic(basis="cubic"), "A basis needs values"),
        (lambda: ActorCritic(basis=Transposed()), r"\(10, 10, 3, 2\)"),
        (lambda: ActorCritic(critic_rate=(1, 2)), "critic_rate: .* one for each agency"),
        (lambda: ActorCritic(critic_rate=(1, 2, 3), centralized=True), "one critic"),
        (lambda: ActorCritic(probe=[0.1, 0, 0]), "function of the step"),
        (lambda: ActorCritic(probe=np.zeros, probe_steps=3), "yours replaces"),
        (lambda: play(ActorCritic(probe=lambda step: 0.1)), r"probe\(0\) must have shape"),
    ],
)
def test_bad_parts_are_explained(make, message):
    with pytest.raises(InputError, match=message):
        make()
