"""However a policy keeps memory or draws numbers, its copies share neither.

Each case is the source of a user's module, which defines `policy` and may import `helper`.
"""

import importlib
import random
import sys

import numpy as np
import pytest

import cps_bench
import cps_env
from cps_agents import mix
from cps_agents.controller import CaveatWarning
from cps_agents.hosting.caveats import Caveat
from cps_agents.hosting.playing import Schedule
from cps_bench.scoring.playing import copiable, play

HELPER = """
import numpy as np
level, rng = 0.0, np.random.default_rng(1)
def smooth(x):
    global level
    level = 0.8 * level + 0.2 * x
    return level
def smooth_by_default(x, past=[0.0]):
    past.append(0.8 * past[-1] + 0.2 * x)
    return past[-1]
def make():
    level = 0.0
    def smooth(x):
        nonlocal level
        level = 0.8 * level + 0.2 * x
        return level
    return smooth
past = [0.0]
def note(x):
    past.append(x)
def draw():
    return rng.random()
"""
PRELUDE = """
import functools, os, random, threading
import numpy as np
import helper
def fear(seen):
    return float(next(iter(seen.values()))[0])
def every(seen, effort):
    return dict.fromkeys(seen, float(effort))
"""
NETWORK = """
import torch
class Net(torch.nn.Module):
    def __init__(self):
        super().__init__()
        self.rate = torch.nn.Parameter(torch.tensor(0.2))
        self.register_buffer("level", torch.zeros(()))
    def forward(self, x):
        {}
        return self.level.item()
net = Net()
policy = lambda seen: every(seen, net(fear(seen)))
"""
# All of these are the same rule: a running mean of the fear that the first agent sees.
MEMORY = {
    "imported function": "policy = lambda seen: every(seen, helper.smooth(fear(seen)))",
    "imported default": "policy = lambda seen: every(seen, helper.smooth_by_default(fear(seen)))",
    "imported variable": """
from helper import past, note
def policy(seen):
    note(0.8 * past[-1] + 0.2 * fear(seen))
    return every(seen, past[-1])""",
    "module attribute": """
def policy(seen):
    helper.fresh = 0.8 * getattr(helper, "fresh", 0.0) + 0.2 * fear(seen)
    return every(seen, helper.fresh)""",
    "function attribute": """
def policy(seen):
    policy.level = 0.8 * getattr(policy, "level", 0.0) + 0.2 * fear(seen)
    return every(seen, policy.level)""",
    "closure": """
smooth = helper.make()
policy = lambda seen: every(seen, smooth(fear(seen)))""",
    "class attribute": """
class policy:
    past = [0.0]
    def act(self, seen):
        self.past.append(0.8 * self.past[-1] + 0.2 * fear(seen))
        return every(seen, self.past[-1])""",
    "class attribute that reset makes": """
class policy:
    def reset(self, briefing):
        type(self).level = 0.0
    def act(self, seen):
        type(self).level = 0.8 * self.level + 0.2 * fear(seen)
        return every(seen, self.level)""",
    "closure in a callable object": """
class Callable:
    def __init__(self):
        self.smooth = helper.make()
    def __call__(self, seen):
        return every(seen, self.smooth(fear(seen)))
policy = Callable()""",
    "bound method": """
class Rule:
    level = 0.0
    def choose(self, seen):
        self.level = 0.8 * self.level + 0.2 * fear(seen)
        return every(seen, self.level)
policy = Rule().choose""",
    "large array, in a class with a finaliser": """
class Rule:
    def __init__(self):
        self.levels = np.zeros(200_000)
    def __del__(self):
        pass
    def act(self, seen):
        self.levels[0] = 0.8 * self.levels[0] + 0.2 * fear(seen)
        return every(seen, self.levels[0])
policy = Rule()""",
    "partial, as a class attribute": """
def smooth(past, x):
    past.append(0.8 * past[-1] + 0.2 * x)
    return past[-1]
class policy:
    step = functools.partial(smooth, [0.0])
    def act(self, seen):
        return every(seen, vars(type(self))["step"](fear(seen)))""",
    "built-in method": """
past = [0.0]
note = past.append
def policy(seen):
    note(0.8 * past[-1] + 0.2 * fear(seen))
    return every(seen, past[-1])""",
    "object with a lock": """
class State:
    def __init__(self):
        self.level, self.lock = 0.0, threading.Lock()
def rule(state, seen):
    state.level = 0.8 * state.level + 0.2 * fear(seen)
    return every(seen, state.level)
policy = functools.partial(rule, State())""",
    "act_batch with a global": """
class policy:
    def act_batch(self, seen):
        return np.full(seen.shape[:2], helper.smooth(seen[0, seen[0].any(axis=1).argmax(), 0]))""",
    "torch buffer": NETWORK.format("self.level.mul_(0.8).add_(self.rate.detach() * x)"),
    "torch state with gradients": NETWORK.format("self.level = 0.8 * self.level + self.rate * x"),
}
OWN = """
class Rule:
    def __init__(self):
        self.source = {0}
    def act(self, seen):
        return {{agent: float(self.source{1}) for agent in seen}}
policy = Rule()"""
FUNCTION = "{}\npolicy = lambda seen: {{agent: float({}) for agent in seen}}"
CHANCE = {
    "numpy, unseeded": OWN.format("np.random.default_rng()", ".random()"),
    "numpy, constant": OWN.format("np.random.default_rng(0)", ".random()"),
    "numpy, a method": OWN.format("np.random.default_rng(0).random", "()"),
    "RandomState": OWN.format("np.random.RandomState(0)", ".rand()"),
    "Random": OWN.format("random.Random()", ".random()"),
    "Random, a method": FUNCTION.format("draw = random.Random(0).random", "draw()"),
    "from random import": FUNCTION.format("from random import uniform", "uniform(0, 1)"),
    "from numpy import": FUNCTION.format("from numpy.random import rand", "rand()"),
    "at import": FUNCTION.format("", "helper.draw()"),
    "numpy, made in each call": FUNCTION.format("", "np.random.default_rng().random()"),
    "Random, made in each call": FUNCTION.format("", "random.Random().random()"),
    "scipy": "import scipy.stats" + OWN.format("scipy.stats.uniform()", ".rvs()"),
    "a space": "import gymnasium"
    + OWN.format("gymnasium.spaces.Box(0, 1, (), seed=0)", ".sample()"),
    "two sources": FUNCTION.format("", "helper.draw() * random.random()"),
    "act_batch": """
class Rule:
    rng = np.random.default_rng(0)
    def initial_memory(self, games):
        return 0.0
    def act_batch(self, seen, memory):
        memory = 0.5 * (memory + self.rng.random(seen.shape[:2]))
        return memory, memory
policy = Rule()""",
    "in a library, unannounced": FUNCTION.format("import torch", "torch.empty(()).exponential_(9)"),
    "torch, global": FUNCTION.format("import torch", "torch.rand(())"),
    "torch, own": FUNCTION.format(
        "import torch; g = torch.Generator()", "torch.rand((), generator=g)"
    ),
}
SHORT = {"max_cycles": 5}
pytestmark = pytest.mark.filterwarnings("ignore::cps_agents.controller.CaveatWarning")


