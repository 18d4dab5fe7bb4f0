"""A path through a node, rolled out straight, and where each train and cell lies along it."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from contextlib import suppress
from functools import cache
from itertools import accumulate, pairwise
from typing import NamedTuple

import networkx as nx
import numpy as np

from capkit.core.errors import InputError, did_you_mean
from capkit.station.case import Case, Route, TrainType
from capkit.station.diagram.cells import find_cells
from capkit.station.holds import Row, movements
from capkit.station.node.stations import stations_of
from capkit.station.paths import steps
from capkit.station.validation.no_path import tracks_for

Extents = dict[str, tuple[float, float]]  # of cells: where each begins and ends
_AGAINST_TRAFFIC = 10  # a path takes a route backward only where no other is nearly as quick


class Measure(NamedTuple):
    """A route from the middle of one track, or from its border, to the next."""

    length: float
    cells: Extents


class Path:
    """Positions are in kilometres if the diagram has every route, and else in minutes of running."""

    def __init__(self, case: Case, path: str | Sequence[str] | None, types: Iterable[str]) -> None:
        """`path` is as `time_distance` takes it. By default it is the longest of those `types`."""
        self._case, self._stations = case, stations_of(case)
        self._links = defaultdict(list)
        with suppress(InputError):  # the tables need not come from this diagram
            cell_of = find_cells(case.diagram).of_link if case.diagram else {}
            for link in case.diagram.links if case.diagram else ():
                self._links[cell_of.get(link.name)].append(link)
        self._measure = cache(self._measured)
        self.cells: Extents = {}
        self.own_line: set[str] = set()  # the cells of trains that run in the path's direction
        self._ends: dict[str, float] = {}
        self.marks: dict[str, float] = {}  # what the axis names

        if path is None:
            places = max((self._places_of(case.type_by_name[name]) for name in types), key=len)
        elif isinstance(path, str) and path in case.type_by_name:
            places = self._places_of(case.type_by_name[path])
        else:
            places = [self._ends_named(name) for name in ([path] if isinstance(path, str) else path)]
            if len(places) < 2:
                raise InputError("A path is a train type, or at least two stations, tracks or borders.")
        hops = [hop for here, there in pairwise(places) for hop in self._hops(here, there)]
        self.in_km = bool(self._links) and all(self._on_diagram(route) for route, _ in hops)
        self._lay(hops)
        self._on_path = {cell: sum(ends) / 2 for cell, ends in self.cells.items()} | self._ends

    def _places_of(self, kind: TrainType) -> list[list[str]]:
        """Its ends and the tracks of its stops, as far as it goes without turning back."""
        places = [[kind.origin]] if kind.origin in self._case.border_names else []
        seen: set[str] = set()
        for stop, own in zip(kind.stops, steps(self._case, kind, joins=True), strict=True):
            tracks = list(dict.fromkeys(step.track for step in own))
            stations = {self._stations.get(track, track) for track in tracks}
            if not stations <= seen:
                places.append(tracks)
                if stop.turnback and len(places) > 1:
                    return places
            elif len(seen) > 1:
                return places
            seen |= stations
        turns = kind.stops[-1].turnback or kind.destination == kind.origin
        return places if turns or kind.destination not in self._case.border_names else [*places, [kind.destination]]

    def _ends_named(self, name: str) -> list[str]:
        case = self._case
        if tracks := [track for track in case.tracks if self._stations.get(track) == name]:
            return tracks
        if name in (*case.tracks, *case.border_names):
            return [name]
        known = [*(self._stations.get(t, t) for t in case.tracks), *case.tracks, *case.border_names, *case.type_by_name]
        raise InputError(f'A path cannot go by "{name}": it has no track or border.{did_you_mean(str(name), known)}')

    def _hops(self, here: list[str], there: list[str]) -> list[tuple[Route, bool]]:
        """The quickest routes between two places, and whether the path runs forward over each."""
        graph, usable = nx.DiGraph(), {*self._case.tracks, *here, *there}
        graph.add_nodes_from(here)
        for route in self._case.routes:
            for ends, factor in (
                ((route.origin, route.destination), 1),
                ((route.destination, route.origin), _AGAINST_TRAFFIC),
            ):
                cost = factor * (route.run_s + 1)
                if usable.issuperset(ends) and cost < graph.get_edge_data(*ends, {"weight": np.inf})["weight"]:
                    graph.add_edge(*ends, weight=cost, hop=(route, factor == 1))
        costs, ways = nx.multi_source_dijkstra(graph, here)
        if not (reached := [end for end in there if end in costs]):
            raise InputError(f"No routes join {here[0]} and {there[0]}, so a path cannot go between them.")
        return [graph.edges[ends]["hop"] for ends in pairwise(ways[min(reached, key=costs.get)])]

    def _lay(self, hops: list[tuple[Route, bool]]) -> None:
        case, at = self._case, 0.0
        for route, forward in hops:
            length, cells = self._measure(route)
            first, last = (route.origin, route.destination) if forward else (route.destination, route.origin)
            self._ends.setdefault(first, at)
            for cell, (start, end) in cells.items():
                self.cells.setdefault(
                    cell, (at + start, at + end) if forward else (at + length - end, at + length - start)
                )
                if cell in case.tracks and cell not in (first, last):
                    self._ends.setdefault(cell, sum(self.cells[cell]) / 2)
            at += length
            self._ends.setdefault(last, at)
        self.length = at or 1.0

        # A track that only lies near a named station, such as a signal's berth, has a place of its own.
        station_of = {c.name: c.station for c in case.cells if c.station} or self._stations
        for place, position in self._ends.items():
            is_by_a_track = any(
                abs(self._ends.get(track, np.inf) - position) < self.length / 30 for track in case.tracks
            )
            if place in case.tracks or not is_by_a_track:
                self.marks.setdefault(station_of.get(place, place), position)
        for station in case.stations:  # a junction may have no track
            if own := [sum(ends) / 2 for cell, ends in self.cells.items() if station_of.get(cell) == station]:
                self.marks.setdefault(station, float(np.median(own)))
        for track in case.tracks:
            if station_of.get(track) in self.marks:
                self._ends.setdefault(track, self.marks[station_of[track]])
        route_tags = {tag for route in case.routes for tag in route.tags}
        for stop in (stop for kind in case.train_types for stop in kind.stops if not station_of):
            tracks = [track.name for track in tracks_for(stop, case.cells, route_tags)]
            if len(positions := {self._ends[track] for track in tracks if track in self._ends}) == 1:
                self._ends |= dict.fromkeys(tracks, *positions)

    def follow(self, rows: list[Row]) -> list[tuple[float, float]]:
        """The times and positions of a train, for as far as it keeps to the path. Its cells get their `cells`."""
        travelled, events, anchors, laid = 0.0, [], [], []  # all but the times are along the train's own way
        for route, begin_s, end_s in movements(self._case, rows):
            length, cells = self._measure(route)
            middles = {cell: sum(ends) / 2 for cell, ends in cells.items()} | {
                route.origin: 0,
                route.destination: length,
            }
            anchors += [(travelled + at, self._on_path[name]) for name, at in middles.items() if name in self._on_path]
            events += [(travelled, begin_s), (travelled + length, end_s)]
            laid.append((travelled, length, cells))
            travelled += length
        if not anchors:
            return []
        anchors.sort()
        anchors = [*self._running_on(anchors[::-1], 0.0), *anchors, *self._running_on(anchors, travelled)]
        along, positions = np.array(anchors).T
        for start, length, cells in laid:
            if np.interp(start, along, positions) < np.interp(start + length, along, positions):
                self.own_line.update(cells)
            for cell, ends in cells.items():
                if along[0] <= start + sum(ends) / 2 <= along[-1] and cell not in self.cells:
                    middle, half = float(np.interp(start + sum(ends) / 2, along, positions)), (ends[1] - ends[0]) / 2
                    self.cells[cell] = middle - half, middle + half
        distances, times_s = np.array(events).T
        points = [(at, time_s) for at, time_s in events if along[0] <= at <= along[-1]]
        points += [(at, np.interp(at, distances, times_s)) for at in (along[0], along[-1]) if at not in distances]
        return [(float(time_s), float(np.interp(at, along, positions))) for at, time_s in sorted(points)]

    def _running_on(self, anchors: list[tuple[float, float]], until: float) -> list[tuple[float, float]]:
        """Beyond the outermost station, the line for the other direction lies beside the path."""
        stops = [position for end, position in self._ends.items() if end in self._case.tracks]
        last, position = anchors[-1]
        before = next((other for _, other in reversed(anchors) if other != position), position)
        if len(set(stops)) > 1 and (before < position >= max(stops) or before > position <= min(stops)):
            return [(until, position + abs(until - last) * np.sign(position - before))]
        return []

    def _measured(self, route: Route) -> Measure:
        length, cells = (self.in_km and self._on_diagram(route)) or self._by_time(route)
        unit = 1000 if self.in_km else 60
        return Measure(length / unit, {cell: (start / unit, end / unit) for cell, (start, end) in cells.items()})

    def _by_time(self, route: Route) -> Measure:
        # A cell ends where the train gives it back, unless the table frees most of them at once.
        locks = [lock for lock in route.locks if lock.cell not in (route.origin, route.destination)]
        length = max(route.run_s, 1)
        ends = list(accumulate((min(max(route.run_s + lock.after_s, 0), length) for lock in locks), max))
        if 2 * len(set(ends)) <= len(ends) or not route.run_s:
            ends = [length * (index + 1) // len(locks) for index in range(len(locks))]
        cells: Extents = dict(zip((lock.cell for lock in locks), pairwise([0, *ends[:-1], length]), strict=False))
        return Measure(length, {route.origin: (0, 0), **cells, route.destination: (length, length)})

    def _on_diagram(self, route: Route) -> Measure | None:
        graph = nx.Graph()
        for cell in (None, *(lock.cell for lock in route.locks)):  # None is the open line at a border
            graph.add_edges_from(
                (k.start, k.end, {"weight": k.length_m, "cell": cell}) for k in self._links.get(cell, ())
            )
        tracks = [[k for k in self._links.get(end, ()) if k.track] for end in (route.origin, route.destination)]
        first, last = (
            {node for link in own for node in (link.start, link.end)} or {end}
            for own, end in zip(tracks, (route.origin, route.destination), strict=True)
        )
        if not all(node in graph for node in first):
            return None
        lengths, ways = nx.multi_source_dijkstra(graph, sorted(first))
        if not (reached := sorted(last & lengths.keys())):
            return None
        before, after = (sum(link.length_m for link in own) / 2 for own in tracks)
        way = ways[min(reached, key=lengths.get)]
        length, cells = before + lengths[way[-1]] + after, {route.origin: (-before, before)}
        for start, end in pairwise(way):
            if cell := graph.edges[start, end]["cell"]:
                cells[cell] = cells.get(cell, (before + lengths[start],))[0], before + lengths[end]
        return Measure(length, cells | {route.destination: (length - after, length + after)})
