"""From a case's diagram to its interlocking table, for every scheme at once."""

from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator
from dataclasses import dataclass, field, replace
from functools import lru_cache, partial
from itertools import product
from typing import Any

from capkit.core.errors import InputError, Problems
from capkit.core.limits import MOST_CELLS
from capkit.core.wording import unused
from capkit.layout.routing.blocking import Blocking, block, passage, timed_route
from capkit.layout.routing.corrections import (
    Correction,
    as_derived,
    keep_corrections,
    kind_of,
    shared_by_hand,
    with_own_columns,
)
from capkit.layout.routing.fleet import Fleet, passing_stock
from capkit.layout.routing.line import Line, on_sight, roll_out
from capkit.layout.routing.network import Move, Network
from capkit.layout.routing.passing import Around, Passing
from capkit.layout.routing.search import Pair, Search, Way, way_tags
from capkit.layout.routing.signalling import Signalling, read_signalling, with_signalling
from capkit.station.case import CALLING_ON, PASS_IN, Case, Cell, Route
from capkit.station.diagram.case import Diagram, Stock
from capkit.station.diagram.derivation import joining_origins, may_pass, record, with_tables_back
from capkit.station.diagram.validation import check_diagram

MOST_ROUTES = 50_000
# On a node, the runs between tracks grow with the square of the stations, and few are of use to any train.
_MOST_PAIRS_OF_TRACKS = 600


@dataclass(frozen=True, eq=False)
class Movement:
    """What a route was timed on. Where the train passes a track, the `line` goes on beyond it."""

    way: Way
    line: Line
    stock: Stock


@dataclass(frozen=True, eq=False)
class Interlocking:
    case: Case
    signalling: Signalling
    movements: dict[str, Movement]  # by route
    capped: tuple[Pair, ...]  # pairs of ends that may have more routes than were kept
    corrections: tuple[Correction, ...] = ()  # what the given tables had that the diagram did not give
    is_narrowed: bool = False  # to the legs of the train types


@dataclass(frozen=True, eq=False)
class _Draft:
    route: Route  # with no name or schemes as yet
    movement: Movement
    ending: str = ""  # of its name, where that must tell it from others over the same way
    schemes: list[str] = field(default_factory=list)


def derive(case: Case, fresh: bool = False, /, **settings: Any) -> Interlocking:
    """Give the case its diagram's cells and routes, with its corrections to those that were derived before.

    `fresh` drops the corrections. `settings` override its [signalling] table.
    """
    diagram, case = require_diagram(case), with_signalling(with_tables_back(case), **settings)
    check_diagram(diagram, case.schemes)
    signalling = read_signalling(case.settings.get("signalling", {}))
    fleet = Fleet(diagram, case.train_types)

    searches = {scheme: Search(Network(diagram.with_scheme(scheme))) for scheme in case.schemes or ("",)}
    cells = _cells(searches)
    pairs = {pair for search in searches.values() for pair in search.pairs}
    _require_reached(diagram, pairs)
    tracks = set(diagram.tracks)
    if is_narrowed := bool(fleet.types) and sum(map(tracks.issuperset, pairs)) > _MOST_PAIRS_OF_TRACKS:
        pairs &= fleet.legs(cells)
    ways, capped = _ways_by_scheme(searches, signalling.alternatives, pairs)

    drafts: dict[tuple[Way, Route], _Draft] = {}
    by_hand, earlier = set() if fresh else shared_by_hand(case), as_derived(case)
    timer = _Timer(fleet, signalling, by_hand, set(joining_origins(case)))
    for scheme, search in searches.items():
        for draft in timer.drafts(search.network, ways[scheme]):
            drafts.setdefault((draft.movement.way, draft.route), draft).schemes.append(scheme)

    routes, movements = [], {}
    for name, draft in _named(case, earlier, drafts.values()):
        schemes = tuple(draft.schemes) if len(draft.schemes) < len(searches) else ()
        routes.append(replace(draft.route, name=name, schemes=schemes))
        movements[name] = draft.movement
    derived = replace(
        case,
        cells=with_own_columns(cells, case, by_hand),
        routes=tuple(routes),
        train_types=fleet.train_types(timer.always_passed),
    )
    derived = replace(derived, derivation=record(derived, cells))
    derived, corrections = keep_corrections(case, () if fresh else earlier, derived)
    return Interlocking(derived, signalling, movements, tuple(capped), tuple(corrections), is_narrowed)


