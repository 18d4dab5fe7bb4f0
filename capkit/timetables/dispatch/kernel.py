"""One day under a dispatcher, in the order of the clock.

A train asks for its next move when that move's route would have to be set. Only then is its delay known. The dispatcher
weighs each route and track, at the earliest free time and behind each train that it would get in the way of. The cost
is the train's own wait, and the wait of those that it expects, each times its priority. It books the best when its
first hold is due, and until then thinks again. What is booked is never moved, so no two trains can conflict.

For a train with optional stops it looks along the whole of the way, and so sees when a loop would let another by.
On a node, a route may end minutes from where it begins. A train then keeps its time, but puts off its booking until
those that are to stop on its way have come and gone.
"""

from typing import NamedTuple

import numpy as np

from capkit.core.compiled import called, inlined, lean_kernel
from capkit.scheduling.problem import FOREVER, NEVER
from capkit.timetables.dispatch.problem import (
    AT_SPEED,
    CELL,
    CLOSES,
    END,
    OPENS,
    PASSES,
    PORTION,
    SORT,
    START,
    Ints,
    Moves,
    Plan,
)

_FORESIGHT_S = 1800  # about the longest usual stay, for which a track must be free
_THINK_AGAIN_S = 15
_OTHER_TRACK_S, _OTHER_ROUTE_S = 30.0, 1.0  # a change must save this much waiting
_MOST_HARM_ON_A_TRACK_S = 150  # a train whose track is taken will often find another
_BLOCKED_AT_SPEED_S = 600.0  # more than any stop costs: a train that will be held takes the stopping routes
_TIMES_TRIED = 4
_PATIENCE_S = 1800  # after this long a train gives way to no one, so giving way ends
_STUCK_S = 7200
_ROOM = 256  # for the holds of one cell that are booked or expected at one time

_COLUMNS = 5
_OWNER, _FROM, _UNTIL, _OPEN, _PORTION = range(_COLUMNS)  # the columns of `Desk.booked` and `Desk.expected`


class Desk(NamedTuple):
    """What the dispatcher knows. `times`, `moves`, `waited` and `cause` are the day's record, by train and event."""

    times: Ints
    moves: Ints
    waited: Ints
    cause: Ints
    event: Ints  # by train: its next
    asks_at: Ints
    wakes_at: Ints
    held_up: Ints  # whether it thinks again after every booking
    wish: Ints  # the move and time last thought best
    booked: Ints
    bookings: Ints
    expected: Ints
    expectations: Ints
    active: Ints
    harm: Ints  # by train, for one trial
    harmed: Ints
    stays_until: Ints  # by train and event: when the next event came, where the stay then ran into the works


def new_desk(plan: Plan, cells: int) -> Desk:
    trains = len(plan.times)
    shapes = dict.fromkeys(("times", "moves", "waited", "cause", "stays_until"), plan.times.shape) | {
        "wish": (trains, 2)
    }
    shapes |= dict.fromkeys(("booked", "expected"), (cells, _ROOM, _COLUMNS))
    shapes |= dict.fromkeys(("bookings", "expectations"), (cells,))
    return Desk(*(np.zeros(shapes.get(name, trains), np.int64) for name in Desk._fields))


