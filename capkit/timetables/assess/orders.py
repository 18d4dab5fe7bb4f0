"""The least period of a timetable with its order of trains kept. Where trains clash, that order must be chosen."""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from capkit.core.arrays import Ints
from capkit.scheduling.cycles import closed_order, first_come_first_served, kept_order
from capkit.scheduling.precedence import Graph, least_cycle, order_graph
from capkit.scheduling.problem import Problem, Solution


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
        if in_turn := first_come_first_served(problem, sketch, may_swap=True):
            yield closed_order(problem, in_turn)
        yield closed_order(problem, _one_after_another(problem, sketch))


def _one_after_another(problem: Problem, sketch: Solution) -> Solution:
    """Each train takes all its cells before the next comes. That order can be kept, however the trains clash."""
    turns = sketch.times[:, 0].argsort(kind="stable").argsort()
    apart_s = np.ptp(sketch.times) + 2 * problem.reach + 1
    return replace(sketch, times=sketch.times + apart_s * turns[:, None])
