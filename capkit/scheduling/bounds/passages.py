"""The cells that trains cannot avoid, the ways to pass one, and the least headway between every two of those ways."""

from collections import defaultdict
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from capkit.scheduling.bounds.rows import Floats
from capkit.scheduling.layers import Layers, Move
from capkit.scheduling.problem import FOREVER, Hold, Problem


class Visit(NamedTuple):
    """Every train of the kind takes the gate at this event."""

    kind: int
    event: int


class Gate(NamedTuple):
    """A cell that some kinds must pass. They hold it for at least `load`."""

    load: int
    cell: int
    visits: tuple[Visit, ...]


class Passage(NamedTuple):
    """One way to make a visit, with the events near it. `at_gate` is one of its holds."""

    visit: int
    at_gate: Hold
    waits: tuple[tuple[int, int], ...]
    holds: tuple[Hold, ...]


class _Stretch(NamedTuple):
    """Some moves in a row. The last leads to `stay`, whose cells it `opens`."""

    stay: int | None
    opens: tuple[int, ...] = ()
    waits: tuple[tuple[int, int], ...] = ()
    holds: tuple[Hold, ...] = ()


def gates(problem: Problem) -> list[Gate]:
    """The busiest first. Of those that have the same visits, the others add nothing."""
    visits: dict[int, dict[Visit, int]] = defaultdict(dict)
    for number, kind in enumerate(problem.layers):
        for event in range(len(kind.moves)) if problem.counts[number] else ():
            for cell, length in _surely_held(kind, event).items():
                visits[cell][Visit(number, event)] = length
    found = sorted(
        Gate(sum(problem.counts[visit.kind] * length for visit, length in own.items()), cell, tuple(own))
        for cell, own in visits.items()
    )
    return sorted({gate.visits: gate for gate in found}.values(), reverse=True)


def _surely_held(kind: Layers, event: int) -> dict[int, int]:
    """The cells that every move of the event takes, each with its least time."""
    soonest_free: dict[tuple[int, int], int] = {}
    for move in kind.moves[event + 1] if event < len(kind.stays) else ():
        for cell, end in zip(kind.stays[event][move.source].cells, move.closes, strict=True):
            soonest_free[move.source, cell] = min(end, soonest_free.get((move.source, cell), end))
    each = []
    for move in kind.moves[event]:
        each.append({hold.cell: hold.end - hold.start for hold in move.holds})
        if move.opens:
            stay = kind.stays[event][move.target]
            for cell, start in zip(stay.cells, move.opens, strict=True):
                each[-1][cell] = stay.least + soonest_free[move.target, cell] - start
    least = {cell: min(own[cell] for own in each) for cell in set(each[0]).intersection(*each)}
    return {cell: length for cell, length in least.items() if length < FOREVER // 2}


def passages(problem: Problem, gate: Gate, away: int, most: int) -> list[Passage] | None:
    """With the events up to so far `away` from the gate. None if there are more than `most`."""
    found: dict[Passage, None] = {}
    for number, visit in enumerate(gate.visits):
        kind = problem.layers[visit.kind]
        first, last = max(0, visit.event - away), min(len(kind.stays), visit.event + max(away, 1))
        stretches = [_Stretch(None)]
        for event in range(first, last + 1):
            stretches = list(dict.fromkeys(longer for own in stretches for longer in _longer(own, kind, event)))
            if len(stretches) > most:
                return None
        for _, _, waits, holds in stretches:
            at_gate = next(hold for hold in holds if (hold.cell, hold.first) == (gate.cell, visit.event - first))
            found[Passage(number, at_gate, waits, holds)] = None
    return list(found) if len(found) <= most else None


def _longer(stretch: _Stretch, kind: Layers, event: int) -> Iterator[_Stretch]:
    def own_holds(move: Move, place: int) -> tuple[Hold, ...]:
        return tuple(Hold(hold.cell, place, hold.start, place, hold.end) for hold in move.holds)

    place = len(stretch.waits) + 1
    for move in kind.moves[event]:
        if stretch.stay is None:
            yield _Stretch(move.target, move.opens, (), own_holds(move, 0))
        elif stretch.stay == move.source:
            stay = kind.stays[event - 1][move.source]
            spans = zip(stay.cells, stretch.opens, move.closes, strict=True)
            stands = (Hold(cell, place - 1, start, place, end) for cell, start, end in spans)
            waits = *stretch.waits, (stay.least, stay.most)
            yield _Stretch(move.target, move.opens, waits, (*stretch.holds, *stands, *own_holds(move, place)))


def headways(ways: list[Passage]) -> Floats:
    """[one, next]: the least time from the one's taking the gate to the next one's.

    The one clears the gate first. Where that proves it to be ahead on another cell too, it must clear that as well,
    and so on along the line, for as far as neither train can overtake the other.
    """
    count, events = len(ways), 1 + max(len(way.waits) for way in ways)
    spread = np.full((count, events, events), -np.inf)  # the least time from each event of a way to each other
    on_cell = defaultdict(list)
    for number, way in enumerate(ways):
        least, most = np.cumsum([(0, 0), *way.waits], axis=0).T
        size = len(least)
        spread[number, :size, :size] = np.where(np.tri(size, dtype=bool), most - most[:, None], least - least[:, None])
        for cell, *span in way.holds:
            on_cell[cell].append((number, *span))
    # For each two holds of a cell: the entry of `gap` that says if the next one could be ahead there, and up to what
    # value; then the entry that is raised if it cannot, and to what.
    tables = []
    for holds in on_cell.values():
        number, first, start, last, end = np.array(holds).T
        pair = (number[:, None] * count + number) * events**2
        if_ahead = pair + first[:, None] * events + last, start[:, None] - end
        if_behind = pair + last[:, None] * events + first, end[:, None] - start
        tables.append(np.reshape([*if_ahead, *if_behind], (4, -1)))
    open_orders = np.concatenate(tables, axis=1)

    gap = np.full((count, count, events, events), -np.inf)  # the least time from an event of one to one of the next
    _, first, start, last, end = np.array([way.at_gate for way in ways]).T
    every = np.arange(count)
    gap[every[:, None], every, last[:, None], first] = end[:, None] - start
    while True:
        for via in range(events):
            np.maximum(gap, spread[:, None, :, via, None] + gap[:, :, None, via, :], out=gap)
            np.maximum(gap, gap[:, :, :, via, None] + spread[None, :, None, via, :], out=gap)
        is_behind = gap.ravel()[open_orders[0]] > open_orders[1]
        if not is_behind.any():
            return np.asarray(gap[every[:, None], every, first[:, None], first] + start - start[:, None])
        np.maximum.at(gap.ravel(), open_orders[2, is_behind], open_orders[3, is_behind])
        open_orders = open_orders[:, ~is_behind]
