"""A survey from a map: the lines of one railway, with their signals, stops and ends."""

import math
import re
from collections import defaultdict
from itertools import pairwise

import numpy as np
from scipy.spatial import KDTree

from capkit.core.errors import InputError
from capkit.core.wording import some
from capkit.layout.importing.formats.documents import clean
from capkit.layout.importing.formats.osm.files import RAILWAYS, Map, Tags, Way
from capkit.layout.importing.formats.osm.junctions import BEYOND_THE_EDGE_M, Legs, speed_kmh
from capkit.layout.importing.formats.osm.platforms import at_own_height, platforms
from capkit.layout.importing.formats.osm.sites import (
    Site,
    choose_site,
    find_sites,
    is_disused,
    numbers_of,
    site_of,
    titles,
)
from capkit.layout.importing.stations import require_one_station
from capkit.layout.importing.survey import Edge, End, Junction, Mark, Plane, Span, Survey

# Around a named station: how much of the map is read, and how much gives the direction of its tracks.
_AROUND_M, _AXIS_M = 4_000.0, 500.0
_ABREAST_M = 100.0
# A line that ends this far from every edge of the map was not cut there.
_WELL_INSIDE_M = 2_000.0
_NEIGHBOURS = 24
# A piece of line that is this far off its neighbours' direction, in radians, is a crossover and not a running line.
_ASLANT = 0.04
_JUNCTIONS = ("switch", "railway_crossing")
_MAIN_SIGNALS = {"main", "combined", "train_protection"}
_NOT_IN_USE = ("disused", "abandoned", "razed", "construction", "proposed")


def read(found: Map, name: str, station: str | None = None) -> Survey:
    return _Reader(found, name, station).read()


def _is_shut(tags: Tags) -> bool:
    return tags.get("railway") in _NOT_IN_USE or ("railway" in tags and is_disused(tags))


def _has_signal(tags: Tags, kind: str) -> bool:
    value = tags.get(f"railway:signal:{kind}", "no")
    if kind == "train_protection":  # Lines with cab signalling have marker boards instead.
        return tags.get(f"railway:signal:{kind}:type") == "block_marker" or "stop_marker" in value
    return value != "no"


def _gradient_permille(text: str) -> float | None:
    match = re.fullmatch(r"([+-]?[0-9]{1,3}(?:\.[0-9]+)?)\s*([%‰])", text)
    return float(match[1]) * (10 if match[2] == "%" else 1) if match else None


