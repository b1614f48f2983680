"""Policies in the styles that researchers write, each against a plain loop over `parallel_env`.

A style is a function from a task to a policy. Where the evaluator's figures should be that loop's,
they must be, with no caveat. Where they cannot be, the caveat must name the cause.
"""

import collections
import functools
import queue
import random
import threading
import warnings

import gymnasium
import numpy as np
import pytest

import cps_agents
import cps_bench
import cps_env
from cps_agents import Briefing, from_torch, mix
from cps_agents.controller import CaveatWarning
from cps_agents.hosting.caveats import Caveat
from cps_agents.hosting.copying.streams import seed_from
from cps_bench.scoring.playing import play

EPISODES = 3
SHARED, DECENTRALISED = "storms", "relay"
STYLES = {}
both_tasks = pytest.mark.parametrize("name", [SHARED, DECENTRALISED])
pytestmark = pytest.mark.filterwarnings("ignore::cps_agents.controller.CaveatWarning")


def short(name):
    return cps_env.load_task(name, max_cycles=6)


def own_loop(policy, task, episodes=EPISODES, **keywords):
    env, costs = cps_env.parallel_env(task, split="test", **keywords), np.zeros(episodes)
    for episode in range(episodes):
        observations, _ = env.reset()
        if hasattr(policy, "reset"):
            policy.reset(Briefing.for_env(env, episode))
        while env.agents:
            act = policy if isinstance(policy, CallableWrapper) else getattr(policy, "act", policy)
            observations, rewards, *_ = env.step(act(observations))
            costs[episode] -= sum(rewards.values())
    return costs


def scored(policy, task, episodes=EPISODES, **keywords):
    with warnings.catch_warnings(record=True) as warned:
        warnings.simplefilter("always")
        result = cps_bench.evaluate(policy, task, episodes=episodes, **keywords)
    assert result.caveats == tuple(str(w.message) for w in warned if w.category is CaveatWarning)
    return result


def size(task):
    return len(Briefing.for_task(task).features)


def weights(task):
    return np.random.default_rng(0).normal(0, 0.7, (len(task.agents), size(task)))


def squash(x):
    return 1 / (1 + np.exp(-x))


def torch_nn():
    torch = pytest.importorskip("torch")
    torch.manual_seed(0)
    return torch, torch.nn


def style(make):
    STYLES[make.__name__] = make
    return make


@style
def networks_by_name(task):
    networks = dict(zip(task.agents, weights(task), strict=True))
    return lambda seen: {a: squash(networks[a] @ row) for a, row in seen.items()}


@style
def networks_by_place_in_the_dict(task):
    networks = weights(task)
    return lambda seen: {a: squash(networks[i] @ seen[a]) for i, a in enumerate(seen)}


@style
def stacked_observations(task):
    networks = weights(task)

    def policy(seen):
        efforts = squash((networks * np.stack(list(seen.values()))).sum(axis=1))
        return dict(zip(seen, efforts, strict=False))

    return policy


@style
def a_fixed_list_of_agents(task):
    networks, agents = weights(task), list(task.agents)
    return lambda seen: {a: squash(networks[i] @ seen[a]) for i, a in enumerate(agents)}


@style
def a_fixed_answer_for_all(task):
    return lambda _: {agent: 0.1 * (i + 1) for i, agent in enumerate(task.agents)}


@style
class NetworksByPlaceInTheBriefing:
    def __init__(self, task):
        self.networks = weights(task)

    def reset(self, briefing):
        self.places = {agent: i for i, agent in enumerate(briefing.agents)}
        self.hidden = np.zeros(len(briefing.agents))

    def act(self, seen):
        for agent, i in self.places.items():
            self.hidden[i] = np.tanh(0.5 * self.hidden[i] + self.networks[i] @ seen[agent])
        return {agent: squash(self.hidden[i]) for agent, i in self.places.items()}


@style
class StackedFrames:
    def __init__(self, task):
        self.frames = collections.defaultdict(lambda: collections.deque(maxlen=3))

    def reset(self, briefing):
        self.frames.clear()

    def act(self, seen):
        for agent, row in seen.items():
            self.frames[agent].append(row[0])
        return {agent: np.mean(self.frames[agent]) for agent in seen}


