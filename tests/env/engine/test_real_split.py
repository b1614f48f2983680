"""The `real` split: twenty recorded outages in the place of the generated one."""

import re

import numpy as np
import pytest

import cps_env
from cps_bench import evaluate
from cps_bench.runs.evaluation_sets import choose_sets
from cps_env import InputError, load_task
from cps_env.engine.rollout import begin_episodes
from cps_env.scenarios.events import recorded_event, recorded_events, recorded_power
from scenario_tables import INPUTS, needs_inputs

TEXAS = np.array([22, 59, 2209, 3218, 2671, 479, 157, 67, 28, 15, 9, 8, 7, 11])


def drawn(task, episodes, split="real", **settings):
    return begin_episodes(load_task(task, **settings), split, episodes)[0].draws()


@pytest.mark.parametrize(
    ("task", "start"), [("storms", 0), ("fog", 0), ("relay", 2), ("warning", 4)]
)
def test_power_follows_the_record_and_all_else_is_drawn(task, start):
    draws = drawn(task, range(15, 240, 20))
    assert {recorded_event(k) for k in range(15, 240, 20)} == {"Texas freeze"}
    power, ems, fake_news, severity, _ = np.moveaxis(draws.drivers[:, :, 0], -1, 0)
    expected = np.pad(1 - 0.6 * TEXAS / 3218, (start, 7), mode="edge")
    np.testing.assert_allclose(power, [expected] * 12)
    np.testing.assert_allclose(severity, 0.5 * (1 - power) + 0.5 * fake_news)
    for part in (ems, fake_news, draws.initial_states, draws.noise, draws.members):
        assert len(np.unique(part, axis=0)) > 6


def test_each_round_plays_twenty_different_events():
    power = drawn("storms", range(40)).drivers[:, :, 0, 0]
    assert len(np.unique(power, axis=0)) == len({*recorded_events()}) == 20
    np.testing.assert_array_equal(power[:20], power[20:])
    np.testing.assert_allclose(power[:, 3], 0.4)


@pytest.mark.parametrize(("task", "agent", "ahead"), [("warning", 1, 4), ("relay", 0, 2)])
def test_forecasts_foretell_the_record(task, agent, ahead):
    draws = drawn(task, range(200))
    error = draws.channels["forecasts"][:, :14, 0, agent, 0] - np.tile(recorded_power(), (10, 1))
    assert load_task(task).forecasts[0].ahead == ahead
    assert np.abs(error).mean() < 0.05
    assert abs(error[:, 3].mean()) < 0.015


def test_fronts_leave_the_recorded_power_alone():
    drivers = drawn("crews", range(20), communities=1, edges=None).drivers[:, :14, 0]
    np.testing.assert_array_equal(drivers[..., 0], recorded_power())
    assert drivers[..., 1].min() < 0.5


def test_an_environment_plays_it_and_no_seed_leads_there():
    env = cps_env.parallel_env("storms")
    observations, _ = env.reset(options={"split": "real", "storm": 15})
    assert env.storm == {"split": "real", "storm": 15}
    assert observations["power_0"][10] == pytest.approx(1 - 0.6 * 22 / 3218)
    for seed in (0, 2**62 * 3, 2**64 - 1):
        env.reset(seed=seed)
        assert env.storm["split"] == "train"


def test_evaluations_play_whole_rounds():
    assert len(evaluate("constant", "storms", split="real").episodes.states) == 240
    sets = choose_sets(["harvey", "fog", "region"], [], ["real"], None)
    assert [(s.task.name, s.set_id.split, s.set_id.episodes) for s in sets] == [
        ("fog", "real", 240)
    ]


@pytest.mark.parametrize(
    ("task", "cause"), [("harvey", "one fixed scenario"), ("region", "9 communities")]
)
def test_other_tasks_are_refused(task, cause):
    with pytest.raises(InputError, match=f"no split 'real', because it has {cause}"):
        evaluate("constant", task, split="real")
    with pytest.raises(InputError, match=cause):
        choose_sets([task], [], ["real"], None)


@needs_inputs
def test_the_shipped_figures_are_those_that_were_given():
    text = (INPUTS.parent / "EVENTS.md").read_text("utf-8")
    names, counts = zip(*re.findall(r"^\| (.+?) \|.*\| ([\d ]+) \|$", text, re.M), strict=True)
    out = np.array([row.split() for row in counts], float)
    assert names == recorded_events()
    np.testing.assert_allclose(recorded_power(), 1 - 0.6 * out / out[:, 3:4])
