"""Straighten a network into a signaller's diagram: level tracks, one above the other, and slanted crossovers.

1. Mileage: a position along the line for each junction, as true to the edges' lengths as the loops allow.
2. Order: a sweep along the line stacks the edges from top to bottom, by the order of the legs at each junction.
3. Levels: each point keeps clear of the lines next above and below, and as few edges as possible slant.
4. Columns: each slant gets its width and each signal its room, and the rest is squeezed out.

Steps 1, 3 and 4 are each a set of wishes `a - b >= gap`, with a price on every unit that is missed. That is the dual of
a least-cost circulation, so it is solved exactly and in whole numbers, and a flyover only costs a crossing.
"""

from collections.abc import Container, Hashable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any, NamedTuple

import networkx as nx
import numpy as np

from capkit.layout.importing.survey import Edge, End, Junction
from capkit.layout.importing.topology import junctions
from capkit.station.diagram.case import JUNCTIONS, Diagram, Link

Position = tuple[float, float]

_MUST = 10_000
# Two units to a level, so that a diamond can lie between two tracks.
_LEVEL = 2
_TRACK_WIDTH = 22
# An edge this long may bend between its ends.
_LONG_M = 400.0
# Ends this near the end of the whole layout are drawn in line.
_MARGIN_M = 250.0
_MOST_UNTANGLING_STEPS = 10_000_000


class Course(NamedTuple):
    """The corners of an edge from start to end, and which of its straight parts should carry its signals."""

    corners: list[Position]
    main: int


@dataclass(frozen=True, eq=False)
class _Segment:
    """A straight part of an edge. `stiffness` is the price of its slant."""

    edge: Edge
    start: Hashable
    end: Hashable
    stiffness: int
    is_main: bool


class _Wishes:
    def __init__(self) -> None:
        self._graph = nx.MultiDiGraph()

    def at_least(self, a: Hashable, b: Hashable, gap: int, price: int) -> None:
        self._graph.add_nodes_from((a, b))
        if a != b:
            self._graph.add_edge(b, a, weight=-gap, capacity=price)

    def exactly(self, a: Hashable, b: Hashable, gap: int, price: int) -> None:
        self.at_least(a, b, gap, price)
        self.at_least(b, a, -gap, price)

    def solve(self) -> dict[Hashable, int]:
        flows = nx.network_simplex(self._graph)[1]
        residual = nx.MultiDiGraph()
        residual.add_weighted_edges_from(("origin", node, 0) for node in self._graph)
        for b, a, key, arc in self._graph.edges(keys=True, data=True):
            if flows[b][a][key] < arc["capacity"]:
                residual.add_edge(b, a, weight=arc["weight"])
            if flows[b][a][key] > 0:
                residual.add_edge(a, b, weight=-arc["weight"])
        distances = nx.single_source_bellman_ford_path_length(residual, "origin")
        return {node: -distances[node] for node in self._graph}


def draw(edges: list[Edge], may_swap_legs: bool) -> dict[Edge, Course]:
    mileage = _mileage(edges)
    forward = [e for e in edges if _runs_right(e) and mileage[e.junctions[0]] < mileage[e.junctions[1]]]
    if may_swap_legs:
        _untangle(forward, mileage)
    segments = {edge: list(_segments(edge, mileage)) for edge in forward}
    every = [segment for own in segments.values() for segment in own]
    neighbours = list(_neighbours(every, _ranks(forward, mileage), mileage))
    ys = _levels(edges, every, neighbours)
    xs = _columns(edges, every, neighbours, ys, mileage)

    def place(point: Hashable) -> Position:
        return float(xs[point]), ys[point] / _LEVEL

    drawing = {}
    for edge in edges:
        if own := segments.get(edge):
            corners = [place(own[0].start), *(place(segment.end) for segment in own)]
            drawing[edge] = Course(corners, [segment.is_main for segment in own].index(True))
        else:
            drawing[edge] = Course(_loop(edge, *map(place, edge.junctions)), 1)
    return drawing


def along_courses(diagram: Diagram, lines: Mapping[Edge, Sequence[Link]], courses: Mapping[Edge, Course]) -> Diagram:
    """The diagram with positions and bends. `lines` has the links of each edge, written in its direction."""
    nodes, links = dict(diagram.node_by_name), dict(diagram.link_by_name)
    for edge, own in lines.items():
        corners, main = courses[edge]
        reach = np.cumsum([link.length_m**0.5 * (3 if link.track else 1) + 8 for link in own])
        start, stop = np.array(corners[main : main + 2])
        between = map(tuple, (start + np.outer(reach[:-1] / reach[-1], stop - start)).round(2).tolist())
        parts: list[list[Any]] = list(map(list, pairwise([corners[main], *between, corners[main + 1]])))
        parts[0][:0] = corners[:main]
        parts[-1] += corners[main + 2 :]
        for link, part in zip(own, parts, strict=True):
            ends = {link.start: part[0], link.end: part[-1]}
            nodes |= {name: replace(nodes[name], x=x, y=y) for name, (x, y) in ends.items()}
            bends = tuple(dict.fromkeys(point for point in part if point not in ends.values()))
            given = links[link.name]
            links[link.name] = replace(given, bends=bends if given.start == link.start else bends[::-1])
    return replace(diagram, nodes=tuple(nodes.values()), links=tuple(links.values()))


