"""The stations of a map. Stop positions are named in many ways, so they are grouped by their places too."""

import re
from collections import Counter, defaultdict
from dataclasses import dataclass, field

import numpy as np

from capkit.core.errors import InputError
from capkit.layout.importing.formats.osm.files import RAILWAYS, Map, Relation, Tags, Way
from capkit.layout.importing.stations import folded, matching, several
from capkit.layout.importing.survey import Plane

_NAME_KEY = re.compile(r"((alt|official|short|loc|uic|int)_)?name(:.*)?|railway:ref(:.*)?|uic_ref|ref:crs")
_PLATFORM_WORDS = (
    "gleis|bahnsteig|platform|track|voie|quai|binario|v[ií]a|and[eé]n|spoor|spår|spor|tor|peron|raide|laituri"
)
_PLATFORM_IN_NAME = re.compile(rf"[\s,(/:-]*\b(?:{_PLATFORM_WORDS})\b\.?\s*(\d\w{{0,3}}|[a-z])\)?$", re.IGNORECASE)
# How far apart the parts of one station may lie: with one name, with a station node between them, and with neither.
_NAMESAKE_M, _NEAR_M, _BESIDE_M = 1_000.0, 400.0, 150.0


@dataclass(eq=False)
class Site:
    """A station. `railways` are those that it may serve, and `anchor` is where the map puts its name."""

    name: str
    other_names: set[str]
    railways: set[str]
    points: list[complex]
    anchor: complex | None = None
    identity: str = ""
    stops: dict[str, str] = field(default_factory=dict)  # each stop position's railway

    def distance_m(self, places: complex | np.ndarray) -> float:
        plane = Plane(self.points[0])
        return float(np.abs(np.subtract.outer(plane.of(np.array(self.points)), plane.of(places))).min())

    def answers_to(self, name: str) -> bool:
        return bool(name) and folded(name) in map(folded, self.other_names)


def is_stop(tags: Tags) -> bool:
    return tags.get("public_transport") == "stop_position" or tags.get("railway") in ("stop", "tram_stop")


def is_station(tags: Tags) -> bool:
    return tags.get("railway") in ("station", "halt") or (
        tags.get("public_transport") == "station" and bool(modes_of(tags))
    )


def is_platform(tags: Tags) -> bool:
    return tags.get("railway") in ("platform", "platform_edge") or (
        tags.get("public_transport") == "platform" and bool(modes_of(tags))
    )


def is_disused(tags: Tags) -> bool:
    return any(tags.get(key) == "yes" for key in ("disused", "abandoned"))


def modes_of(tags: Tags) -> set[str]:
    """The railways that a station or platform says that it serves."""
    others = (*RAILWAYS[2:], "monorail", "funicular")
    modes = {mode for mode in others if tags.get(mode) == "yes" or tags.get("station") == mode}
    return modes | set(RAILWAYS[:2]) if tags.get("train") == "yes" else modes


def names_of(tags: Tags) -> set[str]:
    names = {name for key, value in tags.items() if _NAME_KEY.fullmatch(key) for name in value.split(";")}
    return {_PLATFORM_IN_NAME.sub("", name).strip() for name in names} - {""}


def numbers_of(tags: Tags) -> list[str]:
    """The platform's numbers. A longer `ref` is the stop's code."""
    for key in ("local_ref", "ref"):
        numbers = [number.strip() for number in re.split("[;,/]", tags.get(key, "")) if number.strip()]
        if numbers and all(len(n) < 4 or key == "local_ref" for n in numbers) and re.search(r"\d|^.$", numbers[0]):
            return numbers
    return _PLATFORM_IN_NAME.findall(tags.get("name", ""))


def find_sites(found: Map) -> list[Site]:
    sites = _Sites()
    areas: list[tuple[str, Way | Relation]] = [(f"w{name}", way) for name, way in found.ways.items()]
    areas += [(f"r{name}", relation) for name, relation in found.relations.items()]
    for node, tags in found.tags.items():
        if is_station(tags) and node in found.places:
            sites.add_station(f"n{node}", tags, found.places[node])
    for identity, area in areas:
        if is_station(area.tags) and (points := [point for line in found.outline(area) for point in line]):
            sites.add_station(identity, area.tags, sum(points) / len(points))
    stop_areas = (r for r in found.relations.values() if r.tags.get("public_transport") == "stop_area")
    area_of = {node: area for area in stop_areas for node in area.nodes}
    stops = {
        node: way.tags["railway"]
        for way in found.ways.values()
        if way.tags.get("railway") in RAILWAYS
        for node in way.nodes
        if node in found.tags and node in found.places and is_stop(found.tags[node])
    }
    for node in sorted(stops, key=lambda node: "name" not in found.tags[node]):
        if not is_disused(found.tags[node]):
            sites.add_stop(node, stops[node], found.tags[node], found.places[node], area_of.get(node))
    for site in sites.every:
        if site.stops:
            site.railways = set(site.stops.values())
    return sites.every


