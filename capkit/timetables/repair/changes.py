"""Each change that a plan makes, who forces it, and the fault of the booked timetable that began it all.

A train with no fault of its own changes because, as booked, it would be in the way of one that has changed. Those
links are followed outwards from the trains at fault, so a chain of causes cannot go round in a circle.
"""

from collections import defaultdict
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd

from capkit.core.files.values import join_list
from capkit.core.wording import clock, some
from capkit.station.holds import Row
from capkit.timetables.repair.building import Repairing
from capkit.timetables.repair.faults import AsBooked, Fault
from capkit.timetables.repair.packed import NONE, Plan, events_of, running, times
from capkit.timetables.repair.search.ejection import list_clashes, settle
from capkit.timetables.repair.search.placing import TIED, make_room

_MOST_CLASHES = 64
_UNTRACED = Fault("", "No fault of the booked timetable was traced to it. A longer search may undo the change.")


class Change(NamedTuple):
    train: str
    type: str
    time: str  # as booked
    change: str  # arrival, departure, track, route or dropped
    booked: str
    repaired: str
    by_s: int
    forced_by: str
    cause: str
    works: bool  # whether its chain began with a closure


class _Obstacle(NamedTuple):
    train: int
    name: str
    rule: str  # the service rule that ties the two, if they do not clash


def dropping(rows: list[Row], forced_by: str, fault: Fault) -> Change:
    first = rows[0]
    return Change(
        first.train, first.type, _time(first), "dropped", first.track, "", 0, forced_by, fault.own, fault.by_works
    )


def as_table(changes: list[Change]) -> pd.DataFrame:
    in_order = sorted(changes, key=lambda change: (len(change.time), change.time))
    return pd.DataFrame(in_order, columns=Change._fields).astype({"by_s": int, "works": bool})


def _time(row: Row) -> str:
    return clock(row.departure_s if row.is_formed else row.arrival_s)


def _passed_on(fault: Fault, by: _Obstacle) -> Fault:
    link = f"It keeps {by.rule} with {by.name}" if by.rule else f"It makes way for {by.name}"
    return fault._replace(own=f"{link}. The chain began as booked: {fault.sentence}")


