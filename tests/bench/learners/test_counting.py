"""What a run is charged and marked for."""

import copy

import numpy as np
import pytest

import cps_bench
import cps_env

pytestmark = pytest.mark.long


def run(learner, task, budget=100):
    rows = cps_bench.benchmark(learner, task, budget, 1, only=True, exploitability="never", jobs=1)
    assert rows.error[0] is None
    return rows.iloc[0]


def keeps_the_model(task, steps, seed):
    env = cps_env.parallel_env(task)
    env.reset(seed=seed)
    model, efforts = env.model, np.linspace(0.0, 0.4, 15).reshape(5, 3)

    def plan(seen):
        after = model.step(seen["comm_0"][:10], efforts)
        best = efforts[model.costs(after, efforts).sum(axis=1).argmin()]
        return dict(zip(seen, best, strict=True))

    return plan


def keeps_the_game(task, steps, seed):
    env = cps_env.parallel_env(task)
    env.reset(seed=seed)

    def reward(effort):
        return sum(copy.deepcopy(env).step(dict.fromkeys(env.agents, effort))[1].values())

    return lambda seen: dict.fromkeys(seen, max((0.0, 0.1), key=reward))


def keeps_nothing(task, steps, seed):
    return lambda seen: {agent: [0.1] for agent in seen}


@pytest.mark.parametrize(
    ("learner", "marks"),
    [
        (keeps_the_model, (True, "model-based")),
        (keeps_the_game, (True, "model-based")),
        (keeps_nothing, (False, "model-free")),
    ],
)
def test_a_policy_that_plans_is_marked_whatever_it_declares(learner, marks):
    row = run(learner, "harvey")
    assert (row.used_model, row.access, row.steps_used) == (*marks, 0)


def validates_once(task, steps, seed):
    policy = keeps_nothing(task, steps, seed)
    assert cps_bench.evaluate(policy, task, split="validation", episodes=4).skill < 0
    return policy


def test_a_validation_is_charged_its_own_episodes_and_is_no_replay():
    row = run(validates_once, "warning")
    assert (row.steps_used, row.replayed_episodes, row.access) == (80, False, "model-free")
