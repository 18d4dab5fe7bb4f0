"""Speed limits and gradients along the edges."""

from collections import defaultdict
from collections.abc import Iterator
from itertools import pairwise

from capkit.layout.importing.survey import RESTRICTION_ENDS, Edge, End, Mark, Span, Survey
from capkit.layout.importing.topology import junctions, onward
from capkit.station.diagram.case import JUNCTIONS, Link

_TURNOUT_M = 50.0
_ASSUMED_TURNOUT_KMH = 40.0
_FASTEST_KMH = 600
_STEEPEST_PERMILLE = 150


def spread(survey: Survey) -> None:
    """Turn every change of speed or gradient into spans."""
    _end_restrictions(survey.edges)
    for kind in ("speed", "gradient"):
        for edge, source, begin, end, facing in _flows(survey.edges, kind):
            if begin != end:
                value = source.value * facing if kind == "gradient" else source.value
                edge.spans.append(Span(min(begin, end), max(begin, end), kind, value))


def settle(survey: Survey) -> None:
    """Add the limits over switches, and put a plain mark wherever the speed changes."""
    if unknown := [edge for edge in survey.edges if edge.length_m and not edge.spanned("speed")]:
        share = sum(edge.length_m for edge in unknown) / sum(edge.length_m for edge in survey.edges)
        survey.assume("speed", "", f"{share:.0%} of the line has no speed limit in the file: {Link.speed_kmh:g} km/h.")
    if any(_differ(edge.spanned("speed")) for edge in survey.edges):
        survey.assume(
            "speed", "", "Where a line has several speed limits, as for its two directions, the lowest holds."
        )
    for junction in junctions(survey.edges):
        ends = junction.ends
        if junction.kind in JUNCTIONS[:-1] and not any(end.diverges or _is_limited(end) for end in ends):
            text = "The file does not say which branch of this switch diverges: both have the line's speed."
            junction.note("speed", text)
    turnouts = [(edge, mark) for edge in survey.edges for mark in edge.marked("turnout")]
    if any(not mark.value for _, mark in turnouts):
        survey.assume("speed", "", f"Diverging branches with no speed in the file have {_ASSUMED_TURNOUT_KMH:g} km/h.")
    for edge, mark in turnouts:
        begin, end = max(0.0, mark.at - _TURNOUT_M), min(edge.length_m, mark.at + _TURNOUT_M)
        edge.spans.append(Span(begin, end, "speed", mark.value or _ASSUMED_TURNOUT_KMH))
    for edge in survey.edges:
        _mark_speed_changes(edge)


def _differ(spans: list[Span]) -> bool:
    ordered = sorted(spans, key=lambda span: span.begin)
    return any(a.value != b.value and min(a.end, b.end) - b.begin > 2 for a, b in pairwise(ordered))


def _is_limited(end: End) -> bool:
    return any(abs(mark.at - end.at) < 1 for mark in end.edge.marked("turnout"))


def speed_kmh(edge: Edge, begin: float, end: float) -> float:
    """The lowest limit of either direction."""
    middle, half = (begin + end) / 2, max(0.0, (end - begin) / 2 - 1)
    limits = [s.value for s in edge.spanned("speed") if s.begin <= middle + half and s.end >= middle - half]
    return min(max(1.0, min(limits, default=Link.speed_kmh)), _FASTEST_KMH)


def gradient_permille(edge: Edge, begin: float, end: float) -> float:
    parts = [(min(end, s.end) - max(begin, s.begin), s.value) for s in edge.spanned("gradient")]
    covered = sum(length for length, _ in parts if length > 0)
    mean = sum(length * value for length, value in parts if length > 0) / max(covered, end - begin) if covered else 0.0
    return round(max(-_STEEPEST_PERMILLE, min(mean, _STEEPEST_PERMILLE)), 2)


def _flows(edges: list[Edge], kind: str) -> Iterator[tuple[Edge, Mark, float, float, int]]:
    """Each stretch on which a change holds: its edge, the change, from where to where, and in which direction."""
    marks = {edge: edge.marked(kind) for edge in edges}
    waiting = [
        (edge.ends[mark.facing > 0], mark.at, mark, True)
        for edge in edges
        for mark in marks[edge]
        if mark.value is not None
    ]
    seen = set()
    while waiting:
        toward, at, source, is_first = waiting.pop()
        edge, facing = toward.edge, toward.facing
        later = [
            mark.at
            for mark in marks[edge]
            if mark.facing == facing
            and ((mark.at - at) * facing > 0 or (mark.at == at and (not is_first or mark.value is None)))
        ]
        yield edge, source, at, min(later, key=lambda position: position * facing, default=toward.at), facing
        for end in [] if later else onward(toward):
            key = (end, source if source.value == RESTRICTION_ENDS else source.value)
            if key not in seen and not _has_straighter_approach(end, toward):
                seen.add(key)
                waiting.append((end.far, end.at, source, False))


def _end_restrictions(edges: list[Edge]) -> None:
    """After a restriction the line has the last higher speed that it had before it."""
    endings = [mark for edge in edges for mark in edge.marked("speed") if mark.value == RESTRICTION_ENDS]
    before: dict[Mark, list[Mark]] = defaultdict(list)
    for edge, source, _, stop, facing in _flows(edges, "speed") if endings else ():
        for mark in edge.marks:
            if (mark.kind, mark.at, mark.facing) == ("speed", stop, facing) and mark is not source:
                before[mark].append(source)

    def speed_before(mark: Mark) -> float | None:
        restricted, seen = None, {mark}
        while earlier := [other for other in before[mark] if other not in seen]:
            seen.add(mark := min(earlier, key=lambda other: other.value))
            if mark.value == RESTRICTION_ENDS:
                restricted = None  # the line had this speed back, so look past that restriction too
            elif restricted is not None and mark.value > restricted:
                return mark.value
            elif restricted is None:
                restricted = mark.value
        return None

    for mark, speed in [(mark, speed_before(mark)) for mark in endings]:
        mark.value = speed


def _has_straighter_approach(end: End, approach: End) -> bool:
    """Line beyond a junction takes its limit and gradient from the line that it continues, not from a siding."""

    def continues(other: End) -> bool:
        return other.diverges == end.diverges

    return not continues(approach) and any(map(continues, onward(end)))


def _mark_speed_changes(edge: Edge) -> None:
    bounds = sorted({0.0, edge.length_m, *(at for span in edge.spanned("speed") for at in (span.begin, span.end))})
    stretches = [(begin, speed_kmh(edge, begin, end)) for begin, end in pairwise(bounds) if end - begin > 2]
    taken = [mark.at for mark in edge.marked("signal", "joint")]
    for (_, before), (at, after) in pairwise(stretches):
        if before != after and all(abs(at - other) > 1 for other in taken):
            edge.marks.append(Mark(at, "plain", divides=False))
