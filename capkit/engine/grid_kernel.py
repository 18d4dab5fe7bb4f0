"""Guided local search on a grid of time slots.

Every train is placed within a fixed horizon, overlaps allowed. Each (cell, slot) has a weight. A round lifts out each
train that overlaps another, and a few others, and puts it back at its cheapest place. A taken slot costs its weight,
and weights grow where overlaps last. Prefix sums of the slots' costs make a placement a few vector passes.

Times here are slots, moved right by `pad` so that no hold begins before 0. With a period, slot x is slot x % horizon.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from capkit.engine.compiled import below, called, inlined, lean_kernel, uniform
from capkit.engine.packed import (
    AHEAD, BEHIND, CELL, END, FIRST, LAST, LEAD, LEAST, LINK_LEAST, LINK_MOST, MOST, START, TAIL, WEIGHT, Ints, Packed,
)  # fmt: skip
from capkit.engine.problem import FOREVER

Small = NDArray[np.int32]

UNIT = 256  # the weight that a slot starts with; costs are whole numbers, so that every machine agrees
TOO_DEAR = 2**29  # no row of costs sums to this, and twice it fits 32 bits
WIDEST_LOOK = 640  # slots searched in one placement, so that a long day costs no more than a short one
MOST_ALTERNATIVES = 12  # tried in one placement; a sample of them does as well as all
VECTOR = 64  # numbers that the widest processors take in one unrolled step
ROUNDS_BETWEEN_DECAYS = 32  # a decay rebuilds every prefix sum

# Places in Grid.scalars, and in Grid.tuning.
HORIZON, PAD, LENGTH, CYCLIC, SUSPECTS, ROUNDS, WORK = range(7)
GROWTH, DECAY, BYSTANDERS, LATENESS, STIFFNESS = range(5)


class Grid(NamedTuple):
    scalars: Ints
    tuning: NDArray[np.float64]
    random: NDArray[np.uint64]
    chosen: Ints  # each train's alternative, or -1
    slots: Ints  # [train, event]
    count: Small  # [cell, slot]: trains on it
    owners: Small  # their numbers, combined by exclusive or
    weight: Small
    rent: Small  # what a slot costs even when free
    prefix: Small  # [cell, slot]: the cost of all slots before it
    link_weight: Ints  # [train, chain]: of the link to the train ahead
    suspects: Ints  # trains that may overlap another
    suspected: NDArray[np.bool_]
    movers: Ints
    noise: Small
    costs: Small  # [event, slot - first]: the cheapest way to have the event then
    scratch: Small
    ranges: Ints  # [event, first or last slot]
    best_slots: Ints


@inlined
def _limits(packed: Packed, grid: Grid, train: int, alternative: int) -> bool:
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
    for side in range(2):
        event = side * last
        ranges[event, 0] = max(ranges[event, 0], pad + packed.windows[train, side, 0])
        ranges[event, 1] = min(ranges[event, 1], pad + packed.windows[train, side, 1])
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
def _span(packed: Packed, grid: Grid, train: int, hold: int) -> tuple[int, int]:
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
def _add_to_prefix(grid: Grid, cell: int, start: int, end: int) -> None:
    """The cost of slots `start` up to `end` has changed by what `scratch[0]` holds."""
    length, lap = grid.scalars[LENGTH], grid.scalars[HORIZON] if grid.scalars[CYCLIC] else FOREVER
    row, first = grid.prefix[cell], start % lap - (lap if start % lap + end - start > lap else 0)
    while first < length:
        total = 0
        for slot in range(max(first, 0), min(first + end - start, length)):
            total += grid.scratch[0, slot - first]
            row[slot + 1] += total
        rest = row[first + end - start + 1 :]
        for slot in range(_whole_vectors(length - (first + end - start))):
            rest[slot] += total
        first += lap
    grid.scalars[WORK] += 20 + length // 32


@called
def _occupy(packed: Packed, grid: Grid, train: int, change: int) -> None:
    """Put a train on its slots, or with `change` -1 lift it off. A slot that it holds twice counts once."""
    holds, alternative = packed.holds, grid.chosen[train]
    first_hold, lap = packed.hold_starts[alternative], grid.scalars[HORIZON] if grid.scalars[CYCLIC] else FOREVER
    for hold in range(first_hold, packed.hold_starts[alternative + 1]):
        cell = holds[hold, CELL]
        start, end = _span(packed, grid, train, hold)
        end = min(end, start + 2 * lap)
        if end <= start:
            continue
        grid.scratch[1, : end - start] = 1
        for earlier in range(first_hold, hold):
            if holds[earlier, CELL] == cell:
                other_start, other_end = _span(packed, grid, train, earlier)
                grid.scratch[1, max(0, other_start - start) : max(0, min(end, other_end) - start)] = 0
        slot = start % lap
        for step in range(end - start):
            grid.scratch[0, step] = 0
            if grid.scratch[1, step]:
                if change > 0 and grid.count[cell, slot]:
                    _suspect(grid, train)
                    if grid.count[cell, slot] == 1:
                        _suspect(grid, grid.owners[cell, slot])
                grid.count[cell, slot] += change
                grid.owners[cell, slot] ^= train
                grid.scratch[0, step] = change * grid.weight[cell, slot]
            slot = slot + 1 if slot + 1 < lap else 0
        if end - start <= lap:
            _add_to_prefix(grid, cell, start, end)
        else:
            _rebuild_row(grid, cell)


@called
def _rebuild_row(grid: Grid, cell: int) -> None:
    lap = grid.scalars[HORIZON] if grid.scalars[CYCLIC] else FOREVER
    total, slot = 0, 0
    for place in range(grid.scalars[LENGTH]):
        total += grid.rent[cell, slot] + grid.count[cell, slot] * grid.weight[cell, slot]
        grid.prefix[cell, place + 1] = total
        slot = slot + 1 if slot + 1 < lap else 0
    grid.scalars[WORK] += grid.scalars[LENGTH]


@inlined
def _link_error(packed: Packed, grid: Grid, train: int, chain: int, gap: int) -> int:
    """By how many slots the gap is wrong by which a train follows the one ahead in a chain."""
    least, most = packed.links[train, chain, LINK_LEAST], packed.links[train, chain, LINK_MOST]
    if grid.scalars[CYCLIC]:
        beyond_least = (gap - least) % grid.scalars[HORIZON]
        return max(0, min(beyond_least - (most - least), grid.scalars[HORIZON] - beyond_least))
    return max(0, least - gap, gap - most)


@inlined
def _linked_at(packed: Packed, grid: Grid, train: int, chain: int) -> int:
    return grid.slots[train, 0] + chain * packed.entries[grid.chosen[train]]


@inlined
def _add_link_costs(packed: Packed, grid: Grid, train: int, alternative: int, costs: Small) -> None:
    for chain in range(2):
        for side in (AHEAD, BEHIND):
            other = packed.links[train, chain, side]
            if other >= 0 and other != train and grid.chosen[other] >= 0:
                offset = (
                    grid.ranges[0, 0] + chain * packed.entries[alternative] - _linked_at(packed, grid, other, chain)
                )
                sign, weight = (
                    (1, grid.link_weight[train, chain]) if side == AHEAD else (-1, grid.link_weight[other, chain])
                )
                for step in range(len(costs)):
                    error = _link_error(packed, grid, train if side == AHEAD else other, chain, sign * (offset + step))
                    costs[step] += min(error * weight * int(grid.tuning[STIFFNESS]), TOO_DEAR // 8)
                grid.scalars[WORK] += 2 * len(costs)


@inlined
def _least_before(grid: Grid, event: int, least: int, most: int) -> None:
    """Start an event's costs from the cheapest time of the event before, by a sliding minimum that widens fourfold."""
    first, size = grid.ranges[event, 0], grid.ranges[event, 1] - grid.ranges[event, 0] + 1
    known_first, known = grid.ranges[event - 1, 0], grid.ranges[event - 1, 1] - grid.ranges[event - 1, 0] + 1
    most = min(most, grid.ranges[event, 1] - known_first)
    width, lead = most - least + 1, known_first - (first - most)
    source, target = grid.scratch[0], grid.scratch[1]
    source[: max(0, lead)] = TOO_DEAR
    copied, into, count = grid.costs[event - 1, max(0, -lead) :], source[max(0, lead) :], known - max(0, -lead)
    for step in range(_whole_vectors(count)):
        into[step] = copied[step]
    into[count : max(0, size + width - max(0, lead))] = TOO_DEAR
    covered = 1
    while True:
        wider = min(width, 4 * covered)
        if wider == width:
            target = grid.costs[event]
        second, third = source[min(covered, wider - covered) :], source[min(2 * covered, wider - covered) :]
        fourth = source[wider - covered :]
        for step in range(_whole_vectors(size + width - wider)):
            target[step] = min(min(source[step], second[step]), min(third[step], fourth[step]))
        grid.scalars[WORK] += 30 + (size + width) // 12
        if wider == width:
            return
        source, target, covered = target, source, wider


