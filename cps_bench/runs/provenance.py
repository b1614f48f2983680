"""Hashes of the code behind a run, which say who played it."""

import hashlib
import os
import site
import sys
import sysconfig
from collections.abc import Iterable, Mapping
from functools import cache
from pathlib import Path

import cps_agents
import cps_env
from cps_bench.runs.sources import Source
from cps_env.storage import DATA, digest

_BENCH = Path(__file__).resolve().parents[1]
_OURS = [*(Path(p.__path__[0]).resolve() for p in (cps_env, cps_agents)), _BENCH, DATA]


def hash_files(folder: Path, names: Iterable[str]) -> dict[str, str]:
    """Hash those of the named files that can be read."""
    hashes = {}
    for name in sorted(names):
        try:
            if (folder / name).is_file():
                with (folder / name).open("rb") as file:
                    hashes[name] = hashlib.file_digest(file, "sha256").hexdigest()
        except (OSError, ValueError):
            continue
    return hashes


@cache
def package_hash() -> str:
    """Hash our code and data; a wheel and a checkout of the same commit agree."""
    hashes: list[str] = []
    for folder in _OURS:
        inside = (path.relative_to(folder) for path in folder.rglob("*"))
        kept = (p for p in inside if "__pycache__" not in p.parts and p.name[0] != ".")
        hashes += hash_files(folder, map(str, kept)).values()
    return digest(sorted(set(hashes)))


def source_hash(source: Source | None, files: Mapping[str, str]) -> str:
    """Hash a user's controller by its name and its files, and one of ours by the package."""
    if source is None:
        return package_hash()
    content = [] if source.pickled is None else [source.parts]
    return digest([source.label, sorted(files.values()), *content])


def loaded_files(source: Source) -> dict[str, str]:
    """Hash the `loaded_paths`."""
    return hash_files(source.home, (name_from(source.home, p) for p in loaded_paths(source)))


def loaded_paths(source: Source) -> list[Path]:
    """Give a controller's own file, and the user's modules that this process has imported."""
    files = [getattr(m, "__dict__", {}).get("__file__") for m in list(sys.modules.values())]
    paths = {Path(file) for file in files if isinstance(file, str)}
    if source.pickled is None:  # or else the pickle holds all that is needed of a script
        paths.add(Path(source.place))
    return [path for path in paths if is_own_file(source, path)]


def is_own_file(source: Source, path: Path) -> bool:
    """Whether a file is the user's: in the package that `source` names, or else in no library."""
    place = source.place
    if isinstance(place, str) and (top := sys.modules.get(place.partition(".")[0])):
        package = getattr(top, "__path__", None) or [getattr(top, "__file__", "")]
        if any(path.is_relative_to(folder) for folder in package if folder):
            return True
    return path == place or (path.is_absolute() and not in_library(path))


def in_library(path: Path) -> bool:
    """Whether a path lies in Python itself, in an installed package or in one of ours."""
    is_installed = not {"site-packages", "dist-packages"}.isdisjoint(path.parts)  # in any Python
    return is_installed or any(map(path.is_relative_to, _libraries()))


@cache
def _libraries() -> list[Path]:
    standard = sysconfig.get_path("stdlib"), f"{sys.base_prefix}/DLLs"  # the latter on Windows
    installed = map(Path, (*standard, site.getusersitepackages(), *site.getsitepackages()))
    return [*_OURS, *(form for folder in installed for form in (folder, folder.resolve()))]


def name_from(home: Path, path: Path) -> str:
    """Give the name under which a file is recorded, which is the same on every system."""
    try:
        return os.path.relpath(path, home).replace(os.sep, "/")
    except ValueError:  # on Windows, no relative path leads to another drive
        return str(path)
