"""From calls to trains: portions that run coupled, and arrivals that go on as departures."""

from collections import Counter, defaultdict
from collections.abc import Callable, Hashable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import NamedTuple

from networkx.utils import UnionFind

from capkit.timetables.gtfs.calls import Call, Station, Stay
from capkit.timetables.gtfs.days import span_of_day_s

# Where the feed neither links trips nor gives them one platform, a turn is taken to need this long.
_LEAST_TURN_S = {"rail": 240}
_LEAST_OTHER_TURN_S = 60
_ONE_WAY_SHARE = 0.2  # a platform that starts so few of the trains that end on it is for arrivals, and the reverse


class Movement(NamedTuple):
    """The trips that arrive, or leave, coupled together. One that runs on through comes first."""

    time_s: int
    arrives: bool
    platform: str
    neighbour: str
    calls: tuple[Call, ...]


@dataclass(frozen=True, eq=False)
class Train:
    """The calls of one set of vehicles at the station. It joins if it has several arrivals, and splits likewise.

    `link` says what ties two trips: "transfer", "block" or "inferred". It is "shunted" for a portion that is parted
    from the rest, as it is on another platform. `waits` marks an arrival or a departure that the feed links to
    another beyond the longest turn.
    """

    arrivals: tuple[Movement, ...]
    departures: tuple[Movement, ...]
    link: str = ""
    waits: bool = False
    name: str = ""

    @property
    def calls(self) -> list[Call]:
        return list(dict.fromkeys(call for movement in self.arrivals + self.departures for call in movement.calls))

    @property
    def has_portions(self) -> bool:
        return len(self.arrivals) > 1 or len(self.departures) > 1

    @property
    def first(self) -> Call:
        return (self.arrivals or self.departures)[0].calls[0]

    @property
    def last(self) -> Call:
        return (self.departures or self.arrivals)[-1].calls[0]

    @property
    def origin(self) -> str:
        """The station before, or "" if the train starts here."""
        return self.arrivals[0].neighbour if self.arrivals else ""

    @property
    def destination(self) -> str:
        return self.departures[-1].neighbour if self.departures else ""

    @property
    def stay_in(self) -> Stay:
        return self.first.stays[0]

    @property
    def stay_out(self) -> Stay:
        return self.last.stays[-1]

    @property
    def stops(self) -> tuple[str, str]:
        return self.stay_in.stop, self.stay_out.stop

    @property
    def dwell_s(self) -> int:
        return self.stay_out.departure_s - self.stay_in.arrival_s

    @property
    def public(self) -> bool:
        return any(call.public for call in self.calls)

    @property
    def passes(self) -> bool:
        return self.first is self.last and bool(self.origin and self.destination) and not (self.public or self.dwell_s)

    def stays(self, places: Sequence[str], least_dwell_s: int) -> list[tuple[str, int, int]]:
        """The place, arrival and departure: two if the train changes place. A departure keeps its published time.

        `places` are where it arrives and where it leaves, or "" where that is open.
        """
        (_, arrival_s, leaves_s), (_, arrives_s, departure_s) = self.stay_in, self.stay_out
        place_in, place_out = places
        if place_in and place_out and place_in != place_out:
            leaves_s = min(max(leaves_s, arrival_s + least_dwell_s), departure_s)
            arrives_s = max(min(arrives_s, departure_s - least_dwell_s), leaves_s)
            return [(place_in, arrival_s, leaves_s), (place_out, arrives_s, departure_s)]
        short_s = 0 if self.passes else max(0, least_dwell_s - self.dwell_s)
        earlier_s = min(short_s, arrival_s) if self.departures else 0
        return [(place_in or place_out, arrival_s - earlier_s, departure_s + short_s - earlier_s)]


