"""Torch modules as controllers, and what people pass by mistake."""

import pickle
import zipfile

import gymnasium
import numpy as np
import pytest

import cps_agents
import cps_bench
import cps_env
from cps_agents import from_torch
from cps_bench.leaderboard.execution.submissions import choose_submissions

torch = pytest.importorskip("torch")
nn = torch.nn


@pytest.fixture(autouse=True)
def seeded():
    torch.manual_seed(0)


def features(task):
    return cps_env.batch_env(task).single_observation_space.shape[0]


def evaluated(policy, task, **keywords):
    return cps_bench.evaluate(policy, task, episodes=2, **keywords).episodes.total_cost


@torch.no_grad()
def played(choose, task, **keywords):
    """Play the first test episodes by hand, with `choose` from a tensor (agents, features)."""
    env, costs = cps_env.parallel_env(task, split="test", **keywords), np.zeros(2)
    for episode in range(2):
        seen, _ = env.reset()
        while env.agents:
            actions = choose(torch.tensor(np.array(list(seen.values()))))
            seen, rewards, *_ = env.step(dict(zip(env.agents, actions, strict=True)))
            costs[episode] -= sum(rewards.values())
    return pytest.approx(costs, rel=1e-5)


@pytest.mark.parametrize(("task", "outputs"), [("storms", 1), ("relay", 3), ("crews", 1)])
def test_a_module_plays_each_agent(task, outputs):
    module = nn.Sequential(nn.Linear(features(task), outputs), nn.Dropout(0.5), nn.Sigmoid())
    with pytest.warns(UserWarning, match="in training mode"):
        found = evaluated(from_torch(module), task)
    assert module.training and module[1].training
    assert found == played(module.eval(), task)


def test_a_module_may_take_the_agency_flat_rows_and_doubles():
    size = features("fog") + 3
    module = nn.Sequential(nn.BatchNorm1d(size), nn.Linear(size, 1), nn.Tanh()).double().eval()

    def choose(seen):
        return module(torch.hstack([seen, torch.eye(3)]).double())

    found = evaluated(from_torch(module, normalize_actions=True), "fog", max_effort=2.0)
    assert found == played(choose, "fog", normalize_actions=True, max_effort=2.0)


def test_a_planner_is_marked_as_pooling_what_agents_see():
    small, large = (nn.Sequential(nn.Linear(size, 3), nn.Sigmoid()) for size in (15, 48))
    assert evaluated(from_torch(small), "storms") == played(lambda s: small(s[0]), "storms")
    with pytest.warns(UserWarning, match="central = True"):
        assert cps_bench.evaluate(from_torch(large), "fog", episodes=2).pools_observations
    found = evaluated(from_torch(large, central=True), "fog")
    assert found == played(lambda seen: large(seen.ravel()), "fog")


def test_the_highest_value_picks_a_discrete_action():
    levels = {"action_levels": 3, "message_levels": 2}
    module = nn.Linear(features("relay"), 12)
    expected = played(lambda seen: module(seen).argmax(1), "relay", **levels)
    assert evaluated(from_torch(module, **levels), "relay") == expected
    assert evaluated(from_torch(module, **levels), "relay", **levels) == expected


class Recurrent(nn.Module):
    def __init__(self, inputs):
        super().__init__()
        self.cell, self.head = nn.GRUCell(inputs, 4), nn.Linear(4, 1)

    def forward(self, inputs, memory):
        memory = self.cell(inputs, memory)
        return self.head(memory).sigmoid(), memory


class Secretive(nn.Module):
    """Keeps its memory to itself, where the evaluator must find it."""

    def __init__(self, inner):
        super().__init__()
        self.inner, self.memory = inner, None

    def forward(self, inputs):
        actions, self.memory = self.inner(inputs, self.memory)
        return actions


