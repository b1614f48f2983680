"""The board in a terminal."""

from rich import box
from rich.cells import cell_len
from rich.console import Console
from rich.table import Table as RichTable
from rich.text import Text

from cps_bench.leaderboard.board import Board
from cps_bench.leaderboard.tables import board_tables


def print_board(board: Board, console: Console) -> None:
    """Print the main columns. In a narrow terminal the lines run over, and nothing is cut."""

    def text(words: str, style: str = "") -> Text:
        encoded = words.encode(console.encoding, "backslashreplace")
        return Text(encoded.decode(console.encoding), style)

    for table in board_tables(board, brief=True):
        rows = [[text(cell.text) for cell in row] for row in table.rows]
        columns = zip(map(text, table.headings), *rows, strict=True)
        width = sum(max(cell_len(cell.plain) for cell in column) + 2 for column in columns) - 2
        grid = RichTable(
            box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, padding=(0, 1, 0, 0), width=width
        )
        for heading, is_text in zip(table.headings, table.is_text, strict=True):
            grid.add_column(heading, justify="left" if is_text else "right", no_wrap=True)
        for row in rows:
            grid.add_row(*row)
        console.print(text(table.title, "bold"), soft_wrap=True)
        console.print(grid, crop=False)
        for note in table.notes:
            console.print(text(note, "dim"), soft_wrap=True)
        console.print()
