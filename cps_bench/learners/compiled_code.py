"""Letting the runs of a user's learner share what JAX compiles, though each has its own process."""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import replace
from shutil import rmtree
from tempfile import TemporaryDirectory
from typing import Any

from cps_bench.learners.jobs import Job
from cps_bench.runs.work import Executor, Outcome


def sharing_compiled_code(
    execute: Executor, jobs: Sequence[Job]
) -> Iterator[tuple[int, Outcome[Any]]]:
    """Run jobs on this machine, with a private folder for each learner and task.

    A folder goes when its last run ends, since a compiled function holds a whole pool of episodes.
    """
    groups = [(job.learner, job.eval_set.set_id) for job in jobs]
    with TemporaryDirectory(prefix="cps-compiled-", ignore_cleanup_errors=True) as root:
        folders = [f"{root}/{groups.index(group)}" for group in groups]
        waiting = Counter(folders)
        placed = [replace(job, compiled=folder) for job, folder in zip(jobs, folders, strict=True)]
        for index, outcome in execute(placed):
            waiting[folders[index]] -= 1
            if not waiting[folders[index]]:
                rmtree(folders[index], ignore_errors=True)
            yield index, outcome
