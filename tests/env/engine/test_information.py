"""Shocks, fronts, forecasts, messages, the sight of neighbours, and a budget for some."""

from itertools import pairwise

import gymnasium
import numpy as np
import pytest

import cps_env
from cps_env.engine.rollout import begin_episodes, replay_episodes
from cps_env.tasks.observation import feature_names

COMM, POWER, EMS = range(3)


def played(task, episodes=64, actions=None, split="train", **settings):
    """Give the episodes, and a function from a feature's name to (episodes, steps + 1, agents)."""
    task = cps_env.load_task(task, **settings)
    shape = episodes, task.horizon, len(task.agents), 1 + task.message_width
    if actions is None:
        actions = np.random.default_rng(0).uniform(0.2, 0.8, shape)
    found = replay_episodes(task, split, np.broadcast_to(actions, shape))
    return found, lambda name: found.observations[..., feature_names(task).index(name)]


def test_shocks_are_rare_deep_short_and_independent():
    drivers = played("warning", 2000)[0].drivers
    losses = np.stack([1 - drivers[..., 0], 1 - drivers[..., 1], drivers[..., 2]])
    hits, tails = losses >= 0.6, losses[..., 1:][losses[..., 1:] < 0.6]
    assert hits.mean(axis=(1, 2)) == pytest.approx([0.12, 0.12, 0.15], abs=0.006)
    assert losses[hits].mean() == pytest.approx(0.8, abs=0.005)
    assert (tails <= 0.4 * losses[..., :-1][losses[..., 1:] < 0.6] + 1e-12).all()
    assert abs(np.corrcoef(hits.reshape(3, -1)) - np.eye(3)).max() < 0.02


def test_shocks_fall_on_top_of_any_storm():
    plain = played("storms")[0].drivers
    shocked = played("storms", scenario={"usual": {"power_shock": (0.2, 0.2)}})[0].drivers
    assert (shocked[..., 0] <= plain[..., 0]).all() and (shocked[..., 0] < plain[..., 0]).any()
    np.testing.assert_array_equal(shocked[..., 1:3], plain[..., 1:3])
    np.testing.assert_allclose(shocked[..., 3], (1 - shocked[..., 0] + shocked[..., 2]) / 2)


@pytest.mark.parametrize(
    "edges",
    [
        [(k, (k + 1) % 6) for k in range(6)],
        [(0, 1), (1, 2), (2, 3), (3, 4), (4, 5)],
        [(0, 1), (0, 2), (0, 3), (1, 2), (3, 4), (2, 4)],
    ],
)
def test_a_front_walks_along_edges_and_never_turns_back(edges):
    ranges = {"front_chance": (0.03, 0.03), "shock_decay": (0, 0), "front_reach": (4, 4)}
    drivers = played("crews", 300, scenario={"usual": ranges}, edges=edges, communities=6)[
        0
    ].drivers
    np.testing.assert_array_equal(drivers[..., 0::5], drivers[..., 1::5])
    links, crossed = {*edges, *(edge[::-1] for edge in edges)}, set()
    for power in drivers[..., 0::5]:
        for depth in np.unique(power[power < 1]) if len(np.unique(power)) == 2 else ():
            days, places = np.nonzero(power == depth)
            assert (np.diff(days) == 1).all() and (places[2:] != places[:-2]).all()
            is_dead_end = sum(a == places[-1] for a, _ in links) <= (len(days) > 1)
            assert len(days) == 4 or (len(days) < 4 and (days[-1] == 19 or is_dead_end))
            crossed |= {*pairwise(places)}
    assert crossed == links


def test_a_forecast_foretells_its_driver_to_its_agencies_alone():
    forecast = {"driver": "ems_driver", "ahead": 3, "agencies": ["power", "comm"]}
    found, seen = played("region", 4, forecasts=[forecast])
    foretold = seen("ems_driver_in_3").reshape(4, 21, 9, 3)
    for agency in (COMM, POWER):
        np.testing.assert_allclose(foretold[:, :17, :, agency], found.drivers[:, 3:, 1::5], 1e-6)
    assert not foretold[..., EMS].any()


def test_each_agency_has_its_own_noise_on_a_forecast():
    found, seen = played(
        "harvey-daily", 200, forecasts=[{"driver": "severity", "ahead": 1, "noise": 0.02}]
    )
    errors = (seen("severity_in_1")[:, 2:16] - found.drivers[:, 3:, 3, None]).reshape(-1, 3)
    np.testing.assert_allclose(np.cov(errors.T), 0.02**2 * np.eye(3), atol=4e-5)


