"""Changes to a case that goes by planning rules: a margin less, a conflict removed, and a platform more."""

from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import partial
from itertools import chain, product

import numpy as np

from capkit.core.wording import unused
from capkit.decisions.upgrade.candidates.ground import routes_in_use
from capkit.decisions.upgrade.candidates.works import Change
from capkit.layout.planning_rules import Pair, margin_row
from capkit.station.case import Case, Margin, Route
from capkit.station.rules.costs import line_of
from capkit.station.rules.margins import Movement, margins_of, movement_of

RULE_KINDS = ("margin", "conflict", "platform")
_LESS_S = 30  # taken off a margin that is at least twice as long
_MOST_PAIRS_ALONE = 300  # In a larger station one pair of routes hardly counts, so only whole lines are tried.
_PLATFORM_M = 250.0  # to cost a track that has no length


def rule_changes(case: Case) -> Iterator[Change]:
    """For all moves of two lines at once, and in a small station for each two routes."""
    used = {route.name for route in routes_in_use(case)}
    moves = [move for move in margins_of(case).movements if move.route in used]
    line = {move: line_of(case, move.route) for move in moves}
    pairs = [(first, second) for first, second in _seconds_by_pair(case) if first in line and second in line]
    sides = dict.fromkeys((line[first], line[second]) for first, second in pairs)
    if len(pairs) <= _MOST_PAIRS_ALONE:
        # Routes come first, so that a change that is the same for both goes by their names.
        sides = dict.fromkeys((a.route, b.route) for a, b in pairs if line[a] != line[b]) | sides
    for one, other in sides:
        moves_named = f"{one} then {other}" if one != other else one
        name, description = f"{_LESS_S} s less: {moves_named}", f"Each margin for {moves_named} is {_LESS_S} s shorter."
        yield from _change(case, "margin", name, description, partial(_shorter, one, other), {"signal": 1})
        if one < other:
            name = f"no conflict: {one} and {other}"
            description = f"A new line or a flyover parts {one} from {other}, so that they need no margin."
            yield from _change(case, "conflict", name, description, partial(_parted, one, other), {"flyover": 1})
    for track in dict.fromkeys(move.track for move in moves):
        yield Change(
            "platform",
            f"platform beside {track}",
            f"A new track beside {track} has the same length, routes and margins.",
            rules=(partial(_with_track_beside, track),),
            touches=frozenset([track]),
            work={"switch": 2, "signal": 2, "platform_m": case.cell_by_name[track].length_m or _PLATFORM_M},
        )


def _between(one: str, other: str, case: Case) -> dict[Pair, int]:
    """The margins from the moves of one route or line to those of another."""
    margins = margins_of(case)
    moves = list(enumerate(margins.movements))
    firsts, seconds = (
        [own for own in moves if name in (own[1].route, line_of(case, own[1].route))] for name in (one, other)
    )
    return {
        (first, second): int(margins.seconds[row, column])
        for (row, first), (column, second) in product(firsts, seconds)
        if margins.conflict[row, column]
    }


def _shorter(one: str, other: str, case: Case) -> dict[Pair, int]:
    margins = _between(one, other, case)
    return {pair: seconds - _LESS_S for pair, seconds in margins.items() if seconds >= 2 * _LESS_S}


def _parted(one: str, other: str, case: Case) -> dict[Pair, int]:
    """Moves to and from one track cannot be parted."""
    crossing = [(first, second) for first, second in _between(one, other, case) if first.track != second.track]
    return dict.fromkeys([*crossing, *(pair[::-1] for pair in crossing)], 0)


def _change(
    case: Case, kind: str, name: str, description: str, cuts: Callable[[Case], dict[Pair, int]], work: dict[str, float]
) -> Iterator[Change]:
    """Nothing, if it `cuts` no margin. Those are found anew when it is built, since a new track may come with it."""
    if pairs := frozenset((first.route, second.route) for first, second in cuts(case)):
        routes = [case.route_by_name[name] for name in set(chain(*pairs))]
        touches = frozenset(name for route in routes for name in (route.name, route.origin, route.destination))
        steps = (lambda station: _with_margins(station, cuts(station)),)
        yield Change(kind, name, description, rules=steps, touches=touches, work=work, pairs=pairs)


def _seconds_by_pair(case: Case) -> dict[Pair, int]:
    """Of the movements that conflict."""
    margins = margins_of(case)
    moves, firsts, seconds = margins.movements, *np.nonzero(margins.conflict)
    pairs = ((moves[first], moves[second]) for first, second in zip(firsts.tolist(), seconds.tolist(), strict=True))
    return dict(zip(pairs, margins.seconds[firsts, seconds].tolist(), strict=True))


