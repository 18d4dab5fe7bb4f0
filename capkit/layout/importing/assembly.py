"""From a survey to a Diagram: nodes and links with their names, and the sections and routes that the file lists."""

import heapq
from collections import Counter, defaultdict
from collections.abc import Iterator
from dataclasses import replace
from itertools import accumulate, count, pairwise
from pathlib import Path

import networkx as nx
import numpy as np

from capkit.core.errors import InputError
from capkit.layout.importing import profiles, schematic, stations
from capkit.layout.importing.borders import describe_borders
from capkit.layout.importing.cutting import cut_station
from capkit.layout.importing.equipment import complete, keep_main_signals, measure_distants, stop_before_m, unique
from capkit.layout.importing.formats.documents import clean, read_document
from capkit.layout.importing.formats.reading import read_survey
from capkit.layout.importing.survey import Assumption, Edge, End, Junction, ListedRoute, Mark, Span, Survey
from capkit.layout.importing.topology import connect, guess_turns, junctions, onward
from capkit.layout.importing.tracks import find_tracks
from capkit.station.diagram.case import JUNCTIONS, Diagram, Link, Node, SignalRoute

# In metres of detour: a listed route keeps to its switch positions above all, and ends at the first signal if it can.
_WRONG_POSITION_M = 1e7
_SIGNAL_PASSED_M = 1e5
_PREFIX_BY_KIND = {"border": "B", "buffer": "end", "signal": "S", "joint": "J", "plain": "P"}

Point = Mark | Junction


def read_diagram(path: Path, listed_routes: bool = True, station: str | None = None) -> tuple[Survey, Diagram]:
    """In the survey that is returned, each assumption has the name of its element."""
    document = read_document(path)
    stem = Path(path.stem).stem if path.suffix.lower() in (".gz", ".bz2", ".pbf") else path.stem
    try:
        survey = read_survey(document, clean(stem) or "station", station)
        connect(survey)
        if not survey.edges:
            raise InputError("its lines have no end and no junction.")
        stations.choose(survey, station)
        profiles.spread(survey)
        measure_distants(survey)  # before the cut, since they may stand beyond the borders
        if survey.station:
            cut_station(survey)
        stations.require_one_station(len(junctions(survey.edges)), stations.sizes(survey.edges))
    except InputError as error:
        raise InputError(error.problems, path.name) from error
    for note in (mark for edge in survey.edges for mark in edge.marked("note")):
        survey.assume(note.value[0], note.name, note.value[1])
    guess_turns(survey)
    describe_borders(survey)
    detected = keep_main_signals(survey)
    find_tracks(survey)
    for edge in survey.edges:
        complete(survey, edge, detected)
    profiles.settle(survey)
    return survey, _Assembly(survey).build(listed_routes)


def _track_at(edge: Edge, begin: float, end: float) -> Span | None:
    """A link of no length at the end of a track belongs to it only at a buffer stop."""
    at_buffer = any(own.at == begin and own.junction.kind == "buffer" for own in edge.ends)
    for track in edge.spanned("track"):
        if track.begin <= begin and end <= track.end and (begin < end or track.begin < begin < track.end or at_buffer):
            return track
    return None


def _station_of(edge: Edge, track: Span) -> str:
    """That of the nearest platform or point on the track's own line."""
    named = (span for span in edge.spanned("platform", "station") if span.value)
    nearest = min(named, key=lambda span: abs(span.begin + span.end - track.begin - track.end), default=None)
    return nearest.value if nearest else ""


