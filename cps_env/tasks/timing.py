"""The steps as they are played.

A task's settings count the steps of its scenario. `refine` plays each of those as several.
"""

from typing import Any, NamedTuple

from cps_env.scenarios.scenario import MAX_STEPS
from cps_env.scenarios.storms import MAX_STORM_STEPS, Storms
from cps_env.tasks.sight import MAX_LAG


class Timing(NamedTuple):
    """A task's settings of time, in the steps that an environment takes.

    Attributes:
        dt: The days in one of those.
        substeps: Its Euler substeps, which are no longer than they were before refining.
        window, delay: The steps for which drivers are held, and until an effort is felt.
        fear_lag: The age of a reading of fear.
    """

    dt: float
    substeps: int
    window: int
    delay: int
    fear_lag: int


def timing_of(task: Any) -> Timing:
    """Convert the settings."""
    n, lag = task.refine, task.fog.lag if task.fog else 0
    return Timing(task.dt / n, -(-task.substeps // n), task.window * n, task.delay * n, lag * n)


def check_refinable(task: Any) -> None:
    """Refuse a `refine` that the task cannot take, with the cause."""
    if task.refine == 1:
        return
    if isinstance(task.scenario, Storms):
        raise ValueError(
            "refine needs a recorded disaster. Generated storms draw their shocks and fronts step "
            "by step, so shorter steps would give other storms. Give a `scenario` such as 'harvey'."
        )
    furthest = max((forecast.ahead for forecast in task.forecasts), default=0)
    for what, steps, limit in (
        ("an episode", task.horizon, MAX_STEPS),
        ("the scenario", task.scenario.steps * task.refine, MAX_STEPS),
        ("`delay`", task.timing.delay, MAX_LAG),
        ("`fog.lag`", task.timing.fear_lag, MAX_LAG),
        ("`messages.delay`", task.message_delay, MAX_LAG),
        ("a forecast's `ahead`", furthest * task.refine, MAX_STORM_STEPS),
    ):
        if steps > limit:
            raise ValueError(
                f"refine={task.refine} makes {what} {steps:,} steps long, and the limit is "
                f"{limit:,}. Lower one of the two."
            )
