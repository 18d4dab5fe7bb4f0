"""The answer for a line: a timetable of least occupancy, and the front that it lies on."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from itertools import accumulate
from typing import Any

import numpy as np
import pandas as pd

from capkit.core.answer import Result
from capkit.core.brief import Brief, Figure, bracketed
from capkit.core.errors import InputError, RejectedTimetable, require_whole
from capkit.core.wording import counted
from capkit.corridor import checker
from capkit.corridor.case import TIMETABLE_COLUMNS, LineCase, plain
from capkit.corridor.checker import Call, Calls
lazy from capkit.corridor.problem import LineProblem
lazy from capkit.corridor.solve import Point

_FRONT_COLUMNS = (
    *("point", "occupancy_min", "bound_min", "deviation_min", "utilisation", "capacity"),
    *("section_occupancy_min", "overtakings"),
)


def minutes(case: LineCase, steps: float) -> float:
    return plain(steps * case.step_min)


def capacity_of(case: LineCase, occupancy_min: float) -> int | None:
    """The trains over the utilisation, to the nearest train."""
    return math.floor(len(case.trains) * case.window_min / occupancy_min + 0.5) if occupancy_min else None


@dataclass(frozen=True, eq=False)
class FrontPoint:
    """A checked timetable. `bound_min` holds for every timetable that deviates no more."""

    occupancy_min: float
    deviation_min: float
    bound_min: float
    calls: Calls

    @property
    def timetable(self) -> pd.DataFrame:
        rows = [(train, station, *call) for train, own in self.calls.items() for station, call in own.items()]
        return pd.DataFrame(rows, columns=list(TIMETABLE_COLUMNS))


def checked_point(case: LineCase, problem: LineProblem, point: Point, bound: float) -> FrontPoint:
    departures, arrivals = point.plan.shift + problem.leave, point.plan.shift + problem.reach
    times = np.dstack([np.hstack([departures[:, :1], arrivals]), np.hstack([departures, arrivals[:, -1:]])])
    calls = {
        train.name: {
            at: Call(minutes(case, a), minutes(case, d)) for at, (a, d) in zip(case.stations, own, strict=True)
        }
        for train, own in zip(case.trains, times.tolist(), strict=True)
    }
    faults = [violation.message for violation in checker.violations(case, calls)]
    occupancy_min, deviation_min = minutes(case, point.occupancy), minutes(case, point.deviation)
    if abs(max(checker.station_spans_min(case, calls)) - occupancy_min) > checker.TOLERANCE_MIN:
        faults.append(f"Its occupancy is not {occupancy_min} min.")
    if abs(sum(checker.deviations_min(case, calls).values()) - deviation_min) > checker.TOLERANCE_MIN * arrivals.size:
        faults.append(f"Its deviation is not {deviation_min} min.")
    if faults:
        raise RejectedTimetable(f"The line timetable failed its check: {faults[0]}")
    return FrontPoint(occupancy_min, deviation_min, minutes(case, bound), calls)


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class LineResult(Result):
    """`value` and `bound` are occupancies in minutes, for a deviation of at most `max_deviation`."""

    case: LineCase
    max_deviation: float | None
    method: str
    points: tuple[FrontPoint, ...]
    chosen: FrontPoint | None = None
    near_miss: str = ""

    @property
    def deviation_min(self) -> float | None:
        return self.chosen.deviation_min if self.chosen else None

    @property
    def utilisation(self) -> float | None:
        """The occupancy as a share of the operating window."""
        return None if self.value is None else self.value / self.case.window_min

    @property
    def capacity(self) -> int | None:
        return None if self.value is None else capacity_of(self.case, self.value)

    @property
    def front(self) -> pd.DataFrame:
        """A row for each point, by rising occupancy. Unless the front was asked for, just this timetable's."""
        case = self.case
        rows = [
            (
                *(number, point.occupancy_min, point.bound_min, point.deviation_min),
                *(point.occupancy_min / case.window_min, capacity_of(case, point.occupancy_min)),
                max(_section_occupancies_min(case, point.calls)),
                sum(1 for _ in checker.overtakings(case, point.calls)),
            )
            for number, point in enumerate(self.points, 1)
        ]
        return pd.DataFrame(rows, columns=list(_FRONT_COLUMNS))

    def point(self, number: int) -> LineResult:
        """The result for the row of `front` with this `number`, from 1, as if its deviation had been the limit."""
        if not self.points:
            raise InputError("There is no timetable, so the front has no points.")
        point = self.points[require_whole("point", number, 1, len(self.points)) - 1]
        bracket: dict[str, Any] = {"value": point.occupancy_min, "bound": point.bound_min, "infeasible": False}
        return replace(self, **bracket, timetable=point.timetable, chosen=point, max_deviation=point.deviation_min)

    @property
    def trains(self) -> pd.DataFrame:
        """Travel time and deviation by train, in order of departure."""
        case, calls = self.case, self._calls()
        deviations = checker.deviations_min(case, calls)
        overtaken = [waits.name for _, _, waits in checker.overtakings(case, calls)]
        rows = []
        for train in case.trains:
            own = calls[train.name]
            departure, arrival = own[case.stations[0]].departure_min, own[case.stations[-1]].arrival_min
            row = {"train": train.name, "class": train.train_class, "cross_line": train.name in deviations}
            row |= {"ideal_departure_min": train.ideal_departure_min, "departure_min": departure}
            row |= {"arrival_min": arrival, "travel_min": plain(arrival - departure)}
            row |= {"least_travel_min": plain(case.least_arrivals_min(train)[-1])}
            row |= {"deviation_min": plain(deviations[train.name]) if train.name in deviations else None}
            rows.append(row | {"overtaken": overtaken.count(train.name)})
        return pd.DataFrame(rows).sort_values("departure_min", ignore_index=True)

    @property
    def sections(self) -> pd.DataFrame:
        """For each section, its occupancy as Mu et al. measure it, and the spans of the stations at its ends."""
        return _section_table(self.case, self._calls())

    def brief(self) -> Brief:
        case, limit, written = self.case, self.max_deviation, "{:,.10g} min".format
        within = "" if limit is None else f"a deviation of at most {written(limit)}"
        reason = [self.near_miss]
        if len(self.points) > 1:
            tight, loose = (
                f"{written(p.occupancy_min)} with a deviation of {written(p.deviation_min)}"
                for p in (self.points[0], self.points[-1])
            )
            reason.append(f"The front runs from {tight} to {loose}.")
        headline, figures = "No timetable was found, nor is it proven that none exists.", []
        advice = "Search for longer, or allow more deviation."
        if self.infeasible:
            headline, advice = "There is no timetable.", "Allow more deviation, or run fewer trains."
        if self.value is not None:
            headline = f"The line is {self.utilisation:.0%} full with its {counted(len(case.trains), 'train')}."
            advice = "Weigh this occupancy against the deviation that it asks of trains from other lines."
            if self.capacity is not None:
                figures.append(bracketed("Trains that fit", self.capacity, capacity_of(case, self.bound or 0)))
            figures.append(bracketed("Occupancy", self.value, self.bound, written))
            if count := len(case.cross_line_trains):
                mean = f"{(self.deviation_min or 0) / (count * len(case.sections)):,.1f} min a train and station"
                figures.append(Figure("Deviation of cross-line trains", written(self.deviation_min), range=mean))
            else:
                advice = "Leave a reserve below this figure, which counts none."
        return Brief(
            headline, figures, reason=reason, advice=[advice], caveats=self._budget_sentences(), assumed=[within]
        )

    def summary(self) -> dict[str, Any]:
        return super().summary() | {
            "case": self.case.name,
            "method": self.method,
            "trains": len(self.case.trains),
            "deviation_min": self.deviation_min,
            "max_deviation_min": self.max_deviation,
            "utilisation": self.utilisation,
            "capacity": self.capacity,
            "front_points": len(self.points),
        }

    def tables(self) -> dict[str, pd.DataFrame]:
        tables = super().tables() | ({"front": self.front} if self.points else {})
        if self.chosen is not None:
            # Not "trains" and "sections", which would take the place of a case's files in its own folder.
            tables |= {"by_train": self.trains, "by_section": self.sections}
        if len(self.points) > 1:
            tables["front_timetables"] = _by_point([point.timetable for point in self.points])
            tables["front_sections"] = _by_point([_section_table(self.case, point.calls) for point in self.points])
        return tables

    def _files(self) -> dict[str, str | bytes | None]:
        stale = ("front", "by_train", "by_section", "front_timetables", "front_sections")
        return {**dict.fromkeys(f"{name}.csv" for name in stale), **super()._files()}

    def _calls(self) -> Calls:
        if self.chosen is None:
            raise InputError(f"There is no timetable to show. {self.sentences()[0]}")
        return self.chosen.calls


