"""Planning rules, spelt out: the least time from each movement to each other train's."""

import re
from functools import cache, lru_cache
from itertools import product
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from capkit.station.case import Case, Route


class Movement(NamedTuple):
    """A route, timed by its train's `arrival` on the track or by its `departure`."""

    route: str
    event: str
    track: str


class Margins(NamedTuple):
    """Two movements that `conflict` keep the `seconds` of one of their two orders. Both are by first and second."""

    movements: list[Movement]
    seconds: NDArray[np.int64]
    conflict: NDArray[np.bool_]
    is_given: NDArray[np.bool_]


def routes_named(case: Case, name: str) -> list[Route]:
    """The route of that name, or else those with that tag, or else those that fit it as a pattern with `*`."""
    if name in case.route_by_name:
        return [case.route_by_name[name]]
    pattern = re.compile(".*".join(map(re.escape, name.split("*"))))
    return [route for route in case.routes if name in route.tags or pattern.fullmatch(route.name)]


def movement_of(case: Case, route: Route, event: str) -> Movement:
    """Only a run between tracks has a choice of event."""
    if route.origin not in case.cell_by_name or (event == "arrival" and route.destination in case.cell_by_name):
        return Movement(route.name, "arrival", route.destination)
    return Movement(route.name, "departure", route.origin)


@lru_cache(maxsize=8)
def margins_of(case: Case) -> Margins:
    """Of a case with one scheme. Reoccupation times are among them, where a track's hold does not keep those."""
    ends = (movement_of(case, route, event) for route in case.routes for event in ("departure", "arrival"))
    movements = list(dict.fromkeys(ends))
    seconds, is_given = _as_given(case, movements)
    for track in case.tracks:
        if (reoccupation_s := case.cell_by_name[track].reoccupation_s) and track not in case.held_to_reoccupation:
            leaving, coming = leaving_and_coming(movements, track)
            for pairs, least_s in ((np.ix_(leaving, coming), reoccupation_s), (np.ix_(coming, leaving), 1)):
                seconds[pairs], is_given[pairs] = np.maximum(seconds[pairs], least_s), True
    # Like a hold of no length, margins that leave no whole second between them are no conflict.
    conflict = seconds + seconds.T > 1
    # No two trains take one route in the same second.
    ruled = np.flatnonzero(conflict.any(axis=1))
    seconds[ruled, ruled], conflict[ruled, ruled] = np.maximum(seconds[ruled, ruled], 1), True
    return Margins(movements, seconds, conflict, is_given)


def leaving_and_coming(movements: list[Movement], track: str) -> tuple[list[int], list[int]]:
    """The numbers of the departures from a track, and of the arrivals on it."""
    on_it = [(number, own.event) for number, own in enumerate(movements) if own.track == track]
    return [n for n, event in on_it if event == "departure"], [n for n, event in on_it if event == "arrival"]


def _as_given(case: Case, movements: list[Movement]) -> tuple[NDArray[np.int64], NDArray[np.bool_]]:
    number = {movement: place for place, movement in enumerate(movements)}

    @cache
    def numbers(name: str, event: str) -> list[int]:
        return [number[movement_of(case, route, event)] for route in routes_named(case, name)]

    unset = np.iinfo(np.int64).min
    outright, general = np.full((2, len(movements), len(movements)), unset)
    for margin in case.margins:
        for first, second in product(margin.first, margin.second):
            firsts, seconds = numbers(first, margin.first_event), numbers(second, margin.second_event)
            if first in case.route_by_name and second in case.route_by_name:
                outright[firsts[0], seconds[0]] = max(outright[firsts[0], seconds[0]], margin.margin_s)
            else:
                pairs = np.ix_(firsts, seconds)
                general[pairs] = np.maximum(general[pairs], margin.margin_s)
    given = np.where(outright > unset, outright, general)
    return np.where(given > unset, given, 0), given > unset
