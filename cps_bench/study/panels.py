"""The grid of ten states that the study's figures and the calibration's share."""

from collections.abc import Sequence

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from cps_env.names import Floats
from cps_env.plotting import STATE_LABELS, literal, tidy


def over_days(axes: Axes, ylabel: str, named: bool = True) -> None:
    """Put whole days on the time axis."""
    tidy(axes, "Day" if named else "", ylabel)
    # Fixed places spare matplotlib from measuring every tick label again in each draw.
    axes.set_title("", y=1.0)
    axes.xaxis.set_label_coords(0.5, -0.14)
    axes.xaxis.set_major_locator(MaxNLocator(6, integer=True, steps=[1, 2, 3, 6, 10]))


def state_panels(title: str, observed: Floats | None, dt: float = 1.0) -> tuple[Figure, list[Axes]]:
    """Lay out a panel for each state, with its observations if there are any."""
    figure = Figure(figsize=(12, 5))
    # Fixed margins: a layout engine would draw every figure twice more.
    margins = {"left": 0.05, "right": 0.99, "bottom": 0.17, "top": 0.91, "wspace": 0.4}
    panels = list(figure.subplots(2, 5, gridspec_kw=margins).flat)
    for index, (axes, label) in enumerate(zip(panels, STATE_LABELS, strict=True)):
        over_days(axes, label, named=index >= 5)
        axes.yaxis.set_label_coords(-0.21, 0.5)
        axes.set(ylim=(-0.05, 1.05), yticks=(0, 0.5, 1))
        if observed is not None:
            days = dt * np.arange(len(observed))
            axes.plot(
                days, observed[:, index], "o", color="black", markersize=2.5, label="Observed"
            )
    figure.suptitle(literal(title))
    return figure, panels


def add_legend(figure: Figure, panels: Sequence[Axes]) -> Figure:
    """Name each kind of line once, under the panels."""
    handles: dict[str, Artist] = {}
    for axes in panels:
        lines, labels = axes.get_legend_handles_labels()
        handles |= dict(zip(labels, lines, strict=True))
    figure.legend(handles=handles.values(), loc="lower center", ncols=len(handles), frameon=False)
    return figure
