"""Which train holds which cell when, and where those holds collide."""

import math
from collections import defaultdict
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import pandas as pd

from capkit.core.files.values import split_list
from capkit.station.case import TIMETABLE_COLUMNS, Case, Lock, Route
from capkit.station.formations.links import comings_and_goings, gatherings


class Row(NamedTuple):
    """Where a portion is coupled it has no route, and its time only says how long it stands there."""

    train: str
    type: str
    route_in: str
    track: str
    route_out: str
    arrival_s: int
    departure_s: int
    turns_into: tuple[str, ...] = ()  # on a train's last row
    is_formed: bool = False  # on its first row: whether others turn into it
    run_in_s: int = 0  # since it left the row before
    run_out_s: int = 0  # until it reaches the row after

    @property
    def is_coupled(self) -> bool:
        return self.is_formed or bool(self.turns_into)

    def time_s(self, arrives: bool) -> int:
        return self.arrival_s if arrives else self.departure_s


Trains = dict[str, list[Row]]


class Held(NamedTuple):
    """A train that is there from the start holds from minus infinity, and one that stays, to infinity."""

    train: str
    cell: str
    start_s: float
    end_s: float


class Way(NamedTuple):
    """A route into or out of a track, and its lock of that track."""

    route: Route
    arrives: bool
    start_s: float
    end_s: float
    is_locked: bool


class Stay(NamedTuple):
    """A train on a track, or all the portions that meet there, under the name of the first."""

    held: Held
    ways: list[Way]
    rows: list[Row]


def rows_by_train(timetable: pd.DataFrame) -> Trains:
    trains: Trains = defaultdict(list)
    columns = (timetable[name].tolist() for name in TIMETABLE_COLUMNS)
    for *names, arrival_s, departure_s in zip(*columns, strict=True):
        train, kind, route_in, track, route_out = ("" if pd.isna(name) else str(name) for name in names)
        rows, run_s = trains[train], 0
        if rows:
            run_s = int(arrival_s) - rows[-1].departure_s
            rows[-1] = rows[-1]._replace(run_out_s=run_s)
        rows.append(Row(train, kind, route_in, track, route_out, int(arrival_s), int(departure_s), run_in_s=run_s))
    if "turns_into" in timetable:
        for train, text in timetable[["train", "turns_into"]].dropna().itertuples(index=False):
            if others := tuple(name for name in split_list(str(text)) if name in trains):
                trains[str(train)][-1] = trains[str(train)][-1]._replace(turns_into=others)
            for name in others:
                trains[name][0] = trains[name][0]._replace(is_formed=True)
    return trains


def movements(case: Case, rows: list[Row]) -> Iterator[tuple[Route, int, int]]:
    """Each route that one train takes, with its begin and end. A shunt comes once, and unknown routes not at all."""
    if arrival := case.route_by_name.get(rows[0].route_in):
        yield arrival, rows[0].arrival_s - arrival.run_s, rows[0].arrival_s
    for row in rows:
        if route := case.route_by_name.get(row.route_out):
            yield route, row.departure_s, row.departure_s + max(route.run_s, row.run_out_s)


def train_holds(case: Case, rows: list[Row]) -> list[Held]:
    """One train's holds, but for those of a track where it is coupled. They may overlap, or have no length."""
    own = (stay_of(case, [row], {row.train: rows}) for row in rows if not row.is_coupled)
    return [*passing_holds(case, rows), *(hold for stay in own for hold in stay_holds(stay))]


def all_holds(case: Case, trains: Trains) -> list[Held]:
    held = [hold for rows in trains.values() for hold in train_holds(case, rows)]
    return held + [hold for rows in gatherings(trains) for hold in stay_holds(stay_of(case, rows, trains))]


def passing_holds(case: Case, rows: list[Row]) -> Iterator[Held]:
    """The locks of all cells but the tracks that the routes lead to and from."""
    for route, begin, end in movements(case, rows):
        tracks = [row.track for row in rows if route.name in (row.route_in, row.route_out)]
        for lock in route.locks:
            if lock.cell not in tracks:
                yield Held(rows[0].train, lock.cell, *_locked(case, route, lock, begin, end))


def stay_holds(stay: Stay) -> list[Held]:
    return [stay.held, *(stay.held._replace(start_s=w.start_s, end_s=w.end_s) for w in stay.ways if w.is_locked)]


