"""Charts of sweeps and comparisons. A line or a dot is what was found, and a band reaches what is proven."""

from collections.abc import Iterable
from typing import Any

import altair as alt
import pandas as pd
from pandas.api.types import is_bool_dtype, is_numeric_dtype

from capkit.core.charts import style
from capkit.core.errors import InputError, require_choice
from capkit.decisions.sweep.names import AREA_PREFIX, FACTOR_NAMES
from capkit.station.case import Case
from capkit.station.wording.case import time_of

_MOST_CELLS = 60
FOUND = "Each dot is a checked timetable. The best possible is proven to lie in its band."
_FIXED = "Fixed times set the occupation, so there is no capacity. Set them aside to see one."


def sweep_chart(table: pd.DataFrame, y: str | None = None, *, x: str | None = None) -> alt.TopLevelMixin:
    """One figure of a sweep against one factor, with a colour for each level of the others.

    Args:
        table: What `sweep` returns, or a decision's `by_share`.
        y: "capacity", "occupation_rate", "value" or "gain". By default a station's capacity, or a line's value.
        x: The factor. By default, the first.
    """
    factors = _factors(table)
    x = require_choice("x", x, list(table)) if x else next((f for f in factors if f != "scheme"), factors[0])
    is_line = "utilisation" in table
    measures = ["value"] if is_line else [y for y in ("capacity", "occupation_rate", "value", "gain") if y in table]
    y = require_choice("y", y, measures) if y else measures[0]
    name, unit, number_format = {
        "capacity": ("Capacity", f" (trains {table.attrs.get('time', 'in the period or operating time')})", ",d"),
        "occupation_rate": ("Occupation rate", "", ".1%"),
        "value": ("Occupancy", " (min)", ",.1~f") if is_line else ("Value", " (s)", ",d"),
        "gain": ("Gain in capacity", " over the first scheme", ".1%"),
    }[y]
    low, high = _band(table, y)
    others = [factor for factor in factors if factor != x]
    rows = pd.DataFrame({"x": table[x], "found": table[y], "low": low, "high": high, "series": _series(table, others)})
    axis = "Share of turn-backs" if x == "traffic" and is_numeric_dtype(rows["x"]) else FACTOR_NAMES.get(x, x)
    title = f"{name} by {axis.partition(' (')[0].lower() if x in FACTOR_NAMES else x}"
    title += f": {table.attrs['case']}" if "case" in table.attrs else ""
    colour = colour_by(rows["series"], _legend(others))
    rows = rows.dropna(subset="found")
    if rows.empty:
        return style.message(title, _FIXED if _fixed_points(table) else "No point of the sweep has a timetable.")
    subtitle = [
        "Each dot is the gain between two checked timetables. The true gain is proven to lie in its band."
        if y == "gain"
        else FOUND
    ]
    if missing := int(table["value"].isna().sum()):
        subtitle.append(f"{missing} of {len(table)} points have no timetable, and are left out.")
    if fixed := _fixed_points(table):
        subtitle.append(f"At {fixed} of {len(table)} points fixed times set the occupation, so there is no capacity.")
    measure: dict[str, Any] = {
        "title": name + unit,
        "scale": alt.Scale(zero=y in ("gain", "occupation_rate"), padding=0 if y == "occupation_rate" else 10),
        "axis": alt.Axis(format="~%" if "%" in number_format else ",~f", tickCount=8),
    }
    if not is_numeric_dtype(rows["x"]) or is_bool_dtype(rows["x"]) or rows["x"].isna().any():
        rows["x"] = rows["x"].map(_level)
        return style.finish(intervals(rows, axis, measure, colour, number_format), title, subtitle)
    dashes = []
    if "scheme" in others and len(others) > 1:
        others.remove("scheme")
        rows = rows.assign(group=pd.Series(_series(table, others), index=table.index), scheme=table["scheme"])
        colour = colour_by(rows["group"], _legend(others), field="group")
        dashes.append(alt.StrokeDash("scheme:N", title="Scheme", sort=None))
    ticks = alt.Axis(format=".0%" if axis.startswith("Share") else ",~f", tickCount=10)
    across = alt.X("x:Q", title=axis, axis=ticks, scale=alt.Scale(zero=False, nice=False, padding=12))
    base = alt.Chart(rows).encode(across, colour, detail="series:N")
    chart = alt.layer(
        base.mark_area(opacity=style.BAND_OPACITY).encode(alt.Y("low:Q", stack=None, **measure), y2="high:Q"),
        base.mark_rule(opacity=0.5).encode(alt.Y("low:Q", **measure), y2="high:Q"),
        base.mark_line().encode(alt.Y("found:Q", **measure), *dashes),
        base.mark_circle(size=55, opacity=1).encode(alt.Y("found:Q", **measure), tooltip=_tips(axis, number_format)),
    )
    return style.finish(chart, title, subtitle, height=280)


