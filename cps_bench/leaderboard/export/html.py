"""The board as one HTML page that needs no network."""

from collections.abc import Sequence
from dataclasses import asdict, replace
from typing import Any

from cps_bench.leaderboard.export.tables import event_table, overall_table, section_table
from cps_bench.leaderboard.ranking.board import Board, Section
from cps_bench.leaderboard.results.merge import RunGroup
from cps_bench.page import render_page
from cps_bench.tables import MISSING, Table

_FOILS = "blind", "nzs", "optimum"


def report_html(board: Board) -> str:
    """Render the page. Names reach it only through autoescaping and `textContent`."""
    from cps_env.plotting import AGENCY_LABELS, STATE_LABELS  # matplotlib is slow to load

    return render_page(
        __package__,
        "report.html",
        "cps-env leaderboard",
        (row.package_version for row in board.rows),
        overall=overall_table(board),
        sections=[
            (_stacked(section_table(s)), event_table(s), s.set_id, _charted(s))
            for s in board.sections
        ],
        labels={"states": STATE_LABELS, "efforts": AGENCY_LABELS},
    )


def _stacked(table: Table) -> Table:
    """Put each interval under its figure, so that the table fits a laptop's screen."""
    headings, rows = [*table.headings], [[*row] for row in table.rows]
    for at in reversed(range(len(headings))):
        if table.headings[at].endswith("95% CI"):
            headings[at - 1 : at + 1] = [f"{headings[at - 1]}\n95%\N{NO-BREAK SPACE}CI"]
            for row in rows:
                if (interval := row.pop(at).text) != MISSING:
                    row[at - 1] = replace(row[at - 1], text=f"{row[at - 1].text}\n{interval}")
    return replace(table, headings=tuple(headings), rows=tuple(map(tuple, rows)))


def _charted(section: Section) -> dict[str, Any]:
    groups = {group.name: group for group in section.groups if group.runs}
    controllers = [
        {
            "name": row.controller,
            "cost": row.total_cost,
            "optimum": row.optimum_cost,
            "exploitability": row.exploitability,
            "trace": groups[row.controller].runs[0].trace.model_dump(),
        }
        for row in section.rows
        if row.controller in groups
    ]
    return {
        "controllers": controllers,
        "differences": [asdict(difference) for difference in section.differences],
        "opening": _opening([groups[r.controller] for r in section.rows if r.controller in groups]),
    }


def _opening(ranked: Sequence[RunGroup]) -> list[int]:
    """Choose the two rows that the charts open on.

    They are the user's best and our best that keeps to the task's rules. With no row of the user's,
    that one of ours meets `blind`, which shows what observing is worth. Where nothing is random, it
    all but equals the optimum, so it meets the paper's actor-critic if that has a row.
    """

    def preference(group: RunGroup) -> tuple[bool, bool]:
        run = group.runs[0]
        return not run.is_reference, run.pools_observations or run.access == "clairvoyant"

    own = [group for group in ranked if not group.runs[0].is_reference]
    ours = sorted(ranked, key=preference)
    foils = [group for name in _FOILS for group in ranked if group.name == name]
    names = dict.fromkeys(group.name for group in (*own[:1], *ours[:1], *foils, *ours))
    places = [[group.name for group in ranked].index(name) for name in names]
    return (places * 2)[:2]