def require_diagram(case: Case) -> Diagram:
    if case.diagram is None:
        raise InputError(f"{case.name} has no track diagram. Describe the track in nodes.csv and links.csv.")
    return case.diagram


def unreached_tracks(diagram: Diagram, pairs: Collection[Pair]) -> list[str]:
    """Those that no train can get to from a border, if routes join these `pairs` of ends."""
    reached = set(diagram.borders)
    while more := {destination for origin, destination in pairs if origin in reached} - reached:
        reached |= more
    return [track for track in diagram.tracks if track not in reached]


def _require_reached(diagram: Diagram, pairs: Collection[Pair]) -> None:
    problems = Problems("the diagram")
    if not diagram.tracks:
        problems.add("links", "no link names a track, so no train can stop or pass anywhere.")
    for track in unreached_tracks(diagram, pairs):
        problems.add(
            next(link.place for link in diagram.links if link.track == track),
            f'no route reaches track "{track}". A route needs a signal that faces it before its first switch, and '
            "cannot turn from one branch of a switch into the other.",
        )
    problems.raise_if_any()


def _ways_by_scheme(
    searches: dict[str, Search], most: int, pairs: set[Pair]
) -> tuple[dict[str, list[Way]], list[Pair]]:
    """A scheme also gets every way of another that it allows, so the cap never makes more track look worse."""
    own = {scheme: search.ways(most, pairs) for scheme, search in searches.items()}
    every = dict.fromkeys(way for found, _ in own.values() for way in found)
    if len(every) > MOST_ROUTES:
        raise InputError(f"The diagram gives more than {MOST_ROUTES:,} routes. Ask for fewer alternatives.")
    ways = {}
    for scheme, search in searches.items():
        found = set(own[scheme][0])
        ways[scheme] = [way for way in every if way in found or search.allows(way)]
    return ways, list(dict.fromkeys(pair for _, capped in own.values() for pair in capped))


def _cells(searches: dict[str, Search]) -> tuple[Cell, ...]:
    problems = Problems("the diagram")
    cells: dict[str, Cell] = {}
    for search in searches.values():
        for cell in search.network.cells:
            first = cells.setdefault(cell.name, cell)
            if (first.kind, first.length_m, first.tags) != (cell.kind, cell.length_m, cell.tags):
                cause = f'track "{cell.name}" differs between schemes in length or tags. Give it a name in each.'
                problems.add(cell.place or first.place, cause)
            if cell.shared:  # A scheme that lacks the sharing lacks its slow routes.
                cells[cell.name] = replace(first, shared=True)
    if len(cells) > MOST_CELLS:
        problems.add("", f"it has {len(cells):,} cells, and the most is {MOST_CELLS:,}.")
    problems.raise_if_any()
    return tuple(sorted(cells.values(), key=lambda cell: cell.kind != "track"))


