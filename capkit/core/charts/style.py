"""The look that all charts share, and how they reach the screen with no network.

Build a chart from DataFrames of any length and return `finish(chart, title)`. Users' text goes in values, never
in column names or expressions. JupyterLab draws with Vega-Lite 5.6, so use no newer feature.
"""

import colorsys
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import altair as alt

from capkit.core.errors import InputError

# JupyterLab has a renderer of its own for this type, and so does a report. Altair's default one needs a network.
CHART_MIME = "application/vnd.vegalite.v5+json"

WIDTH = 720  # With labels and a legend, this fills a laptop's notebook and a report's column.
ROW_HEIGHT = 17
INK, MUTED, FAINT = "#222b35", "#66707b", "#e4e7eb"
VALUE, BOUND, ALERT = "#1f6fb5", "#e76300", "#bd1f01"
NO_TIMETABLE = "There is no timetable to draw."
BAND_OPACITY = 0.2
HEAT = ("#fff3d6", "#fdb863", "#e0531f", "#7f0a0a")  # From idle to full, and darker at each step.

# Petroff's ten colours, which stay apart under the common kinds of colour blindness (arXiv:2107.02270).
_PALETTE = ("#3f90da", "#ffa90e", "#bd1f01", "#94a4a2", "#832db6", "#a96b59", "#e76300", "#b9ac70", "#717581", "#92dadd")  # fmt: skip  # noqa: E501
_CLOCK_STEPS_S = (1, 5, 10, 30, 60, 120, 300, 600, 900, 1800, 3600, 7200, 10_800, 21_600, 43_200, 86_400, 604_800)
_MOST_TICKS = 12
_FONT = "system-ui, 'Segoe UI', Helvetica, Arial, sans-serif"


def finish[AnyChart: alt.TopLevelMixin](
    chart: AnyChart, title: str, subtitle: str | Sequence[str] = "", height: float | None = None
) -> AnyChart:
    """Give a chart its title, and make sure that it can be shown. With a `height`, it takes the usual width."""
    activate()
    if height is not None:
        chart = chart.properties(width=WIDTH, height=height)
    return chart.properties(title=alt.Title(title, subtitle=subtitle or alt.Undefined))


def message(title: str, text: str) -> alt.Chart:
    """What to show when there is nothing to draw."""
    chart = alt.Chart({"values": [{"text": text}]}).mark_text(align="left", color=MUTED, fontSize=13, x=0)
    return finish(chart.encode(text="text:N").properties(view={"stroke": None}), title, height=30)


def require_answer(answer: Any, attribute: str, wanted: str) -> None:
    """Refuse an answer of another study: one that lacks this attribute."""
    if not hasattr(answer, attribute):
        raise InputError(f"This chart needs {wanted}, not {type(answer).__name__}.")


