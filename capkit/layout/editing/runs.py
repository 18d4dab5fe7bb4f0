"""A diagram as runs of unbranched line, which is the form in which imported layouts are equipped and drawn."""

from dataclasses import dataclass
from functools import cached_property
from itertools import accumulate

from capkit.layout.editing.draft import ENDS, EQUIPMENT, Schemes, as_run, meet
from capkit.layout.editing.geometry import Point
from capkit.layout.importing.survey import Edge, End, Junction, Mark, Span
from capkit.station.diagram.case import JUNCTIONS, Diagram, Leg, Link, Node


@dataclass(frozen=True, eq=False)
class Run:
    """From one switch, crossing or end of the line to the next. Its `links` are written in that direction."""

    diagram: Diagram
    links: tuple[Link, ...]

    @cached_property
    def nodes(self) -> list[Node]:
        return [self.diagram.node_by_name[name] for name in (self.links[0].start, *(k.end for k in self.links))]

    @cached_property
    def positions_m(self) -> list[float]:
        return [0.0, *accumulate(link.length_m for link in self.links)]

    @property
    def length_m(self) -> float:
        return self.positions_m[-1]

    @property
    def names(self) -> list[str]:
        return [link.name for link in self.links]

    @cached_property
    def points(self) -> list[Point]:
        lines = [self.diagram.points(link) for link in self.links]
        return [lines[0][0], *(point for line in lines for point in line[1:])] if all(lines) else []

    @property
    def one_way(self) -> int:
        """1 if trains may only run forward, -1 if only backward, and otherwise 0."""
        signs = {"forward": 1, "backward": -1, "in": 1, "out": -1}
        first, last = (signs.get(node.direction, 0) for node in (self.nodes[0], self.nodes[-1]))
        return next(filter(None, (*(signs.get(link.direction, 0) for link in self.links), first, -last)), 0)

    def is_forward(self, link: Link) -> bool:
        """Whether one of its links is written in the same direction in the diagram."""
        return self.diagram.link_by_name[link.name] == link

    def edge(self, schemes: Schemes = ()) -> Edge:
        """With the equipment that these schemes have."""
        edge = Edge(self.links[0].name, self.length_m, one_way=self.one_way)
        edge.ends = [
            End(edge, Junction(node.name, kind=node.kind), leg)
            for node, leg in ((self.nodes[0], self.links[0].start_leg), (self.nodes[-1], self.links[-1].end_leg))
        ]
        for node, at, onward in zip(self.nodes[1:-1], self.positions_m[1:], self.links[1:], strict=False):
            if node.kind in EQUIPMENT and meet(node.schemes, schemes):
                facing = 0 if node.direction == "both" else 1 if onward.start_leg.startswith(node.direction) else -1
                mark = Mark(at, "signal", facing) if node.kind == "signal" else Mark(at, "joint")
                mark.divides = node.divides_cells
                edge.marks.append(mark)
        for track in dict.fromkeys(link.track for link in self.links if link.track):
            own = [index for index, link in enumerate(self.links) if link.track == track]
            edge.spans.append(Span(self.positions_m[own[0]], self.positions_m[own[-1] + 1], "track", (), track))
        return edge


def runs(diagram: Diagram) -> list[Run]:
    found, seen = [], set()
    for link in diagram.links:
        if link.name not in seen:
            found.append(run_of(diagram, link.name))
            seen.update(found[-1].names)
    return found


def run_of(diagram: Diagram, name: str, over_diamonds: bool = False) -> Run:
    """The run that a link is in, in that link's direction. It may go straight on over diamond crossings."""
    link = diagram.link_by_name[name]
    seen = {name}

    def beyond(step: Link) -> list[Link]:
        links = []
        while (leg := _onward(diagram, step, over_diamonds)) and leg.link.name not in seen:
            seen.add(leg.link.name)
            links.append(step := as_run(leg.link, leg.outward))
        return links

    ahead, behind = beyond(link), beyond(as_run(link, False))
    return Run(diagram, (*(as_run(step, False) for step in reversed(behind)), link, *ahead))


def _onward(diagram: Diagram, step: Link, over_diamonds: bool) -> Leg | None:
    kind, legs = diagram.node_by_name[step.end].kind, diagram.legs[step.end]
    others = [leg for leg in legs if not step.end_leg.startswith(leg.side)]
    if over_diamonds and kind == "diamond" and len(legs) == 4:
        return next((leg for leg in others if step.end_leg.endswith(leg.line)), None)
    return others[0] if len(legs) == 2 and len(others) == 1 and kind not in (*ENDS, *JUNCTIONS) else None
