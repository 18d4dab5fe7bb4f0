"""Compiled: what a timetable breaks, and exact times for the order in which its trains nearly are.

Two holds come in the order of their middles. Each such order is an arc between two events, and longest paths then give
the times. Only trains that are near each other get arcs at first. Any others that then clash are added.
"""

from typing import Any

import numpy as np

from capkit.core.arrays import Ints, Records
from capkit.core.compiled import called, inlined
from capkit.scheduling.search.general.network import FAR, Arrays
from capkit.scheduling.search.general.walk import (
    BUFFER,
    HOUR_S,
    MAKESPAN,
    NOBODY,
    PERIOD,
    WEIGHTS,
    Orders,
    Walk,
    event_at,
    list_near,
    note_all,
    rule_time,
)

BLAME, ORDER, ORDER_IF_CLASHING = range(3)  # what to do about two trains
_HEAVIEST = 1e4
_NEXT_TRAINS = 6  # so many get arcs however far they are, or a gap in the day would let two halves collide
_MOST_ADDITIONS = 12

type _Arc = tuple[Any, ...]  # a tail, a head and a length


@inlined
def _add_arc(walk: Walk, orders: Orders, tail: int, head: int, length: int, laps: int, buffered: int) -> None:
    """The head comes at least `length` after the tail, less so many spans, and plus the buffer."""
    state = walk.state[0]
    if state.arcs < len(orders.arcs):
        arc = orders.arcs[state.arcs]
        arc.tail, arc.head, arc.length, arc.laps, arc.buffered = tail, head, length, laps, buffered
    state.arcs += 1


@inlined
def _keep_apart(
    walk: Walk,
    orders: Orders,
    times: Ints,
    period: int,
    after: _Arc,
    before: _Arc,
    buffered: bool,
    is_own: bool,
    adds_arcs: bool,
) -> float:
    """Two holds must keep one of two arcs. Returns the cost of their overlap.

    With a period, the second hold comes after one run of the first and before the next. `is_own` where they are one
    portion's, whose run does not clash with itself.
    """
    room_after = times[after[1]] - times[after[0]] - after[2]
    room_before = times[before[1]] - times[before[0]] - before[2]
    state, cost = walk.state[0], 0.0
    lap = (room_after - room_before) // (2 * period) if period else 0
    for side in range(2):
        arc, room, laps = (before, room_before, lap + 1) if side else (after, room_after, -lap)
        if not period:
            if side == (room_after >= room_before) or is_own:
                continue
            laps = 0
        elif is_own and laps == 0:
            laps = 1
        if adds_arcs:
            _add_arc(walk, orders, arc[0], arc[1], arc[2], laps * state.periods, buffered)
        depth = (state.buffer if buffered else 0) - room - laps * period
        if depth > 0:
            cost += state.clash + min(depth, state.span)
    return cost


@inlined
def _overlap(net: Arrays, walk: Walk, orders: Orders, times: Ints, period: int, i: int, j: int, arcs: bool) -> float:
    one, other, width, cost = walk.trains[i], walk.trains[j], walk.time.shape[1], 0.0
    for event in range(one.events):
        move, u = net.moves[walk.move[i, event]], i * width + event
        for other_event in range(other.events):
            theirs, v = net.moves[walk.move[j, other_event]], j * width + other_event
            pair, is_own = move.shape * net.columns + theirs.column, i == j and move.portion == theirs.portion
            for number in range(net.first_bar[pair], net.first_bar[pair + 1]):
                bar = net.bars[number]
                after, before = (u, v, np.int64(bar.high)), (v, u, -np.int64(bar.low))
                cost += _keep_apart(walk, orders, times, period, after, before, bar.buffered > 0, is_own, arcs)
    for number in range(one.stands):
        own = walk.stands[i, number]
        for other_number in range(other.stands):
            stand = walk.stands[j, other_number]
            if own.cell == stand.cell:
                after = (i * width + own.last, j * width + stand.first, own.end - stand.start)
                before = (j * width + stand.last, i * width + own.first, stand.end - own.start)
                is_own = i == j and own.portion == stand.portion
                cost += _keep_apart(walk, orders, times, period, after, before, True, is_own, arcs)
    walk.state[0].work += 6 + 3 * one.events * other.events + one.stands * other.stands // 2
    return cost


