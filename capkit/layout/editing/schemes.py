"""The schemes of a draft, and a change to one of them.

Such a change is made to a draft that has that scheme alone, so it cannot reach the others. The schemes are then put
together again: what is alike in them is one element, and what differs gets a name in each.
"""

from collections import ChainMap
from dataclasses import replace

from capkit.core.errors import InputError
from capkit.core.wording import unused
from capkit.layout.editing.draft import Draft
from capkit.station.diagram.case import JUNCTIONS, Diagram, Link, Node

AS_DRAWN = "as drawn"

Views = dict[str, Diagram]  # the diagram that each scheme has


class OneScheme(Draft):
    """One scheme of a `whole` draft, to be changed and then `merged` back. The whole is used up."""

    def __init__(self, whole: Draft, scheme: str) -> None:
        super().__init__(whole.diagram().with_scheme(scheme))
        self.whole, self.scheme = whole, scheme
        self.twins: dict[tuple[str, str], str] = {}  # new names, by "node" or "link" and the old name
        self.take_over(whole)

    def names(self) -> set[str]:
        return super().names() | self.whole.names()

    def is_shared(self, node: str) -> bool:
        return any(self.whole.others(leg.link.schemes, (self.scheme,)) for leg in self.whole.legs(node))

    def split(self, name: str, share: float, node: Node, onward: str = "", drawn_share: float | None = None) -> str:
        """The other schemes get a plain node here, and so go on sharing the line, unless that would rename a cell."""
        link, theirs = self.link(name), self.whole.links.get(name)
        onward = super().split(name, share, node, onward, drawn_share)
        if theirs and replace(theirs, schemes=()) == link:
            ends = (self.whole.nodes[end].kind for end in (link.start, link.end))
            if link.cell_name or any(kind in (*JUNCTIONS, "plain") for kind in ends):
                self.whole.split(name, share, Node(node.name, "plain"), onward, drawn_share)
        return onward

    def merged(self) -> Draft:
        """All the schemes, with this one as it now is."""
        whole = self.whole
        for node in self.nodes.values():
            if node.kind == "border" and node.name in whole.diagram().borders:  # it goes along as its line grows
                whole.change_node(node.name, x=node.x, y=node.y)
        views = views_of(whole)
        others = [view for scheme, view in views.items() if scheme != self.scheme]
        self._name_tracks_apart(others)
        self._name_links_apart(others)
        for name in _combined(whole, views | {self.scheme: self.diagram()})[1]:
            if name in self.nodes and self.is_shared(name):
                if self.nodes[name].kind == "border":
                    raise shared_border(name)
                self.rename_node(name, self._twin("node", name))
        self._name_links_apart(others)
        merged = with_views(whole, views | {self.scheme: self.diagram()})
        merged.take_over(self)
        return merged

    def _twin(self, what: str, name: str) -> str:
        self.twins[what, name] = unused(f"{name}'", self.names())
        return self.twins[what, name]

    def _name_tracks_apart(self, others: list[Diagram]) -> None:
        own = self.diagram()
        for track in own.tracks:
            if any(track in view.tracks and _track(view, track) != _track(own, track) for view in others):
                twin = self._twin("track", track)
                for link in own.links:
                    if link.track == track:
                        self.change_link(link.name, track=twin, cell="")

    def _name_links_apart(self, others: list[Diagram]) -> None:
        """Legs have numbers only for a crossing, and a scheme without the crossing does not mind them."""
        theirs = ChainMap(*(view.link_by_name for view in others))
        for name in [name for name in self.links if name in theirs]:
            pair = self.links[name], theirs[name]
            legs = {key: sorted(getattr(link, key) for link in pair) for key in ("start_leg", "end_leg")}
            numbered = {key: longer for key, (shorter, longer) in legs.items() if longer.startswith(shorter)}
            own, other = (replace(link, **numbered) for link in pair)
            if own == other:
                self.links[name] = own
            else:
                self.rename_link(name, self._twin("link", name))


def shared_border(name: str) -> InputError:
    return InputError(
        f'Other schemes have the border "{name}" too, and all have one traffic. To change it for them all, untick '
        '"Change this scheme only".'
    )


def views_of(draft: Draft) -> Views:
    """A diagram with no schemes counts as the scheme "as drawn"."""
    return {scheme: draft.diagram().with_scheme(scheme) for scheme in draft.schemes or (AS_DRAWN,)}


def with_views(draft: Draft, views: Views) -> Draft:
    """A draft whose schemes are these `views`. What it has of `draft` stays in its order, which names the cells."""
    return _combined(draft, views)[0]


def _combined(draft: Draft, views: Views) -> tuple[Draft, list[str]]:
    """Also the nodes that cannot be, in each scheme, what its view has."""
    combined, misfits = Draft(Diagram((), (), draft.stock), views), []
    for name in dict.fromkeys([*draft.links, *(link.name for view in views.values() for link in view.links)]):
        if links := {scheme: view.link_by_name[name] for scheme, view in views.items() if name in view.link_by_name}:
            link = max(links.values(), key=lambda link: len(link.start_leg + link.end_leg))
            combined.links[name] = replace(link, schemes=() if len(links) == len(views) else tuple(links))
    legs = combined.diagram().legs
    for name in dict.fromkeys([*draft.nodes, *(node.name for view in views.values() for node in view.nodes)]):
        if nodes := {scheme: view.node_by_name[name] for scheme, view in views.items() if name in view.node_by_name}:
            first = draft.nodes.get(name) or next(iter(nodes.values()))
            fitting = _fitting(first, nodes, tuple(leg.link for leg in legs.get(name, ())), combined.schemes)
            combined.nodes[name] = fitting or first
            if not fitting:
                misfits.append(name)
    listed = [route for view in views.values() for route in view.signal_routes]
    for route in (*(route for route in draft.signal_routes if route in listed), *listed):
        combined.list_route(route, route.links)
    return combined, misfits


def _fitting(first: Node, wanted: dict[str, Node], links: tuple[Link, ...], schemes: tuple[str, ...]) -> Node | None:
    """One node that is, with these links, what each scheme wants. A switch is plain line where it lacks a branch."""
    having = tuple(scheme for scheme in schemes if scheme not in wanted or wanted[scheme].kind != "plain")
    for node in (first, *wanted.values()):
        node = replace(node, schemes=() if having == schemes or node.kind in (*JUNCTIONS, "plain") else having)
        part = Diagram((node,), links)
        if all(_effect(part.with_scheme(scheme).nodes[0]) == _effect(own) for scheme, own in wanted.items()):
            return node
    return None


def _effect(node: Node) -> object:
    return (node.x, node.y, node.stop_before_m) if node.kind == "plain" else replace(node, assumed=False)


def _track(view: Diagram, name: str) -> object:
    """What must be the same wherever a track has this name."""
    links = [link for link in view.links if link.track == name]
    return round(sum(link.length_m for link in links), 3), [*dict.fromkeys(tag for k in links for tag in k.tags)]
