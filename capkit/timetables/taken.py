"""What the trains of a timetable hold, and when a further train can run between them."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from capkit.core.arrays import Ints
from capkit.scheduling.problem import FOREVER, Alternative
from capkit.scheduling.station_problem import StationProblem
from capkit.station.case import Case
from capkit.station.formations.sharing_checker import guests_of, line_up
from capkit.station.holds import Trains, all_holds, movements, rows_by_train
from capkit.station.rules.closures import closed_spans

_A_CELL = 4 * FOREVER  # all cells lie on one time line, this far apart


def holds_at(way: Alternative, times: Ints) -> Ints:
    """Cell, start and end, each by hold and placement. `times` is by placement and event."""
    cell, first, start, last, end = np.array(way.holds, np.int64).reshape(-1, 5).T
    starts = (times[:, first] + start).T
    return np.array([np.broadcast_to(cell[:, None], starts.shape), starts, (times[:, last] + end).T])


@dataclass(frozen=True)
class Taken:
    """Holds in the order of their starts, each with the latest end so far. With a period they repeat.

    The `works` are held too, but do not repeat.
    """

    period_s: int | None
    works: Taken | None = None
    starts: Ints = field(default_factory=lambda: np.array([-_A_CELL]))
    ends: Ints = field(default_factory=lambda: np.array([-_A_CELL]))

    def _on_the_line(self, holds: Ints) -> Ints:
        shift = holds[0] * _A_CELL
        if self.period_s:
            shift -= holds[1] // self.period_s * self.period_s
        return np.asarray(holds[1:] + shift)

    def with_holds(self, holds: Ints) -> Taken:
        spans = self._on_the_line(holds).reshape(2, -1)
        laps_s = (-self.period_s, 0, self.period_s) if self.period_s else (0,)
        starts, ends = np.hstack([[self.starts, self.ends], *(spans + lap_s for lap_s in laps_s)])
        order = np.argsort(starts, kind="stable")
        return Taken(self.period_s, self.works, starts[order], np.maximum.accumulate(ends[order]))

    def wait_s(self, holds: Ints) -> Ints:
        """How much later each must begin, to be clear of those that it now meets."""
        starts, ends = self._on_the_line(holds)
        wait_s = np.asarray((self.ends[np.searchsorted(self.starts, ends) - 1] - starts).clip(0))
        return np.maximum(wait_s, self.works.wait_s(holds)) if self.works else wait_s

    def leaves_free(self, way: Alternative, times: Ints) -> NDArray[np.bool_]:
        return np.asarray(~self.wait_s(holds_at(way, times)).any(axis=0))

    def earliest(self, way: Alternative, waits: Sequence[int], stay_s: int, times: Ints, until: Ints) -> Ints:
        """For each row of `times`, the earliest free run that is no sooner. One that ends up past `until` has none.

        The train waits at least `waits`, and `stay_s` from its first event to its last. Each step moves an event only
        as far as it must, so no run is missed, whatever its times and dwells.
        """
        mosts = [most for _, most in way.waits]
        if stay_s > sum(mosts) or np.greater(waits, mosts).any():
            return until + 1
        times, firsts = times.copy(), np.array([hold.first for hold in way.holds])
        moving = np.arange(len(times))
        while len(moving):
            own = times[moving]
            own[:, -1] = np.maximum(own[:, -1], own[:, 0] + stay_s)
            for event, least in enumerate(waits):
                own[:, event + 1] = np.maximum(own[:, event + 1], own[:, event] + least)
            for event in reversed(range(len(mosts))):
                own[:, event] = np.maximum(own[:, event], own[:, event + 1] - mosts[event])
            waits_s = self.wait_s(holds_at(way, own))
            for event in range(own.shape[1]):
                own[:, event] += waits_s[firsts == event].max(axis=0, initial=0)
            goes_on = (own != times[moving]).any(axis=1) & (own <= until[moving]).all(axis=1)
            times[moving] = own
            moving = moving[goes_on]
        return times


def closed_holds(case: Case, cells: Sequence[str]) -> Ints:
    """Rows of cell, start and end. A closure takes every part of a shared track."""
    spans = closed_spans(case)
    holds = [
        (cell, span.from_s, span.until_s) for span in spans for cell, name in enumerate(cells) if name == span.cell
    ]
    return np.array(holds, np.int64).reshape(-1, 3)


def taken_by_works(case: Case, mapped: StationProblem, buffer_s: int, period_s: int | None) -> Taken:
    """A train's holds end with a buffer, which may reach into the works."""
    holds = closed_holds(case, mapped.problem.cells) + np.array([0, buffer_s, 0])
    return Taken(period_s, Taken(None).with_holds(holds.T) if len(holds) else None)


def taken_by(case: Case, timetable: pd.DataFrame, mapped: StationProblem, buffer_s: int, period_s: int | None) -> Taken:
    """The holds as the checker sees them, on the problem's cells. So the timetable may break any rule."""
    trains = rows_by_train(timetable)
    number = {cell.name: place for place, cell in enumerate(case.cells) if not cell.shared}
    held = [(number[cell], start, end) for _, cell, start, end in all_holds(case, trains) if cell in number]
    held += _on_shared_tracks(case, trains, mapped, buffer_s, period_s)
    holds = [(cell, start, end + buffer_s) for cell, start, end in held if end > start]
    for route, begin, end in (movement for rows in trains.values() for movement in movements(case, rows)):
        for cell, spacer in mapped.spacers.items():
            for event, time_s in (("departure", begin), ("arrival", end)):
                if span := spacer.holds.get((route.name, event)):
                    holds.append((cell, time_s + span[0], time_s + span[1] + (0 if spacer.is_border else buffer_s)))
    works = taken_by_works(case, mapped, buffer_s, period_s)
    return works.with_holds(np.clip(holds, -FOREVER, FOREVER).astype(np.int64).reshape(-1, 3).T)


def _on_shared_tracks(
    case: Case, trains: Trains, mapped: StationProblem, buffer_s: int, period_s: int | None
) -> Iterator[tuple[int, float, float]]:
    """Each train stands as near to one end as it can. Where trains clash they have no places, and take the track."""
    for track, guests in guests_of(case, trains).items():
        parts = [cell for cell, name in enumerate(mapped.problem.cells) if name == track]
        places, clashes = line_up(case, track, guests, buffer_s, period_s)
        clashing = {train for clash in clashes for train in clash[2:4]}
        for guest, least in zip(guests, places, strict=True):
            run = mapped.segments[track].place(guest.length / 1000, least)
            if guest.train in clashing:
                run = range(len(parts))
            stretches = parts[run.start : run.stop], parts[: run.stop], parts[run.start :]
            for spans, cells in zip((guest.own, *guest.towards), stretches, strict=True):
                yield from ((cell, *span) for span in spans for cell in cells)