class _Assembly:
    def __init__(self, survey: Survey) -> None:
        self.survey = survey
        self.drawing = schematic.draw(survey.edges, may_swap_legs=not survey.is_mapped)
        self.edges = sorted(survey.edges, key=self._reading_order)
        self.marks = {edge: self._marks(edge) for edge in self.edges}
        self.tracks = {track.name for edge in self.edges for track in edge.spanned("track")}
        self.is_node = len({_station_of(e, track) for e in self.edges for track in e.spanned("track")} - {""}) > 1
        self.names = self._names()
        self.nodes: dict[Point, Node] = {}
        self.links: dict[Edge, list[Link]] = {}

    def build(self, listed_routes: bool) -> Diagram:
        numbers = count(1)
        for edge in self.edges:
            self.links[edge] = list(self._links(edge, numbers))
        cells = self._cell_names()
        links = tuple(replace(link, cell=cells.get(link.name, "")) for own in self.links.values() for link in own)
        routes = tuple(self._listed_routes()) if listed_routes else ()
        self.survey.assumptions = [
            Assumption(topic, element if isinstance(element, str) else self.names.get(element, element.name), text)
            for topic, element, text in self.survey.assumptions
            if not isinstance(element, Mark) or element in self.names
        ]
        # A cell with no name takes that of its first node, which should be its switch.
        nodes = sorted(self.nodes.values(), key=lambda node: node.kind == "plain")
        return Diagram(tuple(nodes), links, (), routes)

    def _reading_order(self, edge: Edge) -> tuple[bool, float, float]:
        """Tracks from top to bottom, as charts will list them, and then the rest from left to right."""
        corners, main = self.drawing[edge]
        x, y = corners[main]
        return (False, -y, x) if edge.spanned("track") else (True, x, -y)

    def _marks(self, edge: Edge) -> list[Mark]:
        """Of two signals at one place, each stands on the side that its trains come from."""
        marks = [mark for mark in edge.marked("signal", "joint", "plain") if mark.kind != "joint" or mark.divides]
        if not marks and edge.junctions[0] is edge.junctions[1]:
            marks = [Mark(edge.length_m / 2, "plain", divides=False)]
        return sorted(marks, key=lambda mark: (mark.at, -mark.facing))

    def _names(self) -> dict[Point, str]:
        """The file's name where it is the only one of its kind, else the id, else a number."""
        points: list[Point] = [*junctions(self.edges), *(mark for edge in self.edges for mark in self.marks[edge])]
        counts = Counter((point.kind, point.name) for point in points)
        numbers: Counter[str] = Counter()
        names, taken = {}, {"*"}
        for point in sorted(points, key=lambda point: (point.kind != "border", point.kind != "signal")):
            identity = clean(next(iter(point.ids), ""))
            repeats = counts[point.kind, point.name]
            name = point.name if repeats == 1 or (repeats == 2 and identity[:1] == "n") else identity or point.name
            if not name or (point.kind == "buffer" and point.assumed):
                prefix = _PREFIX_BY_KIND.get(point.kind, "W")
                numbers[prefix] += 1
                name = f"{prefix}{numbers[prefix]}"
            names[point] = unique(f"{name} border" if point.kind == "border" and name in self.tracks else name, taken)
        return names

    def _links(self, edge: Edge, numbers: Iterator[int]) -> Iterator[Link]:
        marks = self.marks[edge]
        points: list[Point] = [edge.junctions[0], *marks, edge.junctions[1]]
        stretches = list(pairwise([0.0, *(mark.at for mark in marks), edge.length_m]))
        tracks = [_track_at(edge, begin, end) for begin, end in stretches]
        corners, main = self.drawing[edge]
        widths = [(b - a) ** 0.5 * (3 if track else 1) + 8 for (a, b), track in zip(stretches, tracks, strict=True)]
        shares = np.array([0, *accumulate(widths)]) / sum(widths)
        xs, ys = (
            np.interp(shares, (0, 1), ends).round(2).tolist() for ends in zip(*corners[main : main + 2], strict=True)
        )
        positions = [corners[0], *list(zip(xs, ys, strict=True))[1:-1], corners[-1]]
        for point, position, at in zip(points, positions, (0.0, *(end for _, end in stretches)), strict=True):
            self.nodes.setdefault(point, self._node(point, position, edge, at))
        for index, ((begin, end), track) in enumerate(zip(stretches, tracks, strict=True)):
            first, last = index == 0, index == len(marks)
            start, stop = self.names[points[index]], self.names[points[index + 1]]
            bends = (*(corners[1 : main + 1] if first else ()), *(corners[main + 1 : -1] if last else ()))
            station = _station_of(edge, track) if track and self.is_node else ""
            yield Link(
                f"L{next(numbers)}",
                start,
                stop,
                round(end - begin, 1),
                round(profiles.speed_kmh(edge, begin, end), 1),
                profiles.gradient_permille(edge, begin, end),
                start_leg=edge.legs[0] if first else "right",
                end_leg=edge.legs[1] if last else "left",
                direction=("both", "forward", "backward")[edge.one_way],
                track=track.name if track else "",
                tags=(*track.value, *filter(None, [station])) if track else (),  # a stop asks for its station by tag
                station=station,
                bends=tuple(dict.fromkeys(bend for bend in bends if bend not in positions[index : index + 2])),
            )

    def _node(self, point: Point, position: tuple[float, float], edge: Edge, at: float) -> Node:
        short_m = stop_before_m(edge, at, point.facing if isinstance(point, Mark) else 0)
        node = Node(self.names[point], point.kind, *position, assumed=point.assumed, stop_before_m=short_m)
        if (place := edge.place(at)) is not None:
            node = replace(node, lat=round(place.imag, 6), lon=round(place.real, 6))
        if isinstance(point, Junction):
            return replace(node, direction=point.direction)
        if point.kind == "signal":
            direction = ("both", "right", "left")[point.facing]
            return replace(node, direction=direction, insulated=point.divides, distant_m=point.value)
        return node

    def _cell_names(self) -> dict[str, str]:
        """A cell is named after the section that has all its limits, or else after the border that it leads to."""
        graph = nx.Graph()
        limits: dict[str, list[set[str]]] = defaultdict(list)
        ids = {self.names[p]: set(p.ids) for p in self.nodes}
        nodes = {node.name: node for node in self.nodes.values()}
        links = [link for own in self.links.values() for link in own]
        for link in links:
            graph.add_node(link)
            for name in (link.start, link.end):
                if nodes[name].divides_cells:
                    limits[link.name] += [] if nodes[name].assumed or nodes[name].kind == "border" else [ids[name]]
                else:
                    graph.add_edge(link, name)
        taken = self.tracks | {node.name for node in nodes.values() if node.kind == "border"}
        cells: dict[str, str] = {}
        named: dict[int, str] = {}
        for piece in nx.connected_components(graph):
            own = sorted((link for link in piece if isinstance(link, Link)), key=lambda link: link.name)
            around = [limit for link in own for limit in limits[link.name]]
            touched = {i for link in own for name in (link.start, link.end) for i in ids[name]}
            fitting = [
                index
                for index, (_, listed) in enumerate(self.survey.sections)
                if all(limit & listed for limit in around) and (len(around) > 1 or (listed and listed <= touched))
            ]
            kinds = {nodes[name].kind: name for link in own for name in (link.start, link.end)}
            if any(link.track for link in own):
                continue
            if len(fitting) == 1:
                if fitting[0] not in named:
                    named[fitting[0]] = unique(self.survey.sections[fitting[0]][0] or "section", taken)
                cells |= {link.name: named[fitting[0]] for link in own}
            elif "border" in kinds and kinds.keys().isdisjoint(JUNCTIONS):
                cells |= dict.fromkeys((link.name for link in own), unique(f"{kinds['border']} line", taken))
        return cells

    def _listed_routes(self) -> Iterator[SignalRoute]:
        signals = {i: (e, m) for e in self.edges for m in self.marks[e] if m.kind == "signal" for i in m.ids[:1]}
        taken: set[str] = set()
        for route in (route for route in self.survey.routes if route.entry in signals or not self.survey.is_cut):
            links = self._trace(route, *signals[route.entry]) if route.entry in signals else None
            if links:
                yield SignalRoute(unique(route.name or "route", taken), self.names[signals[route.entry][1]], links)
            else:
                self.survey.assume(
                    "route", route.name, "No line leads from a signal at its entry to its exit: left out."
                )

    def _trace(self, route: ListedRoute, edge: Edge, signal: Mark) -> tuple[str, ...] | None:
        """The shortest way from entry to exit that keeps to the route's switch positions."""
        order = count()
        is_beyond = not any(route.exit in p.ids for p in self.nodes)
        start = self.marks[edge].index(signal) + 1
        # Each entry is a cost, a tie-break, the end that the train runs toward, its node on that edge, and its links.
        heap: list[tuple[float, int, End | None, int, tuple[str, ...]]] = [
            (0.0, next(order), end, start, ()) for end in edge.ends if signal.facing in (0, end.facing)
        ]
        seen = set()
        while heap:
            cost, _, toward, index, links = heapq.heappop(heap)
            if toward is None:
                return links
            if (toward, index) in seen:
                continue
            seen.add((toward, index))
            edge, step = toward.edge, toward.facing
            link, index = self.links[edge][index + min(step, 0)], index + step
            cost, links = cost + link.length_m, (*links, link.name)
            mark = self.marks[edge][index - 1] if 0 < index <= len(self.marks[edge]) else None
            is_cut_short = is_beyond and not mark and toward.junction.is_cut and cost < _WRONG_POSITION_M
            if is_cut_short or (route.exit and route.exit in (mark or toward.junction).ids):
                heapq.heappush(heap, (cost, next(order), None, 0, links))
            elif mark:
                passed = mark.kind == "signal" and mark.main and mark.facing == step
                heapq.heappush(heap, (cost + _SIGNAL_PASSED_M if passed else cost, next(order), toward, index, links))
            else:
                for end in onward(toward):
                    vias = (via for via in end.edge.marked("via") if via.name in route.positions)
                    wrong = sum(route.positions[via.name] not in via.value for via in vias)
                    first = len(self.links[end.edge]) * end.side
                    heapq.heappush(heap, (cost + _WRONG_POSITION_M * wrong, next(order), end.far, first, links))
        return None
