"""Compiling the model once, before many processes need it."""

from functools import cache

from cps_agents.solvers.optimum import polish
from cps_bench.scoring.evaluation import evaluate, problems
from cps_env.tasks import load_task


@cache
def compile_model() -> None:
    """Run each compiled entry point, so that processes started later find it in Numba's cache."""
    task = load_task("harvey")
    (problem,) = problems(task)
    polish([problem], evaluate("open-loop", task).episodes.requests)
