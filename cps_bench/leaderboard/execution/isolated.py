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
import tempfile
import threading
from pathlib import Path
from typing import IO

from cps_bench.leaderboard.execution.evaluation_sets import EvaluationSet
from cps_bench.leaderboard.execution.measuring import Measures
from cps_bench.leaderboard.execution.sources import Source
from cps_bench.leaderboard.results.failures import Failure
from cps_bench.leaderboard.results.format import When
from cps_env.text import printable

REQUEST, ANSWER, STACK = "request", "answer", "stack"
"""The files through which the two processes talk, in a private temporary folder."""

_START_SECONDS = 300  # the worker times itself, once it has imported and perhaps compiled our code
_KEPT_BYTES = 2000
_REPEATABLE = {"PYTHONHASHSEED": "0"} | {
    f"{library}_NUM_THREADS": "1" for library in ("OMP", "OPENBLAS", "MKL")
}


def measure_isolated(
    source: Source, eval_set: EvaluationSet, when: When, timeout: float
) -> tuple[Measures | Failure, str]:
    """Give the measures or the cause of failure, and the last of what the process printed."""
    with tempfile.TemporaryDirectory(prefix="cps-run-") as name:
        folder = Path(name)
        (folder / REQUEST).write_bytes(pickle.dumps((source, eval_set, when, timeout)))
        status, printed = _run_worker(folder, source.cwd, timeout + _START_SECONDS)
        if (folder / ANSWER).exists():
            return pickle.loads((folder / ANSWER).read_bytes()), printed
        stack = (folder / STACK).read_text(errors="replace") if (folder / STACK).exists() else ""
    if stack or status is None:
        return Failure(f"Timed out after {timeout:g} s{_where(stack, source)}."), printed
    if status < 0:
        return Failure(
            f"Its process died of signal {-status} ({signal.strsignal(-status)})."
        ), printed
    return Failure(f"Its process exited with status {status}."), printed


def _run_worker(folder: Path, cwd: Path, seconds: float) -> tuple[int | None, str]:
    worker = subprocess.Popen(
        [sys.executable, "-P", "-u", "-m", "cps_bench.leaderboard.execution.worker", str(folder)],
        cwd=cwd,
        env=os.environ | _REPEATABLE,
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        bufsize=0,
        start_new_session=True,
    )
    tail = bytearray()
    reader = threading.Thread(target=_keep_tail, args=(worker.stdout, tail), daemon=True)
    reader.start()
    try:
        status = worker.wait(seconds)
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
    reader.join(timeout=2)
    return status, tail.decode(errors="replace")


def _keep_tail(output: IO[bytes], tail: bytearray) -> None:
    with output:
        while chunk := output.read(65536):
            tail[:] = (tail + chunk)[-_KEPT_BYTES:]


def _where(stack: str, source: Source) -> str:
    """Find the user's innermost line in faulthandler's dump, which lists the main thread last."""
    for name, line in re.findall(r'File "(.*)", line (\d+)', stack.rpartition("\nThread ")[2]):
        if Path(name).is_relative_to(source.home) and "site-packages" not in Path(name).parts:
            return f" ({printable(Path(name).name)}, line {line})"
    return ""