def area_growth(table: pd.DataFrame) -> alt.TopLevelMixin:
    """From a station's sweep: the share of the operating time that each area is held, against the first factor.

    Args:
        table: What `sweep` returns for a station.
    """
    x, *others = _factors(table)
    axis = FACTOR_NAMES.get(x, x)
    title = f"Occupation of each area by {axis.partition(' (')[0].lower()}"
    areas = {name: name.removeprefix(AREA_PREFIX) for name in table if name.startswith(AREA_PREFIX)}
    if not areas:
        return style.message(title, "No point of the sweep has a station timetable.")
    series = _series(table, others)
    rows = pd.concat(
        pd.DataFrame({"x": table[x], "rate": table[name], "area": area, "series": series})
        for name, area in areas.items()
    ).dropna()
    legend = _legend(others)
    base = alt.Chart(rows).encode(
        alt.X("x:Q" if is_numeric_dtype(table[x]) else "x:N", title=axis, sort=None),
        alt.Y("rate:Q", title=_share_held(table.attrs.get("time", "")), axis=alt.Axis(format=".1~%")),
        style.type_colour(areas.values(), field="area", title="Area"),
        tooltip=[
            "area:N",
            alt.Tooltip("series:N", title=legend),
            alt.Tooltip("x:N", title=axis),
            alt.Tooltip("rate:Q", format=".1%"),
        ],
    )
    dashes = alt.StrokeDash(
        "series:N", title=legend, sort=None, legend=alt.Legend(symbolStrokeColor=style.INK) if others else None
    )
    chart = alt.layer(base.mark_line().encode(dashes), base.mark_circle(size=40, opacity=1))
    subtitle = "The mean over the area's cells, in the timetable found. A track's share includes waiting."
    return style.finish(chart, title, subtitle, height=280)


def capacity_brackets(comparison: Any) -> alt.TopLevelMixin:
    """Each scheme's capacity, with the band in which its best lies.

    Args:
        comparison: The answer of `compare`.
    """
    title, schemes = "Capacity of each scheme" + named(comparison), comparison.schemes
    brackets = [(name, found, found, most or found) for name, (found, most) in comparison.capacities.items() if found]
    rows = pd.DataFrame(brackets, columns=["x", "found", "low", "high"])
    if rows.empty:
        fixed = any(result.fixed and result.value for result in comparison.results.values())
        return style.message(title, _FIXED if fixed else "No scheme has a timetable.")
    measure = measure_of(f"Capacity ({comparison.unit.lower()})", ",~f")
    colour = colour_by(schemes["scheme"], "", field="x")
    chart = intervals(rows.assign(series=""), "Scheme", measure, colour, ",.1f")
    return style.finish(chart, title, [FOUND, "Where two bands overlap, no gain is proven."])


def occupation_comparison(comparison: Any, by: str = "cell") -> alt.TopLevelMixin:
    """The share of the operating time that each scheme holds each `cell`, or on average those of each `area`.

    Args:
        comparison: The answer of `compare`.
        by: "cell" or "area".
    """
    title = f"Occupation of each {require_choice('by', by, ('cell', 'area'))} in each scheme" + named(comparison)
    cells = comparison.cells
    if cells.empty:
        return style.message(title, "No scheme has a timetable.")
    subtitle = ["In the timetables found. Another timetable as short may share the load out otherwise."]
    if by == "area":
        rows = (
            cells.groupby(["area", "scheme"], sort=False, as_index=False)["rate"]
            .mean()
            .assign(place=lambda r: r["area"])
        )
    else:
        rates = cells.groupby("cell", sort=False)["rate"]
        if rates.ngroups > _MOST_CELLS:
            cells = cells[cells["cell"].isin((rates.max() - rates.min()).nlargest(_MOST_CELLS).index)]
            subtitle.append(f"Of {rates.ngroups:,} cells, these {_MOST_CELLS} differ most.")
        rows = cells.assign(place=cells["cell"] + " (" + cells["area"] + ")").sort_values("area", kind="stable")
    chart = (
        alt.Chart(rows[["place", "scheme", "rate"]])
        .mark_bar()
        .encode(
            alt.X(
                "rate:Q", title=_share_held(time_of(cases_of(comparison)[0])), axis=alt.Axis(format=".1~%", tickCount=8)
            ),
            alt.Y("place:N", title=None, sort=None),
            colour_by(comparison.results, "Scheme", field="scheme"),
            yOffset=alt.YOffset("scheme:N", sort=list(comparison.results)),
            tooltip=["scheme:N", alt.Tooltip("place:N", title=by), alt.Tooltip("rate:Q", format=".1%")],
        )
        .properties(width=style.WIDTH - 80, height=alt.Step(14 if by == "area" else 8))
    )
    return style.finish(chart, title, subtitle)


