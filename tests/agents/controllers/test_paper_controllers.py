from pathlib import Path

import numpy as np
import pytest

import cps_agents
import cps_bench
import cps_env
from cps_agents import ActorCritic, Briefing
from published import published_runs

SAMPLE = Path(__file__).parents[2] / "samples/actor_critic_v1.json"


@pytest.mark.parametrize("event", ["harvey", "irma"])
@pytest.mark.parametrize("name", ["open-loop", "constant", "proportional", "centralized", "nzs"])
def test_every_published_run(event, name):
    run = published_runs()[event][name]
    controller = cps_agents.make(name, event)
    episode = cps_bench.evaluate(controller, event, **run["plant"]).episodes[0]
    np.testing.assert_allclose(episode.states, run["states"], atol=1e-5, rtol=0)
    np.testing.assert_allclose(episode.efforts, run["actions"], atol=1e-5, rtol=0)
    for key in run.keys() & {"bellman_residuals", "critic_norms", "actor_norms"}:
        np.testing.assert_allclose(
            np.squeeze(getattr(controller.history, key)), run[key], atol=1e-5
        )


def test_the_headline_figures():
    harvey, irma = cps_bench.evaluate("nzs", "harvey"), cps_bench.evaluate("nzs", "irma")
    assert (round(harvey.mean_fear, 3), round(harvey.effort, 3)) == (0.158, 0.974)
    assert round(harvey.total_cost, 2) == 13.81
    assert (round(irma.mean_fear, 3), round(irma.effort, 3)) == (0.369, 1.061)


@pytest.mark.parametrize("name", ["constant", "proportional", "nzs", "mpc", "optimum"])
def test_controllers_play_through_the_pettingzoo_api(name):
    env, controller = cps_env.parallel_env("harvey", max_effort=0.8), cps_agents.make(name)
    for _ in range(2):
        observations, _ = env.reset()
        controller.reset(Briefing.for_env(env))
        total = 0.0
        while env.agents:
            observations, rewards, *_ = env.step(controller.act(observations))
            total -= sum(rewards.values())
        assert total == pytest.approx(cps_bench.evaluate(name, env.task).total_cost)


def test_the_grid_search_finds_the_papers_gains():
    task = cps_env.load_task("harvey-daily", signals="state")
    assert cps_agents.grid_search(task).gains.tolist() == [1.0, 0.5, 0.5]


def test_probing_and_learning_can_be_set():
    still = ActorCritic(critic_rate=0, probe_steps=3, probe_amplitude=0.6)
    efforts = cps_bench.evaluate(still).episodes.efforts[0]
    assert not efforts[3:].any() and not still.actor_weights.any()
    assert efforts[1, 0] == pytest.approx(0.6 * np.mean(np.sin(np.pi * np.sqrt([2, 3, 5])) ** 2))
    with pytest.raises(cps_env.InputError, match="Did you mean 'actor_rate'"):
        ActorCritic(actr_rate=1)


def test_weights_survive_saving_and_freezing(tmp_path):
    learner = ActorCritic()
    cps_bench.evaluate(learner)
    learner.save(tmp_path / "nzs.json")
    for path in (tmp_path / "nzs.json", SAMPLE):
        loaded = ActorCritic.load(path)
        np.testing.assert_allclose(loaded.critic_weights, learner.critic_weights, atol=1e-9)
        frozen = cps_bench.evaluate(loaded.frozen(), "harvey-daily", signals="state")
        assert list(frozen.costs.values()) == pytest.approx([4.29, 1.86, 6.74], abs=0.005)
    cps_bench.evaluate(loaded)
    assert loaded.history.actor_norms[0].all()


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('"format_version": 1', '"format_version": 3', "Upgrade"),
        ("actor_weights", "other", "actor_weights is missing"),
        ('"learning"', '"lost"', "learning is missing"),
        ('"centralized": false', '"centralized": true', "critic_weights must have shape"),
        ('"format_version": 1', '"format_version": "1"', "whole number"),
        ("{", "", "damaged"),
    ],
)
def test_a_bad_weights_file_is_named(tmp_path, old, new, message):
    (tmp_path / "bad.json").write_text(SAMPLE.read_text().replace(old, new, 1))
    for load in (ActorCritic.load, cps_agents.load_policy):
        with pytest.raises(cps_env.InputError, match=f"bad.json.*{message}"):
            load(tmp_path / "bad.json")
