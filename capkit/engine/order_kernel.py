"""Simulated annealing over the order of trains on each cell, in exact time.

Each cell keeps its holds in a linked list, and every event is as early as that order allows. A step takes out a few
trains that are near in time and puts each back where it pushes the others least. A train that fits nowhere stays
out, at a cost above any timetable's, so the search can also work toward a first timetable.

Times run in two directions. Forward they are earliest times; backward they are latest times, negated. One routine
then serves both.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from capkit.engine.compiled import below, called, inlined, lean_kernel, uniform
from capkit.engine.packed import (
    AHEAD, BEHIND, CELL, END, FIRST, LAST, LEAD, LEAST, LINK_LEAST, LINK_MOST, MOST, START, TAIL, WEIGHT, Ints, Packed,
)  # fmt: skip
from capkit.engine.problem import FOREVER, NEVER

FORWARD, BACKWARD = range(2)
# Columns of Orders.nodes. The first three are followed by their twin for the backward direction.
NEIGHBOUR, EVENT, OFFSET, TRAIN = 0, 2, 4, 6
# Places in Orders.scalars, and in Orders.tuning.
IS_SUM, VALUE, MISSING, BEST, WORK, MEMBERS, LOW_RANK, HIGH_RANK, LATE_FOR, SLACK, WEIGHT_BEYOND, LEAST_PUSH = range(12)
LEFT_BEHIND = 12
SCALE_S, MOST_TAKEN, NOISE, FAR_SHARE, EARLINESS = range(5)

NO_TRAIN, ANY_TRAIN = -1, -2
AFTER_LAST, AFTER_ALL = -1, -2  # in place of a time to aim for: near the train just added, or behind every train
NEAR_TRAINS = 16
ATTEMPTS = 12  # to add a train, each looking twice as far as the last
MISSING_COST = 1e13
MOST_ALTERNATIVES = 16  # tried in one insertion


class Orders(NamedTuple):
    scalars: Ints
    tuning: NDArray[np.float64]
    random: NDArray[np.uint64]
    chosen: Ints  # each train's alternative, or -1 while it is out
    nodes: Ints  # a row for each hold of each train, then a sentinel for each cell
    cursors: Ints  # by cell: a node near the last one looked for
    times: Ints  # [direction, train * events + event]
    floors: Ints  # what `times` would be with the train alone
    by_time: Ints  # events, roughly in order of time
    ranks: Ints  # the inverse of `by_time`
    dirty: NDArray[np.bool_]  # by rank: raised, and not yet passed on
    spots: Ints  # [trial or best, hold]: the node that the hold would precede
    trial_times: Ints  # [trial or best, event]
    taken: Ints  # [place in this step, (train, its old alternative, the time to aim for)]
    old_spots: Ints  # [place in this step, hold]
    saved_times: Ints  # [before the step or before an insertion, event]
    members: Ints  # the trains in focus come first; the others keep their times
    in_focus: NDArray[np.bool_]  # by event
    best_chosen: Ints
    best_times: Ints


@inlined
def _linked_train(packed: Packed, orders: Orders, train: int, chain: int, side: int) -> tuple[int, int]:
    """The nearest train of a chain that is in the timetable, or -1, and how many links away it is."""
    other, links = packed.links[train, chain, side], 1
    while other >= 0 and orders.chosen[other] < 0:
        other, links = packed.links[other, chain, side], links + 1
    return other, links


@inlined
def _least_gap(packed: Packed, train: int, chain: int, side: int, links: int) -> int:
    """The least time from a train to the linked one, entries aside. Toward the one ahead it is negative."""
    if side == BEHIND:
        return links * packed.links[train, chain, LINK_LEAST]
    return -links * packed.links[train, chain, LINK_MOST]


@called
def _propagate(packed: Packed, orders: Orders, direction: int, position: int, newcomer: int) -> bool:
    """Pass on every dirty event's time, earliest first. False if the newcomer's place cannot be kept.

    A cycle of positive length must run through the newcomer, which then gets raised again and again. A raise that
    falls a little way back is settled at once. One far back, along a chain, waits for a sweep the other way.
    """
    nodes, times, dirty, ranks = orders.nodes, orders.times[direction], orders.dirty, orders.ranks
    width, most_holds, size = packed.events.shape[1], orders.spots.shape[1], len(times)
    sign = step = 1 - 2 * direction
    visits, work, front = 0, 0, position
    low, high = orders.scalars[LOW_RANK], orders.scalars[HIGH_RANK]
    patience = 6 * width if newcomer >= 0 else 40 * (high - low + 1)

    def push(target: int, time: int, onward: int) -> int:
        if time <= times[target] or not orders.in_focus[target]:
            return onward
        times[target] = time
        dirty[ranks[target]] = True
        if (ranks[target] - onward) * step >= 0:
            return onward
        if step == sign and (front - ranks[target]) * step < NEAR_TRAINS * width:
            return ranks[target]
        orders.scalars[LEFT_BEHIND] = 1
        return onward

    orders.scalars[LEFT_BEHIND] = 0
    while low <= position <= high or orders.scalars[LEFT_BEHIND]:
        if not low <= position <= high:
            position = front = position - step
            step, orders.scalars[LEFT_BEHIND] = -step, 0
            work += size // 2
        if not dirty[position]:
            position += step
            continue
        dirty[position], front = False, step * max(step * front, step * position)
        event = orders.by_time[position]
        train, time, position = event // width, times[event], position + step
        alternative, index = orders.chosen[train], event - train * width
        visits += newcomer == train or newcomer < 0
        if visits > patience or (newcomer != NO_TRAIN and time > -orders.floors[BACKWARD, event]):
            dirty[low : high + 1] = False
            orders.scalars[WORK] += work
            return False
        holds = packed.hold_starts[alternative + 1] - packed.hold_starts[alternative]
        work += 12 + 2 * holds
        for node in range(train * most_holds, train * most_holds + holds):
            if nodes[node, EVENT + direction] == event:
                other = nodes[node, NEIGHBOUR + direction]
                while nodes[other, TRAIN] == train:
                    other = nodes[other, NEIGHBOUR + direction]
                follower, free_at = nodes[other, TRAIN], time + nodes[node, OFFSET + direction]
                while follower >= 0 and nodes[other, TRAIN] == follower:
                    target = nodes[other, EVENT + 1 - direction]
                    position = push(target, free_at + nodes[other, OFFSET + 1 - direction], position)
                    other = nodes[other, NEIGHBOUR + direction]
        if index + 1 < packed.event_counts[alternative]:
            limits = packed.events[alternative, index + 1]
            position = push(event + 1, time + (-limits[MOST] if direction else limits[LEAST]), position)
        if index:
            limits = packed.events[alternative, index]
            position = push(event - 1, time + (limits[LEAST] if direction else -limits[MOST]), position)
            continue
        for chain in range(2):
            for side in (AHEAD, BEHIND):
                if packed.links[train, chain, side] >= 0:
                    other, links = _linked_train(packed, orders, train, chain, side)
                    if other >= 0:
                        gap = _least_gap(packed, train, chain, AHEAD + BEHIND - side if direction else side, links)
                        shift = chain * (packed.entries[alternative] - packed.entries[orders.chosen[other]])
                        position = push(other * width, time + gap + sign * shift, position)
    orders.scalars[WORK] += work
    return True


@inlined
def _nodes_of(packed: Packed, orders: Orders, train: int) -> tuple[int, int]:
    alternative, first = orders.chosen[train], train * orders.spots.shape[1]
    return first, first + packed.hold_starts[alternative + 1] - packed.hold_starts[alternative]


@inlined
def _pull(orders: Orders, node: int, direction: int, frozen_only: bool) -> int:
    """The time that the train next to a hold allows its event, from ahead going forward, or from behind going backward."""
    nodes, back = orders.nodes, 1 - direction
    other, allowed = nodes[node, NEIGHBOUR + back], -FOREVER
    while nodes[other, TRAIN] == nodes[node, TRAIN]:
        other = nodes[other, NEIGHBOUR + back]
    neighbour = nodes[other, TRAIN]
    while neighbour >= 0 and nodes[other, TRAIN] == neighbour:
        event = nodes[other, EVENT + direction]
        if frozen_only and orders.in_focus[event]:
            break
        allowed = max(
            allowed, orders.times[direction, event] + nodes[other, OFFSET + direction] + nodes[node, OFFSET + back]
        )
        other = nodes[other, NEIGHBOUR + back]
    return allowed


@called
def _recompute(packed: Packed, orders: Orders, direction: int, suspect: int) -> bool:
    """The earliest times of the trains in focus, or their latest times that keep the makespan LATE_FOR."""
    width, times = packed.events.shape[1], orders.times[direction]
    for train in orders.members[: orders.scalars[MEMBERS]]:
        alternative = orders.chosen[train]
        if alternative < 0:
            continue
        for index in range(packed.event_counts[alternative]):
            event = train * width + index
            times[event] = orders.floors[direction, event]
            if direction == BACKWARD:
                times[event] = max(times[event], packed.events[alternative, index, TAIL] - orders.scalars[LATE_FOR])
            orders.dirty[orders.ranks[event]] = True
        if orders.scalars[MEMBERS] < len(orders.chosen):
            first_node, end_node = _nodes_of(packed, orders, train)
            for node in range(first_node, end_node):
                event = orders.nodes[node, EVENT + 1 - direction]
                times[event] = max(times[event], _pull(orders, node, direction, True))
            orders.scalars[WORK] += 2 * (end_node - first_node)
        orders.scalars[WORK] += 3 * width
    return _propagate(packed, orders, direction, orders.scalars[HIGH_RANK if direction else LOW_RANK], suspect)


@inlined
def _copy_times(orders: Orders, source: Ints, target: Ints) -> None:
    width = orders.trial_times.shape[1]
    for train in orders.members[: orders.scalars[MEMBERS]]:
        for event in range(train * width, (train + 1) * width):
            target[event] = source[event]
    orders.scalars[WORK] += width * orders.scalars[MEMBERS]


@called
def _link(packed: Packed, orders: Orders, train: int, alternative: int, spots: Ints, restoring: bool) -> None:
    """Enter a train in the lists, each hold before its spot."""
    nodes, width, last = orders.nodes, packed.events.shape[1], packed.event_counts[alternative] - 1
    first_hold, holds = (
        packed.hold_starts[alternative],
        packed.hold_starts[alternative + 1] - packed.hold_starts[alternative],
    )
    orders.chosen[train] = alternative
    for turn in range(holds):
        index = holds - 1 - turn if restoring else turn
        hold, node, after = packed.holds[first_hold + index], train * len(spots) + index, spots[index]
        before = nodes[after, NEIGHBOUR + BACKWARD]
        nodes[node, NEIGHBOUR + FORWARD], nodes[node, NEIGHBOUR + BACKWARD] = after, before
        nodes[before, NEIGHBOUR + FORWARD] = nodes[after, NEIGHBOUR + BACKWARD] = node
        nodes[node, EVENT + FORWARD], nodes[node, OFFSET + FORWARD] = train * width + hold[LAST], hold[END]
        nodes[node, EVENT + BACKWARD], nodes[node, OFFSET + BACKWARD] = train * width + hold[FIRST], -hold[START]
        nodes[node, TRAIN] = train
    for index in range(last + 1):
        earliest, latest = _window(packed, train, alternative, index)
        orders.floors[FORWARD, train * width + index], orders.floors[BACKWARD, train * width + index] = (
            earliest,
            -latest,
        )


@inlined
def _window(packed: Packed, train: int, alternative: int, index: int) -> tuple[int, int]:
    earliest, latest = packed.events[alternative, index, LEAD], NEVER
    for side in range(2):
        if index == side * (packed.event_counts[alternative] - 1):
            earliest, latest = (
                max(earliest, packed.windows[train, side, 0]),
                min(latest, packed.windows[train, side, 1]),
            )
    return earliest, latest


@called
def _unlink(packed: Packed, orders: Orders, train: int, spots: Ints) -> None:
    """Take a train out of the lists, and note in `spots` where it was."""
    nodes, alternative = orders.nodes, orders.chosen[train]
    for index in range(packed.hold_starts[alternative + 1] - packed.hold_starts[alternative]):
        node, cell = train * len(spots) + index, packed.holds[packed.hold_starts[alternative] + index, CELL]
        after, before = nodes[node, NEIGHBOUR + FORWARD], nodes[node, NEIGHBOUR + BACKWARD]
        nodes[before, NEIGHBOUR + FORWARD], nodes[after, NEIGHBOUR + BACKWARD] = after, before
        spots[index] = after
        if orders.cursors[cell] == node:
            orders.cursors[cell] = after
    orders.chosen[train] = -1


@called
def _move_to_rank(orders: Orders, event: int, width: int) -> None:
    """Slide an event along `by_time` to where its time belongs among the trains that are in."""
    by_time, times = orders.by_time, orders.times[FORWARD]
    for step in (-1, 1):
        position = goal = orders.ranks[event]
        probe = position + step
        while orders.scalars[LOW_RANK] <= probe <= orders.scalars[HIGH_RANK] and abs(probe - goal) < 64 * width:
            other = by_time[probe]
            if orders.floors[BACKWARD, other] <= 0 and orders.chosen[other // width] >= 0:
                if (times[event] - times[other]) * step <= 0:
                    break
                goal = probe
            probe += step
        for place in range(position, goal, step):
            by_time[place] = by_time[place + step]
            orders.ranks[by_time[place]] = place
        by_time[goal], orders.ranks[event] = event, goal


@called
def insert(packed: Packed, orders: Orders, train: int, alternative: int) -> bool:
    """Put a train in at the best spots and push the others. If that fails, all is as before."""
    nodes, width, times = orders.nodes, packed.events.shape[1], orders.times[FORWARD]
    _link(packed, orders, train, alternative, orders.spots[1], False)
    for index in range(width):
        event = train * width + index
        if index < packed.event_counts[alternative]:
            times[event] = orders.trial_times[1, index]
            _move_to_rank(orders, event, width)
            times[event] = orders.floors[FORWARD, event]
        else:
            orders.floors[BACKWARD, event] = 1
    _copy_times(orders, times, orders.saved_times[1])
    position = len(times)
    for index in range(packed.event_counts[alternative]):
        position = min(position, orders.ranks[train * width + index])
        orders.dirty[orders.ranks[train * width + index]] = True
    first_node, end_node = _nodes_of(packed, orders, train)
    for node in range(first_node, end_node):
        event = nodes[node, EVENT + BACKWARD]
        times[event] = max(times[event], _pull(orders, node, FORWARD, False))
    times[train * width] = max(times[train * width], _chain_limit(packed, orders, train, alternative, FORWARD, FORWARD))
    orders.scalars[WORK] += 100
    if _propagate(packed, orders, FORWARD, position, train):
        return True
    _unlink(packed, orders, train, orders.spots[0])
    _copy_times(orders, orders.saved_times[1], times)
    return False


@inlined
def _free_at(orders: Orders, node: int) -> int:
    return orders.times[FORWARD, orders.nodes[node, EVENT + FORWARD]] + orders.nodes[node, OFFSET + FORWARD]


@inlined
def _time(orders: Orders, event: int, direction: int) -> int:
    return orders.scalars[SLACK] - orders.times[BACKWARD, event] if direction else orders.times[FORWARD, event]


@called
def _chain_limit(packed: Packed, orders: Orders, train: int, alternative: int, side_of: int, direction: int) -> int:
    """The earliest (`side_of` forward) or latest first event that the linked trains allow, at their times in `direction`."""
    limit, sign = -NEVER, 1 - 2 * side_of
    for chain in range(2):
        for side in (AHEAD, BEHIND):
            other, links = _linked_train(packed, orders, train, chain, side)
            if other >= 0:
                gap = _least_gap(packed, train, chain, side if side_of else AHEAD + BEHIND - side, links)
                shift = chain * (packed.entries[orders.chosen[other]] - packed.entries[alternative])
                limit = max(limit, sign * (_time(orders, other * packed.events.shape[1], direction) + shift) + gap)
    return sign * limit


@inlined
def _try_event(
    packed: Packed, orders: Orders, alternative: int, index: int, time: int, direction: int
) -> tuple[int, int, int]:
    """Find the spots of the holds that begin at this event, if it happens at `time`.

    Returns how far this event's holds run into their successors, the part of that which a later time cannot
    cure, and the next time at which a spot changes.
    """
    nodes, spots, first_hold = orders.nodes, orders.spots[0], packed.hold_starts[alternative]
    overrun, lasting, next_time = -NEVER, -NEVER, NEVER + 1
    for place in range(packed.hold_starts[alternative + 1] - first_hold):
        hold = packed.holds[first_hold + place]
        if hold[FIRST] == index:
            node, start = orders.cursors[hold[CELL]], time + hold[START]
            before = nodes[node, NEIGHBOUR + BACKWARD]
            while nodes[before, TRAIN] >= 0 and _free_at(orders, before) > start:
                node, before = before, nodes[before, NEIGHBOUR + BACKWARD]
            while nodes[node, TRAIN] >= 0 and _free_at(orders, node) <= start:
                node = nodes[node, NEIGHBOUR + FORWARD]
            spots[place] = orders.cursors[hold[CELL]] = node
            if nodes[node, TRAIN] >= 0:
                next_time = min(next_time, _free_at(orders, node) - hold[START])
        if hold[FIRST] <= index <= hold[LAST] and nodes[spots[place], TRAIN] >= 0:
            node = spots[place]
            needed_at = _time(orders, nodes[node, EVENT + BACKWARD], direction) - nodes[node, OFFSET + BACKWARD]
            stay = packed.events[alternative, hold[LAST], LEAST] if hold[LAST] > index else 0
            overrun = max(overrun, time + stay + hold[END] - needed_at)
            if hold[FIRST] != index:
                lasting = max(lasting, time + hold[END] - needed_at)
        orders.scalars[WORK] += 4
    return overrun, lasting, next_time


@called
def _best_place(
    packed: Packed, orders: Orders, train: int, aim: int, reach: int, makespan: int, push_cost: float, noise: float
) -> int:
    """The alternative that promises best within `reach` of `aim`, or -1. Its spots and times are left as the best.

    With a `makespan` to keep, others may be pushed to their latest times for free. Otherwise every push has
    `push_cost`, and so has the train's own lateness its weight.
    """
    direction = BACKWARD if makespan < NEVER else FORWARD
    first_alternative = packed.kind_starts[packed.kinds[train]]
    choices = packed.kind_starts[packed.kinds[train] + 1] - first_alternative
    best, best_score, turn = -1, math.inf, below(orders.random, choices)
    for attempt in range(choices):
        alternative = first_alternative + (turn + attempt) % choices
        if best >= 0 and below(orders.random, choices) >= MOST_ALTERNATIVES:
            continue
        events, count = packed.events[alternative], packed.event_counts[alternative]
        earliest, latest, least, most = -NEVER, NEVER, 0, 0
        for index in range(count):
            least, most = least + events[index, LEAST], most + events[index, MOST]
            low, high = _window(packed, train, alternative, index)
            earliest, latest = max(earliest, low - most), min(latest, high - least)
        linked_latest = _chain_limit(packed, orders, train, alternative, BACKWARD, direction)
        earliest = max(earliest, _chain_limit(packed, orders, train, alternative, FORWARD, FORWARD))
        time = max(earliest, min(aim, latest, linked_latest) - reach)
        last_time = min(latest, time + 2 * reach)
        while time <= last_time:
            overrun, _, next_time = _try_event(packed, orders, alternative, 0, time, direction)
            overrun = max(overrun, time - linked_latest)
            orders.trial_times[0, 0] = time
            score = noise * uniform(orders.random) * (1 + push_cost)
            if direction == FORWARD:
                score += (packed.constants[alternative] + events[0, WEIGHT] * time) * (orders.scalars[IS_SUM] > 0)
            for index in range(1, count):
                if score + push_cost * max(0, overrun) >= best_score:
                    break
                overrun = _best_wait(packed, orders, train, alternative, index, overrun, makespan, push_cost)
                own = events[index, WEIGHT] if orders.scalars[IS_SUM] else 1 if direction == FORWARD else 0
                score += own * orders.trial_times[0, index]
            score += push_cost * max(0, overrun)
            if score < best_score and overrun < NEVER // 2:
                best, best_score = alternative, score
                for place in range(orders.spots.shape[1]):
                    orders.spots[1, place] = orders.spots[0, place]
                for index in range(count):
                    orders.trial_times[1, index] = orders.trial_times[0, index]
            time = next_time
    return best


@inlined
def _best_wait(
    packed: Packed,
    orders: Orders,
    train: int,
    alternative: int,
    index: int,
    so_far: int,
    makespan: int,
    push_cost: float,
) -> int:
    """Choose the time of a later event, and return the train's overrun with it."""
    direction = BACKWARD if makespan < NEVER else FORWARD
    limits, previous = packed.events[alternative, index], orders.trial_times[0, index - 1]
    earliest, latest = _window(packed, train, alternative, index)
    own = limits[WEIGHT] if direction == FORWARD else 0
    time = best_time = tried = max(earliest, previous + limits[LEAST])
    best_score, best_overrun = math.inf, NEVER
    while time <= latest:
        overrun, lasting, next_time = _try_event(packed, orders, alternative, index, time, direction)
        # Waiting beyond the limit drags the earlier events along.
        dragged = max(0, time - previous - limits[MOST])
        lasting = max(lasting, so_far + dragged, time + limits[TAIL] - makespan)
        tried, score = time, own * (time + dragged) + push_cost * max(0, overrun, lasting)
        if score < best_score:
            best_time, best_score, best_overrun = time, score, max(overrun, lasting)
        if overrun <= max(0, lasting) or own * (time + dragged) + push_cost * max(0, lasting) >= best_score:
            break
        time = next_time
    if tried != best_time:
        _try_event(packed, orders, alternative, index, best_time, direction)
    orders.trial_times[0, index] = best_time
    return best_overrun


