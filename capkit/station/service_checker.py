"""The checker's rules for services: regular intervals, clock minutes and relations."""

import math
from bisect import bisect_left
from collections import defaultdict
from collections.abc import Iterator
from itertools import pairwise
from typing import NamedTuple

import pandas as pd

from capkit.core.limits import MOST_PERIODS_TRIED
from capkit.core.wording import clock, duration
from capkit.station.case import HOUR_S, Case, Relation, Traffic
from capkit.station.formations.links import connected, links
from capkit.station.holds import Row, rows_by_train

Broken = tuple[str, str, str, str, str, float]  # rule, message, train, other train, cell, time

VERBS = {"arrival": "arrives", "departure": "leaves"}


class Event(NamedTuple):
    """`time_s` is within the period, if there is one. Messages give `booked_s`, as the timetable does."""

    time_s: float
    train: str
    booked_s: float


Events = list[Event]  # in order


def broken_service_rules(case: Case, trains: dict[str, list[Row]], period_s: float | None) -> Iterator[Broken]:
    events: dict[tuple[str, str], Events] = defaultdict(list)
    for train, rows in trains.items():
        for event, time_s in (("arrival", rows[0].arrival_s), ("departure", rows[-1].departure_s)):
            events[rows[0].type, event].append(Event(time_s % period_s if period_s else time_s, train, time_s))
    formed = {name for coupling in case.couplings for name in coupling.to_types}
    feeding = {name for coupling in case.couplings for name in coupling.from_types}
    for listed in events.values():
        listed.sort()
    for traffic in case.traffic:
        # A portion that is formed on its track has no arrival, and a unit that is picked up again has no departure.
        timed = "departure" if traffic.type in formed else "arrival"
        if (own := events[traffic.type, timed]) and traffic.type not in formed & feeding:
            yield from _intervals(traffic, own, VERBS[timed], period_s)
            yield from _clock_minute(traffic, own, VERBS[timed], period_s)
    running = {traffic.type for traffic in case.traffic if traffic.count}
    for relation in case.relations:
        own, others = events[relation.type, relation.event], events[relation.other_type, relation.other_event]
        if others or relation.other_type in running:
            last_is_excused = not period_s and case.is_on_ring(relation)
            yield from _relation(relation, own[:-1] if last_is_excused else own, others, period_s)


def _first_time_s(rows: list[Row]) -> int:
    return (_movement_times(rows) or [rows[0].departure_s])[0]


