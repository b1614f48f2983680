"""The first episode of a run, made small enough to keep for the report."""

from typing import Any

from cps_bench.scoring.evaluation import Result
from cps_env.engine.rollout import replay_episodes
from cps_env.rendering.summary import summarise, thinned

_STEPS, _GRID_STEPS = 200, 48


def trace_of(result: Result) -> dict[str, Any]:
    """Give a run's `trace`. Places are ranked by the open loop, and so alike in every run."""
    task = result.task
    first = replay_episodes(task, result.split, result.episodes.actions[:1])[0]
    summary = summarise(task, first, rank_by=result.open_loop[0])
    steps = thinned(task.horizon + 1, _STEPS + 1)
    forecasts = [
        {
            "title": f"{forecast.driver.replace('_', ' ')}, {forecast.ahead} ahead",
            "truth": forecast.truth[steps[:-1]].round(4),
            "days": (made + forecast.ahead) * task.timing.dt,
            "seen": forecast.seen[made].astype(float).round(4),
        }
        for forecast in summary.forecasts
        for made in [steps[steps + forecast.ahead < task.horizon]]
    ]
    grids = [
        {
            "title": grid.title,
            "labels": grid.labels,
            "values": grid.values[:, thinned(grid.values.shape[1], _GRID_STEPS)].round(2),
        }
        for grid in summary.grids
    ]
    return {
        "days": steps * task.timing.dt,
        "states": summary.states[steps].T.round(4),
        "efforts": summary.efforts[steps[:-1]].T.round(4),
        "forecasts": forecasts,
        "grids": grids,
    }
