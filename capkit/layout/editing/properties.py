"""The properties of a link, a node or the signalling, and what changing each one means."""

from dataclasses import replace
from typing import Any

from capkit.core.errors import InputError, require_choice
from capkit.core.wording import unused
from capkit.layout.editing import crossings
from capkit.layout.editing.draft import ENDS, EQUIPMENT, Draft, Schemes, as_run, meet
from capkit.layout.editing.equipping import equip, make_track, rearranging, settle, track_names
from capkit.layout.editing.fields import Field, choice, number, number_or_none, text
from capkit.layout.editing.runs import Run, run_of
from capkit.layout.editing.schemes import shared_border
from capkit.layout.importing.equipment import standing_room
from capkit.layout.routing.signalling import CHOICES, Signalling, read_signalling, with_signalling
from capkit.station.case import Case
from capkit.station.diagram.case import DIRECTIONS, LINK_DIRECTIONS, Link, Node
from capkit.station.diagram.validation import LINK_RANGES, MOST_SUPPLEMENT_PERCENT, NODE_RANGES

_NUMBERS = {"length_m": "Length (m)", "speed_kmh": "Speed (km/h)", "gradient_permille": "Gradient (‰)"}
_TAGS = {"platform": "Platform", "shared": "Trains may share it"}  # of a track
_KINDS = (
    {"border": "Border", "buffer": "Buffer stop"},
    {"signal": "Signal", "joint": "Joint", "plain": "Plain line"},
    {"diamond": "Diamond", "single_slip": "Single slip", "slip": "Double slip"},
)
# Empty means the station's. A node that is no signal has only the last, and only where it ends a track.
_DISTANCES = {"overlap_m": "Overlap (m)", "distant_m": "Distant signal (m before)", "stop_before_m": "Stop short (m)"}
_SIGNALLING = {
    "supplement_percent": "Running supplement (%)",
    **_DISTANCES,
    "turnout_speed": "Turnout speed from",
    "approach_kmh": "Approach to danger (km/h)",
    "approach_m": "… over the last (m)",
    "start_kmh": "After a start (km/h)",
    "start_m": "… over the first (m)",
    "route_setting_s": "Route setting (s)",
    "sighting_s": "Sighting (s)",
    "release_s": "Release (s)",
}
IN_SCHEME, _OF_STOCK = "scheme:", "stock:"  # each begins a key that ends in a name


def link_fields(draft: Draft, link: Link) -> list[Field]:
    line = draft.points(link)
    ways = ("forward", "backward")[:: 1 if line[0][0] <= line[-1][0] else -1]
    directions = {"both": "Both ways", ways[0]: "Only to the right", ways[1]: "Only to the left"}
    tags = {tag for own in _track_links(draft, link) for tag in own.tags}
    return [
        *(Field(key, label, "number", getattr(link, key)) for key, label in _NUMBERS.items()),
        choice("direction", "Trains run", link.direction, directions),
        Field("track", "Track name", "text", link.track),
        *(Field(tag, label, "check", tag in tags) for tag, label in _TAGS.items()),
        *_common_fields(draft, link),
        Field("delete", "Erase the line", "action"),
    ]


def node_fields(draft: Draft, node: Node) -> list[Field]:
    fields = [Field("name", "Name", "text", node.name)]
    if kinds := _kinds_like(node):
        fields.append(choice("kind", "Kind", node.kind, kinds))
    if node.kind == "border":
        fields.append(choice("direction", "Trains", node.direction, {"both": "In and out", "in": "In", "out": "Out"}))
    if node.kind == "signal":
        ways = {crossings.side_toward(draft, node.name, way): label for way, label in ((1, "Right"), (-1, "Left"))}
        fields.append(choice("direction", "For trains going", node.direction, ways | {"both": "Both ways"}))
        fields.append(Field("insulated", "At a joint", "check", node.insulated))
    for key, label in _DISTANCES.items():
        if node.kind == "signal" or (key == "stop_before_m" and _ends_a_track(draft, node)):
            fields.append(Field(key, label, "number", getattr(node, key)))
    fields += _common_fields(draft, node)
    if node.kind == "single_slip":
        fields.append(Field("mirror", "Take the other curve", "action"))
    if node.kind in crossings.CROSSINGS:
        fields.append(Field("flyover", "Make it a flyover", "action"))
    if node.kind in EQUIPMENT:
        fields.append(Field("delete", "Remove", "action"))
    return fields


