"""What a timetable may leave out for a train of several stops: rows, times, and the track at a station."""

import math
from collections.abc import Iterator, Sequence
from functools import cache
from itertools import pairwise
from typing import NamedTuple

from capkit.core.errors import warn
from capkit.core.files.columns import Row, fold
from capkit.core.wording import counted, some
from capkit.station.case import Case, TrainType
from capkit.station.diagram.derivation import may_pass
from capkit.station.node.stations import stations_of
from capkit.station.paths import Step, dwells, name_of, steps, tracks_named
from capkit.station.timetable.columns import TIMES, TIMETABLE, copy_time
from capkit.station.timetable.names import words_of


class _Call(NamedTuple):
    """What a row says of the way that its train takes."""

    station: str
    route_in: str
    track: str
    route_out: str
    dwell_s: int | None


class Gaps:
    """Use its methods in their order. Times are worked out last, when those that are given have passed midnight."""

    def __init__(self, case: Case) -> None:
        self._case = case
        stations = stations_of(case) or {cell.name: cell.station for cell in case.cells}
        self._stations = {track: stations.get(track, "") for track in case.tracks}
        self._steps = cache(lambda name: steps(case, case.type_by_name[name], joins=True))
        self._quickest = cache(self._quickest_way)
        self._blank: dict[str, set[int]] = {}  # by train: its events, two for each stop

    def name_stations(self, rows: list[Row]) -> None:
        """A station may stand in place of a track. Beside one, it says whose track "2" is meant."""
        known = {fold(station): station for station in self._stations.values() if station}
        for row in rows:
            if row["track"] not in self._stations and fold(row["track"]) in known:
                row["station"], row["track"] = row["track"], ""
            row["station"] = known.get(fold(row["station"]), "")
            if row["station"] and (words := words_of(row["track"])):
                own = [track for track, station in self._stations.items() if station == row["station"]]
                found = [track for track in tracks_named(self._case, row["track"]) if track in own]
                found = found or [track for track in own if words_of(track)[-len(words) :] == words]
                if len(found) == 1:
                    row["track"] = found[0]

    def add_rows(self, name: str, rows: list[Row]) -> Iterator[tuple[str, str]]:
        """Give the train a row for each stop, if it is plain which it lacks. Yields the places and causes of faults."""
        kind = self._case.type_by_name.get(rows[0]["type"])
        if kind is None or len(rows) > len(kind.stops) or not all(by_stop := self._steps(kind.name)):
            return
        if len(rows) < len(kind.stops) and (stops := self._stops_of(kind, rows)):
            given = dict(zip(stops, rows, strict=True))
            rows[:] = [given.get(stop) or _empty_row(rows[0]) for stop in range(len(kind.stops))]
        for stop, row in enumerate(rows if len(rows) == len(by_stop) else ()):
            if row["station"] and not row["track"]:
                stations = dict.fromkeys(self._stations[step.track] for step in by_stop[stop])
                if row["station"] not in stations:
                    yield row.place, f'"{name}" is at {row["station"]}, but its type is then at {some(stations)}.'
                elif len(stations) > 1:  # with no track, it could be put at another station
                    way = self._quickest(kind.name, tuple(map(_call, rows)), frozenset())
                    row["track"] = way[stop].track

    def mark_times(self, name: str, rows: list[Row], assigned: bool) -> None:
        """For now, an empty time is that before it. With `assigned`, rows that were added get a track and routes."""
        kind, events = self._case.type_by_name.get(rows[0]["type"]), _events(rows)
        blank = {event for event, (row, column) in enumerate(events) if row[column] is None}
        if not (kind and 1 < len(rows) == len(kind.stops) and 0 < len(blank) < len(events)):
            return
        if not all(self._steps(kind.name)):
            return
        self._blank[name] = blank
        source, source_column = next((row, column) for row, column in events if row[column] is not None)
        for row, column in events:
            if row[column] is None:
                copy_time(row, column, source, source_column)
            source, source_column = row, column
        if assigned:
            for row, step in zip(rows, self._way(kind, rows, blank, frozenset()), strict=True):
                if isinstance(row, _Added):
                    row.update(route_in=name_of(step.way_in), track=step.track, route_out=name_of(step.way_out))

    def work_out_times(self, trains: dict[str, list[Row]]) -> None:
        names = [name for name in self._blank if name in trains]
        for name in names:
            rows, blank = trains[name], self._blank[name]
            kind = self._case.type_by_name[rows[0]["type"]]
            if waits_at := self._fill(kind, rows, blank, frozenset()):
                self._fill(kind, rows, blank, waits_at)
        if names:
            times = counted(sum(len(self._blank[name]) for name in names), "time")
            warn(
                f"The timetable leaves out {times} of {counted(len(names), 'train')} ({some(names, 3)}). They were "
                "worked out from running times and least dwells, with any time to spare spread over the runs."
            )

    def _stops_of(self, kind: TrainType, rows: list[Row]) -> tuple[int, ...]:
        """The stops that the rows stand for, leaving out the fewest where the train must stop. Empty if in doubt."""

        def fits(row: Row, own: list[Step]) -> bool:
            if station := row["station"] or self._stations.get(row["track"]):
                return any(self._stations[step.track] == station for step in own)
            return not row["track"] or any(step.track == row["track"] for step in own)

        def passable(stops: tuple[int, ...]) -> int:
            return sum(may_pass(kind.stops[stop]) for stop in stops)

        # By the number of rows that are placed: the two best choices, which are enough to show a tie.
        best: list[list[tuple[int, ...]]] = [[()], *([] for _ in rows)]
        for stop, own in enumerate(self._steps(kind.name)):
            for count in reversed(range(len(rows))):
                if fits(rows[count], own):
                    longer = [(*stops, stop) for stops in best[count]]
                    best[count + 1] = sorted([*best[count + 1], *longer], key=passable)[:2]
        found = best[-1]
        return found[0] if len(found) == 1 or (found and passable(found[0]) < passable(found[1])) else ()

    def _way(self, kind: TrainType, rows: list[Row], blank: set[int], waits_at: frozenset[int]) -> Sequence[Step]:
        calls = (
            _call(row)._replace(dwell_s=None) if blank & {2 * stop, 2 * stop + 1} else _call(row)
            for stop, row in enumerate(rows)
        )
        return self._quickest(kind.name, tuple(calls), waits_at)

    def _quickest_way(self, type_name: str, calls: tuple[_Call, ...], waits_at: frozenset[int]) -> Sequence[Step]:
        """Of the ways that agree best with the rows. What they cannot agree with is for the checker to report."""
        kind = self._case.type_by_name[type_name]
        reached: dict[str, tuple[int, int, tuple[Step, ...]]] = {}  # by route out: misfits, seconds and the way
        for stop, (call, own) in enumerate(zip(calls, self._steps(type_name), strict=True)):
            before, reached = reached, {}
            for step in own:
                misfits, total_s, way = before[name_of(step.way_in)] if stop else (0, 0, ())
                ranges = dwells(self._case, kind, kind.stops[stop], step)
                names = (self._stations[step.track], name_of(step.way_in), step.track, name_of(step.way_out))
                misfits += sum(given not in ("", name) for given, name in zip(call, names, strict=False))
                if call.dwell_s is not None:
                    misfits += not any(least <= call.dwell_s <= most for least, most in ranges)
                elif stop in waits_at:
                    misfits += not ranges[-1][1]
                total_s += ranges[0][0] + (step.way_out.run_s if step.way_out else 0)
                if (misfits, total_s) < reached.get(name_of(step.way_out), (math.inf, 0))[:2]:
                    reached[name_of(step.way_out)] = misfits, total_s, (*way, step)
        return min(reached.values(), key=lambda found: found[:2])[2]

    def _fill(self, kind: TrainType, rows: list[Row], blank: set[int], waits_at: frozenset[int]) -> frozenset[int]:
        """Returns the optional stops where the train must wait, since it could not lose its spare time otherwise."""
        least_s: list[int] = []  # from each event to the next
        room_s: list[float] = []
        for stop, step in enumerate(self._way(kind, rows, blank, waits_at)):
            if stop:
                assert step.way_in
                slack_s = kind.stops[stop].slack_s
                least_s.append(step.way_in.run_s)
                room_s.append(math.inf if slack_s is None else slack_s)
            least, most = dwells(self._case, kind, kind.stops[stop], step)[-1 if stop in waits_at else 0]
            least_s.append(least)
            room_s.append(most - least)
        events = _events(rows)
        times_s = [row[column] for row, column in events]
        known = [event for event in range(len(events)) if event not in blank]
        must_wait = []
        for first, last in pairwise(known):
            spare_s = times_s[last] - times_s[first] - sum(least_s[first:last])
            if last > first + 1 and spare_s > sum(room_s[first:last]):
                between = range((first + 1) // 2, (last + 1) // 2)
                must_wait += [stop for stop in between if kind.stops[stop].optional][:1]
            _spread(spare_s, range(first, last), least_s, room_s)
        for event in reversed(range(known[0])):
            times_s[event] = max(times_s[event + 1] - least_s[event], 0)
        for event in sorted(event for event in blank if event > known[0]):
            times_s[event] = times_s[event - 1] + least_s[event - 1]
        for (row, column), time_s in zip(events, times_s, strict=True):
            row[column] = time_s
        return frozenset(must_wait)


class _Added(Row):
    """A row that the timetable lacks."""


def _spread(spare_s: int, gaps: range, lasts_s: list[int], room_s: list[float]) -> None:
    """Over the runs, by their lengths, and then the dwells. What is still left, or lacking, falls on the last run."""
    runs = [gap for gap in gaps if gap % 2]
    running_s = max(sum(lasts_s[gap] for gap in runs), 1)
    shares_s = {gap: int(min(spare_s * lasts_s[gap] / running_s, room_s[gap])) for gap in runs}
    spare_s -= sum(shares_s.values())
    for gap in (*runs, *(gap for gap in gaps if gap not in runs)):
        more_s = int(min(max(spare_s, 0), room_s[gap] - shares_s.get(gap, 0)))
        lasts_s[gap] += shares_s.get(gap, 0) + more_s
        spare_s -= more_s
    lasts_s[(runs or gaps)[-1]] += spare_s


def _events(rows: list[Row]) -> list[tuple[Row, str]]:
    return [(row, column) for row in rows for column in TIMES]


def _call(row: Row) -> _Call:
    dwell_s = None if None in (row["arrival_s"], row["departure_s"]) else row["departure_s"] - row["arrival_s"]
    return _Call(row["station"], row["route_in"], row["track"], row["route_out"], dwell_s)


def _empty_row(like: Row) -> Row:
    row = _Added(like.place)
    row.update({column.name: column.default for column in TIMETABLE.columns}, train=like["train"], type=like["type"])
    return row