def stay_of(case: Case, rows: list[Row], trains: Trains) -> Stay:
    """Of one stop, or of a gathering. That holds its track at least from its first arrival to its last departure."""
    together = rows[0].is_coupled
    events = comings_and_goings(rows) if together else [(rows[0], True), (rows[0], False)]
    first = events[0][0] if events else rows[0]
    ways, starts, ends = [], [], []
    for row, arrives in events:
        time_s, kind = row.time_s(arrives), case.type_by_name.get(row.type)
        span: tuple[float, float] = (time_s, time_s)
        if route := case.route_by_name.get(row.route_in if arrives else row.route_out):
            run_s = max(route.run_s, row.run_in_s if arrives else row.run_out_s)
            begin = time_s - run_s if arrives else time_s
            lock = next((lock for lock in route.locks if lock.cell == row.track), None)
            if lock:
                span = _locked(case, route, lock, begin, begin + run_s)
            elif not arrives:
                span = (time_s, time_s + case.held_to_reoccupation.get(row.track, 0))
            if together:
                span = (min(span[0], time_s), max(span[1], time_s))
            ways.append(Way(route, arrives, *span, bool(lock) or together))
        elif kind and row is trains[row.train][0 if arrives else -1]:
            stands = case.is_platform_end(kind.origin if arrives else kind.destination)
            span = (-math.inf, math.inf) if stands else span
        if arrives:
            starts.append(span[0])
        else:
            ends.append(span[1])
    held = Held(first.train, first.track, min(starts, default=first.arrival_s), max(ends, default=first.arrival_s))
    return Stay(held, ways, rows)


def _locked(case: Case, route: Route, lock: Lock, begin: int, end: int) -> tuple[int, int]:
    """When the hold starts and ends. A run that takes longer than its route's time loses the extra time halfway."""
    after_s = route.last_release_s if case.release == "route" and lock.cell != route.origin else lock.after_s
    first_s, last_s, late_begin = -lock.before_s, route.run_s + after_s, end - route.run_s
    return (
        first_s + (late_begin if 2 * first_s > route.run_s else begin),
        last_s + (late_begin if 2 * last_s > route.run_s else begin),
    )


def joined(held: Iterable[Held]) -> list[Held]:
    """The same holds without those of no length, and with each train's touching holds of a cell made one."""
    result: list[Held] = []
    for hold in sorted(hold for hold in held if hold.end_s > hold.start_s):
        if result and result[-1][:2] == hold[:2] and hold.start_s <= result[-1].end_s:
            result[-1] = result[-1]._replace(end_s=max(result[-1].end_s, hold.end_s))
        else:
            result.append(hold)
    return result


def collisions(held: list[Held], buffer_s: int, period_s: float | None) -> Iterator[tuple[Held, Held, float]]:
    """Each pair of holds that are too close, once, with the time at which the second begins."""
    by_cell: dict[str, list[tuple[float, float, int, int]]] = defaultdict(list)
    for index, hold in enumerate(held):
        if period_s is None:
            by_cell[hold.cell].append((hold.start_s, hold.end_s, 0, index))
        elif math.isfinite(hold.end_s - hold.start_s):
            laps = -math.floor(hold.start_s / period_s)
            for lap in (laps, laps + 1):
                by_cell[hold.cell].append((hold.start_s + lap * period_s, hold.end_s + lap * period_s, lap, index))
        else:
            yield hold, hold, 0
    seen = set()
    for spans in by_cell.values():
        still_held: list[tuple[float, int, int]] = []
        for start_s, end_s, lap, index in sorted(spans):
            still_held = [span for span in still_held if span[0] + buffer_s > start_s]
            for _, other_lap, other in still_held:
                pair = (min(index, other), max(index, other))
                if (held[other].train, other_lap) != (held[index].train, lap) and pair not in seen:
                    seen.add(pair)
                    begins_s = held[index].start_s
                    yield (
                        held[other],
                        held[index],
                        begins_s % period_s if period_s and begins_s < 0 else max(begins_s, 0),
                    )
            still_held.append((end_s, lap, index))


def last_release_s(case: Case, timetable: pd.DataFrame) -> int:
    """The end of the last hold. A train that stays for good counts until its `departure_s`."""
    trains = rows_by_train(timetable)
    ends = (
        hold.end_s if math.isfinite(hold.end_s) else _last_departure_s(trains, hold.train)
        for hold in all_holds(case, trains)
    )
    return int(max(ends, default=0))


def _last_departure_s(trains: Trains, train: str) -> int:
    names = [train]
    for name in names:  # the list grows
        names += [other for other in trains[name][-1].turns_into if other not in names]
    return max(trains[name][-1].departure_s for name in names)


def holds(case: Case, timetable: pd.DataFrame) -> pd.DataFrame:
    """`train, type, cell, start_s, end_s`, with holds that never start or end cut to the timetable's span.

    The track on which portions meet is held under the name of the first to come.
    """
    trains = rows_by_train(timetable)
    held = joined(all_holds(case, trains))
    last_s = last_release_s(case, timetable) if any(hold.end_s == math.inf for hold in held) else 0
    records = [
        (train, trains[train][0].type, cell, 0 if start == -math.inf else start, last_s if end == math.inf else end)
        for train, cell, start, end in held
    ]
    frame = pd.DataFrame(records, columns=["train", "type", "cell", "start_s", "end_s"])
    return frame.astype({"start_s": int, "end_s": int}).sort_values("start_s", kind="stable", ignore_index=True)
