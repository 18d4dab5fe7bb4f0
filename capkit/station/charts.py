"""Charts of a station's timetable, and of the search that found it."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from textwrap import wrap
from typing import Any

import altair as alt
import numpy as np
import pandas as pd

from capkit.core.charts import style
from capkit.core.errors import require_choice, require_number
from capkit.core.wording import clock
from capkit.station.case import Case
from capkit.station.node.stations import areas_of, stations_of
from capkit.station.occupation import by_area, within_one_period
from capkit.station.paths import steps
from capkit.station.rules.closures import closed_spans

_MOST_HELD, _MOST_BARS = 100, 40  # cells: more rows than these no longer fit a page
_LETTER_WIDTH = 6  # In pixels, to tell whether a train's name fits above its bar.
# A line between two trains that touch, on bars that are wide enough to spare it.
_SEAM: dict[str, Any] = {
    "stroke": "white",
    "strokeWidth": alt.ExprRef("scale('x', datum.end_s) - scale('x', datum.start_s) > 8 ? 0.7 : 0"),
}
_LETTERS_A_LINE = 135
_AS_SPANS = {"arrival_s": "start_s", "departure_s": "end_s"}
_DETAILS = ("route_in", "route_out", "turns_into")
_MOST_ROWS_A_TRACK = 6
_FEWEST_TO_ZOOM, _ZOOM_S = 150, 5400  # stops, and the time shown
_HOW_TO_ZOOM = "Ctrl and scroll to zoom, drag to move, and click the legend to pick out a type."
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
        return style.message(title, style.NO_TIMETABLE)
    holds = result.holds
    busy = (holds.end_s - holds.start_s).groupby(holds.cell).sum()
    shown = busy.nlargest(_MOST_HELD).index
    notes = [f"The {len(shown)} busiest of {len(busy)} cells."] if len(shown) < len(busy) else []
    timeline = Timeline(result, start_s, end_s)
    cells = [name for name in _in_order(result.case) if name in shown]
    chart = timeline.bars(_holds_of(result, shown), opacity=1, **_SEAM).encode(
        alt.Y("cell:N", title="Cell").scale(domain=cells, paddingInner=0.2),
        tooltip=["train:N", "type:N", "cell:N", "held:N"],
    )
    height = len(cells) * (style.ROW_HEIGHT if len(cells) <= 40 else 12)
    return style.finish(chart.add_params(timeline.zoom, timeline.picked), title, timeline.subtitle(notes), height)


def _holds_of(result: Any, cells: Iterable[str]) -> pd.DataFrame:
    return with_times(
        result.holds.loc[result.holds.cell.isin(cells), ["train", "type", "cell", "start_s", "end_s"]], "held"
    )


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
        return style.message(title, style.NO_TIMETABLE)
    case, stations = result.case, stations_of(result.case)
    tracks = [name for name in _in_order(case) if name in case.tracks] if stations else list(case.tracks)
    stops = result.timetable.rename(columns=_AS_SPANS)
    if station is not None:
        require_choice("station", station, list(dict.fromkeys(stations.values())) or [*case.stations, case.name])
        tracks = [track for track in tracks if stations.get(track, station) == station]
        stops, title = stops[stops.track.isin(tracks)], f"{station}: {title[0].lower()}{title[1:]}"
        if stops.empty:
            return style.message(title, "No train stops there.")
    holds = _holds_of(result, tracks).rename(columns={"cell": "track"})
    stops = with_times(stops, "dwell").assign(row=_rows(stops, holds))
    row_of = dict(zip(zip(stops.train, stops.track, strict=True), stops.row, strict=True))
    holds = holds.assign(row=[row_of.get(key, key[1]) for key in zip(holds.train, holds.track, strict=True)])
    rows = [row for track in tracks for row in sorted({track, *stops.row[stops.track == track]})]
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
    y = alt.Y("row:N", title="Track").scale(domain=rows)
    lift = 3 if is_repair else 0  # pixels, to make room for the trains as booked
    bar = {"height": 13, "yOffset": 5 - lift}
    held = timeline.bars(holds, opacity=0.35, **bar, **_SEAM)
    held = held.encode(y, tooltip=["train:N", "type:N", "track:N", "held:N"])
    details = [alt.Tooltip(f"{name}:N", title=name.replace("_", " ")) for name in _DETAILS if name in stops]
    # The outline keeps a train that does not stop in sight.
    dwells = timeline.bars(stops, opacity=1, strokeWidth=1, **bar)
    outline = alt.Stroke("type:N", scale=style.type_colour(case.type_by_name)["scale"], legend=None)
    dwells = dwells.encode(y, outline, tooltip=["train:N", "type:N", "track:N", "dwell:N", *details])
    names = _train_names(stops, holds, timeline, dy=-7 - lift).encode(y)
    layers = [names, held, dwells.add_params(timeline.zoom, timeline.picked)]
    if stations and station is None:
        layers = [*_station_bands(tracks, stations, y), *layers]
    if len(closed):
        works = timeline.chart(closed).mark_bar(clip=True, color=style.INK, opacity=0.25)
        layers.insert(0, works.encode(y, x2="end_s:Q", tooltip=["closure:N", "cell:N", "closed:N"]))
        notes.append("Wide grey: closed for works.")
    if is_repair:
        layers.append(_as_booked(result, timeline, tracks).encode(y))
        notes.append("The thin line below is the train as booked: black if it changed, else grey.")
    return style.finish(alt.layer(*layers), title, timeline.subtitle(notes), (28 + 2 * lift) * len(rows))


def _train_names(stops: pd.DataFrame, holds: pd.DataFrame, timeline: Timeline, dy: int) -> alt.Chart:
    # A portion whose track is held under another's name has its own name too.
    named = pd.concat([holds, stops[~stops.train.isin(holds.train)]])[["train", "row", "start_s", "end_s"]]
    # Names appear together, once the zoom gives most of them room.
    usual_s = (holds.end_s - holds.start_s).median() if len(holds) else 0
    usual_width = _LETTER_WIDTH * stops.train.astype(str).str.len().median()
    fits = (
        f"scale('x', {usual_s}) - scale('x', 0) > {usual_width} && "
        f"scale('x', datum.end_s) - scale('x', datum.start_s) > {_LETTER_WIDTH} * length(datum.train)"
    )
    names = timeline.chart(named).mark_text(align="left", dy=dy, fontSize=10, color=style.INK, clip=True, aria=False)
    return names.encode(text="train:N", opacity=alt.condition(fits, alt.value(1), alt.value(0)))


def _station_bands(tracks: list[str], stations: dict[str, str], y: alt.Y) -> list[alt.Chart]:
    """A line above each station's first track, and its name on the right."""
    firsts = pd.DataFrame({"row": tracks, "station": [stations.get(track, "") for track in tracks]})
    base = alt.Chart(firsts.drop_duplicates("station")).encode(y.bandPosition(0))
    name = base.mark_text(x="width", dx=-3, dy=2, align="right", baseline="top", fontWeight="bold", color=style.MUTED)
    return [base.mark_rule(color=style.MUTED), name.encode(text="station:N")]


