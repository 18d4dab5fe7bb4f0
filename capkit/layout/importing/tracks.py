"""Where trains may stop: at platforms, and on line that has exit signals."""

from collections import defaultdict
from dataclasses import replace
from itertools import pairwise
from statistics import median

import networkx as nx

from capkit.layout.importing.equipment import CLEAR_OF_SWITCH_M, exits, standing_room, unique
from capkit.layout.importing.survey import Edge, Span, Survey
from capkit.layout.importing.topology import ways_on

# Signalled line that is shorter holds no train, and longer line is a block section.
_SHORTEST_TRACK_M, _LONGEST_TRACK_M = 100.0, 1_500.0
_SHORTEST_PLATFORM_TRACK_M = 30.0
_SHORTEST_REVERSAL_M = 70.0  # a shorter dead end only catches trains that overrun
# Parts of one station's platform on one line may be this far apart, as are the stops for the two directions.
_ONE_PLATFORM_M = 450.0
# A platform may run on a little past its exit signal, and ends no nearer than this to a switch.
_PAST_SIGNAL_M, _PLATFORM_TO_SWITCH_M = 40.0, 10.0


def find_tracks(survey: Survey) -> None:
    """Each further sign of a track counts only where the file gives none of the better ones."""

    def has(kind: str) -> bool:
        return any(edge.spanned(kind) for edge in survey.edges)

    _add_platform_tracks(survey)
    approaches = _approaches(survey)
    for edge in survey.edges:
        if edge not in approaches and edge.service not in ("crossover", "yard", "spur"):
            _add_signalled_tracks(edge, at_borders=False)
    if not survey.routes:  # A file that lists its routes has said where trains go.
        _add_reversing_sidings(survey)
    if not (has("track") and has("platform")):
        for edge in survey.edges:
            if not edge.spanned("track") and edge.service != "crossover":
                for point in _merged(edge.spanned("station")):
                    _add_track(edge, *_around(edge, point), _SHORTEST_TRACK_M)
    if not has("track"):
        for edge in survey.edges:
            _add_signalled_tracks(edge, at_borders=True)
    long = [edge for edge in survey.edges if edge.length_m >= 2 * _SHORTEST_TRACK_M and "border" not in edge.kinds]
    if not has("track"):
        for edge in long or [max(survey.edges, key=lambda edge: edge.length_m)]:
            _add_track(edge, *standing_room(edge), least_m=1)
        survey.assume("track", "", "No platform or exit signal shows where trains stop: every long line is a track.")
    _name_tracks(survey)
    for edge in long if approaches else ():
        if not (edge in approaches or edge.service or edge.spanned("track")):
            text = "This line has no platform or exit signals, so no train uses it. To change that, give it a track."
            survey.assume("track", edge.label, text)


def _merged(spans: list[Span]) -> list[Span]:
    merged: list[Span] = []
    for span in sorted(spans, key=lambda span: (span.value, span.begin)):
        if merged and merged[-1].value == span.value and span.begin - merged[-1].end <= _ONE_PLATFORM_M:
            merged[-1] = replace(merged[-1], end=max(merged[-1].end, span.end))
        else:
            merged.append(span)
    return sorted(merged, key=lambda span: (-span.length_m, span.begin))


def _add_platform_tracks(survey: Survey) -> None:
    """A platform that only reaches past a switch, or lies beside a crossover or a yard stub, makes no track there."""
    found = [(e, p, *_around(e, p)) for e in survey.edges for p in _merged(e.spanned("platform"))]
    longest_m = max((platform.length_m for _, platform, *_ in found), default=0.0)
    rooms = [high - low for *_, low, high in found]
    usual_m = median([room for room in rooms if 2 * room >= max(rooms)] or [0.0])
    for edge, platform, low, high in found:
        is_stop = any(not span.length_m for span in edge.spanned("platform"))
        is_long = platform.length_m >= (
            _SHORTEST_TRACK_M if edge.service else min(0.8 * _SHORTEST_TRACK_M, longest_m / 2)
        )
        is_beside = is_long and platform.length_m >= _SHORTEST_PLATFORM_TRACK_M and edge.service != "crossover"
        least_m = max(_SHORTEST_PLATFORM_TRACK_M, min(0.7 * _SHORTEST_TRACK_M, usual_m / 2))
        if high - low >= least_m and (is_stop or is_beside):
            _add_track(edge, low, high, tags=("platform",))
        elif is_stop or platform.length_m >= _SHORTEST_PLATFORM_TRACK_M:
            text = "This line is beside a platform, but is too short for a train, or a crossover or yard: no track."
            survey.assume("track", edge.label, text)


