"""Run every benchmark, or the named ones: `python benchmarks [NAME]...`."""

import os
import sys
from importlib import import_module

NAMES = (
    "stepping",
    "jax_stepping",
    "torchrl_stepping",
    "scaling",
    "starting",
    "solving",
    "evaluating",
    "waiting",
    "training",
    "scenario_files",
    "outage_files",
    "reproduction",
    "leaderboard_memory",
)

if __name__ == "__main__":
    os.environ["OMP_NUM_THREADS"] = os.environ["OPENBLAS_NUM_THREADS"] = "1"  # before NumPy loads
    if unknown := set(sys.argv[1:]) - set(NAMES):
        sys.exit(f"Unknown benchmark {unknown.pop()!r}. Choose from: {', '.join(NAMES)}.")
    print(import_module("timing").hardware())
    for name in sys.argv[1:] or NAMES:
        print(f"\n{name}")
        import_module(name).main()
