"""Charts of a given timetable: consumption, platforming costs, random insertion and delays."""

from typing import Any

import altair as alt
import pandas as pd

from capkit.core.charts import style
from capkit.core.files.values import split_list
from capkit.core.wording import clock
from capkit.station.wording.case import time_of

_MOST_CELLS = 20
_NO_CYCLE = "The timetable cannot be compressed."
_HOURS = alt.Axis(labelAngle=0, labelOverlap=True, labelExpr="format(datum.value, '02')")
_AREAS = alt.Y("area:N", title=None, sort=None)
_PERCENT = alt.Axis(format=".0%", tickCount=8)
_PUNCTUALITY = alt.Y("punctuality:Q", title="Punctuality", axis=_PERCENT, scale=alt.Scale(domain=[0, 1]))


def conflicts(assessment: Any) -> alt.TopLevelMixin:
    """When the trains clash, and whether on a track or on the way to one.

    Args:
        assessment: The answer of `assess`.
    """
    title, pairs = "Conflicts by hour", _table(assessment, "conflicts", "assess", "critical_chain")
    if pairs.empty:
        return style.message(title, "No two trains clash.")
    tracks, places = set(assessment.case.tracks), ["on a track", "in the throat alone"]
    where = [places[tracks.isdisjoint(split_list(cells))] for cells in pairs["cells"]]
    counts = pairs.assign(hour=pairs["time_s"] // 3600, where=where).value_counts(["hour", "where"]).reset_index()
    hours = alt.Scale(domain=list(range(counts["hour"].min(), counts["hour"].max() + 1)))
    colours = alt.Scale(domain=places, range=[style.ALERT, style.VALUE])
    chart = (
        alt.Chart(counts)
        .mark_bar()
        .encode(
            alt.X("hour:O", title="Hour", scale=hours, axis=_HOURS),
            alt.Y("count:Q", title="Pairs of trains", axis=alt.Axis(tickMinStep=1, format="d")),
            alt.Color("where:N", title="They clash", scale=colours),
            tooltip=["hour:O", "where:N", alt.Tooltip("count:Q", title="pairs")],
        )
    )
    return style.finish(chart.properties(width=style.WIDTH - 60, height=180), title)


def consumption(assessment: Any) -> alt.TopLevelMixin:
    """Each area's occupancy over the operating time, against its limit.

    Args:
        assessment: The answer of `assess`.
    """
    title = "Occupancy of each area, compressed on its own"
    areas = _table(assessment, "areas", "assess", "critical_chain").dropna()
    if areas.empty:
        return style.message(title, _NO_CYCLE)
    areas = areas.assign(
        label=areas["consumption"].map("consumption {:.0%}".format), end=areas[["occupancy", "limit"]].max(axis=1)
    )
    x = alt.X(
        "occupancy:Q",
        title=f"Share of the {'period' if assessment.case.period_s else 'operating time'}",
        axis=_PERCENT,
        scale=alt.Scale(domain=[0, max(1, 1.2 * areas["end"].max())]),
    )
    base = alt.Chart(areas).encode(
        _AREAS,
        tooltip=[
            "area:N",
            "trains:Q",
            alt.Tooltip("occupation_s:Q", title="occupation (s)"),
            *_shares("occupancy", "limit"),
        ],
    )
    colour = alt.condition("datum.consumption > 1", alt.value(style.ALERT), alt.value(style.VALUE))
    chart = alt.layer(
        base.mark_bar(height=16).encode(x, color=colour),
        base.mark_tick(color=style.INK, thickness=2, size=24).encode(x="limit:Q"),
        base.mark_text(align="left", dx=8, color=style.INK).encode(x="end:Q", text="label:N"),
    )
    subtitle = "The black mark is the limit. Consumption is occupancy over limit; red is above 100%."
    return style.finish(chart, title, subtitle, height=30 * len(areas))


def hourly_consumption(assessment: Any) -> alt.TopLevelMixin:
    """Consumption by area and by the hour in which the trains arrive.

    Args:
        assessment: The answer of `assess`.
    """
    title = "Consumption by hour (%)"
    hours = _table(assessment, "hours", "assess").dropna()
    if hours.empty:
        return style.message(title, _NO_CYCLE)
    hours = hours.assign(percent=(100 * hours["consumption"]).round())
    span = list(range(int(hours["hour"].min()), int(hours["hour"].max()) + 1))
    base = alt.Chart(hours).encode(
        alt.X("hour:O", title="Hour of arrival", scale=alt.Scale(domain=span), axis=_HOURS),
        _AREAS,
        tooltip=["area:N", "hour:O", "trains:Q", *_shares("occupancy", "limit", "consumption")],
    )
    top = max(100, hours["percent"].max())
    scale = alt.Scale(domain=[0, top], range=style.HEAT)
    chart = base.mark_rect(stroke="white").encode(
        alt.Color("percent:Q", title="%", scale=scale, legend=alt.Legend(gradientLength=70))
    )
    if len(span) <= 30:
        ink = alt.condition(f"datum.percent > {0.55 * top}", alt.value("white"), alt.value(style.INK))
        chart += base.mark_text().encode(text="percent:Q", color=ink)
    subtitle = "Above 100, that hour's trains take more of the area than its limit allows."
    return style.finish(chart, title, subtitle, height=30 * hours["area"].nunique())


def capacity_methods(assessment: Any) -> alt.TopLevelMixin:
    """The utilisation of each area by compression, by the design code and by Potthoff.

    Args:
        assessment: The answer of `assess`.
    """
    title = "Utilisation by each method"
    rows = _table(assessment, "methods", "assess")
    if rows.empty:
        return style.message(title, "No train holds a cell.")
    rows = rows.assign(how=rows["method"] + ", " + rows["period"], capacity=rows["capacity"].astype(float))
    order = ["UIC 406, day", "design code, day", "Potthoff, day", "UIC 406, peak", "design code, peak"]
    bars = (
        alt.Chart(rows)
        .mark_bar()
        .encode(
            alt.X("utilisation:Q", title="Utilisation, where 100% is the method's own limit", axis=_PERCENT),
            _AREAS,
            alt.YOffset("how:N", scale=alt.Scale(domain=order)),
            alt.Color("how:N", title="Method", scale=alt.Scale(domain=order, range=style.colours(len(order)))),
            tooltip=["area:N", "method:N", "period:N", "trains:Q", *_shares("utilisation"), "capacity:Q"],
        )
    )
    full = alt.Chart(pd.DataFrame({"utilisation": [1]})).mark_rule(color=style.INK).encode(x="utilisation:Q")
    chart = (bars + full).properties(width=style.WIDTH - 60, height=max(100, 70 * rows["area"].nunique()))
    return style.finish(chart, title)


def platform_front(platforming: Any) -> alt.TopLevelMixin:
    """Track cost against route cost, from `platform(..., front=True)`.

    Args:
        platforming: The answer of `platform`, with a front.
    """
    title = "Track cost against route cost"
    front = _table(platforming, "front", "platform", "shifts")
    if front.empty:
        return style.message(title, "There is no front: ask for one, with trains that all fit.")
    if len(front) == 1:
        return style.message(
            title,
            f"One plan has the lowest of both: {front['track_cost'][0]:,} and {front['route_cost'][0]:,}.",
        )
    scale, whole = alt.Scale(zero=False, padding=20), alt.Axis(tickMinStep=1, tickCount=8)
    base = alt.Chart(front).encode(
        alt.X("track_cost:Q", title="Track cost", scale=scale, axis=whole),
        alt.Y("route_cost:Q", title="Route cost", scale=scale, axis=whole),
        tooltip=["track_cost:Q", "route_cost:Q", "proven:N"],
    )
    fill = alt.condition("datum.proven", alt.value(style.VALUE), alt.value("white"))
    chart = base.mark_line(interpolate="step-after") + base.mark_point(size=80, opacity=1).encode(fill=fill)
    return style.finish(
        chart,
        title,
        "Each point is a checked plan. A solid one is proven: neither cost can fall unless the other rises.",
    )


def insertion_runs(insertion: Any) -> alt.TopLevelMixin:
    """How many trains fitted in each random run, beside the compression's bracket.

    Args:
        insertion: The answer of `insert_randomly`.
    """
    runs, planned = _table(insertion, "runs", "insert_randomly"), insertion.compressed
    top = 1.08 * max(1, runs["trains"].max(), planned.capacity_bound or 0)
    width = max(1, round(top / 120))
    counts = (runs["trains"] // width * width).value_counts().rename_axis("low").reset_index(name="runs")
    x = alt.X(
        "low:Q",
        title=f"Trains {time_of(insertion.case)}",
        scale=alt.Scale(domain=[0, top]),
        axis=alt.Axis(tickCount=10),
    )
    chart = (
        alt.Chart(counts.assign(high=counts["low"] + width, floor=0))
        .mark_rect(color=style.VALUE)
        .encode(
            x,
            alt.Y("runs:Q", title="Runs"),
            x2="high:Q",
            y2="floor:Q",
            tooltip=[alt.Tooltip("low:Q", title="from (trains)"), "runs:Q"],
        )
    )
    if planned.capacity and planned.capacity_bound:
        label = f"Compressed: {planned.capacity:,}, bound {planned.capacity_bound:,}"
        band = alt.Chart(pd.DataFrame([{"low": planned.capacity, "high": planned.capacity_bound}])).encode(x)
        chart += band.mark_rect(color=style.BOUND, opacity=style.BAND_OPACITY).encode(x2="high:Q")
        chart += band.mark_rule(color=style.BOUND, strokeWidth=2)
        chart += band.mark_text(align="right", dx=-6, y=12, color=style.BOUND, text=label)
    return style.finish(chart, "Trains that fit when placed at random, beside the same mix planned", height=200)


def punctuality(study: Any) -> alt.TopLevelMixin:
    """Each train's punctuality over the day.

    Args:
        study: The answer of `simulate_delays`.
    """
    trains = _table(study, "trains", "simulate_delays", "punctuality_alone")
    trains = trains.assign(arrival=trains["arrival_s"].map(clock))
    start_s, end_s = trains["arrival_s"].min() - 300, trains["arrival_s"].max() + 300
    delay = alt.Tooltip("mean_delay_s:Q", title="mean delay (s)", format=".0f")
    chart = (
        alt.Chart(trains)
        .mark_circle(size=40, opacity=0.9)
        .encode(
            alt.X(
                "arrival_s:Q",
                scale=alt.Scale(domain=[start_s, end_s], nice=False),
                axis=style.clock_axis(start_s, end_s, "Planned arrival (hh:mm)"),
            ),
            _PUNCTUALITY.title("Days on time"),
            style.type_colour(study.case.type_by_name, trains["type"].unique()),
            tooltip=["train:N", "type:N", "arrival:N", *_shares("punctuality"), delay],
        )
    )
    return style.finish(chart, "Punctuality of each train", f"On time is leaving at most {study.on_time_s:g} s late.")


def knock_on(study: Any) -> alt.TopLevelMixin:
    """The time that trains wait for others, by the cell that they wait for.

    Args:
        study: The answer of `simulate_delays`.
    """
    title = "Knock-on delay by the cell that trains wait for"
    cells = _table(study, "cells", "simulate_delays", "punctuality_alone")
    cells = cells[cells["knock_on_s"] > 0]
    if cells.empty:
        return style.message(title, "No train waits for another.")
    shown = cells.head(_MOST_CELLS).assign(minutes=cells["knock_on_s"] / 60)
    chart = (
        alt.Chart(shown)
        .mark_bar()
        .encode(
            alt.X("minutes:Q", title="Waiting in a day, all trains together (min)"),
            alt.Y("cell:N", title="Cell", sort=None),
            tooltip=["cell:N", alt.Tooltip("minutes:Q", format=".1f"), *_shares("share")],
        )
    )
    subtitle = f"The worst {len(shown)} of {len(cells)} cells." if len(shown) < len(cells) else ""
    return style.finish(chart, title, subtitle, height=style.ROW_HEIGHT * len(shown))


def buffer_tradeoff(study: Any) -> alt.TopLevelMixin:
    """Punctuality and knock-on delay against capacity, from `simulate_delays(..., buffers_s=[...])`.

    Args:
        study: The answer of `simulate_delays`.
    """
    title = "From theoretical to practical capacity"
    buffers = _table(study, "buffers", "simulate_delays")
    if buffers.empty:
        return style.message(title, "No buffers were tried.")
    buffers = buffers.assign(label=buffers["buffer_s"].astype(str) + " s")
    if len(study.between):
        buffers = pd.concat([buffers, study.between.assign(label="")])
    waits = alt.Tooltip("knock_on_s:Q", title="knock-on delay (s)", format=".0f")
    base = alt.Chart(buffers).encode(
        alt.X("capacity:Q", title=f"Trains {time_of(study.case)}", scale=alt.Scale(zero=False, padding=25)),
        tooltip=["buffer_s:Q", "capacity:Q", "capacity_bound:Q", *_shares("punctuality"), waits],
    )

    def panel(y: alt.Y, **label: Any) -> Any:
        labels = base.mark_text(**label, dy=-9, color=style.INK).encode(y, text="label:N")
        return (base.mark_line(point=True).encode(y) + labels).properties(width=style.WIDTH // 2 - 20, height=240)

    target = alt.Chart(pd.DataFrame({"punctuality": [study.target]})).mark_rule(color=style.BOUND, strokeDash=[5, 3])
    on_time = panel(_PUNCTUALITY, align="left", dx=5)
    chart = (on_time + target.encode(y="punctuality:Q")) | panel(
        alt.Y("knock_on_s:Q", title="Knock-on delay a train (s)"), align="right", dx=-4
    )
    return style.finish(
        chart, title, "Each point is the mix compressed with the buffer shown. The dashed line is the target."
    )


def _table(answer: Any, name: str, study: str, mark: str = "") -> pd.DataFrame:
    style.require_answer(answer, mark or name, f"the answer of capkit.{study}")
    return getattr(answer, name)


def _shares(*fields: str) -> list[alt.Tooltip]:
    return [alt.Tooltip(f"{field}:Q", format=".0%") for field in fields]
