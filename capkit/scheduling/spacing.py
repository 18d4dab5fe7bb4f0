"""Border headways and margins, as cells that are none of the case's. So every search and bound keeps them unawares.

Margins have no cells, but a set of movements that all conflict with each other serves as one. Each holds it for a
while about its own time, and for no longer than its margins with all the others allow. Sets are added until, between
them, they bar every difference in time that the margins bar. So they bar exactly the same.
"""

from collections.abc import Mapping
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from capkit.core.arrays import Ints
from capkit.core.limits import MOST_SECONDS
from capkit.core.wording import some
from capkit.station.case import EVENTS, Case, Lock
from capkit.station.paths import dwells, name_of, steps
from capkit.station.rules.margins import Movement, margins_of

_FREE = -(2**40)  # stands for the margin between two movements that do not conflict
_MOST_NAMED = 4


class Spacer(NamedTuple):
    """`holds` has a start and an end by route and event, counted from that `departure` or `arrival`."""

    name: str
    holds: Mapping[tuple[str, str], tuple[int, int]]
    is_border: bool = False  # then it keeps no buffer


class _Member(NamedTuple):
    """A movement by its number, and its hold."""

    number: int
    start: int
    end: int


def spacers(case: Case, has_portions: bool) -> list[Spacer]:
    found = []
    for border in (border for border in case.borders if border.headway_s):
        holds = {
            (route.name, event): (at_s, at_s + border.headway_s)
            for route in case.routes
            for end, event, at_s in (
                (route.origin, "arrival", -route.run_s),
                (route.destination, "departure", route.run_s),
            )
            if end == border.name
        }
        found.append(Spacer(border.name, holds, is_border=True))
    return [*found, *_for_margins(case, has_portions)] if case.has_planning_rules else found


@lru_cache(maxsize=8)
def _for_margins(case: Case, has_portions: bool) -> list[Spacer]:
    """Portions may take routes that no type takes alone, and may follow each other closely onto one track."""
    margins, dwells_s = margins_of(case), _least_dwells_s(case)
    kept = [place for place, own in enumerate(margins.movements) if has_portions or own in dwells_s]
    movements = [margins.movements[place] for place in kept]
    barred = np.where(margins.conflict, margins.seconds, _FREE)[np.ix_(kept, kept)]
    allowed = barred if has_portions else _with_tracks(case, movements, barred, dwells_s)
    found = []
    for members in _covering_sets(len(kept), barred.tobytes(), allowed.tobytes()):
        holds = {movements[member][:2]: (start, end) for member, start, end in members}
        found.append(Spacer(f"the moves {some(dict.fromkeys(route for route, _ in holds), _MOST_NAMED)}", holds))
    return found


def _least_dwells_s(case: Case) -> dict[Movement, int]:
    """The movements that some type can make, each with the shortest stop that it begins or ends."""
    found: dict[Movement, int] = {}
    for kind in case.train_types:
        for stop, own in zip(kind.stops, steps(case, kind), strict=True):
            for step in own:
                least_s = min(dwells(case, kind, stop, step))[0]
                for route, event in ((step.way_in, "arrival"), (step.way_out, "departure")):
                    movement = Movement(name_of(route), event, step.track)
                    found[movement] = min(least_s, found.get(movement, least_s))
    return found


def _with_tracks(case: Case, movements: list[Movement], barred: Ints, dwells_s: dict[Movement, int]) -> Ints:
    """Two arrivals on one track are a whole stay apart anyway, as are two departures. Knowing that makes fewer sets."""
    apart = barred.copy()
    for track in (track for track in case.tracks if track not in case.shared_tracks):
        between_s = _least_between_trains_s(case, track)
        for event in EVENTS:
            own = [place for place, one in enumerate(movements) if (one.event, one.track) == (event, track)]
            pairs, stays_s = np.ix_(own, own), np.array([dwells_s[movements[place]] + between_s for place in own], int)
            # The stay that lies between them is the first one's for arrivals, and the second one's for departures.
            implied = np.broadcast_to(stays_s[:, None] if event == "arrival" else stays_s, (len(own), len(own)))
            bars_zero = (implied > 0) & (implied.T > 0)
            joins_up = (barred[pairs] == _FREE) | ((barred[pairs] >= 0) & (barred[pairs].T >= 0))
            apart[pairs] = np.where(bars_zero & joins_up, np.maximum(barred[pairs], implied), barred[pairs])
    return apart


