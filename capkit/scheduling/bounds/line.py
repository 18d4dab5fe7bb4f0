"""On a node a line binds, by the time that is lost on it between fast and stopping trains.

Take the trains that must all pass one cell, the *gate*, in the order in which they do. Each follows the one before by
at least a headway, which depends on both trains' runs and stops on either side. So a timetable is a round tour, and is
no shorter than the cheapest flow from each way of passing to the next that ties all the kinds together.
"""

from collections.abc import Iterator
from itertools import permutations
from typing import NamedTuple

import networkx as nx
import numpy as np
from scipy import sparse

from capkit.core.arrays import Ints
from capkit.core.budget import Budget
from capkit.core.highs import solve_matrix
from capkit.scheduling.bounds.passages import Gate, Passage, gates, headways, passages
from capkit.scheduling.bounds.rows import Floats
from capkit.scheduling.layers import Layers
from capkit.scheduling.problem import NEVER, Problem

_MOST_PASSAGES = 150  # at one gate. The headways and the flow take their square, which is then about half a second
_MOST_EVENTS_AWAY = 4
_MOST_GATES, _BUSY = 6, 0.6  # of the busiest gate's load
_MOST_TIES = 30


class Line(NamedTuple):
    """The trains of these kinds need `bound`. `as_rates` leaves out that a bunch of like trains must end."""

    kinds: tuple[int, ...]
    cell: int
    bound: float
    as_rates: float


def lines(problem: Problem, budget: Budget) -> Iterator[Line]:
    """One for each busy gate, with as much of the line on either side as there is time for."""
    found = gates(problem)[:_MOST_GATES]
    for gate in found:
        if gate.load < _BUSY * found[0].load or budget.expired():
            return
        ways: list[Passage] = []
        for away in range(_MOST_EVENTS_AWAY + 1):
            if (farther := passages(problem, gate, away, _MOST_PASSAGES)) is None:
                break
            ways = farther
        if ways and (bounds := list(_cheapest_tours(*_tour(problem, gate, ways), budget))):
            kinds = tuple(dict.fromkeys(visit.kind for visit in gate.visits))
            yield Line(kinds, gate.cell, max(bounds), bounds[0])


def _tour(problem: Problem, gate: Gate, ways: list[Passage]) -> tuple[Floats, Ints, list[int]]:
    """The times from way to way, each way's visit, and each visit's trains. A day begins and ends at one more way."""
    times, visit_of = headways(ways), np.array([way.visit for way in ways])
    starts = np.array([way.at_gate.start for way in ways])
    layers = [problem.layers[visit.kind] for visit in gate.visits]
    # A train that passes twice keeps no headway to itself.
    for (one, early), (other, late) in permutations(enumerate(gate.visits), 2):
        if early.kind == late.kind and early.event < late.event:
            waited = sum(min(stay.least for stay in own) for own in layers[one].stays[early.event : late.event])
            own_gaps = waited + starts - starts[:, None]
            is_pair = np.outer(visit_of == one, visit_of == other)
            times = np.where(is_pair, np.minimum(times, own_gaps.clip(0)), times)
            times[(is_pair & (own_gaps <= 0)).T] = 0
    counts = [problem.counts[visit.kind] for visit in gate.visits]
    if problem.cyclic:
        return times, visit_of, counts
    before, after = np.array([_ends(own, visit.event) for own, visit in zip(layers, gate.visits, strict=True)]).T
    times = np.block([[times, (after[visit_of] - starts)[:, None]], [before[visit_of] + starts, np.array([NEVER])]])
    return times, np.append(visit_of, len(counts)), [*counts, 1]


def _ends(kind: Layers, event: int) -> tuple[int, int]:
    """The least time from 0 to this event, and from it to the end of the last hold."""
    since: dict[int, int] = {0: 0}
    for place, moves in enumerate(kind.moves[: event + 1]):
        times, since = [max(since[move.source], move.lead) for move in moves], {}
        for move, time in zip(moves, times, strict=True) if place < event else ():
            since[move.target] = min(since.get(move.target, NEVER), time + kind.stays[place][move.target].least)
    until: dict[int, int] = {0: -NEVER}
    for place in reversed(range(event, len(kind.moves))):
        left, until = [max(until[move.target], move.tail) for move in kind.moves[place]], {}
        for move, time in zip(kind.moves[place], left, strict=True) if place > event else ():
            until[move.source] = min(until.get(move.source, NEVER), time + kind.stays[place - 1][move.source].least)
    return min(times), min(left)


def _cheapest_tours(times: Floats, visit_of: Ints, counts: list[int], budget: Budget) -> Iterator[float]:
    """Bounds, as more and more rings of trains are tied to the rest. Each is worked out afresh from HiGHS's prices."""
    arcs = np.flatnonzero(times < NEVER)
    costs, (tail, head) = times.ravel()[arcs], np.divmod(arcs, len(times))

    def by(row_of_arc: Ints, rows: int) -> sparse.csr_array:
        return sparse.csr_array((np.ones(len(arcs)), (row_of_arc, np.arange(len(arcs)))), (rows, len(arcs)))

    matrix = sparse.vstack([by(tail, len(times)) - by(head, len(times)), by(visit_of[tail], len(counts))])
    low = high = np.r_[np.zeros(len(times)), counts]
    for _ in range(_MOST_TIES):
        outcome = solve_matrix(costs, matrix, (low, high), (0, np.inf), budget)
        if outcome.x is None or outcome.row_duals is None:
            return
        prices = np.where(low == high, outcome.row_duals, outcome.row_duals.clip(0))
        yield float(prices @ low + sum(counts) * min(0, (costs - prices @ matrix).min()))
        flows = np.full((len(counts), len(counts)), 1e-9)
        np.add.at(flows, (visit_of[tail], visit_of[head]), outcome.x)
        if len(counts) == 1:
            return
        crossing, (ring, _) = nx.stoer_wagner(nx.from_numpy_array(flows + flows.T))
        if crossing > 2 - 1e-4:
            return
        inside = np.isin(visit_of, ring)
        matrix = sparse.vstack([matrix, sparse.csr_array([inside[tail] & ~inside[head]], dtype=float)])
        low, high = np.append(low, 1), np.append(high, np.inf)
