"""Charts of a stub terminal."""

from __future__ import annotations

from typing import Any

import altair as alt
import pandas as pd

from capkit.core.charts import style
from capkit.core.files.cases import load_terminal
from capkit.metro.case import TURN
lazy from capkit.metro.study import TerminalResult
lazy from capkit.metro.tradeoff import TerminalTradeoff

_PLATFORM_HEIGHT = 38
_HALF_WIDTH = 330
_CAPACITY = "Trains turned an hour"


def terminal_pattern(result: TerminalResult) -> alt.TopLevelMixin:
    """One period, platform by platform. A bar has the colour of the departing service, and its dot of the arriving.

    Args:
        result: What `capkit.terminal` returns.
    """
    period_s, turns, case = result.value, result.turns, result.case
    turns = turns.assign(start_s=turns["arrival_s"], end_s=turns["departure_s"].clip(upper=period_s))
    across = turns[turns["departure_s"] > period_s]
    bars = pd.concat([turns, across.assign(start_s=0.0, end_s=across["departure_s"] - period_s)])
    services = [service.name for service in case.services]
    tooltip = style.tooltips(
        {
            "platform:N": "Platform",
            "arrives_as:N": "Arrives as",
            "leaves_as:N": "Leaves as",
            "arrival_s:Q": ("Arrival (s)", ",.2f"),
            "departure_s:Q": ("Departure (s)", ",.2f"),
            "dwell_s:Q": ("Dwell (s)", ",.2f"),
        }
    )
    axis = style.clock_axis(0, period_s, "Time in the period (hh:mm)")
    place = {
        "x": alt.X("start_s:Q", axis=axis, scale=alt.Scale(domain=[0, period_s], nice=False)),
        "y": alt.Y("platform:N", title="Platform", scale=alt.Scale(domain=list(case.platforms))).axis(labelPadding=8),
        "tooltip": tooltip,
    }
    standing = alt.Chart(bars).mark_bar(size=20)
    arriving = alt.Chart(turns).mark_circle(size=170, opacity=1, stroke=style.INK, strokeWidth=1)
    chart = alt.layer(
        standing.encode(x2="end_s:Q", color=style.type_colour(services, field="leaves_as", title="Service"), **place),
        arriving.encode(color=style.type_colour(services, field="arrives_as", title="Service"), **place),
    )
    return style.finish(
        chart,
        f"Trains at the platforms, repeating every {period_s:,.0f} s",
        [
            f"{result.trains_per_hour:.1f} trains an hour, with {result.rules}.",
            "A dot is the service that a train arrives as. Its bar runs to the departure, in that service's colour.",
        ],
        height=_PLATFORM_HEIGHT * len(case.platforms),
    )


def terminal_capacities(tradeoff: TerminalTradeoff) -> alt.TopLevelMixin:
    """Theoretical, regular and robust capacity, each with a band up to its bound.

    Args:
        tradeoff: What `capkit.terminal_tradeoff` returns.
    """
    table = tradeoff.capacities
    labels = [
        f"{found:.1f}" if found == most else f"{found:.1f}, at most {most:.1f}"
        for found, most in zip(table["trains_per_hour"], table["most_trains_per_hour"], strict=True)
    ]
    scale = alt.Scale(domain=[0, 1.2 * table["most_trains_per_hour"].max()])
    base = alt.Chart(table.assign(label=labels)).encode(
        x=alt.X("trains_per_hour:Q", title=_CAPACITY, scale=scale, axis=alt.Axis(tickCount=10)),
        y=alt.Y("pattern:N", title=None, sort=list(table["pattern"])),
        tooltip=_bracket_tooltip(),
    )
    chart = alt.layer(
        base.mark_bar(size=22),
        base.mark_bar(size=22, opacity=style.BAND_OPACITY).encode(x2="most_trains_per_hour:Q"),
        base.mark_text(align="left", dx=6, color=style.INK).encode(x="most_trains_per_hour:Q", text="label:N"),
    )
    return style.finish(
        chart,
        "What even headways and a margin for delay cost",
        f"Theoretical: free headways. Regular: even headways. Robust: even, at necessity {tradeoff.necessity:g}.",
        height=_PLATFORM_HEIGHT * len(table),
    )


