"""The decorators under which all compiled code is built."""

import hashlib
import warnings
from collections.abc import Callable
from contextlib import suppress
from itertools import chain
from pathlib import Path
from typing import Any, TypeVar, cast

from numba import __version__ as numba_version
from numba import config, njit, types
from numba.core.caching import FunctionCache, IndexDataCacheFile
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler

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


class _LabelledFiles(IndexDataCacheFile):  # type: ignore[misc]
    """Keeps with each compiled function what it was compiled for.

    Numba numbers its files, and writes the index before the file. If the disk fills up in between,
    or two processes take the same number, the index points to code for other arguments.
    """

    def save(self, key: Any, code: Any) -> None:
        super().save(key, (numba_version, key, code))

    def load(self, key: Any) -> Any:
        stored = super().load(key)
        return stored[2] if stored and stored[:2] == (numba_version, key) else None


class _OptionalCache(FunctionCache):  # type: ignore[misc]
    """A cache that is full or damaged costs a compilation, and nothing else."""

    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function)
        self._cache_file.__class__ = _LabelledFiles

    def load_overload(self, *key: Any) -> Any:
        try:
            return super().load_overload(*key)
        except Exception:  # unpickling a damaged file can raise anything
            with suppress(OSError):
                self.flush()
            return None

    def save_overload(self, *entry: Any) -> None:
        try:
            super().save_overload(*entry)
        except OSError as error:
            warnings.warn(
                f"Cannot keep the compiled model in {self.cache_path} ({error.strerror}), so each "
                "process compiles it again. Free some space, or set NUMBA_CACHE_DIR.",
                stacklevel=1,
            )


class _HelperLibrary(JITCodeLibrary):  # type: ignore[misc]
    """Hands a helper to its callers as it is.

    Numba would optimise it and make machine code of it, which nothing ever calls: each kernel does
    both again with its own copy.
    """

    def _optimize_functions(self, module: Any) -> None:
        module.data_layout = self._codegen._data_layout

    def _optimize_final_module(self) -> None:
        self._shared_module = self._final_module.clone()
        for module, linkage in (
            (self._shared_module, "linkonce_odr"),
            (self._final_module, "available_externally"),
        ):
            for function in module.functions:
                if not function.is_declaration:
                    function.linkage = linkage


class _HelperCompiler(Compiler):  # type: ignore[misc]
    def compile_extra(self, function: Callable[..., Any]) -> Any:
        self.state.library = _HelperLibrary(self.state.targetctx.codegen(), function.__qualname__)
        return super().compile_extra(function)


def kernel(function: Function) -> Function:
    """Compile an entry point that Python calls; it is cached on disk and releases the GIL."""
    # Numba renews a cached function only when its own file changes, not when a helper's does.
    function.__qualname__ += f"_{_DIGEST}"
    compiled = njit(nogil=True, **_OPTIONS)(function)
    with suppress(RuntimeError):  # neither the install folder nor the user's cache is writable
        compiled._cache = _OptionalCache(function)
    return cast(Function, compiled)


def can_compile() -> bool:
    """Whether Numba is switched on. The kernels' SIMD values exist only in compiled code."""
    return not config.DISABLE_JIT


def inlined(function: Function) -> Function:
    """Compile a helper that only other compiled code can call."""
    options = _OPTIONS | {"forceinline": True, "no_cpython_wrapper": True}
    helper = njit(pipeline_class=_HelperCompiler, **options)(function)
    if can_compile():  # once for each type of argument, and not again for each constant
        resolve = helper.get_call_template
        helper.get_call_template = lambda args, kws: resolve([*map(types.unliteral, args)], kws)
    return cast(Function, helper)


def reordered(function: Function) -> Function:
    """Like `inlined`, for sums that may be added up in any fixed order, and so as vectors."""
    options = _OPTIONS | {"fastmath": {"reassoc"}}
    return cast(Function, njit(forceinline=True, no_cpython_wrapper=True, **options)(function))
