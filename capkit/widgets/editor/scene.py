"""A session as plain data for the browser. `browser/types.d.ts` describes the same shapes."""

from collections.abc import Iterable
from dataclasses import replace
from typing import Any

from capkit.capacity.compress.answer import Compression
from capkit.core.brief import Brief
from capkit.core.wording import counted
from capkit.layout.answer import DOUBT
from capkit.layout.charts.drawing import headings
from capkit.layout.editing import crossings, properties, traffic
from capkit.layout.editing.draft import Draft
from capkit.layout.editing.fields import Field
from capkit.layout.editing.geometry import Point
from capkit.layout.editing.session import Revision, Session
from capkit.station.case import Case
from capkit.station.diagram.case import Link, Node
from capkit.station.diagram.cells import find_cells
from capkit.station.variations import without_fixed_times
from capkit.widgets.editor.solving import Finding

# Apart from each other under colour blindness, and from the heat map's oranges and the assumptions' violet.
_SCHEME_COLOURS = ("#0072b2", "#009e73", "#cc79a7", "#56b4e9", "#8c6d31", "#717581")


def scene(revision: Revision, grid: Point) -> dict[str, Any]:
    """The scheme in view, with the lines that only other schemes have as ghosts."""
    draft, scheme = revision.draft, revision.scheme
    whole = draft.diagram()
    view = whole.with_scheme(scheme) if scheme else whole
    colours = _colours(draft)
    assumed_tracks = {own.element for own in revision.assumptions if own.element}

    def colour(item: Link | Node) -> str:
        own = [name for name in item.schemes if name in colours]
        return "" if len(own) in (0, len(colours)) else colours[scheme if scheme in own else own[0]]

    links = [
        {
            "name": link.name,
            "ends": (link.start, link.end),
            "points": whole.points(link),
            "track": link.track,
            "platform": bool(link.track) and "platform" in link.tags,
            "arrow": {"both": 0, "forward": 1, "backward": -1}.get(link.direction, 0),
            "ghost": link.name not in view.link_by_name,
            "colour": colour(link),
            "assumed": link.assumed or link.track in assumed_tracks,
            "length": link.length_m,
            "note": f"{link.name}: {link.length_m:,.0f} m, {link.speed_kmh:g} km/h",
        }
        for link in whole.links
    ]
    nodes = [
        {
            "name": node.name,
            "kind": node.kind,
            "at": (node.x, node.y),
            "toward": [point for _, point in headings(view, node)],
            "colour": colour(draft.nodes[node.name]),
            "assumed": node.assumed,
            "distant": node.distant_m,
            "stop": node.stop_before_m,
            "note": f"{node.kind.replace('_', ' ')} {node.name}",
        }
        for node in view.nodes
    ]
    bridges = [{"at": bridge.point, "over": bridge.over} for bridge in crossings.bridges(draft, scheme)]
    return {"links": links, "nodes": nodes, "bridges": bridges, "grid": grid}


def panel(session: Session) -> dict[str, Any]:
    """All that is shown beside the drawing."""
    now = session.now
    case = now.case
    title = f"Traffic: {counted(case.trains, 'train')}"
    if now.assumes_traffic:
        title += ", assumed until you change it"
    types = [
        {
            "name": own.name,
            "fields": _plain(traffic.type_fields(case, own)),
            "stops": list(map(_plain, traffic.stop_fields(case, own))),
        }
        for own in case.train_types
    ]
    return {
        "form": _form(session),
        "schemes": list(_colours(now.draft).items()),
        "scheme": now.scheme,
        "only": bool(session.only_scheme),
        "undo": bool(session.past),
        "redo": bool(session.future),
        "assumedSignalling": "assumed" in case.settings.get("signalling", {}),
        "doubts": [own.assumption for own in now.assumptions if own.topic == DOUBT],
        "assumptions": [own.assumption for own in now.assumptions if own.topic != DOUBT and not own.element],
        "traffic": types,
        "trafficTitle": title,
        "trains": case.trains,
    }


def finding(found: Finding) -> dict[str, Any]:
    case, result = found.question.case, found.result
    if result is not None:
        state = "" if found.finished else "Checked, and still improving."
    elif case.diagram is None:
        state = "Draw a line from left to right to begin."
    elif not found.finished:
        state = "Searching. The first search after installing also compiles."
    else:
        state = "No answer until that is put right." if found.faults else "Add traffic to get a capacity."
    return {
        "state": state,
        "brief": "" if result is None else _brief(case, result).html(),
        "faults": [fault._asdict() for fault in found.faults],
        "heat": {} if result is None else _heat(result),
    }


def _brief(case: Case, result: Compression) -> Brief:
    """The answer has little room above the drawing, so all but its headline, figures and reason is folded away."""
    brief = result.brief()
    shown = Brief(brief.headline, brief.figures[:1], reason=brief.reason)
    folded = [sentence for sentence in brief.sentences() if sentence not in shown.sentences()]
    set_aside = "Intervals, minutes and connections are set aside." if without_fixed_times(case) != case else ""
    return replace(shown, reason=[" ".join([*brief.reason, set_aside])], detail=folded)


def _heat(result: Compression) -> dict[str, tuple[str, float]]:
    """Each link's cell, and the share of the occupation time for which that is held."""
    if result.timetable is None or result.case.diagram is None:
        return {}
    shares = dict(zip(result.cells["cell"], result.cells["share"].astype(float), strict=True))
    return {link: (cell, shares.get(cell, 0.0)) for link, cell in find_cells(result.case.diagram).of_link.items()}


def _colours(draft: Draft) -> dict[str, str]:
    return {name: _SCHEME_COLOURS[index % len(_SCHEME_COLOURS)] for index, name in enumerate(draft.schemes)}


def _form(session: Session) -> dict[str, Any]:
    now = session.now
    what, name = now.selected or ("case", "")

    def reasons(element: str) -> str:
        return " ".join(own.assumption for own in now.assumptions if element and own.element == element)

    note = ""
    if what == "link" and (link := now.draft.links.get(name)):
        title = f"Track {link.track}" if link.track else f"Link {name}"
        note = reasons(link.track) or ("Its length and speed are assumed." if link.assumed else "")
        fields = properties.link_fields(now.draft, replace(link, assumed=bool(note)))
    elif what == "node" and (node := now.draft.nodes.get(name)):
        title, fields = f"{node.kind.replace('_', ' ').capitalize()} {name}", properties.node_fields(now.draft, node)
        if node.assumed:
            note = reasons(name) or "It is assumed. Untick that once you have checked it."
    elif what == "bridge":
        title, fields = "Flyover", [Field("flat", "Make it a flat crossing", "action")]
        note = "Give the line that climbs its length and gradient."
    elif what == "signalling":
        title, fields = "Signalling, in every scheme", properties.signalling_fields(now.case)
        note = "What is empty is left out, and the capacity is then too high."
    else:  # or what was selected went with the last change
        what, name, title = "case", "", "Station"
        fields = [
            Field("name", "Name", "text", now.case.name),
            Field("operating_hours", "Operating hours", "number", now.case.operating_hours),
        ]
    if session.only_scheme:
        fields = [field for field in fields if not field.key.startswith(properties.IN_SCHEME)]
    return {"what": what, "name": name, "title": title, "note": note, "fields": _plain(fields)}


def _plain(fields: Iterable[Field]) -> list[dict[str, Any]]:
    return [field._asdict() for field in fields]
