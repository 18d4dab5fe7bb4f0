"""Where trains can be added to a timetable, at any second and with any dwell, and how many at most."""

import heapq
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from capkit.core.arrays import Ints
from capkit.core.budget import Budget
from capkit.saturation.case import Rules
from capkit.saturation.search.needs import ByEvent, Events
from capkit.saturation.search.placements import Block
from capkit.scheduling.problem import NEVER, Alternative
from capkit.station.case import Case
from capkit.timetables.taken import Taken

_DWELLS_TRIED = 6  # longer ones let added trains wait for each other, and keep relations
_MOST_RUNS = 25_000  # to choose among. The bound does not rest on them
_STEPS_FOR_THE_BOUND = 1000  # the bound is loose by up to a step at each gap in the timetable


@dataclass(frozen=True)
class Adding:
    """`name` is the added type, or the first portion of a formation. `old` has the events of the existing trains."""

    case: Case
    rules: Rules
    name: str
    ways: Sequence[Alternative]
    taken: Taken
    old: ByEvent

    @property
    def _stay_s(self) -> int:
        return self.rules.min_connect_s + 1 if self.name in self.rules.turning else 0

    def _limits(self, way: Alternative, step_s: int | None = None) -> tuple[Ints, Ints]:
        """The earliest and the latest time of each event, for each step of the hours. By default they are one step."""
        rules, from_depot = self.rules, self.case.type_by_name[self.name].origin in self.rules.depot
        opens_s, closes_s = rules.arrivals_s
        if from_depot and rules.departures_s:
            opens_s, closes_s = rules.departures_s[0] - way.spread(0, len(way.waits))[1], rules.departures_s[1]
        starts = np.arange(opens_s, closes_s, step_s or closes_s - opens_s)
        low = np.repeat(starts[:, None], len(way.leads), axis=1)
        high = np.full_like(low, NEVER)
        high[:, 0] = np.append(starts[1:], closes_s) - 1
        if not rules.period_s:
            low = np.maximum(low, way.leads)
        if rules.closes_s is not None:
            high = np.minimum(high, rules.closes_s - np.array(way.tails))
        if rules.departures_s and (from_depot or self.name in rules.turning):
            low[:, -1] = low[:, -1].clip(rules.departures_s[0])
            high[:, -1] = high[:, -1].clip(max=rules.departures_s[1] - 1)
        return low, high

    def _runs(self, way: Alternative, stay_s: int, low: Ints, high: Ints) -> Block:
        times = self.taken.earliest(way, way.safe_waits, stay_s, low, high)
        block = Block(self.name, way, times[:, 0], times).where((times <= high).all(axis=1))
        return block.where(block.clear_of_own_next_runs(self.rules.period_s))

    def blocks(self, budget: Budget) -> list[Block]:
        """The first run in each interval, on each way and with several dwells. A block's `candidate` is its arrival."""
        step_s, found = self.rules.interval_s or 1, []
        for way in self.ways:
            least_s, most_s = max(self._stay_s, sum(way.safe_waits)), way.spread(0, len(way.waits))[1]
            low, high = self._limits(way, step_s)
            runs = [np.zeros((0, len(way.leads)), np.int64)]
            for stay_s in range(least_s, most_s + 1, step_s)[:_DWELLS_TRIED]:
                runs.append(self._runs(way, stay_s, low, high).times)
                if not len(runs[-1]) or budget.expired():
                    break
            times = np.unique(np.concatenate(runs), axis=0)
            found.append(Block(self.name, way, times[:, 0], times))
        usable = [block.way for block in found if len(block.times)]
        return [*_thinned(found, step_s, budget.seed), *self._close_behind_each_other(usable, budget)]

    def _close_behind_each_other(self, ways: list[Alternative], budget: Budget) -> Iterator[Block]:
        """The run that ends first, again and again. A way's next run can only get later, so a heap finds it."""
        adding, limits = self, [self._limits(way) for way in ways]
        waiting = [(-NEVER, number) for number in range(len(ways))]
        while waiting and not budget.expired():
            known_s, number = heapq.heappop(waiting)
            block = adding._runs(ways[number], self._stay_s, *limits[number])
            if not len(block.times):
                continue
            limits[number] = block.times, limits[number][1]
            if block.times[0, -1] == known_s:
                yield block._replace(is_start=True)
                adding = replace(adding, taken=adding.taken.with_holds(block.holds()))
                if not block.way.holds:
                    return  # such trains never meet, so there would be no end
            heapq.heappush(waiting, (int(block.times[0, -1]), number))

    def most(self) -> int:
        """How many runs no plan exceeds, at any times and dwells.

        Give each run one of its holds, such as that of its first track. On each cell those follow each other, and the
        most that can is found by always taking the one that ends first. Every such choice of holds gives a bound.
        """
        step_s = -((self.rules.arrivals_s[0] - self.rules.arrivals_s[1]) // _STEPS_FOR_THE_BOUND)
        possible = [(way, *found) for way in self.ways if len((found := self._possible(way, step_s))[0])]
        if not possible:
            return 0
        common = set.intersection(*({hold.cell for hold in way.holds} for way, *_ in possible))
        counts = []
        for event in range(min(len(way.leads) for way, *_ in possible)):
            for cells in (range(NEVER), common):
                by_cell = defaultdict(list)
                for way, times, latest_s in possible:
                    holds = [hold for hold in way.holds if hold.first == event and hold.cell in cells]
                    if not holds:
                        break
                    hold = max(holds, key=way.least_length)
                    last_start = latest_s + way.spread(0, event)[1] + hold.start
                    length = np.full(len(times), way.least_length(hold))
                    by_cell[hold.cell].append([times[:, hold.last] + hold.end, last_start, length])
                else:
                    counts.append(sum(self._one_after_another(*np.hstack(own)) for own in by_cell.values()))
        return min(counts, default=NEVER)

    def _possible(self, way: Alternative, step_s: int) -> tuple[Ints, Ints]:
        """For each step in which a run may arrive: times that no such run is ahead of, and the step's last second."""
        low, high = self._limits(way, step_s)
        times = self.taken.earliest(way, [least for least, _ in way.waits], self._stay_s, low, high)
        kept, period_s = (times <= high).all(axis=1), self.rules.period_s
        for relation in self.case.relations if not self.rules.portions else ():
            others = self.old.get((relation.other_type, relation.other_event), Events()).times
            is_excused = not period_s and self.case.is_on_ring(relation)
            if relation.type == self.name != relation.other_type and len(others) and not is_excused:
                event = 0 if relation.event == "arrival" else len(way.waits)
                soonest_s = times[:, event] + relation.least_s
                gaps_s = others[:, None] - soonest_s
                if period_s:
                    gaps_s %= period_s
                room_s = high[:, 0] + way.spread(0, event)[1] + relation.most_s - soonest_s
                kept &= ((gaps_s >= 0) & (gaps_s <= room_s)).any(axis=0)
        return times[kept], high[kept, 0]

    def _one_after_another(self, first_end: Ints, last_start: Ints, length: Ints) -> int:
        count, free_s = 0, -NEVER
        while (fits := last_start >= free_s).any():
            count, free_s = count + 1, np.maximum(first_end, free_s + length)[fits].min()
        return min(count, (self.rules.period_s or NEVER) // int(length.min()))


def _thinned(blocks: list[Block], step_s: int, seed: int) -> list[Block]:
    """Where there are too many runs, each interval keeps equally many: the shorter stays, on ways drawn at random."""
    if sum(sizes := [len(block.times) for block in blocks]) <= _MOST_RUNS:
        return blocks
    first, last = np.concatenate([block.times[:, [0, -1]] for block in blocks]).T
    order = np.lexsort((np.random.default_rng(seed).random(len(first)), (last - first) // step_s, first // step_s))
    intervals = first[order] // step_s
    rank = np.empty_like(order)
    rank[order] = np.arange(len(order)) - np.searchsorted(intervals, intervals)
    kept = rank <= np.sort(rank)[_MOST_RUNS]
    return [block.where(own) for block, own in zip(blocks, np.split(kept, np.cumsum(sizes)), strict=False)]
