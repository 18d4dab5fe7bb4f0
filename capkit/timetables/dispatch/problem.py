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
from typing import Any, NamedTuple

import networkx as nx
import numpy as np

from capkit.core.arrays import Ints, Records, record
from capkit.scheduling.layers import Layers, layers_of
from capkit.scheduling.problem import FOREVER, NEVER, Alternative, Problem, Solution

type Record = Any  # one row of an array with named fields

NO_REFUGE, AT_SPEED = -1, -2  # after a move: the train stops nowhere, or passes a track at speed
ROOM = 256  # for the holds of one cell that are booked or expected at one time
_DEADLOCK_S = 3600
_MOST_PATHS = 3000  # of a type. With more, a train may leave its planned path once...
_LONGEST_DETOUR = 4  # ...for so many events: two runs, and the stop between them

_MOVE = record(
    "number first_child stop_child "  # a move's children have consecutive numbers
    "first_hold first_closing stop_hold "  # the holds that it takes, and then the stays that it ends
    "least "  # the wait before it
    "lead "  # how long before its event its first hold begins
    "last_call "  # the same for the stay that it begins, if it ends none
    "entry "  # when an arrival crosses the border, from its event
    "guard "  # equal for moves that use the guarded cells alike
    "track "  # equal for moves that lead to the same track
    "refuge "  # the cell on which the train then stops, and may wait for another to go by; or NO_REFUGE or AT_SPEED
    "stands_from_the_start"
)
_TRAIN = record(
    "number first_event root has_optional_stop "
    "border "  # the queue that it joins, or -1
    "in_turn "  # whether it uses a guarded cell
    "event came_by "  # its next event, and its last move
    "asks_at wakes_at "
    "wish wish_time "  # the move that was last thought best, or -1
    "held_up "  # whether it thinks again after every booking
    "harm",  # how long it would wait for the move that is being weighed
    floats="priority",
)
_EVENT = record(
    "train planned planned_move "  # the move is -1 after the train's last event
    "short_by "  # what the planned wait before it lacks. A dwell that is planned too short is taken as enough
    "first_ahead stop_ahead "
    "late longer "  # its delay from the planned time, and what is added to the wait before it
    "stays_until "  # when the next event came, where the stay then ran into the works
    "time move waited cause"  # the day's record. The move is -1 until it is booked, and the cause is a cell or -1
)
# A train's claim to a cell. A stay is open until the event that it is `closed_by`, and otherwise that is 0.
_CLAIM = record("train portion since until closed_by")


class Desk(NamedTuple):
    """All that the dispatcher knows. Every train has as many `events` as the longest."""

    moves: Records
    holds: Records
    trains: Records
    events: Records
    ahead: Ints  # the events that go first on a guarded cell
    in_order: Ints  # the trains, by their first events
    active: Ints  # room for those that are near, or in the station
    booked: Records  # by cell, and then as many as it has `bookings`
    bookings: Ints
    expected: Records  # likewise
    expectations: Ints
    closures: Ints  # from and until
    first_closure: Ints  # by cell, and one more
    works_end: int
    longest_lead: int
    deadlock_s: int  # a train that is held up for so long ends the attempt
    is_node: bool


class Booking(NamedTuple):
    """What the case says of a train."""

    priority: float
    border: int
    has_optional_stop: bool


class _Hold(NamedTuple):
    """A stay's end counts from the next event, and is only an expectation."""

    cell: int
    start: int
    end: int
    is_stay: bool
    portion: int


@dataclass
class _Move:
    takes: tuple[_Hold, ...] = ()
    closes: tuple[_Hold, ...] = ()
    least: int = 0
    entry: int = 0
    track: str = ""
    refuge: int = NO_REFUGE
    children: dict[object, _Move] = field(default_factory=dict)
    choice: int = -1  # of a last move: its alternative
    number: int = -1

    @property
    def holds(self) -> tuple[_Hold, ...]:
        return self.takes + self.closes


