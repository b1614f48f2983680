"""A learner: recurrent PPO in plain PyTorch, with checkpoints and saved weights. Needs torch.

    cps-bench benchmark --learner examples/learner_torch.py:train --task warning --budget 1e5

`--param lr=0.003,0.01 --split validation` sweeps any keyword of `train`. All agents share one actor
and the summed reward. An actor sees only its agent's observations, and the critic sees the state.
No episode is played twice. Tensors are (steps, games, agents, ...).
"""

import torch
from torch import nn

import cps_agents
import cps_bench
import cps_env

AGENCIES, CHECKPOINTS, MINIBATCHES, CLIP = 3, 10, 2, 0.2
FIRST_ACTION = -0.6  # a fifth of the greatest effort, as actions are in [-1, 1]
LEAST_SPREAD = 0.15  # keeps a feature that hardly varies from being blown up


class Actor(nn.Module):
    def __init__(self, features, outputs, width):
        super().__init__()
        self.encoder = nn.Linear(features + AGENCIES, width)
        self.gru, self.head = nn.GRU(width, width), nn.Linear(width, outputs)
        nn.init.normal_(self.head.weight, std=0.01)
        nn.init.constant_(self.head.bias, FIRST_ACTION)
        self.register_buffer("centre", torch.zeros(AGENCIES, features))

    def over_steps(self, seen, memory=None):
        """Give the mean actions of some steps, all that the GRU held, and its last memory."""
        agency = torch.arange(seen.shape[2]) % AGENCIES
        one_hot = torch.eye(AGENCIES)[agency].expand(*seen.shape[:2], -1, -1)
        inputs = torch.cat([(seen - self.centre[agency]) / LEAST_SPREAD, one_hot], dim=-1)
        held, memory = self.gru(self.encoder(inputs).tanh().flatten(1, 2), memory)
        held = held.unflatten(1, seen.shape[1:3])
        return self.head(held), held, memory

    def forward(self, seen, memory):
        """Take one step without noise, as `from_torch` calls it."""
        means, _, memory = self.over_steps(seen[None], memory)
        return means[0].clamp(-1.0, 1.0), memory


def as_policy(actor):
    return cps_agents.from_torch(actor, recurrent=True, normalize_actions=True)


def load(folder):
    """Give the policy that a run saved, as in `load(rows.folders[0][0])`."""
    saved = torch.load(f"{folder}/weights.pt", weights_only=True)
    actor = Actor(*saved["sizes"])
    actor.load_state_dict(saved["actor"])
    return as_policy(actor)


@torch.no_grad()
def play(env, actor, noise):
    """Play one new episode in each game. The critic gets the state, the memories and the time."""
    highs = env.single_action_space.high
    observations, memory, kept = env.reset()[0], None, []
    for step in range(env.max_cycles):
        seen, state = torch.tensor(observations), torch.tensor(env.state())
        means, held, memory = actor.over_steps(seen[None], memory)
        actions = torch.normal(means[0], noise)
        time = torch.full((env.num_envs, 1), step / env.max_cycles)
        world = torch.cat([4.0 * state - 2.0, held[0].flatten(1), 4.0 * time - 2.0], dim=1)
        observations, rewards, *_ = env.step((actions.numpy() + 1.0) / 2.0 * highs)  # it clips
        kept.append((seen, means[0], actions, world, torch.tensor(rewards.sum(axis=1)).float()))
    return [torch.stack(part) for part in zip(*kept, strict=True)]


def advantages_of(rewards, values, discount, gae_lambda):
    rewards = rewards - rewards.mean()  # episodes have one length, so this changes no ranking
    advantages = rewards + discount * torch.cat([values[1:], 0.0 * values[:1]]) - values
    for step in reversed(range(len(advantages) - 1)):
        advantages[step] += discount * gae_lambda * advantages[step + 1]
    return advantages


def actor_loss(means, old_means, actions, advantages, noise):
    log_ratio = ((actions - old_means).square() - (actions - means).square()).sum(dim=-1)
    ratio = (log_ratio / (2.0 * noise**2)).exp()
    advantages = ((advantages - advantages.mean()) / (advantages.std() + 1e-8))[..., None]
    gain = torch.minimum(ratio * advantages, ratio.clamp(1 - CLIP, 1 + CLIP) * advantages)
    beyond = (means.abs() - 1.0).relu().square()  # where clipping would stop all learning
    return 0.5 * beyond.mean() - gain.mean()


def train(
    task,
    steps,
    seed,
    lr=0.005,
    discount=0.9,
    gae_lambda=0.8,
    noise=0.25,
    width=32,
    games=32,
    epochs=4,
):
    torch.manual_seed(seed)
    env = cps_env.batch_env(task, games)
    first, _ = env.reset(seed=seed)
    sizes = first.shape[-1], 1 + env.task.message_width, width
    actor = Actor(*sizes)
    actor.centre[:] = torch.tensor(first).reshape(-1, *actor.centre.shape).mean(dim=0)
    critic_inputs = env.state().shape[1] + first.shape[1] * width + 1
    critic = nn.Sequential(
        nn.Linear(critic_inputs, 64), nn.Tanh(), nn.Linear(64, 64), nn.Tanh(), nn.Linear(64, 1)
    )
    adam = torch.optim.Adam([*actor.parameters(), *critic.parameters()], lr, betas=(0.9, 0.99))

    updates = steps // (games * env.max_cycles)
    for update in range(updates):
        if update % max(updates // CHECKPOINTS, 1) == 0:
            cps_bench.checkpoint(as_policy(actor))
        adam.param_groups[0]["lr"] = lr * (1.0 - update / updates)
        seen, old_means, actions, world, rewards = play(env, actor, noise)
        values = critic(world)[..., 0].detach()
        advantages = advantages_of(rewards, values, discount, gae_lambda)
        batch = seen, old_means, actions, advantages, world, values + advantages
        minibatches = zip(*(part.chunk(MINIBATCHES, dim=1) for part in batch), strict=True)
        for seen, *played, world, returns in [*minibatches] * epochs:
            loss = actor_loss(actor.over_steps(seen)[0], *played, noise)
            loss += (critic(world)[..., 0] - returns).square().mean()
            adam.zero_grad()
            loss.backward()
            for network in (actor, critic):
                nn.utils.clip_grad_norm_(network.parameters(), 1.0)
            adam.step()

    torch.save({"sizes": sizes, "actor": actor.state_dict()}, cps_bench.run_folder() / "weights.pt")
    return as_policy(actor)
