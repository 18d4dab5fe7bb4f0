"""From a case and a timetable to the arrays that the search and the bound work on, and back."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import accumulate

import numpy as np
import pandas as pd

from capkit.core.arrays import spread
from capkit.core.errors import InputError
from capkit.core.files.values import join_list
from capkit.core.limits import MOST_SECONDS
from capkit.scheduling.barred import barred
from capkit.scheduling.builder import Builder
from capkit.station.case import TIMETABLE_COLUMNS, Case
from capkit.station.formations.given import with_waiting_times
from capkit.station.holds import Row, Trains, rows_by_train
from capkit.station.service_checker import repeating_trains
from capkit.timetables.given import with_allowances
from capkit.timetables.repair.lanes import Lane, lanes_by_event, marks
from capkit.timetables.repair.offers import Offer, Rules
from capkit.timetables.repair.outlines import Chain, chains
from capkit.timetables.repair.packed import ALWAYS, EVENT, NONE, TIE, Day, Ints, Plan
from capkit.timetables.repair.search.placing import Flags
from capkit.timetables.repair.ties import with_ties

_MOST_NEIGHBOURS = 20_000_000
_MOST_WAYS = 8_000_000
# The search gives up so many trains for one of the level above, as far as its sums have room. The proofs are exact.
_WORTH_A_LEVEL, _MOST_WORTH = 4096.0, 2.0**22


@dataclass(frozen=True)
class Repairing:
    """`chains` are the day's trains. `cells` names the cells of its holds and marks, and `tie_rules` its ties."""

    case: Case
    rules: Rules
    day: Day
    names: list[str]  # in the order of the timetable
    chains: list[Chain]
    lanes: list[Lane]
    cells: list[str]
    tie_rules: list[str] = field(default_factory=list)
    all_tied: bool = True  # whether the ties keep every service rule and time window
    twins: list[tuple[int, ...]] = field(default_factory=list)  # the chains that have the same times, by period
    closures: list[list[str]] = field(default_factory=list)  # by chain: those that narrow its choice

    def rows(self, plan: Plan, train: int) -> list[Row]:
        """A chain's rows, or none if it is dropped."""
        day, chain = self.day, self.chains[train]
        events = slice(*day.first_event[train : train + 2])
        if plan.way[events.start] == NONE:
            return []
        rows, at = list(chain.rows), (day.events["base"][events] + day.step * plan.column[events]).tolist()
        for event, number in enumerate(day.ways["lane"][plan.way[events]].tolist()):
            lane, left, reached = self.lanes[number], chain.leaves[event], chain.reaches[event]
            if left is not None:
                rows[left] = rows[left]._replace(route_out=lane.route, departure_s=at[event])
            if reached is not None:
                arrival_s = rows[reached].arrival_s if self.rules.as_timed else at[event] + lane.lag
                rows[reached] = rows[reached]._replace(route_in=lane.route, arrival_s=arrival_s)
            for row in chain.stops[event] if lane.track else ():
                rows[row] = rows[row]._replace(track=lane.track)
        return rows

    def timetable(self, plan: Plan) -> pd.DataFrame:
        """Of the trains that run."""
        order = {name: place for place, name in enumerate(self.names)}
        rows = [row for train in range(len(self.chains)) for row in self.rows(plan, train)]
        rows.sort(key=lambda row: order[row.train])
        table = pd.DataFrame([row[: len(TIMETABLE_COLUMNS)] for row in rows], columns=list(TIMETABLE_COLUMNS))
        table = table.astype({"arrival_s": int, "departure_s": int})
        if not any(row.turns_into for row in rows):
            return table
        return with_waiting_times(table.assign(turns_into=[join_list(row.turns_into) for row in rows]))

    def name(self, event: int) -> str:
        """Of the timetable's train that has this event."""
        train = self.day.events["train"][event]
        chain, own = self.chains[train], event - self.day.first_event[train]
        return chain.rows[next(row for row in (chain.leaves[own], chain.reaches[own]) if row is not None)].train


