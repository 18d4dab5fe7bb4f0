"""The calls at one station, on the days around a date and on one clock."""

import datetime as dt
import math
from collections import Counter, defaultdict
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import groupby, pairwise
from typing import NamedTuple

from capkit.core.errors import InputError
from capkit.core.files.archives import Archive
from capkit.core.files.values import DAY_S
from capkit.core.limits import MOST_TRAINS
from capkit.core.wording import clock, some
from capkit.timetables.gtfs import files
from capkit.timetables.gtfs.days import DAYS, day_starts_s, running_days, time_zones
from capkit.timetables.gtfs.files import MODES, StopTimes, Trip, Visit
from capkit.timetables.gtfs.stops import Stations

Run = tuple[str, int]  # a trip, and its service day counted from the date
Link = tuple[Run, Run]

_MOST_PORTIONS = 3  # a block with more trips under way at once is not one train
_INSTANT_TURN_S = 60  # no driver changes ends so fast


class Stay(NamedTuple):
    stop: str
    arrival_s: int
    departure_s: int


class Leg(NamedTuple):
    """A trip on one side of a call: its stations, the nearest first, and its time at that one."""

    stations: tuple[str, ...]
    time_s: int


@dataclass(frozen=True, eq=False)
class Call:
    """A trip at the station, with a stay for each of its rows here. It has no `before` if it starts here."""

    name: str
    trip: str
    about: Trip
    stays: tuple[Stay, ...]
    before: Leg | None
    after: Leg | None
    public: bool
    estimated: bool
    day: int = 0
    by_frequency: bool = False

    @property
    def arrival_s(self) -> int:
        return self.stays[0].arrival_s

    @property
    def departure_s(self) -> int:
        return self.stays[-1].departure_s

    @property
    def stop(self) -> str:
        return self.stays[0].stop

    def event(self, arriving: bool) -> tuple[str, int, Leg | None]:
        """The stop, the time and the leg of its arrival, or of its departure."""
        if arriving:
            return self.stop, self.arrival_s, self.before
        return self.stays[-1].stop, self.departure_s, self.after

    @property
    def legs(self) -> list[Leg]:
        return [leg for leg in (self.before, self.after) if leg]

    @property
    def runs_on(self) -> bool:
        return bool(self.before and self.after)


@dataclass(frozen=True)
class Station:
    """What the feed says of one station. `platforms` gives the stop that stands for each stop's platform, or ""."""

    name: str
    stations: Stations
    calls: list[Call]
    platforms: dict[str, str]
    linked_trips: set[tuple[str, str]]
    block_links: set[Link]
    in_blocks: set[str]  # trips that share a block with another
    starts_s: dict[int, int]
    modes: tuple[str, ...]
    trips_by_mode: Counter[str]  # of the day, read or not
    trips: dict[str, Trip]
    times: StopTimes
    here: set[str]  # the stops that were asked for
    served: set[str]  # those anywhere at which the modes call
    listed_twice: list[str]

    def code(self, stop: str) -> str:
        return self.stations.code(stop)


