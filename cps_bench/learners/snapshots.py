"""Calling a function on a snapshot of a user's object, so that nothing in this process changes.

A copy in this process would still share generators, classes and modules with the original. A fork
is exact and quick. Where it is unsafe, the object is pickled for a helper process instead.
"""

import os
import pickle
import signal
import subprocess
import sys
import warnings
from collections.abc import Callable
from contextlib import ExitStack, suppress
from functools import partial
from io import BytesIO
from pathlib import Path
from types import FunctionType
from typing import IO, Any, Generic, NoReturn, TypeVar

import cloudpickle

from cps_bench.runs import time_limit
from cps_bench.runs.failures import Failure, failure_from
from cps_bench.runs.processes import SHARED_GPU
from cps_bench.runs.provenance import in_library
from cps_env.model import tally

Answer = TypeVar("Answer")

_THREADED = "jax", "tensorflow"
"""Libraries that hang in a fork, which has none of their threads."""


class Snapshots(Generic[Answer]):
    """Calls `function` on objects as they are now, with `timeout` seconds for each."""

    def __init__(self, function: Callable[[Any], Answer], timeout: float) -> None:
        self._function, self._timeout = function, timeout
        self._helper: subprocess.Popen[bytes] | None = None
        self._fork_died = False

    def call(self, value: Any) -> Answer | Failure:
        """Give the answer, or why there is none."""
        if _can_fork() and not self._fork_died:
            with suppress(OSError, EOFError, pickle.UnpicklingError):
                return self._in_fork(value)
            self._fork_died = True
        try:
            snapshot = _pickled(value)
        except Exception as error:
            return failure_from(error)
        try:
            return self._in_helper(snapshot)
        except (OSError, EOFError, pickle.UnpicklingError):
            return Failure(f"Its process died, or took over {self._timeout:g} s.")

    def close(self) -> None:
        """End the helper, if there is one."""
        if self._helper is not None:
            with suppress(OSError), self._helper:
                self._helper.kill()

    def _in_fork(self, value: Any) -> Answer | Failure:
        ends = os.pipe()
        with os.fdopen(ends[0], "rb") as reading, os.fdopen(ends[1], "wb") as writing:
            with warnings.catch_warnings(action="ignore"):  # that we have threads
                child = os.fork()
            if not child:
                try:
                    if torch := sys.modules.get("torch"):
                        torch.set_num_threads(1)  # the others are gone
                    _answer(partial(self._function, value), self._timeout, writing)
                finally:
                    os._exit(0)
            try:
                writing.close()
                answer: Answer | Failure = pickle.load(reading)
            finally:
                with suppress(OSError):
                    os.kill(child, signal.SIGKILL)
                    os.waitpid(child, 0)
        return answer

    def _in_helper(self, snapshot: bytes) -> Answer | Failure:
        if self._helper is None:
            self._helper = _start_helper()
        requests, answers = self._helper.stdin, self._helper.stdout
        assert requests is not None and answers is not None
        pickle.dump((sys.path, self._function, snapshot, self._timeout), requests)
        requests.flush()
        answer: Answer | Failure = pickle.load(answers)
        return answer


def _can_fork() -> bool:
    if sys.platform != "linux" or any(name in sys.modules for name in _THREADED):
        return False
    torch = sys.modules.get("torch")
    devices = (getattr(torch, name, None) for name in ("cuda", "xpu"))
    return not any(device.is_initialized() for device in devices if device)


def _answer(work: Callable[[], object], timeout: float, answers: IO[bytes]) -> None:
    tally.set_folder(None)
    with Path(os.devnull).open("wb") as nowhere:
        time_limit.start(timeout, nowhere)
        try:
            answer = work()
        except BaseException as error:
            answer = failure_from(error, lambda path: not in_library(path))
        time_limit.stop()
    pickle.dump(answer, answers)
    answers.flush()


class _LeftBehind:
    """Stands for a file, a thread or the like, which a policy may hold but seldom acts with."""

    def __init__(self, kind: str) -> None:
        self._kind = kind

    def __getattr__(self, _name: str) -> NoReturn:
        raise AttributeError(f"It uses a {vars(self).get('_kind')}, which cannot be pickled.")


class _LenientPickler(cloudpickle.Pickler):  # type: ignore[misc]
    def reducer_override(self, value: Any) -> Any:
        if isinstance(value, type | FunctionType):
            return super().reducer_override(value)
        reducer = self.dispatch_table.get(type(value))
        try:
            return reducer(value) if reducer else value.__reduce_ex__(self.proto)
        except Exception:
            return _LeftBehind, (type(value).__name__,)


def _pickled(value: Any) -> bytes:
    """Send the user's modules by value: importing them afresh would lose what was trained."""
    with ExitStack() as cleanup:
        registered = cloudpickle.list_registry_pickle_by_value()
        for name, module in list(sys.modules.items()):
            file = str(getattr(module, "__dict__", {}).get("__file__"))
            is_own = file.endswith(".py") and os.path.isabs(file) and not in_library(Path(file))  # noqa: PTH117
            if is_own and module.__name__ == name and name not in registered:
                cloudpickle.register_pickle_by_value(module)
                cleanup.callback(cloudpickle.unregister_pickle_by_value, module)
        _LenientPickler(snapshot := BytesIO()).dump(value)
    return snapshot.getvalue()


def _start_helper() -> "subprocess.Popen[bytes]":
    environment = SHARED_GPU | os.environ
    environment.pop(tally.FOLDER_VARIABLE, None)
    if jax := sys.modules.get("jax"):
        environment["JAX_ENABLE_X64"] = str(jax.config.jax_enable_x64)
    command = [sys.executable, "-P", "-u", "-m", f"{__package__}.snapshots"]
    return subprocess.Popen(command, env=environment, stdin=subprocess.PIPE, stdout=subprocess.PIPE)


def _serve() -> None:
    requests, answers = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    os.dup2(2, 1)  # so that nothing printed gets into an answer
    with suppress(EOFError):
        while True:
            sys.path[:], function, snapshot, timeout = pickle.load(requests)
            _answer(partial(_on_snapshot, function, snapshot), timeout, answers)


def _on_snapshot(function: Callable[[Any], object], snapshot: bytes) -> object:
    return function(pickle.loads(snapshot))


if __name__ == "__main__":
    _serve()