@lean_kernel
def dispatch_day(moves: Moves, plan: Plan, late: Ints, longer: Ints, desk: Desk) -> bool:
    """`late` delays an event from its planned time, and `longer` adds to the wait before it. False if stuck."""
    trains = len(plan.times)
    desk.bookings[:] = 0
    desk.event[:] = 0
    desk.held_up[:] = 0
    for train in range(trains):
        if _stands_from_the_start(moves, plan.moves[train, 0]):
            _book(moves, desk, train, plan.moves[train, 0], plan.times[train, 0] + late[train, 0], -NEVER)
        _await_next(moves, plan, late, longer, desk, train, -NEVER)
    reach = 0
    for lead in moves.lead:
        reach = max(reach, lead)
    admitted, active, progressed_at, works_end = 0, 0, -NEVER, -NEVER
    for until in plan.closures[:, 1]:
        works_end = max(works_end, until)
    while admitted < trains or active:
        place, now = -1, NEVER
        for other in range(active):
            if desk.wakes_at[desk.active[other]] < now:
                place, now = other, desk.wakes_at[desk.active[other]]
        if admitted < trains and plan.times[plan.in_order[admitted], 0] - _FORESIGHT_S - reach <= now:
            desk.active[active] = plan.in_order[admitted]
            admitted, active = admitted + 1, active + 1
            continue
        train = desk.active[place]
        if _decide(moves, plan, late, longer, desk, train, active, now):
            if not _book(moves, desk, train, desk.wish[train, 0], desk.wish[train, 1], now - 2 * reach - _FORESIGHT_S):
                return False
            progressed_at = max(now, desk.wish[train, 1])
            for other in desk.active[:active]:
                if desk.held_up[other]:
                    desk.wakes_at[other] = now
            if not _await_next(moves, plan, late, longer, desk, train, now):
                active -= 1
                desk.active[place] = desk.active[active]
        elif desk.held_up[train] and now > desk.asks_at[train] + plan.deadlock_s:
            return False
        elif admitted == trains and now > max(progressed_at, works_end) + _STUCK_S + reach:
            for other in range(active):
                progressed_at = max(progressed_at, desk.asks_at[desk.active[other]])
            if now > progressed_at + _STUCK_S + reach:
                return False
    return True


@inlined
def _stands_from_the_start(moves: Moves, move: int) -> bool:
    found = False
    for row in range(moves.first_hold[move], moves.first_hold[move + 1]):
        found |= moves.holds[row, START] == -FOREVER
    return found


@inlined
def _parent(plan: Plan, desk: Desk, train: int) -> int:
    return desk.moves[train, desk.event[train] - 1] if desk.event[train] else plan.root[train]


@called
def _likely_child(moves: Moves, plan: Plan, train: int, event: int, parent: int) -> int:
    """The planned move or, after a change, the first that leads to the planned track and stops there as planned."""
    planned, first, stop = plan.moves[train, event], moves.first_child[parent], moves.first_child[parent + 1]
    if first <= planned < stop:
        return planned
    for move in range(first, stop):
        if moves.track[move] == moves.track[planned] and moves.refuge[move] == moves.refuge[planned]:
            return move
    return first


@inlined
def _least_wait(moves: Moves, plan: Plan, train: int, event: int, move: int) -> int:
    """A dwell that is planned too short is taken as enough."""
    planned = plan.times[train, event] - plan.times[train, event - 1]
    return moves.least[move] - max(0, moves.least[plan.moves[train, event]] - planned)


@called
def _ready(moves: Moves, plan: Plan, late: Ints, longer: Ints, desk: Desk, train: int, move: int) -> int:
    """When the train could make this move with the station to itself."""
    event = desk.event[train]
    due = plan.times[train, event]
    if event == 0:
        return max(due, due + late[train, 0] + moves.entry[plan.moves[train, 0]] - moves.entry[move])
    stayed = desk.times[train, event - 1] + _least_wait(moves, plan, train, event, move) + longer[train, event]
    return max(due + late[train, event], stayed)


@called
def _await_next(moves: Moves, plan: Plan, late: Ints, longer: Ints, desk: Desk, train: int, now: int) -> bool:
    parent, asks_at = _parent(plan, desk, train), NEVER
    for move in range(moves.first_child[parent], moves.first_child[parent + 1]):
        asks_at = min(asks_at, _ready(moves, plan, late, longer, desk, train, move) - moves.lead[move])
    desk.asks_at[train], desk.wakes_at[train], desk.wish[train, 0] = asks_at, max(now, asks_at), -1
    if asks_at < NEVER:
        desk.cause[train, desk.event[train]] = -1
    return asks_at < NEVER


