"""A terminal's interval matrix from its diagram: equations 36 to 39 of Fernández-Rodríguez et al. (2025).

The four equations are one rule. At each cell that two routes share, the second train's limit braking curve may reach
the cell once the first train's tail has left it and, where switches must move, the new route is set.
"""

import math
from itertools import product
from typing import NamedTuple

from capkit.core.errors import Problems
from capkit.layout.braking import time_needed
from capkit.layout.routing.blocking import block
from capkit.layout.routing.line import roll_out
from capkit.layout.routing.network import Network
from capkit.layout.routing.search import Search, Way
from capkit.layout.routing.signalling import Signalling
from capkit.metro.case import EVENTS, TURN, Interval, Move
from capkit.station.diagram.case import JUNCTIONS, Diagram, Stock


class _Use(NamedTuple):
    """One route's use of one cell, in seconds from the event at the platform."""

    needed_s: float
    freed_s: float
    links: frozenset[str]


def compute_intervals(diagram: Diagram, route_setting_s: float, driving: str) -> dict[tuple[Move, Move], Interval]:
    """Each track is a platform, reached and left by its quickest route, with the diagram's first rolling stock."""
    network, stock = Network(diagram), diagram.stock[0] if diagram.stock else Stock()
    uses = {move: _uses(network, way, stock, driving) for move, way in _routes(network, stock).items()}
    junctions = (node for node in diagram.nodes if node.kind in JUNCTIONS)
    switched = {network.cell_of.get(leg.link.name) for node in junctions for leg in diagram.legs[node.name]}

    intervals: dict[tuple[Move, Move], Interval] = {}
    for first, second in product(uses, repeat=2):
        shared = uses[first].keys() & uses[second].keys()
        if first == second or not shared:
            continue
        # As in the paper, a departure's route is not set before a conflicting arrival has come to rest.
        after_arrival = (first[0], second[0]) == EVENTS
        least_s = route_setting_s if after_arrival else 0.0
        for cell in shared:
            one, other = uses[first][cell], uses[second][cell]
            resets = first[0] != second[0] or (cell in switched and one.links != other.links)
            least_s = max(least_s, one.freed_s - other.needed_s + (route_setting_s if resets else 0))
        turns = after_arrival and first[1] == second[1]
        intervals[first, second] = TURN if turns else math.ceil(100 * least_s - 1e-6) / 100
    return intervals


def _routes(network: Network, stock: Stock) -> dict[Move, Way]:
    diagram, problems = network.diagram, Problems("the terminal's diagram")
    ways, _ = Search(network).ways(alternatives=1)
    if not diagram.tracks:
        problems.add("", "no link has a track name, so there is no platform.")
    for cell in network.cells:
        if cell.kind == "track" and cell.length_m is not None and cell.length_m < stock.length_m:
            cause = f'platform "{cell.name}" is {cell.length_m:g} m long, but the train is {stock.length_m:g} m.'
            problems.add(cell.place, cause)
    routes = {}
    for event, track in product(EVENTS, diagram.tracks):
        ends = [(border, track) if event == "arrival" else (track, border) for border in diagram.borders]
        found = [way for way in ways if (way.origin, way.destination) in ends]
        if len(found) == 1:
            routes[event, track] = found[0]
        elif found:
            cause = "It must have one: give each border the direction in or out, with one of each."
            problems.add("", f'platform "{track}" has {event} routes by {len(found)} borders. {cause}')
        else:
            problems.add("", f'platform "{track}" has no {event} route. Is a signal or a crossover missing?')
    problems.raise_if_any()
    return routes


def _uses(network: Network, way: Way, stock: Stock, driving: str) -> dict[str, _Use]:
    signalling = Signalling(driving=driving, release_s=0)
    line = roll_out(network, way, signalling)
    blocking = block(line, stock, signalling)
    event_s = blocking.begin_s if line.origin else blocking.end_s
    needed = time_needed(blocking.run, [span.start_m for span in line.spans], driving=driving)
    uses: dict[str, _Use] = {}
    for (span, _, freed_s), needed_s in zip(blocking.holds, needed.tolist(), strict=False):
        links = frozenset(move.link for move in way.moves if network.cell_of.get(move.link) == span.cell)
        first_needed_s = uses[span.cell].needed_s if span.cell in uses else needed_s - event_s
        uses[span.cell] = _Use(first_needed_s, freed_s - event_s, links)
    return uses
