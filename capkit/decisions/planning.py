"""Plan one repeating service on several schemes, then count its spare paths and simulate its delays."""

from collections.abc import Mapping
from dataclasses import replace
from functools import reduce
from typing import Any

from capkit.capacity.compress.answer import Compression
from capkit.capacity.plan.answer import Plan, with_proof_of
from capkit.capacity.plan.question import Question, require_plannable
from capkit.capacity.plan.solve import default_work
from capkit.capacity.plan.spare import SparePaths, spare_paths_within
from capkit.capacity.plan.station import Station
from capkit.capacity.plan.study import plan_within
from capkit.capacity.plan.trials import Trials
from capkit.capacity.works import without_works
from capkit.core.budget import Budget
from capkit.core.errors import InputError
from capkit.core.limits import MOST_PERIODS_TRIED
from capkit.decisions.service import Service, Terms
from capkit.decisions.side_by_side import larger_than, reseeded, smallest_first, spread
from capkit.station.case import Case
from capkit.timetables.delays.schemes import punctuality

# Shares of a time limit that is left, and of the counted work of `plan`.
_PLANS, _SPARE = (0.5, 0.5), (0.3, 0.25)
_MORE_PERIODS = 0.25  # likewise, for each further number of periods that is tried
_LEAST_S, _LEAST_WORK = 0.03, 0.003  # of a trial


def is_open(plan: Plan, buffer_s: int) -> bool:
    """Whether the buffer was neither found nor ruled out, however many periods the tracks take to come round."""
    most_s = plan.any_periods_bound
    return (plan.value is None or plan.value < buffer_s) and most_s is not None and most_s >= buffer_s


def fitted(case: Case, buffer_s: int, budget: Budget, start: Plan | None, prove: bool, too_few: int = 0) -> Plan:
    """Whether the trains fit with this buffer. No greater one is looked for, and no bound on it.

    Where the start's number of periods is proven too few, the tracks may take more to come round. `too_few` is a
    number that is known to be.
    """
    if budget.remaining_s() < _LEAST_S:  # with no search at all, not even one train would be said to fit
        budget = budget.share(1)
        budget.time_limit, budget.effort = None, _LEAST_WORK
    case = without_works(case)
    question, usual, part = Question(Station(case), case), start.periods if start else 1, budget
    fewest, earlier = max(usual, too_few + 1), start.timetable if start else None
    for periods in range(fewest, max(fewest, MOST_PERIODS_TRIED) + 1):
        question = question.with_options(periods=periods)
        outcome = Trials(part, default_work(case, part)).run(question, 1, buffer_s, earlier, prove)
        never_fits = outcome.never_fits(part)
        if outcome.best or never_fits or (periods == usual and not outcome.is_ruled_out):
            break
        part = budget.share(0.5, _MORE_PERIODS)
    most_s = buffer_s - 1 if never_fits else case.period_s
    found = Plan(
        value=None, bound=most_s, any_periods_bound=most_s, timetable=None, case=case, options=question.options
    )
    if (timetable := outcome.timetable()) is None:
        return found
    return replace(found, value=buffer_s, timetable=question.checked(timetable, buffer_s))


def plan_together(
    stations: Mapping[str, Case],
    buffer_s: int,
    budget: Budget,
    starts: Mapping[str, Compression | Plan | None],
    known: Mapping[str, Plan] | None = None,
    **options: Any,
) -> dict[str, Plan]:
    """A layout that has all of another's routes starts from its plan, and gives it its bound.

    Tracks take several periods to come round where fewer cannot keep `buffer_s`. `starts` has timetables that are in
    hand, of any number of trains. The bounds of the `known` plans of these very stations are kept.
    """
    known = known or {}

    def planned(name: str, smaller: dict[str, Plan], part: Budget) -> Plan:
        case, own, given = stations[name], known.get(name), starts.get(name)
        plans = [plan for plan in (own, *smaller.values(), given) if isinstance(plan, Plan) and plan.value is not None]
        best = max(plans, key=lambda plan: (plan.case.trains >= case.trains, plan.value), default=None)
        if own and own.status == "optimal" and best is own:
            return own
        periods = best.periods if best and best.periods > 1 and best.case.trains >= case.trains else None
        proven = own if own in plans and own and own.periods == (periods or 1) else None
        start = best or (given.timetable if given else None)
        plan = plan_within(case, part.share(0.85), start=start, periods=periods, proven=proven, **options)
        if plan.value is not None and (plan.bound or 0) < buffer_s and is_open(plan, buffer_s):
            freer = fitted(case, buffer_s, part.share(0.5, _MORE_PERIODS), plan, prove=True, too_few=plan.periods)
            if freer.value is not None:
                return plan_within(case, part.share(1), start=freer, periods=freer.periods, **options)
            return replace(plan, any_periods_bound=min(plan.any_periods_bound or 0, freer.any_periods_bound or 0))
        return plan

    found = smallest_first(planned, stations, budget, {name: plan for name, plan in known.items() if plan.infeasible})
    return {
        name: reduce(with_proof_of, [found[other] for other in larger_than(name, stations)], plan)
        for name, plan in found.items()
    }