def test_memory_lasts_for_one_episode():
    module = Recurrent(features("warning"))
    hidden = Secretive(module)

    def choose(seen):
        hidden.memory = None if seen[0, -1] == 0 else hidden.memory  # by the clock
        return hidden(seen)

    expected = played(choose, "warning")
    assert evaluated(from_torch(module, recurrent=True), "warning") == expected
    with pytest.warns(UserWarning, match="from one episode to the next"):
        assert evaluated(from_torch(Secretive(module)), "warning") == expected


@pytest.mark.parametrize(
    ("module", "keywords", "message"),
    [
        (lambda: nn.Linear(7, 1), {}, r"(?s)15 features.*given \(2, 3, 15\)"),
        (lambda: nn.Linear(15, 5), {}, "action_levels"),
        (lambda: nn.GRU(15, 1), {}, "recurrent=True"),
        (lambda: nn.Linear(15, 1), {"env": 1}, "is for a TensorDictModule"),
        (lambda: print, {}, "takes a torch.nn.Module"),
    ],
)
def test_a_module_that_does_not_fit_is_explained(module, keywords, message):
    with pytest.raises(cps_env.InputError, match=message):
        evaluated(from_torch(module(), **keywords), "storms")


@pytest.mark.parametrize("dtype", [torch.float32, torch.bfloat16])
def test_tensors_with_gradients_are_actions(dtype):
    def quarter(*shape):
        return torch.full(shape, 0.25, dtype=dtype, requires_grad=True)

    class Batched:
        def act_batch(self, observations):
            return quarter(*observations.shape[:2])

    expected = evaluated(lambda seen: dict.fromkeys(seen, 0.25), "storms")
    for policy in (
        lambda seen: dict.fromkeys(seen, quarter(1)),
        lambda seen: {a: [quarter()] for a in seen},
        Batched(),
    ):
        assert np.array_equal(evaluated(policy, "storms"), expected)
    turns, env, envs = (
        cps_env.env(),
        gymnasium.make("cps/Harvey-v0"),
        gymnasium.make_vec("cps/Harvey-v0", 2),
    )
    turns.reset(), env.reset(), envs.reset()
    for _ in range(3):
        turns.step(quarter(1))
    assert turns.infos["ems_0"]["effort"] == 0.25
    assert (
        env.step(quarter(3))[4]["effort"][0] == envs.step(quarter(2, 3))[4]["effort"][1, 0] == 0.625
    )


def test_a_bare_module_is_told_what_to_write_unless_it_takes_the_dict():
    class TakesDict(nn.Module):
        def forward(self, observations):
            return dict.fromkeys(observations, 0.0)

    assert np.array_equal(evaluated(TakesDict(), "fog"), evaluated("open-loop", "fog"))
    for task in ("harvey", "fog"):
        with pytest.raises(cps_env.InputError, match=r"cps_agents.from_torch\(module\)"):
            cps_bench.evaluate(nn.Linear(15, 1), task)


def test_a_raw_sb3_model_is_told_what_to_write():
    model = pytest.importorskip("stable_baselines3").PPO("MlpPolicy", cps_env.sb3_env())
    for policy, task in [(model, "harvey"), (model, "storms"), (model.policy, "fog")]:
        with pytest.raises(cps_env.InputError, match=r"cps_agents.from_sb3\(model\)"):
            cps_bench.evaluate(policy, task)


class LeavesAMark:
    def __reduce__(self):
        return open, ("mark", "w")


@pytest.mark.parametrize(("name", "advice"), [("model.zip", "from_sb3"), ("m.pkl", "from_torch")])
def test_a_saved_model_is_never_opened(name, advice, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "m.pkl").write_bytes(pickle.dumps(LeavesAMark()))
    with zipfile.ZipFile("model.zip", "w") as archive:
        archive.write("m.pkl", "data")
    for use in (
        cps_bench.evaluate,
        cps_agents.load_policy,
        cps_agents.from_sb3,
        from_torch,
        lambda name: cps_bench.evaluate(tmp_path / name),
        lambda name: choose_submissions([f"mine={name}"], only=True),
    ):
        with pytest.raises(cps_env.InputError, match=f"pickles.*{advice}.*--agent agent.py:policy"):
            use(name)
    assert not (tmp_path / "mark").exists()
