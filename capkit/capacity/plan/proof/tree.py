"""An exact search for a timetable with a given buffer. When it ends without one, that is a proof.

A node knows the greatest difference between any two events, and the alternatives that each train has left. A train that
has several holds only its type's core. Two pieces that may overlap must come in one order or the other: if only one
is possible it is imposed, and otherwise the search may branch on it. It branches first where there is little room and
where it has often failed, so that it dwells on the trains that bind.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from capkit.capacity.plan.proof.pattern import Pattern
from capkit.capacity.plan.proof.shapes import Shapes
from capkit.core.arrays import Ints, Records
from capkit.core.compiled import called, inlined, lean_kernel, uniform

FITS, CANNOT_FIT, UNKNOWN = range(3)
FAR = 2**50
# Places in Tree.state. A branch is "HEAD is at least LENGTH after TAIL"; or, with HEAD -1, "train TAIL takes LENGTH".
DEPTH, BUFFER, WORK, CHANGED, FAILED, BRANCH_TAIL, BRANCH_HEAD, BRANCH_LENGTH = range(8)


class Tree(NamedTuple):
    """The first four are by depth."""

    most: Ints  # [depth, u, v]: the greatest that v - u can be
    alive: NDArray[np.bool_]  # [depth, train, alternative within its type]
    chosen: Ints  # the core, until one alternative is left
    branches: Ints  # tail, head, length, and whether the other side has been taken
    failures: NDArray[np.float64]  # by train; they outlast a search
    state: Ints
    score: NDArray[np.float64]  # of the branch in `state`
    random: NDArray[np.uint64]


@inlined
def _most(pattern: Pattern, tree: Tree, i: int, event: int, j: int, other_event: int) -> int:
    """The greatest time from i's event to j's."""
    most = tree.most[tree.state[DEPTH], pattern.variable[i, event], pattern.variable[j, other_event]]
    return most + pattern.offset[j, other_event] - pattern.offset[i, event]


@called
def _add_arc(tree: Tree, step: int, tail: int, head: int, length: int) -> None:
    most, length = tree.most[tree.state[DEPTH]], -(-length // step) * step
    if length > most[tail, head]:
        tree.state[FAILED] = 1
    elif -length < most[head, tail]:
        tree.state[CHANGED] = 1
        for u in range(len(most)):
            through = most[u, head] - length
            if through < most[u, tail]:
                tree.state[WORK] += len(most) // 4
                for v in range(len(most)):
                    most[u, v] = min(most[u, v], through + most[tail, v])


@called
def _impose(pattern: Pattern, tree: Tree, i: int, event: int, j: int, other_event: int, least: int) -> None:
    length = least + pattern.offset[i, event] - pattern.offset[j, other_event]
    _add_arc(tree, pattern.step, pattern.variable[i, event], pattern.variable[j, other_event], length)


@called
def _offer(
    pattern: Pattern, tree: Tree, score: float, i: int, event: int, j: int, other_event: int, least: int
) -> None:
    if score < tree.score[0]:
        tree.score[0] = score
        tree.state[BRANCH_TAIL], tree.state[BRANCH_HEAD] = pattern.variable[i, event], pattern.variable[j, other_event]
        length = least + pattern.offset[i, event] - pattern.offset[j, other_event]
        tree.state[BRANCH_LENGTH] = -(-length // pattern.step) * pattern.step


@inlined
def _floor(seconds: int, period: int) -> int:
    return math.floor((seconds + 0.5) / period)


@called
def _keep_apart(shapes: Shapes, pattern: Pattern, tree: Tree, i: int, way: int, j: int, certain: bool) -> bool:
    """Whether i, on this alternative, can still keep clear of j. If that is `certain`, impose what it takes."""
    pieces, period = shapes.pieces, pattern.period * pattern.periods
    other_way = way if i == j else tree.chosen[tree.state[DEPTH], j]
    tree.state[WORK] += 8
    for own in range(shapes.parts.shape[1]):
        a = shapes.parts[way, own]
        for other in range(shapes.parts.shape[1] if a else 0):
            b = shapes.parts[other_way, other]
            for row in range(shapes.bars.first[a * len(pieces) + b], shapes.bars.first[a * len(pieces) + b + 1]):
                tree.state[WORK] += 3
                buffer_s = tree.state[BUFFER] if shapes.bars.buffered[row] else 0
                p, q = shapes.bars.high[row] + buffer_s, buffer_s - shapes.bars.low[row]
                a_first, a_last, b_first, b_last = pieces[a].first, pieces[a].last, pieces[b].first, pieces[b].last
                # The laps at which neither order is certain yet.
                first = _floor(-_most(pattern, tree, i, a_first, j, b_last) - q, period) + 1
                last = _floor(_most(pattern, tree, j, b_first, i, a_last) + p - 1, period)
                for lap in range(first, last + 1):
                    if i == j and lap == 0 and pieces[a].portion == pieces[b].portion:
                        continue
                    after = _most(pattern, tree, i, a_last, j, b_first) - p + lap * period
                    before = _most(pattern, tree, j, b_last, i, a_first) - q - lap * period
                    if after < 0 and before < 0:
                        return False
                    if not certain:
                        continue
                    if before < 0:
                        _impose(pattern, tree, i, a_last, j, b_first, p - lap * period)
                    elif after < 0:
                        _impose(pattern, tree, j, b_last, i, a_first, q + lap * period)
                    elif 1 + after + before < tree.score[0] * (tree.failures[i] + tree.failures[j]):
                        score = (1 + after + before) / (tree.failures[i] + tree.failures[j])
                        if uniform(tree.random) * (after + before) < after:
                            _offer(pattern, tree, score, i, a_last, j, b_first, p - lap * period)
                        else:
                            _offer(pattern, tree, score, j, b_last, i, a_first, q + lap * period)
    return True


@called
def _keep_limits(shapes: Shapes, pattern: Pattern, tree: Tree, train: int, way: int) -> None:
    waits = shapes.waits[way]
    for event in range(pattern.groups[pattern.group[train]].events):
        _impose(pattern, tree, train, waits[event].after, train, event, waits[event].least)
        _impose(pattern, tree, train, event, train, waits[event].after, -waits[event].most)


@called
def _keep_demand(pattern: Pattern, tree: Tree, demand: int) -> None:
    period, ways, last_tie, last_shift = pattern.period, 0, 0, 0
    for number in range(pattern.demands[demand], pattern.demands[demand + 1]):
        tie = pattern.ties[number]
        most = _most(pattern, tree, tie.train, tie.event, tie.other, tie.other_event)
        least = -_most(pattern, tree, tie.other, tie.other_event, tie.train, tie.event)
        first, last = -_floor(most - tie.soonest, period), _floor(tie.latest - least, period)
        tree.state[WORK] += 3
        for lap in range(first if tie.wraps else 0, last + 1 if tie.wraps else 1):
            if tie.soonest <= least + lap * period and most + lap * period <= tie.latest:
                return
            if tie.soonest <= most + lap * period and least + lap * period <= tie.latest:
                ways, last_tie, last_shift = ways + 1, number, lap * period
    if ways == 0:
        tree.state[FAILED] = 1
        return
    tie = pattern.ties[last_tie]
    i, event, j, other_event = tie.train, tie.event, tie.other, tie.other_event
    soonest, latest = tie.soonest - last_shift, tie.latest - last_shift
    score = ways * (1.0 + latest - soonest) / (4 * tree.failures[j])
    if ways == 1:
        _impose(pattern, tree, i, event, j, other_event, soonest)
        _impose(pattern, tree, j, other_event, i, event, -latest)
    elif -_most(pattern, tree, j, other_event, i, event) < soonest:
        _offer(pattern, tree, score, i, event, j, other_event, soonest)
    else:
        _offer(pattern, tree, score, j, other_event, i, event, -latest)


@called
def _keep_one_dwell(pattern: Pattern, tree: Tree, group: Records) -> None:
    """Where the trains have their own variables, they share the range of each dwell, which is halved last of all."""
    for event in range(1, group.events):
        least, most = -FAR, FAR
        for train in range(group.begin, group.end):
            least = max(least, -_most(pattern, tree, train, event, train, event - 1))
            most = min(most, _most(pattern, tree, train, event - 1, train, event))
        for train in range(group.begin, group.end):
            _impose(pattern, tree, train, event - 1, train, event, least)
            _impose(pattern, tree, train, event, train, event - 1, -most)
        if least < most:
            _offer(pattern, tree, FAR, group.begin, event, group.begin, event - 1, -((least + most) // 2))


@called
def _narrow_ways(shapes: Shapes, pattern: Pattern, tree: Tree, train: int) -> None:
    """Strike out the alternatives that no longer fit."""
    group, depth = pattern.groups[pattern.group[train]], tree.state[DEPTH]
    chosen, platform, ways, pick = tree.chosen[depth], -1, 0, 0
    for other in range(len(chosen) if group.one_platform else 0):
        if group.low <= chosen[other] < group.high:
            platform = shapes.platforms[chosen[other]]
    for way in range(group.low, group.high):
        alive = tree.alive[depth, train, way - group.low] and (platform < 0 or platform == shapes.platforms[way])
        for other in range(len(chosen) if alive else 0):
            if not _keep_apart(shapes, pattern, tree, train, way, other, False):
                alive = False
                break
        tree.alive[depth, train, way - group.low] = alive
        ways += alive
        if alive and uniform(tree.random) * ways < 1:
            pick = way
    score = ways * pattern.period / (16 * tree.failures[train])
    if ways == 0:
        tree.state[FAILED] = 1
        tree.failures[train] += 1
    elif ways == 1:
        chosen[train], tree.state[CHANGED] = pick, 1
        _keep_limits(shapes, pattern, tree, train, pick)
    elif score < tree.score[0]:
        tree.score[0] = score
        tree.state[BRANCH_TAIL], tree.state[BRANCH_HEAD], tree.state[BRANCH_LENGTH] = train, -1, pick


@called
def _propagate(shapes: Shapes, pattern: Pattern, tree: Tree) -> None:
    """Until nothing changes. The last pass leaves the branch to take, or an infinite score if all is decided."""
    state, chosen = tree.state, tree.chosen[tree.state[DEPTH]]
    state[CHANGED] = 1
    while state[CHANGED] and not state[FAILED]:
        state[CHANGED], tree.score[0] = 0, np.inf
        for demand in range(len(pattern.demands) - 1):
            _keep_demand(pattern, tree, demand)
        for group in pattern.groups:
            if group.same_dwell and not group.is_rigid:
                _keep_one_dwell(pattern, tree, group)
        for i in range(len(chosen)):
            for j in range(i + 1):
                if state[FAILED]:
                    return
                if not _keep_apart(shapes, pattern, tree, i, chosen[i], j, True) or state[FAILED]:
                    state[FAILED] = 1
                    tree.failures[i] += 1
                    tree.failures[j] += 1
        for train in range(len(chosen)):
            group = pattern.groups[pattern.group[train]]
            if chosen[train] == group.core != group.low and not (state[CHANGED] or state[FAILED]):
                _narrow_ways(shapes, pattern, tree, train)


@called
def _plant(shapes: Shapes, pattern: Pattern, tree: Tree) -> None:
    """A type's trains are alike, so they arrive in the order of their numbers, within the first period."""
    clock, turns, most = len(pattern.group), True, tree.most[0]
    for u in range(len(most)):
        for v in range(len(most)):
            most[u, v] = 0 if u == v else FAR
    for train in range(clock):
        group = pattern.groups[pattern.group[train]]
        tree.chosen[0, train] = group.core
        for way in range(tree.alive.shape[2]):
            tree.alive[0, train, way] = True
        _keep_limits(shapes, pattern, tree, train, group.core)
        if train >= group.end:  # a later period's
            continue
        is_first = train == group.begin
        _impose(pattern, tree, clock if is_first else train - 1, 0, train, 0, 0)
        _impose(pattern, tree, train, 0, clock, 0, 1 - (group.span if is_first else pattern.period))
    for tie in pattern.ties:
        turns = turns and tie.train != clock
    if turns:  # with no clock minute, the whole can be turned until the first train arrives at 0
        _impose(pattern, tree, 0, 0, clock, 0, 0)


