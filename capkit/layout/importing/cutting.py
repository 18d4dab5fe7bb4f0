"""One station with its throats, out of a larger network.

A throat is the junctions that a train meets as it leaves the platforms, up to the first long stretch of plain line or
another station's platform. Each line out of it becomes a border a little beyond its home signal.
"""

from collections import Counter
from collections.abc import Iterator
from dataclasses import replace

import networkx as nx

from capkit.layout.importing.survey import Edge, End, Junction, Span, Survey
from capkit.layout.importing.topology import orient, ways_on
from capkit.station.diagram.case import JUNCTIONS

# From the platforms: to the first junction of a throat, and to its last. Then between two of its junctions.
_FIRST_JUNCTION_M, _LAST_JUNCTION_M, _PLAIN_LINE_M = 1_000.0, 2_500.0, 600.0
_FARTHEST_HOME_SIGNAL_M, _BEFORE_HOME_SIGNAL_M = 1_500.0, 300.0
_LONGEST_DEAD_END_M = 1_000.0
_YARD_LEAD_M = 150.0
_SWITCHES = set(JUNCTIONS) - {"diamond"}
# More switches among sidings than this are a yard. Fewer may be where trains turn.
_MOST_SIDING_JUNCTIONS = 4
_NEXT_STATION_M = 100_000.0


def cut_station(survey: Survey) -> None:
    cut = _Cut(survey)
    whole = set(survey.edges)
    survey.edges = [piece for edge in survey.edges for piece in cut.pieces(edge)]
    for edge in survey.edges:
        edge.spans = [span for span in edge.spans if span not in cut.foreign(edge)]
    orient(survey.edges)
    survey.is_cut = whole != set(survey.edges)
    counts, numbers = Counter(cut.beyond.values()), Counter[str]()
    for border, station in cut.beyond.items():
        numbers[station] += 1
        border.name = f"{station}-{numbers[station]}" if station and counts[station] > 1 else station
        toward = f", toward {station}" if station else ""
        border.assume("end", f"The station is cut out of the file here{toward}: a border.")


