"""A report on the terminal, as JSON, and as the files that `--out` gets."""

import json
import re
from base64 import b64encode
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import asdict
from pathlib import Path
from typing import Any

from rich.console import Console

from cps_bench.learners.report.building import Report
from cps_bench.learners.report.curves import LEVELS, steps_needed
from cps_bench.learners.report.marl_eval import ENVIRONMENT, marl_eval_files
from cps_bench.learners.report.tables import report_tables
from cps_bench.page import render_page
from cps_bench.tables import Table, print_tables, records_to_csv, to_latex, to_markdown
from cps_env.storage import write_atomically

_BESIDE = {
    "budgets": ("curves", "learning"),
    "steps": ("tradeoff", "exploitability"),
    "iqm": ("iqm", "profiles"),
    "improvement": ("improvement",),
    "ladders": ("ladders", "learning"),
}
"""The figures that go above each table of the page."""
_PAGE = "benchmark.html"
_OUR_DATA = {
    r"marl-eval(-validation)?(-\d+[kMG]?)?\.json": f'{{"{ENVIRONMENT}": ',
    r"checkpoints\.csv": "learner,task,split,budget,seed,steps,",
}
"""The names of the data files that only some reports have, and how ours begin."""


def rows_json(reports: Sequence[Report]) -> str:
    """Give the list of rows."""
    rows = [asdict(row) for report in reports for row in report.rows]
    return json.dumps(rows, indent=1, allow_nan=False)


def print_reports(reports: Sequence[Report], console: Console) -> None:
    """Print the main tables."""
    for report in reports:
        print_tables(report_tables(report, brief=True).values(), console)


def write_reports(reports: Sequence[Report], folder: Path) -> Path:
    """Write the rows, tables and figures in every format, and give the path of the HTML page."""
    outdated = _written_before(folder)
    files: dict[str, str | bytes] = {}
    sections = [section for report in reports for section in _sections(report, files)]
    tables, rows = [table for table, _ in sections], [r for one in reports for r in one.rows]
    summaries = [*map(_summary, reports)]
    summary = {key: [line for one in summaries for line in one[key]] for key in summaries[0]}
    files |= {
        "benchmark.json": rows_json(reports) + "\n",
        "benchmark.csv": records_to_csv(
            {key: value for key, value in vars(row).items() if key != "checkpoints"} for row in rows
        ),
        "benchmark.md": to_markdown(tables),
        "benchmark.tex": to_latex(tables),
        "summary.json": json.dumps(summary, indent=1, allow_nan=False) + "\n",
    }
    if any(row.checkpoints for row in rows):
        files["checkpoints.csv"] = records_to_csv(
            {key: getattr(row, key) for key in ("learner", "task", "split", "budget")} | point
            for row in rows
            for point in row.checkpoints
        )
    for report in reports:
        files |= marl_eval_files(report)
    versions = (row.package_version for row in rows)
    page = render_page(__package__, _PAGE, "cps-env benchmark", versions, sections=sections)
    for path in outdated - {folder / name for name in files}:
        with suppress(OSError):
            path.unlink()
    for name, content in (files | {_PAGE: page}).items():
        write_atomically(folder / name, content)
    return folder / _PAGE


def _sections(
    report: Report, files: dict[str, str | bytes]
) -> Iterator[tuple[Table, list[tuple[str, str, str]]]]:
    """Give each table with the name, caption and PNG of its figures, which are added to `files`."""
    from cps_bench.learners.report.figures import report_figures  # matplotlib is slow to load
    from cps_env.plotting import picture_of

    pictures = {}
    for name, caption, figure in report_figures(report):
        stem, png = name + report.suffix, picture_of(figure, "png")
        files |= {f"figures/{stem}.png": png, f"figures/{stem}.pdf": picture_of(figure, "pdf")}
        pictures[name] = stem, caption, b64encode(png).decode()
    for key, table in report_tables(report).items():
        yield table, [pictures.pop(name) for name in _BESIDE.get(key, ()) if name in pictures]


def _written_before(folder: Path) -> set[Path]:
    """Find the figures and data of the last report. Its page holds every figure that it wrote."""
    found = set()
    for path in folder.glob("*.*"):
        for name, start in _OUR_DATA.items():
            if re.fullmatch(name, path.name) and _content(path).startswith(start.encode()):
                found.add(path)
    page = _content(folder / _PAGE)
    for png, name in re.findall(rb'base64,([^"]+)".*?figures/([a-z-]+)\.pdf', page, re.S):
        if b64encode(_content(path := folder / "figures" / f"{name.decode()}.png")) == png:
            found |= {path, path.with_suffix(".pdf")}
    return found


def _content(path: Path) -> bytes:
    with suppress(OSError):
        return path.read_bytes()
    return b""


def _summary(report: Report) -> dict[str, list[dict[str, Any]]]:
    """Give the figures that are drawn from several rows, with every digit."""
    parts: dict[str, list[dict[str, Any]]] = {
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
    split = {"split": report.split}
    return {key: [line | split for line in part] for key, part in parts.items()}
