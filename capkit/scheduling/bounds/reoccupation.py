"""The time for which a track is free, and yet no train can take it.

The next train cannot lock its way in until the last one's way out has cleared the cells that the two share. That time
can be added to the holds of the track. No timetable is lost, and a bound that adds up holds gets stronger.
"""

from collections import Counter, defaultdict
from dataclasses import replace
from functools import cache

import numpy as np

from capkit.core.budget import Budget
from capkit.scheduling.bounds.moves import MOST_MOVES, Holds, least_headways
from capkit.scheduling.bounds.pieces import listable
from capkit.scheduling.problem import FOREVER, Alternative, Problem

_SHARE_OF_TIME = 0.15  # of what is left of a time limit
_MOST_CELLS_A_STAY = 24  # a shared track may be cut into hundreds, which would take many seconds
_MOST_WORK = 500_000  # pairs of holds. A long node has more, for the blocks that its allowances hold


def with_reoccupation(problem: Problem, budget: Budget | None = None) -> Problem:
    """The same timetables, with each hold of a track as long as it can be made. The problem is made `listable`.

    Once its share of the budget has ended, the remaining tracks stay as they are.
    """
    share = (budget or Budget()).share(_SHARE_OF_TIME)
    problem = listable(problem)
    holds = [list(alternative.holds) for alternative in problem.alternatives]
    moves = [_by_event(alternative) for alternative in problem.alternatives]
    timed = cache(_timed)
    for track, users in _users_of_tracks(problem.alternatives).items():
        if share.expired():
            break
        ways_in, ways_out = {}, {}
        for path, place in users:
            hold = holds[path][place]
            if hold.start > -FOREVER:
                ways_in[path, place] = timed(moves[path][hold.first], track, hold.start)
            if hold.end < FOREVER:
                ways_out[path, place] = timed(moves[path][hold.last], track, hold.end)
        leaving, entering = list(dict.fromkeys(ways_out.values())), list(dict.fromkeys(ways_in.values()))
        if not (leaving and entering) or len(leaving) + len(entering) > MOST_MOVES:
            continue
        gaps = least_headways([*leaving, *entering])[: len(leaving), len(leaving) :]
        after = gaps.min(axis=1)
        later = dict(zip(leaving, after.tolist(), strict=True))
        sooner = dict(zip(entering, np.min(gaps - after[:, None], axis=0).tolist(), strict=True))
        for (path, place), way in ways_in.items():
            holds[path][place] = holds[path][place]._replace(start=holds[path][place].start - sooner[way])
        for (path, place), way in ways_out.items():
            holds[path][place] = holds[path][place]._replace(end=holds[path][place].end + later[way])
    longer = iter(holds)
    kinds = tuple(tuple(replace(path, holds=tuple(next(longer))) for path in kind) for kind in problem.kinds)
    return replace(problem, kinds=kinds)


def _users_of_tracks(paths: list[Alternative]) -> dict[int, list[tuple[int, int]]]:
    """By track: each of its holds, as the number of a path and a place among that path's holds."""
    stands = [[hold for hold in path.holds if hold.first != hold.last] for path in paths]
    work = sum(len(own) * len(path.holds) for own, path in zip(stands, paths, strict=True))
    most_cells = _MOST_CELLS_A_STAY if work <= _MOST_WORK else 1
    tracks = {hold.cell for own in stands for hold in own}
    for own in stands:
        cells_a_stay = Counter(hold.first for hold in own)
        tracks -= {hold.cell for hold in own if cells_a_stay[hold.first] > most_cells}
    users = defaultdict(list)
    for number, path in enumerate(paths):
        for place, hold in enumerate(path.holds):
            if hold.cell in tracks:
                users[hold.cell].append((number, place))
    return users


def _by_event(path: Alternative) -> list[Holds]:
    """The holds that go with each event alone."""
    found: list[list[tuple[int, int, int]]] = [[] for _ in path.leads]
    for cell, first, start, last, end in path.holds:
        if first == last and start > -FOREVER and end < FOREVER:
            found[first].append((cell, start, end))
    return [tuple(own) for own in found]


def _timed(move: Holds, track: int, moment: int) -> Holds:
    """From the moment that the track is taken or freed."""
    return tuple((cell, start - moment, end - moment) for cell, start, end in move if cell != track)
