"""What a dispatcher chooses from, and the plan that it starts with, as arrays.

A type's paths form a tree of *moves*, one level for each event, so that an arrival is chosen before its departure.

Trains can only wait for each other where they stand. So a deadlock needs a ring of tracks, each of which a train on
the one before may need, or a train that never leaves. Those tracks, and all that lead to them, are *guarded*: they
keep their planned trains in their planned order. Every other track is sure to empty.

That would rule out overtaking on any line that is used both ways. So on a node a day is first
tried with no guard on the rings, and is run again with it only if trains then wait for each other.
"""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from itertools import pairwise
from typing import NamedTuple

import networkx as nx
import numpy as np
from numpy.typing import NDArray

from capkit.scheduling.layers import Layers, layers_of
from capkit.scheduling.problem import FOREVER, NEVER, Alternative, Hold, Problem, Solution

Ints = NDArray[np.int64]

CELL, START, END, SORT, PORTION = range(5)  # the columns of `Moves.holds`
PASSES, OPENS, CLOSES = range(3)  # a stay opens at one event, and closes at the next
NO_REFUGE, AT_SPEED = -1, -2  # after a move: the train stops nowhere, or passes a track at speed
_DEADLOCK_S = 3600
_MOST_PATHS = 3000  # of a type. With more, a train may leave its planned path once...
_LONGEST_DETOUR = 4  # ...for so many events: two runs, and the stop between them


class Moves(NamedTuple):
    holds: Ints  # an opening's end counts from the next event, and is only an expectation
    first_hold: Ints  # by move, and one more
    first_child: Ints  # likewise: a move's children have consecutive numbers
    least: Ints  # the wait before the move
    lead: Ints  # how long before its event the move's first hold begins
    entry: Ints  # when an arrival crosses the border, from its event
    guard: Ints  # equal for moves that use the guarded cells alike
    track: Ints  # equal for moves that lead to the same track
    refuge: Ints  # the cell on which the train then stops, and may wait for another to go by; or NO_REFUGE or AT_SPEED


class Plan(NamedTuple):
    """By train, and by event where there is a second axis."""

    times: Ints
    moves: Ints  # -1 after the last event
    root: Ints
    priority: NDArray[np.float64]
    border: Ints  # the queue that it joins, or -1
    in_order: Ints  # the trains, by their first events
    first_ahead: Ints  # by train and event, flat, and one more
    ahead: Ints  # the flat events that go first on a guarded cell
    deadlock_s: int  # a train that is held up for so long ends the attempt
    is_node: bool
    in_turn: Ints  # whether it uses a guarded cell
    has_optional_stop: Ints
    first_closure: Ints  # by cell, and one more
    closures: Ints  # from and until


class Booking(NamedTuple):
    """What the case says of a train."""

    priority: float
    border: int
    has_optional_stop: bool


@dataclass
class _Move:
    holds: tuple[tuple[int, ...], ...] = ()
    least: int = 0
    entry: int = 0
    track: str = ""
    refuge: int = NO_REFUGE
    children: dict[object, _Move] = field(default_factory=dict)
    choice: int = -1  # of a last move: its alternative
    number: int = -1


