"""A picture of a scenario, for checking that a file was read as it was meant."""

from collections.abc import Collection

import numpy as np
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator

from cps_env import STATES, Scenario
from cps_env.names import SOCIAL
from cps_env.plotting import COLOURS, GREY, STATE_LABELS, literal, tidy

_MARKED_ROWS = 60  # more markers than this run together


def scenario_figure(scenario: Scenario, borrowed: Collection[str] = ()) -> Figure:
    """Draw the ten states and the five drivers, with the `borrowed` states in grey."""
    figure = Figure(figsize=(12, 7), layout="constrained")
    panels = figure.subplots(3, 4, sharex=True, sharey=True).ravel()
    observed = scenario.observed
    states = scenario.initial_state[None] if observed is None else observed
    marker = "o" if len(states) <= _MARKED_ROWS else ""
    legend: dict[str, Line2D] = {}
    for axes, name, series in zip(panels, STATES, states.T, strict=False):
        kind = (
            "initial state" if observed is None else "borrowed" if name in borrowed else "observed"
        )
        colour = GREY if kind == "borrowed" else COLOURS[0]
        (legend[kind],) = axes.plot(series, color=colour, marker=marker, markersize=3.5, zorder=3)
    held = np.vstack([scenario.drivers, scenario.drivers[-1]])
    for axes, series in zip(panels[SOCIAL:], held.T, strict=True):
        (legend["driver"],) = axes.plot(series, color=COLOURS[1], drawstyle="steps-post", lw=1)
    for axes, title in zip(panels, (*STATE_LABELS, "Severity", "News positivity"), strict=True):
        tidy(axes, "Day", "Level")
        axes.set(title=title, ylim=(-0.05, 1.05))
        axes.xaxis.set_major_locator(MaxNLocator(5, integer=True))
        axes.label_outer()
    figure.suptitle(literal(scenario.name))
    figure.legend(legend.values(), legend, loc="outside lower center", ncols=3, frameon=False)
    return figure
