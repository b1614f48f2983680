"""The `cps-bench` command. Each subcommand is a function of the same name in a module here."""

import errno
import io
import sys
from importlib import import_module
from typing import NoReturn

import typer

from cps_bench.cli.help import PlainGroupHelp, PlainHelp
from cps_bench.cli.terminal import announce_compilation, messages
from cps_env.errors import CpsError

COMMANDS = (
    "leaderboard",
    "benchmark",
    "report",
    "audit",
    "reproduce",
    "calibrate",
    "scenario",
    "region",
    "train",
    "tasks",
)
_DISK_FULL = errno.ENOSPC, errno.EDQUOT, errno.EFBIG


def build_app(arguments: list[str]) -> typer.Typer:
    """Assemble the command, importing only the subcommand asked for where there is one."""
    app = typer.Typer(
        cls=PlainGroupHelp,
        add_completion=False,
        no_args_is_help=True,
        pretty_exceptions_enable=False,
    )
    app.callback(help="Score, train and study controllers of the cps-env game.")(lambda: None)
    for name in [name for name in COMMANDS if name in arguments[:1]] or COMMANDS:
        app.command(name, cls=PlainHelp)(getattr(import_module(f"cps_bench.cli.{name}"), name))
    return app


def main(arguments: list[str] | None = None) -> None:
    """Run `cps-bench` and exit; an expected fault is one message and status 1."""
    arguments = sys.argv[1:] if arguments is None else arguments
    if isinstance(sys.stdout, io.TextIOWrapper):  # a user's names may not fit its encoding
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        with announce_compilation():
            build_app(arguments)(arguments, prog_name="cps-bench")
    except CpsError as error:
        _fail(str(error))
    except MemoryError as error:
        _fail(f"Out of memory. {error}".strip())
    except OSError as error:
        if error.errno not in _DISK_FULL:
            raise
        _fail(f"{error}. Free some space or, if the temporary folder is full, set TMPDIR.")


def _fail(cause: str) -> NoReturn:
    messages.print(f"Error: {cause}", soft_wrap=True)
    sys.exit(1)