@called
def _book(moves: Moves, desk: Desk, train: int, move: int, time: int, past: int) -> bool:
    for row in range(moves.first_hold[move], moves.first_hold[move + 1]):
        cell, sort, kept = moves.holds[row, CELL], moves.holds[row, SORT], 0
        on_cell = desk.booked[cell]
        for index in range(desk.bookings[cell]):
            if sort == CLOSES and on_cell[index, _OWNER] == train and on_cell[index, _OPEN] == desk.event[train]:
                on_cell[index, _UNTIL], on_cell[index, _OPEN] = time + moves.holds[row, END], 0
            if on_cell[index, _OPEN] or on_cell[index, _UNTIL] > past:
                for column in range(_COLUMNS):
                    on_cell[kept, column] = on_cell[index, column]
                kept += 1
        if sort != CLOSES:
            if kept == _ROOM:
                return False
            on_cell[kept, _OWNER], on_cell[kept, _FROM] = train, time + moves.holds[row, START]
            on_cell[kept, _UNTIL], on_cell[kept, _PORTION] = time + moves.holds[row, END], moves.holds[row, PORTION]
            on_cell[kept, _OPEN] = desk.event[train] + 1 if sort == OPENS else 0  # the event that closes it
            kept += 1
        desk.bookings[cell] = kept
    desk.times[train, desk.event[train]], desk.moves[train, desk.event[train]] = time, move
    desk.event[train] += 1
    return True


@called
def _decide(moves: Moves, plan: Plan, late: Ints, longer: Ints, desk: Desk, train: int, active: int, now: int) -> bool:
    """Set the train's wish, and say whether to book it now. If not, set when to think again."""
    event, parent = desk.event[train], _parent(plan, desk, train)
    planned, likely = plan.moves[train, event], _likely_child(moves, plan, train, event, parent)
    ready = _ready(moves, plan, late, longer, desk, train, likely)
    _foresee(moves, plan, desk, train, active, now)
    polite = now < desk.asks_at[train] + _PATIENCE_S
    best, best_move, best_time, best_cause = np.inf, likely, ready, -1
    first = moves.first_child[parent]
    for offset in range(moves.first_child[parent + 1] - first):
        move = first + (likely - first + offset) % (moves.first_child[parent + 1] - first)
        change = 0.0 if move == likely else _OTHER_ROUTE_S
        if moves.track[move] != moves.track[likely]:
            change += _OTHER_TRACK_S
        if moves.guard[move] != moves.guard[planned] or change >= best:
            continue
        time, cause = _ready(moves, plan, late, longer, desk, train, move), desk.cause[train, event]
        # A punctual train's route is set as planned, and is only booked when its track is needed.
        if plan.is_node and desk.held_up[train] and move == desk.wish[train, 0]:
            time = max(time, desk.wish[train, 1], now + moves.lead[move] - _FORESIGHT_S)
        elif move != planned or time != plan.times[train, event]:
            time = max(time, now + moves.lead[move])
        elif _has_lost_its_planned_time(moves, desk, train, move, time, now):
            time = max(time, now + _last_call(moves, move))
        for _ in range(_TIMES_TRIED):
            time, cause = _earliest_free(moves, plan, desk, train, event, move, time, cause)
            own = change + plan.priority[train] * (time - ready)
            if own >= best:
                break
            harm, clear_at, cell = 0.0, time, -1
            if polite and plan.has_optional_stop[train]:
                harm, clear_at, cell = _harm_all_the_way(moves, plan, desk, train, move, time)
                slower = _last_time(moves, plan, desk, train, move, time) - _last_time(
                    moves, plan, desk, train, likely, time
                )
                own += plan.priority[train] * max(0, slower)
                if _would_be_held_at_speed(moves, plan, desk, train, move, time):
                    own += plan.priority[train] * _BLOCKED_AT_SPEED_S
            elif polite:
                harm, clear_at, cell = _harm(moves, plan, desk, train, event, move, time)
                if own + harm < best and moves.track[move] != moves.track[likely]:
                    own += _least_harm_next(moves, plan, desk, train, event, move, time)
            if own + harm < best:
                best, best_move, best_time, best_cause = own + harm, move, time, cause
            if harm == 0:
                break
            time, cause = clear_at, cell
    desk.wish[train, 0], desk.wish[train, 1], desk.cause[train, event] = best_move, best_time, best_cause
    desk.waited[train, event] = max(0, best_time - ready)
    on_plan = best_move == planned and best_time == plan.times[train, event]
    due_at = best_time - (_last_call(moves, best_move) if on_plan else moves.lead[best_move])
    desk.held_up[train] = due_at <= now and _must_wait(moves, plan, late, desk, train, active, now)
    if due_at > now:
        desk.wakes_at[train] = due_at if best == 0 else min(due_at, now + _THINK_AGAIN_S)
    elif desk.held_up[train]:
        desk.wakes_at[train] = now + _THINK_AGAIN_S
    return due_at <= now and not desk.held_up[train]


