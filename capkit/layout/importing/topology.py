"""From a survey's pieces to junctions with one edge between each two, running left to right wherever they can."""

from collections import deque
from collections.abc import Iterator
from dataclasses import replace
from itertools import pairwise, product

import networkx as nx

from capkit.core.errors import InputError
from capkit.layout.importing.survey import Edge, End, Junction, Survey
from capkit.station.diagram.case import connects, kind_with_legs
from capkit.station.diagram.validation import MOST_LINKS

_SIDES = ("left", "right")
# The lines are swapped too, so that a single slip still joins left1 and right2.
_MIRRORED = {
    "left": "right",
    "right": "left",
    "left1": "right2",
    "right2": "left1",
    "left2": "right1",
    "right1": "left2",
}
MOST_JUNCTIONS = MOST_LINKS // 10


def connect(survey: Survey) -> None:
    """Give every edge its junctions and legs, and merge those that only continue each other."""
    _cut_at_buffer_stops(survey)
    _drop_closed(survey)
    if not survey.edges:
        raise InputError("it has no tracks.")
    order = {end: index for index, end in enumerate(ends_of(survey.edges))}
    passable = nx.empty_graph(order)
    passable.add_edges_from(survey.joins)
    meeting = passable.copy()
    meeting.add_edges_from((a, b) for a, b in survey.touches if a in order and b in order)  # some were left out
    for group in nx.connected_components(meeting):
        _make_junction(survey, sorted(group, key=order.__getitem__), passable)
    survey.edges = list(_merged(survey.edges))
    orient(survey.edges)


def _cut_at_buffer_stops(survey: Survey) -> None:
    """No train passes a buffer stop, wherever it stands. What lies between it and a free end is no line."""
    joined, kept = survey.joined, []
    for edge in survey.edges:
        if not (stops := edge.marked("buffer")):
            kept.append(edge)
            continue
        pieces = edge.split([stop.at for stop in stops])
        beyond = [end.edge for end in edge.ends if end not in joined]
        if len(beyond) == len(pieces):
            beyond.remove(max(beyond, key=lambda piece: piece.length_m))
        kept += [piece for piece in pieces if piece not in beyond]
        for stop, (low, high) in zip(stops, pairwise(pieces), strict=True):
            for end in (low.ends[1], high.ends[0]):
                end.label = Junction(stop.name, stop.ids[0], "buffer", is_midway={low, high}.isdisjoint(beyond))
    survey.edges = kept


def _drop_closed(survey: Survey) -> None:
    for edge in survey.edges:
        if edge.closed:
            survey.assume("track", edge.id, "The file marks this track as closed: left out.")
    survey.edges = [edge for edge in survey.edges if not edge.closed]
    joined = survey.joined
    survey.joins = [(a, b) for a, b in survey.joins if not (a.edge.closed or b.edge.closed)]
    for end in joined - survey.joined:
        end.label = Junction(kind="buffer", assumed=True)


def ends_of(edges: list[Edge]) -> list[End]:
    return [end for edge in edges for end in edge.ends]


def junctions(edges: list[Edge]) -> list[Junction]:
    return list(dict.fromkeys(end.junction for end in ends_of(edges)))


def onward(end: End) -> list[End]:
    """The ends by which a train leaves the junction that it reaches at `end`."""
    return [other for other in end.junction.ends if connects(end.junction.kind, end.leg, other.leg)]


def ways_on(edges: list[Edge]) -> nx.DiGraph:
    """From the end that a train runs toward, to the one that it may run toward next, weighted by the metres between."""
    graph = nx.DiGraph()
    for toward in ends_of(edges):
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
            end.leg = end.leg[:-1] + {"1": "2", "2": "1"}[end.leg[-1]]

    slips = [j for j in junctions(survey.edges) if j.turn_is_guessed and j.kind == "single_slip"]
    most = ways() if slips else 0
    for junction in slips:
        swap(junction)
        if (found := ways()) > most:
            most = found
        else:
            swap(junction)
        text = "The file does not say which turn this single slip has: taken as the one that opens more ways."
        junction.assume("junction", text)


def _attach(junction: Junction, leg: str, *ends: End) -> None:
    for end in ends:
        end.junction, end.leg = junction, leg


