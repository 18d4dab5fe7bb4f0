"""Compress a station's traffic into a checked timetable and a proven bound."""

import warnings
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import pandas as pd

from capkit.capacity.compress import findings
from capkit.capacity.compress.answer import Compression
from capkit.capacity.compress.fixed import forcing_stretch
from capkit.capacity.compress.question import Question
from capkit.capacity.works import no_works, without_works
from capkit.core.budget import Budget, Progress
from capkit.core.errors import (
    CapkitWarning,
    InputError,
    Problems,
    RejectedTimetable,
    require_choice,
    require_periods,
    require_whole,
)
from capkit.core.files.cases import load_station
from capkit.core.limits import MOST_PERIODS_TRIED, MOST_SECONDS
from capkit.core.wording import coming_round, duration, some
from capkit.scheduling.bracket import Bracket
from capkit.scheduling.problem import NEVER
from capkit.scheduling.search.general.network import Network
from capkit.scheduling.search.general.search import GeneralSearch
from capkit.scheduling.search.workers import STEP
from capkit.scheduling.solve import METHODS, Solver, prepare
from capkit.scheduling.station_problem import OBJECTIVES, StationProblem, station_problem
from capkit.station.case import Case
from capkit.station.checker import objective_value, require_valid
from capkit.station.formations.couplings import fixed_orders
from capkit.station.timetable_files import read_timetable
from capkit.station.validation import validate_for_solving
from capkit.station.variations import without_fixed_times, without_slack

_MOST_TRAINS_BY_MODEL = 400  # the paper's model grows with the square of the trains
_QUICK_BY_MODEL = 30
_WORK_FOR_MORE_PERIODS = 400_000  # for each event


def compress(
    case: Case | str | Path,
    *,
    scheme: str | None = None,
    release: str | None = None,
    objective: str = "occupation",
    method: str = "auto",
    cyclic: bool | None = None,
    periods: int = 1,
    buffer_s: int = 0,
    fixed_times: bool | None = True,
    time_limit: float | None = None,
    effort: float = 1.0,
    seed: int = 0,
    workers: int | None = None,
    progress: bool | None = None,
    start: Compression | pd.DataFrame | None = None,
) -> Compression:
    """Run the case's trains in as little time as can be found, and prove how little is possible.

    Ctrl-C returns the best so far.

    Args:
        case: A station case: a folder, a workbook, an example's name or a loaded case.
        scheme: By default the case's first.
        release: "sectional" or "route". By default the case's.
        objective: "occupation", "ends" or "begins-and-ends".
        method: "auto", "milp" or "schedule-and-fix".
        cyclic: Whether the timetable repeats, so that its period is minimised. By default, if the case has a period.
        periods: In a cycle, how many periods the tracks and routes may take to come round.
        buffer_s: The least time between two trains' holds of a cell.
        fixed_times: False sets the case's intervals, clock minutes, relations and windows aside. Where those set the
            occupation, the result has no capacity, and `fixed` says why. None sets them aside only then.
        time_limit: Seconds to solve for. With none, a fixed amount of work is done, which reproduces.
        effort: A factor on that fixed work.
        seed: The seed of the search.
        workers: How many searches may run at once. By default two, or with a time limit all cores.
        progress: Whether to show a progress bar. By default, only in a terminal or a live notebook.
        start: An earlier result or timetable to begin from. If it is valid here, the result is no worse.
    """
    budget, whole = Budget(time_limit, seed, effort, workers), load_station(case)
    station = as_asked(whole.with_scheme(scheme).with_release(release), True if fixed_times is None else fixed_times)
    notes = []
    if scheme is None and len(whole.schemes) > 1:
        notes.append(f"No scheme was named, so the first was taken: {station.scheme}.")
    if fixed_times is None and (stretch := forcing_stretch(question_of(station, objective, cyclic, buffer_s))):
        station = without_fixed_times(station)
        notes.append(stretch.set_aside())
    question = question_of(station, objective, cyclic, buffer_s, periods)
    known = findings.recall(question, require_choice("method", method, METHODS), budget) if start is None else None
    result = known or compress_within(
        station,
        budget,
        objective=objective,
        method=method,
        cyclic=cyclic,
        periods=periods,
        buffer_s=buffer_s,
        progress=progress,
        start=start,
    )
    (result,) = findings.settle([result])
    notes += [*result.notes, *_with_more_periods(result, budget)]
    return replace(result, notes=tuple(notes), assumed=no_works(whole), budget=budget)


