"""A layout file as XML with no namespaces, or as JSON. It may be packed. No entity is expanded, and nothing fetched."""

import bz2
import gzip
import json
import math
import re
import zipfile
from functools import lru_cache
from pathlib import Path
from typing import IO, Any, NamedTuple
from xml.etree.ElementTree import Element, ParseError

from defusedxml import DefusedXmlException
from defusedxml.ElementTree import fromstring

from capkit.core.errors import InputError
from capkit.core.files.archives import ZIP_FAULTS
from capkit.core.files.decoding import decode
from capkit.core.files.values import BadValue, as_name

MOST_DOCUMENT_BYTES = 100_000_000
# OpenStreetMap XML beyond this is streamed, as .pbf always is.
_MOST_WHOLE_MAP_BYTES = 20_000_000
_DECLARED = re.compile(rb"""\s*<\?xml[^>]*encoding=["']([\w.-]+)""")
_LARGEST_NUMBER = 1e9
_HEAD_BYTES = 4096
_LAYOUT_SUFFIXES = (".xml", ".railml", ".osm", ".json", ".geojson")


class Stream(NamedTuple):
    """An OpenStreetMap file that is read piece by piece. `format` is osmium's name for it."""

    path: Path
    format: str


def read_document(path: Path) -> Element | dict[str, Any] | Stream:
    """What the file is shows in its content, whatever its name."""
    if not path.is_file():
        raise InputError(f"{path}: {'this is not a file' if path.exists() else 'there is no such file'}.")
    try:
        with path.open("rb") as file:
            head = file.read(16)
            file.seek(0)
            if b"OSMHeader" in head:
                return Stream(path, "pbf")
            packing = {b"\x1f\x8b": ".gz", b"BZ": ".bz2", b"PK": ".zip"}.get(head[:2], "")
            content = unpacked(file, packing, path.name)
            data = content.read(_HEAD_BYTES)
            is_map = packing != ".zip" and b"<osm " in data
            is_large = not packing and path.stat().st_size > MOST_DOCUMENT_BYTES
            most = _MOST_WHOLE_MAP_BYTES if is_map else MOST_DOCUMENT_BYTES
            data += b"" if is_large else content.read(most)
    except InputError:
        raise
    except ZIP_FAULTS as error:
        raise InputError(f"{path.name}: cannot be read: {getattr(error, 'strerror', None) or error}.") from error
    if is_large or len(data) > most:
        if is_map:
            return Stream(path, f"osm{packing}")
        raise InputError(
            f"{path.name}: it holds more than {most / 1e6:,.0f} MB, which is the limit for railML and JSON. "
            "Export a smaller area. OpenStreetMap data may be larger as .osm.pbf."
        )
    if b"OSMHeader" in data[:16]:
        raise InputError(f"{path.name}: this is a packed .pbf file. Unpack it first.")
    text = _text(data, path.name).lstrip()
    return _json(text, path.name) if text.startswith("{") else parse_xml(text, path.name)


def unpacked(file: IO[bytes], packing: str, label: str) -> Any:
    if packing != ".zip":
        return gzip.open(file) if packing == ".gz" else bz2.open(file) if packing else file
    archive = zipfile.ZipFile(file)
    names = [n for n in archive.namelist() if n.lower().endswith(_LAYOUT_SUFFIXES) and not n.startswith("__MACOSX")]
    if len(names) != 1:
        raise InputError(f"{label}: this archive holds {len(names)} layout files. Unpack it, and name one.")
    return archive.open(names[0])


def _json(text: str, label: str) -> dict[str, Any]:
    try:
        return json.loads(text)
    except (ValueError, RecursionError) as error:
        raise InputError(f"{label}: this is not valid JSON: {error}.") from error


def parse_xml(text: str, label: str) -> Element:
    try:
        root = fromstring(text)
    except DefusedXmlException as error:
        raise InputError(f"{label}: it declares XML entities, which are not read. Remove its DOCTYPE.") from error
    except (ParseError, ValueError) as error:
        raise InputError(f"{label}: this is not well-formed XML: {error}.") from error
    for element in root.iter():
        element.tag = element.tag.rpartition("}")[2]
        for key in [key for key in element.attrib if "}" in key]:
            element.attrib.setdefault(key.rpartition("}")[2], element.attrib[key])
    return root


def _text(data: bytes, label: str) -> str:
    """As declared, unless an editor has since saved it otherwise."""
    declared = _DECLARED.match(data)
    if declared and not declared[1].lower().startswith(b"utf"):
        try:
            return data.decode(declared[1].decode())
        except LookupError, ValueError:
            pass
    decoded = decode(data, label, prefer_utf8=True)
    if decoded.doubt:
        raise InputError(f"{label}: its encoding is not the one that it declares. Save it as UTF-8.")
    return decoded.text


def describe(element: Element) -> str:
    identity = element.get("id") or element.get("name") or element.get("netElementRef")
    return f'{element.tag} "{identity}"' if identity else f"a {element.tag}"


def number(element: Element, key: str) -> float | None:
    text = element.get(key, "").strip()
    if not text:
        return None
    try:
        value = float(text)
    except ValueError:
        value = math.nan
    if not abs(value) < _LARGEST_NUMBER:
        raise InputError(f'{describe(element)}: {key} is "{text[:40]}", but must be a number.')
    return value


def required_number(element: Element, key: str) -> float:
    value = number(element, key)
    if value is None:
        raise InputError(f"{describe(element)} has no {key}.")
    return value


@lru_cache(maxsize=10_000)  # A map repeats few values very often.
def clean(name: str | None) -> str:
    """A name as a case's tables can hold it."""
    try:
        return as_name(" ".join((name or "").split())[:200])
    except BadValue:
        return ""
