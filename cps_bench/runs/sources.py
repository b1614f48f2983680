"""Where a user's controller or learner lives, and how it is loaded, which runs its code."""

import os
import pickle
import sys
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import reduce
from importlib import import_module
from importlib.machinery import ModuleSpec, SourceFileLoader
from importlib.util import module_from_spec, spec_from_loader
from io import BytesIO
from pathlib import Path, PurePath, PurePosixPath, PureWindowsPath
from types import ModuleType
from typing import Any

import cps_agents
from cps_env.errors import unknown

_SCRIPT_VARIABLE = "CPS_ENV_SCRIPT"


@dataclass(frozen=True)
class Source:
    """An object in a file or module or, with no `attribute`, a trained policy file.

    Attributes:
        place: An absolute path, or the name of a module.
        attribute: The object's name, which may be dotted.
        cwd: The folder that the command was run in.
        pickled: For an object that was handed to us in Python, the object itself. It goes from
            the user's process to its workers, and is never stored.
        search_path: For such an object, the user's own folders in `sys.path`.
        parts: For such an object, the hash of it and of each global that it refers to, by name.
    """

    place: Path | str
    attribute: str | None
    cwd: Path
    pickled: bytes | None = field(default=None, repr=False)
    search_path: tuple[Path, ...] = ()
    parts: tuple[tuple[str, str], ...] = field(default=(), repr=False)

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | self._paths(portable)

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        vars(self).update(self._paths(_native))

    def _paths(self, change: Callable[[PurePath], PurePath]) -> dict[str, Any]:
        place = self.place if isinstance(self.place, str) else change(self.place)
        search_path = tuple(map(change, self.search_path))
        return {"place": place, "cwd": change(self.cwd), "search_path": search_path}

    @property
    def home(self) -> Path:
        """The folder against which the paths of its files are recorded."""
        return self.place.parent if isinstance(self.place, Path) else self.cwd

    @property
    def outside_package(self) -> Path:
        """The nearest folder, from `home` upwards, that is not a package."""
        folders = self.home, *self.home.parents
        return next((f for f in folders if not (f / "__init__.py").is_file()), self.home)

    @property
    def import_folders(self) -> list[Path]:
        """Where its imports are looked for before the installed packages."""
        if self.pickled is not None:
            return list(self.search_path)
        return list(dict.fromkeys([self.home, self.outside_package, self.cwd]))

    @property
    def label(self) -> str:
        """A name that holds no folder."""
        if self.pickled is not None:
            return str(self.attribute)
        place = self.place.name if isinstance(self.place, Path) else self.place
        return place if self.attribute is None else f"{place}:{self.attribute}"


def portable(path: PurePath) -> PurePath:
    """Give a path that any system can unpickle, as Linux cannot a WindowsPath."""
    return PureWindowsPath(path) if isinstance(path, PureWindowsPath) else PurePosixPath(path)


def _native(path: PurePath) -> PurePath:
    """Undo `portable`. Another system's path stays as it is, until its bundle is unpacked."""
    return Path(path) if isinstance(Path(), type(path)) else path


def load(source: Source) -> Any:
    """Give the function, class or controller. This alters `sys.path`: use a spare process."""
    if source.attribute is None:
        return cps_agents.load_policy(source.place)
    sys.path[:0] = map(str, source.import_folders)
    if source.pickled is not None:
        return _unpickle(source.pickled)
    if isinstance(source.place, str):
        module = import_module(source.place)
    else:
        module = _import_file(source.place, source.outside_package)
    return reduce(_member, source.attribute.split("."), module)


def share_with_children(source: Source, folder: Path) -> None:
    """Let processes that start afresh, as under spawn, find what `load` takes from a script."""
    if source.pickled is not None:
        (path := folder / "script").write_bytes(source.pickled)
        os.environ[_SCRIPT_VARIABLE] = str(path)


def inherited_script() -> dict[str, Any]:
    """In such a process, give the script's functions and classes by name."""
    if path := os.environ.get(_SCRIPT_VARIABLE):
        _unpickle(Path(path).read_bytes())
    return {name: v for name, v in vars(sys.modules["__main__"]).items() if name[:2] != "__"}


def _unpickle(pickled: bytes) -> Any:
    """Put a script's definitions back under their names, where `pickle` looks for them."""
    unpickler = pickle.Unpickler(BytesIO(pickled))
    loaded, definitions = unpickler.load(), unpickler.load()
    main = sys.modules["__main__"] = ModuleType("__main__")
    main.__spec__ = ModuleSpec(f"{__package__}.script_main", None)  # which spawn's children run
    for definition in definitions:
        name = str(definition.__module__)
        module = sys.modules.setdefault(name, ModuleType(name))
        vars(module).setdefault(definition.__qualname__, definition)
    return loaded


def _import_file(path: Path, root: Path) -> ModuleType:
    packages = path.parent.relative_to(root).parts
    name = ".".join([*packages, path.stem.replace(".", "_")])
    if packages:
        import_module(".".join(packages))
    if (known := sys.modules.get(name)) is not None:
        if getattr(known, "__file__", None) == str(path):
            return known
        name += "_agent"  # a file called random.py must not replace the standard module
    loader = SourceFileLoader(name, str(path))
    spec = spec_from_loader(name, loader)
    assert spec is not None
    module = sys.modules[name] = module_from_spec(spec)
    loader.exec_module(module)
    return module


def _member(owner: Any, name: str) -> Any:
    if not hasattr(owner, name):
        raise unknown("object", name, (n for n in dir(owner) if not n.startswith("_")))
    return getattr(owner, name)