def _factors(table: pd.DataFrame) -> list[str]:
    """A table that was saved and read again has lost its `attrs`, but its factors still come before `value`."""
    if not isinstance(table, pd.DataFrame) or not {"value", "bound"} <= set(table):
        raise InputError("This chart takes the table that capkit.sweep returns.")
    factors = [
        name for name in table.attrs.get("factors", table.columns[: list(table).index("value")]) if name in table
    ]
    if not factors:
        raise InputError("The sweep has no factor to draw. Give capkit.sweep a list of values.")
    return factors


def _band(table: pd.DataFrame, y: str) -> tuple[pd.Series, pd.Series]:
    if y == "gain":
        return table["gain_low"], table["gain_high"]
    if y == "capacity":
        return table[y].astype(float), table["capacity_bound"].astype(float).fillna(table[y].astype(float))
    bound = table["any_periods_bound" if "any_periods_bound" in table else "bound"]
    if y == "value":
        return bound, table[y]
    # With no bound on the capacity another objective was minimised, and its bound says nothing of the occupation.
    return (table[y] * bound / table["value"]).where(table["capacity_bound"].notna(), table[y]), table[y]


def measure_of(title: str, tick_format: str) -> dict[str, Any]:
    """An axis that shows the brackets as wide as it can."""
    return {
        "title": title,
        "scale": alt.Scale(zero=False, padding=20),
        "axis": alt.Axis(format=tick_format, tickCount=8),
    }


def intervals(rows: pd.DataFrame, axis: str, measure: dict[str, Any], colour: alt.Color, number_format: str) -> Any:
    """A dot at `found` in a band from `low` to `high`, for each `x` and `series` of the rows."""
    base = alt.Chart(rows).encode(
        alt.Y("x:N", title=axis, sort=None),
        colour,
        yOffset=alt.YOffset("series:N", sort=None),
        tooltip=_tips(axis, number_format),
    )
    band = base.mark_bar(opacity=2 * style.BAND_OPACITY, size=12).encode(alt.X("low:Q", **measure), x2="high:Q")
    dot = base.mark_circle(size=80, opacity=1).encode(alt.X("found:Q", **measure))
    return alt.layer(band, dot).properties(width=style.WIDTH - 60, height=alt.Step(22))


def _tips(axis: str, number_format: str) -> list[alt.Tooltip]:
    figures = [alt.Tooltip(f"{name}:Q", format=number_format) for name in ("found", "low", "high")]
    return [alt.Tooltip("x:N", title=axis), alt.Tooltip("series:N"), *figures]


def _series(table: pd.DataFrame, factors: list[str]) -> list[str]:
    return [", ".join(map(_level, row)) for row in table[factors].to_numpy(object)]


def _legend(factors: list[str]) -> str:
    return ", ".join(FACTOR_NAMES.get(factor, factor) for factor in factors)


def _level(value: object) -> str:
    return "none" if value is None or value != value else f"{value:g}" if isinstance(value, float) else str(value)


def colour_by(names: Iterable[str], title: str, field: str = "series", shown: Iterable[str] | None = None) -> alt.Color:
    colour = style.type_colour(names, shown, field=field, title=title)
    return colour if title else colour.legend(None)


def _fixed_points(table: pd.DataFrame) -> int:
    return int((table["fixed"].fillna("").ne("") & table["value"].notna()).sum()) if "fixed" in table else 0


def _share_held(time: str) -> str:
    whole = "hour" if time == "an hour" else "period" if time.startswith("in each") else "operating time"
    return f"Share of the {whole} held"


def cases_of(answer: Any) -> list[Case]:
    return list(answer.stations.values()) if hasattr(answer, "stations") else [r.case for r in answer.results.values()]


def named(answer: Any) -> str:
    names = {case.name for case in cases_of(answer)}
    return f": {names.pop()}" if len(names) == 1 else ""
