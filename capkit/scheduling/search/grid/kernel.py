"""Guided local search on a grid of time slots.

Every train is placed within a fixed horizon, overlaps allowed. Each (cell, slot) has a weight. A round lifts out each
train that overlaps another, and a few others, and puts it back at its cheapest place. A taken slot costs its weight,
and weights grow where overlaps last. On a cell that must be busy nearly always, every idle slot means an overlap
elsewhere. So idle slots there grow cheaper, which draws trains toward them.
"""

from capkit.core.compiled import below, called, inlined, lean_kernel, uniform
from capkit.scheduling.problem import FOREVER
from capkit.scheduling.search.grid.packed import CELL, LEAST, MOST, Packed
from capkit.scheduling.search.grid.places import place_train
from capkit.scheduling.search.grid.slots import (
    BYSTANDERS,
    CYCLIC,
    DECAY,
    GROWTH,
    HORIZON,
    LENGTH,
    LURE_KEPT,
    MOST_IDLE,
    PAD,
    ROUNDS,
    SUSPECTS,
    TOO_DEAR,
    UNIT,
    WORK,
    Grid,
    add_to_prefix,
    fill_ranges,
    occupy,
    rebuild_row,
    span_of,
)

ROUNDS_BETWEEN_DECAYS = 32  # a decay rebuilds every prefix sum


@inlined
def _blame(packed: Packed, grid: Grid, train: int) -> bool:
    """Whether the train breaks anything. Whatever it breaks gains weight."""
    guilty, lap = False, grid.scalars[HORIZON] if grid.scalars[CYCLIC] else FOREVER
    growth, heaviest = int(grid.tuning[GROWTH] * UNIT), TOO_DEAR // (16 * grid.scalars[LENGTH])
    alternative = grid.chosen[train]
    for hold in range(packed.hold_starts[alternative], packed.hold_starts[alternative + 1]):
        cell, overlaps = packed.holds[hold, CELL], False
        start, end = span_of(packed, grid, train, hold)
        end, slot = min(end, start + lap), start % lap
        for step in range(end - start):
            gain = 0
            if grid.users[cell, slot] > 1:
                overlaps, gain = True, max(0, min(growth, heaviest - grid.weight[cell, slot]))
                grid.weight[cell, slot] += gain
            grid.scratch[0, step] = gain * grid.users[cell, slot]
            slot = slot + 1 if slot + 1 < lap else 0
        if overlaps:
            guilty = True
            add_to_prefix(grid, cell, start, end)
        grid.scalars[WORK] += 10 + max(0, end - start)
    return guilty


@inlined
def _lure_to_idle_slots(grid: Grid, cell: int) -> None:
    """A row's lures add up to nothing, so that the cell as a whole is no cheaper."""
    horizon, first = grid.scalars[HORIZON], 0 if grid.scalars[CYCLIC] else grid.scalars[PAD]
    users, lure, idle = grid.users[cell, first : first + horizon], grid.lure[cell, first : first + horizon], 0
    for slot in range(horizon):
        idle += users[slot] == 0
    share = idle / horizon
    growth = grid.lure_growth[cell] * UNIT * max(0.0, 1 - (share / grid.tuning[MOST_IDLE]) ** 2)
    for slot in range(horizon):
        lure[slot] = int(grid.tuning[LURE_KEPT] * lure[slot] + growth * ((users[slot] == 0) - share))
    grid.scalars[WORK] += horizon


@called
def _decay(grid: Grid) -> None:
    kept = int(4096 * grid.tuning[DECAY])
    for cell in range(len(grid.users)):
        weights = grid.weight[cell]
        for slot in range(grid.scalars[LENGTH]):
            weights[slot] = UNIT + ((weights[slot] - UNIT) * kept >> 12)
        if grid.lure_growth[cell] > 0:
            _lure_to_idle_slots(grid, cell)
        rebuild_row(grid, cell)


@lean_kernel
def settle(packed: Packed, grid: Grid) -> bool:
    """Lay the trains on an empty grid, each as near to its `slots` as it may be. False if one cannot fit at all."""
    grid.users[:] = 0
    grid.owners[:] = 0
    for cell in range(len(grid.users)):
        rebuild_row(grid, cell)
    for train in range(len(grid.chosen)):
        alternative = grid.chosen[train]
        if alternative < 0 or not fill_ranges(packed, grid, alternative):
            grid.chosen[train] = -1
            continue
        for event in range(packed.event_counts[alternative]):
            low, high = grid.ranges[event, 0], grid.ranges[event, 1]
            if event:
                low = max(low, grid.slots[train, event - 1] + packed.events[alternative, event, LEAST])
                high = min(high, grid.slots[train, event - 1] + packed.events[alternative, event, MOST])
            grid.slots[train, event] = max(low, min(high, grid.slots[train, event]))
        occupy(packed, grid, train, 1)
    fits = True
    for train in range(len(grid.chosen)):
        fits = fits and (grid.chosen[train] >= 0 or place_train(packed, grid, train))
    return fits


@lean_kernel
def untangle(packed: Packed, grid: Grid, until_work: int) -> bool:
    """Run rounds until no train breaks anything (True), or the work is used up."""
    trains = len(grid.chosen)
    while grid.scalars[WORK] < until_work:
        movers = 0
        for index in range(grid.scalars[SUSPECTS]):
            train = grid.suspects[index]
            grid.suspected[train] = False
            if _blame(packed, grid, train):
                grid.movers[movers] = train
                movers += 1
        grid.scalars[SUSPECTS] = 0
        if movers == 0:
            return True
        for _ in range(min(trains, int(grid.tuning[BYSTANDERS] * (1 + 2 * uniform(grid.random)) / 2))):
            grid.movers[movers] = below(grid.random, trains)
            movers += 1
        for left in range(movers, 0, -1):
            pick = below(grid.random, left)
            train, grid.movers[pick] = grid.movers[pick], grid.movers[left - 1]
            occupy(packed, grid, train, -1)
            place_train(packed, grid, train)
        grid.scalars[ROUNDS] += 1
        if grid.scalars[ROUNDS] % ROUNDS_BETWEEN_DECAYS == 0:
            _decay(grid)
    return False