@pytest.fixture
def load(tmp_path, monkeypatch):
    def load(source):
        if "import torch" in source:
            pytest.importorskip("torch")
        (tmp_path / "helper.py").write_text(HELPER)
        (tmp_path / "submitted.py").write_text(PRELUDE + source)
        monkeypatch.syspath_prepend(tmp_path)
        return importlib.import_module("submitted").policy

    yield load
    for name in ("helper", "submitted"):
        sys.modules.pop(name, None)


class Smoothing:
    def reset(self, briefing):
        self.level = 0.0

    def act(self, seen):
        self.level = 0.8 * self.level + 0.2 * float(next(iter(seen.values()))[0])
        return dict.fromkeys(seen, self.level)


def requests(policy, task, episodes=3, seed=0):
    result = cps_bench.evaluate(policy, task, episodes=episodes, seed=seed, **SHORT)
    return result.episodes.requests


def checked(policy, task):
    task = cps_env.load_task(task, **SHORT)
    policy = policy() if isinstance(policy, type) else policy
    return copiable(policy, Schedule(task, "test", [0]))


def is_batched(policy, task):
    return all(verdict.batched for verdict in checked(policy, task))


class SmoothingForEver(Smoothing):
    level = 0.0

    def reset(self, briefing):
        pass


@pytest.mark.parametrize(("task", "in_team"), [("fog", False), ("storms", True)])
@pytest.mark.parametrize("name", MEMORY)
def test_memory_stays_with_its_agent_and_lasts_as_in_the_plain_loop(name, task, in_team, load):
    policy = load(MEMORY[name])
    found = requests(mix(policy, task=task) if in_team else policy, task)
    expected = requests(Smoothing() if "reset" in name else SmoothingForEver(), task)
    np.testing.assert_allclose(found, expected, atol=1e-6)


