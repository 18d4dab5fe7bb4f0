"""Plan a repeating service: a checked timetable with the greatest buffer, and a proven bound on that."""

from collections.abc import Iterable
from contextlib import suppress
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd

from capkit.capacity.plan import spreading
from capkit.capacity.plan.answer import Plan
from capkit.capacity.plan.dwells import could_vary, steadied
from capkit.capacity.plan.misfit.changes import least_changes
from capkit.capacity.plan.misfit.clash import Demand, find_clash, require_no_contradiction
from capkit.capacity.plan.question import Options, Question, require_plannable
from capkit.capacity.plan.solve import Planner, better, compile_kernels, default_work
from capkit.capacity.plan.spare import More, spare_paths_within
from capkit.capacity.plan.station import Station
from capkit.capacity.plan.trials import Trials
from capkit.capacity.plan.wording import row
from capkit.capacity.works import no_works, without_works
from capkit.core.budget import Budget, Progress
from capkit.core.errors import InputError, RejectedTimetable, require_periods, require_whole
from capkit.core.files.cases import load_station
from capkit.core.files.tables import TableInput
from capkit.core.limits import MOST_PERIODS_TRIED, MOST_SECONDS
from capkit.scheduling.service_rules import in_force, running
from capkit.station.case import HOUR_S, Case
from capkit.station.formations.couplings import fixed_orders, formations
from capkit.station.timetable_files import read_timetable
from capkit.station.validation import validate_for_solving
from capkit.station.variations import without_slack

_MORE_PERIODS = 0.2  # of the work, for each further number of periods that is tried
_SAME_DWELLS, _STEADYING, _SPREADING, _CLASHING = 0.15, 0.15, 0.25, 0.5  # shares of the work


def plan(
    case: Case | str | Path,
    *,
    scheme: str | None = None,
    release: str | None = None,
    period_s: int | None = None,
    periods: int | None = None,
    step_s: int = 1,
    one_platform: bool = False,
    same_dwell: bool = False,
    spare: str | Iterable[str] = (),
    spare_buffer_s: int = 0,
    time_limit: float | None = None,
    effort: float = 1.0,
    seed: int = 0,
    workers: int | None = None,
    progress: bool | None = None,
    start: Plan | pd.DataFrame | str | Path | None = None,
) -> Plan:
    """The repeating timetable that keeps intervals, clock minutes and relations, with the greatest buffer.

    Where the service does not fit, the answer names what clashes and the least change that it found to mend that.
    A service is a type with an interval.

    Args:
        case: A station case: a folder, a workbook, an example's name or a loaded case.
        scheme: By default the case's first.
        release: "sectional" or "route". By default the case's.
        period_s: The time in which all times repeat. By default the case's, or else an hour.
        periods: How many periods the tracks and routes take to come round. By default the fewest that fit, up to four.
        step_s: Times are multiples of this.
        one_platform: Whether all trains of a service take one track.
        same_dwell: Whether they all stay as long even where that costs buffer. They always do where it costs none.
        spare: Types for which to count the further paths that would fit.
        spare_buffer_s: The buffer that those must leave between all trains.
        time_limit: Seconds to solve for. With none, a fixed amount of work is done, which reproduces.
        effort: A factor on that fixed work.
        seed: The seed of the search.
        workers: How many searches may run at once. By default two, or with a time limit all cores.
        progress: Whether to show a progress bar. By default, only in a terminal or a live notebook.
        start: An earlier plan or timetable to begin from. If it is valid here, the result is no worse.
    """
    budget, whole = Budget(time_limit, seed, effort, workers), load_station(case)
    types = list(dict.fromkeys(spare)) if isinstance(spare, Iterable) and not isinstance(spare, str) else [spare]
    require_whole("spare_buffer_s", spare_buffer_s, most=MOST_SECONDS)
    station = whole.with_scheme(scheme).with_release(release)
    for name in types:
        More(station, name)
    compile_kernels()
    budget.restart()
    found = plan_within(
        station if period_s is None else station.with_period(period_s),
        budget.share(1 / (1 + len(types))),
        periods=periods,
        progress=progress,
        start=start,
        step_s=require_whole("step_s", step_s, 1, MOST_SECONDS),
        one_platform=one_platform,
        same_dwell=same_dwell,
    )
    notes = found.notes
    if not scheme and len(whole.schemes) > 1:
        notes = (f"No scheme was named, so the first was taken: {station.scheme}.", *notes)
    paths = [
        spare_paths_within(found, name, budget.share(1 / (len(types) - place)), spare_buffer_s, progress)
        for place, name in enumerate(types if found.timetable is not None else ())
    ]
    return replace(found, spare=tuple(paths), notes=notes, budget=budget, elapsed_s=budget.elapsed_s())


