"""Charts of a line's timetable and its front."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import accumulate
from typing import Any

import altair as alt
import pandas as pd

from capkit.core.charts import style
from capkit.core.errors import InputError
from capkit.corridor.case import LineCase, clock
from capkit.station.node.charts import along_a_path, place_layers
lazy from capkit.corridor.answer import LineResult

_KINDS = ("Cross-line", "Local")
# Beyond this many trains, their names no longer fit side by side.
_MOST_LABELS = 50


def line_front(result: LineResult) -> Any:
    """Occupancy against deviation, with the proven bound on occupancy at each point's deviation.

    Args:
        result: What `capkit.line` returns.
    """
    title = "What keeping cross-line trains to their times costs in occupancy"
    if not result.points:
        return style.message(title, result.sentences()[0])
    front = result.front.assign(chosen=[point is result.chosen for point in result.points])
    names = {"occupancy_min": "Checked timetable", "bound_min": "Proven bound"}
    base = alt.Chart(front).encode(x=alt.X("deviation_min:Q", title="Deviation from ideal arrivals, in all (min)"))
    y = alt.Y("occupancy_min:Q", title="Occupancy (min)", scale=alt.Scale(zero=False, padding=12))
    # Between two points, the timetable that deviates less still serves, and the other's bound still holds.
    steps = front.assign(until_min=front.deviation_min.shift(), least_min=front.bound_min.shift()).iloc[1:]
    band = base.properties(data=steps).mark_rect(opacity=style.BAND_OPACITY, color=style.MUTED)
    band = band.encode(x2="until_min:Q", y=y, y2="least_min:Q")
    colour = alt.Color(
        "side:N", title=None, scale=alt.Scale(domain=list(names.values()), range=[style.VALUE, style.BOUND])
    )
    tooltip = style.tooltips(
        {
            "point:Q": "Point",
            "occupancy_min:Q": "Occupancy (min)",
            "bound_min:Q": "Bound (min)",
            "deviation_min:Q": "Deviation (min)",
            "capacity:Q": "Capacity (trains)",
            "utilisation:Q": ("Utilisation", ".1%"),
        }
    )
    sides = pd.concat([front.assign(side=name, minutes=front[column]) for column, name in names.items()])
    marks = (
        base.properties(data=sides).mark_circle(size=36, opacity=1).encode(y="minutes:Q", color=colour, tooltip=tooltip)
    )
    ring = base.properties(data=front[front.chosen]).mark_point(size=220, color=style.INK, opacity=1).encode(y=y)
    subtitle = "The least occupancy for a deviation lies in the band. The ring marks the chosen point."
    return style.finish(band + marks + ring, title, subtitle, height=320)


def time_distance(
    result: Any, path: str | Sequence[str] | None = None, *, start_s: float | None = None, end_s: float | None = None
) -> Any:
    """The train graph. That of a station or a node also has its blocking times, conflicts and closures.

    Args:
        result: What `capkit.line` returns, or one `point` of it; or any answer with a station's timetable, such as that
            of `repair` or `compress`. An assessment is drawn as booked.
        path: For a node: a train type, or a list of stations, tracks and borders. By default the way of the type that
            calls at most places, as far as it goes without turning back.
        start_s: For a node: where the view begins at first. By default a long timetable opens at its most conflicts.
        end_s: Where it ends at first.
    """
    if not isinstance(getattr(result, "case", None), LineCase):
        return along_a_path(result, path, start_s, end_s)
    if (path, start_s, end_s) != (None, None, None):
        raise InputError("path, start_s and end_s cannot be given for a line.")
    title = "Time-distance diagram"
    if result.timetable is None:
        return style.message(title, result.sentences()[0])
    case, distance = result.case, _distances(result.case)
    calls = result.timetable.merge(_trains(result)[["train", "class", "kind"]], on="train")
    calls = calls.assign(
        distance=calls.station.map(distance),
        arrival=calls.arrival_min.map(clock),
        departure=calls.departure_min.map(clock),
    )
    events = pd.concat([calls.assign(time_s=60 * calls[column]) for column in ("arrival_min", "departure_min")])
    events = events.drop(columns=["arrival_min", "departure_min"]).drop_duplicates(["train", "time_s"])
    start, end = float(events.time_s.min()), float(events.time_s.max())
    x = alt.X(
        "time_s:Q",
        axis=style.clock_axis(start, end, zoom="x"),
        scale=alt.Scale(domain=[start - 120, end + 120], nice=False),
    )
    y = alt.Y("distance:Q", axis=None, scale=alt.Scale(domain=[max(distance.values()), 0], nice=False))
    line_legend = alt.Legend(symbolType="stroke", symbolStrokeColor=style.INK, symbolSize=400)
    paths = (
        alt.Chart(events)
        .mark_line(clip=True)
        .encode(
            x=x,
            y=y,
            detail="train:N",
            color=style.type_colour(case.classes, calls["class"], field="class", title="Class"),
            strokeWidth=alt.StrokeWidth(
                "kind:N", title="Train", scale=alt.Scale(domain=_KINDS, range=[2.4, 1]), legend=line_legend
            ),
            strokeDash=alt.StrokeDash(
                "kind:N", title="Train", scale=alt.Scale(domain=_KINDS, range=[[1, 0], [4, 2]]), legend=line_legend
            ),
            tooltip=[
                alt.Tooltip(f"{name}:N", title=name.title())
                for name in ("train", "class", "station", "arrival", "departure")
            ],
        )
    )
    places, height = place_layers(distance, y, max(distance.values()))
    chart = alt.layer(*places, paths.add_params(style.time_zoom()))
    subtitle = (
        f"Occupancy {result.value:,.10g} min, deviation {result.deviation_min:,.10g} min. Ctrl and scroll to zoom."
    )
    return style.finish(chart, title, subtitle, height=height)


def line_deviations(result: LineResult) -> Any:
    """Each cross-line train's deviation from its ideal arrivals.

    Args:
        result: What `capkit.line` returns.
    """
    title = "Deviation from ideal arrivals, by cross-line train"
    if result.timetable is None or not result.case.cross_line_trains:
        return style.message(
            title, "There is no cross-line train." if result.timetable is not None else result.sentences()[0]
        )
    trains = _trains(result).query("cross_line").sort_values("ideal_departure_min")
    trains = trains.assign(ideal=trains.ideal_departure_min.map(clock))
    bars = (
        _by_train(result, trains, "Train, by ideal departure")
        .mark_bar()
        .encode(
            y=alt.Y("deviation_min:Q", title="Deviation, summed over stations (min)"),
            tooltip=style.tooltips(
                {
                    "train:N": "Train",
                    "ideal:N": "Ideal departure",
                    "departure:N": "Departure",
                    "deviation_min:Q": "Deviation (min)",
                }
            ),
        )
    )
    return style.finish(bars, title, f"{result.deviation_min:,.10g} min in all.")


def line_travel_times(result: LineResult) -> Any:
    """Each train's travel time, beside the least that its stops allow.

    Args:
        result: What `capkit.line` returns.
    """
    title = "Travel time by train"
    if result.timetable is None:
        return style.message(title, result.sentences()[0])
    base = _by_train(result, _trains(result), "Train, by departure").encode(
        tooltip=style.tooltips(
            {
                "train:N": "Train",
                "kind:N": "Kind",
                "travel_min:Q": "Travel time (min)",
                "least_travel_min:Q": "With least dwells (min)",
                "overtaken:Q": "Times overtaken",
            }
        )
    )
    bars = base.mark_bar().encode(y=alt.Y("travel_min:Q", title="Travel time (min)"))
    size = max(1.0, 0.9 * style.WIDTH / len(result.case.trains))
    least = base.mark_tick(thickness=2, size=size).encode(y="least_travel_min:Q", color=alt.value(style.INK))
    return style.finish(bars + least, title, "The black mark is the time with least dwells. The rest is spent waiting.")


def _trains(result: LineResult) -> pd.DataFrame:
    trains = result.trains
    kinds = trains.cross_line.map({True: _KINDS[0], False: _KINDS[1]})
    return trains.assign(kind=kinds, departure=trains.departure_min.map(clock))


def _by_train(result: LineResult, trains: pd.DataFrame, title: str) -> alt.Chart:
    named = len(trains) <= _MOST_LABELS
    x = alt.X("train:N", sort=None, title=title, axis=alt.Axis(labels=named, ticks=named, labelLimit=100))
    colour = style.type_colour(result.case.classes, trains["class"], field="class", title="Class")
    return alt.Chart(trains).encode(x=x, color=colour).properties(width=style.WIDTH, height=240)


def _distances(case: LineCase) -> dict[str, float]:
    """Kilometres from the first station, or the highest class's minutes where a length is not given."""
    known = all(section.km for section in case.sections)
    lengths = [section.km if known and section.km else section.run_min[case.classes[0]] for section in case.sections]
    return dict(zip(case.stations, [0, *accumulate(lengths)], strict=True))
