"""Where the study starts: the observed figures, and fits that are made afresh from them."""

from cps_agents.answer_store.caching import cache_and_copy
from cps_bench.study.runs import Run, learning_run, on_plant
from cps_env import Task, calibrate, load_task
from cps_env.calibration.results import Fit
from cps_env.calibration.solving import Method
from cps_env.equations.tables import Dynamics

CALIBRATIONS: tuple[tuple[Dynamics, Method], ...] = (
    ("reference", "derivative"),
    ("gated", "derivative"),
    ("reference", "trajectory"),
    ("gated", "trajectory"),
)
"""The paper's comes first."""


@cache_and_copy
def refit(dynamics: Dynamics, method: Method) -> Fit:
    """Fit Harvey, with Irma held out."""
    return calibrate("harvey", dynamics=dynamics, method=method)


def refitted(task: str, plant: str | None = None) -> Task:
    """Give a task with the paper's fit made afresh, and on one of its plants if that is named."""
    fresh = load_task(task, parameters=refit(*CALIBRATIONS[0]).parameters)
    return on_plant(fresh, plant) if plant else fresh


@cache_and_copy
def main_run(event: str) -> Run:
    """Give the paper's main run: `nzs` on plant B."""
    return learning_run(refitted(event, "B"))
