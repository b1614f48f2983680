"""Train independent PPO with TorchRL and score it. Needs `pip install ".[torchrl]"`."""

import argparse

import numpy as np
import torch
from tensordict.nn import AddStateIndependentNormalScale, TensorDictModule
from torchrl.envs.libs.pettingzoo import PettingZooWrapper
from torchrl.modules import MultiAgentMLP, ProbabilisticActor, TanhNormal
from torchrl.objectives import ClipPPOLoss, ValueEstimators

import cps_bench
import cps_env

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--iterations", type=int, default=60)
iterations = parser.parse_args().iterations

torch.manual_seed(0)
game = cps_env.parallel_env("harvey", normalize_actions=True)
agents = game.possible_agents
env = PettingZooWrapper(game, group_map={"agents": agents}, categorical_actions=False, seed=0)
SEEN, VALUE = ("agents", "observation"), ("agents", "state_value")
NORMAL = [("agents", "loc"), ("agents", "scale")]
DONE, TERMINATED = ("agents", "done"), ("agents", "terminated")


def networks():
    """One small network for each agency. `centralized=True` in the critics' would give MAPPO."""
    features = game.observation_space(agents[0]).shape[0]
    return MultiAgentMLP(
        features, 1, len(agents), centralized=False, share_params=False, depth=2, num_cells=32
    )


means = networks()
actor = ProbabilisticActor(
    TensorDictModule(torch.nn.Sequential(means, AddStateIndependentNormalScale(1)), [SEEN], NORMAL),
    in_keys=NORMAL,
    out_keys=[env.action_key],
    distribution_class=TanhNormal,
    return_log_prob=True,
    default_interaction_type="random",
)
critic = TensorDictModule(networks(), [SEEN], [VALUE])
loss = ClipPPOLoss(actor, critic, entropy_bonus=False)
loss.set_keys(
    reward=env.reward_key, action=env.action_key, value=VALUE, done=DONE, terminated=TERMINATED
)
loss.make_value_estimator(ValueEstimators.GAE, gamma=0.9, lmbda=0.8)
optimizer = torch.optim.Adam(loss.parameters(), 3e-3)

for _ in range(iterations):
    with torch.no_grad():
        batch = env.rollout(8 * game.max_cycles, actor, break_when_any_done=False)
        loss.value_estimator(batch, params=loss.critic_network_params)
    for _ in range(10):
        losses = loss(batch)
        optimizer.zero_grad()
        (losses["loss_objective"] + losses["loss_critic"]).backward()
        optimizer.step()


@torch.no_grad()
def policy(observations):
    actions = means(torch.as_tensor(np.array([observations[agent] for agent in agents]))).tanh()
    return dict(zip(agents, (actions.numpy() + 1) / 2, strict=True))


print(f"Score {cps_bench.evaluate(policy, 'harvey').score:.3f}")
