"""Some of the trains as moves, and what each move makes the later ones wait for.

A move is what a train holds around one event, or around several with no wait between them. Each has a moment, and a
timetable is read as its moves in the order of their moments. Waits are kept in lanes, of which each move reads two:

- In its own, it waits for the least headway after every earlier move. On one track, that includes the least dwell.
- In its track's, it is barred or not by the last move there. After an arrival only that train's departures can come;
  after a departure or a pass, only an arrival or a pass.

That needs each track's moves to come in the order of its holds. So a moment lies within the move's hold of the track,
an arrival's before its departure's, and at equal moments the moves go by number, with departures first. Rounding every
time down to the problem's unit keeps a timetable valid, so a move that follows one of a higher number is a unit later.

Greatest dwells, windows, chains and any hold that fits no move are dropped, which only relaxes.
"""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import accumulate, permutations
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from capkit.scheduling.problem import Alternative, Hold, Problem

Short = NDArray[np.int16]
Ints = NDArray[np.int64]
Holds = tuple[tuple[int, int, int], ...]  # cell, start and end of each hold, from the move's moment

MOST_MOVES = 400  # beyond this, even the states of single moves take too long
BARRED = 16_000  # the wait of a move that cannot come until its track has changed hands
LONGEST = 7_000  # of any other wait, so that sums of waits fit 16 bits
_LEAVES, _TAKES, _PASSES, _NO_TRACK = range(4)


class Lanes(NamedTuple):
    read: Short  # [move, its own or its track's]: the lanes that it waits for
    after: Short  # [move, lane]: the waits that it brings about
    track: Short  # by lane: a number for its track, or 0


class _Move(NamedTuple):
    role: int
    track: int
    before: int  # how long the track has been held at the move's moment
    beyond: int  # and how long it still is
    holds: Holds
    exits: tuple[tuple[_Move, int], ...] = ()  # of an arrival: each departure that may follow, and how soon


class _Made(NamedTuple):
    """A move of one alternative, whose moment is `offset` after the event."""

    move: _Move
    event: int
    offset: int


class Choice(NamedTuple):
    """The moves of some alternatives on some cells, and those moves of the `guests` that hold a cell of the `core`.

    With `recall`, no move is barred, and a track makes none wait for more than that many typical headways.
    """

    alternatives: tuple[int, ...]
    cells: frozenset[int]
    recall: float | None = None
    guests: tuple[int, ...] = ()
    core: frozenset[int] = frozenset()


@dataclass(frozen=True)
class Moves:
    cells: tuple[int, ...]
    uses: NDArray[np.float64]  # [move, alternative]: how often the alternative makes the move
    lanes: Lanes
    typical_s: float  # a headway


def moves_of(problem: Problem, choice: Choice) -> Moves | None:
    """None if there are too few or too many."""
    made, recall = _made_by(problem, choice), choice.recall
    moves = sorted({one.move for own in made.values() for one in own})
    if not 1 < len(moves) <= MOST_MOVES:
        return None
    number = {move: place for place, move in enumerate(moves)}
    headways, uses = least_headways([move.holds for move in moves]), np.zeros((len(moves), len(problem.alternatives)))
    for index, own in made.items():
        numbered = [(number[one.move], one) for one in own]
        np.add.at(uses[:, index], [place for place, _ in numbered], 1)
        # A train does not conflict with itself, so two of its moves may come as close as its dwell allows.
        for (one, first), (other, second) in permutations(numbered, 2):
            least, most = _gaps(problem.alternatives[index], first, second)
            if most >= 0:
                headways[one, other] = min(headways[one, other], max(least, 0))
    typical_s = float(np.median(headways[headways > 0])) if headways.any() else float(problem.unit)
    on_track, barred = _on_tracks(moves, headways)
    tracks = np.array([move.track + 1 for move in moves])
    if recall is None:
        headways = np.maximum(headways, on_track * ~barred)
        kept = np.flatnonzero((tracks > 0) | (headways.diagonal() > 0))  # one that may follow itself has no rate
    else:
        headways = np.maximum(headways, np.minimum(on_track, problem.unit * round(recall * typical_s / problem.unit)))
        timed = np.flatnonzero((headways.diagonal() > 0) & [bool(move.holds) for move in moves])
        among = headways[np.ix_(timed, timed)]
        _, unlike, same = np.unique(np.c_[among, among.T], axis=0, return_index=True, return_inverse=True)
        # Moves with the same headways are one. With nothing barred, any numbering breaks ties.
        kept, merged = timed[unlike], np.zeros_like(uses)
        np.add.at(merged, kept[same.ravel()], uses[timed])
        uses, tracks, barred = merged, 0 * tracks, np.zeros_like(barred)
    if len(kept) < 2:
        return None
    among_kept = np.ix_(kept, kept)
    lanes = _lanes(headways[among_kept], barred[among_kept], tracks[kept], problem.unit)
    held = {cell for move in moves for cell, _, _ in move.holds} | {move.track for move in moves}
    return Moves(tuple(sorted(held - {-1})), uses[kept], lanes, typical_s)


