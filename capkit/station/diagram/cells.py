"""Cells from the joints: links that touch with no joint between them are one track circuit."""

import math
from collections import defaultdict
from dataclasses import dataclass

from networkx.utils import UnionFind

from capkit.core.errors import Problems
from capkit.station.case import Cell
from capkit.station.diagram.case import JUNCTIONS, Diagram, Leg, Link, Node

SHARED = "shared"  # the tag of a track's links that lets trains stand on it together


@dataclass(frozen=True)
class Cells:
    cells: tuple[Cell, ...]  # tracks first
    of_link: dict[str, str]  # the open line at a one-way border lies in no cell, and is absent


def find_cells(diagram: Diagram) -> Cells:
    """The cells of one scheme. One with no name takes that of its first switch, border or link, with a T added."""
    problems = Problems("the diagram")
    pieces = UnionFind(link.name for link in diagram.links)
    inner: list[tuple[Node, str]] = []
    for node in diagram.nodes:
        if joined := _joined_links(node, diagram.legs[node.name]):
            pieces.union(*joined)
            inner.append((node, joined[0]))
    links_of: dict[str, list[Link]] = defaultdict(list)
    for link in diagram.links:
        links_of[pieces[link.name]].append(link)
    nodes_of: dict[str, list[Node]] = defaultdict(list)
    for node, name in inner:
        nodes_of[pieces[name]].append(node)

    taken = {*diagram.borders, *(link.track or link.cell for link in diagram.links)}
    members: dict[str, list[Link]] = {track: [] for track in diagram.tracks}
    for piece, links in links_of.items():
        names = list(dict.fromkeys(link.track or link.cell for link in links if link.track or link.cell))
        if len(names) > 1:
            place = next(link.place for link in links if names[1] in (link.track, link.cell))
            near = f' at "{nodes_of[piece][0].name}"' if nodes_of[piece] else ""
            problems.add(place, f'cells "{names[0]}" and "{names[1]}" touch{near} with no joint between them.')
        if not names and _is_open_line(diagram, links, nodes_of[piece]):
            continue
        name = names[0] if names else _new_name(diagram, links, nodes_of[piece], taken)
        members.setdefault(name, []).extend(links)
    problems.raise_if_any()

    areas = _areas(diagram, members)
    cells = tuple(_cell(name, links, areas.get(name, "tracks")) for name, links in members.items())
    return Cells(cells, {link.name: name for name, links in members.items() for link in links})


def _joined_links(node: Node, legs: list[Leg]) -> list[str]:
    """The links that this node puts in one cell. A track ends in a joint, and so does a name on plain line."""
    if node.divides_cells:
        return []
    names = [leg.link.track or leg.link.cell for leg in legs]
    if len(legs) == 2 and all(names) and names[0] != names[1]:
        return []
    # The lines of a crossing have no leg in common, so all its legs must lie in one cell.
    if node.kind not in ("slip", "single_slip", "diamond"):
        legs = [leg for leg in legs if not leg.link.track or names.count(leg.link.track) > 1]
    return [leg.link.name for leg in legs]


def _is_open_line(diagram: Diagram, links: list[Link], inner: list[Node]) -> bool:
    ends = (diagram.node_by_name[name] for link in links for name in (link.start, link.end))
    one_way = any(node.kind == "border" and node.direction != "both" for node in ends)
    return one_way and not any(node.kind in JUNCTIONS for node in inner)


def _new_name(diagram: Diagram, links: list[Link], inner: list[Node], taken: set[str]) -> str:
    # Plain nodes count, so that a cell keeps its name in a scheme that lacks its switch.
    borders = (end for link in links for end in (link.start, link.end) if end in diagram.borders)
    name = [*(node.name for node in inner if node.kind != "signal"), *borders, links[0].name][0] + "T"
    while name in taken:
        name += "T"
    taken.add(name)
    return name


def _cell(name: str, links: list[Link], area: str) -> Cell:
    area = next((link.area for link in links if link.area), area)
    track = [link for link in links if link.track]
    station = next((link.station for link in (*track, *links) if link.station), "")
    if not track:
        return Cell(name, "throat", area, station=station)
    tags = tuple(dict.fromkeys(tag for link in track for tag in link.tags))
    length_m = round(float(sum(link.length_m for link in track)), 3)
    own = tuple(tag for tag in tags if tag != SHARED)
    return Cell(name, "track", area, own, length_m, track[0].place, shared=SHARED in tags, station=station)


def _areas(diagram: Diagram, members: dict[str, list[Link]]) -> dict[str, str]:
    """A name for the throat of each cell that is no track. Throats are what remains connected without the tracks."""
    tracks = set(diagram.tracks)
    throats = UnionFind()
    cells = {name: links for name, links in members.items() if name not in tracks}
    for links in cells.values():
        throats.union(*(end for link in links for end in (link.start, link.end)))
    xs: dict[str, list[float]] = defaultdict(list)
    for links in cells.values():
        xs[throats[links[0].start]].extend(x for link in links for x, _ in diagram.points(link))
    groups = [[throat] for throat in xs]
    if all(xs.values()):
        # Lines that are drawn side by side are one throat, even if no switch joins them.
        groups, reach = [], -math.inf
        for throat in sorted(xs, key=lambda throat: min(xs[throat])):
            if min(xs[throat]) > reach:
                groups.append([])
            groups[-1].append(throat)
            reach = max(reach, *xs[throat])
    names = ["throat"] if len(groups) == 1 else [f"throat {number + 1}" for number in range(len(groups))]
    if len(groups) == 2 and all(xs.values()):
        names = ["left throat", "right throat"]
    named = {throat: name for group, name in zip(groups, names, strict=True) for throat in group}
    return {name: named[throats[links[0].start]] for name, links in cells.items()}
