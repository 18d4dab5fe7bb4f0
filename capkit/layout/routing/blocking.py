"""Blocking times: when one train needs each cell of a line, and when it gives it back.

A cell is needed when the train reaches the distant signal of the signal that protects it, or with no distant signal
when its braking curve reaches that signal. Before that, the route is set and the driver sights the signal. The cell is
given back once the tail has left it.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from capkit.layout.braking import time_needed
from capkit.layout.motion import KMH, Floats, Run, run_train, steady_run
from capkit.layout.routing.line import SAME_PLACE_M, Line, Signal, Span, limited, through_line
from capkit.layout.routing.search import Way
from capkit.layout.routing.signalling import Signalling
from capkit.station.case import Lock, Route
from capkit.station.diagram.case import Stock

PARTS = ("Setting", "Sighting", "Approach", "Running", "Clearing", "Release")
_ROUNDING_S = 1e-6  # float error must not add a second


@dataclass(frozen=True, eq=False)
class Blocking:
    """One run, with the begin and end of its movement and a hold for each span, all on the run's clock."""

    run: Run
    begin_s: float
    end_s: float
    holds: tuple[tuple[Span, float, float], ...]
    parts_s: Floats  # a row for each span of the line: when each of the PARTS begins, and when the last ends


class Passage(NamedTuple):
    """One movement, cut from a run over the `whole` line. Its holds count from its event on the track."""

    whole: Line
    run_s: float
    holds: list[tuple[str, float, float]]


def block(line: Line, stock: Stock, signalling: Signalling) -> Blocking:
    """Run a train that stops at each track of the line, or from border to border if it has none."""
    begin_m = line.origin.head_m(stock.length_m) if line.origin else 0.0
    end_m = line.destination.head_m(stock.length_m) if line.destination else line.length_m
    quickest = _run(line, stock, signalling, begin_m, end_m if line.destination else end_m + stock.length_m)
    stretch = 1 + signalling.of(stock, "supplement_percent") / 100
    run = quickest.stretched(stretch)
    begin_s, end_s = run.time_at([begin_m, end_m]).tolist()

    ends_m = np.array([span.end_m for span in line.spans])
    left, cleared = run.time_at([ends_m, ends_m + stock.length_m])
    if signalling.mode == "simple":
        lead_s = signalling.departure_lead_s if line.origin else signalling.arrival_lead_s
        before = np.tile([[begin_s - lead_s], [begin_s], [begin_s], [begin_s]], len(ends_m))
    else:
        before = _approaches(line, quickest, stretch, signalling)
    parts = np.column_stack([*before, left, cleared, cleared + signalling.release_s])
    # A track is held through the dwell, which is no part of a movement.
    if line.origin:
        parts[0, :4] = begin_s
    if line.destination:
        parts[-1, -3:] = end_s
    holds = list(zip(line.spans, parts[:, 0].tolist(), parts[:, -1].tolist(), strict=True))
    beyond = (Span(cell, line.length_m, line.length_m) for cell in line.beyond)
    holds += [(span, holds[-1][1], end_s + signalling.overlap_release_s) for span in beyond]
    return Blocking(run, begin_s, end_s, tuple(holds), parts)


def _run(line: Line, stock: Stock, signalling: Signalling, start_m: float, end_m: float) -> Run:
    if signalling.mode == "simple":
        return steady_run(stock, start_m, end_m, min(signalling.average_speed_kmh, stock.speed_kmh, line.most_kmh))
    sections = line.sections
    if line.destination and signalling.approach_kmh:
        from_m = line.length_m + line.destination.danger_m - signalling.approach_m
        sections = limited(sections, signalling.approach_kmh, from_m)
    if not line.origin:
        # From far enough out that the train is still at line speed, however short the drawn approach.
        start_m -= (min(sections[0].speed_kmh, stock.speed_kmh) * KMH) ** 2 / (2 * stock.braking_ms2)
    elif signalling.start_kmh:
        # It ends when the head has run that far, whereas a section's limit lasts until the tail has left.
        sections = limited(sections, signalling.start_kmh, to_m=start_m + signalling.start_m - stock.length_m)
    stops = line.destination is not None
    return run_train(stock, sections, start_m=start_m, end_m=end_m, flying_start=not line.origin, stops=stops)


