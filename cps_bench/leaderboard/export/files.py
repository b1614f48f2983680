"""The board as JSON and CSV, and the files that `--out` gets.

In a region, the CSV has each agency's summed cost and its largest exploitability. Text that starts
with `=`, `+`, `-` or `@` gets an apostrophe in front, so that a spreadsheet does not run it. In
`differences.csv`, the column `difference` is in score. The LaTeX tables need a Unicode engine for
names outside Latin script.
"""

import json
from collections.abc import Iterable, Iterator
from dataclasses import asdict
from pathlib import Path
from typing import Any

from cps_bench.leaderboard.export.html import report_html
from cps_bench.leaderboard.export.tables import agency_cost, board_tables
from cps_bench.leaderboard.ranking.board import Board
from cps_bench.leaderboard.ranking.rows import Row
from cps_bench.tables import records_to_csv, to_csv, to_latex, to_markdown
from cps_env.names import AGENCIES, agency_index
from cps_env.storage import write_atomically

_PLACE = ("task", "task_id", "task_hash", "split", "episodes")


def write_exports(board: Board, folder: Path) -> None:
    """Write the board in every format, and the report."""
    tables = board_tables(board)
    files = {
        "leaderboard.json": rows_json(board) + "\n",
        "leaderboard.csv": records_to_csv(map(_by_agency, board.rows)),
        "differences.csv": to_csv(_differences(board)),
        "leaderboard.md": to_markdown(tables),
        "leaderboard.tex": to_latex(tables),
        "report.html": report_html(board),
    }
    for name, content in files.items():
        write_atomically(folder / name, content)


def rows_json(board: Board) -> str:
    """Give the list of rows."""
    return json.dumps([asdict(row) for row in board.rows], indent=1, allow_nan=False)


def _by_agency(row: Row) -> dict[str, Any]:
    """Give a figure by agent a column for each agency."""
    flat: dict[str, Any] = {}
    for key, value in asdict(row).items():
        if key == "costs":
            flat |= {f"cost_{name}": agency_cost(row, i) for i, name in enumerate(AGENCIES)}
        elif key == "exploitability_by_agent":
            for i, name in enumerate(AGENCIES):
                shares = (s for agent, s in (value or {}).items() if agency_index(agent) == i)
                flat[f"exploitability_{name}"] = max(shares, default=None)
        else:
            flat[key] = value
    return flat


def _differences(board: Board) -> Iterator[Iterable[Any]]:
    score, skill = (
        (name, f"{name}_low", f"{name}_high") for name in ("difference", "skill_difference")
    )
    yield *_PLACE, "controller", "other", *score, "tie", *skill, "seeds", "other_seeds"
    for section in board.sections:
        seeds = {row.controller: row.seeds for row in section.rows}
        for pair in section.differences:
            yield (
                *(getattr(section.rows[0], key) for key in _PLACE),
                *(pair.controller, pair.other),
                *(pair.difference, *(pair.interval or (None, None)), pair.tie),
                *(pair.skill_difference, *(pair.skill_interval or (None, None))),
                *(seeds[pair.controller], seeds[pair.other]),
            )
