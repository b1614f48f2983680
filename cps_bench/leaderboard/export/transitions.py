"""The episodes of a board as a tidy table for offline RL, replayed from the recorded actions."""

import gzip
from collections.abc import Iterable
from pathlib import Path

import numpy as np
import pandas as pd

from cps_bench.leaderboard.ranking.board import Board
from cps_bench.leaderboard.results.format import Run, SetId
from cps_bench.tables import csv_text
from cps_env.envs.rollout import begin_episodes
from cps_env.errors import InputError
from cps_env.kernels.layout import EFFORT, REWARD
from cps_env.storage import write_atomically
from cps_env.tasks import REGISTERED_IDS, Task, load_task
from cps_env.tasks.observation import feature_names


def write_transitions(board: Board, tasks: Iterable[Task], path: Path) -> None:
    """Write a row for each agent at each step. Tasks that are not built in must be in `tasks`."""
    known = {task.digest: task for task in (*map(load_task, REGISTERED_IDS), *tasks)}
    sections = [(section, _task_of(section.set_id, known)) for section in board.sections]
    features = dict.fromkeys(name for _, task in sections for name in feature_names(task))
    runs = ((e.name, run, task) for s, task in sections for e in s.groups for run in e.runs)
    parts: list[bytes] = []
    for name, run, task in runs:  # gzip files can be joined, so only one run is ever unpacked
        text = _table(name, run, task, features).to_csv(header=not parts, index=False).encode()
        parts.append(gzip.compress(text, 3, mtime=0) if path.suffix.lower() == ".gz" else text)
    write_atomically(path, b"".join(parts))


def _task_of(set_id: SetId, known: dict[str, Task]) -> Task:
    if set_id.hash not in known:
        raise InputError(
            f"--transitions cannot replay {set_id.task_id} (hash {set_id.hash[:12]}), which is "
            "not a built-in task of this release. Name its file with --task or --scenario."
        )
    return known[set_id.hash]


def _table(name: str, run: Run, task: Task, features: Iterable[str]) -> pd.DataFrame:
    shape = run.task.episodes, task.horizon, len(task.agents)
    if any(len(episode) != shape[1] * shape[2] for episode in run.actions):
        raise InputError(f"The actions of {name} do not fit {run.task.task_id}.")
    actions = np.reshape(run.actions, shape)
    games, first = begin_episodes(task, run.task.split, range(shape[0]))
    seen, ledgers = [first], []
    for step in range(task.horizon):
        observations, ledger, _ = games.step(np.ascontiguousarray(actions[:, step]))
        seen.append(observations)
        ledgers.append(ledger)
    views, books = np.stack(seen, axis=1), np.stack(ledgers, axis=2)
    if not np.allclose(-books[REWARD].sum(axis=(1, 2)), run.episode_costs):
        raise InputError(
            f"The actions of {name} on {run.task.task_id} do not give its recorded costs."
        )
    episodes, steps, agents = np.indices(shape).reshape(3, -1)
    last, own = steps == task.horizon - 1, feature_names(task)
    columns = {
        "task": csv_text(run.task.name),
        "task_hash": run.task.hash[:12],
        "split": run.task.split,
        "controller": csv_text(name),
        "training_seed": run.training_seed,
        "episode": episodes,
        "step": steps,
        "agent": np.array(task.agents)[agents],
        "action": actions.ravel(),
        "effort": books[EFFORT].ravel(),
        "reward": books[REWARD].ravel(),
        "terminated": last & task.clock,
        "truncated": last & (not task.clock),
    }
    for prefix, part in (("obs", views[:, :-1]), ("next_obs", views[:, 1:])):
        for feature in features:
            values = part[..., own.index(feature)].ravel() if feature in own else None
            columns[f"{prefix}_{feature}"] = values
    return pd.DataFrame(columns)
