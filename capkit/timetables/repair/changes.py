"""Each change that a plan makes, and what forces it: what the train would run into if that one change were undone."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from capkit.core.files.values import join_list
from capkit.core.wording import clock, some
from capkit.station.holds import Row
from capkit.timetables.bookings import Layout
from capkit.timetables.repair.building import Repairing
from capkit.timetables.repair.outlines import Chain
from capkit.timetables.repair.packed import NONE, Plan, times
from capkit.timetables.repair.search.ejection import list_clashes, settle
from capkit.timetables.repair.search.placing import THROAT, TRACK, make_room

_MOST_CLASHES = 64

Why = tuple[str, str]  # the trains in the way, and the cause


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


def change_table(repairing: Repairing, plan: Plan, layout: Layout, closed: frozenset[str]) -> list[Change]:
    trials = _Trials(repairing, plan, layout, closed)
    return [change for train in range(len(repairing.chains)) for change in trials.changes(train)]


def dropping(rows: list[Row], why: Why) -> Change:
    return Change(rows[0].train, rows[0].type, _time(rows[0]), "dropped", rows[0].track, "", 0, *why)


def as_table(changes: list[Change]) -> pd.DataFrame:
    in_order = sorted(changes, key=lambda change: (len(change.time), change.time))
    return pd.DataFrame(in_order, columns=Change._fields).astype({"by_s": int})


def _time(row: Row) -> str:
    return clock(row.departure_s if row.is_formed else row.arrival_s)


def _portions(chain: Chain) -> list[list[Row]]:
    return [[row for row in chain.rows if row.train == name] for name in chain.names]


class _Trials:
    def __init__(self, repairing: Repairing, plan: Plan, layout: Layout, closed: frozenset[str]) -> None:
        self.repairing, self.plan, self.layout, self.closed = repairing, plan, layout, closed
        self.day = repairing.day._replace(ways=repairing.day.ways.copy())
        self.trial, self.room = plan.copy(), make_room(self.day, 0)
        self.at = times(self.day, plan)
        self.track = np.array([lane.track for lane in repairing.lanes], object)
        self.route = np.array([lane.route for lane in repairing.lanes], object)

    def changes(self, train: int) -> Iterator[Change]:
        chain, new = self.repairing.chains[train], self.repairing.rows(self.plan, train)
        if not new:
            why = self._in_the_way(train, {}, {}) or self._own_fault(chain)
            yield from (dropping(rows, why) for rows in _portions(chain))
            return
        events = range(*self.day.first_event[train : train + 2])
        now = {event: int(self.at[event]) for event in events}
        booked = {event: int(self.day.events["given"][event]) for event in events}
        tracks = {event: self.track[self.day.ways["lane"][self.plan.way[event]]] for event in events}
        for event, left, reached, stop in zip(events, chain.leaves, chain.reaches, [*chain.stops, []], strict=True):
            ends = [(left, "departure", "route_out"), (reached, "arrival", "route_in")]
            for place, (row, word, column) in enumerate(end for end in ends if end[0] is not None):
                old, repaired = chain.rows[row or 0], new[row or 0]
                old_s, new_s = getattr(old, f"{word}_s"), getattr(repaired, f"{word}_s")
                own = (old.train, old.type, clock(old_s))
                if old_s != new_s:
                    why = (
                        self._in_the_way(train, now | {event: booked[event]}, tracks)
                        or self._in_the_way(train, booked, tracks)
                        or self._own_fault(chain, [r.train for r in new if getattr(r, column) and r.train != old.train])
                    )
                    yield Change(*own, word, clock(old_s), clock(new_s), new_s - old_s, *why)
                old_route, new_route = getattr(old, column), getattr(repaired, column)
                if not place and old_route not in ("", new_route) and old.track in ("", repaired.track):
                    why = self._in_the_way(train, now, {}, {event: old_route}) or self._own_fault(chain)
                    yield Change(*own, "route", old_route, new_route, 0, *why)
            for old, repaired in ((chain.rows[row], new[row]) for row in stop):
                if old.track not in ("", repaired.track):
                    why = self._why_not_track(train, old, event, now)
                    yield Change(old.train, old.type, _time(old), "track", old.track, repaired.track, 0, *why)

    def _why_not_track(self, train: int, row: Row, event: int, now: dict[int, int]) -> Why:
        chain = self.repairing.chains[train]
        rows = [other for other in chain.rows if other.train == row.train]
        if row.track in self.closed:
            return "", f"{row.track} is closed."
        if row.track not in self.layout.tracks(rows, rows.index(row)):
            return "", self.layout.why_not_track(rows, rows.index(row))
        why = self._in_the_way(train, now, {event: row.track}) or self._in_the_way(train, {}, {event: row.track})
        if not why and len(chain.names) > 1:
            return "", f"It is coupled, and {some(chain.names, 4)} cannot all use {row.track}."
        return why or ("", f"Its times do not fit the routes of {row.track}.")

    def _own_fault(self, chain: Chain, rivals: Sequence[str] = ()) -> Why:
        """`rivals` are its other portions that arrive, or leave, as the one that was moved does."""
        for event, stay in enumerate(chain.outline.waits):
            reached = chain.reaches[event]
            came_s = chain.time_s(event) if reached is None else chain.rows[reached].arrival_s
            if not stay.least_s <= (dwell_s := chain.time_s(event + 1) - came_s) <= stay.most_s:
                what = "wait between its portions" if stay.coupled else "dwell"
                return "", f"Its booked {what} of {dwell_s:,} s is not within {stay.least_s:,} to {stay.most_s:,} s."
        if rivals := list(dict.fromkeys(rivals)):
            return join_list(rivals), f"It is coupled, and must keep clear of {some(rivals, 4)}."
        for rows in _portions(chain):
            if found := self.layout.why_not(rows):
                return "", found[1]
        case, kinds = self.repairing.case, [chain.outline.portions[leg.portion] for leg in chain.outline.legs]
        if self.repairing.rules.period_s and any(map(case.is_platform_end, (kinds[0].origin, kinds[-1].destination))):
            return "", "It starts or ends on a track, and so cannot repeat."
        if len(chain.names) > 1:
            return "", f"As booked, {some(chain.names, 4)} do not fit on one track, or are in each other's way."
        return "", "Its booked times do not fit its routes."

    def _in_the_way(
        self, train: int, at: dict[int, int], tracks: dict[int, str], routes: dict[int, str] | None = None
    ) -> Why | None:
        """Who is in the way and how, where the train clashes least with these events' times, tracks and routes."""
        day, whole = self.day, self.repairing.day
        events = slice(*day.first_event[train : train + 2])
        for event in range(events.start, events.stop):
            ways = day.ways[day.first_way[event] : day.first_way[event + 1]]
            if event in at:
                column, off_grid = divmod(at[event] - day.events["base"][event], day.step)
                ways["low"] = np.maximum(ways["low"], column)
                ways["high"] = NONE if off_grid else np.minimum(ways["high"], column)
            for by_lane, wanted in ((self.track, tracks), (self.route, routes or {})):
                if event in wanted:
                    ways["high"][by_lane[ways["lane"]] != wanted[event]] = NONE
        alone = np.array([train])
        settle(day, self.trial, self.room, alone, by_force=True)
        clashes = [self._describe(*row) for row in list_clashes(day, self.trial, self.room, alone, _MOST_CLASHES)]
        own = slice(day.first_way[events.start], day.first_way[events.stop])
        day.ways[own] = whole.ways[own]
        self.trial.way[events], self.trial.column[events] = self.plan.way[events], self.plan.column[events]
        if not clashes:
            return None
        names, causes = (dict.fromkeys(filter(None, column)) for column in zip(*clashes, strict=True))
        return join_list(names), " ".join(causes)

    def _describe(self, kind: int, event: int, mark: int, other: int, _: int, laps: int) -> Why:
        day, repairing, trial = self.day, self.repairing, self.trial
        name = "" if other == NONE else repairing.name(other)
        who = "Its own next run" if name == repairing.name(event) else name
        if kind == TRACK:
            return (
                name,
                f"{who} holds {repairing.cells[day.marks[day.ways['lane'][trial.way[event]], mark]['opens']]}.",
            )
        if kind != THROAT:
            return name, f"It must keep {repairing.tie_rules[day.ties['rule'][mark]]}."
        own, theirs = (repairing.lanes[day.ways["lane"][trial.way[e]]] for e in (event, other))
        at = day.events["base"][[event, other]] + day.step * trial.column[[event, other]]
        gap = at[1] + laps - at[0]
        cells = (a[0] for a in own.holds for b in theirs.holds if a[0] == b[0] and a[1] - b[2] < gap < a[2] - b[1])
        verb = "arrives" if not theirs.leg.departs else "shunts" if theirs.leg.arrives else "leaves"
        return name, f"{who} {verb} over {repairing.cells[next(cells)]}."
