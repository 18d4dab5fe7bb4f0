"""A complete search for a pattern that fits one period.

A *group* is a set of evenly spaced events on one platform, at a fixed phase from a *node*, whose time is unknown.
Two groups that conflict allow the difference of their nodes only in windows that repeat. The search keeps the least
difference between every two nodes, closed under addition, and pushes each into its windows until nothing moves.
It branches on a service's platform, on the *train* that a flexible arrival takes, and between windows.

What is still open counts at its least interval, so a refuted branch holds no pattern. Decisions are stated in
fractions of the period: when the period shrinks they are replayed, and what was refuted stays refuted.
"""

from typing import Any, NamedTuple

import numpy as np

from capkit.core.arrays import Ints, Records, record
from capkit.core.compiled import kernel
from capkit.metro.search.pattern import APART_S, UNLISTED, Floats

PAUSED, FOUND, REFUTED, TOO_DEEP = range(4)
OPEN = -1
_PLATFORM, _TRAIN, _WINDOW = range(3)  # kinds of decision
_FRESH, _STALE_PAIRS, _STALE_TABLE = range(3)
_SLACK = 1e-12  # in periods: rounding error must never refute a pattern

# The `service` is the one whose margins apply, and the `home` the one whose platform it uses. For a flexible arrival
# the home is OPEN under even headways, and the service otherwise, until its train gives it.
GROUP = record("event node service home count", floats="phase")
# Decisions are made up to the `top`, and applied up to the `level`.
STATE = record("level top stale pairs work")
# Its `other` is a second node, or the first option. A window decision divides at the `cut`.
DECISION = record("kind subject other tried", floats="cut")
# Two groups that conflict, and their nodes. At the difference `meeting` the two would coincide.
PAIR = record("g h u v", floats="start end repeat meeting")


class Tree(NamedTuple):
    """The problem, and the search's state, which lasts from one call to the next."""

    groups: Records
    repeat: Floats  # by two groups: how often their meetings recur, in periods
    train_home: Ints
    train_phase: Floats
    train_twin: Ints  # a train that serves just as well and is taken first, or -1
    twin: Ints  # by service: one that takes a lower platform, or -1
    departure: Ints  # by service: its first group of departures
    late_s: Floats  # by service, and last the least of them, which OPEN indexes
    early_s: Floats
    turn_s: Floats
    interval_s: Floats
    state: Any
    least: Floats  # by level and two nodes: the least that the second can be behind the first
    platform: Ints  # by service
    platform_taken: Ints
    train: Ints  # by group
    train_taken: Ints
    decisions: Records  # by level
    allowed: Ints  # by level and option: 0 where it is plainly ruled out
    table_s: Floats  # by event and home, twice: the least interval over the platforms that are still possible
    pairs: Records
    weight: Floats  # by two groups: how often they have refuted a branch


@kernel
def explore(tree: Tree, period_s: float, replay: bool, work: int, noise: float, seed: int) -> int:
    """Search for about `work` steps. Set `replay` at first and whenever the period has shrunk."""
    np.random.seed(seed)
    state = tree.state
    options = (len(tree.platform_taken), len(tree.train_taken), 2)  # by kind of decision
    until = state.work + work
    if replay:
        for decision in tree.decisions[: state.level]:
            _undo(tree, decision)
        state.level, state.stale = 0, _STALE_TABLE
        if not _propagate(tree, tree.least[0], period_s):
            return REFUTED
    while state.work < until:
        level = state.level
        if level == state.top:
            if level + 1 == len(tree.least):
                return TOO_DEEP
            if not _decide(tree, level, period_s, noise):
                return FOUND
            state.top += 1
        decision = tree.decisions[level]
        if _apply(tree, level):
            if _propagate(tree, tree.least[level + 1], period_s):
                state.level += 1
                continue
            _undo(tree, decision)
            if decision.kind == _TRAIN:
                tree.weight[decision.subject, decision.subject] += 1
        decision.tried += 1
        while decision.tried == options[decision.kind]:
            level -= 1
            if level < 0:
                return REFUTED
            decision = tree.decisions[level]
            _undo(tree, decision)
            decision.tried += 1
        state.level, state.top = level, level + 1
    return PAUSED


