"""One game as pure JAX functions on arrays: `equations`, on an episode that the kernels drew."""

import dataclasses
from collections.abc import Callable
from types import SimpleNamespace
from typing import Any, Self

import jax
import jax.numpy as jnp
import numpy as np

from cps_env.engine.games import Draws
from cps_env.engine.jax_channels import TWINS, View, true_states
from cps_env.equations import step as equations
from cps_env.equations.drift import Values, implied_signals
from cps_env.equations.step import Game, Ledger, clip
from cps_env.model.graph import padded_graph
from cps_env.names import (
    AGENCIES,
    FAKE_NEWS,
    FEAR,
    INDICATORS,
    N_AGENCIES,
    N_INDICATORS,
    N_STATES,
    POWER,
    SEVERITY,
)
from cps_env.tasks import Task
from cps_env.tasks.observation import (
    DRIVER_COLUMNS,
    STATE_COLUMNS,
    feature_blocks,
    feature_columns,
    visible_entries,
)
from cps_env.tasks.task import channels_of

_FITTED = ("kappa", "zeta", "rates", "eta", "weights")


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class State:
    """A game between two steps. It holds the episode's future: never show it to a policy.

    Attributes:
        game: The ten states `x`, each (communities,); the efforts on their way; the budget left.
        past_fear: What late readings of fear will show, oldest first.
        in_flight: The messages not yet heard, oldest first, each (communities, 3, width).
        step: The number of steps taken.
        done: Whether the episode has ended.
        episode: Its draws or, to keep the state small, their number in the pool.
    """

    game: Game
    past_fear: tuple[jax.Array, ...]
    in_flight: tuple[jax.Array, ...]
    step: jax.Array
    done: jax.Array
    episode: Any

    def replace(self, **changes: Any) -> Self:
        """Copy with `changes`."""
        return dataclasses.replace(self, **changes)


