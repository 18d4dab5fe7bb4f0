"""Where the neighbouring stations lie. A feed lists the stops served, so one line may show as several neighbours."""

import math
from collections import Counter, defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import combinations, product
from statistics import median

import numpy as np
from networkx.utils import UnionFind

from capkit.core.files.archives import Archive
from capkit.timetables.gtfs.calls import Station
from capkit.timetables.gtfs.files import read_shapes
from capkit.timetables.gtfs.stops import SAME_STATION_M, Point, Position, offset_m
from capkit.timetables.gtfs.trains import Train

Evidence = tuple[str, str, bool]  # two neighbours, and whether they lie on opposite sides

_CLEAR_OF_PLATFORMS_M = 500
_LEAST_REVERSAL_S = 120
_SURELY_SAME, _SURELY_OPPOSITE = 60, 120  # degrees between two stations, which curves may bend


@dataclass(frozen=True)
class Neighbour:
    """`way` leads from the station toward it: along a shape if `drawn`, and otherwise from stop to stop.

    Each `railway` has its own platforms, lines and neighbours, as where two metro lines cross. They count from 0.
    """

    name: str
    railway: int
    side: str
    way: tuple[Point, ...]
    drawn: bool


@dataclass(frozen=True)
class Sides:
    centre: Position | None
    neighbours: dict[str, Neighbour]

    def railway(self, train: Train) -> int:
        return self.neighbours[train.origin or train.destination].railway

    def kind(self, train: Train) -> str:
        if not (train.origin and train.destination):
            return "ends" if train.origin else "starts"
        same = self.neighbours[train.origin].side == self.neighbours[train.destination].side
        return "turnback" if same else "through"


def bearing(way: tuple[Point, ...], distance_m: float = _CLEAR_OF_PLATFORMS_M) -> float | None:
    """In degrees from north, of the first point of the way that is so far off, or else of its last."""
    east, north = next((point for point in way if math.hypot(*point) >= distance_m), way[-1] if way else (0, 0))
    return math.degrees(math.atan2(east, north)) if east or north else None


def angle(first: float, second: float) -> float:
    return abs((first - second + 180) % 360 - 180)


def find_sides(feed: Archive, station: Station, trains: list[Train]) -> Sides:
    centre = station.stations.centre({stop for train in trains for stop in train.stops})
    legs = Counter(leg.stations for t in trains for call in t.calls for leg in call.legs)
    names = list(dict.fromkeys(leg[0] for leg, _ in legs.most_common()))
    # Round a ring each of two stations lies beyond the other, which says nothing.
    beyond = {(leg[0], far) for leg in legs for far in leg[1:] if far in names}
    ring = {far for leg in legs for near, far in combinations(leg, 2) if (far, near) in beyond}
    beyond = {(near, far) for near, far in beyond if (far, near) not in beyond and near not in ring}
    shaped = _ways_along_shapes(feed, station, trains, centre) if centre else {}
    ways = {name: shaped.get(name) or _way_by_stops(station, centre, name, beyond) for name in names}
    railways = _railways(station, trains, names)

    sides = UnionFind()
    for first, second, opposite in _evidence(trains, ways, set(shaped), beyond):
        if railways[first] == railways[second] and sides[first, False] != sides[second, not opposite]:
            sides.union((first, False), (second, opposite))
            sides.union((first, True), (second, not opposite))
    leaders = {railways[name]: name for name in reversed(names)}
    east = {name for name in names if sides[name, True] == sides[leaders[railways[name]], False]}
    return Sides(
        centre,
        {
            name: Neighbour(station.stations.name(name), railways[name], "WE"[name in east], ways[name], name in shaped)
            for name in names
        },
    )


