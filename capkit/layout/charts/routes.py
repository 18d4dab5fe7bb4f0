"""Charts of a layout: the schematic and its heat map, a route's speed and blocking times, and route conflicts."""

from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import altair as alt
import numpy as np
import pandas as pd

from capkit.core.charts import style
from capkit.core.errors import InputError
from capkit.layout.charts.drawing import short, text_px
from capkit.layout.charts.schematics import case_of, find_route
from capkit.layout.motion import KMH
from capkit.layout.route_pairs import headways, route_holds
from capkit.layout.routing.blocking import PARTS, Blocking, block
from capkit.layout.routing.interlocking import Interlocking, Movement, derive
from capkit.station.case import PASS_IN, PASS_OUT, Case, Route
from capkit.station.wording.case import subject

_MOST_ROUTES_IN_MATRIX = 70
_MATRIX_PX, _STAIRS_PX, _FIGURE_PX = 700, 420, 10
_BELOW = alt.Legend(orient="bottom")
_PART_COLOURS = ("#b9bfc7", "#ffd98a", "#f5a55a", "#7fb2e5", "#c5ddf4", "#b58ad1")
_HOLD_TOOLTIP = style.tooltips(
    {"cell:N": "Cell", "start_s:Q": ("Held from (s)", ".0f"), "end_s:Q": ("Held until (s)", ".0f")}
)


def speed_profile(case: Any, route: str) -> alt.LayerChart:
    """The speed of a train along the `route` of that name, under its limit.

    `case` is a case with a diagram, or the result of `routes`.
    """
    interlocking = getattr(case, "interlocking", None) or derive(case_of(case))
    chosen, movement, blocking = _rerun(interlocking, route)
    run = blocking.run
    shown = (run.time_s >= blocking.begin_s - 1e-6) & (run.time_s <= blocking.end_s + 1e-6)
    shown |= len(shown) == 2  # a run at an average speed has no more points
    frame = pd.concat(
        pd.DataFrame({"position_m": run.position_m[shown].round(1), "kmh": (speed[shown] / KMH).round(1), "line": name})
        for name, speed in (("Limit under the train", run.limit_ms), ("Speed", run.speed_ms))
    )
    lines = alt.Chart(frame).mark_line(clip=True)
    lines = lines.encode(
        x=_distance(movement),
        y=alt.Y("kmh:Q", title="Speed (km/h)", scale=alt.Scale(domain=[0, 1.15 * frame["kmh"].max()])),
        color=alt.Color("line:N", title=None, scale=alt.Scale(range=[style.BOUND, style.VALUE]), legend=_BELOW),
        tooltip=style.tooltips({"position_m:Q": "Head at (m)", "kmh:Q": "km/h"}),
    )
    spans = _spans(movement, blocking)
    bands = alt.Chart(spans[::2]).mark_rect(color=style.FAINT, opacity=0.6)
    bands = bands.encode(x="start_m:Q", x2="end_m:Q", tooltip=alt.Tooltip("cell:N", title="Cell"))
    chart = alt.LayerChart(layer=[bands, lines, _span_labels(spans)])
    return style.finish(chart, f"Speed on route {chosen.name}", _describe(chosen, movement), height=260)


