"""The station as a signaller sees it: plain, with a route set, or coloured by occupation."""

from collections.abc import Collection, Iterable, Sequence
from functools import lru_cache
from itertools import pairwise
from typing import Any, cast

import altair as alt

from capkit.core.charts import style
from capkit.core.errors import InputError, did_you_mean
from capkit.core.files.cases import load_station
from capkit.layout.charts.drawing import FONT_PX, WIDTH, Drawing, Label, Stroke, draw_diagram, place_labels, short
from capkit.layout.charts.sketch import sequence, sketch
from capkit.layout.routing.interlocking import derive, require_diagram
from capkit.layout.routing.network import Network
from capkit.layout.routing.search import Search
from capkit.station.case import Case, Route
from capkit.station.diagram.case import Diagram
from capkit.station.wording.case import subject

_LINE = "#aab2bb"
_ALTERNATIVES_TRIED = 50
_SHAPES = {
    "signal": "M-0.8,-1 L1.1,0 L-0.8,1 Z",
    "joint": "M-0.16,-1.1 H0.16 V1.1 H-0.16 Z",
    "buffer stop": "M-0.35,-1.4 H0.35 V1.4 H-0.35 Z",
    "slip": "circle",
    "diamond": "diamond",
}


def schematic(case: Any, route: str | None = None, *, scheme: str | None = None) -> alt.LayerChart | alt.Chart:
    """The layout of `case`, which may also be a result that has one, with the `route` of that name highlighted.

    `scheme` is the one to draw: by default the first that has the route.
    A diagram with positions is drawn as given. Any other case is laid out from the order of cells in its routes.
    """
    case = case_of(case)
    if not case.routes and case.diagram and (route is not None or not case.diagram.is_placed):
        case = derive(case).case
    chosen = None if route is None else find_route(case, route)
    if scheme is None and chosen and chosen.schemes:
        scheme = chosen.schemes[0]
    case = case.with_scheme(scheme)
    if chosen and chosen.name not in case.route_by_name:
        raise InputError(f'Scheme {scheme} has no route "{chosen.name}".')
    locked = [lock.cell for lock in chosen.locks] if chosen else []
    drawing, network = _drawing(case, locked)
    title = subject(case)
    if not drawing.strokes:
        return style.message(title, "The case has no cells to draw.")

    tracks = case.tracks if network is None else network.diagram.tracks
    tooltip = [alt.Tooltip("cell:N", title="Cell")]
    if network is not None:
        tooltip.append(alt.Tooltip("note:N", title="Link"))
    layers = [
        _rules([s for s in drawing.strokes if not s.cell], _LINE, 2),
        _rules([s for s in drawing.strokes if s.cell and s.cell not in tracks], style.MUTED, 2.5, tooltip),
        _rules([s for s in drawing.strokes if s.cell in tracks], style.INK, 4, tooltip),
    ]
    subtitle = []
    if chosen:
        layers.append(_rules(_strokes_of(chosen, drawing, network), style.BOUND, 5, tooltip))
        title += f": route {chosen.name}"
        subtitle.append(f"From {chosen.origin} to {chosen.destination}, in orange. It locks {len(locked)} cells.")
    return _finish(drawing, layers, _cell_labels(drawing, [*tracks, *locked]), title, subtitle)


def marked_schematic(
    case: Case, links: Collection[str], nodes: Collection[str], title: str, subtitle: list[str]
) -> alt.LayerChart:
    """One scheme's diagram with these links in orange, and a ring about each of these joints, signals or slips."""
    drawing, network = _drawn(require_diagram(case))
    tracks, tooltip = network.diagram.tracks, [alt.Tooltip("note:N", title="Link")]
    marked = [stroke for stroke in drawing.strokes if stroke.keys[0] in links]
    rings = [symbol._asdict() for symbol in drawing.symbols if symbol.name.removesuffix(" (assumed)") in nodes]
    layers = [
        _rules([s for s in drawing.strokes if s.cell not in tracks], _LINE, 2, tooltip),
        _rules([s for s in drawing.strokes if s.cell in tracks], style.MUTED, 4, tooltip),
        _rules(marked, style.BOUND, 5, tooltip),
        _at(rings).mark_point(stroke=style.BOUND, strokeWidth=2.5, size=330, opacity=1),
    ]
    return _finish(drawing, layers, _cell_labels(drawing, tracks), title, subtitle)


