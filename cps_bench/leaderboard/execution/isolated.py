"""Running a user's controller in a process of its own, which may hang, crash or print.

This guards against accidents. It is no sandbox: the process has all the user's rights.
"""

import contextlib
import os
import pickle
import re
import signal
import subprocess
import sys
import threading
from dataclasses import dataclass
from pathlib import Path
from typing import IO

from cps_bench.leaderboard.execution.evaluation_sets import EvaluationSet
from cps_bench.leaderboard.execution.measuring import Measures
from cps_bench.leaderboard.execution.sources import Source
from cps_bench.leaderboard.results.failures import Failure
from cps_bench.leaderboard.results.format import Run, When
from cps_env.text import printable

Answer = Measures | Failure | None
"""None says that the kept run still holds."""

STARTED, ANSWERED = b"\0started\0", b"\0answered\0"
"""Marks on the worker's standard output. The first is followed by a stack if the run times out, and
the second by the answer. Pipes, unlike temporary files, work however full the disk is."""

_START_SECONDS = 300  # the worker times itself, once it has imported and perhaps compiled our code
_DRAIN_SECONDS = 5  # a process that the controller has detached can hold a pipe open for good
_KEPT_BYTES = 2000
_REPEATABLE = {"PYTHONHASHSEED": "0"} | {
    f"{library}_NUM_THREADS": "1" for library in ("OMP", "OPENBLAS", "MKL")
}


@dataclass(frozen=True)
class Request:
    """What a worker is to measure, and the run from before that it may confirm instead."""

    source: Source
    eval_set: EvaluationSet
    exploitability: When
    timeout: float
    kept: Run | None


def measure_isolated(request: Request) -> tuple[Answer, str]:
    """Give the measures or the cause of failure, and the last of what the process printed."""
    status, output, printed = _run_worker(request)
    if status == 0 and (mark := output.find(ANSWERED)) >= 0:
        return pickle.loads(memoryview(output)[mark + len(ANSWERED) :]), printed
    stack = output.partition(STARTED)[2].partition(ANSWERED)[0].decode(errors="replace")
    if stack or status is None:
        cause = f"Timed out after {request.timeout:g} s{_where(stack, request.source)}."
    elif status < 0:
        cause = f"Its process died of signal {-status} ({signal.strsignal(-status)})."
    else:
        cause = f"Its process exited with status {status}."
    return Failure(cause), printed


def _run_worker(request: Request) -> tuple[int | None, bytearray, str]:
    worker = subprocess.Popen(
        [sys.executable, "-P", "-u", "-m", "cps_bench.leaderboard.execution.worker"],
        cwd=request.source.cwd,
        env=os.environ | _REPEATABLE,
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        bufsize=0,
        start_new_session=True,
    )
    output, printed = bytearray(), bytearray()
    threads = [
        threading.Thread(target=_send, args=(worker.stdin, pickle.dumps(request)), daemon=True),
        threading.Thread(target=_collect, args=(worker.stdout, output, sys.maxsize), daemon=True),
        threading.Thread(target=_collect, args=(worker.stderr, printed, _KEPT_BYTES), daemon=True),
    ]
    try:
        for thread in threads:
            thread.start()
        status = worker.wait(request.timeout + _START_SECONDS)
    except subprocess.TimeoutExpired:
        status = None
    finally:
        if sys.platform != "win32":
            with contextlib.suppress(ProcessLookupError, PermissionError):
                os.killpg(worker.pid, signal.SIGKILL)  # with whatever it has started
        worker.kill()
        worker.wait()
        assert worker.stdin is not None
        worker.stdin.close()
    for thread in threads:
        thread.join(_DRAIN_SECONDS)
    return status, output, printed.decode(errors="replace")


def _send(pipe: IO[bytes], content: bytes) -> None:
    with contextlib.suppress(OSError, ValueError):  # the worker has ended, and its status says why
        while content:
            content = content[pipe.write(content) :]


def _collect(pipe: IO[bytes], tail: bytearray, limit: int) -> None:
    with pipe:
        while chunk := pipe.read(65536):
            tail += chunk
            del tail[:-limit]


def _where(stack: str, source: Source) -> str:
    """Find the user's innermost line in faulthandler's dump, which lists the main thread last."""
    for name, line in re.findall(r'File "(.*)", line (\d+)', stack.rpartition("\nThread ")[2]):
        if Path(name).is_relative_to(source.home) and "site-packages" not in Path(name).parts:
            return f" ({printable(Path(name).name)}, line {line})"
    return ""