def moves_and_plan(
    problem: Problem, planned: Solution, order: Solution, bookings: Sequence[Booking], closed: Ints, is_node: bool
) -> tuple[list[tuple[Moves, Plan]], Ints]:
    """One pair for each attempt at a day, and each last move's alternative.

    `order` is the plan with its conflicts resolved. `closed` has rows of cell, start and end.
    """
    roots = [_Move() for _ in problem.kinds]
    in_use = defaultdict(set)
    for own, choice in zip(problem.trains, planned.choices.tolist(), strict=True):
        in_use[own.kind].add(choice)
    ways = [dict(_grow(roots[n], kind, _offered(layers_of(kind), in_use[n]))) for n, kind in enumerate(problem.kinds)]
    moves = list(roots)
    first_child = []
    for number, move in enumerate(moves):  # the list grows, level by level
        move.number = number
        first_child.append(len(moves))
        moves += move.children.values()

    taken = [ways[train.kind][choice] for train, choice in zip(problem.trains, planned.choices.tolist(), strict=True)]
    numbers = np.full(planned.times.shape, -1, np.int64)
    for train, way in enumerate(taken):
        numbers[train, : len(way)] = [move.number for move in way]
    priorities, borders, optional = zip(*bookings, strict=True)
    closed = closed[np.argsort(closed[:, 0])]

    def attempt(guarded: set[int], deadlock_s: int) -> tuple[Moves, Plan]:
        ahead = _turns(taken, order.times, guarded)
        # A train that waits for its turn on a guarded cell must not hold up the one that it waits for.
        in_turn = [any(hold[CELL] in guarded for move in way for hold in move.holds) for way in taken]
        return _as_arrays(moves, first_child, guarded), Plan(
            times=planned.times,
            moves=numbers,
            root=_ints(train.kind for train in problem.trains),
            priority=np.array(priorities, np.float64),
            border=np.where(in_turn, -1, _ints(borders)),
            in_order=np.argsort(planned.times[:, 0], kind="stable"),
            first_ahead=np.cumsum([0, *map(len, ahead)]),
            ahead=_ints(event for events in ahead for event in events),
            deadlock_s=deadlock_s,
            is_node=is_node,
            in_turn=_ints(in_turn),
            has_optional_stop=_ints(optional),
            first_closure=np.searchsorted(closed[:, 0], np.arange(len(problem.cells) + 1)),
            closures=np.ascontiguousarray(closed[:, 1:]),
        )

    guarded, for_good = _guarded_cells(moves), _held_for_good(moves)
    attempts = [attempt(for_good, _DEADLOCK_S)] if is_node and guarded != for_good else []
    return [*attempts, attempt(guarded, NEVER)], _ints(move.choice for move in moves)


def _as_arrays(moves: list[_Move], first_child: list[int], guarded: set[int]) -> Moves:
    return Moves(
        holds=np.array([hold for move in moves for hold in move.holds], np.int64).reshape(-1, PORTION + 1),
        first_hold=np.cumsum([0, *(len(move.holds) for move in moves)]),
        first_child=_ints([*first_child, len(moves)]),
        least=_ints(move.least for move in moves),
        lead=_ints(map(_lead, moves)),
        entry=_ints(move.entry for move in moves),
        guard=_labels(_guarded_use(move, guarded) for move in moves),
        track=_labels(move.track for move in moves),
        refuge=_ints(move.refuge for move in moves),
    )


def _ints(numbers: object) -> Ints:
    return np.array(list(numbers), np.int64)  # type: ignore[call-overload]


def _labels(things: Iterator[object]) -> Ints:
    seen: dict[object, int] = {}
    return _ints(seen.setdefault(thing, len(seen)) for thing in things)


def _offered(layers: Layers, planned: set[int]) -> Iterable[int]:
    if layers.paths <= _MOST_PATHS:
        return range(layers.paths)
    found = set(planned)
    for choice in planned:
        own = [moves[number] for moves, number in zip(layers.moves, layers.numbers(choice), strict=True)]
        for first in range(len(own)):
            kept = {id(move) for move in (*own[:first], *own[first + _LONGEST_DETOUR :])}
            kept.update(id(move) for moves in layers.moves[first : first + _LONGEST_DETOUR] for move in moves)
            found.update(layers.choices(lambda move, kept=kept: id(move) in kept))  # type: ignore[misc]
    return sorted(found)


