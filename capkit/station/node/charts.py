"""A station's or a node's timetable along a path, with blocking times and conflicts."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import altair as alt
import numpy as np
import pandas as pd

from capkit.core.charts import style
from capkit.core.wording import counted
from capkit.station.charts import NO_TIMETABLE, Timeline, closures_of, from_to, titled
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
        return style.message(title, NO_TIMETABLE)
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
        times_s = np.sort(conflicts.start_s if len(conflicts) else [points[0][0] for points in runs.values()])
        busiest_s = times_s[np.argmax(np.searchsorted(times_s, times_s + _FIRST_VIEW_S / 2) - np.arange(len(times_s)))]
        start_s = max(busiest_s - _FIRST_VIEW_S / 4, timeline.start_s, 0) // 600 * 600
        timeline = Timeline(result, start_s, start_s + _FIRST_VIEW_S)

    axis = alt.Axis(title="Distance (km)" if path.in_km else "Running time (min)", orient="right", grid=False)
    margin = path.length / 50
    y = alt.Y("distance:Q", axis=axis, scale=alt.Scale(domain=[path.length + margin, -margin], nice=False))
    layers, height = place_layers(path.marks, y, path.length)
    first, last = (pick(path.marks, key=path.marks.__getitem__) for pick in (min, max))
    notes = [f"Boxes: blocking times on the line used toward {last}."]

    boxes = _boxes(result.holds, path)
    if len(boxes) > _MOST_BOXES:
        boxes = boxes.loc[(boxes.start_s - timeline.start_s).abs().nsmallest(_MOST_BOXES).index]
        notes.append("They are drawn only near the time first shown.")
    colour = style.type_colour(case.type_by_name, dict.fromkeys(trains[train][0].type for train in runs))
    held = alt.Chart(timeline.within(boxes)).mark_rect(clip=True, aria=False)
    faded = alt.condition(timeline.picked, alt.value(0.25), alt.value(0.04))
    tooltip = ["train:N", "type:N", "cell:N", "held:N"]
    layers.append(held.encode(timeline.x, y, colour, x2="end_s:Q", y2="until:Q", opacity=faded, tooltip=tooltip))
    if len(closed := _placed(closures_of(result), path)):
        works = alt.Chart(closed).mark_rect(clip=True, color=style.INK, opacity=0.3, stroke=style.INK)
        layers.append(
            works.encode(timeline.x, y, x2="end_s:Q", y2="until:Q", tooltip=["closure:N", "cell:N", "closed:N"])
        )
        notes.append("Grey: closed for works.")

    lines = alt.Chart(_points(runs, trains, timeline.period_s)).mark_line(clip=True, aria=False, strokeWidth=1.5)
    faded = alt.condition(timeline.picked, alt.value(1), alt.value(0.1))
    lines = lines.encode(timeline.x, y, colour, detail=["train:N", "lap:N"], opacity=faded)
    layers.append(lines.encode(tooltip=["train:N", "type:N"]).add_params(timeline.zoom, timeline.picked))
    if len(conflicts):
        rings = alt.Chart(conflicts).mark_point(clip=True, size=220, color=style.INK, strokeWidth=2, opacity=1)
        layers.append(rings.encode(timeline.x, y, tooltip="conflict:N"))
        notes.append(f"Rings: {counted(len(conflicts), 'conflict')} along this path.")
    chart = alt.layer(*layers).properties(width=style.WIDTH, height=height)
    return style.finish(chart, titled(f"Time and distance from {first} to {last}", result), timeline.subtitle(notes))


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
    return boxes.assign(held=from_to(boxes.start_s, boxes.end_s))


def _conflicts(result: Any, path: Path, runs: dict[str, list[tuple[float, float]]]) -> pd.DataFrame:
    """Where each two trains first clash on the path. A margin has no cell, and is drawn on the later train."""
    period_s, periods = getattr(result, "period_s", None), getattr(result, "periods", 1)
    rules: dict[str, Any] = {"period_s": period_s, "periods": periods, "stabled_briefly": bool(period_s)}
    found = violations(result.case, result.timetable, **rules)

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
