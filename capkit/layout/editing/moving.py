"""Where nodes are: signals and joints along their line, and positions for a diagram that has none."""

from dataclasses import replace
from itertools import pairwise

import numpy as np

from capkit.core.errors import InputError
from capkit.layout.editing import geometry
from capkit.layout.editing.draft import ENDS, Draft
from capkit.layout.editing.geometry import Point
from capkit.layout.editing.runs import runs
from capkit.layout.importing import schematic
from capkit.layout.importing.survey import Junction
from capkit.layout.importing.topology import ends_of
from capkit.station.diagram.case import JUNCTIONS, Diagram, Node

_KEPT_SHARE = 0.04  # of a link, so that a node never comes to lie on its neighbour


def put(draft: Draft, kind: str, name: str, point: Point) -> str:
    """Add a signal or a joint to a link. A signal faces the nearer end, or the way that the link is run."""
    link = draft.link(name)
    share = min(max(geometry.nearest(draft.points(link), point)[1], _KEPT_SHARE), 1 - _KEPT_SHARE)
    node = Node(draft.new_name(kind), kind)
    if kind == "signal":
        forward = share >= 0.5 if link.direction == "both" else link.direction == "forward"
        node = replace(node, direction="right" if forward else "left")
    draft.split(name, share, node)
    return node.name


def slides(draft: Draft, name: str) -> bool:
    return draft.node(name).kind not in (*ENDS, *JUNCTIONS) and len(draft.legs(name)) == 2


def slide(draft: Draft, name: str, point: Point) -> None:
    """Move a node along its line, as far as its neighbours. What one of its links loses, the other gains."""
    legs = draft.legs(name)
    (_, share), losing, gaining = min(
        ((geometry.nearest(draft.outward(leg), point), leg, other) for leg, other in (legs, legs[::-1])),
        key=lambda option: (round(option[0][0], 6), -option[0][1]),
    )
    share = min(share, 1 - _KEPT_SHARE)
    if not share:
        raise InputError(f'"{name}" moves only along its line.')
    passed, (x, y), left = geometry.cut(draft.outward(losing), share)
    longer = [(x, y), *passed[::-1], *draft.outward(gaining)]
    moved_m = round(losing.link.length_m * share, 1)
    for leg, bends, change_m in ((losing, left, -moved_m), (gaining, geometry.corners(longer), moved_m)):
        length_m = max(0.0, round(leg.link.length_m + change_m, 6))
        draft.change_link(leg.link.name, length_m=length_m, bends=bends if leg.outward else bends[::-1])
    draft.change_node(name, x=x, y=y)


def grid_of(draft: Draft) -> Point:
    """One step of the grid in x and y: 1, unless the diagram is drawn in much larger or smaller units."""
    lines = [draft.points(link) for link in draft.links.values()]
    rows = sorted({a[1] for line in lines for a, b in pairwise(line) if a[1] == b[1]})
    widths = [width for line in lines if (width := abs(line[-1][0] - line[0][0]))]
    across, up = float(np.median(widths or [1])), float(np.median(np.diff(rows))) if len(rows) > 1 else 1.0
    return 1.0 if 0.3 <= across <= 20 else float(f"{across / 2:.1g}"), 1.0 if 0.5 <= up <= 4 else up


def with_positions(diagram: Diagram) -> Diagram:
    """The diagram as it is if every node has a position, and otherwise laid out as an imported one is."""
    if diagram.is_placed:
        return diagram
    lines = {run.edge(): run.links for run in runs(diagram)}
    junctions: dict[str, Junction] = {}
    for end in ends_of(list(lines)):
        end.junction = junctions.setdefault(end.junction.name, end.junction)
        end.junction.ends.append(end)
    draft = Draft(schematic.along_courses(diagram, lines, schematic.draw(list(lines), may_swap_legs=True)))
    for index, node in enumerate([node for node in draft.nodes.values() if node.x is None]):
        draft.change_node(node.name, x=float(index), y=1.0)  # it has no link
    return draft.diagram()