def desks(
    problem: Problem, planned: Solution, order: Solution, bookings: Sequence[Booking], closed: Ints, is_node: bool
) -> tuple[list[Desk], Ints]:
    """One for each attempt at a day, and each last move's alternative.

    `order` is the plan with its conflicts resolved. `closed` has rows of cell, start and end.
    """
    kinds = [train.kind for train in problem.trains]
    moves, ways = [_Move() for _ in problem.kinds], []
    for number, kind in enumerate(problem.kinds):
        in_use = set(planned.choices[np.equal(kinds, number)].tolist())
        ways.append(dict(_grow(moves[number], kind, _offered(layers_of(kind), in_use))))
    for number, move in enumerate(moves):  # the list grows, level by level
        move.number = number
        moves += move.children.values()
    taken = [ways[kind][choice] for kind, choice in zip(kinds, planned.choices.tolist(), strict=True)]
    closed, cells = closed[np.argsort(closed[:, 0])], len(problem.cells)

    def attempt(guarded: set[int], deadlock_s: int) -> Desk:
        trains = np.zeros(len(kinds), _TRAIN)
        trains["number"], trains["root"] = np.arange(len(kinds)), kinds
        trains["first_event"] = trains["number"] * planned.times.shape[1]
        trains["priority"], trains["border"], trains["has_optional_stop"] = zip(*bookings, strict=True)
        trains["in_turn"] = [any(hold.cell in guarded for move in way for hold in move.holds) for way in taken]
        # A train that waits for its turn on a guarded cell must not hold up the one that it waits for.
        trains["border"][trains["in_turn"] > 0] = -1
        ahead, records = _turns(taken, order.times, guarded), _move_records(moves, guarded)
        return Desk(
            moves=records,
            holds=np.array([hold for move in moves for hold in move.holds], record(" ".join(_Hold._fields))),
            trains=trains,
            events=_event_records(taken, planned.times, ahead),
            ahead=np.array([event for events in ahead for event in events], np.int64),
            in_order=np.argsort(planned.times[:, 0], kind="stable"),
            active=np.zeros(len(kinds), np.int64),
            booked=np.zeros((cells, ROOM), _CLAIM),
            bookings=np.zeros(cells, np.int64),
            expected=np.zeros((cells, ROOM), _CLAIM),
            expectations=np.zeros(cells, np.int64),
            closures=closed[:, 1:].copy(),
            first_closure=np.searchsorted(closed[:, 0], np.arange(cells + 1)),
            works_end=int(closed[:, 2].max(initial=-NEVER)),
            longest_lead=records["lead"].max(),
            deadlock_s=deadlock_s,
            is_node=is_node,
        )

    for_good = {hold.cell for move in moves for hold in move.holds if hold.end == FOREVER}
    guarded = _guarded_cells(moves, for_good)
    attempts = [attempt(for_good, _DEADLOCK_S)] if is_node and guarded != for_good else []
    return [*attempts, attempt(guarded, NEVER)], np.array([move.choice for move in moves])


def _move_records(moves: list[_Move], guarded: set[int]) -> Records:
    rows, first_hold = [], 0
    labels: dict[object, int] = {}
    for move in moves:
        first_child = min((child.number for child in move.children.values()), default=0)
        first_closing, stop_hold = first_hold + len(move.takes), first_hold + len(move.holds)
        lead = -min([0, *(h.start for h in move.takes if h.start != -FOREVER), *(h.end for h in move.closes)])
        last_call = max((-hold.start for hold in move.takes if hold.is_stay and not move.closes), default=lead)
        # A train that stands there from the start has no choice of track either.
        takes = frozenset((h.cell, h.is_stay) for h in move.takes if h.cell in guarded or h.start == -FOREVER)
        closes = frozenset(hold.cell for hold in move.closes) & guarded
        guard, track = (labels.setdefault(label, len(labels)) for label in ((takes, closes), move.track))
        stands = any(hold.start == -FOREVER for hold in move.takes)
        places = move.number, first_child, first_child + len(move.children), first_hold, first_closing, stop_hold
        rows.append((*places, move.least, lead, last_call, move.entry, guard, track, move.refuge, stands))
        first_hold = stop_hold
    return np.array(rows, _MOVE)