def blocking_stairs(case: Any, route: str) -> alt.LayerChart | alt.Chart:
    """When a movement on the `route` of that name holds each of its cells.

    If `case` is the result of `routes`, it is drawn to scale, with the parts of each hold and the train's head and
    tail. Any other case is drawn from its locking table.
    """
    interlocking = getattr(case, "interlocking", None)
    if interlocking is None:
        case = case_of(case)
        if case.routes:
            return _table_stairs(case, find_route(case, route))
        interlocking = derive(case)
    chosen, movement, blocking = _rerun(interlocking, route)
    spans, run = _spans(movement, blocking), blocking.run
    # Each part is a box of its own, and its tooltip has the whole hold's sum.
    times = np.maximum.accumulate(blocking.parts_s - blocking.begin_s, axis=1)
    lasts = {part: (times[:, index + 1] - times[:, index]).round(1) for index, part in enumerate(PARTS)}
    parts = pd.concat(
        spans.assign(part=part, from_s=times[:, index], until_s=times[:, index + 1], **lasts)
        for index, part in enumerate(PARTS)
    )
    parts["lasts_s"] = parts["until_s"] - parts["from_s"]
    is_tall = parts["lasts_s"] / np.ptp(times) * _STAIRS_PX >= _FIGURE_PX
    is_wide = (parts["end_m"] - parts["start_m"]) / movement.line.length_m * style.WIDTH >= text_px("000")
    # At the top of its box, a figure keeps clear of the train's line.
    figures = alt.Chart(parts[is_tall & is_wide]).mark_text(fontSize=_FIGURE_PX, color=style.INK, baseline="top", dy=1)
    figures = figures.encode(x="middle_m:Q", y="from_s:Q", text=alt.Text("lasts_s:Q", format=".0f"))
    boxes = alt.Chart(parts).mark_rect(stroke="white", strokeWidth=0.5)
    boxes = boxes.encode(
        x=_distance(movement, "start_m"),
        x2="end_m:Q",
        y=_time("from_s"),
        y2="until_s:Q",
        color=alt.Color("part:N", title=None, scale=alt.Scale(domain=PARTS, range=_PART_COLOURS), legend=_BELOW),
        tooltip=[*_HOLD_TOOLTIP, *(alt.Tooltip(f"{part}:Q", title=f"{part} (s)") for part in PARTS)],
    )
    since = (run.time_s - blocking.begin_s).round(2)
    shown = (since >= spans["start_s"].min()) | (len(since) == 2)
    frame = pd.concat(
        pd.DataFrame({"position_m": (run.position_m[shown] - behind).round(1), "time_s": since[shown], "end": name})
        for name, behind in (("Head", 0.0), ("Tail", run.stock.length_m))
    )
    dash = alt.StrokeDash("end:N", title=None, legend=_BELOW)
    train = (
        alt.Chart(frame).mark_line(color=style.INK, clip=True).encode(x="position_m:Q", y="time_s:Q", strokeDash=dash)
    )
    chart = alt.LayerChart(layer=[boxes, train, figures, _span_labels(spans)], width=style.WIDTH, height=_STAIRS_PX)
    subtitle = [_describe(chosen, movement), "Figures are seconds. Point at a hold to see all its parts."]
    if interlocking.case.release == "route":
        subtitle.append("This case releases whole routes, so the solvers hold every cell as long as the last.")
    return style.finish(chart, f"Blocking times of route {chosen.name}", subtitle)


