"""Simulated annealing over the order of trains on every section, and the time at which the first leaves.

An order is timed in up to three passes. Earliest times give the first event at each station; latest times follow
from the span that is aimed at; then each cross-line train runs as near its ideal times as those two allow.
"""

import math

import numpy as np

from capkit.core.arrays import record
from capkit.core.compiled import below, called, lean_kernel, uniform
from capkit.corridor.problem import LineProblem
from capkit.corridor.search import timing
from capkit.corridor.search.moves import Walk, exchange_blocks, exchange_trains, reinsert
from capkit.corridor.search.timing import FAR, Draft

# The longest span alone is flat under most moves, so the mean span gives the search a slope to follow.
_MEAN_SPAN_WEIGHT = 0.15
# A minute past closing is worse than a minute of occupancy, so that the one is never traded for the other.
_OVERRUN_WEIGHT = 3.0
# A step draws a number below 100, and makes the first move whose number is greater. The rest change an overtaking,
# but with ideal times those from the last number on move the start.
_REINSERT, _SWAP, _BLOCKS, _START = 25, 50, 65, 92

# Occupancy up to the `span` is free, and each step of deviation above the `limit` costs `weight`.
STATE = record("start span limit occupancy deviation overrun", floats="weight cost")
NO_LIMIT = -1


@called
def _consider(problem: LineProblem, draft: Draft, walk: Walk, start: int, cutoff: float) -> None:
    """Time the draft. Move to it if it costs at most `cutoff`, and keep it if it is the best so far."""
    state = walk.state
    span, weight, limit = state.span, state.weight, state.limit
    order, early, first, last = draft.order, draft.early, draft.first, draft.last
    count, sections = order.shape
    timing.locate(order, draft.place, count)
    early[:] = start
    if not timing.push_later(problem, draft, count):
        return
    occupancy = timing.measure_frame(problem, draft)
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
        return
    if weight > 0 or occupancy > aim:
        if not _fit_in(problem, draft, aim, weight > 0):
            return
        occupancy = timing.measure_frame(problem, draft)
    deviation = 0
    if weight > 0:
        for train in problem.cross:
            for s in range(sections):
                deviation += abs(early[train, s] - problem.ideal[train])
    used = max(occupancy, span)
    cost += used + weight * max(deviation, limit)

    if limit == NO_LIMIT:
        rank = (overrun, 0, used + weight * deviation)
    else:
        rank = (overrun, max(deviation, limit), occupancy + deviation / (deviation + 1))
    if rank < (walk.best_rank[0], walk.best_rank[1], walk.best_rank[2]):
        walk.best_rank[0], walk.best_rank[1], walk.best_rank[2] = rank
        timing.copy(order, walk.best_order)
        timing.copy(early, walk.best_shift)
    if cost <= cutoff:
        timing.copy(order, walk.order)
        timing.copy(early, walk.shift)
        for station, time in enumerate(first):
            walk.first[station], walk.last[station] = time, time + used
        state.start, state.cost = start, cost
        state.occupancy, state.deviation, state.overrun = occupancy, deviation, overrun


@called
def _fit_in(problem: LineProblem, draft: Draft, aim: int, keeps_times: bool) -> bool:
    """The second pass and the third. They put off the earliest times, to keep each station's span within the `aim`."""
    order, early, late, first, last = draft.order, draft.early, draft.late, draft.first, draft.last
    count, sections = order.shape
    for station in range(sections + 1):
        last[station] = max(last[station], min(first[station] + aim, problem.closes))
    late[:] = FAR
    timing.end_in_frame(problem, draft, count, last)
    if not timing.push_earlier(problem, draft, count):
        return False
    for s, leader in enumerate(order[0]):
        first[s + 1] = min(last[s + 1] - aim, late[leader, s] + problem.reach[leader, s])
    timing.start_in_frame(problem, draft, first)
    if keeps_times:
        for train in problem.cross:
            for s in range(sections):
                early[train, s] = max(early[train, s], min(problem.ideal[train], late[train, s]))
    return timing.push_later(problem, draft, count)


@lean_kernel
def anneal(problem: LineProblem, draft: Draft, walk: Walk, temperature: float, steps: int) -> None:
    """Take some steps. With a limit on deviation, the span aimed at shrinks each time that the limit is met.

    With no `steps`, the walk moves to the draft's order, from its own start.
    """
    random, state = walk.random, walk.state
    if not steps:
        _consider(problem, draft, walk, state.start, np.inf)
    for _ in range(steps):
        timing.copy(walk.order, draft.order)
        start, cutoff = state.start, state.cost - temperature * math.log(1 - uniform(random))
        kind = below(random, 100)
        tighter = max(0, state.occupancy - 1 - problem.headway // 8)
        if state.deviation <= state.limit and state.overrun == 0 and tighter < state.span:
            state.span, cutoff = tighter, np.inf
        elif state.weight > 0 and kind >= _START:
            furthest = 1 + below(random, problem.headway << below(random, 6)) // 2
            start = max(problem.opens, start + furthest * (2 * below(random, 2) - 1))
        elif len(walk.order) == 1 or not _change_order(problem, draft, walk, kind):
            continue
        _consider(problem, draft, walk, start, cutoff)


@called
def _change_order(problem: LineProblem, draft: Draft, walk: Walk, kind: int) -> bool:
    if kind < _REINSERT:
        return reinsert(problem, draft, walk)
    if _SWAP <= kind < _BLOCKS:
        return exchange_blocks(problem, draft, walk)
    return exchange_trains(problem, draft, walk.random, kind < _SWAP)
