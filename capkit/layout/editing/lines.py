"""Drawing and erasing lines. Where they meet, the geometry says whether that is a switch or a crossing."""

import math
from collections.abc import Sequence
from dataclasses import replace
from itertools import groupby, pairwise
from typing import Any

from capkit.core.errors import InputError, require_number
from capkit.core.wording import unused
from capkit.layout.editing import geometry
from capkit.layout.editing.crossings import classify, side_toward
from capkit.layout.editing.draft import ENDS, EQUIPMENT, Draft, Schemes, meet
from capkit.layout.editing.geometry import TOUCH, Point
from capkit.layout.editing.runs import run_of
from capkit.station.diagram.case import Link, Node

UNIT_M = 50.0  # one step of the grid, where no line is there to compare with
CROSSOVER_KMH, _LOOP_KMH = 40.0, 60.0
_CLEAR_OF_SIGNAL_M = 20.0
_SAMPLES = 24


def draw(
    draft: Draft, points: Sequence[Sequence[float]], schemes: Schemes = (), flyover: bool = False, **options: Any
) -> None:
    """Lay a line through these points. A `flyover` meets other lines only at its ends. `options` go to its links."""
    stroke = _checked(points)
    lines = [(link, draft.points(link)) for link in draft.links.values() if meet(link.schemes, schemes)]
    lines = [(link, line) for link, line in lines if line]
    met = [point for _, line in lines for point in geometry.meetings(stroke, line)]
    stops = [stroke[0]]
    for point in sorted([*met, stroke[-1]]):
        if point[0] - stops[-1][0] > TOUCH:
            stops.append(point)

    def is_there(piece: tuple[Point, Point]) -> bool:
        x = (piece[0][0] + piece[1][0]) / 2
        middle = (x, geometry.height_at(stroke, x) or 0.0)
        return any(geometry.nearest(line, middle)[0] <= TOUCH for _, line in lines)

    parts = [list(pieces) for there, pieces in groupby(pairwise(stops), is_there) if not there]
    if not parts:
        raise InputError("There is a line here already.")
    for pieces in parts:
        inner = [] if flyover else [end for _, end in pieces[:-1]]
        _lay(draft, stroke, [pieces[0][0], *inner, pieces[-1][1]], lines, schemes, options)


def erase(draft: Draft, name: str) -> None:
    """Remove a link's line as far as the next switches."""
    run = run_of(draft.diagram(), draft.link(name).name, over_diamonds=True)
    for link in run.names:
        draft.remove_link(link)
    for node in run.nodes:
        if node.name in draft.nodes:
            classify(draft, node.name)


def estimate_m(line: Sequence[Point], beside: Sequence[tuple[Link, list[Point]]]) -> float:
    """The length of a line that runs left to right, at the scale of whichever line is nearest at each place."""
    (left, _), (right, _) = line[0], line[-1]
    near = [(k, own) for k, own in beside if min(own)[0] < right and left < max(own)[0] and k.length_m]
    total = 0.0
    for step in range(_SAMPLES):
        x = left + (step + 0.5) / _SAMPLES * (right - left)
        y = geometry.height_at(line, x) or 0.0
        scales = [
            (abs(height - y), link.length_m / (max(own)[0] - min(own)[0]))
            for link, own in near
            if (height := geometry.height_at(own, x)) is not None
        ]
        total += min(scales, default=(0, UNIT_M))[1]
    return max(10.0, round(total / _SAMPLES * (right - left)))


def _checked(points: Sequence[Sequence[float]]) -> list[Point]:
    try:
        stroke = [(require_number("x", x, -1e9, 1e9), require_number("y", y, -1e9, 1e9)) for x, y in points]
    except (TypeError, ValueError) as error:
        raise InputError(f"A line is drawn through points such as (4, 0), but got {points!r}.") from error
    stroke = stroke if geometry.is_rising(stroke) else stroke[::-1]
    if len(stroke) < 2 or not geometry.is_rising(stroke):
        raise InputError("A line runs from left to right: each of its parts must be level or slanted, not upright.")
    return stroke


def _lay(
    draft: Draft,
    stroke: list[Point],
    stops: list[Point],
    lines: list[tuple[Link, list[Point]]],
    schemes: Schemes,
    options: dict[str, Any],
) -> None:
    last = len(stops) - 1
    nodes = [_attach(draft, stop, schemes, "switch" if i in (0, last) else "diamond") for i, stop in enumerate(stops)]
    template = replace(_template(draft, stroke, nodes, schemes), **options)
    for index in (0, last):
        nodes[index] = nodes[index] or _free_end(draft, stops, index, nodes, schemes)
    before = {name: draft.legs(name, schemes) for name in nodes}
    for (start, end), (low, high) in zip(pairwise(nodes), pairwise(stops), strict=True):
        if start == end:
            raise InputError("The line is too short: it would end where it starts.")
        bends = tuple(point for point in stroke if low[0] + TOUCH < point[0] < high[0] - TOUCH)
        link = replace(
            template,
            name=draft.new_name("link"),
            start=start,
            end=end,
            length_m=estimate_m([low, *bends, high], lines),
            start_leg=side_toward(draft, start, 1),
            end_leg=side_toward(draft, end, -1),
            bends=bends,
        )
        draft.links[link.name] = link
        draft.bare[link.name] = schemes
        draft.drawn.add(link.name)
        open_to_listed_routes(draft, link)
    for name, legs in before.items():
        if legs:
            _join(draft, name, schemes)