def signalling_fields(case: Case) -> list[Field]:
    """The station's settings, and then each stock's own supplement."""
    given, fields = case.settings.get("signalling", {}), []
    for key, label in _SIGNALLING.items():
        options = tuple((option, option) for option in CHOICES.get(key, ()))
        kind: Any = "choice" if options else "number"
        fields.append(
            Field(key, label, kind, given.get(key, getattr(Signalling, key)), options, key in given.get("assumed", ()))
        )
    for stock in case.diagram.stock if case.diagram else ():
        fields.append(
            Field(_OF_STOCK + stock.name, f"Supplement, {stock.name} (%)", "number", stock.supplement_percent)
        )
    if "assumed" in given:
        fields.append(Field("assumed", "Assumed", "check", True))
    return fields


def set_on_signalling(case: Case, draft: Draft, key: str, value: Any) -> Case:
    """An empty field takes a setting back to its default."""
    if key.startswith(_OF_STOCK):
        percent = number_or_none("The supplement", value, most=MOST_SUPPLEMENT_PERCENT)
        draft.stock = tuple(
            replace(s, supplement_percent=percent) if _OF_STOCK + s.name == key else s for s in draft.stock
        )
        return case
    if key == "assumed":
        value = None
    elif key not in CHOICES:
        value = number_or_none(_SIGNALLING.get(key, key), value)
    if value is not None:
        read_signalling({key: value})  # refuses what is out of range
    return with_signalling(case, **{key: value})


def set_on_link(draft: Draft, name: str, key: str, value: Any) -> str:
    """The result names the link to show afterwards: a new track is only a part of the link."""
    link, run = draft.link(name), run_of(draft.diagram(), name)
    if key == "direction" or (key == "speed_kmh" and name in draft.drawn):
        _set_on_run(draft, run, key, value)
        return name
    settle(draft, name)
    if key.startswith(IN_SCHEME):
        own = _with_scheme(draft, link, key.removeprefix(IN_SCHEME), value)
        for piece in run_of(run.diagram, name, over_diamonds=True).names:
            draft.change_link(piece, schemes=own)
    elif key == "assumed":
        draft.change_link(name, assumed=bool(value))
    elif key in _NUMBERS:
        amount = number(_NUMBERS[key], value, *LINK_RANGES[key])
        draft.change_link(name, **{key: amount}, assumed=link.assumed and key != "length_m")
    elif link.track:
        _set_on_track(draft, link, key, value)
    elif value and key == "track":
        return _new_track(draft, run, name, _track_name(draft, value, link), ())
    elif value:
        return _new_track(draft, run, name, next(track_names(draft)), (require_choice("The property", key, _TAGS),))
    return name


def set_on_node(draft: Draft, name: str, key: str, value: Any) -> str:
    """The result names the node afterwards."""
    node = draft.node(name)
    if name in draft.placed or key in _DISTANCES:
        settle(draft, draft.legs(name)[0].link.name)
    if key == "name":
        return _rename(draft, name, text("A name", value))
    if key == "assumed":
        draft.change_node(name, assumed=bool(value))
    elif key.startswith(IN_SCHEME):
        draft.change_node(name, schemes=_with_scheme(draft, node, key.removeprefix(IN_SCHEME), value))
    elif key in _DISTANCES:
        draft.change_node(name, **{key: number_or_none(_DISTANCES[key], value, *NODE_RANGES[key])})
    elif node.kind in crossings.CROSSINGS:
        kind = node.kind if key == "mirror" else require_choice("kind", value, crossings.CROSSINGS)
        crossings.set_crossing(draft, name, kind, mirrored=key == "mirror")
    elif node.kind in ENDS:
        with rearranging(draft):
            draft.change_node(name, **_node_values(node, key, value), assumed=False)
            if key == "kind" and value != node.kind and (node.assumed or value == "border"):
                stem = "W" if crossings.side_toward(draft, name, 1) == draft.legs(name)[0].side else "E"
                old, name = name, unused(stem, draft.names(), "") if value == "border" else draft.new_name(value)
                draft.rename_node(old, name)
            for leg in draft.legs(name) if key == "kind" else ():
                draft.bare.setdefault(leg.link.name, ())
    else:
        draft.change_node(name, **_node_values(node, key, value))
        if draft.nodes[name].kind != "signal":
            draft.unlist(name)
    return name


def _ends_a_track(draft: Draft, node: Node) -> bool:
    return sum(bool(leg.link.track) for leg in draft.legs(node.name)) == 1