@style
class FramesWrittenThroughViews:
    def __init__(self, task):
        self.rows, self.frames = dict(zip(task.agents, range(3), strict=True)), np.zeros((3, 2))
        self.now, self.last = self.frames[:, 0], self.frames[:, 1]

    def reset(self, briefing):
        self.frames[:] = 0

    def act(self, seen):
        for agent, row in seen.items():
            i = self.rows[agent]
            self.last[i], self.now[i] = self.now[i], row[0]
        return {agent: self.frames[self.rows[agent]].mean() for agent in seen}


@style
class ChangedByCopying(StackedFrames):
    gain = 1.0

    def __deepcopy__(self, _memo):
        twin = ChangedByCopying(None)
        twin.gain = 0.5
        return twin

    def act(self, seen):
        return {agent: self.gain * effort for agent, effort in super().act(seen).items()}


@style
def batch_that_copying_changes(task):
    class Policy:
        def __init__(self):
            gains[id(self)] = 0.7

        def act(self, seen):
            return {agent: gains.get(id(self), 0.0) * row[0] for agent, row in seen.items()}

        def act_batch(self, seen):
            return gains.get(id(self), 0.0) * seen[..., 0]

    gains = {}
    return Policy()


@style
def memory_in_the_class(task):
    class Policy:
        def reset(self, briefing):
            Policy.total = dict.fromkeys(briefing.agents, 0.0)

        def act(self, seen):
            Policy.total = {a: 0.5 * Policy.total[a] + 0.4 * seen[a][0] for a in seen}
            return Policy.total

    return Policy()


@style
class MemoryBehindALock:
    def __init__(self, task):
        self.lock, self.past = threading.Lock(), queue.SimpleQueue()

    def reset(self, briefing):
        while not self.past.empty():
            self.past.get()

    def act(self, seen):
        with self.lock:
            self.past.put(None)
            return dict.fromkeys(seen, 1 / (1 + self.past.qsize()))


class Forwarding:
    def __init__(self, task):
        self.team = cps_agents.make("mappo", task.name)

    def __getattr__(self, name):
        return getattr(self.team, name)

    def muted(self, seen):
        return {agent: 0.5 * action[:1] for agent, action in self.team.act(seen).items()}


@style
class WrapperOfAShippedTeam(Forwarding):
    act = Forwarding.muted


@style
class CallableWrapper(Forwarding):
    __call__ = Forwarding.muted


@style
def shipped_team_with_a_patched_method(task):
    team = cps_agents.make("mappo", task.name)
    act = team.act
    team.act = lambda seen: {agent: action / 2 for agent, action in act(seen).items()}
    return team


@style
def wrapper_held_by_another(task):
    class Outer:
        def __init__(self):
            self.inner = WrapperOfAShippedTeam(task)

        def reset(self, briefing):
            self.inner.reset(briefing)

        def act(self, seen):
            return self.inner.act(seen)

    return Outer()


@style
def wrapper_of_a_class_of_ones_own(task):
    wrapper = WrapperOfAShippedTeam(task)
    wrapper.team = StackedFrames(task)
    wrapper.act = functools.partial(StackedFrames.act, wrapper.team)
    return wrapper


@style
def a_team_with_a_member_by_place(task):
    return mix(
        "proportional", power=(member := a_fixed_list_of_agents(task)), ems=member, task=task
    )


@style
def torch_gru_that_has_acted_with_gradients(task):
    torch, nn = torch_nn()

    class Agent(nn.Module):
        def __init__(self):
            super().__init__()
            self.cell, self.hidden = nn.GRUCell(size(task), 4), {}

        def reset(self, briefing):
            self.hidden = {}

        def forward(self, seen):
            self.hidden = {a: self.cell(torch.tensor(seen[a]), self.hidden.get(a)) for a in seen}
            return {agent: hidden[0].sigmoid() for agent, hidden in self.hidden.items()}

    agent = Agent()
    agent(cps_env.parallel_env(task).reset(seed=0)[0])
    return agent


@style
def torch_networks_in_a_list(task):
    torch, nn = torch_nn()
    actors = nn.ModuleList(nn.Linear(size(task), 1) for _ in task.agents)

    @torch.no_grad()
    def policy(seen):
        pairs = zip(actors, seen.items(), strict=False)
        return {agent: actor(torch.tensor(row)).sigmoid() for actor, (agent, row) in pairs}

    return policy


