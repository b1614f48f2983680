"""What every subcommand shares: results on standard output, everything else on standard error."""

from collections.abc import Iterator
from contextlib import contextmanager

from numba.core import event
from rich.console import Console
from rich.progress import BarColumn, MofNCompleteColumn, Progress, TextColumn, TimeElapsedColumn

# Markup is off so that a name such as "[red]" stays text.
results = Console(markup=False, emoji=False, highlight=False)
messages = Console(markup=False, emoji=False, highlight=False, stderr=True)


def progress_bar() -> Progress:
    """Make a progress bar that leaves standard output to the results."""
    label = TextColumn("{task.description}", markup=False)
    columns = label, BarColumn(), MofNCompleteColumn(), TimeElapsedColumn()
    return Progress(*columns, console=messages, redirect_stdout=False)


class _CompilationNotice(event.Listener):  # type: ignore[misc]
    said = False

    def on_start(self, _event: object) -> None:
        if not self.said:
            self.said = True
            messages.print("Compiling the model for this machine; later runs start at once.")

    def on_end(self, _event: object) -> None:
        """Numba's listener interface requires this."""


@contextmanager
def announce_compilation() -> Iterator[None]:
    """Say so, once, if Numba finds no cached code and has to compile."""
    with event.install_listener("numba:compile", _CompilationNotice()):
        yield