def read_station(feed: Archive, wanted: str | Sequence[str], date: dt.date, modes: Collection[str]) -> Station:
    """With no `modes`, the first that calls at the station is read."""
    stations = Stations(feed)
    meanings = stations.find(wanted)
    trips, passed_over = files.read_trips(feed, running_days(feed, date))
    asked = {stop for found in meanings.values() for stops in found for stop in stops}
    times = files.read_stop_times(feed, trips, passed_over, asked)
    present = Counter(trips[trip].mode for trip in times.visits if 0 in trips[trip].days)
    chosen = tuple(mode for mode in MODES if mode in present and mode in (modes or MODES))[: None if modes else 1]
    served = {stop for stop, there in times.modes_at.items() if not there.isdisjoint(chosen)}
    here = {stop for text, found in meanings.items() for stop in _meant(text, found, served, stations)}
    name = " and ".join(dict.fromkeys(stations.name(stations.of(stop)) for stop in sorted(here & served or here)))
    calling = {t: v for t, v in times.visits.items() if trips[t].mode in chosen and any(row.stop in here for row in v)}
    if not calling:
        others = f" Its modes are: {', '.join(present)}." if present else " Buses and ferries are left out."
        others = f" {unknown_trips(times.unknown)}" if times.unknown else others
        raise InputError(f"No train{' of that mode' if present else ''} calls at {name} on {date}.{others}")

    # A platform keeps its station's time, whatever it says itself.
    agency_zone, zone = time_zones(feed, max(stations[stations.of(stop)].zone for stop in here))
    starts_s, frequencies = day_starts_s(date, agency_zone, zone), files.read_frequencies(feed, calling)
    calls: list[Call] = []
    for trip, visits in calling.items():
        for call in _calls(trip, trips[trip], visits, here, stations):
            runs = (
                _by_frequency(call, frequencies[trip], files.times_s(visits)[0][1]) if trip in frequencies else [call]
            )
            moved = (_moved(run, starts_s[day], day=day) for day in sorted(trips[trip].days) for run in runs)
            calls += (call for call in moved if -DAY_S < call.arrival_s < 2 * DAY_S)
        if len(calls) > 6 * MOST_TRAINS:
            raise InputError(f"More than {2 * MOST_TRAINS:,} trips call at {name} on {date}.")
    calls.sort(key=lambda call: (call.arrival_s, call.departure_s, call.trip))
    block_links, in_blocks = _blocks(trips, times, calling)
    platforms = _platforms(stations, calls, in_blocks)
    return Station(
        name=name,
        stations=stations,
        calls=calls,
        platforms=platforms,
        linked_trips=files.read_linked_trips(feed, calling, here | set(map(stations.of, here))),
        block_links=block_links,
        in_blocks=in_blocks,
        starts_s=day_starts_s(date, zone, zone),
        modes=chosen,
        trips_by_mode=present,
        trips=trips,
        times=times,
        here=here,
        served=served,
        listed_twice=_move_copies(calls, platforms),
    )


def unknown_trips(trips: set[str]) -> str:
    return f"Trips are left out that call but lack a row in trips.txt, or a route with a type: {some(sorted(trips))}."


def _meant(text: str, meanings: list[set[str]], served: set[str], stations: Stations) -> set[str]:
    """A namesake where no train calls, such as the bus stop outside, is not meant."""
    with_trains = [stops for stops in meanings if stops & served]
    if len(with_trains) < 2:
        return (with_trains or meanings)[0]
    described = []
    for stops in with_trains:
        has_parent = any(stations[stop].parent for stop in stops)
        centre = stations.centre(stops)
        ids = stations.of(min(stops)) if has_parent else ",".join(sorted(stops))
        described.append(ids + (f" (at {centre[0]:.4f}, {centre[1]:.4f})" if centre else ""))
    raise InputError(
        f'Several stations are named "{text}". Give one of these ids: {"; ".join(described)}. '
        "If they are one station, give several with commas between them."
    )


def _calls(trip: str, about: Trip, visits: list[Visit], here: set[str], stations: Stations) -> Iterator[Call]:
    """Rows that follow one another at the station are one call."""
    times = files.times_s(visits)
    runs = [(at, list(places)) for at, places in groupby(range(len(visits)), lambda p: visits[p].stop in here)]

    def leg(index: int, backward: bool) -> Leg | None:
        if not 0 <= index < len(runs):
            return None
        places = runs[index][1][:: -1 if backward else 1]
        return Leg(tuple(dict.fromkeys(stations.of(visits[p].stop) for p in places)), times[places[0]][backward])

    indices = [index for index, (at, _) in enumerate(runs) if at and len(runs) > 1]
    for number, index in enumerate(indices, 1):
        rows, before, after = [visits[p] for p in runs[index][1]], leg(index - 1, True), leg(index + 1, False)
        stays = tuple(Stay(visits[p].stop, *times[p]) for p in runs[index][1])
        first, last = stays[0], stays[-1]
        if first.arrival_s > first.departure_s or max(first.departure_s, last.arrival_s) > last.departure_s:
            raise InputError(
                f"stop_times.txt row {rows[-1].row}: the departure at {clock(min(stay[2] for stay in stays))} is "
                f"before the arrival at {clock(max(stay[1] for stay in stays))}."
            )
        name = f"{trip} call {number}" if len(indices) > 1 and before and after else trip
        estimated = not any(row.arrival or row.departure for row in rows)
        yield Call(name, trip, about, stays, before, after, any(row.public for row in rows), estimated)


