"""Retiming a given timetable with the order on every cell kept: a longest path, or the least cycle time."""

from dataclasses import dataclass
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from capkit.core.arrays import Ints
from capkit.core.compiled import kernel
from capkit.scheduling.problem import Problem, Solution


class _Turn(NamedTuple):
    """A hold of a cell by a train's portion. Its ends are nodes and offsets."""

    phase: int
    owner: tuple[int, int]
    lap: int
    first: int
    start: int
    last: int
    end: int


@dataclass(frozen=True)
class Graph:
    """Arc `a` says that `time[head[a]] >= time[tail[a]] + length[a] - laps[a] * period`.

    A node is `train * events + event`. `cell[a]` is the cell that one train hands to another, or -1.
    """

    events: int
    tail: Ints
    head: Ints
    length: Ints
    laps: Ints
    cell: Ints
    earliest: Ints


def order_graph(problem: Problem, sketch: Solution, period: int | None = None) -> Graph:
    """The order in which the sketch's holds have their middles. The sketch may have conflicts.

    With `period`, the order is that round the clock face. Give a period longer than the whole sketch to keep its
    plain order and have each cell's first hold follow its last.
    """
    events = sketch.times.shape[1]
    earliest = np.zeros(sketch.times.size, np.int64)
    arcs: list[tuple[int, int, int, int, int]] = []
    on_cell: list[list[_Turn]] = [[] for _ in problem.cells]
    chosen = [problem.kinds[train.kind][choice] for train, choice in zip(problem.trains, sketch.choices, strict=True)]
    for index, (alternative, times) in enumerate(zip(chosen, sketch.times.tolist(), strict=True)):
        node = index * events
        earliest[node : node + len(alternative.leads)] = alternative.leads
        for event, (least, most) in enumerate(alternative.waits, node):
            arcs += [(event, event + 1, least, 0, -1), (event + 1, event, -most, 0, -1)]
        for number, (cell, first, start, last, end) in enumerate(alternative.holds):
            twice_middle = times[first] + start + times[last] + end
            lap, phase = divmod(twice_middle, 2 * period) if period else (0, twice_middle)
            owner = index, alternative.portion_of(number)
            on_cell[cell].append(_Turn(phase, owner, lap, node + first, start, node + last, end))
    for cell, holds in enumerate(on_cell):
        arcs += [(*arc, cell) for arc in _handovers(sorted(holds), bool(period))]
    table = np.array(arcs, np.int64).reshape(-1, 5)
    # In order of time, so that one pass of Bellman-Ford settles most of the graph.
    table = table[np.argsort(sketch.times.ravel()[table[:, 0]], kind="stable")]
    tail, head, length, laps, cells = np.ascontiguousarray(table.T)
    return Graph(events, tail, head, length, laps, cells, earliest)


def _handovers(holds: list[_Turn], cyclic: bool) -> list[tuple[int, int, int, int]]:
    """From each hold to every hold of the train that comes next. One portion's own holds need no order."""
    arcs = []
    for place, (_, train, lap, _, _, last, end) in enumerate(holds):
        follower = None
        for later in range(place + 1, place + 1 + 2 * len(holds) if cyclic else len(holds)):
            turn, position = divmod(later, len(holds))
            _, other, other_lap, first, start, _, _ = holds[position]
            run = (other, lap + turn - other_lap)
            if run == (train, 0) and follower is None:
                continue
            if follower not in (None, run):
                break
            follower = run
            arcs.append((last, first, end - start, run[1]))
    return arcs


def earliest_times(graph: Graph, period: int = 0) -> Ints | None:
    """The least time of every event, as `[train, event]`, or None if the order cannot be kept."""
    times = graph.earliest.copy()
    cycle = longest_paths(graph.tail, graph.head, graph.length - graph.laps * period, times)
    return None if len(cycle) else times.reshape(-1, graph.events)


def least_cycle(graph: Graph) -> tuple[Fraction, Ints] | None:
    """The least period at which the order can be kept, and the arcs of the cycle that forces it; None if none can."""
    period, critical = Fraction(0), np.zeros(0, np.int64)
    while True:
        lengths = graph.length * period.denominator - graph.laps * period.numerator
        cycle = longest_paths(graph.tail, graph.head, lengths, np.zeros(len(graph.earliest), np.int64))
        if not len(cycle):
            return period, critical
        laps = int(graph.laps[cycle].sum())
        if laps <= 0:
            return None
        period, critical = Fraction(int(graph.length[cycle].sum()), laps), cycle


@kernel
def longest_paths(tail: Ints, head: Ints, length: Ints, times: Ints) -> Ints:
    """Raise `times` until every arc holds. Returns the arcs of a cycle of positive length, in order, or none."""
    came_by = np.full(len(times), -1, np.int64)
    seen_from = np.empty(len(times), np.int64)
    while True:
        raised = False
        for arc in range(len(tail)):
            if times[tail[arc]] + length[arc] > times[head[arc]]:
                times[head[arc]] = times[tail[arc]] + length[arc]
                came_by[head[arc]] = arc
                raised = True
        if not raised:
            return np.zeros(0, np.int64)
        # Any cycle among the arcs that last raised each node has positive length.
        seen_from[:] = -1
        for origin in range(len(times)):
            node = origin
            while seen_from[node] < 0 and came_by[node] >= 0:
                seen_from[node] = origin
                node = tail[came_by[node]]
            if seen_from[node] == origin:
                cycle = [came_by[node]]
                while tail[cycle[-1]] != node:
                    cycle.append(came_by[tail[cycle[-1]]])
                return np.array(cycle[::-1], np.int64)
