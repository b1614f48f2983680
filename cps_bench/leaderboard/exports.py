"""The board as JSON, CSV, Markdown and LaTeX. Every name stays text in each."""

import csv
import io
import json
import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import asdict
from pathlib import Path
from typing import Any

from cps_bench.leaderboard.board import Board
from cps_bench.leaderboard.report import report_html
from cps_bench.leaderboard.rows import Row
from cps_bench.leaderboard.tables import Table, agency_cost, board_tables
from cps_env.names import AGENCIES, agency_index
from cps_env.storage import write_atomically

_PLACE = ("task", "task_id", "task_hash", "split", "episodes")
_LATEX = {c: f"\\{c}" for c in "&%$#_{}"} | {
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "|": r"\textbar{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "`": r"\textasciigrave{}",
}


def write_exports(board: Board, folder: Path) -> None:
    """Write the board in every format, and the report."""
    tables = board_tables(board)
    files = {
        "leaderboard.json": rows_json(board) + "\n",
        "leaderboard.csv": _csv(map(_flat, board.rows)),
        "differences.csv": _csv(_differences(board)),
        "leaderboard.md": "\n".join(map(_markdown, tables)),
        "leaderboard.tex": "% Needs \\usepackage{booktabs,adjustbox}\n"
        + "\n".join(map(_latex, tables)),
        "report.html": report_html(board),
    }
    for name, content in files.items():
        write_atomically(folder / name, content)


def rows_json(board: Board) -> str:
    """Give the list of rows."""
    return json.dumps([asdict(row) for row in board.rows], indent=1, allow_nan=False)


def csv_text(text: str) -> str:
    """Put an apostrophe before what a spreadsheet would run as a formula."""
    return f"'{text}" if text.lstrip().startswith(("=", "+", "-", "@")) else text


def _flat(row: Row) -> dict[str, Any]:
    """Give an interval two columns, and a figure by agent one for each agency."""
    flat: dict[str, Any] = {}
    for key, value in asdict(row).items():
        if key.endswith("_interval"):
            flat |= _ends(key.removesuffix("interval"), value)
        elif key == "costs":
            flat |= {f"cost_{name}": agency_cost(row, i) for i, name in enumerate(AGENCIES)}
        elif key == "exploitability_by_agent":
            for i, name in enumerate(AGENCIES):
                shares = (s for agent, s in (value or {}).items() if agency_index(agent) == i)
                flat[f"exploitability_{name}"] = max(shares, default=None)
        elif isinstance(value, tuple):
            flat[key] = json.dumps(value, ensure_ascii=False) if value else None
        else:
            flat[key] = value
    return flat


def _ends(prefix: str, interval: tuple[float, float] | None) -> dict[str, float | None]:
    low, high = interval or (None, None)
    return {f"{prefix}low": low, f"{prefix}high": high}


def _differences(board: Board) -> Iterable[dict[str, Any]]:
    for section in board.sections:
        for difference in section.differences:
            place = {key: getattr(section.rows[0], key) for key in _PLACE}
            figures = asdict(difference)
            ends = _ends("difference_", figures.pop("interval"))
            yield place | figures | ends


def _csv(records: Iterable[Mapping[str, Any]]) -> str:
    output = io.StringIO()
    writer = csv.writer(output, lineterminator="\n")
    for number, record in enumerate(records):
        if number == 0:
            writer.writerow(record)
        writer.writerow(csv_text(v) if isinstance(v, str) else v for v in record.values())
    return output.getvalue()


def _markdown(table: Table) -> str:
    def line(cells: Iterable[str]) -> str:
        return f"| {' | '.join(cells)} |"

    lines = [
        f"## {_markdown_text(table.title)}",
        "",
        line(table.headings),
        line(":--" if is_text else "--:" for is_text in table.is_text),
        *(
            line(c.text if c.number is not None else _markdown_text(c.text) for c in row)
            for row in table.rows
        ),
    ]
    return "\n\n".join(["\n".join(lines), *map(_markdown_note, table.notes)]) + "\n"


def _markdown_text(text: str) -> str:
    """Use entities for HTML's own characters: not every dialect takes a backslash there."""
    entities = {"&": "&amp;", "<": "&lt;", ">": "&gt;"}
    special = r"[&<>\\`*_\[\]|#~$@]|:(?=//)|(?<=www)\."
    return re.sub(special, lambda found: entities.get(found[0], f"\\{found[0]}"), text)


def _markdown_note(note: str) -> str:
    """A note may start with a name, which must not start a list."""
    return re.sub(r"^(\d*)([-+.)])", r"\1\\\2", _markdown_text(note))


def _latex(table: Table) -> str:
    def line(cells: Sequence[str]) -> str:
        return f"    {' & '.join(cells)} \\\\"

    def cell(text: str, is_text: bool) -> str:
        text = _latex_text(text)
        return text if is_text else re.sub(r"-(?=\d)", "$-$", text)

    alignment = "".join("l" if is_text else "r" for is_text in table.is_text)
    caption = _latex_text(" ".join([f"{table.title}.", *table.notes]))
    lines = [
        r"\begin{table}",
        r"  \centering",
        rf"  \caption{{{caption}}}",
        r"  \begin{adjustbox}{max width=\linewidth}",
        rf"  \begin{{tabular}}{{{alignment}}}",
        r"    \toprule",
        line([_latex_text(heading) for heading in table.headings]),
        r"    \midrule",
        *(line([*map(cell, (c.text for c in row), table.is_text)]) for row in table.rows),
        r"    \bottomrule",
        r"  \end{tabular}",
        r"  \end{adjustbox}",
        r"\end{table}",
    ]
    return "\n".join(lines) + "\n"


def _latex_text(text: str) -> str:
    escaped = "".join(_LATEX.get(character, character) for character in text)
    return re.sub("-(?=-)", "-{}", escaped)  # two hyphens would become a dash