def _make_junction(survey: Survey, ends: list[End], passable: nx.Graph) -> None:
    junction = next((end.label for end in ends if end.label), Junction())
    if len(ends) == 1:
        ends[0].junction = junction
        if not junction.kind:
            junction.kind = "border"
            junction.assume("end", "The file does not say how the line ends here: taken as a border.")
        return
    if loose := next((end for end in ends if not passable[end]), None):
        _make_junction(survey, [end for end in ends if end != loose], passable)
        loose.junction = Junction(kind="buffer")
        loose.junction.assume("end", "This line touches others, but no train can pass: taken as a buffer stop.")
        return
    left, right = _two_sides(ends, passable)
    barred = [pair for pair in product(left, right) if not passable.has_edge(*pair)]
    turns_back = any(passable.has_edge(*pair) for side in (left, right) for pair in product(side, side))
    if turns_back or (barred and not len(left) == len(right) == 2):
        lines = ", ".join(dict.fromkeys(f'"{end.edge.id}"' for end in ends))
        raise InputError(f"the junction of {lines} is no switch, slip or crossing: check which legs lead to which.")
    if barred:
        junction.kind = "single_slip" if len(barred) == 1 else "diamond"
        _attach(junction, "left1", *left)
        _attach(junction, "right2", *right)
        barred[0][0].leg, barred[0][1].leg = "left2", "right1"
    else:
        _add_switches(survey, junction, left, right)


def _two_sides(ends: list[End], passable: nx.Graph) -> list[list[End]]:
    """A train goes from one side to the other. Where that leaves a choice, an edge starts on the right."""
    side_of: dict[End, int] = {}
    for first in ends:
        if first not in side_of:
            side_of[first] = 1 - first.side
            for known, new in nx.bfs_edges(passable, first):
                side_of[new] = 1 - side_of[known]
    return [[end for end in ends if side_of[end] == side] for side in (0, 1)]


def _add_switches(survey: Survey, junction: Junction, left: list[End], right: list[End]) -> None:
    """Legs beyond those of any real switch branch off one by one, at no distance."""
    while not (kind := kind_with_legs(len(left), len(right))):
        side = int(len(right) >= len(left))
        crowded, switch = (left, right)[side], Junction(junction.name, kind="switch")
        survey.edges.append(link := Edge(junction.name, 0.0))
        _attach(switch, _SIDES[side], crowded.pop(), crowded.pop())
        _attach(switch, _SIDES[1 - side], link.ends[side])
        crowded.append(link.ends[1 - side])
    junction.kind = kind
    _attach(junction, "left", *left)
    _attach(junction, "right", *right)


def list_ends(edges: list[Edge]) -> None:
    """Tell each junction which ends meet there."""
    for junction in junctions(edges):
        junction.ends = []
    for end in ends_of(edges):
        end.junction.ends.append(end)


def _merged(edges: list[Edge]) -> Iterator[Edge]:
    """A ring with no junction on it is lost, as no train could get there."""
    list_ends(edges)
    finished: set[End] = set()
    for first in ends_of(edges):
        if first not in finished and first.junction.kind != "plain":
            chain = [first]
            while (last := chain[-1].far).junction.kind == "plain":
                chain += onward(last)
            finished.add(last)
            yield _joined(chain)


def _joined(chain: list[End]) -> Edge:
    """One edge in place of those that are entered by these ends in turn. It runs as most of their length does."""
    is_backward = sum(end.edge.length_m * end.facing for end in chain) > 0
    pieces = [end.edge for end in chain]
    longest = max(pieces, key=lambda piece: piece.length_m)
    edge = Edge(longest.id, 0.0, across_m=longest.across_m)
    for end, piece in zip(chain, pieces, strict=True):
        if end.junction.kind == "plain":  # such as a switch that has lost its branch
            for topic, text in end.junction.notes:
                piece.note(topic, end.junction.name, text, end.at)
        if end.side:
            piece.reverse()
        edge.marks += [replace(mark, at=mark.at + edge.length_m) for mark in piece.marks]
        edge.spans += [replace(s, begin=s.begin + edge.length_m, end=s.end + edge.length_m) for s in piece.spans]
        edge.length_m += piece.length_m
    ways = {piece.one_way for piece in pieces} - {0}
    if len(ways) > 1:
        edge.note("direction", edge.id, "This line is marked one-way in both directions: taken to work both ways.")
    edge.one_way = sum(ways)
    edge.level = sum(piece.level * piece.length_m for piece in pieces) / edge.length_m if edge.length_m else 1.0
    edge.take(pieces[0].ends[0])
    edge.take(pieces[-1].ends[1])
    if is_backward:
        edge.reverse()
    return edge


def orient(edges: list[Edge]) -> None:
    """Spread the longest edge's direction through its network. Only a loop or a triangle leaves edges against it."""
    list_ends(edges)
    settled: set[Junction] = set()
    # On a map the platforms come first, since a line far off may have bent back.
    for seed in sorted(edges, key=lambda e: (not (e.spanned("platform") and e.marked("place")), -e.length_m)):
        waiting = deque([(seed.ends[0], "right")])
        while waiting:
            end, side = waiting.popleft()
            if end.junction in settled:
                continue
            settled.add(end.junction)
            if not end.leg.startswith(side):
                for own in end.junction.ends:
                    own.leg = _MIRRORED[own.leg]
            waiting += ((own.far, "left" if own.leg.startswith("right") else "right") for own in end.junction.ends)
    for edge in edges:
        if edge.ends[0].leg.startswith("left") and edge.ends[1].leg.startswith("right"):
            edge.reverse()
