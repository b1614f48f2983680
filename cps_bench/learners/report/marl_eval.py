"""The runs in the layout of marl-eval: environment, task, learner, seed and step."""

import json
from collections.abc import Iterable, Sequence
from typing import Any

from cps_bench.learners.report.aggregates import Aggregate, aggregate
from cps_bench.learners.report.building import Report
from cps_bench.learners.report.curves import TaskCurves, budget_label
from cps_bench.learners.report.rows import Point

ENVIRONMENT = "cps-env"


def marl_eval_files(report: Report) -> dict[str, str]:
    """Give each file's text by its name.

    marl-eval needs the same learners, seeds and budgets on every task. So one file ends at the
    largest budget, and there is another for each budget after which some learner stops.
    """
    tasks = report.tasks or report.all_tasks
    aggregates = aggregate(tasks, report.learners)
    files: dict[str, str] = {}
    written: set[str] = set()
    for last in reversed(aggregates):
        if not written.issuperset(last.points):
            written.update(last.points)
            shared = [
                at
                for at in aggregates
                if at.budget <= last.budget and at.points.keys() >= last.points.keys()
            ]
            suffix = f"-{budget_label(last.budget).replace(',', '')}" if files else ""
            document = {ENVIRONMENT: _by_task(tasks, shared)}
            files[f"marl-eval{suffix}.json"] = json.dumps(document, allow_nan=False) + "\n"
    return files


def _by_task(tasks: Sequence[TaskCurves], budgets: Sequence[Aggregate]) -> dict[str, Any]:
    learners = _keys(budgets[-1].points)
    points = [point for at in budgets for name in learners for point in at.points[name]]
    seeds = min(len(point.runs) for point in points)
    measures = [m for m in ("score", "skill") if all(getattr(p.row, m) is not None for p in points)]

    def metrics(point: Point, seed: int) -> dict[str, Any]:
        figures = {name: [getattr(point.row, f"{name}_by_seed")[seed]] for name in measures}
        return {"return": [-cost for cost in point.runs[seed].episode_costs], **figures}

    def steps(curve: Sequence[Point], seed: int) -> dict[str, Any]:
        logged = {
            f"step_{number}": {"step_count": point.row.budget, **metrics(point, seed)}
            for number, point in enumerate(curve, 1)
        }
        return logged | {"absolute_metrics": metrics(curve[-1], seed)}

    return {
        task: {
            key: {
                f"run_{seed}": steps([at.points[learner][place] for at in budgets], seed)
                for seed in range(seeds)
            }
            for learner, key in learners.items()
        }
        for place, task in enumerate(_keys(task.title for task in tasks).values())
    }


def _keys(names: Iterable[str]) -> dict[str, str]:
    """marl-eval refuses commas, and would merge names that differ only in case."""
    keys: dict[str, str] = {}
    for name in names:
        key = name.replace(",", ";")
        while key.lower() in map(str.lower, keys.values()):
            key += "'"
        keys[name] = key
    return keys
