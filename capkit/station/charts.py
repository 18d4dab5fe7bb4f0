"""Charts of a station's timetable, and of the search that found it."""

from collections import defaultdict
from collections.abc import Sequence
from textwrap import wrap
from typing import Any

import altair as alt
import numpy as np
import pandas as pd

from capkit.core.charts import style
from capkit.core.errors import InputError, require_choice, require_number
from capkit.core.wording import clock
from capkit.station.case import Case
from capkit.station.node.stations import areas_of, stations_of
from capkit.station.occupation import by_area
from capkit.station.paths import steps
from capkit.station.rules.closures import closed_spans

_MOST_CELLS = {"gantt": 100, "occupation": 40}  # More rows than these no longer fit a page.
_LETTER_WIDTH = 6  # In pixels, to tell whether a train's name fits above its bar.
# A line between two trains that touch, on bars that are wide enough to spare it.
_SEAM: dict[str, Any] = {
    "stroke": "white",
    "strokeWidth": alt.ExprRef("scale('x', datum.end_s) - scale('x', datum.start_s) > 8 ? 0.7 : 0"),
}
_LETTERS_A_LINE = 135
_DETAILS = ("route_in", "route_out", "turns_into")
_MOST_ROWS_A_TRACK = 6
_FEWEST_TO_ZOOM, _ZOOM_S = 150, 5400  # stops, and the time shown
_HOW_TO_ZOOM = "Ctrl and scroll to zoom, drag to move, and click the legend to pick out a type."
NO_TIMETABLE = "There is no timetable to draw."
_MEASURES = {
    "occupation": "Occupation (s)",
    "ends": "Sum of the movements' ends (s)",
    "begins-and-ends": "Sum of the movements' begins and ends (s)",
}


def gantt(result: Any, *, start_s: float | None = None, end_s: float | None = None) -> alt.TopLevelMixin:
    """Holds by cell over time.

    Args:
        result: Any answer with a `case`, a `timetable` and `holds`. If it has a `period_s`, one period is drawn.
        start_s: Where the view begins at first. By default with the timetable.
        end_s: Where it ends at first.
    """
    title = titled("Which train holds each cell, and when", result)
    if _is_empty(result):
        return style.message(title, NO_TIMETABLE)
    holds = result.holds
    busy = (holds.end_s - holds.start_s).groupby(holds.cell).sum()
    shown = set(busy.nlargest(_MOST_CELLS["gantt"]).index)
    notes = [f"The {len(shown)} busiest of {len(busy)} cells."] if len(shown) < len(busy) else []
    holds = holds.loc[holds.cell.isin(shown), ["train", "type", "cell", "start_s", "end_s"]]
    holds = holds.assign(held=from_to(holds.start_s, holds.end_s))
    timeline = Timeline(result, start_s, end_s)
    cells = [name for name in _in_order(result.case) if name in shown]
    chart = (
        timeline.bars(holds, result.case, opacity=1, **_SEAM)
        .encode(
            alt.Y("cell:N", title="Cell", scale=alt.Scale(domain=cells, paddingInner=0.2)),
            tooltip=["train:N", "type:N", "cell:N", "held:N"],
        )
        .add_params(timeline.zoom, timeline.picked)
        .properties(width=style.WIDTH, height=len(cells) * (style.ROW_HEIGHT if len(cells) <= 40 else 12))
    )
    return style.finish(chart, title, timeline.subtitle(notes))