def _with_margins(case: Case, seconds: Mapping[Pair, int]) -> Case:
    """A row that names its routes outright beats a pattern. Old rows that do so too must give way."""
    routes, kept = case.route_by_name, []
    changed = {(first.route, second.route) for first, second in seconds}

    def is_replaced(margin: Margin, first: str, second: str) -> bool:
        if (first, second) not in changed:
            return False
        one, other = routes[first], routes[second]
        return (movement_of(case, one, margin.first_event), movement_of(case, other, margin.second_event)) in seconds

    for margin in case.margins:
        named = list(product(margin.first, margin.second))
        left = [(first, second) for first, second in named if not is_replaced(margin, first, second)]
        kept += [margin] if left == named else [replace(margin, first=(a,), second=(b,)) for a, b in left]
    return replace(case, margins=(*kept, *(margin_row(case, pair, own) for pair, own in seconds.items())))


def _with_track_beside(track: str, case: Case) -> Case:
    model, name = case.cell_by_name[track], unused(f"{track}b", {*case.cell_by_name, *case.border_names})
    copies: dict[str, Route] = {}  # by the name of the route that each is like
    for route in (route for route in case.routes if track in (route.origin, route.destination)):
        origin, destination = (name if end == track else end for end in (route.origin, route.destination))
        own_name = unused(f"{origin}-{destination}", {*case.route_by_name, *(own.name for own in copies.values())}, ".")
        locks = tuple(replace(lock, cell=name) if lock.cell == track else lock for lock in route.locks)
        copies[route.name] = replace(route, name=own_name, origin=origin, destination=destination, locks=locks)
    cell = replace(model, name=name, tags=tuple(tag for tag in model.tags if not tag.startswith("platform:")))
    grown = replace(case, cells=(*case.cells, cell), routes=(*case.routes, *copies.values()))

    moves, known = margins_of(case).movements, _seconds_by_pair(case)
    twin = {
        move: Movement(copies[move.route].name, move.event, name if move.track == track else move.track)
        for move in moves
        if move.route in copies
    }
    usual, wanted = _usual_margins(case, known), {}
    for own, other in product(twin, moves):
        for first, second in ((own, other), (other, own)):
            seconds = known.get((first, second), 0)
            if other in twin:
                wanted[twin[first], twin[second]] = seconds
                # Between the two tracks. Where the one track alone kept its trains apart, they now meet in the throat.
                if seconds + known.get((second, first), 0) <= 2:
                    seconds = usual.get((line_of(case, first.route), line_of(case, second.route)), 0)
            wanted[(twin[own], other) if first is own else (other, twin[own])] = seconds
            if own == other:
                wanted[other, twin[own]] = seconds
    now = _seconds_by_pair(grown)  # patterns may cover the new routes already
    differing = {pair for pair, seconds in wanted.items() if now.get(pair, 0) != seconds}
    return _with_margins(grown, {p: seconds for p, seconds in wanted.items() if p in differing or p[::-1] in differing})


def _usual_margins(case: Case, known: Mapping[Pair, int]) -> dict[tuple[str, str], int]:
    """For each two lines, the median margin of their moves that conflict on different tracks."""
    line = {move: line_of(case, move.route) for move in margins_of(case).movements}
    found = defaultdict(list)
    for (first, second), seconds in known.items():
        if first.track != second.track:
            found[line[first], line[second]].append(seconds)
    return {lines: sorted(seconds)[len(seconds) // 2] for lines, seconds in found.items()}


def as_rule_schemes(stations: Mapping[str, Case]) -> Case:
    """Cases that differ in their tracks, routes and margins, as the schemes of one."""

    def merged[Item: (Route, Margin)](by_scheme: Sequence[Sequence[Item]]) -> tuple[Item, ...]:
        owners: dict[Item, list[str]] = defaultdict(list)
        for scheme, items in zip(stations, by_scheme, strict=True):
            for item in dict.fromkeys(items):
                owners[item].append(scheme)
        return tuple(
            item if len(own) == len(stations) else replace(item, schemes=tuple(own)) for item, own in owners.items()
        )

    cells = {cell.name: cell for case in stations.values() for cell in case.cells}
    cells |= {cell.name: cell for case in stations.values() for cell in case.cells if cell.shared}
    return replace(
        next(iter(stations.values())),
        schemes=tuple(stations),
        cells=tuple(cells.values()),
        routes=merged([case.routes for case in stations.values()]),
        margins=merged([case.margins for case in stations.values()]),
    )
