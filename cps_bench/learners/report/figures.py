"""A benchmark's figures, sized for a paper."""

from collections.abc import Iterator, Mapping, Sequence
from itertools import cycle
from math import ceil
from typing import Any

from matplotlib import rc_context
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.ticker import EngFormatter
from matplotlib.typing import LineStyleType

from cps_bench.learners.report.building import Report
from cps_bench.learners.report.curves import TaskCurves, budget_label, last_scored
from cps_bench.learners.report.drawing import (
    BUDGET,
    FLOOR,
    FONT_SIZE,
    Interval,
    add_heading,
    add_legend,
    draw_curve,
    draw_dots,
    fit_levels,
    label,
    lines_of,
    log_axis,
    only,
    panels,
)
from cps_bench.learners.report.ladders import HOLDS, Ladder
from cps_bench.learners.report.learning import mean_curve
from cps_bench.learners.report.over_tasks import improvement_figure, iqm_figure, profiles_figure
from cps_bench.learners.report.rows import Point
from cps_bench.learners.report.styles import Styles, learner_styles
from cps_env.plotting import GREY

_BANDS = "Bands are 95% intervals."
_BELOW = f"A hollow triangle marks a mean below {FLOOR:g}."
_BRACKET = "#BBBBBB"
_DASHES: tuple[LineStyleType, ...] = "-", "--", "-.", ":"
_CONTROL: dict[str, Any] = {"marker": "x", "markersize": 5.5, "linewidth": 0.5}
_MOST_MARKERS = 6


def report_figures(report: Report) -> Iterator[tuple[str, str, Figure]]:
    """Give the name, caption and figure of each that has something to show.

    Save a figure before asking for the next: matplotlib reads the font size as it draws.
    """
    styles = learner_styles(report)
    figures = {
        "curves": (
            (_ablation, f"Each mean with its 95% interval, and a tick for each seed. {_BELOW}")
            if len({point.row.budget for task in report.tasks for point in task.points}) == 1
            else (_curves, f"The mean over seeds against the budget. {_BANDS} {_BELOW}")
        ),
        "learning": (
            _learning,
            "The mean over seeds at the checkpoints of each learner's largest budget that has any. "
            "Bands are 95% intervals over seeds.",
        ),
        "tradeoff": (_tradeoff, "How well each learner does, against how exploitable it is."),
        "exploitability": (_exploitability, "Exploitability at each learner's largest budget."),
        "iqm": (iqm_figure, f"The mean of the middle half of the runs on all tasks. {_BANDS}"),
        "profiles": (profiles_figure, f"The share of runs above each level, over tasks. {_BANDS}"),
        "improvement": (
            improvement_figure,
            "The chance that a run of X beats one of Y, with 95% intervals, "
            "in the colour of whichever is ahead.",
        ),
        "ladders": (_ladders, f"The mean skill on each rung. {_BANDS}"),
    }
    with rc_context({"font.size": FONT_SIZE, "axes.titlesize": FONT_SIZE + 1}):
        for name, (draw, caption) in figures.items():
            if figure := draw(report, styles):
                if report.split != "test":
                    add_heading(figure, f"On {report.split} episodes")
                yield name, caption, figure


def _means(points: Mapping[int, Point]) -> dict[int, tuple[float, Interval]]:
    return {x: (p.value, p.lead.interval if p.lead else None) for x, p in points.items()}


def _curves(report: Report, styles: Styles) -> Figure | None:
    points = [point for task in report.tasks for point in task.points]
    if not any(point.lead for point in points):
        return None
    figure, grid = panels([task.title for task in report.tasks], BUDGET, height=2.3)
    _draw_budgets(grid, report.tasks, styles)
    add_legend(figure, only(styles, (point.row.learner for point in points if point.lead)))
    return figure


