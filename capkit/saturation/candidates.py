"""The saturated timetable: arrivals and departures at an interval, and the rule that connects them."""

import math
from bisect import bisect_left
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from itertools import islice

from capkit.core.errors import InputError
from capkit.core.limits import MOST_TRAINS
from capkit.saturation.case import Candidate, Rules, Slot
from capkit.scheduling.problem import Alternative
from capkit.station.case import HOUR_S, Case, TrainType, Window

Ways = Mapping[str, Sequence[Alternative]]  # by train type

_USUAL_INTERVAL_S = 180  # that of Guo et al., for a border whose trains share no cell
_INTERVAL_STEP_S = 30


def depot_types(case: Case, rules: Rules, turning: TrainType) -> tuple[tuple[str, ...], tuple[str, ...]]:
    """The types that take the set of an unconnected arrival to the depot, and that bring one for a departure."""
    alike = [
        other
        for other in case.train_types
        if other.stock == turning.stock
        and (other.name in rules.coupled) == (turning.name in rules.coupled)
        and other.name not in rules.every_s
    ]
    return (
        tuple(t.name for t in alike if t.origin == turning.origin and t.destination in rules.depot),
        tuple(t.name for t in alike if t.destination == turning.destination and t.origin in rules.depot),
    )


def entry_headway_s(case: Case, rules: Rules, ways: Ways) -> int:
    """How closely trains can follow each other in at the busiest border, rounded up to half a minute."""
    shares = max(_by_border(case, rules.shares, "origin").values(), key=lambda s: sum(s.values()), default={})
    needed_s = [0]
    for name in shares:
        entering = [{hold.cell: hold.end - hold.start for hold in way.holds if hold.last == 0} for way in ways[name]]
        needed_s.append(min(max(lengths.values(), default=0) for lengths in entering))
    return _INTERVAL_STEP_S * math.ceil(max(needed_s) / _INTERVAL_STEP_S) or _USUAL_INTERVAL_S


def candidates(case: Case, rules: Rules, ways: Ways) -> list[Candidate]:
    """The trains after connecting and, with free connections, the other ways to serve the same slots."""
    stays = {name: stay_limits_s(rules, name, ways[name]) for name in rules.shares}
    arrivals = named_slots("A", _offered(case, rules, rules.shares, "origin", rules.arrivals_s))
    turning = {name: share for name, share in rules.shares.items() if name in rules.turning}
    if rules.departures_s:
        departures = named_slots("D", _offered(case, rules, turning, "destination", rules.departures_s))
    else:
        departures = named_slots("D", [(a.time_s + stays[a.type][0], a.type) for a in arrivals if a.type in turning])
    found = [Candidate((slot.type,), slot, None) for slot in arrivals if slot.type not in turning]
    for name in turning:
        ends = ([slot for slot in slots if slot.type == name] for slots in (arrivals, departures))
        found += _connected(case, rules, name, next(ends), next(ends), stays[name])
    for window in (window for window in case.windows if window.type in stays.keys() - rules.every_s):
        arrival_s = arrival_within(window, stays[window.type][0])
        departure_s = max(arrival_s + stays[window.type][0], window.earliest_departure_s or 0)
        slots = (
            Slot(f"{side}({window.train})", window.type, at) for side, at in (("A", arrival_s), ("D", departure_s))
        )
        found.append(Candidate((window.type,), *slots))
    return sorted(dict.fromkeys(found), key=lambda candidate: candidate.slots[0].time_s)


def arrival_within(window: Window, stay_s: int) -> int:
    """The first arrival from which a train leaves in its window, if it stays no longer than it must."""
    arrival_s = max(window.earliest_arrival_s or 0, (window.earliest_departure_s or 0) - stay_s)
    return arrival_s if window.latest_arrival_s is None else min(arrival_s, window.latest_arrival_s)


def stay_limits_s(rules: Rules, name: str, ways: Sequence[Alternative]) -> tuple[int, int]:
    """The least and most time from a train's arrival to its departure."""
    spreads = [way.spread(0, len(way.waits)) for way in ways]
    least_s, most_s = min(least for least, _ in spreads), max(most for _, most in spreads)
    shortest_s = rules.shortest_stay_s(name, least_s, most_s)
    return min(shortest_s, max(least_s, rules.min_connect_s + 1)) if rules.departures_s else shortest_s, most_s


