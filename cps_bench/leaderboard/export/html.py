"""The board as one HTML page that needs no network."""

from dataclasses import asdict
from typing import Any

from jinja2 import Environment, PackageLoader, StrictUndefined

from cps_bench.leaderboard.export.tables import event_table, overall_table, section_table
from cps_bench.leaderboard.ranking.board import Board, Section


def report_html(board: Board) -> str:
    """Render the page. Names reach it only through autoescaping and `textContent`."""
    from cps_env.plotting import AGENCY_LABELS, STATE_LABELS  # matplotlib is slow to load

    environment = Environment(
        loader=PackageLoader("cps_bench.leaderboard.export"),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    return environment.get_template("report.html").render(
        overall=overall_table(board),
        sections=[
            (section_table(s), event_table(s), s.set_id, _charted(s)) for s in board.sections
        ],
        labels={"states": STATE_LABELS, "efforts": AGENCY_LABELS},
        versions=sorted({row.package_version for row in board.rows if row.package_version}),
    )


def _charted(section: Section) -> dict[str, Any]:
    groups = {group.name: group for group in section.groups if group.runs}
    controllers = [
        {
            "name": row.controller,
            "own": not groups[row.controller].runs[0].is_reference,
            "cost": row.total_cost,
            "optimum": row.optimum_cost,
            "exploitability": row.exploitability,
            "trace": groups[row.controller].runs[0].trace.model_dump(),
        }
        for row in section.rows
        if row.controller in groups
    ]
    return {"controllers": controllers, "differences": [asdict(d) for d in section.differences]}
