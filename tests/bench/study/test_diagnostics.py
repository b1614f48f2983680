"""The paper's diagnostics as library functions, and its figures."""

import numpy as np
import pytest

import cps_bench
from cps_agents import ActorCritic
from cps_agents.controllers.actors import FrozenActors
from cps_bench import study
from cps_env import InputError, load_scenario


@pytest.fixture(scope="module")
def run():
    return study.learning_run("harvey")


def test_the_deviation_test_equals_one_game_at_a_time(run):
    found = study.deviation_test(run, "irma", scales=[0.1, 0.5], draws=2, seed=3)
    generator, weights = np.random.RandomState(3), run.controller.actor_weights
    kept = cps_bench.evaluate(run.controller.frozen(), "irma").costs
    np.testing.assert_allclose(found.costs, list(kept.values()))
    for agency, agent in enumerate(kept):
        for scale, gain in zip([0.1, 0.5], found.gains[agency], strict=True):
            costs = []
            for _ in range(2):
                trial = weights.copy()
                trial[0, agency] += generator.randn(66) * scale * np.linalg.norm(trial[0, agency])
                costs.append(cps_bench.evaluate(FrozenActors(trial), "irma").costs[agent])
            assert gain == pytest.approx(100 * (1 - min(costs) / kept[agent]), abs=1e-8)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"draws": 0}, "draws must be"),
        ({"seed": -1}, "seed must be"),
        ({"scales": []}, "scales must"),
        ({"scales": [np.nan]}, "finite"),
        ({"task": "fog"}, "no fog"),
    ],
)
def test_the_deviation_test_refuses_bad_input(run, arguments, message):
    with pytest.raises(InputError, match=message):
        study.deviation_test(run, **arguments)


def test_a_region_is_refused():
    with pytest.raises(InputError, match="one community, not 9"):
        study.learning_run("region")


def test_excitation_sees_a_full_rank_where_there_is_one():
    run = study.learning_run("harvey", window=66)
    run.controller.history.regressors[:] = np.vstack([np.eye(66), np.eye(66)[:1]])[:, None]
    found = study.excitation(run)  # each s is half a unit vector
    assert found.ranks.tolist() == [*range(1, 67), 66]
    np.testing.assert_allclose(found.running[-3:], [0, 0.25 / 66, 0.25 / 67], atol=1e-15)
    np.testing.assert_allclose(found.sliding[-3:], [0, 0.25 / 66, 0.25 / 66], atol=1e-15)


def test_saturation_counts_both_bounds():
    run = study.learning_run("harvey", ActorCritic(actor_rate=0.0), max_effort=0.001)
    assert study.saturation_rates(run)["ems_0"] == pytest.approx((600 / 17, 1100 / 17))


def test_a_sweep_takes_changes_of_ones_own():
    rows = study.sensitivity_sweep("irma", {"as it is": {}, "mute": {"gains": {"fear": 0.0}}})
    assert rows["as it is"]["fear reduction %"] == pytest.approx(50.4, abs=0.05)
    assert rows["mute"]["fear reduction %"] < 2


def test_figures_name_their_axes_and_mark_the_windows_and_the_probing(run):
    figures = study.plot(run)
    for name, figure in figures.items():
        edges, end = ([6, 12, 18, 24, 30], 17) if name == "extended" else ([6, 12], 12)
        assert figure.axes[-1].get_xlabel() == "Day"
        for axes in figure.axes:
            assert axes.get_ylabel()
            assert [line[0, 0] for line in axes.collections[0].get_segments()] == edges
            assert axes.patches[-1].get_width() == end
    observed, controlled, *open_loops = (f.get_ydata() for f in figures["states"].axes[8].lines)
    np.testing.assert_array_equal(observed, load_scenario("harvey").observed[:, 8])
    deficits = [1 - line.mean() for line in (controlled, *open_loops)]
    assert deficits == pytest.approx([0.496, 0.506, 0.438], abs=1e-3)
