"""What `exploitability` finds beside a long-trained best response. It needs the extra `jax`.

python benchmarks/responding.py [--task T]... [CONTROLLER]...
"""

import argparse
import time
from collections.abc import Sequence
from typing import Any

import numpy as np
from jax_teams import MEMORY, Team, jax_team
from long_response import deviation, trainer

import cps_agents
import cps_bench
import cps_env
from cps_agents.copying import clone
from cps_bench.scoring.evaluation import default_episodes
from cps_bench.scoring.playing import play

SHARE, POINTS = 0.9, 0.2
"""The target: this share of the long-trained gain, or within this many percentage points."""


def compare(name: str, controllers: Sequence[str]) -> None:
    """Print a row for each controller: each agent's gain in percent, found and long-trained."""
    env = cps_env.jax_env(name)
    task, storms, policies = env.task, range(default_episodes(env.task)), {}
    for controller in controllers:
        try:
            policy = _as_measured(cps_agents.make(controller, task), task)
        except cps_agents.NotApplicableError:
            continue
        if (team := jax_team(policy, task)) is None:
            print(f"`{controller}` on `{name}` plans, and has no twin to differentiate through.")
            continue
        _require_same_efforts(policy, team, task)
        policies[controller] = policy, team
    train = trainer(env, [team for _, team in policies.values()])
    for number, (controller, (policy, _)) in enumerate(policies.items()):
        start = time.process_time()
        found = cps_bench.exploitability(policy, task)
        seconds, cells, met = time.process_time() - start, [], True
        for index, agent in enumerate(task.agents):
            deviate = deviation(train(number, index), index, task)
            played = play(clone(policy), task, "test", storms, deviation=deviate).episodes
            long = 100.0 * (1.0 - played.costs[:, index].mean() / found.costs[agent])
            met &= 100.0 * found[agent] >= min(SHARE * long, long - POINTS)
            cells.append(f"{100.0 * found[agent]:.2f} / {long:.2f}")
        row = f"`{name}`", f"`{controller}`", *cells, "yes" if met else "no", f"{seconds:.0f}"
        print(f"| {' | '.join(row)} |", flush=True)


def _as_measured(policy: Any, task: cps_env.Task) -> Any:
    if not hasattr(policy, "frozen"):
        return policy
    play(policy, task, "train")
    return policy.frozen()


def _require_same_efforts(policy: Any, team: Team, task: cps_env.Task) -> None:
    """A twin that differed would train a weak response, and so flatter the search."""
    storms = range(4)
    memory = np.zeros((len(storms), len(task.agents), MEMORY), np.float32)

    def check(step: int, seen: Any, _rewards: Any, actions: Any) -> None:
        nonlocal memory
        efforts, memory = team(seen, memory, step)
        both = np.clip([efforts, actions[..., 0]], 0.0, task.max_effort)
        np.testing.assert_allclose(*both, atol=1e-3)

    play(clone(policy), task, "train", storms, deviation=check)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("controllers", nargs="*", default=cps_agents.controller_names())
    parser.add_argument("--task", action="append", choices=["storms", "fog"])
    chosen = parser.parse_args()
    print("| task | controller | comm | power | EMS | target met | CPU seconds |")
    for task_name in chosen.task or ["storms", "fog"]:
        compare(task_name, chosen.controllers)
