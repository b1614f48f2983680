"""Exports that load on first use, so that a process imports only what it needs.

A package lists them as ordinary imports under `if TYPE_CHECKING:`, where type checkers, editors and
the API page read them too.
"""

import ast
import sys
from functools import cache
from importlib import import_module
from importlib.util import find_spec
from pathlib import Path
from typing import Any


def load_export(package: str, name: str) -> Any:
    """Import one of a package's exports or modules. This is the package's `__getattr__`."""
    if name in (homes := _homes(package)):
        value = getattr(import_module(homes[name]), name)
        setattr(sys.modules[package], name, value)
        return value
    if name.isidentifier() and name[0] != "_" and find_spec(f"{package}.{name}"):
        return import_module(f"{package}.{name}")
    raise AttributeError(f"module {package!r} has no attribute {name!r}")


def list_exports(package: str) -> list[str]:
    """Name what a package holds, loaded or not. This is the package's `__dir__`."""
    return sorted({*vars(sys.modules[package]), *sys.modules[package].__all__})


def syntax_of(module: str) -> ast.Module:
    """Parse a module without running it."""
    spec = find_spec(module)
    assert spec and spec.origin, module
    return ast.parse(Path(spec.origin).read_bytes())


@cache
def _homes(package: str) -> dict[str, str]:
    """Give the module of each name that the package imports."""
    imports = (node for node in ast.walk(syntax_of(package)) if isinstance(node, ast.ImportFrom))
    return {alias.name: str(node.module) for node in imports for alias in node.names}