def closures_of(result: Any) -> pd.DataFrame:
    """The works that bind an answer, by cell. One with no clock, such as a compression, has set them aside."""
    has_clock = not hasattr(result, "objective") and not getattr(result, "period_s", None)
    spans = closed_spans(result.case) if has_clock else []
    return with_times(pd.DataFrame(spans, columns=["cell", "start_s", "end_s", "closure"]), "closed")


def _rows(stops: pd.DataFrame, holds: pd.DataFrame) -> list[str]:
    """Each stop takes the first row of its track that is free: "7", then "7 (2)"."""
    ends_s = stops.end_s
    if "turns_into" in stops:
        # The first of several portions keeps its row for as long as any of them is there.
        turns = stops.turns_into.astype(bool) & ~stops.duplicated("train", keep="last")
        ends_s = np.fmax(ends_s, stops.train.map(holds.groupby("train").end_s.max()).where(turns))
    found, free_from = [""] * len(stops), defaultdict[str, list[float]](list)
    for start_s, end_s, place, track in sorted(zip(stops.start_s, ends_s, range(len(stops)), stops.track, strict=True)):
        ends = free_from[track]
        row = next(
            (row for row, free_s in enumerate(ends) if free_s <= start_s), min(len(ends), _MOST_ROWS_A_TRACK - 1)
        )
        ends[row : row + 1] = [end_s]
        found[place] = f"{track} ({row + 1})" if row else track
    return found


def _most_changed(repair: Any) -> tuple[float | None, float | None]:
    """A whole day is too dense to read, so it opens where the most trains change."""
    booked = repair.booked
    times_s = booked.arrival_s[booked.train.isin(repair.changes.train)]
    if len(booked) < _FEWEST_TO_ZOOM or repair.period_s or times_s.empty:
        return None, None
    start_s = busiest_from(times_s, _ZOOM_S) // 600 * 600
    return start_s, start_s + _ZOOM_S


