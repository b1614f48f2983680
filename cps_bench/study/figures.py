"""The paper's figures, drawn from a run of the actor-critic."""

from collections.abc import Mapping, Sequence
from itertools import cycle

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from cps_bench.scoring.evaluation import evaluate
from cps_bench.study.diagnostics import RANK_THRESHOLD, excitation
from cps_bench.study.panels import add_legend, over_days, state_panels
from cps_bench.study.runs import Run, extended_rollout, on_plant
from cps_env.names import Floats
from cps_env.plotting import AGENCY_COLOURS, AGENCY_LABELS, COLOURS, GREY, literal

_DASHES = ("-", "--", "-.")  # so that lines differ in black and white too
_MOST_EDGES = 40  # more would fill the panel with grey


def paper_figures(run: Run, title: str) -> dict[str, Figure]:
    """Draw all six figures of a run on plant B, by the name of each one's file."""
    longer = extended_rollout(run.task)
    return {
        "states": states_figure(run, f"{title}: states", _plant_a(run)),
        "extended": states_figure(longer, f"{title}: states, twice the horizon", _plant_a(longer)),
        "efforts": efforts_figure(run, f"{title}: efforts"),
        "residuals": _residuals_figure(run, f"{title}: Bellman residuals"),
        "weights": _weights_figure(run, f"{title}: weight norms"),
        "excitation": _excitation_figure(run, f"{title}: excitation"),
    }


def states_figure(run: Run, title: str, others: Mapping[str, Floats] | None = None) -> Figure:
    """Plot the ten states: observed, uncontrolled, under any `others`, and controlled."""
    observed = getattr(run.task.scenario, "observed", None)
    figure, panels = state_panels(title, observed, run.task.dt)
    lines = {"nzs": run.episode.states, "Open loop, same plant": run.result.open_loop.states[0]}
    for index, axes in enumerate(panels):
        _draw(axes, run, {k: v[:, index] for k, v in (lines | dict(others or {})).items()})
    return add_legend(figure, panels)


def efforts_figure(run: Run, title: str) -> Figure:
    """Plot the three efforts, each held through its step."""
    figure, panels = _row(title, *(f"{agency} effort" for agency in AGENCY_LABELS))
    efforts = run.episode.efforts
    days = run.task.dt * np.arange(len(efforts) + 1)
    for axes, effort, colour in zip(panels, efforts.T, AGENCY_COLOURS, strict=True):
        axes.stairs(effort, days, baseline=None, color=colour, linewidth=1.5)
        axes.set_ylim(np.array([-0.05, 1.1]) * (efforts.max() or 1.0))
        _mark_phases(axes, run)
    return add_legend(figure, panels)


def _residuals_figure(run: Run, title: str) -> Figure:
    figure, panels = _row(title, "Bellman residual")
    _draw(panels[0], run, _by_agency(run.controller.history.bellman_residuals), AGENCY_COLOURS)
    return add_legend(figure, panels)


def _weights_figure(run: Run, title: str) -> Figure:
    figure, panels = _row(title, "Norm of the critic's weights", "Norm of the actor's weights")
    history = run.controller.history
    for axes, norms in zip(panels, (history.critic_norms, history.actor_norms), strict=True):
        _draw(axes, run, _by_agency(norms), AGENCY_COLOURS)
    return add_legend(figure, panels)


def _excitation_figure(run: Run, title: str) -> Figure:
    figure, panels = _row(title, "Least eigenvalue", "Rank")
    found, (eigenvalues, ranks) = excitation(run), panels
    _draw(eigenvalues, run, {"Running mean": found.running, "Sliding mean": found.sliding})
    _draw(ranks, run, {"Running mean": found.ranks})
    for axes, needed in ((eigenvalues, RANK_THRESHOLD), (ranks, found.terms)):
        axes.axhline(needed, color="black", linewidth=1, label="Needed for full rank")
        axes.set_ylim(-0.1 * needed, 1.15 * max(needed, axes.dataLim.ymax))
    return add_legend(figure, panels)


def _plant_a(run: Run) -> dict[str, Floats]:
    uncontrolled = evaluate("open-loop", on_plant(run.task, "A"))
    return {"Open loop, plant A": uncontrolled.episodes.states[0]}


def _by_agency(history: list[Floats]) -> dict[str, Floats]:
    return dict(zip(AGENCY_LABELS, np.array(history)[:, 0].T, strict=True))


def _row(title: str, *ylabels: str) -> tuple[Figure, list[Axes]]:
    figure = Figure(figsize=(9, 3.5))
    margins = {"left": 0.095, "right": 0.98, "bottom": 0.24, "top": 0.87, "wspace": 0.36}
    panels = list(figure.subplots(1, len(ylabels), squeeze=False, gridspec_kw=margins).flat)
    for axes, ylabel in zip(panels, ylabels, strict=True):
        over_days(axes, ylabel)
    figure.suptitle(literal(title))
    return figure, panels


def _draw(
    axes: Axes, run: Run, lines: Mapping[str, Floats], colours: Sequence[str] = COLOURS
) -> None:
    for (label, values), colour, dashes in zip(
        lines.items(), colours, cycle(_DASHES), strict=False
    ):
        days = run.task.dt * np.arange(len(values))
        axes.plot(days, values, color=colour, linestyle=dashes, label=label)
    _mark_phases(axes, run)


def _mark_phases(axes: Axes, run: Run) -> None:
    task, probing = run.task, run.controller.learning.probe_steps
    edges = task.dt * np.arange(task.window, task.horizon, task.window)
    if task.window > 1 and 0 < len(edges) <= _MOST_EDGES:
        upright = axes.get_xaxis_transform()
        axes.vlines(edges, 0, 1, GREY, ":", label="Window edge", transform=upright, linewidths=0.8)
    if probing:
        end = task.dt * min(probing, task.horizon)
        axes.axvspan(0, end, color="#EEEEEE", zorder=0, label=f"Probing, to day {end:g}")
