"""The railways of a large map, in a few passes over the file and in bounded memory."""

import re
from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator
from typing import Any

lazy import osmium

from capkit.core.budget import Progress
from capkit.core.errors import InputError
from capkit.core.files.archives import ZIP_FAULTS
from capkit.layout.importing.formats.documents import Stream, parse_xml, unpacked
from capkit.layout.importing.formats.osm.files import RAILWAYS, Map, Relation, Way, cleaned, from_xml
from capkit.layout.importing.formats.osm.sites import is_platform, is_station, is_stop, names_of
from capkit.layout.importing.stations import matching

MOST_STREAM_BYTES = 2_000_000_000
MOST_BYTES_WITH_NO_STATION = 50_000_000
MOST_RAILWAY_NODES = 3_000_000
# osmium's filter takes a bit for every id up to the largest, so one pass looks for this range of ids: 600 MB at most.
_IDS_A_PASS = 4_800_000_000
_CHUNK_BYTES = 1 << 22
_NOTE = re.compile(rb"<(bounds|remark)\b([^<>]*?)/?>([^<]*)")
_DELETED = re.compile(rb"""<([nwr])(?=[^<]*\saction=["']delete)[^<]*?\sid=["'](-?\d+)""")


def from_stream(stream: Stream, station: str | None) -> Map:
    size = stream.path.stat().st_size
    if size > MOST_STREAM_BYTES:
        limit = f"the limit is {MOST_STREAM_BYTES / 1e6:,.0f} MB"
        raise InputError(f"it has {size / 1e6:,.0f} MB; {limit}. Take a smaller region's extract.")
    if size > MOST_BYTES_WITH_NO_STATION and station is None:
        raise InputError(f"it has {size / 1e6:,.0f} MB, so it holds more than one station. Name one with --station.")
    try:
        with Progress("Reading the map") as progress:
            return _read(stream, station, progress)
    except InputError:
        raise
    except ZIP_FAULTS as error:  # with osmium's RuntimeError, for any fault in the file
        raise InputError(f"it cannot be read: {error}.") from error


def _read(stream: Stream, station: str | None, progress: Progress) -> Map:
    file = osmium.io.File(str(stream.path), stream.format)
    found, deleted = (Map(), set()) if stream.format == "pbf" else _passed_over(stream)

    def live(things: Iterable[Any]) -> Iterator[Any]:
        return (thing for thing in things if thing.visible and (thing.type_str(), thing.id) not in deleted)

    box = osmium.FileProcessor(file).header.box()
    if box.valid() and not found.bounds:
        found.bounds = _place(box.bottom_left), _place(box.top_right)
    for thing in live(osmium.FileProcessor(file).with_filter(osmium.filter.KeyFilter("railway", "public_transport"))):
        if _is_of_railway(thing.tags):
            _add(found, thing)
    if station is not None:  # A misspelt name is refused before the other passes.
        every = [*found.tags.values(), *(thing.tags for own in (found.ways, found.relations) for thing in own.values())]
        named = (t for t in every if "name" in t and (is_station(t) or is_stop(t) or "public_transport" in t))
        other_names: dict[str, set[str]] = defaultdict(set)
        for tags in named:
            other_names[tags["name"]] |= names_of(tags)
        if station.lstrip("nwr") not in found.places.keys() | found.ways.keys() | found.relations.keys():
            matching(station, other_names)
    progress.update(0.3)
    areas = (r for r in found.relations.values() if is_platform(r.tags) or is_station(r.tags))
    outlines = {way for area in areas for way in area.ways} - found.ways.keys()
    for way in live(_by_id(file, osmium.osm.WAY, outlines)):
        _add_way(found, way, {})
    progress.update(0.5)
    wanted = {node for way in found.ways.values() for node in way.nodes} - found.places.keys()
    if len(wanted) > MOST_RAILWAY_NODES:
        limit = f"the limit is {MOST_RAILWAY_NODES:,}"
        raise InputError(f"its railways have {len(wanted):,} nodes; {limit}. Take a smaller region's extract.")
    for index, node in enumerate(live(_by_id(file, osmium.osm.NODE, wanted))):
        if node.location.valid():
            found.places[str(node.id)] = _place(node.location)
        if not index % 1000:
            progress.update(0.5 + index / len(wanted) / 2)
    return found


def _passed_over(stream: Stream) -> tuple[Map, set[tuple[str, int]]]:
    """What osmium does not see in XML: further bounds, Overpass's remark, and what JOSM marks as deleted."""
    deleted: set[tuple[str, int]] = set()
    notes = b""
    with stream.path.open("rb") as file:
        content, rest = unpacked(file, stream.format.removeprefix("osm"), stream.path.name), b""
        while chunk := content.read(_CHUNK_BYTES):
            text = rest + chunk
            rest = text[text.rfind(b"<") :]  # The last tag may go on in the next chunk.
            whole = text.removesuffix(rest)
            if b"delete" in whole:
                deleted.update((kind.decode(), int(number)) for kind, number in _DELETED.findall(whole))
            notes += b"".join(note.expand(rb"<\1\2>\3</\1>") for note in _NOTE.finditer(whole))
    return from_xml(parse_xml(f"<osm>{notes.decode(errors='replace')}</osm>", stream.path.name)), deleted


def _is_of_railway(tags: Any) -> bool:
    """Most of public transport is bus stops, which are not worth the time to copy."""
    if "railway" in tags or any(mode in tags for mode in ("train", *RAILWAYS[2:])):
        return True
    return tags.get("public_transport") != "platform" and tags.get("bus") != "yes"


def _place(location: Any) -> complex:
    return complex(location.lon, location.lat)


def _add(found: Map, thing: Any) -> None:
    name, tags = str(thing.id), cleaned({tag.k: tag.v for tag in thing.tags})
    if thing.is_node():
        if thing.location.valid():
            found.places[name], found.tags[name] = _place(thing.location), tags
    elif thing.is_way():
        if "railway" in tags or is_platform(tags) or is_station(tags):
            _add_way(found, thing, tags)
    else:
        nodes, ways = ([str(member.ref) for member in thing.members if member.type == kind] for kind in "nw")
        found.relations[name] = Relation(nodes, ways, tags)


def _add_way(found: Map, way: Any, tags: dict[str, str]) -> None:
    """A file may carry positions on its ways, and then lack the nodes that have no tags."""
    found.ways[str(way.id)] = Way([str(node.ref) for node in way.nodes], tags)
    found.places |= {str(node.ref): _place(node.location) for node in way.nodes if node.location.valid()}


def _by_id(file: Any, kind: Any, names: Collection[str]) -> Iterator[Any]:
    passes = defaultdict(list)
    for identity in map(int, names):
        passes[max(identity // _IDS_A_PASS, -1)].append(identity)
    for index, identities in passes.items():
        things = osmium.FileProcessor(file, kind)
        if index < 0:  # what an editor has drawn and not yet sent
            yield from (thing for thing in things if thing.id < 0 and str(thing.id) in names)
        else:
            yield from things.with_filter(osmium.filter.IdFilter(identities))