@called
def _push_on_frozen(packed: Packed, orders: Orders) -> int:
    """The most by which the trains in focus run into the latest times of the others."""
    push = -NEVER
    for train in orders.members[: orders.scalars[MEMBERS]]:
        first_node, end_node = _nodes_of(packed, orders, train)
        for node in range(first_node, end_node):
            push = max(
                push, orders.times[FORWARD, orders.nodes[node, EVENT + FORWARD]] + _pull(orders, node, BACKWARD, True)
            )
        orders.scalars[WORK] += 2 * (end_node - first_node)
    return push


@called
def _measure(packed: Packed, orders: Orders) -> float:
    """Set VALUE and MISSING, and return what the annealing minimises. With some trains frozen these are estimates."""
    width, members, makespan, total, weighted, missing = packed.events.shape[1], orders.scalars[MEMBERS], 0, 0, 0, 0
    for train in orders.members[:members]:
        alternative = orders.chosen[train]
        if alternative < 0:
            missing += 1
            continue
        weighted += packed.constants[alternative]
        total += orders.times[FORWARD, train * width]
        for index in range(packed.event_counts[alternative]):
            time = orders.times[FORWARD, train * width + index]
            makespan = max(makespan, time + packed.events[alternative, index, TAIL])
            weighted += time * packed.events[alternative, index, WEIGHT]
    if members < len(orders.chosen):
        push = max(_push_on_frozen(packed, orders), orders.scalars[LEAST_PUSH])
        makespan, weighted = (
            max(makespan, orders.scalars[LATE_FOR] + push),
            weighted + orders.scalars[WEIGHT_BEYOND] * push,
        )
    value = weighted if orders.scalars[IS_SUM] else makespan
    orders.scalars[VALUE], orders.scalars[MISSING] = value, missing
    orders.scalars[WORK] += 2 * width * members
    if members == len(orders.chosen) and missing == 0 and value < orders.scalars[BEST]:
        orders.scalars[BEST] = value
        for train in range(len(orders.chosen)):
            orders.best_chosen[train] = orders.chosen[train]
        _copy_times(orders, orders.times[FORWARD], orders.best_times)
    earliness = 0.0 if orders.scalars[IS_SUM] else orders.tuning[EARLINESS] * total / members
    return missing * MISSING_COST + value + earliness