@style
def torch_wrapper_that_forwards_act(task):
    class Wrapper(torch_nn()[1].Module):
        """Does what torch.compile makes of an agent."""

        def __getattr__(self, name):
            return getattr(vars(self)["agent"], name)

    vars(wrapper := Wrapper())["agent"] = StackedFrames(task)
    return wrapper


@style
def jitted_jax_function(task):
    jax = pytest.importorskip("jax")
    networks = weights(task)
    actors = jax.jit(jax.vmap(lambda network, row: jax.nn.sigmoid(network @ row)))
    return lambda seen: dict(zip(seen, actors(networks, np.stack([*seen.values()])), strict=True))


@both_tasks
@pytest.mark.parametrize("make", STYLES.values(), ids=STYLES)
def test_a_style_costs_what_it_does_in_the_plain_loop(make, name):
    task = short(name)
    result = scored(make(task), task)
    assert result.episodes.total_cost == pytest.approx(own_loop(make(task), task), rel=1e-6)
    assert not result.caveats and not result.pools_observations


def test_a_team_by_place_plays_a_region_and_beside_a_gymnasium_learner():
    task = short("crews")
    policy = networks_by_place_in_the_dict(task)
    assert scored(policy, task, 2).episodes.total_cost == pytest.approx(own_loop(policy, task, 2))
    env, team = cps_env.parallel_env(task), mix(policy, task=task)
    seen, _ = env.reset(seed=0)
    team.join(env, task.agents[1:], 0)
    assert team(seen) == {agent: policy(seen)[agent] for agent in task.agents[1:]}


@pytest.mark.long
def test_a_team_by_place_is_as_exploitable_as_one_by_name():
    task = cps_env.load_task("harvey", max_cycles=4, messages={"width": 1})
    by_place, by_name = a_fixed_list_of_agents(task), networks_by_name(task)
    found, expected = (cps_bench.exploitability(p, task) for p in (by_place, by_name))
    assert task.decentralised and found == pytest.approx(expected)
    assert play(by_place, task).episodes.total_cost == pytest.approx(own_loop(by_name, task, 1))


def as_on_a_gpu(rows, networks):
    """Several rows are rounded to ten bits before they are multiplied, and one is not."""
    rows = np.asarray(rows, np.float16 if rows.ndim > 1 else np.float32)
    return squash((rows * networks).sum(axis=-1))


class Rounding:
    def __init__(self, task):
        self.network, self.calls = weights(task)[0], []

    def act(self, seen):
        return {agent: as_on_a_gpu(row, self.network) for agent, row in seen.items()}

    def act_batch(self, seen):
        self.calls.append(len(seen))
        return as_on_a_gpu(seen, self.network) + 1e-3 * np.sin(len(seen))


@both_tasks
def test_rounding_is_no_caveat_and_costs_no_calls(name):
    policy = Rounding(task := short(name))
    result = scored(policy, task, 8)
    assert not result.caveats and policy.calls == [8] * task.horizon
    assert result.episodes.total_cost == pytest.approx(own_loop(policy, task, 8), rel=5e-3)

    def stacked(seen):
        return dict(zip(seen, as_on_a_gpu(np.array([*seen.values()]), policy.network), strict=True))

    assert not scored(stacked, task).caveats


@pytest.mark.parametrize(("name", "axis"), [(SHARED, 0), (DECENTRALISED, 1)])
def test_a_dependence_as_small_as_rounding_is_found(name, axis):
    class Leaning:
        def act_batch(self, seen):
            own = seen.mean(axis=-1)
            return own + 0.01 * (own.mean(axis=axis, keepdims=True) - own)

    def unmixed(seen):
        return {agent: row.mean() for agent, row in seen.items()}

    result = scored(Leaning(), task := short(name))
    if axis == 0:
        assert result.episodes.total_cost == pytest.approx(own_loop(unmixed, task), rel=1e-6)
    else:
        assert result.caveats == (Caveat.KEPT_APART,)


