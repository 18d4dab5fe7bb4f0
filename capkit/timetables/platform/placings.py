"""The ways to place each train of a plan at its times, and which of them exclude each other."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import islice
from typing import NamedTuple

import numpy as np
from scipy import sparse

from capkit.core.cliques import cell_cliques
from capkit.station.case import Route
from capkit.timetables.repair.building import Repairing
from capkit.timetables.repair.packed import NONE, Day, Ints, Plan, empty_plan, running, spread, times
from capkit.timetables.repair.search.ejection import list_clashes
from capkit.timetables.repair.search.placing import make_room

_MOST_A_TRAIN = 2000  # only long chains of portions have more


class Placing(NamedTuple):
    train: int
    ways: tuple[int, ...]  # by event


class Stand(NamedTuple):
    placing: int
    type: str
    track: str
    arrival_s: int
    departure_s: int


@dataclass(frozen=True)
class Placings:
    """A choice has the number of one placing for each train that has any, in order."""

    repairing: Repairing
    at: Ints  # by event
    items: list[Placing]  # one train's after another's
    lane_holds: tuple[Ints, Ints]  # where each lane's rows begin, and the rows of cell, start and end
    is_complete: bool = True

    @cached_property
    def train(self) -> Ints:
        return np.array([item.train for item in self.items], np.int64)

    @cached_property
    def of_train(self) -> list[Ints]:
        return np.split(np.arange(len(self.items)), np.flatnonzero(np.diff(self.train)) + 1)

    @cached_property
    def _events(self) -> tuple[Ints, Ints, Ints]:
        """The placing, the lane and the time of each event of each placing."""
        day, ways = self.repairing.day, np.array([way for item in self.items for way in item.ways], np.int64)
        placing = np.repeat(np.arange(len(self.items)), [len(item.ways) for item in self.items])
        return placing, day.ways["lane"][ways], self.at[np.searchsorted(day.first_way, ways, side="right") - 1]

    def routes(self) -> Iterator[tuple[int, Route]]:
        placing, lane, _ = self._events
        by_name = self.repairing.case.route_by_name
        for number, own in zip(placing.tolist(), map(self.repairing.lanes.__getitem__, lane.tolist()), strict=True):
            # The two halves of a run are one route.
            if own.route and not (own.leg.is_half and own.leg.arrives):
                yield number, by_name[own.route]

    def stands(self) -> Iterator[Stand]:
        placings, lanes, at = (column.tolist() for column in self._events)
        for event, (placing, number) in enumerate(zip(placings, lanes, strict=True)):
            if (lane := self.repairing.lanes[number]).track:
                kind = lane.move.label.outline.portions[lane.leg.portion]
                yield Stand(placing, kind.name, lane.track, at[event] + lane.lag, at[event + 1])

    @cached_property
    def throat_holds(self) -> Ints:
        """Rows of placing, cell, start and end. Cells are the case's, then its borders."""
        (placing, lane, at), (first, holds) = self._events, self.lane_holds
        event, own = (
            np.repeat(np.arange(len(lane)), first[lane + 1] - first[lane]),
            spread(first[lane], first[lane + 1]),
        )
        return np.stack([placing[event], holds[own, 0], at[event] + holds[own, 1], at[event] + holds[own, 2]], axis=1)

    @cached_property
    def exclusions(self) -> sparse.csr_array:
        """Row by placing: at most one placing of each row can be chosen."""
        day, (placing, lane, at) = self.repairing.day, self._events
        event, mark = np.nonzero(day.marks["opens"][lane] != NONE)
        last, opening = event + (mark < day.stands), day.marks[lane[event], mark]
        ends = at[last] + day.marks["end"][lane[last], mark]
        on_tracks = (
            placing[event],
            len(self.repairing.cells) + opening["opens"],
            at[event] + opening["start"],
        )
        holds = np.concatenate([self.throat_holds, np.stack([*on_tracks, ends], axis=1)])
        if period_s := self.repairing.rules.period_s:
            holds[:, 2:] -= holds[:, 2:3] // period_s * period_s
            holds = np.concatenate([holds, holds[holds[:, 3] > period_s] - [0, 0, period_s, period_s]])
        if not len(holds):
            return sparse.csr_array((0, len(self.items)))
        matrix = cell_cliques(*holds.T[1:]).matrix(holds[:, 0], len(self.items))
        matrix.sort_indices()
        firsts, lasts = matrix.indices[matrix.indptr[:-1]], matrix.indices[matrix.indptr[1:] - 1]
        return matrix[np.flatnonzero(self.train[firsts] != self.train[lasts])]

    def only(self, numbers: Ints) -> Placings:
        return replace(self, items=[self.items[number] for number in numbers.tolist()])

    def clear_of(self, numbers: Ints, taken: Ints) -> Ints:
        """Those of these placings that meet none of those that are taken."""
        both = np.union1d(numbers, taken)
        exclusions, is_taken = self.only(both).exclusions, np.isin(both, taken)
        return both[~is_taken & (exclusions.T @ (exclusions @ is_taken) == 0)]

    def plan(self, choice: Ints, columns: Ints) -> Plan:
        day = self.repairing.day
        plan = Plan(empty_plan(day).way, columns)
        for train, ways in (self.items[number] for number in choice.tolist()):
            plan.way[day.first_event[train] : day.first_event[train + 1]] = ways
        return plan


