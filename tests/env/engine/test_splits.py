"""`split=` keeps every adapter on one set."""

import gymnasium
import numpy as np
import pytest

import cps_bench
import cps_env

SETS = ["validation", "test", "ood", "real"]


def first_state(task, split, storm):
    env = cps_env.parallel_env(task)
    env.reset(options={"split": split, "storm": storm})
    return env.state()


def first_states(task, split, storms):
    return [first_state(task, split, storm) for storm in storms]


@pytest.mark.parametrize("split", SETS)
@pytest.mark.parametrize(
    "make",
    [
        cps_env.parallel_env,
        cps_env.env,
        lambda task, **keywords: gymnasium.make(task, **keywords).unwrapped,
    ],
)
def test_resets_count_through_the_set_and_a_seed_is_a_number(make, split):
    env = make("cps/Relay-v0", split=split)
    resets = [{}, {}, {"options": {"storm": 9}}, {}, {"seed": 7}, {}, {"seed": 0}]
    for keywords, storm in zip(resets, [0, 1, 9, 2, 7, 8, 0], strict=True):
        env.reset(**keywords)
        assert env.storm == {"split": split, "storm": storm}
        assert np.array_equal(env.state(), first_state("relay", split, storm))


def test_the_episodes_are_those_of_the_evaluator():
    env, costs = cps_env.parallel_env("crews", split="validation"), np.zeros(3)
    for episode in range(3):
        env.reset()
        while env.agents:
            costs[episode] -= sum(env.step(dict.fromkeys(env.agents, 0.0))[1].values())
    result = cps_bench.evaluate("open-loop", "crews", split="validation", episodes=3)
    assert costs == pytest.approx(result.episodes.total_cost)


def test_validation_shares_no_episode_with_another_set():
    starts = []
    for split in ("train", "validation", "test"):
        batch = cps_env.batch_env("storms", 2000)
        starts += [batch.reset(options={"split": split})[0][:, 0]]
    assert len(np.unique(np.vstack(starts), axis=0)) == 6000
    # Its numbers are fixed for good.
    assert np.array_equal(
        first_state("storms", "validation", 5), first_state("storms", "train", 2**61 + 5)
    )


@pytest.mark.parametrize("split", ["train", "validation"])
def test_episodes_makes_the_set_go_round(split):
    env, storms = cps_env.parallel_env("storms", split=split, episodes=3), []
    for seed in (None, None, None, None, 2**70 + 1, None):
        env.reset(seed)
        storms.append(env.storm["storm"])
    assert storms == [0, 1, 2, 0, 2, 0]


@pytest.mark.parametrize("mode", ["next-step", "same-step"])
@pytest.mark.parametrize("apart", [None, False, True])
def test_games_share_the_set_across_auto_resets(apart, mode):
    settings = {"split": "test", "max_cycles": 1, "autoreset_mode": mode}
    if apart is None:
        envs = cps_env.batch_env("storms", 3, **settings)
    else:
        envs = gymnasium.make_vec(
            "cps/Storms-v0", 3, render_mode="ansi" if apart else None, **settings
        )
    envs.reset()
    for first in (0, 3, 6):
        assert np.array_equal(envs.state(), first_states("storms", "test", range(first, first + 3)))
        for _ in range(1 + (mode == "next-step")):
            envs.step(np.zeros((3, 3)))
    envs.reset(seed=20)
    assert np.array_equal(envs.state(), first_states("storms", "test", [20, 21, 22]))


def test_a_game_moves_on_only_when_it_is_reset():
    batch = cps_env.batch_env("storms", 2, split="ood", autoreset_mode="disabled")
    batch.reset()
    batch.reset(options={"reset_mask": np.array([False, True])})
    batch.reset()
    assert np.array_equal(batch.state(), first_states("storms", "ood", [2, 5]))


def test_jax_draws_its_pool_from_the_set():
    jax = pytest.importorskip("jax")
    env = cps_env.jax_env("storms", split="test", episodes=3, max_cycles=1, final_state=True)
    keys = jax.random.split(jax.random.key(0), 32)
    states = jax.vmap(env.reset)(keys)[1]
    actions = dict.fromkeys(env.agents, np.zeros(32))
    _, restarted, _, _, infos = jax.vmap(env.step)(keys[::-1], states, actions)
    expected = np.unique(first_states("storms", "test", range(3)), axis=0)
    for some in (states, restarted):
        found = np.unique(jax.vmap(env.state)(some), axis=0)
        np.testing.assert_allclose(found, expected, atol=1e-6)
    last = jax.vmap(env.state)(jax.vmap(env.step_env)(keys, states, actions)[1])
    np.testing.assert_allclose(infos["final_state"], last, atol=1e-6)
    assert env.state_space.shape == last.shape[1:]


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"split": "valid"}, "Did you mean 'validation'"),
        ({"split": None}, "Unknown split"),
        ({"split": "real"}, "has no split 'real'"),
        ({"episodes": 0}, "episodes must be"),
    ],
)
@pytest.mark.parametrize("make", [cps_env.parallel_env, cps_env.batch_env, gymnasium.make_vec])
def test_a_bad_set_is_refused_at_once(make, keywords, message):
    with pytest.raises(cps_env.InputError, match=message):
        make("cps/Crews-v0", **keywords)
