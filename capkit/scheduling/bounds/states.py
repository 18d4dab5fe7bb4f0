"""The kernels of a graph that no timetable outruns, however few its states.

A state is how long each lane must still wait after a move. An arc makes the next move, and may lead to any state at
all. Where that state waits longer in some lane than the move really leaves, the arc is shortened by the difference.
So a walk along the arcs never has a lane free later than the timetable with the same moves has. `_duration` alone
decides that. Which states there are, and where arcs lead, only decides how strong the bound is.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from capkit.core.compiled import inlined, lean_kernel
from capkit.scheduling.bounds.moves import BARRED, LONGEST, Lanes, Short

Small = NDArray[np.int32]
Floats = NDArray[np.float64]

NO_ARC = 32_000  # in place of a duration
TOLERANCE_S = 1e-8  # a smaller gain on an arc is rounding
_NEARLY = 0.97  # of the best rate: a cycle that is this good is worth telling
_FADING, _STEPS_BACK = 0.8, 12  # how a loss on the way to a state counts for less with each move since


class States(NamedTuple):
    """The first states are the roots: one for each move, which remembers that move alone."""

    waits: Short  # [state, lane]
    following: Small  # [state, move]
    durations: Short  # [state, move]
    worth: Floats  # the most that a walk from here gains on the best rate, in seconds
    policy: Small  # the move that does so


class Cycles(NamedTuple):
    moves: Short  # [cycle, place], ending with -1
    origins: Small  # a state on each


@inlined
def _wait_for(lanes: Lanes, waits: Short, move: int) -> int:
    return int(max(waits[lanes.read[move, 0]], waits[lanes.read[move, 1]]))


@inlined
def _step(lanes: Lanes, waits: Short, move: int, into: Short) -> int:
    """Make a move that is not barred, as soon as it can be. Returns how soon that is."""
    wait, track = np.int16(_wait_for(lanes, waits, move)), lanes.track[lanes.read[move, 1]]
    own, after, tracks = np.int16(track if track > 0 else -1), lanes.after[move], lanes.track
    for lane in range(len(into)):
        left = waits[lane] if waits[lane] == BARRED else np.int16(waits[lane] - wait)
        into[lane] = max(np.int16(0) if tracks[lane] == own else left, after[lane])
    return int(wait)


@inlined
def _excess(waits: Short, real: Short) -> int:
    """By how much some lane waits longer than it really does. Above LONGEST, it is wrongly barred."""
    most = np.int16(0)
    for lane in range(len(real)):
        most = max(most, np.int16(waits[lane] - real[lane]))
    return int(most)


@inlined
def _duration(lanes: Lanes, waits: Short, move: int, target: Short, scratch: Short) -> int:
    """Of an arc to the target's waits, or NO_ARC."""
    wait = _step(lanes, waits, move, scratch)
    too_long = _excess(target, scratch)
    return NO_ARC if too_long > LONGEST else wait - too_long


