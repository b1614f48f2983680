"""`--help` that says what an option takes, where Typer would show a Python type."""

from pathlib import Path
from typing import Any, Literal, get_args, get_origin, get_type_hints

from typer.core import TyperCommand, TyperGroup

_WORDS = {bool: "", int: "N", float: "NUMBER", str: "TEXT", Path: "PATH"}


class PlainHelp(TyperCommand):
    """A command whose options get a plain word for their value, unless they have one."""

    def format_help(self, ctx: Any, formatter: Any) -> None:
        """Name the values, and print as usual."""
        hints = get_type_hints(self.callback)
        for parameter in self.get_params(ctx):
            if parameter.param_type_name == "argument":  # Typer has no setting for this column
                vars(parameter)["display_type_rich"] = lambda ctx: None
            elif parameter.metavar is None:
                parameter.metavar = _word(hints.get(parameter.name or "", bool))
        super().format_help(ctx, formatter)


class PlainGroupHelp(TyperGroup):
    """The list of commands, whose only options are flags."""

    def format_help(self, ctx: Any, formatter: Any) -> None:
        """Show no value for a flag, and print as usual."""
        for parameter in self.get_params(ctx):
            parameter.metavar = _WORDS[bool]
        super().format_help(ctx, formatter)


def _word(hint: Any) -> str:
    if get_origin(hint) is Literal:
        return "|".join(get_args(hint))
    inner = get_args(hint)  # of `list[str] | None`, say
    return _word(inner[0]) if inner else _WORDS.get(hint, "VALUE")
