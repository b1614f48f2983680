"""Running a user's code in a process of its own, which may hang, crash or print.

This guards against accidents. It is no sandbox: the process has all the user's rights.
"""

import contextlib
import io
import os
import pickle
import re
import signal
import subprocess
import sys
import threading
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import IO, Any, Generic, TypeVar

from cps_bench.runs.failures import Failure
from cps_bench.runs.processes import ONE_THREAD, SHARED_GPU, kill_group, own_group
from cps_bench.runs.provenance import in_library
from cps_bench.runs.sources import Source
from cps_bench.runs.time_limit import ALIVE
from cps_env.engine.usage import discard
from cps_env.model import tally
from cps_env.text import printable

Answer = TypeVar("Answer")

STARTED, ANSWERED, ENDED = b"\0started\0", b"\0answered\0", b"\0ended\0"
"""Marks on the worker's standard output. Its id comes before the first, each answer follows the
second, and a stack comes last if the time runs out. Pipes work however full the disk is."""

WORKER_VARIABLE = "CPS_ENV_WORKER"
"""Is set in a worker's environment."""

_MOST_STAGES = 3
_START_SECONDS = 300  # the worker times itself, once it has imported and perhaps compiled our code
_DRAIN_SECONDS = 5  # a process that the user has detached can hold a pipe open for good
_KEPT_BYTES = 2000
_WAKE_SECONDS = 0.5  # on Windows, Ctrl-C does not interrupt a wait for a process
_REPEATABLE = {"PYTHONHASHSEED": "0"} | ONE_THREAD
_ANY_TEXT = {"PYTHONIOENCODING": "utf-8:backslashreplace"}  # on Windows a pipe is otherwise cp1252


@dataclass(frozen=True)
class Request(Generic[Answer]):
    """What a worker is to do.

    Attributes:
        source: The user's code.
        stages: Loads and runs it, and yields an answer after each stage of the work.
        timeout: The seconds that each stage may take.
    """

    source: Source
    stages: Callable[[Source], Iterator[Answer]]
    timeout: float


def run_isolated(request: Request[Answer]) -> tuple[list[Answer], Failure | None, str]:
    """Give the answers, what cut them short if anything did, and the last that was printed."""
    status, output, printed = _run_worker(request)
    answers, rest = _read_answers(output)
    if answers and isinstance(answers[-1], Failure):
        return answers[:-1], answers[-1], printed
    if rest == ENDED:
        return answers, None, printed
    if rest.startswith(b"Timeout") or status is None:
        stack = rest.decode(errors="replace")
        cause = f"Timed out after {request.timeout:g} s{_where(stack, request.source)}."
    elif status < 0:
        cause = f"Its process died of signal {-status} ({signal.strsignal(-status)})."
    else:
        cause = f"Its process exited with status {status}."
    return answers, Failure(cause), printed


def _read_answers(output: bytearray) -> tuple[list[Any], bytes]:
    """Give the whole answers, and what follows them."""
    stream, answers = io.BytesIO(output.partition(STARTED)[2]), []
    while (start := stream.read(len(ANSWERED))) in (ANSWERED, ALIVE):
        try:
            answers += [pickle.load(stream)] if start == ANSWERED else []
        except (EOFError, pickle.UnpicklingError):  # it was killed as it wrote
            return answers, b""
    return answers, start + stream.read()


def _run_worker(request: Request[Answer]) -> tuple[int | None, bytearray, str]:
    environment = SHARED_GPU | os.environ | _REPEATABLE | _ANY_TEXT | {WORKER_VARIABLE: "1"}
    environment.pop(tally.FOLDER_VARIABLE, None)  # another thread of a Dask worker may be recording
    worker = subprocess.Popen(
        [sys.executable, "-P", "-u", "-m", "cps_bench.runs.worker"],
        cwd=request.source.cwd,
        env=environment,
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        bufsize=0,
        **own_group(),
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
        status = _wait(worker, output, _MOST_STAGES * request.timeout + _START_SECONDS)
    finally:
        kill_group(worker.pid)
        worker.kill()
        worker.wait()
        assert worker.stdin is not None
        worker.stdin.close()
        for thread in filter(threading.Thread.is_alive, threads):
            thread.join(_DRAIN_SECONDS)
        # In a virtual environment on Windows, `worker` is only a launcher, with another id.
        if own_id := re.search(rb"\0(\d+)" + STARTED, output):
            discard(int(own_id[1]))
    return status, output, printed.decode(errors="replace")


def _wait(worker: "subprocess.Popen[bytes]", output: bytearray, seconds: float) -> int | None:
    """Give the worker's status, or None once it has been silent for so long."""
    heard, deadline = 0, time.monotonic() + seconds
    while time.monotonic() < deadline:
        with contextlib.suppress(subprocess.TimeoutExpired):
            return worker.wait(_WAKE_SECONDS)
        if len(output) > heard:
            heard, deadline = len(output), time.monotonic() + seconds
    return None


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
        if Path(name).is_relative_to(source.home) and not in_library(Path(name)):
            return f" ({printable(Path(name).name)}, line {line})"
    return ""
