"""The rules that a saturation plan keeps beyond those of any station timetable."""

from collections import Counter
from collections.abc import Collection, Iterator, Mapping, Sequence
from typing import NamedTuple

import pandas as pd

from capkit.saturation.case import Rules, SetLimits, Slot
from capkit.station.case import Case
from capkit.station.checker import Violation
from capkit.station.formations.links import connected, links
from capkit.station.holds import Row, last_release_s, rows_by_train

Served = Mapping[str, tuple[Slot | None, Slot | None]]  # by train: its arrival and its departure


class Tally(NamedTuple):
    trains: int
    to_depot: int  # sets
    from_depot: int


def tally(case: Case, rules: Rules, timetable: pd.DataFrame) -> Tally:
    """Counted from the routes that the trains take."""
    trains = to_depot = from_depot = 0
    for rows in rows_by_train(timetable).values():
        first, last = case.route_by_name.get(rows[0].route_in), case.route_by_name.get(rows[-1].route_out)
        sets = 2 if rows[0].type in rules.coupled else 1
        trains += 2 if rows[0].type in rules.turning else 1
        to_depot += sets if last and last.destination in rules.depot else 0
        from_depot += sets if first and first.origin in rules.depot else 0
    return Tally(trains, to_depot, from_depot)


def runs(timetable: pd.DataFrame, served: Collection[str]) -> Iterator[tuple[str, list[Row], tuple[int, int]]]:
    """Each train, or all the portions of a formation under the name that is served: its rows, first and last time."""
    trains = rows_by_train(timetable)
    for group in connected([*zip(trains, trains, strict=True), *links(trains)]):
        rows = [row for name in group for row in trains[name]]
        times_s = min(row.arrival_s for row in rows), max(row.departure_s for row in rows)
        yield next((name for name in group if name in served), group[0]), rows, times_s


def broken_limits(limits: SetLimits, used: Tally) -> Iterator[Violation]:
    if limits.depot_capacity is not None and used.to_depot > limits.depot_capacity:
        yield Violation("depot", f"{used.to_depot} sets go to the depot, which takes {limits.depot_capacity}.")
    if limits.allocated_sets is not None and used.from_depot > limits.allocated_sets:
        yield Violation("sets", f"{used.from_depot} sets leave the depot, but {limits.allocated_sets} are allocated.")
    if limits.balance and used.to_depot != used.from_depot:
        yield Violation("balance", f"{used.to_depot} sets go to the depot, but {used.from_depot} leave it.")


def broken_times(case: Case, rules: Rules, timetable: pd.DataFrame, served: Served) -> Iterator[Violation]:
    """Each train keeps to slots of its own and to the connecting time, and the last is gone when the station closes."""
    slots: Sequence[Slot] = [slot for pair in served.values() for slot in pair if slot]
    for slot, count in Counter(slots).items():
        if count > 1:
            yield Violation("slot", f"{count} trains serve {slot.name}.")
    for train, rows, times_s in runs(timetable, served):
        if not any(served.get(train, ())):
            yield Violation("slot", f"{train} serves no arrival or departure of the saturated timetable.", train)
            continue
        for own, time_s in zip(served[train], times_s, strict=True):
            if own and (off_s := abs(rules.shift_s(time_s, own))) > rules.tolerance_s:
                yield Violation("shift", f"{train} is {off_s} s off the time of {own.name}.", train)
        if rows[0].type in rules.turning and times_s[1] - times_s[0] <= rules.min_connect_s:
            cause = f"turns in {times_s[1] - times_s[0]} s, but needs more than {rules.min_connect_s} s"
            yield Violation("connection", f"{train} {cause}.", train)
    if rules.closes_s is not None and last_release_s(case, timetable) > rules.closes_s:
        yield Violation("hours", f"A cell is still held when the station closes at {rules.closes_s} s.")
