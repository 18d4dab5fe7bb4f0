"""Changes to the order of trains.

Between one section and the next, the order changes only by swaps of neighbours, each an overtaking. Besides blind
moves there is a guided one: lift some trains out, and put each back on the path through the others, overtakings
included, that presses least against their earliest and latest times.
"""

import numpy as np
from numpy.typing import NDArray

from capkit.core.compiled import called, inlined, uniform
from capkit.corridor.problem import Ints, LineProblem
from capkit.corridor.search.timing import FAR, Draft

Random = NDArray[np.uint64]


@inlined
def may_overtake(problem: LineProblem, passes: int, waits: int, section: int) -> bool:
    """Whether the grades and the longest dwell allow it, at the station before `section`."""
    wait = problem.gap[waits, passes, section - 1] + problem.gap[passes, waits, section]
    return wait <= problem.slack[waits, section] and problem.grade[passes] <= problem.grade[waits]


@called
def overtakings_allowed(problem: LineProblem, order: Ints) -> bool:
    count, sections = order.shape
    for s in range(1, sections):
        position = 0
        while position < count:
            waits, passes = order[position, s - 1], order[position, s]
            if waits != passes:
                if order[position + 1, s] != waits or order[position + 1, s - 1] != passes:
                    return False
                if not may_overtake(problem, passes, waits, s):
                    return False
                position += 1
            position += 1
    return True


@inlined
def exchange(order: Ints, place: Ints, one: int, other: int, begin: int, end: int) -> None:
    """Two trains take each other's positions on a range of sections."""
    for s in range(begin, end):
        order[place[one, s], s] = other
        order[place[other, s], s] = one


@inlined
def exchange_blocks(source: Ints, order: Ints, begin: int, middle: int, end: int) -> None:
    """The positions from `middle` to `end` go in front of those from `begin` to `middle`."""
    for position in range(begin, end):
        old = position + middle - begin if position + middle - begin < end else position + middle - end
        for s in range(order.shape[1]):
            order[position, s] = source[old, s]


@inlined
def lift(order: Ints, count: int, train: int) -> None:
    for s in range(order.shape[1]):
        for position in range(count - 1, -1, -1):
            if order[position, s] == train:
                for later in range(position, count - 1):
                    order[later, s] = order[later + 1, s]
                break


@called
def put_back(
    problem: LineProblem,
    draft: Draft,
    count: int,
    train: int,
    frame: tuple[Ints, Ints],
    slots: tuple[int, int],
    toll: int,
    labels: Ints,
    random: Random,
) -> bool:
    """Insert a train among `count` others, whose earliest and latest shifts are in `draft`.

    A slot is the position that the train would take. A path through `slots` carries the train's earliest shift, the
    latest that leaves the others in the `frame`, and the worst excess of the one over the other so far; each slot
    keeps the best path to it. An overtaking is charged `toll`, since its knock-on delay is not seen here.
    """
    order, gap, sections = draft.order, problem.gap, draft.order.shape[1]
    early, late, (first, last), (lowest, highest) = draft.early, draft.late, frame, slots
    soonest, latest, excess, came_from = labels[0], labels[1], labels[2], labels[3]
    for s in range(sections):
        for slot in range(lowest, highest + 1):
            low, high = first[s + 1] - problem.reach[train, s], last[s] - problem.leave[train, s]
            if s == 0:
                low = max(low, first[0])
            if s == sections - 1:
                high = min(high, last[sections] - problem.reach[train, s])
            if slot > 0:
                low = early[order[slot - 1, s], s] + gap[order[slot - 1, s], train, s]
            if slot < count:
                high = late[order[slot, s], s] - gap[train, order[slot, s], s]
            if s == 0:
                soonest[s, slot], latest[s, slot], excess[s, slot] = low, high, low - high
                continue
            excess[s, slot], best = FAR, np.inf
            for source in range(max(lowest, slot - 1), min(highest, slot + 1) + 1):
                wait = charge = 0
                if excess[s - 1, source] == FAR:
                    continue
                if source == slot:
                    if 0 < slot < count and order[slot - 1, s - 1] == order[slot, s]:
                        continue  # It would stand between two trains that change places.
                else:
                    other, charge = order[min(source, slot), s], toll
                    if toll == FAR or other != order[min(source, slot), s - 1]:
                        continue
                    passes, waits = (train, other) if slot < source else (other, train)
                    needed = gap[waits, passes, s - 1] + gap[passes, waits, s]
                    if needed > problem.slack[waits, s] or problem.grade[passes] > problem.grade[waits]:
                        continue
                    wait = needed if waits == train else 0
                sooner = max(low, soonest[s - 1, source] + wait)
                later = min(high, latest[s - 1, source] + problem.slack[train, s])
                worst = max(excess[s - 1, source], sooner - later) + charge
                if worst + 0.5 * (sooner - later) < best:
                    best = worst + 0.5 * (sooner - later)
                    soonest[s, slot], latest[s, slot], excess[s, slot], came_from[s, slot] = (
                        sooner,
                        later,
                        worst,
                        source,
                    )

    chosen, best = -1, np.inf
    for slot in range(lowest, highest + 1):
        noisy = excess[sections - 1, slot] + problem.headway * uniform(random) / 2
        if excess[sections - 1, slot] != FAR and noisy < best:
            chosen, best = slot, noisy
    if chosen < 0:
        return False
    for s in range(sections - 1, -1, -1):
        for position in range(count, chosen, -1):
            order[position, s] = order[position - 1, s]
        order[chosen, s] = train
        chosen = came_from[s, chosen]
    return True
