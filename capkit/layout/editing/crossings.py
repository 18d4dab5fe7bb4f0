"""What a node is, from the lines that meet there; and crossings made slips, flyovers or flat again."""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

from capkit.core.errors import InputError
from capkit.layout.editing import geometry
from capkit.layout.editing.draft import ENDS, EQUIPMENT, Draft, as_run, meet
from capkit.layout.editing.geometry import TOUCH, Point
from capkit.station.diagram.case import Leg, Link, Node, kind_with_legs

CROSSINGS = ("diamond", "single_slip", "slip")
_DRAWN_SHORT = 0.4  # of a link


class Bridge(NamedTuple):
    """Two links that cross with no node. The later in the diagram is drawn on top."""

    under: str
    over: str
    point: Point


def classify(draft: Draft, name: str) -> None:
    """Give a node the kind that its legs make it. A switch that gains a fourth leg is a slip, and keeps its ways."""
    node = draft.nodes[name]
    legs = max((draft.legs(name, (scheme,)) for scheme in draft.schemes), key=len, default=draft.legs(name))
    left = sum(leg.side == "left" for leg in legs)
    fewer, more = sorted((left, len(legs) - left))
    if not fewer and more > 1 and node.kind != "border":
        _end_at_buffers(draft, name)
        return
    if not fewer:
        kind = "border" if node.kind == "border" else "buffer"
    elif not (kind := kind_with_legs(fewer, more)):
        raise InputError(f'Too many lines would meet at "{name}". Join the new one a little further along.')
    elif kind == "slip" and node.kind != "switch":
        kind = node.kind if node.kind in CROSSINGS else "diamond"
    if kind == node.kind or (kind == "plain" and node.kind in EQUIPMENT):
        if kind == "plain":
            draft.dissolve(name)
        return
    draft.change_node(name, kind=kind, direction="both", schemes=(), assumed=kind in ENDS)
    _number_legs(draft, name)
    if kind == "plain":
        draft.dissolve(name)
    elif node.kind in ENDS and node.assumed and kind not in ENDS:
        draft.rename_node(name, draft.new_name("switch"))


def _end_at_buffers(draft: Draft, name: str) -> None:
    """The branches of a switch that has lost its other side lead nowhere. Each is drawn a little short, to show it."""
    for leg in draft.legs(name):
        _, (x, y), bends = geometry.cut(draft.outward(leg), _DRAWN_SHORT)
        buffer = draft.new_name("buffer")
        draft.nodes[buffer] = Node(buffer, "buffer", x, y, assumed=True)
        draft.attach(leg, buffer, leg.side)
        draft.change_link(leg.link.name, bends=bends if leg.outward else bends[::-1])
    del draft.nodes[name]


def side_toward(draft: Draft, name: str, heading: int) -> str:
    """The side of a node that faces right in the drawing, for a `heading` of 1, or left for -1."""
    agreeing = 0
    for leg in draft.legs(name):
        line = draft.outward(leg)
        run = next((x - line[0][0] for x, _ in line if abs(x - line[0][0]) > TOUCH), 0)
        if run:
            agreeing += 1 if (run > 0) == (leg.side == "right") else -1
    return "right" if (heading > 0) == (agreeing >= 0) else "left"


def set_crossing(draft: Draft, name: str, kind: str, mirrored: bool = False) -> None:
    """Make a crossing a diamond or a slip. A `mirrored` single slip has the other of its two curves."""
    numbered = all(leg.line for leg in draft.legs(name))
    draft.change_node(name, kind=kind)
    if not numbered:
        _number_legs(draft, name)
    for leg in draft.legs(name) if mirrored else ():
        draft.attach(leg, name, leg.side + ("2" if leg.line == "1" else "1"))


