"""The chart of schemes' punctuality."""

from typing import Any

import altair as alt

from capkit.core.charts import style
from capkit.core.errors import InputError


def scheme_punctuality(answer: Any) -> alt.TopLevelMixin:
    """Each scheme's share of punctual trains as a band, with a dot for each of its timetables.

    Args:
        answer: The answer of `punctuality`.
    """
    if not hasattr(answer, "samples"):
        raise InputError(f"This chart needs the answer of capkit.punctuality, not {type(answer).__name__}.")
    title, rows = "Punctuality by scheme", answer.table.dropna()
    if rows.empty:
        return style.message(title, "There is no timetable to simulate.")
    y = alt.Y("scheme:N", title="Scheme", sort=list(rows["scheme"]))
    x: dict[str, Any] = {
        "title": f"Trains that leave at most {answer.on_time_s:g} s late",
        "scale": alt.Scale(zero=False, padding=20),
        "axis": alt.Axis(format=".1%", tickCount=8),
    }
    share = alt.Tooltip("punctuality:Q", format=".1%")
    schemes = alt.Chart(rows).encode(y, tooltip=["scheme:N", share])
    chart = alt.layer(
        schemes.mark_bar(opacity=2 * style.BAND_OPACITY, height=24).encode(
            alt.X("punctuality_low:Q", **x), x2="punctuality_high:Q"
        ),
        schemes.mark_tick(thickness=3, size=24, opacity=1).encode(alt.X("punctuality:Q", **x)),
        alt.Chart(answer.timetables)
        .mark_circle(color=style.INK, size=30)
        .encode(
            alt.X("punctuality:Q", **x),
            y,
            tooltip=["timetable:O", alt.Tooltip("buffer_s:Q", title="buffer (s)"), share],
        ),
    )
    subtitle = f"A dot is one timetable. The band is the {answer.confidence:.0%} interval of their mean."
    return style.finish(chart.properties(width=style.WIDTH, height=44 * len(rows)), title, subtitle)
