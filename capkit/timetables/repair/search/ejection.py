"""Compiled: improve a plan by chains of ejections.

A train that costs something is lifted out and put where it would rather be. The trains in its way are lifted out in
turn, and so on until all have a place. To eject a train has a price, which grows for a pair that keeps ejecting each
other, so that in the end one of them moves instead. The chain is kept if the plan is no worse, and else undone.
"""

import numpy as np

from capkit.core.compiled import below, called, inlined, lean_kernel, uniform
from capkit.timetables.repair.packed import NONE, Day, Ints, Plan
from capkit.timetables.repair.search.placing import EJECTION, GRUDGES, OTHER, Flags, Room, find_clashes, place, time_of

_BARRED = 1e6  # a price that no moves add up to
_DROP = 2**32  # in seconds

# Prices are in units of a usual move.
_GRUDGE, _HEAT, _CHANGE = 0.66, 0.16, 0.03
_CROWDING = 0.5  # what each waiting train adds to the factor on those prices
_LEAST_FACTOR = 0.1  # for a chain's first step, and while it has no seconds to spare
_MOST_LOST = 2.0  # a chain that is so much worse is given up
_LONGEST = 200
_BESIDE, _REACH = 0.6, 12  # the share of chains that start up to so many trains from one that costs, to stir the plan
_LAST_CHANGE_S = 0.25  # less than any move, and more than any detour

_IMPROVE, _SETTLE, _FORCE, _LIST = range(4)
_NO_ROWS = np.zeros((0, 0), np.int64)


@called
def _cost(day: Day, plan: Plan, train: int) -> int:
    if plan.way[day.first_event[train]] == NONE:
        return int(day.worth[train] * _DROP)
    cost = 0
    for event in range(day.first_event[train], day.first_event[train + 1]):
        way, own, at = day.ways[plan.way[event]], day.events[event], time_of(day, plan, event)
        cost += own.counted * (abs(at - own.given) + way.shunt * abs(at - way.due)) + day.change_s * way.change
    return cost


@called
def _keep(day: Day, plan: Plan, room: Room, train: int, restore: bool) -> None:
    for event in range(day.first_event[train], day.first_event[train + 1]):
        if restore:
            plan.way[event], plan.column[event] = room.saved[event, 0], room.saved[event, 1]
        else:
            room.saved[event, 0], room.saved[event, 1] = plan.way[event], plan.column[event]


@called
def _lift(day: Day, plan: Plan, train: int) -> int:
    """Returns what that adds to the plan's cost."""
    before = _cost(day, plan, train)
    for event in range(day.first_event[train], day.first_event[train + 1]):
        plan.way[event] = NONE
    return _cost(day, plan, train) - before


@inlined
def _chain(day: Day, plan: Plan, room: Room, first: int, free: Flags, unit: float) -> int:
    """Returns the work."""
    was_dropped = plan.way[day.first_event[first]] == NONE
    room.waiting[0], room.touched[0], room.is_touched[first] = first, first, True
    _keep(day, plan, room, first, False)
    waiting, touched, work, worse = 1, 1, 0, _lift(day, plan, first)
    # Where not all trains fit, a chain may end with another one dropped.
    may_swap_from = below(room.random, 2 * _LONGEST) if was_dropped else _LONGEST
    tight, factor = _LEAST_FACTOR ** uniform(room.random), _LEAST_FACTOR ** uniform(room.random)
    for step in range(_LONGEST):
        slot = below(room.random, waiting)
        train, waiting = room.waiting[slot], waiting - 1
        room.waiting[slot] = room.waiting[waiting]
        worse -= _cost(day, plan, train)
        work += place(day, plan, room, train, factor * unit, factor * unit * _HEAT, day.change_s + _CHANGE * unit, free)
        worse += _cost(day, plan, train)
        is_stuck = plan.way[day.first_event[train]] == NONE
        is_own_fault = False
        for clash in range(min(find_clashes(day, plan, room, train), len(room.clashes))):
            event = room.clashes[clash, OTHER]
            other = train if event == NONE else day.events[event].train
            is_stuck |= not free[other]
            if is_stuck or plan.way[day.first_event[other]] == NONE:
                continue
            room.grudge[train % GRUDGES, other % GRUDGES] += _GRUDGE
            room.grudge[other % GRUDGES, train % GRUDGES] += _GRUDGE
            is_own_fault |= other == train
            if other != train:
                if not room.is_touched[other]:
                    room.touched[touched], room.is_touched[other], touched = other, True, touched + 1
                    _keep(day, plan, room, other, False)
                worse += _lift(day, plan, other)
                room.waiting[waiting], waiting = other, waiting + 1
        if is_stuck or is_own_fault:
            worse += _lift(day, plan, train)
            room.waiting[waiting], waiting = train, waiting + 1
        lost = (worse + _DROP // 2) % _DROP - _DROP // 2  # the seconds alone
        if is_stuck or not waiting or (step >= may_swap_from and worse <= 0):
            break
        if lost > _MOST_LOST * unit and not was_dropped:
            break
        factor = (1 + _CROWDING * waiting) * (tight if lost >= -unit and not was_dropped else 1.0)
    for train in room.touched[:touched]:
        room.is_touched[train] = False
        for other in room.touched[:touched]:
            room.grudge[train % GRUDGES, other % GRUDGES] = EJECTION
        if worse > 0:
            _keep(day, plan, room, train, True)
    return work


@lean_kernel
def _do(
    task: int, day: Day, plan: Plan, room: Room, trains: Ints, free: Flags, unit: float, work: int, found: Ints
) -> int:
    """One way in for all tasks, since each kernel would compile the same large parts again."""
    done = 0
    if task == _IMPROVE:
        while done < work:
            train, done = trains[below(room.random, len(trains))], done + 100
            if _cost(day, plan, train):
                if uniform(room.random) < _BESIDE:
                    train = (train + below(room.random, 2 * _REACH + 1) - _REACH) % len(free)
                if free[train]:
                    done += _chain(day, plan, room, train, free, unit)
        return done
    for train in trains:
        before = _cost(day, plan, train)
        if task != _LIST:
            _keep(day, plan, room, train, False)
            _lift(day, plan, train)
            place(day, plan, room, train, _BARRED, 0.0, day.change_s + _LAST_CHANGE_S, free)
        clashes = find_clashes(day, plan, room, train)
        if task == _SETTLE and (clashes or _cost(day, plan, train) > before):
            _keep(day, plan, room, train, True)
        for clash in range(min(clashes, len(room.clashes), len(found) - done)):
            for field in range(found.shape[1]):
                found[done, field] = room.clashes[clash, field]
            done += 1
    return done


def improve(day: Day, plan: Plan, room: Room, starts: Ints, free: Flags, unit: float, work: float) -> int:
    """Start chains at and about those of `starts` that cost something. Only `free` trains change. Returns the work."""
    return _do(_IMPROVE, day, plan, room, starts, free, float(unit), int(work) + 1, _NO_ROWS)


def settle(day: Day, plan: Plan, room: Room, trains: Ints, by_force: bool = False) -> None:
    """Each train in turn takes its best place that is clear. `by_force`, it takes that with the fewest clashes."""
    _do(_FORCE if by_force else _SETTLE, day, plan, room, trains, np.ones_like(day.fixed), 0.0, 0, _NO_ROWS)


def list_clashes(day: Day, plan: Plan, room: Room, trains: Ints, most: int) -> Ints:
    """A row for each of these trains' first clashes."""
    found = np.zeros((most, room.clashes.shape[1]), np.int64)
    return found[: _do(_LIST, day, plan, room, trains, day.fixed, 0.0, 0, found)]
