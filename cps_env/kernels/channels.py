"""Forecasts, the sight of neighbours, and messages: a second pass over the observations.

It is a kernel of its own, so tasks with none of these neither compile it nor pay for it.
"""

from typing import Any

from cps_env.kernels.compiling import inlined, kernel
from cps_env.kernels.layout import BatchState, Channels, ModelArrays, ScenarioArrays
from cps_env.kernels.randomness import FORECAST, LOSS, MESSAGE, draw, normal, uniform
from cps_env.kernels.stepping import read_drivers
from cps_env.kernels.transition import clip
from cps_env.names import (
    MAX_FORECASTS,
    MAX_MESSAGE_WIDTH,
    N_AGENCIES,
    N_STATES,
    POWER,
    SENDERS,
    Array,
    Floats,
    Observations,
)

_N_SENDERS, _NEIGHBOURS = len(SENDERS), SENDERS.index("neighbours")


@inlined
def _forecasts(
    arrays: ModelArrays,
    batch: BatchState,
    sources: ScenarioArrays,
    channels: Channels,
    place: tuple[int, int, int],
    future: Floats,
    seen: Array,
    column: int,
) -> None:
    """Write a community's forecasts to `seen` (3, features). `future` is scratch for drivers."""
    (index, community, step), settings = place, channels.settings[0]
    salt, rank = batch.games[index].salt, arrays.sites[community].rank
    for f in range(settings.forecasts):
        ahead = step + settings.forecast_ahead[f]
        read_drivers(arrays, batch, sources, index, community, ahead, future)
        bits = draw(salt, FORECAST, step, rank * MAX_FORECASTS + f)
        truth, noise = future[max(settings.forecast_driver[f], 0)], settings.forecast_noise[f]
        for i in range(N_AGENCIES):
            value = 0.0
            if channels.visible[community, i, max(settings.forecasts_column, 0) + f]:
                value = clip(truth + noise * normal(bits, i), 1.0)
            seen[i, max(column, 0) + f] = value


@inlined
def _message_bits(salt: Any, step: int, link: int, k: int) -> Any:
    """One draw holds the errors of all three listeners."""
    return draw(salt, MESSAGE, step, link * MAX_MESSAGE_WIDTH + k)


@inlined
def _loss_threshold(salt: Any, step: int, link: int, agency: int) -> Any:
    """A message is lost if its chance of that is above this."""
    return uniform(salt, LOSS, step, link * N_AGENCIES + agency)


@inlined
def _indicator(cell: Any, j: int) -> Any:
    return cell.state[j] if j < N_STATES else cell.drivers[j - N_STATES]


@inlined
def _show_neighbours(
    arrays: ModelArrays, cells: Array, settings: Any, base: int, community: int, seen: Observations
) -> None:
    site = arrays.sites[community]
    for n in range(settings.indicators):
        j = settings.indicator[n]
        lowest = mean = highest = _indicator(cells[base + community], j)  # if it has no neighbour
        if site.degree:
            lowest, total, highest = 1.0, 0.0, 0.0
            for edge in range(site.first_neighbour, site.first_neighbour + site.degree):
                value = _indicator(cells[base + arrays.neighbours[edge]], j)
                lowest, total, highest = min(lowest, value), total + value, max(highest, value)
            mean = total / site.degree
        summaries = lowest, mean, highest
        for i in range(N_AGENCIES):
            for k in range(len(summaries)):
                seen[i, settings.neighbours_column + len(summaries) * n + k] = summaries[k]


@inlined
def _post(queue: Floats, actions: Floats, step: int) -> None:
    """Move a community's messages on by a step, with those in `actions` as the newest."""
    newest = len(queue) - 1
    for k in range(queue.shape[2]):  # outermost, so that the loops over agencies are unrolled
        for age in range(newest):
            for i in range(N_AGENCIES):
                queue[age, i, k] = queue[age + 1, i, k] if step else 0.0
        for i in range(N_AGENCIES):
            queue[newest, i, k] = clip(actions[i, 1 + k], 1.0) if step else 0.0


@inlined
def _mean_sent_nearby(channels: Channels, due: Floats, community: int, agency: int, k: int) -> Any:
    first, last = channels.first_speaker[community], channels.first_speaker[community + 1]
    total = 0.0
    for edge in range(first, last):
        total += due[channels.speakers[edge], 0, agency, k]
    return total / max(last - first, 1)


