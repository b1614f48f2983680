"""The ladders: their known answers, and attempts to get round what they demand."""

import numpy as np
import pytest

import cps_agents
import cps_bench
import cps_env
from cps_agents.learned.references import reference_folder
from cps_bench.audit import audit_task
from cps_bench.scoring.playing import play
from cps_env.engine.rollout import replay_episodes
from cps_env.tasks.observation import feature_columns
from cps_env.tasks.registry import LADDERS, RUNGS
from separate_players import episode_cost

QUICK = "memory-4", "chain-2"
every_rung = pytest.mark.parametrize(
    "name", [pytest.param(n, marks=() if n in QUICK else pytest.mark.long) for n in RUNGS]
)


def random_play(name, change=lambda actions: None, episodes=32, **settings):
    task = cps_env.load_task(name, **settings)
    shape = episodes, task.horizon, len(task.agents), 1 + task.message_width
    actions = np.random.default_rng(0).uniform(0, 0.3, shape)
    change(actions)
    return replay_episodes(task, "train", actions)


@every_rung
def test_the_clairvoyant_optimum_is_just_above_the_reference(name):
    reference, blind = (cps_bench.evaluate(team, name) for team in ("reference", "blind"))
    assert (blind.skill, reference.skill) == pytest.approx((0, 1))
    room = blind.total_cost - reference.total_cost
    assert 1 < (blind.total_cost - reference.optimum_costs.mean()) / room <= 1.02


@pytest.mark.parametrize("name", ["memory-8", "chain-4"])
def test_the_reference_keeps_to_the_rules(name):
    """In a plain loop, a copy for each agent that is shown nothing else does as well."""
    env = cps_env.parallel_env(name)
    copies = {agent: cps_agents.make("reference", name) for agent in env.possible_agents}
    cost = episode_cost(env, copies, "test", 0)
    assert cost == pytest.approx(cps_bench.evaluate("reference", name, episodes=1).total_cost)


def test_a_rung_has_a_reference_and_no_apg():
    with pytest.raises(cps_agents.NotApplicableError, match="its skill of 1 is `reference`"):
        cps_agents.make("apg", "chain-2")
    with pytest.raises(cps_agents.NotApplicableError, match="other observations"):
        cps_bench.evaluate(cps_agents.make("reference", "memory-4"), "memory-8")


@pytest.mark.parametrize("name", LADDERS["memory"])
def test_every_shock_is_forecast_as_many_days_early_as_the_rung_says(name):
    found, wait = random_play(name), int(name.partition("-")[2])
    columns = feature_columns(cps_env.load_task(name))["forecasts"]
    seen = found.observations[:, :20, 1:, columns].sum(axis=-1)
    assert (found.drivers[:, : wait + 1, :2] == 1).all() and found.drivers[..., :2].min() < 0.1
    np.testing.assert_allclose(seen, found.drivers[:, wait + 1 :, :2], atol=0.08)


def test_the_trace_of_a_full_effort_is_below_a_day_s_noise_when_it_is_time_to_act():
    def signal(actions):
        actions[:, 1, 1:] = 1.0

    plain, signalled = (random_play("memory-8", *c).observations for c in ((), (signal,)))
    trace = np.abs(plain - signalled)[:, :, 1:].max(axis=(0, 2, 3))
    assert trace[3] > 0
    assert trace[1 + 8 :].max() < cps_env.load_task("memory-8").noise


def test_what_is_seen_when_it_is_time_to_act_does_not_tell_of_a_new_shock():
    """That covers fear, the clock, rewards, and forecasts of days past the end."""
    found = random_play("memory-4", episodes=4000)
    for step in (6, 15, 21, 22):
        is_calm = found.drivers[:, step, 0] > 0.999
        known = np.column_stack([found.observations[:, step, 1], found.step_costs[:, step - 1, 1]])
        known, hit = known[is_calm], found.drivers[is_calm, step + 1, 0] < 0.5
        known = known[:, np.ptp(known, axis=0) > 0]
        assert np.abs(np.corrcoef(hit, known.T)[0, 1:]).max() < 4 / np.sqrt(len(hit))


def test_a_shock_moves_one_community_a_day_and_only_the_first_is_told():
    found = random_play("chain-4")
    drivers = found.drivers.reshape(32, -1, 4, 5)
    assert (drivers[:, 1:, 1:] == drivers[:, :-1, :-1]).all() and (drivers[:, :2, :, :2] == 1).all()
    forecasts = found.observations[..., feature_columns(cps_env.load_task("chain-4"))["forecasts"]]
    assert forecasts.any(axis=(0, 1, 3)).nonzero()[0].tolist() == [0]


def test_nothing_but_one_agency_s_message_passes_to_the_next_community():
    def all_else(actions):
        actions[:, :, :6, 0], actions[:, :, [0, 1, 2, 4, 5], 1:] = 1.0, 1.0

    def that_message(actions):
        actions[:, :, 3, 1:] = 1.0

    plain, other, told = (random_play("chain-4", *c) for c in ((), (all_else,), (that_message,)))
    assert (plain.observations[:, :, 6:] == other.observations[:, :, 6:]).all()
    assert (plain.step_costs[..., 6:] == other.step_costs[..., 6:]).all()
    hears = (plain.observations != told.observations).any(axis=(0, 1, 3))
    assert hears.nonzero()[0].tolist() == [4, 5, 6]


def test_beyond_a_cut_link_the_reference_does_no_better_than_blind():
    def cut(_step, _seen, _rewards, actions):
        actions[:, 3 * 2, 1:] = 0.0

    task, episodes = cps_env.load_task("chain-4"), range(48)
    blind, whole, broken = (
        play(cps_agents.make(name, task), task, "train", episodes, deviation=deviation)
        .episodes.costs.reshape(-1, 4, 3)
        .sum(axis=2)
        .mean(axis=0)
        for name, deviation in (("blind", None), ("reference", None), ("reference", cut))
    )
    assert (broken[:2] == whole[:2]).all() and (whole < blind).all()
    assert (broken[2:] > blind[2:]).all()


@pytest.mark.parametrize(
    ("name", "team"), [("memory-4", "memoryless"), ("chain-2", "without-messages")]
)
def test_a_team_trained_without_the_skill_gains_next_to_nothing(name, team):
    task = cps_env.load_task(name)
    rows = audit_task(task, reference_folder(task), lambda *_: pytest.fail("it is not shipped"))
    assert -0.05 < {row.team: row.skill for row in rows}[team] < 0.1


def test_each_ladder_takes_one_line_of_the_list_of_tasks(cli):
    names = [line.split()[0] for line in cli("tasks").splitlines() if line[1] != " "]
    assert names == ["task", *cps_env.TASKS, "memory-N", "chain-N"]