def platforms(
    result: Any, *, start_s: float | None = None, end_s: float | None = None, station: str | None = None
) -> alt.TopLevelMixin:
    """The platform chart: each train's dwell on its track, inside its hold.

    Trains that are on one track together get a row each. A repair also shows its trains as they were booked.

    Args:
        result: Any answer with a `case`, a `timetable` and `holds`. If it has a `period_s`, one period is drawn.
        start_s: Where the view begins at first. By default with the timetable.
        end_s: Where it ends at first.
        station: The one station to show. By default all are, one below the other.
    """
    is_repair = hasattr(result, "booked")
    title = titled(
        "Each track before and after the repair" if is_repair else "Which train is on each track, and when", result
    )
    if result.timetable is None or result.timetable.empty:
        return style.message(title, NO_TIMETABLE)
    case, stations = result.case, stations_of(result.case)
    tracks = [name for name in _in_order(case) if name in case.tracks] if stations else list(case.tracks)
    stops = result.timetable.rename(columns={"arrival_s": "start_s", "departure_s": "end_s"})
    if station is not None:
        require_choice("station", station, list(dict.fromkeys(stations.values())) or [*case.stations, case.name])
        tracks = [track for track in tracks if stations.get(track, station) == station]
        stops, title = stops[stops.track.isin(tracks)], f"{station}: {title[0].lower()}{title[1:]}"
        if stops.empty:
            return style.message(title, "No train stops there.")
    stops = stops.assign(dwell=from_to(stops.start_s, stops.end_s))
    holds = result.holds.loc[result.holds.cell.isin(tracks), ["train", "type", "cell", "start_s", "end_s"]]
    holds = holds.rename(columns={"cell": "track"}).assign(held=from_to(holds.start_s, holds.end_s))
    # The first of several portions keeps its row for as long as any of them is there.
    is_first = (
        stops.turns_into.astype(bool) & ~stops.duplicated("train", keep="last") if "turns_into" in stops else False
    )
    until_s = stops.train.map(holds.groupby("train").end_s.max()).where(stops.train.isin(holds.train) & is_first, 0)
    stops = stops.assign(row=_rows(stops.assign(end_s=np.maximum(stops.end_s, until_s))))
    row_of = dict(zip(zip(stops.train, stops.track, strict=True), stops.row, strict=True))
    holds = holds.assign(row=[row_of.get(key, key[1]) for key in zip(holds.train, holds.track, strict=True)])
    rows = [row for track in tracks for row in sorted({track, *stops.row[stops.track == track]}, key=_by_length)]
    notes = ["Solid: the train stands. Pale: the track is held for it."]
    if len(rows) > len(tracks):
        notes.append("Trains that are on a track together have a row each.")
    closed = closures_of(result)
    closed = closed.loc[[station is None or stations.get(cell, station) == station for cell in closed.cell]]
    # Works in a throat have a row of their own.
    closed = closed.assign(row=closed.cell.where(closed.cell.isin(tracks), closed.closure))
    closed = closed.drop_duplicates(["row", "start_s", "end_s"])
    rows = list(dict.fromkeys([*rows, *closed.row]))
    if is_repair and start_s is None and end_s is None:
        start_s, end_s = _most_changed(result)
    timeline = Timeline(result, start_s, end_s)
    y = alt.Y("row:N", title="Track", scale=alt.Scale(domain=rows))
    bar = {"height": 13, "yOffset": 5 - 3 * is_repair}
    held = timeline.bars(holds, case, opacity=0.35, **bar, **_SEAM)
    held = held.encode(y, tooltip=["train:N", "type:N", "track:N", "held:N"])
    details = [alt.Tooltip(f"{name}:N", title=name.replace("_", " ")) for name in _DETAILS if name in stops]
    # The outline keeps a train that does not stop in sight.
    dwells = timeline.bars(stops, case, opacity=1, strokeWidth=1, **bar)
    outline = alt.Stroke("type:N", scale=style.type_colour(case.type_by_name)["scale"], legend=None)
    dwells = dwells.encode(y, outline, tooltip=["train:N", "type:N", "track:N", "dwell:N", *details])
    # A portion whose track is held under another's name has its own name too.
    named = pd.concat([holds, stops[~stops.train.isin(holds.train)]])[["train", "row", "start_s", "end_s"]]
    # Names appear together, once the zoom gives most of them room.
    usual_s = (holds.end_s - holds.start_s).median() if len(holds) else 0
    usual_width = _LETTER_WIDTH * stops.train.astype(str).str.len().median()
    fits = (
        f"scale('x', {usual_s}) - scale('x', 0) > {usual_width} && "
        f"scale('x', datum.end_s) - scale('x', datum.start_s) > {_LETTER_WIDTH} * length(datum.train)"
    )
    names = (
        alt.Chart(timeline.within(named))
        .mark_text(align="left", dy=-7 - 3 * is_repair, fontSize=10, color=style.INK, clip=True, aria=False)
        .encode(timeline.x, y, text="train:N", opacity=alt.condition(fits, alt.value(1), alt.value(0)))
    )
    layers = [names, held, dwells.add_params(timeline.zoom, timeline.picked)]
    if stations and station is None:
        layers = [*_station_bands(tracks, stations, y), *layers]
    if len(closed):
        works = alt.Chart(closed).encode(timeline.x, y, tooltip=["closure:N", "cell:N", "closed:N"])
        layers.insert(0, works.mark_bar(clip=True, color=style.INK, opacity=0.25).encode(x2="end_s:Q"))
        notes.append("Wide grey: closed for works.")
    if is_repair:
        layers.append(_as_booked(result, timeline, tracks).encode(y))
        notes.append("The thin line below is the train as booked: black if it changed, else grey.")
    chart = alt.layer(*layers).properties(width=style.WIDTH, height=(28 + 6 * is_repair) * len(rows))
    return style.finish(chart, title, timeline.subtitle(notes))


