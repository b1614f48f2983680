"""Steps a second, against other environments and against the same equations in NumPy."""

from collections.abc import Callable
from importlib.util import find_spec
from time import process_time
from typing import Any

import gymnasium
import numpy as np
from timing import report, side_by_side

import cps_env
from cps_env.equations import step as equations
from cps_env.model.graph import padded_graph
from cps_env.names import N_AGENCIES, N_DRIVERS, N_STATES

GAMES = 4096
STEPS = 18
"""A whole episode of Harvey with its reset."""
RUNG_PAIRS = ("memory-64", "memory-4"), ("chain-16", "chain-2")
"""Their steps are counted for each community."""
Job = Callable[[], None]


def repeat(step: Callable[[], object], times: int = STEPS) -> Job:
    def job() -> None:
        for _ in range(times):
            step()

    return job


def batch(task: str = "harvey", games: int = GAMES, times: int = STEPS, **settings: Any) -> Job:
    env = cps_env.batch_env(task, games, **settings)
    env.reset(seed=0)
    shape = games, len(env.possible_agents), *env.single_action_space.shape
    actions = np.random.default_rng(0).uniform(0, 0.3, shape)
    return repeat(lambda: env.step(actions), times)


def cartpole() -> Job:
    env = gymnasium.make_vec("CartPole-v1", GAMES, vectorization_mode="vector_entry_point")
    env.reset(seed=0)
    actions = np.random.default_rng(0).integers(2, size=(STEPS, GAMES))
    return lambda: [env.step(row) for row in actions]  # type: ignore[return-value]


def plain_numpy() -> Job:
    task, rng = cps_env.load_task("harvey"), np.random.default_rng(0)
    x, u, d = (rng.uniform(0, 1, (rows, GAMES)) for rows in (N_STATES, N_AGENCIES, N_DRIVERS))
    graph, game = padded_graph(task), equations.Game(x, (), None)

    def step() -> object:
        after, ledger = equations.step(np, task, task.parameters, graph, game, u, d)
        seen = np.array([*after.x, *d]).T.astype(np.float32)
        rewards = -np.add(ledger.state_costs, ledger.effort_costs).T
        return np.repeat(seen[:, None], N_AGENCIES, axis=1), rewards

    return repeat(step)


def parallel(env: Any, times: int) -> Job:
    env.reset(seed=0)
    actions = {agent: env.action_space(agent).sample() for agent in env.agents}
    return repeat(
        lambda: env.step(actions) if env.agents else (env.reset(), env.step(actions)), times
    )


def pendulum(times: int) -> Job:
    env = gymnasium.make("Pendulum-v1")
    env.reset(seed=0)
    action = env.action_space.sample()
    return repeat(lambda: env.step(action)[3] and env.reset(), times)


def vmas_spread() -> Job:
    import torch
    import vmas

    torch.set_num_threads(1)
    env = vmas.make_env("simple_spread", num_envs=GAMES, seed=0)
    actions = env.get_random_actions()
    return repeat(lambda: env.step(actions))


def compare(
    what: str, ours: Job, theirs: Job, steps: int, target: str = "", rounds: int = 41
) -> None:
    report_speeds(what, *side_by_side(ours, theirs, rounds=rounds), steps, target)


def compare_tasks() -> None:
    """Time four tasks in the same rounds, so that their rates and their ratios agree."""
    tasks, steps = ("harvey", "storms", "warning", "relay"), 126  # whole episodes, with resets
    jobs = [batch(task, times=steps) for task in tasks]
    seconds = dict(zip(tasks, side_by_side(*jobs, rounds=21, clock=process_time), strict=True))
    for task, base, target in (
        ("storms", "harvey", ">= 0.5"),
        ("warning", "storms", ">= 0.7"),
        ("relay", "storms", ">= 0.7"),
    ):
        report_speeds(f"{task} against {base}", seconds[task], seconds[base], GAMES * steps, target)


def report_speeds(what: str, own: float, other: float, steps: int, target: str) -> None:
    report(
        what,
        f"{other / own:.2f}x",
        target,
        f"{steps / own:,.0f} against {steps / other:,.0f} steps/s",
    )


def float32_error() -> float:
    """The largest difference from float64 in any observation or reward of an episode."""
    pair = [cps_env.batch_env("harvey", GAMES, dtype=dtype) for dtype in ("float32", "float64")]
    for env in pair:
        env.reset(seed=0)
    errors = []
    for efforts in np.random.default_rng(0).uniform(0, 0.3, (STEPS - 1, GAMES, 3)):
        narrow, wide = (env.step(efforts) for env in pair)
        errors += [abs(narrow[k] - wide[k]).max() for k in (0, 1)]
    return float(max(errors))


def main() -> None:
    n, single = GAMES * STEPS, parallel(cps_env.parallel_env(), 1700)
    compare("single step against Pendulum-v1", single, pendulum(1700), 1700, ">= 1.0")
    compare("batch float64 against native CartPole-v1", batch(), cartpole(), n, ">= 0.4")
    compare(
        "batch float32 against native CartPole-v1", batch(dtype="float32"), cartpole(), n, ">= 0.75"
    )
    report("float32 error over an episode", f"{float32_error():.1e}", "<= 1e-4")
    compare("batch float64 against batched NumPy", batch(), plain_numpy(), n, ">= 10", rounds=15)
    threaded, serial = batch(games=65_536, threads=2), batch(games=65_536)
    compare("two threads against one, 65,536 games", threaded, serial, 16 * n, ">= 1.7", rounds=11)
    compare_tasks()
    narrow, pole = batch("storms", times=126, dtype="float32"), repeat(cartpole(), 126 // STEPS)
    compare(
        "storms in float32 against native CartPole-v1", narrow, pole, GAMES * 126, ">= 0.55", 11
    )
    for pair in RUNG_PAIRS:
        high, low = (batch(t, GAMES // cps_env.load_task(t).communities, 425) for t in pair)
        compare(" against ".join(pair), high, low, GAMES * 425, ">= 0.83", rounds=5)
    if find_spec("mpe2") and find_spec("vmas"):
        from mpe2 import simple_spread_v4

        ours, theirs = cps_env.parallel_env(), simple_spread_v4.parallel_env()
        compare(
            "single step against mpe2 simple_spread_v4",
            parallel(ours, 200),
            parallel(theirs, 200),
            200,
        )
        compare(
            "batch float32 against VMAS simple_spread",
            batch(dtype="float32"),
            vmas_spread(),
            n,
            rounds=7,
        )
    else:
        print('mpe2 and VMAS are left out: pip install ".[benchmark]"')


if __name__ == "__main__":
    main()
