"""From a survey's pieces to junctions with one edge between each two, running left to right wherever they can."""

from collections import defaultdict, deque
from collections.abc import Iterator
from dataclasses import replace
from itertools import pairwise, product

import networkx as nx

from capkit.core.errors import InputError
from capkit.layout.importing.survey import Edge, End, Junction, Survey
from capkit.station.diagram.case import connects
from capkit.station.diagram.validation import MOST_LINKS

_SIDES = ("left", "right")
_KIND_BY_SHAPE = {(1, 1): "plain", (1, 2): "switch", (1, 3): "three_way", (2, 2): "slip"}
MOST_JUNCTIONS = MOST_LINKS // 10


def connect(survey: Survey) -> None:
    """Give every edge its junctions and legs, and merge those that only continue each other."""
    _cut_at_buffer_stops(survey)
    _drop_closed(survey)
    if not survey.edges:
        raise InputError("it has no tracks.")
    for edge in survey.edges:
        edge.junctions = [Junction(), Junction()]
    ends = [end for edge in survey.edges for end in edge.ends]
    order = {end: index for index, end in enumerate(ends)}
    passable, meeting = nx.Graph(survey.joins), nx.Graph([*survey.joins, *survey.touches])
    passable.add_nodes_from(ends)
    meeting.add_nodes_from(ends)
    for group in sorted(
        (sorted(g, key=order.__getitem__) for g in nx.connected_components(meeting)), key=lambda g: order[g[0]]
    ):
        _make_junction(survey, group, passable)
    survey.edges = list(_merged(survey.edges))
    orient(survey.edges)


def _cut_at_buffer_stops(survey: Survey) -> None:
    """No train passes a buffer stop, wherever it stands. What lies between it and a free end is no line."""
    joined = {end for pair in survey.joins for end in pair}
    stops = {edge: own for edge in survey.edges if (own := edge.marked("buffer"))}
    beyond: set[Edge] = set()
    for edge, pieces in survey.split({edge: [stop.at for stop in own] for edge, own in stops.items()}).items():
        free = [piece for side, piece in enumerate((pieces[0], pieces[-1])) if End(edge, side) not in joined]
        if len(free) == len(pieces):
            free.remove(max(free, key=lambda piece: piece.length_m))
        beyond.update(free)
        for stop, (low, high) in zip(stops[edge], pairwise(pieces), strict=True):
            is_midway = low not in free and high not in free
            for end in (End(low, 1), End(high, 0)):
                survey.labels[end] = Junction(stop.name, stop.ids[0], "buffer", is_midway=is_midway)
    survey.edges = [edge for edge in survey.edges if edge not in beyond]


def _drop_closed(survey: Survey) -> None:
    closed = [edge for edge in survey.edges if edge.closed]
    if not closed:
        return
    survey.edges = [edge for edge in survey.edges if not edge.closed]
    passed = {end for pair in survey.joins for end in pair}
    survey.joins = [(a, b) for a, b in survey.joins if not (a.edge.closed or b.edge.closed)]
    survey.touches = [(a, b) for a, b in survey.touches if not (a.edge.closed or b.edge.closed)]
    for end in passed - {end for pair in survey.joins for end in pair}:
        survey.labels[end] = Junction(kind="buffer", assumed=True)
    for edge in closed:
        survey.assume("track", edge.id, "The file marks this track as closed: left out.")


def junctions(edges: list[Edge]) -> list[Junction]:
    return list(dict.fromkeys(junction for edge in edges for junction in edge.junctions))


def onward(end: End) -> list[End]:
    """The ends by which a train leaves the junction that it reaches at `end`."""
    return [other for other in end.junction.ends if connects(end.junction.kind, end.leg, other.leg)]


def ways_on(edges: list[Edge]) -> nx.DiGraph:
    """From the end that a train runs toward, to the one that it may run toward next, weighted by the metres between."""
    graph = nx.DiGraph()
    for toward in (end for edge in edges for end in edge.ends):
        graph.add_node(toward)
        graph.add_weighted_edges_from((toward, end.far, end.edge.length_m) for end in onward(toward))
    return graph


