"""What surrounds the step in a running environment: resets, drivers, noise and observations."""

from typing import Any

import numpy as np

from cps_env.equations.drift import implied_signals
from cps_env.kernels.compiling import inlined, kernel
from cps_env.kernels.lanes import read, write
from cps_env.kernels.layout import LEDGER_PLANES, BatchState, ModelArrays, ScenarioArrays
from cps_env.kernels.randomness import (
    GAUGE,
    MEMBER,
    NORMALS_PER_DRAW,
    PROCESS,
    READING,
    SPLIT_SHIFT,
    draw,
    normal,
    scramble,
    training_key,
    uniform,
)
from cps_env.kernels.storms import RECORDED_SHAPE, follow_record, generate_fronts, generate_storm
from cps_env.kernels.transition import clip, clip_state, move
from cps_env.names import (
    EMS_DRIVER,
    FAKE_NEWS,
    FAKE_NEWS_DRIVER,
    FEAR,
    N_AGENCIES,
    N_DRIVERS,
    N_INDICATORS,
    N_STATES,
    POSITIVITY,
    POWER,
    POWER_DRIVER,
    SEVERITY,
    SPLITS,
    Array,
    Floats,
    Observations,
)

# What `begin_games` does with each game.
KEEP, DRAW_KEY, USE_KEY = range(3)

_CHUNK = 64
"""The cells taken through all phases of a step together, so that they stay in the L1 cache."""
_OOD, _REAL = SPLITS.index("ood"), SPLITS.index("real")
_implied_signals = inlined(implied_signals)


