"""One change to try on any drawn station: a crossover, where it is wanted or where it gives trains most choice."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import islice

from capkit.core.errors import InputError
from capkit.core.files.cases import load_station
from capkit.layout.builder import DiagramBuilder
from capkit.layout.routing.interlocking import derive, require_diagram
from capkit.station.case import Case
from capkit.station.diagram.case import Diagram
from capkit.station.diagram.cells import find_cells
from capkit.station.paths import each_path

BEFORE, AFTER = "as drawn", "with crossover"
# Each place that is tried costs a route search, so a large diagram gets fewer tries.
_LINKS_SEARCHED, _LEAST_TRIES = 2_500, 4
_MOST_PATHS_COUNTED = 1_000


@dataclass(frozen=True)
class _Level:
    """A link that is drawn as one level line, from left to right."""

    link: str
    cell: str
    y: float
    left: float
    right: float


def add_crossover(case: Case, links: Sequence[str] | None = None, *, scheme: str | None = None) -> Case | None:
    """One `scheme` of a drawn `case` as two, "as drawn" and "with crossover", ready for `capkit.routes`.

    `links` names the two links to join, as in `DiagramBuilder.crossover`. Without it, the widest places where two
    throat lines are drawn side by side are tried, and the one that opens most tracks, then most paths, to the traffic
    is taken. That is a rule of thumb, not the best place for capacity. The result is None if no place adds a path.
    """
    case = load_station(case).with_scheme(scheme)
    diagram = require_diagram(case)
    places = _places(diagram)
    if links is not None:
        if isinstance(links, str) or len(links) != 2:
            raise InputError(f"A crossover joins two links, but {links!r} does not name two.")
        return _with(case, links[0], links[1], places.get((links[0], links[1]), (0.3, 0.7)))
    best, most = None, _choice(case)
    for (start, end), at in islice(places.items(), max(_LEAST_TRIES, _LINKS_SEARCHED // len(diagram.links))):
        changed = _with(case, start, end, at)
        try:
            choice = _choice(changed.with_scheme(AFTER))
        except InputError:  # such as a switch between a track and its signal
            continue
        if choice > most:
            best, most = changed, choice
    return best


def _with(case: Case, start: str, end: str, at: tuple[float, float]) -> Case:
    name = "crossover"
    while name in require_diagram(case).node_by_name:
        name = f"new {name}"
    return DiagramBuilder(case).crossover(start, end, name=name, at=at, schemes=AFTER).case(schemes=(BEFORE, AFTER))


def _choice(case: Case) -> tuple[int, int]:
    """Tracks and paths open to each train, summed over the traffic; with no traffic, the routes."""
    derived = derive(replace(case, routes=(), derivation=None), mode="simple").case
    tracks = paths = 0
    for traffic in derived.traffic:
        found = list(islice(each_path(derived, derived.type_by_name[traffic.type]), _MOST_PATHS_COUNTED))
        tracks += traffic.count * len({path.tracks for path in found})
        paths += traffic.count * len(found)
    return (tracks, paths) if derived.trains else (0, len(derived.routes))


def _places(diagram: Diagram) -> dict[tuple[str, str], tuple[float, float]]:
    """Pairs of links with no line drawn between them, the widest first, and where on each the switch would lie."""
    cell_of = find_cells(diagram).of_link
    levels = []
    for link in diagram.links:
        points = diagram.points(link)
        if len(points) == 2 and points[0][1] == points[1][1] and points[0][0] < points[1][0]:
            cell = "" if link.track else cell_of.get(link.name, "")
            levels.append(_Level(link.name, cell, points[0][1], points[0][0], points[1][0]))
    found = []
    for lower in levels:
        above = [
            other for other in levels if other.y > lower.y and other.left < lower.right and lower.left < other.right
        ]
        nearest = min((other.y for other in above), default=None)
        for upper in above:
            if upper.y == nearest and upper.cell and lower.cell and upper.cell != lower.cell:
                found.append((max(lower.left, upper.left), min(lower.right, upper.right), lower, upper))
    places = {}
    for left, right, lower, upper in sorted(found, key=lambda place: place[0] - place[1]):
        first, second = (left + share * (right - left) for share in (0.3, 0.7))
        for start, end in ((lower, upper), (upper, lower)):
            at = ((first - start.left) / (start.right - start.left), (second - end.left) / (end.right - end.left))
            places[start.link, end.link] = at
    return places