def trains_of_day(station: Station, longest_turn_s: int, shunts_s: dict[str, int]) -> tuple[list[Train], int]:
    """The day's trains in order of arrival, and how many of its service day call on the day before or after.

    `shunts_s` has, by line, the time that a turn needs for its change of platform.
    """
    together = UnionFind(station.calls)
    for movement in _movements(station, station.calls, True) + _movements(station, station.calls, False):
        together.union(*movement.calls)
    links: dict[Call, str] = {}
    waiting: set[Call] = set()
    for arrival, departure, link in _stated_links(station, longest_turn_s):
        if departure.departure_s - arrival.arrival_s <= longest_turn_s:
            together.union(arrival, departure)
            links[arrival] = link
        elif arrival.day == departure.day:
            waiting |= {arrival, departure}
    trains = [
        Train(
            _movements(station, calls, True),
            _movements(station, calls, False),
            max(links.get(call, "") for call in calls),
            not waiting.isdisjoint(calls),
        )
        for calls in _grouped(station.calls, lambda call: together[call]).values()
    ]
    trains = _with_inferred_turns(station, trains, longest_turn_s, shunts_s)
    trains = [part for train in trains for part in _by_platform(train)]
    span = span_of_day_s(((train.first.day, train.stay_in.arrival_s) for train in trains), station.starts_s)
    inside = sorted((t for t in trains if t.stay_in.arrival_s in span), key=lambda t: t.stay_in.arrival_s)
    return _named(inside), sum(t.first.day == 0 and t.stay_in.arrival_s not in span for t in trains)


def _movements(station: Station, calls: Iterable[Call], arriving: bool) -> tuple[Movement, ...]:
    """Trips are coupled if they have one platform and time here, and one time at the same next station.

    A metro's stop with no platform code may be two tracks, on which trains run side by side. Trips that are given by
    their frequencies meet only by chance.
    """
    coupled = defaultdict(list)
    for call in sorted(calls, key=lambda call: not call.runs_on):
        stop, time_s, leg = call.event(arriving)
        if leg:
            alone = "" if call.about.mode == "rail" or station.code(stop) else call.about.number or call.name
            if call.by_frequency:
                alone = call.name
            coupled[time_s, arriving, station.platforms[stop], leg.stations[0], leg.time_s, alone].append(call)
    return tuple(Movement(*key[:4], tuple(coupled[key])) for key in sorted(coupled))


def _stated_links(station: Station, longest_turn_s: int) -> Iterator[tuple[Call, Call, str]]:
    """Linked trips win over blocks. Their second trip may be of the next service day, or run through the station."""
    runs = _grouped((call for call in station.calls if not call.by_frequency), lambda call: (call.trip, call.day))
    settled: set[tuple[Call, bool]] = set()
    for first, second in sorted(station.linked_trips):
        for day in station.starts_s:
            for arrival in (call for call in runs[first, day] if call.before):
                onward = (
                    call
                    for call in runs[second, day] + runs[second, day + 1]
                    if call.after and call.departure_s >= arrival.arrival_s and not (arrival.after and call.before)
                )
                departure = next(onward, None)
                if departure and (departure.day == day or departure.departure_s - arrival.arrival_s <= longest_turn_s):
                    settled |= {(arrival, True), (departure, False)}
                    yield arrival, departure, "transfer"
    for run, following in sorted(station.block_links):
        if runs[run] and runs[following]:
            arrival, departure = runs[run][-1], runs[following][0]
            free = (arrival, True) not in settled and (departure, False) not in settled
            if free and not arrival.after and not departure.before and departure.departure_s >= arrival.arrival_s:
                yield arrival, departure, "block"


def _with_inferred_turns(
    station: Station, trains: list[Train], longest_turn_s: int, shunts_s: dict[str, int]
) -> list[Train]:
    """A feed that links most of its arrivals is believed where a block ends: that train goes to the depot."""
    believed = 2 * sum(bool(t.link) or t.waits for t in trains if t.arrivals) >= sum(
        bool(t.link) or not t.departures for t in trains
    )
    loose = {
        train: None
        for train in trains
        if not (train.arrivals and train.departures)
        and not train.waits
        and not (believed and train.first.trip in station.in_blocks)
    }

    def platform(train: Train) -> str:
        return station.platforms[train.stay_in.stop]

    counts = Counter((station.platforms[c.stop], bool(c.before)) for c in station.calls if not c.runs_on)

    def turns_trains(place: str) -> bool:
        fewer, more = sorted((counts[place, True], counts[place, False]))
        return bool(place) and fewer > _ONE_WAY_SHARE * more

    turns: list[Train] = []

    def link(pairs: Iterable[tuple[Train, Train]]) -> None:
        for arrival, departure in pairs:
            if _time_s(departure) - _time_s(arrival) <= longest_turn_s:
                turns.append(Train(arrival.arrivals, departure.departures, "inferred"))
                del loose[arrival], loose[departure]

    unlinked = set(loose)
    for on_one in _grouped((train for train in trains if turns_trains(platform(train))), platform).values():
        link(_one_after_the_other(on_one, unlinked))
    for key in (lambda t: t.first.about.line, lambda t: t.origin or t.destination):
        for pool in _grouped((train for train in loose if not turns_trains(platform(train))), key).values():
            link(_first_in_first_out(pool, longest_turn_s, shunts_s))
    return [train for train in trains if train in loose or train not in unlinked] + turns


