"""What a planner would look for in an imported station before trusting it."""

from collections.abc import Iterator

import networkx as nx

from capkit.core.wording import some
from capkit.layout.importing.stations import sizes
from capkit.layout.importing.survey import Survey
from capkit.layout.importing.topology import ways_on
from capkit.station.case import Case

_PLAUSIBLE_PLATFORM_TRACK_M = (60.0, 1_200.0)
_PLAUSIBLE_SWITCH_TO_SWITCH_M = 5.0
_STATIONS_APART_M = 1_500.0
_MOST_LINES_A_SIDE = 10


def doubt_survey(survey: Survey) -> Iterator[str]:
    stations = sorted(sizes([edge for edge in survey.edges if edge.spanned("track")]))
    if len(stations) > 1:
        yield (
            f"The case holds {len(stations)} stations ({some(stations)}), and a train may stop at any of them, so its "
            "capacity is that of none. Choose one with --station, or give each type a row for each station, and allow "
            "that station's tag."
        )
    elif (apart_m := _platforms_apart_m(survey)) > _STATIONS_APART_M:
        yield f"Platforms lie {apart_m / 1000:.1f} km apart along one line. Is this more than one station?"
    for side in (0, 1) if survey.is_mapped else ():
        lines = sum(edge.kinds[side] == "border" and not edge.is_siding for edge in survey.edges)
        if lines > _MOST_LINES_A_SIDE:
            yield (
                f"{lines} lines leave one end of the station. If the map stops inside the throat, the conflicts beyond "
                "are missing and the capacity is too high: export a larger area."
            )
    lengths = [edge.length_m for edge in survey.edges]
    if max(lengths) < 10 * _PLAUSIBLE_SWITCH_TO_SWITCH_M:
        yield f"The longest line has {max(lengths):g} m. Are the file's lengths in metres?"


def _platforms_apart_m(survey: Survey) -> float:
    graph, gaps = ways_on(survey.edges), [0.0]
    tracks = {e: own for e in survey.edges if (own := [track for track in e.spanned("track") if track.value])}
    for toward in (end for end in graph if end.edge in tracks):
        gaps += [b.begin - a.end for a in tracks[toward.edge] for b in tracks[toward.edge]]
        own_m = min(abs(toward.at - at) for track in tracks[toward.edge] for at in (track.begin, track.end))
        for end, metres in nx.single_source_dijkstra_path_length(graph, toward).items():
            if end.edge in tracks and end.edge is not toward.edge and end.side == toward.side:
                gaps.append(own_m + metres - max(abs(end.at - track.begin) for track in tracks[end.edge]))
    return max(gaps)


def doubt_case(case: Case, unreached: list[str], length_m: float | None) -> Iterator[str]:
    """`unreached` are the platform tracks that were left out, and `length_m` is that of the example trains."""
    platforms = [cell for cell in case.cells if cell.kind == "track" and "platform" in cell.tags]
    borders, (least_m, most_m) = set(case.border_names), _PLAUSIBLE_PLATFORM_TRACK_M
    used = nx.DiGraph((route.origin, route.destination) for route in case.routes)
    left = {place for border in borders.intersection(used) for place in nx.ancestors(used, border)}
    lengths = {f"{cell.name} ({cell.length_m:,.0f} m)": cell.length_m for cell in platforms if cell.length_m}
    numbers = {tag.removeprefix("platform:"): cell.name for cell in platforms for tag in cell.tags if ":" in tag}
    found = {
        "No route reaches these platform tracks, so they are left out": unreached,
        "No route leads from these platform tracks to a border": [c.name for c in platforms if c.name not in left],
        "These platform tracks have implausible lengths": [n for n, m in lengths.items() if not least_m <= m <= most_m],
        "These platform tracks are too short for the example trains": [
            name for name, metres in lengths.items() if least_m <= metres < (length_m or 0)
        ],
        "These platform numbers are also the names of other tracks, which a timetable will get": [
            f"{number} (track {track})"
            for number, track in numbers.items()
            if number in case.tracks and not track.startswith(f"{number}.")
        ],
        "No route uses these borders": [b for b in (case.diagram.borders if case.diagram else ()) if b not in used],
    }
    yield from (f"{what}: {some(names)}." for what, names in found.items() if names)
    if not platforms and not unreached:
        yield "The file shows no platform, so trains may stop on any track."
