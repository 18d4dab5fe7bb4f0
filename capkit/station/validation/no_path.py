"""Why a type of train has no way through the station."""

from collections.abc import Callable, Collection, Iterable
from dataclasses import replace
from math import inf

from capkit.core.wording import some
from capkit.station.case import PASS_IN, PASS_OUT, Case, Cell, Route, Stop, TrainType
from capkit.station.diagram.derivation import may_pass
from capkit.station.paths import steps
from capkit.station.validation.findings import Names, place_of

# Given the places from which a leg may start and those at which it may end, a sentence on what bars it.
type Obstacle = Callable[[list[str], list[str]], str]


def has_path(case: Case, train_type: TrainType) -> bool:
    return any(steps(case, train_type))


def tracks_for(stop: Stop, cells: Iterable[Cell], route_tags: Collection[str]) -> list[Cell]:
    """The tracks that a stop's tags allow, if its routes can have any of `route_tags`."""
    needed = set(stop.allow).difference(route_tags)
    return [c for c in cells if c.kind == "track" and needed <= set(c.tags) and set(stop.deny).isdisjoint(c.tags)]


def why_no_path(case: Case, train_type: TrainType, obstacle: Obstacle | None = None) -> tuple[str, str]:
    """The place and the cause: the first leg that no route makes, or else the first tag that leaves no path."""
    place = place_of(train_type)
    lead = f'no route leads "{train_type.name}"'
    route_tags = {tag for route in case.routes for tag in route.tags}
    usable = [route for route in case.routes if route.stock in ("", train_type.stock)]
    here = [train_type.origin]
    for index, stop in enumerate((*train_type.stops, None)):
        at, there = (stop or train_type.stops[-1]).place or place, [train_type.destination]
        if stop:
            tracks = tracks_for(stop, case.cells, route_tags)
            for end, place_of_end in ((train_type.origin, 0), (train_type.destination, len(train_type.stops) - 1)):
                if index == place_of_end and end in case.tracks:
                    tracks = [track for track in tracks if track.name == end]
            if not tracks:
                break
            passed = {route.destination for route in usable if PASS_IN in route.tags and may_pass(stop)}
            there = [c.name for c in tracks if c.name in passed or (c.length_m or inf) >= (train_type.length_m or 0)]
            if not there:
                lengths = some(dict.fromkeys(f"{track.length_m:g}" for track in tracks))
                wanted = f"a track long enough for its length_m of {train_type.length_m:g}"
                short = f"They have {lengths} m, and it needs {train_type.length_m:g} m."
                return at, f"{lead} from {some(here)} to {wanted}. {short}"
        # A train that starts or ends on its track takes no route to get there, or to leave.
        if index == 0 and case.is_platform_end(train_type.origin):
            here = there
            continue
        if stop is None and case.is_platform_end(train_type.destination):
            break
        leg = f"{lead} from {some(here)} to {some(there)}"
        routes = [route for route in case.routes if route.origin in here and route.destination in there]
        if not routes:
            if obstacle:
                return at, f"{leg}: {obstacle(here, there)}."
            leaves = any(route.origin in here for route in case.routes)
            return at, f"{leg}." if leaves else f'{leg}: none starts at "{some(here)}".'
        here = list(dict.fromkeys(route.destination for route in routes if route.stock in ("", train_type.stock)))
        if not here:
            own = f'with stock "{train_type.stock}"' if train_type.stock else "with no stock named"
            return at, f"{leg} {own}. The routes are timed for: {some(sorted({route.stock for route in routes}))}."
    lead += f" from {train_type.origin} to {train_type.destination}"
    untagged = replace(train_type, stops=tuple(replace(stop, allow=(), deny=()) for stop in train_type.stops))
    if PASS_IN in route_tags and not has_path(case, untagged):
        rule = f'a route tagged "{PASS_IN}" must lead on to one tagged "{PASS_OUT}", at a stop that may be passed'
        return place, f"{lead}: {rule}."
    return _barring_tag(case, train_type, place, lead)


def _barring_tag(case: Case, train_type: TrainType, place: str, lead: str) -> tuple[str, str]:
    """Start from the type with no tags and add them one by one. The first that leaves no path is the cause."""
    tagged: tuple[Cell | Route, ...] = (*case.cells, *case.routes)
    tags = Names(tag for item in tagged for tag in item.tags)
    stops = [replace(stop, allow=(), deny=()) for stop in train_type.stops]
    for index, stop in enumerate(train_type.stops):
        for count, tag in enumerate((*stop.allow, *stop.deny), 1):
            allow, deny = stop.allow[:count], stop.deny[: max(count - len(stop.allow), 0)]
            stops[index] = replace(stop, allow=allow, deny=deny)
            if not has_path(case, replace(train_type, stops=tuple(stops))):
                ways = [f'tagged "{t}"' for t in allow] + [f'not tagged "{t}"' for t in deny]
                hint = "" if tag in tags else f' Nothing has the tag "{tag}".{tags.hint(tag)}'
                return stop.place or place, f"{lead} by a track or route {' and '.join(ways)}.{hint}"
    return place, f"{lead}."
