import gymnasium
import numpy as np
import pytest

import cps_bench
import cps_env

pytest.importorskip("tianshou")
import torch
from tianshou.algorithm.modelfree.dqn import DiscreteQLearningPolicy
from tianshou.data import Collector, VectorReplayBuffer
from tianshou.env import DummyVectorEnv, PettingZooEnv
from tianshou.utils.net.common import Net


def test_a_collector_plays_the_test_set_with_discrete_actions():
    torch.manual_seed(0)
    env = gymnasium.make("cps/Storms-v0", action_levels=3, split="test")
    network = Net(state_shape=(15,), action_shape=27)
    policy = DiscreteQLearningPolicy(model=network, action_space=env.action_space)
    collector = Collector(policy, DummyVectorEnv([lambda: env]), VectorReplayBuffer(99, 1))
    returns = collector.collect(n_episode=3, reset_before_collect=True).returns

    def greedy(observations):
        joint = network(observations["comm_0"][None])[0].argmax().item()
        return dict(zip(observations, np.unravel_index(joint, (3, 3, 3)), strict=True))

    result = cps_bench.evaluate(greedy, "storms", episodes=3, action_levels=3)
    assert -returns == pytest.approx(result.episodes.total_cost)


def test_its_pettingzoo_wrapper_takes_turns():
    env, cost = PettingZooEnv(cps_env.env("harvey", action_levels=3)), 0.0
    for _ in range(17 * 3):
        seen, rewards, _, truncated, _ = env.step(0)
        cost -= sum(rewards)
    assert truncated and seen["mask"] == [True] * 3
    assert cost == pytest.approx(20.6957, abs=1e-4)
