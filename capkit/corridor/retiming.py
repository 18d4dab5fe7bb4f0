"""The best times for a given order of trains, as a linear program.

With the occupancy fixed, every rule limits the difference of two times, so the optimum is in whole steps.
"""

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from capkit.core import highs
from capkit.core.budget import Budget
from capkit.corridor.problem import Ints, LineProblem, Plan


class Retiming:
    """Columns are the shifts, then each cross-line shift's distance from its ideal, then the occupancy."""

    def __init__(self, problem: LineProblem, order: Ints) -> None:
        self._problem, self._order = problem, order
        self._shift = np.arange(problem.slack.size).reshape(problem.slack.shape)
        self._off_ideal = self._shift.size + self._shift[: len(problem.cross)]
        self._occupancy = self._shift.size + self._off_ideal.size
        self._blocks: list[tuple[Any, Any, Any]] = []
        self._keep_dwells_and_headways()
        self._measure_occupancy()
        self._measure_deviation()

    def least_occupancy(self, limit: int | None, budget: Budget) -> int | None:
        """With a deviation of at most `limit`. None if there is no such timetable, or no time."""
        cost = np.zeros(self._occupancy + 1)
        cost[self._occupancy] = 1
        outcome = self._solve(cost, math.inf, math.inf if limit is None else limit, budget)
        return None if outcome.bound is None else math.ceil(outcome.bound - 1e-5)

    def least_deviation(self, span: int, budget: Budget) -> Plan | None:
        """With an occupancy of at most `span`. Ties go to short dwells and an early start."""
        cost = np.zeros(self._occupancy + 1)
        # A step of deviation outweighs a step in every other term together.
        cost[self._off_ideal] = len(self._order) + 2
        cost[self._shift[:, -1]] += 1
        cost[self._shift[:, 0]] -= 1
        cost[self._shift[self._order[0, 0], 0]] += 1
        outcome = self._solve(cost, span, math.inf, budget)
        if outcome.status != "optimal" or outcome.x is None:
            return None
        return Plan(self._order, np.rint(outcome.x[self._shift]).astype(np.int32))

    def _keep_dwells_and_headways(self) -> None:
        problem, order, shift = self._problem, self._order, self._shift
        self._add([(shift[:, 1:], 1), (shift[:, :-1], -1)], 0, problem.slack[:, 1:])
        section = np.arange(order.shape[1])
        for apart in range(1, min(problem.look_back + 1, len(order))):
            front, behind = order[:-apart], order[apart:]
            gap = problem.gap[front, behind, section]
            self._add([(shift[behind, section], 1), (shift[front, section], -1)], gap, math.inf)

    def _measure_occupancy(self) -> None:
        problem, order, end = self._problem, self._order, self._order.shape[1]
        for station in range(end + 1):
            into, out = max(station - 1, 0), min(station, end - 1)
            first, last = (order[0, into], into), (order[-1, out], out)
            comes = (problem.reach if station > 0 else problem.leave)[first]
            goes = (problem.leave if station < end else problem.reach)[last]
            self._add([(self._occupancy, 1), (self._shift[first], 1), (self._shift[last], -1)], goes - comes, math.inf)

    def _measure_deviation(self) -> None:
        cross = self._problem.cross
        for sign in (1, -1):
            self._add(
                [(self._off_ideal, 1), (self._shift[cross], sign)], sign * self._problem.ideal[cross, None], math.inf
            )

    def _add(self, terms: list[tuple[ArrayLike, int]], low: ArrayLike, high: ArrayLike) -> None:
        """A row for each entry of the terms' arrays of columns."""
        shape = np.shape(terms[0][0])
        rows = np.arange(math.prod(shape))
        columns = np.concatenate([np.ravel(columns) for columns, _ in terms])
        signs = np.repeat([float(sign) for _, sign in terms], len(rows))
        block = sparse.csr_array((signs, (np.tile(rows, len(terms)), columns)), shape=(len(rows), self._occupancy + 1))
        self._blocks.append((block, np.broadcast_to(low, shape).ravel(), np.broadcast_to(high, shape).ravel()))

    def _solve(self, cost: ArrayLike, span: float, limit: float, budget: Budget) -> highs.Outcome:
        if budget.expired():
            return highs.Outcome("unknown")
        total = np.zeros((1, self._occupancy + 1))
        total[0, self._off_ideal] = 1
        blocks, lowers, uppers = zip(*self._blocks, (sparse.csr_array(total), [-math.inf], [limit]), strict=True)
        low, high = np.zeros(total.size), np.full(total.size, math.inf)
        low[self._shift], high[self._shift] = self._problem.opens, self._problem.closes - self._problem.reach
        high[self._occupancy] = span
        matrix = sparse.vstack(blocks)
        matrix.eliminate_zeros()
        return highs.solve_matrix(cost, matrix, (np.concatenate(lowers), np.concatenate(uppers)), (low, high), budget)