def conflict_matrix(case: Any, routes: Iterable[str] | None = None, *, scheme: str | None = None) -> alt.Chart:
    """Which routes of `case` conflict in one `scheme`, by default the first, coloured by the least headway.

    `routes` names those to show. Without it, a case with many shows a sample.
    """
    case = case_of(case)
    case = (case if case.routes or not case.diagram else derive(case).case).with_scheme(scheme)
    title = f"Route conflicts: {subject(case)}"
    subtitle = ["White pairs can be set at once. Colour is the least time between their begins, dwell not counted."]
    if routes is not None:
        shown = [find_route(case, name) for name in dict.fromkeys([routes] if isinstance(routes, str) else routes)]
    else:
        shown = sorted(_sample(case), key=lambda route: _border_order(case, route))
        if len(shown) < len(case.routes):
            subtitle.append(f"{len(shown)} of the {len(case.routes):,} routes are shown.")
    if not shown:
        return style.message(title, "There are no routes.")
    names = [route.name for route in shown]
    pairs = headways(replace(case, routes=tuple(shown))).melt(ignore_index=False, value_name="headway_s").dropna()
    step = min(28, max(_MATRIX_PX // len(names), 4))
    font: dict[str, Any] = {
        "labelFontSize": min(11, step - 1),
        "labelOverlap": step < 8,
        "ticks": False,
        "labelPadding": 4,
    }
    scale = alt.Scale(domain=names)
    chart = alt.Chart(pairs.reset_index()).mark_rect(stroke="white", strokeWidth=0.5)
    chart = chart.encode(
        x=alt.X("second:N", title="Second route", scale=scale, axis=alt.Axis(orient="top", labelAngle=-90, **font)),
        y=alt.Y("first:N", title="First route", scale=scale, axis=alt.Axis(**font)),
        color=alt.Color(
            "headway_s:Q", title="Headway (s)", scale=alt.Scale(range=list(style.HEAT[1:]), interpolate="rgb")
        ),
        tooltip=style.tooltips({"first:N": "First", "second:N": "Second", "headway_s:Q": "Least headway (s)"}),
    )
    return style.finish(chart.properties(width=step * len(names), height=step * len(names)), title, subtitle)


def _sample(case: Case) -> list[Route]:
    if len(case.routes) <= _MOST_ROUTES_IN_MATRIX:
        return list(case.routes)
    first: dict[tuple[str, str], Route] = {}
    for route in sorted(case.routes, key=lambda route: _border_order(case, route)):
        first.setdefault((route.origin, route.destination), route)
    routes = list(first.values())
    return [routes[index] for index in np.unique(np.linspace(0, len(routes) - 1, _MOST_ROUTES_IN_MATRIX).astype(int))]


def _border_order(case: Case, route: Route) -> tuple[bool, str]:
    """Arrivals by border, then departures by border, then shunts."""
    leaves = route.origin in case.cell_by_name
    return leaves, route.destination if leaves else route.origin


def _table_stairs(case: Case, route: Route) -> alt.Chart:
    holds = pd.DataFrame(route_holds(case, route), columns=["cell", "start_s", "end_s"])
    chart = alt.Chart(holds).mark_rect(color=style.VALUE, fillOpacity=0.25, stroke=style.VALUE, strokeWidth=0.7)
    chart = chart.encode(
        x=alt.X(
            "cell:N", title="Cell, in travel order", sort=None, axis=alt.Axis(labelAngle=0 if len(holds) < 10 else -45)
        ),
        y=_time("start_s"),
        y2="end_s:Q",
        tooltip=_HOLD_TOOLTIP,
    )
    subtitle = f"From {route.origin} to {route.destination} in {route.run_s} s, as in the locking table. No dwell."
    return style.finish(chart, f"Blocking times of route {route.name}", subtitle, height=260)


def _rerun(interlocking: Interlocking, name: str) -> tuple[Route, Movement, Blocking]:
    route = find_route(interlocking.case, name)
    if name not in interlocking.movements:
        raise InputError(f'Route "{name}" was added to the tables by hand, so the diagram has no run for it.')
    movement = interlocking.movements[name]
    return route, movement, block(movement.line, movement.stock, interlocking.signalling)


def _describe(route: Route, movement: Movement) -> str:
    train = f"{movement.stock.name} stock, {movement.stock.length_m:.0f} m long"
    if PASS_IN in route.tags or PASS_OUT in route.tags:
        return f"The whole run of a passing train that this route is part of ({train})."
    return f"From {route.origin} to {route.destination} in {route.run_s} s ({train})."


def _time(field: str) -> alt.Y:
    return alt.Y(f"{field}:Q", title="Time from the begin of the movement (s)", scale=alt.Scale(reverse=True))


def _distance(movement: Movement, field: str = "position_m") -> alt.X:
    scale = alt.Scale(domain=[0, movement.line.length_m], nice=False)
    return alt.X(
        f"{field}:Q", title="Distance along the route (m)", scale=scale, axis=alt.Axis(grid=False, tickCount=10)
    )


def _spans(movement: Movement, blocking: Blocking) -> pd.DataFrame:
    """The holds of the cells that the train runs over, each with a label where there is room."""
    px_a_metre, free_from, rows = style.WIDTH / movement.line.length_m, -np.inf, []
    for span, start_s, end_s in blocking.holds[: len(movement.line.spans)]:
        middle_m = (span.start_m + span.end_m) / 2
        label = ""
        if middle_m * px_a_metre >= free_from:
            label, free_from = short(span.cell), middle_m * px_a_metre + text_px("MM")
        times = (start_s - blocking.begin_s, end_s - blocking.begin_s)
        rows.append((span.cell, span.start_m, span.end_m, middle_m, *times, label))
    return pd.DataFrame(rows, columns=["cell", "start_m", "end_m", "middle_m", "start_s", "end_s", "label"])


def _span_labels(spans: pd.DataFrame) -> alt.Chart:
    text = alt.Chart(spans).mark_text(angle=270, align="left", baseline="middle", dx=4, y=0, color=style.INK)
    return text.encode(x="middle_m:Q", text="label:N")
