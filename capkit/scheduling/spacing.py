"""Border headways and margins, as cells that are none of the case's. So every search and bound keeps them unawares.

Margins have no cells, but a set of movements that all conflict with each other serves as one. Each holds it for a
while about its own time, and for no longer than its margins with all the others allow. Sets are added until, between
them, they bar every difference in time that the margins bar. So they bar exactly the same.
"""

from collections.abc import Iterator, Mapping
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from capkit.core.arrays import Ints
from capkit.core.wording import some
from capkit.station.case import Case, Lock
from capkit.station.margins import Margins, margins_of

_FREE = -(2**40)  # stands for the margin between two movements that do not conflict
_MOST_NAMED = 4


class Spacer(NamedTuple):
    """`holds` has a start and an end by route and event, counted from that `departure` or `arrival`."""

    name: str
    holds: Mapping[tuple[str, str], tuple[int, int]]
    is_border: bool = False  # then it keeps no buffer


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
    margins, found = margins_of(case), []
    barred = np.where(margins.conflict, margins.seconds, _FREE)
    for members, starts, ends in _covering_sets(barred, barred if has_portions else _with_tracks(case, margins)):
        movements = [margins.movements[member] for member in members]
        holds = {own[:2]: span for own, span in zip(movements, zip(starts, ends, strict=True), strict=True)}
        found.append(Spacer(f"the moves {some(dict.fromkeys(own.route for own in movements), _MOST_NAMED)}", holds))
    return found


def _with_tracks(case: Case, margins: Margins) -> Ints:
    """Two arrivals on one track are a whole stay apart anyway, as are two departures. Knowing that makes fewer sets."""
    stops = [stop for kind in case.train_types for stop in kind.stops]
    dwell_s = min((0 if stop.optional else stop.min_dwell_s for stop in stops), default=0)
    apart = np.where(margins.conflict, margins.seconds, _FREE)
    for track in case.tracks:
        stay_s = dwell_s + _least_between_trains_s(case, track)
        for event in ("arrival", "departure"):
            own = [place for place, one in enumerate(margins.movements) if (one.event, one.track) == (event, track)]
            pairs = np.ix_(own, own)
            if stay_s > 0 and track not in case.shared_tracks and (margins.seconds[pairs] >= 0).all():
                apart[pairs] = np.maximum(apart[pairs], stay_s)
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


def _covering_sets(barred: Ints, allowed: Ints) -> Iterator[tuple[list[int], list[int], list[int]]]:
    """Members, starts and ends. `allowed[a, b]` is the most by which a hold of `a` may end after one of `b` starts."""
    # The time of b less that of a has yet to be barred from `-top[b, a]` to `top[a, b]`.
    top = barred - 1
    while (left := top + top.T).max(initial=-1) >= 0:
        one, other = np.unravel_index(np.argmax(left), left.shape)
        members, starts, ends = _set_from(int(one), int(other), top, allowed)
        pairs, reach = np.ix_(members, members), np.subtract.outer(ends, starts)
        top[pairs] = np.where(reach > top[pairs], np.minimum(top[pairs], -reach.T), top[pairs])
        yield members, starts, ends


def _set_from(one: int, other: int, top: Ints, allowed: Ints) -> tuple[list[int], list[int], list[int]]:
    """A set that bars what it can of this pair, and then takes in the movements for which it does most."""
    longest = allowed.diagonal()
    if one == other:
        members, starts, ends = [one], [0], [int(top[one, one]) + 1]
    else:
        both = int(top[one, other] + 1 + allowed[other, one])
        own = int(min(longest[one], max(both // 2, both - longest[other])))
        start = own - 1 - int(top[one, other])
        members, starts, ends = [one, other], [0, start], [own, start + int(min(longest[other], both - own))]
    is_open = top + top.T >= 0
    while True:
        earliest = (np.array(ends)[:, None] - allowed[members]).max(axis=0)
        latest = np.minimum((np.array(starts) + allowed[:, members]).min(axis=1), earliest + longest)
        fits = latest > earliest
        fits[members] = False
        if not len(fitting := np.flatnonzero(fits)):
            return members, starts, ends
        pairs = np.ix_(fitting, members)
        bars_more = (latest[fitting, None] - starts > top[pairs]) | (ends - earliest[fitting, None] > top.T[pairs])
        gains = (bars_more & is_open[pairs]).sum(axis=1)
        best = fitting[np.lexsort(((latest - earliest)[fitting], gains))[-1]]
        members, starts, ends = [*members, int(best)], [*starts, int(earliest[best])], [*ends, int(latest[best])]
