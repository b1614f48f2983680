"""Evaluation: how far a policy is from the optimum, and from an equilibrium."""

from cps_bench.evaluation import Result, evaluate, nash, optimum
from cps_bench.exploiting import Exploitability, exploitability
from cps_bench.offline import write_minari

__all__ = [
    "Exploitability",
    "Result",
    "evaluate",
    "exploitability",
    "nash",
    "optimum",
    "write_minari",
]
