"""The station that each cell belongs to."""

import math
import re
from collections import Counter, defaultdict
from collections.abc import Iterator
from itertools import pairwise, takewhile
from typing import Any

lazy import networkx as nx

from capkit.core.files.cases import load_station
from capkit.core.wording import some, unused
from capkit.station.case import Case
from capkit.station.diagram.case import Diagram
from capkit.station.formations.links import connected
from capkit.station.validation.no_path import tracks_for

# Tracks with no more line than this between them are one station's, as are its platforms and its sidings.
_SAME_STATION_M = 1_000


def stations(case: Any) -> list[str]:
    """The names of a node's stations. A case of one station has none.

    Args:
        case: A station case: a folder, a workbook, an example's name or a loaded case.
    """
    return list(dict.fromkeys(stations_of(load_station(case)).values()))


def stations_of(case: Case) -> dict[str, str]:
    """The station of each cell, by their names. It is empty for a case of one station.

    Where the case names no station, its diagram and its train types may show them. A cell that has none goes with the
    nearest track that has, by running time.
    """
    named = {cell.name: cell.station for cell in case.cells if cell.station} or _inferred(case)
    if len(set(named.values())) < 2:
        return {}
    nearest: dict[str, tuple[float, str]] = {}
    for cell, away_s, track in _times_to_tracks(case):
        if track in named and away_s < nearest.get(cell, (math.inf,))[0]:
            nearest[cell] = away_s, named[track]
    return {cell: station for cell, (_, station) in nearest.items() if cell in case.cell_by_name} | named


def areas_of(case: Case, station_of: dict[str, str]) -> dict[str, str]:
    """The area of each cell, such as "Birch tracks" or "Birch throat toward Cedar", given what `stations_of` returns.

    An area that the planner has named along the open line stays whole.
    """
    spanned: dict[str, set[str]] = defaultdict(set)
    for name, station in station_of.items():
        spanned[case.cell_by_name[name].area].add(station)
    areas = {}
    for cell in case.cells:
        area, station = cell.area or ("tracks" if cell.kind == "track" else "throat"), station_of.get(cell.name, "")
        if station and station not in area and (cell.station or area == "tracks" or "throat" in area):
            others = spanned[cell.area] - {station}
            if others and re.fullmatch(r"throat \d+", area):  # as `routes` numbers them
                area = f"throat toward {some(sorted(others), 2)}"
            area = f"{station} {area}"
        areas[cell.name] = area
    return areas


def _times_to_tracks(case: Case) -> Iterator[tuple[str, int, str]]:
    """How long a train takes between a cell and the track at an end of its route."""
    for route in case.routes:
        yield route.destination, route.run_s, route.origin
        yield route.origin, route.run_s, route.destination
        for lock in route.locks:
            yield lock.cell, abs(route.run_s + lock.after_s), route.origin
            yield lock.cell, abs(lock.after_s), route.destination


def _inferred(case: Case) -> dict[str, str]:
    """By track. Without a diagram, nothing tells a run between stations from a slow shunt."""
    if case.diagram is None or all(len(kind.stops) == 1 for kind in case.train_types):
        return {}
    near = [(track, other) for track, other in _neighbours(case.diagram) if {track, other} <= {*case.tracks}]
    group_of = {track: number for number, group in enumerate(connected(near)) for track in group}
    in_line = {(group_of.get(route.origin), group_of.get(route.destination)) for route in case.routes}
    route_tags = {tag for route in case.routes for tag in route.tags}
    calls = [
        [
            [cell.name for cell in tracks_for(stop, case.cells, route_tags) if cell.name in group_of]
            for stop in kind.stops
        ]
        for kind in case.train_types
    ]
    # The two sides of a halt have no switch between them, but are alternatives for one stop.
    for tracks in (tracks for stops in calls for tracks in stops):
        groups = {group_of[track] for track in tracks}
        if not any(first != second and {first, second} <= groups for first, second in in_line):
            near += pairwise(tracks)
    station_of: dict[str, str] = {}
    for group in connected(near):
        station_of |= dict.fromkeys(group, unused(_name(case, group), {*station_of.values()}))
    called_at = [[{station_of[track] for track in tracks} for tracks in stops] for stops in calls]
    is_node = any(here.isdisjoint(there) for stops in called_at for here, there in pairwise(stops))
    return station_of if is_node else {}


def _neighbours(diagram: Diagram) -> Iterator[tuple[str, str]]:
    """Each track with itself, and with those near it along the rails."""
    graph = nx.MultiGraph()
    for link in diagram.links:
        graph.add_edge(link.start, link.end, weight=link.length_m)
    ends = {t: {end for k in diagram.links if k.track == t for end in (k.start, k.end)} for t in diagram.tracks}
    for track, own in ends.items():
        reached = nx.multi_source_dijkstra_path_length(graph, own, _SAME_STATION_M)
        yield from ((track, other) for other in ends if not ends[other].isdisjoint(reached))


def _name(case: Case, tracks: list[str]) -> str:
    """The tag that most of these tracks have and no other has, or else what their names begin with."""
    elsewhere = {tag for cell in case.cells if cell.name not in tracks for tag in cell.tags}
    own = Counter(tag for track in tracks for tag in case.cell_by_name[track].tags if tag not in elsewhere)
    for tag, count in own.most_common(1):
        if count > 1 and tag != "platform":
            return tag
    alike = takewhile(lambda letters: len(set(letters)) == 1, zip(*tracks, strict=False))
    return "".join(letters[0] for letters in alike).rstrip(" -_/.") or tracks[0]
