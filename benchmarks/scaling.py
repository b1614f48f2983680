"""Time and memory as batches and regions grow."""

import tracemalloc

import numpy as np
from stepping import STEPS, batch, parallel
from timing import report, side_by_side

import cps_env


def bytes_a_game(games: int) -> float:
    """The peak of making a batch and stepping it."""
    tracemalloc.start()
    env = cps_env.batch_env("harvey", games)
    env.reset(seed=0)
    env.step(np.zeros((games, 3)))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / games


def main() -> None:
    few, many = side_by_side(batch(games=4096, times=25 * STEPS), batch(games=409_600), rounds=5)
    few, many = few / (4096 * 25 * STEPS) * 1e9, many / (409_600 * STEPS) * 1e9
    detail = f"{many:.0f} against {few:.0f} ns"
    report("time a game, 409,600 games against 4,096", f"{many / few:.2f}x", "flat", detail)
    few, many = bytes_a_game(4096), bytes_a_game(409_600)
    detail = f"{many:.0f} against {few:.0f} bytes"
    report("memory a game, 409,600 games against 4,096", f"{many / few:.2f}x", "flat", detail)

    for adapter, make in {
        "batch of 8": lambda n: batch("region", 8, 21, communities=n),
        "ParallelEnv": lambda n: parallel(cps_env.parallel_env("region", communities=n), 21),
    }.items():
        small, large = side_by_side(make(100), make(1000), rounds=15)
        detail = f"{large / 21 * 1e3:.2f} against {small / 21 * 1e3:.2f} ms a step"
        report(f"1,000 communities against 100, {adapter}", f"{large / small:.1f}x", "~ 10", detail)


if __name__ == "__main__":
    main()
