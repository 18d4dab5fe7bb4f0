"""The layers of all kinds as flat arrays. They serve any trains and rules of those kinds."""

from collections.abc import Hashable
from typing import NamedTuple

import numpy as np

from capkit.core.arrays import Ints, Records, record, spread
from capkit.scheduling.barred import barred
from capkit.scheduling.layers import Held, Layers, Move
from capkit.scheduling.problem import Problem

FAR = 2**30  # an offset beyond any timetable

# Ranges of moves, of the stays after them, and of columns. Nothing is held more than `before` or `after` away.
LAYER = record("first_move end_move first_stay end_stay first_column end_column before after")
# Its marks are the ends of the stay before, then the starts of the stay after, then its own holds of tracks.
MOVE = record(
    "source target shape column first_close first_open first_pass end_mark before after "
    "lead tail weight constant entry slot portion rank"
)
STAY = record("least most track")  # `track` is one number for all stays on a track
MARK = record("cell start end portion")
BAR = np.dtype([(name, np.int32) for name in ("column", "low", "high", "buffered")])


class Arrays(NamedTuple):
    """Tracks, which are the cells that trains stand on, are kept by marks. All other cells are kept by bars.

    Each layer's shapes have neighbouring *columns*, so that one run of bars has all that another move does to it.
    """

    layers: Records
    moves: Records
    stays: Records  # number 0 stands before every train and after it
    marks: Records
    columns: int
    first_bar: Ints  # by `shape * columns + column`
    bars: Records  # the column's time less the shape's may not lie strictly between `low` and `high`


class Network:
    def __init__(self, problem: Problem) -> None:
        self.kinds = problem.layers
        self.cells, self._step = len(problem.cells), problem.step
        self._tracks = {cell for kind in self.kinds for stays in kind.stays for stay in stays for cell in stay.cells}
        self._shapes: dict[tuple[tuple[int, int, int], ...], int] = {}
        self._column_shapes: list[int] = []
        self._first_columns: dict[tuple[int, ...], int] = {}
        self._track_numbers: dict[Hashable, int] = {}
        self._layers: list[tuple[int, ...]] = []
        self._moves: list[tuple[int, ...]] = []
        self._stays: list[tuple[int, ...]] = [(0, 0, 0)]
        self._marks: list[Held] = []
        self._loads: list[tuple[int, int, int, int]] = []
        self.first_layer = []
        for kind in self.kinds:
            self.first_layer.append(len(self._layers))
            for event in range(len(kind.moves)):
                self._add_layer(kind, event)

        table, shapes = barred(list(self._shapes), problem.borders), len(self._shapes)
        pairs = (np.arange(shapes)[:, None] * shapes + self._column_shapes).ravel()
        rows, counts = spread(table.first[pairs], table.first[pairs + 1]), np.diff(table.first)[pairs]
        bars = np.zeros(len(rows), BAR)
        bars["column"] = np.repeat(np.tile(np.arange(len(self._column_shapes)), shapes), counts)
        bars["low"], bars["high"], bars["buffered"] = table.low[rows], table.high[rows], table.buffered[rows]
        self.arrays = Arrays(
            np.array(self._layers, LAYER),
            np.array(self._moves, MOVE),
            np.array(self._stays, STAY),
            np.array(self._marks, MARK),
            len(self._column_shapes),
            np.append(0, np.cumsum(counts)),
            bars,
        )
        # Of each hold: its move, its cell and its length. A stay's is shared between its two moves, at its least.
        moves, cells, self.offsets, waits = np.array(self._loads, np.int64).reshape(-1, 4).T
        self.loads = moves, cells, self.offsets + waits
        lengths = [end - start for shape in self._shapes for _, start, end in shape] or self.loads[2].tolist() or [1]
        self.typical_hold_s = max(1.0, float(np.median(lengths)))

    def _add_layer(self, kind: Layers, event: int) -> None:
        moves, is_last = kind.moves[event], event == len(kind.stays)
        first_source, first_target = self._layers[-1][2] if event else 0, 0 if is_last else len(self._stays)
        for stay in () if is_last else kind.stays[event]:
            track = self._track_numbers.setdefault(stay.label[0] if stay.label else stay.cells, len(self._stays))
            least = -(-stay.least // self._step) * self._step
            self._stays.append((least, min(stay.most, FAR) // self._step * self._step, track))
        throats = (tuple(hold[:3] for hold in move.holds if hold.cell not in self._tracks) for move in moves)
        shapes = [self._shapes.setdefault(holds, len(self._shapes)) for holds in throats]
        distinct = tuple(sorted(set(shapes)))
        if distinct not in self._first_columns:
            self._first_columns[distinct] = len(self._column_shapes)
            self._column_shapes += distinct
        first_move, first_column = len(self._moves), self._first_columns[distinct]
        extents = []
        for move, shape, rank in zip(moves, shapes, kind.ranks[event], strict=True):
            marks, extent, portion = self._add_marks(kind, event, move)
            extents.append(extent)
            ends = first_source + move.source, first_target + move.target
            limits = move.lead, max(move.tail, -FAR), move.weight, move.constant, move.entry
            column = first_column + distinct.index(shape)
            self._moves.append((*ends, shape, column, *marks, *extent, *limits, move.slot, portion, rank))
        stays = first_target, 0 if is_last else len(self._stays)
        columns = first_column, first_column + len(distinct)
        self._layers.append((first_move, len(self._moves), *stays, *columns, *np.max(extents, axis=0)))

    def _add_marks(self, kind: Layers, event: int, move: Move) -> tuple[list[int], tuple[int, int], int]:
        """Where the move's marks are, how far its holds reach before and after it, and the portion that moves."""
        number, firsts = len(self._moves), [len(self._marks)]
        if move.closes:
            stay = kind.stays[event - 1][move.source]
            for cell, end in zip(stay.cells, move.closes, strict=True):
                self._marks.append(Held(cell, 0, min(end, FAR), stay.portion))
                self._loads.append((number, cell, end if end < FAR else 0, stay.least))
        firsts.append(len(self._marks))
        if move.opens:
            stay = kind.stays[event][move.target]
            for cell, start in zip(stay.cells, move.opens, strict=True):
                self._marks.append(Held(cell, max(start, -FAR), 0, stay.portion))
                self._loads.append((number, cell, -start if start > -FAR else 0, 0))
        firsts.append(len(self._marks))
        self._marks += [hold for hold in move.holds if hold.cell in self._tracks]
        self._loads += [(number, hold.cell, hold.end - hold.start, 0) for hold in move.holds]
        every = [Held(0, 0, 0), *move.holds, *self._marks[firsts[0] :]]
        extent = -min(hold.start for hold in every), max(hold.end for hold in every)
        portion = next((hold.portion for hold in move.holds if hold.cell not in self._tracks), 0)
        return [*firsts, len(self._marks)], extent, portion
