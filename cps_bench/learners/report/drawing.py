"""What a benchmark's figures share: a style for each learner, panels, bands and the legend."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from itertools import chain, cycle
from math import ceil
from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from cps_bench.learners.report.rows import Row
from cps_env.plotting import COLOURS, GREY, literal, tidy

FONT_SIZE = 8
FLOOR = -1.0
"""The lowest skill or score on an axis, so that one collapse does not flatten the other curves."""

_WIDTH = 7.0  # inches: the text of a two-column page
_LONGEST_NAME = 28
_MARKERS = "osD^PX*hp<>"
# These keep their style from one report to the next, whichever of them it has.
_REFERENCES = "mappo", "mappo-textbook", "nzs-model-free", "ippo-rnn", "ppo", "sac"
_MORE_COLOURS = "#882255", "#999933", "#332288", "#8C564B", "#44AA99"

Interval = tuple[float, float] | None


@dataclass(frozen=True)
class Style:
    """How one learner is drawn, in every figure. The user's own are drawn on top."""

    colour: str
    marker: str
    is_own: bool

    @property
    def line(self) -> dict[str, Any]:
        """The same as keywords of matplotlib."""
        return {
            "color": self.colour,
            "marker": self.marker,
            "markersize": 3.5,
            "linewidth": 1.7 if self.is_own else 1.2,
            "zorder": 4 if self.is_own else 3,
        }


def learner_styles(rows: Iterable[Row]) -> dict[str, Style]:
    """Give each learner a colour and a marker. The user's first is black."""
    learners = {row.learner: row.is_reference for row in rows}
    fixed = {name: i for i, name in enumerate(_REFERENCES) if learners.get(name)}
    unused = [colour for i, colour in enumerate(COLOURS[:-1]) if i not in fixed.values()]
    colours = cycle(chain(COLOURS[-1:], unused, _MORE_COLOURS))
    markers = cycle(_MARKERS[:1] + _MARKERS[1 + len(_REFERENCES) :])
    return {
        name: Style(COLOURS[fixed[name]], _MARKERS[1 + fixed[name]], False)
        if name in fixed
        else Style(next(colours), next(markers), not learners[name])
        for name in sorted(learners, key=learners.__getitem__)
    }


def label(name: str) -> str:
    """Keep a user's name as text. A long one loses its middle, as names differ at their ends."""
    half = _LONGEST_NAME // 2
    return literal(name if len(name) <= _LONGEST_NAME else f"{name[: half - 1]}…{name[-half:]}")


def panels(
    titles: Sequence[str], xlabel: str, height: float = 2.1, most: int = 3, **shared: Any
) -> tuple[Figure, list[Axes]]:
    """Lay out a titled panel for each, in even rows of at most `most`."""
    rows = ceil(len(titles) / most)
    columns = ceil(len(titles) / rows)
    width = _WIDTH if columns > 1 else 0.65 * _WIDTH
    figure = Figure(figsize=(width, rows * height), layout="constrained")
    grid = list(figure.subplots(rows, columns, squeeze=False, **shared).flat)
    for axes in grid[len(titles) :]:
        axes.remove()
    for axes, title in zip(grid, titles, strict=False):
        tidy(axes, xlabel, "")
        axes.set_title(label(title))
    return figure, grid[: len(titles)]


def log_axis(axes: Axes, ticks: Mapping[int, str]) -> None:
    """Make the x axis logarithmic, with these ticks and no others."""
    axes.set_xscale("log")
    axes.minorticks_off()
    axes.set_xticks([*ticks], [*ticks.values()], rotation=45 if len(ticks) > 6 else 0)
    margin = max((max(ticks) / min(ticks)) ** 0.05, 1.05)
    axes.set_xlim(min(ticks) / margin, max(ticks) * margin)


def draw_curve(
    axes: Axes, points: Mapping[int, tuple[float, Interval]], style: Style, **changes: Any
) -> None:
    """Draw means with a band, or a bar for a lone one. NaN leaves a gap."""
    x, means = np.array([*points]), np.array([mean for mean, _ in points.values()])
    low, high = np.array([ends or (mean, mean) for mean, ends in points.values()]).T
    known = np.pad(~np.isnan(means), 1)
    lone = known[1:-1] & ~known[:-2] & ~known[2:]
    axes.fill_between(x, low, high, color=style.colour, alpha=0.15, linewidth=0)
    axes.vlines(x[lone], low[lone], high[lone], style.colour, linewidth=1, alpha=0.6)
    axes.plot(x, means, **style.line | changes)
    if (below := means < FLOOR).any():
        edge = axes.get_xaxis_transform()
        axes.plot(x[below], 0.02 + 0 * x[below], "v", transform=edge, ms=4, c=style.colour, mfc="w")


def fit_levels(axes: Axes, means: Iterable[float], levels: Sequence[float] = (0, 1)) -> None:
    """Fit the y axis to the means and to 1, whatever the bands do, and rule the levels in it."""
    known = [mean for mean in means if not np.isnan(mean)]
    low, high = max(min([*known, 0.9]), FLOOR), max([*known, 1.0])
    margin = 0.07 * (high - low)
    axes.set_ylim(low - margin, high + margin)
    for level in levels:
        axes.axhline(level, color=GREY, linewidth=0.6, linestyle=":", zorder=1)


def add_legend(
    figure: Figure, styles: Mapping[str, Style], more: Mapping[str, Artist] | None = None
) -> None:
    """Name the learners under the panels, in room that is added for it."""
    handles: list[Artist] = [Line2D([], [], **style.line) for style in styles.values()]
    handles += (more or {}).values()
    names = [*map(label, styles), *(more or {})]
    width, height = figure.get_size_inches()
    entry = 0.55 + 0.065 * max(map(len, names))  # inches
    rows = ceil(len(names) / max(int(width / entry), 1))
    columns = ceil(len(names) / rows)
    blank = [" "] * len(names)  # matplotlib would drop a name that starts with an underscore
    legend = figure.legend(handles, blank, loc="outside lower center", ncols=columns, frameon=False)
    for text, name in zip(legend.get_texts(), names, strict=True):
        text.set_text(name)
    figure.set_size_inches(width, height + 0.1 + 0.17 * rows)
