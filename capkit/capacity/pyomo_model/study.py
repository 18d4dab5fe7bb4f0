"""Solve a station's Pyomo model, with whatever a user has added, to a checked timetable and a proven bound."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import pyomo.environ as pyo
from pyomo.repn import generate_standard_repn

from capkit.capacity.pyomo_model.answer import ModelResult
from capkit.capacity.pyomo_model.model import Origin
from capkit.core import highs
from capkit.core.budget import Budget, Progress
from capkit.core.errors import InputError, RejectedTimetable
from capkit.core.workers import together
from capkit.scheduling.bounds.load import round_up
from capkit.scheduling.models.disjunctive import loaded_solution
from capkit.station.checker import objective_value, violations

_NODES = 2_000
_TOLERANCE = 1e-5


def solve_model(
    model: pyo.ConcreteModel,
    *,
    time_limit: float | None = None,
    effort: float = 1.0,
    seed: int = 0,
    progress: bool | None = None,
) -> ModelResult:
    """Solve a model from `station_model` on HiGHS, and load the solution into its variables.

    The timetable passes the station's checker and every constraint of the model. `value` and `bound` are those of the
    model's active objective. Ctrl-C returns the best so far.

    Args:
        model: From `station_model`, with any linear constraints and objective of your own.
        time_limit: Seconds to solve for. With none, a fixed amount of work is done, which reproduces.
        effort: A factor on that fixed work.
        seed: The seed of the search.
        progress: Whether to show a progress bar. By default, only in a terminal or a live notebook.
    """
    budget = Budget(time_limit, seed, effort)
    origin = getattr(model, "origin", None)
    if not isinstance(origin, Origin):
        raise InputError(f"solve_model takes a model from capkit.station_model, not {type(model).__name__}.")
    goal = _one_linear_objective(model)
    outcome = _on_highs(model, budget, progress)

    value = timetable = occupation_s = None
    if outcome.x is not None:
        solution = loaded_solution(model, origin.mapped.problem)
        timetable = origin.mapped.timetable(solution)
        period_s = solution.value if origin.mapped.problem.cyclic else None
        if found := violations(origin.case, timetable, period_s=period_s, buffer_s=origin.buffer_s, whole_mix=True):
            raise InputError(f"The model has lost one of the station's rules, so it has no answer: {found[0].message}")
        occupation_s = period_s or objective_value(origin.case, timetable, "occupation")
        if broken := next(_broken_constraints(model), None):
            raise RejectedTimetable(f"HiGHS gave a timetable that breaks the constraint {broken}.")
        value = _tidy(pyo.value(goal))
    return ModelResult(
        value=value,
        bound=_bound(outcome, goal, value),
        timetable=timetable,
        infeasible=outcome.status == "infeasible",
        budget=budget,
        elapsed_s=budget.elapsed_s(),
        case=origin.case,
        cyclic=origin.mapped.problem.cyclic,
        occupation_s=occupation_s,
        horizon_s=origin.horizon_s,
        assumed=origin.assumed,
    )


def _one_linear_objective(model: pyo.ConcreteModel) -> Any:
    goals = list(model.component_data_objects(pyo.Objective, active=True))
    if len(goals) != 1:
        raise InputError(
            f"The model has {len(goals)} active objectives, but needs one. "
            "Call model.objective.deactivate() when you add your own."
        )
    parts = [(goals[0], goals[0].expr), *((c, c.body) for c in model.component_data_objects(pyo.Constraint, True))]
    if curved := [part.name for part, terms in parts if terms.polynomial_degree() not in (0, 1)]:
        raise InputError(f"{name} is not linear, and HiGHS takes only linear models." for name in curved)
    return goals[0]


def _on_highs(model: pyo.ConcreteModel, budget: Budget, progress: bool | None) -> highs.Outcome:
    options: dict[str, Any] = {"mip_feasibility_tolerance": 1e-8}  # a big M multiplies it
    solve = partial(highs.solve, model, budget, warm_start=True, most_nodes=_NODES, options=options)
    with Progress("Solving the model", progress) as bar:
        return together([solve], budget, lambda: bar.update(budget.used(0)))[0]


def _broken_constraints(model: pyo.ConcreteModel) -> Iterator[str]:
    for constraint in model.component_data_objects(pyo.Constraint, active=True):
        if min(constraint.lslack(), constraint.uslack()) < -_TOLERANCE:
            yield constraint.name


def _bound(outcome: highs.Outcome, goal: Any, value: float | None) -> float | None:
    """HiGHS's bound, rounded where the objective takes only whole values."""
    if outcome.status == "optimal":
        return value
    if outcome.bound is None:
        return None
    terms = generate_standard_repn(goal.expr)
    whole = all(float(number).is_integer() for number in (terms.constant, *terms.linear_coefs))
    if not whole or not all(variable.is_integer() for variable in terms.linear_vars):
        return outcome.bound
    return round_up(outcome.bound, 1) if goal.is_minimizing() else -round_up(-outcome.bound, 1)


def _tidy(number: float) -> float:
    return round(number) if abs(number - round(number)) < _TOLERANCE else number
