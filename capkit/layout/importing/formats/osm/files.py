"""A map from OpenStreetMap XML, Overpass JSON or GeoJSON."""

import re
import sys
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple
from xml.etree.ElementTree import Element

from capkit.core.errors import InputError
from capkit.layout.importing.formats.documents import clean, number, required_number

# The first of these that a station has is its railway. Trams in the street outside are not.
RAILWAYS = ("rail", "narrow_gauge", "subway", "light_rail", "tram")
# How GDAL packs the tags that have no column.
_OTHER_TAG = re.compile(r'"((?:[^"\\]|\\.)*)"=>"((?:[^"\\]|\\.)*)"')

Tags = dict[str, str]


class Way(NamedTuple):
    nodes: list[str]
    tags: Tags


class Relation(NamedTuple):
    nodes: list[str]
    ways: list[str]
    tags: Tags


@dataclass
class Map:
    """`places` has each node's longitude and latitude as a complex number. A way may name nodes that are absent."""

    places: dict[str, complex] = field(default_factory=dict)
    tags: dict[str, Tags] = field(default_factory=lambda: defaultdict(dict))
    ways: dict[str, Way] = field(default_factory=dict)
    relations: dict[str, Relation] = field(default_factory=dict)
    bounds: tuple[complex, complex] | None = None  # south-west and north-east
    _at: dict[complex, str] = field(default_factory=dict)

    def add_node(self, name: Any, lon: float, lat: float, tags: Mapping[str, Any] | None = None) -> str:
        """Overpass repeats things without their tags, so a second mention only adds. With no id, the place is one."""
        if not (abs(lon) <= 180 and abs(lat) <= 90):
            raise InputError(f"a node at {lon:g}, {lat:g} is not on the globe. Give longitude and latitude in degrees.")
        place = complex(round(lon, 7), round(lat, 7))
        name = self._at.get(place, f"x{len(self._at) + 1}") if name is None else str(name)
        self._at.setdefault(place, name)
        self.places[name] = complex(lon, lat)
        if tags:
            self.tags[name] |= cleaned(tags)
        return name

    def add_way(self, name: Any, nodes: list[str], tags: Mapping[str, Any]) -> str:
        known = self.ways.get(name := str(name), Way([], {}))
        self.ways[name] = Way(max(known.nodes, nodes, key=len), known.tags | cleaned(tags))
        return name

    def outline(self, thing: Way | Relation) -> list[list[complex]]:
        """The lines that it is drawn with, as far as the map has them."""
        ways = [thing] if isinstance(thing, Way) else [self.ways[way] for way in thing.ways if way in self.ways]
        return [line for way in ways if (line := [self.places[node] for node in way.nodes if node in self.places])]


def cleaned(tags: Mapping[str, Any]) -> Tags:
    return {sys.intern(key): clean(str(value)) for key, value in tags.items() if value is not None}


def from_xml(root: Element) -> Map:
    live = (element for element in root if element.get("action") != "delete" and element.get("visible") != "false")
    nodes_first = sorted(live, key=lambda element: element.tag != "node")
    found = _from_elements(map(_as_json, nodes_first), root.findtext("remark"))
    boxes = [[number(b, key) or 0 for key in ("minlon", "minlat", "maxlon", "maxlat")] for b in root.iterfind("bounds")]
    if boxes:
        west, south, east, north = zip(*boxes, strict=True)
        found.bounds = complex(min(west), min(south)), complex(max(east), max(north))
    return found


def _as_json(element: Element) -> dict[str, Any]:
    """A node, a way, a relation or a member of one, as Overpass would write it."""
    thing: dict[str, Any] = {
        "type": element.get("type", element.tag),
        "id": element.get("id"),
        "ref": element.get("ref"),
        "tags": {tag.get("k", ""): tag.get("v", "") for tag in element.findall("tag")},
        "nodes": [point.get("ref") for point in element.findall("nd")],
        "geometry": list(map(_as_json, element.findall("nd"))),
        "members": list(map(_as_json, element.findall("member"))),
    }
    if "lon" in element.attrib:
        thing |= {key: required_number(element, key) for key in ("lon", "lat")}
    return thing


def from_overpass(document: dict[str, Any]) -> Map:
    nodes_first = sorted(document["elements"], key=lambda element: element["type"] != "node")
    return _from_elements(nodes_first, document.get("remark"))


def _from_elements(elements: Iterable[dict[str, Any]], remark: str | None) -> Map:
    def node(element: dict[str, Any], name: Any) -> str:
        if "lon" not in element:
            return str(name)
        return found.add_node(name, float(element["lon"]), float(element["lat"]), element.get("tags"))

    def way(element: dict[str, Any], name: Any) -> str:
        points, names = element.get("geometry") or [], element.get("nodes") or []
        pairs = zip(points or [None] * len(names), names or [None] * len(points), strict=True)
        return found.add_way(name, [node(point or {}, own) for point, own in pairs], element.get("tags", {}))

    if remark and "error" in remark:
        raise InputError(f"Overpass stopped early, so the map is not whole: {clean(remark)}")
    found = Map()
    for element in elements:
        if element["type"] == "node":
            node(element, element["id"])
        elif element["type"] == "way":
            way(element, element["id"])
        elif element["type"] == "relation":
            members = element.get("members", [])
            nodes = [node(member, member["ref"]) for member in members if member["type"] == "node"]
            ways = [way(member, member["ref"]) for member in members if member["type"] == "way"]
            if element.get("tags"):
                found.relations[str(element["id"])] = Relation(nodes, ways, cleaned(element["tags"]))
    return found


def from_geojson(document: dict[str, Any]) -> Map:
    """GeoJSON has no shared nodes, so lines meet, and points lie on them, where their coordinates are equal."""
    found, shapes = Map(), []
    for index, feature in enumerate(document.get("features", [document]), 1):
        given = feature.get("properties") or {}
        tags = given | dict(_OTHER_TAG.findall(given.get("other_tags") or ""))
        tags |= given["tags"] if isinstance(given.get("tags"), dict) else {}
        identity = str(given.get("@id") or feature.get("id") or given.get("osm_id") or index).rpartition("/")[2]
        shapes += [(kind, identity, tags, points) for kind, points in _shapes(feature.get("geometry"))]
    for kind, identity, tags, points in sorted(shapes, key=lambda shape: shape[0] != "Point"):
        if kind == "Point":
            place = complex(round(points[0], 7), round(points[1], 7))
            is_new = place not in found._at and identity not in found.places
            found.add_node(identity if is_new else None, points[0], points[1], tags)
        else:
            nodes = [found.add_node(None, point[0], point[1]) for point in points]
            found.add_way(identity if identity not in found.ways else f"{identity}.{len(found.ways)}", nodes, tags)
    return found


def _shapes(geometry: dict[str, Any] | None) -> Iterator[tuple[str, Any]]:
    """Each point or line of a geometry."""
    if not geometry:
        return
    kind = geometry["type"]
    for part in geometry.get("geometries", ()):
        yield from _shapes(part)
    parts: Iterable[Any] = [geometry["coordinates"]] if "coordinates" in geometry else []
    for _ in range(kind.startswith("Multi") + kind.endswith("Polygon")):
        parts = [inner for outer in parts for inner in outer]
    yield from (("Point" if kind.endswith("Point") else "Line", part) for part in parts)