def guess_turns(survey: Survey) -> None:
    """A single slip's turn is there for a reason: take the one that joins more platforms and ends of the line."""

    def ways() -> int:
        graph = ways_on(survey.edges)
        goals = {end for end in graph if end.edge.spanned("platform") or end.junction.kind in ("border", "buffer")}
        entries = (end.far for end in graph if end.junction.kind == "border")
        return sum(len(goals & nx.descendants(graph, entry)) for entry in entries)

    def swap(junction: Junction) -> None:
        for end in junction.ends:
            end.edge.legs[end.side] = end.leg[:-1] + {"1": "2", "2": "1"}[end.leg[-1]]

    slips = [j for j in junctions(survey.edges) if j.turn_is_guessed and j.kind == "single_slip"]
    most = ways() if slips else 0
    for junction in slips:
        swap(junction)
        if (found := ways()) > most:
            most = found
        else:
            swap(junction)
        junction.assumed = True
        text = "The file does not say which turn this single slip has: taken as the one that opens more ways."
        survey.assume("junction", junction, text)


def _attach(junction: Junction, legs: dict[End, str]) -> None:
    for end, leg in legs.items():
        end.edge.junctions[end.side], end.edge.legs[end.side] = junction, leg


def _make_junction(survey: Survey, ends: list[End], passable: nx.Graph) -> None:
    labels = [survey.labels[end] for end in ends if end in survey.labels]
    junction = labels[0] if labels else Junction()
    if len(ends) == 1:
        if not junction.kind:
            junction.kind, junction.assumed = "border", True
            survey.assume("end", junction, "The file does not say how the line ends here: taken as a border.")
        _attach(junction, {ends[0]: _SIDES[1 - ends[0].side]})
        return
    if loose := next((end for end in ends if not passable[end]), None):
        _make_junction(survey, [end for end in ends if end != loose], passable)
        survey.labels[loose] = stop = Junction(kind="buffer", assumed=True)
        survey.assume("end", stop, "This line touches others, but no train can pass: taken as a buffer stop.")
        _make_junction(survey, [loose], passable)
        return
    lines = ", ".join(dict.fromkeys(f'"{end.edge.id}"' for end in ends))
    unknown = InputError(f"the junction of {lines} is no switch, slip or crossing: check which legs lead to which.")
    side_of = _two_sides(ends, passable)
    if side_of is None:
        raise unknown
    left, right = ([end for end in ends if side_of[end] == side] for side in (0, 1))
    barred = [pair for pair in product(left, right) if not passable.has_edge(*pair)]
    if not barred:
        _add_switches(survey, junction, left, right)
    elif len(left) == len(right) == 2:
        (left2, right1), junction.kind = barred[0], ("single_slip", "diamond")[len(barred) - 1]
        _attach(
            junction, dict.fromkeys(left, "left1") | dict.fromkeys(right, "right2") | {left2: "left2", right1: "right1"}
        )
    else:
        raise unknown


def _two_sides(ends: list[End], passable: nx.Graph) -> dict[End, int] | None:
    """A train goes from one side to the other. Where that leaves a choice, an edge starts on the right."""
    side_of: dict[End, int] = {}
    for first in ends:
        if first not in side_of:
            side_of[first] = 1 - first.side
            for known, new in nx.bfs_edges(passable, first):
                side_of[new] = 1 - side_of[known]
    return side_of if all(side_of[end] != side_of[other] for end in ends for other in passable[end]) else None


