"""A report on the terminal, as JSON, and as the files that `--out` gets."""

import json
from base64 import b64encode
from dataclasses import asdict
from pathlib import Path
from typing import Any

from rich.console import Console

from cps_bench.learners.report.building import Report
from cps_bench.learners.report.curves import LEVELS, steps_needed
from cps_bench.learners.report.marl_eval import marl_eval_files
from cps_bench.learners.report.tables import report_tables
from cps_bench.page import render_page
from cps_bench.tables import print_tables, records_to_csv, to_latex, to_markdown
from cps_env.storage import write_atomically


def rows_json(report: Report) -> str:
    """Give the list of rows."""
    return json.dumps([asdict(row) for row in report.rows], indent=1, allow_nan=False)


def print_report(report: Report, console: Console) -> None:
    """Print the main tables."""
    print_tables(report_tables(report, brief=True).values(), console)


def write_report(report: Report, folder: Path) -> Path:
    """Write the rows, tables and figures in every format, and give the path of the HTML page."""
    from cps_bench.learners.report.figures import report_figures  # matplotlib is slow to load
    from cps_env.plotting import save_figure

    tables = report_tables(report)
    files = {
        "benchmark.json": rows_json(report) + "\n",
        "benchmark.csv": records_to_csv(map(asdict, report.rows)),
        "benchmark.md": to_markdown(tables.values()),
        "benchmark.tex": to_latex(tables.values()),
        "summary.json": json.dumps(_summary(report), indent=1, allow_nan=False) + "\n",
        **marl_eval_files(report),
    }
    for name, content in files.items():
        write_atomically(folder / name, content)
    pictures = {}
    for name, caption, figure in report_figures(report):
        png, _ = save_figure(figure, folder / "figures" / name, ("png", "pdf"))
        pictures[name] = caption, b64encode(png.read_bytes()).decode()
    versions = (row.package_version for row in report.rows)
    page = render_page(
        __package__,
        "benchmark.html",
        "cps-env benchmark",
        versions,
        tables=tables,
        figures=pictures,
    )
    write_atomically(path := folder / "benchmark.html", page)
    return path


def _summary(report: Report) -> dict[str, list[dict[str, Any]]]:
    """Give the figures that are drawn from several rows, with every digit."""
    return {
        "steps_needed": [
            {"task": task.title, "learner": name, "level": level, "steps": steps_needed(c, level)}
            for task in report.all_tasks
            for name, c in task.curves.items()
            for level in LEVELS
        ],
        "iqm": [
            {"learner": name, "budget": budget, "value": iqm.value, "interval": iqm.interval}
            for name, by_budget in report.iqms.items()
            for budget, iqm in by_budget.items()
        ],
        "probability_of_improvement": [
            {"learner": a, "other": b, "budget": budget, "value": p.value, "interval": p.interval}
            for (a, b), by_budget in report.improvements.items()
            for budget, p in by_budget.items()
        ],
        "highest_rung": [
            {"ladder": one.name, "learner": c.learner, "budget": c.budget, "rung": c.highest_rung}
            for one in report.ladders
            for c in one.headlines
        ],
    }
