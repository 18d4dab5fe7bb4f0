"""The rules of a line, checked pair by pair from the case and the timetable alone."""

from bisect import bisect_left
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from itertools import accumulate
from typing import NamedTuple

from capkit.corridor.case import LineCase, LineTrain, clock

# Lets a time to the second be written with three decimals of a minute.
TOLERANCE_MIN = 0.002


class Call(NamedTuple):
    """A train at a station. At either end of the line the two times are the same."""

    arrival_min: float
    departure_min: float


Calls = Mapping[str, Mapping[str, Call]]  # by train, then by station


class Violation(NamedTuple):
    rule: str  # window, running time, dwell, headway or overtaking
    station: str
    train: str
    other_train: str
    message: str


def violations(case: LineCase, calls: Calls) -> list[Violation]:
    """Every rule that is broken. `calls` has each of the case's trains at each station."""
    found: list[Violation] = []
    for train in case.trains:
        found += _window(case, train, calls[train.name])
        found += _running_times(case, train, calls[train.name])
        found += _dwells(case, train, calls[train.name])
    for station in case.stations[1:]:
        found += _headways(case, calls, station, "arrival")
    for station in case.stations[:-1]:
        found += _headways(case, calls, station, "departure")
    return [*found, *_order_on_sections(case, calls), *_overtaking_rules(case, calls)]


def station_spans_min(case: LineCase, calls: Calls) -> list[float]:
    """For each station, the time from the first event there to the last. The longest is the occupancy."""
    events = ([time for train in case.trains for time in calls[train.name][station]] for station in case.stations)
    return [max(times) - min(times) for times in events]


def deviations_min(case: LineCase, calls: Calls) -> dict[str, float]:
    """For each cross-line train, the sum over stations after the first of its distance from the ideal arrival."""
    return {
        train.name: sum(
            abs(calls[train.name][station].arrival_min - train.ideal_departure_min - after)
            for station, after in zip(case.stations[1:], case.least_arrivals_min(train), strict=True)
        )
        for train in case.trains
        if train.ideal_departure_min is not None
    }


def overtakings(case: LineCase, calls: Calls) -> Iterator[tuple[str, LineTrain, LineTrain]]:
    """The station, the train that overtakes there, and the train that waits."""
    for station in case.stations[1:-1]:
        arriving = sorted(((calls[train.name][station], train) for train in case.trains), key=lambda pair: pair[0])
        for waits, passes in _out_of_order([call.departure_min for call, _ in arriving]):
            yield station, arriving[passes][1], arriving[waits][1]


def _out_of_order(times: Sequence[float]) -> Iterator[tuple[int, int]]:
    """Each pair of positions of which the later has the earlier time."""
    for later, latest_so_far in enumerate(accumulate(times, max)):
        if times[later] < latest_so_far:
            yield from ((earlier, later) for earlier in range(later) if times[later] < times[earlier])


def _close_pairs(times: Sequence[float], within: float) -> Iterator[tuple[int, int]]:
    """Each pair of positions in a sorted list whose times are closer than `within`."""
    for earlier, time in enumerate(times):
        yield from ((earlier, later) for later in range(earlier + 1, bisect_left(times, time + within)))


def _window(case: LineCase, train: LineTrain, calls: Mapping[str, Call]) -> Iterator[Violation]:
    for station in case.stations:
        for time in calls[station]:
            if not case.opens_min - TOLERANCE_MIN <= time <= case.closes_min + TOLERANCE_MIN:
                window = f"{clock(case.opens_min)} to {clock(case.closes_min)}"
                message = f"{train.name} is at {station} at {clock(time)}, outside the window {window}."
                yield Violation("window", station, train.name, "", message)
                return


def _running_times(case: LineCase, train: LineTrain, calls: Mapping[str, Call]) -> Iterator[Violation]:
    for section in case.sections:
        taken = calls[section.destination].arrival_min - calls[section.origin].departure_min
        due = case.running_min(train, section)
        if abs(taken - due) > TOLERANCE_MIN:
            message = f"{train.name} takes {taken:g} min from {section.origin} to {section.destination}, not {due:g}."
            yield Violation("running time", section.destination, train.name, "", message)


def _dwells(case: LineCase, train: LineTrain, calls: Mapping[str, Call]) -> Iterator[Violation]:
    for station in case.stations[1:-1]:
        dwell = calls[station].departure_min - calls[station].arrival_min
        stops = station in train.stops
        least, most = (case.min_dwell_min, case.max_dwell_min) if stops else (0, 0)
        if not least - TOLERANCE_MIN <= dwell <= most + TOLERANCE_MIN:
            due = f"outside {least:g} to {most:g} min" if stops else "where it has no stop"
            yield Violation("dwell", station, train.name, "", f"{train.name} stands {dwell:g} min at {station}, {due}.")


def _headways(case: LineCase, calls: Calls, station: str, event: str) -> Iterator[Violation]:
    events = sorted(
        (getattr(calls[t.name][station], f"{event}_min"), t.name, event[0].upper() if station in t.stops else "P")
        for t in case.trains
    )
    for one, other in _close_pairs([time for time, _, _ in events], max(case.headways_min.values())):
        (time, front, front_does), (later, behind, behind_does) = events[one], events[other]
        kind = front_does + behind_does
        # Two passing trains arrive as they depart, and are reported once.
        if kind == "PP" and event == "arrival" and station != case.stations[-1]:
            continue
        if later - time < case.headways_min[kind] - TOLERANCE_MIN:
            message = (
                f"{behind} follows {front} by {later - time:g} min on {event} at {station} ({clock(later)}); "
                f"the headway {kind} is {case.headways_min[kind]:g} min."
            )
            yield Violation("headway", station, behind, front, message)


def _order_on_sections(case: LineCase, calls: Calls) -> Iterator[Violation]:
    for section in case.sections:
        runs = sorted(
            (calls[t.name][section.origin].departure_min, calls[t.name][section.destination].arrival_min, t.name)
            for t in case.trains
        )
        for one, other in _out_of_order([arrives for _, arrives, _ in runs]):
            front, behind = runs[one][2], runs[other][2]
            message = f"{behind} overtakes {front} between {section.origin} and {section.destination}."
            yield Violation("overtaking", section.origin, behind, front, message)


def _overtaking_rules(case: LineCase, calls: Calls) -> Iterator[Violation]:
    involved: Counter[tuple[str, str]] = Counter()
    for station, passes, waits in overtakings(case, calls):
        involved.update([(station, passes.name), (station, waits.name)])
        if case.classes.index(passes.train_class) > case.classes.index(waits.train_class):
            message = f"{passes.name} overtakes {waits.name}, which is of a higher grade, at {station}."
            yield Violation("overtaking", station, passes.name, waits.name, message)
    for (station, train), count in involved.items():
        if count > 1:
            message = f"{train} is in {count} overtakings at {station}; one is allowed."
            yield Violation("overtaking", station, train, "", message)