class _Cut:
    def __init__(self, survey: Survey) -> None:
        self.station = survey.station
        self.ways = ways_on(survey.edges)
        self.seeds = {edge: own for edge in survey.edges if (own := self._own(edge))}
        self.throat = self._throat()
        self.beyond: dict[Junction, str] = {}  # the next station from each new border

    def _own(self, edge: Edge) -> tuple[float, float] | None:
        spans = [span for span in edge.spanned("platform", "station") if span.value == self.station]
        return (min(span.begin for span in spans), max(span.end for span in spans)) if spans else None

    def foreign(self, edge: Edge) -> list[Span]:
        return [span for span in edge.spanned("platform", "station") if span.value not in (self.station, "")]

    def _throat(self) -> set[Junction]:
        graph = self._outward()
        distances, paths = nx.single_source_dijkstra(graph, "platforms", cutoff=_LAST_JUNCTION_M)
        ends = [end for end in distances if end != "platforms"]
        reached = {end.junction for end in ends}
        close = nx.Graph()
        close.add_node("platforms")
        close.add_edges_from(
            ("platforms", end.junction)
            for end in ends
            if end.edge in self.seeds and distances[end] <= _FIRST_JUNCTION_M
        )
        for edge in {end.edge for junction in reached for end in junction.ends}:
            if edge.length_m <= _PLAIN_LINE_M and reached.issuperset(edge.junctions) and not self.foreign(edge):
                close.add_edge(*edge.junctions)
        near = nx.node_connected_component(close, "platforms")
        throat = {step.junction for end in ends if end.junction in near for step in paths[end][1:]}
        throat = {j for j in throat - self._yards(graph, ends, throat) if j.kind in JUNCTIONS}
        return throat | self._between(throat)

    def _between(self, throat: set[Junction]) -> set[Junction]:
        """The junctions of lines that leave the throats and come back, as through lines with no platform do."""
        ways = self.ways.subgraph(
            end for end in self.ways if end.edge.service not in ("yard", "spur") and not self.foreign(end.edge)
        )
        sources = [end for end in ways if end.junction in throat]
        metres = nx.multi_source_dijkstra_path_length(ways, sources, _LAST_JUNCTION_M) if sources else {}
        # Both sides of such a junction are reached from the throats.
        pairs = ((end, onward.far) for end in metres for onward in ways[end] if onward.far in metres)
        return {end.junction for end, other in pairs if metres[end] + metres[other] <= _LAST_JUNCTION_M}

    def _outward(self) -> nx.DiGraph:
        """A file with no platforms may not mark all the station's tracks, so there any way over the rails counts."""
        graph = nx.DiGraph()
        graph.add_node("platforms")
        has_platforms = any(edge.spanned("platform") for edge in self.seeds)
        for toward in self.ways:
            following = self.ways[toward] if has_platforms else [end.far for end in toward.junction.ends]
            graph.add_weighted_edges_from((toward, e, e.edge.length_m) for e in following if not self.foreign(e.edge))
        for edge, own in self.seeds.items():
            for end in edge.ends:
                low, high = sorted((end.at, own[end.side]))
                if not any(low <= span.begin and span.end <= high for span in self.foreign(edge)):
                    graph.add_edge("platforms", end, weight=high - low)
        return graph

    def _yards(self, graph: nx.DiGraph, ends: list[End], throat: set[Junction]) -> set[Junction]:
        """The junctions that lie on no way from a platform to a running line."""
        inside = [end for end in ends if end.junction in throat]
        lines = {e for end in inside for e in (end, *self.ways[end]) if not e.edge.service or e.edge in self.seeds}
        backward = graph.subgraph({*inside, *lines}).reverse(copy=False)
        sources = [end for end in lines if end in backward]
        needed = {end.junction for layer in nx.bfs_layers(backward, sources) for end in layer}
        if all(end.edge.service for end in lines):
            return set()
        aside = throat - needed
        groups = nx.Graph((j, end.far.junction) for j in aside for end in j.ends if end.far.junction in aside)
        yards = (
            g for g in nx.connected_components(groups) if sum(j.kind in _SWITCHES for j in g) > _MOST_SIDING_JUNCTIONS
        )
        return {junction for yard in yards for junction in yard}

    def pieces(self, edge: Edge) -> Iterator[Edge]:
        """What is kept of an edge: the line from each end that is in the throat, and that around its own platform."""
        inside = [junction in self.throat for junction in edge.junctions]
        length, own = edge.length_m, self.seeds.get(edge)
        if all(inside) and length <= 2 * _LAST_JUNCTION_M:
            yield edge
            return
        cores = [(end.at, end.at) for end in edge.ends if inside[end.side]]
        if own:
            cores = [core for core in cores if min(abs(core[0] - at) for at in own) > _LAST_JUNCTION_M]
            own = (0.0 if inside[0] and (0, 0) not in cores else own[0]), own[1]
            own = own[0], (length if inside[1] and (length, length) not in cores else own[1])
            cores.append(own)
        for core in cores:
            low, high = (
                at if at == end.at and inside[end.side] else self._limit(end, at)
                for end, at in zip(edge.ends, core, strict=True)
            )
            yield self._piece(edge, low, high)

    def _limit(self, toward: End, start: float) -> float:
        """Where the line from `start` is cut."""
        edge, facing = toward.edge, toward.facing
        room = abs(toward.at - start)
        others = [
            gap for span in self.foreign(edge) for at in (span.begin, span.end) if (gap := (at - start) * facing) > 0
        ]
        signals = (mark for mark in edge.marked("signal") if mark.main and mark.facing in (0, -facing))
        homes = sorted(gap for mark in signals if 0 < (gap := (mark.at - start) * facing) < min(others, default=room))
        wanted = _YARD_LEAD_M if edge.is_siding and edge not in self.seeds else _PLAIN_LINE_M
        if homes and homes[0] <= _FARTHEST_HOME_SIGNAL_M:
            wanted = min([homes[0] + _BEFORE_HOME_SIGNAL_M, *((homes[0] + gap) / 2 for gap in homes[1:2])])
        kind = toward.junction.kind
        if not others and kind not in JUNCTIONS and room <= max(wanted, _LONGEST_DEAD_END_M):
            return toward.at
        free = min(others, default=room)
        share = 0.5 if others and not homes else 0.9
        return start + facing * min(wanted, max([share * free, *((gap + free) / 2 for gap in homes[:1])]))

    def _piece(self, edge: Edge, low: float, high: float) -> Edge:
        cuts = {
            end: at
            for end, at in zip(edge.ends, (low, high), strict=True)
            if at != end.at or (end.junction.kind in JUNCTIONS and end.junction not in self.throat)
        }
        if not cuts:
            return edge
        piece = edge.cut(list(cuts.values()))[edge.ends[0] in cuts]
        for end in edge.ends:
            if end in cuts:
                piece.ends[end.side].junction = border = Junction(kind="border", is_cut=True)
                self.beyond[border] = "" if piece.is_siding else self._next_station(end, cuts[end])
            else:  # a copy, since the whole network is still walked
                piece.ends[end.side] = replace(end, edge=piece)
        return piece

    def _next_station(self, toward: End, start: float) -> str:
        for end in nx.single_source_dijkstra_path_length(self.ways, toward, _NEXT_STATION_M):
            facing, at = end.facing, start if end == toward else end.far.at
            if ahead := [span for span in self.foreign(end.edge) if (span.begin - at) * facing >= 0]:
                return min(ahead, key=lambda span: span.begin * facing).value
        return ""