def one_period(trains: dict[str, list[Row]], period_s: float, periods: int) -> dict[str, list[Row]]:
    """The trains of the first of several periods."""
    return {name: rows for name, rows in trains.items() if _first_time_s(rows) // period_s % periods == 0}


def repeating_trains(trains: dict[str, list[Row]], period_s: float, periods: int) -> Iterator[list[list[str]]]:
    """Trains of one type that have the same times on the clock face, by the period in which they run."""
    alike: dict[object, list[list[str]]] = defaultdict(lambda: [[] for _ in range(periods)])
    for name, rows in trains.items():
        lap, time_s = divmod(first_s := _first_time_s(rows), period_s)
        later = tuple(other_s - first_s for other_s in _movement_times(rows))
        alike[rows[0].type, time_s, later][int(lap % periods)].append(name)
    return iter(alike.values())


def broken_repeats(trains: dict[str, list[Row]], period_s: float, periods: int) -> Iterator[Broken]:
    for by_period in repeating_trains(trains, period_s, periods):
        if len(set(map(len, by_period))) > 1:
            train = max(by_period, key=len)[0]
            message = f"The times of {train} do not repeat every {period_s:,.10g} s, in each of {periods} periods."
            yield "repeat", message, train, "", "", _first_time_s(trains[train])


def periods_in(timetable: pd.DataFrame, period_s: float) -> int:
    """Of how many periods it has the trains, if their times repeat exactly in a few; and otherwise 1."""
    trains = rows_by_train(timetable)
    times = [_first_time_s(rows) for rows in trains.values()]
    for periods in reversed(range(2, MOST_PERIODS_TRIED + 1)):
        is_short = bool(times) and max(times) - min(times) < (periods + 1) * period_s
        if is_short and not any(broken_repeats(trains, period_s, periods)):
            return periods
    return 1


class Run(NamedTuple):
    """A train, or all the portions that turn into each other. `stays` are its movements' times from its first."""

    rows: list[Row]
    stays: tuple[int, ...]


def regular_runs(case: Case, timetable: pd.DataFrame) -> list[list[Run]]:
    """Those of each service: a type with an interval, or a formation that has one."""
    trains, regular = rows_by_train(timetable), {traffic.type for traffic in case.traffic if traffic.every_s}
    groups = {name: group for group in connected(links(trains)) for name in group}
    services = defaultdict(list)
    for group in (groups.get(name, [name]) for name in trains if name == groups.get(name, [name])[0]):
        portions = sorted((trains[name] for name in group), key=lambda rows: (rows[0].type, _movement_times(rows)))
        times = [time_s for rows in portions for time_s in _movement_times(rows)]
        run = Run([row for rows in portions for row in rows], tuple(time_s - times[0] for time_s in times))
        services[tuple(row.type for row in run.rows)].append(run)
    return [runs for types, runs in services.items() if regular.intersection(types)]


def _movement_times(rows: list[Row]) -> list[int]:
    """After a shunt, the arrival follows from the running time."""
    departures = [row.departure_s for row in rows if row.route_out]
    return [rows[0].arrival_s, *departures] if rows[0].route_in else departures


def broken_plan_options(
    case: Case, timetable: pd.DataFrame, step_s: int, one_platform: bool, same_dwell: bool
) -> Iterator[str]:
    """What a plan may be asked to keep besides."""
    for train, rows in rows_by_train(timetable).items():
        if any(time_s % step_s for time_s in _movement_times(rows)):
            yield f"{train} has a time that is not in steps of {step_s} s."
    for first, *others in regular_runs(case, timetable) if one_platform or same_dwell else ():
        for run in others:
            pair = f"{run.rows[0].train} and {first.rows[0].train}"
            if one_platform and [row.track for row in run.rows] != [row.track for row in first.rows]:
                yield f"{pair} take different tracks."
            if same_dwell and run.stays != first.stays:
                yield f"{pair} have different dwells."


def _intervals(traffic: Traffic, arrivals: Events, verb: str, period_s: float | None) -> Iterator[Broken]:
    if not traffic.every_s:
        return
    next_run = [arrivals[0]._replace(time_s=arrivals[0].time_s + period_s)] if period_s else []
    for (earlier_s, earlier, _), (later_s, later, booked_s) in pairwise(arrivals + next_run):
        if abs(later_s - earlier_s - traffic.every_s) > traffic.tolerance_s:
            wanted = f"{traffic.every_s} s give or take {traffic.tolerance_s} s"
            message = f"{later} {verb} {later_s - earlier_s:.10g} s after {earlier}, not {wanted}."
            yield "interval", message, earlier, later, "", booked_s


def _clock_minute(traffic: Traffic, arrivals: Events, verb: str, period_s: float | None) -> Iterator[Broken]:
    if (at_s := traffic.at_s) is None:
        return

    def missed_s(time_s: float) -> float:
        if not period_s and time_s < at_s:
            return at_s - time_s
        return abs(math.remainder(time_s - at_s, period_s or HOUR_S))

    miss_s, time_s, train = min((missed_s(own.time_s), own.booked_s, own.train) for own in arrivals)
    if miss_s > traffic.tolerance_s:
        wanted = f"{duration(at_s)} {'into the period' if period_s else 'past the hour'}"
        if traffic.tolerance_s:
            wanted += f", give or take {traffic.tolerance_s} s"
        message = f"No {traffic.type} {verb} {wanted}{_row(traffic.place)}. The nearest is {train}, at {clock(time_s)}."
        yield "minute", message, train, "", "", time_s


def _relation(relation: Relation, own: Events, others: Events, period_s: float | None) -> Iterator[Broken]:
    same = (relation.type, relation.event) == (relation.other_type, relation.other_event)

    def following(time_s: float, train: str) -> Iterator[tuple[float, str]]:
        """The gaps to the first other events that are not too soon. One of them may be the event itself."""
        lap, soonest_s = divmod(time_s + relation.least_s, period_s) if period_s else (0, time_s + relation.least_s)
        first = bisect_left(others, soonest_s, key=lambda event: event.time_s)
        for place in range(first, first + 2 if period_s and others else min(first + 2, len(others))):
            turn, place = divmod(place, len(others))
            other_s, other, _ = others[place]
            if not (same and other == train and lap + turn == 0):
                yield other_s + (lap + turn) * (period_s or 0) - time_s, other

    for time_s, train, booked_s in own:
        gap_s, other = next(following(time_s, train), (math.inf, ""))
        if gap_s > relation.most_s:
            nearest = f" The next is {other}, after {gap_s:.10g} s." if other else ""
            message = (
                f"{train} {VERBS[relation.event]} at {clock(booked_s)}, but no {relation.other_type} "
                f"{VERBS[relation.other_event]} {relation.least_s} to {relation.most_s} s later"
                f"{_row(relation.place)}.{nearest}"
            )
            yield "relation", message, train, other, "", booked_s


def _row(place: str) -> str:
    return f" ({place})" if place else ""
