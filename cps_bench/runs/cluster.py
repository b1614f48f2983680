"""Doing jobs on a Dask cluster whose workers have the same cps-env installed.

If a worker dies, another takes over its job; with none left, the command waits for one. Results are
written on the user's machine.
"""

from __future__ import annotations

import tempfile
from collections.abc import Iterator, Mapping, Sequence
from concurrent.futures import CancelledError
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from cps_bench.runs.bundles import pack, unpack
from cps_bench.runs.compiling import compile_model
from cps_bench.runs.failures import failure_from
from cps_bench.runs.provenance import package_hash
from cps_bench.runs.sources import portable
from cps_bench.runs.work import Executor, Outcome, Work
from cps_env.errors import CpsError, InputError

_WORKER_WAIT = 300  # seconds; a batch queue may be slow to start the first one


@contextmanager
def connect(address: str, attached: Sequence[Path]) -> Iterator[Executor]:
    """Connect to a scheduler. Dask gives the job of a worker that dies to another."""
    try:
        import distributed
    except ImportError:
        raise InputError('--scheduler needs Dask: pip install ".[cluster]" in a clone.') from None
    dask: Any = distributed
    try:
        client = dask.Client(address, set_as_default=False)
    except (OSError, ValueError, RuntimeError) as error:
        raise InputError(f"Cannot reach a Dask scheduler at {address!r}: {error}") from None
    with client:
        _prepare(client)
        yield partial(_run_on_cluster, dask, client, attached)


def _prepare(client: Any) -> None:
    """Compile once on each machine, whose other workers then read Numba's cache."""
    try:
        client.wait_for_workers(1, timeout=_WORKER_WAIT)
    except TimeoutError:
        raise CpsError(f"No worker joined the cluster within {_WORKER_WAIT} s.") from None
    hosts = {worker.rpartition(":")[0]: worker for worker in client.nthreads()}
    submit = partial(client.submit, compile_model, pure=False, allow_other_workers=True)
    try:
        client.gather([submit(workers=[worker]) for worker in hosts.values()])
    except Exception as error:
        raise CpsError(
            "The cluster cannot run cps-env, which its scheduler and workers need installed. "
            + failure_from(error).cause
        ) from None


def _run_on_cluster(
    dask: Any, client: Any, attached: Sequence[Path], jobs: Sequence[Work]
) -> Iterator[tuple[int, Outcome[Any]]]:
    bundles = {s: pack(s, attached) for s in {job.source for job in jobs} if s is not None}
    places = {}
    for index, job in enumerate(jobs):
        work = _BundledJob(job, bundles[job.source] if job.source else {}, package_hash())
        places[client.submit(work, pure=False, priority=-index)] = index
    for future in dask.as_completed(places, loop=client.loop):
        try:
            outcome = future.result()
        except CancelledError:
            raise CpsError("The scheduler was lost, or cancelled the runs.") from None
        except Exception as error:  # such as a job that took several workers with it
            outcome = Outcome(failure_from(error))
        yield places[future], outcome


class _BundledJob:
    """A job with its files. Dask would take plain arguments apart, to look for its own keys."""

    def __init__(self, job: Work, files: Mapping[Path, bytes], code: str) -> None:
        self._job, self._code = job, code
        self._files = {portable(path): content for path, content in files.items()}

    def __call__(self) -> Outcome[Any]:
        if package_hash() != self._code:
            raise CpsError("A worker has other cps-env code than this machine. Install the same.")
        if (source := self._job.source) is None:
            return self._job.perform()
        with ExitStack() as cleanup:
            try:
                root = cleanup.enter_context(
                    tempfile.TemporaryDirectory(prefix="cps-agent-", ignore_cleanup_errors=True)
                )
                there = unpack(source, self._files, Path(root).resolve())
            except (OSError, InputError) as error:
                raise CpsError(
                    "A worker's temporary folder cannot take your files. Free some "
                    f"space there, or start the worker with TMPDIR set to another. {error}"
                ) from None
            return replace(self._job, source=there).perform()
