"""One day under a dispatcher, in the order of the clock.

A train asks for its next move when that move's route would have to be set. Only then is its delay known. The dispatcher
weighs each route and track, at the earliest free time and behind each train that it would get in the way of. The cost
is the train's own wait, and the wait of those that it expects, each times its priority. It books the best when its
first hold is due, and until then thinks again. What is booked is never moved, so no two trains can conflict.

On a node, a route may end minutes from where it begins. A train then keeps its time, but puts off its booking until
those that are to stop on its way have come and gone.
"""

import numpy as np

from capkit.core.arrays import Ints
from capkit.core.compiled import called, inlined, lean_kernel
from capkit.scheduling.problem import NEVER
from capkit.timetables.dispatch.harm import (
    FORESIGHT_S,
    THINK_AGAIN_S,
    Harm,
    are_in_one_queue,
    enter,
    foresee,
    harm_all_the_way,
    harm_of,
    has_entered,
    least_harm_next,
)
from capkit.timetables.dispatch.problem import AT_SPEED, ROOM, Desk, Record
from capkit.timetables.dispatch.steps import Step, earliest_free, following, is_last, last_time, likely_move, reaches

_OTHER_TRACK_S, _OTHER_ROUTE_S = 30.0, 1.0  # a change must save this much waiting
_BLOCKED_AT_SPEED_S = 600.0  # more than any stop costs: a train that will be held takes the stopping routes
_TIMES_TRIED = 4
_PATIENCE_S = 1800  # after this long a train gives way to no one, so giving way ends
_STUCK_S = 7200


@lean_kernel
def dispatch_day(desk: Desk) -> bool:
    """Fill in the events' times and moves. False if the trains are stuck."""
    desk.bookings[:] = 0
    for train in desk.trains:
        train.event, train.came_by, train.held_up = train.first_event, train.root, False
        event = desk.events[train.event]
        move = desk.moves[event.planned_move]
        if move.stands_from_the_start:
            _book(desk, train, move, event.planned + event.late, -NEVER)
        _await_next(desk, train, -NEVER)
    admitted, count, progressed_at = 0, 0, -NEVER
    while admitted < len(desk.trains) or count:
        active = desk.active[:count]
        place, now = -1, NEVER
        for other, number in enumerate(active):
            if desk.trains[number].wakes_at < now:
                place, now = other, desk.trains[number].wakes_at
        if admitted < len(desk.trains):
            coming = desk.trains[desk.in_order[admitted]]
            if desk.events[coming.first_event].planned - FORESIGHT_S - desk.longest_lead <= now:
                desk.active[count] = coming.number
                admitted, count = admitted + 1, count + 1
                continue
        train = desk.trains[active[place]]
        if _decide(desk, train, active, now):
            if not _book(
                desk, train, desk.moves[train.wish], train.wish_time, now - 2 * desk.longest_lead - FORESIGHT_S
            ):
                return False
            progressed_at = max(now, train.wish_time)
            for number in active:
                if desk.trains[number].held_up:
                    desk.trains[number].wakes_at = now
            _await_next(desk, train, now)
            if is_last(desk.moves[train.came_by]):
                count -= 1
                active[place] = active[count]
        elif train.held_up and now > train.asks_at + desk.deadlock_s:
            return False
        elif admitted == len(desk.trains):
            for number in active:
                progressed_at = max(progressed_at, desk.trains[number].asks_at)
            if now > max(progressed_at, desk.works_end) + _STUCK_S + desk.longest_lead:
                return False
    return True


@inlined
def _at_border(desk: Desk, train: Record) -> int:
    event = desk.events[train.first_event]
    return event.planned + event.late + desk.moves[event.planned_move].entry


@called
def _ready(desk: Desk, train: Record, move: Record) -> int:
    """When the train could make this move with the station to itself."""
    event = desk.events[train.event]
    if not has_entered(train):
        return max(event.planned, _at_border(desk, train) - move.entry)
    stayed = desk.events[train.event - 1].time + move.least - event.short_by + event.longer
    return max(event.planned + event.late, stayed)


@called
def _await_next(desk: Desk, train: Record, now: int) -> None:
    came_by = desk.moves[train.came_by]
    train.asks_at, train.wish = NEVER, -1
    for move in desk.moves[came_by.first_child : came_by.stop_child]:
        train.asks_at = min(train.asks_at, _ready(desk, train, move) - move.lead)
    train.wakes_at = max(now, train.asks_at)


@called
def _book(desk: Desk, train: Record, move: Record, time: int, past: int) -> bool:
    """Holds that ended by the `past` are dropped, to make room. False if there is none even so."""
    event = train.event
    for hold in desk.holds[move.first_closing : move.stop_hold]:
        for stay in desk.booked[hold.cell, : desk.bookings[hold.cell]]:
            if stay.closed_by == event:
                stay.until, stay.closed_by = time + hold.end, 0
    for hold in desk.holds[move.first_hold : move.first_closing]:
        on_cell, kept = desk.booked[hold.cell], 0
        for other in on_cell[: desk.bookings[hold.cell]]:
            if other.closed_by or other.until > past:
                on_cell[kept] = other
                kept += 1
        if kept == ROOM:
            return False
        enter(on_cell[kept], train, Step(event, move.number, time), hold, time + hold.end)
        desk.bookings[hold.cell] = kept + 1
    desk.events[event].time, desk.events[event].move = time, move.number
    train.event, train.came_by = event + 1, move.number
    return True


