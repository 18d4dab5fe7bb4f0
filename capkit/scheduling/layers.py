"""The choices of one kind of train, as layers of moves and stays.

Event `e` of a train is one of the moves of layer `e`, which leads from a stay before it to a stay after it. So the
choices add up, where whole paths multiply. Each path has a number all the same, and is built only when it is asked for.
"""

from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import cached_property
from itertools import chain
from typing import Any, NamedTuple

from capkit.core.errors import InputError
from capkit.core.limits import MOST_PATHS_A_TYPE
from capkit.scheduling.paths import Alternative, Hold

_MOST_PATHS_LISTED = 5 * MOST_PATHS_A_TYPE


class Held(NamedTuple):
    """A cell, from and until when, counted from a move's time. Two portions of one train may clash."""

    cell: int
    start: int
    end: int
    portion: int = 0


class Stay(NamedTuple):
    """What a train holds between two moves, and the least and greatest time from one to the other."""

    least: int
    most: int
    cells: tuple[int, ...] = ()
    portion: int = 0
    may_vanish: bool = False  # a second less, and its holds have no length
    label: Any = None


class Move(NamedTuple):
    """One route taken at one time. A first move has the `source` 0, and a last one the `target` 0."""

    source: int
    target: int
    holds: tuple[Held, ...]
    closes: tuple[int, ...]  # when it frees each cell of the stay before
    opens: tuple[int, ...]  # when it takes each cell of the stay after
    lead: int  # it happens no sooner
    tail: int  # the makespan is at least its time plus this
    weight: int  # a sum objective counts its time this often...
    constant: int  # ...and adds this
    entry: int  # when the train crosses the border, from the move's time
    slot: int  # which of the train's movements it is. Portions may move in several orders
    label: Any = None


class Course(NamedTuple):
    """The label of a path: those of its moves and of its stays."""

    moves: tuple[Any, ...]
    stays: tuple[Any, ...]