def _draw_budgets(grid: Sequence[Axes], tasks: Sequence[TaskCurves], styles: Styles) -> None:
    """Draw the learners' means against the budget, with a task in each panel."""
    budgets = sorted({point.row.budget for task in tasks for point in task.points})
    for axes, task in zip(grid, tasks, strict=True):
        log_axis(axes, {budget: budget_label(budget) for budget in budgets})
        for learner, curve in task.curves.items():
            draw_curve(axes, _means(curve), styles[learner])
        fit_levels(axes, (point.value for point in task.points))
        axes.set_ylabel(task.measure.capitalize())


def _ablation(report: Report, styles: Styles) -> Figure | None:
    points = [point for task in report.tasks for point in task.points if point.lead]
    if not points:
        return None
    learners = [*only(styles, (point.row.learner for point in points))]
    names = [label(styles[learner].name) for learner in learners]
    figure, grid = lines_of(names, [task.title for task in report.tasks], "")
    for axes, task in zip(grid, report.tasks, strict=True):
        leads = {point.row.learner: point.lead for point in task.points if point.lead}
        dots = {
            learners.index(name): (styles[name], lead.mean.value, lead.interval, [*lead.by_seed])
            for name, lead in leads.items()
        }
        draw_dots(axes, dots)
        axes.set_xlabel(f"{task.measure.capitalize()} at {budget_label(points[0].row.budget)}")
    return figure


def _learning(report: Report, styles: Styles) -> Figure | None:
    latest = {
        task: own
        for task in report.all_tasks
        if (own := {p.row.learner: p.histories for p in task.points if p.lead and p.histories})
    }
    if not latest:
        return None
    figure, grid = panels([task.title for task in latest], "Environment steps", height=2.3)
    for axes, (task, own) in zip(grid, latest.items(), strict=True):
        shown = []
        for learner, histories in own.items():
            steps, means, margins = mean_curve(histories)
            bands = zip(means, zip(means - margins, means + margins, strict=True), strict=True)
            every = ceil(len(steps) / _MOST_MARKERS)
            draw_curve(axes, dict(zip(steps, bands, strict=True)), styles[learner], markevery=every)
            shown += [*means]
        fit_levels(axes, shown)
        axes.set_xlim(left=0)
        axes.locator_params("x", nbins=4)
        axes.xaxis.set_major_formatter(EngFormatter(sep=""))
        axes.set_ylabel(task.measure.capitalize())
    add_legend(figure, only(styles, (learner for own in latest.values() for learner in own)))
    return figure


def _exploited(report: Report) -> dict[TaskCurves, list[Point]]:
    """Give each learner's point at its largest budget, where that has an exploitability."""
    lasts = {task: filter(None, map(last_scored, task.curves.values())) for task in report.tasks}
    found = {t: [p for p in own if p.row.exploitability is not None] for t, own in lasts.items()}
    return {task: points for task, points in found.items() if points}


def _tradeoff(report: Report, styles: Styles) -> Figure | None:
    if not (measured := _exploited(report)):
        return None
    figure, grid = panels([task.title for task in measured], "Exploitability (%)", height=2.3)
    for axes, (task, points) in zip(grid, measured.items(), strict=True):
        percents = [100 * (point.row.exploitability or 0.0) for point in points]
        for percent, point in zip(percents, points, strict=True):
            means = {percent: (point.value, point.lead.interval if point.lead else None)}
            draw_curve(axes, means, styles[point.row.learner], markersize=5)
        top = max(*percents, 1.0)
        axes.set_xlim(-0.04 * top, 1.08 * top)
        fit_levels(axes, (point.value for point in points))
        axes.set_ylabel(task.measure.capitalize())
    add_legend(figure, only(styles, (p.row.learner for own in measured.values() for p in own)))
    return figure


