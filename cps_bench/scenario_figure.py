"""Pictures of a scenario and of a region, for checking that a file was read as it was meant."""

from collections.abc import Collection
from math import ceil

import numpy as np
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator

from cps_env import STATES, Scenario
from cps_env.names import SOCIAL
from cps_env.plotting import COLOURS, GREY, STATE_LABELS, literal, tidy
from cps_env.tasks.region_record import Region

_MARKED_ROWS = 60  # more markers than this run together
_NAMED_PLACES, _NAME_LENGTH, _DATES_SHOWN = 30, 40, 7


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


def region_figure(name: str, region: Region) -> Figure:
    """Draw every place's power as a curve, and as a row of a chart with the worst hit on top."""
    power, figure = np.array(region.power), Figure(figsize=(13, 6), layout="constrained")
    curves, chart = figure.subplots(1, 2)
    (each, *_) = curves.plot(power.T, color=GREY, lw=0.8, alpha=max(0.25, 1 / len(power) ** 0.3))
    mean = np.average(power, axis=0, weights=region.customers or None)
    (whole,) = curves.plot(mean, color=COLOURS[0], lw=2.5)
    labels = ["each place", "all customers" if region.customers else "mean of the places"]
    figure.legend([each, whole], labels, loc="outside lower left", ncols=2, frameon=False)
    curves.set(ylim=(-0.05, 1.05))
    order = np.argsort(power.mean(axis=1), kind="stable")
    image = chart.imshow(power[order], "cividis", vmin=0, vmax=1, aspect="auto")
    image.set_interpolation("nearest")
    figure.colorbar(image, label="Share of customers with power")
    every = ceil(len(order) / _NAMED_PLACES)
    names = [literal(region.places[k][:_NAME_LENGTH]) for k in order[::every]]
    chart.set_yticks(range(0, len(order), every), names, fontsize="small")
    days = range(0, len(mean), ceil(len(mean) / _DATES_SHOWN))
    places = "Place, worst hit first" + f" (one in {every} is named)" * (every > 1)
    for axes, ylabel in ((curves, "Share of customers with power"), (chart, places)):
        tidy(axes, "Date" if region.dates else "Day", ylabel)
        dates = [region.dates[day] if region.dates else str(day) for day in days]
        axes.set_xticks(days, dates, rotation=30, ha="right", rotation_mode="anchor")
    figure.suptitle(f"{literal(name)}: {len(power):,} places")
    return figure
