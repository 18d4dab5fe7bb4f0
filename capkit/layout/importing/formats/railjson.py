"""OSRD's RailJSON: track sections, the nodes that join their ends, and what lies along them."""

import math
from itertools import accumulate, pairwise
from typing import Any, cast

from capkit.core.errors import InputError
from capkit.layout.importing.formats.documents import clean
from capkit.layout.importing.survey import Edge, End, Junction, Mark, Plane, Span, Survey

Thing = dict[str, Any]

_STRAIGHT = [("A1", "B1"), ("A2", "B2")]
_WAYS_BY_TYPE = {
    "link": [("A", "B")],
    "point_switch": [("A", "B1"), ("A", "B2")],
    "crossing": _STRAIGHT,
    "single_slip_switch": [*_STRAIGHT, ("A1", "B2")],
    "double_slip_switch": [*_STRAIGHT, ("A1", "B2"), ("A2", "B1")],
}
_NO_NAMES = ("", "placeholder_track", "??")
_FACING = {"START_TO_STOP": 1, "STOP_TO_START": -1}
_CODES = ("trigram", "uic", "main_code")
_UNREAD = {
    "sight_distance": "The signals' sighting distances are left out: sighting_s of [signalling] stands for them.",
    "group_change_delay": "The switches' change times are left out: route_setting_s of [signalling] includes them.",
}


def read(document: Thing, name: str) -> Survey:
    return _Reader(document, name).read()


def _id(reference: Any) -> str:
    """Early versions refer to a thing by an object with its id."""
    return str(reference["id"] if isinstance(reference, dict) else reference)


def _field(thing: Thing, key: str) -> str:
    """From the thing or any of its extensions."""
    holders = (thing, *(thing.get("extensions") or {}).values())
    return next((clean(str(holder[key])) for holder in holders if holder and holder.get(key)), "")


def _number(thing: Thing, key: str) -> float:
    value = thing[key]
    if not isinstance(value, int | float) or not abs(value) < 1e9:
        raise InputError(f'"{thing.get("id", "a part")}": {key} is {str(value)[:40]!r}, but must be a number.')
    return float(value)


class _Reader:
    def __init__(self, document: Thing, name: str) -> None:
        self.document = document
        self.survey = Survey(name, "RailJSON", is_network=True)
        self.edges: dict[str, Edge] = {}

    def _each(self, *keys: str) -> list[Thing]:
        return [thing for key in keys for thing in self.document.get(key) or ()]

    def read(self) -> Survey:
        survey = self.survey
        for section in self._each("track_sections"):
            self._add_section(section)
        self._add_nodes()
        for kind, key in (("buffer", "buffer_stops"), ("joint", "detectors")):
            for thing in self._each(key):
                edge, at = self._spot(thing)
                edge.marks.append(Mark(at, cast(Any, kind), 0, clean(_id(thing)), (_id(thing),)))
        for signal in self._each("signals"):
            settings = [logical.get("settings") or {} for logical in signal.get("logical_signals") or ()]
            distant = [own.get("distant") == "true" for own in settings]
            (edge, at), name = self._spot(signal), _field(signal, "label") or clean(_id(signal))
            facing = _FACING.get(signal["direction"], 0)
            edge.marks.append(Mark(at, "signal", facing, name, (_id(signal),), main=not (distant and all(distant))))
            if any(distant):
                edge.marks.append(Mark(at, "distant", facing))
        points = self._each("operational_points")
        titles = survey.add_stations({_id(point): _field(point, "name") or clean(_id(point)) for point in points})
        for point in points:
            title = titles[_id(point)]
            survey.other_names[title].update(filter(None, (_field(point, key) for key in _CODES)))
            for part in point["parts"]:
                edge, at = self._spot(part)
                edge.spans.append(Span(at, at, "station", title, _field(part, "local_track_name")))
        for section in self._each("speed_sections"):
            self._add_speed(section)
        if self._each("routes"):
            survey.assume("route", "", "The file's routes are not read: every way over the switches is allowed.")
        for key, text in _UNREAD.items():
            if any(thing.get(key) for thing in self._each("signals", "switches", "track_nodes")):
                survey.assume("unread", "", text)
        return survey

    def _edge(self, thing: Thing) -> Edge:
        if (name := _id(thing["track"])) not in self.edges:
            raise InputError(
                f'"{thing.get("id", "a part")}" names the track section "{name}", which is not in the file.'
            )
        return self.edges[name]

    def _spot(self, thing: Thing) -> tuple[Edge, float]:
        edge = self._edge(thing)
        return edge, min(max(_number(thing, "position"), 0.0), edge.length_m)

    def _end(self, port: Thing) -> End:
        return self._edge(port).ends[{"BEGIN": 0, "END": 1}[port["endpoint"]]]

    def _add_section(self, section: Thing) -> None:
        edge = Edge(clean(_id(section)), _number(section, "length"))
        if self.edges.setdefault(_id(section), edge) is not edge or edge.length_m < 0:
            raise InputError(f'track section "{edge.id}" is there twice, or its length is below 0.')
        self.survey.edges.append(edge)
        label = _field(section, "track_name")
        edge.spans.append(Span(0, edge.length_m, "label", edge.id if label in _NO_NAMES else label))
        for slope in section.get("slopes") or ():
            edge.spans.append(
                Span(_number(slope, "begin"), _number(slope, "end"), "gradient", _number(slope, "gradient"))
            )
        places = [complex(*point[:2]) for point in (section.get("geo") or {}).get("coordinates") or ()]
        if places and all(abs(place.real) <= 180 and abs(place.imag) <= 90 for place in places):
            along = [0.0, *accumulate(abs(Plane(first).of(second)) for first, second in pairwise(places))]
            if along[-1]:
                scale = edge.length_m / along[-1]
                edge.marks += [Mark(at * scale, "place", value=place) for at, place in zip(along, places, strict=True)]

    def _add_nodes(self) -> None:
        survey, types = self.survey, dict(_WAYS_BY_TYPE)
        for own in self._each("extended_switch_types", "switch_types", "extended_track_node_types"):
            types[_id(own)] = [(way["src"], way["dst"]) for group in own["groups"].values() for way in group]
        survey.joins += [(self._end(link["src"]), self._end(link["dst"])) for link in self._each("track_section_links")]
        for node in self._each("switches", "track_nodes"):
            kind = _id(node.get("switch_type") or node["track_node_type"])
            if kind not in types:
                raise InputError(f'switch "{_id(node)}" has the type "{kind}", which the file does not describe.')
            ports = {name: self._end(port) for name, port in node["ports"].items()}
            survey.joins += [(ports[a], ports[b]) for a, b in types[kind] if a in ports and b in ports]
            survey.touches += pairwise(ports.values())
            for end in list(ports.values())[:1]:
                end.label = Junction(_field(node, "label") or clean(_id(node)), clean(_id(node)))

    def _add_speed(self, section: Thing) -> None:
        key = "speed_limit" if "speed_limit" in section else "speed"
        for part in section["track_ranges"]:
            edge, (low, high) = self._edge(part), sorted((_number(part, "begin"), _number(part, "end")))
            if section.get("on_routes") or section.get("speed_limit_by_tag"):
                text = "Speed limits that hold only for some trains or routes are not read."
                edge.note("speed", "", text, min(low, edge.length_m))
            if section.get(key) is not None and section[key] != math.inf and not section.get("on_routes"):
                edge.spans.append(Span(low, high, "speed", 3.6 * _number(section, key)))
