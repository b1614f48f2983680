"""The board as titled tables of plain text, which each format then escapes in its own way."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

from cps_bench.leaderboard.board import Board
from cps_bench.leaderboard.intervals import RESOLUTION
from cps_bench.leaderboard.rows import Row
from cps_bench.leaderboard.sections import Section
from cps_env.names import agency_index

MISSING = "-"


@dataclass(frozen=True)
class Cell:
    """What a cell shows, and the number that it sorts by if it has one."""

    text: str
    number: float | None = None


@dataclass(frozen=True)
class Table:
    """Rows of cells under headings, and the sentences that go below them."""

    title: str
    headings: tuple[str, ...]
    rows: tuple[tuple[Cell, ...], ...]
    notes: tuple[str, ...]

    @property
    def is_text(self) -> list[bool]:
        """For each column, whether it holds words and not figures."""
        return [heading in ("Controller", "Access") for heading in self.headings]


def agency_cost(row: Row, agency: int) -> float | None:
    """Give one agency's cost, summed over communities."""
    if row.costs is None:
        return None
    return sum(cost for agent, cost in row.costs.items() if agency_index(agent) == agency)


def _figure(value: float | None, form: str, unit: str = "") -> Cell:
    """Format a number that may be missing."""
    return Cell(MISSING) if value is None else Cell(f"{value:{form}}{unit}", value)


def _interval(ends: tuple[float, float] | None) -> Cell:
    """Format an interval, which sorts by its lower end."""
    return Cell(MISSING) if ends is None else Cell(f"[{ends[0]:z.4f}, {ends[1]:z.4f}]", ends[0])


def _rank(row: Row) -> Cell:
    return Cell("failed") if row.error else _figure(row.rank, "d", "=" * bool(row.tied_with))


def _access(row: Row) -> Cell:
    return Cell((row.access or MISSING) + ", pooled" * _is_pooled(row))


def _is_pooled(row: Row) -> bool:
    return bool(row.pools_observations) and row.access != "clairvoyant"  # which sees all anyway


def _decision(row: Row) -> Cell:
    if (seconds := row.decision_seconds) is None:
        return Cell(MISSING)
    milliseconds = seconds * 1e3
    return Cell(f"{milliseconds:.4f}" if milliseconds < 1 else f"{milliseconds:.1f}", seconds)


_COLUMNS: dict[str, Callable[[Row], Cell]] = {
    "Rank": _rank,
    "Controller": lambda row: Cell(row.controller),
    "Score": lambda row: _figure(row.score, "z.4f"),
    "95% CI": lambda row: _interval(row.score_interval),
    "Exploit.": lambda row: _figure(row.exploitability, ".2%"),
    "Cost": lambda row: _figure(row.total_cost, ".3f"),
    "Fear cut": lambda row: _figure(row.fear_reduction, "z.1f", "%"),
    "Access": _access,
    "IQM": lambda row: _figure(row.score_iqm, "z.4f"),
    "IQM 95% CI": lambda row: _interval(row.score_iqm_interval),
    "Comm": lambda row: _figure(agency_cost(row, 0), ".3f"),
    "Power": lambda row: _figure(agency_cost(row, 1), ".3f"),
    "EMS": lambda row: _figure(agency_cost(row, 2), ".3f"),
    "Seeds": lambda row: _figure(len(row.training_seeds) or None, "d"),
    "Train steps": lambda row: _figure(row.training_steps, ",d"),
    "ms/decision": _decision,
}
_BRIEF = tuple(_COLUMNS)[: tuple(_COLUMNS).index("Access") + 1]


def section_table(section: Section, brief: bool = False) -> Table:
    """Give a task's table without the columns that would be empty or say nothing new."""
    exact = all(row.score_interval is None for row in section.rows)
    columns = {
        heading: [cell(row) for row in section.rows]
        for heading, cell in _COLUMNS.items()
        if (heading in _BRIEF or not brief) and not (exact and heading == "IQM")
    }
    always = "Rank", "Controller", "Score", "Exploit."
    kept = {h: c for h, c in columns.items() if h in always or {*c} - {Cell(MISSING)}}
    rows = tuple(zip(*kept.values(), strict=True))
    return Table(section.title, tuple(kept), rows, tuple(_notes(section)))


def overall_table(board: Board) -> Table | None:
    """Give the standings, if there is more than one task."""
    if (tasks := len(board.counted)) < 2:
        return None
    rows = tuple(
        (
            _figure(standing.rank, "d"),
            Cell(standing.controller),
            _figure(standing.mean_rank, ".2f"),
            _figure(standing.mean_score, "z.4f"),
            _figure(standing.tasks, "d", f" of {tasks}"),
        )
        for standing in board.standings
    )
    notes = [f"By mean rank over: {'; '.join(board.counted)}."]
    if any(standing.rank is None for standing in board.standings):
        notes.append(
            "A controller that lacks a task has no rank; its means are over its own tasks."
        )
    headings = "Rank", "Controller", "Mean rank", "Mean score", "Tasks"
    return Table("Overall", headings, rows, tuple(notes))


def board_tables(board: Board, brief: bool = False) -> list[Table]:
    """Give each task's table and then the overall one."""
    tables = [section_table(section, brief) for section in board.sections]
    return [*tables, *filter(None, [overall_table(board)])]


def _search_notes(played: Sequence[Row]) -> Iterator[str]:
    for row in played:
        if row.price_of_anarchy is not None:
            doubt = "" if row.search_converged else ", though the search for nash did not settle"
            yield f"Price of anarchy: {row.price_of_anarchy:.4f}{doubt}."
    if any(row.optimum_converged for row in played):
        yield "The search for the optimum converged."
    elif played:
        yield "The search for the optimum did not converge in every episode: scores may be high."
    if any(r.controller == "optimum" and (r.score or 1) < 1 - RESOLUTION for r in played):
        yield "Another run found a lower cost than that search did, and all are scored against it."
    if played and all(row.score is None for row in played):
        yield "No effort was found to lower the cost, so there are no scores."


def _notes(section: Section) -> Iterator[str]:
    played = [row for row in section.rows if row.error is None]
    yield from _search_notes(played)
    if any(row.tied_with for row in played):
        yield "= marks a tie: the paired difference from another row may be zero."
    if any(map(_is_pooled, played)):
        yield "pooled: one controller sees the observations of all agencies."
    reasons: dict[tuple[str, str], list[str]] = {}
    for row in played:
        if row.exploitability_note:
            reasons.setdefault(("No exploitability for", row.exploitability_note), []).append(
                row.controller
            )
    for entry in section.entries:
        if entry.setback is not None:
            opening = "Failed:" if entry.setback.failed else "No row for"
            cause = entry.setback.cause.removeprefix(f"{entry.name} ")
            cause = cause if cause == entry.setback.cause else f"it {cause}"
            reasons.setdefault((opening, cause), []).append(entry.name)
        elif (wanted := len(entry.runs[0].training_seeds)) > len(entry.runs):
            yield f"{entry.name} has only {len(entry.runs)} of its {wanted} training seeds."
    for (opening, reason), names in reasons.items():
        yield f"{opening} {', '.join(names)}: {reason.removesuffix('.')}."
