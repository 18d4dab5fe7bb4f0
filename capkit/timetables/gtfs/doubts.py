"""What was dropped or guessed in reading a feed, and what a planner would find odd in it."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator
from itertools import combinations, product

from capkit.core.wording import brief_clock, counted, some
from capkit.timetables.gtfs.calls import Station, unknown_trips
from capkit.timetables.gtfs.sides import Sides
from capkit.timetables.gtfs.stops import SAME_STATION_M
from capkit.timetables.gtfs.trains import Train

_MOST_NAMED = 3
_NEXT_DOOR_M = 200
_MOST_DETOUR = 1.5  # a station so far off the straight way between two others is likely to be bypassed


def of_station(station: Station) -> Iterator[str]:
    if others := {mode: count for mode, count in station.trips_by_mode.items() if mode not in station.modes}:
        left = " and ".join(counted(count, f"{mode} trip") for mode, count in others.items())
        yield (
            f"Only {' and '.join(station.modes)} is read, which leaves out {left}. "
            f'To read all of them, give mode="{",".join([*station.modes, *others])}".'
        )
    if next_door := some((f"{stop} ({station.stations.name(stop)})" for stop in _next_door(station)), _MOST_NAMED):
        yield (
            f"Trains also call at {next_door}, which may be part of this station, and are left out. "
            "To read them too, give the station's name, or several ids with commas between them."
        )
    if station.times.unknown:
        yield unknown_trips(station.times.unknown)
    if station.listed_twice:
        yield (
            "Trips with one number and the same times are one train, though the feed has them on two platforms. The "
            f"first's is taken: {some(station.listed_twice, _MOST_NAMED)}."
        )
    if skipping := _skipping(station):
        yield (
            f"The day has {counted(skipping, 'trip')} between stations on either side with no call here. "
            "Such trains are left out, though they pass through unless they take another line."
        )
    pairs = combinations(sorted(station.platforms), 2)
    apart_m, *far = max(((station.stations.apart_m(*pair), *pair) for pair in pairs), default=(0,))
    if apart_m > SAME_STATION_M:
        yield f"The stops {' and '.join(far)} are {apart_m:,.0f} m apart, so this may be more than one station."
    merged = [(stop, platform) for stop, platform in station.platforms.items() if platform not in ("", stop)]
    if sectors := [f"{station.code(a)} of {station.code(b)}" for a, b in merged if station.code(a) != station.code(b)]:
        yield f"Sectors are taken to be part of one platform track: {some(sectors)}."


def of_trains(station: Station, trains: list[Train], sides: Sides) -> Iterator[str]:
    turns = [train for train in trains if sides.kind(train) == "turnback"]
    if inferred := [train for train in trains if train.link == "inferred"]:
        minutes = dict.fromkeys(f"{end(train.dwell_s for train in inferred) / 60:.3g}" for end in (min, max))
        yield (
            f"{counted(len(inferred), 'turn')} inferred, since the feed does not say which arrival leaves as which "
            f"departure: {_names(inferred)}. They take {' to '.join(minutes)} min."
        )
        if not all(station.platforms[train.stay_in.stop] for train in inferred):
            yield "Where the feed names no platform, those turns are as short as can be, so the tracks may be busier."
    if coupled := [t for t in trains if any(len(movement.calls) > 1 for movement in t.arrivals + t.departures)]:
        yield (
            "Trips with the same platform and times, here and at the next station, are taken to run coupled, in "
            f"{counted(len(coupled), 'train')}: {_names(coupled)}."
        )
    if shunted := [train for train in trains if train.link == "shunted"]:
        yield (
            "Portions on another platform than the rest of their train are taken to go to or come from a depot: "
            f"{_names(shunted)}."
        )
    if waiting := [train for train in trains if train.waits and not train.departures]:
        yield (
            f"Trains that wait longer than the longest turn are taken to go to a depot ({len(waiting):,}: "
            f"{_names(waiting)}). If they stay on the platform, give a greater longest_turn_s=SECONDS."
        )
    if instant := [train for train in turns if not train.dwell_s]:
        yield f"{counted(len(instant), 'turn')} of 0 s, which no train can do: {_names(instant)}."
    if where := some(_instant_turns_elsewhere(station)):
        yield f"The feed has turns of 0 s at {where}, so its turn times here may not be real either."
    calls = [call for train in trains for call in train.calls]
    if estimated := some((call.name for call in calls if call.estimated), _MOST_NAMED):
        yield f"The feed has no times here for {estimated}. They are spread evenly between timed stops."
    if by_frequency := sum(call.by_frequency for call in calls):
        yield f"{counted(by_frequency, 'call')} made from frequencies. Blocks do not link these."


def of_dwells(trains: list[Train], sides: Sides) -> Iterator[str]:
    stopping = [train for train in trains if sides.kind(train) == "through" and not train.passes]
    remedy = "so the platforms are busier than this. Give a dwell with least_dwell_s=SECONDS."
    if stopping and not any(train.dwell_s for train in stopping):
        yield f"The feed gives no dwells here: its trains leave in the second that they arrive, {remedy}"
    elif none := [train for train in stopping if not train.dwell_s]:
        yield f"The feed gives no dwell for {len(none):,} of {len(stopping):,} trains that stop and run on, {remedy}"


def of_day(trains: list[Train], sides: Sides, on_other_days: int) -> Iterator[str]:
    """Facts that need no warning."""
    first_s, last_s = trains[0].stay_in.arrival_s, trains[-1].stay_in.arrival_s
    line = f"Trains arrive from {brief_clock(first_s)} to {brief_clock(last_s)}."
    if borrowed := sum(train.first.day != 0 for train in trains):
        line += f" That includes {borrowed:,} of other service days."
    if on_other_days:
        line += f" Left out, as part of the night before or of a later day: {on_other_days:,} of this service day."
    yield line
    railways: dict[int, dict[str, list[str]]] = defaultdict(lambda: defaultdict(list))
    for neighbour in sides.neighbours.values():
        railways[neighbour.railway][neighbour.side].append(neighbour.name)
    if len(railways) > 1:
        yield f"{len(railways)} railways meet here that share no platform, line or neighbour."
    for by_side in railways.values():
        first, *other = (some(names, 6) for names in by_side.values())
        yield f"One side leads to {first}, the other to {other[0]}." if other else f"A terminus: all go by {first}."
    kinds = Counter(sides.kind(train) for train in trains)
    if kinds["starts"] or kinds["ends"]:
        yield "A train that starts or ends here is taken to come straight from, or go straight to, a depot."
    if parted := [train for train in trains if train.has_portions]:
        yield f"Trains that split or join, with a row for each portion: {len(parted):,} ({_names(parted)})."
    if passing := sum(train.passes for train in trains):
        yield f"Trains that pass without stopping, in types of their own: {passing:,}."


def overlaps(station: Station, trains: list[Train]) -> Iterator[str]:
    """Two trains on one platform at once are a conflict on any layout."""
    standing: dict[str, tuple[int, Train]] = {}
    pairs = []
    stays = [(stay, train) for train in trains for stay in train.stays([station.platforms[s] for s in train.stops], 0)]
    for (platform, arrival_s, departure_s), train in sorted(stays, key=lambda item: item[0][1:]):
        until_s, other = standing.get(platform, (-1, train))
        if platform and arrival_s < until_s:
            pairs.append(f"{other.name} and {train.name} at {brief_clock(arrival_s)}")
        if departure_s >= until_s:
            standing[platform] = max(departure_s, arrival_s + 1), train
    if pairs:
        yield (
            f"The feed has two trains on one platform at once, {counted(len(pairs), 'time')}: {some(pairs, 2)}. "
            "They will show as conflicts, though they may share a long platform, or the stop may be several tracks."
        )


def _next_door(station: Station) -> list[str]:
    """Stops that were not asked for, but may belong to the station."""
    stations, centre = station.stations, min(station.here & station.served)
    on_the_way = {other for call in station.calls for leg in call.legs for other in leg.stations}
    own, found = set(map(stations.of, station.here)), set()
    for stop in station.served - station.here:
        within_m = SAME_STATION_M if stations.name(stop) == stations.name(centre) else _NEXT_DOOR_M
        if stations.of(stop) in own:
            found.add(stop)
        elif stations.of(stop) not in on_the_way and 0 < stations.apart_m(stop, centre) < within_m:
            found.add(stations.of(stop))
    return sorted(found)


def _skipping(station: Station) -> int:
    """Trips that go straight from one station to another, where others call here on the way between the two."""
    stations, here, trips = station.stations, station.calls[0].stop, 0
    ways = {(call.before.stations, call.after.stations) for call in station.calls if call.before and call.after}
    # A trip that starts and ends at one station is a ring or comes back, and has no two sides.
    across = {pair for before, after in ways if set(before).isdisjoint(after) for pair in product(before, after)}
    for (mode, first, second), count in station.times.hops.items():
        if mode in station.modes and (stations.of(first), stations.of(second)) in across:
            by_here_m = stations.apart_m(first, here) + stations.apart_m(here, second)
            if by_here_m <= _MOST_DETOUR * stations.apart_m(first, second):
                trips += count
    return trips


def _instant_turns_elsewhere(station: Station) -> list[str]:
    """Where else a vehicle starts back to where it came from in the second that it arrives."""
    of, coming, leaving = station.stations.of, [], set()
    for trip, (first, last) in station.times.ends.items():
        about, origin, goal = station.trips[trip], of(first.stop), of(last.stop)
        if 0 in about.days and origin != goal:
            coming.append((goal, origin, last.arrival, about.block))
            leaving.add((origin, goal, first.departure, about.block))
    here = set(map(of, station.here))
    return list(dict.fromkeys(end[0] for end in coming if end in leaving and end[0] not in here))


def _names(trains: Iterable[Train]) -> str:
    return some((train.name for train in trains), _MOST_NAMED)
