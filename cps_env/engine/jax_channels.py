"""The observation channels of one game in JAX: the twins of `kernels/channels.py`."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from cps_env.equations.step import Graph, clip
from cps_env.model.graph import padded_graph
from cps_env.names import DRIVERS, INDICATORS, N_AGENCIES, POWER, SENDERS
from cps_env.tasks import Task


class View(NamedTuple):
    """What a channel may read of a game in one step."""

    task: Task
    graph: Graph
    indicators: jax.Array  # (communities, 15)
    in_flight: tuple[jax.Array, ...]  # messages, oldest first
    drawn: Callable[..., Any]  # from the name of a draw, and any steps ahead, to its values


def _forecasts(view: View) -> Any:
    return view.drawn("forecasts")


def _neighbours(view: View) -> Any:
    shown = view.indicators.T[np.array([*map(INDICATORS.index, view.task.neighbours)])]
    around = shown[:, view.graph.neighbours]
    summaries = jnp.stack([around.min(-1), view.graph.mean(shown), around.max(-1)], axis=-1)
    return summaries.swapaxes(0, 1).reshape(view.task.communities, 1, -1)


def _messages(view: View) -> Any:
    messages, communities, due = view.task.messages, view.task.communities, view.in_flight[0]
    assert messages is not None
    speakers = padded_graph(view.task, for_messages=True)
    has_speaker = speakers.neighbours[:, 0] != np.arange(communities)
    sent = [jnp.broadcast_to(due[:, i, None], due.shape) for i in range(N_AGENCIES)]
    sent.append((speakers.mean(due.T) * has_speaker).T)
    # (communities, listeners, senders, width)
    heard = jnp.stack([sent[SENDERS.index(sender)] for sender in messages.senders], axis=2)
    if messages.noise:
        heard = heard + view.drawn("message_errors")
    heard = clip(jnp, heard)
    if messages.loss:
        chance = messages.loss * (1.0 - view.indicators[:, POWER, None, None])
        heard = heard * (chance <= view.drawn("loss_thresholds"))[..., None]
    return heard.reshape(communities, N_AGENCIES, -1)


TWINS = {"forecasts": _forecasts, "neighbours": _neighbours, "messages": _messages}
"""Each gives (communities, 3 or 1, entries), before what an agent may not see is hidden."""


def true_states(view: View) -> list[jax.Array]:
    """Give the messages on their way, and what forecasts are about, with a row a community."""
    future = [
        view.drawn("drivers", one.ahead * view.task.refine)[:, DRIVERS.index(one.driver)]
        for one in view.task.forecasts
    ]
    return [*view.in_flight, *future]
