"""The movements of a timetable that come closer than their margins allow."""

import math
from collections.abc import Container, Iterator
from typing import NamedTuple

from capkit.station.case import Case
from capkit.station.holds import Trains, movements
from capkit.station.rules.margins import Movement, margins_of


class Timed(NamedTuple):
    time_s: float
    train: str
    movement: Movement


class TooClose(NamedTuple):
    """`second` comes `apart_s` after `first`, and not `margin_s`."""

    first: Timed
    second: Timed
    apart_s: float
    margin_s: int


def too_close(case: Case, trains: Trains, buffer_s: int, period_s: float | None) -> Iterator[TooClose]:
    if not case.has_planning_rules:
        return
    margins = margins_of(case)
    number = {movement: place for place, movement in enumerate(margins.movements) if margins.conflict[place].any()}
    reach_s = int(margins.seconds.max(initial=0)) + buffer_s
    for first, second, apart_s in following(timed_movements(case, trains, number), reach_s, period_s):
        one, other = number[first.movement], number[second.movement]
        ahead_s, behind_s = int(margins.seconds[one, other]) + buffer_s, int(margins.seconds[other, one]) + buffer_s
        if margins.conflict[one, other] and apart_s < ahead_s and -apart_s < behind_s:
            yield TooClose(first, second, apart_s, ahead_s)


def timed_movements(case: Case, trains: Trains, wanted: Container[Movement]) -> list[Timed]:
    return [
        Timed(time_s, train, movement)
        for train, rows in trains.items()
        for route, begin, end in movements(case, rows)
        for movement, time_s in (
            (Movement(route.name, "departure", route.origin), begin),
            (Movement(route.name, "arrival", route.destination), end),
        )
        if movement in wanted
    ]


def following(timed: list[Timed], reach_s: int, period_s: float | None) -> Iterator[tuple[Timed, Timed, float]]:
    """Each movement with those of other runs that follow it by less than `reach_s`."""
    lap_s = period_s or 0
    laps = [math.floor(own.time_s / lap_s) if lap_s else 0 for own in timed]
    in_order = sorted((own.time_s - lap * lap_s, lap, own) for own, lap in zip(timed, laps, strict=True))
    # Later runs of the same movement can only repeat what the first few show.
    turns = min(math.ceil(reach_s / lap_s), 100) + 1 if lap_s else 1
    for place, (time_s, lap, first) in enumerate(in_order):
        for later in range(place + 1, turns * len(in_order)):
            turn, position = divmod(later, len(in_order))
            other_s, other_lap, second = in_order[position]
            if (apart_s := other_s + turn * lap_s - time_s) >= reach_s:
                break
            if first.train != second.train or other_lap - turn != lap:
                yield first, second, apart_s
