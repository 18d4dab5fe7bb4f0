"""A made-up station for the trains of a GTFS feed, which says nothing of tracks and signals."""

from collections import Counter
from dataclasses import replace
from itertools import accumulate

import pandas as pd

from capkit.layout.generators import stub_terminal, through_station
from capkit.layout.routing.interlocking import derive, require_diagram
from capkit.layout.routing.signalling import with_usual_supplement
from capkit.station.case import Case, Lock, Route, Stop, TrainType
from capkit.station.diagram.case import Diagram
from capkit.station.timetable.names import number_of
from capkit.timetables.gtfs.bookings import Booking, booked, booked_portion, label_of
from capkit.timetables.gtfs.calls import Station
from capkit.timetables.gtfs.portions import portions_of, wholes
from capkit.timetables.gtfs.sides import Sides
from capkit.timetables.gtfs.trains import Train

_CLEARING_S = 20  # a train that changes platform holds the old one this long after leaving, and the new one before
_FEWEST_UNNAMED_TRACKS, _MOST_UNNAMED_TRACKS = 2, 40
_REOCCUPATION_S = 180  # between two trains on one track, in counting the tracks that a feed does not name


def made_up_case(station: Station, trains: list[Train], sides: Sides, least_dwell_s: int) -> tuple[Case, pd.DataFrame]:
    """The case, with a track for each platform and throats for each railway, and the timetable on it."""
    diagram = Diagram((), ())
    bookings: dict[Train, list[Booking]] = {}
    shunts: dict[str, Route] = {}
    for railway in sorted({sides.railway(train) for train in trains}):
        own = [train for train in trains if sides.railway(train) == railway]
        platforms, side_of = _arranged(station, wholes(own), sides)
        stub, mark = "E" not in side_of.values(), f"_{railway + 1}" if railway else ""
        base = (stub_terminal if stub else through_station)(len(platforms) or _tracks_needed(own))
        taken = {node.name for node in require_diagram(base).nodes} | set(base.cell_by_name) - set(base.tracks)
        tracks = {stop: stop if taken.isdisjoint(platforms) else f"platform {stop}" for stop in platforms}
        diagram = _with_railway(diagram, require_diagram(base), list(tracks.values()), mark)
        track_of = {stop: tracks.get(platform, "") for stop, platform in station.platforms.items()}
        for train in (train for train in own if train.has_portions):
            track = max(track_of[stop] for whole in wholes([train]) for stop in whole.stops)
            bookings[train] = []
            for portion in portions_of(train):
                ends = f"{side_of[portion.whole.origin]}A{mark}", f"{side_of[portion.whole.destination]}D{mark}"
                bookings[train].append(booked_portion(portion, track, TrainType("", *ends, (Stop(0, 0),))))
        for train in (train for train in own if not train.has_portions):
            side_in, side_out = side_of.get(train.origin), side_of.get(train.destination)
            # A train that starts or ends here comes from, or goes to, a depot beyond the station.
            side_in, side_out = side_in or _beyond(side_out, stub), side_out or _beyond(side_in, stub)
            stays = train.stays([track_of[stop] for stop in train.stops], least_dwell_s)
            moves = [_shunt(stays[0][0], stays[1][0], stays[1][1] - stays[0][2])] if len(stays) > 1 else []
            shunts |= {route.name: route for route in moves}
            name = f"{label_of(train, sides.kind(train))} {side_in}-{side_out}{' with shunt' if moves else ''}"
            stops = (Stop(0, 0, turnback=sides.kind(train) == "turnback"),) * len(stays)
            draft = TrainType(name, f"{side_in}A{mark}", f"{side_out}D{mark}", stops)
            bookings[train] = [Booking(train.name, draft, stays, tuple(route.name for route in moves), train.passes)]

    case, timetable = booked(
        Case(f"{station.name} (made-up layout)", 1, diagram=diagram), [bookings[train] for train in trains]
    )
    case = derive(with_usual_supplement(case)).case
    # The diagram has no way for the shunts.
    return replace(case, routes=(*case.routes, *shunts.values()), diagram=None if shunts else diagram), timetable


def _arranged(station: Station, trains: list[Train], sides: Sides) -> tuple[list[str], dict[str, str]]:
    """The platforms from top to bottom, and each neighbour's side. Trains from the west keep to the upper tracks."""
    side_of = {name: sides.neighbours[name].side for t in trains for name in (t.origin, t.destination) if name}
    eastward: Counter[str] = Counter()
    for train in trains:
        eastward[station.platforms[train.stay_in.stop]] += {"W": 1, "E": -1}.get(side_of.get(train.origin, ""), 0)
        eastward[station.platforms[train.stay_out.stop]] += {"E": 1, "W": -1}.get(side_of.get(train.destination, ""), 0)
    platforms = sorted(filter(None, eastward))
    if all(number_of(station.code(stop)) for stop in platforms):
        platforms.sort(key=lambda stop: int(number_of(station.code(stop))))
    else:
        platforms.sort(key=lambda stop: -eastward[stop])
    lean = sum(eastward[stop] * (len(platforms) - 1 - 2 * place) for place, stop in enumerate(platforms))
    if "W" not in side_of.values() or (lean < 0 and "E" in side_of.values()):
        side_of = {name: _beyond(side, False) for name, side in side_of.items()}
    return platforms, side_of


def _tracks_needed(trains: list[Train]) -> int:
    changes = [(train.stay_in.arrival_s, 1) for train in trains]
    changes += [(train.stay_out.departure_s + _REOCCUPATION_S, -1) for train in trains]
    return min(_MOST_UNNAMED_TRACKS, max(_FEWEST_UNNAMED_TRACKS, *accumulate(change for _, change in sorted(changes))))


def _beyond(side: str | None, stub: bool) -> str:
    return "W" if stub or side == "E" else "E"


def _with_railway(diagram: Diagram, added: Diagram, tracks: list[str], mark: str) -> Diagram:
    """The added railway lies below the others. Its names end in `mark`, but for the named `tracks`."""
    top = min((node.y or 0 for node in diagram.nodes), default=3) - 3
    names = {str(number): track for number, track in enumerate(tracks, 1)}
    nodes = (replace(node, name=node.name + mark, y=(node.y or 0) + top) for node in added.nodes)
    links = (
        replace(
            link,
            name=link.name + mark,
            start=link.start + mark,
            end=link.end + mark,
            track=link.track and names.get(link.track, link.track + mark),
        )
        for link in added.links
    )
    return Diagram((*diagram.nodes, *nodes), (*diagram.links, *links))


def _shunt(origin: str, destination: str, run_s: int) -> Route:
    away_s = min(0, _CLEARING_S - run_s)
    locks = (Lock(origin, 0, away_s), Lock(destination, away_s, 0))
    return Route(f"{origin}-{destination}-{run_s}s", origin, destination, run_s, locks)
