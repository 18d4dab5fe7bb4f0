"""A timetable to repair, as arrays.

A train is a chain of events: its first arrival, then each departure. An event takes one *way*, which is a route from
one *node* to the next, and one *column*, which is a time. A node is a track, with the routes in and out that may be
combined there. So the choices of a train's events add up, where whole paths would multiply.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from capkit.core.arrays import Ints, Records, record, spread

NONE = -1
ALWAYS = 10**9  # an offset beyond any timetable
USUAL_MOVE_S = 30


# Column k is the time `base + k * step`. Moving costs nothing unless the event is `counted`.
# Trains that split and join are one train here, and events of different `portion`s may clash in the throat.
EVENT = record("train base given counted portion")
# `least` and `most` limit the time since the event before, and `low` and `high` the column. A shunt that begins at
# `due` arrives on time. `change` counts the stops that the way takes off their booked track. `detour` breaks ties.
WAY = record("lane shape source target least most low high shunt due entry change detour")
# Where a lane begins and ends a hold of a track, from its event. The first `stands` marks of a lane are for trains
# that stand: one event opens the hold and the next closes it. Any further mark is opened and closed by one event.
MARK = record("opens start closes end")
# The event comes `least` to `most` after the `other`, or after 0 if that is NONE. With `entry`, at the border.
# Only a `sure` tie holds in every timetable that keeps the rules. `rule` numbers its description.
TIE = record("other least most entry sure rule")


class Day(NamedTuple):
    """Each `first_` array has where an item's rows begin, and one entry more."""

    step: int
    columns: int
    change_s: int  # the price of a change of track
    first_event: Ints  # by train, in order of time
    fixed: NDArray[np.bool_]  # by train: it must run
    size: Ints  # by train: how many of the timetable's trains it stands for
    level: Ints  # by train: any number of a higher level are dropped before one of a lower
    worth: Ints  # by train: what its drop costs the search
    events: Records
    first_way: Ints  # by event
    ways: Records  # an event's are in order of their source
    stands: int
    marks: Records  # by lane
    shapes: int  # routes that hold the throat and borders alike have one shape
    first_bar: Ints  # by `shape * shapes + other shape`
    bars: Ints  # the other's time less the shape's may not lie from `[n, 0]` to `[n, 1]`
    reach: int  # no bar is farther from 0
    first_neighbour: Ints  # by train
    neighbours: Ints  # a train that it could meet, and the periods' seconds to add to that train's times
    first_tie: Ints  # by event
    ties: Records


class Plan(NamedTuple):
    """By event. The events of a dropped train have the way NONE."""

    way: Ints
    column: Ints

    def copy(self) -> Plan:
        return Plan(self.way.copy(), self.column.copy())


def empty_plan(day: Day) -> Plan:
    return Plan(np.full(len(day.events), NONE), np.zeros(len(day.events), np.int64))


def events_of(day: Day, trains: Ints) -> Ints:
    return spread(day.first_event[trains], day.first_event[trains + 1])


def running(day: Day, plan: Plan) -> NDArray[np.bool_]:
    return np.asarray(plan.way[day.first_event[:-1]] != NONE)


def dropped(day: Day, plan: Plan) -> Ints:
    """By train: how many of the timetable's trains do not run."""
    return np.asarray(day.size * ~running(day, plan))


def times(day: Day, plan: Plan) -> Ints:
    return np.asarray(day.events["base"] + day.step * plan.column)


def seconds(day: Day, plan: Plan) -> Ints:
    """What each event adds to the value: the seconds moved, and the price of a change of track."""
    taken, at = np.flatnonzero(plan.way != NONE), times(day, plan)
    ways, events, cost = day.ways[plan.way[taken]], day.events[taken], np.zeros(len(at), np.int64)
    moved = np.abs(at[taken] - events["given"]) + ways["shunt"] * np.abs(at[taken] - ways["due"])
    cost[taken] = events["counted"] * moved + day.change_s * ways["change"]
    return cost


def changes(day: Day, plan: Plan) -> Ints:
    """By event."""
    found = np.zeros(len(plan.way), np.int64)
    found[plan.way != NONE] = day.ways["change"][plan.way[plan.way != NONE]]
    return found


def pinned(day: Day, plan: Plan) -> Day:
    """The day with one column: the plan's times. Only changes of track cost anything, and ways keep their numbers."""
    events, ways = day.events.copy(), day.ways.copy()
    events["base"], events["counted"] = times(day, plan), 0
    column = np.repeat(plan.column, np.diff(day.first_way))
    # A shunt by a route that takes longer or shorter would arrive at another time.
    due = np.repeat(day.ways["due"][plan.way], np.diff(day.first_way))
    fits = (ways["low"] <= column) & (column <= ways["high"]) & (ways["due"] == due)
    ways["low"], ways["high"] = 0, np.where(fits & np.repeat(plan.way != NONE, np.diff(day.first_way)), 0, NONE)
    return day._replace(columns=1, change_s=USUAL_MOVE_S, events=events, ways=ways)


def dropped_by_level(day: Day, plan: Plan) -> tuple[int, ...]:
    return tuple(np.bincount(day.level, dropped(day, plan)).astype(int).tolist())


def rank(day: Day, plan: Plan) -> tuple[tuple[int, ...], int, int]:
    """Less is better."""
    return dropped_by_level(day, plan), int(seconds(day, plan).sum()), int(changes(day, plan).sum())