def least_headways(moves: Sequence[Holds]) -> Ints:
    """[move, next move]: the least time of 0 or more between their moments at which they do not clash."""
    distinct = {holds: number for number, holds in enumerate(dict.fromkeys(moves))}
    on_cell = defaultdict(list)
    for holds, number in distinct.items():
        for cell, start, end in holds:
            on_cell[cell].append((number, start, end))
    tables = [np.array(holds).T for holds in on_cell.values()]
    headways = np.zeros((len(distinct), len(distinct)), np.int64)
    while True:
        before = headways.copy()
        for numbers, starts, ends in tables:
            gaps = headways[np.ix_(numbers, numbers)]
            first, second = np.nonzero((gaps + starts < ends[:, None]) & (gaps + ends > starts[:, None]))
            np.maximum.at(headways, (numbers[first], numbers[second]), ends[first] - starts[second])
        if np.array_equal(before, headways):
            places = [distinct[holds] for holds in moves]
            return headways[np.ix_(places, places)]


def _made_by(problem: Problem, choice: Choice) -> dict[int, list[_Made]]:
    """By alternative. Arrivals by one route are different moves if other departures or dwells follow them."""
    alternatives = problem.alternatives
    kind_of = [kind for kind, own in enumerate(problem.kinds) for _ in own]
    made = {index: list(_moves(alternatives[index], choice.cells, problem.unit)) for index in choice.alternatives}
    exits: dict[tuple[int, _Move], dict[_Move, int]] = defaultdict(dict)
    for index, own in made.items():
        arrivals, departures = ([one for one in own if one.move.role == role] for role in (_TAKES, _LEAVES))
        for arrival, departure in zip(arrivals, departures, strict=True):
            dwell_s, known = _gaps(alternatives[index], arrival, departure)[0], exits[kind_of[index], arrival.move]
            known[departure.move] = min(dwell_s, known.get(departure.move, dwell_s))
    told = {key: key[1]._replace(exits=tuple(sorted(known.items()))) for key, known in exits.items()}
    visits = {
        index: [
            one._replace(move=_Move(_NO_TRACK, -1, 0, 0, one.move.holds))
            for one in _moves(alternatives[index], choice.cells, problem.unit)
            if any(cell in choice.core for cell, _, _ in one.move.holds)
        ]
        for index in choice.guests
    }
    return visits | {
        index: [one._replace(move=told.get((kind_of[index], one.move), one.move)) for one in own]
        for index, own in made.items()
    }


