"""Days under the dispatcher, from a timetable and each day's delays."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from capkit.core.arrays import Ints
from capkit.core.budget import Budget
from capkit.core.errors import RejectedTimetable
from capkit.core.knock_on import Delays, Floats
from capkit.core.limits import MOST_SECONDS
from capkit.scheduling.problem import NEVER, Solution
from capkit.station.case import Case
from capkit.station.checker import violations
from capkit.station.node.stations import stations_of
from capkit.timetables.delays.order import running_order
from capkit.timetables.delays.works import holds_on_closed_cells, in_the_works
from capkit.timetables.dispatch.kernel import dispatch_day
from capkit.timetables.dispatch.problem import Booking, Desk, desks
from capkit.timetables.given import as_sketch, mix_of, with_mix
from capkit.timetables.taken import closed_holds

# A late train waits as long as it must, and one that is due at 00:01 has its route set before midnight.
_WAIVED_RULES = ("dwell", "allowance", "coupling", "start")
_MOST_RUNS_A_DAY = 20


class Day(NamedTuple):
    """`knock_on_s` is by event, and so is the `cell` that was waited for, or -1."""

    run: Solution
    knock_on_s: Ints
    cell: Ints
    track_changes: int


class Dispatcher:
    """Its trains and events are numbered as in `as_sketch`. A type that `priorities` does not name has 1."""

    def __init__(self, case: Case, timetable: pd.DataFrame, priorities: Mapping[str, float]) -> None:
        self._case = with_mix(case, mix_of(timetable))
        # A run that is planned too short is taken as enough.
        self._too_fast = {(own.rule, own.train) for own in violations(self._case, timetable) if own.rule == "shunt"}
        self._mapped, planned = as_sketch(_with_any_dwell(case), timetable)
        problem, self.planned_s = self._mapped.problem, planned.times
        bookings = [_booking(case, self._mapped.portion_types(train.kind), priorities) for train in problem.trains]
        self._closed = closed_holds(case, problem.cells)
        stops = [stop for kind in self._mapped.case.train_types for stop in kind.stops] if self._mapped.case else []
        is_node = bool(stations_of(case)) or any(stop.optional or stop.slack_s for stop in stops)
        order = running_order(problem, planned)
        self._attempts, self._choices = desks(problem, planned, order, bookings, self._closed, is_node)
        self._worst: Day | None = None
        self.track_changes: list[int] = []  # by day
        self.days_in_order = 0
        self.day(*np.zeros((2, planned.times.size)))  # compiles, before any clock starts

    def days(
        self, late_s: Floats, longer_s: Floats, kept: Delays, budget: Budget, tell: Callable[[int], None]
    ) -> Delays:
        """At least one day, and more until the budget expires. `kept` has the same days with the order kept."""
        days: list[Day | None] = []
        while len(days) < len(late_s) and not (days and budget.expired()):
            with budget.catching_interrupt():
                days.append(self.day(late_s[len(days)], longer_s[len(days)]))
                tell(len(self.track_changes) + len(days))
        found = Delays._make(part[: len(days)].copy() for part in kept)
        for number, day in enumerate(days):
            self.track_changes.append(day.track_changes if day else 0)
            if day is None:
                self.days_in_order += 1
                continue
            found.delay_s[number] = (day.run.times - self.planned_s).ravel()
            found.knock_on_s[number], found.cause[number] = day.knock_on_s, day.cell
            if self._worst is None or day.knock_on_s.sum() > self._worst.knock_on_s.sum():
                self._worst = day
        return found

    def worst_day(self) -> pd.DataFrame | None:
        return None if self._worst is None else self.checked_timetable(self._worst)

    def day(self, late_s: Floats, longer_s: Floats) -> Day | None:
        """Delays are by train and event, and are rounded to the second. None if trains would wait in a ring."""
        for desk in self._attempts:
            events, tracks = desk.events, desk.moves["track"]
            events["late"], events["longer"] = np.rint(late_s).ravel(), np.rint(longer_s).ravel()
            if run := self._run(desk):
                changed = (tracks[events["move"]] != tracks[events["planned_move"]]).reshape(run.times.shape)
                return Day(run, events["waited"].copy(), events["cause"].copy(), int(changed.any(axis=1).sum()))
        return None

    def _run(self, desk: Desk) -> Solution | None:
        """A day on which a train overstays into the works is run again, and the dispatcher then knows that it would."""
        events = desk.events
        events["stays_until"] = -NEVER
        for _ in range(_MOST_RUNS_A_DAY):
            events["time"], events["move"], events["cause"] = events["planned"], -1, -1
            if not dispatch_day(desk):
                return None
            times = events["time"].copy()
            run = Solution(self._choices[desk.trains["came_by"]], times.reshape(self.planned_s.shape), 0)
            holds = holds_on_closed_cells(self._mapped.problem, run, self._closed)
            if not len(overstays := holds[in_the_works(holds, times)]):
                return run
            events["stays_until"][overstays["first"]] = times[overstays["last"]]
        return None

    def checked_timetable(self, day: Day) -> pd.DataFrame:
        timetable = self._mapped.timetable(day.run)
        # The works have to wait for a train that stood there before they began.
        standing = set(timetable.drop_duplicates("train").query("route_in == ''")["train"])
        excused = self._too_fast | {("closure", train) for train in standing}
        for found in violations(self._case, timetable):
            if found.rule not in _WAIVED_RULES and (found.rule, found.train) not in excused:
                raise RejectedTimetable(f"The checker rejected a dispatched day: {found.message}")
        return timetable


def _booking(case: Case, portions: tuple[str, ...], priorities: Mapping[str, float]) -> Booking:
    kinds = [case.type_by_name[name] for name in portions]
    return Booking(
        priority=max(priorities.get(name, 1.0) for name in portions),
        border=case.border_names.index(kinds[0].origin) if kinds[0].origin in case.border_names else -1,
        has_optional_stop=any(stop.optional for kind in kinds for stop in kind.stops),
    )


def _with_any_dwell(case: Case) -> Case:
    types = (
        replace(train_type, stops=tuple(replace(stop, max_dwell_s=MOST_SECONDS) for stop in train_type.stops))
        for train_type in case.train_types
    )
    couplings = (replace(coupling, most_s=MOST_SECONDS) for coupling in case.couplings)
    return replace(case, train_types=tuple(types), couplings=tuple(couplings))