@pytest.mark.parametrize("delay", [1, 3])
def test_a_message_arrives_after_its_delay_at_those_who_hear_it(delay):
    found, seen = played("relay", messages={"noise": 0.0, "delay": delay, "ems": "power"})
    for k in range(2):
        heard = seen(f"message_comm_{k}")
        sent = found.messages[:, : 21 - delay, COMM, k]
        np.testing.assert_allclose(heard[:, delay:, POWER], sent, 1e-6)
        assert not heard[:, :delay].any() and not heard[..., [COMM, EMS]].any()


def test_neighbours_hear_the_mean_of_their_own_agency():
    settings = {"edges": [(0, 1), (0, 2)], "communities": 4}
    found, seen = played("region", 2, messages={"width": 1, "ems": "neighbours"}, **settings)
    heard, sent = seen("message_neighbours_0")[:, 1:, EMS::3], found.messages[:, :, EMS::3, 0]
    mean = np.array([[0, 0.5, 0.5, 0], [1, 0, 0, 0], [1, 0, 0, 0], [0, 0, 0, 0]])
    np.testing.assert_allclose(heard, sent @ mean.T, 1e-6)


def test_messages_are_noisy_and_get_lost_as_power_fails():
    found, seen = played("relay", 1500, np.array([0.0, 0.5, 0.5]), messages={"loss": 0.8})
    heard, outage = seen("message_comm_0")[:, 1:, POWER], 1 - found.states[:, 1:, 7]
    assert heard[heard > 0].std() == pytest.approx(0.05, rel=0.03)
    np.testing.assert_array_equal(heard == 0, seen("message_comm_1")[:, 1:, POWER] == 0)
    for part in (outage < 0.1, outage > 0.5):
        assert (heard[part] == 0).mean() == pytest.approx(0.8 * outage[part].mean(), abs=0.02)


def test_messages_change_nothing_but_observations_and_do_not_outlive_their_episode():
    loud, quiet = (cps_env.batch_env("relay", 5, messages={"delay": 2}) for _ in range(2))
    for env in (loud, quiet):
        env.reset(seed=0)
    for step in range(1, 24):
        one, other = loud.step(np.full((5, 3, 3), 0.4)), quiet.step(np.full((5, 3), 0.4))
        np.testing.assert_array_equal(one[1], other[1])
        assert np.array_equal(one[0], other[0]) == (step in (1, 21, 22))


@pytest.mark.parametrize("task", ["warning", "relay", "crews"])
def test_threads_and_places_in_a_batch_change_nothing(task):
    batch, single = cps_env.batch_env(task, 2100, threads=2), cps_env.parallel_env(task)
    batch.reset(options={"split": "test"})
    single.reset(options={"split": "test", "storm": 2099})
    shape = 2100, len(single.agents), *batch.single_action_space.shape
    for actions in np.random.default_rng(0).random((4, *shape)):
        seen = single.step(dict(zip(single.agents, actions[-1], strict=True)))[0]
        np.testing.assert_array_equal(batch.step(actions)[0][-1], list(seen.values()))
    np.testing.assert_array_equal(batch.state()[-1], single.state())
    assert single.state_space.contains(single.state())


def test_neighbours_are_seen_in_the_same_few_numbers_on_any_graph():
    found, seen = played(
        "region", 4, neighbours="fear", edges=[(0, 1), (0, 2), (0, 3)], communities=5
    )
    fear = found.states[..., ::10]
    for name, summary in (("lowest", np.min), ("mean", np.mean), ("highest", np.max)):
        expected = [
            summary(fear[..., others], axis=-1) for others in ([1, 2, 3], [0], [0], [0], [4])
        ]
        np.testing.assert_allclose(
            seen(f"{name}_fear_nearby"), np.stack(expected, -1).repeat(3, -1), 1e-6
        )


def test_only_some_agencies_draw_on_the_budget():
    found, seen = played("crews", 1, np.array([1.0]), budget_noise=0.0)
    assert (found.efforts[0, :, COMM::3] == 1).all()
    assert found.efforts[0, :3, POWER] == pytest.approx([1.0, 0.2, 0.0])
    assert seen("budget")[0, :3, COMM] == pytest.approx([1.0, 1 / 6, 0.0])


def test_every_adapter_carries_messages():
    sent, column = (
        [-1.0, 0.0, 1.0],
        feature_names(cps_env.load_task("relay")).index("message_comm_0"),
    )
    settings = {"messages": {"noise": 0.0, "comm": "comm"}}
    single = gymnasium.make("cps/Relay-v0", agent="comm_0", **settings)
    vector = gymnasium.make_vec("cps/Relay-v0", 2, agent="comm_0", **settings)
    parallel = cps_env.parallel_env("relay", normalize_actions=True, **settings)
    turns = cps_env.env("relay", normalize_actions=True, **settings)
    for env in (single, vector, parallel, turns):
        env.reset(seed=0)
    for action in (sent, [-1.0], [-1.0]):
        turns.step(action)
    for seen in (
        single.step(sent)[0],
        vector.step(np.array([sent] * 2))[0][1],
        parallel.step({"comm_0": sent, "power_0": -1, "ems_0": [-1]})[0]["ems_0"],
        turns.observe("ems_0"),
    ):
        assert seen[column : column + 6].tolist() == [0.5, 1.0, 0.0, 0.0, 0.0, 0.0]


