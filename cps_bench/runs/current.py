"""What a learner can ask of the run that it is in: `checkpoint` and `run_folder`."""

import atexit
import os
import shutil
import tempfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any

from cps_env.validation import whole_number


@dataclass(frozen=True)
class CurrentRun:
    """A run's folder, and what scores a policy after some steps, or after those counted so far."""

    folder: Path
    score: Callable[[Any, int | None], None]


_runs: list[CurrentRun] = []


@contextmanager
def running(run: CurrentRun) -> Iterator[None]:
    """Make `run` the one that this process trains."""
    _runs.append(run)
    try:
        yield
    finally:
        _runs.remove(run)


def checkpoint(policy: Any, steps: int | None = None) -> None:
    """Score a policy as it is now, for the learning curve of a benchmark's run.

    It costs none of the budget or of the time limit, changes neither the policy nor any random
    generator, and tells the learner nothing. Outside a benchmark it does nothing.

    Args:
        policy: Anything that the learner could return.
        steps: The steps taken so far, for a learner whose steps cannot be counted, as in JAX.

    Examples:
        >>> cps_bench.checkpoint(lambda observations: {agent: [0.2] for agent in observations})
    """
    if isinstance(steps, float) and steps.is_integer():  # people write 3e5
        steps = int(steps)
    steps = None if steps is None else whole_number("steps", steps, 0)
    if _runs:
        _runs[-1].score(policy, steps)


def run_folder() -> Path:
    """Give the folder in which a benchmark's run saves its weights and logs.

    It is kept with the run in the folder of `--out`, and the row's `folders` names it. Outside a
    benchmark it is temporary, and goes when Python ends.

    Examples:
        >>> (cps_bench.run_folder() / "log.txt").write_text("started")
        7
    """
    return _runs[-1].folder if _runs else _temporary_folder()


@cache
def _temporary_folder() -> Path:
    folder, owner = tempfile.mkdtemp(prefix="cps-run-"), os.getpid()
    atexit.register(lambda: os.getpid() == owner and shutil.rmtree(folder, ignore_errors=True))
    return Path(folder)
