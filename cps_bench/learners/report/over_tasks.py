"""The figures over tasks: IQM, performance profiles and probability of improvement."""

import numpy as np
from matplotlib.figure import Figure

from cps_bench.learners.report.building import Report
from cps_bench.learners.report.curves import budget_label, measure_of
from cps_bench.learners.report.drawing import (
    BUDGET,
    FLOOR,
    FONT_SIZE,
    Interval,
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
from cps_bench.learners.report.styles import Styles
from cps_env.plotting import GREY

_PROFILE_LEVELS = 101
_HALF_A_LINE = 28


def iqm_figure(report: Report, styles: Styles) -> Figure | None:
    """Draw the IQM over tasks against the budget or, at one budget, as dots."""
    if not report.iqms:
        return None
    count = len(report.tasks)
    title = f"Over {count} tasks" if count > 1 else report.tasks[0].title
    measure = f"IQM of {measure_of(report.tasks).lower()}"
    if len(report.aggregates) == 1:
        budget = report.aggregates[0].budget
        iqms = [(styles[name], by_budget[budget]) for name, by_budget in report.iqms.items()]
        names = [label(style.name) for style, _ in iqms]
        figure, (axes,) = lines_of(names, [title], f"{measure} at {budget_label(budget)} steps")
        draw_dots(axes, {i: (s, iqm.value, iqm.interval, []) for i, (s, iqm) in enumerate(iqms)})
        return figure
    figure, (axes,) = panels([title], BUDGET, height=2.6)
    budgets = {at.budget: budget_label(at.budget) for at in report.aggregates}
    log_axis(axes, budgets)
    for learner, by_budget in report.iqms.items():
        means: dict[int, tuple[float, Interval]] = dict.fromkeys(budgets, (np.nan, None))
        means |= {budget: (iqm.value, iqm.interval) for budget, iqm in by_budget.items()}
        draw_curve(axes, means, styles[learner])
    fit_levels(axes, (iqm.value for own in report.iqms.values() for iqm in own.values()))
    axes.set_ylabel(measure)
    add_legend(figure, only(styles, report.iqms))
    return figure


def profiles_figure(report: Report, styles: Styles) -> Figure | None:
    """Draw a performance profile for each budget."""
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
    add_legend(figure, only(styles, report.iqms))
    return figure


def improvement_figure(report: Report, styles: Styles) -> Figure | None:
    """Draw the probability of improvement of each pair, for each budget."""
    if not (pairs := report.shown_improvements):
        return None
    budgets = sorted({budget for by_budget in pairs.values() for budget in by_budget})
    titles = [f"{budget_label(budget)} steps" for budget in budgets]
    names = [" > ".join(label(styles[name].name, _HALF_A_LINE) for name in pair) for pair in pairs]
    firsts = {styles[first].name for first, _ in pairs}
    if len(firsts) == 1:
        names = [label(styles[other].name) for _, other in pairs]
    figure, grid = lines_of(names, titles, "P(X > Y)")
    if len(firsts) == 1:
        figure.supxlabel(f"X is {label(min(firsts))}", size=FONT_SIZE)
    for axes, budget in zip(grid, budgets, strict=True):
        axes.axvline(0.5, color=GREY, linewidth=0.6, linestyle=":")
        for place, ((learner, other), by_budget) in enumerate(pairs.items()):
            if chance := by_budget.get(budget):
                style = styles[learner if chance.value >= 0.5 else other]
                ends = chance.interval or (chance.value, chance.value)
                axes.hlines(place, *ends, style.colour, linewidth=5, alpha=0.3)
                axes.plot(chance.value, place, **style.line)
        axes.set_xlim(-0.06, 1.06)
        axes.set_xticks([0, 0.5, 1], ["0", "0.5", "1"])
    return figure
