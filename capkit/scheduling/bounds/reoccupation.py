"""The time for which a track is free, and yet no train can take it.

The next train cannot lock its way in until the last one's way out has cleared the cells that the two share. That time
can be added to the holds of the track. No timetable is lost, and a bound that adds up holds gets stronger.
"""

from collections import Counter, defaultdict
from dataclasses import replace

import numpy as np

from capkit.scheduling.bounds.moves import MOST_MOVES, Holds, least_headways
from capkit.scheduling.bounds.pieces import listable
from capkit.scheduling.problem import FOREVER, Alternative, Hold, Problem

_MOST_CELLS_A_STAY = 24  # a shared track may be cut into hundreds, which would take many seconds
_MOST_WORK = 500_000  # pairs of holds. A long node has more, for the blocks that its allowances hold


def with_reoccupation(problem: Problem) -> Problem:
    """The same timetables, with each hold of a track as long as it can be made. The problem is made `listable`."""
    problem = listable(problem)
    alternatives = problem.alternatives
    tracks = {hold.cell for alternative in alternatives for hold in alternative.holds if hold.first != hold.last}
    in_stays = [Counter(hold.first for hold in own.holds if hold.first != hold.last) for own in alternatives]
    work = sum(in_stay.total() * len(own.holds) for in_stay, own in zip(in_stays, alternatives, strict=True))
    most_cells = _MOST_CELLS_A_STAY if work <= _MOST_WORK else 1
    for in_stay, alternative in zip(in_stays, alternatives, strict=True):
        stands = (hold for hold in alternative.holds if hold.first != hold.last)
        tracks -= {hold.cell for hold in stands if in_stay[hold.first] > most_cells}
    ways_in: dict[int, dict[Holds, int]] = defaultdict(dict)  # by track: the seconds to add
    ways_out: dict[int, dict[Holds, int]] = defaultdict(dict)
    moves = {}
    for number, alternative in enumerate(alternatives):
        for hold in (hold for hold in alternative.holds if hold.cell in tracks):
            way_in = _move(alternative, hold, hold.first, hold.start) if hold.start > -FOREVER else None
            way_out = _move(alternative, hold, hold.last, hold.end) if hold.end < FOREVER else None
            moves[number, hold] = way_in, way_out
            for ways, move in ((ways_in, way_in), (ways_out, way_out)):
                if move is not None:
                    ways[hold.cell][move] = 0
    for track in tracks:
        leaving, entering = ways_out[track], ways_in[track]
        if leaving and entering and len(leaving) + len(entering) <= MOST_MOVES:
            gaps = least_headways([*leaving, *entering])[: len(leaving), len(leaving) :]
            after = gaps.min(axis=1)
            leaving.update(zip(list(leaving), after.tolist(), strict=True))
            entering.update(zip(list(entering), np.min(gaps - after[:, None], axis=0).tolist(), strict=True))

    def longer(number: int, hold: Hold) -> Hold:
        if hold.cell not in tracks:
            return hold
        way_in, way_out = moves[number, hold]
        start = hold.start if way_in is None else hold.start - ways_in[hold.cell][way_in]
        return hold._replace(start=start, end=hold.end if way_out is None else hold.end + ways_out[hold.cell][way_out])

    changed = (replace(a, holds=tuple(longer(number, h) for h in a.holds)) for number, a in enumerate(alternatives))
    return replace(problem, kinds=tuple(tuple(next(changed) for _ in kind) for kind in problem.kinds))


def _move(alternative: Alternative, on_track: Hold, event: int, moment: int) -> Holds:
    """The holds that go with this event alone, timed from the moment that the track is taken or freed."""
    holds = (h for h in alternative.holds if h.first == h.last == event and h.cell != on_track.cell)
    return tuple((h.cell, h.start - moment, h.end - moment) for h in holds if h.start > -FOREVER and h.end < FOREVER)
