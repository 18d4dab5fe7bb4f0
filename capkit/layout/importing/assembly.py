"""From a survey to a Diagram: nodes and links with their names, and the sections and routes that the file lists."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import replace
from functools import cache
from itertools import chain, pairwise
from pathlib import Path
from typing import Any

import networkx as nx

from capkit.core.errors import InputError
from capkit.layout.importing import profiles, schematic, stations
from capkit.layout.importing.borders import describe_borders
from capkit.layout.importing.cutting import cut_station
from capkit.layout.importing.equipment import complete, keep_main_signals, measure_distants, stop_before_m, unique
from capkit.layout.importing.formats.documents import clean, read_document
from capkit.layout.importing.formats.reading import read_survey
from capkit.layout.importing.survey import Edge, Junction, ListedRoute, Mark, Span, Survey
from capkit.layout.importing.topology import connect, guess_turns, junctions
from capkit.layout.importing.tracks import find_tracks
from capkit.layout.routing.network import Move, Network, leaving
from capkit.station.diagram.case import JUNCTIONS, Diagram, Link, Node, SignalRoute
from capkit.station.diagram.cells import circuits

# In metres of detour: a listed route keeps to its switch positions above all, and ends at the first signal if it can.
_WRONG_POSITION_M = 1e7
_SIGNAL_PASSED_M = 1e5
_EXIT = "exit"  # where every way ends in the graph of moves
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
        complete(edge, detected)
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
    nearest = min(named, key=lambda span: abs(span.middle - track.middle), default=None)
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
        self.points = {name: point for point, name in self.names.items()}
        self.nodes: dict[Point, Node] = {}
        self.edge_of: dict[str, Edge] = {}  # of each link

    def build(self, listed_routes: bool) -> Diagram:
        lines = {edge: list(self._links(edge)) for edge in self.edges}
        # A cell with no name takes that of its first node, which should be its switch.
        nodes = sorted(self.nodes.values(), key=lambda node: node.kind == "plain")
        diagram = Diagram(tuple(nodes), tuple(chain.from_iterable(lines.values())))
        diagram = schematic.along_courses(diagram, lines, self.drawing)
        cells = self._cell_names(diagram)
        links = tuple(replace(link, cell=cells.get(link.name, "")) for link in diagram.links)
        routes = tuple(self._listed_routes(Network(diagram))) if listed_routes and self.survey.routes else ()
        return replace(diagram, links=links, signal_routes=routes)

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
            if not name or (isinstance(point, Junction) and point.kind == "buffer" and point.assumed):
                prefix = _PREFIX_BY_KIND.get(point.kind, "W")
                numbers[prefix] += 1
                name = f"{prefix}{numbers[prefix]}"
            names[point] = unique(f"{name} border" if point.kind == "border" and name in self.tracks else name, taken)
        return names

    def _links(self, edge: Edge) -> Iterator[Link]:
        places: list[tuple[Point, float]] = [(end.junction, end.at) for end in edge.ends]
        places[1:1] = [(mark, mark.at) for mark in self.marks[edge]]
        for point, at in places:
            if point not in self.nodes:
                self.nodes[point] = self._node(point, edge, at)
        for (first, begin), (second, end) in pairwise(places):
            name, track = f"L{len(self.edge_of) + 1}", _track_at(edge, begin, end)
            self.edge_of[name] = edge
            station = _station_of(edge, track) if track and self.is_node else ""
            yield Link(
                name,
                self.names[first],
                self.names[second],
                round(end - begin, 1),
                round(profiles.speed_kmh(edge, begin, end), 1),
                profiles.gradient_permille(edge, begin, end),
                start_leg=edge.ends[0].leg if isinstance(first, Junction) else "right",
                end_leg=edge.ends[1].leg if isinstance(second, Junction) else "left",
                direction=("both", "forward", "backward")[edge.one_way],
                track=track.name if track else "",
                tags=(*track.value, *filter(None, [station])) if track else (),  # a stop asks for its station by tag
                station=station,
            )

    def _node(self, point: Point, edge: Edge, at: float) -> Node:
        """What was assumed of the point is listed under the node's name."""
        node = Node(self.names[point], point.kind)
        if (place := edge.place(at)) is not None:
            node = replace(node, lat=round(place.imag, 6), lon=round(place.real, 6))
        if isinstance(point, Junction):
            for topic, text in point.notes:
                self.survey.assume(topic, node.name, text)
            return replace(
                node, direction=point.direction, assumed=point.assumed, stop_before_m=stop_before_m(edge, at, 0)
            )
        if point.reason:
            self.survey.assume(point.kind, node.name, point.reason)
        if point.kind == "signal":
            direction = ("both", "right", "left")[point.facing]
            node = replace(node, direction=direction, insulated=point.divides, distant_m=point.value)
        return replace(node, assumed=bool(point.reason), stop_before_m=stop_before_m(edge, at, point.facing))

    def _cell_names(self, diagram: Diagram) -> dict[str, str]:
        """A cell is named after the section that has all its limits, or else after the border that it leads to."""
        taken = {*diagram.tracks, *diagram.borders}
        section_name = cache(lambda section: unique(section[0] or "section", taken))
        cells: dict[str, str] = {}
        for links, _ in circuits(diagram):
            if any(link.track for link in links):
                continue
            nodes = diagram.ends(*links)
            borders = [node.name for node in nodes if node.kind == "border"]
            ids = {node.name: set(self.points[node.name].ids) for node in nodes}
            limits = [ids[n.name] for n in nodes if n.divides_cells and not n.assumed and n.kind != "border"]
            touched = set().union(*ids.values())
            fitting = [
                (name, listed)
                for name, listed in self.survey.sections
                if all(limit & listed for limit in limits) and (len(limits) > 1 or (listed and listed <= touched))
            ]
            name = ""
            if len(fitting) == 1:
                name = section_name(fitting[0])
            elif borders and not any(node.kind in JUNCTIONS for node in nodes):
                name = unique(f"{borders[-1]} line", taken)
            cells |= {link.name: name for link in links}
        return cells

    def _listed_routes(self, network: Network) -> Iterator[SignalRoute]:
        signals = {i: name for name, point in self.points.items() if point.kind == "signal" for i in point.ids[:1]}
        rails = nx.DiGraph(network.rails)
        rails.add_edges_from((move, _EXIT) for move in network.rails)
        taken: set[str] = set()
        for route in self.survey.routes:
            signal = signals.get(route.entry)
            if signal and (links := self._trace(route, signal, network, rails)):
                yield SignalRoute(unique(route.name or "route", taken), signal, links)
            elif signal or not self.survey.is_cut:
                self.survey.assume(
                    "route", route.name, "No line leads from a signal at its entry to its exit: left out."
                )

    def _trace(self, route: ListedRoute, signal: str, network: Network, rails: nx.DiGraph) -> tuple[str, ...]:
        """The shortest way from entry to exit that keeps to the route's switch positions. Empty if there is none."""
        is_beyond = not any(route.exit in point.ids for point in self.nodes)

        def metres(move: Move, following: Any, _: object) -> float | None:
            """None bars the step."""
            point, length_m = self.points[network.node_after(move).name], network.link(move).length_m
            if following is _EXIT:
                is_cut_short = is_beyond and isinstance(point, Junction) and point.is_cut
                return length_m if is_cut_short or (route.exit and route.exit in point.ids) else None
            if isinstance(point, Mark):
                is_passed = network.signal_after(move) and point.main and point.facing
                return length_m + _SIGNAL_PASSED_M if is_passed else length_m
            vias = (via for via in self.edge_of[following.link].marked("via") if via.name in route.positions)
            return length_m + _WRONG_POSITION_M * sum(route.positions[via.name] not in via.value for via in vias)

        direction = network.diagram.node_by_name[signal].direction
        firsts = [leaving(leg) for leg in network.diagram.legs[signal] if direction in (leg.side, "both")]
        try:
            moves = nx.multi_source_dijkstra(rails, firsts, _EXIT, _WRONG_POSITION_M if is_beyond else None, metres)[1]
        except nx.NetworkXNoPath:
            return ()
        return tuple(move.link for move in moves[:-1])
