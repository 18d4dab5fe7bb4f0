"""Which stops of a feed are one station, and which are one platform."""

import math
import re
from collections import defaultdict
from collections.abc import Collection, Iterable, Sequence
from typing import NamedTuple

from capkit.core.errors import InputError, did_you_mean
from capkit.core.files.archives import Archive
from capkit.core.files.columns import fold
from capkit.layout.importing.stations import folded
from capkit.station.timetable.names import number_of

Position = tuple[float, float]  # latitude and longitude
Point = tuple[float, float]  # metres east and north

SAME_STATION_M = 500  # the longest platforms
_METRES_A_DEGREE = 111_195
_PLATFORM = r"(?:platform|plat|pl|track|trk|gleis|gl|bahnsteig|spoor|voie|quai|binario|v[ií]a|and[eé]n|sp[oå]r|raide)"
_DIRECTION = r"(?:(?:north|south|east|west|in|out)\s?bound|[nsew]b)"
_SUFFIX = re.compile(rf"[\s,(\-–]+(?:{_PLATFORM}\b\.?\s*(\d+\s?[a-h]*|[a-z])|({_DIRECTION})(?: platform)?)\)?$", re.I)
_NOT_PLATFORMS = ("2", "3", "4")  # the location types of entrances, nodes and boarding areas


class Stop(NamedTuple):
    name: str
    parent: str
    platform_code: str
    position: Position | None
    code: str
    level: str
    zone: str


_UNLISTED = Stop("", "", "", None, "", "", "")


class Stations:
    """A station is a parent with its stops, or stops that have one name and lie together. It goes by one stop's id."""

    def __init__(self, feed: Archive) -> None:
        self.stops: dict[str, Stop] = {}
        more = ["stop_name", "parent_station", "platform_code", "stop_lat", "stop_lon", "stop_code", "level_id"]
        rows = feed.stream("stops.txt", ["stop_id"], ["location_type", *more, "stop_timezone"])
        for _, (key, kind, name, parent, platform, lat, lon, *rest) in rows:
            if kind not in _NOT_PLATFORMS:
                suffix = _SUFFIX.search(name)
                platform = re.sub(rf"(?i)^{_PLATFORM}\b\.?\s*", "", platform) or (suffix and suffix[1]) or ""
                self.stops[key] = Stop(name, parent, platform, position_of(lat, lon), *rest)
        self._station = {key: stop.parent for key, stop in self.stops.items() if stop.parent}
        self.parents = parents = set(self._station.values())
        namesakes: dict[str, list[str]] = defaultdict(list)
        for key in sorted(self.stops.keys() - self._station.keys(), key=lambda key: (key not in parents, key)):
            name = _plain(self.name(key))
            others = namesakes[name] if name and key not in parents else []
            near = next((other for other in others if self.apart_m(key, other) <= SAME_STATION_M), None)
            self._station[key] = near or key
            if near is None:
                namesakes[name].append(key)

    def of(self, stop: str) -> str:
        return self._station.get(stop, stop)

    def __getitem__(self, stop: str) -> Stop:
        return self.stops.get(stop, _UNLISTED)

    def name(self, stop: str) -> str:
        return _SUFFIX.sub("", self[stop].name) or stop

    def code(self, stop: str) -> str:
        return self[stop].platform_code

    def apart_m(self, stop: str, other: str) -> float:
        """0 where the feed does not say."""
        here, there = self[stop].position, self[other].position
        return math.hypot(*offset_m(here, there)) if here and there else 0

    def members(self, station: str) -> set[str]:
        return {stop for stop, its in self._station.items() if its == station} | {station}

    def find(self, wanted: str | Sequence[str]) -> dict[str, list[set[str]]]:
        """For each id or name, the stops of every station that it may mean."""
        if not isinstance(wanted, str):
            return {text: self._named(text) for text in (str(item).strip() for item in wanted)}
        try:
            return {wanted: self._named(wanted)}
        except InputError:
            if all(part in self.stops for part in wanted.split()):
                return self.find(wanted.split())
            if "," not in wanted:
                raise
            return self.find([part for part in wanted.split(",") if part.strip()])

    def _named(self, text: str) -> list[set[str]]:
        """A platform stands for its parent. The id of a stop that has none stands for that stop alone."""
        if text in self.stops:
            station = self.stops[text].parent or text
            return [self.members(station) if station in self.parents else {text}]
        plain, folded = _plain(text), text.casefold()
        for named in (
            (key for key, stop in self.stops.items() if folded in (stop.name.casefold(), self.name(key).casefold())),
            (key for key, stop in self.stops.items() if plain in (_plain(stop.name), _plain(self.name(key)))),
            (key for key, stop in self.stops.items() if stop.code == text),
        ):
            if plain and (found := sorted({self.of(key) for key in named})):
                return [self.members(station) for station in found]
        names = sorted({self.name(key) for key in self.stops}, key=lambda name: (len(name), name))
        within = [f'"{name}"' for name in names if plain and plain in _plain(name)][:5]
        hint = f" Did you mean {' or '.join(within)}?" if within else did_you_mean(text, [*names, *self.stops])
        raise InputError(f'stops.txt has no stop with the id or name "{text}".{hint}')

    def centre(self, stops: Iterable[str]) -> Position | None:
        known = [position for stop in stops if (position := self[stop].position or self[self.of(stop)].position)]
        return (sum(p[0] for p in known) / len(known), sum(p[1] for p in known) / len(known)) if known else None

    def platforms(self, neighbours: dict[str, set[str]]) -> dict[str, str]:
        """For each stop in use, the one stop that stands for its platform, or "" if it names no platform.

        `neighbours` has the lines and the next stations of each. Two railways that cross may each have a platform 1.
        """
        codes = {stop: self.code(stop) for stop in neighbours}
        numbered = any(map(number_of, codes.values()))
        platforms: dict[str, str] = {}
        for stop in sorted(codes, key=lambda stop: (len(codes[stop]), stop)):
            code = codes[stop]
            either = re.fullmatch(r"\d+\s*[/-]\s*\d+", code) and numbered
            if either or (not code and (numbered or stop in self.parents or len(codes) == 1)):
                platforms[stop] = ""
                continue
            same = (
                other
                for other in filter(None, platforms.values())
                if code
                and (number_of(code) or code) == (number_of(codes[other]) or codes[other])
                and self[stop].level == self[other].level
                and (code != codes[other] or neighbours[stop] & neighbours[other])
            )
            platforms[stop] = next(same, stop)
        return platforms

    def are_directions(self, stops: Collection[str]) -> bool:
        """Whether these may stand for the two directions of travel, and not for two platforms."""
        return len(stops) == 2 and all(re.fullmatch(rf"(?i)|[nsew]|{_DIRECTION}", self.code(stop)) for stop in stops)


def offset_m(origin: Position, position: Position) -> Point:
    east = (position[1] - origin[1] + 180) % 360 - 180
    return east * _METRES_A_DEGREE * math.cos(math.radians(origin[0])), (position[0] - origin[0]) * _METRES_A_DEGREE


def position_of(lat: str, lon: str) -> Position | None:
    try:
        position = float(lat.replace(",", ".")), float(lon.replace(",", "."))
    except ValueError:
        return None
    return position if abs(position[0]) <= 90 and abs(position[1]) <= 180 else None


def _plain(name: str) -> str:
    return fold(name if name.isascii() else folded(name))
