"""The named, versioned tasks. A released version never changes: add the next one beside it."""

from functools import cache
from typing import Any

from cps_env.errors import unknown
from cps_env.names import EMS
from cps_env.scenarios.storms import USUAL_START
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

# Information is worth most when shocks are rare, short and deep, when effort is too expensive to
# keep up, and when it must be committed ahead.
_CALM: dict[str, Any] = {
    "depth": (0.0, 0.0),
    "ems_start": (1.0, 1.0),
    "ems_peak": (1.0, 1.0),
    "ems_decline": (0.0, 0.0),
    "ems_jitter": (0.0, 0.0),
    "news_level": (0.0, 0.0),
    "burst_chance": (0.0, 0.0),
    "news_shock": (0.15, 0.15),
    "initial_state": [(1.0, 1.0) if j == EMS else r for j, r in enumerate(USUAL_START)],
}
_SHOCKS = _CALM | {"power_shock": (0.12, 0.12), "ems_shock": (0.12, 0.12)}
_FRONTS = _CALM | {
    "front_chance": (0.15, 0.15),
    "shock_depth": (0.5, 1.0),
    "shock_decay": (0.3, 0.3),
}
_HARSHER = {"shock_depth": (0.8, 1.0), "shock_decay": (0.4, 0.6), "news_shock": (0.25, 0.25)}
_COMMITTED: dict[str, Any] = _STORMS | {
    "cost_weights": {"power_power": 6.0, "ems_ems": 6.0},
    "delay": 1,
    "clock": True,
}
_APART: dict[str, Any] = _COMMITTED | {
    "scenario": {
        "usual": _SHOCKS,
        "ood": _SHOCKS | _HARSHER | {"power_shock": (0.2, 0.2), "ems_shock": (0.2, 0.2)},
    },
    "effort_weights": [2.0, 4.0, 4.0],
    "fog": {
        "comm": ("information_seeking", "fake_news", "fake_news_driver"),
        "power": ("power", "power_driver"),
        "ems": ("physical_health", "ems", "ems_driver"),
        "lag": 0,
        "noise": 0.0,
    },
}
_WARNING = _APART | {
    # A policy with no memory could otherwise keep one in the digits of its last effort.
    "fog": _APART["fog"] | {"pending": False},
    "forecasts": [
        {"driver": f"{agency}_driver", "ahead": 4, "agencies": agency, "noise": 0.05}
        for agency in ("power", "ems")
    ],
}
_RELAY = _APART | {
    "forecasts": [
        {"driver": driver, "ahead": 2, "agencies": "comm", "noise": 0.05}
        for driver in ("power_driver", "ems_driver")
    ],
    "messages": {"width": 2, "noise": 0.05},
}
_CREWS = _COMMITTED | {
    "scenario": {"usual": _FRONTS, "ood": _FRONTS | _HARSHER | {"front_chance": (0.25, 0.25)}},
    "effort_weights": [2.0, 0.5, 0.5],
    "communities": 9,
    "edges": [(k, (k + 1) % 9) for k in range(9)],
    "spread": {"fear": 0.0, "fake_news": 0.0, "lag": 0, "fade": 0.0},
    "budget": 21.6,
    "budget_agencies": ("power", "ems"),
    "budget_noise": 0.02,  # or agencies could spell out where a front is in the stock's last digits
    "neighbours": ("power", "power_driver"),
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
    ("warning", 0): _WARNING,
    ("relay", 0): _RELAY,
    ("crews", 0): _CREWS,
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