def heat_map(result: Any) -> alt.LayerChart | alt.Chart:
    """Each cell coloured by the share of the occupation time for which it is held (Liao and Mu's Figure 10).

    `result` is the answer of `compress`.
    """
    if not (hasattr(result, "case") and hasattr(result, "cells")):
        raise InputError(f"A heat map needs the result of compress, not {type(result).__name__}.")
    case: Case = result.case.with_scheme()
    title = f"How busy each cell is: {subject(case)}"
    cells = result.cells
    if cells is None or cells.empty or getattr(result, "timetable", cells) is None:
        return style.message(title, "There is no timetable.")
    busy = cells[cells["cell"].isin(case.cell_by_name)].sort_values("share", ascending=False, kind="stable")
    shares = dict(zip(busy["cell"], busy["share"].astype(float), strict=True))
    seconds = dict(zip(busy["cell"], busy["busy_s"].astype(float), strict=True))
    drawing, _ = _drawing(case, {lock.cell for route in case.routes for lock in route.locks})

    held = [stroke for stroke in drawing.strokes if stroke.cell]
    rows = [_row(s) | {"share": shares.get(s.cell, 0.0), "busy_s": seconds.get(s.cell, 0.0)} for s in held]
    colour = alt.Color(
        "share:Q",
        title="Time held",
        scale=alt.Scale(domain=[0, 1], range=list(style.HEAT), interpolate="rgb", clamp=True),
        legend=alt.Legend(format="%", orient="bottom", gradientLength=240, titleOrient="left", tickCount=5),
    )
    tooltip = style.tooltips(
        {"cell:N": "Cell", "share:Q": ("Share of the time", ".1%"), "busy_s:Q": ("Held (s)", ",.0f")}
    )
    thickness = 6 if len(shares) < 80 else 4
    layers = [
        _rules([stroke for stroke in drawing.strokes if not stroke.cell], _LINE, 1.5),
        _rules(held, _LINE, thickness + 1.5),
        _strokes(rows, strokeWidth=thickness).encode(color=colour, tooltip=tooltip),
    ]
    # Tracks and then the busiest cells have first claim on the room for labels.
    order = dict.fromkeys([*case.tracks, *shares])
    texts = {name: (f"{short(name)}: {shares.get(name, 0):.0%}", short(name)) for name in order}
    busiest = ", ".join(f"{short(name)} ({share:.0%})" for name, share in list(shares.items())[:4])
    subtitle = [f"Share of the occupation time. Busiest: {busiest}."]
    return _finish(drawing, layers, place_labels(drawing, texts), title, subtitle)


def case_of(subject: Any) -> Case:
    return load_station(getattr(subject, "case", subject))


def find_route(case: Case, name: str) -> Route:
    if not isinstance(name, str) or name not in case.route_by_name:
        raise InputError(f'{case.name} has no route "{name}".{did_you_mean(name, case.route_by_name)}')
    return case.route_by_name[name]


def _drawing(case: Case, needed: Iterable[str]) -> tuple[Drawing, Network | None]:
    """The diagram if it can be drawn and has every cell that is `needed`: the table may have been corrected since."""
    if case.diagram and case.diagram.is_placed:
        try:
            drawing, network = _drawn(case.diagram)
        except InputError:
            if not case.routes:
                raise
        else:
            if set(needed) <= {cell.name for cell in network.cells}:
                return drawing, network
    return sketch(case), None


@lru_cache(maxsize=8)
def _drawn(diagram: Diagram) -> tuple[Drawing, Network]:
    network = Network(diagram)
    return draw_diagram(diagram, network.cell_of), network


