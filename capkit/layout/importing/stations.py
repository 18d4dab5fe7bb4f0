"""Which stations a survey holds, and which of them a name means."""

import re
import unicodedata
from collections import Counter
from collections.abc import Collection, Hashable, Mapping
from dataclasses import replace
from itertools import pairwise

import networkx as nx

from capkit.core.errors import InputError, did_you_mean
from capkit.core.wording import some
from capkit.layout.importing.survey import Edge, Span, Survey
from capkit.layout.importing.topology import MOST_JUNCTIONS

# A platform that names no station belongs to the nearest along the rails, within this distance.
_SAME_STATION_M = 1_500.0
# A mere point this near a station, such as its sidings' or its signal box's, is no other station.
_WITHIN_STATION_M = 1_000.0
_OF_STATIONS = ("platform", "station")


def folded(name: str) -> str:
    """Without case, accents or punctuation."""
    letters = (letter for letter in unicodedata.normalize("NFKD", name) if not unicodedata.combining(letter))
    return " ".join(re.findall(r"[^\W_]+", "".join(letters).casefold()))


def matching(station: str, other_names: Mapping[str, Collection[str]]) -> list[str]:
    """The stations that have this name, or failing that, a name with these words in it."""
    wanted = folded(station)
    names = {title: {folded(name) for name in (title, *others)} for title, others in other_names.items()}
    found = [title for title in names if wanted in names[title]]
    found = found or [title for title in names if any(f" {wanted} " in f" {name} " for name in names[title])]
    if not (wanted and found):
        titles = sorted(filter(None, names))
        known = f"It has: {some(titles, 20)}." if titles else "It names none, so leave --station out."
        raise InputError(f'it has no station "{station}".{did_you_mean(station, titles)} {known}')
    return found


def several(station: str, titles: list[str]) -> str:
    return f'"{station}" fits {len(titles)} stations: {some(sorted(titles), 20)}. Name one of them.'


def require_one_station(count: int, stations: Collection[str] = ()) -> None:
    if count > MOST_JUNCTIONS:
        names = sorted(set(filter(None, stations)))
        advice = f"Name one station with --station: {some(names)}." if len(names) > 1 else "Export a smaller area."
        raise InputError(f"it has {count:,} junctions and ends; the limit is {MOST_JUNCTIONS:,}. {advice}")


def sizes(edges: list[Edge]) -> Counter[str]:
    """How many lines each named station has."""
    return Counter(name for edge in edges for name in {s.value for s in edge.spanned(*_OF_STATIONS)} if name)


def choose(survey: Survey, station: str | None) -> None:
    """Settle `survey.station`. With no name given, a map or a network stands for its largest station."""
    _adopt_platforms(survey.edges)
    found = sizes(survey.edges)
    if survey.station:
        if survey.station not in found:
            raise InputError(f'it has no track at the station "{survey.station}".')
    elif station is not None:
        fitting = matching(station, {name: survey.other_names.get(name, ()) for name in found})
        survey.station = fitting[0] if len(fitting) == 1 else _join_namesakes(survey.edges, station, fitting)
    elif len(found) > 1 and (survey.is_mapped or survey.is_network):
        (largest, most), (_, second) = found.most_common(2)
        holds = f"{len(found):,} stations: {some(sorted(found), 20)}."
        if most == second:
            raise InputError(f"it holds {holds} Name one with --station.")
        survey.station = largest
        survey.doubts.append(f"The file holds {holds} The largest, {largest}, was taken. Choose with --station.")
    elif len(found) == 1 and survey.is_network:
        [survey.station] = found
    if survey.station and not survey.is_mapped:
        for edge, span in _nearest_stations(survey.edges, [survey.station], _WITHIN_STATION_M):
            if span.kind == "station" and span.value != survey.station:
                edge.spans = [other for other in edge.spans if other != span]
    if survey.station or (len(found) == 1 and survey.is_mapped):
        survey.name = (survey.station or next(iter(found))).replace("/", "-").replace("\\", "-")


def _join_namesakes(edges: list[Edge], station: str, titles: list[str]) -> str:
    """Points of one name are one station if they lie together."""
    near = {span.value for _, span in _nearest_stations(edges, titles[:1], _SAME_STATION_M)}
    name, *others = {title.rsplit(" (", 1)[0] for title in titles}
    if others or not near.issuperset(titles):
        raise InputError(several(station, titles))
    for edge in edges:
        edge.spans = [replace(s, value=name) if s.kind in _OF_STATIONS and s.value in titles else s for s in edge.spans]
    return name


def _adopt_platforms(edges: list[Edge]) -> None:
    if not all(span.value for edge in edges for span in edge.spanned("platform")):
        owners = _nearest_stations(edges, sizes(edges), _SAME_STATION_M)
        for edge in edges:
            edge.spans = [replace(s, value=owners[edge, s]) if (edge, s) in owners else s for s in edge.spans]


def _nearest_stations(edges: list[Edge], among: Collection[str], most_m: float) -> dict[tuple[Edge, Span], str]:
    """For each platform or station's point within `most_m` along the rails, the nearest of those stations."""
    graph = nx.Graph()
    places = []
    for edge in edges:
        spans = sorted(edge.spanned(*_OF_STATIONS), key=lambda span: span.middle)
        places += [(edge, span) for span in spans]
        points: list[tuple[Hashable, float]] = [((edge, span), span.middle) for span in spans]
        points = [(edge.junctions[0], 0.0), *points, (edge.junctions[1], edge.length_m)]
        graph.add_weighted_edges_from((a, b, max(0.0, high - low)) for (a, low), (b, high) in pairwise(points))
    sources = [place for place in places if place[1].value in among]
    paths = nx.multi_source_dijkstra_path(graph, sources, most_m) if sources else {}
    return {place: paths[place][0][1].value for place in places if place in paths}