@inlined
def _has_lost_its_planned_time(moves: Moves, desk: Desk, train: int, move: int, time: int, now: int) -> bool:
    """It has already chosen a later time, or it is held up for a cell that it should have had by now."""
    has_given_way = desk.wish[train, 0] >= 0 and desk.wish[train, 1] > time
    waits_for = desk.cause[train, desk.event[train]]
    return has_given_way or (desk.held_up[train] > 0 and _is_due(moves, move, waits_for, now - time))


@inlined
def _is_due(moves: Moves, move: int, cell: int, offset: int) -> bool:
    """Whether the move needed the cell that it waits for before this offset. If it is not one of its own, yes."""
    needed_at = NEVER
    for row in range(moves.first_hold[move], moves.first_hold[move + 1]):
        if moves.holds[row, CELL] == cell:
            needed_at = min(needed_at, moves.holds[row, START])
    return needed_at == NEVER or needed_at < offset


@inlined
def _last_call(moves: Moves, move: int) -> int:
    """The lead of the stay that a move opens, if it only opens one, or else of its first hold."""
    lead, closes = -NEVER, False
    for row in range(moves.first_hold[move], moves.first_hold[move + 1]):
        closes |= moves.holds[row, SORT] == CLOSES
        if moves.holds[row, SORT] == OPENS:
            lead = max(lead, -moves.holds[row, START])
    return moves.lead[move] if closes or lead == -NEVER else lead


