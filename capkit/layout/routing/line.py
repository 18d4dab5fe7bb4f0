"""A way rolled out straight: its speed limits, cells and signals, and where a train stands at its ends."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import accumulate, pairwise
from typing import NamedTuple

from capkit.layout.motion import Section
from capkit.layout.routing.network import Move, Network
from capkit.layout.routing.search import Way
from capkit.layout.routing.signalling import Signalling
from capkit.station.diagram.case import JUNCTIONS

SAME_PLACE_M = 1e-6
_BUFFER_GAP_M = 10.0
_FARTHEST_EXIT_SIGNAL_M = 500.0  # from its track. One that stands further off only ends the block


class Span(NamedTuple):
    cell: str
    start_m: float
    end_m: float


class Signal(NamedTuple):
    position_m: float
    overlap_m: float
    distant_m: float | None  # None where the braking curve decides when a train needs it


class Berth(NamedTuple):
    """A track along a line, and what lies ahead of a train that comes to stop there."""

    span: Span
    gap_m: float | None  # from the stopping place to the track's end, where one is given
    at_buffer: bool
    danger_m: float  # from the track's end to the signal or buffer stop ahead
    is_halt: bool  # it has no signal of its own: the block goes on to another track, a border or a far signal
    turned: bool = False  # the train came in from the end at which it leaves

    def head_m(self, train_m: float) -> float:
        spare = max(self.span.end_m - self.span.start_m - train_m, 0.0)
        if self.gap_m is not None:
            gap = min(self.gap_m, spare)
        else:
            gap = min(_BUFFER_GAP_M, spare / 2) if self.at_buffer else spare / 2
        return self.span.end_m - (spare - gap if self.turned else gap)


@dataclass(frozen=True)
class Line:
    """In metres from the way's first node."""

    sections: tuple[Section, ...]
    spans: tuple[Span, ...]
    signals: tuple[Signal, ...]  # those that face the train
    origin: Berth | None = None  # None at a border
    destination: Berth | None = None
    beyond: tuple[str, ...] = ()  # the cells that an arrival needs past its track
    most_kmh: float = math.inf  # the highest average speed in simple mode

    @property
    def length_m(self) -> float:
        return sum(section.length_m for section in self.sections)


def roll_out(network: Network, way: Way, signalling: Signalling, turned: bool = False) -> Line:
    """`turned` says that the train has reversed on the track where the way starts, as it must at a dead end."""
    links = [network.link(move) for move in way.moves]
    edges = [0.0, *accumulate(link.length_m for link in links)]
    spans: list[Span] = []
    signals = []
    for move, (start, end) in zip(way.moves, pairwise(edges), strict=True):
        if cell := network.cell_of.get(move.link):
            start = spans.pop().start_m if spans and spans[-1].cell == cell else start
            spans.append(Span(cell, start, end))
        if node := network.signal_after(move):
            signals.append(Signal(end, signalling.of(node, "overlap_m"), signalling.of(node, "distant_m")))
    sections = tuple(
        Section(link.length_m, link.speed_kmh, link.gradient_permille if move.forward else -link.gradient_permille)
        for link, move in zip(links, way.moves, strict=True)
    )
    if signalling.turnout_speed == "signal":
        sections = _with_turnout_speeds(network, way, sections)

    line = Line(sections, tuple(spans), tuple(signals))
    if way.origin in network.tracks:
        size = len(network.tracks[way.origin][0])
        span, backward = Span(way.origin, 0.0, edges[size]), way.moves[0].reverse()
        origin = _berth(network, span, way.moves[size - 1], signalling)
        if turned or network.ends_at_buffer(backward):
            origin = _berth(network, span, backward, signalling)._replace(is_halt=origin.is_halt, turned=True)
        line = replace(line, origin=origin)
    if way.destination in network.tracks:
        span = Span(way.destination, edges[-1 - len(network.tracks[way.destination][0])], edges[-1])
        destination = _berth(network, span, way.moves[-1], signalling)
        beyond = _beyond(network, way.moves[-1], destination.is_halt, signalling)
        line = replace(line, destination=destination, beyond=beyond)
    return line