class JaxGame:
    """A task's rules for one game; `jax.vmap` makes a batch of it.

    `pool` gives the episodes that a state may refer to by number.
    """

    def __init__(self, task: Task, pool: Callable[[], Draws] | None = None) -> None:
        self.task, self._pool, self._graph = task, pool, padded_graph(task)
        members = [
            [getattr(m, name) for name in _FITTED] for m in task.ensemble or [task.parameters]
        ]
        self._bank = jax.tree.map(lambda *values: np.array(values), *members)

    def begin(self, episode: Any, chosen: Any = None) -> State:
        """Start an episode, by its draws or its number in the pool, from any `chosen` states."""
        task, start = self.task, self._drawn(episode, "initial_states")
        if chosen is not None:
            start = chosen.astype(start.dtype)
        zeros = jnp.zeros(task.communities, start.dtype)
        x = list(start.T)
        budget = None if task.budget is None else jnp.asarray(task.budget, start.dtype)
        silence = jnp.zeros((task.communities, N_AGENCIES, task.message_width), start.dtype)
        return State(
            game=Game(x, ([zeros] * N_AGENCIES,) * task.timing.delay, budget),
            past_fear=(x[FEAR],) * task.timing.fear_lag,
            in_flight=(silence,) * task.message_delay,
            step=jnp.zeros((), jnp.int32),
            done=jnp.zeros((), bool),
            episode=episode,
        )

    def advance(self, state: State, actions: jax.Array) -> tuple[State, Ledger]:
        """Take a step under actions (agents, 1 + width). The ledger's entries are (agents,)."""
        task, x = self.task, state.game.x
        actions = actions.astype(x[FEAR].dtype).reshape(task.communities, N_AGENCIES, -1)
        noise = self._drawn(state.episode, "noise", state.step)
        game, ledger = equations.step(
            jnp,
            task,
            self._parameters(state),
            self._graph,
            state.game,
            requests=list(actions[..., 0].T),
            d=self._drivers(state),
            noise=(0.0,) * N_STATES if noise is None else list(noise.T),
            repeat=_repeat,
        )
        after = state.replace(
            game=game,
            past_fear=(*state.past_fear, x[FEAR])[1:],
            in_flight=(*state.in_flight, clip(jnp, actions[..., 1:]))[1:],
            step=state.step + 1,
            done=state.step + 1 >= task.horizon,
        )
        return after, Ledger(*(jnp.stack(list(part), axis=-1).ravel() for part in ledger))

    def observe(self, state: State) -> jax.Array:
        """Give the observations, (agents, features)."""
        task, truth = self.task, self._indicators(state)
        own = self._through_fog(state, truth)
        blocks = {
            "states": own[..., STATE_COLUMNS],
            "drivers": own[..., DRIVER_COLUMNS],
            "pending": self._pending(state).swapaxes(1, 2),
            **self._budget_and_clock(state),
        }
        view, visible, columns = self._view(state), visible_entries(task), feature_columns(task)
        for name, channel in channels_of(task).items():
            if channel.entries:
                blocks[name] = TWINS[name](view) * visible[..., columns[name]]
        if (errors := self._drawn(state.episode, "gauges", state.step)) is not None:
            blocks["budget"] = clip(jnp, blocks["budget"] + errors[..., None])
        parts = [
            jnp.broadcast_to(blocks[block], (task.communities, N_AGENCIES, len(names)))
            for block, names in feature_blocks(task).items()
            if names
        ]
        # XLA copies along one long axis faster than along a short one for each agency.
        rows = [part[:, agency] for agency in range(N_AGENCIES) for part in parts]
        return jnp.concatenate(rows, axis=-1).reshape(len(task.agents), -1)

    def world_state(self, state: State) -> jax.Array:
        """Give the truth, as `state()` of the other adapters does."""
        task = self.task
        own = [self._indicators(state), self._pending(state), *true_states(self._view(state))]
        rows = jnp.concatenate([part.reshape(task.communities, -1) for part in own], axis=1)
        return jnp.concatenate([rows.ravel(), *self._budget_and_clock(state).values()])

    def _view(self, state: State) -> View:
        def drawn(name: str, ahead: int = 0) -> Any:
            return self._drawn(state.episode, name, state.step + ahead)

        return View(self.task, self._graph, self._indicators(state), state.in_flight, drawn)

    def _drawn(self, episode: Any, name: str, *at: Any) -> Any:
        draws = episode if isinstance(episode, Draws) else self._pool and self._pool()
        assert draws is not None
        if (values := (draws._asdict() | draws.channels).get(name)) is None:
            return None
        return jnp.asarray(values)[at] if draws is episode else values.read(episode, *at)

    def _parameters(self, state: State) -> Any:
        member, dtype = self._drawn(state.episode, "members"), state.game.x[FEAR].dtype

        def pick(values: Any) -> Any:
            return float(values[0]) if len(values) == 1 else jnp.asarray(values, dtype)[member]

        return SimpleNamespace(**dict(zip(_FITTED, jax.tree.map(pick, self._bank), strict=True)))

    def _drivers(self, state: State) -> Values:
        d, x = list(self._drawn(state.episode, "drivers", state.step).T), state.game.x
        if self.task.signals == "state":
            d[SEVERITY:] = implied_signals(x[POWER], x[FAKE_NEWS])
        return d

    def _indicators(self, state: State) -> jax.Array:
        return jnp.stack([*state.game.x, *self._drivers(state)], axis=-1)

    def _through_fog(self, state: State, truth: jax.Array) -> jax.Array:
        if (fog := self.task.fog) is None:
            return truth[:, None]
        visible = np.array([np.isin(INDICATORS, getattr(fog, agency)) for agency in AGENCIES])
        fear = (*state.past_fear, state.game.x[FEAR])[0][:, None]
        if fog.noise:
            fear = clip(jnp, fear + self._drawn(state.episode, "readings", state.step))
        return jnp.where(np.arange(N_INDICATORS) == FEAR, fear[..., None], truth[:, None] * visible)

    def _pending(self, state: State) -> jax.Array:
        queue = jnp.array(state.game.pending).reshape(-1, N_AGENCIES, self.task.communities)
        return queue.transpose(2, 0, 1) / self.task.max_effort

    def _budget_and_clock(self, state: State) -> dict[str, jax.Array]:
        task, shares = self.task, {}
        if task.budget is not None:
            shares["budget"] = state.game.budget[None] / task.budget
        if task.clock:
            shares["clock"] = state.step[None].astype(state.game.x[FEAR].dtype) / task.horizon
        return shares


def _repeat(times: int, function: Callable[[Values], Values], x: Values) -> Values:
    # In a reverse sweep, computing a substep again is quicker than keeping all its terms.
    once = jax.checkpoint(function, prevent_cse=False)
    after: Values = jax.lax.scan(lambda x, _: (once(x), None), x, length=times)[0]
    return after