def _exploitability(report: Report, styles: Styles) -> Figure | None:
    measured = {task.title: [p.row for p in own] for task, own in _exploited(report).items()}
    if not measured:
        return None
    learners = [*only(styles, (row.learner for rows in measured.values() for row in rows))]
    names = [label(styles[learner].name) for learner in learners]
    figure, grid = lines_of(names, [*measured], "Exploitability (%)")
    budgets = {row.budget for rows in measured.values() for row in rows}
    at = {budget: f" at {budget_label(budget)}" * (len(budgets) > 1) for budget in budgets}
    top = 100 * max(row.exploitability or 0.0 for rows in measured.values() for row in rows)
    for axes, rows in zip(grid, measured.values(), strict=True):
        percents = [100 * (row.exploitability or 0.0) for row in rows]
        places = [learners.index(row.learner) for row in rows]
        bars = axes.barh(places, percents, 0.65, color=[styles[row.learner].colour for row in rows])
        texts = [f"{row.exploitability:.1%}{at[row.budget]}" for row in rows]
        axes.bar_label(bars, texts, padding=2, fontsize=FONT_SIZE - 1)
        axes.set_xlim(0, 1.9 * max(top, 0.5))
        for place in set(range(len(learners))) - set(places):
            axes.text(0, place, " not measured", va="center", color=GREY, size=FONT_SIZE - 1)
    return figure


def _ladders(report: Report, styles: Styles) -> Figure | None:
    if not report.ladders:
        return None
    figure, grid = panels([one.name for one in report.ladders], "Rung", height=2.7, sharey=True)
    more = _draw_ladders(grid, report.ladders, styles)
    climbs = (climb for one in report.ladders for climb in (*one.climbs, *one.control_climbs))
    add_legend(figure, only(styles, (climb.learner for climb in climbs)), more)
    return figure


def _draw_ladders(
    grid: Sequence[Axes], ladders: Sequence[Ladder], styles: Styles
) -> dict[str, Artist]:
    """Draw skill against rung, with a ladder in each panel. Give the legend's further entries."""
    climbs = [climb for one in ladders for climb in (*one.climbs, *one.control_climbs)]
    # The budget with the most points is drawn solid.
    counts = {c.budget: sum(len(o.points) for o in climbs if o.budget == c.budget) for c in climbs}
    budgets = sorted(counts, key=lambda budget: (-counts[budget], -budget))
    dashes = dict(zip(budgets, cycle(_DASHES), strict=False))
    shown = [0.0, *(point.value for climb in climbs for point in climb.points.values())]
    shown += [task.ceiling or 1.0 for one in ladders for task in one.rungs.values()]
    for axes, ladder in zip(grid, ladders, strict=True):
        log_axis(axes, {rung: str(rung) for rung in ladder.rungs})
        (left, right), tops = axes.get_xlim(), [t.ceiling or 1.0 for t in ladder.rungs.values()]
        edges, tops = [left, *ladder.rungs, right], [tops[0], *tops, tops[-1]]
        axes.fill_between(edges, 1, tops, color=_BRACKET, linewidth=0)
        for climb in ladder.climbs:
            style, is_main = styles[climb.learner], climb.budget == budgets[0]
            look = {"ls": dashes[climb.budget], "mfc": style.colour if is_main else "white"}
            draw_curve(axes, _means(climb.points), style, **look)
        for climb in ladder.control_climbs:
            look = _CONTROL | {"ls": dashes[climb.budget]}
            draw_curve(axes, _means(climb.points), styles[climb.learner], **look)
        fit_levels(axes, shown, (0, HOLDS, 1))
    grid[0].set_ylabel("Skill")
    names = grid[-1].secondary_yaxis("right")
    names.set_yticks([0, HOLDS, 1], ["blind", str(HOLDS), "reference"], color=GREY)
    names.tick_params(length=0)
    names.spines["right"].set_visible(False)
    more: dict[str, Artist] = {
        f"{budget_label(budget)} steps": Line2D([], [], color=GREY, linestyle=dashes[budget])
        for budget in sorted(budgets)
    }
    if any(ladder.controls for ladder in ladders):
        more["On the control"] = Line2D([], [], color=GREY, **_CONTROL)
    more["Best possible team"] = Patch(color=_BRACKET)
    return more
