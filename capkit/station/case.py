"""A station case: the interlocking table and the traffic. Times are whole seconds.

`place` says where an item came from ("routes.csv row 7"), for messages. It plays no part in equality.
"""

from __future__ import annotations

import math
from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass, field, replace
from fractions import Fraction
from functools import cached_property
from typing import TYPE_CHECKING, Any

from capkit.core.errors import InputError, did_you_mean, require_choice, require_number, require_whole
from capkit.core.limits import MOST_SECONDS, MOST_TRAINS

if TYPE_CHECKING:
    from capkit.station.diagram.case import Diagram
    from capkit.station.diagram.derivation import Derivation

RELEASES = ("sectional", "route")
ANY_TRACK = "*"
CALLING_ON = "calling-on"  # the tag of a slow route into an occupied track
DEAD_END = "dead-end"  # the tag of a shared track that all routes reach by one end
PASS_IN, PASS_OUT = "pass-in", "pass-out"  # the tags of routes that reach their track, and leave it, at speed
EVENTS = ("arrival", "departure")  # a train's first arrival, and its last departure
HOUR_S = 3600
TIMETABLE_COLUMNS = ("train", "type", "route_in", "track", "route_out", "arrival_s", "departure_s")


def _place(default: str = "") -> Any:
    return field(default=default, compare=False, repr=False)


@dataclass(frozen=True)
class Cell:
    name: str
    kind: str  # "track" or "throat"
    area: str = ""
    tags: tuple[str, ...] = ()
    length_m: float | None = None
    place: str = _place()
    shared: bool = False  # trains may stand on the track together, while their lengths fit
    station: str = ""
    reoccupation_s: int = 0  # the least time from a departure off this track to another train's arrival on it


@dataclass(frozen=True)
class Lock:
    """A movement holds `cell` from `before_s` before it begins to `after_s` after it ends."""

    cell: str
    before_s: int
    after_s: int
    place: str = _place()


@dataclass(frozen=True)
class Route:
    name: str
    origin: str  # a border or a track
    destination: str
    run_s: int
    locks: tuple[Lock, ...]  # in travel order
    tags: tuple[str, ...] = ()
    schemes: tuple[str, ...] = ()  # empty means all
    stock: str = ""  # empty means any
    place: str = _place()

    @cached_property
    def last_release_s(self) -> int:
        """The `after_s` of every cell under route release. The track being left is no part of this."""
        return max((lock.after_s for lock in self.locks if lock.cell != self.origin), default=0)


@dataclass(frozen=True)
class Stop:
    min_dwell_s: int
    max_dwell_s: int
    allow: tuple[str, ...] = ()
    deny: tuple[str, ...] = ()
    turnback: bool = False
    place: str = _place()
    slack_s: int | None = None  # how much longer the run to here may take. With None, solvers add nothing
    optional: bool = False  # the train may pass at speed instead


@dataclass(frozen=True)
class TrainType:
    """`origin` and `destination` name borders, or else a track or `ANY_TRACK`.

    A train whose origin is a track stands there from the start and has no `route_in`. One whose destination is a
    track stays there for good and has no `route_out`.
    """

    name: str
    origin: str
    destination: str
    stops: tuple[Stop, ...]
    length_m: float | None = None
    stock: str = ""
    place: str = _place()
    priority: int | None = None  # 1 is the most important, and None the least


@dataclass(frozen=True)
class Traffic:
    """With `every_s`, each train of the type arrives that long after the one before. With `at_s`, one of them arrives
    that long after the period begins. Both hold give or take `tolerance_s`.
    """

    type: str
    count: int
    every_s: int | None = None
    tolerance_s: int = 0
    at_s: int | None = None
    place: str = _place()


@dataclass(frozen=True)
class Relation:
    """Each `event` of `type` is followed by an `other_event` of `other_type`, from `least_s` to `most_s` later."""

    type: str
    event: str
    other_type: str
    other_event: str
    least_s: int
    most_s: int
    place: str = _place()


@dataclass(frozen=True)
class Coupling:
    """One train of each of `from_types` comes to one track, and they leave as one of each of `to_types`.

    The limits run from the last arrival to the first departure.
    """

    from_types: tuple[str, ...]
    to_types: tuple[str, ...]
    least_s: int
    most_s: int
    place: str = _place("couplings")


@dataclass(frozen=True)
class Border:
    """With `keep_order`, trains that have an earliest arrival enter here in the order of those times."""

    name: str
    headway_s: int = 0
    keep_order: bool = False
    place: str = _place()


