"""The trips of a GTFS feed that call at some stops. `stop_times.txt` is streamed, twice if it is not in trip order."""

import re
from collections import Counter, defaultdict
from collections.abc import Callable, Collection, Iterator
from dataclasses import dataclass, field
from functools import lru_cache
from itertools import groupby, pairwise
from typing import NamedTuple

from capkit.core.errors import InputError
from capkit.core.files.archives import Archive
from capkit.core.files.values import DAY_S
from capkit.core.limits import MOST_TRAINS
from capkit.timetables.gtfs.stops import Position, position_of

# By route_type, with its extended values. The first of these that calls at a station is read unless told otherwise.
MODES = {
    "rail": (2, *range(100, 200), 300),
    "metro": (1, *range(400, 405), 500, 600),
    "tram": (0, 5, *range(900, 1000)),
    "monorail": (12, 405),
    "funicular": (7, 1400),
}
_MODE_OF = {str(kind): mode for mode, kinds in MODES.items() for kind in kinds}
_CLOCK = re.compile(r"([0-9]{1,3}):([0-5][0-9])(?::([0-5][0-9]))?")
_STOP_TIMES = ("trip_id", "stop_sequence", "stop_id", "arrival_time", "departure_time")
_STAYS_ABOARD_OR_NOT = ("4", "5")  # the transfer types that link two trips of one vehicle


class Trip(NamedTuple):
    line: str
    mode: str
    days: set[int]
    block: str
    direction: str
    shape: str
    number: str


class Visit(NamedTuple):
    """A row of `stop_times.txt`. It is not `public` if nobody may get on or off."""

    sequence: int
    row: int
    stop: str
    arrival: str
    departure: str
    public: bool


@dataclass
class StopTimes:
    """`visits` has every row of the trips that call. `ends` has the first and last row of each trip in a block.

    `hops` counts the day's other trips by their mode and each two stops that follow one another.
    """

    visits: dict[str, list[Visit]] = field(default_factory=dict)
    ends: dict[str, list[Visit]] = field(default_factory=dict)
    modes_at: dict[str, set[str]] = field(default_factory=lambda: defaultdict(set))
    hops: Counter[tuple[str, str, str]] = field(default_factory=Counter)
    unknown: set[str] = field(default_factory=set)  # trips that call, but have no row or no route


def read_trips(feed: Archive, running: dict[str, set[int]]) -> tuple[dict[str, Trip], set[str]]:
    """Those on rails that run on one of the days, and the ids of all the others whose route is known."""
    routes = feed.stream("routes.txt", ["route_id", "route_type"], ["route_short_name"])
    lines = {route: (short or route, kind) for _, (route, kind, short) in routes if kind.isdecimal()}
    # trip_route_type is an extension, which marks a replacement bus on a railway's route.
    optional = ["trip_route_type", "block_id", "direction_id", "shape_id", "trip_short_name"]
    rows = feed.stream("trips.txt", ["trip_id", "route_id", "service_id"], optional)
    trips, others = {}, {""}
    for _, (trip, route, service, own_kind, *more) in rows:
        line, kind = lines.get(route, ("", ""))
        if service in running and line and (mode := _MODE_OF.get(own_kind or kind)):
            trips[trip] = Trip(line, mode, running[service], *more)
        elif line or service not in running:
            others.add(trip)
    return trips, others


def read_stop_times(feed: Archive, trips: dict[str, Trip], others: set[str], stops: Collection[str]) -> StopTimes:
    found = StopTimes()
    seen, scattered = set(), set()
    for trip, visits in _runs_of_rows(feed, lambda trip: trip in trips or trip not in others):
        if trip not in trips:
            found.unknown.update(trip for visit in visits if visit.stop in stops)
            continue
        if trip in seen:
            scattered.add(trip)
        seen.add(trip)
        for visit in visits:
            found.modes_at[visit.stop].add(trips[trip].mode)
        if any(visit.stop in stops for visit in visits):
            found.visits[trip] = visits
        elif 0 in trips[trip].days:
            found.hops.update((trips[trip].mode, a.stop, b.stop) for a, b in pairwise(sorted(visits)))
        if trips[trip].block:
            both = visits + found.ends.get(trip, [])
            found.ends[trip] = [min(both), max(both)]
    if again := scattered & found.visits.keys():
        found.visits |= {trip: [] for trip in again}
        for trip, visits in _runs_of_rows(feed, again.__contains__):
            found.visits[trip] += visits
    for visits in found.visits.values():
        visits.sort()
    return found