@called
def _must_wait(moves: Moves, plan: Plan, late: Ints, desk: Desk, train: int, active: int, now: int) -> bool:
    """For a train whose departure is not booked, for its turn on a guarded cell, or behind another at the border."""
    event, move, time = desk.event[train], desk.wish[train, 0], desk.wish[train, 1]
    for row in range(moves.first_hold[move], moves.first_hold[move + 1]):
        cell, sort = moves.holds[row, CELL], moves.holds[row, SORT]
        for index in range(desk.bookings[cell] if sort != CLOSES else 0):
            other = desk.booked[cell, index]
            if (
                other[_OPEN]
                and other[_OWNER] != train
                and (sort == OPENS or time + moves.holds[row, END] > other[_FROM])
            ):
                desk.cause[train, event] = cell
                return True
        if (
            plan.is_node
            and sort != CLOSES
            and _another_stops_there_first(desk, cell, time + moves.holds[row, START], now)
        ):
            return True
    events = plan.times.shape[1]
    for index in range(plan.first_ahead[train * events + event], plan.first_ahead[train * events + event + 1]):
        if desk.event[plan.ahead[index] // events] <= plan.ahead[index] % events:
            return True
    if event == 0 and plan.border[train] >= 0:
        for other in desk.active[:active]:
            if plan.border[other] != plan.border[train] or desk.event[other] or desk.wish[other, 0] < 0:
                continue
            came_first = _at_border(moves, plan, late, other) < _at_border(moves, plan, late, train)
            if came_first and desk.wish[other, 1] + moves.entry[desk.wish[other, 0]] > time + moves.entry[move]:
                desk.cause[train, event] = desk.cause[other, 0]
                return True
    return False


@inlined
def _another_stops_there_first(desk: Desk, cell: int, needed_at: int, now: int) -> bool:
    found = False
    for index in range(desk.expectations[cell]):
        other = desk.expected[cell, index]
        found |= other[_OPEN] > 0 and other[_FROM] < other[_UNTIL] <= needed_at
    return found and now < needed_at


@inlined
def _at_border(moves: Moves, plan: Plan, late: Ints, train: int) -> int:
    return plan.times[train, 0] + late[train, 0] + moves.entry[plan.moves[train, 0]]


@called
def _earliest_free(
    moves: Moves, plan: Plan, desk: Desk, train: int, event: int, move: int, time: int, cause: int
) -> tuple[int, int]:
    """Clear of the works and of all that is booked, and the cell that it last waited for.

    A stay goes behind all that is booked.
    """
    pushed = True
    while pushed:
        pushed = False
        for row in range(moves.first_hold[move], moves.first_hold[move + 1]):
            cell, start, sort = moves.holds[row, CELL], moves.holds[row, START], moves.holds[row, SORT]
            for index in range(desk.bookings[cell] if sort != CLOSES else 0):
                other = desk.booked[cell, index]
                reaches = sort == OPENS or time + moves.holds[row, END] > other[_FROM]
                is_other_portion = other[_PORTION] != moves.holds[row, PORTION] and not other[_OPEN]
                if (other[_OWNER] != train or is_other_portion) and reaches and time + start < other[_UNTIL]:
                    time, cause, pushed = other[_UNTIL] - start, cell, True
            for index in range(plan.first_closure[cell], plan.first_closure[cell + 1] if sort != CLOSES else 0):
                until = _held_until(moves, plan, train, event, move, row, time)
                if sort == OPENS:
                    until = max(until, desk.stays_until[train, event] + moves.holds[row, END])
                if until > plan.closures[index, 0] and time + start < plan.closures[index, 1]:
                    time, cause, pushed = plan.closures[index, 1] - start, cell, True
    return time, cause


@called
def _held_until(moves: Moves, plan: Plan, train: int, event: int, move: int, row: int, time: int) -> int:
    """When one of a move's holds is expected to end."""
    if moves.holds[row, SORT] != OPENS:
        return time + moves.holds[row, END]
    following = _likely_child(moves, plan, train, event + 1, move)
    then = _next_time(moves, plan, train, event + 1, following, time)
    return then + _closing(moves, following, moves.holds[row, CELL])


@called
def _foresee(moves: Moves, plan: Plan, desk: Desk, deciding: int, active: int, now: int) -> None:
    """List the holds that other trains are expected to need, from the plan and from what has happened."""
    desk.expectations[:] = 0
    for train in desk.active[:active]:
        event, parent = desk.event[train], _parent(plan, desk, train)
        if train == deciding:
            continue
        if desk.wish[train, 0] >= 0:
            move, time = desk.wish[train, 0], desk.wish[train, 1]
            if desk.held_up[train] and not plan.is_node:
                time = max(time, now + _last_call(moves, move))
        else:
            move, time = _likely_child(moves, plan, train, event, parent), plan.times[train, event]
            if event:
                time = max(time, desk.times[train, event - 1] + _least_wait(moves, plan, train, event, move))
            if desk.asks_at[train] > now > time - moves.lead[move]:
                if event == 0:
                    continue  # it is overdue, and no one knows for how long
                time = now + moves.lead[move] + _THINK_AGAIN_S
        for row in range(moves.first_hold[move], moves.first_hold[move + 1]):
            cell = moves.holds[row, CELL]
            for index in range(desk.bookings[cell] if moves.holds[row, SORT] == CLOSES else 0):
                if desk.booked[cell, index, _OWNER] == train and desk.booked[cell, index, _OPEN]:
                    desk.booked[cell, index, _UNTIL] = time + moves.holds[row, END]
        while True:
            last = moves.first_child[move] == moves.first_child[move + 1]
            following = move if last else _likely_child(moves, plan, train, event + 1, move)
            then = time if last else _next_time(moves, plan, train, event + 1, following, time)
            for row in range(moves.first_hold[move], moves.first_hold[move + 1]):
                cell, sort = moves.holds[row, CELL], moves.holds[row, SORT]
                if sort != CLOSES and desk.expectations[cell] < _ROOM:
                    entry = desk.expected[cell, desk.expectations[cell]]
                    entry[_OWNER], entry[_FROM], entry[_OPEN] = train, time + moves.holds[row, START], sort == OPENS
                    entry[_UNTIL] = (
                        time + moves.holds[row, END] if sort == PASSES else then + _closing(moves, following, cell)
                    )
                    desk.expectations[cell] += 1
            if last or then > now + _FORESIGHT_S:
                break
            move, time, event = following, then, event + 1


@inlined
def _next_time(moves: Moves, plan: Plan, train: int, event: int, move: int, before: int) -> int:
    return max(plan.times[train, event], before + _least_wait(moves, plan, train, event, move))


@called
def _closing(moves: Moves, move: int, cell: int) -> int:
    for row in range(moves.first_hold[move], moves.first_hold[move + 1]):
        if moves.holds[row, CELL] == cell and moves.holds[row, SORT] == CLOSES:
            return moves.holds[row, END]
    return 0


@called
def _harm(moves: Moves, plan: Plan, desk: Desk, train: int, event: int, move: int, time: int) -> tuple[float, int, int]:
    """The weighted wait that a move would cause, and the soonest time and the cell at which it lets one of those by."""
    harmed, clear_at, clear_of = 0, NEVER, -1
    for row in range(moves.first_hold[move], moves.first_hold[move + 1]):
        cell, start, sort = moves.holds[row, CELL], moves.holds[row, START], moves.holds[row, SORT]
        until = _held_until(moves, plan, train, event, move, row, time)
        for index in range(desk.expectations[cell] if sort != CLOSES else 0):
            other = desk.expected[cell, index]
            if other[_FROM] < until and time + start < other[_UNTIL] and other[_FROM] < other[_UNTIL]:
                wait = min(until - other[_FROM], _MOST_HARM_ON_A_TRACK_S if other[_OPEN] else NEVER)
                if desk.harm[other[_OWNER]] == 0:
                    desk.harmed[harmed], harmed = other[_OWNER], harmed + 1
                desk.harm[other[_OWNER]] = max(desk.harm[other[_OWNER]], wait)
                if other[_UNTIL] - start < clear_at and _can_let_by(
                    moves, plan, desk, train, other[_OWNER], other[_FROM]
                ):
                    clear_at, clear_of = other[_UNTIL] - start, cell
    return _total_harm(plan, desk, harmed, True), clear_at, clear_of


@called
def _total_harm(plan: Plan, desk: Desk, harmed: int, ends_trial: bool) -> float:
    total = 0.0
    for train in desk.harmed[:harmed]:
        total += plan.priority[train] * desk.harm[train]
        if ends_trial:
            desk.harm[train] = 0
    return total


@called
def _can_let_by(moves: Moves, plan: Plan, desk: Desk, train: int, other: int, needed_at: int) -> bool:
    """Not if the other is behind it on the line by which both enter, or needs first the place where it stands.

    On a node, nor if both keep their turns: the other may be waiting for this one.
    """
    if plan.is_node and plan.in_turn[train] and plan.in_turn[other]:
        return False
    if desk.event[train] == 0:
        return desk.event[other] > 0 or plan.border[train] < 0 or plan.border[train] != plan.border[other]
    came_by = _parent(plan, desk, train)
    for row in range(moves.first_hold[came_by], moves.first_hold[came_by + 1]):
        cell = moves.holds[row, CELL]
        for index in range(desk.expectations[cell] if moves.holds[row, SORT] == OPENS else 0):
            if desk.expected[cell, index, _OWNER] == other and desk.expected[cell, index, _FROM] < needed_at:
                return False
    return True


@called
def _harm_all_the_way(moves: Moves, plan: Plan, desk: Desk, train: int, move: int, time: int) -> tuple[float, int, int]:
    """As `_harm`, for the move and all that would follow it. A train that it once holds up stays behind it.

    If it next stops on a track that none of those needs, it may wait there for them instead.
    """
    event, now_at, harmed = desk.event[train], time, 0
    wait_here, wait_there, clear_of = 0, 0, -1
    refuge, harm_so_far, most_so_far = -1, 0.0, 0
    while True:
        for row in range(moves.first_hold[move], moves.first_hold[move + 1]):
            cell, start = moves.holds[row, CELL], time + moves.holds[row, START]
            until = _held_until(moves, plan, train, event, move, row, time)
            for index in range(desk.expectations[cell] if moves.holds[row, SORT] != CLOSES else 0):
                other = desk.expected[cell, index]
                owner = other[_OWNER]
                if other[_FROM] >= min(until, other[_UNTIL]) or (other[_UNTIL] <= start and not desk.harm[owner]):
                    continue
                if desk.harm[owner] == 0:
                    desk.harmed[harmed], harmed = owner, harmed + 1
                desk.harm[owner] = max(desk.harm[owner], min(until - other[_FROM], _FORESIGHT_S))
                if refuge >= 0:
                    wait_there = max(wait_there, other[_UNTIL] + most_so_far - start)
                if other[_UNTIL] - start > wait_here and _can_let_by(moves, plan, desk, train, owner, other[_FROM]):
                    wait_here, clear_of = other[_UNTIL] - start, cell
        if refuge < 0 and moves.refuge[move] >= 0:
            refuge, harm_so_far = moves.refuge[move], _total_harm(plan, desk, harmed, False)
            for owner in desk.harmed[:harmed]:
                most_so_far = max(most_so_far, desk.harm[owner])
        if moves.first_child[move] == moves.first_child[move + 1]:
            break
        event += 1
        move = _likely_child(moves, plan, train, event, move)
        time = _next_time(moves, plan, train, event, move, time)
    by_waiting = harm_so_far + plan.priority[train] * wait_there if refuge >= 0 else np.inf
    for index in range(desk.expectations[refuge] if refuge >= 0 else 0):
        if desk.harm[desk.expected[refuge, index, _OWNER]]:
            by_waiting = np.inf
    return min(by_waiting, _total_harm(plan, desk, harmed, True)), now_at + wait_here if wait_here else NEVER, clear_of


@called
def _would_be_held_at_speed(moves: Moves, plan: Plan, desk: Desk, train: int, move: int, time: int) -> bool:
    """Whether it is to pass a track at speed, although the way on is already taken."""
    if moves.refuge[move] != AT_SPEED:
        return False
    event = desk.event[train] + 1
    following = _likely_child(moves, plan, train, event, move)
    then = _next_time(moves, plan, train, event, following, time)
    return _earliest_free(moves, plan, desk, train, event, following, then, -1)[0] > then


@called
def _last_time(moves: Moves, plan: Plan, desk: Desk, train: int, move: int, time: int) -> int:
    """When the train would make its last move, after this one."""
    event = desk.event[train]
    while moves.first_child[move] < moves.first_child[move + 1]:
        event += 1
        move = _likely_child(moves, plan, train, event, move)
        time = _next_time(moves, plan, train, event, move, time)
    return time


@called
def _least_harm_next(moves: Moves, plan: Plan, desk: Desk, train: int, event: int, move: int, time: int) -> float:
    """From another track the train leaves by a route that no one has planned for."""
    least = 0.0 if moves.first_child[move] == moves.first_child[move + 1] else np.inf
    for following in range(moves.first_child[move], moves.first_child[move + 1]):
        then = _next_time(moves, plan, train, event + 1, following, time)
        least = min(least, _harm(moves, plan, desk, train, event + 1, following, then)[0])
    return least