def _with_more_periods(result: Compression, budget: Budget) -> list[str]:
    """Where one period is proven to cost something, a short search shows whether a few do better."""
    if result.periods > 1 or result.bound == result.any_periods_bound or result.trains > _MOST_TRAINS_BY_MODEL:
        return []
    for periods in range(2, MOST_PERIODS_TRIED + 1):
        if budget.expired():
            break
        mapped = station_problem(result.case, cyclic=True, buffer_s=result.buffer_s, periods=periods)
        search = GeneralSearch(
            mapped.problem, Network(mapped.problem), budget.seed, enough=result.any_periods_bound or 0
        )
        found, work = None, budget.effort * _WORK_FOR_MORE_PERIODS * search.events
        with budget.catching_interrupt():
            while search.work < work and not (budget.expired() or (found and found.value == result.any_periods_bound)):
                found = search.search(STEP, search.work / work) or found
        if found and found.value < (result.value or NEVER):
            rules = {"period_s": found.value, "periods": periods, "buffer_s": result.buffer_s, "whole_mix": True}
            require_valid(result.case, mapped.timetable(found), **rules)
            return [
                f"If {coming_round(periods)}, the trains can repeat every {duration(found.value)} (periods={periods})."
            ]
    return []


def as_asked(case: Case, fixed_times: bool) -> Case:
    if not isinstance(fixed_times, bool):
        raise InputError(f"fixed_times is {fixed_times!r}, but must be True or False.")
    return case if fixed_times else without_fixed_times(case)


def question_of(
    station: Case, objective: str = "occupation", cyclic: bool | None = None, buffer_s: int = 0, periods: int = 1
) -> Question:
    """The options, checked and completed. The station has one scheme."""
    buffer_s = require_whole("buffer_s", buffer_s, most=MOST_SECONDS)
    validate_for_solving(station)
    require_choice("objective", objective, OBJECTIVES)
    if cyclic is None:
        cyclic = station.period_s is not None and objective == "occupation"
    if not isinstance(cyclic, bool):
        raise InputError(f"cyclic is {cyclic!r}, but must be True or False.")
    if cyclic:
        _check_repeatable(station, objective)
    return Question(without_works(station), objective, cyclic, buffer_s, require_periods(periods, cyclic))


def compress_within(
    case: Case | str | Path,
    budget: Budget,
    *,
    scheme: str | None = None,
    release: str | None = None,
    objective: str = "occupation",
    method: str = "auto",
    cyclic: bool | None = None,
    periods: int = 1,
    buffer_s: int = 0,
    progress: bool | None = False,
    start: Compression | pd.DataFrame | None = None,
    on_improved: Callable[[Compression], None] | None = None,
) -> Compression:
    """`compress` for other studies. The budget's clock starts again here, once the kernels are compiled.

    `on_improved` gets a checked result whenever the bracket has narrowed, at most about twenty times a second.
    The bound of a `start` that answers a looser question holds here too.
    """
    whole = load_station(case)
    question = question_of(whole.with_scheme(scheme).with_release(release), objective, cyclic, buffer_s, periods)
    station, cyclic, buffer_s = question.case, question.cyclic, question.buffer_s
    _check_method(station, method, budget)
    looser = start if isinstance(start, Compression) and start.question.allows(question) else None

    prepare(method, station.trains, budget)
    if periods > 1 and start is None:  # what repeats in one period does so in several, and is far easier to find
        start = compress_within(station, budget.share(0.4), cyclic=cyclic, buffer_s=buffer_s, progress=progress)
    elif start is None and method == "auto" and (rigid := without_slack(station)):
        with suppress(InputError):  # a window may need the slack
            asked: dict[str, Any] = {"objective": objective, "cyclic": cyclic, "buffer_s": buffer_s}
            start = compress_within(rigid, budget.share(0.5), progress=progress, **asked)
    stretch = forcing_stretch(question)
    mapped = station_problem(station, objective, cyclic=cyclic, buffer_s=buffer_s, periods=periods)
    history: list[tuple[float, int | None, int | None]] = []

    def result(bracket: Bracket) -> Compression:
        solution, timetable, occupation_s = bracket.solution, None, None
        if solution is not None:
            timetable = mapped.timetable(solution)
            require_valid(
                station,
                timetable,
                period_s=solution.value if cyclic else None,
                periods=periods,
                buffer_s=buffer_s,
                whole_mix=True,
            )
            occupation_s = solution.value if cyclic else objective_value(station, timetable, "occupation")
            measured = occupation_s if objective == "occupation" else objective_value(station, timetable, objective)
            if not bracket.bound <= measured == solution.value:
                raise RejectedTimetable(
                    f"The checker measures {measured}, against {solution.value} and a bound of {bracket.bound}."
                )
        infeasible = bracket.bound == NEVER
        part = solver.part
        found = Compression(
            value=bracket.value,
            bound=None if infeasible else bracket.bound,
            timetable=timetable,
            infeasible=infeasible,
            budget=budget,
            elapsed_s=budget.elapsed_s(),
            case=station,
            objective=objective,
            method=method,
            cyclic=question.cyclic,
            buffer_s=buffer_s,
            occupation_s=occupation_s,
            binding=tuple(dict.fromkeys(_name_of(mapped, cell, timetable) for cell in part.cells)),
            binding_types=tuple(dict.fromkeys(name for kind in part.kinds for name in mapped.portion_types(kind))),
            binding_s=part.bound,
            periods=periods,
            any_periods_bound=None if solver.for_any_periods == NEVER else solver.for_any_periods,
            stretch=stretch,
            assumed=no_works(whole),
            history=pd.DataFrame(history, columns=["elapsed_s", "value", "bound"]),
            notes=tuple(fixed_orders(mapped.formations.values()))
            if solution
            else _why_none(station, question.cyclic, mapped, solver.clash),
        )
        return findings.with_proof_of(found, looser) if looser else found

    def watch(bracket: Bracket, done: float) -> None:
        now = (bracket.value, None if bracket.bound == NEVER else bracket.bound)
        bar.update(done, "" if bracket.solution is None else f"{now[0]:,} s, bound {now[1]:,} s")
        if not history or history[-1][1:] != now:
            history.append((budget.elapsed_s(), *now))
            if on_improved and bracket.solution:
                on_improved(result(bracket))

    sketch = None
    if isinstance(start, Compression):
        sketch = (
            None
            if start.timetable is None
            else replace(mapped.sketch(start.timetable, start.period_s, buffer_s), value=start.period_s or NEVER)
        )
    elif start is not None:
        sketch = mapped.sketch(read_timetable(start), buffer_s=buffer_s)
    with Progress(f"Compressing {station.trains} trains", progress) as bar:
        solver = Solver(mapped.problem, budget, watch, proven=int(looser.bound or 0) if looser else 0)
        bracket = solver.solve(method, sketch)
    if history:
        history.append((budget.elapsed_s(), *history[-1][1:]))
    return result(bracket)