def terminal_necessity(tradeoff: TerminalTradeoff) -> alt.HConcatChart:
    """Capacity and punctuality against necessity, under even headways.

    Args:
        tradeoff: What `capkit.terminal_tradeoff` returns.
    """
    base = alt.Chart(tradeoff.by_necessity).encode(
        x=alt.X("necessity:Q", title="Necessity", scale=alt.Scale(domain=[0, 1]), axis=alt.Axis(tickCount=5)),
        tooltip=_bracket_tooltip(),
    )
    trains = base.encode(y=alt.Y("trains_per_hour:Q", title=_CAPACITY))
    band = trains.mark_area(opacity=style.BAND_OPACITY).encode(y2="most_trains_per_hour:Q")
    punctual = base.mark_line(point=True).encode(
        y=alt.Y(
            "punctuality:Q",
            title=f"Departures at most {tradeoff.on_time_s:g} s late",
            axis=alt.Axis(format="%"),
            scale=alt.Scale(domain=[0, 1]),
        )
    )
    sides = (side.properties(width=_HALF_WIDTH, height=240) for side in (band + trains.mark_line(point=True), punctual))
    subtitle = "Even headways. Where a period is not proven shortest, a band reaches up to the bound."
    return style.finish(alt.hconcat(*sides), "What the margin costs, and what it buys", subtitle)


def terminal_intervals(*cases: Any) -> alt.TopLevelMixin:
    """The interval matrix of each terminal case, on one colour scale.

    Args:
        *cases: Terminal cases: folders, workbooks, examples' names or loaded cases.
    """
    charts = []
    for case in map(load_terminal, cases):
        names = {move: " ".join(move) for move in case.moves}
        rows = [
            (names[first], names[second], None if least == TURN else least, TURN if least == TURN else f"{least:.0f}")
            for (first, second), least in case.intervals.items()
        ]
        table = pd.DataFrame(rows, columns=["first", "second", "least_s", "label"])
        scale = alt.Scale(domain=list(names.values()))
        place = {
            "x": alt.X("second:N", title="Second event", scale=scale, axis=alt.Axis(labelAngle=-45)),
            "y": alt.Y("first:N", title="First event", scale=scale),
        }
        shade = alt.Color("least_s:Q", legend=None, scale=alt.Scale(range=list(style.HEAT[:2]), zero=True))
        tooltip = style.tooltips({"first:N": "First", "second:N": "Second", "least_s:Q": ("Interval (s)", ".2f")})
        cells = alt.Chart(table.dropna()).mark_rect(stroke="white").encode(color=shade, tooltip=tooltip, **place)
        labels = alt.Chart(table).mark_text(fontSize=11, color=style.INK).encode(text="label:N", **place)
        title = alt.Title(f"{case.name}: {'computed from its diagram' if case.computed else 'as listed'}", fontSize=12)
        charts.append((cells + labels).properties(width=32 * len(names), height=22 * len(names), title=title))
    together = alt.hconcat if sum(chart.width for chart in charts) <= 2 * _HALF_WIDTH else alt.vconcat
    subtitle = "Blank: no conflict. Turn: the departing service's least turn-back time."
    return style.finish(together(*charts), "The least seconds between two events", subtitle)


def _bracket_tooltip() -> list[alt.Tooltip]:
    return style.tooltips(
        {
            "necessity:Q": "Necessity",
            "period_s:Q": ("Period (s)", ",.2f"),
            "bound_s:Q": ("Bound (s)", ",.2f"),
            "trains_per_hour:Q": (_CAPACITY, ".1f"),
            "punctuality:Q": ("Punctuality", ".1%"),
        }
    )
