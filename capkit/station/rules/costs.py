"""The time that each pair of moves costs in a timetable."""

from bisect import bisect_left

import numpy as np
import pandas as pd

from capkit.station.case import Case
from capkit.station.holds import movements, rows_by_train
from capkit.station.rules.margins import Movement, margins_of

_LOOKING_BACK_S = 900  # beyond the longest margin: a move with so much to spare waits for nothing


def line_of(case: Case, name: str) -> str:
    """A name for all the moves that come or go the same way as this route."""
    route = case.route_by_name[name]
    if route.origin not in case.cell_by_name:
        return f"{route.origin} arrivals"
    if route.destination not in case.cell_by_name:
        return f"{route.destination} departures"
    origin, destination = (case.cell_by_name[end].station or end for end in (route.origin, route.destination))
    return f"runs from {origin} to {destination}"


def governing_margins(case: Case, timetable: pd.DataFrame, period_s: float | None = None) -> pd.DataFrame:
    """For each move, the earlier move of another train that leaves it least to spare.

    The columns are `first` and `second`, which are routes, `margin_s` and `spare_s`. A reoccupation time counts as the
    margin from a departure to the next arrival on its track.
    """
    margins = margins_of(case)
    needed = np.where(margins.conflict, margins.seconds, np.nan)
    for track, reoccupation_s in case.held_to_reoccupation.items():
        leaving, coming = (
            [place for place, own in enumerate(margins.movements) if (own.event, own.track) == (event, track)]
            for event in ("departure", "arrival")
        )
        needed[np.ix_(leaving, coming)] = np.fmax(needed[np.ix_(leaving, coming)], reoccupation_s)
    number = {movement: place for place, movement in enumerate(margins.movements)}
    moves = [
        (time_s, train, number[movement])
        for train, rows in rows_by_train(timetable).items()
        for route, begin, end in movements(case, rows)
        for movement, time_s in (
            (Movement(route.name, "departure", route.origin), begin),
            (Movement(route.name, "arrival", route.destination), end),
        )
        if movement in number
    ]
    reach_s = int(np.nan_to_num(needed).max(initial=0)) + _LOOKING_BACK_S
    earlier = sorted(_around_the_period(moves, period_s) if period_s else moves)
    times, found = [time_s for time_s, _, _ in earlier], []
    for time_s, train, second in moves:
        lap = int(time_s // period_s) if period_s else 0
        at_s, name = (time_s - lap * period_s, f"{train} {-lap}") if period_s else (time_s, train)
        waits = [
            (at_s - other_s - needed[first, second], first)
            for other_s, other, first in earlier[bisect_left(times, at_s - reach_s) : bisect_left(times, at_s + 0.5)]
            # A margin that is negative, and is kept, puts the two in the other order.
            if other != name and needed[first, second] > 0 and not other_s - at_s >= needed[second, first]
        ]
        if waits:
            spare_s, first = min(waits)
            routes = margins.movements[first].route, margins.movements[second].route
            found.append((*routes, int(needed[first, second]), int(spare_s)))
    return pd.DataFrame(found, columns=["first", "second", "margin_s", "spare_s"])


def _around_the_period(moves: list[tuple[int, str, int]], period_s: float) -> list[tuple[float, str, int]]:
    """Those of one period and of the one before. Each run of a train has a name of its own."""
    return [
        (time_s % period_s + turn * period_s, f"{train} {turn - int(time_s // period_s)}", move)
        for time_s, train, move in moves
        for turn in (-1, 0)
    ]