def _runs_of_rows(feed: Archive, wanted: Callable[[str], bool]) -> Iterator[tuple[str, list[Visit]]]:
    rows = feed.stream("stop_times.txt", _STOP_TIMES, ["pickup_type", "drop_off_type"], wanted)
    for trip, run in groupby(rows, key=lambda row: row[1][0]):
        visits = [
            Visit(_whole(place, "stop_times.txt", row, "stop_sequence"), row, stop, arrives, leaves, on + off != "11")
            for row, (_, place, stop, arrives, leaves, on, off) in run
        ]
        yield trip, visits


def times_s(visits: list[Visit]) -> list[tuple[int, int]]:
    """Each arrival and departure. Missing ones are spread evenly, and a clock that starts again at midnight runs on."""
    timed: dict[int, tuple[int, int]] = {}
    latest_s = 0
    for place, visit in enumerate(visits):
        if visit.arrival or visit.departure or place in (0, len(visits) - 1):
            both = []
            for text in (visit.arrival or visit.departure, visit.departure or visit.arrival):
                time_s = _seconds(text, "stop_times.txt", visit.row)
                latest_s = time_s + DAY_S if latest_s - time_s > DAY_S // 2 else time_s
                both.append(latest_s)
            timed[place] = both[0], both[1]
    places = list(timed)
    for low, high in pairwise(places):
        from_s, to_s = timed[low][1], timed[high][0]
        for place in range(low + 1, high):
            time_s = from_s + (to_s - from_s) * (place - low) // (high - low)
            timed[place] = time_s, time_s
    return [timed[place] for place in range(len(visits))]


def read_frequencies(feed: Archive, trips: Collection[str]) -> dict[str, list[int]]:
    """When each trip that stands for many sets out."""
    runs: dict[str, list[int]] = defaultdict(list)
    file, columns = "frequencies.txt", ["trip_id", "start_time", "end_time", "headway_secs"]
    for row, (trip, start, end, every) in feed.stream(file, columns) if feed.has(file) else ():
        if trip in trips:
            if not (every_s := _whole(every, file, row, "headway_secs")):
                raise InputError(f"{file} row {row}: headway_secs is 0, but must be above 0.")
            start_s, end_s = _seconds(start, file, row), _seconds(end, file, row)
            starts = range(start_s, end_s + DAY_S if end_s < start_s else end_s, every_s)
            if len(runs[trip]) + len(starts) > MOST_TRAINS:
                raise InputError(f'{file} row {row}: trip "{trip}" runs more than {MOST_TRAINS:,} times.')
            runs[trip] += starts
    return runs


def read_linked_trips(feed: Archive, trips: Collection[str], stops: set[str]) -> set[tuple[str, str]]:
    """A link holds at the stops that it names, so it counts only if those are among `stops`."""
    columns = ["transfer_type", "from_trip_id", "to_trip_id", "from_stop_id", "to_stop_id"]
    return {
        (first, second)
        for _, (kind, first, second, *where) in feed.stream("transfers.txt", [], columns)
        if kind in _STAYS_ABOARD_OR_NOT and first in trips and second in trips and stops.issuperset(filter(None, where))
    }


def read_shapes(feed: Archive, wanted: Collection[str]) -> dict[str, list[Position]]:
    points: dict[str, list[tuple[int, Position]]] = defaultdict(list)
    if wanted:
        columns = ["shape_id", "shape_pt_sequence", "shape_pt_lat", "shape_pt_lon"]
        for _, (shape, place, lat, lon) in feed.stream("shapes.txt", [], columns, wanted.__contains__):
            if place.isdecimal() and (position := position_of(lat, lon)):
                points[shape].append((int(place[:18]), position))
    return {shape: [position for _, position in sorted(found)] for shape, found in points.items()}


def _seconds(text: str, file: str, row: int) -> int:
    if (time_s := _clock_s(text)) is None:
        raise InputError(f'{file} row {row}: "{text}" is not a time such as 07:05:00.')
    return time_s


@lru_cache(maxsize=4096)
def _clock_s(text: str) -> int | None:
    match = _CLOCK.fullmatch(text)
    return 3600 * int(match[1]) + 60 * int(match[2]) + int(match[3] or 0) if match else None


def _whole(text: str, file: str, row: int, column: str) -> int:
    if not text.isdecimal() or len(text) > 18:
        raise InputError(f'{file} row {row}: {column} is "{text}", but must be a whole number.')
    return int(text)
