"""Charts of a decision, and of what each scheme does for a service."""

from typing import Any

import altair as alt
import pandas as pd

from capkit.core.charts import style
from capkit.core.errors import require_choice
from capkit.decisions.charts import FOUND, cases_of, colour_by, intervals, measure_of, named
from capkit.station.wording.case import time_of

_PROVEN = "Each dot is a checked timetable. None lies beyond its band, unless its tracks come round in more periods."
_MEASURES = {
    "buffer_s": ("Buffer between trains", "Buffer (s)", "buffer_s", "buffer_bound_s", _PROVEN),
    "spare_paths": ("Spare paths", "Spare paths in each period", "spare_paths", "spare_paths_bound", _PROVEN),
    "delay_min": (
        "Minutes of delay a day",
        "Delay of all trains (minutes a day)",
        "delay_min_low",
        "delay_min_high",
        "Simulated. Each band is a confidence interval over days and timetables, and no proof.",
    ),
}


def demand_outlook(decision: Any) -> alt.TopLevelMixin:
    """The demand year by year, against the trains that each scheme takes at the accepted occupation rate.

    Args:
        decision: The answer of `decide`.
    """
    years, schemes = decision.demand_by_year, decision.schemes
    starts = [decision.demand.first_year + start - 0.5 for start in decision.rooms_by_stage]
    stages = zip(decision.rooms_by_stage.values(), starts, [*starts[1:], years["year"].max() + 0.5], strict=True)
    limits = pd.DataFrame(
        {"scheme": name, "fits": room.fits, "at_most": room.at_most, "year": start, "last_year": end}
        for rooms, start, end in stages
        for name, room in rooms.items()
    ).astype({"at_most": float})
    x = alt.X(
        "year:Q",
        title="Year",
        scale=alt.Scale(zero=False, nice=False),
        axis=alt.Axis(format="d", tickMinStep=1, tickCount=10),
    )
    y: dict[str, Any] = {
        "title": f"Trains {time_of(cases_of(decision)[0])}",
        "scale": alt.Scale(zero=False, padding=15),
    }
    tips: list[Any] = [
        "scheme:N",
        alt.Tooltip("fits:Q", title="proven to fit"),
        alt.Tooltip("at_most:Q", title="at most"),
    ]
    base = alt.Chart(limits).encode(
        x, alt.Y("fits:Q", **y), colour_by(schemes["scheme"], "Scheme", field="scheme"), x2="last_year:Q", tooltip=tips
    )
    demand = alt.Chart(years).encode(x, alt.Y("trains:Q", **y), tooltip=["year:Q", "trains:Q"])
    widths = list(range(3 * len(schemes) - 1, 0, -3))  # so that two lines at one height both show
    chart = alt.layer(
        base.mark_rect(opacity=style.BAND_OPACITY).encode(y2="at_most:Q").transform_filter("isValid(datum.at_most)"),
        base.mark_rule().encode(alt.StrokeWidth("scheme:N", sort=None, scale=alt.Scale(range=widths), legend=None)),
        demand.mark_line(color=style.INK, interpolate="step" if decision.demand.services else "linear"),
        demand.mark_circle(color=style.INK, size=35, opacity=1).transform_filter(alt.datum.planned),
    )
    buffer_s = decision.least_buffer_s
    rule = f"at {100 * decision.max_rate:.4g}% occupation" if buffer_s is None else f"with a buffer of {buffer_s} s"
    title = f"Demand against what each scheme takes {rule}{named(decision)}"
    subtitle = [
        "The black line is the demand, with dots in the planned years.",
        "Up to a scheme's line the trains are proven to fit, and above its band they are proven not to.",
    ]
    return style.finish(chart, title, subtitle, height=300)


