"""Showing an episode as it unfolds: the true states, the efforts and the costs."""

from typing import TYPE_CHECKING, Any

import numpy as np

from cps_env.envs.games import Games
from cps_env.errors import unknown
from cps_env.kernels.layout import EFFORT, REWARD
from cps_env.names import AGENCIES, STATES, Array, Floats
from cps_env.tasks import Task
from cps_env.text import printable

if TYPE_CHECKING:
    from cps_env.envs.picture import Picture

RENDER_MODES = ["human", "rgb_array", "ansi"]
RENDER_FPS = 4
_BARS = "▁▂▃▄▅▆▇█"
_LONGEST_LINE = 48


class Renderer:
    """Keeps the history of one game, averaged over its communities, and draws it."""

    def __init__(self, mode: str, games: Games) -> None:
        if mode not in RENDER_MODES:
            raise unknown("render_mode", mode, RENDER_MODES)
        self._mode, self._games, self._task = mode, games, games.task
        self._states: list[Floats] = []
        self._ledgers: list[Floats] = []
        self._picture: Picture | None = None

    def begin(self, task: Task) -> None:
        """Forget the last episode and note the first state of the next."""
        self._task, self._states, self._ledgers = task, [], []
        self._note_state()

    def record(self, ledger: Array) -> None:
        """Note a step."""
        self._ledgers.append(ledger[[EFFORT, REWARD], 0].reshape(2, -1, len(AGENCIES)).mean(axis=1))
        self._note_state()

    def render(self) -> Array | str | None:
        """Give a picture or text; "human" shows a window, or prints where there is no screen."""
        self._games.require_start("render()")
        efforts, rewards = np.reshape(self._ledgers, (-1, 2, len(AGENCIES))).swapaxes(0, 1)
        history = self._task, np.array(self._states), efforts, np.cumsum(-rewards, axis=0)
        if self._mode == "ansi":
            return _text(*history)
        if self._picture is None:
            from cps_env.envs.picture import Picture  # matplotlib is slow to load

            self._picture = Picture(window=self._mode == "human")
        if self._mode == "rgb_array":
            self._picture.draw(_heading(self._task, len(efforts)), *history)
            return self._picture.pixels()
        if self._picture.on_screen:
            self._picture.draw(_heading(self._task, len(efforts)), *history)
            self._picture.show(1 / RENDER_FPS)
        else:
            print(_text(*history))
        return None

    def close(self) -> None:
        """Close the window, if there is one."""
        if self._picture is not None:
            self._picture.close()
        self._picture = None

    def _note_state(self) -> None:
        self._states.append(self._games.states.reshape(-1, len(STATES)).mean(axis=0))
        if self._mode == "human":
            self.render()

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_picture": None}


def _heading(task: Task, step: int) -> str:
    """Say what is shown."""
    mean = f", mean of {task.communities:,} communities" if task.communities > 1 else ""
    return f"{printable(task.id)}, step {step} of {task.horizon}{mean}"


def _text(task: Task, states: Floats, efforts: Floats, costs: Floats) -> str:
    rows = [(name, series, 1.0) for name, series in zip(STATES, states.T, strict=True)]
    if len(efforts):
        rows += [(f"effort {a}", efforts[:, i], task.max_effort) for i, a in enumerate(AGENCIES)]
        rows += [(f"cost {a}", costs[:, i], costs.max() or 1.0) for i, a in enumerate(AGENCIES)]
    lines = [_heading(task, len(efforts))]
    for name, series, top in rows:
        heights = np.rint(np.clip(series[-_LONGEST_LINE:] / top, 0, 1) * (len(_BARS) - 1))
        lines.append(f"{name:<20}{series[-1]:7.3f}  {''.join(_BARS[int(h)] for h in heights)}")
    return "\n".join(lines) + "\n"
