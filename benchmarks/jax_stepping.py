"""`jax_env` under `vmap` and `scan`, against JaxMARL's simple spread and against our own batch."""

import os
from importlib.util import find_spec
from typing import Any

from stepping import GAMES, Job, batch, compare

import cps_env

STEPS = 60
"""Three whole episodes of a generated task, with their resets."""


def scanned(env: Any) -> Job:
    """Step with auto-reset under fixed actions, and keep every observation and reward."""
    import jax

    keys = jax.random.split(jax.random.key(0), GAMES)
    actions = {agent: jax.vmap(env.action_space(agent).sample)(keys) for agent in env.agents}
    start = jax.vmap(env.reset)(keys)[1]

    @jax.jit
    def run(start: Any, actions: Any) -> Any:
        def step(state: Any, key: Any) -> Any:
            results = jax.vmap(env.step)(jax.random.split(key, GAMES), state, actions)
            return results[1], (results[0], results[2])

        return jax.lax.scan(step, start, keys[:STEPS])

    return lambda: jax.block_until_ready(run(start, actions))


def main() -> None:
    if not (find_spec("jax") and find_spec("jaxmarl")):
        print('JAX and JaxMARL are left out: pip install ".[jax,benchmark]"')
        return
    cores = os.sched_getaffinity(0)
    os.sched_setaffinity(0, {min(cores)})  # before XLA counts the cores and starts its threads
    import jaxmarl

    spread = scanned(jaxmarl.make("MPE_simple_spread_v3"))
    for task in ("harvey", "storms", "relay"):
        ours, steps = scanned(cps_env.jax_env(task)), GAMES * STEPS
        compare(f"{task} against MPE_simple_spread_v3", ours, spread, steps, ">= 5", rounds=7)
        own = batch(task, times=STEPS, dtype="float32")
        compare(f"{task} against our batch in float32", ours, own, steps, rounds=7)
    os.sched_setaffinity(0, cores)


if __name__ == "__main__":
    main()