def plan_within(
    given: Case,
    budget: Budget,
    *,
    periods: int | None = None,
    progress: bool | None = False,
    start: Plan | TableInput | None = None,
    spread: bool = True,
    prove: bool = True,
    explain: bool = True,
    proven: Plan | None = None,
    **options: Any,
) -> Plan:
    """`plan` for other studies, of one scheme. The budget's clock starts again here, once the kernels are compiled.

    Without `prove` the work goes into the timetable, and the bound may be weak. Without `spread` neither the slack
    nor the dwells are evened out. Without `explain` there is no search for a clash. `proven` is a plan of this very
    question, whose bound is taken over. `options` are fields of `Options`.
    """
    case = without_works(given).with_period(given.period_s or HOUR_S)
    periods = proven.periods if proven else periods
    fewest = 1 if periods is None else require_periods(periods, case.period_s)
    question = Question(Station(case), case, Options(periods=fewest, **options))
    validate_for_solving(case)
    require_plannable(case, question.options)
    notes = [] if given.period_s else ["The case has no period_s, so its traffic was taken as one hour's."]
    notes += [
        f"The relation{row(r.place)} between {r.type} and {r.other_type} lapses, as one of them has no trains."
        for r in case.relations
        if r not in in_force(case)
    ]
    notes += fixed_orders(formation for formation, _ in formations(case))

    compile_kernels()
    budget.restart()
    if start is None and (rigid := without_slack(case)):
        with suppress(InputError):  # a rule of service may need the slack
            start = plan_within(
                rigid, budget.share(0.4), periods=fewest, spread=False, prove=False, explain=False, **options
            )
    earlier = start.timetable if isinstance(start, Plan) else None if start is None else read_timetable(start)
    work = default_work(case, budget)
    if proven is None:
        with budget.catching_interrupt():
            require_no_contradiction(question, budget)
    with Progress(f"Planning {case.trains} trains", progress) as bar:
        planned = partial(_planned, budget, bar, spread, prove, proven)
        kept_s = int(start.value or 0) if isinstance(start, Plan) else 0
        found = planned(question, earlier, kept_s, 0.75 if spread or explain else 1)
        if periods is not None and found.periods_ruled_out:
            found = replace(found, infeasible=True)
        for more in range(2, MOST_PERIODS_TRIED + 1) if periods is None else ():
            if found.timetable is not None or found.infeasible or budget.expired():
                break
            bar.update(0.5, f"trying {more} periods")
            freer, ruled_out = question.with_options(periods=more), found.periods_ruled_out
            with budget.catching_interrupt():
                tried = Trials(budget.share(0.25), _MORE_PERIODS * work).run(freer, start=earlier, prove=prove)
                if tried.best:
                    found = replace(planned(freer, tried.timetable(), 0, 0.75), periods_ruled_out=ruled_out)
                elif tried.is_ruled_out:
                    found = replace(found, periods_ruled_out=(*ruled_out, more))
        if found.timetable is None and explain:
            bar.update(0.5, "looking for what clashes")
            found = _explained(question, found, budget, work)
    return replace(found, notes=tuple(notes), assumed=no_works(given), elapsed_s=budget.elapsed_s())


def _planned(
    budget: Budget,
    bar: Progress,
    spread: bool,
    prove: bool,
    proven: Plan | None,
    question: Question,
    earlier: pd.DataFrame | None,
    earlier_buffer_s: int,
    share: float,
) -> Plan:
    """The plan for one number of periods. Its search takes this `share` of the time."""
    planner, even, work = Planner(question, budget.seed), None, default_work(question.case, budget)
    if not question.options.same_dwell and could_vary(question.case):
        even = Planner(question.with_options(same_dwell=True), budget.seed)

    def watch(done: float) -> None:
        bar.update(done, f"{planner.best.value} s, bound {planner.bound} s" if planner.best else "")

    with budget.catching_interrupt():
        for each in filter(None, (planner, even)):
            each.start_from(earlier, earlier_buffer_s)
        if proven and proven.bound is not None:
            planner.bound, planner.binding = int(proven.bound), proven.binding
            planner.load_bound = proven.any_periods_bound or planner.bound
        elif prove or not budget.timed:  # On a large node the bound takes seconds.
            planner.bound_by_load(budget.share(0.3))
        if even:  # whole services move faster than single trains, and are what a planner wants
            even.bound = planner.bound
            even.solve(budget.share(0.2), _SAME_DWELLS * work, prove=False)
            if even.best and even.best.value >= planner.wanted:
                planner.start_from(even.best)
        planner.solve(budget.share(share), work, prove, watch)
    even_best = even.best if even else None
    best = better(even_best, planner.best)
    with budget.catching_interrupt():
        if best and spread:
            kept = (even or planner).question
            if even and best is not even_best:
                kept, best = steadied(question, best, budget.share(0.4), _STEADYING * work)
            left = _SPREADING * work + max(0, work - planner.spent)
            best = spreading.spread(kept, best, planner.bound, left, budget.share(1))
    planner.best = best
    found = _answer(planner, budget)
    even_best = even_best if even and found.uneven_dwells else best
    return replace(found, same_dwell_buffer_s=int(even_best.value) if even_best else None)


def _answer(planner: Planner, budget: Budget) -> Plan:
    """The planner's bracket, with its timetable checked."""
    question, best = planner.question, planner.best
    if best and best.value > planner.bound:
        raise RejectedTimetable(f"A timetable keeps {best.value} s, against a bound of {planner.bound} s.")
    infeasible = planner.is_ruled_out and planner.never_fits(budget)
    # The trains that rule out one number of periods need not be those that rule out all.
    binding = () if infeasible and planner.load_bound >= 0 else planner.binding
    return Plan(
        value=int(best.value) if best else None,
        bound=None if planner.is_ruled_out else int(planner.bound),
        any_periods_bound=None if infeasible else int(planner.load_bound),
        periods_ruled_out=(question.options.periods,) if planner.is_ruled_out else (),
        timetable=question.checked(question.mapped.timetable(best), best.value) if best else None,
        infeasible=infeasible,
        budget=budget,
        case=question.case,
        options=question.options,
        binding=binding if len(binding) < len(running(question.case)) else (),
    )


def _explained(question: Question, found: Plan, budget: Budget, work: float) -> Plan:
    demands: tuple[Demand, ...] = ()
    with budget.catching_interrupt():
        if found.periods in found.periods_ruled_out:
            never = found.any_periods_bound is None
            demands, words, cause = find_clash(question, found.binding, budget.share(0.3), _CLASHING * work, never)
            found = replace(found, clash=words, clash_cause=cause)
        return replace(found, mended=tuple(least_changes(question, demands, budget.share(1), work)))
    return found
