"""A train's cheapest place on the grid, over all its alternatives, arrivals and dwells, in a few vector passes."""

from capkit.core.compiled import below, called, inlined
from capkit.scheduling.problem import FOREVER
from capkit.scheduling.search.grid.packed import (
    CELL,
    END,
    FIRST,
    LAST,
    LEAST,
    MOST,
    START,
    WEIGHT,
    Packed,
)
from capkit.scheduling.search.grid.slots import (
    HORIZON,
    LATENESS,
    LENGTH,
    PAD,
    TOO_DEAR,
    WORK,
    Grid,
    Small,
    fill_ranges,
    occupy,
    whole_vectors,
)

WIDEST_LOOK = 640  # slots searched in one placement, so that a long day costs no more than a short one
MOST_ALTERNATIVES = 12  # tried in one placement; a sample of them does as well as all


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
    for step in range(whole_vectors(count)):
        into[step] = copied[step]
    into[count : max(0, size + width - max(0, lead))] = TOO_DEAR
    covered = 1
    while True:
        wider = min(width, 4 * covered)
        if wider == width:
            target = grid.costs[event]
        second, third = source[min(covered, wider - covered) :], source[min(2 * covered, wider - covered) :]
        fourth = source[wider - covered :]
        for step in range(whole_vectors(size + width - wider)):
            target[step] = min(min(source[step], second[step]), min(third[step], fourth[step]))
        grid.scalars[WORK] += 30 + (size + width) // 12
        if wider == width:
            return
        source, target, covered = target, source, wider


@inlined
def _least(costs: Small, count: int) -> int:
    costs[count : whole_vectors(count)] = TOO_DEAR
    least = costs[0]
    for step in range(whole_vectors(count)):
        least = min(least, costs[step])
    return least


@inlined
def _price(packed: Packed, grid: Grid, alternative: int) -> int:
    """Fill `costs` for the slots in `ranges`, and return the cheapest way to take this alternative."""
    holds, ranges, constant = packed.holds, grid.ranges, grid.hidden[alternative]
    for event in range(packed.event_counts[alternative]):
        if event:
            least, most = packed.events[alternative, event, LEAST], packed.events[alternative, event, MOST]
            ranges[event, 0] = max(ranges[event, 0], ranges[event - 1, 0] + least)
            ranges[event, 1] = min(ranges[event, 1], ranges[event - 1, 1] + most)
            _least_before(grid, event, least, most)
        first, size = ranges[event, 0], ranges[event, 1] - ranges[event, 0] + 1
        costs, padded = grid.costs[event], whole_vectors(size)
        if event == 0:
            noise = grid.noise[below(grid.random, len(grid.noise) - padded) :]
            for step in range(padded):
                costs[step] = noise[step]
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
            if starts_here or ends_here:
                grid.scalars[WORK] += 8 + size // 20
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
def place_train(packed: Packed, grid: Grid, train: int) -> bool:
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
        for look in range(2 if sampled else 0):
            if not fill_ranges(packed, grid, alternative):
                break
            low, high = grid.ranges[0, 0], grid.ranges[0, 1]
            narrowed = high - low >= WIDEST_LOOK
            if narrowed:
                grid.ranges[0, 0] = max(low, min(far if look or was < 0 else near, high - WIDEST_LOOK + 1))
                grid.ranges[0, 1] = grid.ranges[0, 0] + WIDEST_LOOK - 1
            cost = _price(packed, grid, alternative)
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
    occupy(packed, grid, train, 1)
    return True