def _add_reversing_sidings(survey: Survey) -> None:
    """A dead end that joins two platform tracks is where trains change from one to the other, signalled or not.

    One in a yard, or in a model, whose signals are known, counts only behind a terminus, where no line goes on.
    """
    ways = ways_on(survey.edges)
    for stop in (end for end in ways if end.junction.kind == "buffer"):
        edge, (low, high) = stop.edge, standing_room(stop.edge)
        platforms = [end for end in nx.descendants(ways, stop.far) if end.edge.spanned("platform")]
        joins_two = len({end.edge for end in platforms if end.edge.spanned("track")}) > 1
        if not joins_two or edge.spanned("platform") or high - low < _SHORTEST_REVERSAL_M:
            continue
        beyond = (end.junction.kind for platform in platforms for end in nx.descendants(ways, platform.far))
        if (survey.is_mapped and edge.service not in ("yard", "spur")) or "border" not in beyond:
            edge.one_way = 0
            if not edge.spanned("track"):
                _add_track(edge, low, high)


def _approaches(survey: Survey) -> set[Edge]:
    """The running lines that lead to one station's platforms. Their signals are for block sections, not for stops."""
    if not (survey.station or survey.is_mapped):
        return set()
    ends = [end for edge in survey.edges if edge.spanned("track") for end in edge.ends]
    edges = {end.edge for layer in nx.bfs_layers(ways_on(survey.edges), ends) for end in layer}
    return {e for e in edges if e.spanned("track") or "buffer" not in e.kinds}


def _around(edge: Edge, platform: Span) -> tuple[float, float]:
    """A stretch widened to the signals that trains leave it by, or else to what room there is."""
    begin, end = platform.begin, platform.end
    low, high = standing_room(edge)
    if platform.length_m and not edge.marked("joint"):
        low = min(low, max(begin, _PLATFORM_TO_SWITCH_M))
        high = max(high, min(end, edge.length_m - _PLATFORM_TO_SWITCH_M))
    if edge.length_m > _LONGEST_TRACK_M or any(junction.is_cut for junction in edge.junctions):
        margin = CLEAR_OF_SWITCH_M * (1 if platform.length_m else 3)
        low, high = max(low, begin - margin), min(high, end + margin)

    def signal(facing: int, limit: float) -> float | None:
        ahead = [at for at in exits(edge, facing) if 0 < (at - platform.middle) * facing <= _LONGEST_TRACK_M / 2]
        ahead.sort(key=lambda at: at * facing)
        return next((at for at in ahead if (limit - at) * facing <= _PAST_SIGNAL_M), ahead[-1] if ahead else None)

    first, last = signal(-1, begin), signal(1, end)
    return _to_buffers(edge, low if first is None else first, high if last is None else last)


def _to_buffers(edge: Edge, low: float, high: float) -> tuple[float, float]:
    first, last = (kind == "buffer" for kind in edge.kinds)
    near = CLEAR_OF_SWITCH_M
    return 0.0 if first and low < near else low, edge.length_m if last and high > edge.length_m - near else high


