"""Why a run gave no result."""

import traceback
from dataclasses import dataclass
from pathlib import Path

from cps_agents.controller import NotApplicableError
from cps_env.errors import CpsError
from cps_env.text import printable

_LONGEST = 500


@dataclass(frozen=True)
class Setback:
    """A cause in one line. A controller that does not apply to a task has not `failed`."""

    cause: str
    failed: bool = True


def setback_from(error: BaseException, own_files: frozenset[Path] = frozenset()) -> Setback:
    """Describe an exception, with the last line in `own_files` that it passed through."""
    cause = str(error) if isinstance(error, CpsError) else f"{type(error).__name__}: {error}"
    cause = cause.removesuffix(": ")[:_LONGEST]
    if isinstance(error, NotApplicableError):
        return Setback(printable(cause), failed=False)
    frames = [f for f in traceback.extract_tb(error.__traceback__) if Path(f.filename) in own_files]
    if frames:
        cause += f" ({Path(frames[-1].filename).name}, line {frames[-1].lineno})"
    return Setback(printable(cause))