@inlined
def _window(rules: Any, step: int) -> Any:
    if rules.window == 1:
        return np.int64(step)
    return np.int64(np.uint32(step) // np.uint32(rules.window))  # far quicker than signed


@inlined
def read_drivers(
    arrays: ModelArrays,
    batch: BatchState,
    sources: ScenarioArrays,
    index: int,
    community: int,
    step: int,
    drivers: Floats,
) -> None:
    """Fill `drivers` with those in force in one step, in one community of one game."""
    rules, site, game = arrays.rules[0], arrays.sites[community], batch.games[index]
    start = _window(rules, step) * rules.window
    row = game.first_row + site.first_row + min(max(start - site.lag, 0), game.rows - 1)
    write(drivers, read(sources.schedule[row], N_DRIVERS))
    if site.fade > 0.0:  # towards calm: full power, no fake news, no severity, good news
        drivers[POWER_DRIVER] += site.fade * (1.0 - drivers[POWER_DRIVER])
        drivers[FAKE_NEWS_DRIVER] -= site.fade * drivers[FAKE_NEWS_DRIVER]
        drivers[SEVERITY] -= site.fade * drivers[SEVERITY]
        drivers[POSITIVITY] += site.fade * (1.0 - drivers[POSITIVITY])
    if sources.front_losses.shape[1]:
        loss = sources.front_losses[
            index * rules.communities + community, min(start, game.rows - 1)
        ]
        drivers[SEVERITY] += 0.5 * loss * drivers[POWER_DRIVER]  # as `implied_signals` has it
        drivers[POWER_DRIVER] *= 1.0 - loss
        drivers[EMS_DRIVER] *= 1.0 - loss


@inlined
def _add_noise(rules: Any, site: Any, game: Any, step: int, state: Floats) -> None:
    scale = rules.noise * np.sqrt(rules.dt)
    for half in range(2):
        bits = draw(game.salt, PROCESS, step, 2 * site.rank + half)
        for j in range(NORMALS_PER_DRAW):
            state[half * NORMALS_PER_DRAW + j] += scale * normal(bits, j)


@inlined
def _reading_error(rules: Any, site: Any, game: Any, step: int, agency: int) -> Any:
    if rules.reading_noise == 0.0:
        return 0.0
    return rules.reading_noise * normal(draw(game.salt, READING, step, site.rank), agency)


@inlined
def _gauge_error(rules: Any, site: Any, game: Any, step: int, agency: int) -> Any:
    if rules.budget_noise == 0.0:
        return 0.0
    return rules.budget_noise * normal(draw(game.salt, GAUGE, step, site.rank), agency)


@inlined
def _show(
    arrays: ModelArrays, batch: BatchState, sources: ScenarioArrays, index: int, seen: Observations
) -> None:
    """Bring one game's drivers up to its clock, and write its observations (agents, features)."""
    rules, game = arrays.rules[0], batch.games[index]
    for community in range(rules.communities):
        at = index * rules.communities + community
        cell, site = batch.cells[at], arrays.sites[community]
        read_drivers(arrays, batch, sources, index, community, game.step, cell.drivers)
        if rules.signals_from_state:
            signals = _implied_signals(cell.state[POWER], cell.state[FAKE_NEWS])
            cell.drivers[SEVERITY], cell.drivers[POSITIVITY] = signals
        state, drivers = read(cell.state, N_STATES), read(cell.drivers, N_DRIVERS)
        if rules.fog:
            fear = sources.past_fear[at, 0] if sources.past_fear.shape[1] else cell.state[FEAR]
            for i in range(N_AGENCIES):
                row, visible = seen[N_AGENCIES * community + i], rules.visible[i]
                write(row, state * read(visible, N_STATES))
                write(row[N_STATES:], drivers * read(visible[N_STATES:], N_DRIVERS))
                row[FEAR] = clip(fear + _reading_error(rules, site, game, game.step, i), 1.0)
        else:
            for i in range(N_AGENCIES):
                write(seen[N_AGENCIES * community + i], state)
                write(seen[N_AGENCIES * community + i, N_STATES:], drivers)
        if seen.shape[1] > N_INDICATORS:
            elapsed = game.step / game.horizon
            for i in range(N_AGENCIES):
                row = seen[N_AGENCIES * community + i]
                for age in range(rules.pending_shown):
                    row[rules.pending_column + age] = batch.pending[at, age, i] / rules.max_effort
                if rules.budget < np.inf:
                    error = _gauge_error(rules, site, game, game.step, i)
                    row[rules.budget_column] = clip(game.budget / rules.budget + error, 1.0)
                if rules.clock:
                    row[rules.clock_column] = elapsed


@inlined
def _generate(arrays: ModelArrays, sources: ScenarioArrays, game: Any, index: int) -> None:
    """Draw the initial state and the drivers that a game's key stands for."""
    rules = arrays.rules[0]
    split, number = divmod(game.key, np.uint64(1 << SPLIT_SHIFT))
    ranges = rules.storm_ranges[int(split == _OOD)]
    rows = sources.schedule[game.first_row : game.first_row + game.rows]
    generate_storm(ranges, game.salt, rules.lead_in, sources.initial_states[game.scenario], rows)
    losses = sources.front_losses[index * rules.communities : (index + 1) * rules.communities]
    if losses.shape[1]:
        generate_fronts(ranges, game.salt, rules.lead_in, arrays.sites, arrays.neighbours, losses)
    if split == _REAL:
        power = rules.recorded_power[number % np.uint64(RECORDED_SHAPE[0])]
        follow_record(power, rules.recorded_start, rows, losses[0])


@kernel
def begin_games(
    arrays: ModelArrays,
    batch: BatchState,
    sources: ScenarioArrays,
    orders: Array,
    starts: Floats,
    observations: Observations,
    first: int,
    last: int,
) -> None:
    """Start a new episode in each game whose order is not KEEP, and write its observations.

    `starts` (games, communities, 10) takes the place of their initial states, unless it is empty.
    """
    rules = arrays.rules[0]
    for index in range(first, last):
        if orders[index] == KEEP:
            continue
        game = batch.games[index]
        if orders[index] == DRAW_KEY:
            game.key = training_key(game.seed, game.slot, game.episodes)
            game.episodes += np.uint64(1)
        game.salt = scramble(game.key)
        game.step, game.ended, game.budget = 0, 0, rules.budget
        if rules.drawn_members:
            game.member = int(uniform(game.salt, MEMBER, 0, 0) * rules.drawn_members)
        if rules.generated:
            _generate(arrays, sources, game, index)
        for community in range(rules.communities):
            at = index * rules.communities + community
            initial_state = sources.initial_states[game.scenario + arrays.sites[community].scenario]
            if len(starts):
                initial_state = starts[index, community]
            write(batch.cells[at].state, read(initial_state, N_STATES))
            for age in range(batch.pending.shape[1]):
                for i in range(N_AGENCIES):
                    batch.pending[at, age, i] = 0.0
            for age in range(sources.past_fear.shape[1]):
                sources.past_fear[at, age] = initial_state[FEAR]
        _show(arrays, batch, sources, index, observations[index])


@kernel
def step_games(
    arrays: ModelArrays,
    batch: BatchState,
    sources: ScenarioArrays,
    block: Array,
    efforts: Floats,
    ledger: Array,
    observations: Observations,
    clocks: Array,
    first: int,
    last: int,
) -> int:
    """Step games `first` to `last`, and count those that had ended before and need a reset.

    `clocks` (2, games) gets 1 where an episode ends, 2 where it had ended, and the window index.
    """
    rules = arrays.rules[0]
    communities, lag = rules.communities, sources.past_fear.shape[1]
    span = max(_CHUNK // communities, 1)
    stale = 0
    for chunk in range(first, last, span):
        start = max(chunk, 0)  # spares every index below its test for a negative value
        stop = min(start + span, last)
        for at in range(start * communities, stop * communities if lag else 0):
            for age in range(lag - 1):
                sources.past_fear[at, age] = sources.past_fear[at, age + 1]
            sources.past_fear[at, lag - 1] = batch.cells[at].state[FEAR]
        move(arrays, batch, block, efforts, ledger, start, stop)
        for index in range(start, stop):
            game = batch.games[index]
            if game.ended:
                stale += 1
                clocks[0, index], clocks[1, index] = 2, 0
                for plane in range(LEDGER_PLANES):
                    for agent in range(ledger.shape[2]):
                        ledger[plane, index, agent] = 0.0
                continue
            for community in range(communities):
                state = batch.cells[index * communities + community].state
                if rules.noise > 0.0:
                    _add_noise(rules, arrays.sites[community], game, game.step, state)
                clip_state(rules, state)
            game.step += 1
            game.ended = game.step >= game.horizon
            clocks[0, index], clocks[1, index] = game.ended, _window(rules, game.step)
            _show(arrays, batch, sources, index, observations[index])
    return stale


@kernel
def foresee(
    arrays: ModelArrays,
    batch: BatchState,
    sources: ScenarioArrays,
    first: int,
    drivers: Floats,
    noise: Floats,
    readings: Floats,
    gauges: Floats,
) -> None:
    """Write out the episodes of the games from `first` on, each (games, steps, communities, ·).

    `noise` must hold zeros. `readings` and `gauges` get each agency's errors in fear and budget.
    """
    rules = arrays.rules[0]
    for k in range(len(drivers)):
        game = batch.games[first + k]
        for step in range(drivers.shape[1]):
            for community in range(rules.communities):
                site, at = arrays.sites[community], (k, step, community)
                read_drivers(arrays, batch, sources, first + k, community, step, drivers[at])
                _add_noise(rules, site, game, step, noise[at])
                for i in range(N_AGENCIES):
                    readings[k, step, community, i] = _reading_error(rules, site, game, step, i)
                    gauges[k, step, community, i] = _gauge_error(rules, site, game, step, i)