def _event_records(taken: list[list[_Move]], planned: Ints, ahead: list[list[int]]) -> Records:
    events = np.zeros(planned.shape, _EVENT)
    events["train"], events["planned"], events["planned_move"] = np.indices(planned.shape)[0], planned, -1
    for own, way in zip(events, taken, strict=True):
        own["planned_move"][: len(way)] = [move.number for move in way]
        own["short_by"][: len(way)] = [move.least for move in way]
    events["short_by"] = (events["short_by"] - np.diff(planned, prepend=0)).clip(0)
    flat, ends = events.ravel(), np.cumsum([0, *map(len, ahead)])
    flat["first_ahead"], flat["stop_ahead"] = ends[:-1], ends[1:]
    return flat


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
    for course, group in by_course.items():
        choices, siblings = zip(*group, strict=True)
        holds = {hold: path.portion_of(number) for path in siblings for number, hold in enumerate(path.holds)}
        way = [root]
        for event in range(len(siblings[0].leads)):
            least = min(alternative.waits[event - 1][0] for alternative in siblings) if event else 0
            takes = tuple(_Hold(h.cell, h.start, h.end, h.last != event, holds[h]) for h in holds if h.first == event)
            closes = tuple(_Hold(h.cell, 0, h.end, False, holds[h]) for h in holds if h.first != event == h.last)
            entry = 0 if event else siblings[0].entry
            track = next((place.track for place in course.stays[event:] if place.track), "")
            # Where a stay will end is not settled until the next move.
            settled = tuple((h.cell, h.start) if h.is_stay and h.end != FOREVER else h for h in takes)
            key = settled, closes, least, entry, track
            way.append(way[-1].children.setdefault(key, _Move(takes, closes, least, entry, track)))
            way[-1].refuge = _refuge(siblings, event, takes)
        if way[-1].choice < 0:
            way[-1].choice = choices[-1]
        yield from ((choice, way[1:]) for choice in choices)


def _refuge(siblings: Sequence[Alternative], event: int, takes: tuple[_Hold, ...]) -> int:
    if event == len(siblings[0].waits) or not siblings[0].label.stays[event].track:
        return NO_REFUGE
    if all(path.waits[event][0] == path.waits[event][1] for path in siblings):
        return AT_SPEED
    return next((hold.cell for hold in takes if hold.is_stay), NO_REFUGE)


def _guarded_cells(moves: list[_Move], held_for_good: set[int]) -> set[int]:
    stays = {hold.cell for move in moves for hold in move.takes if hold.is_stay}
    may_need = nx.DiGraph()
    for move in moves:
        stood = {hold.cell for hold in move.closes}
        needed = {hold.cell for hold in move.takes} & stays - stood
        may_need.add_edges_from((here, there) for here in stood for there in needed)
    risky = held_for_good.union(*(ring for ring in nx.strongly_connected_components(may_need) if len(ring) > 1))
    return risky.union(*(nx.ancestors(may_need, cell) for cell in risky if cell in may_need))


def _turns(taken: list[list[_Move]], times: Ints, guarded: set[int]) -> list[list[int]]:
    """For each event, those of other trains that come just before it on a guarded cell."""
    uses = defaultdict(list)
    for train, way in enumerate(taken):
        for event, move in enumerate(way, train * times.shape[1]):
            for hold in move.takes:
                if hold.cell in guarded:
                    uses[hold.cell].append((times.flat[event] + hold.start, event, train))
    ahead: list[list[int]] = [[] for _ in range(times.size)]
    for cell_uses in uses.values():
        for (_, first, train), (_, second, other) in pairwise(sorted(cell_uses)):
            if train != other:
                ahead[second].append(first)
    return ahead
