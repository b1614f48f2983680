"""Redraw the README's figure of budgets and ladders from the shipped runs. It trains nothing."""

import argparse
from pathlib import Path

from matplotlib import rc_context
from matplotlib.figure import Figure

from cps_bench.learners.format import Results, read_results
from cps_bench.learners.report import Report, build_report
from cps_bench.learners.report.drawing import FONT_SIZE, add_legend
from cps_bench.learners.report.figures import draw_budgets, draw_ladders
from cps_bench.learners.report.styles import learner_styles
from cps_bench.learners.store import SHIPPED
from cps_bench.learners.suites import SUITES
from cps_env import load_task
from cps_env.plotting import save_figure, tidy

LEARNERS = "mappo", "mappo-textbook", "ippo-rnn"
NEEDS = {"warning": "memory", "relay": "communication", "crews": "cooperation"}
RUNGS = {"memory": "Days to remember a forecast", "chain": "Communities to pass a warning through"}


def shipped_report() -> Report:
    """Gather the learners' runs at every budget that is shipped."""
    tasks = map(load_task, (*NEEDS, *SUITES["ladders"].tasks))
    paths = [path for task in tasks for path in SHIPPED.glob(f"{task.id}.{task.digest[:8]}.*")]
    files = [read_results(path) for path in paths]
    runs = [run for file in files for run in file.runs if run.learner in LEARNERS]
    return build_report(Results.of([one for file in files for one in file.baselines], runs))


def overview(report: Report) -> Figure:
    """Draw the budgets above the ladders."""
    figure, styles = Figure((7.0, 4.3), layout="constrained"), learner_styles(report)
    upper, lower = figure.add_gridspec(2, 1)
    above = list(upper.subgridspec(1, len(report.tasks)).subplots(sharey=True))
    below = list(lower.subgridspec(1, len(report.ladders)).subplots(sharey=True))
    draw_budgets(above, report.tasks, styles)
    lowest = min(point.value for task in report.tasks for point in task.points)
    for axes, task in zip(above, report.tasks, strict=True):
        tidy(axes, "Training steps", "Skill" if axes is above[0] else "")
        axes.set(title=f"{task.name}: {NEEDS[task.name]}", ylim=(lowest - 0.1, 1.1))
    for axes, ladder in zip(below, report.ladders, strict=True):
        tidy(axes, RUNGS[ladder.name], "")
        axes.set_title(f"The {ladder.name} ladder")
    more = draw_ladders(below, report.ladders, styles)
    add_legend(figure, styles, {f"Ladders: {k}" if "steps" in k else k: v for k, v in more.items()})
    return figure


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--out", type=Path, default=Path(__file__).parents[1] / "docs/overview.png")
    with rc_context({"font.size": FONT_SIZE, "axes.titlesize": FONT_SIZE + 1}):
        print(*save_figure(overview(shipped_report()), parser.parse_args().out.with_suffix("")))
