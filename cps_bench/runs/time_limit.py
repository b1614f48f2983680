"""The time limit of an isolated process, which our own work inside a user's code can suspend."""

import faulthandler
import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import IO

ALIVE = b"\0carry on\0"
"""Tells the parent that time has been added. It is as long as the mark before an answer."""
_LEAST_SECONDS = 1e-3

_running: tuple[float, IO[bytes]] | None = None


def start(seconds: float, file: IO[bytes]) -> None:
    """Have this process write its stack to `file` and exit, unless `stop` is called in time."""
    global _running
    _running = time.monotonic() + seconds, file
    # This timer needs no GIL, so it also ends a hang in compiled code.
    faulthandler.dump_traceback_later(max(seconds, _LEAST_SECONDS), file=file, exit=True)


def stop() -> None:
    """Lift the limit."""
    global _running
    _running = None
    faulthandler.cancel_dump_traceback_later()


@contextmanager
def suspended() -> Iterator[None]:
    """Stop the clock for a while, if this process has a limit."""
    if _running is None:
        yield
        return
    left, file = _running[0] - time.monotonic(), _running[1]
    stop()
    try:
        yield
    finally:
        file.write(ALIVE)
        file.flush()
        start(left, file)