def _strokes_of(route: Route, drawing: Drawing, network: Network | None) -> list[Stroke]:
    """The rails of the way that has the route's cells; failing that, those cells whole."""
    names = sequence(route)
    if network is not None:
        search = Search(network)
        cells = {name for name in names if name not in network.diagram.borders}
        for way in search.between(route.origin, route.destination, _ALTERNATIVES_TRIED):
            if set(search.cells(way)) == cells:
                links = {move.link for move in way.moves}
                return [stroke for stroke in drawing.strokes if stroke.keys[0] in links]
    pairs = set(map(frozenset, pairwise(names)))
    locked = {*names, *(lock.cell for lock in route.locks)}
    return [stroke for stroke in drawing.strokes if stroke.cell in locked or not pairs.isdisjoint(stroke.keys)]


def _cell_labels(drawing: Drawing, first: Iterable[str]) -> list[Label]:
    """The `first` cells have first claim on the room."""
    names = [*first, *(stroke.cell for stroke in drawing.strokes if stroke.cell)]
    return place_labels(drawing, {name: (short(name),) for name in names})


def _row(stroke: Stroke) -> dict[str, Any]:
    ends = {key: round(float(value), 1) for key, value in zip(("x", "y", "x2", "y2"), stroke[:4], strict=True)}
    return ends | {"cell": stroke.cell, "note": stroke.note}


def _at(rows: list[dict[str, Any]]) -> alt.Chart:
    """Rows placed in pixels. They are attached after the chart is built, which spares Altair from checking each."""
    chart = alt.Chart().encode(x=alt.X("x:Q", scale=None, axis=None), y=alt.Y("y:Q", scale=None, axis=None))
    chart.data = {"values": rows}
    return chart


def _strokes(rows: list[dict[str, Any]], **mark: Any) -> alt.Chart:
    return _at(rows).mark_rule(strokeCap="round", **mark).encode(x2="x2:Q", y2="y2:Q")


def _rules(strokes: list[Stroke], colour: str, width: float, tooltip: Sequence[alt.Tooltip] = ()) -> alt.Chart:
    chart = _strokes([_row(stroke) for stroke in strokes], color=colour, strokeWidth=width)
    return chart.encode(tooltip=list(tooltip)) if tooltip else chart


def _finish(
    drawing: Drawing, layers: list[alt.Chart], labels: list[Label], title: str, subtitle: list[str]
) -> alt.LayerChart:
    if drawing.symbols:
        present = {symbol.kind for symbol in drawing.symbols}
        kinds = [kind for kind in _SHAPES if kind in present]
        shape = alt.Shape(
            "kind:N",
            title=None,
            scale=alt.Scale(domain=kinds, range=[_SHAPES[kind] for kind in kinds]),
            legend=alt.Legend(orient="bottom", symbolFillColor=style.INK, symbolStrokeWidth=0),
        )
        size = 110 if len(drawing.symbols) < 150 else 55
        symbols = _at([symbol._asdict() for symbol in drawing.symbols])
        marks = symbols.mark_point(fill=style.INK, stroke="white", strokeWidth=0.6, size=size, opacity=1)
        tooltip = style.tooltips({"kind:N": "Element", "name:N": "Name"})
        layers = [*layers, marks.encode(shape=shape, angle=alt.Angle("angle:Q", scale=None), tooltip=tooltip)]
    if drawing.note:
        subtitle = [*subtitle, drawing.note]
    unlabelled = {stroke.cell for stroke in drawing.strokes if stroke.cell} - {label.name for label in labels}
    if unlabelled:
        subtitle = [*subtitle, "Point at a cell to see a name that has no room."]
    text = _at([label._asdict() for label in labels]).mark_text(fontSize=FONT_PX, color=style.INK, baseline="middle")
    chart = alt.layer(*layers, text.encode(text="text:N", tooltip=alt.Tooltip("name:N", title="Name")))
    sized = chart.properties(width=WIDTH, height=drawing.height, view={"stroke": None})
    return style.finish(cast(alt.LayerChart, sized), title, subtitle)
