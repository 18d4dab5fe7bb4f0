"""What a layout file says, in a form that no longer depends on its format."""

import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from itertools import pairwise
from typing import Any, Literal, NamedTuple

import numpy as np

from capkit.layout.importing.formats.documents import clean

METRES_A_DEGREE = 111_200
RESTRICTION_ENDS = math.inf
MarkKind = Literal[
    "signal", "distant", "stop", "joint", "buffer", "plain",
    "turnout", "via", "speed", "gradient", "place", "usual", "note",
]  # fmt: skip


@dataclass(eq=False)
class Mark:
    """A point on an edge. `facing` is 1 for trains that run toward its end, -1 toward its start, and 0 for both.

    A `turnout` has the speed over a branch, or None if it diverges at a speed that is not given. A `via` shows which
    branch of the switch `name` this is. A `speed` or `gradient` holds from here on, through junctions, until the next;
    None only stops the one before, and `RESTRICTION_ENDS` brings back the speed before that. A `place` has longitude
    and latitude as a complex number. `usual` faces as trains usually run. A `note` has an assumption's topic and text.
    A `distant` announces the next main `signal`, whose value is the distance to it. A train's head halts at a `stop`.
    """

    at: float
    kind: MarkKind
    facing: int = 0
    name: str = ""
    ids: tuple[str, ...] = ()
    value: Any = None
    main: bool = True  # of a signal: whether it starts train routes
    divides: bool = True
    reason: str = ""  # why it was added, if the file does not have it


@dataclass(frozen=True)
class Span:
    """A stretch of an edge, or a point on it.

    A `platform` has its station's name, and its number as `name`. A `station` names the station of a line that may
    have no platform, and `name` is what it calls the line.
    A `label` has the track's name, a `service` what kind of side track it is, and a `track` its tags.
    """

    begin: float
    end: float
    kind: Literal["platform", "station", "label", "service", "speed", "gradient", "track"]
    value: Any = ""
    name: str = ""

    @property
    def length_m(self) -> float:
        return self.end - self.begin

    @property
    def middle(self) -> float:
        return (self.begin + self.end) / 2


@dataclass(eq=False)
class Junction:
    """An end of the line, a switch or a crossing. A reader gives `kind` only for a border or a buffer."""

    name: str = ""
    id: str = ""
    kind: str = ""
    assumed: bool = False
    turn_is_guessed: bool = False  # of a single slip
    is_cut: bool = False  # of a border where the file goes on
    is_midway: bool = False  # of a buffer stop with line on both sides
    direction: str = "both"  # of a border
    ends: list[End] = field(default_factory=list, repr=False)
    notes: list[tuple[str, str]] = field(default_factory=list)

    @property
    def ids(self) -> tuple[str, ...]:
        """As for a Mark."""
        return (self.id,)

    def note(self, topic: str, text: str) -> None:
        """An assumption that counts only if this junction is part of the station."""
        self.notes.append((topic, text))

    def assume(self, topic: str, text: str) -> None:
        """The same, where the junction itself is to be marked as assumed."""
        self.assumed = True
        self.note(topic, text)


@dataclass(eq=False)
class Edge:
    """Unbranched line. Its two `ends` have the start first.

    `level` is how much the edge should be drawn level. `across_m` is how far to the left of the station's axis it lies,
    where that is known.
    """

    id: str
    length_m: float
    marks: list[Mark] = field(default_factory=list)
    spans: list[Span] = field(default_factory=list)
    one_way: int = 0
    level: float = 1.0
    across_m: float = 0.0
    closed: bool = False

    def __post_init__(self) -> None:
        self.ends = [End(self, Junction(), "right"), End(self, Junction(), "left")]

    @property
    def junctions(self) -> list[Junction]:
        return [end.junction for end in self.ends]

    @property
    def kinds(self) -> list[str]:
        """Of the junctions at its two ends."""
        return [junction.kind for junction in self.junctions]

    @property
    def label(self) -> str:
        """What a planner would know it by."""
        return next((span.value for span in self.spanned("label")), self.id)

    def take(self, end: End) -> None:
        """Make an end of another edge this one's, on the same side. What was joined to it stays joined."""
        self.ends[end.side] = end
        end.edge = self

    @property
    def service(self) -> str:
        """What most of it is, such as "yard" or "crossover". A running line has none."""
        spans = self.spanned("service")
        is_mostly = 2 * sum(span.length_m for span in spans) > self.length_m
        return max(spans, key=lambda span: span.length_m).value if is_mostly else ""

    @property
    def is_siding(self) -> bool:
        return self.service in ("siding", "yard", "spur")

    def place(self, at: float) -> complex | None:
        marks = self.marked("place")
        return complex(np.interp(at, [m.at for m in marks], [m.value for m in marks])) if marks else None

    def note(self, topic: str, element: str, text: str, at: float = 0.0) -> None:
        """An assumption that counts only if this place is part of the station."""
        self.marks.append(Mark(at, "note", name=element, value=(topic, text)))

    def reverse(self) -> None:
        length = self.length_m
        for mark in self.marks:
            mark.at, mark.facing = length - mark.at, -mark.facing
        self.marks.reverse()
        self.spans = [
            replace(s, begin=length - s.end, end=length - s.begin, value=-s.value if s.kind == "gradient" else s.value)
            for s in self.spans
        ]
        self.one_way = -self.one_way
        self.ends.reverse()

    def marked(self, *kinds: str) -> list[Mark]:
        return sorted((mark for mark in self.marks if mark.kind in kinds), key=lambda mark: mark.at)

    def spanned(self, *kinds: str) -> list[Span]:
        return [span for span in self.spans if span.kind in kinds]

    def cut(self, positions: Sequence[float]) -> list[Edge]:
        """The pieces between these rising positions, with ends of their own. They may have no length."""
        bounds = [0.0, *positions, self.length_m]
        pieces, left = [], list(self.marks)
        for index, (begin, end) in enumerate(pairwise(bounds)):
            last = index == len(positions)
            # A signal at a switch stands before it.
            own = [m for m in left if last or m.at < end or (m.at == end and (m.kind, m.facing) == ("signal", 1))]
            taken = set(own)
            left = [mark for mark in left if mark not in taken]
            spans = [
                replace(span, begin=max(span.begin, begin) - begin, end=min(span.end, end) - begin)
                for span in self.spans
                if (span.begin < end and span.end > begin) or (not span.length_m and begin <= span.begin <= end)
            ]
            marks = [replace(mark, at=mark.at - begin) for mark in own]
            marks += [Mark(at - begin, "place", value=p) for at in (begin, end) if (p := self.place(at)) is not None]
            pieces.append(replace(self, length_m=end - begin, marks=marks, spans=spans))
        return pieces

    def split(self, positions: Sequence[float]) -> list[Edge]:
        """As `cut`, but the pieces take the edge's place: the outer two get its ends."""
        pieces = self.cut(positions)
        pieces[0].take(self.ends[0])
        pieces[-1].take(self.ends[1])
        return pieces


