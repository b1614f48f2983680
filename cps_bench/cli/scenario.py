"""`cps-bench scenario`: check, plot and convert a scenario file."""

from pathlib import Path
from typing import Annotated

import typer

from cps_bench.cli.terminal import messages, results
from cps_env import InputError
from cps_env.names import POWER
from cps_env.scenarios.files.options import Options
from cps_env.scenarios.files.saving import write_scenario
from cps_env.scenarios.files.table import Reading
from cps_env.scenarios.loading import read_scenario
from cps_env.text import printable

_PICTURES = (".png", ".pdf", ".svg")


def scenario(
    source: Annotated[
        str, typer.Argument(help="A CSV, TSV or xlsx file, or harvey or irma.", metavar="FILE")
    ],
    out: Annotated[
        Path | None, typer.Option(help="Write the scenario to this .csv, .tsv or .xlsx file.")
    ] = None,
    plot: Annotated[
        Path | None,
        typer.Option(help="Plot to this .png, .pdf or .svg file. Without --out: out/NAME.png."),
    ] = None,
    interpolate: Annotated[
        bool, typer.Option("--interpolate", help="Fill empty cells and missing rows linearly.")
    ] = False,
    day_first: Annotated[
        bool | None,
        typer.Option("--day-first/--month-first", help="How to read dates such as 01/09/2017."),
    ] = None,
    sheet: Annotated[str | None, typer.Option(help="The worksheet, where several fit.")] = None,
    rows_per_day: Annotated[
        int | None, typer.Option(help="Average this many rows to each day.")
    ] = None,
    outage_column: Annotated[
        str | None, typer.Option(help="Read only this column, as customers without power.")
    ] = None,
    like: Annotated[
        str | None, typer.Option(help="The event or file that lends the other nine states.")
    ] = None,
    customers: Annotated[
        float | None, typer.Option(help="The number served, if the outage column is a count.")
    ] = None,
) -> None:
    """Check a scenario, say how it was read, and plot it or write it out."""
    if plot is not None and plot.suffix.lower() not in _PICTURES:
        raise InputError(f"--plot must end in .png, .pdf or .svg, not {plot.name!r}.")
    options = Options(interpolate, day_first, sheet, rows_per_day, outage_column, like, customers)
    reading = read_scenario(source, options)
    _describe(reading)
    if out is not None:
        _refuse_overwriting(out, [source, *([like] if like else [])])
        origin = [f"Made from {Path(source).name}.", *reading.notes, *reading.cautions]
        write_scenario(reading.scenario, out, [*reading.remarks, *origin], reading.borrowed)
        results.out(f"Wrote {printable(out)}.")
    if plot is not None or out is None:
        _plot(reading, plot or Path("out", f"{reading.scenario.name}.png"))


def _describe(reading: Reading) -> None:
    found = reading.scenario
    if found.observed is None:
        kind, power = "an initial state with drivers", found.supply[:, 0]
    else:
        kind, power = "an observed series", found.observed[:, POWER]
    lines = [
        f"{found.name}: {kind}, {found.steps:,} steps.",
        *(f"  The file says: {remark}" for remark in reading.remarks),
        *(f"  {note}" for note in reading.notes),
        f"  Power is lowest on day {power.argmin()}, at {power.min():.5f} (the first day is 0).",
    ]
    results.out("\n".join(lines))
    for caution in reading.cautions:
        messages.print(f"Warning: {caution}", soft_wrap=True)


def _refuse_overwriting(out: Path, inputs: list[str]) -> None:
    if any(out.resolve() == Path(name).resolve() for name in inputs):
        raise InputError(f"--out would overwrite the input {printable(out)}. Choose a new name.")


def _plot(reading: Reading, path: Path) -> None:
    from cps_bench.scenario_figure import scenario_figure  # matplotlib takes a second to load
    from cps_env.plotting import save_figure

    figure = scenario_figure(reading.scenario, reading.borrowed)
    (saved,) = save_figure(figure, path.with_suffix(""), [path.suffix[1:]])
    results.out(f"Plotted in {printable(saved)}.")