def _kinds_like(node: Node) -> dict[str, str]:
    return next((kinds for kinds in _KINDS if node.kind in kinds), {})


def _common_fields(draft: Draft, item: Link | Node) -> list[Field]:
    varies = len(draft.schemes) > 1 and (isinstance(item, Link) or item.kind in EQUIPMENT)
    schemes = [Field(IN_SCHEME + s, f"In {s}", "check", meet(item.schemes, (s,))) for s in draft.schemes if varies]
    return [*schemes, Field("assumed", "Assumed", "check", item.assumed)]


def _with_scheme(draft: Draft, item: Link | Node, scheme: str, wanted: bool) -> Schemes:
    own = tuple(s for s in draft.schemes if (wanted if s == scheme else meet(item.schemes, (s,))))
    if not own:
        raise InputError("It must be in some scheme. To be rid of it, erase it.")
    return () if own == draft.schemes else own


def _node_values(node: Node, key: str, value: Any) -> dict[str, Any]:
    if key == "kind":
        kind = require_choice("kind", value, _kinds_like(node))
        return {"kind": kind, "direction": "right" if kind == "signal" else "both"}
    if key == "direction":
        return {key: require_choice(key, value, DIRECTIONS.get(node.kind, DIRECTIONS["signal"]))}
    return {require_choice("The property", key, ("insulated",)): bool(value)}


def _rename(draft: Draft, old: str, new: str) -> str:
    is_border = draft.nodes[old].kind == "border"
    if new == old:
        return old
    if new in (draft.names() if is_border else draft.nodes):
        raise InputError(f'The name "{new}" is taken.')
    if is_border and draft.is_shared(old):
        raise shared_border(old)
    draft.rename_node(old, new)
    return new


def _set_on_run(draft: Draft, run: Run, key: str, value: Any) -> None:
    """A direction holds as far as the next switches, and so does the speed of a line that was just drawn."""
    if key == "direction":
        value = require_choice(key, value, LINK_DIRECTIONS)
    else:
        value = number(_NUMBERS[key], value, *LINK_RANGES[key])
    for link in run.links:
        draft.links[link.name] = as_run(replace(link, **{key: value}), run.is_forward(link))


def _track_links(draft: Draft, link: Link) -> list[Link]:
    return [own for own in draft.links.values() if link.track and own.track == link.track]


def _track_name(draft: Draft, value: Any, link: Link) -> str:
    """A name that is taken may only lengthen its track."""
    name = text("A track's name", value)
    own = [other for other in draft.links.values() if other.track == name and meet(other.schemes, link.schemes)]
    if own and name != link.track and not any({k.start, k.end} & {link.start, link.end} for k in own):
        raise InputError(f'There is already a track "{name}".')
    if name in draft.nodes and draft.nodes[name].kind == "border":
        raise InputError(f'"{name}" is the name of a border.')
    return name


def _set_on_track(draft: Draft, link: Link, key: str, value: Any) -> None:
    renamed = key == "track" and text("A track's name", value, required=False) and _track_name(draft, value, link)
    for own in _track_links(draft, link):
        if require_choice("The property", key, ("track", *_TAGS)) in _TAGS:
            draft.change_link(own.name, tags=tagged(own.tags, key, value))
        else:
            draft.change_link(own.name, track=renamed or "", cell="", tags=own.tags if renamed else ())


def tagged(tags: tuple[str, ...], tag: str, wanted: bool) -> tuple[str, ...]:
    """The `tags` with this `tag` if it is `wanted`, and otherwise without."""
    return tuple(dict.fromkeys((*tags, tag))) if wanted else tuple(own for own in tags if own != tag)


def _new_track(draft: Draft, run: Run, name: str, track: str, tags: tuple[str, ...]) -> str:
    """As much of the link as is clear of switches, with the signals and joints that a track needs."""
    index = run.names.index(name)
    low, high = standing_room(run.edge())
    begin = run.positions_m[index] if index else low
    end = run.positions_m[index + 1] if index + 1 < len(run.links) else high
    if not run.positions_m[index] <= begin < end <= run.positions_m[index + 1]:
        raise InputError("This piece is too near a switch for a train to stand on.")
    make_track(draft, run, begin, end, track, tags)
    name = next(link.name for link in reversed(draft.links.values()) if link.track == track)
    draft.bare[name] = ()
    equip(draft, trackless=draft.links)
    settle(draft, name)
    return name