def stress_tests(decision: Any) -> alt.TopLevelMixin:
    """Each scheme's occupation rate at the greatest demand under each stricter rule, against the accepted rate.

    Args:
        decision: The answer of `decide`.
    """
    title, tests = "Occupation at the greatest demand, under stricter rules" + named(decision), decision.robustness
    found = tests["occupation_rate"].fillna(tests["rate_bound"])
    rows = pd.DataFrame(
        {"x": tests["rule"].str.replace("^an? ", "", regex=True), "series": tests["scheme"], "low": tests["rate_bound"]}
    )
    rows = rows.assign(found=tests["occupation_rate"], high=found).dropna(subset="low")
    if rows.empty:
        return style.message(title, "No rule needed a timetable: see the verdict.")
    measure = measure_of("Occupation rate", ".1~%")
    limit = alt.Chart(pd.DataFrame({"limit": [decision.max_rate]})).mark_rule(
        color=style.ALERT, strokeDash=[5, 3], size=2
    )
    chart = intervals(rows, "Rule", measure, colour_by(decision.schemes["scheme"], "Scheme"), ".1%")
    subtitle = [
        FOUND,
        "The dashed line is the accepted rate. A dot to its left is enough, and a band wholly to its right is not.",
    ]
    return style.finish(
        (chart + limit.encode(alt.X("limit:Q", **measure))).properties(width=style.WIDTH - 130), title, subtitle
    )


def service_comparison(answer: Any, y: str = "buffer_s") -> alt.TopLevelMixin:
    """What each scheme does for a repeating service.

    Args:
        answer: That of `compare` or `decide`, for a case with a period.
        y: "buffer_s", "spare_paths" or "delay_min".
    """
    name, axis, low, high, subtitle = _MEASURES[require_choice("y", y, _MEASURES)]
    title, table = f"{name} in each scheme{named(answer)}", answer.tables().get("service")
    if table is None or table[y].isna().all():
        return style.message(title, "This needs a case with a period, and a service that fits.")
    labels = table["trains"].astype(str) + " trains"
    labels = table["year"].astype(str) + ": " + labels if "year" in table and table["year"].nunique() > 1 else labels
    rows = pd.DataFrame({"found": table[y], "low": table[low], "high": table[high].fillna(table[y])}).astype(float)
    rows = rows.assign(x=labels, series=table["scheme"])
    missing = [f"{row.series} with {row.x}" for row in rows[rows["found"].isna()].itertuples()]
    measure: dict[str, Any] = {"title": axis, "axis": alt.Axis(format=",~f", tickMinStep=1, tickCount=8)}
    chart = intervals(rows.dropna(), "Service", measure, colour_by(table["scheme"], "Scheme"), ",.0f")
    return style.finish(chart, title, [subtitle, f"No figure for {'; '.join(missing)}."] if missing else subtitle)


def net_present_value(decision: Any) -> alt.TopLevelMixin:
    """Each dearer scheme's net present value against the cheapest, by the year in which it opens.

    Args:
        decision: An answer of `decide` with costs, and a value for a path or a minute of delay.
    """
    title, rows = f"Net present value by the year of opening{named(decision)}", decision.appraisal_by_year
    if rows["npv"].isna().all():
        return style.message(title, "This needs costs, and a value for a path or for a minute of delay.")
    x = alt.X("year:Q", title="Year of opening", scale=alt.Scale(zero=False, nice=False, padding=12))
    millions = rows[["npv_low", "npv_high"]].abs().max(axis=None) >= 2e6
    ticks = alt.Axis(labelExpr=f"format(datum.value / {1e6 if millions else 1}, ',~f')")
    y: dict[str, Any] = {"title": "Net present value (millions)" if millions else "Net present value", "axis": ticks}
    tips = [alt.Tooltip(f"{name}:Q", format=",.0f") for name in ("npv", "npv_low", "npv_high")]
    colour = colour_by(decision.schemes["scheme"], "Scheme", field="scheme", shown=rows["scheme"])
    base = alt.Chart(rows).encode(x.axis(format="d", tickMinStep=1, tickCount=10), colour)
    chart = alt.layer(
        base.mark_area(opacity=style.BAND_OPACITY).encode(alt.Y("npv_low:Q", stack=None, **y), y2="npv_high:Q"),
        base.mark_line(point=True).encode(alt.Y("npv:Q", **y), tooltip=["scheme:N", "year:Q", *tips]),
        alt.Chart(pd.DataFrame({"npv": [0]})).mark_rule(color=style.INK).encode(alt.Y("npv:Q", **y)),
    )
    subtitle = [
        f"Against {next(iter(decision.stations))}, and discounted to the first year. Above the black line it pays.",
        "The band covers what the searches left open and the spread of delays, but no doubt in demand or prices.",
    ]
    return style.finish(chart, title, subtitle, height=280)
