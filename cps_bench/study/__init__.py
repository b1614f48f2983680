"""The paper's study. Its diagnostics are exported, and serve any controller in one community."""

from cps_bench.study.deviation import Deviations, deviation_test
from cps_bench.study.diagnostics import Excitation, excitation, projection_rates, saturation_rates
from cps_bench.study.plotting import plot
from cps_bench.study.runs import Run, extended_rollout, learning_run
from cps_bench.study.sensitivity import sensitivity_sweep

__all__ = [
    "Deviations",
    "Excitation",
    "Run",
    "deviation_test",
    "excitation",
    "extended_rollout",
    "learning_run",
    "plot",
    "projection_rates",
    "saturation_rates",
    "sensitivity_sweep",
]
