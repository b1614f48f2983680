"""The reference controllers by name."""

import pytest

import cps_agents
import cps_bench
from cps_env.engine.usage import recording


def test_the_reference_of_an_older_task_is_apg():
    costs = {cps_bench.evaluate(n, "warning", episodes=2).total_cost for n in ("reference", "apg")}
    assert len(costs) == 1


@pytest.mark.parametrize(
    ("name", "steps", "used_model"),
    [("proportional", 0, False), ("apg", 0, True), ("blind", 0, True), ("mappo", 5_120_000, False)],
)
def test_a_learner_that_takes_a_finished_controller_pays_for_its_training(name, steps, used_model):
    with recording(1000) as usage:
        cps_agents.make(name, "warning")
    assert (usage().steps, usage().used_model) == (steps, used_model)