@called
def _focus(orders: Orders, low: int, high: int) -> None:
    """Freeze every train whose first event is not ranked from `low` up to `high`."""
    width, members, scalars = orders.trial_times.shape[1], 0, orders.scalars
    scalars[LOW_RANK], scalars[HIGH_RANK] = len(orders.ranks), 0
    orders.in_focus[:] = False
    for first in orders.by_time[low:high]:
        if first % width == 0:
            orders.members[members] = first // width
            members += 1
            for event in range(first, first + width):
                orders.in_focus[event] = True
                scalars[LOW_RANK] = min(scalars[LOW_RANK], orders.ranks[event])
                scalars[HIGH_RANK] = max(scalars[HIGH_RANK], orders.ranks[event])
    scalars[MEMBERS] = members
    scalars[WORK] += 8 * (high - low)


@lean_kernel
def load(packed: Packed, orders: Orders, chosen: Ints, times: Ints, sequence: Ints) -> None:
    """Fill empty lists with a sketch's trains, in the order of their holds' middles. Those that break it stay out."""
    nodes, width = orders.nodes, packed.events.shape[1]
    first_sentinel = len(nodes) - len(orders.cursors)
    for train in sequence:
        alternative = chosen[train]
        if alternative < 0:
            continue
        for place in range(packed.hold_starts[alternative + 1] - packed.hold_starts[alternative]):
            hold = packed.holds[packed.hold_starts[alternative] + place]
            middle = times[train * width + hold[FIRST]] + hold[START] + times[train * width + hold[LAST]] + hold[END]
            spot = first_sentinel + hold[CELL]
            while nodes[nodes[spot, NEIGHBOUR + BACKWARD], TRAIN] >= 0:
                node = nodes[spot, NEIGHBOUR + BACKWARD]
                start = times[nodes[node, EVENT + BACKWARD]] - nodes[node, OFFSET + BACKWARD]
                if start + times[nodes[node, EVENT + FORWARD]] + nodes[node, OFFSET + FORWARD] <= middle:
                    break
                spot = node
            orders.spots[1, place] = spot
        for index in range(width):
            orders.trial_times[1, index] = times[train * width + index]
        insert(packed, orders, train, alternative)
    _measure(packed, orders)


