"""Which rails each mapped platform lies beside."""

import re
from collections.abc import Iterator
from itertools import pairwise

import numpy as np

from capkit.layout.importing.formats.osm.files import Map, Relation, Tags, Way
from capkit.layout.importing.formats.osm.sites import is_disused, is_platform, modes_of
from capkit.layout.importing.survey import Edge, Plane

# An outline runs beside the rails. A platform that is drawn as a line lies further off.
_OUTLINE_REACH_M, _LINE_REACH_M = 4.0, 7.0
_STEP_M = 5.0
_MOST_STEPS = 400
_PARALLEL = 0.9  # a cosine

Stretch = tuple[Edge, float, float]


def platforms(
    found: Map, railway: str, plane: Plane, lines: dict[Edge, tuple[complex, complex]], way_tags: dict[Edge, Tags]
) -> Iterator[tuple[Tags, np.ndarray, list[Stretch]]]:
    """Each platform of this railway with its tags, its corners in degrees, and the stretches of line that it serves."""
    edges = [edge for edge in lines if edge.length_m]
    starts, stops = np.array([lines[edge] for edge in edges], dtype=complex).reshape(-1, 2).T
    middles, halves = (starts + stops) / 2, np.abs(stops - starts) / 2
    things: list[Way | Relation] = [*found.ways.values(), *found.relations.values()]
    for thing in things:
        if not (_serves(thing.tags, railway) and (outline := found.outline(thing))):
            continue
        corners = np.concatenate(outline)
        flat = plane.of(corners)
        is_line = isinstance(thing, Way) and thing.nodes[0] != thing.nodes[-1]
        reach = _LINE_REACH_M if is_line and thing.tags.get("railway") != "platform_edge" else _OUTLINE_REACH_M
        near = np.flatnonzero(np.abs(middles - flat.mean()) < halves + np.abs(flat - flat.mean()).max() + reach)
        points, headings = _samples([plane.of(np.array(line)) for line in outline])
        turns = np.conj(stops[near] - starts[near]) / (2 * halves[near])
        local = (points[:, None] - starts[near]) * turns
        beside = (local.real >= 0) & (local.real <= 2 * halves[near]) & (np.abs(local.imag) < reach)
        beside &= np.abs((headings[:, None] * turns).real) > _PARALLEL
        gaps = np.array([_storeys_apart(thing.tags, way_tags[edges[index]]) for index in near])
        if not beside.any() or (least := gaps[beside.any(axis=0)].min()) > (1 if _has_height(thing.tags) else 9):
            continue
        beside &= gaps == least
        # Each point serves the nearest line alone, or the nearest on each side if the platform is drawn as a line.
        leftward = (headings[:, None] * turns).real * local.imag > 0
        served = np.zeros_like(beside)
        for side in (leftward, ~leftward) if reach == _LINE_REACH_M else (True,):
            distances = np.where(beside & side, np.abs(local.imag), np.inf)
            served |= beside & (distances == distances.min(axis=1, keepdims=True)) & side
        along = ((edges[near[i]], local.real[served[:, i], i]) for i in np.flatnonzero(served.any(axis=0)))
        half = _STEP_M / 2
        yield thing.tags, corners, [(e, max(at.min() - half, 0), min(at.max() + half, e.length_m)) for e, at in along]


def _serves(tags: Tags, railway: str) -> bool:
    if not is_platform(tags) or is_disused(tags):
        return False
    modes = modes_of(tags)
    if "light_rail" in modes:  # Suburban trains on main lines are often mapped so.
        modes.add("rail" if tags.get("train") != "no" and "tram" not in modes else "tram")
    return railway in modes if modes else tags.get("bus") != "yes"


def _samples(outline: list[np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
    points, headings = [], []
    for first, second in (pair for line in outline for pair in pairwise(line) if pair[0] != pair[1]):
        count = min(2 + int(abs(second - first) / _STEP_M), _MOST_STEPS)
        points += list(np.linspace(first, second, count))
        headings += [(second - first) / abs(second - first)] * count
    return np.array(points, dtype=complex), np.array(headings, dtype=complex)


def _storey(tags: Tags, key: str) -> float | None:
    match = re.match(r"-?\d{1,2}(\.\d+)?", tags.get(key, ""))
    return float(match[0]) if match else None


def _has_height(tags: Tags) -> bool:
    return bool(_height(tags)) or "level" in tags


def at_own_height(platform: Tags, rails: Tags, known: list[Tags]) -> bool:
    """A platform with no height is on the ground, or at the height of one of the station's `known` lines.

    So it serves no tunnel or bridge that merely passes by.
    """
    on_ground = abs(_height(rails)) <= 1 and rails.get("tunnel") != "yes"
    return on_ground or _has_height(platform) or any(not _storeys_apart(other, rails) for other in known)


def _height(tags: Tags) -> float:
    below = tags.get("tunnel") == "yes" or tags.get("location") == "underground"
    return _storey(tags, "layer") or _storey(tags, "level") or (-1.0 if below else 0.0)


def _storeys_apart(platform: Tags, rails: Tags) -> float:
    """`layer` only orders things that overlap, so `level` is the better guide where both have one."""
    own, other = _storey(platform, "level"), _storey(rails, "level")
    if own is not None and other is not None:
        return 2 * abs(own - other)
    own, other = _height(platform), _height(rails)
    # In one tunnel or on one viaduct, lines side by side often differ by a layer.
    return 0.0 if own * other > 0 and abs(own - other) <= 1 else abs(own - other)
