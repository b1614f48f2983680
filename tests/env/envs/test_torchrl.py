import gymnasium
import numpy as np
import pytest

import cps_bench
import cps_env
from cps_agents import from_torch

pytest.importorskip("torchrl")
import torch
from tensordict.nn import TensorDictModule, TensorDictSequential
from torchrl.envs import (
    ExplorationType,
    GymEnv,
    GymWrapper,
    RewardSum,
    TransformedEnv,
    set_exploration_type,
)
from torchrl.envs.utils import check_env_specs
from torchrl.modules import MultiAgentMLP, QValueModule

try:
    from torchrl.collectors import Collector
except ImportError:
    from torchrl.collectors import SyncDataCollector as Collector

SEEN, ACTION = ("agents", "observation"), ("agents", "action")
REWARD = ("next", "agents", "reward")


@pytest.mark.parametrize(
    ("task", "settings"),
    [
        *((task, {}) for task in cps_env.TASKS),
        ("relay", {"action_levels": 3, "message_levels": 2, "shared_reward": True}),
        ("relay", {"normalize_actions": True, "dtype": "float32", "split": "real"}),
        ("crews", {"group_map": "agency", "one_hot_agency": True, "action_levels": 3}),
    ],
)
def test_passes_torchrls_check(task, settings):
    check_env_specs(cps_env.torchrl_env(task, 3, **settings))


@pytest.mark.parametrize("task", ["fog", "relay", "crews"])
def test_a_rollout_follows_the_batch_across_episode_ends(task):
    env = cps_env.torchrl_env(task, 2, max_cycles=3, max_effort=2.0)
    batch = cps_env.batch_env(task, 2, max_cycles=3, max_effort=2.0, autoreset_mode="same-step")
    env.set_seed(4)
    seen, _ = batch.reset(seed=4)
    for data in env.rollout(7, break_when_any_done=False).unbind(1):
        assert np.array_equal(data[SEEN], seen) and np.array_equal(data["state"], batch.state())
        seen, rewards, terminated, truncated, info = batch.step(data[ACTION])
        after = data["next"]
        assert np.array_equal(after[SEEN], info.get("final_obs", seen))
        assert np.array_equal(after["state"], info.get("final_state", batch.state()))
        assert data[REWARD][..., 0].numpy() == pytest.approx(rewards)
        efforts = info.get("final_info", info)["effort"]
        assert after["agents", "info", "effort"][..., 0].numpy() == pytest.approx(efforts)
        assert np.array_equal(after["terminated"][:, 0], terminated)
        assert np.array_equal(after["truncated"][:, 0], truncated)


def test_a_collector_restarts_each_game_at_its_own_end():
    env = cps_env.torchrl_env("harvey", 2, scenario=["harvey", "irma"], shared_reward=True)
    summed = TransformedEnv(env, RewardSum([env.reward_key], [("agents", "return")]))
    idle = TensorDictModule(lambda seen: 0 * seen[..., :1], [SEEN], [ACTION])
    (data,) = Collector(summed, idle, frames_per_batch=72, total_frames=72)
    for game, (name, ends) in enumerate([("harvey", [16, 33]), ("irma", [11, 23, 35])]):
        assert data["next", "done"][game, :, 0].nonzero().ravel().tolist() == ends
        cost = cps_bench.evaluate("open-loop", name).total_cost
        assert -data["next", "agents", "return"][game, ends].numpy() == pytest.approx(
            cost, rel=1e-5
        )


@pytest.mark.parametrize(
    ("task", "settings"),
    [
        ("storms", {"one_hot_agency": True, "normalize_actions": True, "max_effort": 2.0}),
        ("relay", {"group_map": {"b": ["ems_0", "comm_0"], "a": ["power_0"]}}),
        ("relay", {"action_levels": 3, "message_levels": 2}),
        ("crews", {"group_map": "agency"}),
    ],
)
def test_from_torch_costs_what_a_rollout_does(task, settings):
    torch.manual_seed(0)
    env, parts = cps_env.torchrl_env(task, 2, split="test", **settings), []
    for group, agents in env.group_map.items():
        seen, action = (group, "observation"), (group, "action")
        spec, inputs = env.full_action_spec[action], env.observation_spec[seen].shape[-1]
        outputs = spec.n if "action_levels" in settings else spec.shape[-1]
        network = MultiAgentMLP(
            inputs, outputs, len(agents), centralized=False, share_params=False, depth=1
        )
        if "action_levels" in settings:
            parts += [TensorDictModule(network, [seen], [(group, "values")])]
            keys = [action, (group, "values"), (group, "chosen")]
            parts += [QValueModule("categorical", (group, "values"), out_keys=keys)]
        else:
            parts += [TensorDictModule(network, [seen], [action])]
    policy = TensorDictSequential(*parts)
    with set_exploration_type(ExplorationType.DETERMINISTIC):
        data = env.rollout(20, policy)
    costs = -sum(data["next", group, "reward"].sum((1, 2, 3)) for group in env.group_map)
    result = cps_bench.evaluate(from_torch(policy, env), env.task, episodes=2)
    assert result.episodes.total_cost == pytest.approx(costs.numpy(), rel=1e-5)