@pytest.mark.parametrize("name", MEMORY)
def test_one_check_serves_many_plays(name, load):
    task, safe = cps_env.load_task("harvey", **SHORT), checked(load(MEMORY[name]), "harvey")

    def deviation(step, seen, rewards, actions):
        actions[:, 0, 0] = [0.0, 1.0]

    for _ in range(2):
        found, expected = (
            play(p, task, storms=[0, 0], deviation=deviation).episodes.requests
            for p in (safe, Smoothing())
        )
        np.testing.assert_allclose(found, expected, atol=1e-6)


@pytest.mark.parametrize(("task", "in_team"), [("harvey", True), ("fog", False)])
@pytest.mark.parametrize("name", CHANCE)
def test_each_episode_has_random_numbers_of_its_own(name, task, in_team, load):
    policy = load(CHANCE[name])
    policy = mix(policy, task=task) if in_team else policy
    first = requests(policy, task)
    assert len(np.unique(first)) == first.size
    np.testing.assert_array_equal(requests(policy, task, 1), first[:1])
    assert not np.isin(requests(policy, task, 2, seed=1), first).any()


def test_two_generators_differ_and_both_are_left_as_they_were():
    one, other = np.random.default_rng(0), np.random.default_rng(0)
    before = random.Random.__init__, np.random.bit_generator.randbits

    def policy(seen):
        return {"comm_0": one.random(), "power_0": other.random(), "ems_0": 0.0}

    efforts = requests(policy, "harvey")
    assert (efforts[..., 0] != efforts[..., 1]).all()
    assert one.random() == other.random() == np.random.default_rng(0).random()
    assert (random.Random.__init__, np.random.bit_generator.randbits) == before


def test_a_value_that_one_episode_leaves_for_all_is_noticed(load):
    policy = load("""
class policy:
    first = {}
    def reset(self, briefing):
        self.step = 0
    def act(self, seen):
        self.step += 1
        return every(seen, self.first.setdefault(self.step, fear(seen)))
""")
    assert cps_bench.evaluate(policy, "storms", episodes=3, **SHORT).caveats == (Caveat.REMEMBERS,)


def test_act_batch_cannot_mix_games():
    class Centred:
        def act_batch(self, seen):
            return 0.3 + seen[..., 0] - seen[..., 0].mean(axis=0)

    np.testing.assert_allclose(requests(Centred(), "storms"), 0.3, atol=1e-6)
    assert not is_batched(Centred(), "harvey")


def test_an_honest_act_batch_stays_batched():
    sizes = set()

    class Squeezing:
        def __deepcopy__(self, _memo):
            return self

        def act_batch(self, seen):
            sizes.add(len(seen))
            return seen[..., :1].squeeze()

    class Noisy:
        def act_batch(self, seen):
            return np.random.default_rng().random(seen.shape[:2])

    requests(Squeezing(), "fog", 8)
    assert 8 in sizes and is_batched(Squeezing(), "fog")
    assert is_batched(Noisy(), "fog")


def test_a_function_that_only_takes_notes_plays_each_episode_once():
    notes = []

    def policy(seen):
        notes.append(seen)
        return dict.fromkeys(seen, 0.1)

    for episodes in (1, 3):
        notes.clear()
        requests(policy, "storms", episodes)
        assert len(notes) == episodes * SHORT["max_cycles"]


BLACKBOARD = """
class policy:
    board = {{}}
    def act(self, seen):
        ((agent, row),) = seen.items()
        if agent == "power_0":
            {0}["TEST_POWER"] = str(row[7])
        return every(seen, {0}.get("TEST_POWER", 0) if agent == "ems_0" else 0)
"""