class _Reader:
    """Positions are complex numbers in metres, turned so that the tracks run along the real axis."""

    def __init__(self, found: Map, name: str, station: str | None) -> None:
        self.map, self.tags = found, found.tags
        lines = {n: w for n, w in found.ways.items() if w.tags.get("railway") in RAILWAYS and not is_disused(w.tags)}
        if not lines:
            raise InputError("it has no way tagged railway=rail.")
        sites = find_sites(found)
        self.site = None if station is None else choose_site(station, sites)
        self.degrees = self._around(lines)
        # Of the lines alone, since nothing else is kept of a large file.
        every = np.array([found.places[n] for way in lines.values() for n in way.nodes if n in found.places] or [0j])
        self.extent = complex(every.real.min(), every.imag.min()), complex(every.real.max(), every.imag.max())
        lines = {n: way for n, way in lines.items() if not self.degrees.keys().isdisjoint(way.nodes)}
        if not lines:
            where = f' near "{station}"' if self.site else ""
            raise InputError(f"its railway ways have no nodes{where}. Export the ways together with their nodes.")
        present = {way.tags["railway"] for way in lines.values()}
        self.railway = self._railway(lines, present)
        self.rails = {n: way for n, way in lines.items() if way.tags["railway"] == self.railway}
        self.is_clipped = any(node not in found.places for way in self.rails.values() for node in way.nodes)
        self.sites = [s for s in sites if s is self.site or (self.railway in s.railways and self._is_around(s))]
        self.plane = self._plane()
        self.places = {node: self.plane.of(at) for node, at in self.degrees.items()}
        self.survey = Survey(name, "OpenStreetMap", self.plane)
        if others := sorted(present - {self.railway, "tram"}):
            self.survey.assume("line", "", f"Only railway={self.railway} is read. Left out: {some(others)}.")
        self.ends: dict[str, list[End]] = defaultdict(list)
        self.lines: dict[Edge, tuple[complex, complex]] = {}
        self.way_tags: dict[Edge, Tags] = {}
        self.continued: dict[End, End] = {}
        self.titles: dict[Site, str] = {}
        self.has_outlines = False
        self.shut = {n for way in found.ways.values() if _is_shut(way.tags) for n in way.nodes}

    def read(self) -> Survey:
        seen: set[frozenset[str]] = set()
        for name, way in self.rails.items():
            for first, second in pairwise(way.nodes):
                pair = frozenset((first, second))
                if first != second and (first in self.places or second in self.places) and pair not in seen:
                    seen.add(pair)
                    self._add_segment(first, second, clean(name), way.tags)
        if not self.lines:
            raise InputError("its railway ways have no nodes. Export the ways together with their nodes.")
        if self.site is None:
            require_one_station(sum(len(ends) != 2 for ends in self.ends.values()), [s.name for s in self.sites])
        self.continued = {a: b for ends in self.ends.values() if len(ends) == 2 for a, b in (ends, ends[::-1])}
        self._weigh_levels()
        self._add_stations()
        middle = sum(start for start, _ in self.lines.values()) / len(self.lines)
        for node, ends in self.ends.items():
            kind = self.tags[node].get("railway")
            if len(ends) == 1 or (len(ends) == 2 and kind == "buffer_stop"):
                for end in ends:
                    self._add_end(node, end)
            elif len(ends) == 2 and kind not in _JUNCTIONS and not self._doubles_back(ends):
                self.survey.joins.append((ends[0], ends[1]))
            else:
                self._add_junction(node, ends, self.places[node] - middle)
        return self.survey

    def _around(self, lines: dict[str, Way]) -> dict[str, complex]:
        places = self.map.places
        nodes = list(dict.fromkeys(node for way in lines.values() for node in way.nodes if node in places))
        if self.site is None or not nodes:
            return {node: places[node] for node in nodes}
        gaps = np.abs(Plane(self.site.points[0]).of(np.array([places[node] for node in nodes])))
        inside = {nodes[index] for index in np.flatnonzero(gaps < _AROUND_M)}
        # A straight line may have nodes that are kilometres apart.
        pairs = (p for way in lines.values() if not inside.isdisjoint(way.nodes) for p in pairwise(way.nodes))
        inside |= {node for pair in pairs if not inside.isdisjoint(pair) for node in pair}
        return {node: places[node] for node in nodes if node in inside}

    def _is_around(self, site: Site) -> bool:
        return self.site is None or self.site.distance_m(site.points[0]) < 2 * _AROUND_M

    def _railway(self, lines: dict[str, Way], present: set[str]) -> str:
        if self.site and self.site.stops:
            present = self.site.railways
        elif self.site:
            near = {}
            for kind in present & self.site.railways or present:
                nodes = (node for way in lines.values() if way.tags["railway"] == kind for node in way.nodes)
                near[kind] = self.site.distance_m(np.array([self.degrees[n] for n in nodes if n in self.degrees]))
            present = {kind for kind in near if near[kind] <= min(near.values()) + 2 * _ABREAST_M}
        return next(railway for railway in RAILWAYS if railway in present)

    def _plane(self) -> Plane:
        known = self.degrees
        pairs = [
            (known[a], known[b]) for w in self.rails.values() for a, b in pairwise(w.nodes) if {a, b} <= known.keys()
        ]
        plane = Plane(self.site.points[0] if self.site else pairs[0][0] if pairs else 0j)
        flat = [(plane.of(first), plane.of(second)) for first, second in pairs]
        close = [pair for pair in flat if self.site and min(map(abs, pair)) < _AXIS_M]
        # Squaring a direction makes it the same whichever way the way was drawn.
        steps = [second - first for first, second in close or flat]
        axis = sum((step * step / abs(step) for step in steps if step), 0j) ** 0.5 or 1
        axis = -axis if abs(axis.imag) > abs(axis.real) and axis.imag < 0 else axis
        return Plane(plane.centre, abs(axis) / axis)

    def _add_segment(self, first: str, second: str, way: str, tags: Tags) -> None:
        whole = first in self.places and second in self.places
        edge = Edge(way, abs(self.places[second] - self.places[first]) if whole else BEYOND_THE_EDGE_M)
        edge.one_way = {"yes": 1, "-1": -1}.get(tags.get("oneway", ""), 0)
        if usual := {"forward": 1, "backward": -1}.get(tags.get("railway:preferred_direction", "")):
            edge.marks.append(Mark(edge.length_m / 2, "usual", usual))
        speeds = [speed_kmh(tags.get(f"maxspeed{suffix}", "")) for suffix in ("", ":forward", ":backward")]
        spans = [
            Span(0, edge.length_m, "label", tags.get("railway:track_ref")),
            Span(0, edge.length_m, "service", tags.get("service")),
            Span(0, edge.length_m, "gradient", _gradient_permille(tags.get("incline", ""))),
            *(Span(0, edge.length_m, "speed", speed) for speed in speeds),
        ]
        edge.spans += [span for span in spans if span.value]
        if tags.get("tracks", "1") != "1":
            edge.note("line", f"w{way}", "One way stands for several tracks here (tracks=*): read as a single track.")
        for end, node in zip(edge.ends, (first, second), strict=True):
            if node in self.places:
                end.mark("place", value=self.degrees[node])
                if node not in self.ends and node in self.tags:
                    self._add_signal(node, end)
                self.ends[node].append(end)
            else:
                end.label = Junction(kind="border")
                text = f"The extract cuts the line here: a border, {BEYOND_THE_EDGE_M:g} m beyond the last node."
                end.label.assume("end", text)
        if whole:
            start, stop = self.places[first], self.places[second]
            if stop.real < start.real:
                edge.reverse()
                start, stop = stop, start
            self.lines[edge], edge.across_m = (start, stop), start.imag
        self.way_tags[edge] = tags
        self.survey.edges.append(edge)

    def _add_signal(self, node: str, end: End) -> None:
        tags, identity = self.tags[node], f"n{clean(node)}"
        name = tags.get("ref", "").split(";")[0].strip() or identity
        direction = tags.get("railway:signal:direction", tags.get("direction", ""))
        facing = {"forward": 1, "backward": -1}.get(direction, 0)
        kinds = {kind for kind in (*_MAIN_SIGNALS, "distant", "stop") if _has_signal(tags, kind)}
        in_use = {kind for kind in kinds if tags.get(f"railway:signal:{kind}:deactivated") != "yes"}
        if in_use & {"distant", "combined"} and tags.get("railway:signal:distant:repeated") != "yes":
            end.mark("distant", facing)
        if "stop" in in_use:
            end.mark("stop", facing)
        if in_use & _MAIN_SIGNALS:
            end.edge.marks.append(Mark(end.at, "signal", facing, name, (identity,)))
            if facing or direction == "both":
                return
            text = "The map gives this signal no direction: taken to face both ways."
        elif kinds - in_use:
            text = "This signal is deactivated: left out."
        else:
            placing = ("railway:signal:direction", "railway:signal:position")
            has_kind = any(key.startswith("railway:signal:") and key not in placing for key in tags)
            if has_kind or tags.get("railway") != "signal":
                return
            text = "The map does not say what kind of signal this is: left out."
        end.edge.note("signal", name, text, end.at)

    def _weigh_levels(self) -> None:
        starts, stops = np.array(list(self.lines.values())).T
        steps, middles = stops - starts, (starts + stops) / 2
        points = np.column_stack([middles.real, middles.imag])
        near = KDTree(points).query(points, k=list(range(1, min(_NEIGHBOURS, len(points)) + 1)))[1]
        angles = np.angle(steps[near] ** 2 * np.conj(steps[:, None]) ** 2) / 2
        # The median of the angles to its neighbours, by length.
        usual = np.quantile(angles, 0.5, axis=1, weights=np.abs(steps[near]) + 1e-9, method="inverted_cdf")
        for edge, angle in zip(self.lines, usual, strict=True):
            edge.level = 0.0 if edge.service == "crossover" else math.exp(-((angle / _ASLANT) ** 2))

    def _add_stations(self) -> None:
        served: list[tuple[Site, Tags, Edge, float, float]] = []
        for site in self.sites:
            for node in (node for node in site.stops if node in self.ends):
                end = self.ends[node][0]
                served.append((site, self.tags[node], end.edge, end.at, end.at))
        beside = []
        for tags, corners, stretches in platforms(self.map, self.railway, self.plane, self.lines, self.way_tags):
            site = site_of(tags, corners, self.sites, self.railway)
            beside += [(site, tags, *stretch) for stretch in stretches]
        self.has_outlines = bool(beside)
        known: dict[Site, list[Tags]] = defaultdict(list)
        for site, _, edge, *_ in served:
            known[site].append(self.way_tags[edge])
        for site, tags, edge, *_ in beside:
            if at_own_height(tags, self.way_tags[edge], []):
                known[site].append(self.way_tags[edge])
        for site, tags, edge, low, high in beside:
            if not known[site] or at_own_height(tags, self.way_tags[edge], known[site]):
                served.append((site, tags, edge, float(low), float(high)))
        self.titles = named = titles(self.sites)
        with_platforms = {site for site, *_ in served}
        if len(self.sites) == 1 and not self.sites[0].name:
            named[self.sites[0]] = ""
        for site, tags, edge, low, high in served:
            edge.spans.append(Span(low, high, "platform", named[site], ";".join(numbers_of(tags))))
        for site in self.sites:
            if site not in with_platforms and site.anchor is not None:
                self._add_abreast(named[site], self.plane.of(site.anchor))
        self.survey.station = named[self.site] if self.site else ""

    def _add_abreast(self, station: str, place: complex) -> None:
        """Of a station that is only a point on the map: the lines that pass it, or end at it."""
        last = {ends[0] for ends in self.ends.values() if len(ends) == 1}
        for edge, (start, stop) in self.lines.items():
            if abs(place - start) < edge.length_m + _ABREAST_M and edge.length_m and edge.service in ("", "siding"):
                local = (place - start) * (stop - start).conjugate() / edge.length_m
                at = min(max(local.real, 0.0), edge.length_m)
                if abs(local - at) < _ABREAST_M and (at == local.real or edge.ends[at > 0] in last):
                    edge.spans.append(Span(at, at, "station", station))

    def _add_end(self, node: str, end: End) -> None:
        """An end with no buffer stop is a border only where the extract may have stopped there."""
        label = end.label = Junction(id=f"n{clean(node)}", kind="buffer")
        line = [own.edge for own in self._plain_line(end)]
        stops = [edge for edge in line if edge.spanned("platform", "station")]
        is_siding, kind = "service" in self.way_tags[end.edge], self.tags[node].get("railway")
        if kind != "buffer_stop":
            is_dead = self.is_clipped or is_siding or self._ends_at_platform(end) or node in self.shut
            is_dead |= self._depth_m(node, self.map.bounds or self.extent) > _WELL_INSIDE_M
            is_outside = self.map.bounds is not None and self._depth_m(node, self.map.bounds) < 0
            if is_outside or (kind in _JUNCTIONS and node not in self.shut) or not is_dead:
                label.kind = "border"
                label.assume("end", "The line ends with no buffer stop: taken as a border.")
                return
            label.assume("end", "The line ends with no buffer stop mapped: taken as one.")
        numbered = next((span.value for edge in line for span in edge.spanned("label")), None)
        if numbered and not (stops or is_siding or self.has_outlines):
            near = [site for site in self.sites if site.distance_m(self.degrees[node]) < _AXIS_M]
            if near or not self.sites:
                site = min(near, key=lambda site: site.distance_m(self.degrees[node]), default=None)
                end.edge.spans.append(Span(end.at, end.at, "platform", self.titles[site] if site else ""))
                text = (
                    "No stop or platform is mapped, but it is a numbered dead end and no siding: taken as a platform."
                )
                end.edge.note("track", numbered, text, end.at)

    def _ends_at_platform(self, last: End) -> bool:
        metres = 0.0
        for end in self._plain_line(last):
            if spans := end.edge.spanned("platform", "station"):
                return metres + min(abs(at - end.at) for span in spans for at in (span.begin, span.end)) < _ABREAST_M
            metres += end.edge.length_m
        return False

    def _plain_line(self, last: End) -> list[End]:
        """The ends by which a train enters each edge, from an end of the line to the first junction."""
        line = [last]
        while (end := self.continued.get(line[-1].far)) and end is not last:
            line.append(end)
        return line

    def _depth_m(self, node: str, box: tuple[complex, complex]) -> float:
        """How far inside the box it lies."""
        low, high = map(Plane(self.degrees[node]).of, box)
        return min(-low.real, -low.imag, high.real, high.imag)

    def _heading(self, end: End) -> complex:
        step = self.lines[end.edge][1 - end.side] - self.lines[end.edge][end.side]
        return step / abs(step) if step else complex(-end.facing)

    def _doubles_back(self, ends: list[End]) -> bool:
        """The two branches of a switch that has no tag, and whose toe the extract lacks."""
        if not all(end.edge in self.lines and end.edge.length_m > 1 for end in ends):
            return False
        return (self._heading(ends[0]) * self._heading(ends[1]).conjugate()).real > 0.8

    def _add_junction(self, node: str, ends: list[End], outward: complex) -> None:
        tags = self.tags[node]
        legs = Legs(self.survey, ends, {end: self._heading(end) for end in ends if end.edge in self.lines}, outward)
        if len(legs.few) == len(legs.many) == 1 and tags.get("railway") != "switch":
            self.survey.joins.append((ends[0], ends[1]))
            return
        label = ends[0].label = Junction(tags.get("ref", ""), f"n{clean(node)}")
        is_shut = node in self.shut or tags.get("railway") == "buffer_stop"
        for end in legs.join(label, tags, {end: end.edge.id for end in ends}, is_shut):
            end.edge.marks.append(Mark(0, "place", value=self.degrees[node]))