@kernel
def _decide(tree: Tree, level: int, period_s: float, noise: float) -> bool:
    """Pick what to branch on: platforms first, then whatever has few options and has often failed."""
    decision, least = tree.decisions[level], tree.least[level]
    decision.tried = 0
    for service, platform in enumerate(tree.platform):
        if platform == OPEN:
            decision.kind, decision.subject = _PLATFORM, service
            decision.other = np.random.randint(len(tree.platform_taken))
            return True
    best = 0.0
    for pair in tree.pairs[: tree.state.pairs]:
        low, high = least[pair.u, pair.v], -least[pair.v, pair.u]
        first, last = np.ceil((low - pair.meeting) / pair.repeat), np.floor((high - pair.meeting) / pair.repeat)
        if first > last:
            continue
        score = tree.weight[pair.g, pair.h] * (1 - (pair.end - pair.start) / pair.repeat) / (high - low)
        if score > best:
            best, cut = score, pair.meeting + pair.repeat * ((first + last) // 2)
            later_first = (high - cut > cut - low) != (np.random.random() < noise)
            decision.kind = _WINDOW
            decision.subject, decision.other, decision.cut = (
                (pair.u, pair.v, cut) if later_first else (pair.v, pair.u, -cut)
            )
    tree.state.work += 3 * tree.state.pairs
    arrival = _scarcest_arrival(tree, level, period_s, best)
    if arrival != OPEN:
        decision.kind, decision.subject, decision.other = _TRAIN, arrival, np.random.randint(len(tree.train_taken))
    return best > 0 or arrival != OPEN


@kernel
def _scarcest_arrival(tree: Tree, level: int, period_s: float, best: float) -> int:
    """The flexible arrival that scores above `best`, or OPEN. The trains that it may take go in `allowed`.

    Under even headways it must be able to fall between the train's departure and the one before.
    """
    least, taken, allowed, chosen = tree.least[level], tree.train_taken, tree.allowed[level + 1], OPEN
    for g, group in enumerate(tree.groups):
        if tree.train[g] != OPEN or (group.home != OPEN and group.service != OPEN):
            continue
        for train, twin in enumerate(tree.train_twin):
            fits = not taken[train] and (twin < 0 or taken[twin] == 1)
            if fits and group.home == OPEN:
                home, meeting = tree.train_home[train], group.phase - tree.train_phase[train]
                departure = tree.groups[tree.departure[home]]
                turn_s = max(0.0, tree.table_s[0, home, 1, home] + tree.late_s[group.service] + tree.early_s[home])
                clear_s = max(0.0, tree.table_s[1, home, 0, home] + tree.late_s[home] + tree.early_s[group.service])
                start, end = meeting + turn_s / period_s, meeting + 1 / departure.count - clear_s / period_s
                low, high = least[group.node, departure.node], -least[departure.node, group.node]
                fits = start <= end + _SLACK and np.ceil(low - end - _SLACK) <= np.floor(high - start + _SLACK)
            allowed[train] = fits
        tree.state.work += 3 * len(taken)
        score = tree.weight[g, g] / max(allowed.sum() - 0.999, 1e-9)
        if score > best:
            best, chosen = score, g
            for train, fits in enumerate(allowed):
                tree.allowed[level, train] = fits
    return chosen


@kernel
def _apply(tree: Tree, level: int) -> bool:
    """Take the decision's present option, unless it is plainly ruled out."""
    decision, state = tree.decisions[level], tree.state
    subject, other = decision.subject, decision.other
    if decision.kind == _PLATFORM:
        platform, twin = (other + decision.tried) % len(tree.platform_taken), tree.twin[subject]
        if tree.platform_taken[platform] or (twin >= 0 and tree.platform[twin] > platform):
            return False
        tree.platform[subject], tree.platform_taken[platform], state.stale = platform, 1, _STALE_TABLE
    elif decision.kind == _TRAIN:
        train = (other + decision.tried) % len(tree.train_taken)
        if not tree.allowed[level, train]:
            return False
        tree.train[subject], tree.train_taken[train], state.stale = train, 1, max(state.stale, _STALE_PAIRS)
    before, least = tree.least[level], tree.least[level + 1]
    for u in range(len(least)):
        for v in range(len(least)):
            least[u, v] = before[u, v]
    state.work += least.size // 8
    if decision.kind == _WINDOW:
        u, v, cut = (other, subject, -decision.cut) if decision.tried else (subject, other, decision.cut)
        if cut + least[v, u] > _SLACK:
            return False
        _raise(least, u, v, cut)
    return True


@kernel
def _undo(tree: Tree, decision: Any) -> None:
    subject, state = decision.subject, tree.state
    if decision.kind == _PLATFORM:
        tree.platform_taken[tree.platform[subject]] = 0
        tree.platform[subject], state.stale = OPEN, _STALE_TABLE
    elif decision.kind == _TRAIN:
        tree.train_taken[tree.train[subject]] = 0
        tree.train[subject], state.stale = OPEN, max(state.stale, _STALE_PAIRS)


@kernel
def _propagate(tree: Tree, least: Floats, period_s: float) -> bool:
    """Push every difference into its windows. False if one has none left."""
    state = tree.state
    if state.stale == _STALE_TABLE:
        _fill_table(tree)
    if state.stale != _FRESH and not _list_pairs(tree, period_s):
        return False
    state.stale = _FRESH
    state.work += 300
    place, settled = 0, 0
    while settled < state.pairs:
        pair = tree.pairs[place]
        low, high = least[pair.u, pair.v], -least[pair.v, pair.u]
        new_low = pair.start + pair.repeat * np.ceil((low - pair.end - _SLACK) / pair.repeat)
        new_high = pair.end + pair.repeat * np.floor((high - pair.start + _SLACK) / pair.repeat)
        if new_low > high + _SLACK:
            tree.weight[pair.g, pair.h] += 1
            return False
        if new_low > low + _SLACK:
            state.work += _raise(least, pair.u, pair.v, new_low)
            settled = 0
        if new_high < high - _SLACK:
            state.work += _raise(least, pair.v, pair.u, -new_high)
            settled = 0
        settled += 1
        state.work += 2
        place = place + 1 if place + 1 < state.pairs else 0
    return True


@kernel
def _raise(least: Floats, u: int, v: int, difference: float) -> int:
    """Put `v` at least `difference` behind `u`, with all that follows. Returns the work done."""
    work = len(least)
    for before in range(len(least)):
        through = least[before, u] + difference
        if through > least[before, v] + _SLACK / 2:
            work += len(least) // 3
            for after in range(len(least)):
                least[before, after] = max(least[before, after], through + least[v, after])
    return work


@kernel
def close(least: Floats) -> bool:
    """Close least differences under addition. False if they contradict each other."""
    for via in range(len(least)):
        if least[via, via] > _SLACK:
            return False
        for u in range(len(least)):
            through = least[u, via]
            for v in range(len(least)):
                if through + least[via, v] > least[u, v] + _SLACK / 100:
                    least[u, v] = through + least[via, v]
    return True


@kernel
def _fill_table(tree: Tree) -> None:
    table, platform, taken = tree.table_s, tree.platform, tree.platform_taken
    table.fill(np.inf)
    for a in range(len(platform)):
        for p in range(len(taken)):
            if platform[a] != p and (platform[a] != OPEN or taken[p]):
                continue
            for b in range(len(platform)):
                for q in range(len(taken)):
                    if (a == b) != (p == q) or (platform[b] != q and (platform[b] != OPEN or taken[q])):
                        continue
                    tree.state.work += 16
                    for e in range(2):
                        for f in range(2):
                            least_s = tree.turn_s[a, p] if a == b and e < f else tree.interval_s[e, p, f, q]
                            for i in (a, OPEN):
                                for j in (b, OPEN):
                                    table[e, i, f, j] = min(table[e, i, f, j], least_s)


@kernel
def _list_pairs(tree: Tree, period_s: float) -> bool:
    """List the windows of the groups that are sure to conflict. False if a pair has no room at all."""
    groups, state = tree.groups.copy(), tree.state
    state.work += 3 * len(groups) ** 2
    for group, train in zip(groups, tree.train):  # noqa: B905
        if train != OPEN and group.home == OPEN:
            group.home = tree.train_home[train]
        elif train != OPEN:
            group.service = tree.train_home[train]
    state.pairs = 0
    for g, one in enumerate(groups):
        for h, other in enumerate(groups[g:], g):
            ahead_s = tree.table_s[one.event, one.home, other.event, other.home]
            behind_s = tree.table_s[other.event, other.home, one.event, one.home]
            together = one.home == other.home != OPEN
            if not together and max(ahead_s, behind_s) < UNLISTED / 2:
                continue
            ahead = max(ahead_s + tree.late_s[one.service] + tree.early_s[other.service], APART_S) / period_s
            behind = max(behind_s + tree.late_s[other.service] + tree.early_s[one.service], APART_S) / period_s
            room = repeat = tree.repeat[g, h]
            if ahead + (behind if g != h else 0.0) > room + _SLACK:
                return False
            meeting = one.phase - other.phase
            if together and tree.groups[g].home == OPEN and other.event == 1:
                # Each arrival comes just before a departure of its own, so the two alternate on the platform.
                meeting, repeat = meeting - tree.train_phase[tree.train[g]], 1.0
            if g != h:
                pair = tree.pairs[state.pairs]
                pair.g, pair.h, pair.u, pair.v = g, h, one.node, other.node
                pair.start, pair.end = meeting + ahead, meeting + room - behind
                pair.repeat, pair.meeting = repeat, meeting
                state.pairs += 1
    return True
