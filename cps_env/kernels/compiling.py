"""The decorators under which all compiled code is built."""

import hashlib
from collections.abc import Callable
from itertools import chain
from pathlib import Path
from typing import Any, TypeVar, cast

from numba import njit

Function = TypeVar("Function", bound=Callable[..., Any])

# Compiled code never allocates, so it runs without reference counts (`_nrt`), which would
# otherwise cost an atomic operation for every array passed to a helper.
_OPTIONS = {"error_model": "numpy", "_nrt": False, "no_cfunc_wrapper": True}


def _sources_digest() -> str:
    """Hash the kernels and all that they may import; an import contract holds them to this list."""
    package = Path(__file__).parents[1]
    folders = (sorted((package / name).rglob("*.py")) for name in ("kernels", "equations"))
    sources = chain([package / "names.py"], *folders)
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
