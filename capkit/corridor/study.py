"""The least occupancy of a line, and what it costs the cross-line trains."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import TYPE_CHECKING, Any

from capkit.core.budget import Budget, Progress
from capkit.core.errors import InputError, RejectedTimetable, require_choice, require_number
from capkit.core.files.cases import load_line
from capkit.corridor.answer import FrontPoint, LineResult, checked_point, minutes
from capkit.corridor.case import MOST_MINUTES, LineCase, clock

if TYPE_CHECKING:
    from capkit.corridor.solve import LineSolver


METHODS = ("auto", "milp", "nsga2")
# Pairs of trains times sections. A larger model takes minutes to build, and HiGHS gets nowhere with it.
_LARGEST_MODEL = 20_000


def line(
    case: Any,
    *,
    max_deviation: float | None = None,
    front: bool = False,
    method: str = "auto",
    time_limit: float | None = None,
    effort: float = 1.0,
    seed: int = 0,
    workers: int | None = None,
    progress: bool | None = None,
) -> LineResult:
    """The timetable of least occupancy whose deviation from ideal times is at most `max_deviation` minutes.

    Traffic that is proven not to fit the operating window is an InputError.

    Args:
        case: A line case: a folder, a workbook, an example's name or a loaded case.
        max_deviation: The most minutes by which cross-line trains miss their ideal arrivals, in all. None is no limit.
        front: Also find the timetables that trade occupancy against deviation.
        method: "auto" (a search, with the exact model on small cases), "milp" (a short search, then the exact model)
            or "nsga2" (that of Mu et al.).
        time_limit: Seconds to solve for. With none, a fixed amount of work is done, which reproduces.
        effort: A factor on that fixed work.
        seed: The seed of the search.
        workers: How many searches may run at once. By default two, or with a time limit all cores.
        progress: Whether to show a progress bar. By default, only in a terminal or a live notebook.
    """
    return line_within(
        load_line(case), Budget(time_limit, seed, effort, workers), max_deviation, front, method, progress
    )


def line_within(
    case: LineCase,
    budget: Budget,
    max_deviation: float | None = None,
    front: bool = False,
    method: str = "auto",
    progress: bool | None = None,
) -> LineResult:
    """As `line`, with a budget that the caller can cancel."""
    from capkit.corridor.problem import build_problem
    from capkit.corridor.search import workers as search
    from capkit.corridor.solve import LineSolver

    if max_deviation is not None:
        max_deviation = require_number("max_deviation", max_deviation)
    if require_choice("method", method, METHODS) == "milp":
        _require_model_of_fair_size(case)
    problem = build_problem(case)
    limit = _limit_in_steps(case, max_deviation)
    if method == "nsga2":
        from capkit.corridor.search import nsga2

        nsga2.compile_kernels(problem)
    else:
        search.compile_kernels(problem)
    budget.restart()

    with Progress("Line", progress) as bar:
        solver = LineSolver(case, problem, bar.update)
        with budget.catching_interrupt():
            solver.bound_by_sections(budget.share(0.15))
            _require_room(solver)
            if limit is not None:
                solver.bound_by_deviation(limit, budget.share(0.2))
            # The front's bounds come last, and need a little time.
            solving = budget.share(0.88 if front else 1)
            if method == "nsga2":
                for plan in nsga2.evolve(problem, solving, bar.update):
                    solver.add(plan)
            else:
                _solve(solver, limit, front and bool(case.cross_line_trains), method == "milp", solving)
            _require_room(solver)
            if front:
                solver.bound_front(budget)
        return _result(solver, max_deviation, limit, front, method, budget)


def _solve(solver: LineSolver, limit: int | None, front: bool, exact: bool, budget: Budget) -> None:
    exact = exact or solver.small
    main = budget.share((0.25 if limit is None else 0.4) if front else 1)
    solver.bound_by_unlike_trains(limit, main.share(0.25))
    searching = main.share(0.3) if exact else main
    if limit is None:
        solver.least_occupancy(None, searching)
    elif front or not solver.settled(limit):
        solver.least_occupancy(None, searching.share(0.4) if front else searching.share(0.1, 0.2))
        solver.least_occupancy(limit, searching.share(0.4))
        if not exact:
            solver.bound_by_cross_line_trains(limit, searching.share(0.75))
            if budget.timed:
                solver.least_occupancy(limit, searching)
    if exact:
        if not solver.front():
            solver.solve_model(None, main.share(0.5))
        solver.solve_model(limit, main)
    if front:
        solver.fill_front(budget)


def _limit_in_steps(case: LineCase, max_deviation: float | None) -> int | None:
    """None where no timetable could reach the limit."""
    most = len(case.cross_line_trains) * len(case.sections) * MOST_MINUTES
    if max_deviation is None or max_deviation >= most:
        return None
    return math.floor(max_deviation / case.step_min + 1e-6)


def _require_model_of_fair_size(case: LineCase) -> None:
    size = math.comb(len(case.trains), 2) * len(case.sections)
    if size > _LARGEST_MODEL:
        raise InputError(
            f'The method "milp" takes up to {_LARGEST_MODEL:,} pairs of trains times sections, and this case has '
            f'{size:,}. Use the method "auto".'
        )


def _require_room(solver: LineSolver) -> None:
    case, problem = solver.case, solver.problem
    # The busiest station's span with the quickest ways to it and from it, or else the slowest train's journey.
    needed = solver.bound(None) + int((problem.reach - problem.leave).min(axis=0).sum())
    needed = max(needed, int(problem.reach.max()))
    if solver.front() or needed <= problem.closes - problem.opens:
        return
    need = "no order of them fits" if needed == math.inf else f"they need at least {minutes(case, needed):,.10g} min"
    window = f"{clock(case.opens_min)} to {clock(case.closes_min)} ({case.window_min:,.10g} min)"
    raise InputError(
        f"The trains cannot fit the operating window, {window}: {need}. Widen the window or run fewer trains."
    )


def _result(
    solver: LineSolver, max_deviation: float | None, limit: int | None, front: bool, method: str, budget: Budget
) -> LineResult:
    case, best, bound = solver.case, solver.best(limit), solver.bound(limit)
    shown = solver.front() if front else [best] if best else []
    for point in solver.front():
        if solver.bound(point.deviation) > point.occupancy:
            raise RejectedTimetable(f"A bound lies above a timetable's occupancy of {minutes(case, point.occupancy)}.")
    points: list[FrontPoint] = [checked_point(case, solver.problem, p, solver.bound(p.deviation)) for p in shown]
    chosen = next((checked for checked, point in zip(points, shown, strict=True) if point is best), None)
    nearest = min(solver.points, key=lambda point: (point.overrun, point.deviation), default=None)
    result = LineResult(
        case=case,
        value=None,
        bound=None if bound == math.inf else minutes(case, bound),
        timetable=None,
        infeasible=bound == math.inf,
        budget=budget,
        elapsed_s=budget.elapsed_s(),
        max_deviation=max_deviation,
        method=method,
        points=tuple(points),
    )
    if chosen is not None:
        return replace(result, value=chosen.occupancy_min, timetable=chosen.timetable, chosen=chosen)
    if nearest is None:
        return result
    if nearest.overrun:
        ends = clock(case.closes_min + minutes(case, nearest.overrun))
        cause = f"the line closes at {clock(case.closes_min)}, and the best timetable found ends at {ends}"
        return replace(result, near_miss=f"The trains did not fit the operating window: {cause}.")
    return replace(result, near_miss=f"The least deviation found is {minutes(case, nearest.deviation):,.10g} min.")
