"""The paper's tables, computed; `TABLES` has their captions."""

from cps_agents import grid_search
from cps_bench.scoring.evaluation import Result, evaluate
from cps_bench.study import diagnostics
from cps_bench.study.deviation import SCALES, deviation_test
from cps_bench.study.refits import CALIBRATIONS, main_run, refit, refitted
from cps_bench.study.runs import extended_rollout, paper_fear_reduction
from cps_bench.study.sensitivity import sensitivity_sweep
from cps_env.names import FEAR
from cps_env.scenarios.events import EVENTS

Rows = dict[str, dict[str, float]]
"""A table: by row, and then by column."""

PAPER_PLANTS = {
    "open-loop": "A",
    "constant": "A",
    "proportional": "A",
    "centralized": "B",
    "nzs": "B",
}
"""The plant on which the paper ran each controller."""


def summary(result: Result, fear_reduction: float) -> dict[str, float]:
    """Give the columns of the paper's main table."""
    episode = result.episodes[0]
    return {
        "mean fear": result.mean_fear,
        "fear reduction %": fear_reduction,
        "power deficit": episode.power_deficit,
        "EMS deficit": episode.ems_deficit,
        "health deficit": episode.health_deficit,
        "effort": result.effort,
        "total cost": result.total_cost,
    }


def calibration() -> Rows:
    rows = {}
    for dynamics, method in CALIBRATIONS:
        fit = refit(dynamics, method)
        rows[f"{dynamics}, {method}"] = {
            "loss": fit.loss,
            **{f"{p.event} RMSE": p.rmse() for p in fit.predictions},
            "harvey fear R²": fit.predictions[0].state_r2()[FEAR],
        }
    return rows


def controllers() -> Rows:
    rows = {}
    for event in EVENTS:
        uncontrolled = evaluate("open-loop", refitted(event, "A")).total_cost
        for name, plant in PAPER_PLANTS.items():
            result = evaluate(name, refitted(event, plant))
            row = summary(result, paper_fear_reduction(result))
            change = 100.0 * (result.total_cost / uncontrolled - 1.0)
            rows[f"{event}, plant {plant}, {name}"] = row | {"ΔJ %": change}
    return rows


def gains() -> Rows:
    best = grid_search(refitted("harvey", "A")).gains
    return {"harvey, plant A": {f"K{i}": gain for i, gain in enumerate(best, start=1)}}


def deviation() -> Rows:
    run = main_run("harvey")
    found = deviation_test(run)
    columns = [*(f"gain % at {scale:.0%}" for scale in SCALES), "cost"]
    return {
        agent: dict(zip(columns, [*gains, cost], strict=True))
        for agent, gains, cost in zip(run.task.agents, found.gains, found.costs, strict=True)
    }


def sensitivity() -> Rows:
    return sensitivity_sweep(refitted("harvey", "B"))


def excitation() -> Rows:
    measured = {event: diagnostics.excitation(main_run(event)) for event in EVENTS}
    return {
        event: {
            "peak least eigenvalue, running": abs(found.running).max(),
            "peak least eigenvalue, sliding": abs(found.sliding).max(),
            "final rank": found.ranks[-1],
            "basis terms": found.terms,
        }
        for event, found in measured.items()
    }


def saturation() -> Rows:
    return {
        f"{event}, {agent}": {"at zero %": low, "at the bound %": high}
        for event in EVENTS
        for agent, (low, high) in diagnostics.saturation_rates(main_run(event)).items()
    }


def projection() -> Rows:
    rates = {event: diagnostics.projection_rates(main_run(event)) for event in EVENTS}
    return {event: {f"{state} %": r for state, r in rates[event].items()} for event in rates}


def extended() -> Rows:
    runs = {event: extended_rollout(refitted(event, "B")) for event in EVENTS}
    return {
        event: {"steps": run.task.horizon, "mean fear": run.result.mean_fear}
        for event, run in runs.items()
    }


_FROM_RUNS = "come from the authors' runs, and not from their text."
TABLES = {
    "controllers": (
        controllers,
        "Each controller on the paper's plant. Fear reduction and ΔJ, the change in total cost, "
        "are against plant A's open loop.",
    ),
    "deviation": (deviation, "The best of 50 random deviations from frozen nzs, on plant A."),
    "sensitivity": (
        sensitivity,
        "nzs on Harvey, with one setting changed at a time. The rows for the messaging gains are "
        "the paper's rows for β1, which scale β10 too.",
    ),
    "excitation": (excitation, "The spectrum of the critics' mean normalised regressor."),
    "saturation": (saturation, "The steps on which an effort of nzs is on a bound."),
    "projection": (projection, "The steps of nzs that end with a state on a bound."),
    "extended": (
        extended,
        "nzs over twice the horizon, probing through the first half. The fears in brackets "
        + _FROM_RUNS,
    ),
    "gains": (
        gains,
        "The proportional gains with the least total cost on the paper's grid. Those in brackets "
        + _FROM_RUNS,
    ),
    "calibration": (
        calibration,
        "Each fit on Harvey, with Irma held out. The errors in brackets are this project's, "
        "not the paper's: ours may be lower, or at most 0.002 higher.",
    ),
}
"""How to compute each table, and its caption. The paper's own come first."""
