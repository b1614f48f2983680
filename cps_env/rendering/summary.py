"""What the renderer and the report show of one episode."""

from dataclasses import dataclass

import numpy as np

from cps_env.episode import Episode
from cps_env.names import AGENCIES, DRIVERS, FEAR, N_AGENCIES, N_STATES, POWER, Array, Floats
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

    def mean(by_step: Array) -> Floats:
        steps, width, *rest = by_step.shape
        by_community = by_step.reshape(steps, task.communities, width // task.communities, *rest)
        means: Floats = by_community.mean(axis=1)
        return means

    assert episode.observations is not None
    seen = mean(episode.observations[..., feature_columns(task)["forecasts"]])
    forecasts = tuple(
        ForecastSeries(
            forecast.driver,
            forecast.ahead,
            mean(episode.drivers)[:, DRIVERS.index(forecast.driver)],
            seen[:, AGENCIES.index(forecast.agencies[0]), i],
        )
        for i, forecast in enumerate(task.forecasts)
    )
    messages = None
    if episode.messages is not None:
        labels = tuple(f"{agency}[{k}]" for agency in AGENCIES for k in range(task.message_width))
        messages = Grid("Messages sent", labels, mean(episode.messages).reshape(-1, len(labels)).T)
    places = _places(task, episode, rank_by or episode) if task.communities > 1 else ()
    states, efforts, costs = map(mean, (episode.states, episode.efforts, episode.step_costs))
    return Summary(states, efforts, costs.cumsum(axis=0), forecasts, messages, places)


def thinned(count: int, most: int) -> Array:
    """Pick at most so many of `count` indices, evenly from the first to the last."""
    return np.linspace(0, count - 1, min(count, most)).round().astype(int)


def _places(task: Task, episode: Episode, rank_by: Episode) -> tuple[Grid, ...]:
    costs = rank_by.costs.reshape(-1, N_AGENCIES).sum(axis=1)
    order = np.argsort(-costs, kind="stable")[thinned(len(costs), _MOST_PLACES)]
    labels = tuple(task.region.places[k] if task.region else f"community {k}" for k in order)
    states = episode.states.reshape(-1, task.communities, N_STATES)[:, order]
    return (
        Grid("Power lost", labels, 1.0 - states[..., POWER].T),
        Grid("Fear", labels, states[..., FEAR].T),
    )