@lean_kernel
def settle(
    states: States, prices: Floats, pace: float, sweeps: int, room: Small, cycles: Cycles
) -> tuple[int, float, bool, int]:
    """Howard's policy iteration for the least time that a cycle takes for each second of price, if below `pace`.

    Returns the number of good cycles met, that pace, whether `worth` now proves it, and the sweeps made. The proof is
    the last sweep, in which no arc gained on `worth`.
    """
    following, durations, worth, policy = states.following, states.durations, states.worth, states.policy
    seen, stack, order, onto, takes, stops = room[0], room[1], room[2], room[3], room[4], room[5]
    size, found = len(worth), 0
    for state in range(size):
        onto[state], takes[state], stops[state] = following[state, policy[state]], durations[state, policy[state]], 0
    for sweep in range(sweeps):
        placed = 0
        for state in range(size):
            seen[state] = -1
        for origin in range(size):
            state, depth = origin, 0
            while seen[state] < 0:
                seen[state] = origin
                if stops[state]:
                    break
                stack[depth], state, depth = state, onto[state], depth + 1
            if seen[state] == origin and not stops[state]:
                earned, time, length, at = 0.0, 0, 0, state
                while length == 0 or at != state:
                    earned, time, length, at = earned + prices[policy[at]], time + takes[at], length + 1, onto[at]
                if earned * pace > time:
                    pace = time / earned
                if length < cycles.moves.shape[1] and earned * pace > _NEARLY * time:
                    row = found % len(cycles.origins)
                    cycles.moves[row, length], cycles.origins[row], found = -1, state, found + 1
                    for place in range(length):
                        cycles.moves[row, place], at = policy[at], onto[at]
                stops[state] = 1
            for place in range(depth):
                order[placed], placed = stack[depth - 1 - place], placed + 1
        for place in range(placed):
            state = order[place]
            if not stops[state]:
                worth[state] = pace * prices[policy[state]] - takes[state] + worth[onto[state]]
        raised = False
        for back in range(size):
            state = size - 1 - back
            best, choice, heads, times = worth[state] + TOLERANCE_S, -1, following[state], durations[state]
            for move in range(len(prices)):
                earned = pace * prices[move] - times[move] + worth[np.uint32(heads[move])]
                if earned > best and times[move] != NO_ARC:
                    best, choice = earned, move
            if choice >= 0:
                raised, worth[state], policy[state], stops[state] = True, best, choice, 0
                onto[state], takes[state] = heads[choice], times[choice]
        if not raised:
            return min(found, len(cycles.origins)), pace, True, sweep + 1
    return min(found, len(cycles.origins)), pace, False, sweeps