@called
def _descend(pattern: Pattern, tree: Tree, depth: int, other_side: bool) -> None:
    for u in range(tree.most.shape[1]):
        for v in range(tree.most.shape[1]):
            tree.most[depth + 1, u, v] = tree.most[depth, u, v]
    for train in range(tree.chosen.shape[1]):
        tree.chosen[depth + 1, train] = tree.chosen[depth, train]
        for way in range(tree.alive.shape[2]):
            tree.alive[depth + 1, train, way] = tree.alive[depth, train, way]
    tail, head, length = tree.branches[depth, 0], tree.branches[depth, 1], tree.branches[depth, 2]
    tree.state[DEPTH], tree.state[FAILED], tree.branches[depth, 3] = depth + 1, 0, other_side
    tree.state[WORK] += 20 + tree.most.shape[1] ** 2 // 8
    if head < 0:
        for way in range(tree.alive.shape[2]):
            if (way + pattern.groups[pattern.group[tail]].low == length) == other_side:
                tree.alive[depth + 1, tail, way] = False
    elif other_side:
        _add_arc(tree, pattern.step, head, tail, 1 - length)
    else:
        _add_arc(tree, pattern.step, tail, head, length)


@lean_kernel
def explore(shapes: Shapes, pattern: Pattern, tree: Tree, buffer_s: int, work: int, afresh: bool) -> int:
    """Search on for this much work. If the trains fit, the timetable is the earliest at the present depth."""
    state, until = tree.state, tree.state[WORK] + work
    if afresh:
        state[DEPTH], state[FAILED], state[BUFFER] = 0, 0, buffer_s
        _plant(shapes, pattern, tree)
    while state[WORK] < until:
        _propagate(shapes, pattern, tree)
        depth = state[DEPTH]
        if state[FAILED]:
            depth -= 1
            while depth >= 0 and tree.branches[depth, 3]:
                depth -= 1
            if depth < 0:
                return CANNOT_FIT
        elif tree.score[0] == np.inf:
            return FITS
        elif depth + 1 == len(tree.most):
            state[WORK] = until
            break
        else:
            for column in range(3):
                tree.branches[depth, column] = state[BRANCH_TAIL + column]
        _descend(pattern, tree, depth, state[FAILED] > 0)
    return UNKNOWN
