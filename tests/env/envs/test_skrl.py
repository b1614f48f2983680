import gymnasium
import numpy as np
import pytest

import cps_env

pytest.importorskip("skrl")
torch = pytest.importorskip("torch")
from skrl.envs.wrappers.torch import wrap_env  # noqa: E402
from skrl.memories.torch import RandomMemory  # noqa: E402
from skrl.models.torch import DeterministicMixin, GaussianMixin, Model  # noqa: E402
from skrl.multi_agents.torch.mappo import MAPPO  # noqa: E402
from skrl.trainers.torch import SequentialTrainer  # noqa: E402


@pytest.mark.parametrize(
    ("make", "games"),
    [
        (lambda: gymnasium.make("cps/Fog-v0", split="test"), 1),
        (lambda: gymnasium.make_vec("cps/Fog-v0", 3, split="test"), 3),
        (lambda: gymnasium.make_vec("cps/Fog-v0", 3, split="test", max_episode_steps=9), 3),
    ],
)
def test_the_gymnasium_wrapper_finds_the_state(make, games):
    env = wrap_env(raw := make(), verbose=False)
    env.reset()
    env.step(torch.zeros(games, 3))
    assert env.state_space == cps_env.parallel_env("fog").state_space
    assert np.array_equal(env.state(), raw.unwrapped.state().reshape(games, -1))


class Actor(GaussianMixin, Model):
    def __init__(self, **spaces):
        Model.__init__(self, **spaces)
        GaussianMixin.__init__(self)
        self.layer = torch.nn.Linear(self.num_observations, self.num_actions)
        self.log_std = torch.nn.Parameter(torch.zeros(self.num_actions))

    def compute(self, inputs, role=""):
        return self.layer(inputs["observations"]), {"log_std": self.log_std}


class Critic(DeterministicMixin, Model):
    def __init__(self, **spaces):
        Model.__init__(self, **spaces)
        DeterministicMixin.__init__(self)
        self.layer = torch.nn.Linear(self.num_states, 1)

    def compute(self, inputs, role=""):
        return self.layer(inputs["states"]), {}


@pytest.mark.parametrize("task", ["fog", "relay"])
def test_mappo_trains_its_critics_on_the_state(task, tmp_path):
    env = wrap_env(cps_env.parallel_env(task, normalize_actions=True, max_cycles=3), verbose=False)
    agents, kinds = env.possible_agents, ("observation_space", "state_space", "action_space")
    spaces = {kind: getattr(env, kind)(agents[0]) for kind in kinds}
    models = {agent: {"policy": Actor(**spaces), "value": Critic(**spaces)} for agent in agents}
    quiet = {"directory": str(tmp_path), "write_interval": 0, "checkpoint_interval": 0}
    parts = (
        "learning_rate_scheduler",
        "observation_preprocessor",
        "state_preprocessor",
        "value_preprocessor",
    )
    unused = {f"{part}_kwargs": {agent: {} for agent in agents} for part in parts}
    learner = MAPPO(
        possible_agents=agents,
        models=models,
        memories={agent: RandomMemory(memory_size=8) for agent in agents},
        cfg={"rollouts": 8, "time_limit_bootstrap": True, "experiment": quiet, **unused},
        **{f"{kind}s": getattr(env, f"{kind}s") for kind in kinds},
    )
    weights = models["ems_0"]["value"].layer.weight
    before = weights.detach().clone()
    settings = {"timesteps": 8, "headless": True, "close_environment_at_exit": False}
    SequentialTrainer(env=env, agents=learner, cfg=settings).train()
    assert weights.isfinite().all() and (weights != before)[0, :10].all()