def lines_over(draft: Draft, name: str) -> list[tuple[Leg, Leg]]:
    """The two straight lines of a crossing, each from left to right. The one that is drawn steeper comes first."""
    legs = draft.legs(name)
    left, right = (sorted((k for k in legs if k.side == s), key=lambda k: _slope(draft, k)) for s in ("left", "right"))
    if draft.node(name).kind not in CROSSINGS or (len(left), len(right)) != (2, 2):
        raise InputError(f'"{name}" is no crossing of two lines.')
    straight = left[0].line == right[0].line and all(leg.line for leg in legs)
    lines = zip(left, right if straight else right[::-1], strict=True)
    return sorted(lines, key=lambda line: -abs(_slope(draft, line[0])) - abs(_slope(draft, line[1])))


def make_flyover(draft: Draft, name: str, line: int = 0) -> str:
    """Lift one line of a crossing over the other. The result names the link that does it."""
    left, right = lines_over(draft, name)[line]
    first, second = as_run(left.link, not left.outward), as_run(right.link, right.outward)
    if first.track or second.track:
        raise InputError(f'Track "{first.track or second.track}" reaches the crossing, so it cannot be lifted.')
    link = replace(draft.joined(first, second), name=draft.new_name("link"), cell="", assumed=True)
    draft.links[link.name] = replace(link, schemes=first.schemes or second.schemes)
    draft.succeed([first.name, second.name], link.name)
    classify(draft, name)
    return link.name


def make_flat(draft: Draft, point: Point, seen_in: str | None) -> None:
    """Put a diamond in place of the bridge that one scheme has at this point."""
    bridge = next((found for found in bridges(draft, seen_in) if math.dist(found.point, point) <= TOUCH), None)
    if bridge is None:
        raise InputError("No line crosses over another here.")
    name = draft.new_name("diamond")
    for old, node in ((bridge.under, name), (bridge.over, f"{name} over")):
        # As a new link, so that a scheme which keeps its bridge is not cut here too.
        draft.rename_link(old, link := draft.new_name("link"))
        draft.split(link, geometry.nearest(draft.points(draft.links[link]), point)[1], Node(node, "plain"))
    for leg in draft.legs(f"{name} over"):
        line = draft.outward(leg)
        draft.attach(leg, name, side_toward(draft, name, 1 if line[1][0] > line[0][0] else -1))
    del draft.nodes[f"{name} over"]
    for leg in draft.legs(name):
        draft.bare.setdefault(leg.link.name, ())
    classify(draft, name)


def bridges(draft: Draft, scheme: str | None = None) -> Iterator[Bridge]:
    schemes = (scheme,) if scheme else ()
    lines = [(draft.points(link), link) for link in draft.links.values() if meet(link.schemes, schemes)]
    passing: list[tuple[list[Point], Link]] = []  # in a sweep from left to right
    for line, link in sorted((item for item in lines if item[0]), key=lambda item: min(item[0])):
        passing = [item for item in passing if max(item[0])[0] >= min(line)[0]]
        for other_line, other in passing:
            is_apart = meet(link.schemes, other.schemes) and {link.start, link.end}.isdisjoint((other.start, other.end))
            if is_apart and (point := next(geometry.meetings(other_line, line), None)):
                under, over = sorted((link.name, other.name), key=list(draft.links).index)
                yield Bridge(under, over, point)
        passing.append((line, link))


def _number_legs(draft: Draft, name: str) -> None:
    """The upper leg on the left leads to the lower on the right. Only crossings have numbers."""
    legs = draft.legs(name)
    for leg in legs:
        number = ""
        if draft.nodes[name].kind in CROSSINGS:
            rivals = (rival for rival in legs if rival.side == leg.side)
            lowest = all(_slope(draft, leg) <= _slope(draft, rival) + TOUCH for rival in rivals)
            number = "2" if lowest == (leg.side == "left") else "1"
        draft.attach(leg, name, leg.side + number)


def _slope(draft: Draft, leg: Leg) -> float:
    """The angle at which a leg rises from its node."""
    line = draft.outward(leg) or [(0.0, 0.0)]
    x, y = next((point for point in line if math.dist(point, line[0]) > TOUCH), line[0])
    return math.atan2(y - line[0][1], abs(x - line[0][0]))