@dataclass(frozen=True)
class Window:
    """Limits on the first arrival and the last departure of one train, which is among its type's `count`."""

    train: str
    type: str
    earliest_arrival_s: int | None = None
    latest_arrival_s: int | None = None
    earliest_departure_s: int | None = None
    latest_departure_s: int | None = None
    place: str = _place()


@dataclass(frozen=True)
class Margin:
    """A movement of `second` comes at least `margin_s` after another train's movement of `first`.

    Each lists routes, route tags or patterns with `*`. An event says at which end a run between tracks counts.
    """

    first: tuple[str, ...]
    second: tuple[str, ...]
    margin_s: int
    first_event: str = "departure"
    second_event: str = "departure"
    schemes: tuple[str, ...] = ()  # empty means all
    place: str = _place()


@dataclass(frozen=True)
class Closure:
    """No train holds these cells from `from_s` until `until_s`."""

    name: str
    cells: tuple[str, ...]
    from_s: int
    until_s: int
    place: str = _place()


@dataclass(frozen=True, repr=False)
class Case:
    """A station and its traffic. It never changes: each `with_` method returns a changed copy."""

    name: str
    operating_hours: float
    cells: tuple[Cell, ...] = ()
    routes: tuple[Route, ...] = ()
    train_types: tuple[TrainType, ...] = ()
    traffic: tuple[Traffic, ...] = ()
    borders: tuple[Border, ...] = ()
    windows: tuple[Window, ...] = ()
    schemes: tuple[str, ...] = ()
    release: str = "sectional"
    diagram: Diagram | None = None
    # Tables of case.toml that belong to one study, such as [saturation], as plain values.
    settings: Mapping[str, Mapping[str, Any]] = field(default_factory=dict, hash=False)
    period_s: int | None = None  # if given, the traffic is one period of a repeating pattern
    relations: tuple[Relation, ...] = ()
    couplings: tuple[Coupling, ...] = ()
    derivation: Derivation | None = field(default=None, compare=False)  # what the tables were made from
    margins: tuple[Margin, ...] = ()
    closures: tuple[Closure, ...] = ()

    def __repr__(self) -> str:
        schemes = f", schemes {' '.join(self.schemes)}" if self.schemes else ""
        return (
            f"<Case {self.name}: {len(self.tracks)} tracks, {len(self.routes)} routes, {self.trains} trains{schemes}>"
        )

    @cached_property
    def cell_by_name(self) -> dict[str, Cell]:
        return {cell.name: cell for cell in self.cells}

    @cached_property
    def route_by_name(self) -> dict[str, Route]:
        return {route.name: route for route in self.routes}

    @cached_property
    def type_by_name(self) -> dict[str, TrainType]:
        return {train_type.name: train_type for train_type in self.train_types}

    @cached_property
    def tracks(self) -> tuple[str, ...]:
        return tuple(cell.name for cell in self.cells if cell.kind == "track")

    @cached_property
    def stations(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys(cell.station for cell in self.cells if cell.station))

    @property
    def has_planning_rules(self) -> bool:
        """Whether it has margins or reoccupation times, and so needs no locking."""
        return bool(self.margins) or any(cell.reoccupation_s for cell in self.cells)

    @cached_property
    def border_names(self) -> tuple[str, ...]:
        ends = (end for route in self.routes for end in (route.origin, route.destination))
        return tuple(dict.fromkeys(end for end in ends if end not in self.cell_by_name))

    @property
    def trains(self) -> int:
        return sum(traffic.count for traffic in self.traffic)

    @property
    def operating_s(self) -> float:
        return self.operating_hours * 3600

    @property
    def available_s(self) -> float:
        """The time that the traffic has to run in, of which rates are shares: the period, or else the operating day."""
        return self.period_s or self.operating_s

    @property
    def scheme(self) -> str | None:
        """The scheme that a solver takes unless told otherwise: the first."""
        return self.schemes[0] if self.schemes else None

    @cached_property
    def cells_in_use(self) -> frozenset[str]:
        """Those that a route holds or ends on. The rest are closed, or belong to another scheme."""
        return frozenset(name for r in self.routes for name in (r.origin, r.destination, *(k.cell for k in r.locks)))

    @cached_property
    def locked_cells(self) -> frozenset[str]:
        return frozenset(lock.cell for route in self.routes for lock in route.locks)

    @cached_property
    def held_to_reoccupation(self) -> dict[str, int]:
        """The tracks that their own routes do not lock, with how long each stays held after a departure."""
        locked = {lock.cell for r in self.routes for lock in r.locks if lock.cell in (r.origin, r.destination)}
        plain = (cell for cell in self.cells if not cell.shared and cell.name not in locked)
        return {cell.name: cell.reoccupation_s for cell in plain if cell.reoccupation_s}

    @cached_property
    def passing_stock(self) -> frozenset[str]:
        """The stock for which some routes are timed at speed."""
        return frozenset(route.stock for route in self.routes if PASS_IN in route.tags)

    @cached_property
    def shared_tracks(self) -> tuple[str, ...]:
        return tuple(cell.name for cell in self.cells if cell.shared)

    @cached_property
    def calling_on(self) -> frozenset[str]:
        """The slow routes. Where no train can enter an occupied track, their tag is one like any other."""
        meant = self.shared_tracks or self.couplings
        return frozenset(route.name for route in self.routes if meant and CALLING_ON in route.tags)

    @cached_property
    def into_empty_tracks(self) -> frozenset[str]:
        """The routes that have a slow twin, and so need their track to be empty."""
        slow = {(r.origin, r.destination, r.stock) for r in self.routes if r.name in self.calling_on}
        return frozenset(r.name for r in self.routes if (r.origin, r.destination, r.stock) in slow) - self.calling_on

    def is_platform_end(self, end: str) -> bool:
        """Whether a type's origin or destination is a track, not a border."""
        return end == ANY_TRACK or end in self.cell_by_name

    def is_standing(self, train_type: TrainType) -> bool:
        """Whether it is on a track from the start, or stays for good. A portion that is coupled there does neither."""
        name = train_type.name
        return (self.is_platform_end(train_type.origin) and all(name not in c.to_types for c in self.couplings)) or (
            self.is_platform_end(train_type.destination) and all(name not in c.from_types for c in self.couplings)
        )

    def is_on_ring(self, relation: Relation) -> bool:
        """Whether relations lead from this one's second event back to its first, so that no train could come last."""
        forward = [r for r in self.relations if r.least_s >= 0]
        reached = {(relation.other_type, relation.other_event)}
        for _ in range(len(forward) + 1):
            reached |= {(r.other_type, r.other_event) for r in forward if (r.type, r.event) in reached}
            reached |= {(name, "departure") for name, _ in reached}
        return relation in forward and (relation.type, relation.event) in reached

    def with_scheme(self, scheme: str | None = None) -> Case:
        """Keep one scheme's routes alone; by default the first scheme's.

        A track whose calling-on routes all belong to other schemes is not shared in this one.

        Args:
            scheme: The name of one of the case's schemes.
        """
        if scheme is None:
            scheme = self.scheme
        if scheme is None:
            return self
        if scheme not in self.schemes:
            known = f"Its schemes are: {', '.join(self.schemes)}." if self.schemes else "It has no schemes."
            raise InputError(f'{self.name} has no scheme "{scheme}". {known}')
        routes = [replace(route, schemes=()) for route in self.routes if not route.schemes or scheme in route.schemes]
        every, own = ({r.destination for r in some if r.name in self.calling_on} for some in (self.routes, routes))
        cells = (replace(cell, shared=False) if cell.name in every - own else cell for cell in self.cells)
        diagram = self.diagram and self.diagram.with_scheme(scheme)
        margins = tuple(replace(m, schemes=()) for m in self.margins if not m.schemes or scheme in m.schemes)
        return replace(
            self, schemes=(scheme,), cells=tuple(cells), routes=tuple(routes), diagram=diagram, margins=margins
        )

    def with_release(self, release: str | None) -> Case:
        """Free a route's cells one by one, or all together.

        Args:
            release: "sectional" or "route". None keeps the case's.
        """
        return self if release is None else replace(self, release=require_choice("release", release, RELEASES))

    def with_traffic(self, counts: Mapping[str, int]) -> Case:
        """Replace the mix. A type that is not named gets no trains; the others keep their intervals and minutes.

        Args:
            counts: The number of trains, by type.
        """
        known = {traffic.type: traffic for traffic in self.traffic}
        counts, mix = dict(counts), []
        for name in known_names("train type", counts, self.type_by_name):
            count = require_whole(f'the count of "{name}"', counts[name], most=MOST_TRAINS)
            mix.append(replace(known.get(name, Traffic(name, 0)), count=count))
        return replace(self, traffic=tuple(mix))

    def with_period(self, period_s: int | None) -> Case:
        """Take the traffic as one period of a repeating pattern, such as a peak hour. None makes it a day again.

        Args:
            period_s: The length of the period, or None.
        """
        whole = None if period_s is None else require_whole("period_s", period_s, 1, MOST_SECONDS)
        return replace(self, period_s=whole)

    def with_headway_factor(self, factor: float) -> Case:
        """Scale every hold about its movement's event on the track, rounding to the longer hold.

        That event is an arrival's end, or a departure's beginning. A shunt arrives at the track that it leads to, and
        departs over every other cell. Margins and reoccupation times are scaled too.

        Args:
            factor: The number to multiply by. 1 changes nothing.
        """
        # As a decimal, so that 1.1 times 60 is 66 and not a hair more.
        exact = Fraction(f"{require_number('headway_factor', factor, most=100, above=True):.12g}")

        def scaled(route: Route, lock: Lock) -> Lock:
            arrives = route.origin not in self.cell_by_name or route.origin != lock.cell == route.destination
            run_before, run_after = (route.run_s, 0) if arrives else (0, route.run_s)
            before_s = math.ceil(exact * (lock.before_s + run_before)) - run_before
            return replace(lock, before_s=before_s, after_s=math.ceil(exact * (lock.after_s + run_after)) - run_after)

        return replace(
            self,
            cells=tuple(replace(cell, reoccupation_s=math.ceil(exact * cell.reoccupation_s)) for cell in self.cells),
            routes=tuple(replace(r, locks=tuple(scaled(r, k) for k in r.locks)) for r in self.routes),
            margins=tuple(replace(margin, margin_s=math.ceil(exact * margin.margin_s)) for margin in self.margins),
        )

    def with_border_headway(self, headway_s: int, borders: Iterable[str] | None = None) -> Case:
        """Set the open line's headway at these borders; by default at all.

        Args:
            headway_s: The least time between two trains that cross a border.
            borders: The name of a border, or several.
        """
        headway_s = require_whole("headway_s", headway_s, most=MOST_SECONDS)
        changed = {border.name: border for border in self.borders}
        for name in self.border_names if borders is None else known_names("border", borders, self.border_names):
            changed[name] = replace(changed.get(name, Border(name)), headway_s=headway_s)
        return replace(self, borders=tuple(changed.values()))

    def with_tracks_closed(self, tracks: Iterable[str]) -> Case:
        """Drop every route that leads to, from or over one of these tracks.

        Args:
            tracks: The name of a track, or several.
        """
        closed = set(known_names("track", tracks, self.tracks))
        routes = tuple(
            route
            for route in self.routes
            if closed.isdisjoint([route.origin, route.destination, *(lock.cell for lock in route.locks)])
        )
        ends = {end for route in routes for end in (route.origin, route.destination)}
        return replace(self, routes=routes, borders=tuple(border for border in self.borders if border.name in ends))

    def with_tracks_shared(self, tracks: Iterable[str]) -> Case:
        """Let trains stand together on these tracks, and on no others.

        Args:
            tracks: The name of a track, or several.
        """
        shared = known_names("track", tracks, self.tracks)
        return replace(self, cells=tuple(replace(cell, shared=cell.name in shared) for cell in self.cells))

    def with_window(
        self,
        train: str,
        type: str | None = None,
        *,
        earliest_arrival_s: int | None = None,
        latest_arrival_s: int | None = None,
        earliest_departure_s: int | None = None,
        latest_departure_s: int | None = None,
    ) -> Case:
        """Give one train of the mix a name and a time window. A name such as "XT-1" implies its type.

        Args:
            train: The train's name.
            type: Its type, which must have a train in the mix.
            earliest_arrival_s: Its first arrival is no sooner. None, here and below, is no limit.
            latest_arrival_s: Its first arrival is no later.
            earliest_departure_s: Its last departure is no sooner.
            latest_departure_s: Its last departure is no later.
        """
        type = train.rpartition("-")[0] if type is None else type
        known_names("train type", [type], self.type_by_name)
        times = (earliest_arrival_s, latest_arrival_s, earliest_departure_s, latest_departure_s)
        place = f'the window of "{train}"'
        whole: list[Any] = [
            t if t is None else require_whole(f"a time in {place}", t, most=MOST_SECONDS) for t in times
        ]
        window = replace(Window(train, type, *whole), place=place)
        return replace(self, windows=(*(w for w in self.windows if w.train != train), window))


def known_names(what: str, names: Iterable[str], known: Collection[str]) -> list[str]:
    """One name or several, as a list. Each must be among those `known`."""
    listed = [names] if isinstance(names, str) else list(names)
    for name in listed:
        if name not in known:
            raise InputError(f'The case has no {what} "{name}".{did_you_mean(name, known)}')
    return listed