def _station_bands(tracks: list[str], stations: dict[str, str], y: alt.Y) -> list[alt.Chart]:
    """A line above each station's first track, and its name on the right."""
    firsts = pd.DataFrame({"row": tracks, "station": [stations.get(track, "") for track in tracks]})
    base = alt.Chart(firsts.drop_duplicates("station")).encode(y.bandPosition(0))
    name = base.mark_text(x="width", dx=-3, dy=2, align="right", baseline="top", fontWeight="bold", color=style.MUTED)
    return [base.mark_rule(color=style.MUTED), name.encode(text="station:N")]


def closures_of(result: Any) -> pd.DataFrame:
    """The works that bind an answer, by cell. One with no clock, such as a compression, has set them aside."""
    has_clock = not hasattr(result, "objective") and not getattr(result, "period_s", None)
    spans = closed_spans(result.case) if has_clock else ()
    closed = pd.DataFrame(list(spans), columns=["cell", "start_s", "end_s", "closure"])
    return closed.assign(closed=from_to(closed.start_s, closed.end_s))


def _rows(stops: pd.DataFrame) -> list[str]:
    """Each stop takes the first row of its track that is free: "7", then "7 (2)"."""
    found, free_from = {}, defaultdict[str, list[float]](list)
    for start_s, end_s, place, track in sorted(
        zip(stops.start_s, stops.end_s, range(len(stops)), stops.track, strict=True)
    ):
        ends = free_from[track]
        row = next(
            (row for row, free_s in enumerate(ends) if free_s <= start_s), min(len(ends), _MOST_ROWS_A_TRACK - 1)
        )
        ends[row : row + 1] = [end_s]
        found[place] = f"{track} ({row + 1})" if row else track
    return [found[place] for place in range(len(stops))]


def _by_length(text: str) -> tuple[int, str]:
    return len(text), text


def _most_changed(repair: Any) -> tuple[float | None, float | None]:
    """A whole day is too dense to read, so it opens where the most trains change."""
    booked = repair.booked
    times_s = np.sort(booked.arrival_s[booked.train.isin(repair.changes.train)].to_numpy())
    if len(booked) < _FEWEST_TO_ZOOM or repair.period_s or not len(times_s):
        return None, None
    start_s = times_s[np.argmax(np.searchsorted(times_s, times_s + _ZOOM_S) - np.arange(len(times_s)))] // 600 * 600
    return float(start_s), float(start_s + _ZOOM_S)


def _as_booked(repair: Any, timeline: Timeline, tracks: list[str]) -> alt.Chart:
    told: dict[str, list[str]] = defaultdict(list)
    for train, change, booked, new, cause in repair.changes[
        ["train", "change", "booked", "repaired", "cause"]
    ].to_numpy():
        told[train].append(f"{change.capitalize()}{f' {booked} to {new}' if new else ''}: {cause}")
    stops = repair.booked.rename(columns={"arrival_s": "start_s", "departure_s": "end_s", "track": "row"})
    stops = stops.loc[stops.row.isin(tracks), ["train", "row", "start_s", "end_s"]]
    changes = [" ".join(told.get(train, ["none"])) for train in stops.train]
    stops = stops.assign(booked=from_to(stops.start_s, stops.end_s), change=changes, changed=stops.train.isin(told))
    return (
        alt.Chart(timeline.within(stops))
        .mark_bar(clip=True, aria=False, height=4, yOffset=12, **_SEAM)
        .encode(
            timeline.x,
            x2="end_s:Q",
            color=alt.condition("datum.changed", alt.value(style.INK), alt.value("#c9ced4")),
            tooltip=["train:N", "booked:N", "change:N"],
        )
    )