def _berth(network: Network, span: Span, last: Move, signalling: Signalling) -> Berth:
    """For a train that enters the track so that `last` is its last link."""
    moves = network.to_signal(last)
    nodes = [network.node_after(move) for move in moves]
    ahead_m = list(accumulate((network.link(move).length_m for move in moves[1:]), initial=0.0))
    has_signal, at_buffer = network.signal_after(moves[-1]) is not None, network.ends_at_buffer(last)
    danger_m = ahead_m[-1] if has_signal or at_buffer else math.inf
    shares_block = any(network.link(move).track for move in moves[1:])
    is_far = has_signal and danger_m > _FARTHEST_EXIT_SIGNAL_M
    is_halt = nodes[-1].kind == "border" or is_far or (shares_block and nodes[-1].kind not in JUNCTIONS)

    # A signal that faces the other way marks the stopping place of other trains.
    marks = [
        node.stop_before_m - distance_m
        for move, node, distance_m in zip(moves, nodes, ahead_m, strict=True)
        if node.stop_before_m is not None and (node.kind != "signal" or network.signal_after(move))
    ]
    if signalling.stop_before_m is not None and (has_signal or not at_buffer):
        marks.append(signalling.stop_before_m - (danger_m if has_signal else 0.0))
    return Berth(span, max(marks[0], 0.0) if marks else None, at_buffer, danger_m, is_halt)


def _beyond(network: Network, last: Move, is_halt: bool, signalling: Signalling) -> tuple[str, ...]:
    """The rest of a halt's block, and the overlap of the signal ahead, along the fastest line."""
    moves = network.to_signal(last)
    signal = network.signal_after(moves[-1])
    wanted = signalling.of(signal, "overlap_m") if signal else 0.0
    if not (wanted or is_halt):
        return ()
    while wanted > 0 and (choices := [move for move in network.onward(moves[-1]) if move not in moves]):
        moves.append(max(choices, key=lambda move: network.link(move).speed_kmh))
        wanted -= network.link(moves[-1]).length_m
    return tuple(dict.fromkeys(cell for move in moves[1:] if (cell := network.cell_of.get(move.link))))


def _with_turnout_speeds(network: Network, way: Way, sections: tuple[Section, ...]) -> tuple[Section, ...]:
    """From each signal to the last switch before the next, at the lowest speed of a branch that the train takes."""
    slowed, signal, lowest_kmh = list(sections), 0, math.inf
    for index, (move, following) in enumerate(pairwise(way.moves), 1):
        if network.signal_after(move):
            signal, lowest_kmh = index, math.inf
        # A link is a branch if a train that comes toward it has a choice.
        for toward, branch in ((following.reverse(), move), (move, following)):
            if len(network.rails[toward]) > 1:
                lowest_kmh = min(lowest_kmh, network.link(branch).speed_kmh)
                slowed[signal:index] = limited(sections[signal:index], lowest_kmh)
    return tuple(slowed)


def limited(
    sections: Sequence[Section], speed_kmh: float, from_m: float = -math.inf, to_m: float = math.inf
) -> tuple[Section, ...]:
    """The sections with a further limit between two places, and cut where it begins and ends."""
    pieces, start = [], 0.0
    for section in sections:
        before_m, after_m = max(from_m - start, 0.0), max(start + section.length_m - to_m, 0.0)
        start += section.length_m
        if before_m + after_m > max(section.length_m - SAME_PLACE_M, 0.0):
            pieces.append(section)
            continue
        if before_m > SAME_PLACE_M:
            pieces.append(section._replace(length_m=before_m))
        within_m = section.length_m - before_m - after_m
        pieces.append(section._replace(length_m=within_m, speed_kmh=min(section.speed_kmh, speed_kmh)))
        if after_m > SAME_PLACE_M:
            pieces.append(section._replace(length_m=after_m))
    return tuple(pieces)


def on_sight(line: Line, speed_kmh: float) -> Line:
    """An arrival into an occupied track, which is slow from the last signal before that track."""
    assert line.destination
    track_m = line.destination.span.start_m + SAME_PLACE_M
    signal_m = max((signal.position_m for signal in line.signals if signal.position_m <= track_m), default=0.0)
    return replace(line, sections=limited(line.sections, speed_kmh, signal_m), most_kmh=speed_kmh)


def through_line(arrival: Line, departure: Line) -> Line:
    """An arrival and a departure that go on the same way over one track, as a single line."""
    assert arrival.destination and departure.origin
    shift, track_m = arrival.destination.span.start_m, departure.origin.span.end_m
    ends = accumulate(section.length_m for section in departure.sections)
    sections = [section for section, end in zip(departure.sections, ends, strict=True) if end > track_m]
    track, *spans = (Span(cell, start + shift, end + shift) for cell, start, end in departure.spans)
    signals = [s._replace(position_m=s.position_m + shift) for s in departure.signals if s.position_m > track_m]
    berth = departure.destination
    return Line(
        (*arrival.sections, *sections),
        (*arrival.spans[:-1], arrival.spans[-1]._replace(end_m=track.end_m), *spans),
        (*arrival.signals, *signals),
        arrival.origin,
        berth and berth._replace(span=Span(berth.span.cell, berth.span.start_m + shift, berth.span.end_m + shift)),
        departure.beyond,
        departure.most_kmh,
    )