def busiest_from(times_s: Any, span_s: float) -> float:
    """The time that begins the span with the most of these."""
    times_s = np.sort(times_s)
    return float(times_s[np.argmax(np.searchsorted(times_s, times_s + span_s) - np.arange(len(times_s)))])


def _as_booked(repair: Any, timeline: Timeline, tracks: list[str]) -> alt.Chart:
    told: dict[str, list[str]] = defaultdict(list)
    for row in repair.changes.itertuples():
        times = f" {row.booked} to {row.repaired}" if row.repaired else ""
        told[row.train].append(f"{row.change.capitalize()}{times}: {row.cause}")
    stops = repair.booked.rename(columns=_AS_SPANS | {"track": "row"})
    stops = stops.loc[stops.row.isin(tracks), ["train", "row", "start_s", "end_s"]]
    changes = [" ".join(told.get(train, ["none"])) for train in stops.train]
    stops = with_times(stops, "booked").assign(change=changes, changed=stops.train.isin(told))
    lines = timeline.chart(stops).mark_bar(clip=True, aria=False, height=4, yOffset=12, **_SEAM)
    colour = alt.condition("datum.changed", alt.value(style.INK), alt.value("#c9ced4"))
    return lines.encode(x2="end_s:Q", color=colour, tooltip=["train:N", "booked:N", "change:N"])


def occupation(result: Any, by: str = "cell") -> alt.TopLevelMixin:
    """The share of a compression's time for which each `cell` is held, or the busiest and mean cell of each `area`.

    Args:
        result: The answer of `compress`.
        by: "cell", "area" or "station".
    """
    title = titled(f"Occupation by {require_choice('by', by, ('cell', 'area', 'station'))}, the busiest first", result)
    if _is_empty(result):
        return style.message(title, style.NO_TIMETABLE)
    rows = result.cells
    if by != "cell":
        rows = by_area(rows.assign(area=rows.get(by, result.case.name)))
    rows = rows.sort_values("share", ascending=False, kind="stable")
    rows = rows.assign(area=rows.area.replace("", "(no area)"))
    x = alt.X("share:Q", title=f"Time held, as a share of the {'period' if result.period_s else 'occupation time'}")
    x = x.stack(None).scale(domain=[0, 1]).axis(format=".0%", tickCount=10)
    labels = rows.share.map("{:.0%}".format)
    tips = style.tooltips({"area:N": "area", "share:Q": ("share", ".1%"), "busy_s:Q": ("held (s)", ",")})
    if by == "cell":
        subtitle = f"The {_MOST_BARS} busiest of {len(rows)} cells." if len(rows) > _MOST_BARS else ""
        rows = rows.assign(label=labels).head(_MOST_BARS)
        y = alt.Y("cell:N", title="Cell").scale(domain=list(rows.cell))
        base = alt.Chart(rows).encode(x, y, tooltip=["cell:N", "kind:N", *tips])
        kind = alt.Color("kind:N", title=None).scale(domain=["track", "throat"], range=[style.MUTED, style.VALUE])
        bars = [base.mark_bar().encode(kind.legend(orient="bottom-right"))]
    else:
        subtitle = f"The bar is the {by}'s busiest cell, and the tick the mean of its cells."
        rows = rows.assign(label=labels + " (" + rows.busiest_cell + ")")
        y = alt.Y("area:N", title=by.capitalize()).scale(domain=list(rows.area))
        more = style.tooltips({"busiest_cell:N": "busiest cell", "mean_share:Q": ("mean", ".1%")})
        base = alt.Chart(rows).encode(x, y, tooltip=more + tips)
        bars = [base.mark_bar(), base.mark_tick(color=style.BOUND, thickness=3, opacity=1).encode(x="mean_share:Q")]
    chart = alt.layer(*bars, base.mark_text(align="left", dx=4, color=style.INK).encode(text="label:N"))
    return style.finish(chart, title, subtitle, len(rows) * (style.ROW_HEIGHT if by == "cell" else 26))


