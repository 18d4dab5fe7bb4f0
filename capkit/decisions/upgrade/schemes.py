"""Diagrams as the schemes of one, and a timetable carried from one layout to another."""

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import replace

import pandas as pd

from capkit.core.wording import unused
from capkit.layout.editing.draft import EQUIPMENT
from capkit.layout.editing.geometry import TOUCH, cut, nearest
from capkit.station.case import Case, Route
from capkit.station.diagram.case import Diagram, Link, Node, SignalRoute


def as_schemes(diagrams: Mapping[str, Diagram]) -> Diagram:
    """What is alike in several is there once. What differs is there in each form, and the first keeps the name."""
    nodes: dict[Node, tuple[str, list[str]]] = {}
    links: dict[Link, tuple[str, list[str]]] = {}
    routes: dict[SignalRoute, tuple[str, list[str]]] = {}
    first = next(iter(diagrams.values()))
    borders = {name: first.node_by_name[name] for name in first.borders}  # the traffic names them
    for scheme, diagram in diagrams.items():
        node = _enter(nodes, {own.name: borders.get(own.name, own) for own in diagram.nodes}, scheme)
        link = _enter(links, {k.name: replace(k, start=node[k.start], end=node[k.end]) for k in diagram.links}, scheme)
        listed = (
            replace(r, signal=node[r.signal], links=tuple(map(link.__getitem__, r.links)))
            for r in diagram.signal_routes
        )
        _enter(routes, {route.name: route for route in listed}, scheme)

    def some(schemes: list[str]) -> tuple[str, ...]:
        return tuple(schemes) if len(schemes) < len(diagrams) else ()

    return Diagram(
        tuple(
            replace(n, name=name, schemes=some(own) if n.kind in EQUIPMENT else ()) for n, (name, own) in nodes.items()
        ),
        tuple(replace(k, name=name, schemes=some(own)) for k, (name, own) in links.items()),
        first.stock,
        tuple(replace(route, name=name) for route, (name, _) in routes.items()),
    )


def _enter[Item: (Node, Link, SignalRoute)](
    known: dict[Item, tuple[str, list[str]]], items: Mapping[str, Item], scheme: str
) -> dict[str, str]:
    """The result has the name that each item now goes by."""
    taken: set[str] = {name for name, _ in known.values()}
    for item in items.values():
        if item not in known:
            known[item] = unused(item.name, {*taken, *items} if item.name in taken else ()), []
            taken.add(known[item][0])
        known[item][1].append(scheme)
    return {name: known[item][0] for name, item in items.items()}


def forerunners(old: Diagram, new: Diagram, link: Link) -> list[str]:
    """The links of one scheme along which a link of another is drawn. A new line has none."""
    if link.name in old.link_by_name:
        return [link.name]
    line = new.points(link)
    places = [[cut(line, share + step)[1] for step in (-0.02, 0.02)] for share in (0.2, 0.5, 0.8)]
    gone = (own for own in old.links if own.name not in new.link_by_name)
    return [k.name for k in gone if any(all(nearest(old.points(k), p)[0] <= TOUCH for p in both) for both in places)]


def carried(timetable: pd.DataFrame, source: Case, target: Case, tracks: Mapping[str, str]) -> pd.DataFrame:
    """The same times on the target's likeliest routes, where `tracks` renames some. It is a start, and may clash."""
    between: dict[tuple[str, str, str], list[Route]] = defaultdict(list)
    for route in target.routes:
        between[route.origin, route.destination, route.stock].append(route)

    def likeliest(name: str) -> str:
        if (old := source.route_by_name.get(name)) is None:
            return name
        cells = {lock.cell for lock in old.locks}
        options = between[tracks.get(old.origin, old.origin), tracks.get(old.destination, old.destination), old.stock]
        unlike = {new.name: (len(cells ^ {k.cell for k in new.locks}), abs(new.run_s - old.run_s)) for new in options}
        return min(unlike, key=unlike.__getitem__, default=name)

    names = {name: likeliest(name) for name in {*timetable["route_in"], *timetable["route_out"]}}
    return timetable.assign(
        route_in=timetable["route_in"].map(names),
        route_out=timetable["route_out"].map(names),
        track=[tracks.get(track, track) for track in timetable["track"]],
    )
