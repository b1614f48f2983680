"""The figure of an episode. Importing this loads matplotlib."""

import numpy as np
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from cps_env.equations.cost import COST_TERMS
from cps_env.names import STATES, Array, Floats
from cps_env.plotting import AGENCY_LABELS, COLOURS, STATE_LABELS, literal, tidy
from cps_env.tasks import Task

_INCHES, _DPI = (9.6, 5.6), 100  # video codecs want multiples of 16 pixels
_COSTED = sorted({term.state for term in COST_TERMS.values()})
_OTHER_STATES = tuple(state for state in range(len(STATES)) if state not in _COSTED)
_PANELS = (
    ("States that cost", [STATE_LABELS[state] for state in _COSTED]),
    ("Other states", [STATE_LABELS[state] for state in _OTHER_STATES]),
    ("Effort", AGENCY_LABELS),
    ("Cost so far", AGENCY_LABELS),
)


class Picture:
    """Four panels, made once and redrawn. With `window`, on the screen if there is one."""

    def __init__(self, *, window: bool) -> None:
        screen = _open_window() if window else None
        self.on_screen = screen is not None
        self._figure = screen or Figure(_INCHES, _DPI)
        self._panels = self._figure.subplots(2, 2).ravel()
        self._figure.subplots_adjust(0.07, 0.09, 0.98, 0.84, wspace=0.17, hspace=0.48)
        for axes, (quantity, labels) in zip(self._panels, _PANELS, strict=True):
            for label, colour in zip(labels, COLOURS, strict=False):
                axes.plot([], [], color=colour, label=label, marker=".", clip_on=False)
            tidy(axes, "Step", quantity)
            axes.xaxis.set_major_locator(MaxNLocator(6, integer=True))
            axes.legend(loc="lower left", bbox_to_anchor=(0, 1), ncols=3, frameon=False, fontsize=8)
        self._canvas = None if screen else FigureCanvasAgg(self._figure)

    def draw(self, title: str, task: Task, states: Floats, efforts: Floats, costs: Floats) -> None:
        """Plot states (steps + 1, 10), efforts (steps, 3) and summed costs (steps, 3)."""
        self._figure.suptitle(literal(title))
        costs = np.vstack([np.zeros(costs.shape[1]), costs])
        tables = states[:, _COSTED], states[:, _OTHER_STATES], efforts, costs
        tops = 1.0, 1.0, task.max_effort, max(1.05 * costs.max(), 1.0)
        for axes, table, top in zip(self._panels, tables, tops, strict=True):
            axes.set(xlim=(0, task.horizon), ylim=(0, top))
            for line, series in zip(axes.lines, table.T, strict=True):
                line.set_data(np.arange(len(series)), series)

    def pixels(self) -> Array:
        """Give the figure as (height, width, 3) bytes."""
        assert self._canvas is not None
        self._canvas.draw()  # type: ignore[no-untyped-call]
        return np.array(self._canvas.buffer_rgba())[..., :3].copy()  # type: ignore[no-untyped-call]

    def show(self, seconds: float) -> None:
        """Refresh the window and let it handle its events for a while."""
        self._figure.canvas.draw_idle()
        self._figure.canvas.start_event_loop(seconds)

    def close(self) -> None:
        """Close the window, if there is one."""
        if self.on_screen:
            from matplotlib import pyplot

            pyplot.close(self._figure)


def _open_window() -> Figure | None:
    from matplotlib import pyplot  # it picks a backend, which only a window needs

    figure = pyplot.figure(figsize=_INCHES, dpi=_DPI)
    if figure.canvas.required_interactive_framework is None:
        pyplot.close(figure)
        return None
    figure.show()
    return figure
