"""The diagnostics on variants of the actor-critic, and on controllers that are none."""

import threading

import numpy as np
import pytest

import cps_bench
from cps_agents import ActorCritic, PolynomialBasis
from cps_bench import study
from cps_env import InputError


class Rule:
    def __init__(self, weights):
        self.weights = weights

    def act(self, observations):
        efforts = self.weights @ [observations["comm_0"][0], 1.0]
        return dict(zip(observations, efforts[:, None].clip(0, 1), strict=True))


class Creeping:
    """Offers all that the diagnostics read, and owes nothing to `ActorCritic`."""

    def reset(self):
        self.actor_weights = np.full((3, 2), 0.05)
        names = "regressors", "bellman_residuals", "critic_norms", "actor_norms"
        self.history = {name: [] for name in names}

    def act(self, observations):
        fear = float(observations["comm_0"][0])
        self.actor_weights[0, 0] += 0.1 * fear
        self.history["regressors"].append([fear, 1.0])
        self.history["bellman_residuals"].append(fear)
        for name in ("critic_norms", "actor_norms"):
            self.history[name].append(np.linalg.norm(self.actor_weights, axis=1))
        return self.frozen().act(observations)

    def frozen(self):
        return Rule(self.actor_weights)


@pytest.mark.long
def test_a_controller_of_ones_own_gets_every_diagnostic(tmp_path):
    run = study.learning_run("irma", Creeping())
    figures = study.plot(run, tmp_path)
    assert {path.stem for path in tmp_path.iterdir()} == set(figures) and len(figures) == 6
    (residuals,) = figures["residuals"].axes[0].lines
    np.testing.assert_allclose(residuals.get_ydata(), run.episode.states[:-1, 0], atol=1e-6)
    assert len(figures["extended"].axes[0].lines[1].get_ydata()) == 25
    assert study.excitation(run).ranks[[0, -1]].tolist() == [1, 2]

    found = study.deviation_test(run, "irma", scales=[0.5], draws=1, seed=3)
    weights = run.controller.actor_weights.copy()
    kept = cps_bench.evaluate(Rule(weights), "irma").costs["comm_0"]
    weights[0] += 0.5 * np.linalg.norm(weights[0]) * np.random.RandomState(3).randn(2)
    changed = cps_bench.evaluate(Rule(weights), "irma").costs["comm_0"]
    assert found.gains[0, 0] == pytest.approx(100 * (1 - changed / kept))


def test_a_sweep_and_a_longer_run_play_copies_of_the_controller():
    learner = ActorCritic(basis=PolynomialBasis(1), probe_steps=3, keep_weights=True)
    rows = study.sensitivity_sweep("irma", {"once": {}, "again": {}}, learner)
    assert rows["once"] == rows["again"] != study.sensitivity_sweep("irma", {"nzs": {}})["nzs"]
    longer = study.extended_rollout("irma", learner)
    assert not learner.actor_weights.any()
    run = study.learning_run("irma", learner)
    np.testing.assert_array_equal(longer.episode.efforts[:12], run.episode.efforts)


def test_a_run_stays_as_it_was_while_its_controller_learns_on():
    learner = ActorCritic(keep_weights=True, probe=lambda step: [0.1 * (step < 5), 0, 0])
    first, second = (study.learning_run("harvey", learner) for _ in range(2))
    assert not first.recorded("actor_norms")[0].any()
    np.testing.assert_array_equal(
        second.recorded("actor_norms")[0], first.recorded("actor_norms")[-1]
    )
    fear = study.plot(first, names="extended")["extended"].axes[0]
    np.testing.assert_array_equal(fear.lines[1].get_ydata()[:18], first.episode.states[:, 0])
    assert fear.patches[-1].get_width() == 5


def test_the_deviation_test_plays_the_frozen_policy_of_a_subclass():
    class Muted(ActorCritic):
        def act(self, observations):
            return {**super().act(observations), "comm_0": [0.0]}

    found = study.deviation_test(study.learning_run("irma", Muted()), scales=[0.2], draws=2)
    assert found.gains[0, 0] == 0 and found.gains[1:].all()


def test_one_critic_is_drawn_as_one_line():
    (figure,) = study.plot(study.learning_run("harvey", "centralized"), names="weights").values()
    assert [len(axes.lines) for axes in figure.axes] == [1, 3]


def test_what_a_controller_lacks_is_named():
    run = study.learning_run("harvey", "proportional")
    with pytest.warns(UserWarning, match=r"no figure 'residuals'.*`history.bellman_residuals`"):
        assert list(study.plot(run)) == ["states", "extended", "efforts"]
    with pytest.raises(InputError, match=r"Proportional has no `history\.critic_norms`"):
        study.plot(run, names="weights")
    with pytest.raises(InputError, match="Did you mean 'weights'"):
        study.plot(run, names="weight")
    with pytest.raises(InputError, match=r"no `history\.regressors`"):
        study.excitation(run)
    with pytest.raises(InputError, match="no `frozen` and no `actor_weights`"):
        study.deviation_test(run)


def test_weights_that_the_frozen_policy_ignores_do_not_pass_for_an_equilibrium():
    class Deaf(Creeping):
        def frozen(self):
            return Rule(np.full((3, 2), 0.1))

    with pytest.raises(InputError, match="plays alike under any `actor_weights`"):
        study.deviation_test(study.learning_run("irma", Deaf()), scales=[0.1], draws=1)


def test_a_history_of_the_wrong_shape_is_named():
    run = study.learning_run("irma", Creeping())
    run.controller.history["bellman_residuals"] = [[1.0, 2.0]]
    with pytest.raises(InputError, match=r"has shape \(1, 2\), not .* each agency"):
        study.plot(run, names="residuals")


def test_a_controller_that_cannot_be_copied_has_a_run():
    learner = ActorCritic()
    learner.lock = threading.Lock()
    run = study.learning_run("irma", learner)
    assert study.excitation(run).ranks[-1] == 12
    with pytest.raises(InputError, match="__deepcopy__"):
        study.plot(run, names="extended")


def test_shorter_steps_keep_the_days_of_the_probe_and_of_the_figures():
    coarse, fine = (study.learning_run("irma", refine=refine) for refine in (1, 4))
    np.testing.assert_allclose(fine.recorded("probes")[::4], coarse.recorded("probes"))
    fear = study.plot(fine, names="extended")["extended"].axes[0]
    assert [line.get_xdata()[-1] for line in fear.lines] == [12, 24, 24, 24]
    assert fear.patches[-1].get_width() == 12
    assert [line[0, 0] for line in fear.collections[0].get_segments()] == [6, 12, 18]
