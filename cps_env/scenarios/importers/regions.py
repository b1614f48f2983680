"""A region from a file of outages by place and a file of neighbours."""

from dataclasses import dataclass, replace

import numpy as np

from cps_env.names import Floats
from cps_env.scenarios.importers.adjacency import Adjacency, read_adjacency
from cps_env.scenarios.importers.options import Options
from cps_env.scenarios.importers.outages import borrow_states, daily_power
from cps_env.scenarios.importers.places import Place, match_places, nearest_spelling
from cps_env.scenarios.importers.records import read_records
from cps_env.scenarios.importers.shares import read_shares
from cps_env.scenarios.importers.table import PLACE, Reading, Table, listed
from cps_env.scenarios.importers.totals import with_totals
from cps_env.scenarios.scenario import Scenario

_MOST_COMPARED = 100


@dataclass(frozen=True)
class RegionReading:
    """The places of a region, in the order of the adjacency file.

    Attributes:
        whole: The scenario of all places together, and the account of how the files were read.
        power: The share of customers with power, shape (places, days).
        edges: The pairs of positions that are neighbours.
    """

    whole: Reading
    places: list[str]
    power: Floats
    edges: list[tuple[int, int]]


def read_region(
    source: object, adjacency: object, like: Scenario, options: Options
) -> RegionReading:
    """Give each place that both files have its own curve and its neighbours."""
    graph = read_adjacency(adjacency)  # first, so that a fault here costs no wait for a large file
    records, totals = read_records(source, options), None
    if PLACE not in records.table.cells:
        raise records.table.error(
            "a region needs several places. Name their column with --place-column (in Python, "
            "place_column=), or leave out --outage-column if each has a column of its own."
        )
    found = match_places(records.places, graph.places, graph.label)
    kept = sorted(found, key=found.__getitem__)
    records = records.only(kept, f"is not in {graph.name}", graph.places)
    places = [
        _combine(own, graph.places[found[k]]) for own, k in zip(records.places, kept, strict=True)
    ]
    node = dict(zip(places, map(found.__getitem__, kept), strict=True))
    records = replace(records, places=places)
    if options.totals_by_place:
        records, totals = with_totals(records)
    table, names = records.table, [place.label for place in records.places]
    shares, counted = read_shares(records, totals)
    if counted and totals is None and options.customers != 100:  # 100 also means percentages
        table.cautions.append(
            f"Every place is taken to have {options.customers:,.10g} customers. To give each its "
            f"own total, {table.offer('--customers FILE', 'customers=FILE')}."
        )
    power = daily_power(records, shares)
    position = {node[place]: k for k, place in enumerate(records.places)}
    edges = sorted(
        (position[a], position[b]) for a, b in graph.edges if a in position and b in position
    )
    table.notes.append(f"Pairs of neighbours from {graph.name}: {len(edges):,}.")
    _describe_border(table, graph, {*position})
    linked = {end for edge in edges for end in edge}
    if alone := [repr(name) for k, name in enumerate(names) if k not in linked]:
        table.cautions.append(
            f"With no neighbour in the region, these play alone: {listed(alone, 40)}."
        )
    whole = borrow_states(table, like, np.average(power, axis=0, weights=totals).clip(0.0, 1.0))
    return RegionReading(whole, names, power, edges)


def _describe_border(table: Table, graph: Adjacency, inside: set[int]) -> None:
    """List the neighbours that have no record, since one may be a misspelling of one that has."""
    crossing = (pair for pair in graph.edges if len(inside.intersection(pair)) == 1)
    outside = [graph.places[k] for k in sorted({k for pair in crossing for k in pair} - inside)]
    if outside:
        labels = listed((repr(place.label) for place in outside), 6)
        table.notes.append(f"Neighbours that are not in the region ({len(outside):,}): {labels}.")
    known = [graph.places[k] for k in sorted(inside)]
    for place in [place for place in outside if not place.code][:_MOST_COMPARED]:
        if twin := nearest_spelling(place, known):
            table.cautions.append(
                f"{place.label!r} in {graph.name} has no record, so its borders are left out. "
                f"Is it {twin.label!r}?"
            )


def _combine(own: Place, listed_as: Place) -> Place:
    """Pool what the two files know of a place, so that totals by code fit outages by name."""
    best = listed_as if listed_as.name else own
    return Place(best.label, own.code or listed_as.code, best.name, own.state or listed_as.state)
