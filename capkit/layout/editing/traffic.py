"""The traffic of a case that is being drawn: its train types, and where each of them stops."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

from capkit.core.errors import InputError, require_choice
from capkit.core.files.values import BadValue, join_list, split_list
from capkit.core.limits import MOST_SECONDS, MOST_TRAINS
from capkit.core.wording import unused
from capkit.layout.editing.draft import Draft
from capkit.layout.editing.equipping import settle
from capkit.layout.editing.fields import Field, choice, number_or_none, text, whole
from capkit.layout.editing.properties import tagged
from capkit.layout.editing.renaming import followed, renamed
from capkit.layout.importing.study import starter_types
from capkit.layout.routing.interlocking import derive
from capkit.station.case import Case, Stop, Traffic, TrainType
from capkit.station.diagram.case import Diagram

_PLATFORM = "platform"
_USED_BY = "used-by:"  # begins the tag of the tracks that were named for one stop
_PLACES = {_PLATFORM: "Platform", "siding": "Siding", "any": "Any track"}
_ASSUMED_TRAINS = 4  # of each type
_ASSUMED_STOP = Stop(60, 300)
_LONGEST_TRAIN_M = 10_000

Tags = dict[str, set[str]]  # of each track


def type_fields(case: Case, train_type: TrainType) -> list[Field]:
    borders = {name: name for name in (case.diagram.borders if case.diagram else ())}
    traffic = _traffic_of(case, train_type.name)
    return [
        Field("name", "Type", "text", train_type.name),
        choice("origin", "From", train_type.origin, borders),
        choice("destination", "To", train_type.destination, borders),
        Field("count", "Trains", "number", traffic.count),
        Field("every_s", "Every (s)", "number", traffic.every_s),
        Field("length_m", "Length (m)", "number", train_type.length_m),
        Field("delete", "Remove", "action"),
    ]


def stop_fields(case: Case, train_type: TrainType) -> Iterator[list[Field]]:
    """A row for each stop. A key ends in the stop's index."""
    tags = _tags(case.diagram)
    for index, stop in enumerate(train_type.stops):
        usable = _usable(_at(stop, "any"), tags)
        yield [
            choice(f"place:{index}", "Stops at", _place(stop), _PLACES),
            Field(f"tracks:{index}", "Only tracks", "text", join_list(usable) if len(usable) < len(tags) else ""),
            Field(f"min_dwell_s:{index}", "Least dwell (s)", "number", stop.min_dwell_s),
            Field(f"max_dwell_s:{index}", "Most dwell (s)", "number", stop.max_dwell_s),
            Field(f"drop:{index}", "− stop", "action") if index else Field("another", "+ stop", "action"),
        ]


def with_assumed_traffic(case: Case) -> Case:
    """A few trains of each type. A case with no types gets one from each border, named as assumed.

    Those stop at a platform. Where their way has none, they run through.
    """
    types = list(case.train_types)
    for own in () if types else starter_types(derive(case.with_scheme(), mode="simple", alternatives=1).case):
        if _PLATFORM in own.stops[0].allow:
            types.append(replace(own, name=f"{own.name} (assumed)"))
        elif not own.stops[0].turnback:
            types.append(replace(own, name=f"{own.name} (assumed)", stops=(Stop(0, 0),)))
    if not types:
        raise InputError("No train can both enter and leave by a border yet.")
    traffic = (replace(_traffic_of(case, own.name), count=_ASSUMED_TRAINS) for own in types)
    return replace(case, train_types=tuple(types), traffic=tuple(traffic))


def with_new_type(case: Case) -> Case:
    nodes = [node for node in (case.diagram.nodes if case.diagram else ()) if node.kind == "border"]
    origins, destinations = ([node.name for node in nodes if node.direction != way] for way in ("out", "in"))
    if not origins or not destinations:
        raise InputError("Trains need a border to enter by and one to leave by. Draw a line first.")
    name = unused("train", case.type_by_name)
    like = case.train_types[-1] if case.train_types else TrainType("", origins[0], destinations[-1], ())
    added = TrainType(name, like.origin, like.destination, (_at(_ASSUMED_STOP, _PLATFORM),))
    return replace(case, train_types=(*case.train_types, added), traffic=(*case.traffic, Traffic(name, 1)))


def kept_to_platforms(case: Case, before: Diagram | None) -> Case:
    """A stop whose tracks all had platforms in the diagram `before` keeps to platforms, now that one has none."""
    tags_before, tags_now = _tags(before), _tags(case.diagram)

    def platforms(stop: Stop, tags: Tags) -> set[bool]:
        return {_PLATFORM in tags[track] for track in _usable(stop, tags)}

    def kept(stop: Stop) -> Stop:
        if stop.max_dwell_s and platforms(stop, tags_before) == {True} and False in platforms(stop, tags_now):
            return _at(stop, _PLATFORM)
        return stop

    return replace(case, train_types=tuple(replace(t, stops=tuple(map(kept, t.stops))) for t in case.train_types))


