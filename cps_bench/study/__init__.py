"""The paper's study. Its diagnostics are exported, and work on any task of one community."""

from cps_bench.study.deviation import deviation_test
from cps_bench.study.diagnostics import excitation, projection_rates, saturation_rates
from cps_bench.study.runs import extended_rollout, learning_run
from cps_bench.study.sensitivity import sensitivity_sweep

__all__ = [
    "deviation_test",
    "excitation",
    "extended_rollout",
    "learning_run",
    "projection_rates",
    "saturation_rates",
    "sensitivity_sweep",
]