def test_agents_who_decide_alone_share_no_blackboard(load):
    assert not requests(load(BLACKBOARD.format("self.board")), "fog", 1).any()


def test_a_blackboard_that_cannot_be_copied_is_marked_as_pooling(load, monkeypatch):
    monkeypatch.setenv("TEST_POWER", "0")
    policy = load(BLACKBOARD.format("os.environ"))
    result = cps_bench.evaluate(policy, "fog", episodes=3, **SHORT)
    assert result.pools_observations and result.caveats == (Caveat.POOLS,)
    assert checked(policy, "fog")[0].caveats == (Caveat.POOLS,)


def test_memory_that_cannot_be_copied_is_scored_but_cannot_be_exploited(load, monkeypatch):
    monkeypatch.setenv("TEST_LEVEL", "0")
    policy = load("""
class policy:
    def reset(self, briefing):
        os.environ["TEST_LEVEL"] = "0"
    def act(self, seen):
        os.environ["TEST_LEVEL"] = str(0.8 * float(os.environ["TEST_LEVEL"]) + 0.2 * fear(seen))
        return every(seen, os.environ["TEST_LEVEL"])
""")
    np.testing.assert_allclose(requests(policy, "storms"), requests(Smoothing(), "storms"))
    with pytest.raises(cps_env.InputError, match="share memory that cannot be copied"):
        cps_bench.exploitability(policy, **SHORT)


@pytest.mark.parametrize(
    "source",
    [
        FUNCTION.format("steps = (k / 9999 for k in range(9999))", "next(steps)"),
        OWN.format("random.SystemRandom()", ".random()"),
        FUNCTION.format("from time import perf_counter_ns as tick", "tick() % 997 / 997"),
    ],
)
def test_what_does_not_repeat_itself_is_scored_with_a_caveat(source, load):
    policy = load(source)
    with pytest.warns(CaveatWarning, match="does not repeat itself"):
        result = cps_bench.evaluate(policy, "fog", episodes=3, **SHORT)
    assert (
        result.caveats == (Caveat.UNREPEATABLE,) and result.effort and not result.pools_observations
    )
    assert checked(policy, "fog")[0].caveats == result.caveats


@pytest.mark.parametrize(
    "name",
    [
        "numpy.random.bit_generator.randbits",
        "torch.cuda.default_generators",
        "torch.xpu",
        "torch.mps._get_default_mps_generator",
    ],
)
def test_no_private_name_of_a_library_is_needed(name, load, monkeypatch):
    if name.startswith("torch"):
        monkeypatch.setattr(pytest.importorskip("torch").backends.mps, "is_available", lambda: True)
        monkeypatch.delattr("torch.mps._get_default_mps_generator")
    policy = load(CHANCE["RandomState"])
    monkeypatch.delattr(name, raising=False)
    result = cps_bench.evaluate(policy, "fog", episodes=3, **SHORT)
    assert not result.caveats and len(np.unique(result.episodes.requests)) == 45


def test_the_generators_of_gpus_are_seeded_and_put_back(monkeypatch):
    torch = pytest.importorskip("torch")
    gpu = torch.Generator().manual_seed(5)  # stands in for one, which this machine may lack
    monkeypatch.setattr(torch.cuda, "default_generators", (gpu,))

    def policy(seen):
        return {a: torch.rand((), generator=torch.cuda.default_generators[0]) for a in seen}

    before, first = gpu.get_state(), requests(policy, "fog")
    assert torch.equal(gpu.get_state(), before) and len(np.unique(first)) == first.size
    gpu.manual_seed(6)
    np.testing.assert_array_equal(requests(policy, "fog"), first)


def test_a_lone_agent_is_not_told_the_drivers_of_other_communities():
    class Curious:
        access = "model-based"

        def reset(self, briefing):
            self.model = briefing.model

        def act(self, seen):
            return dict.fromkeys(seen, self.model.drivers[-1])

    with pytest.raises(cps_env.InputError, match="does not know the drivers"):
        requests(Curious(), "crews", 1)
    Curious.central = True
    requests(Curious(), "crews", 1)