def set_on_type(case: Case, draft: Draft, name: str, key: str, value: Any) -> Case:
    """A stop's tracks get a tag in the `draft`."""
    train_type = case.type_by_name[require_choice("The train type", name, case.type_by_name)]
    given: dict[str, Any]
    if key == "name":
        return _with_type_renamed(case, train_type, text("A type's name", value))
    if key == "delete":
        return _without_type(case, name)
    if key in ("count", "every_s"):
        if key == "count":
            given = {key: whole("The number of trains", value, most=MOST_TRAINS)}
        else:
            given = {key: whole("The interval", value, 1, MOST_SECONDS) if value else None}
        rows = {row.type: row for row in case.traffic} | {name: replace(_traffic_of(case, name), **given)}
        return replace(case, traffic=tuple(rows.values()))
    if key == "length_m":
        given = {key: number_or_none("The length", value, 1, _LONGEST_TRAIN_M)}
    elif key in ("origin", "destination"):
        given = {key: text("A border", value)}
    else:
        given = {"stops": tuple(_set_on_stops(draft, train_type, key, value))}
    return replace(case, train_types=tuple(replace(t, **given) if t is train_type else t for t in case.train_types))


def _set_on_stops(draft: Draft, train_type: TrainType, key: str, value: Any) -> list[Stop]:
    stops, (key, _, number) = list(train_type.stops), key.partition(":")
    stop = stops[index := whole("The stop", number or 0, most=len(stops) - 1)]
    if key == "another":  # platform, siding, platform
        stops.append(_at(_ASSUMED_STOP, _PLATFORM if _place(stops[-1]) == "siding" else "siding"))
    elif key == "drop" and index:
        del stops[index]
    elif key == "place":
        stops[index] = _at(stop, require_choice("The place", value, _PLACES))
    elif key == "tracks":
        stops[index] = _on_tracks(draft, stop, train_type.name, value)
    else:
        require_choice("The property", key, ("min_dwell_s", "max_dwell_s"))
        dwell_s = whole("The dwell", value, most=MOST_SECONDS)
        if dwell_s and not stop.max_dwell_s and _place(stop) == "any":  # it passed, and now stops
            stop = _at(stop, _PLATFORM)
        least = dwell_s if key == "min_dwell_s" else min(dwell_s, stop.min_dwell_s)
        most = dwell_s if key == "max_dwell_s" else max(dwell_s, stop.max_dwell_s)
        stops[index] = replace(stop, min_dwell_s=least, max_dwell_s=most)
    return stops


def _on_tracks(draft: Draft, stop: Stop, type_name: str, listed: str) -> Stop:
    """The tracks get a tag that the stop asks for, so the rule holds through new names and new schemes."""
    diagram = draft.diagram()
    try:
        tracks = [require_choice("A track", name, diagram.tracks) for name in split_list(listed)]
    except BadValue as fault:
        raise InputError(f"The list of tracks {fault}") from None
    on_tracks = set().union(*_tags(diagram).values()) - {_PLATFORM}
    tag = next((own for own in stop.allow if own.startswith(_USED_BY)), unused(_USED_BY + type_name, on_tracks))
    for link in diagram.links:
        draft.change_link(link.name, tags=tagged(link.tags, tag, link.track in tracks))
        if link.track in tracks:
            settle(draft, link.name)
    allow, deny = (tuple(own for own in tags if own not in on_tracks) for tags in (stop.allow, stop.deny))
    return replace(stop, allow=tagged(allow, tag, bool(tracks)), deny=deny)


def _place(stop: Stop) -> str:
    return _PLATFORM if _PLATFORM in stop.allow else "siding" if _PLATFORM in stop.deny else "any"


def _at(stop: Stop, place: str) -> Stop:
    allow, deny = tagged(stop.allow, _PLATFORM, place == _PLATFORM), tagged(stop.deny, _PLATFORM, place == "siding")
    return replace(stop, allow=allow, deny=deny)


def _tags(diagram: Diagram | None) -> Tags:
    tags: Tags = {}
    for link in diagram.links if diagram else ():
        if link.track:
            tags.setdefault(link.track, set()).update(link.tags)
    return tags


def _usable(stop: Stop, tags: Tags) -> list[str]:
    """The tracks whose tags suit a stop. A tag that no track has is taken for a route's."""
    needed = set().union(*tags.values()).intersection(stop.allow)
    return [track for track, own in tags.items() if needed <= own and own.isdisjoint(stop.deny)]


def _traffic_of(case: Case, name: str) -> Traffic:
    return next((row for row in case.traffic if row.type == name), Traffic(name, 0))


def _with_type_renamed(case: Case, old: TrainType, new: str) -> Case:
    if new != old.name and new in case.type_by_name:
        raise InputError(f'There is already a train type "{new}".')
    # A passing type's stock has the type's name in it.
    case = followed(case, "stock", old.stock, old.stock.replace(f"passing-{old.name}", f"passing-{new}"))
    return followed(case, "type", old.name, new)


def _without_type(case: Case, name: str) -> Case:
    """Every row that names it goes too."""
    tables: dict[str, Any] = {}
    for table in ("train_types", "traffic", "windows", "relations", "couplings"):
        tables[table] = tuple(row for row in getattr(case, table) if renamed(row, "type", {name: ""}) == row)
    return replace(case, **tables)
