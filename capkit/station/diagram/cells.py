"""Cells from the joints: links that touch with no joint between them are one track circuit."""

import math
from collections import defaultdict
from dataclasses import dataclass
from typing import NamedTuple

from networkx.utils import UnionFind

from capkit.core.errors import Problems
from capkit.station.case import Cell
from capkit.station.diagram.case import JUNCTIONS, Diagram, Leg, Link, Node

SHARED = "shared"  # the tag of a track's links that lets trains stand on it together


@dataclass(frozen=True)
class Cells:
    cells: tuple[Cell, ...]  # tracks first
    of_link: dict[str, str]  # the open line at a one-way border lies in no cell, and is absent


class Circuit(NamedTuple):
    """Links that touch with no joint between them, and the nodes at which they do."""

    links: list[Link]
    nodes: list[Node]


def circuits(diagram: Diagram) -> list[Circuit]:
    joined = {node.name: _joined_links(node, diagram.legs[node.name]) for node in diagram.nodes}
    pieces = UnionFind()
    for names in joined.values():
        pieces.union(*names)
    found: dict[str, Circuit] = defaultdict(lambda: Circuit([], []))
    for link in diagram.links:
        found[pieces[link.name]].links.append(link)
    for node in diagram.nodes:
        if names := joined[node.name]:
            found[pieces[names[0]]].nodes.append(node)
    return list(found.values())


def find_cells(diagram: Diagram) -> Cells:
    """The cells of one scheme. One with no name takes that of its first switch, border or link, with a T added."""
    problems = Problems("the diagram")
    taken = {*diagram.borders, *(link.cell_name for link in diagram.links)}
    members: dict[str, list[Link]] = {track: [] for track in diagram.tracks}
    for links, inner in circuits(diagram):
        names = list(dict.fromkeys(link.cell_name for link in links if link.cell_name))
        if len(names) > 1:
            place = next(link.place for link in links if link.cell_name == names[1])
            cause = f'cells "{names[0]}" and "{names[1]}" touch at "{inner[0].name}" with no joint between them.'
            problems.add(place, cause)
        borders = [node for node in diagram.ends(*links) if node.kind == "border"]
        is_one_way = any(border.direction != "both" for border in borders)
        if names:
            members.setdefault(names[0], []).extend(links)
        elif not is_one_way or any(node.kind in JUNCTIONS for node in inner):
            # Plain nodes count, so that a cell keeps its name in a scheme that lacks its switch.
            nodes = [node for node in inner if node.kind != "signal"] + borders
            name = (nodes[0].name if nodes else links[0].name) + "T"
            while name in taken or name in members:
                name += "T"
            members[name] = links
    problems.raise_if_any()

    areas = _areas(diagram, members)
    cells = tuple(_cell(name, links, areas.get(name, "tracks")) for name, links in members.items())
    return Cells(cells, {link.name: name for name, links in members.items() for link in links})


def _joined_links(node: Node, legs: list[Leg]) -> list[str]:
    """The links that this node puts in one cell. A track ends in a joint, and so does a name on plain line."""
    if node.divides_cells:
        return []
    names = [leg.link.cell_name for leg in legs]
    if len(legs) == 2 and all(names) and names[0] != names[1]:
        return []
    # The lines of a crossing have no leg in common, so all its legs must lie in one cell.
    if node.kind not in ("slip", "single_slip", "diamond"):
        legs = [leg for leg in legs if not leg.link.track or names.count(leg.link.track) > 1]
    return [leg.link.name for leg in legs]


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
        throats.union(*(node.name for node in diagram.ends(*links)))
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
