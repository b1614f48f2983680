"""Stable-Baselines3's PPO and SAC on the native batch. Importing this loads torch."""

from typing import Any

import numpy as np
import torch
from stable_baselines3 import PPO, SAC
from stable_baselines3.common.logger import Logger
from stable_baselines3.common.utils import LinearSchedule
from stable_baselines3.common.vec_env import VecEnvWrapper, VecNormalize

from cps_agents.learned.files import Layer
from cps_bench.training.sb3.presets import Recipe
from cps_env.envs.parallel import TIME_LIMIT
from cps_env.envs.sb3 import BatchVecEnv

_CRITIC = [64, 64]
_LEAST_VARIANCE = 0.01
"""Keeps a feature that hardly varies in training from being blown up on another storm."""
_DECIMALS = 5


def make_learner(
    algorithm: str, env: BatchVecEnv, recipe: Recipe, seed: int, effort: float | None = None
) -> PPO | SAC:
    """Set up an untrained model, with observations and rewards standardised.

    It starts at the share `effort` of ū, or by default as Stable-Baselines3 does, at about half.
    """
    # Without clipping, the scaling of observations folds exactly into the first layer.
    scaled = VecNormalize(env, clip_obs=np.inf, gamma=recipe.discount, epsilon=_LEAST_VARIANCE)
    actor = [recipe.width] * 2
    common: dict[str, Any] = {
        "learning_rate": LinearSchedule(recipe.learning_rate, 0.0, 1.0),
        "batch_size": recipe.minibatch,
        "gamma": recipe.discount,
        "seed": seed,
        "device": "cpu",
    }
    shared = {"optimizer_kwargs": {"fused": True, "eps": 1e-5}}
    model: PPO | SAC
    if algorithm == "sac":
        has_budget = env.task.budget is not None
        model = SAC(
            "MlpPolicy",
            scaled,
            buffer_size=min(recipe.steps + env.num_envs, 1_000_000),
            learning_starts=min(1000, recipe.steps // 4),
            train_freq=recipe.rollout,
            gradient_steps=recipe.updates,
            # A fixed scenario shows its last observation at no other time, so the critic never
            # learns a value for it, and bootstrapping from that guess diverges on Irma.
            replay_buffer_kwargs={"handle_timeout_termination": env.task.random},
            tau=0.05 if has_budget else 0.02,
            ent_coef="auto_0.05",
            target_entropy=-2.0 * np.prod(env.action_space.shape or ()),
            policy_kwargs=shared | {"net_arch": {"pi": actor, "qf": _CRITIC}},
            **common,
        )
        if has_budget:
            _hold_actor_back(model, recipe.steps)
    else:
        bootstrapped = _Bootstrapped(scaled)
        networks = {"net_arch": {"pi": actor, "vf": _CRITIC}, "log_std_init": recipe.log_std}
        model = bootstrapped.model = PPO(
            "MlpPolicy",
            bootstrapped,
            n_steps=recipe.rollout,
            n_epochs=recipe.updates,
            gae_lambda=recipe.gae_lambda,
            policy_kwargs=shared | networks,
            **common,
        )
    if (task := env.task).budget is not None:  # spend evenly, or later steps would teach nothing
        even = task.budget / (len(task.agents) * task.horizon * task.timing.dt * task.max_effort)
        effort = min(max(even, 0.01), effort or 0.5)
    if effort is not None:
        _start_at(model, 2.0 * effort - 1.0)
    model.set_logger(Logger(None, []))  # the default one leaves a folder behind
    return model


def export_layers(model: PPO | SAC) -> list[Layer]:
    """Give the deterministic policy as plain layers that take unscaled observations."""
    if isinstance(model, SAC):
        modules = [*model.actor.latent_pi, model.actor.mu]
        activations = ["relu", "relu", "tanh"]
    else:
        modules = [*model.policy.mlp_extractor.policy_net, model.policy.action_net]
        activations = ["tanh", "tanh", "identity"]
    linear = [module for module in modules if isinstance(module, torch.nn.Linear)]
    weights = [module.weight.detach().double().numpy() for module in linear]
    biases = [module.bias.detach().double().numpy() for module in linear]
    scaling: Any = model.get_vec_normalize_env()
    weights[0] = weights[0] / np.sqrt(scaling.obs_rms.var + scaling.epsilon)
    biases[0] = biases[0] - weights[0] @ scaling.obs_rms.mean
    return [
        Layer.build({"activation": f, "weights": w.round(_DECIMALS), "bias": b.round(_DECIMALS)})
        for f, w, b in zip(activations, weights, biases, strict=True)
    ]


def _start_at(model: PPO | SAC, action: float) -> None:
    last: Any = model.actor.mu if isinstance(model, SAC) else model.policy.action_net
    torch.nn.init.constant_(last.bias, np.arctanh(action) if isinstance(model, SAC) else action)


def _hold_actor_back(model: SAC, steps: int) -> None:
    """Let the actor wait for a fifth of the run, then learn at a twentieth of the critics' rate.

    Critics learn what spending gains at once long before they learn what it costs later. An actor
    that keeps pace with them drains the budget, after which no action changes anything.
    """

    def set_rate(optimizer: torch.optim.Optimizer, *_: Any) -> None:
        share = 0.05 if 1.0 - model.num_timesteps / steps < 0.8 else 0.0
        optimizer.param_groups[0]["lr"] = share * model.critic.optimizer.param_groups[0]["lr"]

    model.actor.optimizer.register_step_pre_hook(set_rate)


class _Bootstrapped(VecEnvWrapper):
    """Adds γ V(last observation) to the rewards of truncated episodes in one call.

    PPO does the same one slot at a time, which on episodes this short takes most of its time.
    """

    model: PPO

    def reset(self) -> Any:
        return self.venv.reset()

    def step_wait(self) -> Any:
        observations, rewards, dones, infos = self.venv.step_wait()
        if slots := [slot for slot in dones.nonzero()[0] if infos[slot].pop(TIME_LIMIT)]:
            last = torch.as_tensor(np.array([infos[s]["terminal_observation"] for s in slots]))
            with torch.no_grad():
                values = self.model.policy.predict_values(last).numpy().ravel()
            rewards[slots] += self.model.gamma * values
        return observations, rewards, dones, infos
