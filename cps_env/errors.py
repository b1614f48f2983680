"""The errors that the three packages raise on purpose."""

from collections.abc import Iterable
from difflib import get_close_matches
from importlib.util import find_spec


class CpsError(Exception):
    """A fault that the message explains in full; the command line prints it with no traceback."""


class InputError(CpsError, ValueError):
    """An argument, action or file that cannot be used. Nothing has changed."""


class UnknownKeywordError(InputError, TypeError):
    """A keyword that names no setting. Libraries that probe for one expect Python's TypeError."""


class ResetNeededError(CpsError, RuntimeError):
    """An environment was used before its first reset or after its episode ended."""


def require_extra(extra: str, *modules: str) -> None:
    """Say how to install an extra, unless its modules are there."""
    for module in modules:
        if find_spec(module) is None:
            raise CpsError(
                f"This needs {module}. Install the {extra} extra: "
                f'run pip install ".[{extra}]" in a clone of cps-env.'
            )


def unknown(kind: str, name: object, known: Iterable[str]) -> InputError:
    """Build the error for a name that is not among `known`, with the nearest one that is."""
    names = list(known)
    nearest = get_close_matches(str(name).lower(), names, n=1, cutoff=0.55)
    hint = f" Did you mean {nearest[0]!r}?" if nearest else ""
    listed = ", ".join(names[:40]) + (", ..." if len(names) > 40 else "")
    return InputError(f"Unknown {kind} {name!r}.{hint} Choose from: {listed}.")
