"""What the processes that we start have in their environment, and how they end on any system."""

import ctypes
import os
import signal
import struct
import subprocess
import sys
import time
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from typing import Any

import psutil

ONE_THREAD = dict.fromkeys(
    ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS"), "1"
)
"""The last is for Accelerate on macOS, which threadpoolctl cannot limit in a running process."""

SHARED_GPU = {"XLA_PYTHON_CLIENT_PREALLOCATE": "false"}
"""Otherwise the first JAX process takes 75% of a GPU's memory."""

_POLL_SECONDS = 0.5

# Windows' JOBOBJECT_EXTENDED_LIMIT_INFORMATION on 64 bits, of which we set only LimitFlags.
_LIMITS_CLASS, _LIMITS_LAYOUT, _KILL_ON_JOB_CLOSE = 9, "<16xI124x", 0x2000


@contextmanager
def by_default(variables: Mapping[str, str]) -> Iterator[None]:
    """Set for a while those of the environment's variables that the user has not set."""
    added = {name: value for name, value in variables.items() if name not in os.environ}
    os.environ.update(added)
    try:
        yield
    finally:
        for name in added:
            os.environ.pop(name, None)


def own_group() -> dict[str, Any]:
    """Give the keywords of `Popen` for a process that leads a group, and so hears no Ctrl-C."""
    if sys.platform == "win32":
        return {"creationflags": subprocess.CREATE_NEW_PROCESS_GROUP}
    return {"start_new_session": True}


def kill_group(leader: int) -> None:
    """Kill such a process with all that it has started. On Windows, see `bind_children`."""
    if sys.platform != "win32":
        with suppress(ProcessLookupError, PermissionError):
            os.killpg(leader, signal.SIGKILL)


def bind_children() -> None:
    """On Windows, have all that this process starts end with it, however it ends.

    It joins a job object, which its children inherit. The system kills a job's processes when the
    last handle to it closes, and the only one is ours. If a call fails, they are merely not bound.
    """
    if sys.platform == "win32":
        kernel = ctypes.WinDLL("kernel32")
        kernel.CreateJobObjectW.restype = kernel.GetCurrentProcess.restype = ctypes.c_void_p
        job = ctypes.c_void_p(kernel.CreateJobObjectW(None, None))
        limits = struct.pack(_LIMITS_LAYOUT, _KILL_ON_JOB_CLOSE)
        kernel.SetInformationJobObject(job, _LIMITS_CLASS, limits, len(limits))
        kernel.AssignProcessToJobObject(job, ctypes.c_void_p(kernel.GetCurrentProcess()))


def wait_for_parent(parent: int) -> None:
    """Return when this process's parent is gone. On Windows, `getppid` goes on naming it."""
    with suppress(psutil.NoSuchProcess):
        process = psutil.Process(parent)
        while os.getppid() == parent and process.is_running():
            time.sleep(_POLL_SECONDS)