def _grow(root: _Move, kind: Sequence[Alternative], offered: Iterable[int]) -> Iterator[tuple[int, list[_Move]]]:
    """Add each path to the tree. Alternatives that differ only in their dwells are one path."""
    by_course = defaultdict(list)
    for choice in offered:
        by_course[kind[choice].label].append((choice, kind[choice]))
    for group in by_course.values():
        choices, siblings = zip(*group, strict=True)
        holds = {hold: path.portion_of(number) for path in siblings for number, hold in enumerate(path.holds)}
        way = [root]
        for event in range(len(siblings[0].leads)):
            least = min(alternative.waits[event - 1][0] for alternative in siblings) if event else 0
            rows = tuple((*row, portion) for hold, portion in holds.items() for row in _rows(hold, event))
            entry = 0 if event else siblings[0].entry
            track = next((place.track for place in siblings[0].label.stays[event:] if place.track), "")
            # Where a stay will end is not settled until the next move.
            key = (
                least,
                entry,
                track,
                *(row[:END] if row[SORT] == OPENS and row[END] != FOREVER else row for row in rows),
            )
            way.append(way[-1].children.setdefault(key, _Move(rows, least, entry, track)))
            way[-1].refuge = _refuge(siblings, event, rows)
        if way[-1].choice < 0:
            way[-1].choice = choices[-1]
        yield from ((choice, way[1:]) for choice in choices)


def _refuge(siblings: Sequence[Alternative], event: int, rows: tuple[tuple[int, ...], ...]) -> int:
    if event == len(siblings[0].waits) or not siblings[0].label.stays[event].track:
        return NO_REFUGE
    if all(path.waits[event][0] == path.waits[event][1] for path in siblings):
        return AT_SPEED
    return next((row[CELL] for row in rows if row[SORT] == OPENS), NO_REFUGE)


def _rows(hold: Hold, event: int) -> Iterator[tuple[int, int, int, int]]:
    if hold.first == event:
        yield hold.cell, hold.start, hold.end, PASSES if hold.last == event else OPENS
    elif hold.last == event:
        yield hold.cell, 0, hold.end, CLOSES


def _lead(move: _Move) -> int:
    begins = (end if sort == CLOSES else start for _, start, end, sort, _ in move.holds if start != -FOREVER)
    return -min([0, *begins])


def _held_for_good(moves: list[_Move]) -> set[int]:
    return {hold[CELL] for move in moves for hold in move.holds if hold[END] == FOREVER}


def _guarded_cells(moves: list[_Move]) -> set[int]:
    stays = {hold[CELL] for move in moves for hold in move.holds if hold[SORT] == OPENS}
    may_need = nx.DiGraph()
    for move in moves:
        stood = {hold[CELL] for hold in move.holds if hold[SORT] == CLOSES}
        needed = {hold[CELL] for hold in move.holds} & stays - stood
        may_need.add_edges_from((here, there) for here in stood for there in needed)
    risky = {cell for ring in nx.strongly_connected_components(may_need) if len(ring) > 1 for cell in ring}
    risky |= _held_for_good(moves)
    return risky.union(*(nx.ancestors(may_need, cell) for cell in risky if cell in may_need))


def _guarded_use(move: _Move, guarded: set[int]) -> object:
    """A train that stands there from the start has no choice of track either."""
    return frozenset((cell, sort) for cell, start, _, sort, _ in move.holds if cell in guarded or start == -FOREVER)


def _turns(taken: list[list[_Move]], times: Ints, guarded: set[int]) -> list[list[int]]:
    events = times.shape[1]
    uses: dict[int, list[tuple[int, int]]] = defaultdict(list)
    for train, way in enumerate(taken):
        for event, move in enumerate(way):
            for cell, start, _, sort, _ in move.holds:
                if cell in guarded and sort != CLOSES:
                    uses[cell].append((int(times[train, event]) + start, train * events + event))
    ahead: list[list[int]] = [[] for _ in range(times.size)]
    for cell_uses in uses.values():
        for (_, first), (_, second) in pairwise(sorted(cell_uses)):
            if first // events != second // events:
                ahead[second].append(first)
    return ahead