@pytest.mark.parametrize(("reader", "source"), [(1, 4), (14, 9), (0, 23), (22, 1), (7, 6)])
def test_one_agent_who_reads_one_other_is_found_in_a_region(reader, source):
    class Reader:
        def act_batch(self, seen):
            efforts = seen.mean(axis=-1)
            efforts[:, reader] = efforts[:, source]
            return efforts

    assert scored(Reader(), "chain-8").caveats == (Caveat.KEPT_APART,)


def test_calls_do_not_grow_with_the_number_of_agents():
    calls = collections.Counter()

    class Counted:
        def __deepcopy__(self, _memo):
            return self

        def act_batch(self, seen):
            calls[seen.shape[1]] += 1
            return seen[..., 0]

    for name in ("chain-2", "chain-16"):
        assert not scored(Counted(), cps_env.load_task(name, max_cycles=6)).caveats
    assert calls[6] == calls[48]


def test_what_all_agents_see_may_be_read_from_any_of_them():
    def by_the_first_ones_clock(seen):
        return {agent: row[0] * seen["comm_0"][-1] for agent, row in seen.items()}

    task = short(DECENTRALISED)
    assert task.clock and not scored(by_the_first_ones_clock, task).caveats


def test_draws_whose_number_depends_on_an_observation_are_no_pooling():
    rng = np.random.default_rng(0)

    def policy(seen):
        return {agent: rng.beta(0.2 + 9 * row[-4:].mean(), 2) for agent, row in seen.items()}

    assert not scored(policy, DECENTRALISED).caveats


def test_copies_are_refused_where_they_depart_and_views_stay_views():
    task = cps_env.load_task("harvey", max_cycles=4)
    with pytest.raises(cps_env.InputError, match="Copies of this policy do not play as it does"):
        cps_bench.exploitability(ChangedByCopying(task), task)
    found = cps_bench.exploitability(FramesWrittenThroughViews(task), task, agents="comm_0")
    own = scored(FramesWrittenThroughViews(task), task, 1)
    assert found.costs["comm_0"] == pytest.approx(own.costs["comm_0"])


@pytest.mark.parametrize("make", [ChangedByCopying, FramesWrittenThroughViews])
def test_a_teammate_in_gymnasium_plays_as_the_object_does(make):
    task = cps_env.load_task("harvey")
    env = gymnasium.make("cps/Harvey-v0", agent="ems_0", others=mix(make(task), task=task))
    env.reset(seed=0)
    cost = -sum(env.step(np.float32([-1]))[1] for _ in range(task.horizon))
    team = mix(make(task), ems="open-loop", task=task)
    assert cost == pytest.approx(scored(team, task, 1).costs["ems_0"])


def keeping_an_activation(nn, inputs):
    class Module(nn.Linear):
        def forward(self, x):
            self.features = super().forward(x)
            return self.features

    return Module(inputs, 1)


MODULES = {
    "weight norm": lambda nn, inputs: nn.utils.weight_norm(nn.Linear(inputs, 1)),
    "spectral norm": lambda nn, inputs: nn.utils.spectral_norm(nn.Linear(inputs, 1)),
    "an activation": keeping_an_activation,
}


def by_rows(torch, choose):
    return lambda seen: dict(
        zip(seen, choose(torch.tensor(np.stack([*seen.values()]))), strict=True)
    )


@both_tasks
@pytest.mark.filterwarnings("ignore::FutureWarning")
@pytest.mark.parametrize("kind", MODULES)
def test_a_module_that_holds_tensors_with_gradients(kind, name):
    (torch, nn), task = torch_nn(), short(name)
    module = nn.Sequential(MODULES[kind](nn, size(task)), nn.Sigmoid()).eval()
    expected = own_loop(by_rows(torch, module), task)
    result = scored(from_torch(module), task)
    assert result.episodes.total_cost == pytest.approx(expected, rel=1e-6) and not result.caveats


