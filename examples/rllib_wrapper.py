"""Roll out an episode through RLlib's wrapper, without starting Ray. Needs `ray[rllib]`."""

from ray.rllib.env.wrappers.pettingzoo_env import ParallelPettingZooEnv

import cps_env

env = ParallelPettingZooEnv(cps_env.parallel_env("harvey"))
observations, _ = env.reset(seed=0)
total_cost, ended = 0.0, False
while not ended:
    actions = {agent: [0.0] for agent in observations}
    observations, rewards, terminated, truncated, _ = env.step(actions)
    total_cost -= sum(rewards.values())
    ended = terminated["__all__"] or truncated["__all__"]
print(f"Total cost of the open loop: {total_cost:.4f}")
