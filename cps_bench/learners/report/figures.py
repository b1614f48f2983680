"""A benchmark's figures, sized for a paper."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from itertools import cycle

import numpy as np
from matplotlib import rc_context
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.typing import LineStyleType

from cps_bench.learners.report.building import Report
from cps_bench.learners.report.curves import TaskCurves, budget_label, last_scored, measure_of
from cps_bench.learners.report.drawing import (
    FLOOR,
    FONT_SIZE,
    Interval,
    Style,
    add_legend,
    draw_curve,
    fit_levels,
    label,
    learner_styles,
    log_axis,
    panels,
)
from cps_bench.learners.report.ladders import HOLDS, Ladder
from cps_bench.learners.report.rows import Point
from cps_env.plotting import GREY

Styles = Mapping[str, Style]

_STEPS = "Budget (environment steps)"
_BANDS = "Bands are 95% intervals."
_BELOW = f"A hollow triangle marks a mean below {FLOOR:g}."
_BRACKET = "#BBBBBB"
_DASHES: tuple[LineStyleType, ...] = "-", "--", "-.", ":"
_PROFILE_LEVELS = 101


def report_figures(report: Report) -> Iterator[tuple[str, str, Figure]]:
    """Give the name, caption and figure of each that has something to show.

    Save a figure before asking for the next: matplotlib reads the font size as it draws.
    """
    styles = learner_styles(report.rows)
    figures = {
        "curves": (_curves, f"The mean over seeds against the budget. {_BANDS} {_BELOW}"),
        "exploitability": (_exploitability, "Exploitability at each learner's largest budget."),
        "iqm": (_iqm, f"The mean of the middle half of the runs on all tasks. {_BANDS}"),
        "profiles": (_profiles, f"The share of runs above each level, over tasks. {_BANDS}"),
        "improvement": (
            _improvement,
            "The chance that a run of X beats one of Y, with 95% intervals, "
            "in the colour of whichever is ahead.",
        ),
        "ladders": (_ladders, f"The mean skill on each rung. {_BANDS}"),
    }
    with rc_context({"font.size": FONT_SIZE, "axes.titlesize": FONT_SIZE + 1}):
        for name, (draw, caption) in figures.items():
            if figure := draw(report, styles):
                yield name, caption, figure


def _means(points: Mapping[int, Point]) -> dict[int, tuple[float, Interval]]:
    return {x: (p.value, p.lead.interval if p.lead else None) for x, p in points.items()}


def _only(styles: Styles, learners: Iterable[str]) -> Styles:
    shown = set(learners)
    return {learner: style for learner, style in styles.items() if learner in shown}


def _curves(report: Report, styles: Styles) -> Figure | None:
    points = [point for task in report.tasks for point in task.points]
    if not any(point.lead for point in points):
        return None
    figure, grid = panels([task.title for task in report.tasks], _STEPS, height=2.3)
    draw_budgets(grid, report.tasks, styles)
    add_legend(figure, _only(styles, (point.row.learner for point in points if point.lead)))
    return figure


def draw_budgets(grid: Sequence[Axes], tasks: Sequence[TaskCurves], styles: Styles) -> None:
    """Draw the learners' means against the budget, with a task in each panel."""
    budgets = sorted({point.row.budget for task in tasks for point in task.points})
    for axes, task in zip(grid, tasks, strict=True):
        log_axis(axes, {budget: budget_label(budget) for budget in budgets})
        for learner, curve in task.curves.items():
            draw_curve(axes, _means(curve), styles[learner])
        fit_levels(axes, (point.value for point in task.points))
        axes.set_ylabel(task.measure.capitalize())


def _exploitability(report: Report, styles: Styles) -> Figure | None:
    lasts = {t.title: [*filter(None, map(last_scored, t.curves.values()))] for t in report.tasks}
    measured = {
        title: rows
        for title, points in lasts.items()
        if (rows := [point.row for point in points if point.row.exploitability is not None])
    }
    if not measured:
        return None
    learners = [*_only(styles, (row.learner for rows in measured.values() for row in rows))]
    height = 0.8 + 0.2 * len(learners)
    figure, grid = panels([*measured], "Exploitability (%)", height, sharey=True)
    top = 100 * max(row.exploitability or 0.0 for rows in measured.values() for row in rows)
    for axes, rows in zip(grid, measured.values(), strict=True):
        percents = [100 * (row.exploitability or 0.0) for row in rows]
        places = [learners.index(row.learner) for row in rows]
        bars = axes.barh(places, percents, 0.65, color=[styles[row.learner].colour for row in rows])
        texts = [f"{row.exploitability:.1%} at {budget_label(row.budget)}" for row in rows]
        axes.bar_label(bars, texts, padding=2, fontsize=FONT_SIZE - 1)
        axes.set_xlim(0, 1.9 * max(top, 0.5))
        for place in set(range(len(learners))) - set(places):
            axes.text(0, place, " not measured", va="center", color=GREY, size=FONT_SIZE - 1)
        axes.set_yticks(range(len(learners)), map(label, learners))
        axes.set_ylim(len(learners) - 0.4, -0.6)
    return figure


