"""The decorators under which all compiled code is built."""

import hashlib
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

from numba import njit

Function = TypeVar("Function", bound=Callable[..., Any])

# Compiled code never allocates, so it runs without reference counts (`_nrt`), which would
# otherwise cost an atomic operation for every array passed to a helper.
_OPTIONS = {"error_model": "numpy", "_nrt": False, "no_cfunc_wrapper": True}


def _sources_digest() -> str:
    compiled = "adjoint compiling dynamics lanes layout randomness running sweeps transition"
    names = [
        *(f"model/{name}" for name in compiled.split()),
        "scenarios/scenario",
        "scenarios/storms",
        "names",
    ]
    sources = (Path(__file__).parents[1] / f"{name}.py" for name in names)
    return hashlib.sha256(b"".join(path.read_bytes() for path in sources)).hexdigest()[:10]


_DIGEST = _sources_digest()


def kernel(function: Function) -> Function:
    """Compile an entry point that Python calls; it is cached on disk and releases the GIL."""
    # Numba renews a cached function only when its own file changes, not when a helper's does.
    function.__qualname__ += f"_{_DIGEST}"
    try:
        return cast(Function, njit(cache=True, nogil=True, **_OPTIONS)(function))
    except RuntimeError:  # neither the install folder nor the user's cache folder is writable
        return cast(Function, njit(nogil=True, **_OPTIONS)(function))


def merged(function: Function) -> Function:
    """Like `inlined`, for a large helper: LLVM then optimises it once, as part of its caller."""
    return cast(Function, njit(inline="always", **_OPTIONS)(function))


def inlined(function: Function) -> Function:
    """Compile a helper that only other compiled code can call."""
    return cast(Function, njit(forceinline=True, no_cpython_wrapper=True, **_OPTIONS)(function))
