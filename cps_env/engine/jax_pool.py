"""The episodes that a JAX environment draws in advance. Importing this loads JAX."""

from dataclasses import dataclass
from functools import cached_property

import jax
import jax.numpy as jnp
import numpy as np

from cps_env.engine.games import Draws, Games
from cps_env.engine.jax_game import drawn_episodes
from cps_env.model import tally
from cps_env.tasks import Task


@dataclass
class Pool:
    """The episodes among which `reset` picks. Call it for their draws."""

    task: Task
    size: int
    seed: int
    split: str
    episodes: int | None

    def __call__(self) -> Draws:
        tally.add(self.split)  # they may have been drawn before a recording began
        return self._draws

    @cached_property
    def _draws(self) -> Draws:
        games = Games(self.task, self.size, split=self.split, episodes=self.episodes)
        games.seed([self.seed], np.arange(self.size))
        games.begin()
        with jax.ensure_compile_time_eval():  # first use is while tracing
            draws: Draws = jax.tree.map(jnp.asarray, drawn_episodes(games))
        return draws