def _by_border(case: Case, shares: Mapping[str, float], end: str) -> dict[str, dict[str, float]]:
    borders: dict[str, dict[str, float]] = defaultdict(dict)
    for name, share in shares.items():
        borders[getattr(case.type_by_name[name], end)][name] = share
    return borders


def _times(hours_s: tuple[int, int], interval_s: int) -> range:
    times = range(*hours_s, interval_s)
    if len(times) > MOST_TRAINS:
        raise InputError(
            f"An interval of {interval_s} s offers {len(times):,} trains at one border; the limit is {MOST_TRAINS:,}."
        )
    return times


def _offered(
    case: Case, rules: Rules, shares: Mapping[str, float], end: str, hours_s: tuple[int, int]
) -> list[tuple[int, str]]:
    """The busiest border has a train at every interval, and the others in proportion. A regular type keeps its own."""
    assert rules.interval_s is not None
    regular = {name: every_s for name, every_s in rules.every_s.items() if name in shares}
    due_s = _due_s(rules, hours_s[0]) if end == "origin" else {}
    offered = [(time_s, name) for name, time_s in due_s.items() if name in shares.keys() - regular]
    for name, every_s in regular.items():
        first_s = hours_s[0] + (due_s.get(name, hours_s[0]) - hours_s[0]) % every_s
        offered += [(time_s, name) for time_s in _times((first_s, hours_s[1]), every_s)]
    busiest = max((sum(s.values()) for s in _by_border(case, rules.shares, end).values()), default=0)
    for own in _by_border(case, shares, end).values():
        dealt = _dealt({**own, "": busiest - sum(own.values())})
        turns = zip(_times(hours_s, rules.interval_s), dealt, strict=False)
        offered += [(time_s, name) for time_s, name in turns if name and name not in regular]
    return [(time_s, name) for time_s, name in dict.fromkeys(offered) if time_s < hours_s[1]]


def _due_s(rules: Rules, opens_s: int) -> dict[str, int]:
    """By type, the first time from the opening at which its clock minute comes round."""
    if rules.period_s:
        return {name: opens_s + (at_s - opens_s) % rules.period_s for name, at_s in rules.at_s.items()}
    return {name: max(at_s, opens_s + (at_s - opens_s) % HOUR_S) for name, at_s in rules.at_s.items()}


def _dealt(shares: Mapping[str, float]) -> Iterator[str]:
    """Names in turn, each as evenly spread as its share allows."""
    credit, total = dict.fromkeys(shares, 0.0), sum(shares.values())
    while True:
        credit = {name: credit[name] + share for name, share in shares.items()}
        name = max(credit, key=credit.__getitem__)
        credit[name] -= total
        yield name


def named_slots(prefix: str, offered: list[tuple[int, str]]) -> list[Slot]:
    return [Slot(f"{prefix}{number}", name, time_s) for number, (time_s, name) in enumerate(sorted(offered), 1)]


def _connected(
    case: Case, rules: Rules, name: str, arrivals: list[Slot], departures: list[Slot], stay_s: tuple[int, int]
) -> Iterator[Candidate]:
    """Each arrival takes the first free departure that is late enough. What is left goes to or comes from the depot."""
    times = [slot.time_s for slot in departures]
    unconnected = dict.fromkeys([*arrivals, *departures], True)
    free = 0
    for arrival in arrivals:
        first = bisect_left(times, arrival.time_s + stay_s[0])
        free = max(free, first)
        if free < len(times) and times[free] - arrival.time_s <= stay_s[1]:
            yield Candidate((name,), arrival, departures[free])
            unconnected[arrival] = unconnected[departures[free]] = False
            free += 1
        if rules.free_connections:
            # A shift can make a departure late enough that is too early as planned.
            earlier = bisect_left(times, max(arrival.time_s + stay_s[0] - 2 * rules.tolerance_s, arrival.time_s))
            for departure in islice(departures, earlier, first + rules.connection_choices):
                if departure.time_s - arrival.time_s <= stay_s[1] + 2 * rules.tolerance_s:
                    yield Candidate((name,), arrival, departure)
    to_depot, from_depot = depot_types(case, rules, case.type_by_name[name])
    if to_depot:
        yield from (Candidate(to_depot, s, None) for s in arrivals if unconnected[s] or rules.free_connections)
    if from_depot:
        yield from (Candidate(from_depot, None, s) for s in departures if unconnected[s] or rules.free_connections)