@inlined
def _weigh(walk: Walk, weight: float) -> float:
    """A weight after one more round with a clash."""
    state = walk.state[0]
    return float((min(_HEAVIEST, (1 + weight * state.fade) * state.growth) - 1) / state.fade)


@inlined
def _blame(walk: Walk, train: int, other: int) -> None:
    weight = _weigh(walk, walk.weights[train % WEIGHTS, other % WEIGHTS])
    walk.weights[train % WEIGHTS, other % WEIGHTS] = walk.weights[other % WEIGHTS, train % WEIGHTS] = weight
    walk.trains[train].clashes = 1
    walk.trains[other].clashes = 1


@called
def meet_trains(net: Arrays, walk: Walk, orders: Orders, task: int, old_period: int) -> float:
    """The cost of all clashes. To `BLAME`, only trains that are `due` are looked at, and those that clash are marked.

    `ORDER_IF_CLASHING` gives trains that clash the order that they had before the retiming, in the `old_period`.
    """
    state, total = walk.state[0], 0.0
    margin = state.buffer + (int(state.margin) if task == ORDER else 0)
    for rank in range(state.placed):
        train = walk.order[rank]
        own = walk.trains[train]
        if task == BLAME and not own.due:
            continue
        near = list_near(walk, own.begin - margin, own.end + margin, True)
        for later in range(rank + 1, min(state.placed, rank + _NEXT_TRAINS) if task == ORDER else 0):
            if not state.period and walk.trains[walk.order[later]].begin >= own.end + margin:
                walk.near[near].train, near = walk.order[later], near + 1
        for entry in range(near):
            other = walk.near[entry].train
            if walk.trains[other].rank < rank and (task != BLAME or walk.trains[other].due):
                continue
            for turn in range(2):
                times = orders.before if turn else walk.times
                period = old_period if turn else state.period
                cost = _overlap(net, walk, orders, times, period, train, other, turn == 1 or task == ORDER)
                total += 0.0 if turn else cost
                if cost and task == BLAME:
                    _blame(walk, train, other)
                if not cost or task != ORDER_IF_CLASHING:
                    break
        for event in range(own.events if task == BLAME and not state.period else 0):
            move, time = net.moves[walk.move[train, event]], walk.time[train, event]
            if time < move.lead or time + move.tail > state.span:
                total += state.clash + max(move.lead - time, time + move.tail - state.span)
                own.clashes = 1
    for train in range(len(walk.order) if task == BLAME else 0):
        walk.trains[train].due = walk.trains[train].clashes
    state.work += 2 * state.placed
    return total


@inlined
def _miss(net: Arrays, walk: Walk, rule: Records, other: Records) -> tuple[int, int]:
    """By how much this other misses the rule, and the periods or hours that are added to its time."""
    period = walk.state[0].span if walk.state[0].period else 0
    gap = rule_time(net, walk, other.train, other.slot, rule.at_entry)
    gap -= rule_time(net, walk, rule.train, rule.slot, rule.at_entry)
    laps, lap = rule.laps, period if period else HOUR_S
    if rule.wraps:
        laps = (rule.least + rule.most - 2 * gap + lap) // (2 * lap)
        laps = laps if period else min(laps, 0)
    if other.train == rule.train and other.slot == rule.slot and laps == 0:
        laps = (1 if rule.least + rule.most >= 0 else -1) if period else FAR
    gap += laps * lap
    return max(0, rule.least - gap, gap - rule.most), laps


