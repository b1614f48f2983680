"""The decorators under which all compiled code is built."""

import hashlib
from collections.abc import Callable
from itertools import chain
from pathlib import Path
from typing import Any, TypeVar, cast

from numba import config, njit

from cps_env.kernels import numba_internals as internals

Function = TypeVar("Function", bound=Callable[..., Any])

# Compiled code never allocates, so it runs without reference counts (`_nrt`), which would
# otherwise cost an atomic operation for every array passed to a helper.
_OPTIONS = {"error_model": "numpy", **internals.known_options(_nrt=False, no_cfunc_wrapper=True)}
_HELPER_OPTIONS = _OPTIONS | internals.known_options(forceinline=True, no_cpython_wrapper=True)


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
        compiled = njit(nogil=True, cache=True, **_OPTIONS)(function)
    except RuntimeError:  # neither the install folder nor the user's cache is writable
        return cast(Function, njit(nogil=True, **_OPTIONS)(function))
    internals.harden_cache(compiled)
    return cast(Function, compiled)


def can_compile() -> bool:
    """Whether Numba is switched on. The kernels' SIMD values exist only in compiled code."""
    return not config.DISABLE_JIT


def inlined(function: Function) -> Function:
    """Compile a helper that only other compiled code can call."""
    helper = njit(**internals.helper_pipeline(), **_HELPER_OPTIONS)(function)
    internals.compile_once_per_type(helper)
    return cast(Function, helper)


def reordered(function: Function) -> Function:
    """Like `inlined`, for sums that may be added up in any fixed order, and so as vectors."""
    return cast(Function, njit(fastmath={"reassoc"}, **_HELPER_OPTIONS)(function))