def _add_switches(survey: Survey, junction: Junction, left: list[End], right: list[End]) -> None:
    """Legs beyond those of any real switch branch off one by one, at no distance."""
    while (shape := (min(len(left), len(right)), max(len(left), len(right)))) not in _KIND_BY_SHAPE:
        side = int(len(right) >= len(left))
        crowded = (left, right)[side]
        link = Edge(junction.name, 0.0, junctions=[junction, junction])
        survey.edges.append(link)
        branches = dict.fromkeys([crowded.pop(), crowded.pop()], _SIDES[side])
        _attach(Junction(junction.name, kind="switch"), branches | {End(link, side): _SIDES[1 - side]})
        crowded.append(End(link, 1 - side))
    junction.kind = _KIND_BY_SHAPE[shape]
    _attach(junction, dict.fromkeys(left, "left") | dict.fromkeys(right, "right"))


def list_ends(edges: list[Edge]) -> list[Junction]:
    ends = defaultdict(list)
    for edge in edges:
        for end in edge.ends:
            ends[end.junction].append(end)
    for junction, own in ends.items():
        junction.ends = own
    return list(ends)


def _merged(edges: list[Edge]) -> Iterator[Edge]:
    """A ring with no junction on it is lost, as no train could get there."""
    list_ends(edges)
    chains = []
    used: set[Edge] = set()
    for end in (end for edge in edges for end in edge.ends):
        if end.edge not in used and end.junction.kind != "plain":
            chain = [end]
            while chain[-1].far.junction.kind == "plain":
                chain.append(next(other for other in chain[-1].far.junction.ends if other != chain[-1].far))
            used.update(end.edge for end in chain)
            chains.append(chain)
    for chain in chains:
        backward = sum(end.edge.length_m * end.facing for end in chain) > 0
        for end in chain:
            if end.side:
                end.edge.reverse()
        edge = joined([end.edge for end in chain])
        if backward:
            edge.reverse()
        yield edge


def joined(pieces: list[Edge]) -> Edge:
    """One edge with copies of all that lies on these, which follow each other."""
    first, last = pieces[0], pieces[-1]
    longest = max(pieces, key=lambda piece: piece.length_m)
    edge = Edge(longest.id, 0.0, across_m=longest.across_m)
    for piece in pieces:
        edge.marks += [replace(mark, at=mark.at + edge.length_m) for mark in piece.marks]
        edge.spans += [span.moved(edge.length_m) for span in piece.spans]
        edge.length_m += piece.length_m
    ways = {piece.one_way for piece in pieces} - {0}
    if len(ways) > 1:
        edge.note("direction", edge.id, "This line is marked one-way in both directions: taken to work both ways.")
    edge.one_way = sum(ways)
    edge.level = sum(piece.level * piece.length_m for piece in pieces) / edge.length_m if edge.length_m else 1.0
    for pair in ("leftness", "diverges", "junctions", "legs"):
        setattr(edge, pair, [getattr(first, pair)[0], getattr(last, pair)[1]])
    return edge


def orient(edges: list[Edge]) -> None:
    """Spread the longest edge's direction through its network. Only a loop or a triangle leaves edges against it."""
    list_ends(edges)
    settled: set[Junction] = set()
    # On a map the platforms come first, since a line far off may have bent back.
    for seed in sorted(edges, key=lambda e: (not (e.spanned("platform") and e.marked("place")), -e.length_m)):
        waiting = deque([(End(seed, 0), "right")])
        while waiting:
            end, side = waiting.popleft()
            if end.junction in settled:
                continue
            settled.add(end.junction)
            if not end.leg.startswith(side):
                _mirror(end.junction)
            waiting += ((own.far, "left" if own.leg.startswith("right") else "right") for own in end.junction.ends)
    for edge in edges:
        if edge.legs[0].startswith("left") and edge.legs[1].startswith("right"):
            edge.reverse()
    list_ends(edges)


def _mirror(junction: Junction) -> None:
    """Swap the lines too, so that a single slip still joins left1 and right2."""
    mirrored = {"left": "right", "left1": "right2", "left2": "right1"}
    mirrored |= {right: left for left, right in mirrored.items()}
    for end in junction.ends:
        end.edge.legs[end.side] = mirrored[end.leg]
