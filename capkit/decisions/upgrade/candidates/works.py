"""A change to a diagram, and the steps that it is made of. Steps name places as they were before any change."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import pairwise
from typing import NamedTuple

from capkit.core.errors import InputError
from capkit.core.wording import unused
from capkit.layout.editing.crossings import classify, side_toward
from capkit.layout.editing.draft import Draft, as_run
from capkit.layout.editing.geometry import Point
from capkit.layout.editing.lines import open_to_listed_routes
from capkit.layout.editing.runs import Run, run_of
from capkit.layout.routing.network import Move
from capkit.station.case import Case
from capkit.station.diagram.case import JUNCTIONS, Diagram, Link, Node
from capkit.station.diagram.cells import circuits

KINDS = ("crossover", "bypass", "flyover", "slip", "platform", "longer", "sharing", "signal", "joint", "faster")
CLEAR_M, SIGNAL_M = 25.0, 50.0  # from a switch to its joint, and to a signal before it
_LEAST_SPACING_M = 9.5  # of two switches, where two changes meet
_OFF_THE_END = 0.02  # of a link, so that no link is left with no length


class Site(NamedTuple):
    link: str
    share: float


@dataclass(frozen=True, eq=False)
class Change:
    """`touches` has the links and nodes that are worked on, and `line` is where. `work` is what a count cannot see.

    A new line `joins` two moves to the right. A planner's own candidate has no steps, but a `diagram`.
    A change to planning `rules` has those steps instead, and names the `pairs` of routes whose margins it cuts.
    """

    kind: str
    name: str
    description: str
    steps: tuple[Callable[[Works], object], ...] = ()
    touches: frozenset[str] = frozenset()
    line: tuple[Point, ...] = ()
    work: Mapping[str, float] = field(default_factory=dict)
    diagram: Diagram | None = None
    joins: tuple[Move, Move] | None = None
    rules: tuple[Callable[[Case], Case], ...] = ()
    pairs: frozenset[tuple[str, str]] = frozenset()

    def together_with(self, other: Change) -> Change:
        return Change(
            "pair",
            f"{self.name} + {other.name}",
            f"{self.description} With it: {other.description[0].lower()}{other.description[1:]}",
            self.steps + other.steps,
            self.touches | other.touches,
            work={item: self.work.get(item, 0) + other.work.get(item, 0) for item in {**self.work, **other.work}},
            diagram=self.diagram or other.diagram,
            rules=other.rules + self.rules if other.kind == "platform" else self.rules + other.rules,
        )

    def built(self, diagram: Diagram) -> Works:
        """Raises InputError where two changes leave each other no room."""
        works = Works(self.diagram or diagram)
        for step in self.steps:
            step(works)
        return works


class Works:
    """`laid` has the links of new lines, and `tracks` the new name of each track that was altered."""

    def __init__(self, diagram: Diagram) -> None:
        self.draft = Draft(diagram)
        self.laid: set[str] = set()
        self.tracks: dict[str, str] = {}
        self._parts = {link.name: (link.name, 0.0, 1.0) for link in diagram.links}  # of which old link, from and to

    def pieces(self, link: str) -> list[str]:
        found = [name for name, (old, _, _) in self._parts.items() if old == link]
        if not found or any(name not in self.draft.links for name in found):
            raise InputError(f'Another change has taken link "{link}" away.')
        return found

    def whole(self, link: str) -> str:
        """The link, if no other change has worked on it."""
        if self.pieces(link) != [link]:
            raise InputError(f'Another change has divided link "{link}".')
        return link

    def put(self, site: Site, kind: str, direction: str = "both") -> str:
        """A new node. A signal's `direction` is "right" for trains that run forward along the link."""
        for name in self.pieces(site.link):
            _, low, high = self._parts[name]
            if low <= site.share <= high:
                return self._split(name, (site.share - low) / (high - low), kind, direction)
        raise InputError(f'Another change has taken link "{site.link}" away.')

    def connect(self, sites: Sequence[Site], bends: tuple[Point, ...], length_m: float, speed_kmh: float) -> None:
        """A line from left to right, between switches at the first and the last site. It crosses any other flat."""
        nodes = [self.put(site, "diamond" if 0 < i < len(sites) - 1 else "switch") for i, site in enumerate(sites)]
        for node in nodes:
            self.set_apart(node)
        for start, end in pairwise(nodes):
            link = self.lay(start, end, Link("", "", "", length_m / (len(nodes) - 1), speed_kmh, bends=bends))
            self._split(link, 0.5, "joint")
        for node in nodes[1:-1]:
            self.draft.change_node(node, kind="plain")
            classify(self.draft, node)

    def lay(self, start: str, end: str, like: Link) -> str:
        """A link that runs from left to right in the drawing."""
        draft = self.draft
        legs = {"start_leg": side_toward(draft, start, 1), "end_leg": side_toward(draft, end, -1)}
        link = replace(like, name=draft.new_name("link"), start=start, end=end, assumed=True, **legs)  # type: ignore[arg-type]
        draft.links[link.name] = link
        self.laid.add(link.name)
        open_to_listed_routes(draft, link)
        return link.name

    def set_apart(self, node: str) -> None:
        """Make a new switch a cell of its own, with a signal before it if trains would come to it with none."""
        for leg in self.draft.legs(node):
            run = run_of(self.draft.diagram(), leg.link.name)
            if not leg.outward:
                run = turned(run)
            if run.nodes[-1].kind in JUNCTIONS and run.length_m < _LEAST_SPACING_M:
                raise InputError(f'There is no room for a switch beside "{run.nodes[-1].name}".')
            edge = run.edge()
            ends_m = [span.begin for span in edge.spans] + [mark.at for mark in edge.marks if mark.divides]
            guarded = edge.spans or any(mark.kind == "signal" and mark.facing <= 0 for mark in edge.marks)
            if run.nodes[-1].kind == "border" and run.one_way <= 0 and not guarded:
                self._put_along(run, min(SIGNAL_M, run.length_m / 2), "signal")
            elif min(ends_m, default=float("inf")) > 2 * CLEAR_M:
                self._put_along(run, min(CLEAR_M, run.length_m / 2), "joint")

    def rename_track(self, old: str, suffix: str) -> list[str]:
        """A track that differs between schemes needs a name in each. The result has its links."""
        now = self.tracks.get(old, old)
        self.tracks[old] = unused(f"{now} {suffix}", self.draft.diagram().tracks)
        links = [link.name for link in self.draft.links.values() if link.track == now]
        if not links:
            raise InputError(f'Another change has taken track "{old}" away.')
        for name in links:
            self.draft.change_link(name, track=self.tracks[old], cell="")
        return links

    def _put_along(self, run: Run, at_m: float, kind: str) -> None:
        """A signal faces the trains that come toward the start of the run."""
        index = next(i for i, end_m in enumerate(run.positions_m[1:]) if end_m >= at_m)
        link = run.links[index]
        share = (at_m - run.positions_m[index]) / (link.length_m or 1)
        forward = run.is_forward(link)
        direction = "both" if kind != "signal" else "left" if forward else "right"
        self._split(link.name, share if forward else 1 - share, kind, direction)

    def _split(self, link: str, share: float, kind: str, direction: str = "both") -> str:
        share = min(max(share, _OFF_THE_END), 1 - _OFF_THE_END)
        node = Node(self.draft.new_name(kind), kind, direction=direction, assumed=True)
        onward = self.draft.split(link, share, node)
        if link in self._parts:
            old, low, high = self._parts[link]
            self._parts[link] = old, low, (middle := low + share * (high - low))
            self._parts[onward] = old, middle, high
        if link in self.laid:
            self.laid.add(onward)
        if node.divides_cells and any(own.cell for own in self.draft.links.values()):
            self._part_named_cell(link, onward)
        return node.name

    def _part_named_cell(self, before: str, beyond: str) -> None:
        """Links with one cell name are one cell whatever lies between them, so those beyond a joint need another."""
        diagram = self.draft.diagram()
        circuit_of = {link.name: own.links for own in circuits(diagram) for link in own.links}
        names, taken = {link.cell for link in circuit_of[before]}, {link.cell_name for link in diagram.links}
        for link in circuit_of[beyond]:
            if link.cell and link.cell in names and link not in circuit_of[before]:
                self.draft.change_link(link.name, cell=unused(link.cell, taken))


def turned(run: Run) -> Run:
    """The same run, in the other direction."""
    return Run(run.diagram, tuple(as_run(link, False) for link in reversed(run.links)))