def plan_service(
    stations: Mapping[str, Case], terms: Terms, budget: Budget, starts: Mapping[str, Compression | Plan | None]
) -> Service:
    """The service with its plans alone. Each station has one scheme and a period. It leaves part of a time limit."""
    try:
        for case in stations.values():
            require_plannable(case)
    except InputError as error:
        cause = " ".join(str(error).split())
        return Service({}, terms, notes=(f"There is no buffer, spare path or delay, as no plan can be made: {cause}",))
    plans = plan_together(stations, terms.buffer_s, budget.share(*_PLANS), starts)
    if any(is_open(plan, terms.buffer_s) for plan in plans.values()) and not budget.expired():
        plans = plan_together(stations, terms.buffer_s, reseeded(budget.share(*_PLANS), 1), starts, plans)
    return Service(plans, terms)


def judge_service(service: Service, budget: Budget, *, spare: bool = True) -> Service:
    """Add the spare paths and the delays to the plans. Those that there is no time for are left out."""
    terms, planned = service.terms, {name: plan for name, plan in service.plans.items() if plan.value is not None}
    roomy = {name: plan.case for name, plan in planned.items() if (plan.value or 0) >= terms.buffer_s}
    if spare and roomy and not budget.expired():

        def paths(name: str, part: Budget) -> SparePaths:
            return spare_paths_within(planned[name], terms.path_type, part, terms.buffer_s)

        rooms = dict(zip(roomy, spread(paths, list(roomy), budget.share(*_SPARE)), strict=True))
        service = _with_paths(service, roomy, rooms)
    if not planned:
        return service
    if budget.expired():
        return replace(service, notes=("The search ended before delays were simulated.",))
    with budget.catching_interrupt():
        # With all the work that `punctuality` takes: shorter searches find worse timetables for the tighter scheme.
        delays = punctuality(
            planned,
            dispatch=terms.dispatch,
            hours=terms.hours,
            time_limit=max(budget.remaining_s(), 1e-3) if budget.timed else None,
            effort=budget.effort,
            seed=budget.seed,
            workers=budget.workers,
            progress=False,
            **terms.delays,
        )
        if delays.budget.interrupted:
            budget.cancel()
        return replace(service, delays=delays)
    return service


def _with_paths(service: Service, stations: Mapping[str, Case], rooms: Mapping[str, SparePaths]) -> Service:
    """A layout has the paths of those that it includes, and no more than one that includes it."""
    larger, spare, fewer = {name: larger_than(name, stations) for name in stations}, {}, set()
    for name, own in rooms.items():
        alike = {other: room for other, room in rooms.items() if room.periods == own.periods}
        found = max(int(room.value or 0) for other, room in alike.items() if name in larger[other])
        bounded = (room for other, room in alike.items() if other in larger[name] and room.bound is not None)
        limit = min(bounded, key=lambda room: room.bound or 0, default=own)
        spare[name] = found, None if limit.bound is None else int(limit.bound)
        if not limit.holds_for_any_periods:
            fewer.add(name)
    terms = replace(service.terms, path_type=own.type)
    return replace(service, terms=terms, spare=spare, with_fewer_proofs=frozenset(fewer))