@called
def meet_rules(net: Arrays, walk: Walk, orders: Orders, task: int) -> float:
    """The cost of the rules that are missed. Each takes the nearest of its others for its partner."""
    state, width, total = walk.state[0], walk.time.shape[1], 0.0
    for rule in walk.rules:
        laps, others = 0, rule.end_other - rule.first_other
        first, rule.miss = rule.partner - rule.first_other, FAR * HOUR_S * 2
        for turn in range(others):
            number = rule.first_other + (first + turn) % others
            miss, own_laps = _miss(net, walk, rule, walk.others[number])
            state.work += 10
            if miss < rule.miss:
                rule.miss, rule.partner, laps = miss, number, own_laps
            if miss == 0:
                break
        other = walk.others[rule.partner]
        if rule.miss:
            total += state.clash + rule.miss
        if rule.miss and task == BLAME:
            rule.weight = _weigh(walk, rule.weight)
            walk.trains[rule.train].clashes = 1
            walk.trains[other.train].clashes = 1
        if task == ORDER:
            event, other_event = (
                event_at(net, walk, rule.train, rule.slot),
                event_at(net, walk, other.train, other.slot),
            )
            u, v = rule.train % len(walk.time) * width + event, other.train * width + other_event
            shift = 0 if state.period else laps * HOUR_S
            if rule.at_entry:
                shift += net.moves[walk.move[other.train, 0]].entry - net.moves[walk.move[rule.train, 0]].entry
            _add_arc(walk, orders, u, v, rule.least - shift, laps, 0)
            _add_arc(walk, orders, v, u, shift - rule.most, -laps, 0)
    return total


@inlined
def _add_waits(net: Arrays, walk: Walk, orders: Orders) -> None:
    width, count = walk.time.shape[1], len(walk.order) // walk.state[0].periods
    for train in range(len(walk.order)):
        service = walk.services[walk.trains[train].service]
        first = walk.members[service.first_member]
        for event in range(1, walk.trains[train].events):
            stay, v = net.stays[net.moves[walk.move[train, event]].source], train * width + event
            least, most = stay.least, stay.most
            if service.same_dwell and service.is_rigid:
                apart = walk.time[train, 0] - walk.time[first, 0]
                _add_arc(walk, orders, first * width + event, v, apart, 0, 0)
                _add_arc(walk, orders, v, first * width + event, -apart, 0, 0)
                _add_arc(walk, orders, first * width, train * width, apart, 0, 0)
                _add_arc(walk, orders, train * width, first * width, -apart, 0, 0)
            elif service.same_dwell:  # that two waits are equal is no arc, so they stay as they are
                wait = walk.time[first, event] - walk.time[first, event - 1]
                least, most = max(least, wait), min(most, wait)
            _add_arc(walk, orders, v - 1, v, least, 0, 0)
            _add_arc(walk, orders, v, v - 1, -most, 0, 0)
        for event in range(walk.trains[train].events if train >= count else 0):
            twin, v = (train - count) * width + event, train * width + event
            _add_arc(walk, orders, twin, v, 0, -1, 0)
            _add_arc(walk, orders, v, twin, 0, 1, 0)