@called
def _decide(desk: Desk, train: Record, active: Ints, now: int) -> bool:
    """Set the train's wish, and say whether to book it now. If not, set when to think again."""
    foresee(desk, train, active, now)
    cost = _choose(desk, train, active, now)
    move, time = desk.moves[train.wish], train.wish_time
    due_at = time - (move.last_call if _is_as_planned(desk.events[train.event], move, time) else move.lead)
    train.held_up = due_at <= now and _must_wait(desk, train, move, time, active, now)
    if due_at > now:
        train.wakes_at = due_at if cost == 0 else min(due_at, now + THINK_AGAIN_S)
    elif train.held_up:
        train.wakes_at = now + THINK_AGAIN_S
    return due_at <= now and not train.held_up


@inlined
def _is_as_planned(event: Record, move: Record, time: int) -> bool:
    return move.number == event.planned_move and time == event.planned


@called
def _choose(desk: Desk, train: Record, active: Ints, now: int) -> float:
    """Make the best move and time the train's wish, and return its cost. The likely move is weighed first."""
    event, parent = desk.events[train.event], desk.moves[train.came_by]
    likely = likely_move(desk, train.event, train.came_by)
    ready, is_polite = _ready(desk, train, likely), now < train.asks_at + _PATIENCE_S
    least, best, best_cause = np.inf, Step(train.event, likely.number, ready), -1
    moves = desk.moves[parent.first_child : parent.stop_child]
    for offset in range(len(moves)):
        move = moves[(likely.number - parent.first_child + offset) % len(moves)]
        change = _OTHER_ROUTE_S if offset else 0.0
        if move.track != likely.track:
            change += _OTHER_TRACK_S
        if move.guard != desk.moves[event.planned_move].guard or change >= least:
            continue
        time, cause = _soonest(desk, train, move, now), event.cause
        for _ in range(_TIMES_TRIED):
            time, cause = earliest_free(desk, Step(train.event, move.number, time), cause)
            step = Step(train.event, move.number, time)
            own = change + train.priority * (time - ready)
            if own >= least:
                break
            harm = Harm(0.0, time, -1)
            if is_polite and train.has_optional_stop:
                harm = harm_all_the_way(desk, train, step, active)
                own += train.priority * _loss_further_on(desk, step, likely)
            elif is_polite:
                harm = harm_of(desk, train, step, active)
                if own + harm.cost < least and move.track != likely.track:
                    own += least_harm_next(desk, train, step, active)
            if own + harm.cost < least:
                least, best, best_cause = own + harm.cost, step, cause
            if harm.cost == 0:
                break
            time, cause = harm.clear_at, harm.cell
    train.wish, train.wish_time = best.move, best.time
    event.waited, event.cause = max(0, best.time - ready), best_cause
    return least


@inlined
def _soonest(desk: Desk, train: Record, move: Record, now: int) -> int:
    """The first time to try. A punctual train's route is set as planned, but only booked when its track is needed."""
    event, time = desk.events[train.event], _ready(desk, train, move)
    has_put_off_its_booking = desk.is_node and train.held_up and move.number == train.wish
    if has_put_off_its_booking:
        return max(time, train.wish_time, now + move.lead - FORESIGHT_S)
    if not _is_as_planned(event, move, time):
        return max(time, now + move.lead)
    has_given_way = train.wish >= 0 and train.wish_time > time
    if has_given_way or (train.held_up and _is_due(desk, move, event.cause, now - time)):
        return max(time, now + move.last_call)
    return time


@inlined
def _is_due(desk: Desk, move: Record, cell: int, offset: int) -> bool:
    """Whether the move needed the cell that it waits for before this offset. If it is not one of its own, yes."""
    needed_at = NEVER
    for hold in desk.holds[move.first_hold : move.stop_hold]:
        if hold.cell == cell:
            needed_at = min(needed_at, hold.start)
    return needed_at == NEVER or needed_at < offset


@called
def _loss_further_on(desk: Desk, step: Step, likely: Record) -> float:
    """What the train loses against its likely way, and by passing a track at speed although the way on is taken."""
    loss = max(0.0, last_time(desk, step) - last_time(desk, Step(step.event, likely.number, step.time)))
    if desk.moves[step.move].refuge == AT_SPEED:
        onward = following(desk, step)
        if earliest_free(desk, onward, -1)[0] > onward.time:
            loss += _BLOCKED_AT_SPEED_S
    return loss


@called
def _must_wait(desk: Desk, train: Record, move: Record, time: int, active: Ints, now: int) -> bool:
    """For a train whose departure is not booked, for its turn on a guarded cell, or behind another at the border."""
    event = desk.events[train.event]
    for hold in desk.holds[move.first_hold : move.first_closing]:
        for other in desk.booked[hold.cell, : desk.bookings[hold.cell]]:
            if other.closed_by and other.train != train.number and reaches(hold, time, other):
                event.cause = hold.cell
                return True
        needed_at = time + hold.start
        if desk.is_node and now < needed_at:
            for other in desk.expected[hold.cell, : desk.expectations[hold.cell]]:
                if other.closed_by and other.since < other.until <= needed_at:  # it stops there first
                    return True
    for ahead in desk.ahead[event.first_ahead : event.stop_ahead]:
        if desk.events[ahead].move < 0:
            return True
    for number in active:
        other = desk.trains[number]
        if are_in_one_queue(train, other) and other.wish >= 0:
            came_first = _at_border(desk, other) < _at_border(desk, train)
            if came_first and other.wish_time + desk.moves[other.wish].entry > time + move.entry:
                event.cause = desk.events[other.event].cause
                return True
    return False