def test_stable_baselines_agents_send_messages():
    pytest.importorskip("stable_baselines3")
    env = cps_env.sb3_env("relay", 2, per_agency=True, messages={"noise": 0.0})
    env.reset()
    seen = env.step(np.tile([-1.0, 0.0, 1.0], (6, 1)))[0]
    assert seen[4, feature_names(env.task).index("message_comm_0") :][:2].tolist() == [0.5, 1.0]


@pytest.mark.parametrize(
    ("action", "message"),
    [([0.1, 0.2], "power_0 .*message of width 2"), ([0.1, 0.2, np.nan], "message of power_0")],
)
def test_a_bad_message_is_named_and_moves_nothing(action, message):
    env, batch = cps_env.parallel_env("relay"), cps_env.batch_env("relay", 2)
    for game in (env, batch):
        game.reset(seed=0)
    before = env.state(), batch.state()
    with pytest.raises(cps_env.InputError, match=message):
        env.step({"comm_0": [1, 1, 1], "power_0": action, "ems_0": 0})
    actions = np.ones((2, 3, len(action)))
    actions[1, 1] = action
    with pytest.raises(cps_env.InputError, match=r"width 2|message of power_0 in game 1"):
        batch.step(actions)
    np.testing.assert_array_equal(env.state(), before[0])
    np.testing.assert_array_equal(batch.state(), before[1])


def test_a_lead_in_is_calm_and_the_same_storm_follows_it():
    def drivers(task, **scenario):
        task = cps_env.load_task(task, scenario=scenario)
        return begin_episodes(task, "train", range(50))[0].draws().drivers

    for task in ("warning", "storms"):
        later = drivers(task, steps=26, lead_in=6)
        assert (later[:, :6] == [1, task == "warning", 0, 0, 1]).all()
        assert (later[:, 6:] == drivers(task)).all()
    power = drivers("crews", lead_in=6)[..., 0]
    assert power[:, :6].min() == 1 > power[:, 6].min()


def test_a_forecast_may_be_for_some_communities_only():
    forecast = {"driver": "news_positivity", "ahead": 1, "agencies": "ems", "communities": [2, 0]}
    seen, _ = cps_env.batch_env("harvey", communities=3, forecasts=[forecast]).reset(seed=0)
    assert seen[0, :, -1].nonzero()[0].tolist() == [2, 8]


@pytest.mark.parametrize(("one_way", "heard"), [(True, [0, 0.3, 0]), (False, [0.2, 0.3, 0.2])])
def test_messages_may_go_one_way_along_an_edge(one_way, heard):
    messages = {"width": 1, "comm": "neighbours", "power": [], "ems": [], "one_way": one_way}
    env = cps_env.batch_env("harvey", edges=[(0, 1), (2, 1)], messages=messages)
    env.reset(seed=0)
    seen, *_ = env.step([[[0.0, sent] for sent in np.repeat([0.1, 0.2, 0.5], 3)]])
    assert seen[0, ::3, -1] == pytest.approx(heard)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"forecasts": [{"driver": "severity", "ahead": 1001}]}, r"\[0\].ahead: .* 1000"),
        ({"forecasts": [{"driver": "severity", "ahead": 1, "communities": 1}]}, "no community 1"),
        ({"scenario": {"steps": 5, "lead_in": 5}}, "leaves none for the storm"),
        ({"forecasts": [{"driver": "power", "ahead": 1}]}, "Did you mean 'power_driver'"),
        ({"forecasts": [{"driver": "severity", "ahead": 1, "agencies": "fire"}]}, "agency 'fire'"),
        ({"forecasts": [{"driver": "severity", "ahed": 1}]}, r"mean 'forecasts\[0\].ahead'"),
        ({"forecasts": [{"driver": "severity", "ahead": 1}] * 2}, "same driver"),
        ({"messages": {"power": ["com"]}}, "messages.power: Unknown agency 'com'"),
        ({"messages": {"width": 17}}, "messages.width"),
        ({"messages": {"delay": 0}}, "messages.delay"),
        ({"neighbours": ["powr"]}, "Did you mean 'power'"),
        ({"budget_agencies": ["police"]}, "budget_agencies: Unknown agency 'police'"),
        ({"budget_agencies": []}, "budget_agencies"),
    ],
)
def test_bad_settings_are_named(settings, message):
    with pytest.raises(cps_env.InputError, match=message):
        cps_env.load_task(**settings)
