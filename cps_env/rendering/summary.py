"""What the renderer and the report show of one episode."""

from dataclasses import dataclass

import numpy as np

from cps_env.episode import Episode
from cps_env.names import (
    AGENCIES,
    DRIVERS,
    EMS_DRIVER,
    FEAR,
    N_AGENCIES,
    N_DRIVERS,
    N_STATES,
    POWER,
    POWER_DRIVER,
    Array,
    Floats,
)
from cps_env.tasks import Task
from cps_env.tasks.observation import feature_columns

_MOST_PLACES = 300
"""Of a larger region, this many places are shown, at even ranks from the worst to the best."""


@dataclass(frozen=True, eq=False)
class ForecastSeries:
    """A driver in each step, and what was `seen` of it in each step, `ahead` steps early."""

    driver: str
    ahead: int
    truth: Floats
    seen: Floats


@dataclass(frozen=True, eq=False)
class Grid:
    """Fractions over time, with a labelled row for each place or for each number of a message."""

    title: str
    labels: tuple[str, ...]
    values: Floats
    order: str = ""  # of the rows, to follow the title
    agencies: tuple[int, ...] = ()  # of each row, if rows belong to agencies


@dataclass(frozen=True, eq=False)
class Summary:
    """The first three have a row for each step. All but `places` are means over communities."""

    states: Floats
    efforts: Floats
    costs: Floats
    forecasts: tuple[ForecastSeries, ...]
    messages: Grid | None
    places: tuple[Grid, ...]

    @property
    def grids(self) -> tuple[Grid, ...]:
        """The messages, and then the places."""
        return self.places if self.messages is None else (self.messages, *self.places)


def summarise(task: Task, episode: Episode, rank_by: Episode | None = None) -> Summary:
    """Summarise an episode so far, with its observations. Places go by their cost in `rank_by`."""

    def mean(by_step: Array, communities: tuple[int, ...] = ()) -> Floats:
        steps, width, *rest = by_step.shape
        by_community = by_step.reshape(steps, task.communities, width // task.communities, *rest)
        means: Floats = by_community[:, [*communities] or slice(None)].mean(axis=1)
        return means

    assert episode.observations is not None
    seen = episode.observations[..., feature_columns(task)["forecasts"]]
    forecasts = tuple(
        ForecastSeries(
            one.driver,
            one.ahead * task.refine,
            mean(episode.drivers, one.communities)[:, DRIVERS.index(one.driver)],
            mean(seen, one.communities)[:, AGENCIES.index(one.agencies[0]), i],
        )
        for i, one in enumerate(task.forecasts)
    )
    messages, places = None, _places(task, episode, rank_by or episode)
    if task.messages and "neighbours" in task.messages.senders and task.communities > 1:
        places = _relay(task, episode)
    elif episode.messages is not None:
        labels = tuple(f"{agency}[{k}]" for agency in AGENCIES for k in range(task.message_width))
        sent = mean(episode.messages).reshape(-1, len(labels)).T
        senders = tuple(row // task.message_width for row in range(len(labels)))
        messages = Grid("Messages sent", labels, sent, agencies=senders)
    states, efforts, costs = map(mean, (episode.states, episode.efforts, episode.step_costs))
    return Summary(states, efforts, costs.cumsum(axis=0), forecasts, messages, places)


def thinned(count: int, most: int) -> Array:
    """Pick at most so many of `count` indices, evenly from the first to the last."""
    return np.linspace(0, count - 1, min(count, most)).round().astype(int)


def _places(task: Task, episode: Episode, rank_by: Episode) -> tuple[Grid, ...]:
    if task.communities == 1:
        return ()
    costs = rank_by.costs.reshape(-1, N_AGENCIES).sum(axis=1)
    states = episode.states.reshape(-1, task.communities, N_STATES)
    tables = {"Power lost": 1.0 - states[..., POWER], "Fear": states[..., FEAR]}
    return _grids(task, tables, np.argsort(-costs, kind="stable"), ", costliest places first")


def _relay(task: Task, episode: Episode) -> tuple[Grid, ...]:
    """Show what is passed between communities, beside the shocks and the efforts that meet them."""
    assert task.messages is not None and episode.messages is not None
    shape = -1, task.communities, N_AGENCIES
    speaks = ["neighbours" in getattr(task.messages, agency) for agency in AGENCIES]
    sent = episode.messages.max(axis=-1).reshape(shape)[..., speaks]
    drivers = episode.drivers.reshape(-1, task.communities, N_DRIVERS)
    repairs = episode.efforts.reshape(shape)[..., 1:] / task.max_effort
    tables = {
        "Largest number sent on": sent.max(axis=-1),
        "Shock to power or EMS": 1.0 - drivers[..., [POWER_DRIVER, EMS_DRIVER]].min(axis=-1),
        "Effort of power or EMS": repairs.max(axis=-1),
    }
    return _grids(task, tables, np.arange(task.communities))


def _grids(task: Task, tables: dict[str, Array], rows: Array, order: str = "") -> tuple[Grid, ...]:
    rows = rows[thinned(len(rows), _MOST_PLACES)]
    labels = tuple(task.region.places[k] if task.region else f"community {k}" for k in rows)
    return tuple(Grid(title, labels, table.T[rows], order) for title, table in tables.items())