def _moves(alternative: Alternative, cells: frozenset[int], unit: int) -> Iterator[_Made]:
    """In the train's order. A shunt is two moves: it leaves one track, and takes the next along with the throat."""
    group = [0, *accumulate(wait != (0, 0) for wait in alternative.waits)]
    apart = [hold.finite() for hold in alternative.separate_holds if hold.cell in cells and hold.first != hold.last]
    stands: list[Hold] = []  # one at a time
    for hold in apart:
        free_from = group[stands[-1].last] if stands else 0
        if free_from <= group[hold.first] < group[hold.last] and alternative.least_length(hold) > 0:
            stands.append(hold)
    within = [h.finite() for h in alternative.holds if h.cell in cells and group[h.first] == group[h.last]]
    arrived = 0
    for number in range(group[-1] + 1):
        event = group.index(number)
        holds = [hold for hold in within if group[hold.first] == number and hold.end > hold.start]
        left = next((hold for hold in stands if group[hold.last] == number), None)
        taken = next((hold for hold in stands if group[hold.first] == number), None)
        passed = next((hold for hold in apart if hold in holds), None)
        # Most of a route locks at one moment. Headways are strongest when counted from there.
        usual = sorted(hold.start for hold in holds)[(len(holds) - 1) // 2] if holds else None
        if left:
            soonest = arrived + unit - alternative.spread(left.first, left.last)[0]
            moment = left.end if taken or usual is None else min(max(usual, soonest), left.end)
            move = _Move(_LEAVES, left.cell, 0, left.end - moment, () if taken else _from(moment, holds))
            yield _Made(move, event, moment)
        if on_track := taken or (None if left else passed):
            latest = on_track.start + alternative.least_length(on_track) - unit
            arrived = moment = on_track.start if usual is None else min(max(usual, on_track.start), latest)
            role, beyond = (_TAKES, 0) if taken else (_PASSES, on_track.end - moment)
            move = _Move(role, on_track.cell, moment - on_track.start, beyond, _from(moment, holds))
            yield _Made(move, event, moment)
        elif not left and usual is not None:
            yield _Made(_Move(_NO_TRACK, -1, 0, 0, _from(usual, holds)), event, usual)


def _from(moment: int, holds: list[Hold]) -> Holds:
    return tuple(sorted((hold.cell, hold.start - moment, hold.end - moment) for hold in holds))


def _gaps(alternative: Alternative, first: _Made, second: _Made) -> tuple[int, int]:
    least, most = alternative.spread(first.event, second.event)
    return least + second.offset - first.offset, most + second.offset - first.offset


def _on_tracks(moves: list[_Move], headways: Ints) -> tuple[Ints, NDArray[np.bool_]]:
    """[move, later move on its track]: the least time between them, and whether others must come between."""
    least, barred = np.zeros_like(headways), np.zeros(headways.shape, bool)
    by_track = defaultdict(list)
    for number, move in enumerate(moves):
        by_track[move.track].append(number)
    for numbers in (numbers for track, numbers in by_track.items() if track >= 0):
        own, among = [moves[number] for number in numbers], np.ix_(numbers, numbers)
        direct = np.array([_next_on_track(move, own) for move in own])
        barred[among], times = direct < 0, np.where(direct < 0, LONGEST, np.maximum(direct, headways[among]))
        for between in range(len(own)):
            times = np.minimum(times, times[:, [between]] + times[[between]])
        least[among] = times
    return least, barred


def _next_on_track(move: _Move, others: list[_Move]) -> list[int]:
    """How soon each of the others can come straight after it, or -1 if not at all."""
    if move.role == _TAKES:
        dwells = dict(move.exits)
        return [dwells.get(other, -1) for other in others]
    return [-1 if other.role == _LEAVES else move.beyond + other.before for other in others]


def _lanes(headways: Ints, barred: NDArray[np.bool_], tracks: Ints, unit: int) -> Lanes:
    """Moves that always wait alike share a lane. A wait too long to store is shortened, which only relaxes."""
    waits = np.minimum(np.maximum(headways, unit * np.tri(len(tracks), dtype=np.int64)), LONGEST)
    columns = np.block([[0 * tracks, tracks], [waits, BARRED * barred]])
    lanes, read = np.unique(columns, axis=1, return_inverse=True)
    lanes = np.pad(lanes, ((0, 0), (0, -lanes.shape[1] % 16)))  # whole vector registers
    return Lanes(*(np.ascontiguousarray(part, np.int16) for part in (read.reshape(2, -1).T, lanes[1:], lanes[0])))
