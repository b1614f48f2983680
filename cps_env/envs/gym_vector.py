"""Many `GymGame`s on the native batch, for `gymnasium.make_vec`."""

from functools import partial
from typing import Any

import numpy as np
from gymnasium.vector import SyncVectorEnv, VectorEnv
from gymnasium.vector.utils import batch_space
from gymnasium.wrappers import TimeLimit

from cps_env.envs.batch import BatchEnv, Info, read_autoreset_mode
from cps_env.envs.gym import GymGame
from cps_env.envs.parallel import ParallelGame
from cps_env.envs.role import Role
from cps_env.envs.spaces import read_batch
from cps_env.envs.views import final_rows
from cps_env.names import Array, Observations
from cps_env.tasks import TaskLike
from cps_env.validation import whole_number


class GymVector(VectorEnv[Observations, Array, Array]):
    """Gives what a SyncVectorEnv of `GymGame`s gives, in one call of the compiled step.

    The keywords are those of `GymGame` and `BatchEnv`. As in `BatchEnv`, the option `split` with no
    `storm` gives game i storm i, where separate environments would all play storm 0.
    """

    def __init__(
        self,
        task: TaskLike = "harvey",
        num_envs: int = 1,
        *,
        agent: str | None = None,
        others: Any = None,
        **settings: Any,
    ) -> None:
        self._batch = batch = BatchEnv(task, num_envs, **settings)
        self.task, self.num_envs = batch.task, batch.num_envs
        self._role = Role(self.task, agent, others)
        self._reset_others()
        self._seen: Observations | None = None
        self.metadata = {"render_modes": [], "autoreset_mode": batch.autoreset_mode}
        self.single_observation_space, self.single_action_space = self._role.spaces()
        self.observation_space = batch_space(self.single_observation_space, self.num_envs)
        self.action_space = batch_space(self.single_action_space, self.num_envs)

    def reset(
        self, *, seed: Any = None, options: dict[str, Any] | None = None
    ) -> tuple[Observations, Info]:
        """Start new episodes; one seed s stands for s, s + 1, ..., and None in a list for any."""
        if isinstance(seed, list | tuple | np.ndarray):
            seed = [self.np_random.integers(2**63) if one is None else one for one in seed]
        elif seed is not None:
            super().reset(seed=(first := whole_number("seed", seed, 0)))
            self._reset_others()
            seed = list(range(first, first + self.num_envs))
        observations, info = self._batch.reset(seed, options)
        return self._show(observations), self._info(info, (options or {}).get("reset_mask"))

    def step(self, actions: Array) -> tuple[Observations, Array, Array, Array, Info]:
        """Step every game."""
        role, shape = self._role, (self.num_envs, len(self.task.agents))
        own = role.read_actions(actions, self.num_envs)
        playing = role.team and self._seen is not None
        others = role.team.act_batch(self._seen) if playing else np.zeros(shape)
        joint = read_batch(self.task.agents, self.num_envs, others, self.task.message_width)
        joint[:, role.columns] = own
        observations, rewards, terminated, truncated, books = self._batch.step(joint)
        info = self._info(books)
        if "final_obs" in books:
            ended, last = books["_final_obs"], np.full(self.num_envs, None, object)
            for game, seen in final_rows(books, role.view):
                last[game] = seen
            info |= {"final_obs": last, "final_info": self._info(books["final_info"], ended)}
            info |= {"_final_obs": ended, "_final_info": ended.copy()}
        rewards = rewards[:, role.columns].sum(axis=1, dtype=np.float64)
        return self._show(observations), rewards, terminated, truncated, info

    def state(self) -> Observations:
        """The true state of every game, for centralised critics."""
        return self._batch.state()

    def close_extras(self, **_: Any) -> None:
        """Release the threads."""
        if hasattr(self, "_batch"):  # Gymnasium also closes one whose construction failed
            self._batch.close()

    def _reset_others(self) -> None:
        """Brief a team, which has no memory here but may draw random numbers."""
        if self._role.team:
            self._role.reset_others(ParallelGame(self.task), int(self.np_random.integers(2**32)))

    def _show(self, observations: Observations) -> Observations:
        self._seen = observations
        return self._role.view(observations)

    def _info(self, books: Info, where: Array | None = None) -> Info:
        info = {key: books[key][:, self._role.columns] for key in self._role.books}
        info["window"] = books["window"].astype(int)
        present = np.ones(self.num_envs, bool) if where is None else np.asarray(where)
        if where is not None:
            info = {key: (values.T * present).T for key, values in info.items()}
        return info | {f"_{key}": present.copy() for key in info}


def make_vector(
    num_envs: int = 1, max_episode_steps: int | None = None, **keywords: Any
) -> VectorEnv[Any, Any, Any]:
    """Use the native batch, unless each game needs a picture, a player or a wrapper of its own."""
    others = keywords.get("others")
    # Games restart at different times, and we cannot reset one game's part of a team's memory.
    memoryless = hasattr(others, "act_batch") and not hasattr(others, "initial_memory")
    alike = others is None or (memoryless and getattr(others, "access", None) == "model-free")
    render_mode = keywords.pop("render_mode", None)
    if alike and render_mode is None and max_episode_steps is None:
        return GymVector(num_envs=num_envs, **keywords)
    mode = read_autoreset_mode(keywords.pop("autoreset_mode", "next-step"))
    make = partial(_single, max_episode_steps, render_mode=render_mode, **keywords)
    return SyncVectorEnv([make] * whole_number("num_envs", num_envs, 1), autoreset_mode=mode)


def _single(max_episode_steps: int | None, **keywords: Any) -> Any:
    env = GymGame(**keywords)
    return env if max_episode_steps is None else TimeLimit(env, max_episode_steps)
