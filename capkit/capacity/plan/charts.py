"""Charts of one period of a plan: the station clock, and the platforms with the connections between trains."""

import math
from typing import Any

import altair as alt
import numpy as np
import pandas as pd

from capkit.capacity.plan.wording import between, minute
from capkit.core.charts import style
from capkit.core.wording import duration
from capkit.station.charts import platforms
from capkit.station.wording.case import subject

_SIZE, _HUB, _RIM = 560, 0.3, 0.8  # the face in pixels, and the radii between which the tracks lie, as shares
_TICKS_S = (1, 5, 15, 30, 60, 120, 300, 600, 900, 1800, 3600, 7200, 21_600, 86_400)
_MOST_TICKS = 15
_WANTED = "the answer of capkit.plan"


def station_clock(plan: Any) -> alt.TopLevelMixin:
    """The period as a clock face with a ring for each track, on which each train's stay is an arc.

    Args:
        plan: An answer of `plan`.
    """
    style.require_answer(plan, "connections", _WANTED)
    title = f"The station clock of {subject(plan.case)}"
    if plan.timetable is None:
        return style.message(title, style.NO_TIMETABLE)
    period_s, stops, centre = plan.period_s * plan.periods, plan.timetable, _SIZE / 2
    tracks = [track for track in plan.case.tracks if track in set(stops["track"])]
    pitch = centre * (_RIM - _HUB) / len(tracks)
    rings = pd.DataFrame({"track": tracks, "inner": centre * _RIM - pitch * np.arange(1, len(tracks) + 1)})
    rings = rings.assign(outer=rings["inner"] + 0.8 * pitch, begin=0, end=math.tau)

    def arcs(rows: pd.DataFrame, **mark: Any) -> alt.Chart:
        radii = alt.Radius("outer:Q", scale=None, stack=None), alt.Radius2("inner:Q")
        angles = alt.Theta("begin:Q", scale=None, stack=None), alt.Theta2("end:Q")
        return alt.Chart(rows).mark_arc(aria=False, **mark).encode(*radii, *angles)

    def timed(rows: pd.DataFrame, start: str, end: str, opacity: float) -> alt.Chart:
        # A train that does not stop is kept in sight.
        begin, span = math.tau * (rows[start] % period_s) / period_s, math.tau * (rows[end] - rows[start]) / period_s
        rows = rows.assign(begin=begin, end=begin + span.clip(0.012, math.tau))
        rows = rows.assign(
            times=[f"{minute(a % period_s)} to {minute(b % period_s)}" for a, b in rows[[start, end]].to_numpy()]
        )
        shown = rows[["train", "type", "track", "times", "begin", "end"]].merge(rings[["track", "inner", "outer"]])
        colour = style.type_colour(plan.case.type_by_name, stops["type"].unique())
        return arcs(shown, opacity=opacity).encode(colour, tooltip=["train:N", "track:N", "times:N"])

    def labels(rows: pd.DataFrame, **mark: Any) -> alt.Chart:
        rows = rows.assign(x=centre + rows["r"] * np.sin(rows["angle"]), y=centre - rows["r"] * np.cos(rows["angle"]))
        places = alt.X("x:Q", scale=None, axis=None), alt.Y("y:Q", scale=None, axis=None)
        return alt.Chart(rows).mark_text(aria=False, **mark).encode(*places, text="text:N")

    step_s = next((step for step in _TICKS_S if period_s <= _MOST_TICKS * step), period_s)
    ticks = pd.DataFrame(
        [(minute(t), math.tau * t / period_s) for t in range(0, period_s, step_s)], columns=["text", "angle"]
    )
    spokes = ticks.assign(
        begin=ticks["angle"] - 0.002, end=ticks["angle"] + 0.002, inner=centre * _HUB, outer=centre * 0.84
    )
    names = rings.assign(text=rings["track"], r=rings["inner"] + 0.4 * pitch, angle=0.0)
    hub = pd.DataFrame({"text": [f"Buffer {plan.value:,} s"], "r": 0, "angle": 0})
    size = min(12, max(7, pitch))
    chart = alt.layer(
        arcs(rings, color="#f3f5f7").encode(tooltip=["track:N"]),
        arcs(spokes, color=style.MUTED, opacity=0.5),
        timed(plan.holds.rename(columns={"cell": "track"}), "start_s", "end_s", 0.3),
        timed(stops, "arrival_s", "departure_s", 1),
        labels(ticks.assign(r=centre * 0.9), color=style.INK, fontSize=13),
        labels(names, stroke="white", strokeWidth=3, fontSize=size, fontWeight="bold"),
        labels(names, color=style.INK, fontSize=size, fontWeight="bold"),
        labels(hub, color=style.INK, fontSize=16),
    ).properties(width=_SIZE, height=_SIZE, view={"stroke": None})
    notes = (
        f"One turn is {duration(period_s)}, and each ring a track. Solid: the train stands. Pale: its track is held."
    )
    return style.finish(chart, title, notes)


def period_platforms(plan: Any) -> alt.TopLevelMixin:
    """The platform chart of one period, with a line from each event of a relation to the one that follows it.

    Args:
        plan: An answer of `plan`.
    """
    style.require_answer(plan, "connections", _WANTED)
    chart: Any = platforms(plan)
    if plan.timetable is None or plan.connections.empty:
        return chart  # type: ignore[no-any-return]
    trains, ties, period_s = plan.timetable.groupby("train")["track"], plan.connections, plan.period_s * plan.periods
    tracks = {"arrival": trains.first(), "departure": trains.last()}
    rows = [
        {
            "start_s": tie["time_s"] + lap * period_s,
            "end_s": tie["time_s"] + tie["gap_s"] + lap * period_s,
            "track": tracks[tie["event"]][tie["train"]],
            "to_track": tracks[tie["other_event"]][tie["other_train"]],
            "from": f"{tie['event']} of {tie['train']}",
            "to": f"{tie['other_event']} of {tie['other_train']}",
            "after": f"{duration(tie['gap_s'])}, of {between(tie['least_s'], tie['most_s'])} allowed",
        }
        for tie in ties.to_dict("records")
        for lap in {0, -((tie["time_s"] + tie["gap_s"]) // period_s)}  # one that crosses the end comes round again
    ]
    base = alt.Chart(pd.DataFrame(rows)).encode(tooltip=["from:N", "to:N", "after:N"])
    look: dict[str, Any] = {"color": style.INK, "clip": True, "aria": False, "yOffset": 5}
    lines = base.mark_rule(strokeDash=[4, 2], y2Offset=5, **look).encode(
        x="start_s:Q", x2="end_s:Q", y="track:N", y2="to_track:N"
    )
    dots = base.mark_circle(size=35, opacity=1, **look).encode(x="end_s:Q", y="to_track:N")
    subtitle = [
        *chart.title.subtitle[:-1],
        "Dashed: a connection or other relation, which ends in the dot.",
        chart.title.subtitle[-1],
    ]
    return style.finish(chart + lines + dots, chart.title.text, subtitle)
