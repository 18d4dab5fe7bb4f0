"""A track diagram: nodes, the links between them, and the rolling stock that runs there.

Every node has a left and a right side, and a train that comes in on one side goes out on the other. That one rule is
the geometry of a switch: its two branches lie on the same side, so no train turns from one into the other. A link runs
from the right side of its `start` to the left side of its `end`, unless its legs say otherwise. Sides are only labels,
so loops and triangles can be described too.

The legs of a crossing are numbered: `left1` leads straight to `right1`, and `left2` to `right2`. A single slip also
joins `left1` and `right2`; a double slip joins all. Lines that meet in no node do not touch: that is a flyover.
"""

from collections import defaultdict
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import combinations
from typing import NamedTuple

lazy import networkx as nx

JUNCTIONS = ("switch", "three_way", "slip", "single_slip", "diamond")
NODE_KINDS = ("border", "buffer", "signal", "joint", "plain", *JUNCTIONS)
LEGS = ("left", "right", "left1", "left2", "right1", "right2")
DIRECTIONS = {"signal": ("left", "right", "both"), "border": ("in", "out", "both")}
LINK_DIRECTIONS = ("forward", "backward", "both")
_BARRED_TURNS = {"diamond": (["left1", "right2"], ["left2", "right1"]), "single_slip": (["left2", "right1"],)}


@dataclass(frozen=True)
class Node:
    """A signal governs the trains that leave it on the side named by `direction`, and is a joint unless told not.

    A border's `direction` is `in`, `out` or `both`. Several links may end at one border: they meet outside the station.
    """

    name: str
    kind: str
    x: float | None = None
    y: float | None = None  # upward
    direction: str = "both"
    insulated: bool = True  # of a signal
    overlap_m: float | None = None  # of a signal; None means the station's
    schemes: tuple[str, ...] = ()  # empty means all
    assumed: bool = False
    lat: float | None = None  # where it is on the globe, in degrees
    lon: float | None = None
    place: str = field(default="", compare=False, repr=False)
    distant_m: float | None = None  # back from a signal to its distant signal; None means the station's
    stop_before_m: float | None = None  # of a signal, a buffer or a track's end; None means the station's

    @property
    def divides_cells(self) -> bool:
        return self.kind in ("border", "buffer", "joint") or (self.kind == "signal" and self.insulated)


@dataclass(frozen=True)
class Link:
    """A piece of line. Links with one `track` name form an unbranched chain on which trains may stop.

    `cell` or `track` names the cell that the link lies in, as far as the next joints. Pieces with one name are one
    cell. `tags` go to the link's track if it has one, and otherwise to every route over it.
    """

    name: str
    start: str
    end: str
    length_m: float
    speed_kmh: float = 80.0
    gradient_permille: float = 0.0  # uphill from start to end
    start_leg: str = "right"
    end_leg: str = "left"
    direction: str = "both"  # "forward" is from start to end
    track: str = ""
    cell: str = ""
    area: str = ""
    tags: tuple[str, ...] = ()
    bends: tuple[tuple[float, float], ...] = ()  # drawing positions between the ends
    schemes: tuple[str, ...] = ()
    assumed: bool = False
    place: str = field(default="", compare=False, repr=False)
    station: str = ""  # of its cell

    @property
    def cell_name(self) -> str:
        """The name that it gives its cell, if any."""
        return self.track or self.cell


@dataclass(frozen=True)
class SignalRoute:
    """A route that the interlocking is known to have: the links from `signal` to the next signal, in travel order.

    From a signal that has such routes, trains take no other way.
    """

    name: str
    signal: str
    links: tuple[str, ...]
    place: str = field(default="", compare=False, repr=False)


@dataclass(frozen=True)
class Stock:
    """Rolling stock. The defaults are an assumed multiple unit, not any real train.

    Running resistance is a + b v + c v², in kN with v in km/h. `effort` is a curve of (km/h, kN); where it is given it
    replaces `force_kn` and `power_kw`.
    """

    name: str = "default"
    length_m: float = 200.0
    mass_t: float = 400.0
    speed_kmh: float = 160.0
    force_kn: float = 300.0
    power_kw: float = 6000.0
    rotating_mass: float = 1.06
    resistance_a: float = 4.0
    resistance_b: float = 0.03
    resistance_c: float = 0.0006
    acceleration_ms2: float = 1.0
    braking_ms2: float = 0.5
    emergency_ms2: float = 0.9  # the safe deceleration of the braking curve
    brake_delay_s: float = 2.5
    traction_cutoff_s: float = 0.0
    effort: tuple[tuple[float, float], ...] = ()
    place: str = field(default="", compare=False, repr=False)
    supplement_percent: float | None = None  # on its running times; None means the station's


class Leg(NamedTuple):
    """One end of a link, seen from its node."""

    link: Link
    outward: bool  # whether the link starts here
    side: str
    line: str  # "1" or "2" at a crossing where it is given, else empty

    @property
    def name(self) -> str:
        return self.side + self.line

    @property
    def far_node(self) -> str:
        return self.link.end if self.outward else self.link.start