@both_tasks
@pytest.mark.parametrize("kind", ["cell", "concatenated", "lstm"])
def test_a_recurrent_module_that_needs_zeros(kind, name):
    (torch, nn), task = torch_nn(), short(name)

    class Agent(nn.Module):
        def __init__(self):
            super().__init__()
            self.cell, self.mixer = nn.GRUCell(size(task), 5), nn.Linear(size(task) + 5, 5)
            self.lstm = nn.LSTM(size(task), 5, num_layers=2)

        def forward(self, x, memory):
            if kind == "lstm":
                out, memory = self.lstm(x[None], (memory[0], memory[1]))
                return out[0, :, :1].sigmoid(), memory
            if kind == "cell":
                memory = self.cell(x, memory.reshape(-1, 5))
            else:
                memory = self.mixer(torch.cat([x, memory], dim=-1)).tanh()
            return memory[..., :1].sigmoid(), memory

    class ByHand:
        def reset(self, briefing):
            self.memory = torch.zeros((2, 2, 3, 5) if kind == "lstm" else (3, 5))

        def act(self, seen):
            actions, self.memory = agent(torch.tensor(np.stack([*seen.values()])), self.memory)
            return dict(zip(seen, actions, strict=True))

    agent = Agent()
    result = scored(from_torch(agent, recurrent=True), task)
    assert result.episodes.total_cost == pytest.approx(own_loop(ByHand(), task), rel=1e-6)


@both_tasks
def test_batch_norm_in_training_mode_is_named(name):
    (torch, nn), task = torch_nn(), short(name)
    module = nn.Sequential(nn.BatchNorm1d(size(task)), nn.Linear(size(task), 1), nn.Sigmoid())
    result = scored(from_torch(module), task)
    assert "training mode" in result.caveats[0]
    assert result.episodes.total_cost == pytest.approx(
        own_loop(by_rows(torch, module.eval()), task)
    )
    assert not scored(from_torch(module), task).caveats
    result = scored(by_rows(torch, module.train()), task)
    assert result.episodes.total_cost == pytest.approx(own_loop(by_rows(torch, module), task))
    assert result.pools_observations is task.decentralised


@both_tasks
@pytest.mark.parametrize(
    ("keywords", "choose"),
    [
        ({"action_levels": 7}, lambda x: int(7 * squash(x))),
        ({"normalize_actions": True}, lambda x: np.tanh(x - 1)),
    ],
)
def test_other_action_spaces_are_read_with_their_keyword_and_named_without(keywords, choose, name):
    networks = weights(task := short(name))

    def policy(seen):
        return {a: choose(networks[i] @ seen[a]) for i, a in enumerate(seen)}

    result = scored(policy, task, **keywords)
    assert result.episodes.total_cost == pytest.approx(own_loop(policy, task, **keywords))
    assert not result.caveats
    (caveat,) = scored(policy, task).caveats
    assert "out of range" in caveat and f"`{next(iter(keywords))}`" in caveat


def test_a_little_overshoot_is_no_caveat_and_one_member_out_of_range_is():
    assert not scored(lambda seen: dict.fromkeys(seen, 1.005), short(SHARED)).caveats
    team = mix(ems=lambda seen: dict.fromkeys(seen, 3), task=short(SHARED))
    assert "100% of the actions of ems_0 were" in scored(team, short(SHARED)).caveats[0]
    result = scored(lambda seen: dict.fromkeys(seen, 3), short(SHARED), normalize_actions=True)
    assert "from 3 to 3. They look like discrete" in result.caveats[0]


@both_tasks
def test_a_torch_module_takes_the_evaluators_keywords(name):
    (torch, nn), task = torch_nn(), short(name)

    class Argmax(nn.Linear):
        def forward(self, x):
            return super().forward(x).argmax(dim=-1)

    argmax, values = Argmax(size(task), 7), nn.Linear(size(task), 7)
    argmax.bias.data[0] = -9
    values.load_state_dict(argmax.state_dict())
    expected = pytest.approx(own_loop(by_rows(torch, argmax), task, action_levels=7))
    for policy in (from_torch(argmax), from_torch(values), mix(from_torch(argmax), task=task)):
        assert scored(policy, task, action_levels=7).episodes.total_cost == expected
    assert "`action_levels`" in scored(from_torch(argmax), task).caveats[0]
    smooth = nn.Sequential(nn.Linear(size(task), 1), nn.Sigmoid())
    rounded = own_loop(by_rows(torch, lambda x: (6 * smooth(x)).round()), task, action_levels=7)
    found = scored(from_torch(smooth), task, action_levels=7).episodes.total_cost
    assert found == pytest.approx(rounded)
    found = scored(from_torch(smooth), task, normalize_actions=True).episodes.total_cost
    assert found == pytest.approx(own_loop(by_rows(torch, smooth), task, normalize_actions=True))


