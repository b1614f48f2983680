"""Who plays: the reference controllers, and what `--agent` names.

A controller that an installed package offers runs only when `--agent` names it. A user's file may
import its neighbours. Agents with one label are numbered in the order given.
"""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field
from importlib.metadata import entry_points
from pathlib import Path

from cps_agents.learned.loading import refuse_pickle
from cps_agents.learned.references import has_own_reference
from cps_agents.registry import controller_names
from cps_bench.runs.fields import ActionFormat
from cps_bench.runs.naming import find_files, find_labelled, find_objects, why_no_object
from cps_bench.runs.sources import Source
from cps_env.errors import InputError, unknown
from cps_env.tasks import Task
from cps_env.text import printable

ENTRY_POINT_GROUP = "cps_env.controllers"
_UNRESERVED = ("reference", "nzs-model-free", "lq-nash")
"""Earlier releases let users take these names, so an agent of theirs takes the place of ours."""


@dataclass(frozen=True)
class Submission:
    """One row's controller: a source for each training seed, or none for a reference one."""

    name: str
    sources: tuple[Source, ...] = ()
    action_format: ActionFormat = field(default_factory=ActionFormat)
    is_named: bool = field(default=True, compare=False)

    def enters(self, task: Task) -> bool:
        """Where `reference` is only another name for `apg`, it plays if the user names it."""
        return self.is_named or self.name != "reference" or has_own_reference(task)


def choose_submissions(
    agents: Sequence[str], only: bool, action_format: ActionFormat | None = None
) -> list[Submission]:
    """Read the values of `--agent`, and add the reference controllers unless `only`."""
    if only and not agents:
        raise InputError("--only needs at least one --agent.")
    reference = [n for n in controller_names() if not (n in _UNRESERVED and _find(n))]
    parsed = [(text, *_parse(text)) for text in dict.fromkeys(agents) if text not in reference]
    uses = Counter(name for _, name, _, _ in parsed)
    teams: dict[str, list[Source]] = {}
    for text, name, labelled, sources in parsed:
        if name in reference and (name not in _UNRESERVED or name in agents):
            raise InputError(f"{name!r} is a reference controller. Give yours another name.")
        shown = name if labelled or uses[name] == 1 else text
        teams.setdefault(printable(shown), []).extend(sources)
    written = action_format or ActionFormat()
    if written != ActionFormat() and not teams:
        raise InputError(
            "--action-levels, --message-levels and --normalize-actions describe an --agent of "
            "your own, and there is none."
        )
    playing = (name for name in reference if name not in teams and (name in agents or not only))
    chosen = (Submission(name, is_named=name in agents) for name in playing)
    own = (Submission(name, tuple(dict.fromkeys(team)), written) for name, team in teams.items())
    return [*chosen, *own]


def _parse(text: str) -> tuple[str, bool, list[Source]]:
    """Give the name, whether the user chose it, and the sources."""
    label, place, sources = find_labelled(text, _find)
    if not sources:
        raise _not_found(place)
    is_place = len(sources) == 1 and (":" in text or sources[0].attribute is None)
    return label or (sources[0].label if is_place else place), bool(label), sources


def _find(text: str) -> list[Source]:
    here = Path.cwd()
    if points := entry_points(group=ENTRY_POINT_GROUP, name=text):
        return [Source(point.module, point.attr, here) for point in points if point.attr][:1]
    if objects := find_objects(text):
        return objects
    files = [path for path in find_files(text) if path.suffix.lower() != ".py"]
    for path in files:
        refuse_pickle(path)
    return [Source(path, None, here) for path in files]


def _not_found(text: str) -> InputError:
    if cause := why_no_object(text):
        return InputError(f"--agent: {cause}")
    if text in controller_names():
        return InputError(f"--agent: the reference controller {text!r} keeps its name.")
    if "." in text or "/" in text:
        return InputError(f"--agent: there is no policy file {text!r}.")
    installed = sorted(entry_points(group=ENTRY_POINT_GROUP).names)
    return unknown("controller", text, [*controller_names(), *installed])