@dataclass(frozen=True, repr=False)
class Diagram:
    """Plain data: `capkit.station.diagram.validation.check_diagram` says whether it makes sense."""

    nodes: tuple[Node, ...]
    links: tuple[Link, ...]
    stock: tuple[Stock, ...] = ()
    signal_routes: tuple[SignalRoute, ...] = ()

    def __repr__(self) -> str:
        junctions = sum(node.kind in JUNCTIONS for node in self.nodes)
        return f"<Diagram: {len(self.tracks)} tracks, {junctions} switches and crossings, {len(self.links)} links>"

    @cached_property
    def node_by_name(self) -> dict[str, Node]:
        return {node.name: node for node in self.nodes}

    @cached_property
    def link_by_name(self) -> dict[str, Link]:
        return {link.name: link for link in self.links}

    @cached_property
    def tracks(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys(link.track for link in self.links if link.track))

    @cached_property
    def borders(self) -> tuple[str, ...]:
        return tuple(node.name for node in self.nodes if node.kind == "border")

    @property
    def is_placed(self) -> bool:
        """Whether every node has a position."""
        return all(node.x is not None for node in self.nodes)

    @cached_property
    def schemes(self) -> tuple[str, ...]:
        """The schemes that some element names."""
        return tuple(
            dict.fromkeys(scheme for items in (self.nodes, self.links) for item in items for scheme in item.schemes)
        )

    @cached_property
    def legs(self) -> dict[str, list[Leg]]:
        """The link ends at each node."""
        legs: dict[str, list[Leg]] = defaultdict(list, {node.name: [] for node in self.nodes})
        for link in self.links:
            for node, outward, leg in ((link.start, True, link.start_leg), (link.end, False, link.end_leg)):
                side = leg.rstrip("12")
                legs[node].append(Leg(link, outward, side, leg[len(side) :]))
        return dict(legs)

    def ends(self, *links: Link) -> list[Node]:
        """The start and the end of each link."""
        return [self.node_by_name[name] for link in links for name in (link.start, link.end)]

    def points(self, link: Link) -> list[tuple[float, float]]:
        """A link as it is drawn from start to end; nothing if an end has no position."""
        ends = [self.node_by_name.get(name) for name in (link.start, link.end)]
        placed = [(node.x, node.y) for node in ends if node and node.x is not None and node.y is not None]
        return [placed[0], *link.bends, placed[1]] if len(placed) == 2 else []

    def outward(self, leg: Leg) -> list[tuple[float, float]]:
        """A leg as it is drawn, from its node."""
        return self.points(leg.link)[:: 1 if leg.outward else -1]

    def graph(self) -> nx.MultiGraph:
        """The diagram in networkx. Nodes carry their `node`; edges are keyed by name and carry their `link`."""
        graph = nx.MultiGraph()
        graph.add_nodes_from((node.name, {"node": node}) for node in self.nodes)
        graph.add_edges_from((link.start, link.end, link.name, {"link": link}) for link in self.links)
        return graph

    def with_scheme(self, scheme: str) -> Diagram:
        """Keep what one scheme has. A node that it lacks, or a switch left with one way over it, is plain line."""
        if not self.schemes:
            return self
        links = tuple(replace(link, schemes=()) for link in self.links if not link.schemes or scheme in link.schemes)
        narrowed = Diagram(self.nodes, links)
        nodes = []
        for node in self.nodes:
            legs, all_legs = narrowed.legs[node.name], self.legs[node.name]
            if all_legs and not legs:
                continue
            kind = node.kind
            if node.schemes and scheme not in node.schemes:
                kind = "plain"
            elif kind in JUNCTIONS and len(legs) < len(all_legs):
                kind = _reduced(kind, legs)
            nodes.append(replace(node, kind=kind, schemes=()))
        signals = {node.name for node in nodes if node.kind == "signal"}
        routes = (r for r in self.signal_routes if r.signal in signals and narrowed.link_by_name.keys() >= set(r.links))
        return Diagram(tuple(nodes), links, self.stock, tuple(routes))


def connects(kind: str, leg: str, other: str) -> bool:
    """Whether a train can pass between two legs, such as "left1" and "right2", of a node of this `kind`."""
    return leg[0] != other[0] and sorted((leg, other)) not in _BARRED_TURNS.get(kind, ())


def kind_with_legs(left: int, right: int) -> str:
    """The node at which each of so many legs leads to all those opposite. Empty if there is none."""
    kinds = {(1, 1): "plain", (1, 2): "switch", (1, 3): "three_way", (2, 2): "slip"}
    return kinds.get((min(left, right), max(left, right)), "")


def _reduced(kind: str, legs: list[Leg]) -> str:
    """What a junction is with these legs alone. It keeps its kind, and so is a fault, if that would invent a way."""
    if any(a.side != b.side and not connects(kind, a.name, b.name) for a, b in combinations(legs, 2)):
        return kind
    return {2: "plain", 3: "switch"}.get(len(legs), kind)
