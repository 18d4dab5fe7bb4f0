"""A station's or a node's timetable along a path, with blocking times and conflicts."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import altair as alt
import numpy as np
import pandas as pd

from capkit.core.charts import style
from capkit.core.wording import counted
from capkit.station.charts import Timeline, busiest_from, closures_of, titled, with_times
from capkit.station.check import Check
from capkit.station.checker import Violation, violations
from capkit.station.holds import rows_by_train
from capkit.station.node.path import Path
from capkit.station.wording.clashes import CLASH_RULES, clashing_pairs

_NAME_PX = 12
_FIRST_VIEW_S = 7200
_MOST_BOXES = 20_000  # A browser is slow with more.
_SMALLEST_BOX = 0.02  # of the path's length, below which a cell joins its neighbour in the same block


def place_layers(places: Mapping[str, float], y: alt.Y, length: float) -> tuple[list[alt.Chart], int]:
    """A line across the chart for each place, its name where there is room, and a height that gives most of them it."""
    frame = pd.DataFrame(list(places.items()), columns=["place", "distance"]).sort_values("distance")
    gaps = frame.distance.diff()
    height = int(min(900, max(380, _NAME_PX * length / min(gaps[gaps > 0], default=length))))
    labels, free_from = [], -math.inf
    for name, px in zip(frame.place, frame.distance * height / length, strict=True):
        labels.append(name if px >= free_from else "")
        free_from = px + _NAME_PX - 1 if px >= free_from else free_from
    base = alt.Chart(frame.assign(label=labels)).encode(y, tooltip=alt.Tooltip("place:N", title="Place"))
    names = base.mark_text(align="right", x=-6, clip=False, limit=140, color=style.INK).encode(text="label:N")
    return [base.mark_rule(color=style.MUTED, opacity=0.35), names], height


def along_a_path(result: Any, places: str | Sequence[str] | None, start_s: float | None, end_s: float | None) -> Any:
    if isinstance(getattr(result, "given", None), Check):  # an assessment's own timetable is compressed
        result = result.given
    title = titled("Time and distance", result)
    if result.timetable is None or result.timetable.empty:
        return style.message(title, style.NO_TIMETABLE)
    case, trains = result.case, rows_by_train(result.timetable)
    path = Path(
        case, places, [name for name in result.timetable["type"].value_counts().index if name in case.type_by_name]
    )
    runs = {train: points for train, rows in trains.items() if len(points := path.follow(rows)) > 1}
    if not runs:
        return style.message(title, "No train with routes runs along this path.")
    conflicts = _conflicts(result, path, runs)
    timeline = Timeline(result, start_s, end_s)
    if start_s is None and end_s is None and timeline.end_s - timeline.start_s > 1.5 * _FIRST_VIEW_S:
        times_s = conflicts.start_s if len(conflicts) else [points[0][0] for points in runs.values()]
        busiest_s = busiest_from(times_s, _FIRST_VIEW_S / 2)
        start_s = max(busiest_s - _FIRST_VIEW_S / 4, timeline.start_s, 0) // 600 * 600
        timeline = Timeline(result, start_s, start_s + _FIRST_VIEW_S)

    axis = alt.Axis(title="Distance (km)" if path.in_km else "Running time (min)", orient="right", grid=False)
    margin = path.length / 50
    y = alt.Y("distance:Q", axis=axis).scale(domain=[path.length + margin, -margin], nice=False)
    layers, height = place_layers(path.marks, y, path.length)
    first, last = (pick(path.marks, key=path.marks.__getitem__) for pick in (min, max))
    notes = [f"Boxes: blocking times on the line used toward {last}."]

    boxes = _boxes(result.holds, path)
    if len(boxes) > _MOST_BOXES:
        boxes = boxes.loc[(boxes.start_s - timeline.start_s).abs().nsmallest(_MOST_BOXES).index]
        notes.append("They are drawn only near the time first shown.")
    colour = style.type_colour(case.type_by_name, dict.fromkeys(trains[train][0].type for train in runs))
    held = timeline.chart(boxes).mark_rect(clip=True, aria=False)
    tooltip = ["train:N", "type:N", "cell:N", "held:N"]
    layers.append(
        held.encode(colour, opacity=timeline.fading(0.25, 0.04), tooltip=tooltip, y=y, x2="end_s:Q", y2="until:Q")
    )
    if len(closed := _placed(closures_of(result), path)):
        works = timeline.chart(closed).mark_rect(clip=True, color=style.INK, opacity=0.3, stroke=style.INK)
        layers.append(works.encode(tooltip=["closure:N", "cell:N", "closed:N"], y=y, x2="end_s:Q", y2="until:Q"))
        notes.append("Grey: closed for works.")

    lines = alt.Chart(_points(runs, trains, timeline.period_s)).mark_line(clip=True, aria=False, strokeWidth=1.5)
    lines = lines.encode(
        timeline.x,
        y,
        colour,
        detail=["train:N", "lap:N"],
        opacity=timeline.fading(1, 0.1),
        tooltip=["train:N", "type:N"],
    )
    layers.append(lines.add_params(timeline.zoom, timeline.picked))
    if len(conflicts):
        rings = alt.Chart(conflicts).mark_point(clip=True, size=220, color=style.INK, strokeWidth=2, opacity=1)
        layers.append(rings.encode(timeline.x, y, tooltip="conflict:N"))
        shown = conflicts.start_s.between(timeline.start_s, timeline.end_s).sum()
        in_view = f", {shown or 'none'} of them in the time first shown" if shown < len(conflicts) else ""
        notes.append(f"Rings: {counted(len(conflicts), 'conflict')} along this path{in_view}.")
    title = titled(f"Time and distance from {first} to {last}", result)
    return style.finish(alt.layer(*layers), title, timeline.subtitle(notes), height)


def _points(runs: dict[str, list[tuple[float, float]]], trains: Mapping[str, Any], period_s: float) -> pd.DataFrame:
    """A train that repeats is drawn once for each period that it reaches into."""
    rows = []
    for train, points in runs.items():
        laps = range(int(points[0][0] // period_s), int(points[-1][0] // period_s) + 1) if period_s else range(1)
        for lap in laps:
            rows += [(train, trains[train][0].type, lap, round(t - lap * period_s), round(at, 3)) for t, at in points]
    return pd.DataFrame(rows, columns=["train", "type", "lap", "start_s", "distance"])


def _placed(spans: pd.DataFrame, path: Path) -> pd.DataFrame:
    """Those of the path's own line. A track that has no length there gets enough to be seen."""
    spans = spans[spans.cell.isin(path.own_line & path.cells.keys())]
    ends = np.array([path.cells[cell] for cell in spans.cell]).reshape(-1, 2)
    wider = np.where(ends[:, 0] == ends[:, 1], path.length / 150, 0)
    return spans.assign(distance=(ends[:, 0] - wider).round(3), until=(ends[:, 1] + wider).round(3))