@inlined
def _whole_vectors(count: int) -> int:
    """Running on into an array's spare end is faster than a loop's scalar remainder."""
    return (count + VECTOR - 1) & -VECTOR


@inlined
def _least(costs: Small, count: int) -> int:
    costs[count : _whole_vectors(count)] = TOO_DEAR
    least = costs[0]
    for step in range(_whole_vectors(count)):
        least = min(least, costs[step])
    return least


@inlined
def _price(packed: Packed, grid: Grid, train: int, alternative: int) -> int:
    """Fill `costs` for the slots in `ranges`, and return the cheapest way to take this alternative."""
    holds, ranges, constant = packed.holds, grid.ranges, 0
    for event in range(packed.event_counts[alternative]):
        if event:
            least, most = packed.events[alternative, event, LEAST], packed.events[alternative, event, MOST]
            ranges[event, 0] = max(ranges[event, 0], ranges[event - 1, 0] + least)
            ranges[event, 1] = min(ranges[event, 1], ranges[event - 1, 1] + most)
            _least_before(grid, event, least, most)
        first, size = ranges[event, 0], ranges[event, 1] - ranges[event, 0] + 1
        costs, padded = grid.costs[event], _whole_vectors(size)
        if event == 0:
            noise = grid.noise[below(grid.random, len(grid.noise) - padded) :]
            for step in range(padded):
                costs[step] = noise[step]
            _add_link_costs(packed, grid, train, alternative, costs[:size])
        if grid.tuning[LATENESS] > 0:
            slope = int(256 * grid.tuning[LATENESS] * packed.events[alternative, event, WEIGHT])
            for step in range(padded):
                costs[step] += slope * (first + step) >> 8
        for hold in range(packed.hold_starts[alternative], packed.hold_starts[alternative + 1]):
            row = grid.prefix[holds[hold, CELL]]
            starts_here = holds[hold, FIRST] == event and holds[hold, START] > -FOREVER
            ends_here = holds[hold, LAST] == event and holds[hold, END] < FOREVER
            if starts_here and ends_here:
                before, through = row[first + holds[hold, START] :], row[first + holds[hold, END] :]
                for step in range(padded):
                    costs[step] += through[step] - before[step]
            elif starts_here:
                before = row[first + holds[hold, START] :]
                for step in range(padded):
                    costs[step] -= before[step]
            elif ends_here:
                through = row[first + holds[hold, END] :]
                for step in range(padded):
                    costs[step] += through[step]
            if event == 0 and holds[hold, END] >= FOREVER:
                constant += row[grid.scalars[LENGTH]]
            grid.scalars[WORK] += (8 + size // 20) * (starts_here or ends_here)
    return _least(costs, size) + constant


@inlined
def _trace_back(packed: Packed, grid: Grid, alternative: int) -> None:
    last = packed.event_counts[alternative] - 1
    for event in range(last, -1, -1):
        first = low = grid.ranges[event, 0]
        high = grid.ranges[event, 1]
        if event < last:
            low = max(low, grid.best_slots[event + 1] - packed.events[alternative, event + 1, MOST])
            high = min(high, grid.best_slots[event + 1] - packed.events[alternative, event + 1, LEAST])
        costs = grid.costs[event, low - first : high - first + 1]
        cheapest, step = costs[0], 0
        for other in range(len(costs)):
            cheapest = min(cheapest, costs[other])
        while costs[step] != cheapest:
            step += 1
        grid.best_slots[event] = low + step


@called
def _place(packed: Packed, grid: Grid, train: int) -> bool:
    """Put a train that is off the grid at its cheapest place. False if it has none within the horizon."""
    first_alternative = packed.kind_starts[packed.kinds[train]]
    choices = packed.kind_starts[packed.kinds[train] + 1] - first_alternative
    was, best, best_cost = grid.chosen[train], -1, FOREVER
    near = grid.slots[train, 0] - below(grid.random, WIDEST_LOOK)
    far = below(grid.random, grid.scalars[HORIZON] + WIDEST_LOOK) - WIDEST_LOOK + grid.scalars[PAD]
    turn = below(grid.random, choices)
    for attempt in range(choices):
        alternative = first_alternative + (turn + attempt) % choices
        sampled = alternative == was or best < 0 or below(grid.random, choices) < MOST_ALTERNATIVES
        for look in range(2 * sampled):
            if not _limits(packed, grid, train, alternative):
                break
            low, high = grid.ranges[0, 0], grid.ranges[0, 1]
            narrowed = high - low >= WIDEST_LOOK
            if narrowed:
                grid.ranges[0, 0] = max(low, min(far if look or was < 0 else near, high - WIDEST_LOOK + 1))
                grid.ranges[0, 1] = grid.ranges[0, 0] + WIDEST_LOOK - 1
            cost = _price(packed, grid, train, alternative)
            if cost < best_cost:
                best, best_cost = alternative, cost
                _trace_back(packed, grid, alternative)
            if not narrowed or was < 0:
                break
    if best < 0:
        return False
    grid.chosen[train] = best
    for event in range(packed.event_counts[best]):
        grid.slots[train, event] = grid.best_slots[event]
    _occupy(packed, grid, train, 1)
    _suspect_links(packed, grid, train)
    return True


@inlined
def _suspect_links(packed: Packed, grid: Grid, train: int) -> None:
    for chain in range(2):
        for side in (AHEAD, BEHIND):
            if packed.links[train, chain, side] >= 0:
                _suspect(grid, train)
                _suspect(grid, packed.links[train, chain, side])


@inlined
def _blame(packed: Packed, grid: Grid, train: int) -> bool:
    """Whether the train breaks anything. Whatever it breaks gains weight."""
    guilty, lap = False, grid.scalars[HORIZON] if grid.scalars[CYCLIC] else FOREVER
    growth, heaviest = int(grid.tuning[GROWTH] * UNIT), TOO_DEAR // (16 * grid.scalars[LENGTH])
    alternative = grid.chosen[train]
    for hold in range(packed.hold_starts[alternative], packed.hold_starts[alternative + 1]):
        cell, overlaps = packed.holds[hold, CELL], False
        start, end = _span(packed, grid, train, hold)
        end, slot = min(end, start + lap), start % lap
        for step in range(end - start):
            gain = 0
            if grid.count[cell, slot] > 1:
                overlaps, gain = True, max(0, min(growth, heaviest - grid.weight[cell, slot]))
                grid.weight[cell, slot] += gain
            grid.scratch[0, step] = gain * grid.count[cell, slot]
            slot = slot + 1 if slot + 1 < lap else 0
        if overlaps:
            guilty = True
            _add_to_prefix(grid, cell, start, end)
        grid.scalars[WORK] += 10 + max(0, end - start)
    for chain in range(2):
        for side in (AHEAD, BEHIND):
            other = packed.links[train, chain, side]
            if other >= 0:
                ahead, behind = (other, train) if side == AHEAD else (train, other)
                gap = _linked_at(packed, grid, behind, chain) - _linked_at(packed, grid, ahead, chain)
                if other != train and _link_error(packed, grid, behind, chain, gap):
                    guilty = True
                    grid.link_weight[behind, chain] += growth
    return guilty


@called
def _decay(grid: Grid) -> None:
    kept = int(4096 * grid.tuning[DECAY])
    for cell in range(len(grid.count)):
        weights = grid.weight[cell]
        for slot in range(grid.scalars[LENGTH]):
            weights[slot] = UNIT + ((weights[slot] - UNIT) * kept >> 12)
        _rebuild_row(grid, cell)
    for train in range(len(grid.chosen)):
        for chain in range(2):
            grid.link_weight[train, chain] = UNIT + ((grid.link_weight[train, chain] - UNIT) * kept >> 12)


@lean_kernel
def settle(packed: Packed, grid: Grid, place_the_rest: bool) -> bool:
    """Lay the trains on an empty grid, each as near to its `slots` as it may be. False if one cannot fit at all."""
    grid.count[:] = 0
    grid.owners[:] = 0
    for cell in range(len(grid.count)):
        _rebuild_row(grid, cell)
    for train in range(len(grid.chosen)):
        alternative = grid.chosen[train]
        if alternative < 0 or not _limits(packed, grid, train, alternative):
            grid.chosen[train] = -1
            continue
        for event in range(packed.event_counts[alternative]):
            low, high = grid.ranges[event, 0], grid.ranges[event, 1]
            if event:
                low = max(low, grid.slots[train, event - 1] + packed.events[alternative, event, LEAST])
                high = min(high, grid.slots[train, event - 1] + packed.events[alternative, event, MOST])
            grid.slots[train, event] = max(low, min(high, grid.slots[train, event]))
        _occupy(packed, grid, train, 1)
        _suspect_links(packed, grid, train)
    fits = True
    for train in range(len(grid.chosen) * place_the_rest):
        fits = fits and (grid.chosen[train] >= 0 or _place(packed, grid, train))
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
            _occupy(packed, grid, train, -1)
            _place(packed, grid, train)
        grid.scalars[ROUNDS] += 1
        if grid.scalars[ROUNDS] % ROUNDS_BETWEEN_DECAYS == 0:
            _decay(grid)
    return False