def test_from_torch_refuses_a_policy_that_reads_the_truth():
    env, policy = (
        cps_env.torchrl_env("fog"),
        TensorDictModule(torch.nn.Identity(), ["state"], [ACTION]),
    )
    with pytest.raises(cps_env.InputError, match="'state', which no agent observes"):
        from_torch(policy, env)
    with pytest.raises(cps_env.InputError, match=r"from_torch\(policy, env\)"):
        from_torch(policy)


def test_gym_env_makes_it_by_id():
    env = GymEnv("cps/Storms-v0", max_cycles=4)
    check_env_specs(env)
    assert env.rollout(9).shape == (4,)


@pytest.mark.parametrize("mode", ["same-step", "disabled"])
def test_gym_wrapper_takes_the_native_vector(mode):
    def vector():
        return gymnasium.make_vec(
            "cps/Fog-v0", 2, autoreset_mode=mode, max_cycles=2, split="test", episodes=2
        )

    env, own = GymWrapper(vector()), vector()
    check_env_specs(env)
    data = env.rollout(4, break_when_any_done=False)
    for step, row in enumerate(data.unbind(1)):
        if step % 2 == 0:
            assert np.array_equal(row["observation"], own.reset()[0])
        seen, rewards, _, _, info = own.step(row["action"])
        assert np.array_equal(row["next", "observation"], np.stack(info.get("final_obs", seen)))
        assert row["next", "reward"][:, 0].numpy() == pytest.approx(rewards)


@pytest.mark.parametrize(
    ("group_map", "message"),
    [
        ("agencies", "'agency' or a dict"),
        ({"a": ["comm_0", "power_0"]}, "exactly one group"),
        ({"a": ["comm_0", "power_0", "ems"]}, "Did you mean 'ems_0'"),
        ({"state": ["comm_0", "power_0", "ems_0"]}, "cannot be called"),
        ({"a": "comm_0"}, "list of agents"),
    ],
)
def test_bad_groups_are_named(group_map, message):
    with pytest.raises(cps_env.InputError, match=message):
        cps_env.torchrl_env(group_map=group_map)


def test_a_bad_action_is_named():
    env = cps_env.torchrl_env("harvey", 2)
    data = env.rand_action(env.reset())
    data[ACTION][1, 2] = torch.nan
    with pytest.raises(cps_env.InputError, match="ems_0 in game 1"):
        env.step(data)


@pytest.mark.parametrize("task", ["fog", "relay", "crews"])
def test_a_game_that_the_step_mask_leaves_out_stays_as_it_is(task):
    def begun():
        env = cps_env.torchrl_env(task, 5, seed=0, max_cycles=3)
        return env, env.reset().set(ACTION, torch.full(env.full_action_spec[ACTION].shape, 0.3))

    env, data = begun()
    plain = [data.clone(), *(env.step(data.clone())["next"] for _ in range(3))]
    env, data = begun()
    taken = np.zeros(5, int)
    for mask in [1, 0, 1, 1, 0], [1, 1, 0, 1, 0], [1, 0, 0, 0, 1], [0, 1, 1, 1, 0], [0, 1, 0, 0, 1]:
        after = env.step(data.clone().set("_step", torch.tensor(mask).bool()))["next"]
        taken += mask
        for game, steps in enumerate(taken):
            for key in (SEEN, "state", "done", "terminated", "truncated"):
                assert torch.equal(after[key][game], plain[steps][key][game])
            reward = plain[steps]["agents", "reward"][game] if mask[game] else 0.0
            assert (after["agents", "reward"][game] == reward).all()


def test_a_rollout_can_wait_for_the_longest_game():
    scenarios = [cps_env.load_scenario(name) for name in ("harvey", "irma")]
    env = cps_env.torchrl_env("harvey", 2, scenario=scenarios)
    data = env.rollout(99, break_when_any_done=False, break_when_all_done=True)
    lengths = [cps_env.load_task(name).horizon for name in ("harvey", "irma")]
    assert (data["next", "done"][..., 0].int().argmax(1) + 1).tolist() == lengths
