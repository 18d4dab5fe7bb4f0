"""Simulated annealing over the order of trains on every section, and the time at which the first leaves.

An order is timed in up to three passes. Earliest times give the first event at each station; latest times follow
from the span that is aimed at; then each cross-line train runs as near its ideal times as those two allow.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from capkit.core.compiled import below, called, inlined, lean_kernel, uniform
from capkit.corridor.problem import Ints, LineProblem
from capkit.corridor.search import moves, timing
from capkit.corridor.search.moves import Random
from capkit.corridor.search.timing import FAR, Draft

# The longest span alone is flat under most moves, so the mean span gives the search a slope to follow.
_MEAN_SPAN_WEIGHT = 0.15
# A minute past closing is worse than a minute of occupancy, so that the one is never traded for the other.
_OVERRUN_WEIGHT = 3.0
# Of a hundred steps, how many make each move. The rest change an overtaking or, with ideal times, the start.
_GUIDED, _SWAPS, _BLOCKS = 25, 25, 15
MOST_LIFTED = 5
_NEARBY = 3  # positions

# Entries of `Walk.numbers`.
START, SPAN, COST, OCCUPANCY, DEVIATION, OVERRUN = range(6)
NO_LIMIT = -1


class Walk(NamedTuple):
    """The state of one annealer. The frame is the span of each station that the present timetable may use."""

    order: Ints
    shift: Ints
    first: Ints
    last: Ints
    numbers: NDArray[np.float64]
    best_order: Ints
    best_shift: Ints
    best_rank: NDArray[np.float64]
    labels: Ints
    lifted: Ints  # positions
    random: Random


@called
def evaluate(
    problem: LineProblem, draft: Draft, start: int, span: int, weight: float, limit: int, cutoff: float
) -> tuple[float, int, int, int]:
    """Cost, occupancy, deviation and overrun; the shifts go to `draft.early`. Above `cutoff` the cost may be infinite.

    Occupancy up to `span` is free, and deviation above `limit` costs `weight`.
    """
    order, early, late, first, last = draft.order, draft.early, draft.late, draft.first, draft.last
    count, sections = order.shape
    refused = (np.inf, 0, 0, 0)
    timing.locate(order, draft.place, count)
    early[:] = start
    if not timing.push_later(problem, draft, count):
        return refused
    occupancy = timing.measure_frame(problem, draft, early)
    overrun = max(0, int(last[sections] - problem.closes))
    # The leading train may shorten the spans further on by dwelling longer.
    aim, may_wait, spans = span, 0, 0
    for station in range(sections + 1):
        aim = max(aim, last[station] - first[station] - may_wait)
        spans += max(span, last[station] - first[station] - may_wait)
        if station < sections:
            may_wait += problem.slack[order[0, station], station]
    cost = _OVERRUN_WEIGHT * overrun + _MEAN_SPAN_WEIGHT * spans / (sections + 1)
    lateness = 0
    if weight > 0:
        for train in problem.cross:
            for s in range(sections):
                lateness += max(0, early[train, s] - problem.ideal[train])
    if cost + aim + weight * max(lateness, limit) > cutoff:
        return refused
    if weight == 0 and occupancy <= aim:
        return cost + aim, occupancy, 0, overrun

    for station in range(sections + 1):
        last[station] = max(last[station], min(first[station] + aim, problem.closes))
    late[:] = FAR
    timing.end_in_frame(problem, draft, count, last)
    if not timing.push_earlier(problem, draft, count):
        return refused
    for s in range(sections):
        leader = order[0, s]
        first[s + 1] = min(last[s + 1] - aim, late[leader, s] + problem.reach[leader, s])
    timing.start_in_frame(problem, draft, first)
    if weight > 0:
        for train in problem.cross:
            for s in range(sections):
                early[train, s] = max(early[train, s], min(problem.ideal[train], late[train, s]))
    if not timing.push_later(problem, draft, count):
        return refused
    occupancy = timing.measure_frame(problem, draft, early)
    deviation = 0
    if weight > 0:
        for train in problem.cross:
            for s in range(sections):
                deviation += abs(early[train, s] - problem.ideal[train])
    return cost + max(occupancy, span) + weight * max(deviation, limit), occupancy, deviation, overrun


@called
def consider(
    problem: LineProblem, draft: Draft, walk: Walk, start: int, weight: float, limit: int, cutoff: float
) -> None:
    """Move to the draft if it costs at most `cutoff`, and keep it if it is the best so far."""
    numbers, span = walk.numbers, int(walk.numbers[SPAN])
    cost, occupancy, deviation, overrun = evaluate(problem, draft, start, span, weight, limit, cutoff)
    if cost == np.inf:
        return
    if limit == NO_LIMIT:
        rank = (float(overrun), 0.0, max(occupancy, span) + weight * deviation)
    else:
        rank = (float(overrun), float(max(deviation, limit)), occupancy + deviation / (deviation + 1))
    if rank < (walk.best_rank[0], walk.best_rank[1], walk.best_rank[2]):
        walk.best_rank[0], walk.best_rank[1], walk.best_rank[2] = rank
        timing.copy(draft.order, walk.best_order)
        timing.copy(draft.early, walk.best_shift)
    if cost <= cutoff:
        timing.copy(draft.order, walk.order)
        timing.copy(draft.early, walk.shift)
        for station in range(len(walk.first)):
            walk.first[station] = draft.first[station]
            walk.last[station] = draft.first[station] + max(occupancy, span)
        numbers[START], numbers[COST], numbers[OCCUPANCY] = start, cost, occupancy
        numbers[DEVIATION], numbers[OVERRUN] = deviation, overrun


@called
def reinsert(
    problem: LineProblem,
    draft: Draft,
    walk: Walk,
    count: int,
    train: int,
    slots: tuple[int, int],
    toll: int,
    pinned: bool,
) -> bool:
    """Put a train back among `count` others. With `pinned`, cross-line trains are taken to keep their times."""
    timing.locate(draft.order, draft.place, count)
    draft.early[:] = -FAR // 2
    draft.late[:] = FAR // 2
    if pinned:
        for other in problem.cross:
            for s in range(draft.order.shape[1]):
                draft.early[other, s] = draft.late[other, s] = walk.shift[other, s]
    timing.start_in_frame(problem, draft, walk.first)
    timing.end_in_frame(problem, draft, count, walk.last)
    if not (timing.push_later(problem, draft, count) and timing.push_earlier(problem, draft, count)):
        return False
    frame = (walk.first, walk.last)
    return moves.put_back(problem, draft, count, train, frame, slots, toll, walk.labels, walk.random)


@inlined
def _is_among(value: int, values: Ints) -> bool:
    found = False
    for other in values:
        found |= other == value
    return found


@called
def _guided_move(problem: LineProblem, draft: Draft, walk: Walk, keeps_times: bool) -> bool:
    random, trains = walk.random, len(walk.order)
    lifted = 1 + below(random, min(MOST_LIFTED, trains - 1))
    positions = walk.lifted
    # One run of neighbours or two, so that trains can change places between runs.
    count, runs = 0, 1 + below(random, 2)
    position = below(random, trains)
    for index in range(lifted):
        position = below(random, trains) if runs == 2 and index == lifted // 2 else (position + 1) % trains
        if not _is_among(position, positions[:count]):
            positions[count] = position
            moves.lift(draft.order, trains - count, walk.order[position, 0])
            count += 1
    toll = FAR if below(random, 3) == 0 else below(random, problem.headway + 1)
    pinned = keeps_times and below(random, 2) == 0
    while count:
        index = below(random, count)
        position, positions[index] = positions[index], positions[count - 1]
        train, others = walk.order[position, 0], trains - count
        slots = (0, others)
        if keeps_times and _is_among(train, problem.cross):
            slots = (max(0, min(others, position - _NEARBY - count + 1)), min(others, position + _NEARBY))
        if not reinsert(problem, draft, walk, others, train, slots, toll, pinned):
            return False
        count -= 1
    return True


@called
def _blind_move(problem: LineProblem, draft: Draft, walk: Walk, kind: int) -> bool:
    random, order, (trains, sections) = walk.random, draft.order, draft.order.shape
    if _SWAPS <= kind < _SWAPS + _BLOCKS:
        one, two, three = below(random, trains + 1), below(random, trains + 1), below(random, trains + 1)
        if below(random, 2) == 0:
            two = min(trains, one + 1 + below(random, _NEARBY))
        begin, end = min(one, two, three), max(one, two, three)
        middle = one + two + three - begin - end
        if below(random, 8) == 0:
            begin, end = 0, trains
        moves.exchange_blocks(walk.order, order, begin, middle, end)
        return begin < middle < end and moves.overtakings_allowed(problem, order)
    timing.locate(order, draft.place, trains)
    position, section = below(random, trains - 1), below(random, sections)
    partner, begin, end = position + 1, 0, sections
    if kind < _SWAPS:
        partner = (position + 1 + below(random, trains - 1 if below(random, 2) else _NEARBY)) % trains
    else:
        begin = below(random, section + 1) if below(random, 2) else 0
        end = section + 1 + below(random, sections - section) if below(random, 2) else sections
    moves.exchange(order, draft.place, order[position, section], order[partner, section], begin, end)
    return moves.overtakings_allowed(problem, order)


@lean_kernel
def anneal(
    problem: LineProblem, draft: Draft, walk: Walk, weight: float, limit: int, temperature: float, steps: int
) -> None:
    """Take some steps. With a `limit` on deviation, the span aimed at shrinks each time that the limit is met.

    With no `steps`, the walk moves to the draft's order, from its own start.
    """
    random, numbers = walk.random, walk.numbers
    if not steps:
        consider(problem, draft, walk, int(numbers[START]), weight, limit, np.inf)
    for _ in range(steps):
        timing.copy(walk.order, draft.order)
        start, kind = int(numbers[START]), below(random, 100)
        if limit != NO_LIMIT and numbers[DEVIATION] <= limit and numbers[OVERRUN] == 0:
            tighter = max(0, numbers[OCCUPANCY] - 1 - problem.headway // 8)
            if tighter < numbers[SPAN]:
                numbers[SPAN] = tighter
                consider(problem, draft, walk, start, weight, limit, np.inf)
                continue
        if weight > 0 and (kind >= 92 or len(walk.order) == 1):
            furthest = 1 + below(random, problem.headway << below(random, 6)) // 2
            start = max(problem.opens, start + furthest * (2 * below(random, 2) - 1))
        elif len(walk.order) == 1:
            return
        elif kind < _GUIDED:
            if not _guided_move(problem, draft, walk, weight > 0):
                continue
        elif not _blind_move(problem, draft, walk, kind - _GUIDED):
            continue
        cutoff = numbers[COST] - temperature * math.log(1 - uniform(random))
        consider(problem, draft, walk, start, weight, limit, cutoff)
