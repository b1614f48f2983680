"""Tables as Markdown, in which every name stays text."""

import re
from collections.abc import Iterable

from cps_bench.leaderboard.tables import Table


def markdown(tables: Iterable[Table]) -> str:
    """Give each table under a heading, with its notes."""
    return "\n".join(map(_table, tables))


def _table(table: Table) -> str:
    def line(cells: Iterable[str]) -> str:
        return f"| {' | '.join(cells)} |"

    lines = [
        f"## {_text(table.title)}",
        "",
        line(table.headings),
        line(":--" if is_text else "--:" for is_text in table.is_text),
        *(
            line(c.text if c.number is not None else _text(c.text) for c in row)
            for row in table.rows
        ),
    ]
    return "\n\n".join(["\n".join(lines), *map(_note, table.notes)]) + "\n"


def _text(text: str) -> str:
    """Use entities for HTML's own characters: not every dialect takes a backslash there."""
    entities = {"&": "&amp;", "<": "&lt;", ">": "&gt;"}
    special = r"[&<>\\`*_\[\]|#~$@]|:(?=//)|(?<=www)\."
    return re.sub(special, lambda found: entities.get(found[0], f"\\{found[0]}"), text)


def _note(note: str) -> str:
    """A note may start with a name, which must not start a list."""
    return re.sub(r"^(\d*)([-+.)])", r"\1\\\2", _text(note))
