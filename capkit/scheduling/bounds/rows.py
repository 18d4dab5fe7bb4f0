"""The load program: share each kind of train among its alternatives, so that the busiest resource is done soonest."""

import math
from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from capkit.scheduling.problem import NEVER, Problem

Floats = NDArray[np.float64]


class Row(NamedTuple):
    """`usage @ trains by alternative + margin <= bound`, because of these cells, the weightiest first."""

    usage: Floats
    margin: float
    cells: tuple[int, ...]


class Rows:
    """`loads` has a row for each cell that is held. `alone` is what trains need with no other in their way."""

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self.kind_of = np.repeat(np.arange(len(problem.kinds)), [len(kind) for kind in problem.kinds])
        self.tracks = frozenset(h.cell for a in problem.alternatives for h in a.holds if h.first != h.last)
        self.alone = _single_trains(problem)
        self.times, self._heads, self._tails = _cell_loads(problem)  # [cell, alternative]
        self.loads = [Row(load, self.margin((cell,)), (cell,)) for cell, load in enumerate(self.times) if load.any()]

    def margin(self, cells: tuple[int, ...]) -> float:
        """Time before these cells can first be held and after they last are. It must hold if they go unused, too."""
        if self.problem.cyclic:
            return 0
        return min(self._heads[list(cells)].min() + self._tails[list(cells)].min(), self.alone)

    def program(self, rows: Sequence[Row]) -> tuple[Floats, Floats, Floats]:
        """The matrix and the limits of these rows, then one for each kind. The last column is the bound."""
        counts, width = self.problem.counts, len(self.kind_of)
        matrix = np.zeros((len(rows) + len(counts), width + 1))
        for number, row in enumerate(rows):
            matrix[number, :-1], matrix[number, -1] = row.usage, -1
        matrix[len(rows) + self.kind_of, np.arange(width)] = 1
        return matrix, np.r_[np.full(len(rows), -np.inf), counts], np.r_[[-row.margin for row in rows], counts]


def _single_trains(problem: Problem) -> int:
    """What trains need with no other train in their way, but for those ahead in a chain."""
    if problem.cyclic:
        longest = (min(max(map(a.least_length, a.holds), default=1) for a in kind) for kind in problem.kinds)
        return max([1, *(length for length, count in zip(longest, problem.counts, strict=True) if count)])
    trains = list(problem.trains)
    for chain in (chain for chain in problem.chains if not chain.at_entry):
        for ahead, behind in pairwise(chain.trains):
            options = (problem.windows(trains[ahead], alternative) for alternative in problem.kinds[trains[ahead].kind])
            soonest = min((windows[0][0] for windows in options if windows), default=NEVER) + chain.least
            earliest, latest = trains[behind].first_window
            trains[behind] = trains[behind]._replace(first_window=(max(earliest, soonest), latest))
    bound = 0
    for train in set(trains):
        ends = (
            max(earliest + tail for (earliest, _), tail in zip(windows, alternative.tails, strict=True))
            for alternative in problem.kinds[train.kind]
            if (windows := problem.windows(train, alternative))
        )
        bound = max(bound, min(ends, default=NEVER))
    return bound


def _cell_loads(problem: Problem) -> tuple[Floats, Floats, Floats]:
    """Each alternative's least time on each cell; and for each cell, the least time before and after any hold."""
    loads = np.zeros((len(problem.cells), sum(map(len, problem.kinds))))
    heads, tails = [math.inf] * len(problem.cells), [math.inf] * len(problem.cells)
    soonest = [NEVER] * len(problem.kinds)
    for train in problem.trains:
        soonest[train.kind] = min(soonest[train.kind], train.first_window[0])
    alternatives = ((kind, alternative) for kind, group in enumerate(problem.kinds) for alternative in group)
    for index, (kind, alternative) in enumerate(alternatives):
        events = range(len(alternative.leads))
        leads = (max(soonest[kind], alternative.leads[0]), *alternative.leads[1:])
        before = [max(leads[other] + alternative.spread(other, event)[0] for other in events) for event in events]
        after = [
            max(alternative.tails[other] + alternative.spread(event, other)[0] for other in events) for event in events
        ]
        for hold in alternative.separate_holds:
            loads[hold.cell, index] += max(0, alternative.least_length(hold.finite()))
        for hold in (hold.finite() for hold in alternative.holds if not problem.cyclic):
            heads[hold.cell] = min(heads[hold.cell], before[hold.first] + hold.start)
            tails[hold.cell] = min(tails[hold.cell], after[hold.last] - hold.end)
    return loads, np.array(heads), np.array(tails)