def _runs_right(edge: Edge) -> bool:
    return edge.ends[0].leg.startswith("right") and edge.ends[1].leg.startswith("left")


def _loop(edge: Edge, start: Position, end: Position) -> list[Position]:
    out, back = (4 if own.leg.startswith("right") else -4 for own in edge.ends)
    return [start, (start[0] + out, start[1] + 0.5), (end[0] + back, end[1] - 0.5), end]


def _mileage(edges: list[Edge]) -> dict[Hashable, float]:
    wishes = _Wishes()
    for edge in edges:
        start, end = edge.junctions
        if _runs_right(edge):
            wishes.at_least(end, start, 1, _MUST)
            wishes.exactly(end, start, round(edge.length_m), 1 + round(3 * edge.level))
        else:
            wishes.exactly(end, start, 0, 1)
    # No two points share a mileage, so that the sweep has one order.
    solved = wishes.solve()
    # Lines that never meet are laid side by side, ending together.
    for part in nx.connected_components(nx.Graph(tuple(edge.junctions) for edge in edges)):
        last = max(solved[point] for point in part)
        solved |= {point: solved[point] - last for point in part}
    return {point: at + index / (2 * len(solved)) for index, (point, at) in enumerate(solved.items())}


def _segments(edge: Edge, mileage: dict[Hashable, float]) -> Iterator[_Segment]:
    """A long edge has a level middle part, and may slant to reach it. Its corners are added to `mileage`."""
    start, end = edge.junctions
    stiffness = 2 + round(10 * edge.level)
    has_twin = any(other.edge is not edge and other.far.junction is end for other in start.ends)
    bends = [kind in JUNCTIONS for kind in edge.kinds]
    diverges = [own.diverges for own in edge.ends]
    carries = edge.spanned("track") or edge.marked("signal")
    if all(bends) and not (carries or has_twin or edge.length_m > _LONG_M):
        yield _Segment(edge, start, end, max(1, stiffness // 3 ** sum(diverges)), True)
        return
    step = min(1.3, (mileage[end] - mileage[start]) / 3)
    first, last = ((edge, side) if bends[side] else edge.junctions[side] for side in (0, 1))
    if bends[0]:
        mileage[first] = mileage[start] + step
        yield _Segment(edge, start, first, 1 if diverges[0] else stiffness, False)
    yield _Segment(edge, first, last, _MUST, True)
    if bends[1]:
        mileage[last] = mileage[end] - step
        yield _Segment(edge, last, end, 1 if diverges[1] else stiffness, False)


def _fans(junction: Junction, drawn: Container[Edge]) -> list[list[Edge]]:
    """The edges on its left and on its right, each from top to bottom."""
    ends = sorted((end for end in junction.ends if end.edge in drawn), key=lambda end: end.leftness * end.facing)
    return [[end.edge for end in ends if end.side == side] for side in (1, 0)]


def _ranks(edges: list[Edge], mileage: dict[Hashable, float]) -> dict[Edge, int]:
    """Each edge's place from the top. Lines that have not met yet are stacked apart, and spliced when they do."""
    drawn = set(edges)
    stack_of: dict[Edge, list[Edge]] = {}
    for junction in sorted(junctions(edges), key=mileage.__getitem__):
        arriving, leaving = _fans(junction, drawn)
        for upper, lower in pairwise(arriving):
            if stack_of[upper] is not stack_of[lower]:
                stack = _spliced(upper, lower, stack_of, junction, mileage)
                stack_of |= dict.fromkeys(stack, stack)
        stack = stack_of[arriving[0]] if arriving else []
        at = stack.index(arriving[0]) + 1 if arriving else 0
        stack[at:at] = leaving
        stack_of |= dict.fromkeys(leaving, stack)
    apart = {id(stack): stack for stack in stack_of.values()}.values()
    stacks = sorted(apart, key=lambda stack: -max(edge.across_m for edge in stack))
    return {edge: rank for rank, edge in enumerate(edge for stack in stacks for edge in stack)}


def _untangle(edges: list[Edge], mileage: dict[Hashable, float]) -> None:
    """Programs disagree on which branch of a trailing switch is the left one, so swap legs to save crossings."""
    by_side = [[[e for e in j.ends if e.side == side] for j in junctions(edges)] for side in (1, 0)]
    fans = [fan for own in by_side for fan in own if len(fan) > 1]
    for fan in fans:
        for index, end in enumerate(fan):
            end.leftness += index / 100
    every_trailing = [end for fan in by_side[0] for end in fan]
    fewest = _crossings(edges, mileage)
    for ends in [every_trailing, *fans, *fans][: 1 + _MOST_UNTANGLING_STEPS // (1 + len(edges)) ** 2]:
        if not fewest:
            break
        _swap(ends)
        if (crossings := _crossings(edges, mileage)) < fewest:
            fewest = crossings
        else:
            _swap(ends)


def _swap(ends: list[End]) -> None:
    for end in ends:
        end.leftness *= -1


def _crossings(edges: list[Edge], mileage: dict[Hashable, float]) -> int:
    """How often lines that meet at a junction are out of order, or have another between them."""
    ranks, count = _ranks(edges, mileage), 0
    for junction in junctions(edges):
        at = mileage[junction]
        arriving, leaving = _fans(junction, ranks)
        for upper, lower in (*pairwise(arriving), *pairwise(leaving)):
            low, high = sorted((ranks[upper], ranks[lower]))
            between = (edge for edge in edges if low < ranks[edge] < high)
            count += sum(mileage[edge.junctions[0]] < at < mileage[edge.junctions[1]] for edge in between)
            count += ranks[upper] > ranks[lower]
    return count


def _spliced(
    upper: Edge, lower: Edge, stack_of: dict[Edge, list[Edge]], junction: Junction, mileage: dict[Hashable, float]
) -> list[Edge]:
    above, below = stack_of[upper], stack_of[lower]
    low, high = above.index(upper) + 1, below.index(lower)
    goes_on_under = [i for i in range(low, len(above)) if mileage[above[i].junctions[1]] > mileage[junction]]
    goes_on_over = [i for i in range(high) if mileage[below[i].junctions[1]] > mileage[junction]]
    if goes_on_under:
        return above[:low] + below + above[low:]
    if goes_on_over:
        return below[:high] + above + below[high:]
    return above + below


def _neighbours(
    segments: list[_Segment], ranks: dict[Edge, int], mileage: dict[Hashable, float]
) -> Iterator[tuple[Hashable, _Segment, _Segment, int]]:
    """Each point, with its own outermost segment and the segment that passes next above (1) or below (-1) it."""
    own: dict[Hashable, list[_Segment]] = {}
    for segment in segments:
        for point in (segment.start, segment.end):
            own.setdefault(point, []).append(segment)
    passing: list[_Segment] = []
    for point in sorted(own, key=mileage.__getitem__):
        passing = [segment for segment in passing if segment.end != point]
        ordered = sorted(own[point], key=lambda segment: ranks[segment.edge])
        for way, outermost in ((1, ordered[0]), (-1, ordered[-1])):
            beyond = [s for s in passing if (ranks[outermost.edge] - ranks[s.edge]) * way > 0]
            if beyond:
                yield point, outermost, min(beyond, key=lambda s: abs(ranks[s.edge] - ranks[outermost.edge])), way
        passing += [segment for segment in own[point] if segment.start == point]


def _levels(
    edges: list[Edge], segments: list[_Segment], neighbours: list[tuple[Hashable, _Segment, _Segment, int]]
) -> dict[Hashable, int]:
    wishes = _Wishes()
    line = nx.DiGraph((segment.start, segment.end) for segment in segments)
    for segment in segments:
        wishes.exactly(segment.start, segment.end, 0, segment.stiffness)
    for edge in edges:
        wishes.exactly(edge.junctions[0], edge.junctions[1], 0, 1)
    for point, _, other, way in neighbours:
        # Where the other line parts from this one or joins it, the two may share a level.
        ways = {other.start: (other.start, point), other.end: (point, other.end)}
        apart = [end for end, way_there in ways.items() if not nx.has_path(line, *way_there)]
        for end in apart or (other.start, other.end):
            halved = any(getattr(either, "kind", "") == "diamond" for either in (point, end))
            upper, lower = (end, point) if way > 0 else (point, end)
            wishes.at_least(upper, lower, _LEVEL // 2 if halved else _LEVEL, _MUST // 10)
    return wishes.solve()


def _columns(
    edges: list[Edge],
    segments: list[_Segment],
    neighbours: list[tuple[Hashable, _Segment, _Segment, int]],
    ys: dict[Hashable, int],
    mileage: dict[Hashable, float],
) -> dict[Hashable, int]:
    wishes = _Wishes()
    for segment in segments:
        rise, edge = abs(ys[segment.start] - ys[segment.end]), segment.edge
        width = rise
        if segment.is_main:
            width = max(rise, 2) + 3 * len(edge.marked("signal")) + _TRACK_WIDTH * len(edge.spanned("track"))
        wishes.at_least(segment.end, segment.start, width, _MUST)
        wishes.at_least(segment.start, segment.end, -width, 20 if rise or not segment.is_main else 1)
    for edge in edges:
        wishes.exactly(edge.junctions[0], edge.junctions[1], 0, 1)
    for point, _, other, _ in neighbours:
        wishes.at_least(point, other.start, 0, 5)
        wishes.at_least(other.end, point, 0, 5)
    for side in (0, 1):
        outermost = (min, max)[side](mileage.values())
        for end in (edge.junctions[side] for edge in edges):
            if end.kind not in JUNCTIONS and abs(mileage[end] - outermost) < _MARGIN_M:
                wishes.exactly(end, ("margin", side), 0, 15)
    return wishes.solve()
