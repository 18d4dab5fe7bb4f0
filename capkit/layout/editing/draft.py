"""A diagram that is being changed. Each step keeps the links' ends and the listed signal routes in order.

`schemes` names the schemes that a step is for, and is empty for all of them, as on a node or a link.
"""

from collections.abc import Iterable, Sequence
from copy import copy
from dataclasses import replace
from itertools import count
from typing import Any, Self

from capkit.core.errors import InputError, did_you_mean
from capkit.core.wording import unused
from capkit.layout.editing.geometry import Point, corners, cut
from capkit.station.diagram.case import Diagram, Leg, Link, Node, SignalRoute

Schemes = tuple[str, ...]

ENDS = ("border", "buffer")
EQUIPMENT = ("signal", "joint")
_PREFIXES = {"switch": "p", "diamond": "x", "joint": "j", "signal": "S", "buffer": "b", "link": "L"}
_REVERSED = {"forward": "backward", "backward": "forward", "both": "both"}


class Draft:
    """Besides the diagram, it remembers what is still capkit's to arrange, until the planner touches it.

    `bare` has the links that are to be given joints and signals, and for which schemes. `drawn` has those that may also
    be made tracks. `placed` and `guessed` have the nodes and tracks that came of it, and are laid anew at each change.
    """

    def __init__(self, diagram: Diagram, schemes: Iterable[str] = ()) -> None:
        self.nodes = dict(diagram.node_by_name)
        self.links = dict(diagram.link_by_name)
        self.stock = diagram.stock
        self.signal_routes = list(diagram.signal_routes)
        self.schemes = tuple(schemes)
        self.settle_all()

    def settle_all(self) -> None:
        """Leave all that capkit has placed as it is."""
        self.bare: dict[str, Schemes] = {}
        self.drawn: set[str] = set()
        self.placed: set[str] = set()
        self.guessed: set[str] = set()

    def take_over(self, other: Draft) -> None:
        """Go on arranging what the `other` draft was."""
        self.bare, self.drawn, self.placed, self.guessed = other.bare, other.drawn, other.placed, other.guessed

    def copy(self) -> Self:
        twin = copy(self)
        vars(twin).update({key: copy(value) for key, value in vars(self).items()})
        return twin

    def diagram(self) -> Diagram:
        return Diagram(tuple(self.nodes.values()), tuple(self.links.values()), self.stock, tuple(self.signal_routes))

    def node(self, name: str) -> Node:
        if name not in self.nodes:
            raise InputError(f'The diagram has no node "{name}".{did_you_mean(name, self.nodes)}')
        return self.nodes[name]

    def link(self, name: str) -> Link:
        if name not in self.links:
            raise InputError(f'The diagram has no link "{name}".{did_you_mean(name, self.links)}')
        return self.links[name]

    def legs(self, node: str, schemes: Schemes = ()) -> list[Leg]:
        own = (k for k in self.links.values() if node in (k.start, k.end) and meet(k.schemes, schemes))
        return Diagram((), tuple(own)).legs.get(node, [])

    def points(self, link: Link) -> list[Point]:
        return Diagram(tuple(self.nodes[n] for n in (link.start, link.end) if n in self.nodes), ()).points(link)

    def outward(self, leg: Leg) -> list[Point]:
        """A leg as it is drawn, from its node."""
        return self.points(leg.link)[:: 1 if leg.outward else -1]

    def names(self) -> set[str]:
        """Those of all nodes, links, tracks and cells."""
        return {*self.nodes, *self.links, *(link.cell_name for link in self.links.values())}

    def is_shared(self, node: str) -> bool:
        """Whether a scheme that this draft leaves out has the node too."""
        return False

    def new_name(self, kind: str) -> str:
        taken = self.names()
        return next(name for n in count(1) if (name := f"{_PREFIXES.get(kind, 'n')}{n}") not in taken)

    def others(self, own: Schemes, schemes: Schemes) -> Schemes:
        """Those of an element's `own` schemes that a step for `schemes` leaves alone. Here, empty means none."""
        return tuple(scheme for scheme in own or self.schemes if schemes and scheme not in schemes)

    def change_node(self, node: str, /, **values: Any) -> None:
        self.nodes[node] = replace(self.nodes[node], **values)

    def change_link(self, link: str, /, **values: Any) -> None:
        self.links[link] = replace(self.links[link], **values)

    def attach(self, leg: Leg, node: str, side: str) -> None:
        """Make a link end at another node, or at another side or leg of the same."""
        end = "start" if leg.outward else "end"
        self.change_link(leg.link.name, **{end: node, f"{end}_leg": side})

    def rename_node(self, old: str, new: str) -> None:
        self.nodes = {(new if n == old else n): replace(k, name=new) if n == old else k for n, k in self.nodes.items()}
        for leg in self.legs(old):
            self.attach(leg, new, leg.name)
        self.signal_routes = [replace(r, signal=new) if r.signal == old else r for r in self.signal_routes]
        self.placed.discard(old)

    def rename_link(self, old: str, new: str) -> None:
        self.links[new] = replace(self.links[old], name=new)
        self.succeed([old], new)

    def split(self, name: str, share: float, node: Node, onward: str = "", drawn_share: float | None = None) -> str:
        """Put a node into a link, which keeps its first part. The result names the second."""
        link = self.link(name)
        points = self.points(link)
        before, point, after = cut(points, share if drawn_share is None else drawn_share) if points else ((), None, ())
        self.nodes[node.name] = replace(node, x=point[0], y=point[1]) if point else node
        onward, first_m = onward or self.new_name("link"), round(link.length_m * share, 3)
        rest_m = max(0.0, round(link.length_m - first_m, 6))
        parts = (
            replace(link, end=node.name, end_leg="left", length_m=first_m, bends=before),
            replace(link, name=onward, start=node.name, start_leg="right", length_m=rest_m, bends=after),
        )
        self.signal_routes = [self._over_both(route, link, onward) for route in self.signal_routes]
        self.links = {k.name: k for old in self.links.values() for k in (parts if old is link else (old,))}
        if name in self.bare:
            self.bare[onward] = self.bare[name]
        if name in self.drawn:
            self.drawn.add(onward)
        return onward

    def dissolve(self, node: str) -> None:
        """Make a node plain line. It goes altogether if the links on its two sides are alike."""
        old = self.nodes[node]
        self.nodes[node] = Node(node, "plain", old.x, old.y, lat=old.lat, lon=old.lon)
        self.placed.discard(node)
        self.unlist(node)
        legs = sorted(self.legs(node), key=lambda leg: leg.outward)
        if (
            self.is_shared(node)
            or len(legs) != 2
            or legs[0].side == legs[1].side
            or legs[0].far_node == legs[1].far_node
        ):
            return
        first, second = as_run(legs[0].link, not legs[0].outward), as_run(legs[1].link, legs[1].outward)
        pair = {first.name, second.name}
        if _make(first) == _make(second) and all(len(pair & set(r.links)) != 1 for r in self.signal_routes):
            self.links[first.name] = self.joined(first, second)
            self.signal_routes = [
                replace(r, links=tuple(name for name in r.links if name != second.name)) for r in self.signal_routes
            ]
            self.remove_link(second.name)

    def joined(self, first: Link, second: Link) -> Link:
        """One link in place of two, where the second starts at the end of the first."""
        points, length_m = [*self.points(first), *self.points(second)[1:]], first.length_m + second.length_m
        rise = first.gradient_permille * first.length_m + second.gradient_permille * second.length_m
        return replace(
            first,
            end=second.end,
            end_leg=second.end_leg,
            length_m=round(length_m, 6),
            speed_kmh=min(first.speed_kmh, second.speed_kmh),
            gradient_permille=round(rise / length_m, 6) if length_m else 0.0,
            direction=second.direction if first.direction == "both" else first.direction,
            tags=tuple(dict.fromkeys((*first.tags, *second.tags))),
            bends=corners(points) if points else (),
        )

    def remove_link(self, name: str) -> None:
        """A node goes with its last link."""
        link = self.links.pop(name)
        self.bare.pop(name, None)
        self.drawn.discard(name)
        self.signal_routes = [route for route in self.signal_routes if name not in route.links]
        for end in (link.start, link.end):
            if not self.legs(end):
                self.nodes.pop(end, None)
                self.placed.discard(end)

    def succeed(self, old: Sequence[str], new: str) -> None:
        """Remove the `old` links in favour of one that stands in for them, in signal routes too."""
        for route in [route for route in self.signal_routes if set(old) <= set(route.links)]:
            self.list_route(route, tuple(dict.fromkeys(new if name in old else name for name in route.links)))
        if old[0] in self.bare:
            self.bare[new] = self.bare[old[0]]
        if self.drawn.issuperset(old):
            self.drawn.add(new)
        for name in old:
            self.remove_link(name)

    def unlist(self, signal: str) -> None:
        self.signal_routes = [route for route in self.signal_routes if route.signal != signal]

    def list_route(self, like: SignalRoute, links: tuple[str, ...]) -> None:
        if not any((route.signal, route.links) == (like.signal, links) for route in self.signal_routes):
            name = unused(like.name, {route.name for route in self.signal_routes})
            self.signal_routes.append(SignalRoute(name, like.signal, links))

    def passed(self, route: SignalRoute) -> list[str]:
        """The node at which a signal route enters each of its links."""
        nodes = [route.signal]
        for link in map(self.link, route.links[:-1]):
            nodes.append(link.end if nodes[-1] == link.start else link.start)
        return nodes

    def _over_both(self, route: SignalRoute, link: Link, onward: str) -> SignalRoute:
        if link.name not in route.links:
            return route
        index = route.links.index(link.name)
        halves = (link.name, onward) if self.passed(route)[index] == link.start else (onward, link.name)
        return replace(route, links=(*route.links[:index], *halves, *route.links[index + 1 :]))


def meet(first: Schemes, second: Schemes) -> bool:
    """Whether some scheme is in both."""
    return not first or not second or not set(first).isdisjoint(second)


def as_run(link: Link, forward: bool) -> Link:
    """The same link, written in the direction of travel."""
    if forward:
        return link
    return replace(
        link,
        start=link.end,
        end=link.start,
        start_leg=link.end_leg,
        end_leg=link.start_leg,
        gradient_permille=0.0 - link.gradient_permille,
        direction=_REVERSED[link.direction],
        bends=link.bends[::-1],
    )


def _make(link: Link) -> Link:
    """All of a link but where it lies and how long it is."""
    return replace(link, name="", start="", end="", start_leg="", end_leg="", length_m=0, bends=())