def _least_between_trains_s(case: Case, track: str) -> int:
    """From one train's departure to the next one's arrival."""
    if reoccupation_s := case.cell_by_name[track].reoccupation_s:
        return reoccupation_s
    leads, tails = [], []
    for route in case.routes:
        lock = next((lock for lock in route.locks if lock.cell == track), Lock(track, -route.run_s, -route.run_s))
        if route.destination == track:
            leads.append(route.run_s + lock.before_s)
        if route.origin == track:
            tails.append(route.run_s + lock.after_s)
    return min(leads, default=0) + min(tails, default=0)


@lru_cache(maxsize=8)
def _covering_sets(size: int, barred: bytes, allowed: bytes) -> list[list[_Member]]:
    """`allowed[a, b]` is the most by which a hold of `a` may end after one of `b` starts.

    The tables come as bytes, so that the sets are found once for all cases that have the same margins.
    """
    top, most = (np.frombuffer(table, np.int64).reshape(size, size) for table in (barred, allowed))
    # The time of b less that of a has yet to be barred from `-top[b, a]` to `top[a, b]`.
    top, found = top - 1, []
    while (left := top + top.T).max(initial=-1) >= 0:
        one, other = divmod(int(left.argmax()), size)
        found.append(_filled(_first_members(one, other, top, most), np.where(left >= 0, top, -_FREE), most))
        members, starts, ends = np.array(found[-1]).T
        pairs, reach = np.ix_(members, members), np.subtract.outer(ends, starts)
        top[pairs] = np.where(reach > top[pairs], np.minimum(top[pairs], -reach.T), top[pairs])
    return found


def _first_members(one: int, other: int, top: Ints, allowed: Ints) -> list[_Member]:
    """Two holds that bar as much as they can of what this pair still lacks."""
    if one == other:
        return [_Member(one, 0, int(top[one, one]) + 1)]
    both = int(top[one, other] + 1 + allowed[other, one])
    own = int(min(allowed[one, one], max(both // 2, both - allowed[other, other])))
    start = own - 1 - int(top[one, other])
    return [_Member(one, 0, own), _Member(other, start, start + int(min(allowed[other, other], both - own)))]


def _filled(members: list[_Member], wanted: Ints, allowed: Ints) -> list[_Member]:
    """Take in one movement after another: each time, the one whose hold passes most of the `wanted` margins."""
    size, longest = len(allowed), allowed.diagonal()
    earliest, room = np.full(size, _FREE), np.full(size, -_FREE)
    # By member and movement: the end after which a hold does something new, and the start before which it does.
    new_after, new_before = np.empty((2, size, size), np.int64)
    for count, (member, start, end) in enumerate(members, 1):  # the list grows
        earliest, room = np.maximum(earliest, end - allowed[member]), np.minimum(room, start + allowed[:, member])
        new_after[count - 1], new_before[count - 1] = start + wanted[:, member], end - wanted[member]
        room[member] = _FREE
        latest = np.minimum(room, earliest + longest)
        if count == len(members) and len(fitting := np.flatnonzero(latest > earliest)):
            starts, ends = earliest[fitting], latest[fitting]
            gains = ((ends > new_after[:count, fitting]) | (starts < new_before[:count, fitting])).sum(axis=0)
            best = int(np.argmax(gains * MOST_SECONDS + ends - starts))
            members.append(_Member(int(fitting[best]), int(starts[best]), int(ends[best])))
    return members