def occupation(result: Any, by: str = "cell") -> alt.TopLevelMixin:
    """The share of a compression's time for which each `cell` is held, or the busiest and mean cell of each `area`.

    Args:
        result: The answer of `compress`.
        by: "cell", "area" or "station".
    """
    title = titled(f"Occupation by {require_choice('by', by, ('cell', 'area', 'station'))}, the busiest first", result)
    if _is_empty(result):
        return style.message(title, NO_TIMETABLE)
    rows = result.cells
    if by != "cell":
        rows = by_area(rows.assign(area=rows.get(by, result.case.name)))
    rows = rows.sort_values("share", ascending=False, kind="stable")
    rows = rows.assign(area=rows.area.replace("", "(no area)"))
    if by == "cell":
        most = _MOST_CELLS["occupation"]
        subtitle = f"The {most} busiest of {len(rows)} cells." if len(rows) > most else ""
        rows = rows.head(most)
        rows = rows.assign(label=[f"{share:.0%}" for share in rows.share])
        details = [alt.Tooltip("cell:N"), alt.Tooltip("kind:N")]
    else:
        subtitle = f"The bar is the {by}'s busiest cell, and the tick the mean of its cells."
        rows = rows.assign(
            label=[f"{share:.0%} ({cell})" for share, cell in zip(rows.share, rows.busiest_cell, strict=True)]
        )
        details = [
            alt.Tooltip("busiest_cell:N", title="busiest cell"),
            alt.Tooltip("mean_share:Q", title="mean", format=".1%"),
        ]
    x: dict[str, Any] = {
        "title": f"Time held, as a share of the {'period' if result.period_s else 'occupation time'}",
        "scale": alt.Scale(domain=[0, 1]),
        "axis": alt.Axis(format=".0%", tickCount=10),
    }
    column = "cell" if by == "cell" else "area"
    base = alt.Chart(rows).encode(
        alt.X("share:Q", stack=None, **x),
        alt.Y(f"{column}:N", title=by.capitalize(), scale=alt.Scale(domain=list(rows[column]))),
        tooltip=[
            *details,
            "area:N",
            alt.Tooltip("share:Q", format=".1%"),
            alt.Tooltip("busy_s:Q", title="held (s)", format=","),
        ],
    )
    layers = [base.mark_bar(), base.mark_text(align="left", dx=4, color=style.INK).encode(text="label:N")]
    if by == "cell":
        kinds = alt.Scale(domain=["track", "throat"], range=[style.MUTED, style.VALUE])
        legend = alt.Legend(orient="bottom-right")
        layers[0] = layers[0].encode(alt.Color("kind:N", title=None, scale=kinds, legend=legend))
    else:
        layers.append(base.mark_tick(color=style.BOUND, thickness=3, opacity=1).encode(alt.X("mean_share:Q", **x)))
    height = len(rows) * (style.ROW_HEIGHT if by == "cell" else 26)
    return style.finish(alt.layer(*layers).properties(width=style.WIDTH, height=height), title, subtitle)


def convergence(result: Any) -> alt.TopLevelMixin:
    """The best timetable and the proven bound as the search went on.

    Args:
        result: The answer of `compress`.
    """
    title = titled("How the timetable and the bound closed in", result)
    history = result.history.astype(float).replace([np.inf, -np.inf], np.nan)
    if history.value.isna().all():
        return style.message(title, NO_TIMETABLE)
    end_s = max(result.elapsed_s, history.elapsed_s.max())
    history = pd.concat([history, history.tail(1).assign(elapsed_s=end_s)], ignore_index=True)
    names = {"value": "Best timetable", "bound": "Proven bound"}
    lines = history.rename(columns=names).melt("elapsed_s", list(names.values()), "line", "seconds").dropna()
    x = alt.X("elapsed_s:Q", title="Solving time (s)", scale=alt.Scale(domain=[0, end_s]), axis=alt.Axis(tickCount=8))
    measure = "Period (s)" if result.cyclic else _MEASURES[result.objective]
    y: dict[str, Any] = {
        "title": measure,
        "scale": alt.Scale(zero=False, padding=12),
        "axis": alt.Axis(format=",d", tickMinStep=1),
    }
    band = (
        alt.Chart(history.dropna())
        .mark_area(interpolate="step-after", opacity=style.BAND_OPACITY)
        .encode(x, alt.Y("value:Q", stack=None, **y), y2="bound:Q")
    )
    colours = alt.Scale(domain=list(names.values()), range=[style.VALUE, style.BOUND])
    steps = alt.Chart(lines).encode(
        x,
        alt.Y("seconds:Q", **y),
        alt.Color("line:N", title=None, scale=colours),
        tooltip=[
            alt.Tooltip("elapsed_s:Q", title="after (s)", format=".2f"),
            alt.Tooltip("seconds:Q", title=measure, format=","),
        ],
    )
    chart = alt.layer(band, steps.mark_line(interpolate="step-after"), steps.mark_circle(size=18, opacity=1))
    subtitle = "The best value that any timetable can reach lies in the band."
    return style.finish(chart.properties(width=style.WIDTH, height=220), title, subtitle)


