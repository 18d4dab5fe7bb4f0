"""Times for a given order of trains on every section: longest paths, found train by train.

A train's shifts are made consistent with its dwell limits and then push its neighbours'. With no overtaking one
sweep does it; a train that is overtaken is visited again.
"""

from typing import NamedTuple

import numpy as np

from capkit.core.compiled import called, inlined
from capkit.corridor.problem import Ints, LineProblem

FAR = 1 << 29
# Beyond a visit for each station, the overtakings as good as surely contradict the dwell limits.
_SPARE_VISITS = 4


class Draft(NamedTuple):
    """An order that is being worked on, and room to time it."""

    order: Ints  # [position, section]; only the first `count` positions are in use
    place: Ints  # [train, section]: the inverse of `order`
    early: Ints  # [train, section]
    late: Ints  # [train, section]
    first: Ints  # [station]: the earliest event
    last: Ints  # [station]: the latest event
    visits: Ints  # [position]: how often the train was visited, as its complement while it waits for a visit


def new_draft(problem: LineProblem) -> Draft:
    trains, sections = problem.slack.shape
    shapes = [(trains, sections)] * 4 + [(sections + 1,)] * 2 + [(trains,)]
    return Draft(*(np.zeros(shape, dtype=np.int32) for shape in shapes))


@inlined
def copy(source: Ints, target: Ints) -> None:
    for row in range(source.shape[0]):
        for column in range(source.shape[1]):
            target[row, column] = source[row, column]


@inlined
def locate(order: Ints, place: Ints, count: int) -> None:
    for position in range(count):
        for section in range(order.shape[1]):
            place[order[position, section], section] = position


@called
def push_later(problem: LineProblem, draft: Draft, count: int) -> bool:
    """Raise `draft.early` until it keeps every headway and dwell limit. False if it cannot."""
    order, place, shift, visits = draft.order, draft.place, draft.early, draft.visits
    gap, slack, sections = problem.gap, problem.slack, order.shape[1]
    visits[:] = -1
    position = 0
    while position < count:
        if visits[position] >= 0:
            position += 1
            continue
        visits[position] = -visits[position]
        if visits[position] > sections + _SPARE_VISITS:
            return False
        train = order[position, 0]
        for s in range(1, sections):
            shift[train, s] = max(shift[train, s], shift[train, s - 1])
        least = -FAR
        for s in range(sections - 1, -1, -1):
            least = max(least, shift[train, s])
            shift[train, s] = least
            here = place[train, s]
            for behind in range(here + 1, min(count, here + 1 + problem.look_back)):
                other = order[behind, s]
                if least + gap[train, other, s] > shift[other, s]:
                    shift[other, s] = least + gap[train, other, s]
                    if visits[place[other, 0]] >= 0:
                        visits[place[other, 0]] = ~visits[place[other, 0]]
                        position = min(position, place[other, 0])
            least -= slack[train, s]
    return True


@called
def push_earlier(problem: LineProblem, draft: Draft, count: int) -> bool:
    """The mirror image of `push_later`, on `draft.late`."""
    order, place, shift, visits = draft.order, draft.place, draft.late, draft.visits
    gap, slack, sections = problem.gap, problem.slack, order.shape[1]
    visits[:] = -1
    position = count - 1
    while position >= 0:
        if visits[position] >= 0:
            position -= 1
            continue
        visits[position] = -visits[position]
        if visits[position] > sections + _SPARE_VISITS:
            return False
        train = order[position, 0]
        for s in range(sections - 2, -1, -1):
            shift[train, s] = min(shift[train, s], shift[train, s + 1])
        most = FAR
        for s in range(sections):
            most = min(most + slack[train, s], shift[train, s])
            shift[train, s] = most
            here = place[train, s]
            for front in range(max(0, here - problem.look_back), here):
                other = order[front, s]
                if most - gap[other, train, s] < shift[other, s]:
                    shift[other, s] = most - gap[other, train, s]
                    if visits[place[other, 0]] >= 0:
                        visits[place[other, 0]] = ~visits[place[other, 0]]
                        position = max(position, place[other, 0])
    return True


@inlined
def start_in_frame(problem: LineProblem, draft: Draft, first: Ints) -> None:
    """Raise `draft.early` so that no station sees an event before `first`."""
    order, early = draft.order, draft.early
    early[order[0, 0], 0] = max(early[order[0, 0], 0], first[0])
    for s in range(order.shape[1]):
        early[order[0, s], s] = max(early[order[0, s], s], first[s + 1] - problem.reach[order[0, s], s])


@inlined
def end_in_frame(problem: LineProblem, draft: Draft, count: int, last: Ints) -> None:
    """Lower `draft.late` so that no station sees an event after `last`."""
    order, late, end = draft.order, draft.late, draft.order.shape[1] - 1
    for s in range(end + 1):
        train = order[count - 1, s]
        late[train, s] = min(late[train, s], last[s] - problem.leave[train, s])
    train = order[count - 1, end]
    late[train, end] = min(late[train, end], last[end + 1] - problem.reach[train, end])


@inlined
def measure_frame(problem: LineProblem, draft: Draft, shift: Ints) -> int:
    """Set `draft.first` and `draft.last` from a whole timetable, and return its occupancy."""
    order, first, last, sections = draft.order, draft.first, draft.last, draft.order.shape[1]
    first[0] = shift[order[0, 0], 0]
    longest = 0
    for s in range(sections):
        first[s + 1] = shift[order[0, s], s] + problem.reach[order[0, s], s]
        last[s] = shift[order[-1, s], s] + problem.leave[order[-1, s], s]
        longest = max(longest, last[s] - first[s])
    last[sections] = shift[order[-1, -1], -1] + problem.reach[order[-1, -1], -1]
    return max(longest, int(last[sections] - first[sections]))
