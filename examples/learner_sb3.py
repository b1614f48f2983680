"""A learner: `cps-bench benchmark --learner examples/learner_sb3.py:train --suite paper`."""

from stable_baselines3 import PPO
from stable_baselines3.common.vec_env import VecNormalize

import cps_agents
import cps_env


def train(task, steps, seed):
    games, rollout = max(round(steps**0.5 / 16), 1), 20  # a larger budget takes larger updates
    env = VecNormalize(cps_env.sb3_env(task, games), gamma=0.9)
    settings = {"n_steps": rollout, "batch_size": games * rollout // 2, "n_epochs": 5}
    settings |= {"gamma": 0.9, "learning_rate": 3e-3, "policy_kwargs": {"log_std_init": -1.0}}
    model = PPO("MlpPolicy", env, seed=seed, device="cpu", **settings)
    model.learn(steps - steps % (games * rollout))  # SB3 would finish a rollout beyond the budget
    return cps_agents.from_sb3(model)
