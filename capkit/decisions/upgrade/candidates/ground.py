"""A station as a place to build on: its stretches of plain line, the room on them, and where trains can go."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

import networkx as nx
import numpy as np

from capkit.decisions.upgrade.candidates.works import Site, turned
from capkit.layout.editing.geometry import TOUCH, Point, height_at, is_rising
from capkit.layout.editing.runs import Run, runs
from capkit.layout.routing.interlocking import Interlocking, require_diagram
from capkit.layout.routing.network import Move, Network
from capkit.station.case import Case, Route, TrainType
from capkit.station.diagram.case import JUNCTIONS, Link, Node
from capkit.station.paths import steps

# Assumed: the least length of a connection, in metres, for each speed. A station may have tighter ones of its own.
LENGTH_FOR_SPEED = {25: 50.0, 40: 70.0, 60: 100.0, 80: 150.0}
_SPACING_M = (10.0, 15.0)  # from a new switch to an old one: as the station has it, within these limits
_MARGINS_M = {"border": 100.0, "buffer": 30.0}
_MARGIN_M = 5.0  # from a new switch to a signal or a track
_SHORTEST_M = 20.0
_SAMPLES = 32


@dataclass(frozen=True, eq=False)
class Stretch:
    """Line with no switch, signal or track on it, from left to right. A switch fits from `low_m` to `high_m`."""

    run: Run
    low_m: float
    high_m: float

    @cached_property
    def xs(self) -> list[float]:
        return [node.x or 0.0 for node in self.run.nodes]

    @cached_property
    def room(self) -> tuple[float, float]:
        """The least and the greatest x of a switch."""
        return self.x_at(self.low_m), self.x_at(self.high_m)

    @property
    def scale(self) -> float:
        """Metres for each step of x."""
        return self.run.length_m / (self.xs[-1] - self.xs[0])

    @property
    def name(self) -> str:
        return f"the line between {self.run.nodes[0].name} and {self.run.nodes[-1].name}"

    def x_at(self, at_m: float) -> float:
        return float(np.interp(at_m, self.run.positions_m, self.xs))

    def point(self, x: float) -> Point:
        return round(x, 6), round(height_at(self.run.points, x) or 0.0, 6)

    def site(self, x: float) -> Site:
        index = min(max(int(np.searchsorted(self.xs, x)) - 1, 0), len(self.run.links) - 1)
        share = (x - self.xs[index]) / (self.xs[index + 1] - self.xs[index])
        move = self.move(index)
        return Site(move.link, share if move.forward else 1 - share)

    def move(self, index: int = 0) -> Move:
        """To the right."""
        link = self.run.links[index]
        return Move(link.name, self.run.is_forward(link))


class Ground:
    """The case has one scheme, and a position for every node."""

    def __init__(self, interlocking: Interlocking) -> None:
        self.case = interlocking.case
        self.diagram = require_diagram(self.case)
        self.network = Network(self.diagram)
        moves = {move: self.network.onward(move) if self.network.is_open(move) else [] for move in self.network.rails}
        self._graph = nx.DiGraph(moves)
        self.runs = [_rightward(run) for run in runs(self.diagram)]
        self.used = {
            move for route in routes_in_use(self.case) for move in interlocking.movements[route.name].way.moves
        }
        short = [run for run in self.runs if {run.nodes[0].kind, run.nodes[-1].kind} <= set(JUNCTIONS)]
        self.spacing_m = float(np.clip(np.percentile([run.length_m for run in short] or [99], 25), *_SPACING_M))
        self._precedents = [
            (max(run.length_m, _SHORTEST_M), min(max(LENGTH_FOR_SPEED), *(link.speed_kmh for link in run.links)))
            for run in short
            if run.nodes[0].kind == run.nodes[-1].kind == "switch"
            and all(a[1] != b[1] for a, b in pairwise(run.points))
        ] + [(length_m, speed) for speed, length_m in LENGTH_FOR_SPEED.items()]
        self.shortest_m = min(length_m for length_m, _ in self._precedents)
        self._track_xs = np.array([x for k in self.diagram.links if k.track for x, _ in self.diagram.points(k)])
        self.stretches = [stretch for run in self.runs for stretch in self._stretches(run)]
        self._parts = [
            (k.name, min(part), max(part)) for k in self.diagram.links for part in pairwise(self.diagram.points(k))
        ]
        self._segments = np.array([(*a, *b) for _, a, b in self._parts])
        x0, y0, x1, y1 = self._segments.T
        self._boxes = x0, np.minimum(y0, y1), x1, np.maximum(y0, y1)
        widths = {k.name: np.ptp([x for x, _ in self.diagram.points(k)]) for k in self.diagram.links}
        links = self.diagram.link_by_name
        self._scales = np.array([links[name].length_m / (widths[name] or np.inf) for name, _, _ in self._parts])

    def speed_for(self, length_m: float) -> float:
        """What a new connection of this length allows."""
        return max((speed for least_m, speed in self._precedents if least_m <= length_m + 0.5), default=0)

    def length_m(self, line: Sequence[Point]) -> int:
        """Of a new line from left to right, at the scale of whichever line is nearest at each place."""
        (left, _), (right, _) = line[0], line[-1]
        near = (self._segments[:, 0] < right) & (self._segments[:, 2] > left) & (self._scales > 0)
        if not near.any():
            return 0
        x0, y0, x1, y1 = self._segments[near].T
        xs = left + (right - left) * (np.arange(_SAMPLES)[:, None] + 0.5) / _SAMPLES
        beside = np.abs(y0 + (xs - x0) * (y1 - y0) / np.maximum(x1 - x0, TOUCH) - np.interp(xs, *np.array(line).T))
        nearest = np.where((x0 <= xs) & (xs <= x1), beside, np.inf).argmin(axis=1)
        return round(float(self._scales[near][nearest].mean()) * (right - left))

    @cached_property
    def row(self) -> float:
        """The usual distance between two tracks in the drawing."""
        levels = np.unique([self.diagram.points(link)[0][1] for link in self.diagram.links if link.track])
        return float(np.percentile(np.diff(levels), 25)) if len(levels) > 1 else 1.0

    def crossed(self, line: Sequence[Point]) -> Iterator[tuple[str, float]]:
        """Each link that a line meets between its ends, and the x at which. The line runs from left to right."""
        left, bottom, right, top = self._boxes
        for (u0, v0), (u1, v1) in pairwise(line):
            inset = 0.01 * (u1 - u0)
            first, last = u0 + inset if u0 == line[0][0] else u0, u1 - inset if u1 == line[-1][0] else u1
            near = (left <= last) & (right >= first) & (bottom <= max(v0, v1) + TOUCH) & (top >= min(v0, v1) - TOUCH)
            for place in np.flatnonzero(near).tolist():
                name, (x0, y0), (x1, y1) = self._parts[place]
                low, high = max(x0, first), min(x1, last)
                before, after = (
                    (y0 + (x - x0) * (y1 - y0) / max(x1 - x0, TOUCH) if x1 > x0 else y)
                    - (v0 + (x - u0) * (v1 - v0) / (u1 - u0))
                    for x, y in ((low, y0), (high, y1))
                )
                if min(before, after) <= TOUCH and max(before, after) >= -TOUCH:
                    yield name, low if before == after else low + before / (before - after) * (high - low)

    def is_clear(self, line: Sequence[Point]) -> bool:
        return not any(self.crossed(line))

    def could_use(self, first: Move, second: Move) -> bool:
        """Whether a train could go from one move on to the other, were they joined."""
        return any(first in before and second in after for before, after in self._reaches)

    def distance_to_tracks(self, x: float) -> float:
        return float(np.abs(self._track_xs - x).min())

    def moves_at(self, end: str, leaving: bool) -> list[Move]:
        """By which a train leaves a track or a border, or comes to it."""
        if end in self.network.tracks:
            return [chain[-1 if leaving else 0] for chain in self.network.tracks[end]]
        return [Move(leg.link.name, leg.outward == leaving) for leg in self.diagram.legs[end]]

    def distances(self, ends: Iterable[str], leaving: bool, tolls: Mapping[Move, float]) -> dict[Move, float]:
        """The least tolls on the way from these tracks or borders to each move, or from each move to them."""
        starts = [move for end in ends for move in self.moves_at(end, leaving)]
        graph = self._graph if leaving else self._graph.reverse(copy=False)

        def toll(move: Move, next_move: Move, _: object) -> float:
            return tolls.get(move if leaving else next_move, 0)

        return nx.multi_source_dijkstra_path_length(graph, starts, weight=toll) if starts else {}

    @cached_property
    def _reaches(self) -> list[tuple[dict[Move, float], dict[Move, float]]]:
        """For arrivals, departures and any shunts: the moves that can follow a start, and those that lead to an end."""
        types, tracks, borders = running_types(self.case), set(self.diagram.tracks), set(self.diagram.borders)
        journeys = [
            (borders & {own.origin for own in types}, tracks),
            (tracks, borders & {own.destination for own in types}),
        ]
        if any(len(own.stops) > 1 for own in types):
            journeys.append((tracks, tracks))
        return [(self.distances(starts, True, {}), self.distances(ends, False, {})) for starts, ends in journeys]

    def _stretches(self, run: Run) -> Iterator[Stretch]:
        parts: list[list[Link]] = [[]]
        for link, node in zip(run.links, run.nodes[1:], strict=True):
            is_plain = not link.track and is_rising(self.diagram.points(link))
            if is_plain:
                parts[-1].append(link)
            if not is_plain or node.kind == "signal":
                parts.append([])
        for own in (Run(run.diagram, tuple(links)) for links in parts):
            if own.length_m:
                yield Stretch(own, self._margin_m(own.nodes[0]), own.length_m - self._margin_m(own.nodes[-1]))

    def _margin_m(self, node: Node) -> float:
        return self.spacing_m if node.kind in JUNCTIONS else _MARGINS_M.get(node.kind, _MARGIN_M)


def _rightward(run: Run) -> Run:
    return run if (run.nodes[0].x or 0) <= (run.nodes[-1].x or 0) else turned(run)


def running_types(case: Case) -> list[TrainType]:
    return [case.type_by_name[traffic.type] for traffic in case.traffic if traffic.count]


def routes_in_use(case: Case) -> list[Route]:
    """Those that some train of the traffic may take."""
    taken = (step for own in running_types(case) for stop in steps(case, own) for step in stop)
    return list({route.name: route for step in taken for route in (step.way_in, step.way_out) if route}.values())