@called
def _longest_paths(net: Arrays, walk: Walk, orders: Orders, old_period: int, period: int, buffer: int) -> bool:
    """Set the times to keep all arcs. With no period they are the earliest, and must not pass the target."""
    state, times, width = walk.state[0], walk.times, walk.time.shape[1]
    clock, step = len(times) - width, state.step
    for train in range(len(walk.order)):
        for event in range(walk.trains[train].events):
            time = net.moves[walk.move[train, event]].lead
            if period:  # the timetable keeps its shape
                time = orders.before[train * width + event] * period // old_period // step * step
            walk.time[train, event], orders.came_by[train * width + event] = time, NOBODY
    times[clock], orders.came_by[clock] = 0, NOBODY
    latest = FAR // 2  # beyond which a train could only be waiting for one that stays for good
    if state.goal == MAKESPAN:
        latest = min(latest, state.target + state.longest)
    while True:
        is_raised = False
        for number in range(state.arcs):
            arc = orders.arcs[number]
            time = times[arc.tail] + arc.length - arc.laps * period + arc.buffered * buffer
            if time > times[arc.head]:
                times[arc.head] = time if step == 1 else -(-time // step) * step
                orders.came_by[arc.head], is_raised = arc.tail, True
                if time > latest or (arc.head == clock and not period):
                    return False
        state.work += state.arcs + 2 * len(times)
        if not is_raised:
            for node in range(len(times)):
                times[node] -= times[clock]
            return True
        # Any cycle among the arcs that last raised each event has a positive length.
        for node in range(len(times)):
            orders.seen_from[node] = NOBODY
        for origin in range(len(times)):
            node = origin
            while node != NOBODY and orders.seen_from[node] == NOBODY:
                orders.seen_from[node], node = origin, orders.came_by[node]
            if node != NOBODY and orders.seen_from[node] == origin:
                return False


@inlined
def _best_times(net: Arrays, walk: Walk, orders: Orders, old_period: int) -> bool:
    """The least period or the greatest buffer that the arcs allow, by bisection. Other goals need one try."""
    state = walk.state[0]
    good, best = state.target, state.enough
    if state.goal == PERIOD:
        good, best = min(old_period, state.target), min(old_period, state.target, max(best, state.shortest_period))
    elif state.goal != BUFFER:
        best = good
    trial, is_known, stride = good, False, 1
    while True:
        period = trial if state.goal == PERIOD else old_period
        fits = _longest_paths(net, walk, orders, old_period, period, trial if state.goal == BUFFER else 0)
        if not (fits or is_known):
            if state.goal != PERIOD or trial >= state.target:
                return False
            best, trial, stride = trial + 1, state.target, FAR
            continue
        side = 1 if state.goal == BUFFER else -1
        if fits:
            good, is_known, stride = trial, True, min(FAR, 4 * stride)
        else:
            best = trial - side
        if fits and side * (best - good) <= 0:
            state.value = good
            return True
        trial = good + side * min(stride, (side * (best - good) + 1) // 2)


@called
def retime(net: Arrays, walk: Walk, orders: Orders) -> bool:
    """False, with nothing changed, unless the order has times that reach the target. Their value is left in `value`."""
    state = walk.state[0]
    old_period, old_span, old_buffer, fits, is_changed = state.period, state.span, state.buffer, False, False
    copy(orders.before, walk.times)
    state.arcs = 0
    _add_waits(net, walk, orders)
    meet_rules(net, walk, orders, ORDER)
    for addition in range(_MOST_ADDITIONS):
        clashes = meet_trains(net, walk, orders, ORDER_IF_CLASHING if addition else ORDER, old_period)
        fits = addition > 0 and not clashes
        if fits or state.arcs > len(orders.arcs) or not _best_times(net, walk, orders, old_period // state.periods):
            break
        if state.goal == PERIOD:
            state.span, state.period = state.value, state.value * state.periods
        elif state.goal == BUFFER:
            state.buffer = state.value
        else:
            state.value = _value(net, walk)
            if state.value > state.target:
                break
        note_all(net, walk)
        is_changed = True
    if not fits:
        state.period, state.span, state.buffer = old_period, old_span, old_buffer
        copy(walk.times, orders.before)
        if is_changed:
            note_all(net, walk)
    return fits


@inlined
def _value(net: Arrays, walk: Walk) -> int:
    makespan, total = 0, 0
    for train in range(len(walk.order)):
        for event in range(walk.trains[train].events):
            move, time = net.moves[walk.move[train, event]], walk.time[train, event]
            makespan, total = max(makespan, time + move.tail), total + move.weight * time + move.constant
    return makespan if walk.state[0].goal == MAKESPAN else total


@inlined
def copy(target: Ints, source: Ints) -> None:
    for place in range(len(source)):
        target[place] = source[place]
