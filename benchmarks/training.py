"""The environment's share of PPO's training time."""

import time
from importlib.util import find_spec
from typing import Any

from timing import report

import cps_env

STEPS = 40_000


def share(algorithm: str, task: str, *, own_recipe: bool) -> float:
    """Train, and divide the CPU time inside our VecEnv by that of the whole of `learn`."""
    import torch
    from stable_baselines3 import PPO

    from cps_bench.training.sb3.algorithms import make_learner
    from cps_bench.training.sb3.recipes import recipe_for

    torch.set_num_threads(1)
    recipe = recipe_for(algorithm, cps_env.load_task(task), STEPS)
    games = recipe.games if own_recipe else 8
    env = cps_env.sb3_env(task, games, per_agency=algorithm == "ippo")
    model = make_learner(algorithm, env, recipe, 0) if own_recipe else PPO("MlpPolicy", env, seed=0)
    env.reset()
    env.step([env.action_space.sample()] * env.num_envs)  # loads the compiled step
    inside, step_wait = 0.0, env.step_wait

    def timed_step() -> Any:
        nonlocal inside
        start = time.process_time()
        result = step_wait()
        inside += time.process_time() - start
        return result

    env.step_wait = timed_step
    start = time.process_time()
    model.learn(recipe.steps * env.num_envs // games if own_recipe else 1)
    return inside / (time.process_time() - start)


def main() -> None:
    if find_spec("stable_baselines3") is None:
        report("environment's share of PPO's time", "skipped", detail="needs the sb3 extra")
        return
    for algorithm, task, own_recipe in [
        ("ppo", "harvey", False),
        ("ppo", "harvey", True),
        ("ippo", "harvey", True),
        ("ppo", "storms", True),
        ("ppo", "region", True),
    ]:
        settings = "our recipe" if own_recipe else "SB3's defaults"
        fraction = share(algorithm, task, own_recipe=own_recipe)
        report(f"environment's share: {algorithm}, {task}, {settings}", f"{fraction:.1%}", "< 5%")


if __name__ == "__main__":
    main()
