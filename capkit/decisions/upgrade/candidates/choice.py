"""Which changes are tried: the kinds that are asked for, but not at barred places, and the planner's own."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from itertools import chain, pairwise
from typing import Any

from capkit.core.errors import InputError, did_you_mean, require_choice, require_number
from capkit.core.files.cases import load_station
from capkit.core.wording import unused
from capkit.decisions.upgrade.candidates import fittings, platforms
from capkit.decisions.upgrade.candidates.connections import connections
from capkit.decisions.upgrade.candidates.ground import Ground
from capkit.decisions.upgrade.candidates.rules import RULE_KINDS, rule_changes
from capkit.decisions.upgrade.candidates.works import KINDS, Change
from capkit.layout.builder import DiagramBuilder
from capkit.layout.editing.geometry import Point, meetings
from capkit.layout.editing.moving import with_positions
from capkit.layout.editing.schemes import AS_DRAWN
from capkit.layout.routing.interlocking import require_diagram
from capkit.station.case import Case
from capkit.station.diagram.case import Diagram

Box = tuple[float, float, float, float]

_FINDERS = (
    (fittings.flyovers, {"flyover"}),
    (fittings.slips, {"slip"}),
    (platforms.platforms, {"platform"}),
    (platforms.longer, {"longer"}),
    (platforms.sharing, {"sharing"}),
    (fittings.signals, {"signal"}),
    (fittings.joints, {"joint"}),
    (fittings.faster, {"faster"}),
    (connections, {"crossover", "bypass", "flyover"}),  # last, since these take long to list
)


def changes(
    ground: Ground, kinds: Iterable[str] | None, barred: Iterable[Any], own: Sequence[Change]
) -> Iterator[Change]:
    """Each with a name of its own, the planner's first."""
    wanted = {require_choice("A kind of change", kind, KINDS) for kind in _listed(KINDS if kinds is None else kinds)}
    names, boxes = _barred(ground, _listed(barred))
    found = (
        change
        for find, gives in _FINDERS
        for change in (find(ground) if wanted & gives else ())
        if change.kind in wanted
        and names.isdisjoint(change.touches)
        and not any(_enters(line, box) for box in boxes for line in _lines(ground.diagram, change))
    )
    return _named_apart(chain(own, found))


def changes_to_rules(
    case: Case, kinds: Iterable[str] | None, barred: Iterable[Any], own: Sequence[Change]
) -> Iterator[Change]:
    """As `changes`, for a case that goes by planning rules."""
    asked = _listed(RULE_KINDS if kinds is None else kinds)
    wanted = {require_choice("With planning rules and no diagram, a kind of change", k, RULE_KINDS) for k in asked}
    known, places = [*case.route_by_name, *case.tracks, *case.border_names], _listed(barred)
    for place in (place for place in places if place not in known):
        raise InputError(f"The barred place {place!r} is no route, track or border.{did_you_mean(place, known)}")
    found = (change for change in rule_changes(case) if change.kind in wanted and change.touches.isdisjoint(places))
    return _named_apart(chain(own, found))


def _named_apart(found: Iterable[Change]) -> Iterator[Change]:
    taken = {AS_DRAWN}
    for change in found:
        taken.add(name := unused(change.name, taken))
        yield replace(change, name=name)


def own_changes(case: Case, candidates: Any) -> list[Change]:
    """From names of the case's other schemes, or from a dict of changed cases, diagrams or builders by name."""
    if case.diagram is None:
        return [
            _own_rules(case, name)
            for name in (candidates.items() if isinstance(candidates, Mapping) else _listed(candidates))
        ]
    if isinstance(candidates, Mapping):
        drawn = {str(name): _diagram(name, given) for name, given in candidates.items()}
    else:
        names = _listed(candidates)
        if not all(isinstance(name, str) for name in names):
            raise InputError('Give candidates as names of schemes, or as a dict such as {"my idea": changed_case}.')
        drawn = {name: require_diagram(case.with_scheme(name)) for name in names}
    return [Change("own", name, f"Your candidate {name}.", diagram=with_positions(own)) for name, own in drawn.items()]


def _own_rules(case: Case, name: Any) -> Change:
    if not isinstance(name, str):
        raise InputError("With planning rules, give candidates as names of schemes. To weigh two cases, use compare.")
    own = case.with_scheme(name)

    def adopt(station: Case) -> Case:
        return replace(station, cells=own.cells, routes=own.routes, margins=own.margins)

    return Change("own", name, f"Your candidate {name}.", rules=(adopt,))


def _diagram(name: object, given: Any) -> Diagram:
    if isinstance(given, DiagramBuilder):
        given = given.diagram()
    diagram = given if isinstance(given, Diagram) else require_diagram(load_station(given, for_its_tables=False))
    if diagram.schemes:
        raise InputError(f'Candidate "{name}" has several schemes. Choose one with case.with_scheme(name).')
    return diagram


def _listed(given: Any) -> list[Any]:
    return list(given) if isinstance(given, Iterable) and not isinstance(given, str) else [given]


def _barred(ground: Ground, places: list[Any]) -> tuple[set[str], list[Box]]:
    """The links and nodes that these places have. A barred node bars its links."""
    diagram, cells = ground.diagram, ground.case.cell_by_name
    meant: dict[str, set[str]] = {}
    for link in diagram.links:
        cell = ground.network.cell_of.get(link.name, "")
        for name in filter(None, (link.name, link.start, link.end, cell, cell and cells[cell].area)):
            meant.setdefault(name, {name}).add(link.name)
    names, boxes = set(), []
    for place in places:
        corners = place.split(",") if isinstance(place, str) else _listed(place)
        if isinstance(place, str) and place in meant:
            names |= meant[place]
        elif len(corners) == 4:
            x, y, other_x, other_y = (_coordinate(corner) for corner in corners)
            boxes.append((min(x, other_x), min(y, other_y), max(x, other_x), max(y, other_y)))
        else:
            raise InputError(
                f"The barred place {place!r} is no node, link, track, cell or area of the diagram, nor a box of four "
                f"numbers, x, y, x and y.{did_you_mean(place, meant)}"
            )
    return names, boxes


def _coordinate(value: Any) -> float:
    try:
        value = float(value)
    except TypeError, ValueError:
        raise InputError(f"A barred box is four numbers, x, y, x and y, but has {value!r}.") from None
    return require_number("A corner of a barred box", value, -1e9, 1e9)


def _lines(diagram: Diagram, change: Change) -> list[Sequence[Point]]:
    links = (diagram.link_by_name[name] for name in change.touches if name in diagram.link_by_name)
    return [change.line] if change.line else [diagram.points(link) for link in links]


def _enters(line: Sequence[Point], box: Box) -> bool:
    left, bottom, right, top = box
    fence = [(left, bottom), (right, bottom), (right, top), (left, top), (left, bottom)]
    inside = any(left <= x <= right and bottom <= y <= top for x, y in line)
    return inside or any(any(True for _ in meetings(part, fence)) for part in pairwise(line))