class _Sites:
    def __init__(self) -> None:
        self.every: list[Site] = []
        self._by_band: dict[int, list[Site]] = defaultdict(list)

    def _near(self, place: complex, railways: set[str]) -> list[tuple[float, Site]]:
        band = round(place.imag * 50)
        sites = (s for b in (band - 1, band, band + 1) for s in self._by_band[b] if s.railways & railways)
        close = (site for site in sites if abs(site.points[0].real - place.real) < 0.1)
        return sorted(((site.distance_m(place), site) for site in close), key=lambda pair: pair[0])

    def _add(self, site: Site) -> Site:
        self.every.append(site)
        self._by_band[round(site.points[0].imag * 50)].append(site)
        return site

    def add_station(self, identity: str, tags: Tags, place: complex) -> None:
        if not tags.get("name") or is_disused(tags):
            return
        railways = modes_of(tags) or set(RAILWAYS[:-1])
        same = [s for gap, s in self._near(place, railways) if gap < _NAMESAKE_M and s.answers_to(tags["name"])]
        site = same[0] if same else self._add(Site(tags["name"], set(), set(), [place], place, identity))
        site.other_names |= {tags["name"], identity, *names_of(tags)}
        site.railways |= railways

    def add_stop(self, node: str, railway: str, tags: Tags, place: complex, area: Relation | None) -> None:
        name = _PLATFORM_IN_NAME.sub("", tags.get("name", "")).strip() or (area.tags.get("name", "") if area else "")
        near = self._near(place, {railway})
        members = {f"n{member}" for member in area.nodes} if area else set()
        fitting = (
            *(site for _, site in near if members & site.other_names),
            *(site for gap, site in near if gap < _NAMESAKE_M and site.answers_to(name)),
            *(site for gap, site in near if gap < (_NEAR_M if site.anchor or not name else _BESIDE_M)),
        )
        site = fitting[0] if fitting else self._add(Site(name, names_of(tags), {railway}, [place], None, f"n{node}"))
        site.other_names |= {name, f"n{node}", *(names_of(area.tags) if area else ())} - {""}
        site.points.append(place)
        site.stops[node] = railway


def site_of(platform: Tags, points: np.ndarray, sites: list[Site], railway: str) -> Site:
    """A platform that is far from every station begins one with no name."""
    near = sorted(((site.distance_m(points), site) for site in sites), key=lambda pair: pair[0])
    named = (s for gap, s in near if gap < _NAMESAKE_M and any(map(s.answers_to, names_of(platform))))
    if site := next(named, None) or next((site for gap, site in near if gap < _NEAR_M), None):
        return site
    sites.append(Site("", set(), {railway}, [complex(points.mean())]))
    return sites[-1]


def titles(sites: list[Site]) -> dict[Site, str]:
    """A name for each that no other has."""
    counts = Counter(site.name for site in sites)
    places = {site: f"{site.points[0].imag:.3f}, {site.points[0].real:.3f}" for site in sites}
    return {
        site: site.name if counts[site.name] == 1 and site.name else f"{site.name or 'a station'} at {places[site]}"
        for site in sites
    }


def choose_site(station: str, sites: list[Site]) -> Site:
    """Of a main-line station and a metro's of one name, the first is meant."""
    named = titles(sites)
    by_title = {title: site for site, title in named.items()}
    found = [by_title[title] for title in matching(station, {named[site]: site.other_names for site in sites})]

    def rank(site: Site) -> int:
        return min((RAILWAYS.index(railway) for railway in site.railways if railway in RAILWAYS), default=len(RAILWAYS))

    best = [site for site in found if rank(site) == min(map(rank, found))]
    best = [site for site in best if site.answers_to(station) and folded(site.name) == folded(station)] or best
    if len(best) > 1:
        raise InputError(several(station, [f"{named[site]} ({site.identity})" for site in best]))
    return best[0]
