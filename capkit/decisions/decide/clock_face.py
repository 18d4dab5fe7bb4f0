"""How many trains a scheme carries while a repeating service keeps its fixed times, and a buffer.

Trains beyond the service are paths at any minute, in its mix. So a larger number has all the trains of a smaller one.
"""

from collections.abc import Mapping

from capkit.capacity.compress.question import Question
from capkit.capacity.plan.answer import Plan
from capkit.core.budget import Budget
from capkit.decisions.decide.demand import Demand
from capkit.decisions.decide.headroom import (
    ENOUGH,
    NOT_ENOUGH,
    UNDECIDED,
    Headroom,
    below,
    least_refuted,
    roomiest,
    shared_rooms,
)
from capkit.decisions.planning import fitted, is_open
from capkit.decisions.side_by_side import smallest_first
from capkit.station.case import Case
from capkit.station.variations import Group, counts_of, groups, with_extra_paths, without_fixed_times

_FIRST_TRY, _TRY = 0.3, 0.07  # the counted work of the plan on which the verdict hangs, and of each other
_THINNING = 1.0  # the counted work of all the plans of parts of a service


def state_of(plan: Plan, buffer_s: int) -> str:
    if is_open(plan, buffer_s):
        return UNDECIDED
    return ENOUGH if plan.value is not None and plan.value >= buffer_s else NOT_ENOUGH


def service_rooms(
    stations: Mapping[str, Case], plans: Mapping[str, Plan], buffer_s: int, budget: Budget, demand: Demand
) -> dict[str, Headroom]:
    """From each scheme's plan of the first demand. Unless the demand is a table, more trains are tried too."""

    def measured(name: str, smaller: dict[str, Headroom], part: Budget) -> Headroom:
        plan, state = plans[name], state_of(plans[name], buffer_s)
        if state == ENOUGH:
            room = Headroom(plan.case.trains, None, plan).with_timetable(roomiest(smaller).result)
            return room if demand.services else _grown(stations[name], room, buffer_s, demand.peak, part)
        fitting, at_most = _greatest_part(plan.case, buffer_s, part), None
        if state == NOT_ENOUGH:
            at_most = plan.case.trains - 1
        elif not demand.services:
            at_most = below(_too_many(stations[name], buffer_s, part))
        return Headroom(0, at_most, None).with_timetable(fitting).with_timetable(roomiest(smaller).result)

    def carried_over(case: Case, start: Plan, part: Budget) -> Plan | None:
        counts, own = Question(start.case).counts, Question(case).counts
        if start.case.trains >= case.trains:
            return fitted(with_extra_paths(case, start.case.trains), buffer_s, part, start, prove=False)
        is_part = all(count <= own.get(name, 0) for name, count in counts.items())
        return fitted(case.with_traffic(counts), buffer_s, part, start, prove=False) if is_part else None

    return shared_rooms(stations, smallest_first(measured, stations, budget.share(0.9)), carried_over, budget)


def _too_many(case: Case, buffer_s: int, budget: Budget) -> int:
    return least_refuted(without_fixed_times(case), case.available_s, budget.share(0.2), buffer_s)


def _grown(case: Case, room: Headroom, buffer_s: int, peak: int, budget: Budget) -> Headroom:
    too_many = _too_many(case, buffer_s, budget)
    fits, best, failed = room.fits, room.result if isinstance(room.result, Plan) else None, too_many
    while fits + 1 < failed and not budget.interrupted:
        decisive = fits < peak < failed
        if budget.expired() and not decisive:
            break
        trains = peak if decisive else (fits + failed) // 2
        part = budget.share(1 / (failed - fits - 1).bit_length(), _FIRST_TRY if decisive else _TRY)
        plan = fitted(with_extra_paths(case, trains), buffer_s, part, best, prove=decisive)
        if plan.value is not None:
            fits, best = plan.case.trains, plan
        else:
            failed = trains
            too_many = too_many if is_open(plan, buffer_s) else trains
    return Headroom(fits, below(too_many), best)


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
            if (plan := fitted(part, buffer_s, share.share(0.5), best, prove=False)).value is not None:
                fits, best, kept[group] = count, plan, count
            else:
                failed = count
            count = (fits + failed) // 2 if regular.isdisjoint(group) else 0
    return best
