"""The whole board: a section for each venue, and the overall standing across them."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from statistics import fmean

from cps_bench.leaderboard.entries import Entry, merge
from cps_bench.leaderboard.records import Venue
from cps_bench.leaderboard.rows import Row
from cps_bench.leaderboard.sections import Section, build_section


@dataclass(frozen=True)
class Standing:
    """A controller across tasks. It has a `rank` only if it has a score on all that count."""

    rank: int | None
    controller: str
    tasks: int
    mean_rank: float
    mean_score: float


@dataclass(frozen=True)
class Board:
    """The sections, the titles of those that count overall, and the standings over those."""

    sections: tuple[Section, ...]
    counted: tuple[str, ...]
    standings: tuple[Standing, ...]

    @property
    def rows(self) -> list[Row]:
        """All rows, section by section."""
        overall = {standing.controller: standing.rank for standing in self.standings}
        rows = (row for section in self.sections for row in section.rows)
        return [replace(row, overall_rank=overall.get(row.controller)) for row in rows]


def build_board(entries: Iterable[Entry]) -> Board:
    """Merge entries, and rank them venue by venue and overall."""
    venues: dict[Venue, list[Entry]] = {}
    for entry in merge(entries):
        venues.setdefault(entry.venue, []).append(entry)
    sections = tuple(build_section(_title(v, venues), group) for v, group in venues.items())
    counted = _one_for_each_task(sections)
    return Board(sections, tuple(section.title for section in counted), _standings(counted))


def _title(venue: Venue, venues: Iterable[Venue]) -> str:
    title = venue.id
    if any(other.id == venue.id and other.hash != venue.hash for other in venues):
        title += f" #{venue.hash[:6]}"
    if venue.episodes > 1 or venue.split != "test":
        title += f", {venue.episodes} {venue.split} episode{'s' * (venue.episodes > 1)}"
    return title


def _one_for_each_task(sections: Sequence[Section]) -> list[Section]:
    """Versions of a task are never ranked together: the newest counts, then the fullest."""

    def precedence(section: Section) -> tuple[int, bool, int, int, str]:
        venue = section.venue
        return venue.version, venue.split == "test", len(section.rows), venue.episodes, venue.hash

    scored = [section for section in sections if any(row.rank for row in section.rows)]
    chosen = {section.venue.name: section for section in sorted(scored, key=precedence)}
    return [section for section in scored if chosen[section.venue.name] is section]


def _standings(sections: Sequence[Section]) -> tuple[Standing, ...]:
    places: dict[str, list[tuple[int, float]]] = {}
    for row in (row for section in sections for row in section.rows):
        if row.rank is not None and row.score is not None:
            places.setdefault(row.controller, []).append((row.rank, row.score))
    standings = [
        Standing(None, name, len(own), fmean(r for r, _ in own), fmean(s for _, s in own))
        for name, own in places.items()
    ]
    standings.sort(key=lambda s: (-s.tasks, s.mean_rank, -s.mean_score, s.controller))
    complete = [s for s in standings if s.tasks == len(sections)]
    return tuple(
        replace(s, rank=1 + sum(other.mean_rank < s.mean_rank for other in complete))
        if s in complete
        else s
        for s in standings
    )
