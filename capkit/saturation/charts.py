"""Charts of a saturated station."""

from typing import Any

import altair as alt
import pandas as pd

from capkit.core.charts import style
from capkit.core.errors import InputError
from capkit.core.wording import clock

# By setting: its name in a title, its axis, and why a curve may be empty.
_SETTINGS = {
    "min_connect": ("the connecting time", "Least connecting time (min)", "No type turns back into another service."),
    "depot_capacity": ("the depot's capacity", "Sets that the depot takes in a day", "No train goes to a depot."),
    "allocated_sets": ("the allocated sets", "Sets that may leave the depot in a day", "No train comes from a depot."),
}
_LINES = {"value": "Best plan", "bound": "Proven bound"}


def saturation_curve(curve: pd.DataFrame) -> alt.TopLevelMixin:
    """Trains a day against one setting, from the table that `capkit.saturation_curve` gives.

    Args:
        curve: The table that `saturation_curve` gives.
    """
    setting = next((name for name in _SETTINGS if name in getattr(curve, "columns", ())), None)
    if setting is None or not set(_LINES) <= set(curve.columns):
        raise InputError("This chart needs the table that capkit.saturation_curve gives.")
    subject, axis, why_empty = _SETTINGS[setting]
    span = curve.attrs.get("span", "a day")
    title, axis = f"Trains {span} against {subject}", axis if span == "a day" else axis.replace("in a day", span)
    curve = curve[curve[setting] < float("inf")]
    if curve.empty:
        return style.message(title, why_empty)
    x = alt.X(f"{setting}:Q", title=axis, scale=alt.Scale(zero=False, padding=24, nice=False))
    x = x.axis(values=curve[setting].tolist(), format=",.1~f")
    y: dict[str, Any] = {"title": f"Trains {span}", "scale": alt.Scale(zero=False, padding=24)}
    y["axis"] = alt.Axis(tickMinStep=1, format=",d")
    points = alt.Chart(curve).encode(x, alt.Y("value:Q", **y))
    lines = curve.rename(columns=_LINES).melt(setting, list(_LINES.values())[::-1], "line", "trains")
    colours = alt.Scale(domain=list(_LINES.values()), range=[style.VALUE, style.BOUND])
    edges = alt.Chart(lines).encode(
        x,
        alt.Y("trains:Q", **y),
        alt.Color("line:N", title=None, scale=colours),
        tooltip=[alt.Tooltip(f"{setting}:Q", title=axis), "line:N", "trains:Q"],
    )
    chart = alt.layer(
        points.mark_area(opacity=style.BAND_OPACITY).encode(y2="bound:Q"),
        edges.mark_line(strokeWidth=1.2),
        edges.mark_circle(size=45, opacity=1),
        points.mark_text(dy=15, color=style.INK).encode(text="value:Q"),
    )
    subtitle = "At each point, the most trains that any plan of these candidates can serve lies between the two lines."
    return style.finish(chart.properties(width=style.WIDTH, height=240), title, subtitle)


def train_sets(result: Any) -> alt.TopLevelMixin:
    """How many sets have left the depot, and gone to it, as the day of a saturation goes on.

    Args:
        result: The answer of `saturate`.
    """
    title = "Train sets from and to the depot, through the day"
    if not hasattr(result, "operations"):
        raise InputError(f"This chart needs the result of saturate, not {type(result).__name__}.")
    trains = result.timetable.groupby("train").agg({"type": "first", "arrival_s": "min", "departure_s": "max"})
    moves = []
    for name, arrival_s, departure_s in trains.itertuples(index=False):
        to_depot, from_depot = result.rules.sets(result.case.type_by_name[name])
        moves += [("From the depot", arrival_s, from_depot), ("To the depot", departure_s, to_depot)]
    if not any(sets for _, _, sets in moves):
        return style.message(title, "No train runs to or from a depot.")
    start_s, end_s = int(trains["arrival_s"].min()), int(trains["departure_s"].max())
    ways = ["From the depot", "To the depot"]
    ends = [(way, time_s, 0) for way in ways for time_s in (start_s - 1, end_s + 1)]
    steps = pd.DataFrame([*ends, *(move for move in moves if move[2])], columns=["way", "time_s", "sets"])
    steps = steps.sort_values("time_s", kind="stable")
    steps = steps.assign(sets=steps.groupby("way")["sets"].cumsum(), time=steps["time_s"].map(clock))
    colour = alt.Color("way:N", title=None, scale=alt.Scale(domain=ways, range=[style.VALUE, style.BOUND]))
    y = alt.Y("sets:Q", title="Sets so far", axis=alt.Axis(tickMinStep=1, format="d"))
    x = alt.X("time_s:Q", scale=alt.Scale(domain=[start_s, end_s], nice=False), axis=style.clock_axis(start_s, end_s))
    layers = [
        alt.Chart(steps).mark_line(interpolate="step-after").encode(x, y, colour, tooltip=["way", "time", "sets"])
    ]
    limits = pd.DataFrame(
        {"way": ways, "sets": [result.rules.limits.allocated_sets, result.rules.limits.depot_capacity]}
    )
    if len(limits := limits.dropna()):
        layers.append(alt.Chart(limits).mark_rule(strokeDash=[5, 4]).encode(y, colour))
    subtitle = "Dashed: the limits on the two." if len(limits) else ""
    return style.finish(alt.layer(*layers).properties(width=style.WIDTH, height=200), title, subtitle)
