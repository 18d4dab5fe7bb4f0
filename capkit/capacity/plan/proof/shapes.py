"""The paths of a station, as the exact search takes them.

A path's holds are cut into pieces, one for each movement and each stand. Paths share most of their pieces, so one small
table says how far apart any two must be. Portions may move in several orders, so each of a train's events has a fixed
slot, and each wait names the slot that it counts from.
"""

from collections import defaultdict
from itertools import accumulate, pairwise
from typing import NamedTuple

import numpy as np

from capkit.core.arrays import Ints, Records, record
from capkit.scheduling.barred import Barred, barred
from capkit.scheduling.problem import Alternative, Problem

PIECE = record("first last portion")  # two slots
WAIT = record("least most after")  # of a slot, from the slot `after`

type Piece = tuple[tuple[int, int, int], tuple[tuple[int, int, int], ...]]  # as above, then its cells, starts and ends


class Shapes(NamedTuple):
    """Paths are numbered through all kinds. After them comes each kind's core: what all its paths hold."""

    parts: Ints  # [path, place]: its pieces, then 0, which holds nothing
    waits: Records  # [path, slot]
    platforms: Ints  # by path: a number for its tracks
    pieces: Records
    bars: Barred


class Paths:
    """`slots[path, event]` is each event's slot. `certain_cells` are those that a kind holds on every path."""

    def __init__(self, problem: Problem) -> None:
        self.firsts = [0, *accumulate(map(len, problem.kinds))]
        self.slots = np.tile(np.arange(max(len(kind[0].leads) for kind in problem.kinds)), (self.firsts[-1], 1))
        for first, kind in zip(self.firsts, problem.layers, strict=False):
            for choice in range(len(kind)):
                for event, number in enumerate(kind.numbers(choice)):
                    self.slots[first + choice, event] = kind.moves[event][number].slot
        paths, slots, ranges = problem.alternatives, self.slots.tolist(), list(pairwise(self.firsts))
        every = [_pieces(path, own) for path, own in zip(paths, slots, strict=True)]
        cores = [_core(every[low:high]) for low, high in ranges]
        self.certain_cells = [{cell for _, held in core for cell, _, _ in held} for core in cores]
        numbers: dict[Piece, int] = {((0, 0, 0), ()): 0}
        parts = np.zeros((len(every) + len(cores), max(1, *map(len, every))), np.int64)
        for row, pieces in zip(parts, every + cores, strict=True):
            row[: len(pieces)] = [numbers.setdefault(piece, len(numbers)) for piece in pieces]
        tracks: dict[tuple[str, ...], int] = {}
        platforms = [tracks.setdefault(tuple(s.track for s in path.label.stays), len(tracks)) for path in paths]
        self.shapes = Shapes(
            parts,
            _waits(paths, slots, ranges),
            np.array(platforms),
            np.array([key for key, _ in numbers], PIECE),
            barred([held for _, held in numbers], problem.borders),
        )


def _pieces(path: Alternative, slots: list[int]) -> list[Piece]:
    groups = defaultdict(list)
    for number, hold in enumerate(path.holds):
        groups[slots[hold.first], slots[hold.last], path.portion_of(number)].append((hold.cell, hold.start, hold.end))
    return [(key, tuple(sorted(held))) for key, held in sorted(groups.items())]


def _core(paths: list[list[Piece]]) -> list[Piece]:
    spans = [{(key, cell): (start, end) for key, held in a for cell, start, end in held} for a in paths]
    groups = defaultdict(list)
    for key, cell in sorted(set(spans[0]).intersection(*spans)):
        start, end = max(held[key, cell][0] for held in spans), min(held[key, cell][1] for held in spans)
        if start < end or key[0] != key[1]:
            groups[key].append((cell, start, end))
    return [(key, tuple(held)) for key, held in groups.items()]


def _waits(paths: list[Alternative], slots: list[list[int]], kinds: list[tuple[int, int]]) -> Records:
    """A core's waits run from slot to slot, and allow whatever any of its paths does."""
    waits = np.zeros((len(paths) + len(kinds), len(slots[0])), WAIT)
    waits["after"] = np.arange(len(slots[0]))
    for row, path, own in zip(waits, paths, slots, strict=False):
        for event, wait in enumerate(path.waits):
            row[own[event + 1]] = *wait, own[event]
    for core, (low, high) in zip(waits[len(paths) :], kinds, strict=True):
        for slot in range(1, len(paths[low].leads)):
            ways = zip(paths[low:high], slots[low:high], strict=True)
            least, most = zip(*(path.spread(own.index(slot - 1), own.index(slot)) for path, own in ways), strict=True)
            core[slot] = min(least), max(most), slot - 1
    return waits