def _evidence(
    trains: list[Train], ways: dict[str, tuple[Point, ...]], drawn: set[str], beyond: set[tuple[str, str]]
) -> Iterator[Evidence]:
    """The surest first. Whatever contradicts what came before is passed over."""
    bearings = {name: found for name, way in ways.items() if (found := bearing(way)) is not None}
    angles = {(a, b): angle(bearings[a], bearings[b]) for a in bearings for b in bearings if a != b}
    by_clearness = sorted(angles, key=lambda pair: -abs(angles[pair] - 90))
    yield from ((a, b, angles[a, b] > 90) for a, b in by_clearness if {a, b} <= drawn and abs(angles[a, b] - 90) > 30)
    yield from ((a, b, False) for a, b in sorted(beyond) if angles.get((a, b), 0) < _SURELY_OPPOSITE)

    between: dict[tuple[bool, str, str], list[Train]] = defaultdict(list)
    for train in trains:
        for comes, goes in product(train.arrivals, train.departures) if train.link != "inferred" else ():
            for arrival, departure in product(comes.calls, goes.calls):
                between[arrival is not departure, comes.neighbour, goes.neighbour].append(train)
    for (linked, a, b), runs in sorted(between.items(), key=lambda item: (item[0][0], -len(item[1]))):
        first, last = runs[0].first.about, runs[0].last.about
        if not linked:
            reverses = angles.get((a, b), 180) < _SURELY_SAME and median(t.dwell_s for t in runs) >= _LEAST_REVERSAL_S
            yield a, b, not reverses
        elif first.line == last.line and {first.direction, last.direction} == {"0", "1"}:
            yield a, b, False
        else:
            yield a, b, angles.get((a, b), 180) > _SURELY_OPPOSITE
    yield from ((a, b, angles[a, b] > _SURELY_OPPOSITE) for a, b in by_clearness)
    yield from ((a, b, False) for a, b in combinations(ways, 2))


def _railways(station: Station, trains: list[Train], names: list[str]) -> dict[str, int]:
    joined = UnionFind()
    for train in trains:
        joined.union(
            *(("line", call.about.line) for call in train.calls),
            *(("platform", station.platforms[stay.stop]) for call in train.calls for stay in call.stays),
            *(leg.stations[0] for call in train.calls for leg in call.legs),
        )
    numbers: dict[object, int] = {}
    return {name: numbers.setdefault(joined[name], len(numbers)) for name in names}


def _way_by_stops(
    station: Station, centre: Position | None, name: str, beyond: set[tuple[str, str]]
) -> tuple[Point, ...]:
    """By the stop that other trains make first on their way there."""
    stops = [*sorted(near for near, far in beyond if far == name), name]
    points = [offset_m(centre, at) for stop in stops if centre and (at := station.stations[stop].position)]
    return (min(points, key=lambda point: math.hypot(*point)), points[-1]) if points else ()


def _ways_along_shapes(
    feed: Archive, station: Station, trains: list[Train], centre: Position
) -> dict[str, tuple[Point, ...]]:
    uses = Counter(
        (leg.stations[0], call.about.shape)
        for train in trains
        for call in train.calls
        for leg in call.legs
        if call.about.shape
    )
    usual = {name: shape for (name, shape), _ in reversed(uses.most_common())}
    shapes = read_shapes(feed, set(usual.values()))
    ways = {}
    for name, shape in usual.items():
        if shape not in shapes or not (position := station.stations[name].position):
            continue
        points = np.array([offset_m(centre, at) for at in shapes[shape]])
        from_here = np.hypot(*points.T)
        there = int(np.argmin(np.hypot(*(points - offset_m(centre, position)).T)))
        # A shape may pass the station twice: take the pass that is next to the neighbour.
        passes = np.flatnonzero(from_here <= from_here.min() + 50)
        here = int(passes[np.argmin(abs(passes - there))])
        # With no point between the two, it is only a line from stop to stop.
        if from_here[here] < SAME_STATION_M and abs(there - here) > 1:
            way = points[here : there + 1] if here < there else points[there : here + 1][::-1]
            ways[name] = tuple(map(tuple, way.tolist()))
    return ways