class Layers(Sequence[Alternative]):
    """As a sequence, it has the whole paths. `stays[e]` lie between `moves[e]` and `moves[e + 1]`.

    Moves that are on no whole path are dropped. A path's number is the sum of the `ranks` of its moves.
    """

    def __init__(self, moves: Sequence[Sequence[Move]], stays: Sequence[Sequence[Stay]], place: str = "") -> None:
        self.stays, self.place = stays, place
        self.moves: list[list[Move]] = []
        reached = {0}
        for layer in moves:
            self.moves.append([move for move in layer if move.source in reached])
            reached = {move.target for move in self.moves[-1]}
        self.ranks: list[list[int]] = [[] for _ in moves]
        self._leaving: list[dict[int, list[int]]] = [defaultdict(list) for _ in moves]
        onward = {0: 1}  # by stay: the paths from there on
        for event in reversed(range(len(moves))):
            self.moves[event] = [move for move in self.moves[event] if move.target in onward]
            counts: dict[int, int] = defaultdict(int)
            for number, move in enumerate(self.moves[event]):
                self.ranks[event].append(counts[move.source])
                self._leaving[event][move.source].append(number)
                counts[move.source] += onward[move.target]
            onward = counts
        self.paths = onward.get(0, 0)
        self._built: dict[int, Alternative] = {}
        self._numbers: dict[int, list[int]] = {}

    def __len__(self) -> int:
        return self.paths

    def __iter__(self) -> Iterator[Alternative]:
        if self.paths > _MOST_PATHS_LISTED:
            raise InputError(
                f"{self.place}: this study lists the ways to run and to stand, and there are more than "
                f"{_MOST_PATHS_LISTED:,}. Narrow the stops with allow and deny tags, or round the trains' lengths."
            )
        return (self[choice] for choice in range(self.paths))

    def __getitem__(self, choice: Any) -> Any:
        if choice not in self._built:
            self._built[choice] = self._path(self.numbers(choice))
        return self._built[choice]

    def numbers(self, choice: int) -> list[int]:
        """The moves of a path, each by its place in its layer."""
        if choice in self._numbers:
            return self._numbers[choice]
        found, stay, rest = [], 0, int(choice) % self.paths
        for moves, ranks, leaving in zip(self.moves, self.ranks, self._leaving, strict=True):
            number = next(number for number in reversed(leaving[stay]) if ranks[number] <= rest)
            found.append(number)
            stay, rest = moves[number].target, rest - ranks[number]
        return self._numbers.setdefault(choice, found)

    def choices(self, allowed: Callable[[Move], bool], event: int = 0, stay: int = 0) -> Iterator[int]:
        """The paths whose moves are all allowed."""
        if event == len(self.moves):
            yield 0
            return
        for number in self._leaving[event][stay]:
            if allowed(move := self.moves[event][number]):
                yield from (self.ranks[event][number] + rest for rest in self.choices(allowed, event + 1, move.target))

    @cached_property
    def offsets(self) -> set[int]:
        """From a move to the start or the end of any hold."""
        found: set[int] = set()
        for move in chain.from_iterable(self.moves):
            found.update(move.opens, move.closes, *((hold.start, hold.end) for hold in move.holds))
        return found

    @cached_property
    def limits(self) -> set[int]:
        """Of the waits, and of the time before and after each move."""
        found = {limit for move in chain.from_iterable(self.moves) for limit in (move.lead, move.tail)}
        for moves, stays in zip(self.moves, self.stays, strict=False):
            found.update(*((stays[move.target].least, stays[move.target].most) for move in moves))
        return found

    def _path(self, numbers: list[int]) -> Alternative:
        moves = [layer[number] for layer, number in zip(self.moves, numbers, strict=True)]
        stays = [layer[move.target] for layer, move in zip(self.stays, moves, strict=False)]
        bare = Alternative(
            waits=tuple((stay.least, stay.most) for stay in stays),
            holds=(),
            leads=tuple(move.lead for move in moves),
            tails=tuple(move.tail for move in moves),
            weights=tuple(move.weight for move in moves),
            constant=sum(move.constant for move in moves),
            entry=moves[0].entry,
            label=Course(tuple(move.label for move in moves), tuple(stay.label for stay in stays)),
        )
        owned: list[tuple[Hold, int]] = []
        for event, stay in enumerate(stays):
            for cell, start, end in zip(stay.cells, moves[event].opens, moves[event + 1].closes, strict=True):
                owned.append((Hold(cell, event, start, event + 1, end), stay.portion))
        on_cell = defaultdict(list)
        for hold, portion in owned:
            on_cell[hold.cell, portion].append(hold)
        for event, move in enumerate(moves):
            for cell, start, end, portion in move.holds:
                hold, others = Hold(cell, event, start, event, end), on_cell[cell, portion]
                if not any(bare.covers(other, hold) for other in others):
                    owned.append((hold, portion))
                    others.append(hold)
        portions = tuple(portion for _, portion in owned)
        return replace(bare, holds=tuple(hold for hold, _ in owned), portions=portions if any(portions) else ())


def layers_of(kind: Sequence[Alternative]) -> Layers:
    """Paths that were listed one by one share no move. They keep their numbers."""
    if isinstance(kind, Layers):
        return kind
    events = range(len(kind[0].leads))
    moves: list[list[Move]] = [[] for _ in events]
    stays: list[list[Stay]] = [[] for _ in events[1:]]
    for choice, path in enumerate(kind):
        stands = [hold for hold in path.holds if hold.first < hold.last]
        for event, wait in enumerate(path.waits):
            stays[event].append(Stay(*wait, tuple(hold.cell for hold in stands if hold.first == event)))
        for event in events:
            move = Move(
                source=choice if event else 0,
                target=0 if event == events[-1] else choice,
                holds=tuple(Held(h.cell, h.start, h.end) for h in path.holds if h.first == h.last == event),
                closes=tuple(hold.end for hold in stands if hold.last == event),
                opens=tuple(hold.start for hold in stands if hold.first == event),
                lead=path.leads[event],
                tail=path.tails[event],
                weight=path.weights[event],
                constant=0 if event else path.constant,
                entry=0 if event else path.entry,
                slot=event,
            )
            moves[event].append(move)
    return Layers(moves, stays)