def _approaches(line: Line, quickest: Run, stretch: float, signalling: Signalling) -> Floats:
    """For each span, when the first four PARTS begin. A cell in a signal's overlap goes with the section before."""
    signals = list(line.signals)
    if not line.origin or line.origin.is_halt:
        # A border stands for the last block signal, and a halt lies beyond one.
        signals.insert(0, Signal(0.0, 0.0, signalling.distant_m))
    position_m, overlap_m, distant_m = np.array(signals, dtype=float).T
    passed = quickest.time_at(position_m) * stretch
    warned = quickest.time_at(position_m - np.nan_to_num(distant_m)) * stretch
    if (by_curve := np.isnan(distant_m)).any():
        warned[by_curve] = time_needed(quickest, position_m[by_curve], driving=signalling.driving) * stretch
    if line.origin:
        # A standing train waits for its exit signal before it moves.
        waits_for = np.sum(position_m < line.origin.span.end_m)
        warned[: waits_for if line.origin.is_halt else waits_for + 1] = 0.0
    sighted = warned - (signalling.sighting_s if signalling.driving == "manual" else 0.0)
    times = np.array([sighted - signalling.route_setting_s, sighted, warned, passed])
    if line.origin and line.origin.is_halt:
        times[:, 0] = 0.0  # The block was set before the train came into it.

    # A later signal whose overlap ends before an earlier one's cannot shorten that overlap.
    guarded_from = np.maximum.accumulate(position_m + overlap_m)
    guards = np.searchsorted(guarded_from, [span.start_m + SAME_PLACE_M for span in line.spans], side="right") - 1
    return times[:, np.maximum(guards, 0)]


def passage(line: Line, before: Line | None, after: Line | None, run: Callable[[Line], Blocking]) -> Passage:
    """The run over `line`, as part of one from the line `before` it to that `after`, if the train passes its ends."""
    so_far = through_line(before, line) if before else line
    whole = through_line(so_far, after) if after else so_far
    blocking = run(whole)

    def passing_s(part: Line) -> float:
        assert part.destination
        return float(blocking.run.time_at(part.destination.head_m(blocking.run.stock.length_m)))

    begin_s = passing_s(before) if before else blocking.begin_s
    end_s = passing_s(so_far) if after else blocking.end_s
    own = blocking.holds[len(so_far.spans) - len(line.spans) : len(so_far.spans) if after else None]
    holds = [(span.cell, start, end) for span, start, end in own]
    if before:
        holds[0] = holds[0][0], begin_s, holds[0][2]
    if after:
        holds[-1] = holds[-1][0], holds[-1][1], end_s
    event_s = begin_s if line.origin else end_s
    return Passage(whole, end_s - begin_s, [(cell, start - event_s, end - event_s) for cell, start, end in holds])


def timed_route(way: Way, passages: Sequence[Passage], departs: bool) -> Route:
    """A route, with no name as yet, that covers all these runs over one way.

    Its times are rounded outward, with one lock for a cell that is met twice.
    """
    run_s = _up(max(passage.run_s for passage in passages))
    begin_s = 0 if departs else -run_s
    merged: dict[str, tuple[float, float]] = {}
    for cell, start, end in (hold for passage in passages for hold in passage.holds):
        earlier = merged.get(cell, (start, end))
        merged[cell] = (min(start, earlier[0]), max(end, earlier[1]))
    locks = (Lock(cell, _up(begin_s - start), _up(end - begin_s - run_s)) for cell, (start, end) in merged.items())
    return Route("", way.origin, way.destination, run_s, tuple(locks))


def _up(seconds: float) -> int:
    return math.ceil(seconds - _ROUNDING_S)
