"""The time that each pair of moves costs in a timetable."""

from collections import defaultdict

import numpy as np
import pandas as pd

from capkit.station.case import Case
from capkit.station.holds import rows_by_train
from capkit.station.rules.checker import following, timed_movements
from capkit.station.rules.margins import leaving_and_coming, margins_of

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
        pairs = np.ix_(*leaving_and_coming(margins.movements, track))
        needed[pairs] = np.fmax(needed[pairs], reoccupation_s)
    number = {movement: place for place, movement in enumerate(margins.movements)}
    moves = timed_movements(case, rows_by_train(timetable), number)
    reach_s = int(np.nan_to_num(needed).max(initial=0)) + _LOOKING_BACK_S
    waits = defaultdict(list)
    for one, other, apart_s in following(moves, reach_s + 1, period_s):
        for earlier, move in [(one, other)] if apart_s else [(one, other), (other, one)]:
            first, second = number[earlier.movement], number[move.movement]
            # A margin that is negative, and is kept, puts the two in the other order.
            if needed[first, second] > 0 and not -apart_s >= needed[second, first]:
                waits[move].append((apart_s - needed[first, second], first, needed[first, second]))
    found = []
    for move in filter(waits.get, moves):
        spare_s, first, margin_s = min(waits[move])
        found.append((margins.movements[first].route, move.movement.route, int(margin_s), int(spare_s)))
    return pd.DataFrame(found, columns=["first", "second", "margin_s", "spare_s"])
