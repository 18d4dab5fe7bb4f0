"""Compiled: the rounds of the general search.

Trains may overlap. Each round places again those that do, and a few others. A pair that still clashes grows dearer, and
the others cheaper again. When little overlap is left, retiming finds exact times. Then the span is cut, or the buffer
raised, and it goes on.
"""

import math

from capkit.core.arrays import Ints, Records
from capkit.core.compiled import below, inlined, lean_kernel, uniform
from capkit.scheduling.search.general.network import FAR, Arrays
from capkit.scheduling.search.general.placing import place
from capkit.scheduling.search.general.retiming import BLAME, copy, meet_rules, meet_trains, retime
from capkit.scheduling.search.general.walk import BEST, BUFFER, KEPT, NOBODY, SUM, Orders, Scratch, Walk, note_all

_FAINTEST = 1e-200  # of `fade`, before the weights are scaled back
_EASY, _MOST_BOOST = 0.5, 32.0  # the cut doubles for as long as the trains fit within so many looks each


@inlined
def _fade_weights(walk: Walk) -> None:
    state = walk.state[0]
    state.fade *= state.decay
    if state.fade < _FAINTEST:
        for train in range(len(walk.weights)):
            for other in range(len(walk.weights)):
                walk.weights[train, other] *= state.fade
        for rule in walk.rules:
            rule.weight *= state.fade
        state.fade = 1.0


@inlined
def _cut_span(walk: Walk, cut: float) -> None:
    """Take some time out at a random place. Trains that rules tie down stay where they are."""
    state = walk.state[0]
    whole = max(1, int(cut / state.unit + uniform(walk.random))) * state.unit
    state.span = max(state.kept_value - whole, state.enough, state.shortest_period)
    at, old_span = below(walk.random, state.kept_value), state.kept_value
    old_period = old_span * state.periods
    for train in range(len(walk.order)):
        own = walk.trains[train]
        if own.first_link == own.end_link:
            phase = walk.time[train, 0] % old_period if state.period else walk.time[train, 0]
            shift = walk.time[train, 0] - phase + (old_span - state.span) * ((phase - at) // old_span + 1)
            for event in range(own.events):
                walk.time[train, event] -= shift
    if state.period:
        state.period = state.span * state.periods


@inlined
def _keep(walk: Walk, orders: Orders) -> None:
    """Put by a timetable that fits."""
    state = walk.state[0]
    if not state.found or state.goal == BUFFER or state.value < state.best:
        state.best, state.found = state.value, state.found + 1
        copy(orders.saved_moves[BEST], walk.moves)
        copy(orders.saved_times[BEST], walk.times)
    state.kept_value = state.value
    copy(orders.saved_moves[KEPT], walk.moves)
    copy(orders.saved_times[KEPT], walk.times)


@inlined
def _ask_for_more(walk: Walk, orders: Orders) -> None:
    """Go on from the timetable that was kept. While there is heat, a slightly worse one may take its place."""
    state = walk.state[0]
    copy(walk.moves, orders.saved_moves[KEPT])
    copy(walk.times, orders.saved_times[KEPT])
    was_easy = state.looks < state.asked_at + _EASY * len(walk.order)
    state.boost, state.asked_at = min(_MOST_BOOST, 2 * state.boost) if was_easy else 1.0, state.looks
    state.least_overlap, state.gained_at = math.inf, state.looks
    if state.goal == BUFFER:
        state.target = state.buffer = state.kept_value + 1
        return
    state.target = min(state.longest_span, state.kept_value - 1 + int(-state.heat * math.log(1 - uniform(walk.random))))
    if state.goal != SUM:
        _cut_span(walk, state.cut * state.boost)


@inlined
def _list_movers(walk: Walk, movers: Ints) -> int:
    """In random order: the trains that clash or have no place, and some others."""
    state, count = walk.state[0], 0
    for train in range(len(walk.order)):
        own = walk.trains[train]
        moves = own.clashes or own.rank == NOBODY or uniform(walk.random) < state.bystanders
        own.clashes = 0
        if moves and not own.frozen:
            other = below(walk.random, count + 1)
            movers[count] = movers[other]
            movers[other], count = train, count + 1
    state.work += 2 * len(walk.order)
    return count


@inlined
def _look_at_all(net: Arrays, walk: Walk) -> None:
    """After the whole timetable has changed, any train may clash."""
    count = len(walk.order) // walk.state[0].periods
    for train in range(count, len(walk.order)):
        for event in range(walk.trains[train].events):
            walk.time[train, event] = walk.time[train - count, event] + walk.state[0].span
    note_all(net, walk)
    for train in range(len(walk.order)):
        walk.trains[train].due, walk.trains[train].clashes = 1, 0


@inlined
def _is_good_enough(state: Records) -> bool:
    if state.goal == BUFFER:
        return bool(state.best >= state.enough)
    return bool(state.best <= max(state.enough, state.shortest_period))


@lean_kernel
def run(net: Arrays, walk: Walk, pad: Scratch, orders: Orders, movers: Ints, work: int, is_new: bool) -> None:
    """Search until so much work is done, or the value is good enough. `is_new` where the timetable has been set.

    With no work, it only retimes. This is the one way in, since each would compile all the parts again.
    """
    state, trains = walk.state[0], len(walk.order)
    until = state.work + work
    if is_new:
        _look_at_all(net, walk)
    while True:
        if state.placed == trains:
            _fade_weights(walk)
            overlap = meet_trains(net, walk, orders, BLAME, 0) + meet_rules(net, walk, orders, BLAME) if work else 0.0
            if overlap < state.least_overlap:
                state.least_overlap, state.gained_at = overlap, state.looks
            is_due = overlap < (state.nearly if state.found else FAR) and state.looks >= state.retime_at
            fits = False
            if is_new or is_due or (overlap == 0 and state.goal != SUM):
                state.retime_at = state.looks + int(2 * uniform(walk.random) * state.pause * trains) + 1
                fits = retime(net, walk, orders)
            if fits:
                _keep(walk, orders)
                if _is_good_enough(state):
                    return
            if fits or (state.found and state.looks > state.gained_at + state.patience):
                _ask_for_more(walk, orders)
                _look_at_all(net, walk)
        is_new = False
        if not work:
            return
        for number in range(_list_movers(walk, movers)):
            place(net, walk, pad, movers[number] % (trains // state.periods))
        if state.work >= until:
            return
