"""A train as a chain of events with a stay between every two. Portions that split and join make one chain."""

from dataclasses import dataclass, replace
from functools import cache, cached_property
from itertools import pairwise
from typing import NamedTuple

from capkit.station.case import Case, Route, TrainType
from capkit.station.formations.couplings import Formation, Turn, peak_length_m
from capkit.station.paths import Step, name_of, steps


class Leg(NamedTuple):
    """One event: the route at `place` in a path of its portion. A shunt both `departs` and `arrives`.

    One that may take longer than its route's time is two events, its departure and its arrival: each `is_half`.
    """

    portion: int
    place: int
    departs: bool
    arrives: bool
    is_half: bool = False

    @property
    def shunts(self) -> bool:
        return self.departs and self.arrives

    @property
    def changes_track(self) -> bool:
        return self.shunts or self.is_half


class Wait(NamedTuple):
    """Between two events. `units` are the portions that stand there with no event of their own."""

    least_s: int
    most_s: int
    length_m: float | None  # of all that stands there
    coupled: bool = False  # whether portions meet there
    units: tuple[int, ...] = ()
    running: bool = False  # whether it is the allowance in a run between tracks


class Stopping(NamedTuple):
    """A row of the timetable: its stay, and the events whose times it has. A coupled end has no route."""

    portion: int
    stay: int
    came: int
    goes: int
    has_route_in: bool = True
    has_route_out: bool = True


@dataclass(frozen=True, eq=False)
class Outline:
    """What trains share that have the same choices."""

    portions: tuple[TrainType, ...]
    legs: tuple[Leg, ...]
    waits: tuple[Wait, ...]
    feeding: frozenset[int] = frozenset()  # the portions that turn into others

    @cached_property
    def stoppings(self) -> list[Stopping]:
        """A portion stands from the last arrival before it leaves, or until the first departure after it has come."""
        rows, legs = [], self.legs
        for stay, wait in enumerate(self.waits):
            if wait.running:
                continue
            came = max(event for event in range(stay + 1) if legs[event].arrives)
            goes = min(event for event in range(stay + 1, len(legs)) if legs[event].departs)
            if came == stay:
                rows.append(Stopping(legs[came].portion, stay, came, goes, has_route_out=not wait.coupled))
            rows += [Stopping(unit, stay, came, goes, False, False) for unit in wait.units]
            if wait.coupled and goes == stay + 1:
                rows.append(Stopping(legs[goes].portion, stay, came, goes, has_route_in=False))
        return rows

    def gathering(self, stay: int) -> range:
        """The stays that are spent on one track together with this one."""
        first = max(event for event in range(stay + 1) if event == 0 or self.legs[event].changes_track)
        ends = (event for event in range(stay + 1, len(self.legs)) if self.legs[event].changes_track)
        return range(first, next(ends, len(self.waits)))


def outlines(train: TrainType | Formation) -> list[Outline]:
    """One for each order in which the portions may move."""
    if isinstance(train, TrainType):
        train = Formation((train,), (), ((Turn(0, (0, 0)),),))
    return [_outline(train, order) for order in train.orders]


def _outline(formation: Formation, order: tuple[Turn, ...]) -> Outline:
    legs: list[Leg] = []
    waits: list[Wait] = []
    units: list[Turn] = []
    for turn in order:
        kind = formation.portions[turn.portion]
        first = 1 if turn.portion in formation.formed else 0
        last = len(kind.stops) - 1 if turn.portion in formation.feeding else len(kind.stops)
        if first > last:
            units.append(turn)
        for place in range(first, last + 1):
            if place > first:
                stop = kind.stops[place - 1]
                waits.append(Wait(stop.min_dwell_s, stop.max_dwell_s, kind.length_m))
            elif legs:
                limits = units[-1].wait if units else turn.wait
                waits.append(Wait(*limits, None, coupled=True, units=tuple(unit.portion for unit in units)))
                units = []
            if 0 < place < len(kind.stops) and (slack_s := kind.stops[place].slack_s):
                legs += [Leg(turn.portion, place, True, False, True), Leg(turn.portion, place, False, True, True)]
                waits.append(Wait(0, slack_s, None, running=True))
            else:
                legs.append(Leg(turn.portion, place, place > 0, place < len(kind.stops)))
    outline = Outline(formation.portions, tuple(legs), tuple(waits), formation.feeding)
    for stay, wait in enumerate(waits):
        if wait.coupled:
            together = outline.gathering(stay)
            moving = legs[together.start : together.stop + 1]
            lengths = (formation.portions[leg.portion].length_m for leg in moving)
            arriving = (True, *(not leg.departs for leg in moving[1:]))
            waits[stay] = wait._replace(length_m=peak_length_m(zip(lengths, arriving, strict=True)))
    return replace(outline, waits=tuple(waits))


def steps_of(case: Case, outline: Outline) -> list[list[Step]]:
    """By stay, the ways to make it. While portions come and go, the others stay on their track. A run has no track."""
    own = cache(lambda portion: steps(case, outline.portions[portion], joins=portion in outline.feeding))

    def ways(leg: Leg, arrives: bool) -> list[tuple[Route | None, str]]:
        """The routes by which a portion comes to the others, or leaves them, each with its track."""
        if arrives:
            return list(dict.fromkeys((step.way_in, step.track) for step in own(leg.portion)[-1]))
        return list(dict.fromkeys((step.way_out, step.track) for step in own(leg.portion)[0]))

    found = []
    for stay, (wait, (before, after)) in enumerate(zip(outline.waits, pairwise(outline.legs), strict=True)):
        if wait.running:
            routes = dict.fromkeys(step.way_in for step in own(before.portion)[before.place])
            found.append([Step(route, "", route) for route in routes])
            continue
        if not wait.coupled:
            found.append(own(before.portion)[before.place])
            continue
        coming, going = ways(before, before.arrives), ways(after, not after.departs)
        if not after.departs:
            going = [(route, track) for route, track in going if name_of(route) not in case.into_empty_tracks]
        usable = {track for track in case.tracks if (wait.length_m or 0) <= (case.cell_by_name[track].length_m or 1e9)}
        for unit in wait.units:
            usable &= {step.track for step in own(unit)[0]}
        # The first to come has none to call on behind.
        slow = case.calling_on if stay == outline.gathering(stay).start else ()
        found.append(
            [
                Step(way_in, track, way_out)
                for way_in, track in coming
                if track in usable and (name_of(way_in) not in slow or track in case.shared_tracks)
                for way_out, other_track in going
                if other_track == track
            ]
        )
    for stay, wait in enumerate(outline.waits):
        if wait.coupled:
            common = set.intersection(*({step.track for step in found[other]} for other in outline.gathering(stay)))
            found[stay] = [step for step in found[stay] if step.track in common]
    return found