def _by_point(tables: list[pd.DataFrame]) -> pd.DataFrame:
    return pd.concat(dict(enumerate(tables, 1)), names=["point"]).reset_index("point").reset_index(drop=True)


def _section_table(case: LineCase, calls: Calls) -> pd.DataFrame:
    spans = [plain(span) for span in checker.station_spans_min(case, calls)]
    columns = {"from": case.stations[:-1], "to": case.stations[1:]}
    occupancies = {"section_occupancy_min": _section_occupancies_min(case, calls)}
    return pd.DataFrame(columns | occupancies | {"from_span_min": spans[:-1], "to_span_min": spans[1:]})


def _section_occupancies_min(case: LineCase, calls: Calls) -> list[float]:
    """From a base train's entry to each section to the last departure into it.

    The base train starts with the first train, and runs without a stop at the fastest class's times.
    """
    start = min(own[case.stations[0]].departure_min for own in calls.values())
    extra = case.start_extra_min if all(case.stations[0] in train.stops for train in case.trains) else 0.0
    runs = accumulate(min(section.run_min.values()) for section in case.sections[:-1])
    base = [start, *(start + extra + run for run in runs)]
    return [
        plain(max(own[section.origin].departure_min for own in calls.values()) - enters)
        for section, enters in zip(case.sections, base, strict=True)
    ]
