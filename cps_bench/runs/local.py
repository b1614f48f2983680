"""Doing jobs on this machine's cores."""

import os
import signal
import threading
from collections.abc import Iterator, Sequence
from concurrent.futures.process import BrokenProcessPool
from functools import cache
from typing import Any

import joblib

from cps_bench.runs.compiling import compile_model
from cps_bench.runs.processes import ONE_THREAD, by_default, wait_for_parent
from cps_bench.runs.work import Outcome, Work
from cps_env.errors import CpsError

_MOST_BY_DEFAULT = 8  # each process fills its own caches, so more gain little


def pool_size(requested: int | None) -> int:
    """Give the number of processes that `--jobs` asks for."""
    cores: int = joblib.cpu_count()
    return cores if requested == -1 else requested or min(cores, _MOST_BY_DEFAULT)


def run_in_pool(processes: int, jobs: Sequence[Work]) -> Iterator[tuple[int, Outcome[Any]]]:
    """Do jobs in that many processes; with one, in this process."""
    compile_model()
    pool = joblib.Parallel(
        processes if len(jobs) > 1 else 1,
        return_as="generator_unordered",
        batch_size=1,
        max_nbytes=None,  # or large arrays would travel through temporary files
        temp_folder=os.curdir,  # never used, but joblib fails if it looks and finds none with room
    )
    try:
        with by_default(ONE_THREAD if processes > 1 else {}):  # for the processes that it starts
            yield from pool(joblib.delayed(_work)(os.getpid(), *item) for item in enumerate(jobs))
    except BrokenProcessPool:
        raise CpsError("A worker was killed, perhaps for lack of memory. Lower --jobs.") from None


def _work(parent: int, index: int, job: Work) -> tuple[int, Outcome[Any]]:
    if os.getpid() != parent:
        _follow(os.getppid())
    return index, job.perform()


@cache
def _follow(parent: int) -> None:
    """Leave Ctrl-C to the parent, and do not outlive a parent that is killed."""

    def watch() -> None:
        wait_for_parent(parent)
        os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=watch, daemon=True).start()
