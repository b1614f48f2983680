"""The reference learners keep the rules that a user's learner must keep."""

import subprocess
import sys

import pytest

import cps_bench
import cps_env
from cps_bench.learners.format import read_results
from cps_bench.learners.learners import LEARNERS
from cps_bench.learners.suites import SUITES
from cps_env.engine.usage import recording
from cps_env.storage import DATA

pytestmark = pytest.mark.long
MODULES = {"jax": "optax", "sb3": "stable_baselines3", None: "numpy"}


def train(name, task, steps, seed=0):
    pytest.importorskip(MODULES[LEARNERS[name].extra])
    with recording(steps) as usage:
        policy = LEARNERS[name].train(cps_env.load_task(task), steps, seed)
    return policy, usage()


@pytest.mark.parametrize("steps", [7, 50, 350])  # no episode, less than an update, two
@pytest.mark.parametrize("name", LEARNERS)
def test_every_step_is_counted_and_within_the_budget(name, steps):
    policy, used = train(name, "relay", steps)
    assert steps - 100 < used.steps == policy.training_steps <= steps
    assert used.steps_counted and not used.used_model and set(used.splits) <= {"train"}
    assert used.replayed_episodes == (name in ("mappo", "ippo-rnn") and steps > 100)
    assert cps_bench.evaluate(policy, "relay", episodes=2).total_cost > 0


@pytest.mark.parametrize("name", LEARNERS)
def test_a_run_repeats_under_its_seed_and_under_no_other(name):
    policies = (train(name, "relay", 333, seed)[0] for seed in (0, 0, 1))
    one, again, other = (cps_bench.evaluate(p, "relay", episodes=2).total_cost for p in policies)
    assert one == again != other


def test_mappo_beats_blind_within_ten_thousand_steps():
    assert cps_bench.evaluate(train("mappo", "warning", 10_000)[0], "warning").skill_interval[0] > 0


def test_a_setting_can_be_changed_for_one_run():
    pytest.importorskip("optax")
    from cps_bench.training.ppo import budgets

    recipe = budgets.train("relay", 333, 0, gae_lambda=0.123).training["recipe"]
    assert recipe["gae_lambda"] == 0.123


def test_listing_them_loads_neither_jax_nor_torch():
    code = "import sys, cps_bench.learners.learners; print({'jax', 'torch'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"


@pytest.mark.parametrize("name", [*SUITES["paper"].tasks, *SUITES["skills"].tasks])
def test_every_run_of_the_two_suites_is_shipped_and_kept_the_rules(name):
    task, suite = cps_env.load_task(name), SUITES["paper"]
    (path,) = (DATA / "benchmark").glob(f"{task.id}.*")
    runs = read_results(path).runs
    assert {(run.learner, run.budget, run.seed) for run in runs} == {
        (label, budget, seed)
        for label, learner in LEARNERS.items()
        for budget in suite.budgets
        for seed in range(suite.seeds)
        if budget <= learner.largest_budget(task)
    }
    assert {run.learner for run in runs if run.exploitability} == set(LEARNERS)
    for run in runs:
        assert run.steps_counted and run.steps_used <= run.budget and not run.used_model
        assert run.replayed_episodes == (task.random and run.learner in ("mappo", "ippo-rnn"))