def build(case: Case, timetable: pd.DataFrame, rules: Rules) -> Repairing:
    """The case is narrowed to one scheme. Each train is of one of its types, and has a row for each stop."""
    given = rows_by_train(timetable)
    trains = sorted(
        chains(with_allowances(case, timetable), given), key=lambda chain: chain.time_s(0) % (rules.period_s or ALWAYS)
    )
    outlines = dict.fromkeys(chain.outline for chain in trains)
    builder = Builder(case, list(outlines), rules.buffer_s)
    layers = [list(lanes_by_event(builder, outline)) for outline in outlines]
    lanes = [lane for by_event in layers for layer in by_event for lane in layer]
    edges = iter(accumulate((len(layer) for by_event in layers for layer in by_event), initial=0))
    numbers = {
        outline: [next(edges) + np.arange(len(layer)) for layer in by_event]
        for outline, by_event in zip(outlines, layers, strict=True)
    }
    offered = [numbers[chain.outline] for chain in trains]
    if sum(len(layer) for own in offered for layer in own) > _MOST_WAYS:
        raise InputError(
            f"The trains have more than {_MOST_WAYS:,} routes to choose from. Take fewer trains at a time, "
            "or narrow the train types with allow and deny tags."
        )
    shapes: dict[tuple[tuple[int, int, int], ...], int] = {(): 0}
    own_shapes = [shapes.setdefault(tuple(hold[:3] for hold in lane.holds), len(shapes)) for lane in lanes]
    table = barred(list(shapes))
    bars = np.stack([table.low + 1, table.high - 1], axis=1)
    stands, on_tracks = marks(lanes, builder.cells, set(case.tracks), rules.safety_s)
    offer = Offer(case, lanes, own_shapes, on_tracks, rules, builder)
    events, ways, closures = [], [], []
    for train, (chain, own) in enumerate(zip(trains, offered, strict=True)):
        by_event, narrowed_by = offer.to(chain, own)
        closures.append(narrowed_by)
        for event, (base, found) in enumerate(by_event):
            counted = not (rules.whole and event)
            events.append((train, base, chain.time_s(event), counted, chain.outline.legs[event].portion))
            ways.append(found)
    size, level = np.array([len(chain.names) for chain in trains]), _levels(trains, rules)
    day = Day(
        step=rules.step_s,
        columns=offer.columns,
        change_s=rules.change_s,
        first_event=np.cumsum([0, *(len(chain.leaves) for chain in trains)]),
        fixed=np.array([any(name in rules.fixed for name in chain.names) for chain in trains]),
        size=size,
        level=level,
        worth=size * _worth(level),
        events=np.array(events, EVENT),
        first_way=np.cumsum([0, *map(len, ways)]),
        ways=np.concatenate(ways),
        stands=stands,
        marks=on_tracks,
        shapes=len(shapes),
        first_bar=table.first,
        bars=bars,
        reach=int(np.abs(bars).max(initial=0)),
        first_neighbour=np.zeros(0, np.int64),
        neighbours=np.zeros((0, 2), np.int64),
        first_tie=np.zeros(len(events) + 1, np.int64),
        ties=np.zeros(0, TIE),
    )
    twins = list(_twins(given, trains, rules))
    day = _with_neighbours(day, offer, rules)
    day, tie_rules, all_tied = with_ties(day, case, timetable, trains, rules.period_s, twins)
    return Repairing(
        case, rules, day, list(given), trains, lanes, builder.cells * 2, tie_rules, all_tied, twins, closures
    )


def _levels(trains: list[Chain], rules: Rules) -> Ints:
    """Fixed trains come first, and then each priority. Portions go with their most important."""
    keys = []
    for chain in trains:
        priority = min(kind.priority or math.inf for kind in chain.outline.portions)
        keys.append((not any(name in rules.fixed for name in chain.names), 0 if rules.as_timed else priority))
    number = {key: level for level, key in enumerate(sorted(set(keys)))}
    return np.array([number[key] for key in keys])


