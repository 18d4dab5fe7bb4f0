"""The matrix of the moves, by the time that each pair costs in a timetable."""

from typing import Any

import altair as alt

from capkit.core.charts import style
from capkit.core.errors import InputError, require_choice
from capkit.layout.planning_rules import as_planning_rules
from capkit.station.case import Case
from capkit.station.rules.costs import governing_margins, line_of
from capkit.station.wording.case import subject

_MOST_MOVES = 24
_SQUARE_PX = (25, 46)


def move_matrix(result: Any, by: str | None = None) -> alt.TopLevelMixin:
    """Which pairs of moves cost a timetable most time. Where there are many, the dearest are shown.

    Args:
        result: Any answer with a station's `case` and a `timetable`, such as that of `compress`, `assess` or `repair`.
            An assessment's is the compressed timetable, and that of its `given` is the booked one.
        by: "route", or "line" for all the moves from or to one border together. By default, routes if they fit.
    """
    case, timetable = getattr(result, "case", None), getattr(result, "timetable", None)
    if not isinstance(case, Case):
        raise InputError(f"The moves are drawn from an answer with a station's timetable, not {type(result).__name__}.")
    title = f"The time that each pair of moves costs: {subject(case)}"
    if timetable is None:
        return style.message(title, "There is no timetable to draw.")
    rules = as_planning_rules(case.with_scheme()) if case.locked_cells else case.with_scheme()
    period_s = (getattr(result, "period_s", None) or 0) * getattr(result, "periods", 1)
    waits, names = governing_margins(rules, timetable, period_s or None), list(case.route_by_name)
    if case.locked_cells:  # Cells may allow what the margins that stand for them do not.
        waits["spare_s"] = waits["spare_s"].clip(lower=0)
    if by is None:
        by = "route" if waits["second"].nunique() <= _MOST_MOVES else "line"
    if require_choice("by", by, ("route", "line")) == "line":
        lines = {name: line_of(case, name) for name in names}
        waits = waits.assign(first=waits["first"].map(lines), second=waits["second"].map(lines))
        names = sorted(set(lines.values()))
    pairs = (
        waits.groupby(["first", "second"], as_index=False)
        .agg(
            cost_s=("margin_s", "sum"),
            times=("margin_s", "size"),
            margin_s=("margin_s", "max"),
            spare_s=("spare_s", "min"),
        )
        .sort_values("cost_s", ascending=False, kind="stable")
    )
    if pairs.empty:
        return style.message(title, "No move comes near another that it conflicts with.")
    notes = ["Each move counts once: for its margin after the move that leaves it least to spare. Figures are minutes."]
    # A margin that is broken must show, however little it costs.
    urgent_first = pairs.sort_values("spare_s", key=lambda spare_s: spare_s >= 0, kind="stable")
    firsts, seconds = (list(urgent_first[side].unique()[:_MOST_MOVES]) for side in ("first", "second"))
    shown = pairs[pairs["first"].isin(firsts) & pairs["second"].isin(seconds)]
    if len(shown) < len(pairs):
        share = shown["cost_s"].sum() / pairs["cost_s"].sum()
        notes.append(f"These are the dearest {len(shown):,} of {len(pairs):,} pairs, with {share:.0%} of the time.")
    if (shown["spare_s"] < 0).any():
        notes.append("A black frame marks a pair whose margin is broken.")

    rows, columns = ([name for name in names if name in set(shown[side])] for side in ("first", "second"))
    size = min(max(style.WIDTH * 3 // 4 // max(len(rows), len(columns)), _SQUARE_PX[0]), _SQUARE_PX[1])
    axis: dict[str, Any] = {"ticks": False, "labelPadding": 5, "grid": True, "tickBand": "extent"}
    squares = alt.Chart(shown.assign(cost_min=shown["cost_s"] / 60)).encode(
        alt.X("second:N", title="Second move", sort=columns, axis=alt.Axis(orient="top", labelAngle=-45, **axis)),
        alt.Y("first:N", title="First move", sort=rows, axis=alt.Axis(**axis)),
        tooltip=style.tooltips(
            {
                "first:N": "First",
                "second:N": "Second",
                "margin_s:Q": "Longest margin (s)",
                "times:Q": "Times",
                "spare_s:Q": "Least to spare (s)",
            }
        ),
    )
    heat = alt.Scale(range=list(style.HEAT), interpolate="rgb", zero=True)
    is_dark = alt.datum.cost_s > 0.6 * int(shown["cost_s"].max())
    chart = alt.layer(
        squares.mark_rect(stroke="white").encode(alt.Color("cost_min:Q", title="Time (min)", scale=heat)),
        squares.transform_filter(alt.datum.spare_s < 0).mark_rect(filled=False, stroke="black", strokeWidth=2.5),
        squares.mark_text(fontSize=11).encode(
            alt.Text("cost_min:Q", format=".0f"),
            color=alt.condition(is_dark, alt.value("white"), alt.value(style.INK)),
        ),
    )
    return style.finish(chart.properties(width=size * len(columns), height=size * len(rows)), title, notes)
