"""The board as titled tables of plain text, which each format then escapes in its own way."""

from collections.abc import Callable, Iterator, Sequence

from cps_bench.bootstrap import RESOLUTION
from cps_bench.leaderboard.ranking.board import Board, Section
from cps_bench.leaderboard.ranking.rows import Row
from cps_bench.leaderboard.results.format import SCORING_REVISION
from cps_bench.tables import MISSING, Cell, Table, interval_cell, number_cell
from cps_env.names import agency_index

_TEXT_COLUMNS = "Controller", "Access"
_EVENT = "Recorded outage"


def agency_cost(row: Row, agency: int) -> float | None:
    """Give one agency's cost, summed over communities."""
    if row.costs is None:
        return None
    return sum(cost for agent, cost in row.costs.items() if agency_index(agent) == agency)


def _rank(row: Row) -> Cell:
    return Cell("failed") if row.error else number_cell(row.rank, "d", "=" * bool(row.tied_with))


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
    "Score": lambda row: number_cell(row.score, "z.4f"),
    "95% CI": lambda row: interval_cell(row.score_interval, "z.4f"),
    "Skill": lambda row: number_cell(row.skill, "z.2f"),
    "Skill 95% CI": lambda row: interval_cell(row.skill_interval, "z.2f"),
    "Exploit.": lambda row: number_cell(row.exploitability, ".2%"),
    "Cost": lambda row: number_cell(row.total_cost, ".3f"),
    "Fear cut": lambda row: number_cell(row.fear_reduction, "z.1f", "%"),
    "Access": _access,
    "IQM": lambda row: number_cell(row.score_iqm, "z.4f"),
    "IQM 95% CI": lambda row: interval_cell(row.score_iqm_interval, "z.4f"),
    "Comm": lambda row: number_cell(agency_cost(row, 0), ".3f"),
    "Power": lambda row: number_cell(agency_cost(row, 1), ".3f"),
    "EMS": lambda row: number_cell(agency_cost(row, 2), ".3f"),
    "Seeds": lambda row: number_cell(len(row.training_seeds) or None, "d"),
    "Train steps": lambda row: number_cell(row.training_steps, ",d"),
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
    return Table(section.title, tuple(kept), rows, _TEXT_COLUMNS, notes=tuple(_notes(section)))


def event_table(section: Section) -> Table | None:
    """Give the score of each controller in each recorded outage, on the `real` split."""
    scores = {row.controller: row.score_by_event for row in section.rows if row.score_by_event}
    if not scores:
        return None
    rows = tuple(
        (Cell(event), *(number_cell(own[event], "z.3f") for own in scores.values()))
        for event in next(iter(scores.values()))
    )
    note = "Only the power driver is recorded, and every event is scaled to the same depth."
    title = f"{section.title}: score by event"
    return Table(title, (_EVENT, *scores), rows, (_EVENT,), notes=(note,))


def overall_table(board: Board) -> Table | None:
    """Give the standings, if there is more than one task."""
    if (tasks := len(board.counted)) < 2:
        return None
    rows = tuple(
        (
            number_cell(standing.rank, "d"),
            Cell(standing.controller),
            number_cell(standing.mean_rank, ".2f"),
            number_cell(standing.mean_score, "z.4f"),
            number_cell(standing.tasks, "d", f" of {tasks}"),
        )
        for standing in board.standings
    )
    notes = [f"By mean rank over: {'; '.join(board.counted)}."]
    if any(standing.rank is None for standing in board.standings):
        notes.append(
            "A controller that lacks a task has no rank; its means are over its own tasks."
        )
    headings = "Rank", "Controller", "Mean rank", "Mean score", "Tasks"
    return Table("Overall", headings, rows, _TEXT_COLUMNS, notes=tuple(notes))


def board_tables(board: Board, brief: bool = False) -> list[Table]:
    """Give each task's table and then the overall one."""
    tables = [t for s in board.sections for t in (section_table(s, brief), event_table(s))]
    return [*filter(None, [*tables, overall_table(board)])]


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
    if any(row.skill is not None for row in played):
        yield "Skill is 0 for blind, the best fixed schedule, and 1 for apg; above 1 is a record."
    for note in {row.skill_note for row in played if row.skill_note and row.episodes > 1}:
        yield f"No {'skill' if played[0].skill is None else 'interval for skill'}: {note}."
    if any(row.tied_with for row in played):
        yield "= marks a tie: the paired difference from another row may be zero."
    if any(map(_is_pooled, played)):
        yield "pooled: one controller sees the observations of all agencies."
    if old := [r.controller for r in played if (r.scoring_revision or 0) < SCORING_REVISION]:
        yield (
            f"From an earlier release: {', '.join(old)}. Some figures have been corrected since, "
            "exploitability above all, so run these again."
        )
    reasons: dict[tuple[str, str], list[str]] = {}
    for row in played:
        if row.exploitability_note:
            opening = "No exploitability for" if row.exploitability is None else "Exploitability of"
            reasons.setdefault((opening, row.exploitability_note), []).append(row.controller)
    for group in section.groups:
        if group.failure is not None:
            opening = "Failed:" if group.failure.failed else "No row for"
            cause = group.failure.shared_cause or group.failure.cause
            reasons.setdefault((opening, cause), []).append(group.name)
        elif (wanted := len(group.runs[0].training_seeds)) > len(group.runs):
            yield f"{group.name} has only {len(group.runs)} of its {wanted} training seeds."
    for (opening, reason), names in reasons.items():
        yield f"{opening} {', '.join(names)}: {reason.removesuffix('.')}."
