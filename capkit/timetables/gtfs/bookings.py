"""Trains that have been given borders and tracks, as a timetable with its train types."""

import math
from collections import Counter, defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, replace

import pandas as pd

from capkit.core.files.values import join_list
from capkit.core.wording import unused
from capkit.station.case import ANY_TRACK, TIMETABLE_COLUMNS, Case, Coupling, Stop, Traffic, TrainType
from capkit.station.formations.given import with_waiting_times
from capkit.timetables.gtfs.portions import Portion
from capkit.timetables.gtfs.trains import Train, numbered

_DWELL_ROOM_S = 300  # a type may dwell at least this much longer than its shortest dwell in the feed


@dataclass(frozen=True, eq=False)
class Booking:
    """`type` is one of the case's, or has no dwell limits yet. `shunts` lead from each of the `stays` to the next."""

    name: str
    type: TrainType
    stays: list[tuple[str, int, int]]
    shunts: tuple[str, ...] = ()
    passes: bool = False
    formed_in: int | None = None  # as for a Portion
    feeds: int | None = None


Joint = tuple[list[Booking], list[Booking]]  # the portions that come, and those that they leave as


def label_of(train: Train, kind: str) -> str:
    """Trains that take no passengers here have types of their own, so that their dwells do not set the others'."""
    manner = "passing" if train.passes else kind if train.public else f"{kind} without passengers"
    return f"{train.first.about.line} {manner}"


def booked_portion(portion: Portion, track: str, model: TrainType) -> Booking:
    """The `model` runs from border to border. The portion keeps one end of that, and its share of the length."""
    origin = model.origin if portion.formed_in is None else ANY_TRACK
    destination = model.destination if portion.feeds is None else ANY_TRACK
    length_m = model.length_m and math.floor(model.length_m * portion.share)
    stop = replace(model.stops[0], min_dwell_s=0, max_dwell_s=0, turnback=False, place="")
    name = f"{portion.line} portion {origin}-{destination}"
    kind = TrainType(name, origin, destination, (stop,), length_m, model.stock)
    return Booking(
        portion.name, kind, [(track, portion.from_s, portion.to_s)], formed_in=portion.formed_in, feeds=portion.feeds
    )


def booked(case: Case, trains: list[list[Booking]]) -> tuple[Case, pd.DataFrame]:
    """The case with these trains for its traffic, and their timetable. Routes are left for `assess` to choose.

    A train has one booking, or one for each portion.
    """
    types, type_of = _types(case, trains)
    bookings = [booking for train in trains for booking in train]
    names = dict(zip(bookings, numbered(booking.name for booking in bookings), strict=True))
    joints = [
        ([b for b in train if b.feeds == number], [b for b in train if b.formed_in == number])
        for train in trains
        for number in sorted({booking.feeds for booking in train if booking.feeds is not None})
    ]
    onward = {booking: join_list(names[other] for other in going) for coming, going in joints for booking in coming}
    rows = [
        (names[booking], type_of[booking], route_in, track, route_out, *times, onward.get(booking, ""))
        for booking in bookings
        for route_in, (track, *times), route_out in zip(
            ("", *booking.shunts), booking.stays, (*booking.shunts, ""), strict=True
        )
    ]
    timetable = pd.DataFrame(rows, columns=[*TIMETABLE_COLUMNS, "turns_into"])
    timetable = with_waiting_times(timetable) if joints else timetable.drop(columns="turns_into")
    span_s = timetable["departure_s"].max() - timetable["arrival_s"].min()
    day = replace(
        case,
        operating_hours=int(span_s // 3600) + 1,
        train_types=tuple(types),
        traffic=tuple(Traffic(*item) for item in Counter(type_of[booking] for booking in bookings).items()),
        couplings=(*case.couplings, *_couplings(joints, type_of)),
    )
    return day, timetable


def _types(case: Case, trains: list[list[Booking]]) -> tuple[list[TrainType], dict[Booking, str]]:
    """Portions share a type only within trains that are made up alike, so that the counts say how they couple."""
    by_type = defaultdict(list)
    for train in trains:
        parts = [(booking.type, booking.formed_in, booking.feeds) for booking in train]
        for booking, part in zip(train, parts, strict=True):
            by_type[*part, frozenset(Counter(parts).items())].append(booking)
    types = dict(case.type_by_name)
    type_of: dict[Booking, str] = {}
    for (draft, *_), alike in by_type.items():
        name = draft.name
        if types.get(name) is not draft:
            name = unused(name, types, " ")
            dwells = zip(*([leave - arrive for _, arrive, leave in booking.stays] for booking in alike), strict=True)
            stops = tuple(_stop(stop, seen, alike[0].passes) for stop, seen in zip(draft.stops, dwells, strict=True))
            types[name] = replace(draft, name=name, stops=stops)
        type_of |= dict.fromkeys(alike, name)
    return list(types.values()), type_of


def _couplings(joints: list[Joint], type_of: dict[Booking, str]) -> Iterator[Coupling]:
    gaps_s: dict[tuple[tuple[str, ...], ...], list[int]] = defaultdict(list)
    for coming, going in joints:
        gap_s = min(booking.stays[0][1] for booking in going) - max(booking.stays[0][2] for booking in coming)
        gaps_s[tuple(tuple(sorted(type_of[booking] for booking in side)) for side in (coming, going))].append(gap_s)
    for (from_types, to_types), seen in gaps_s.items():
        yield Coupling(from_types, to_types, min(seen), max(*seen, min(seen) + _DWELL_ROOM_S))


def _stop(stop: Stop, dwells_s: tuple[int, ...], passes: bool) -> Stop:
    room_s = 0 if passes else _DWELL_ROOM_S
    return replace(stop, min_dwell_s=min(dwells_s), max_dwell_s=max(*dwells_s, min(dwells_s) + room_s))
