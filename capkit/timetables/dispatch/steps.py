"""When a train can make a move, and what it is likely to do next."""

from typing import NamedTuple

from capkit.core.compiled import called, inlined
from capkit.timetables.dispatch.problem import Desk, Record


class Step(NamedTuple):
    """A train's event, made by a move at a time. The first two are numbers in the desk's arrays."""

    event: int
    move: int
    time: int


@called
def likely_move(desk: Desk, event: int, came_by: int) -> Record:
    """The planned move or, after a change, the first that leads to the planned track and stops there as planned."""
    planned, parent = desk.moves[desk.events[event].planned_move], desk.moves[came_by]
    if parent.first_child <= planned.number < parent.stop_child:
        return planned
    for move in desk.moves[parent.first_child : parent.stop_child]:
        if move.track == planned.track and move.refuge == planned.refuge:
            return move
    return desk.moves[parent.first_child]


@inlined
def is_last(move: Record) -> bool:
    return move.first_child == move.stop_child


@inlined
def after(desk: Desk, step: Step, move: Record) -> Step:
    """The train goes on by this move, as soon as its plan and its least wait allow."""
    event = desk.events[step.event + 1]
    return Step(step.event + 1, move.number, max(event.planned, step.time + move.least - event.short_by))


@inlined
def following(desk: Desk, step: Step) -> Step:
    return after(desk, step, likely_move(desk, step.event + 1, step.move))


@called
def last_time(desk: Desk, step: Step) -> int:
    """When the train would make its last move, after this one."""
    while not is_last(desk.moves[step.move]):
        step = following(desk, step)
    return step.time


@inlined
def held_until(desk: Desk, step: Step, hold: Record) -> int:
    """When one of the step's holds is expected to end."""
    if not hold.is_stay:
        return step.time + hold.end
    _, number, time = following(desk, step)
    move = desk.moves[number]
    for closing in desk.holds[move.first_closing : move.stop_hold]:
        if closing.cell == hold.cell:
            return time + closing.end
    return time


@inlined
def reaches(hold: Record, time: int, other: Record) -> bool:
    """Whether a hold lasts until another begins. A stay goes behind all that is booked, since its end is not known."""
    return hold.is_stay or time + hold.end > other.since


@called
def earliest_free(desk: Desk, step: Step, cause: int) -> tuple[int, int]:
    """When the step is clear of the works and of all that is booked, and the cell that it last waited for."""
    event, move, time = desk.events[step.event], desk.moves[step.move], step.time
    pushed = True
    while pushed:
        pushed = False
        for hold in desk.holds[move.first_hold : move.first_closing]:
            cell = hold.cell
            for other in desk.booked[cell, : desk.bookings[cell]]:
                is_own = other.train == event.train and (other.portion == hold.portion or other.closed_by)
                if not is_own and reaches(hold, time, other) and time + hold.start < other.until:
                    time, cause, pushed = other.until - hold.start, cell, True
            for works_begin, works_end in desk.closures[desk.first_closure[cell] : desk.first_closure[cell + 1]]:
                until = held_until(desk, Step(step.event, step.move, time), hold)
                if hold.is_stay:
                    until = max(until, event.stays_until + hold.end)
                if until > works_begin and time + hold.start < works_end:
                    time, cause, pushed = works_end - hold.start, cell, True
    return time, cause
