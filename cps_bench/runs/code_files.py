"""Which of a user's files a run has run, and hashes of them that overlook comments and layout."""

import ast
import hashlib
import os
import re
import sys
import warnings
from collections.abc import Iterable, Iterator
from contextlib import suppress
from functools import lru_cache
from itertools import pairwise
from pathlib import Path
from typing import Any

from cps_bench.runs.bundles import imported_files, module_files
from cps_bench.runs.provenance import is_own_file, loaded_paths, name_from
from cps_bench.runs.sources import Source
from cps_env.storage import digest

_SCRIPTS = {".py", ".sh", ".bash", ".bat", ".cmd", ".ps1", ".jl", ".r", ".js"}
_COMMANDS = {
    "subprocess.Popen": 1,
    "os.system": 0,
    "os.exec": 1,
    "os.posix_spawn": 1,
    "os.spawn": 2,
}
"""Python's audit events that start a program, and which detail is the command line."""
_EVENTS = {"compile", "exec", "open", *_COMMANDS}


def hash_code(folder: Path, names: Iterable[str]) -> dict[str, str]:
    """Hash those of the named files that can be read."""
    hashes = {}
    for name in sorted(names):
        with suppress(OSError, ValueError):
            if (folder / name).is_file():
                hashes[name] = _hash(name, (folder / name).read_bytes())
    return hashes


@lru_cache(256)
def _hash(name: str, content: bytes) -> str:
    if name.lower().endswith(".py"):
        with suppress(SyntaxError, ValueError, RecursionError):
            with warnings.catch_warnings(action="ignore"):
                tree = ast.parse(content)
            return digest(_outline(tree, keep_docstrings=b"__doc__" in content))
    return hashlib.sha256(content).hexdigest()


def _outline(node: Any, keep_docstrings: bool) -> object:
    """Unlike `ast.dump`, this is the same in every Python, since it leaves out empty fields."""
    if isinstance(node, ast.Constant):
        return ascii(node.value)
    if isinstance(node, list):
        kept = (item for item in node if keep_docstrings or not _is_remark(item))
        return [_outline(item, keep_docstrings) for item in kept]
    if not isinstance(node, ast.AST):
        return node
    fields = ((name, _outline(value, keep_docstrings)) for name, value in ast.iter_fields(node))
    return [type(node).__name__, {name: value for name, value in fields if value}]


def _is_remark(node: object) -> bool:
    return isinstance(node, ast.Expr) and isinstance(node.value, ast.Constant)


class RunFiles:
    """Notes each file of the user's as this process first imports, runs or launches it.

    So an edit during the run does not pass for the code that ran. Python cannot remove the hook
    that this adds: use a spare process.
    """

    def __init__(self, source: Source) -> None:
        self._source = source
        self._contents: dict[Path, bytes] = {}
        self._written: set[str] = set()
        sys.addaudithook(self._hear)

    def hashes(self) -> dict[str, str]:
        """Hash the files so far, by their paths from the source's folder."""
        for path in loaded_paths(self._source):  # such as a compiled extension
            self._note(path)
        contents = sorted(self._contents.copy().items())
        return {name_from(self._source.home, p): _hash(p.name, content) for p, content in contents}

    def _hear(self, event: str, details: tuple[Any, ...]) -> None:
        if event not in _EVENTS:
            return
        with suppress(Exception):  # it would be raised in the user's code
            if event in _COMMANDS:
                folder = details[2] if event == "subprocess.Popen" else None
                self._note_command(details[_COMMANDS[event]], Path(folder or "."))
            elif event != "open":
                name = details[1] if event == "compile" else details[0].co_filename
                if name.lower().endswith(".py"):
                    self._note(Path(name))
            elif details[2] & (os.O_WRONLY | os.O_RDWR):  # a script that it writes is no source
                self._written.add(os.path.realpath(details[0]))

    def _note_command(self, command: Any, folder: Path) -> None:
        for path in _scripts_in(command, folder):
            if not self._note(path):
                continue
            if path.suffix.lower() != ".py":
                self._note_command(path.read_text(errors="replace"), folder)
                continue
            for module in imported_files([path.resolve()], [path.resolve().parent, folder]):
                self._note(module)

    def _note(self, path: Path) -> bool:
        """Read a file if it is the user's and new to us, and say whether it was."""
        path = Path(os.path.abspath(path))  # noqa: PTH100 (a link keeps its own name)
        if path in self._contents or not is_own_file(self._source, path) or not path.is_file():
            return False
        if os.path.realpath(path) in self._written:
            return False
        self._contents[path] = path.read_bytes()
        return True


def _scripts_in(command: Any, folder: Path) -> Iterator[Path]:
    """Find the scripts that a command line names, and the module after `-m`."""
    parts = [*map(os.fsdecode, command if isinstance(command, list | tuple) else [command])]
    words = [
        word.strip("\"'")
        for part in parts
        for word in re.findall(r""""[^"\n]*"|'[^'\n]*'|[^\s;&|()"']+""", part)
    ]
    for word in dict.fromkeys([*parts, *words]):
        with suppress(OSError, ValueError):  # it is too long for a file's name
            if (folder / word).is_file() and _is_script(folder / word):
                yield folder / word
    for flag, name in pairwise(words):
        if flag == "-m":
            yield from module_files([*name.split("."), "__main__"], [folder])


def _is_script(path: Path) -> bool:
    with path.open("rb") as file:
        return path.suffix.lower() in _SCRIPTS or file.read(2) == b"#!"