def _boxes(holds: pd.DataFrame, path: Path) -> pd.DataFrame:
    holds = _placed(holds, path)
    holds = holds.assign(band=holds.distance // (_SMALLEST_BOX * path.length))
    parts = {"cell": "first", "end_s": "max", "distance": "min", "until": "max"}
    boxes = holds.groupby(["train", "type", "start_s", "band"]).agg(parts).reset_index().drop(columns="band")
    return with_times(boxes, "held")


def _conflicts(result: Any, path: Path, runs: dict[str, list[tuple[float, float]]]) -> pd.DataFrame:
    """Where each two trains first clash on the path. A margin has no cell, and is drawn on the later train."""
    period_s, periods = getattr(result, "period_s", None), getattr(result, "periods", 1)
    found = violations(
        result.case, result.timetable, period_s=period_s, periods=periods, stabled_briefly=bool(period_s)
    )

    def position(clash: Violation) -> float:
        if clash.cell in path.cells:
            return sum(path.cells[clash.cell]) / 2
        if clash.cell in result.case.cell_by_name or clash.other_train not in runs:
            return math.nan
        times_s, positions = np.array(runs[clash.other_train]).T
        return float(np.interp(clash.time_s or 0, times_s, positions, math.nan, math.nan))

    on_path = sorted((clash for clash in found if 0 <= position(clash) <= path.length), key=lambda v: v.time_s or 0)
    first = {(clash.train, clash.other_train): clash for clash in reversed(on_path) if clash.rule in CLASH_RULES}
    pairs = clashing_pairs(on_path, result.case)
    distances = [position(first[pair]) for pair in zip(pairs.train, pairs.other_train, strict=True)]
    times_s = pairs.time_s % (period_s * periods) if period_s else pairs.time_s
    return pd.DataFrame({"conflict": pairs.message, "start_s": times_s, "distance": distances})