class Causes:
    """Its `plan` is the given one, but for the changes that no fault calls for: those are undone."""

    def __init__(self, repairing: Repairing, plan: Plan, booked: AsBooked) -> None:
        self.repairing, self.plan, self._booked = repairing, plan.copy(), booked
        self._day = repairing.day._replace(ways=repairing.day.ways.copy())
        self._room = make_room(self._day, 0)
        self._track = np.array([lane.track for lane in repairing.lanes], object)
        self._route = np.array([lane.route for lane in repairing.lanes], object)
        self._faults = [[f for name in chain.names for f in booked.faults.get(name, ())] for chain in repairing.chains]
        self._trace()

    def changes(self) -> list[Change]:
        return [change for train in range(len(self._faults)) for change in self._changes(train)]

    def _trace(self) -> None:
        """Give each train that makes way the fault of the nearest train that has one."""
        day, undone, makes_way = self._day, self.plan.copy(), defaultdict(list)
        blameless = [train for train, own in enumerate(self._faults) if not own and not self._is_as_booked(train)]
        for train in blameless:
            obstacles, trial = self._in_the_way(train, *self._as_booked(train))
            events = events_of(day, np.array([train]))
            undone.way[events], undone.column[events] = trial.way[events], trial.column[events]
            for obstacle in obstacles:
                makes_way[obstacle.train].append((train, obstacle))
        reached = [train for train, own in enumerate(self._faults) if own]
        for leader in reached:  # the list grows
            for train, obstacle in makes_way[leader]:
                if not self._faults[train]:
                    first = self._likeliest(leader, self.repairing.chains[train].time_s(0))
                    self._faults[train] = [_passed_on(first, obstacle)]
                    reached.append(train)

        # Those that are left are in the way of none but each other.
        runs = running(day, self.plan) & running(day, undone)
        needless = np.array([train for train in blameless if runs[train] and not self._faults[train]], np.int64)
        plan, events = self.plan.copy(), events_of(day, needless)
        plan.way[events], plan.column[events] = undone.way[events], undone.column[events]
        if not list_clashes(day, plan, self._room, needless, 1).size:
            self.plan = plan

    def _rows_as_booked(self, train: int) -> list[Row]:
        return [row for name in self.repairing.chains[train].names for row in self._booked.trains[name]]

    def _is_as_booked(self, train: int) -> bool:
        """The time at which a portion is coupled follows from the others'."""

        def settled(row: Row) -> tuple[object, ...]:
            return (
                row.route_in,
                row.track,
                row.route_out,
                row.is_formed or row.arrival_s,
                row.turns_into or row.departure_s,
            )

        return list(map(settled, self.repairing.rows(self.plan, train))) == list(
            map(settled, self._rows_as_booked(train))
        )

    def _as_booked(self, train: int) -> tuple[dict[int, int], dict[int, str], dict[int, str]]:
        """Its times, tracks and routes, by event."""
        chain, first = self.repairing.chains[train], int(self._day.first_event[train])
        routed, own = chain._replace(rows=self._rows_as_booked(train)), range(len(chain.leaves))
        return (
            {first + event: chain.time_s(event) for event in own},
            {first + event: routed.rows[stop[0]].track for event, stop in enumerate(chain.stops) if stop},
            {first + event: routed.route(event) for event in own},
        )

    def _likeliest(self, train: int, time_s: int, others: tuple[str, ...] = ()) -> Fault:
        """Of its faults: the works, or else one that it shares with these others, or else the nearest in time."""
        return min(
            self._faults[train] or [_UNTRACED],
            key=lambda fault: (not fault.by_works, set(others).isdisjoint(fault.trains), abs(fault.time_s - time_s)),
        )

    def _changes(self, train: int) -> Iterator[Change]:
        day, chain, new = self._day, self.repairing.chains[train], self.repairing.rows(self.plan, train)

        def why(time_s: int, *trials: tuple[dict[int, int], dict[int, str], dict[int, str]]) -> tuple[str, Fault]:
            """The trains in the way in the first trial that has any, and the fault."""
            obstacles = next(filter(None, (self._in_the_way(train, *trial)[0] for trial in trials)), [])
            names = tuple(dict.fromkeys(obstacle.name for obstacle in obstacles))
            return join_list(names), self._likeliest(train, time_s, names)

        def change(row: Row, time_s: int, what: tuple[str, str, str, int], reason: tuple[str, Fault]) -> Change:
            return Change(row.train, row.type, clock(time_s), *what, reason[0], reason[1].own, reason[1].by_works)

        if not new:
            forced_by, fault = why(chain.time_s(0), ({}, {}, {}))
            if (closures := self.repairing.closures[train]) and not fault.by_works:
                lacking = f"No other place was found for it during the works {some(closures, 3)}."
                fault = fault._replace(own=f"{fault.own} {lacking}", by_works=True)
            reason = forced_by, fault
            yield from (dropping([row for row in chain.rows if row.train == name], *reason) for name in chain.names)
            return
        events, at = range(*day.first_event[train : train + 2]), times(day, self.plan)
        now = {event: int(at[event]) for event in events}
        booked = {event: int(day.events["given"][event]) for event in events}
        tracks = {event: self._track[day.ways["lane"][self.plan.way[event]]] for event in events}
        for event, left, reached, stop in zip(events, chain.leaves, chain.reaches, [*chain.stops, []], strict=True):
            ends = [(left, "departure", "route_out"), (reached, "arrival", "route_in")]
            for row, word, column in (end for end in ends if end[0] is not None):
                old, repaired = chain.rows[row or 0], new[row or 0]
                old_s, new_s = getattr(old, f"{word}_s"), getattr(repaired, f"{word}_s")
                if old_s != new_s:
                    reason = why(old_s, (now | {event: booked[event]}, tracks, {}), (booked, tracks, {}))
                    # Its other portions that arrive, or leave, as it does are kept clear by the limits of its waits.
                    rivals = dict.fromkeys(r.train for r in new if getattr(r, column) and r.train != old.train)
                    reason = reason[0] or join_list(rivals), reason[1]
                    yield change(old, old_s, (word, clock(old_s), clock(new_s), new_s - old_s), reason)
                old_route, new_route = getattr(old, column), getattr(repaired, column)
                # A run between tracks is told once, at its departure.
                is_told = word == "arrival" and chain.outline.legs[event - events.start].changes_track
                if not is_told and old_route not in ("", new_route) and old.track in ("", repaired.track):
                    yield change(
                        old, old_s, ("route", old_route, new_route, 0), why(old_s, (now, {}, {event: old_route}))
                    )
            for old, repaired in ((chain.rows[row], new[row]) for row in stop):
                if old.track not in ("", repaired.track):
                    time_s = old.departure_s if old.is_formed else old.arrival_s
                    reason = why(time_s, (now, {event: old.track}, {}), ({}, {event: old.track}, {}))
                    yield change(old, time_s, ("track", old.track, repaired.track, 0), reason)

    def _in_the_way(
        self, train: int, at: dict[int, int], tracks: dict[int, str], routes: dict[int, str]
    ) -> tuple[list[_Obstacle], Plan]:
        """Put the train where it clashes least with these events' times, tracks and routes, and see whom it meets."""
        day, repairing, trial = self._day, self.repairing, self.plan.copy()
        first, stop = day.first_event[train : train + 2]
        for event in range(first, stop):
            ways = day.ways[day.first_way[event] : day.first_way[event + 1]]
            if event in at:
                column, off_grid = divmod(at[event] - day.events["base"][event], day.step)
                ways["low"] = np.maximum(ways["low"], column)
                ways["high"] = NONE if off_grid else np.minimum(ways["high"], column)
            for by_lane, wanted in ((self._track, tracks), (self._route, routes)):
                if event in wanted:
                    ways["high"][by_lane[ways["lane"]] != wanted[event]] = NONE
        alone, own = np.array([train]), slice(day.first_way[first], day.first_way[stop])
        settle(day, trial, self._room, alone, by_force=True)
        obstacles = []
        for kind, _, mark, other, _, _ in list_clashes(day, trial, self._room, alone, _MOST_CLASHES).tolist():
            if other != NONE:
                rule = repairing.tie_rules[day.ties["rule"][mark]] if kind == TIED else ""
                obstacles.append(_Obstacle(int(day.events["train"][other]), repairing.name(other), rule))
        day.ways[own] = repairing.day.ways[own]
        return obstacles, trial