@dataclass(eq=False)
class End:
    """Where an edge meets its junction. A reader gives only a `label`, which `topology` makes the junction."""

    edge: Edge = field(repr=False)
    junction: Junction
    leg: str
    label: Junction | None = None
    leftness: float = 0.0  # orders the branches of a switch as seen from it
    diverges: bool = False

    @property
    def side(self) -> int:
        """0 at the start of the edge, and 1 at its end."""
        return self.edge.ends.index(self)

    @property
    def far(self) -> End:
        return self.edge.ends[1 - self.side]

    @property
    def at(self) -> float:
        return self.edge.length_m * self.side

    @property
    def facing(self) -> int:
        """That of the trains which run toward this end."""
        return 2 * self.side - 1

    def mark(self, kind: MarkKind, facing: int = 0, name: str = "", value: Any = None) -> None:
        self.edge.marks.append(Mark(self.at, kind, facing, name, value=value))


class ListedRoute(NamedTuple):
    """`entry` and `exit` are ids, and `positions` has the position of each switch by its id."""

    name: str
    entry: str
    exit: str
    positions: dict[str, str]


class Plane(NamedTuple):
    """The ground near `centre` as complex numbers in metres, with east along `east`."""

    centre: complex
    east: complex = 1

    def of(self, degrees: Any) -> Any:
        step = degrees - self.centre
        eastward = ((step.real + 180) % 360 - 180) * math.cos(math.radians(self.centre.imag))
        return (eastward + 1j * step.imag) * METRES_A_DEGREE * self.east


@dataclass
class Survey:
    """Trains pass between the two ends of each of `joins`. Those of `touches` only meet, as at a crossing.

    Of a map or a network with several stations, one is always cut out. A model is read whole unless one is named.
    """

    name: str
    format: str
    plane: Plane | None = None  # of a map, where the tracks run along the real axis
    is_network: bool = False
    station: str = ""  # the one to cut out
    is_cut: bool = False
    other_names: dict[str, set[str]] = field(default_factory=dict)  # of each station
    edges: list[Edge] = field(default_factory=list)
    joins: list[tuple[End, End]] = field(default_factory=list)
    touches: list[tuple[End, End]] = field(default_factory=list)
    routes: list[ListedRoute] = field(default_factory=list)
    sections: list[tuple[str, frozenset[str]]] = field(default_factory=list)  # each name, with the ids of its limits
    assumptions: list[tuple[str, str, str]] = field(default_factory=list)  # topic, element and text
    doubts: list[str] = field(default_factory=list)

    @property
    def is_mapped(self) -> bool:
        """Whether the order of each junction's legs was measured, and not merely stated."""
        return self.plane is not None

    @property
    def joined(self) -> set[End]:
        """The ends from which trains pass on."""
        return {end for pair in self.joins for end in pair}

    def assume(self, topic: str, element: str, text: str) -> None:
        self.assumptions.append((topic, element, text))

    def add_stations(self, names: dict[str, str]) -> dict[str, str]:
        """From each station's id and name to a title that no other has."""
        counts = Counter(names.values())
        titles = {key: name if counts[name] == 1 else f"{name} ({clean(key)})" for key, name in names.items()}
        self.other_names |= {title: {key, names[key]} for key, title in titles.items()}
        return titles

    def add_cut(self, edge: Edge, cuts: Sequence[float]) -> list[Edge]:
        """Add an edge as pieces that run through into each other."""
        pieces = edge.split(cuts)
        self.edges += pieces
        self.joins += [(low.ends[1], high.ends[0]) for low, high in pairwise(pieces)]
        return pieces
