"""Fill a day, or a period that repeats, by putting each train at a random free place, until one finds none.

Trains keep their least dwells and arrive on a grid of slots. For each alternative a row of flags tells at which slots
it would still be free, so a place is drawn from exactly those that are left.
"""

from dataclasses import dataclass
from itertools import accumulate

import numpy as np
from numpy.typing import NDArray

from capkit.core.compiled import kernel
from capkit.scheduling.problem import Problem
from capkit.timetables.taken import Taken

Ints = NDArray[np.int64]

_MOST_SLOTS = 5000


@dataclass(frozen=True)
class Insertion:
    """Alternatives are numbered through all kinds. `holds` has rows of alternative, cell, start and end."""

    step_s: int
    events: list[list[int]]  # by alternative, from its first event
    first: Ints  # by kind, and one more: its first alternative
    holds: Ints
    open_slots: NDArray[np.bool_]
    shifts: Ints  # a train bars others at each of these distances: 0, and whole periods

    def fill(self, kinds: Ints, draws: NDArray[np.float64]) -> Ints:
        """Rows of alternative and arrival, for as many of these trains, in turn, as find a place."""
        by_cell = self.holds[np.argsort(self.holds[:, 1], kind="stable")]
        copies = np.concatenate([self.holds + np.array([0, 0, shift, shift]) for shift in self.shifts])
        copies = copies[np.argsort(copies[:, 0], kind="stable")]
        placed = _fill(self.open_slots.copy(), self.first, copies, by_cell, self.step_s, kinds, draws)
        return np.asarray(placed * [1, self.step_s])


def insertion(problem: Problem, day_s: int, repeats: bool, taken: Taken | None) -> Insertion:
    """`taken` is held by the trains that are there before every run."""
    step_s = problem.unit * -(-day_s // (problem.unit * _MOST_SLOTS))
    arrivals = np.arange(0, day_s + 1, step_s)
    events, holds, open_slots = [], [], []
    for number, alternative in enumerate(problem.alternatives):
        times = list(accumulate(alternative.safe_waits, initial=0))
        own = [(number, h.cell, times[h.first] + h.start, times[h.last] + h.end) for h in alternative.holds]
        holds += own
        earliest = max(lead - time for lead, time in zip(alternative.leads, times, strict=True))
        latest = day_s - max(tail + time for tail, time in zip(alternative.tails, times, strict=True))
        if repeats:
            meets_itself = any(a[1] == b[1] and a[3] - b[2] > day_s for a in own for b in own)
            earliest, latest = 0, -1 if meets_itself else day_s - 1
        if any(wait > most for wait, (_, most) in zip(alternative.safe_waits, alternative.waits, strict=True)):
            latest = -1  # its portions may be in each other's way
        open_slots.append((arrivals >= earliest) & (arrivals <= latest))
        if taken:
            open_slots[-1] &= taken.leaves_free(alternative, arrivals[:, None] + times)
        events.append(times)
    first = np.cumsum([0, *map(len, problem.kinds)])
    table = np.array(holds, np.int64).reshape(-1, 4)
    reach = int(np.ptp(table[:, 2:])) // day_s + 1 if repeats and holds else 0
    return Insertion(step_s, events, first, table, np.array(open_slots), day_s * np.arange(-reach, reach + 1))


@kernel
def _fill(
    free: NDArray[np.bool_], first: Ints, holds: Ints, by_cell: Ints, step: int, kinds: Ints, draws: NDArray[np.float64]
) -> Ints:
    left = np.zeros(len(free), np.int64)
    for way in range(len(free)):
        for slot in range(free.shape[1]):
            left[way] += free[way, slot]
    placed = np.zeros((len(kinds), 2), np.int64)
    for train in range(len(kinds)):
        places = 0
        for way in range(first[kinds[train]], first[kinds[train] + 1]):
            places += left[way]
        if not places:
            return placed[:train]
        skip, way, slot = int(draws[train] * places), first[kinds[train]], -1
        while skip >= left[way]:
            skip, way = skip - left[way], way + 1
        while skip >= 0:
            slot += 1
            skip -= free[way, slot]
        placed[train, 0], placed[train, 1] = way, slot
        for hold in range(_first_at(holds, 0, way), _first_at(holds, 0, way + 1)):
            cell, start, end = holds[hold, 1], slot * step + holds[hold, 2], slot * step + holds[hold, 3]
            for rival in range(_first_at(by_cell, 1, cell), _first_at(by_cell, 1, cell + 1)):
                low, high = (start - by_cell[rival, 3]) // step + 1, -((by_cell[rival, 2] - end) // step)
                for barred in range(max(0, low), min(free.shape[1], high)):
                    left[by_cell[rival, 0]] -= free[by_cell[rival, 0], barred]
                    free[by_cell[rival, 0], barred] = False
    return placed


@kernel
def _first_at(rows: Ints, column: int, value: int) -> int:
    """The first row whose sorted column is at least `value`."""
    low, high = 0, len(rows)
    while low < high:
        middle = (low + high) // 2
        low, high = (middle + 1, high) if rows[middle, column] < value else (low, middle)
    return low