class _Timer:
    def __init__(self, fleet: Fleet, signalling: Signalling, shared: set[str], joining: set[str]) -> None:
        """Trains may find a track occupied if it is one of `shared`, or if they come from one of `joining`."""
        self.fleet = fleet
        self.signalling = signalling
        self.shared, self.joining = shared, joining
        self.always_passed: dict[str, set[int]] = {}  # of each type that has routes of its own: these stops

    def drafts(self, network: Network, ways: list[Way]) -> Iterator[_Draft]:
        turned = self._turned(network, ways)
        lines = {way: roll_out(network, way, self.signalling, way in turned) for way in ways}
        shared = self.shared | {cell.name for cell in network.cells if cell.shared}

        def manners(way: Way, stops: bool = True) -> Iterator[tuple[Line, tuple[str, ...]]]:
            yield lines[way], way_tags(network, way)
            if stops and lines[way].destination and (way.destination in shared or way.origin in self.joining):
                yield on_sight(lines[way], self.signalling.calling_on_kmh), (*way_tags(network, way), CALLING_ON)

        for way, line in lines.items():
            room_m = min(berth.span.end_m - berth.span.start_m for berth in (line.origin, line.destination) if berth)
            for (label, stock), (run, tags) in product(self.fleet.stopping(room_m), manners(way)):
                route, movement = _timed(way, run, (Around(),), stock, self.signalling)
                yield _Draft(replace(route, tags=tags, stock=label), movement)
        for train_type in self.fleet.types:
            if not any(map(may_pass, train_type.stops)):
                continue
            stock = self.fleet.of_type(train_type)
            run_over = partial(_block, f'On a run of "{train_type.name}"', stock, self.signalling)
            passing = Passing(network, lines, self.fleet.sized(train_type), run_over)
            # Another scheme may let it pass an optional stop, and it has one stock in all.
            if not (passing.always or any(stop.optional for stop in train_type.stops)):
                continue
            self.always_passed[train_type.name] = (
                self.always_passed.get(train_type.name, passing.always) & passing.always
            )
            has_choice = len(train_type.stops) > 1 or not passing.always
            for way, at_speed, around in passing.runs():
                # With one stock, the ordinary routes name none, and so serve this type too.
                for run, tags in manners(way, PASS_IN not in at_speed) if at_speed or self.fleet.is_mixed else ():
                    route, movement = _timed(way, run, tuple(dict.fromkeys(around)), stock, self.signalling)
                    ending = "".join(f"/{tag}" for tag in at_speed if has_choice)
                    yield _Draft(
                        replace(route, tags=tags + at_speed, stock=passing_stock(train_type)), movement, ending
                    )

    def _turned(self, network: Network, ways: list[Way]) -> set[Way]:
        """The ways out that some train takes after reversing, and so from the far end of the track."""
        comes_from: dict[Move, set[str]] = defaultdict(set)
        for way in ways:
            comes_from[way.moves[-1].reverse()].add(way.origin)
        turnbacks = {stop.allow for train_type in self.fleet.types for stop in train_type.stops if stop.turnback}
        ends = {(t.origin, t.destination) for t in self.fleet.types if len(t.stops) == 1}
        tags = {cell.name: {*cell.tags} for cell in network.cells}
        return {
            way
            for way in ways
            if way.origin in network.tracks
            for origin in comes_from[way.moves[0]]
            if (origin, way.destination) in ends or any(map(tags[way.origin].issuperset, turnbacks))
        }


# Schemes share most of their lines, and so does a diagram before and after a change.
@lru_cache(maxsize=8192)
def _timed(
    way: Way, line: Line, around: tuple[Around, ...], stock: Stock, signalling: Signalling
) -> tuple[Route, Movement]:
    run = partial(_block, f'From "{way.origin}" to "{way.destination}"', stock, signalling)
    passages = [passage(line, before, after, run) for before, after in around]
    return timed_route(way, passages, departs=line.origin is not None), Movement(way, passages[-1].whole, stock)


def _block(where: str, stock: Stock, signalling: Signalling, line: Line) -> Blocking:
    try:
        return block(line, stock, signalling)
    except InputError as error:
        raise InputError(f"{where}: {error}") from error


def _named(case: Case, earlier: tuple[Route, ...], drafts: Iterable[_Draft]) -> Iterator[tuple[str, _Draft]]:
    """A route keeps the name that it has in the case's table, so that timetables and corrections stay valid."""
    known: dict[tuple, list[str]] = defaultdict(list)
    taken = {route.name for route in earlier}
    for route in (*earlier, *(route for route in case.routes if route.name not in taken)):
        known[kind_of(route)].append(route.name)
    taken |= case.route_by_name.keys()
    for draft in drafts:
        route = draft.route
        suffix = f"/{route.stock}{draft.ending}" if route.stock else ""
        if CALLING_ON in route.tags:
            suffix += f"/{CALLING_ON}"
        same = known[kind_of(route)]
        name = same.pop(0) if same else unused(f"{route.origin}-{route.destination}", taken, ".", suffix)
        taken.add(name)
        yield name, draft
