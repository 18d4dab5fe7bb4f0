"""The least period of a timetable with its order of trains kept. Where trains clash, that order must be chosen."""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from capkit.core.arrays import Ints
from capkit.scheduling.cycles import closed_order, kept_order
from capkit.scheduling.precedence import Graph, least_cycle, order_graph
from capkit.scheduling.problem import NEVER, Alternative, Problem, Solution, Train


class Cycle(NamedTuple):
    """`arcs` are those of the graph that force the period."""

    period_s: int
    graph: Graph
    arcs: Ints


def kept_cycle(problem: Problem, sketch: Solution, period_s: int | None, at_any_cost: bool = False) -> Cycle | None:
    """`at_any_cost` is for a part of a station, whose trains each have one alternative. Some order is then found."""
    for graph in _orders(problem, sketch, period_s, at_any_cost):
        if found := least_cycle(graph):
            return Cycle(math.ceil(found[0]), graph, found[1])
    return None


def _orders(problem: Problem, sketch: Solution, period_s: int | None, at_any_cost: bool) -> Iterator[Graph]:
    if period_s:
        yield order_graph(problem, sketch, period_s)
        sketch = replace(sketch, times=sketch.times - sketch.times[:, :1] // period_s * period_s)
    yield closed_order(problem, sketch)
    yield closed_order(problem, kept_order(problem, sketch))
    if at_any_cost:
        yield closed_order(*_one_after_another(problem, sketch))


def _one_after_another(problem: Problem, sketch: Solution) -> tuple[Problem, Solution]:
    """Movements that need not wait for each other are taken apart, and each takes all its cells in its turn."""
    pieces: dict[Alternative, int] = {}
    turns = []
    for train, times in zip(problem.trains, sketch.times.tolist(), strict=True):
        whole = problem.kinds[train.kind][0]
        cuts = [0, *(event for event, (_, most) in enumerate(whole.waits, 1) if most >= NEVER), len(whole.leads)]
        for first, stop in zip(cuts, cuts[1:], strict=False):
            own = [hold for hold in whole.holds if first <= hold.first < stop]
            holds = tuple(hold._replace(first=hold.first - first, last=hold.last - first) for hold in own)
            zeros = (0,) * (stop - first)
            piece = Alternative(whole.waits[first : stop - 1], holds, zeros, zeros, zeros)
            middle_s = np.mean([times[hold.first] + hold.start + times[hold.last] + hold.end for hold in own] or [0])
            if own:
                turns.append((middle_s, pieces.setdefault(piece, len(pieces)), times[first:stop]))
    turns.sort()
    apart_s = max(at[-1] - at[0] for *_, at in turns) + 2 * problem.reach + 1
    times = np.zeros((len(turns), sketch.times.shape[1]), np.int64)
    for place, (*_, at) in enumerate(turns):
        times[place, : len(at)] = place * apart_s + np.subtract(at, at[0])
    apart = Problem(problem.cells, tuple((piece,) for piece in pieces), tuple(Train(kind) for _, kind, _ in turns))
    return apart, Solution(np.zeros(len(turns), np.int64), times, sketch.value)
