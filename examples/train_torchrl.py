"""Train independent PPO with TorchRL and score it. Needs `pip install ".[torchrl]"`."""

import argparse

import torch
from tensordict.nn import AddStateIndependentNormalScale, TensorDictModule
from torchrl.modules import MultiAgentMLP, ProbabilisticActor, TanhNormal
from torchrl.objectives import ClipPPOLoss, ValueEstimators

import cps_agents
import cps_bench
import cps_env

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--iterations", type=int, default=60)
iterations = parser.parse_args().iterations

torch.manual_seed(0)
env = cps_env.torchrl_env("harvey", num_envs=32, normalize_actions=True, seed=0)
SEEN, VALUE = ("agents", "observation"), ("agents", "state_value")
NORMAL = [("agents", "loc"), ("agents", "scale")]
REWARD, DONE, TERMINATED = ("agents", "reward"), ("agents", "done"), ("agents", "terminated")


def networks():
    """One small network for each agency. `centralized=True` in the critics' would give MAPPO."""
    agents, features = env.observation_spec[SEEN].shape[1:]
    return MultiAgentMLP(
        features, 1, agents, centralized=False, share_params=False, depth=2, num_cells=32
    )


normal = torch.nn.Sequential(networks(), AddStateIndependentNormalScale(1))
actor = ProbabilisticActor(
    TensorDictModule(normal, [SEEN], NORMAL),
    in_keys=NORMAL,
    out_keys=[env.action_key],
    distribution_class=TanhNormal,
    return_log_prob=True,
    default_interaction_type="random",
)
critic = TensorDictModule(networks(), [SEEN], [VALUE])
loss = ClipPPOLoss(actor, critic, entropy_bonus=False)
loss.set_keys(reward=REWARD, action=env.action_key, value=VALUE, done=DONE, terminated=TERMINATED)
loss.make_value_estimator(ValueEstimators.GAE, gamma=0.9, lmbda=0.8)
optimizer = torch.optim.Adam(loss.parameters(), 3e-3)

for _ in range(iterations):
    with torch.no_grad():
        batch = env.rollout(env.max_cycles, actor)
        for end in (DONE, TERMINATED):  # the loss wants them for each agent
            batch["next", end] = batch["next", end[1]][..., None].expand_as(batch["next", REWARD])
        loss.value_estimator(batch, params=loss.critic_network_params)
    for _ in range(10):
        losses = loss(batch)
        optimizer.zero_grad()
        (losses["loss_objective"] + losses["loss_critic"]).backward()
        optimizer.step()

result = cps_bench.evaluate(cps_agents.from_torch(actor, env), "harvey")
print(f"Score {result.score:.3f}")
