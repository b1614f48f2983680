"""All that we do through Numba's private names: start sooner, and survive a damaged cache.

None of it is needed. Where a name has gone, its function here leaves Numba's public behaviour.
"""

import pkgutil
import warnings
from collections.abc import Callable
from contextlib import suppress
from typing import Any

from numba import __version__ as numba_version
from numba import types


def _private_class(name: str) -> Any:
    """Give a class or object of `numba.core`, or a class with no attributes if there is none."""
    try:
        return pkgutil.resolve_name(f"numba.core.{name}")
    except (ImportError, AttributeError):
        return object


def _has(thing: Any, *names: str) -> bool:
    return all(hasattr(thing, name) for name in names)


def known_options(**options: Any) -> dict[str, Any]:
    """Keep those of `njit`'s undocumented options that this Numba takes."""
    known = _private_class("cpu:CPUTargetOptions")
    return {name: value for name, value in options.items() if hasattr(known, name)}


class _LabelledFiles(_private_class("caching:IndexDataCacheFile")):  # type: ignore[misc]
    """Keeps with each compiled function what it was compiled for.

    Numba numbers its files, and writes the index before the file. If the disk fills up in between,
    or two processes take the same number, the index points to code for other arguments.
    """

    def save(self, key: Any, code: Any) -> None:
        super().save(key, (numba_version, key, code))

    def load(self, key: Any) -> Any:
        stored = super().load(key)
        return stored[2] if stored and stored[:2] == (numba_version, key) else None


class _OptionalCache(_private_class("caching:FunctionCache")):  # type: ignore[misc]
    """A cache that is full or damaged costs a compilation, and nothing else.

    Before it loads anything, Numba imports all that it can compile, and SciPy with it. That is two
    fifths of the wait for a first step, and code that is compiled already needs only the runtime.
    """

    def load_overload(self, signature: Any, context: Any) -> Any:
        runtime = _private_class("runtime:rtsys")
        try:
            if _has(runtime, "initialize") and _has(self, "_load_overload"):
                with suppress(OSError, TypeError):  # Numba's own way then deals with it
                    runtime.initialize(context)
                    return self._load_overload(signature, context)
            return super().load_overload(signature, context)
        except Exception:  # unpickling a damaged file can raise anything
            with suppress(OSError, AttributeError):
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


def harden_cache(compiled: Any) -> None:
    """Turn the parts of a function's cache into the two classes above."""
    cache = getattr(compiled, "_cache", None)
    files = getattr(cache, "_cache_file", None)
    for part, ours in (cache, _OptionalCache), (files, _LabelledFiles):
        if type(part) is ours.__base__:
            part.__class__ = ours


class _HelperLibrary(_private_class("codegen:JITCodeLibrary")):  # type: ignore[misc]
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


class _HelperCompiler(_private_class("compiler:Compiler")):  # type: ignore[misc]
    def compile_extra(self, function: Callable[..., Any]) -> Any:
        with suppress(AttributeError, TypeError):  # Numba then makes a library of its own
            library = _HelperLibrary(self.state.targetctx.codegen(), function.__qualname__)
            has_modules = _has(library, "_shared_module", "_final_module")
            if has_modules and _has(library._codegen, "_data_layout"):
                self.state.library = library
        return super().compile_extra(function)


def helper_pipeline() -> dict[str, Any]:
    """Give the keywords of `njit` that compile a helper into a `_HelperLibrary`."""
    is_there = _has(_HelperCompiler.__base__, "compile_extra")
    return {"pipeline_class": _HelperCompiler} if is_there else {}


def compile_once_per_type(helper: Any) -> None:
    """Keep a helper from being compiled again for each constant that it is given."""
    if _has(helper, "get_call_template") and _has(types, "unliteral"):
        resolve = helper.get_call_template
        helper.get_call_template = lambda args, kws: resolve([*map(types.unliteral, args)], kws)
