"""The order in which late trains take each cell."""

from dataclasses import replace

import numpy as np

from capkit.scheduling.cycles import first_come_first_served, kept_order
from capkit.scheduling.precedence import Graph, earliest_times, order_graph
from capkit.scheduling.problem import Problem, Solution


def running_order(problem: Problem, sketch: Solution) -> Solution:
    """The timetable's own, unless its conflicts would make trains wait for each other in a ring."""
    kept = kept_order(problem, sketch)
    if earliest_times(waiting_graph(problem, kept)) is not None:
        return kept
    return first_come_first_served(problem, sketch, may_swap=True) or kept


def waiting_graph(problem: Problem, order: Solution) -> Graph:
    """With no greatest dwells, since a late train waits as long as it must."""
    graph = order_graph(problem, order)
    arcs = np.flatnonzero((graph.cell >= 0) | (graph.head > graph.tail))
    kept = {name: getattr(graph, name)[arcs] for name in ("tail", "head", "length", "laps", "cell")}
    return replace(graph, **kept)