def _iqm(report: Report, styles: Styles) -> Figure | None:
    if not report.iqms:
        return None
    count = len(report.tasks)
    title = f"Over {count} tasks" if count > 1 else report.tasks[0].title
    figure, (axes,) = panels([title], _STEPS, height=2.6)
    budgets = {at.budget: budget_label(at.budget) for at in report.aggregates}
    log_axis(axes, budgets)
    for learner, by_budget in report.iqms.items():
        means: dict[int, tuple[float, Interval]] = dict.fromkeys(budgets, (np.nan, None))
        means |= {budget: (iqm.value, iqm.interval) for budget, iqm in by_budget.items()}
        draw_curve(axes, means, styles[learner])
    fit_levels(axes, (iqm.value for own in report.iqms.values() for iqm in own.values()))
    axes.set_ylabel(f"IQM of {measure_of(report.tasks).lower()}")
    add_legend(figure, _only(styles, report.iqms))
    return figure


def _profiles(report: Report, styles: Styles) -> Figure | None:
    if not report.aggregates:
        return None
    titles = [f"{budget_label(at.budget)} steps" for at in report.aggregates]
    measure = measure_of(report.tasks)
    figure, grid = panels(titles, f"{measure} τ", most=2 if len(titles) == 4 else 3, sharey=True)
    for axes, at in zip(grid, report.aggregates, strict=True):
        runs = np.concatenate([p.lead.by_seed for own in at.points.values() for p in own if p.lead])
        low, high = max(min(runs.min(), 0.9), FLOOR), max(runs.max(), 1.0)
        margin = 0.03 * (high - low)
        levels = np.linspace(low - margin, high + margin, _PROFILE_LEVELS)
        for learner in at.points:
            shares, style = at.profile(learner, levels), styles[learner]
            band = np.array([share.interval or (share.value,) * 2 for share in shares]).T
            axes.fill_between(levels, *band, color=style.colour, alpha=0.15, linewidth=0)
            found = np.array([share.value for share in shares])
            marked = [int(np.argmax(found <= share)) for share in (0.25, 0.5, 0.75)]
            axes.plot(levels, found, markevery=marked, **style.line)
        axes.locator_params("x", nbins=5)
        axes.set(xlim=(levels[0], levels[-1]), ylim=(-0.03, 1.03))
        if axes.get_subplotspec().is_first_col():  # type: ignore[union-attr]
            axes.set_ylabel("Share of runs above τ")
    add_legend(figure, _only(styles, report.iqms))
    return figure


def _improvement(report: Report, styles: Styles) -> Figure | None:
    if not (pairs := report.improvements):
        return None
    budgets = sorted({budget for by_budget in pairs.values() for budget in by_budget})
    titles = [f"{budget_label(budget)} steps" for budget in budgets]
    figure, grid = panels(titles, "P(X > Y)", 0.8 + 0.19 * len(pairs), most=4, sharey=True)
    for axes, budget in zip(grid, budgets, strict=True):
        axes.axvline(0.5, color=GREY, linewidth=0.6, linestyle=":")
        for place, ((learner, other), by_budget) in enumerate(pairs.items()):
            if chance := by_budget.get(budget):
                style = styles[learner if chance.value >= 0.5 else other]
                ends = chance.interval or (chance.value, chance.value)
                axes.hlines(place, *ends, style.colour, linewidth=5, alpha=0.3)
                axes.plot(chance.value, place, **style.line)
        axes.set_yticks(range(len(pairs)), [f"{label(x)} > {label(y)}" for x, y in pairs])
        axes.set(xlim=(-0.06, 1.06), ylim=(len(pairs) - 0.4, -0.6))
        axes.set_xticks([0, 0.5, 1], ["0", "0.5", "1"])
    return figure


def _ladders(report: Report, styles: Styles) -> Figure | None:
    if not report.ladders:
        return None
    figure, grid = panels([one.name for one in report.ladders], "Rung", height=2.7, sharey=True)
    more = draw_ladders(grid, report.ladders, styles)
    learners = (climb.learner for ladder in report.ladders for climb in ladder.climbs)
    add_legend(figure, _only(styles, learners), more)
    return figure


def draw_ladders(
    grid: Sequence[Axes], ladders: Sequence[Ladder], styles: Styles
) -> dict[str, Artist]:
    """Draw skill against rung, with a ladder in each panel. Give the legend's further entries."""
    climbs = [climb for ladder in ladders for climb in ladder.climbs]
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
    more["Best possible team"] = Patch(color=_BRACKET)
    return more
