"""The named, versioned tasks. A released version never changes: add the next one beside it."""

from functools import cache
from typing import Any

from cps_env.errors import unknown
from cps_env.tasks.task import Task

_PAPER: dict[str, Any] = {"parameters": "reference"}
# Strong, cheap repairs reward a controller that anticipates; with the paper's weak ones, reacting
# in proportion is already within 2% of the optimum.
_STORMS: dict[str, Any] = {
    "scenario": {},
    "parameters": "gated",
    "ensemble": "gated-ensemble",
    "noise": 0.02,
    "gamma": 3.0,
    "gains": {"power": 4.0, "ems": 4.0},
    "effort_weights": 0.2,
}
_COMMONS: dict[str, Any] = {
    "scenario": "harvey",
    "parameters": "gated",
    "gamma": 0.25,
    "effort_weights": 0.1,
    "budget": 4.0,
    "clock": True,
}

_SETTINGS: dict[tuple[str, int], dict[str, Any]] = {
    ("harvey", 0): _PAPER | {"scenario": "harvey", "window": 6},
    ("irma", 0): _PAPER | {"scenario": "irma", "window": 6},
    ("harvey-daily", 0): _PAPER | {"scenario": "harvey"},
    ("irma-daily", 0): _PAPER | {"scenario": "irma"},
    ("storms", 0): _STORMS,
    ("fog", 0): _STORMS | {"fog": {}, "delay": 1},
    ("commons", 0): _COMMONS,
    ("region", 0): _STORMS | {"communities": 9},
}

PAPER_TASKS = ("harvey", "irma", "harvey-daily", "irma-daily")
TASKS = tuple(dict.fromkeys(name for name, _ in _SETTINGS))
REGISTERED_IDS = {f"cps/{n.title().replace('-', '')}-v{v}": (n, v) for n, v in _SETTINGS}
"""The ids under which PettingZoo and Gymnasium know the tasks."""

# A bare name always means v0, so that programs and stored figures keep their meaning.
_KEYS = {n: (n, 0) for n in TASKS} | {f"{n}-v{v}": (n, v) for n, v in _SETTINGS} | REGISTERED_IDS


def built_in_task(name: object) -> Task:
    """Give a task by its name ("harvey") or an id ("harvey-v0", "cps/Harvey-v0")."""
    if not (isinstance(name, str) and name in _KEYS):
        raise unknown("task", name, TASKS)
    return _build(*_KEYS[name])


@cache
def _build(name: str, version: int) -> Task:
    return Task.build(_SETTINGS[name, version] | {"name": name, "version": version})
