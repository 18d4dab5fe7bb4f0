"""The chart of schemes' punctuality."""

from typing import Any

import altair as alt

from capkit.core.charts import style


def scheme_punctuality(answer: Any) -> alt.TopLevelMixin:
    """Each scheme's share of punctual trains as a band, with a dot for each of its timetables.

    Args:
        answer: The answer of `punctuality`.
    """
    style.require_answer(answer, "samples", "the answer of capkit.punctuality")
    title, rows = "Punctuality by scheme", answer.table.dropna()
    if rows.empty:
        return style.message(title, "There is no timetable to simulate.")
    x = alt.X(
        "punctuality:Q",
        title=f"Trains that leave at most {answer.on_time_s:g} s late",
        scale=alt.Scale(zero=False, padding=20),
        axis=alt.Axis(format=".1%", tickCount=8),
    )
    share = alt.Tooltip("punctuality:Q", format=".1%")
    base = alt.Chart(rows).encode(x, alt.Y("scheme:N", title="Scheme", sort=None), tooltip=["scheme:N", share])
    chart = alt.layer(
        base.mark_bar(opacity=2 * style.BAND_OPACITY, height=24).encode(x="punctuality_low:Q", x2="punctuality_high:Q"),
        base.mark_tick(thickness=3, size=24, opacity=1),
        base.properties(data=answer.timetables)
        .mark_circle(color=style.INK, size=30)
        .encode(tooltip=["timetable:O", alt.Tooltip("buffer_s:Q", title="buffer (s)"), share]),
    )
    subtitle = f"A dot is one timetable. The band is the {answer.confidence:.0%} interval of their mean."
    return style.finish(chart, title, subtitle, height=44 * len(rows))
