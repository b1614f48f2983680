"""Who plays: the reference controllers, and what `--agent` names."""

import glob
import os
import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from importlib.metadata import entry_points
from pathlib import Path

from cps_agents.learned.loading import refuse_pickle
from cps_agents.registry import controller_names
from cps_bench.leaderboard.execution.sources import Source
from cps_env.errors import InputError, unknown
from cps_env.text import printable

ENTRY_POINT_GROUP = "cps_env.controllers"
_DOTTED = r"[^\W\d]\w*(?:\.[^\W\d]\w*)*"


@dataclass(frozen=True)
class Submission:
    """One row's controller: a source for each training seed, or none for a reference one."""

    name: str
    sources: tuple[Source, ...] = ()


def choose_submissions(agents: Sequence[str], only: bool) -> list[Submission]:
    """Read the values of `--agent`, and add the reference controllers unless `only`."""
    if only and not agents:
        raise InputError("--only needs at least one --agent.")
    reference, distinct = controller_names(), list(dict.fromkeys(agents))
    chosen = [Submission(name) for name in reference if name in agents or not only]
    parsed = [(text, *_parse(text)) for text in distinct if text not in reference]
    uses = Counter(name for _, name, _, _ in parsed)
    teams: dict[str, list[Source]] = {}
    for text, name, labelled, sources in parsed:
        if name in reference:
            raise InputError(f"{name!r} is a reference controller. Give yours another name.")
        shown = name if labelled or uses[name] == 1 else text
        teams.setdefault(printable(shown), []).extend(sources)
    return chosen + [Submission(name, tuple(dict.fromkeys(team))) for name, team in teams.items()]


def _parse(text: str) -> tuple[str, bool, list[Source]]:
    """Give the name, whether the user chose it, and the sources. Names and paths may hold `=`."""
    for start in [0, *(sign.end() for sign in re.finditer("=", text))]:
        if sources := _find(text[start:]):
            if label := text[: max(start - 1, 0)].strip():
                return label, True, sources
            is_place = len(sources) == 1 and (":" in text or sources[0].attribute is None)
            return sources[0].label if is_place else text[start:], False, sources
    raise _not_found(text.rpartition("=")[2])


def _find(text: str) -> list[Source]:
    here = Path.cwd()
    if points := entry_points(group=ENTRY_POINT_GROUP, name=text):
        return [Source(point.module, point.attr, here) for point in points if point.attr][:1]
    place, _, attribute = text.rpartition(":")
    if re.fullmatch(_DOTTED, attribute):
        if place.lower().endswith(".py"):
            return [Source(path, attribute, here) for path in _files(place)]
        if re.fullmatch(_DOTTED, place):
            return [Source(place, attribute, here)]
    files = [path for path in _files(text) if path.suffix.lower() != ".py"]
    for path in files:
        refuse_pickle(path)
    return [Source(path, None, here) for path in files]


def _files(pattern: str) -> list[Path]:
    """Give the file of that name or else, in order, those that match it as a pattern."""
    pattern = os.path.expanduser(pattern)  # noqa: PTH111 (Path raises for an unknown user)
    names = [pattern] if os.path.lexists(pattern) else sorted(glob.glob(pattern))  # noqa: PTH207
    return [Path(name).resolve() for name in names if Path(name).is_file()]


def _not_found(text: str) -> InputError:
    place = text.rpartition(":")[0]
    if place.lower().endswith(".py") and not _files(place):
        return InputError(f"--agent: there is no file {place!r}.")
    if text in controller_names():
        return InputError(f"--agent: the reference controller {text!r} keeps its name.")
    if ":" in text or text.lower().endswith(".py"):
        return InputError(f"--agent: write FILE.py:OBJECT or MODULE:OBJECT, not {text!r}.")
    if "." in text or "/" in text:
        return InputError(f"--agent: there is no policy file {text!r}.")
    installed = sorted(entry_points(group=ENTRY_POINT_GROUP).names)
    return unknown("controller", text, [*controller_names(), *installed])