def _by_frequency(call: Call, starts_s: list[int], first_s: int) -> list[Call]:
    return [replace(_moved(call, s - first_s), name=f"{call.name} at {clock(s)}", by_frequency=True) for s in starts_s]


def _moved(call: Call, by_s: int, day: int = 0) -> Call:
    stays = tuple(Stay(stop, arrival_s + by_s, departure_s + by_s) for stop, arrival_s, departure_s in call.stays)
    before, after = (leg and Leg(leg.stations, leg.time_s + by_s) for leg in (call.before, call.after))
    return replace(call, stays=stays, before=before, after=after, day=day)


def _platforms(stations: Stations, calls: list[Call], in_blocks: set[str]) -> dict[str, str]:
    neighbours: dict[str, set[str]] = defaultdict(set)
    for call in calls:
        for stay in call.stays:
            neighbours[stay.stop] |= {call.about.line, *(leg.stations[0] for leg in call.legs)}
    # A terminus may have one stop for all arrivals and one for all departures, whatever its tracks.
    arriving = {call.stop for call in calls if call.before}
    leaving = {call.stays[-1].stop for call in calls if call.after}
    if len(arriving) == len(leaving) == 1 and stations.are_directions(arriving | leaving):
        return dict.fromkeys(neighbours, "")
    platforms = stations.platforms(neighbours)
    # Where one trip starts as another ends, a stop with no code is not one track with one train, but several tracks.
    ended_s: dict[str, float] = defaultdict(lambda: -math.inf)
    loose = (call for call in calls if call.trip not in in_blocks and not call.runs_on)
    for time_s, starts, stop in sorted(
        (call.departure_s if call.after else call.arrival_s, bool(call.after), call.stop) for call in loose
    ):
        if not starts:
            ended_s[stop] = time_s
        elif time_s - ended_s[stop] <= _INSTANT_TURN_S and not stations.code(stop):
            platforms[stop] = ""
    return platforms


def _move_copies(calls: list[Call], platforms: dict[str, str]) -> list[str]:
    """Trips with one number and the same times are one train, so all get one platform. Names each pair of the day."""
    originals: dict[object, Call] = {}
    pairs = []
    for place, call in sorted(enumerate(calls), key=lambda item: not platforms[item[1].stop]):
        _, time_s, leg = call.event(bool(call.before))
        if call.about.number and leg:
            original = originals.setdefault((call.about.number, time_s, leg.stations[0], leg.time_s), call)
            stop = original.stop
            if platforms[stop] != platforms[call.stop]:
                calls[place] = replace(call, stays=(Stay(stop, call.arrival_s, call.departure_s),))
                if not call.day:
                    pairs.append(f"{original.name} and {call.name}")
    return pairs


def _blocks(trips: dict[str, Trip], times: StopTimes, calling: Collection[str]) -> tuple[set[Link], set[str]]:
    """Each trip goes on as the next of its block. Trips of one block that run at the same time are parts of a train."""
    members: dict[str, list[str]] = {trips[trip].block: [] for trip in calling if trips[trip].block}
    for trip in times.ends:
        members.get(trips[trip].block, []).append(trip)
    links: set[Link] = set()
    in_blocks: set[str] = set()
    for block in members.values():
        spans = sorted((first[1], last[0], trip) for trip in block for first, last in [files.times_s(times.ends[trip])])
        waves: list[list[Run]] = []
        for day in DAYS:
            busy_until_s = -1
            for start_s, end_s, trip in (span for span in spans if day in trips[span[2]].days):
                if start_s >= busy_until_s:
                    waves.append([])
                waves[-1].append((trip, day))
                busy_until_s = max(busy_until_s, end_s)
        if all(len(wave) <= _MOST_PORTIONS for wave in waves):
            links |= {(a, b) for wave, following in pairwise(waves) for a in wave for b in following}
            in_blocks.update(block if len(block) > 1 else ())
    return links, in_blocks
