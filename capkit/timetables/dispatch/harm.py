"""What the dispatcher expects of other trains, and how long a move would keep them waiting.

For a train with optional stops it looks along the whole of the way, and so sees when a loop would let another by.
"""

from typing import NamedTuple

import numpy as np

from capkit.core.arrays import Ints
from capkit.core.compiled import called, inlined
from capkit.scheduling.problem import NEVER
from capkit.timetables.dispatch.problem import ROOM, Desk, Record
from capkit.timetables.dispatch.steps import Step, after, following, held_until, is_last, likely_move

FORESIGHT_S = 1800  # about the longest usual stay, for which a track must be free
THINK_AGAIN_S = 15
_MOST_HARM_ON_A_TRACK_S = 150  # a train whose track is taken will often find another


class Harm(NamedTuple):
    """Others' waiting, each second times its train's priority. At `clear_at` the move would let one by, on `cell`."""

    cost: float
    clear_at: int
    cell: int


@called
def foresee(desk: Desk, deciding: Record, active: Ints, now: int) -> None:
    """List the holds that other trains are expected to need, from the plan and from what has happened."""
    desk.expectations[:] = 0
    for number in active:
        train = desk.trains[number]
        if number == deciding.number:
            continue
        if train.wish >= 0:
            move, time = desk.moves[train.wish], train.wish_time
            if train.held_up and not desk.is_node:
                time = max(time, now + move.last_call)
        else:
            event = desk.events[train.event]
            move, time = likely_move(desk, train.event, train.came_by), event.planned
            if has_entered(train):
                time = max(time, desk.events[train.event - 1].time + move.least - event.short_by)
            if train.asks_at > now > time - move.lead:
                if not has_entered(train):
                    continue  # it is overdue, and no one knows for how long
                time = now + move.lead + THINK_AGAIN_S
        _expect(desk, train, Step(train.event, move.number, time), now)


@inlined
def has_entered(train: Record) -> bool:
    return train.event > train.first_event


@inlined
def _expect(desk: Desk, train: Record, step: Step, now: int) -> None:
    """The step ends the train's stay, and others follow it."""
    move = desk.moves[step.move]
    for hold in desk.holds[move.first_closing : move.stop_hold]:
        for stay in desk.booked[hold.cell, : desk.bookings[hold.cell]]:
            if stay.train == train.number and stay.closed_by:
                stay.until = step.time + hold.end
    while True:
        for hold in desk.holds[move.first_hold : move.first_closing]:
            if desk.expectations[hold.cell] < ROOM:
                enter(
                    desk.expected[hold.cell, desk.expectations[hold.cell]],
                    train,
                    step,
                    hold,
                    held_until(desk, step, hold),
                )
                desk.expectations[hold.cell] += 1
        if is_last(move):
            return
        step = following(desk, step)
        move = desk.moves[step.move]
        if step.time > now + FORESIGHT_S:
            return


@inlined
def enter(claim: Record, train: Record, step: Step, hold: Record, until: int) -> None:
    claim.train, claim.portion = train.number, hold.portion
    claim.since, claim.until = step.time + hold.start, until
    claim.closed_by = step.event + 1 if hold.is_stay else 0


@called
def harm_of(desk: Desk, train: Record, step: Step, active: Ints) -> Harm:
    """With the soonest time at which the move lets another train by."""
    move, clear_at, clear_of = desk.moves[step.move], NEVER, -1
    for hold in desk.holds[move.first_hold : move.first_closing]:
        until = held_until(desk, step, hold)
        for claim in desk.expected[hold.cell, : desk.expectations[hold.cell]]:
            if claim.since < min(until, claim.until) and step.time + hold.start < claim.until:
                other = desk.trains[claim.train]
                wait = min(until - claim.since, _MOST_HARM_ON_A_TRACK_S if claim.closed_by else NEVER)
                other.harm = max(other.harm, wait)
                if claim.until - hold.start < clear_at and _can_let_by(desk, train, claim):
                    clear_at, clear_of = claim.until - hold.start, hold.cell
    return Harm(_settled(desk, active), clear_at, clear_of)


@called
def least_harm_next(desk: Desk, train: Record, step: Step, active: Ints) -> float:
    """From another track the train leaves by a route that no one has planned for."""
    move = desk.moves[step.move]
    least = 0.0 if is_last(move) else np.inf
    for onward in desk.moves[move.first_child : move.stop_child]:
        least = min(least, harm_of(desk, train, after(desk, step, onward), active).cost)
    return least


@called
def harm_all_the_way(desk: Desk, train: Record, first: Step, active: Ints) -> Harm:
    """Of the move and all that would follow it. A train that it once holds up stays behind it.

    If it next stops on a track that none of those needs, it may wait there for them instead.
    """
    step, wait_here, clear_of = first, 0, -1
    refuge, wait_there = -1, 0
    harm_to_refuge, most_to_refuge = 0.0, 0
    while True:
        move = desk.moves[step.move]
        for hold in desk.holds[move.first_hold : move.first_closing]:
            start, until = step.time + hold.start, held_until(desk, step, hold)
            for claim in desk.expected[hold.cell, : desk.expectations[hold.cell]]:
                other = desk.trains[claim.train]
                if claim.since < min(until, claim.until) and (start < claim.until or other.harm):
                    other.harm = max(other.harm, min(until - claim.since, FORESIGHT_S))
                    if refuge >= 0:
                        wait_there = max(wait_there, claim.until + most_to_refuge - start)
                    if claim.until - start > wait_here and _can_let_by(desk, train, claim):
                        wait_here, clear_of = claim.until - start, hold.cell
        if refuge < 0 <= move.refuge:
            refuge = move.refuge
            for number in active:
                other = desk.trains[number]
                harm_to_refuge += other.priority * other.harm
                most_to_refuge = max(most_to_refuge, other.harm)
        if is_last(move):
            break
        step = following(desk, step)
    by_waiting = np.inf
    if refuge >= 0:
        by_waiting = harm_to_refuge + train.priority * wait_there
        for claim in desk.expected[refuge, : desk.expectations[refuge]]:
            if desk.trains[claim.train].harm:
                by_waiting = np.inf
    return Harm(min(by_waiting, _settled(desk, active)), first.time + wait_here if wait_here else NEVER, clear_of)


@inlined
def _settled(desk: Desk, active: Ints) -> float:
    """The harm done to all trains, which is then forgotten."""
    total = 0.0
    for number in active:
        train = desk.trains[number]
        total += train.priority * train.harm
        train.harm = 0
    return total


@called
def _can_let_by(desk: Desk, train: Record, claim: Record) -> bool:
    """Not if the other is behind it on the line by which both enter, or needs first the place where it stands.

    On a node, nor if both keep their turns: the other may be waiting for this one.
    """
    other, came_by = desk.trains[claim.train], desk.moves[train.came_by]
    if (desk.is_node and train.in_turn and other.in_turn) or are_in_one_queue(train, other):
        return False
    for hold in desk.holds[came_by.first_hold : came_by.first_closing]:
        if hold.is_stay:
            for earlier in desk.expected[hold.cell, : desk.expectations[hold.cell]]:
                if earlier.train == claim.train and earlier.since < claim.since:
                    return False
    return True


@inlined
def are_in_one_queue(train: Record, other: Record) -> bool:
    """Whether both have yet to enter, by the same line."""
    return 0 <= train.border == other.border and not has_entered(train) and not has_entered(other)
