"""A calibration as a table and a figure for each event."""

import numpy as np
from matplotlib.figure import Figure
from rich import box
from rich.table import Table

from cps_bench.study.panels import add_legend, state_panels
from cps_env.calibration.results import PREDICTORS, Prediction
from cps_env.names import STATES
from cps_env.plotting import COLOURS
from cps_env.text import printable


def fit_table(prediction: Prediction) -> Table:
    """Tabulate RMSE and R² of each state, for the model and the two naive predictors."""
    table = Table("state", title=_title(prediction), box=box.SIMPLE_HEAD, title_justify="left")
    scores = {"RMSE": prediction.state_rmse, "R²": prediction.state_r2}
    columns = {f"{name}\n{p}": score(p) for name, score in scores.items() for p in PREDICTORS}
    for heading in columns:
        table.add_column(heading.removesuffix(" value"), justify="right")
    for state, row in zip(STATES, np.transpose(list(columns.values())), strict=True):
        table.add_row(state, *("n/a" if np.isnan(value) else f"{value:z.3f}" for value in row))
    table.add_row("all", *(f"{prediction.rmse(predictor):.3f}" for predictor in PREDICTORS))
    return table


def fit_figure(prediction: Prediction) -> Figure:
    """Plot the uncontrolled rollout against the observations, with the ensemble's spread."""
    title = f"{_title(prediction)}: RMSE {prediction.rmse():.3f}"
    figure, panels = state_panels(title, prediction.observed)
    days = np.arange(len(prediction.observed))
    for index, axes in enumerate(panels):
        axes.plot(prediction.simulated[:, index], color=COLOURS[0], label="Model, no control")
        if len(prediction.members):
            band = np.percentile(prediction.members[..., index], [5, 95], axis=0)
            label = "Middle 90% of the ensemble"
            axes.fill_between(days, *band, color=COLOURS[0], alpha=0.2, linewidth=0, label=label)
    return add_legend(figure, panels)


def _title(prediction: Prediction) -> str:
    return f"{printable(prediction.event)} ({'held out' if prediction.held_out else 'fitted'})"