def _worth(level: Ints) -> Ints:
    below = level.max() - level
    factor = min(_WORTH_A_LEVEL, _MOST_WORTH ** (1 / max(1, int(below.max()))))
    return np.rint(factor**below).astype(np.int64)


def _twins(given: Trains, trains: list[Chain], rules: Rules) -> Iterator[tuple[int, ...]]:
    if rules.period_s and rules.periods > 1:
        firsts = {chain.names[0]: number for number, chain in enumerate(trains)}
        for by_period in repeating_trains(
            {name: given[name] for name in firsts}, rules.period_s // rules.periods, rules.periods
        ):
            yield from (tuple(map(firsts.__getitem__, names)) for names in zip(*by_period, strict=False))


def _with_neighbours(day: Day, offer: Offer, rules: Rules) -> Day:
    count = len(day.fixed)
    event = np.repeat(np.arange(len(day.events)), np.diff(day.first_way))
    train, base, lane = day.events["train"][event], day.events["base"][event], day.ways["lane"]
    begins, ends = np.full(count, 2 * ALWAYS), np.full(count, -2 * ALWAYS)
    np.minimum.at(begins, train, base + day.step * day.ways["low"] - offer.lead[lane])
    np.maximum.at(ends, train, base + day.step * day.ways["high"] + offer.tail[lane])
    own = np.flatnonzero(begins < ends)
    other, laps_s = own, np.zeros(len(own), np.int64)
    if (period_s := rules.period_s) and len(own):
        # Each train in the first period meets the runs that begin before it ends.
        laps_s = -(begins[own] // period_s) * period_s
        last_s = np.minimum(ends[own] + laps_s, MOST_SECONDS)
        laps = int(last_s[last_s < MOST_SECONDS].max(initial=2 * period_s)) // period_s
        if laps * len(own) > _MOST_NEIGHBOURS:
            raise InputError(f"The trains stay for thousands of periods of {period_s:,} s. Is that period right?")
        turns = np.arange(laps + 1) * period_s
        other, laps_s = np.tile(own, len(turns)), (turns[:, None] + laps_s).ravel()
    order = np.argsort(begins[other] + laps_s, kind="stable")
    other, laps_s = other[order], laps_s[order]
    firsts = np.arange(len(own))
    stops = np.searchsorted(begins[other] + laps_s, (ends[other] + laps_s)[firsts])
    if (stops - firsts).sum() > _MOST_NEIGHBOURS:
        raise InputError("Thousands of trains are at the station at once. Are the timetable's times right?")
    ahead, behind = np.repeat(firsts, stops - firsts - 1), spread(firsts + 1, stops)
    pairs = np.stack([other[ahead], other[behind], laps_s[behind] - laps_s[ahead]], axis=1)
    pairs = np.concatenate([pairs, pairs[:, [1, 0, 2]] * [1, 1, -1]])
    coupled = np.flatnonzero(day.size > 1)
    pairs = np.concatenate([pairs, np.stack([coupled, coupled, 0 * coupled], axis=1)])
    pairs = pairs[np.argsort(pairs[:, 0], kind="stable")]
    first_neighbour = np.searchsorted(pairs[:, 0], np.arange(count + 1))
    return day._replace(first_neighbour=first_neighbour, neighbours=np.ascontiguousarray(pairs[:, 1:]))


def strangers(day: Day, trains: Flags) -> Day:
    """The same, but these trains never clash with each other."""
    owner = np.repeat(np.arange(len(day.fixed)), np.diff(day.first_neighbour))
    kept = ~(trains[owner] & trains[day.neighbours[:, 0]])
    first = np.searchsorted(owner[kept], np.arange(len(day.fixed) + 1))
    return day._replace(first_neighbour=first, neighbours=day.neighbours[kept])