@both_tasks
def test_an_act_batch_that_disagrees_with_act_is_named(name):
    class Stale:
        def act(self, seen):
            return {agent: row[0] for agent, row in seen.items()}

        def act_batch(self, seen):
            return 0.5 * seen[..., 0]

    def halved(seen):
        return {agent: 0.5 * row[0] for agent, row in seen.items()}

    result = scored(Stale(), task := short(name))
    assert result.episodes.total_cost == pytest.approx(own_loop(halved, task))
    assert "other actions than its `act`" in result.caveats[0]


@both_tasks
def test_memory_that_is_never_reset_is_named(name):
    class Tiring:
        effort = 0.9

        def act(self, seen):
            self.effort *= 0.9
            return dict.fromkeys(seen, self.effort)

    task, policy, twin = short(name), Tiring(), Tiring()
    assert (result := scored(policy, task)).caveats == (Caveat.REMEMBERS,)
    assert result.episodes.total_cost == pytest.approx(own_loop(twin, task))
    assert policy.effort == twin.effort
    assert not scored(policy, task, 1).caveats


@both_tasks
def test_a_policy_that_can_play_only_once_has_a_copy_for_each_episode(name):
    def planned():
        plan = [0.1, 0.2, 0.3, 0.4, 0.5, 0.6]
        return lambda seen: dict.fromkeys(seen, plan.pop())

    result = scored(planned(), short(name))
    assert result.caveats == (Caveat.REMEMBERS,)
    assert result.episodes.requests[..., 0].tolist() == [[0.6, 0.5, 0.4, 0.3, 0.2, 0.1]] * EPISODES


