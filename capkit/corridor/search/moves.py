"""Changes to a draft, which starts with the walk's order of trains. Each says whether the new order is allowed.

A train that is lifted out goes back on the path through the others, overtakings included, that presses least against
their earliest and latest times. From one section to the next, only neighbours change places, by an overtaking.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from capkit.core.arrays import Records, record
from capkit.core.compiled import below, called, inlined, uniform
from capkit.corridor.problem import Ints, LineProblem
from capkit.corridor.search import timing
from capkit.corridor.search.timing import FAR, Draft

Random = NDArray[np.uint64]

MOST_LIFTED = 5
_NEARBY = 3  # positions

# The best path to a slot: the train's earliest shift, the latest that leaves the others in the frame, the worst excess
# of the one over the other so far, and its slot on the section before.
LABEL = record("soonest latest excess came_from")


class Walk(NamedTuple):
    """Where one annealer stands. From `first` to `last` is the frame: what its timetable may use of each station."""

    state: Any
    order: Ints
    shift: Ints
    best_order: Ints
    best_shift: Ints
    first: Ints
    last: Ints
    best_rank: NDArray[np.float64]
    labels: Records  # [section, slot]
    lifted: Ints  # positions
    random: Random


@called
def exchange_blocks(problem: LineProblem, draft: Draft, walk: Walk) -> bool:
    """Two runs of trains that follow each other change places."""
    random, (trains, sections) = walk.random, walk.order.shape
    one, two, three = below(random, trains + 1), below(random, trains + 1), below(random, trains + 1)
    if below(random, 2) == 0:
        two = min(trains, one + 1 + below(random, _NEARBY))
    begin, end = min(one, two, three), max(one, two, three)
    middle = one + two + three - begin - end
    if below(random, 8) == 0:
        begin, end = 0, trains
    for position in range(begin, end):
        for s in range(sections):
            draft.order[position, s] = walk.order[begin + (position + middle - 2 * begin) % (end - begin), s]
    return begin < middle < end and _overtakings_allowed(problem, draft.order)


@called
def exchange_trains(problem: LineProblem, draft: Draft, random: Random, all_the_way: bool) -> bool:
    """Any two trains change places all the way. Or two neighbours do on some sections, which changes an overtaking."""
    order, (trains, sections) = draft.order, draft.order.shape
    timing.locate(order, draft.place, trains)
    position, section = below(random, trains - 1), below(random, sections)
    partner, begin, end = position + 1, 0, sections
    if all_the_way:
        partner = (partner + below(random, trains - 1 if below(random, 2) else _NEARBY)) % trains
    else:
        begin = below(random, section + 1) if below(random, 2) else 0
        end = section + 1 + below(random, sections - section) if below(random, 2) else sections
    one, other = order[position, section], order[partner, section]
    for s in range(begin, end):
        order[draft.place[one, s], s], order[draft.place[other, s], s] = other, one
    return _overtakings_allowed(problem, order)


@called
def _overtakings_allowed(problem: LineProblem, order: Ints) -> bool:
    for s in range(1, order.shape[1]):
        position = 0
        while position < len(order):
            waits, passes = order[position, s - 1], order[position, s]
            if waits != passes:
                position += 1
                is_a_swap = order[position, s] == waits and order[position, s - 1] == passes
                if not (is_a_swap and may_overtake(problem, passes, waits, s)):
                    return False
            position += 1
    return True


@called
def reinsert(problem: LineProblem, draft: Draft, walk: Walk) -> bool:
    """Lift some trains out, and put each back."""
    random, trains, keeps_times = walk.random, len(walk.order), walk.state.weight > 0
    count = 1 + below(random, min(MOST_LIFTED, trains - 1))
    # One run of neighbours or two, so that trains can change places between runs.
    first, jump = below(random, trains), below(random, 2) * below(random, trains - count)
    for index in range(count):
        walk.lifted[index] = (first + index + (jump if index >= count // 2 else 0)) % trains
        _lift(draft.order, trains - index, walk.order[walk.lifted[index], 0])
    toll = FAR if below(random, 3) == 0 else below(random, problem.headway + 1)
    pinned = keeps_times and below(random, 2) == 0
    for left in range(count, 0, -1):
        index = below(random, left)
        position, walk.lifted[index] = walk.lifted[index], walk.lifted[left - 1]
        train, others = walk.order[position, 0], trains - left
        slots = 0, others + 1
        if keeps_times and problem.ideal[train] >= 0:
            slots = max(0, min(others, position - _NEARBY - left + 1)), min(others, position + _NEARBY) + 1
        if not _time_the_others(problem, draft, walk, others, pinned):
            return False
        if not _put_back(problem, draft, walk, others, train, slots, toll):
            return False
    return True


@called
def _time_the_others(problem: LineProblem, draft: Draft, walk: Walk, count: int, pinned: bool) -> bool:
    """Their earliest and latest shifts in the frame. With `pinned`, cross-line trains are taken to keep their times."""
    timing.locate(draft.order, draft.place, count)
    draft.early[:] = -FAR // 2
    draft.late[:] = FAR // 2
    if pinned:
        for other in problem.cross:
            for s in range(draft.order.shape[1]):
                draft.early[other, s] = draft.late[other, s] = walk.shift[other, s]
    timing.start_in_frame(problem, draft, walk.first)
    timing.end_in_frame(problem, draft, count, walk.last)
    return timing.push_later(problem, draft, count) and timing.push_earlier(problem, draft, count)


@inlined
def may_overtake(problem: LineProblem, passes: int, waits: int, section: int) -> bool:
    """Whether the grades and the longest dwell allow it, at the station before `section`."""
    wait = problem.gap[waits, passes, section - 1] + problem.gap[passes, waits, section]
    return wait <= problem.slack[waits, section] and problem.grade[passes] <= problem.grade[waits]


@inlined
def _lift(order: Ints, count: int, train: int) -> None:
    for s in range(order.shape[1]):
        is_behind = False
        for position in range(count - 1):
            is_behind |= order[position, s] == train
            if is_behind:
                order[position, s] = order[position + 1, s]


@called
def _put_back(
    problem: LineProblem, draft: Draft, walk: Walk, count: int, train: int, slots: tuple[int, int], toll: int
) -> bool:
    """Insert a train among `count` others, by a path through the range of `slots`: the positions that it may take.

    An overtaking is charged `toll`, since its knock-on delay is not seen here.
    """
    order, gap, labels, sections = draft.order, problem.gap, walk.labels, draft.order.shape[1]
    for s in range(sections):
        for slot in range(*slots):
            low, high = walk.first[s + 1] - problem.reach[train, s], walk.last[s] - problem.leave[train, s]
            if s == 0:
                low = max(low, walk.first[0])
            if s == sections - 1:
                high = min(high, walk.last[sections] - problem.reach[train, s])
            if slot > 0:
                low = draft.early[order[slot - 1, s], s] + gap[order[slot - 1, s], train, s]
            if slot < count:
                high = draft.late[order[slot, s], s] - gap[train, order[slot, s], s]
            label = labels[s, slot]
            if s == 0:
                label.soonest, label.latest, label.excess = low, high, low - high
                continue
            label.excess, best = FAR, np.inf
            for source in range(max(slots[0], slot - 1), min(slots[1], slot + 2)):
                before, wait, charge = labels[s - 1, source], 0, 0
                if before.excess == FAR:
                    continue
                if source == slot:
                    if 0 < slot < count and order[slot - 1, s - 1] == order[slot, s]:
                        continue  # It would stand between two trains that change places.
                else:
                    other, charge = order[min(source, slot), s], toll
                    if toll == FAR or other != order[min(source, slot), s - 1]:
                        continue
                    passes, waits = (train, other) if slot < source else (other, train)
                    if not may_overtake(problem, passes, waits, s):
                        continue
                    if waits == train:
                        wait = gap[train, other, s - 1] + gap[other, train, s]
                sooner, later = max(low, before.soonest + wait), min(high, before.latest + problem.slack[train, s])
                worst = max(before.excess, sooner - later) + charge
                score = worst + 0.5 * (sooner - later)
                if score < best:
                    best = score
                    label.soonest, label.latest, label.excess, label.came_from = sooner, later, worst, source

    chosen, least = -1, np.inf
    for slot in range(*slots):
        noisy = labels[-1, slot].excess + problem.headway * uniform(walk.random) / 2
        if noisy < min(least, FAR):
            chosen, least = slot, noisy
    if chosen < 0:
        return False
    for s in range(sections - 1, -1, -1):
        for position in range(count, chosen, -1):
            order[position, s] = order[position - 1, s]
        order[chosen, s] = train
        chosen = labels[s, chosen].came_from
    return True