@lean_kernel
def time_laps(lanes: Lanes, states: States, cycles: Cycles, laps: Floats, real: Short) -> None:
    """Fill `laps[cycle]` with its count of each move, its time in the graph, and its time with nothing forgotten.

    A time is infinite where the moves cannot go round. Each origin moves to where the graph's laps repeat.
    """
    for number in range(len(laps)):
        moves, lap_row, state, length = cycles.moves[number], laps[number], cycles.origins[number], 0
        while moves[length] >= 0:
            lap_row[moves[length]] += 1
            length += 1
        lap_row[-2] = lap_row[-1] = np.inf
        clock, marked, since, possible = 0, state, 0, True
        for lap in range(1, 9):
            for place in range(length):
                time = states.durations[state, moves[place]]
                clock, possible = clock + time, possible and time != NO_ARC
                state = states.following[state, moves[place]]
            if possible and state == marked:
                lap_row[-2], cycles.origins[number] = clock / (lap - since), state
                break
            if lap in (1, 2, 4):
                clock, marked, since = 0, state, lap
        for lane in range(len(real)):
            real[lane] = 0
        clock, warm = 0, length * (1 + 8 // length)
        for place in range(3 * warm):
            if _wait_for(lanes, real, moves[place % length]) == BARRED:
                break
            taken = _step(lanes, real, moves[place % length], real)
            if place >= warm:
                clock += taken
        else:
            lap_row[-1] = clock * length / (2 * warm)


@lean_kernel
def find_losses(states: States, prices: Floats, cutoff: float, arcs: Small, slacks: Floats, lost: Floats) -> None:
    """Fill `lost[0, state]` with the least that a long walk loses on the best rate before it gets there."""
    count, worth = 0, states.worth
    for state in range(len(worth)):
        for move in range(len(prices)):
            head = states.following[state, move]
            slack = worth[state] - prices[move] + states.durations[state, move] - worth[np.uint32(head)]
            if slack < cutoff and count < len(slacks):
                arcs[count, 0], arcs[count, 1], slacks[count], count = state, head, max(0.0, slack), count + 1
    for turn in range(_STEPS_BACK):
        before, after = lost[turn % 2], lost[1 - turn % 2]
        for state in range(len(worth)):
            after[state] = 4 * cutoff
        for arc in range(count):
            after[arcs[arc, 1]] = min(after[arcs[arc, 1]], _FADING * (before[arcs[arc, 0]] + slacks[arc]))


@inlined
def _slot_of(table: Small, waits: Short, state: int, mixing: Small) -> int:
    code, own = np.int32(0), waits[state]
    for lane in range(len(own)):
        code = np.int32(code + np.int32(own[lane] * mixing[lane]))
    slot = (int(code) * 0x2545F4914F6CDD1D >> 29) & (len(table) - 1)
    while table[slot] >= 0 and (_excess(waits[table[slot]], own) or _excess(own, waits[table[slot]])):
        slot = (slot + 1) & (len(table) - 1)
    return slot


@inlined
def _inherit(lanes: Lanes, states: States, state: int, old: int, prices: Floats, scratch: Short) -> None:
    """Give the state those arcs of the one that it replaces which prove no less than its own."""
    best, worth, heads, times = -np.inf, states.worth, states.following[state], states.durations[state]
    for move in range(len(prices)):
        if times[move] == NO_ARC:
            continue
        value, other = worth[heads[move]] - times[move], states.following[old, move]
        if other != heads[move]:
            time = _duration(lanes, states.waits[state], move, states.waits[other], scratch)
            if time != NO_ARC and worth[other] - time < value + TOLERANCE_S:
                value, heads[move], times[move] = worth[other] - time, other, time
        if prices[move] + value > best:
            best, states.policy[state] = prices[move] + value, move
    worth[state] = best


@lean_kernel
def split(
    lanes: Lanes,
    states: States,
    size: int,
    prices: Floats,
    cutoff: float,
    lost: Floats,
    queue: Small,
    queued: int,
    table: Small,
    mixing: Small,
) -> tuple[int, int]:
    """Lead each arc of the queued states that loses less than `cutoff` to the state that really follows.

    New states join the queue, until the arrays are full. Returns the new size, and how far the queue was done.
    """
    waits, following, durations, worth = states.waits, states.following, states.durations, states.worth
    for state in range(size):
        table[_slot_of(table, waits, state, mixing)] = state
    done = 0
    while done < queued and size + len(prices) + 1 < len(worth):
        state, done = queue[done], done + 1
        for move in range(len(prices)):
            old, room = following[state, move], worth[state] - prices[move]
            if durations[state, move] == NO_ARC or lost[state] + room + durations[state, move] - worth[old] >= cutoff:
                continue
            wait = _step(lanes, waits[state], move, waits[size])
            slot = _slot_of(table, waits, size, mixing)
            if table[slot] == old:
                continue
            fresh = table[slot] < 0
            if fresh:
                for later in range(len(prices)):
                    time = _wait_for(lanes, waits[size], later)
                    following[size, later], durations[size, later] = later, NO_ARC if time == BARRED else time
                table[slot], size = size, size + 1
            new = table[slot]
            _inherit(lanes, states, new, old, prices, waits[-1])
            following[state, move], durations[state, move] = new, wait
            if fresh:
                lost[new] = _FADING * (lost[state] + max(0.0, room + wait - worth[new]))
                if lost[new] < cutoff:
                    queue[queued], queued = new, queued + 1
    return size, done


@lean_kernel
def copy_reached(states: States, queue: Small, queued: int, grow: bool, number: Small, into: States) -> int:
    """Copy the queued states and, with `grow`, all that they lead to. An arc to any other leads nowhere in a hurry.

    Returns how many were copied. `number` gets the new number of each.
    """
    for place in range(queued):
        number[queue[place]] = place
    done = 0
    while done < queued:
        state = queue[done]
        for move in range(states.following.shape[1]):
            head, time = states.following[state, move], states.durations[state, move]
            if number[head] < 0 and grow:
                number[head], queue[queued], queued = queued, head, queued + 1
            into.following[done, move] = max(0, number[head])
            into.durations[done, move] = time if number[head] >= 0 else max(time, LONGEST)
        for lane in range(into.waits.shape[1]):
            into.waits[done, lane] = states.waits[state, lane]
        into.worth[done], into.policy[done], done = states.worth[state], states.policy[state], done + 1
    return queued
