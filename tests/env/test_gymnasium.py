import copy
import pickle

import gymnasium
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env, data_equivalence
from gymnasium.vector import AutoresetMode, SyncVectorEnv

import cps_agents
import cps_env
from cps_env.envs.gym_vector import GymVector
from cps_env.tasks import REGISTERED_IDS

pytestmark = pytest.mark.filterwarnings("error")


@pytest.mark.parametrize("agent", [None, "power_0"])
@pytest.mark.parametrize("env_id", REGISTERED_IDS)
def test_passes_gymnasiums_checker(env_id, agent):
    env = gymnasium.make(env_id, agent=agent).unwrapped
    check_env(env, skip_render_check=(env_id, agent) != ("cps/Harvey-v0", None))


@pytest.mark.parametrize("env_id", REGISTERED_IDS)
def test_the_planner_plays_the_parallel_game_and_its_copies_do_too(env_id):
    env, game = gymnasium.make(env_id, max_effort=2.0), cps_env.parallel_env(env_id, max_effort=2.0)
    env.reset(seed=3)
    game.reset(seed=3)
    env.action_space.seed(0)
    while game.agents:
        env = pickle.loads(pickle.dumps(env))
        action = env.action_space.sample()
        seen, reward, terminated, truncated, _ = env.step(action)
        efforts = dict(zip(game.agents, action.astype(float) + 1, strict=True))
        rows, rewards, *_ = game.step(efforts)
        shown = list(rows.values())[:: 1 if game.task.fog or game.task.delay else 3]
        assert np.array_equal(seen, np.concatenate(shown))
        assert reward == pytest.approx(sum(rewards.values()))
    assert (terminated, truncated) == (game.task.clock, not game.task.clock)
    with pytest.raises(cps_env.ResetNeededError):
        env.step(action)


def test_one_agency_plays_against_a_function_that_sees_only_the_others():
    def others(observations):
        assert list(observations) == ["comm_0", "ems_0"]
        return {agent: seen[0] for agent, seen in observations.items()}

    env = gymnasium.make("cps/Fog-v0", agent="power_0", others=others)
    game = cps_env.parallel_env("fog")
    env.reset(seed=1)
    rows, _ = game.reset(seed=1)
    while game.agents:
        seen, reward, _, _, info = env.step(np.float32([-0.5]))
        rows, rewards, *_ = game.step({a: row[0] for a, row in rows.items()} | {"power_0": 0.25})
        assert np.array_equal(seen, rows["power_0"])
        assert reward == rewards["power_0"]
        assert "state_cost" not in info


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"agent": "com_0"}, "Did you mean 'comm_0'"),
        ({"others": dict}, "needs `agent`"),
        ({"agent": "comm_0", "others": "nzs"}, "cps_agents.mix"),
        ({"agent": "comm_0", "others": cps_agents.ActorCritic()}, "cps_agents.mix"),
        ({"windw": 1}, "Did you mean 'window'"),
        ({"normalize_actions": True}, "Unknown setting"),
    ],
)
@pytest.mark.parametrize("make", [gymnasium.make, gymnasium.make_vec])
def test_bad_keywords_are_named(make, keywords, message):
    with pytest.raises(cps_env.InputError, match=message):
        make("cps/Harvey-v0", **keywords)


@pytest.mark.parametrize(
    "action",
    [0.0, None, "abc", [0, 0], [0, np.nan, 0], [[0, 0, 0]], [0, [0, 1], 0], {"comm_0": 0}],
)
def test_a_bad_action_moves_nothing(action):
    env = gymnasium.make("cps/Harvey-v0").unwrapped
    seen, _ = env.reset(seed=0)
    with pytest.raises(cps_env.InputError):
        env.step(action)
    assert np.array_equal(env.state(), seen)


def assert_same_as_sync(env_id, mode=AutoresetMode.NEXT_STEP, **keywords):
    native = gymnasium.make_vec(env_id, 3, autoreset_mode=mode, max_cycles=4, **keywords)
    sync = gymnasium.make_vec(
        env_id, 3, "sync", vector_kwargs={"autoreset_mode": mode}, max_cycles=4, **keywords
    )
    assert native.observation_space == sync.observation_space
    assert native.action_space == sync.action_space
    assert data_equivalence(native.reset(seed=7), sync.reset(seed=7), exact=True)
    native.action_space.seed(0)
    for step in range(11):
        actions = native.action_space.sample()
        ours, theirs = native.step(actions), sync.step(actions)
        assert data_equivalence(ours, theirs, exact=True)
        mask = ours[2] | ours[3] | [step == 1, False, False]
        if mode is AutoresetMode.DISABLED and mask.any():
            first = [env.reset(options={"reset_mask": mask}) for env in (native, sync)]
            assert data_equivalence(*first, exact=True)
    return native


@pytest.mark.parametrize("mode", AutoresetMode)
@pytest.mark.parametrize("env_id", REGISTERED_IDS)
def test_make_vec_is_native_and_matches_sync_across_episode_ends(env_id, mode):
    assert isinstance(assert_same_as_sync(env_id, mode), GymVector)


@pytest.mark.parametrize(
    ("name", "task", "kind"),
    [
        ("proportional", "fog", GymVector),
        ("proportional", "region", GymVector),
        ("nzs", "storms", SyncVectorEnv),
    ],
)
def test_make_vec_seats_one_agency_among_a_team(name, task, kind):
    others = cps_agents.mix(name, task=task)
    env = assert_same_as_sync(f"cps/{task.title()}-v0", agent="ems_0", others=others)
    assert isinstance(env, kind)


def test_make_vec_takes_a_time_limit_and_a_render_mode():
    env = gymnasium.make_vec("cps/Harvey-v0", 2, max_episode_steps=1, render_mode="ansi")
    env.reset(seed=0)
    assert env.step(np.zeros((2, 3)))[3].all()
    assert ["step 1 of 17" in text for text in env.render()] == [True, True]


def test_a_list_of_seeds_may_leave_some_open():
    seen, _ = gymnasium.make_vec("cps/Storms-v0", 3).reset(seed=[None, 4, None])
    assert np.array_equal(seen[1], gymnasium.make("cps/Storms-v0").reset(seed=4)[0])
    assert not np.array_equal(seen[0], seen[2])


def test_vector_wrappers_count_whole_episodes():
    env = gymnasium.wrappers.vector.RecordEpisodeStatistics(gymnasium.make_vec("cps/Harvey-v0", 2))
    env.reset(seed=0)
    for _ in range(35):
        *_, info = env.step(-np.ones((2, 3)))
    assert info["episode"]["r"] == pytest.approx([-20.6957] * 2, abs=1e-4)


def test_unseeded_copies_of_a_random_task_differ():
    env = gymnasium.make("cps/Storms-v0")
    env.reset()
    assert not np.array_equal(copy.deepcopy(env).reset()[0], copy.deepcopy(env).reset()[0])


def test_the_parallel_env_takes_normalized_actions():
    env = cps_env.parallel_env(normalize_actions=True, max_effort=2.0)
    env.reset()
    *_, infos = env.step({"comm_0": [-1.0], "power_0": [0.5], "ems_0": [7.0]})
    assert [info["effort"] for info in infos.values()] == [0.0, 1.5, 2.0]
    assert env.action_space("comm_0") == gymnasium.spaces.Box(-1, 1, (1,))
