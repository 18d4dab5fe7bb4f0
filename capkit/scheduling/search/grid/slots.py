"""The grid of cells and time slots: who is on each, what it weighs, and prefix sums of what it costs.

Times here are slots, moved right by `pad` so that no hold begins before 0. With a period, slot x is slot x % horizon.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from capkit.core.compiled import called, inlined
from capkit.scheduling.problem import FOREVER
from capkit.scheduling.search.grid.packed import (
    CELL,
    END,
    FIRST,
    LAST,
    LEAD,
    LEAST,
    MOST,
    START,
    TAIL,
    Ints,
    Packed,
)

Small = NDArray[np.int32]

UNIT = 256  # the weight that a slot starts with; costs are whole numbers, so that every machine agrees
TOO_DEAR = 2**29  # no row of costs sums to this, and twice it fits 32 bits
VECTOR = 64  # numbers that the widest processors take in one unrolled step

# Places in Grid.scalars, and in Grid.tuning.
HORIZON, PAD, LENGTH, CYCLIC, SUSPECTS, ROUNDS, WORK = range(7)
GROWTH, DECAY, BYSTANDERS, LATENESS, LURE_KEPT, MOST_IDLE = range(6)


class Grid(NamedTuple):
    scalars: Ints
    tuning: NDArray[np.float64]
    random: NDArray[np.uint64]
    chosen: Ints  # each train's alternative, or -1
    slots: Ints  # [train, event]
    users: Small  # [cell, slot]: how many trains are on it
    owners: Small  # their numbers, combined by exclusive or
    weight: Small
    rent: Small  # what a slot costs even when free
    hidden: Ints  # by alternative: the price of the seconds that rounding hides
    lure: Small  # taken off the rent, where a cell that binds has been idle
    lure_growth: NDArray[np.float64]  # by cell
    prefix: Small  # [cell, slot]: the cost of all slots before it
    suspects: Ints  # trains that may overlap another
    suspected: NDArray[np.bool_]
    movers: Ints
    noise: Small
    costs: Small  # [event, slot - first]: the cheapest way to have the event then
    scratch: Small
    ranges: Ints  # [event, first or last slot]
    best_slots: Ints


@inlined
def whole_vectors(count: int) -> int:
    """Running on into an array's spare end is faster than a loop's scalar remainder."""
    return (count + VECTOR - 1) & -VECTOR


@inlined
def fill_ranges(packed: Packed, grid: Grid, alternative: int) -> bool:
    """Fill `ranges` with the slots that each event may take. False if there are none."""
    ranges, events, last = grid.ranges, packed.events[alternative], packed.event_counts[alternative] - 1
    horizon, pad = grid.scalars[HORIZON], grid.scalars[PAD]
    if grid.scalars[CYCLIC]:
        ranges[0, 0], ranges[0, 1] = pad, pad + horizon - 1
        for event in range(1, last + 1):
            ranges[event, 0] = ranges[event - 1, 0] + events[event, LEAST]
            ranges[event, 1] = ranges[event - 1, 1] + min(events[event, MOST], events[event, LEAST] + horizon)
        return True
    for event in range(last + 1):
        ranges[event, 0], ranges[event, 1] = pad + events[event, LEAD], pad + horizon - max(0, events[event, TAIL])
    for event in range(1, last + 1):
        ranges[event, 0] = max(ranges[event, 0], ranges[event - 1, 0] + events[event, LEAST])
        ranges[event, 1] = min(ranges[event, 1], ranges[event - 1, 1] + events[event, MOST])
    for event in range(last, 0, -1):
        ranges[event - 1, 0] = max(ranges[event - 1, 0], ranges[event, 0] - events[event, MOST])
        ranges[event - 1, 1] = min(ranges[event - 1, 1], ranges[event, 1] - events[event, LEAST])
    fits = True
    for event in range(last + 1):
        fits &= ranges[event, 0] <= ranges[event, 1]
    return fits


@inlined
def span_of(packed: Packed, grid: Grid, train: int, hold: int) -> tuple[int, int]:
    start = grid.slots[train, packed.holds[hold, FIRST]] + packed.holds[hold, START]
    end = grid.slots[train, packed.holds[hold, LAST]] + packed.holds[hold, END]
    return max(start, 0), min(end, grid.scalars[LENGTH])


@inlined
def _suspect(grid: Grid, train: int) -> None:
    if not grid.suspected[train]:
        grid.suspected[train] = True
        grid.suspects[grid.scalars[SUSPECTS]] = train
        grid.scalars[SUSPECTS] += 1


@inlined
def add_to_prefix(grid: Grid, cell: int, start: int, end: int) -> None:
    """The cost of slots `start` up to `end` has changed by what `scratch[0]` holds."""
    length, lap = grid.scalars[LENGTH], grid.scalars[HORIZON] if grid.scalars[CYCLIC] else FOREVER
    row, first = grid.prefix[cell], start % lap - (lap if start % lap + end - start > lap else 0)
    while first < length:
        total = 0
        for slot in range(max(first, 0), min(first + end - start, length)):
            total += grid.scratch[0, slot - first]
            row[slot + 1] += total
        rest = row[first + end - start + 1 :]
        for slot in range(whole_vectors(length - (first + end - start))):
            rest[slot] += total
        first += lap
    grid.scalars[WORK] += 20 + length // 32


@called
def occupy(packed: Packed, grid: Grid, train: int, change: int) -> None:
    """Put a train on its slots, or with `change` -1 lift it off. A slot that it holds twice counts once."""
    holds, alternative = packed.holds, grid.chosen[train]
    first_hold, lap = packed.hold_starts[alternative], grid.scalars[HORIZON] if grid.scalars[CYCLIC] else FOREVER
    for hold in range(first_hold, packed.hold_starts[alternative + 1]):
        cell = holds[hold, CELL]
        start, end = span_of(packed, grid, train, hold)
        end = min(end, start + 2 * lap)
        if end <= start:
            continue
        grid.scratch[1, : end - start] = 1
        for earlier in range(first_hold, hold):
            if holds[earlier, CELL] == cell:
                other_start, other_end = span_of(packed, grid, train, earlier)
                grid.scratch[1, max(0, other_start - start) : max(0, min(end, other_end) - start)] = 0
        slot = start % lap
        for step in range(end - start):
            grid.scratch[0, step] = 0
            if grid.scratch[1, step]:
                if change > 0 and grid.users[cell, slot]:
                    _suspect(grid, train)
                    if grid.users[cell, slot] == 1:
                        _suspect(grid, grid.owners[cell, slot])
                grid.users[cell, slot] += change
                grid.owners[cell, slot] ^= train
                grid.scratch[0, step] = change * grid.weight[cell, slot]
            slot = slot + 1 if slot + 1 < lap else 0
        if end - start <= lap:
            add_to_prefix(grid, cell, start, end)
        else:
            rebuild_row(grid, cell)


@called
def rebuild_row(grid: Grid, cell: int) -> None:
    lap = grid.scalars[HORIZON] if grid.scalars[CYCLIC] else FOREVER
    total, slot = 0, 0
    for place in range(grid.scalars[LENGTH]):
        total += grid.rent[cell, slot] - grid.lure[cell, slot] + grid.users[cell, slot] * grid.weight[cell, slot]
        grid.prefix[cell, place + 1] = total
        slot = slot + 1 if slot + 1 < lap else 0
    grid.scalars[WORK] += grid.scalars[LENGTH]