def _add_signalled_tracks(edge: Edge, at_borders: bool) -> None:
    """Line between two signals that face away from each other, or else behind one that faces the nearer switch."""
    signals = sorted([*((at, -1) for at in exits(edge, -1)), *((at, 1) for at in exits(edge, 1))])
    stretches = [(low, high) for (low, back), (high, ahead) in pairwise(signals) if (back, ahead) == (-1, 1)]
    if not at_borders and (borders := [end for end in edge.ends if end.junction.kind == "border"]):
        # Toward a border, a track lies inside the home signal, and right behind the switch. The rest is open line.
        end = borders[0]
        homes = [abs(at - end.far.at) for at in exits(edge, -end.facing)]
        inner = ((s, sorted(abs(at - end.far.at) for at in s)) for s in stretches if len(borders) == 1)
        stretches = [s for s, (near, far) in inner if near <= 6 * CLEAR_OF_SWITCH_M and near == min(homes) < far]
    elif not stretches and signals:
        low, high = standing_room(edge)
        stretches = [(low, at) for at in exits(edge, 1)[:1] if at > edge.length_m / 2]
        stretches += [(at, high) for at in exits(edge, -1)[-1:] if at < edge.length_m / 2]
    for low, high in stretches:
        if _SHORTEST_TRACK_M <= high - low <= _LONGEST_TRACK_M:
            _add_track(edge, *_to_buffers(edge, low, high))


def _add_track(edge: Edge, low: float, high: float, least_m: float = 0, tags: tuple[str, ...] = ()) -> None:
    if high - low >= least_m and all(high <= other.begin or other.end <= low for other in edge.spanned("track")):
        edge.spans.append(Span(low, high, "track", tags))


def _beside(edge: Edge, track: Span) -> list[Span]:
    near = _PAST_SIGNAL_M
    return [p for p in edge.spanned("platform") if p.end >= track.begin - near and p.begin <= track.end + near]


def _label(edge: Edge, track: Span) -> str:
    """What the nearest station calls it, or else the label on most of it."""
    if points := [point for point in edge.spanned("station") if point.name]:
        return min(points, key=lambda point: abs(point.begin - track.middle)).name
    overlaps: dict[str, float] = defaultdict(float)
    for span in edge.spanned("label"):
        overlaps[span.value] += max(0, min(span.end, track.end) - max(span.begin, track.begin))
    return max(filter(None, overlaps), key=overlaps.__getitem__, default="")


def _platform_numbers(tracks: list[tuple[Edge, Span]]) -> list[list[str]]:
    """A stop's number is its track's. An island platform has two, of which the other track may settle one."""
    found = []
    for edge, track in tracks:
        numbered = [platform for platform in _beside(edge, track) if platform.name]
        best = [p for p in numbered if not p.length_m] or [p for p in numbered if ";" not in p.name] or numbered
        numbers = list(dict.fromkeys(number for platform in best for number in platform.name.split(";")))
        found.append([number for number in numbers if number == _label(edge, track).lstrip("0")] or numbers)
    settled = {numbers[0] for numbers in found if len(numbers) == 1}
    return [[number for number in numbers if number not in settled] or numbers for numbers in found]


def _name_tracks(survey: Survey) -> None:
    """By the file's label. Labels that repeat gain their station's name, or else a number."""
    tracks = [(edge, track) for edge in survey.edges for track in edge.spanned("track")]
    found = []
    for (edge, track), numbers in zip(tracks, _platform_numbers(tracks), strict=True):
        station = next(filter(None, (platform.value for platform in _beside(edge, track))), "")
        found.append((edge, track, _label(edge, track) or "/".join(numbers) or edge.id or "track", station, numbers))
    stations = {label: {s for _, _, other, s, _ in found if other == label} - {""} for _, _, label, *_ in found}
    taken = {"*"}
    for edge, track, label, station, numbers in sorted(found, key=lambda row: (not row[1].value, -row[1].length_m)):
        name = unique(f"{station} {label}" if station and len(stations[label]) > 1 else label, taken)
        # The pieces of one line keep its number, so that a timetable may mean any of them.
        if not numbers and name != label and label.isdecimal():
            numbers = [label]
        tags = (*track.value, *(f"platform:{number}" for number in numbers if number != name and track.value))
        edge.spans[edge.spans.index(track)] = replace(track, name=name, value=tags)
        if track.value and name != label and name.startswith(f"{label}."):
            text = "Two tracks have one name, as where a switch divides a platform. Each takes a train of its own."
            survey.assume("track", name, text)
        if not track.value:
            survey.assume("track", name, "The file shows no platform here. Trains are taken to be able to stop.")
