"""The colour, marker and short name that a learner has in every figure."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from cps_bench.learners.params import row_name
from cps_bench.learners.report.building import Report
from cps_bench.learners.report.rows import Row
from cps_env.plotting import COLOURS

_REFERENCES = {
    "mappo": (COLOURS[0], "s"),
    "mappo (train_on=chain-8)": ("#882255", "s"),
    "mappo-textbook": (COLOURS[1], "D"),
    "nzs-model-free": (COLOURS[2], "^"),
    "ippo-rnn": (COLOURS[3], "P"),
    "ppo": (COLOURS[4], "X"),
    "sac": (COLOURS[5], "*"),
    "nzs": ("#117733", "d"),
    "linear-history": ("#6A3D9A", "H"),
}
# Black, and then mostly Paul Tol's colours. Those of our learners are taken last.
_OWN = "#000000", "#EE3377", "#999933", "#332288", "#8C564B", "#AA4499", "#44AA99", "#CC3311"
_COLOURS = *_OWN, *reversed(COLOURS[:-1])
_MARKERS = "ohp<>"  # their number is prime to that of the colours, so 70 learners all differ


@dataclass(frozen=True)
class Style:
    """How one learner is drawn and named. The user's own are drawn on top."""

    name: str
    colour: str
    marker: str
    is_own: bool

    @property
    def line(self) -> dict[str, Any]:
        """The same as keywords of matplotlib."""
        return {
            "color": self.colour,
            "marker": self.marker,
            "markersize": 3.5,
            "linewidth": 1.7 if self.is_own else 1.2,
            "zorder": 4 if self.is_own else 3,
        }


Styles = Mapping[str, Style]


def learner_styles(report: Report) -> dict[str, Style]:
    """Go by each learner's place in its folder, so that choosing and renaming change no colour.

    It gets another only if a learner beside it has the same, and some colour is still free.
    """
    rows = {row.learner: row for row in report.rows}
    stored = {name: report.stored_names.get(name, name) for name in report.learners}
    fixed = {
        n: _REFERENCES[s] for n, s in stored.items() if s in _REFERENCES and rows[n].is_reference
    }
    roster = [s for s in dict.fromkeys([*report.roster, *stored.values()]) if s not in _REFERENCES]
    looks = dict(fixed)
    for name in sorted(stored.keys() - fixed.keys(), key=lambda n: _place(stored[n], roster)):
        place, taken = _place(stored[name], roster), {colour for colour, _ in looks.values()}
        choices = _COLOURS[place % len(_COLOURS)], *_COLOURS
        colour = next((colour for colour in choices if colour not in taken), choices[0])
        looks[name] = colour, _MARKERS[place % len(_MARKERS)]
    names = _short_names([*rows.values()])
    return {n: Style(names[n], *looks[n], not rows[n].is_reference) for n in report.learners}


def _place(name: str, roster: Sequence[str]) -> int:
    return roster.index(name) if name in roster else len(roster)


def _short_names(rows: Sequence[Row]) -> dict[str, str]:
    """Leave out the parameters that all rows of a sweep share."""
    sweeps: dict[str, list[Row]] = {}
    for row in rows:
        sweeps.setdefault(row.learner.removesuffix(row_name("", row.params)), []).append(row)
    names = {}
    for label, sweep in sweeps.items():
        settings = [{row_name("", {k: v}) for k, v in row.params.items()} for row in sweep]
        shared = set.intersection(*settings) if len(sweep) > 1 else set()
        for row in sweep:
            varied = {k: v for k, v in row.params.items() if row_name("", {k: v}) not in shared}
            names[row.learner] = label if row.learner == label else row_name(label, varied)
    return names
