"""How many trains a scheme carries while a repeating service keeps its fixed times, and a buffer.

Trains beyond the service are paths at any minute, in its mix. So a larger number has all the trains of a smaller one.
"""

from collections.abc import Mapping
from dataclasses import replace

from capkit.capacity.plan.answer import Plan
from capkit.capacity.plan.options import Options
from capkit.capacity.plan.solve import default_work
from capkit.capacity.plan.station import Station
from capkit.capacity.plan.trials import require_kept, trial
from capkit.core.budget import Budget
from capkit.core.limits import MOST_TRAINS
from capkit.decisions.decide.demand import Demand
from capkit.decisions.decide.headroom import ENOUGH, NOT_ENOUGH, UNDECIDED, Headroom, least_refuted, shared_limits
from capkit.decisions.service import is_open
from capkit.decisions.side_by_side import smallest_first
from capkit.station.case import Case
from capkit.station.variations import Group, counts_of, groups, with_extra_paths, without_fixed_times

_FIRST_TRY, _TRY = 0.3, 0.07  # the counted work of the plan on which the verdict hangs, and of each other
_LEAST_S, _LEAST_WORK = 0.03, 0.003
_THINNING = 1.0  # the counted work of all the plans of parts of a service


def state_of(plan: Plan, buffer_s: int) -> str:
    if is_open(plan, buffer_s):
        return UNDECIDED
    return ENOUGH if plan.value is not None and plan.value >= buffer_s else NOT_ENOUGH


def service_rooms(
    stations: Mapping[str, Case], plans: Mapping[str, Plan], buffer_s: int, budget: Budget, demand: Demand
) -> dict[str, Headroom]:
    """From each scheme's plan of the first demand. Unless the demand is a table, more trains are tried too."""
    rooms: dict[str, Headroom] = {}
    for name, smaller in smallest_first(stations):
        plan, share = plans[name], budget.share(1 / (len(plans) - len(rooms)))
        known = max((rooms[other] for other in smaller), key=lambda room: room.fits, default=Headroom(0, None, None))
        state = state_of(plan, buffer_s)
        if state != ENOUGH:
            part = _greatest_part(plan.case, buffer_s, share)
            at_most = plan.case.trains - 1 if state == NOT_ENOUGH else None
            if at_most is None and not demand.services:
                refuted = _too_many(stations[name], buffer_s, share)
                at_most = refuted - 1 if refuted <= MOST_TRAINS else None
            room = Headroom(part.case.trains if part else 0, at_most, part)
        else:
            room = Headroom(plan.case.trains, None, plan)
        if known.fits > room.fits:
            room = replace(room, fits=known.fits, result=known.result)
        grows = state == ENOUGH and not demand.services
        rooms[name] = _grown(stations[name], room, buffer_s, demand.peak, share) if grows else room
    return shared_limits(stations, rooms)


def _tried(case: Case, buffer_s: int, budget: Budget, start: Plan | None, prove: bool) -> tuple[str, Plan | None]:
    """Whether the trains fit with this buffer. No greater one is looked for, and no bound on it."""
    if budget.remaining_s() < _LEAST_S:  # with no search at all, not even one train would be said to fit
        budget = budget.share(1)
        budget.time_limit, budget.effort = None, _LEAST_WORK
    options, earlier = Options(case.period_s), start and start.timetable
    outcome = trial(Station(case), case, options, budget, default_work(case, budget), buffer_s, earlier, prove)
    if outcome.timetable is None:
        return NOT_ENOUGH if outcome.impossible else UNDECIDED, None
    timetable = require_kept(case, options, outcome.timetable, buffer_s)
    return ENOUGH, Plan(value=buffer_s, bound=case.period_s, timetable=timetable, case=case, options=options)


def _too_many(case: Case, buffer_s: int, budget: Budget) -> int:
    return least_refuted(without_fixed_times(case), case.available_s, budget.share(0.2), buffer_s)


def _grown(case: Case, room: Headroom, buffer_s: int, peak: int, budget: Budget) -> Headroom:
    too_many = _too_many(case, buffer_s, budget)
    fits, best, failed = room.fits, room.result if isinstance(room.result, Plan) else None, too_many
    while fits + 1 < failed and not budget.interrupted:
        decisive = fits < peak < failed
        trains = peak if decisive else (fits + failed) // 2
        part = budget.share(1 / (failed - fits - 1).bit_length(), _FIRST_TRY if decisive else _TRY)
        state, plan = _tried(with_extra_paths(case, trains), buffer_s, part, best, prove=decisive)
        fits, best, failed = (plan.case.trains, plan, failed) if plan else (fits, best, trains)
        too_many = trains if state == NOT_ENOUGH else too_many
    return Headroom(fits, too_many - 1 if too_many <= MOST_TRAINS else None, best)


def _greatest_part(case: Case, buffer_s: int, budget: Budget) -> Plan | None:
    """Add the services one by one, the most frequent first, and leave out each that is not fitted.

    A regular service runs whole or not at all. Of a type with no interval, as many trains run as are fitted.
    """
    regular = {traffic.type for traffic in case.traffic if traffic.every_s}
    running = {group: count for group, count in groups(case).items() if count}
    kept: dict[Group, int] = {}
    best = None
    for done, group in enumerate(sorted(running, key=lambda group: (regular.isdisjoint(group), -running[group]))):
        share = budget.share(1 / (len(running) - done), _THINNING / len(running))
        fits, failed, count = 0, running[group] + 1, running[group]
        while fits < count < failed and not budget.interrupted:
            part = case.with_traffic(counts_of(kept | {group: count}))
            if plan := _tried(part, buffer_s, share.share(0.5), best, prove=False)[1]:
                fits, best, kept[group] = count, plan, count
            else:
                failed = count
            count = (fits + failed) // 2 if regular.isdisjoint(group) else 0
    return best