class Timeline:
    """The clock axis, the zoom and the wrapping at the period that timetable charts share."""

    def __init__(self, result: Any, start_s: float | None, end_s: float | None) -> None:
        self.periods = getattr(result, "periods", 1)
        self.period_s = (getattr(result, "period_s", None) or 0) * self.periods
        holds, stops = result.holds, result.timetable  # with margins alone, a train that passes holds nothing
        times_s = [*holds.start_s, *holds.end_s, *stops.arrival_s, *stops.departure_s]
        first_s, last_s = (0, self.period_s) if self.period_s else (min(times_s), max(times_s))
        start_s = float(first_s) if start_s is None else require_number("start_s", start_s)
        end_s = (
            max(float(last_s), start_s + 1) if end_s is None else require_number("end_s", end_s, start_s, above=True)
        )
        self.start_s, self.end_s = start_s, end_s
        axis = style.clock_axis(start_s, end_s, zoom="x")
        self.x = alt.X("start_s:Q", scale=alt.Scale(domain=[start_s, end_s], nice=False), axis=axis)
        # A plain scroll must go on moving the page.
        self.zoom = style.time_zoom()
        self.picked = alt.selection_point(fields=["type"], bind="legend")

    def within(self, spans: pd.DataFrame) -> pd.DataFrame:
        return _wrapped(spans, self.period_s) if self.period_s else spans

    def bars(self, spans: pd.DataFrame, case: Case, opacity: float, **mark: Any) -> alt.Chart:
        return (
            alt.Chart(self.within(spans))
            .mark_bar(clip=True, aria=False, **mark)
            .encode(
                self.x,
                x2="end_s:Q",
                color=style.type_colour(case.type_by_name, spans["type"].unique()),
                opacity=alt.condition(self.picked, alt.value(opacity), alt.value(0.08)),
            )
        )

    def subtitle(self, notes: Sequence[str]) -> list[str]:
        if self.period_s:
            periods = "One period" if self.periods == 1 else f"{self.periods} periods"
            length_s = self.period_s / self.periods
            notes = [*notes, f"{periods} of {length_s:,.10g} s: what runs past the end comes round again."]
        return [*wrap(" ".join(notes), _LETTERS_A_LINE), _HOW_TO_ZOOM]


def _wrapped(spans: pd.DataFrame, period_s: float) -> pd.DataFrame:
    """The spans within one period. One that crosses its end becomes two."""
    start_s = spans.start_s % period_s
    end_s = start_s + np.minimum(spans.end_s - spans.start_s, period_s)
    rest = spans.assign(start_s=0, end_s=end_s - period_s)[end_s > period_s]
    return pd.concat([spans.assign(start_s=start_s, end_s=np.minimum(end_s, period_s)), rest], ignore_index=True)


def _is_empty(result: Any) -> bool:
    return result.timetable is None or result.holds.empty


def titled(title: str, result: Any) -> str:
    if not hasattr(result, "holds"):
        raise InputError(
            f"This chart needs a station's timetable, as compress and check give, not {type(result).__name__}."
        )
    return f"{title} ({result.case.scheme})" if len(result.case.schemes) == 1 else title


def _in_order(case: Case) -> list[str]:
    """The cells by station, as the type with most stops calls at them, and then by area."""
    stations = stations_of(case)
    areas = areas_of(case, stations)
    longest = max(case.train_types, key=lambda kind: len(kind.stops)) if stations and case.train_types else None
    called = [stations.get(step.track) for own in steps(case, longest) for step in own] if longest else []
    rank = {name: place for place, name in enumerate(dict.fromkeys([*called, *stations.values(), *areas.values()]))}
    return sorted(areas, key=lambda cell: (rank.get(stations.get(cell), len(rank)), rank[areas[cell]]))


def from_to(starts_s: pd.Series, ends_s: pd.Series) -> list[str]:
    return [f"{clock(start)} to {clock(end)}" for start, end in zip(starts_s, ends_s, strict=True)]