def convergence(result: Any) -> alt.TopLevelMixin:
    """The best timetable and the proven bound as the search went on.

    Args:
        result: The answer of `compress`.
    """
    title = titled("How the timetable and the bound closed in", result)
    history = result.history.astype(float).replace([np.inf, -np.inf], np.nan)
    if history.value.isna().all():
        return style.message(title, style.NO_TIMETABLE)
    end_s = max(result.elapsed_s, history.elapsed_s.max())
    history = pd.concat([history, history.tail(1).assign(elapsed_s=end_s)], ignore_index=True)
    names = {"value": "Best timetable", "bound": "Proven bound"}
    lines = history.rename(columns=names).melt("elapsed_s", list(names.values()), "line").dropna()
    x = alt.X("elapsed_s:Q", title="Solving time (s)").scale(domain=[0, end_s]).axis(tickCount=8)
    measure = "Period (s)" if result.cyclic else _MEASURES[result.objective]
    y = alt.Y("value:Q", title=measure).stack(None).scale(zero=False, padding=12).axis(format=",d", tickMinStep=1)
    band = alt.Chart(history.dropna()).mark_area(interpolate="step-after", opacity=style.BAND_OPACITY)
    colour = alt.Color("line:N", title=None).scale(domain=list(names.values()), range=[style.VALUE, style.BOUND])
    tips = style.tooltips({"elapsed_s:Q": ("after (s)", ".2f"), "value:Q": (measure, ",")})
    steps = alt.Chart(lines).encode(x, y, colour, tooltip=tips)
    chart = alt.layer(
        band.encode(x, y, y2="bound:Q"),
        steps.mark_line(interpolate="step-after"),
        steps.mark_circle(size=18, opacity=1),
    )
    return style.finish(chart, title, "The best value that any timetable can reach lies in the band.", height=220)


class Timeline:
    """The clock axis, the zoom and the wrapping at the period that timetable charts share."""

    def __init__(self, result: Any, start_s: float | None, end_s: float | None) -> None:
        self.types = result.case.type_by_name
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
        self.x = alt.X("start_s:Q", axis=axis).scale(domain=[start_s, end_s], nice=False)
        self.zoom = style.time_zoom()
        self.picked = alt.selection_point(fields=["type"], bind="legend")

    def chart(self, spans: pd.DataFrame) -> alt.Chart:
        """Of rows with a `start_s` and an `end_s`."""
        return alt.Chart(within_one_period(spans, self.period_s)).encode(self.x)

    def fading(self, opacity: float, faded: float) -> Any:
        """The opacity of a train, which fades when another type is picked in the legend."""
        return alt.condition(self.picked, alt.value(opacity), alt.value(faded))

    def bars(self, spans: pd.DataFrame, opacity: float, **mark: Any) -> alt.Chart:
        colour = style.type_colour(self.types, spans["type"].unique())
        bars = self.chart(spans).mark_bar(clip=True, aria=False, **mark)
        return bars.encode(colour, x2="end_s:Q", opacity=self.fading(opacity, 0.08))

    def subtitle(self, notes: Sequence[str]) -> list[str]:
        if self.period_s:
            periods = "One period" if self.periods == 1 else f"{self.periods} periods"
            length_s = self.period_s / self.periods
            notes = [*notes, f"{periods} of {length_s:,.10g} s: what runs past the end comes round again."]
        return [*wrap(" ".join(notes), _LETTERS_A_LINE), _HOW_TO_ZOOM]


def _is_empty(result: Any) -> bool:
    return result.timetable is None or result.holds.empty


def titled(title: str, result: Any) -> str:
    style.require_answer(result, "holds", "a station's timetable, as compress and check give")
    return f"{title} ({result.case.scheme})" if len(result.case.schemes) == 1 else title


def _in_order(case: Case) -> list[str]:
    """The cells by station, as the type with most stops calls at them, and then by area."""
    stations = stations_of(case)
    areas = areas_of(case, stations)
    longest = max(case.train_types, key=lambda kind: len(kind.stops)) if stations and case.train_types else None
    called = [stations.get(step.track) for own in steps(case, longest) for step in own] if longest else []
    rank = {name: place for place, name in enumerate(dict.fromkeys([*called, *stations.values(), *areas.values()]))}
    return sorted(areas, key=lambda cell: (rank.get(stations.get(cell), len(rank)), rank[areas[cell]]))


def with_times(spans: pd.DataFrame, column: str) -> pd.DataFrame:
    """With a column for tooltips, such as "07:05:00 to 07:07:30"."""
    times = [f"{clock(start)} to {clock(end)}" for start, end in zip(spans.start_s, spans.end_s, strict=True)]
    return spans.assign(**{column: times})
