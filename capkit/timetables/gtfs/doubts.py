"""What was dropped or guessed in reading a feed, and what a planner would find odd in it."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator
from itertools import combinations

from capkit.core.wording import brief_clock, counted, some
from capkit.timetables.gtfs.calls import Station, unknown_trips
from capkit.timetables.gtfs.sides import Sides
from capkit.timetables.gtfs.stops import SAME_STATION_M
from capkit.timetables.gtfs.trains import Train

_MOST_NAMED = 3


def of_station(station: Station) -> Iterator[str]:
    if station.other_modes:
        left = " and ".join(counted(count, f"{mode} trip") for mode, count in station.other_modes.items())
        yield (
            f"Only {' and '.join(station.modes)} is read, which leaves out {left}. "
            f'To read all of them, give mode="{",".join([*station.modes, *station.other_modes])}".'
        )
    if station.next_door:
        others = some((f"{stop} ({station.stations.name(stop)})" for stop in station.next_door), _MOST_NAMED)
        yield (
            f"Trains also call at {others}, which may be part of this station, and are left out. "
            "To read them too, give the station's name, or several ids with commas between them."
        )
    if station.unknown:
        yield unknown_trips(station.unknown)
    if station.listed_twice:
        yield (
            "Trips with one number and the same times are one train, though the feed has them on two platforms. The "
            f"first's is taken: {some(station.listed_twice, _MOST_NAMED)}."
        )
    if station.skipping:
        yield (
            f"The day has {counted(station.skipping, 'trip')} between stations on either side with no call here. "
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
    if coupled := [t for t in trains if any(len(movement) > 1 for movement in (*t.arrivals, *t.departures))]:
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
    if where := some(station.instant_turns_elsewhere):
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


def _names(trains: Iterable[Train]) -> str:
    return some((train.name for train in trains), _MOST_NAMED)
