"""The ways that a type of train may take through a station."""

from collections import defaultdict
from collections.abc import Iterator
from itertools import islice
from typing import NamedTuple

from capkit.core.errors import InputError
from capkit.core.limits import MOST_PATHS_A_TYPE
from capkit.station.case import ANY_TRACK, PASS_IN, PASS_OUT, Case, Route, Stop, TrainType


class Step(NamedTuple):
    """One way to make a stop. A train that starts or ends on the track has no route on that side."""

    way_in: Route | None
    track: str
    way_out: Route | None


class Path(NamedTuple):
    """Stop `i` is on `tracks[i]`, between `routes[i]` and `routes[i + 1]`."""

    routes: tuple[Route | None, ...]
    tracks: tuple[str, ...]


def name_of(route: Route | None) -> str:
    return route.name if route else ""


def steps(case: Case, train_type: TrainType, joins: bool = False) -> list[list[Step]]:
    """By stop, the steps that lie on some whole path. Any that meet in a route can be combined.

    Only a train that `joins` another at its last stop may take a calling-on route to a track that is not shared.
    """
    leaving: dict[str, list[Route]] = defaultdict(list)
    for route in case.routes:
        if route.stock in ("", train_type.stock):
            leaving[route.origin].append(route)
    last, tracks = len(train_type.stops) - 1, set(case.tracks)
    route_tags = {tag for route in case.routes for tag in route.tags}

    def ways_out(index: int, track: str) -> list[Route | None]:
        if index < last:
            return [route for route in leaving[track] if route.destination in tracks]
        if case.is_platform_end(train_type.destination):
            return [None] if train_type.destination in (ANY_TRACK, track) else []
        return [route for route in leaving[track] if route.destination == train_type.destination]

    arriving: list[tuple[Route | None, str]]
    if case.is_platform_end(train_type.origin):
        arriving = [(None, track) for track in case.tracks if train_type.origin in (ANY_TRACK, track)]
    else:
        arriving = [(route, route.destination) for route in leaving[train_type.origin] if route.destination in tracks]
    found = []
    for index, stop in enumerate(train_type.stops):
        may_call_on = tracks if joins and index == last else case.shared_tracks
        # Most tracks lack a tag that no route could make up for.
        of_the_track = set(stop.allow) - route_tags
        possible = (
            Step(way_in, track, way_out)
            for way_in, track in arriving
            if of_the_track.issubset(case.cell_by_name[track].tags)
            if track in may_call_on or name_of(way_in) not in case.calling_on
            for way_out in ways_out(index, track)
        )
        found.append([step for step in possible if _may_stop(case, train_type, stop, step)])
        onward = {step.way_out.name: step.way_out for step in found[-1] if step.way_out}
        arriving = [(route, route.destination) for route in onward.values()]
    for index in reversed(range(last)):
        lead_on = {name_of(step.way_in) for step in found[index + 1]}
        found[index] = [step for step in found[index] if name_of(step.way_out) in lead_on]
    return found


def dwells(case: Case, train_type: TrainType, stop: Stop, step: Step) -> list[tuple[int, int]]:
    """The ranges that the dwell may lie in. A train that comes at speed leaves at speed, and at once."""
    stopping = [(stop.min_dwell_s, stop.max_dwell_s)]
    comes_fast = _is_at_speed(train_type, stop, step.way_in, PASS_IN)
    goes_fast = _is_at_speed(train_type, stop, step.way_out, PASS_OUT)
    if comes_fast or goes_fast:
        return [(0, 0)] if comes_fast and goes_fast and (stop.optional or not stop.min_dwell_s) else []
    # Tables that time no route at speed let a train pass by the ordinary ones.
    if stop.optional and stop.min_dwell_s and case.passing_stock.isdisjoint(("", train_type.stock)):
        return [(0, 0), *stopping]
    return stopping


def _is_at_speed(train_type: TrainType, stop: Stop, route: Route | None, tag: str) -> bool:
    """For a type with one stop that is not optional, the tags of passing are like any other."""
    return route is not None and tag in route.tags and (stop.optional or len(train_type.stops) > 1)


def is_through(by_stop: list[list[Step]]) -> bool:
    """Whether these steps still make a whole path."""
    reached = by_stop[0]
    for own in by_stop[1:]:
        arriving = {name_of(step.way_out) for step in reached}
        reached = [step for step in own if name_of(step.way_in) in arriving]
    return bool(reached)


def paths(case: Case, train_type: TrainType) -> list[Path]:
    """Every path of the type over all of the case's routes. Choose the scheme first."""
    found = list(islice(each_path(case, train_type), MOST_PATHS_A_TYPE + 1))
    if len(found) > MOST_PATHS_A_TYPE:
        raise InputError(
            f'{train_type.place or "train_types"}: "{train_type.name}" has more than {MOST_PATHS_A_TYPE:,} paths. '
            "Narrow its stops with allow and deny tags."
        )
    return found


def each_path(case: Case, train_type: TrainType, joins: bool = False) -> Iterator[Path]:
    by_stop = steps(case, train_type, joins)

    def onward(so_far: Path) -> Iterator[Path]:
        if len(so_far.tracks) == len(by_stop):
            yield so_far
            return
        for step in by_stop[len(so_far.tracks)]:
            if step.way_in is so_far.routes[-1]:
                yield from onward(Path((*so_far.routes, step.way_out), (*so_far.tracks, step.track)))

    for way_in, track, way_out in by_stop[0] if by_stop else ():
        yield from onward(Path((way_in, way_out), (track,)))


def _may_stop(case: Case, train_type: TrainType, stop: Stop, step: Step) -> bool:
    cell = case.cell_by_name[step.track]
    passes = _is_at_speed(train_type, stop, step.way_in, PASS_IN)
    if not passes and train_type.length_m and cell.length_m is not None and cell.length_m < train_type.length_m:
        return False
    tags = set(cell.tags).union(*(route.tags for route in (step.way_in, step.way_out) if route))
    return tags.issuperset(stop.allow) and tags.isdisjoint(stop.deny) and bool(dwells(case, train_type, stop, step))


def tracks_named(case: Case, text: str) -> list[str]:
    """The tracks that a timetable may mean: by name, or else by a tag such as platform:7. "07" is "7", "a" is "A"."""

    def plain(name: str) -> str:
        return name.casefold().lstrip("0") or name

    if text in case.tracks:
        return [text]
    numbered = [
        track
        for track in case.tracks
        if any(tag.startswith("platform:") and plain(tag[9:]) == plain(text) for tag in case.cell_by_name[track].tags)
    ]
    return numbered or [track for track in case.tracks if plain(track) == plain(text)]
