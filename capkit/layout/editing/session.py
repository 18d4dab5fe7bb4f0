"""A case under the planner's hands: each change that can be made to it, with undo and redo."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from typing import Any

from capkit.core.errors import InputError, require_choice
from capkit.layout.answer import Assumption
from capkit.layout.editing import crossings, lines, moving, properties, traffic
from capkit.layout.editing.draft import EQUIPMENT, Draft
from capkit.layout.editing.equipping import rearranging, settle
from capkit.layout.editing.fields import number, text
from capkit.layout.editing.geometry import Point
from capkit.layout.editing.renaming import followed, renamed
from capkit.layout.editing.runs import run_of
from capkit.layout.editing.schemes import OneScheme, views_of, with_views
from capkit.station.case import Case
from capkit.station.diagram.case import Diagram

_MOST_UNDONE = 500
_MOST_HOURS = 24 * 7


@dataclass(eq=False)
class Revision:
    """`case` keeps the tables that it was opened with, so that routes keep their names when they are derived again."""

    case: Case
    draft: Draft
    assumes_traffic: bool  # whether the traffic follows the drawing, since the planner has given none
    scheme: str | None  # the one in view
    assumptions: tuple[Assumption, ...]  # an import's reasons and doubts
    selected: tuple[str, Any] | None = None  # "node" or "link" with a name, "bridge" with a point, or "signalling"
    drawn_for: str | None = None  # the one scheme that the last change to the drawing was for


class Session:
    """A change that raises InputError changes nothing. With `only`, changes are for the scheme in view alone."""

    def __init__(self, case: Case, scheme: str | None = None, assumptions: tuple[Assumption, ...] = ()) -> None:
        """Open the `case` with one `scheme` in view, by default its first. `assumptions` are those of its import."""
        self.opened = case
        self.now = _revision(case, scheme, assumptions)
        self.grid = moving.grid_of(self.now.draft)
        self.only = False
        self.past: list[Revision] = []
        self.future: list[Revision] = []

    @property
    def only_scheme(self) -> str | None:
        """The one scheme that a change is for, if it is not for all."""
        return self.now.scheme if self.only and len(self.now.draft.schemes) > 1 else None

    def adopt(self, case: Case, assumptions: tuple[Assumption, ...]) -> None:
        """Go on from another `case`, such as recovered work, with its `assumptions`. That can be undone."""
        self._advance(_revision(case, None, assumptions))

    def undo(self) -> None:
        if self.past:
            self.future.append(self.now)
            self.now = self.past.pop()

    def redo(self) -> None:
        if self.future:
            self.past.append(self.now)
            self.now = self.future.pop()

    def select(self, what: str | None = None, name: Any = None) -> None:
        """`what` and `name` are as in `set`. With neither, nothing is selected."""
        self.now.selected = (what, name) if what else None

    def view(self, scheme: str | None = None, only: bool | None = None) -> None:
        """Show a `scheme`, or say whether changes are for the one in view `only`. None leaves either as it is."""
        if scheme is not None:
            self.now.scheme = require_choice("The scheme", scheme, self.now.draft.schemes)
        self.only = self.only if only is None else bool(only)

    def draw(self, points: Sequence[Point], flyover: bool = False) -> None:
        """Lay a line through the `points`. A `flyover` meets other lines only at its ends."""
        with self._change() as new, self._drawing(new) as draft, rearranging(draft):
            lines.draw(draft, points, flyover=flyover)
            new.selected = None

    def put(self, kind: str, name: str, point: Point) -> None:
        """Put a node of this `kind`, "signal" or "joint", on the link `name`, where that is nearest to the `point`."""
        with self._change() as new, self._drawing(new) as draft:
            settle(draft, draft.link(name).name)
            new.selected = "node", moving.put(draft, require_choice("kind", kind, EQUIPMENT), name, _point(point))

    def move(self, name: str, point: Point) -> None:
        """Move the node `name` to a `point`.

        A signal or a joint moves along its line. Any other node moves in the drawing alone, in every scheme.
        """
        x, y = _point(point)
        with self._change() as new, self._drawing(new) as draft:
            new.selected = "node", name
            if moving.slides(draft, name):
                settle(draft, draft.legs(name)[0].link.name)
                moving.slide(draft, name, (x, y))
            else:
                with rearranging(draft):
                    for own in (draft, new.draft):
                        own.change_node(name, x=x, y=y)

    def set(self, what: str, name: Any, key: str, value: Any = None) -> None:
        """Set one field of a form, or take one of its actions.

        Args:
            what: "node", "link", "bridge", "type", "scheme", "signalling" or "case".
            name: Which one, where there are several. A bridge is named by its point.
            key: That of the `Field`.
            value: As typed, ticked or chosen. An action has none.
        """
        setters: dict[str, Callable[[Revision, Any, str, Any], None]] = {
            "node": self._set_on_node,
            "link": self._set_on_link,
            "bridge": self._set_on_bridge,
            "type": self._set_on_type,
            "scheme": self._set_on_scheme,
            "signalling": self._set_on_signalling,
            "case": self._set_on_case,
        }
        with self._change() as new:
            setters[require_choice("The element", what, setters)](new, name, key, value)

    @contextmanager
    def _change(self) -> Iterator[Revision]:
        old = self.now
        new = replace(old, draft=old.draft.copy())
        yield new
        diagram = new.draft.diagram()
        if diagram != old.draft.diagram() or new.draft.schemes != old.draft.schemes:
            new.case = replace(new.case, diagram=diagram if diagram.links else None, schemes=new.draft.schemes)
            new.case = traffic.kept_to_platforms(new.case, old.case.diagram)
            # All schemes have the one traffic, so it follows only a change to them all.
            if new.assumes_traffic and not self.only_scheme and new.draft.schemes == old.draft.schemes:
                new.case = replace(new.case, train_types=(), traffic=())
                with suppress(InputError):  # a drawing with faults has no ways through
                    new.case = traffic.with_assumed_traffic(new.case)
        if (new.case, new.assumptions) != (old.case, old.assumptions):
            self._advance(new)

    def _advance(self, new: Revision) -> None:
        self.past, self.now, self.future = [*self.past[-_MOST_UNDONE:], self.now], new, []

    @contextmanager
    def _drawing(self, new: Revision, for_all: bool = False) -> Iterator[Draft]:
        """The draft to change: that of the scheme in view if the change is for it alone."""
        scheme = None if for_all else self.only_scheme
        if new.drawn_for != self.only_scheme:  # to lay equipment anew would change more than is asked
            new.draft.settle_all()
            new.drawn_for = self.only_scheme
        if scheme is None:
            yield new.draft
            return
        yield (own := OneScheme(new.draft, scheme))
        new.draft = own.merged()
        if new.selected and new.selected[0] != "bridge":
            new.selected = new.selected[0], own.twins.get(new.selected, new.selected[1])

    def _set_on_node(self, new: Revision, name: str, key: str, value: Any) -> None:
        with self._drawing(new, _is_for_all(key)) as draft:
            node = draft.node(name)
            if key == "flyover":
                with rearranging(draft):
                    crossings.make_flyover(draft, name)
                new.selected = "bridge", [node.x, node.y]
            elif key != "delete":
                new.selected = "node", (new_name := properties.set_on_node(draft, name, key, value))
            elif node.kind in (*EQUIPMENT, "plain"):
                settle(draft, draft.legs(name)[0].link.name)
                draft.dissolve(name)
                new.selected = None
            else:
                raise InputError(f'"{name}" is there because of its lines. Erase one of those.')
        if key == "name" and name not in new.draft.nodes:
            _follow(new, name, new_name, node.kind == "border")
            if f"{name}T" not in new.draft.names():  # the cell that takes its name from the node
                new.case = followed(new.case, "place", f"{name}T", f"{new_name}T")

    def _set_on_link(self, new: Revision, name: str, key: str, value: Any) -> None:
        with self._drawing(new, _is_for_all(key)) as draft:
            track = draft.link(name).track
            if key == "delete":
                names = run_of(draft.diagram(), name).names
                with rearranging(draft):
                    lines.erase(draft, next(own for own in names if own in draft.links))
                new.selected = None
            else:
                new.selected = "link", properties.set_on_link(draft, name, key, value)
        shown = new.selected and new.draft.links[new.selected[1]]
        if key == "assumed" and track and not value:
            new.assumptions = tuple(own for own in new.assumptions if own.element != track)
        elif key == "track" and track and track not in new.draft.diagram().tracks and shown and shown.track:
            _follow(new, track, shown.track, True)
            _follow_tag(new, track, shown.track)

    def _set_on_bridge(self, new: Revision, point: Point, key: str, _: Any) -> None:
        require_choice("The action", key, ("flat",))
        with self._drawing(new) as draft, rearranging(draft):
            crossings.make_flat(draft, _point(point), new.scheme)
            new.selected = None

    def _set_on_type(self, new: Revision, name: str, key: str, value: Any) -> None:
        new.assumes_traffic = False
        if key in ("add", "assume"):
            new.case = traffic.with_new_type(new.case) if key == "add" else traffic.with_assumed_traffic(new.case)
        else:
            new.case = traffic.set_on_type(new.case, new.draft, name, key, value)

    def _set_on_scheme(self, new: Revision, name: str, key: str, value: Any) -> None:
        """A new scheme starts as a copy of the one in view. With a scheme goes all that no other has."""
        views = views_of(new.draft)
        if key == "delete":
            del views[require_choice("The scheme", name, views)]
            if not views:
                raise InputError("The last scheme cannot be removed.")
            # Its name is blanked in the record too, in case a later scheme takes it.
            case = followed(new.case, "scheme", name, "")
            routes = (replace(r, schemes=tuple(filter(None, r.schemes))) for r in case.routes if r.schemes != ("",))
            new.scheme, new.case = next(iter(views)), replace(case, routes=tuple(routes))
        elif (given := text("A scheme's name", value)) in views:
            raise InputError(f'There is already a scheme "{given}".')
        elif key == "add":
            views[given] = views[new.scheme or next(iter(views))]
            new.scheme, self.only = given, True
        else:
            views = {given if scheme == name else scheme: view for scheme, view in views.items()}
            new.scheme, new.case = (
                given,
                followed(new.case, "scheme", require_choice("The scheme", name, new.draft.schemes), given),
            )
        new.draft = with_views(new.draft, views)

    def _set_on_signalling(self, new: Revision, _: Any, key: str, value: Any) -> None:
        new.case = properties.set_on_signalling(new.case, new.draft, key, value)

    def _set_on_case(self, new: Revision, _: Any, key: str, value: Any) -> None:
        if key == "name":
            new.case = replace(new.case, name=text("The station's name", value))
        else:
            new.case = replace(new.case, operating_hours=number("Operating hours", value, 0.01, _MOST_HOURS))


def _revision(case: Case, scheme: str | None, assumptions: tuple[Assumption, ...]) -> Revision:
    draft = Draft(moving.with_positions(case.diagram) if case.diagram else Diagram((), ()), case.schemes)
    return Revision(
        case, draft, not case.diagram and not case.train_types, case.with_scheme(scheme).scheme, assumptions
    )


def _is_for_all(key: str) -> bool:
    """Whether a field is about the element itself, and not about what it is in one scheme."""
    return key == "assumed" or key.startswith(properties.IN_SCHEME)


def _follow(revision: Revision, old: str, new: str, is_place: bool) -> None:
    """After a node or a track has got a new name. The tables of a case name only places: borders and tracks."""
    revision.assumptions = tuple(a._replace(element=new) if a.element == old else a for a in revision.assumptions)
    if is_place:
        revision.case = followed(revision.case, "place", old, new)
    else:  # a closure may name a switch
        revision.case = replace(revision.case, closures=renamed(revision.case.closures, "place", {old: new}))


def _follow_tag(revision: Revision, old: str, new: str) -> None:
    """`allow` and `deny` name a track by a tag. That stays as it is if it, or the new name, means something else."""
    links = revision.draft.links.values()
    if not any(new in link.tags or (old in link.tags and link.track != new) for link in links):
        revision.case = followed(revision.case, "tag", old, new)
        for link in list(links):
            revision.draft.change_link(link.name, tags=tuple(new if tag == old else tag for tag in link.tags))


def _point(point: Point) -> Point:
    x, y = (number("A position", value, -1e9, 1e9) for value in point)
    return x, y
