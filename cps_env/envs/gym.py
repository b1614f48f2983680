"""The game for one learner, as a Gymnasium environment."""

from typing import Any

import gymnasium
import numpy as np

from cps_env.envs.parallel import ParallelGame
from cps_env.envs.rendering import RENDER_FPS, RENDER_MODES
from cps_env.envs.role import Role
from cps_env.model.privileged import Model
from cps_env.names import Array, Observations
from cps_env.tasks import Task, TaskLike, load_task


class GymGame(gymnasium.Env[Observations, Array]):
    """One planner sets every effort or, with `agent`, one agency plays against given policies.

    `ParallelGame` specifies the game: its observations, costs, start and end.

    ## Action
    `Box(-1, 1, (agents,))` for the planner and `Box(-1, 1, (1,))` for an agency. -1 is no effort
    and 1 is `max_effort`; a finite action out of range is clipped. On a task with messages, an
    agency's effort is followed by its message; the planner, who sees everything, sends none.

    ## Observation
    An agency has its own. The planner has one row for each community, end to end; where the
    agencies' rows differ (under `fog`, a `delay`, forecasts or messages) it has all of them, and
    never the hidden truth.

    ## Reward
    The agency's own, or for the planner the sum over all agents.

    ## Info
    `window`, and `effort`, `effort_cost` and `state_cost` (not under fog) with one entry for each
    agent that the learner plays.

    Args:
        task: A name, an id, a TOML file or a Task.
        agent: The one agent to play, such as "comm_0". None is the planner.
        others: Who plays the rest: a function from their observations to their efforts, both by
            agent, or a team from `cps_agents.mix`. By default they make no effort.
        render_mode: "rgb_array", "ansi" or "human".
        **overrides: Any setting of the task.
    """

    metadata = {"render_modes": RENDER_MODES, "render_fps": RENDER_FPS}  # noqa: RUF012

    def __init__(
        self,
        task: TaskLike = "harvey",
        *,
        agent: str | None = None,
        others: Any = None,
        render_mode: str | None = None,
        **overrides: Any,
    ) -> None:
        self._game = ParallelGame(load_task(task, **overrides), render_mode=render_mode)
        self._role = Role(self._game.task, agent, others)
        self._seen: dict[str, Observations] = {}
        self.render_mode = render_mode
        self.observation_space, self.action_space = self._role.spaces()

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Observations, dict[str, Any]]:
        """Start an episode; the options `split` and `storm` pick one of a fixed set."""
        self._seen, infos = self._game.reset(seed, options)
        super().reset(seed=None if seed is None else int(seed))
        self._role.reset_others(self._game, int(self.np_random.integers(2**32)))
        return self._observation(), self._info(infos)

    def step(self, action: Array) -> tuple[Observations, float, bool, bool, dict[str, Any]]:
        """Take the learner's action. A bad one is refused before anything moves."""
        role, game = self._role, self._game
        actions = dict(zip(role.agents, role.read_action(action).tolist(), strict=True))
        if game.agents:  # or the game itself says that it needs a reset
            actions |= role.others_actions(self._seen)
        self._seen, rewards, terminated, truncated, infos = game.step(actions)
        role.reward_others(rewards)
        reward, first = np.sum([rewards[agent] for agent in role.agents]), role.agents[0]
        ended = terminated[first], truncated[first]
        return self._observation(), float(reward), *ended, self._info(infos)

    def render(self) -> Any:
        """Show the episode so far, with the true states, as `render_mode` says."""
        return self._game.render()

    def close(self) -> None:
        """Close the window, if there is one."""
        self._game.close()

    def state(self) -> Observations:
        """The truth, also under fog, for a centralised critic."""
        return self._game.state()

    @property
    def task(self) -> Task:
        """The task, with all overrides."""
        return self._game.task

    @property
    def model(self) -> Model:
        """The privileged interface."""
        return self._game.model

    def _observation(self) -> Observations:
        seen: Observations = self._role.view(np.array([list(self._seen.values())]))[0]
        return seen

    def _info(self, infos: dict[str, dict[str, Any]]) -> dict[str, Any]:
        own = [infos[agent] for agent in self._role.agents]
        books = {key: np.array([info[key] for info in own]) for key in self._role.books}
        return books | {"window": own[0]["window"]}