def _by_platform(train: Train) -> Iterator[Train]:
    """Portions meet on one platform. One that the feed has on another is shunted, and is a train of its own."""
    arrivals, departures, most = train.arrivals[:1], train.departures[-1:], 0
    for platform in sorted({m.platform for m in train.arrivals + train.departures}, reverse=True):
        leaving = tuple(m for m in train.departures if m.platform in ("", platform))
        coming = tuple(
            m for m in train.arrivals if m.platform in ("", platform) and leaving and m.time_s <= leaving[-1].time_s
        )
        leaving = tuple(m for m in leaving if coming and m.time_s >= coming[0].time_s)
        if len(coming) + len(leaving) > most:
            arrivals, departures, most = coming, leaving, len(coming) + len(leaving)
    yield replace(train, arrivals=arrivals, departures=departures)
    yield from (Train((movement,), (), "shunted") for movement in train.arrivals if movement not in arrivals)
    yield from (Train((), (movement,), "shunted") for movement in train.departures if movement not in departures)


def _grouped[Item](items: Iterable[Item], key: Callable[[Item], Hashable]) -> dict[Hashable, list[Item]]:
    """A key that no item has gives an empty list."""
    groups = defaultdict(list)
    for item in items:
        groups[key(item)].append(item)
    return groups


def _time_s(train: Train) -> int:
    return train.arrivals[0].time_s if train.arrivals else train.departures[-1].time_s


def _one_after_the_other(trains: list[Train], loose: set[Train]) -> Iterator[tuple[Train, Train]]:
    """On one platform, an arrival goes on as the departure that follows it with no other train between."""
    in_order = sorted(trains, key=lambda train: (_time_s(train), bool(train.arrivals)))
    taken = set()
    for first, second in pairwise(in_order):
        arrival, departure = (second, first) if _time_s(first) == _time_s(second) else (first, second)
        if first in loose and second in loose and first not in taken and arrival.arrivals and departure.departures:
            taken.add(second)
            yield arrival, departure


def _first_in_first_out(
    trains: list[Train], longest_turn_s: int, shunts_s: dict[str, int]
) -> Iterator[tuple[Train, Train]]:
    """Trains leave in the order they came. One that would make the others wait long goes to the depot instead."""
    about = trains[0].first.about
    least_s = _LEAST_TURN_S.get(about.mode, _LEAST_OTHER_TURN_S) + shunts_s.get(about.line, 0)
    ready: list[Train] = []
    arrivals, departures = [], []
    for train in sorted(trains, key=lambda t: (_time_s(t) + (least_s if t.arrivals else 0), not t.arrivals)):
        if train.arrivals:
            ready.append(train)
        elif ready and _time_s(train) - _time_s(ready[-1]) <= 2 * longest_turn_s:
            arrivals.append(ready.pop())
            departures.append(train)
    return zip(sorted(arrivals, key=_time_s), departures, strict=True)


def _named(trains: list[Train]) -> list[Train]:
    """Marked "in" or "out", since a trip that starts and ends here, round a loop, makes two trains."""
    names = []
    for train in trains:
        sides = (sorted(call.name for m in side for call in m.calls) for side in (train.arrivals, train.departures))
        name = "/".join(dict.fromkeys("+".join(side) for side in sides if side))
        names.append(name + ("" if train.arrivals else " out") + ("" if train.departures else " in"))
    counts = Counter(names)
    for place, train in enumerate(trains):
        if counts[names[place]] > 1 and train.first.day:
            names[place] += f" (day {train.first.day:+})"
    return [replace(train, name=name) for train, name in zip(trains, numbered(names), strict=True)]


def numbered(names: Iterable[str]) -> Iterator[str]:
    """A name that comes again is followed by (2), and so on."""
    seen: Counter[str] = Counter()
    for name in names:
        seen[name] += 1
        yield name if seen[name] == 1 else f"{name} ({seen[name]})"
