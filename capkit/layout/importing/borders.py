"""The names of a map's borders, and the direction in which trains usually cross each."""

from collections import Counter

import numpy as np

from capkit.layout.importing.equipment import unique
from capkit.layout.importing.survey import Edge, End, Plane, Survey
from capkit.layout.importing.topology import ends_of

YARD = "yard"
_LONGEST_BAY_M = 500.0
_POINTS = {"north": 1j, "east": 1, "south": -1j, "west": -1}
# The two points that the tracks run toward count this much more, so that parallel lines share a name.
_ALONG_THE_TRACKS = 1.5


def describe_borders(survey: Survey) -> None:
    if survey.is_network:
        _open_ends(survey)
    ends = [end for end in ends_of(survey.edges) if end.junction.kind == "border"]
    if survey.plane:
        _name_by_compass(survey.plane, ends, survey.edges)
    for side in (0, 1):
        usual = {end: _usual(end) for end in ends if end.side == side}
        # Alone, a line must serve both directions, whatever it prefers.
        if {"in", "out"} <= set(usual.values()):
            for end, direction in usual.items():
                end.junction.direction = direction
                if direction != "both":
                    text = "The file gives this line a usual direction: trains cross its border only that way."
                    end.junction.note("direction", text)


def _open_ends(survey: Survey) -> None:
    """RailJSON closes every line with a buffer stop, even where the model merely ends."""
    ends = [end for end in ends_of(survey.edges) if len(end.junction.ends) == 1]
    if any(end.junction.kind == "border" for end in ends):
        return
    for end in (end for end in ends if not end.junction.is_midway):
        if all(abs(span.begin - end.at) > _LONGEST_BAY_M for span in end.edge.spanned("station")):
            end.junction.kind = "border"
            text = "Every line of the file ends in a buffer stop. This one lies outside the station: a border."
            end.junction.assume("end", text)


def _usual(end: End) -> str:
    marks = end.edge.marked("usual")
    if not marks or end.edge.one_way:
        return "both"
    return "out" if min(marks, key=lambda mark: abs(mark.at - end.at)).facing == end.facing else "in"


def _name_by_compass(plane: Plane, ends: list[End], edges: list[Edge]) -> None:
    """By where each lies from the platforms, and the track number or else their order across the line."""

    def place(edge: Edge, at: float) -> complex:
        return plane.of(edge.place(at) or plane.centre)

    places = {end: place(end.edge, end.at) for end in ends}
    stops = [place(e, s.middle) for e in edges for s in e.spanned("platform", "station")]
    middle = np.mean(stops or [*places.values()] or 0)
    turned = {name: point * plane.east for name, point in _POINTS.items()}
    points = {name: p * _ALONG_THE_TRACKS if abs(p.real) > abs(p.imag) else p for name, p in turned.items()}
    unnumbered: Counter[str] = Counter()
    taken: set[str] = set()
    for end in sorted(ends, key=lambda end: -places[end].imag):
        stem = max(points, key=lambda name: ((places[end] - middle) * points[name].conjugate()).real)
        if end.edge.is_siding and not end.edge.spanned("platform"):
            stem += f"-{YARD}"
        labels = sorted(end.edge.spanned("label"), key=lambda span: abs(span.middle - end.at))
        unnumbered[stem] += not labels
        end.junction.name = f"{stem}-{labels[0].value if labels else unnumbered[stem]}"
    for end in ends:
        end.junction.name = unique(end.junction.name, taken)
