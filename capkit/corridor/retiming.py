"""The best times for a given order of trains, as a linear program.

With the occupancy fixed, every rule limits the difference of two times, so the optimum is in whole steps.
"""

import math
from typing import Any

import numpy as np
import pyomo.environ as pyo

from capkit.core import highs
from capkit.core.budget import Budget
from capkit.corridor.problem import Goal, Ints, LineProblem, Plan, measured


def trains_apart(problem: LineProblem, trains: list[int]) -> Any:
    """A model of these trains' shifts with no headways, of least `occupancy`."""
    sections, cross = range(problem.slack.shape[1]), np.intersect1d(trains, problem.cross).tolist()
    model = pyo.ConcreteModel()
    model.shift = pyo.Var(
        trains, sections, bounds=lambda _, t, s: (problem.opens, problem.closes - problem.reach[t, s])
    )
    model.off_ideal = pyo.Var(cross, sections)
    model.deviation = pyo.Var()
    model.occupancy = pyo.Var(domain=pyo.NonNegativeReals)
    model.objective = pyo.Objective(expr=model.occupancy)
    model.rules = pyo.ConstraintList()
    for (train, section), shift in model.shift.items():
        if section:
            model.rules.add((0, shift - model.shift[train, section - 1], int(problem.slack[train, section])))
    for (train, section), off_ideal in model.off_ideal.items():
        late = model.shift[train, section] - int(problem.ideal[train])
        model.rules.add(off_ideal >= late)
        model.rules.add(off_ideal >= -late)
    model.rules.add(model.deviation == sum(model.off_ideal.values()))
    return model


def station_ends(problem: LineProblem) -> list[tuple[tuple[int, Ints], tuple[int, Ints]]]:
    """For each station, where its trains come and where they go: a section, and the times less the shifts on it."""
    departures, arrivals = list(enumerate(problem.leave.T)), list(enumerate(problem.reach.T))
    return list(zip([departures[0], *arrivals], [*departures, arrivals[-1]], strict=True))


def retimed(problem: LineProblem, order: Ints, goal: Goal, budget: Budget) -> Plan | None:
    """Of least deviation within the goal's span. Failing that, of least occupancy within its limit."""
    model = trains_apart(problem, list(range(len(order))))
    for section, trains in enumerate(order.T.tolist()):
        for place, front in enumerate(trains, 1):
            for behind in trains[place : place + problem.look_back]:
                gap = int(problem.gap[front, behind, section])
                model.rules.add(model.shift[behind, section] - model.shift[front, section] >= gap)
    for (into, comes), (out, goes) in station_ends(problem):
        first, last = order[0, into], order[-1, out]
        span = model.shift[last, out] - model.shift[first, into] + int(goes[last] - comes[first])
        model.rules.add(model.occupancy >= span)
    # Ties go to short dwells and an early start. A step of deviation outweighs a step in all of those together.
    extra_dwells = sum(model.shift[train, order.shape[1] - 1] - model.shift[train, 0] for train in range(len(order)))
    closeness = (len(order) + 2) * model.deviation + extra_dwells + model.shift[order[0, 0], 0]

    def solved(objective: Any, span: int | None, limit: int | None) -> bool:
        model.objective.expr, model.occupancy.upper, model.deviation.upper = objective, span, limit
        return highs.solve(model, budget).status == "optimal"

    if goal.span is None or not solved(closeness, goal.span, None):
        span = math.ceil(model.occupancy.value - 1e-5) if solved(model.occupancy, None, goal.limit) else None
        if not solved(closeness, span, None):
            return None
    shifts = np.rint([shift.value for shift in model.shift.values()]).astype(np.int32)
    return measured(problem, order, shifts.reshape(order.shape))