def colours(count: int) -> list[str]:
    """Distinct colours. After the first ten come the same hues, darker or lighter, so that no colour repeats."""
    return [_shade(_PALETTE[index % len(_PALETTE)], index // len(_PALETTE)) for index in range(count)]


def type_colour(
    types: Iterable[str], shown: Iterable[str] | None = None, field: str = "type", title: str = "Train type"
) -> alt.Color:
    """Colour by train type. The place in `types` decides, so a type has one colour in every chart.

    The legend lists the types in `shown`, by default all.
    """
    names = list(dict.fromkeys(types))
    wanted = dict.fromkeys(names if shown is None else shown)
    names += [name for name in wanted if name not in names]
    by_name = {name: colour for name, colour in zip(names, colours(len(names)), strict=True) if name in wanted}
    scale = alt.Scale(domain=list(by_name), range=list(by_name.values()))
    legend = alt.Legend(columns=1 + len(by_name) // 25, symbolLimit=100, symbolOpacity=1, symbolType="square")
    return alt.Color(f"{field}:N", title=title, scale=scale, legend=legend)


def tooltips(titles: Mapping[str, str | tuple[str, str]]) -> list[alt.Tooltip]:
    """A line for each field, such as "cell:N". It has a title, or a title and a number format."""
    return [
        alt.Tooltip(field, title=title)
        if isinstance(title, str)
        else alt.Tooltip(field, title=title[0], format=title[1])
        for field, title in titles.items()
    ]


def time_zoom() -> alt.Parameter:
    """Zoom and drag along x. It takes Ctrl, so that a plain scroll still moves the page."""
    return alt.selection_interval(bind="scales", encodings=["x"], zoom="wheel![event.ctrlKey || event.metaKey]")


def clock_axis(
    start_s: float, end_s: float, title: str | None = "Time (hh:mm)", *, zoom: str | None = None, **settings: Any
) -> alt.Axis:
    """An axis for a quantitative field in seconds, with ticks at round clock times that run on past 24:00.

    With `zoom="x"` or `"y"` the ticks follow that scale as the reader zooms.
    """
    low, high = repr(float(start_s)), repr(float(end_s))
    if zoom:  # A chart that is set beside others has its scale renamed, and keeps its first ticks.
        low, high = (f"(length(domain('{zoom}')) ? {f}(domain('{zoom}')[0], domain('{zoom}')[1]) : {fixed})"
                     for f, fixed in (("min", low), ("max", high)))  # fmt: skip
    span = f"({high} - {low})"
    step = "".join(f"{span} <= {s * _MOST_TICKS} ? {s} : " for s in _CLOCK_STEPS_S) + f"{span} / {_MOST_TICKS}"
    ticks = f"sequence(ceil({low} / ({step})) * ({step}), {high} + 0.5, {step})"
    at = "abs(round(datum.value))"
    label = (
        f"(datum.value < 0 ? '-' : '') + format(floor({at} / 3600), '02') + ':' + format(floor({at} / 60) % 60, '02')"
        f" + ({at} % 60 ? ':' + format({at} % 60, '02') : '')"
    )
    return alt.Axis(title=title, values=alt.ExprRef(ticks), labelExpr=label, labelFlush=False, **settings)


def activate() -> None:
    """Set Altair up for offline charts of any size. Whatever the user has chosen for themselves stays."""
    if alt.renderers.active == "default":
        alt.renderers.register("capkit", _render)
        alt.renderers.enable("capkit")
    if alt.theme.active == "default":
        alt.theme.register("capkit", enable=True)(_theme)
    if alt.data_transformers.active == "default" and "max_rows" not in alt.data_transformers.options:
        alt.data_transformers.disable_max_rows()


def _render(spec: dict[str, Any], **_: object) -> dict[str, Any]:
    spec = {key: value for key, value in spec.items() if key != "$schema"}
    return {CHART_MIME: spec, "text/plain": "<A chart. Open the notebook in JupyterLab to see it.>"}


def _theme() -> Any:
    text = {"labelFontSize": 11, "titleFontSize": 12, "labelColor": INK, "titleColor": INK, "labelLimit": 220}
    return {
        "config": {
            "font": _FONT,
            "background": "white",
            "view": {"continuousWidth": WIDTH, "continuousHeight": 280, "stroke": FAINT},
            "title": {"anchor": "start", "fontSize": 15, "color": INK, "subtitleColor": MUTED, "offset": 10},
            "axis": text | {"gridColor": FAINT, "domainColor": MUTED, "tickColor": MUTED, "titleFontWeight": "normal"},
            "legend": text,
            "mark": {"color": VALUE},
            "range": {"category": list(_PALETTE), "heatmap": list(HEAT), "ramp": list(HEAT)},
        }
    }


def _shade(colour: str, turn: int) -> str:
    if turn == 0:
        return colour
    hue, light, saturation = colorsys.rgb_to_hls(*(byte / 255 for byte in bytes.fromhex(colour[1:])))
    amount = 0.2 + 0.45 * (turn * 0.618034 % 1)  # Steps of the golden ratio never come back to one shade.
    light = light * (1 - amount) if turn % 2 else light + (1 - light) * (amount + 0.2)
    return "#" + bytes(round(255 * part) for part in colorsys.hls_to_rgb(hue, light, saturation)).hex()
