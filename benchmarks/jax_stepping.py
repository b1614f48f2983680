"""`jax_env` under `vmap` and `scan`: against JaxMARL's simple spread, our batch, and itself."""

import os
from collections.abc import Callable
from importlib.util import find_spec
from typing import Any

from stepping import GAMES, RUNG_PAIRS, Job, batch, compare
from timing import report, side_by_side

import cps_env

STEPS = 60
"""Three whole episodes of a generated task, with their resets."""


def compiler(env: Any, games: int = GAMES) -> Callable[[], Job]:
    """Give what compiles a job: step with auto-reset, and keep every observation and reward."""
    import jax

    keys = jax.random.split(jax.random.key(0), games)
    actions = {agent: jax.vmap(env.action_space(agent).sample)(keys) for agent in env.agents}
    start = jax.vmap(env.reset)(keys)[1]

    def run(start: Any, actions: Any) -> Any:
        def step(state: Any, key: Any) -> Any:
            results = jax.vmap(env.step)(jax.random.split(key, games), state, actions)
            return results[1], (results[0], results[2])

        return jax.lax.scan(step, start, keys[:STEPS])

    def compile_anew() -> Job:
        jax.clear_caches()
        compiled = jax.jit(run).lower(start, actions).compile()
        return lambda: jax.block_until_ready(compiled(start, actions))

    return compile_anew


def scanned(task: str) -> Job:
    """Step `GAMES` communities."""
    env = cps_env.jax_env(task)
    return compiler(env, GAMES // env.task.communities)()


def main() -> None:
    if not (find_spec("jax") and find_spec("jaxmarl")):
        print('JAX and JaxMARL are left out: pip install ".[jax,benchmark]"')
        return
    cores = os.sched_getaffinity(0)
    os.sched_setaffinity(0, {min(cores)})  # before XLA counts the cores and starts its threads
    import jaxmarl

    spread, steps = compiler(jaxmarl.make("MPE_simple_spread_v3"))(), GAMES * STEPS
    ours = {task: scanned(task) for task in ("harvey", "storms", "relay")}
    for (task, job), target in zip(ours.items(), ("", ">= 6", ">= 4"), strict=True):
        compare(f"{task} against MPE_simple_spread_v3", job, spread, steps, target, rounds=7)
        own = batch(task, times=STEPS, dtype="float32")
        compare(f"{task} against our batch in float32", job, own, steps, rounds=7)
    compare("relay against harvey", ours["relay"], ours["harvey"], steps, ">= 0.28", rounds=15)
    for high, low in RUNG_PAIRS:
        compare(f"{high} against {low}", scanned(high), scanned(low), steps, ">= 0.83", rounds=15)
    envs = cps_env.jax_env("relay"), cps_env.jax_env("relay", pool_size=4096), cps_env.jax_env()
    *relays, harvey = side_by_side(*map(compiler, envs), rounds=3)
    for pool, seconds in zip(("the usual pool", "a pool of 4,096"), relays, strict=True):
        what, detail = f"compiling relay with {pool}, against harvey", f"{seconds:.1f} s"
        report(what, f"{seconds / harvey:.2f}x", "<= 2.5", f"{detail} against {harvey:.1f} s")
    os.sched_setaffinity(0, cores)


if __name__ == "__main__":
    main()