def placings(repairing: Repairing, plan: Plan) -> tuple[Placings, Ints]:
    """Those of the trains that run, and the plan's own choice among them."""
    day = repairing.day
    at, alone, room = times(day, plan), Plan(empty_plan(day).way, plan.column), make_room(day, 0)

    def is_sound(train: int, ways: tuple[int, ...]) -> bool:
        """A train may clash with its own portions, or its own next run."""
        if day.size[train] == 1 and not repairing.rules.period_s:
            return True
        own = alone.way[day.first_event[train] : day.first_event[train + 1]]
        own[:] = ways
        clashes, own[:] = list_clashes(day, alone, room, np.array([train]), 1), NONE
        return not clashes.size

    items: list[Placing] = []
    choice, is_complete = [], True
    for train in np.flatnonzero(running(day, plan)).tolist():
        taken = tuple(plan.way[day.first_event[train] : day.first_event[train + 1]].tolist())
        found = list(islice(_paths(day, plan, train), _MOST_A_TRAIN))
        is_complete &= len(found) < _MOST_A_TRAIN
        choice.append(len(items))
        items += [Placing(train, ways) for ways in dict.fromkeys([taken, *found]) if is_sound(train, ways)]
    holds = [hold[:3] for lane in repairing.lanes for hold in lane.holds]
    first = np.cumsum([0, *(len(lane.holds) for lane in repairing.lanes)])
    lane_holds = first, np.array(holds, np.int64).reshape(-1, 3)
    return Placings(repairing, at, items, lane_holds, is_complete), np.array(choice, np.int64)


def _paths(day: Day, plan: Plan, train: int) -> Iterator[tuple[int, ...]]:
    """Dead ends are taken out first, from the last event back."""
    onward: list[dict[int, list[tuple[int, int]]]] = []
    for event in range(day.first_event[train + 1] - 1, day.first_event[train] - 1, -1):
        by_source: dict[int, list[tuple[int, int]]] = {}
        ways = day.ways[day.first_way[event] : day.first_way[event + 1]][["source", "target", "low", "high"]].tolist()
        for number, (source, target, low, high) in enumerate(ways, int(day.first_way[event])):
            if low <= plan.column[event] <= high and (not onward or target in onward[0]):
                by_source.setdefault(source, []).append((number, target))
        onward.insert(0, by_source)

    def starting(layer: int, node: int) -> Iterator[tuple[int, ...]]:
        for way, target in onward[layer][node]:
            yield from ((way, *rest) for rest in (starting(layer + 1, target) if layer + 1 < len(onward) else [()]))

    return starting(0, 0)
