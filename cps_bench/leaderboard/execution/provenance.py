"""Hashes of all that a run depended on, so that a rerun can tell what has changed."""

import hashlib
import os
import site
import sys
import sysconfig
from collections.abc import Iterable, Mapping
from functools import cache
from pathlib import Path
from typing import Any

import cps_agents
import cps_bench
import cps_env
from cps_bench.leaderboard.execution.sources import Source
from cps_env.storage import DATA, digest

_OURS = [*(Path(p.__path__[0]).resolve() for p in (cps_env, cps_agents, cps_bench)), DATA]
_SYSTEM = [Path("/", name) for name in ("dev", "etc", "lib", "proc", "run", "sys", "usr")]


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
    return package_hash() if source is None else digest([source.label, sorted(files.values())])


class FileWatch:
    """Notes the user's modules and data files that this process reads, from now until it ends."""

    def __init__(self, source: Source) -> None:
        self._source = source
        self._read: set[str] = set()
        self._written: set[str] = set()
        self._hashes: dict[str, str] = {}
        sys.addaudithook(self._notice)

    def _notice(self, event: str, arguments: tuple[Any, ...]) -> None:
        if event == "open" and not isinstance(arguments[0], int):
            writes = arguments[2] & (os.O_WRONLY | os.O_RDWR)
            (self._written if writes else self._read).add(
                os.path.realpath(os.fsdecode(arguments[0]))
            )

    def hashes(self) -> dict[str, str]:
        """Hash each file read so far, as it was when this first saw it."""
        modules = [getattr(m, "__dict__", {}).get("__file__") for m in list(sys.modules.values())]
        names = {*self._read, *(name for name in modules if isinstance(name, str))} - self._written
        home, libraries = self._source.home, self._libraries()
        own = {
            os.path.relpath(path, home)
            for path in map(Path, names)
            if "__pycache__" not in path.parts and self._is_own(path, libraries)
        }
        self._hashes |= hash_files(home, own - self._hashes.keys())
        return {name: self._hashes[name] for name in sorted(own & self._hashes.keys())}

    @staticmethod
    def _libraries() -> list[Path]:
        installed = (
            sysconfig.get_path("stdlib"),
            site.getusersitepackages(),
            *site.getsitepackages(),
        )
        return [*_OURS, *(form for f in map(Path, installed) for form in (f, f.resolve()))]

    def _is_own(self, path: Path, libraries: list[Path]) -> bool:
        place = self._source.place
        if isinstance(place, str) and (top := sys.modules.get(place.partition(".")[0])):
            package = getattr(top, "__path__", None) or [getattr(top, "__file__", "")]
            if any(path.is_relative_to(folder) for folder in package if folder):
                return True
        if path == place:
            return True
        if any(map(path.is_relative_to, libraries)):
            return False
        return path.is_relative_to(self._source.home) or not any(map(path.is_relative_to, _SYSTEM))