@lean_kernel
def add(packed: Packed, orders: Orders, trains: Ints, aims: Ints, clear_after: int) -> None:
    """Put each of these trains in early, pushing little.

    The last resort is `clear_after` the latest event, where every cell is free.
    """
    width, reach, aim = packed.events.shape[1], int(8 * orders.tuning[SCALE_S]), 0
    for place in range(len(trains)):
        train = trains[place]
        aim = aims[place] if aims[place] >= 0 else aim
        for attempt in range(ATTEMPTS * (aims[place] == AFTER_ALL), ATTEMPTS + 1):
            near, within = aim, reach << attempt
            if attempt == ATTEMPTS:
                near, within = 0, 0
                for time in orders.times[FORWARD]:
                    near = max(near, time + clear_after)
            alternative = _best_place(packed, orders, train, near, within, NEVER, 8.0 * 4**attempt, 0.0)
            if alternative >= 0 and insert(packed, orders, train, alternative):
                aim = max(aim, orders.times[FORWARD, train * width])
                break
    _measure(packed, orders)


@called
def _choose_trains(packed: Packed, orders: Orders) -> int:
    """Fill `taken` with one or two groups of trains that are near in time. Two groups trade places."""
    width, taken, random = packed.events.shape[1], orders.taken, orders.random
    low, high = orders.scalars[LOW_RANK], orders.scalars[HIGH_RANK]
    count, groups = 0, 1 + (uniform(random) < orders.tuning[FAR_SHARE])
    centres = (low + below(random, high - low + 1), low + below(random, high - low + 1))
    if orders.scalars[MISSING]:
        train = below(random, len(orders.chosen))
        while orders.chosen[train] >= 0:
            train = (train + 1) % len(orders.chosen)
        if below(random, 4):
            centres = (orders.ranks[train * width], centres[1])
        taken[0, 0], taken[0, 1], taken[0, 2], count = train, -1, orders.times[FORWARD, orders.by_time[centres[0]]], 1
    for group in range(groups):
        wanted = 1 + below(random, max(1, int(orders.tuning[MOST_TAKEN]) // groups))
        for _ in range(wanted):
            spread = width * (wanted + 1)
            event = orders.by_time[min(high, max(low, centres[group] + below(random, 2 * spread + 1) - spread))]
            train = event // width
            fresh = orders.chosen[train] >= 0 and orders.in_focus[event]
            for place in range(count):
                fresh &= taken[place, 0] != train
            if fresh:
                aim = orders.by_time[centres[1 - group]] if groups > 1 else event
                taken[count, 0], taken[count, 1] = train, orders.chosen[train]
                taken[count, 2] = orders.times[FORWARD, aim // width * width]
                count += 1
    return count


@lean_kernel
def anneal(packed: Packed, orders: Orders, until_work: int, temperature: float, good_enough: int) -> None:
    """Anneal the trains in focus."""
    taken, random, times, saved = orders.taken, orders.random, orders.times[FORWARD], orders.saved_times[0]
    energy, trains = _measure(packed, orders), len(orders.chosen)
    whole = orders.scalars[MEMBERS] == trains
    while orders.scalars[WORK] < until_work and orders.scalars[BEST] > good_enough:
        value, missing = orders.scalars[VALUE], orders.scalars[MISSING]
        allowed = energy - temperature * math.log(1 - uniform(random))
        count = _choose_trains(packed, orders)
        orders.scalars[WORK] += 100
        if count == 0:
            continue
        _copy_times(orders, times, saved)
        for place in range(count):
            if taken[place, 1] >= 0:
                _unlink(packed, orders, taken[place, 0], orders.old_spots[place])
        settled = _recompute(packed, orders, FORWARD, NO_TRAIN)

        makespan, push_cost = value - below(random, 2) * below(random, int(orders.tuning[SCALE_S]) // 4 + 1), 1.0
        if orders.scalars[IS_SUM]:
            makespan, push_cost = NEVER, packed.events[0, :, WEIGHT].sum() * (4.0 * trains) ** uniform(random) / 2
        if whole:
            orders.scalars[LATE_FOR] = makespan
        orders.scalars[SLACK] = makespan - orders.scalars[LATE_FOR]
        reach = int(orders.tuning[SCALE_S] * 3 * 4 ** uniform(random))
        first, step, tried = below(random, count), 1 - 2 * below(random, 2), math.inf
        for turn in range(count * settled):
            train, _, aim = taken[(first + step * turn) % count]
            if makespan < NEVER:
                _recompute(packed, orders, BACKWARD, NO_TRAIN)
            noise = orders.tuning[NOISE] * orders.tuning[SCALE_S] * uniform(random) ** 2
            alternative = _best_place(packed, orders, train, aim, reach, makespan, push_cost, noise)
            if not (alternative >= 0 and insert(packed, orders, train, alternative)) and not missing:
                break
            if turn == count - 1:
                tried = _measure(packed, orders)
        if tried <= allowed:
            energy = tried
            continue
        for place in range(count):
            if orders.chosen[taken[place, 0]] >= 0:
                _unlink(packed, orders, taken[place, 0], orders.spots[0])
        for place in range(count - 1, -1, -1):
            if taken[place, 1] >= 0:
                _link(packed, orders, taken[place, 0], taken[place, 1], orders.old_spots[place], True)
        _copy_times(orders, saved, times)
        for place in range(count):
            for index in range(packed.event_counts[taken[place, 1]] if taken[place, 1] >= 0 else 0):
                _move_to_rank(orders, taken[place, 0] * packed.events.shape[1] + index, packed.events.shape[1])
        orders.scalars[VALUE], orders.scalars[MISSING] = value, missing


@lean_kernel
def focus_on_stretch(packed: Packed, orders: Orders, trains: int) -> None:
    """Freeze all but about this many trains, in a stretch of time chosen at random."""
    width, scalars = packed.events.shape[1], orders.scalars
    size, span = len(orders.ranks), trains * width
    low = min(size - span, max(0, below(orders.random, size - span // 2) - span // 4))
    scalars[LATE_FOR], scalars[LEAST_PUSH] = scalars[VALUE], -NEVER
    if scalars[IS_SUM]:
        for event in range(size):
            orders.times[BACKWARD, event] = -orders.times[FORWARD, event]
    else:
        _recompute(packed, orders, BACKWARD, NO_TRAIN)
    _focus(orders, low, low + span)
    if scalars[IS_SUM]:
        # Where nothing waits for this stretch, ending it sooner gains nothing.
        scalars[LEAST_PUSH] = 0 if _push_on_frozen(packed, orders) < 0 else -int(4 * orders.tuning[SCALE_S])
        scalars[WEIGHT_BEYOND] = (size - low - span) // width * packed.events[0, :, WEIGHT].sum()


@lean_kernel
def focus_on_all(packed: Packed, orders: Orders) -> bool:
    """Thaw every train and settle all times. False if the order that a stretch chose cannot be kept after all."""
    _focus(orders, 0, len(orders.ranks))
    if not _recompute(packed, orders, FORWARD, ANY_TRAIN):
        return False
    _measure(packed, orders)
    return True