def _name_of(mapped: StationProblem, cell: int, timetable: pd.DataFrame | None) -> str:
    """A set of moves that margins keep apart is named by those that the timetable makes most often."""
    spacer = mapped.spacers.get(cell)
    if spacer and not spacer.is_border and timetable is not None:
        taken = pd.concat([timetable["route_in"], timetable["route_out"]])
        if len(own := taken[taken.isin([route for route, _ in spacer.holds])]):
            return f"the moves {some(own.value_counts().index, 3)}"
    return mapped.problem.cells[cell]


def _check_method(case: Case, method: str, budget: Budget) -> None:
    require_choice("method", method, METHODS)
    if method != "auto" and case.trains > _MOST_TRAINS_BY_MODEL:
        raise InputError(
            f"The method {method} takes at most {_MOST_TRAINS_BY_MODEL} trains, not {case.trains:,}. Use auto."
        )
    if method != "auto" and case.trains > _QUICK_BY_MODEL and not budget.timed:
        message = f"The method {method} can take many minutes on {case.trains} trains. Give a time limit, or use auto."
        warnings.warn(message, CapkitWarning, stacklevel=4)


def _check_repeatable(case: Case, objective: str) -> None:
    problems = Problems()
    if objective != "occupation":
        problems.add("", f"A cyclic timetable minimises its period, so the objective cannot be {objective}.")
    for train_type in (case.type_by_name[traffic.type] for traffic in case.traffic if traffic.count):
        if case.is_standing(train_type):
            problems.add(train_type.place, f'"{train_type.name}" starts or ends on a track, so it cannot repeat.')
    if problems and case.period_s and objective == "occupation":
        problems.add("", "The case has a period, so its trains repeat. To run them once: --no-cyclic, or cyclic=False.")
    problems.raise_if_any()


def _why_none(case: Case, cyclic: bool, mapped: StationProblem, clash: tuple[int, ...]) -> tuple[str, ...]:
    """Trains that may wait can always go one by one. Only these rules can stand in the way."""
    if clash:
        rows = {window.train: window.place for window in case.windows}
        kinds = (mapped.types[mapped.problem.trains[train].kind] for train in clash)
        trains = [
            f"{name} ({rows[name]})" if name else f"one of type {kind} ({case.type_by_name[kind].place})"
            for name, kind in zip((mapped.names[train] for train in clash), kinds, strict=True)
        ]
        return (
            f"These trains cannot all keep their windows and find a track: {', '.join(trains)}.".replace(" ()", ""),
        )
    reasons = []
    if case.windows:
        places = ", ".join(
            f"{window.train} ({window.place})" if window.place else window.train for window in case.windows[:10]
        )
        reasons.append(f"Look at the time windows of {places}{', and others' if len(case.windows) > 10 else ''}.")
    for traffic in (traffic for traffic in case.traffic if traffic.count and traffic.every_s):
        place = f" ({traffic.place})" if traffic.place else ""
        limits = (traffic.count * ((traffic.every_s or 0) + sign * traffic.tolerance_s) for sign in (-1, 1))
        period = " That needs a period of {:,} to {:,} s.".format(*limits) if cyclic else ""
        reasons.append(f"{traffic.type} must run every {traffic.every_s} s{place}.{period}")
    if case.relations or any(traffic.at_s is not None for traffic in case.traffic):
        reasons.append("Clock minutes and relations may stand in the way: plan names those that clash.")
    for train_type in (case.type_by_name[traffic.type] for traffic in case.traffic if traffic.count):
        if case.is_standing(train_type):
            reasons.append(f"Each train of type {train_type.name} needs a track of its own to start or end on.")
    return tuple(reasons)