def open_to_listed_routes(draft: Draft, link: Link) -> None:
    """Trains keep to the routes that are listed for a signal, so a new line needs one of its own."""
    for route in list(draft.signal_routes):
        for index, (node, name) in enumerate(zip(draft.passed(route), route.links, strict=True)):
            listed = draft.links[name]
            leaves = listed.start_leg if listed.start == node else listed.end_leg
            if index and (node, leaves[0]) in ((link.start, link.start_leg[0]), (link.end, link.end_leg[0])):
                draft.list_route(route, (*route.links[:index], link.name))


def _template(draft: Draft, stroke: list[Point], nodes: list[str], schemes: Schemes) -> Link:
    """A line that goes on from the end of another has its speed. One that branches off is slower."""
    ends = [draft.legs(name, schemes) for name in (nodes[0], nodes[-1]) if name]
    continued = [legs[0].link.speed_kmh for legs in ends if len(legs) == 1]
    branch_kmh = _LOOP_KMH if any(a[1] == b[1] for a, b in pairwise(stroke)) else CROSSOVER_KMH
    speed_kmh = continued[0] if continued else branch_kmh if ends else Link.speed_kmh
    return Link("", "", "", 0, speed_kmh, schemes=schemes, assumed=True)


def _attach(draft: Draft, point: Point, schemes: Schemes, kind: str) -> str:
    """The node at which a new line meets the old ones here, put in if need be. Empty if there is no line."""
    name, met = draft.new_name(kind), list[Link]()
    for node in draft.nodes.values():
        if node.x is None or node.y is None or math.dist((node.x, node.y), point) > TOUCH:
            continue
        if legs := draft.legs(node.name, schemes):
            if node.kind not in EQUIPMENT:
                return node.name
            leg = max(legs, key=lambda leg: (not leg.link.track, leg.link.length_m))
            share = min(0.25, _CLEAR_OF_SIGNAL_M / max(leg.link.length_m, 1))
            draft.split(leg.link.name, share if leg.outward else 1 - share, Node(name, "plain"))
            return name
    # Where schemes each have a link of their own at this place, the one node goes into them all.
    for link in [link for link in draft.links.values() if meet(link.schemes, schemes) and draft.points(link)]:
        distance, share = geometry.nearest(draft.points(link), point)
        if distance <= TOUCH and not any(meet(link.schemes, other.schemes) for other in met):
            draft.split(link.name, share, Node(name, "plain"))
            met.append(link)
    return name if met else ""


def _free_end(draft: Draft, stops: list[Point], index: int, nodes: list[str], schemes: Schemes) -> str:
    """A line that lengthens another takes its end along. Any other end is like one that it is level with, or
    else a border at the edge of the drawing and a buffer stop within it.
    """
    (x, y), other = stops[index], draft.nodes.get(nodes[0 if index else -1])
    legs = draft.legs(other.name) if other else []
    if other and other.kind in ENDS and len(legs) == 1 and not draft.others(legs[0].link.schemes, schemes):
        nodes[0 if index else -1] = plain = draft.new_name("plain")
        draft.rename_node(other.name, plain)
        draft.change_node(plain, kind="plain", direction="both", assumed=False)
        draft.nodes[other.name] = replace(other, x=x, y=y)
        return other.name
    xs = [node.x for node in draft.nodes.values() if node.x is not None and node.name not in nodes]
    level = (node.kind for node in draft.nodes.values() if node.kind in ENDS and abs((node.x or 0) - x) <= TOUCH)
    at_left, at_right = x <= min(xs, default=x) + 1, x >= max(xs, default=x) - 1
    leads_out, leads_in = (at_right, at_left) if index else (at_left, at_right)
    kind = "buffer" if leads_in and not leads_out else next(level, "border" if leads_out else "buffer")
    name = unused("E" if index else "W", draft.names(), "") if kind == "border" else draft.new_name(kind)
    draft.nodes[name] = Node(name, kind, x, y, assumed=True)
    return name


def _join(draft: Draft, name: str, schemes: Schemes) -> None:
    node, legs = draft.nodes[name], draft.legs(name)
    for leg in legs:
        known = draft.bare.get(leg.link.name, schemes)
        draft.bare[leg.link.name] = tuple(dict.fromkeys((*known, *schemes))) if known and schemes else ()
    elsewhere = tuple(dict.fromkeys(s for leg in legs for s in draft.others(leg.link.schemes, schemes)))
    if node.kind in ENDS and elsewhere and len(legs) == 2 and legs[0].side != legs[1].side:
        draft.change_node(name, schemes=elsewhere)  # still the end of the line there
    else:
        classify(draft, name)
