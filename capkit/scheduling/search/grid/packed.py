"""A problem as flat arrays, path by path, for the grid search."""

from itertools import accumulate, pairwise
from typing import NamedTuple

import numpy as np

from capkit.core.arrays import Ints
from capkit.scheduling.paths import cells_that_matter
from capkit.scheduling.problem import FOREVER, NEVER, Problem

FINEST_SLOTS_A_HOLD = 7

# Columns of Packed.holds and of Packed.events.
CELL, FIRST, START, LAST, END = range(5)
LEAST, MOST, LEAD, TAIL, WEIGHT = range(5)


class Packed(NamedTuple):
    """Alternatives are numbered through all kinds, and holds through all alternatives."""

    kind_starts: Ints  # kind k has alternatives kind_starts[k] up to kind_starts[k + 1]
    hold_starts: Ints  # likewise, the holds of an alternative
    holds: Ints
    event_counts: Ints
    events: Ints  # [alternative, event, column]; LEAST and MOST limit the wait before the event
    kinds: Ints  # by train
    cells: Ints  # the problem's number for each cell that was kept


def pack(problem: Problem) -> Packed:
    alternatives = problem.alternatives
    cells = cells_that_matter(alternatives)
    place = {cell: index for index, cell in enumerate(cells)}
    held = [[(place[h.cell], *h[1:]) for h in a.holds if h.cell in place] for a in alternatives]
    events = np.zeros((len(alternatives), max(len(a.leads) for a in alternatives), 5), np.int64)
    for index, alternative in enumerate(alternatives):
        columns = zip(
            ((0, 0), *alternative.waits), alternative.leads, alternative.tails, alternative.weights, strict=True
        )
        events[index, : len(alternative.leads)] = [(*wait, lead, tail, weight) for wait, lead, tail, weight in columns]
    return Packed(
        kind_starts=_ints([0, *accumulate(map(len, problem.kinds))]),
        hold_starts=_ints([0, *accumulate(map(len, held))]),
        holds=_ints([hold for holds in held for hold in holds]).reshape(-1, 5),
        event_counts=_ints([len(a.leads) for a in alternatives]),
        events=events,
        kinds=_ints([train.kind for train in problem.trains]),
        cells=_ints(cells),
    )


def on_grid(packed: Packed, slot_s: float) -> Packed:
    """Times in slots, rounded to the nearest."""

    def slots(seconds: Ints) -> Ints:
        return np.where(np.abs(seconds) >= NEVER, seconds, np.floor(seconds / slot_s + 0.5).astype(np.int64))

    holds, events = packed.holds.copy(), packed.events.copy()
    holds[:, [START, END]] = slots(holds[:, [START, END]])
    vanished = (holds[:, FIRST] == holds[:, LAST]) & (holds[:, END] <= holds[:, START])
    holds[vanished, END] = holds[vanished, START] + 1
    events[:, :, :WEIGHT] = slots(events[:, :, :WEIGHT])
    return packed._replace(holds=holds, events=events)


def typical_hold_s(packed: Packed) -> float:
    """The time scale of a problem: the median length of a movement's holds."""
    holds = packed.holds[(packed.holds[:, START] > -FOREVER) & (packed.holds[:, END] < FOREVER)]
    lengths = holds[:, END] - holds[:, START]
    moving = lengths[holds[:, FIRST] == holds[:, LAST]]
    return max(1.0, float(np.median(moving if len(moving) else np.append(lengths, packed.events[:, :, LEAST].max()))))


def _ints(values: object) -> Ints:
    return np.array(values, np.int64)


def grid_sizes(packed: Packed, unit: int) -> list[float]:
    """Slot lengths worth trying, the most promising first. Data on a coarse grid needs no other.

    A fine grid hurts the search and a coarse one the retiming, so sizes are a few to a typical hold. Among those, some
    happen to round the holds' lengths far better than others.
    """
    typical = typical_hold_s(packed)
    if unit >= typical / FINEST_SLOTS_A_HOLD:
        return [unit]
    holds = packed.holds[(packed.holds[:, FIRST] == packed.holds[:, LAST])]
    offsets = holds[:, [START, END]] if len(holds) else np.zeros((1, 2))

    def roughness(slot_s: float) -> float:
        errors = np.floor(offsets / slot_s + 0.5) * slot_s - offsets
        return float(np.std(errors[:, 1] - errors[:, 0]) / slot_s**0.5)

    bands = pairwise(typical / np.array([2.5, 3.3, 4.3, 5.6, 7.5]))
    return sorted((float(min(np.linspace(*band, 16), key=roughness)) for band in bands), key=roughness)