def test_a_change_too_slow_for_the_first_episodes_is_named():
    class Ageing:
        episodes = 0

        def reset(self, briefing):
            self.episodes += 1

        def act(self, seen):
            return dict.fromkeys(seen, 0.1 * (self.episodes // 7))

    result = scored(Ageing(), task := short(SHARED), 8)
    assert result.caveats == (Caveat.REMEMBERS,)
    assert result.episodes.total_cost == pytest.approx(own_loop(Ageing(), task, 8))


def test_a_policy_that_pools_is_kept_apart_or_marked():
    def mean(seen):
        return dict.fromkeys(seen, np.mean([*seen.values()]))

    def leader(seen):
        return dict.fromkeys(seen, seen["comm_0"].mean())

    task = short(DECENTRALISED)
    apart, alone = (
        scored(mean, task),
        own_loop(lambda seen: {a: seen[a].mean() for a in seen}, task),
    )
    assert apart.episodes.total_cost == pytest.approx(alone) and not apart.pools_observations
    assert "Here each agent decided alone" in apart.caveats[0]
    pooled = scored(leader, task)
    assert pooled.episodes.total_cost == pytest.approx(own_loop(leader, task))
    assert pooled.pools_observations and "pools observations" in pooled.caveats[0]
    leader.central = True
    assert (declared := scored(leader, task)).pools_observations and not declared.caveats


@pytest.mark.parametrize("counter", ["step", "time"])
def test_pooling_through_a_cache_is_marked_whatever_the_names(counter):
    source = f"""
@functools.cache
def board():
    return {{}}
class Policy:
    def reset(self, briefing):
        self.{counter} = 0
    def act(self, seen):
        self.{counter} += 1
        board().update({{(agent, self.{counter}): row.mean() for agent, row in seen.items()}})
        return dict.fromkeys(seen, board()["comm_0", self.{counter}])
"""
    exec(source, space := {"functools": functools, "__name__": "submitted"})
    result = scored(space["Policy"](), task := short(DECENTRALISED))
    assert result.episodes.total_cost == pytest.approx(own_loop(space["Policy"](), task))
    assert result.pools_observations and "pools observations" in result.caveats[0]


class Sampling:
    """Each agent's effort is its own mean, plus noise."""

    def __init__(self, by_place, source):
        self.by_place, self.source = by_place, source

    def reset(self, briefing):
        self.draw = np.random.default_rng(briefing.seed).random if self.source else random.random
        self.shown = briefing.agents

    def act(self, seen):
        order = list(seen) if self.by_place else ["comm_0", "power_0", "ems_0"]
        return {agent: 0.3 * order.index(agent) + 0.3 * self.draw() for agent in seen}


@both_tasks
@pytest.mark.parametrize("source", [False, True])
@pytest.mark.parametrize("by_place", [False, True])
def test_a_policy_that_samples_has_the_plain_loops_distribution(by_place, source, name):
    result = scored(policy := Sampling(by_place, source), task := short(name))
    noise = result.episodes.requests - [0.0, 0.3, 0.6]
    assert 0 <= noise.min() < noise.max() <= 0.3 and len(np.unique(noise)) == noise.size
    assert not result.caveats
    assert len(policy.shown) == (1 if task.decentralised and not by_place else 3)


@both_tasks
def test_one_coin_for_all_agents_stays_one(name):
    requests = scored(
        lambda seen: dict.fromkeys(seen, random.random()), short(name)
    ).episodes.requests
    assert np.ptp(requests, axis=-1).max() == 0 < np.ptp(requests, axis=0).min()


@both_tasks
@pytest.mark.parametrize("library", ["numpy", "jax"])
def test_a_key_in_the_memory_follows_the_seed_or_is_named(library, name):
    def noise(key, shape):
        if library == "numpy":
            return np.random.default_rng(key).random(shape)
        jax = pytest.importorskip("jax")
        return jax.random.uniform(jax.random.fold_in(jax.random.key(key[0]), key[1]), shape)

    class Seeded:
        def initial_memory(self, games, seed):
            return seed, 0

        def act_batch(self, seen, key):
            return noise(key, seen.shape[:2]), (key[0], key[1] + 1)

    class Constant(Seeded):
        def initial_memory(self, games):
            return 0, 0

    task = short(name)
    for policy in (Seeded(), mix(Seeded(), task=task)):
        requests = (result := scored(policy, task)).episodes.requests
        assert len(np.unique(requests)) == requests.size and not result.caveats
    (caveat,) = scored(Constant(), task).caveats
    assert "same random numbers in every episode" in caveat


def test_reading_another_agent_only_at_times_is_explained():
    class Late:
        def reset(self, briefing):
            self.is_late = briefing.seed in late_seeds

        def act(self, seen):
            return {a: seen["comm_0"][0] if self.is_late else random.random() for a in seen}

    late_seeds = [seed_from(0, 5, row) for row in range(3)]

    with pytest.raises(cps_env.InputError, match=r"looks for comm_0 .* `central = True`"):
        scored(Late(), short(DECENTRALISED), 6)


@both_tasks
@pytest.mark.parametrize("kind", ["norm", "frames", "running norm", "actions"])
def test_a_torchrl_policy_is_shown_what_its_transforms_make(kind, name):
    envs, nn = pytest.importorskip("torchrl.envs"), torch_nn()[1]
    from tensordict.nn import TensorDictModule

    class Halved(envs.Transform):
        def _inv_apply_transform(self, action):
            return action / 2

    task, seen, action = short(name), ("agents", "observation"), ("agents", "action")
    transform = {
        "norm": lambda: envs.ObservationNorm(0.4, 0.2, in_keys=[seen], standard_normal=True),
        "frames": lambda: envs.CatFrames(N=2, dim=-1, in_keys=[seen]),
        "running norm": lambda: envs.VecNormV2([seen], reduce_batch_dims=True),
        "actions": lambda: Halved(in_keys_inv=[action], out_keys_inv=[action]),
    }[kind]()
    base = cps_env.torchrl_env(task, EPISODES + 1, split="test")
    env = envs.TransformedEnv(base, envs.Compose(transform, envs.StepCounter()))
    network = nn.Linear(size(task) * (2 if kind == "frames" else 1), 1 + task.message_width)
    policy = TensorDictModule(nn.Sequential(network, nn.Sigmoid()), [seen], [action])
    if kind == "running norm":
        env.rollout(task.horizon, policy)
        transform.freeze()
    data = env.rollout(task.horizon, policy, auto_reset=False, tensordict=env.reset(seed=0))
    costs = -data["next", "agents", "reward"].sum((1, 2, 3)).numpy()
    result = scored(from_torch(policy, env), task)
    assert result.episodes.total_cost == pytest.approx(costs[:EPISODES], rel=1e-5)
    assert not result.caveats
