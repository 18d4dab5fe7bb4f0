"""Describe a station's track in Python."""

from collections.abc import Iterable
from dataclasses import fields, replace
from typing import Any, Self

from capkit.core.errors import InputError, did_you_mean, require_number, require_whole
from capkit.core.limits import MOST_SECONDS, MOST_TRAINS
from capkit.core.wording import unused
from capkit.layout.editing import equipping, lines
from capkit.layout.editing.draft import ENDS, Draft
from capkit.layout.editing.geometry import Point
from capkit.station.case import Case, Stop, Traffic, TrainType
from capkit.station.diagram.case import Diagram, Link, Node, SignalRoute, Stock
from capkit.station.diagram.derivation import without_tables
from capkit.station.diagram.validation import check_diagram


class DiagramBuilder:
    """Add nodes, join them with links from left to right, then take the `diagram()` or the `case()`.

    Or draw it by `line`, and leave the switches, joints and signals to capkit. Keyword options are the columns of
    `nodes.csv`, `links.csv` and `stock.csv`. `start` is a diagram, or a case with its traffic, to go on from.

    >>> halt = DiagramBuilder().border("W").signal("home", direction="right").signal("exit", direction="right")
    >>> halt.border("E").link("W", "home", 900).link("home", "exit", 300, track="1").link("exit", "E", 900).diagram()
    <Diagram: 1 tracks, 0 switches and crossings, 3 links>
    """

    def __init__(self, start: Case | Diagram | None = None) -> None:
        self._case = start if isinstance(start, Case) else Case("station", 18)
        diagram = start.diagram if isinstance(start, Case) else start
        if start is not None and not isinstance(diagram, Diagram):
            raise InputError("A builder starts from a diagram, or from a loaded case that has one.")
        diagram = diagram or Diagram((), ())
        self._nodes = list(diagram.nodes)
        self._links = list(diagram.links)
        self._link_names = set(diagram.link_by_name)
        self._stock = list(diagram.stock)
        self._signal_routes = list(diagram.signal_routes)
        self._bare: dict[str, tuple[str, ...]] = {}  # as in a Draft
        self._drawn: set[str] = set()

    def node(self, name: str, kind: str, x: float | None = None, y: float | None = None, **options: Any) -> Self:
        """Add a node with this `name`, of any `kind` that `nodes.csv` takes. `options` are its other columns.

        `x` and `y` place it in drawings, and have no effect on lengths.
        """
        self._nodes.append(Node(name, kind, x, y, **_options(Node, name, options)))
        return self

    def border(self, name: str, x: float | None = None, y: float | None = None, **options: Any) -> Self:
        """Add a place where trains enter or leave. `name`, `x`, `y` and `options` are as for `node`."""
        return self.node(name, "border", x, y, **options)

    def signal(
        self, name: str, x: float | None = None, y: float | None = None, *, direction: str, **options: Any
    ) -> Self:
        """Add a signal for trains whose `direction` is "left", "right" or "both".

        `name`, `x`, `y` and `options` are as for `node`.
        """
        return self.node(name, "signal", x, y, direction=direction, **options)

    def switch(self, name: str, x: float | None = None, y: float | None = None, **options: Any) -> Self:
        """Add a switch. `name`, `x`, `y` and `options` are as for `node`."""
        return self.node(name, "switch", x, y, **options)

    def slip(self, name: str, x: float | None = None, y: float | None = None, **options: Any) -> Self:
        """Add a double slip. `name`, `x`, `y` and `options` are as for `node`."""
        return self.node(name, "slip", x, y, **options)

    def diamond(self, name: str, x: float | None = None, y: float | None = None, **options: Any) -> Self:
        """Add a flat crossing, whose legs are numbered. `name`, `x`, `y` and `options` are as for `node`."""
        return self.node(name, "diamond", x, y, **options)

    def joint(self, name: str, x: float | None = None, y: float | None = None, **options: Any) -> Self:
        """Add a joint between two cells. `name`, `x`, `y` and `options` are as for `node`."""
        return self.node(name, "joint", x, y, **options)

    def buffer(self, name: str, x: float | None = None, y: float | None = None, **options: Any) -> Self:
        """Add a buffer stop. `name`, `x`, `y` and `options` are as for `node`."""
        return self.node(name, "buffer", x, y, **options)

    def link(self, start: str, end: str, length_m: float, *, name: str = "", **options: Any) -> Self:
        """Join the right side of the node `start` to the left side of `end`, by `length_m` of line.

        Its `name` is "start-end" unless one is given. `options` are the other columns of `links.csv`.
        """
        name = name or unused(f"{start}-{end}", self._link_names)
        self._links.append(Link(name, start, end, length_m, **_options(Link, name, options)))
        self._link_names.add(name)
        return self

    def line(self, *points: Point, start: str = "", end: str = "", flyover: bool = False, **options: Any) -> Self:
        """Draw a line through these `points`, as the editor does. One step of x is 50 m, or as on lines nearby.

        Where it meets others there are switches and crossings, and it gets assumed tracks, joints and signals. `start`
        and `end` name the borders at its first and last point. A `flyover` meets no line that it crosses. `options` are
        columns of `links.csv`.
        """
        draft, options = self._draft(), _options(Link, "line", options)
        lines.draw(draft, points, options.pop("schemes", ()), flyover, **options)
        for name, (x, y) in ((start, points[0]), (end, points[-1])):
            ends = [node.name for node in draft.nodes.values() if node.kind in ENDS and (node.x, node.y) == (x, y)]
            if name and (not ends or (name != ends[0] and name in draft.nodes)):
                raise InputError(f'"{name}" must be a new name, for an end of the line that meets no other.')
            if name:
                draft.rename_node(ends[0], name)
                draft.change_node(name, kind="border", assumed=False)
        return self._take(draft)

    def equip(self) -> Self:
        """Give the links so far the joints and signals that they lack, marked as assumed.

        Each switch becomes a cell of its own, and each track and each way in from a border gets a signal. A track that
        runs from switch to switch is cut back by up to 50 m at each end, so that trains stand clear.
        """
        self._bare = dict.fromkeys(self._link_names, ())
        return self

    def stock(self, name: str, **options: Any) -> Self:
        """Add rolling stock with this `name`, and with `options` from the columns of `stock.csv`.

        The first serves every train type that names none.
        """
        self._stock.append(Stock(name, **_options(Stock, name, options)))
        return self

    def signal_route(self, name: str, signal: str, links: Iterable[str]) -> Self:
        """List a route of the interlocking: its `name`, the `signal` where it starts, and its `links` in travel order.

        From a signal that has listed routes, trains take no other way.
        """
        self._signal_routes.append(SignalRoute(name, signal, _words(links)))
        return self

    def crossover(
        self,
        start: str,
        end: str,
        *,
        name: str = "crossover",
        at: tuple[float, float] = (0.3, 0.7),
        length_m: float = 70,
        speed_kmh: float = 40,
        schemes: Iterable[str] = (),
    ) -> Self:
        """Lay a crossover from the link `start` to the link `end`, with a joint in its middle.

        The two links must run the same way. A train running forward along `start` can then cross to `end`, and one
        running backward along `end` to `start`. `at` places the switches, as shares of the links' lengths. `name`
        is that of its joint, `length_m` its length and `speed_kmh` its limit. It is in these `schemes`, or else in all.
        """
        if start == end:
            raise InputError(f'A crossover joins two different links, but both are "{start}".')
        shares = [require_number("at", share, most=1) for share in at]
        draft = self._draft()
        for link, switch, share in zip((start, end), (f"{name} a", f"{name} b"), shares, strict=True):
            if switch in draft.nodes:
                raise InputError(f'There is already a node "{switch}". Give the crossover another name.')
            draft.split(link, share, Node(switch, "switch"), unused(f"{switch}-{draft.link(link).end}", draft.links))
        ends = draft.points(Link("", f"{name} a", f"{name} b", 0))
        middle = [(first + second) / 2 for first, second in zip(*ends, strict=True)]
        half = require_number("length_m", length_m) / 2
        options: dict[str, Any] = {"speed_kmh": speed_kmh, "schemes": _words(schemes)}
        self._take(draft).joint(name, *middle)
        return self.link(f"{name} a", name, half, **options).link(name, f"{name} b", half, **options)

    def train_type(
        self,
        name: str,
        origin: str,
        destination: str,
        min_dwell_s: int,
        max_dwell_s: int,
        *,
        count: int = 0,
        allow: Iterable[str] = (),
        deny: Iterable[str] = (),
        turnback: bool = False,
        length_m: float | None = None,
        stock: str = "",
    ) -> Self:
        """Add a type with this `name` and one stop, and `count` such trains to the traffic.

        It runs from the border `origin` to `destination`, and stands from `min_dwell_s` to `max_dwell_s`. Its routes
        and track have all the tags in `allow` and none in `deny`. With `turnback` it reverses into another service.
        `length_m` is its length, if not that of its `stock`.
        """
        if name in self._case.type_by_name:
            raise InputError(f'There is already a train type "{name}".')
        least = require_whole(f'min_dwell_s of "{name}"', min_dwell_s, most=MOST_SECONDS)
        most = require_whole(f'max_dwell_s of "{name}"', max_dwell_s, least, MOST_SECONDS)
        if length_m is not None:
            length_m = require_number(f'length_m of "{name}"', length_m, above=True)
        stop = Stop(least, most, _words(allow), _words(deny), turnback)
        self._case = replace(
            self._case,
            train_types=(*self._case.train_types, TrainType(name, origin, destination, (stop,), length_m, stock)),
            traffic=(*self._case.traffic, Traffic(name, require_whole(f'count of "{name}"', count, most=MOST_TRAINS))),
        )
        return self

    def diagram(self, schemes: Iterable[str] | None = None) -> Diagram:
        """The diagram, checked in each of `schemes`: by default those that its elements name.

        Faults come together in one InputError, each with the name of its element.
        """
        diagram = self._as_given()
        check_diagram(diagram, chosen := self._schemes(schemes))
        if self._bare:
            draft = self._draft()
            draft.schemes = chosen
            equipping.equip(draft)
            check_diagram(diagram := draft.diagram(), chosen)
        return diagram

    def case(
        self, name: str | None = None, *, operating_hours: float | None = None, schemes: Iterable[str] | None = None
    ) -> Case:
        """A case with the diagram and the traffic but no interlocking table yet: `capkit.routes` derives that.

        It keeps the corrections of the case that the builder started from, and its `name` and `operating_hours` unless
        they are given.
        Give `schemes` where one of them has no element of its own, as in ["today", "with crossover"].
        """
        hours = self._case.operating_hours if operating_hours is None else operating_hours
        chosen = self._schemes(schemes)
        return replace(
            without_tables(self._case),
            name=name or self._case.name,
            operating_hours=require_number("operating_hours", hours, above=True),
            schemes=chosen,
            diagram=self.diagram(chosen),
        )

    def _as_given(self) -> Diagram:
        return Diagram(tuple(self._nodes), tuple(self._links), tuple(self._stock), tuple(self._signal_routes))

    def _schemes(self, given: Iterable[str] | None) -> tuple[str, ...]:
        named = self._as_given().schemes
        return tuple(dict.fromkeys((*self._case.schemes, *named) if given is None else _words(given)))

    def _draft(self) -> Draft:
        diagram = self._as_given()
        draft = Draft(diagram, self._schemes(None))
        if len(draft.nodes) < len(self._nodes) or len(draft.links) < len(self._links):
            check_diagram(diagram, draft.schemes)  # names the one that is there twice
        draft.bare, draft.drawn = dict(self._bare), set(self._drawn)
        return draft

    def _take(self, draft: Draft) -> Self:
        self._nodes, self._links = list(draft.nodes.values()), list(draft.links.values())
        self._link_names, self._signal_routes = set(draft.links), draft.signal_routes
        self._bare, self._drawn = draft.bare, draft.drawn
        return self


def _words(words: Iterable[str]) -> tuple[str, ...]:
    return (words,) if isinstance(words, str) else tuple(words)


def _options(kind: type, name: str, options: dict[str, Any]) -> dict[str, Any]:
    known = [field.name for field in fields(kind)]
    for key in options:
        if key not in known:
            raise InputError(f'{kind.__name__.lower()} "{name}" has no option "{key}".{did_you_mean(key, known)}')
    lists = {key: _words(options[key]) for key in ("tags", "schemes") if key in options}
    pairs = {key: tuple((a, b) for a, b in options[key]) for key in ("bends", "effort") if key in options}
    return options | lists | pairs
