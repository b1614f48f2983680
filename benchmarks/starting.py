"""The CPU time of `--help`, of a first step and of a first score, each in a new process."""

import os
import resource
import subprocess
import sys
import tempfile
from functools import partial

from timing import report, side_by_side
from waiting import SCORE, command, compare

FIRST_STEP = (
    "import cps_env; env = cps_env.parallel_env(); env.reset();"
    "env.step(dict.fromkeys(env.agents, 0.1))"
)
PENDULUM = "import gymnasium; env = gymnasium.make('Pendulum-v1'); env.reset(); env.step([0.1])"
FIRST_SCORE = SCORE.format("'harvey'")


def children_seconds() -> float:
    used = resource.getrusage(resource.RUSAGE_CHILDREN)
    return used.ru_utime + used.ru_stime


def run(code: str, **environment: str) -> float:
    start = children_seconds()
    words = [sys.executable, "-P", "-c", code]
    subprocess.run(words, check=True, env=os.environ | environment, stdout=subprocess.DEVNULL)
    return children_seconds() - start


def main() -> None:
    for what, ours, theirs, target in (
        ("--help, against importing Gymnasium", command("--help"), "import gymnasium", "<= 2.5"),
        ("a first step, against Pendulum's", FIRST_STEP, PENDULUM, ""),
        ("a first step, against importing Numba", FIRST_STEP, "import numba, pettingzoo", ""),
    ):
        jobs = partial(run, ours), partial(run, theirs)
        compare(what, *side_by_side(*jobs, rounds=9, clock=children_seconds), target)
    for what, code in (("step", FIRST_STEP), ("score", FIRST_SCORE)):
        with tempfile.TemporaryDirectory() as folder:
            cold, warm = (run(code, NUMBA_CACHE_DIR=folder) for _ in range(2))
        detail = f"{cold:.1f} against {warm:.1f} s"
        report(f"first {what} with no cache, against with one", f"{cold / warm:.1f}x", "", detail)


if __name__ == "__main__":
    main()
