"""A timetable that may have clashes, as the compiled search keeps it, and the trains that are near a given time."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from capkit.core.arrays import Ints, Records, record
from capkit.core.compiled import called, inlined
from capkit.scheduling.search.general.network import FAR, Arrays

type Singles = NDArray[np.float32]

MAKESPAN, PERIOD, BUFFER, SUM = range(4)
NOBODY = -1
WEIGHTS = 512  # trains whose numbers are this far apart share a weight, harmlessly
HOUR_S = 3600

# `span` is the time in which times repeat, or else that by which all must be over. Tracks come round in `periods`
# spans, which make one `period`. That is 0 where nothing repeats.
# `target` is the worst value that is still of use, and `enough` one that is proven best.
# A pair's weight is 1 and its entry in `weights` times `fade`, so that all weights fall at once.
STATE = record(
    "goal span period periods buffer step unit shortest_period target enough value best kept_value found "
    "placed longest arcs work looks retime_at asked_at gained_at longest_span",
    floats="fade clash growth decay noise look_step margin jumps bystanders nearly pause cut lateness heat "
    "patience boost least_overlap",
)
# Nothing is held before `begin` or after `end`. `key` is `begin` on the clock face, and `rank` its place in `order`.
# Its `twins` are a service too: the trains that have its times in each span.
TRAIN = record(
    "first_layer events service twins first_link end_link frozen begin end key rank stands lifted due clashes"
)
SERVICE = record("first_member end_member every is_rigid same_dwell one_platform")
# `partner` is the nearest of its others, which it misses by `miss`.
RULE = record("train slot first_other end_other least most laps wraps at_entry partner miss", floats="weight")
OTHER = record("train slot")
LINK = record("slot first_rule end_rule is_first")  # rules that have an event of the train, first or among the others
STAND = record("cell first start last end portion")  # a hold of a track, by its events and its offsets
NEAR = record("train shift")
TAKEN = np.dtype([("start", np.float32), ("end", np.float32), ("weight", np.float32), ("next", np.int32)])
AIM = record("start offset slot track")  # by event of a look: its first time, and what a service's trains share
ARC = record("tail head length laps buffered")


class Walk(NamedTuple):
    """Times and moves are by train and event. One more train stands for the clock."""

    state: Records
    random: NDArray[np.uint64]
    trains: Records
    move: Ints
    time: Ints
    moves: Ints  # the same two, flat
    times: Ints
    stands: Records
    order: Ints  # the trains that have a place, by their keys
    weights: NDArray[np.float64]
    services: Records
    members: Ints
    rules: Records
    others: Records
    links: Records
    near: Records


class Scratch(NamedTuple):
    """For placing. Each entry of the four arrays of costs is a vector."""

    aims: Records
    taken: Records
    newest_taken: Ints  # by cell
    move_prices: Singles
    cell_prices: Singles
    noise: Singles  # after the numbers of the lanes
    column_costs: Singles
    move_costs: Singles  # of a move and the cheapest way on from it
    leaving: Singles  # by stay: the cheapest way on, by the time of leaving. It has a spare vector on each side
    staying: Singles  # the same, by the time of coming
    shifts: Ints  # by stay: the least and the most lanes between those two


class Orders(NamedTuple):
    """For retiming, and the timetables that are put by: the best, and the last that was kept. All are flat."""

    arcs: Records
    came_by: Ints
    seen_from: Ints
    before: Ints  # the times
    saved_moves: Ints
    saved_times: Ints


BEST, KEPT = range(2)


@inlined
def weight_of(walk: Walk, train: int, other: int) -> float:
    return 1.0 + walk.weights[train % WEIGHTS, other % WEIGHTS] * walk.state[0].fade


@called
def note_place(net: Arrays, walk: Walk, train: int) -> None:
    """Work out what a train holds from its moves and times, and keep `order` sorted."""
    state, own = walk.state[0], walk.trains[train]
    own.begin, own.end, own.stands = 4 * FAR, -4 * FAR, 0
    for event in range(own.events):
        move, time = net.moves[walk.move[train, event]], walk.time[train, event]
        own.begin, own.end = min(own.begin, time - move.before), max(own.end, time + move.after)
        for number in range(move.first_open, move.end_mark):
            mark, stand = net.marks[number], walk.stands[train, own.stands]
            stand.cell, stand.portion, own.stands = mark.cell, mark.portion, own.stands + 1
            stand.first, stand.start, stand.last, stand.end = event, mark.start, event, mark.end
            if number < move.first_pass:
                closing = net.moves[walk.move[train, event + 1]].first_close + number - move.first_open
                stand.last, stand.end = event + 1, net.marks[closing].end
    own.key = own.begin % state.period if state.period else own.begin
    state.longest = max(state.longest, own.end - own.begin)
    rank = own.rank
    if rank == NOBODY:
        rank, state.placed = state.placed, state.placed + 1
    for side in (-1, 1):
        while 0 <= rank + side < state.placed and side * (own.key - walk.trains[walk.order[rank + side]].key) > 0:
            walk.order[rank] = walk.order[rank + side]
            walk.trains[walk.order[rank]].rank = rank
            rank += side
    walk.order[rank], own.rank = train, rank


@called
def note_all(net: Arrays, walk: Walk) -> None:
    """After many trains have moved. They are sorted afresh, from their old order."""
    state = walk.state[0]
    placed, state.placed, state.longest = state.placed, 0, 0
    for rank in range(placed):
        walk.trains[walk.order[rank]].rank = NOBODY
        note_place(net, walk, walk.order[rank])
    state.work += 30 * placed


@inlined
def list_near(walk: Walk, begin: int, end: int, each_once: bool) -> int:
    """Fill `near` with the runs of trains that hold anything in this time, and return how many they are."""
    state, count = walk.state[0], 0
    earliest, period = begin - state.longest, state.period
    if period and each_once and end - earliest >= period:
        earliest, end, begin = 0, period, -4 * FAR
    for lap in range(earliest // period if period else 0, end // period + 1 if period else 1):
        low, high = 0, state.placed
        while low < high:
            middle = (low + high) // 2
            if walk.trains[walk.order[middle]].key + lap * period < earliest:
                low = middle + 1
            else:
                high = middle
        for rank in range(low, state.placed):
            other = walk.trains[walk.order[rank]]
            shift = other.key + lap * period - other.begin
            if other.begin + shift >= end or count == len(walk.near):
                break
            if other.end + shift > begin:
                walk.near[count].train, walk.near[count].shift = walk.order[rank], shift
                count += 1
    state.work += 20 + 2 * count
    return count


@inlined
def event_at(net: Arrays, walk: Walk, train: int, slot: int) -> int:
    if train != NOBODY:
        for event in range(walk.trains[train].events):
            if net.moves[walk.move[train, event]].slot == slot:
                return event
    return 0


@inlined
def rule_time(net: Arrays, walk: Walk, train: int, slot: int, at_entry: int) -> int:
    """When one end of a rule happens."""
    if train == NOBODY:
        return 0
    event = event_at(net, walk, train, slot)
    return int(walk.time[train, event] + (net.moves[walk.move[train, event]].entry if at_entry else 0))
