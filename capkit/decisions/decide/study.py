"""Is the dearer layout needed, and does it pay? A verdict at the planned demand, and the tests of it."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any

from capkit.capacity.plan.question import require_plannable
from capkit.capacity.plan.solve import compile_kernels
from capkit.core.budget import Budget, Progress
from capkit.core.errors import InputError, did_you_mean, require_number, require_whole
from capkit.core.files.tables import TableInput
from capkit.core.limits import MOST_SECONDS
from capkit.decisions.compare.study import layouts
from capkit.decisions.decide.answer import Decision
from capkit.decisions.decide.clock_face import service_rooms
from capkit.decisions.decide.demand import Demand, read_demand
from capkit.decisions.decide.headroom import Headroom, headrooms
from capkit.decisions.decide.money import values_of
from capkit.decisions.decide.shares import gains_by_share, mixed_stations
from capkit.decisions.decide.stress import stress_a_mix, stress_a_service
from capkit.decisions.planning import is_open, judge_service, plan_service, plan_together
from capkit.decisions.service import Service, Terms, terms_of
from capkit.decisions.side_by_side import includes
from capkit.scheduling.solve import prepare
from capkit.station import variations
from capkit.station.case import Case
from capkit.station.validation import validate_for_solving

_HEADROOM_WORK = 0.4  # the counted work for each scheme, against that of `compress`
_LATER_WORK = 0.5  # of the first year's, for a later year
_AGAIN = (0.2, 0.1)  # of the time left, and of the work of `plan`, to plan again from a timetable in hand

Stations = dict[str, Case]


def decide(
    case: Any,
    schemes: Sequence[str] | None = None,
    *,
    demand: int | TableInput | None = None,
    growth: float = 0.0,
    years: int = 20,
    first_year: int = 0,
    max_rate: float = 0.7,
    costs: Mapping[str, float] | None = None,
    path_value: float | None = None,
    delay_minute_value: float | None = None,
    discount_rate: float | None = None,
    life_years: int | None = None,
    days_a_year: float | None = None,
    hours_a_day: float | None = None,
    border_headway_s: int = 180,
    buffer_s: int = 30,
    fixed_times: bool = True,
    path_type: str | None = None,
    dispatch: bool = False,
    delays: Mapping[str, Any] | None = None,
    turnback_shares: Iterable[float] | None = None,
    mixes: TableInput | None = None,
    release: str | None = None,
    time_limit: float | None = None,
    effort: float = 1.0,
    seed: int = 0,
    workers: int | None = None,
    progress: bool | None = None,
) -> Decision:
    """Find the cheapest scheme that takes the demand of the next `years`, and what each dearer one is worth.

    A scheme is enough if the trains occupy it for at most `max_rate` of the time. A service with a period and fixed
    times must instead keep those and `buffer_s`. The verdict is then tested under stricter rules. With a `path_value`
    or a `delay_minute_value`, each dearer scheme is appraised.

    Args:
        case: A station case, or a list or dict of cases, as in `compare`.
        schemes: The schemes to judge, by default all. One will do.
        demand: Trains in the case's mix, by default its own number. Or a table of service plans: `year`, `type` and
            `count`.
        growth: The fraction by which a number of trains grows each year.
        years: For how many years after the first the layout must be enough.
        first_year: The year of the first demand, such as 2030.
        max_rate: The greatest occupation rate that is accepted, as a fraction.
        costs: What each scheme costs, by name. Without them, the order of the schemes is that of their costs.
        path_value: What one train that runs once is worth, if it could not run otherwise.
        delay_minute_value: What one minute of one train's delay costs. It needs a case with a period.
        discount_rate: A fraction a year. By default 0.035 is assumed.
        life_years: For how long the works earn. By default 60 is assumed.
        days_a_year: On how many days this traffic runs. By default 300 is assumed.
        hours_a_day: For how long a period's trains repeat. By default the operating time is assumed.
        border_headway_s: The headway of the open line with which the verdict is tested.
        buffer_s: The time between trains that a service with fixed times must keep. For others it tests the verdict.
        fixed_times: False judges a clock-face service as a mix that may run in any order.
        path_type: The train type of the spare paths. By default the first with no interval, or else the commonest.
        dispatch: Whether a dispatcher may change the order and the tracks of late trains.
        delays: Other keywords of `simulate_delays`, such as {"entry_delay_s": 90}.
        turnback_shares: The shares of turn-backs at which the gain is bracketed. By default, 0 to 1 in steps of 0.2.
        mixes: A table of traffic mixes, in place of those shares.
        release: "sectional" or "route". By default, the case's own rule.
        time_limit: Seconds for all of this. With none, a fixed amount of work is done, which reproduces.
        effort: A factor on that fixed work.
        seed: The seed of the searches.
        workers: How many searches may run at once. By default two, or with a time limit all cores.
        progress: Whether to show a progress bar. By default, only in a terminal or a live notebook.
    """
    budget = Budget(time_limit, seed, effort, workers)
    given = layouts(case, schemes, release)
    priced = _costs(costs, list(given))
    given = {name: given[name] for name in _cheapest_first(given, priced)}
    first = next(iter(given.values()))
    if len({(station.available_s, station.period_s) for station in given.values()}) > 1:
        raise InputError(
            "The cases have different operating hours or periods, so one demand cannot be put to them all."
        )
    plan = read_demand(first, demand, growth, years, first_year)
    max_rate = require_number("max_rate (a fraction: 0.7 is 70%)", max_rate, most=1, above=True)
    border_headway_s = require_whole("border_headway_s", border_headway_s, most=MOST_SECONDS)
    buffer_s = require_whole("buffer_s", buffer_s, most=MOST_SECONDS)
    terms = terms_of(first, path_type, buffer_s, dispatch, delays, hours_a_day)
    values = values_of(
        path_value, delay_minute_value, discount_rate=discount_rate, life_years=life_years, days_a_year=days_a_year
    )
    if first.period_s is None and delay_minute_value and path_value is None:
        raise InputError("Delays are simulated only for a case with a period_s. Give it one, or give a path_value.")
    stages, clock_face, notes = _stages(given, plan, fixed_times)
    stations = stages[0]
    if clock_face and plan.trains < first.trains and not plan.services:
        raise InputError(
            f"The demand of {plan.trains:,} trains is less than the service of {first.trains:,}. Say which trains run, "
            "in a table of demand, or set the service's times aside with fixed_times=False."
        )
    shares = () if clock_face and turnback_shares is None and mixes is None else turnback_shares
    mixed = mixed_stations(_changed(stations, variations.without_fixed_times), shares, mixes)

    if first.period_s:
        compile_kernels()
    prepare("auto", 1, budget)
    judging = budget.share(0.7 if mixed else 1)
    rooms: dict[int, dict[str, Headroom]] = {}
    services: dict[int, Service] = {}
    with Progress("Deciding", progress) as bar:
        sizing = judging.share(0.75)
        for done, (year, cases) in enumerate(stages.items()):
            bar.update(0.4 * done / len(stages), "trains that fit")
            share = sizing.share(1 / (len(stages) - done), _LATER_WORK if year else 1)
            today = cases if plan.services else _at(cases, plan.trains, clock_face)
            if clock_face:
                services[year] = plan_service(today, terms, share, {})
                rooms[year] = service_rooms(cases, services[year].plans, buffer_s, share, plan)
                continue
            allowed_s = round(max_rate * first.available_s, 6)
            rooms[year] = headrooms(cases, allowed_s, share.share(0.7 if first.period_s else 1, _HEADROOM_WORK))
            if first.period_s and not budget.expired():
                services[year] = plan_service(today, terms, share, _timetables(rooms[year]))
        bar.update(0.4, "testing the verdict")
        peak = stages[plan.peak_stage] if plan.services else _at(stations, plan.peak, clock_face)
        tests, rooms[plan.peak_stage] = (stress_a_service if clock_face else stress_a_mix)(
            peak, rooms[plan.peak_stage], max_rate, border_headway_s, buffer_s, judging.share(0.3 if services else 1)
        )
        wants_later = services and not plan.services and values and values.delay_minute_value
        serving = budget.share((0.65 if wants_later else 1) * (0.5 if mixed else 1))
        for done, (year, service) in enumerate(services.items()):
            bar.update(0.45, "spare paths and delays")
            share = serving.share(1 / (len(services) - done), _LATER_WORK if year else 1)
            services[year] = judge_service(_with_timetables_in_hand(service, rooms[year], share), share)
        if wants_later and not budget.expired():
            bar.update(0.55, "delays under a later demand")
            services |= _later_service(
                stations, rooms[0], plan, clock_face, terms, budget.share(0.5 if mixed else 1, _LATER_WORK)
            )
        by_share = gains_by_share(mixed, budget, lambda done: bar.update(0.65 + 0.35 * done, "turn-back shares"))
    return Decision(
        stations=stations,
        rooms_by_stage=rooms,
        services=services,
        demand=plan,
        max_rate=max_rate,
        least_buffer_s=buffer_s if clock_face else None,
        costs=priced,
        values=values,
        terms=terms,
        tests=tuple(tests),
        by_share=by_share,
        notes=(*plan.notes, *notes),
        budget=budget,
    )


def _stages(given: Stations, plan: Demand, fixed_times: bool) -> tuple[dict[int, Stations], bool, list[str]]:
    """The stations with each service plan, by its first year; whether their fixed times are kept; and what to say."""
    if not isinstance(fixed_times, bool):
        raise InputError(f"fixed_times is {fixed_times!r}, but must be True or False.")
    stages = {
        year: {
            name: replace(case, traffic=plan.services.get(year, case.traffic), windows=())
            for name, case in given.items()
        }
        for year in plan.services or [0]
    }
    everything = [case for cases in stages.values() for case in cases.values()]
    period_s, notes = everything[0].period_s, []
    timed = any(case != variations.without_fixed_times(case) for case in everything)
    clock_face = timed and fixed_times and period_s is not None
    if not clock_face:
        stages = {year: _changed(cases, variations.without_fixed_times) for year, cases in stages.items()}
    if (timed and not clock_face) or any(case.windows for case in given.values()):
        what = "time windows" if clock_face else "fixed times"
        remedy = " To keep them, give the case a period_s." if timed and period_s is None else ""
        notes.append(f"The case's {what} are set aside. With them, fewer trains may fit.{remedy}")
    if clock_face and not plan.services and plan.peak > everything[0].trains:
        notes.append("Trains beyond the case's own service come in its mix, and may run at any minute.")
    if len({frozenset((t.type, t.count) for t in case.traffic if t.count) for case in stages[0].values()}) > 1:
        notes.append("The cases have different traffic, and each is judged in its own mix.")
    for case in (case for cases in stages.values() for case in cases.values()):
        validate_for_solving(case)
        if clock_face:
            require_plannable(case)
    return stages, clock_face, notes


def _changed(stations: Stations, change: Callable[[Case], Case]) -> Stations:
    return {name: change(case) for name, case in stations.items()}


def _at(stations: Stations, trains: int, clock_face: bool) -> Stations:
    grown = variations.with_extra_paths if clock_face else variations.with_trains
    return {name: grown(case, trains) for name, case in stations.items()}


def _later_service(
    stations: Stations, rooms: Mapping[str, Headroom], plan: Demand, clock_face: bool, terms: Terms, budget: Budget
) -> dict[int, Service]:
    """In the last year whose demand all the schemes carry. Delays grow faster than the traffic does."""
    common = min(room.fits for room in rooms.values())
    carried = [year for year in range(plan.years + 1) if plan.trains < plan.after(year) <= common]
    if not carried:
        return {}
    later = plan_service(_at(stations, plan.after(carried[-1]), clock_face), terms, budget, _timetables(rooms))
    return {carried[-1]: judge_service(later, budget, spare=False)}


def _timetables(rooms: Mapping[str, Headroom]) -> dict[str, Any]:
    return {name: room.result for name, room in rooms.items()}


def _with_timetables_in_hand(service: Service, rooms: Mapping[str, Headroom], budget: Budget) -> Service:
    """A later search may have fitted as many trains as a plan failed to. The plans then start again from there."""
    plans, buffer_s = service.plans, service.terms.buffer_s
    if not any(is_open(plan, buffer_s) and rooms[name].fits >= plan.case.trains for name, plan in plans.items()):
        return service
    stations = {name: plan.case for name, plan in plans.items()}
    return replace(service, plans=plan_together(stations, buffer_s, budget.share(*_AGAIN), _timetables(rooms), plans))


def _costs(costs: Mapping[str, float] | None, names: list[str]) -> dict[str, float]:
    if costs is not None and not isinstance(costs, Mapping):
        raise InputError(f'costs must give a cost by scheme, such as {{"{names[0]}": 100}}.')
    if not costs:
        return {}
    if missing := [name for name in names if name not in costs]:
        raise InputError(f'costs has none for "{name}".{did_you_mean(name, map(str, costs))}' for name in missing)
    return {name: require_number(f'the cost of "{name}"', costs[name]) for name in names}


def _cheapest_first(stations: Mapping[str, Case], costs: Mapping[str, float]) -> list[str]:
    """With no costs, in the order given, but that a scheme comes after those whose routes it has."""

    def cost(name: str) -> tuple[float, int]:
        return costs.get(name, 0), sum(includes(stations[name], other) for other in stations.values())

    return sorted(stations, key=cost)