@inlined
def _show_messages(
    arrays: ModelArrays,
    channels: Channels,
    game: Any,
    due: Floats,
    community: int,
    power: float,
    seen: Observations,
) -> None:
    """Let a community hear the oldest messages in `due`, its game's part of those in flight."""
    site, width, settings = arrays.sites[community], due.shape[3], channels.settings[0]
    chance = settings.message_loss * (1.0 - power)
    for slot in range(settings.senders):
        sender, link = settings.sender[slot], site.rank * _N_SENDERS + settings.sender[slot]
        # `max` spares an index its test for a negative value. Each listener has one bit.
        column, listeners = max(settings.messages_column + slot * width, 0), 0
        for i in range(N_AGENCIES):
            is_lost = chance > 0.0 and chance > _loss_threshold(game.salt, game.step, link, i)
            listeners |= (channels.visible[community, i, column] and not is_lost) << i
        for k in range(width):
            bits = _message_bits(game.salt, game.step, link, k)
            value = 0.0 if sender == _NEIGHBOURS else due[community, 0, max(sender, 0), k]
            for i in range(N_AGENCIES):
                if listeners >> i & 1:
                    if sender == _NEIGHBOURS:
                        value = _mean_sent_nearby(channels, due, community, i, k)
                    heard = clip(value + settings.message_noise * normal(bits, i), 1.0)
                    seen[i, column + k] = heard
                else:
                    seen[i, column + k] = 0.0


@kernel
def show_channels(
    arrays: ModelArrays,
    batch: BatchState,
    sources: ScenarioArrays,
    channels: Channels,
    actions: Floats,
    chosen: Array,
    observations: Observations,
    future: Floats,
    first: int,
    last: int,
) -> None:
    """Complete the observations of the `chosen` games, which have just begun or taken a step.

    `actions` (games, agents, 1 + width) are that step's. `future` is scratch for five drivers.
    """
    settings, communities = channels.settings[0], arrays.rules[0].communities
    for index in range(max(first, 0), last):
        if not chosen[index]:
            continue
        game, base = batch.games[index], index * communities
        queues = channels.in_flight[base : base + communities]
        for community in range(communities if queues.shape[1] else 0):
            _post(queues[community], actions[index, N_AGENCIES * community :], game.step)
        for community in range(communities):
            seen, place = (
                observations[index, N_AGENCIES * community :],
                (index, community, game.step),
            )
            _forecasts(
                arrays, batch, sources, channels, place, future, seen, settings.forecasts_column
            )
            _show_neighbours(arrays, batch.cells, settings, base, community, seen)
            power = batch.cells[base + community].state[POWER]
            _show_messages(arrays, channels, game, queues, community, power, seen)


@kernel
def foresee_channels(
    arrays: ModelArrays,
    batch: BatchState,
    sources: ScenarioArrays,
    channels: Channels,
    future: Floats,
    forecasts: Floats,
    errors: Floats,
    thresholds: Floats,
) -> None:
    """Write out the channels' `draws` for every game, each (games, steps, communities, 3, ...)."""
    settings = channels.settings[0]
    for index in range(len(forecasts)):
        salt = batch.games[index].salt
        for step in range(forecasts.shape[1]):
            for community in range(forecasts.shape[2]):
                seen, place = forecasts[index, step, community], (index, community, step)
                _forecasts(arrays, batch, sources, channels, place, future, seen, 0)
                for slot in range(settings.senders):
                    link = arrays.sites[community].rank * _N_SENDERS + settings.sender[slot]
                    for i in range(N_AGENCIES):
                        at = index, step, community, i, slot
                        if thresholds.shape[4]:
                            thresholds[at] = _loss_threshold(salt, step, link, i)
                        for k in range(errors.shape[5]):
                            bits = _message_bits(salt, step, link, k)
                            errors[at][k] = settings.message_noise * normal(bits, i)


@kernel
def channel_states(
    arrays: ModelArrays,
    batch: BatchState,
    sources: ScenarioArrays,
    channels: Channels,
    future: Floats,
    out: Floats,
) -> None:
    """Fill `out` (cells, numbers) with the messages on their way, and what forecasts are about."""
    settings, communities = channels.settings[0], arrays.rules[0].communities
    for at in range(len(out)):
        column = 0
        for number in channels.in_flight[at].flat:
            out[at, column] = number
            column += 1
        index, community = divmod(at, communities)
        for f in range(settings.forecasts):
            step = batch.games[index].step + settings.forecast_ahead[f]
            read_drivers(arrays, batch, sources, index, community, step, future)
            out[at, column + f] = future[settings.forecast_driver[f]]
