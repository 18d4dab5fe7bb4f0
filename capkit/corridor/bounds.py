"""Proven bounds on a line's occupancy, in steps. Each comes from a relaxation of the line model."""

import math
from collections import Counter
from typing import Any

import numpy as np
import pyomo.environ as pyo

from capkit.core import highs
from capkit.core.budget import Budget
from capkit.corridor.problem import LineProblem

_MOST_NODES = 200
# Trains beyond this many from either end of the ideal timetable seldom decide the bound.
_MOST_QUEUED = 25


def whole_bound(bound: float) -> int:
    """Round HiGHS's bound up to a whole step, allowing for its tolerance."""
    return math.ceil(bound - 1e-6 * (10 + abs(bound)))


def _departure_gaps(problem: LineProblem, section: int) -> Any:
    """The least time between two trains' departures into a section, by the train in front and the one behind."""
    leave = problem.leave[:, section]
    return problem.gap[:, :, section] - leave[:, None] + leave


def _least_queues(problem: LineProblem) -> list[int]:
    """For each section, a quick bound on the time from the first departure into it to the last."""
    queues = []
    for section in range(problem.slack.shape[1]):
        gaps = _departure_gaps(problem, section)
        np.fill_diagonal(gaps, gaps.max())
        queues.append(max(int(least.sum() - least.max()) for least in (gaps.min(axis=0), gaps.min(axis=1))))
    return queues


def section_bound(problem: LineProblem, budget: Budget) -> int:
    """The least occupancy of the tightest section taken alone.

    No train overtakes within a section, so the best order there is a shortest tour through the trains. Those that
    run the section alike are pooled, which keeps the tour small however many trains there are.
    """
    bounds = _least_queues(problem)
    for section in np.argsort(bounds, kind="stable")[::-1].tolist():
        if not budget.expired():
            outcome = highs.solve(_tour(problem, section), budget, most_nodes=_MOST_NODES)
            bounds[section] = max(bounds[section], whole_bound(outcome.bound or 0))
    return max(bounds)


def _tour(problem: LineProblem, section: int) -> Any:
    gaps = _departure_gaps(problem, section)
    run = problem.reach[:, section] - problem.leave[:, section]
    dwells = np.pad(problem.leave[:, 1:] - problem.reach[:, :-1], ((0, 0), (1, 1)))
    before, after = dwells[:, section], dwells[:, section + 1]
    alike = np.column_stack([gaps, gaps.T, run, before, after])
    leaders: dict[bytes, int] = {}
    counts = Counter(leaders.setdefault(row.tobytes(), train) for train, row in enumerate(alike))
    kinds = list(counts)

    model = pyo.ConcreteModel()
    model.follows = pyo.Var(kinds, kinds, domain=pyo.NonNegativeIntegers)
    model.closes = pyo.Var(kinds, kinds, domain=pyo.Binary)  # the last train's kind, and the first's
    model.flow = pyo.Var(kinds, kinds, domain=pyo.NonNegativeReals)
    model.rules = pyo.ConstraintList()
    model.rules.add(sum(model.closes.values()) == 1)
    for a in kinds:
        is_first = sum(model.closes[b, a] for b in kinds)
        model.rules.add(sum(model.follows[a, b] + model.closes[a, b] for b in kinds) == counts[a])
        model.rules.add(sum(model.follows[b, a] for b in kinds) + is_first == counts[a])
        # A unit flows from the first train's kind to every kind, so the order is in one piece.
        model.rules.add(sum(model.flow[b, a] - model.flow[a, b] for b in kinds if b != a) + len(kinds) * is_first == 1)
        for b in kinds:
            model.rules.add(model.flow[a, b] <= (len(kinds) - 1) * model.follows[a, b])
    queue = sum(int(gaps[pair]) * follows for pair, follows in model.follows.items())
    # The near station's span adds the first train's dwell; the far one's adds the last's, and any time that it loses.
    ends = sum(int(max(before[b], run[a] - run[b] + after[a])) * closes for (a, b), closes in model.closes.items())
    model.occupancy = pyo.Objective(expr=queue + ends)
    return model


class DeviationBound:
    """The least occupancy of the cross-line trains alone, within a limit on deviation, as a linear program.

    Headways are relaxed to this: any `k` trains queue at least 0, 1, ..., `k` - 1 least headways behind a station's
    first event, and as far ahead of its last.
    """

    def __init__(self, problem: LineProblem) -> None:
        trains = problem.cross[np.argsort(problem.ideal[problem.cross], kind="stable")].tolist()
        if len(trains) > 2 * _MOST_QUEUED:
            trains = trains[:_MOST_QUEUED] + trains[-_MOST_QUEUED:]
        sections = range(problem.slack.shape[1])
        self._model = model = pyo.ConcreteModel()
        model.limit = pyo.Param(initialize=0, mutable=True)
        model.late = pyo.Var(trains, sections, domain=pyo.NonNegativeReals)
        model.early = pyo.Var(trains, sections, domain=pyo.NonNegativeReals)
        model.first = pyo.Var(range(len(sections) + 1))
        model.span = pyo.Var(domain=pyo.NonNegativeReals)
        model.rules = pyo.ConstraintList()
        model.rules.add(sum(model.late.values()) + sum(model.early.values()) <= model.limit)
        shift = {(t, s): int(problem.ideal[t]) + model.late[t, s] - model.early[t, s] for t, s in model.late}
        for t in trains:
            model.rules.add(shift[t, 0] >= problem.opens)
            model.rules.add(shift[t, sections[-1]] + int(problem.reach[t, -1]) <= problem.closes)
            for s in sections[1:]:
                model.rules.add((0, shift[t, s] - shift[t, s - 1], int(problem.slack[t, s])))
        for station in range(len(sections) + 1):
            into, out = max(station - 1, 0), min(station, sections[-1])
            comes = (problem.reach if station > 0 else problem.leave)[:, into]
            goes = (problem.leave if station < len(sections) else problem.reach)[:, out]
            first = model.first[station]
            self._queue(problem, into, comes, {t: shift[t, into] + int(comes[t]) - first for t in trains}, 1)
            self._queue(problem, out, goes, {t: first + model.span - shift[t, out] - int(goes[t]) for t in trains}, -1)
        model.occupancy = pyo.Objective(expr=model.span)

    def _queue(self, problem: LineProblem, section: int, offset: Any, margins: dict[int, Any], direction: int) -> None:
        """`margins` are the trains' times from one end of a station's span."""
        trains = sorted(margins, key=lambda train: direction * (problem.ideal[train] + offset[train]))[:_MOST_QUEUED]
        gaps = (problem.gap[:, :, section] - offset[:, None] + offset)[np.ix_(trains, trains)]
        np.fill_diagonal(gaps, gaps.max())
        for k, train in enumerate(trains, 1):
            least = int(gaps[:k, :k].min()) * k * (k - 1) // 2
            self._model.rules.add(margins[train] >= 0)
            self._model.rules.add(sum(margins[t] for t in trains[:k]) >= least)

    def least_occupancy(self, limit: int, budget: Budget) -> int | None:
        """None proves that no timetable keeps within the limit."""
        self._model.limit = limit
        outcome = highs.solve(self._model, budget)
        return None if outcome.status == "infeasible" else whole_bound(outcome.bound or 0)
