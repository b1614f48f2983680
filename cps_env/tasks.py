"""The named, versioned tasks. A released version never changes: add the next one beside it."""

import os
from functools import cache
from typing import Any

import numpy as np

from cps_env.errors import InputError, unknown
from cps_env.model.tables import TABLES
from cps_env.storage import PathLike
from cps_env.task import Task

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

# A bare name means the newest version.
_KEYS = {n: (n, v) for n, v in sorted(_SETTINGS)} | {f"{n}-v{v}": (n, v) for n, v in _SETTINGS}
_KEYS |= REGISTERED_IDS

TaskLike = Task | PathLike


def load_task(task: TaskLike = "harvey", **overrides: Any) -> Task:
    """Give a task by name ("harvey"), id ("cps/Harvey-v0") or TOML path, with settings changed.

    Any field of `Task` is a keyword. `dynamics="gated"` is short for that table's shipped fit.
    """
    base = _find(task)
    return base.replace(**_with_consequences(base, overrides)) if overrides else base


def _find(task: TaskLike) -> Task:
    if isinstance(task, Task):
        return task
    if isinstance(task, str) and task in _KEYS:
        return _built_in(*_KEYS[task])
    if isinstance(task, str | os.PathLike) and os.fspath(task).lower().endswith(".toml"):
        from cps_env.task_files import read_task

        return read_task(task)
    raise unknown("task", task, TASKS)


@cache
def _built_in(name: str, version: int) -> Task:
    return Task.build(_SETTINGS[name, version] | {"name": name, "version": version})


def _with_consequences(base: Task, overrides: dict[str, Any]) -> dict[str, Any]:
    """Add the changes that a user who makes these ones expects to follow."""
    changes = dict(overrides)
    for key in changes.keys() - {"dynamics", *Task.model_fields}:
        raise unknown("setting", key, ["dynamics", *Task.model_fields])
    if (dynamics := changes.pop("dynamics", None)) is not None:
        if dynamics not in (tables := tuple(TABLES)):
            raise unknown("dynamics", dynamics, tables)
        if "parameters" in changes:
            given = base.replace(parameters=changes["parameters"], ensemble=()).parameters
            if given.dynamics != dynamics:
                raise InputError(f"`parameters` are for {given.dynamics} dynamics, not {dynamics}.")
        elif dynamics != base.parameters.dynamics:
            changes["parameters"] = dynamics
    if "parameters" in changes:
        changes.setdefault("ensemble", ())  # or the drawn sets would override the given one
    if changes.get("edges") is not None:
        changes["edges"] = edges = _as_list(changes["edges"])
        ends = [
            end for edge in edges for end in _as_list(edge) if isinstance(end, int | np.integer)
        ]
        if ends:
            changes.setdefault("communities", max(ends) + 1)
    return changes


def _as_list(edges: Any) -> list[Any]:
    try:
        return list(edges)
    except TypeError:
        raise InputError(f"edges must be pairs of community numbers, not {edges!r}.") from None
