"""Tables as LaTeX, in which every name stays text."""

import re
from collections.abc import Iterable

from cps_bench.leaderboard.tables import Table

_ESCAPES = {c: f"\\{c}" for c in "&%$#_{}"} | {
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "|": r"\textbar{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "`": r"\textasciigrave{}",
}


def latex(tables: Iterable[Table]) -> str:
    """Give a float for each table, shrunk to the line's width if it is wider."""
    return "% Needs \\usepackage{booktabs,graphicx}\n" + "\n".join(map(_table, tables))


def _table(table: Table) -> str:
    def line(cells: Iterable[str]) -> str:
        return f"    {' & '.join(cells)} \\\\"

    def cell(text: str, is_text: bool) -> str:
        text = _text(text)
        return text if is_text else re.sub(r"-(?=\d)", "$-$", text)

    alignment = "".join("l" if is_text else "r" for is_text in table.is_text)
    lines = [
        r"\begin{table}",
        r"  \centering",
        rf"  \caption{{{_text(table.title)}}}",
        r"  \resizebox{\ifdim\width>\linewidth\linewidth\else\width\fi}{!}{%",
        rf"  \begin{{tabular}}{{{alignment}}}",
        r"    \toprule",
        line([_text(heading) for heading in table.headings]),
        r"    \midrule",
        *(line([*map(cell, (c.text for c in row), table.is_text)]) for row in table.rows),
        r"    \bottomrule",
        r"  \end{tabular}}",
        rf"  \par\smallskip{{\footnotesize {_text(' '.join(table.notes))}\par}}",
        r"\end{table}",
    ]
    return "\n".join(lines) + "\n"


def _text(text: str) -> str:
    escaped = "".join(_ESCAPES.get(character, character) for character in text)
    return re.sub("-(?=-)", "-{}", escaped)  # two hyphens would become a dash
