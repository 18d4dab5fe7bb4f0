"""One scheme of a diagram as a train sees it: which link can follow which, and where the signals stand."""

from collections.abc import Iterator
from itertools import takewhile
from typing import NamedTuple

from capkit.station.diagram.case import JUNCTIONS, Diagram, Leg, Link, Node, connects
from capkit.station.diagram.cells import find_cells


class Move(NamedTuple):
    """A link, run one way."""

    link: str
    forward: bool

    def reverse(self) -> Move:
        return Move(self.link, not self.forward)


def leaving(leg: Leg) -> Move:
    return Move(leg.link.name, leg.outward)


class Network:
    def __init__(self, diagram: Diagram) -> None:
        self.diagram = diagram
        found = find_cells(diagram)
        self.cells, self.cell_of = found.cells, found.of_link
        self.rails: dict[Move, list[Move]] = {}  # what can follow each move, whatever the direction of traffic
        self._signals: dict[Move, Node] = {}
        for node in diagram.nodes:
            legs = diagram.legs[node.name]
            for leg in legs:
                arriving = leaving(leg).reverse()
                self.rails[arriving] = [leaving(other) for other in legs if connects(node.kind, leg.name, other.name)]
                if node.kind == "signal" and node.direction != leg.side:
                    self._signals[arriving] = node
        self.tracks = self._track_chains()

    def link(self, move: Move) -> Link:
        return self.diagram.link_by_name[move.link]

    def node_after(self, move: Move) -> Node:
        link = self.link(move)
        return self.diagram.node_by_name[link.end if move.forward else link.start]

    def signal_after(self, move: Move) -> Node | None:
        """The signal at the end of a move, if it faces the train."""
        return self._signals.get(move)

    def is_open(self, move: Move) -> bool:
        return self.link(move).direction in ("both", "forward" if move.forward else "backward")

    def onward(self, move: Move) -> list[Move]:
        return [following for following in self.rails[move] if self.is_open(following)]

    def plain_line(self, move: Move) -> Iterator[Move]:
        """This move and those that follow it, up to the first switch, crossing or end of the line."""
        seen = set()
        while move not in seen:
            seen.add(move)
            yield move
            if self.node_after(move).kind in JUNCTIONS or not self.rails[move]:
                return
            move = self.rails[move][0]

    def to_signal(self, move: Move) -> list[Move]:
        """The plain line from this move, as far as the first signal that faces the train."""
        moves = []
        for step in self.plain_line(move):
            moves.append(step)
            if self.signal_after(step):
                break
        return moves

    def ends_at_buffer(self, move: Move) -> bool:
        """Whether only plain line, and no other track, lies between this move and a buffer stop."""
        steps = takewhile(lambda step: step == move or not self.link(step).track, self.plain_line(move))
        return any(self.node_after(step).kind == "buffer" for step in steps)

    def entries(self, end: str) -> tuple[tuple[Move, ...], ...]:
        """The first moves of a way from a track or a border, in each direction that the rails allow."""
        legs = self.diagram.legs.get(end, ())
        return self.tracks.get(end) or tuple((leaving(leg),) for leg in legs)

    def _track_chains(self) -> dict[str, tuple[tuple[Move, ...], ...]]:
        """Each track from end to end, both ways."""
        own = [Move(link.name, forward) for link in self.diagram.links if link.track for forward in (True, False)]
        following = {m: step for m in own for step in self.rails[m] if self.link(step).track == self.link(m).track}
        chains: dict[str, tuple[tuple[Move, ...], ...]] = dict.fromkeys(self.diagram.tracks, ())
        for first in own:
            if first.reverse() not in following:
                chain = [first]
                while chain[-1] in following:
                    chain.append(following[chain[-1]])
                chains[self.link(first).track] += (tuple(chain),)
        return chains
