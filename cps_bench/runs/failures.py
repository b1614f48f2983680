"""Why a run gave no result."""

import traceback
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

from cps_agents.controller import NotApplicableError
from cps_env.errors import CpsError
from cps_env.text import printable

_LONGEST = 500


@dataclass(frozen=True)
class Failure:
    """A cause in one line.

    Attributes:
        failed: False for a controller that does not apply to a task.
        shared_cause: The cause without the controller's name, so that several can share a note.
    """

    cause: str
    failed: bool = True
    shared_cause: str | None = None


def failure_from(error: BaseException, is_own: Callable[[Path], bool] = lambda _: False) -> Failure:
    """Describe an exception, with the last line that it passed in a file that `is_own`."""
    cause = str(error) if isinstance(error, CpsError) else f"{type(error).__name__}: {error}"
    cause = cause.removesuffix(": ")[:_LONGEST]
    if isinstance(error, NotApplicableError):
        return Failure(printable(cause), failed=False, shared_cause=error.shared_cause)
    frames = [f for f in traceback.extract_tb(error.__traceback__) if is_own(Path(f.filename))]
    if frames:
        cause += f" ({Path(frames[-1].filename).name}, line {frames[-1].lineno})"
    return Failure(printable(cause))
