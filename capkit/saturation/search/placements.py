"""Every operation chain of every candidate at every time that it may take, and the conflicts among them."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import accumulate, product
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy import sparse

from capkit.core.cliques import cell_cliques
from capkit.core.errors import InputError
from capkit.saturation.candidates import Ways
from capkit.saturation.case import Candidate, Rules
from capkit.saturation.search.needs import ByEvent, Events, needs
from capkit.saturation.search.packing import Columns, Packing
from capkit.scheduling.builder import rows_of
from capkit.scheduling.paths import cells_that_matter
from capkit.scheduling.problem import FOREVER, NEVER, Alternative, Problem, Solution, Train
from capkit.scheduling.station_problem import StationProblem
from capkit.station.case import Case, TrainType
from capkit.station.formations.couplings import formations
from capkit.timetables.taken import Taken, holds_at

# Together these keep a study within about 2 GB.
_MOST_PLACEMENTS = 1_000_000
_MOST_ENTRIES = 40_000_000
_FEWER = "Use a longer interval, fewer shift_steps or connection_choices, or narrow the stops with tags."
_OPEN = -FOREVER  # the time of an end that follows from the other end


class Block(NamedTuple):
    """The placements that take one alternative. `times` is by placement and event."""

    type: str
    way: Alternative
    candidate: Columns
    times: NDArray[np.int64]
    is_start: bool = False  # such blocks have one placement each, and together they are a plan
    train: str = ""  # the name of a train with a window

    @property
    def portions(self) -> tuple[TrainType, ...]:
        return tuple(self.way.label.moves[0].outline.portions)

    def holds(self) -> NDArray[np.int64]:
        return holds_at(self.way, self.times)

    def clear_of_own_next_runs(self, period_s: int | None) -> NDArray[np.bool_]:
        if not period_s:
            return np.ones(len(self.times), np.bool_)
        cells, (_, starts, ends) = np.array([hold.cell for hold in self.way.holds]), self.holds()
        one, other = np.nonzero(cells == cells[:, None])
        lap = np.maximum(1, (starts[one] - ends[other]) // period_s + 1)  # the first that ends after the start
        return np.asarray((starts[other] + lap * period_s >= ends[one]).all(axis=0))

    def where(self, kept: NDArray[np.bool_] | Columns) -> Block:
        return self._replace(candidate=self.candidate[kept], times=self.times[kept])


@dataclass(frozen=True)
class Placements:
    """The columns of `packing` are those of the blocks, in order."""

    candidates: Sequence[Candidate]
    blocks: Sequence[Block]
    packing: Packing

    @property
    def start(self) -> Columns:
        columns = _joined(own for block, own in _with_columns(self.blocks) if block.is_start)
        return columns[np.unique(self.packing.first_slot[columns], return_index=True)[1]]

    def located(self, plan: Columns) -> Iterator[tuple[Block, Candidate, NDArray[np.int64]]]:
        starts = np.cumsum([0, *(len(block.times) for block in self.blocks)])
        for column, index in zip(plan, np.searchsorted(starts, plan, "right") - 1, strict=True):
            block = self.blocks[index]
            yield block, self.candidates[self.packing.candidate[column]], block.times[column - starts[index]]

    def timetable(self, case: Case, plan: Columns, names: Sequence[str]) -> pd.DataFrame:
        located = list(self.located(plan))
        times = np.zeros((len(plan), max((len(own) for _, _, own in located), default=1)), np.int64)
        for train, (_, _, own) in enumerate(located):
            times[train, : len(own)] = own
        kinds = tuple((block.way,) for block, _, _ in located)
        problem = Problem((), kinds, tuple(map(Train, range(len(plan)))))
        coupled = {train: block.portions for train, (block, _, _) in enumerate(located) if len(block.portions) > 1}
        known = {formation.portions: formation for formation, _ in formations(case, idle=True)} if coupled else {}
        mapped = StationProblem(
            problem,
            tuple(block.type for block, _, _ in located),
            tuple(names),
            {train: known[portions] for train, portions in coupled.items()},
            {names[n]: (names[n], *(f"{names[n]}/{k + 1}" for k in range(1, len(own)))) for n, own in coupled.items()},
        )
        return mapped.timetable(Solution(np.zeros(len(plan), np.int64), times, 0))

    def matching(self, other: Placements, plan: Columns) -> Columns:
        """The columns here that are the same trains as in a plan of `other`, which was built from the same ways."""
        wanted = defaultdict(list)
        for block, candidate, times in other.located(plan):
            wanted[id(block.way)].append((candidate, times))
        number = {candidate: index for index, candidate in enumerate(self.candidates)}
        found, start = [], 0
        for block in self.blocks:
            for candidate, times in wanted[id(block.way)]:
                same = np.flatnonzero(block.candidate == number.get(candidate, -1))
                found += (start + same[(block.times[same] == times).all(axis=1)][:1]).tolist()
            start += len(block.times)
        return np.array(found, np.int64)


def blocks_of(rules: Rules, ways: Ways, candidates: Sequence[Candidate], works: Taken) -> list[Block]:
    timings = _timings(rules, candidates, ways)
    blocks = (block for name, rows in timings.items() for block in _blocks(rules, name, ways[name], np.array(rows)))
    return [block.where(works.leaves_free(block.way, block.times)) for block in blocks]


def named_trains(case: Case, rules: Rules, blocks: Sequence[Block]) -> list[Block]:
    """For each window in turn, the placement within it that leaves first, and is clear of those chosen before."""
    found: list[Block] = []
    taken, entered_s = Taken(rules.period_s), dict.fromkeys((b.name for b in case.borders if b.keep_order), -NEVER)
    for window in sorted(case.windows, key=lambda window: window.earliest_arrival_s or 0):
        origin, fitting = case.type_by_name[window.type].origin, []
        for block in (block for block in blocks if block.type == window.type):
            arrivals, departures = block.times[:, 0], block.times[:, -1]
            kept = taken.leaves_free(block.way, block.times) & ~np.isin(block.candidate, [b.candidate for b in found])
            kept &= arrivals == arrivals.clip(window.earliest_arrival_s or -NEVER, window.latest_arrival_s)
            kept &= departures == departures.clip(window.earliest_departure_s or -NEVER, window.latest_departure_s)
            kept &= arrivals + block.way.entry >= entered_s.get(origin, -NEVER)
            if kept.any():
                fitting.append(block.where(np.flatnonzero(kept)[[departures[kept].argmin()]]))
        if fitting:
            first = min(fitting, key=lambda block: block.times[0, -1])
            found.append(first._replace(is_start=True, train=window.train))
            taken = taken.with_holds(first.holds())
            if origin in entered_s:
                entered_s[origin] = first.times[0, 0] + first.way.entry
    return found


def around(named: Sequence[Block], blocks: Sequence[Block], period_s: int | None) -> list[Block]:
    """The named trains, and the placements that leave them alone. So no plan gains by dropping one."""
    if not named:
        return list(blocks)
    taken = Taken(period_s).with_holds(np.concatenate([block.holds() for block in named], axis=1))
    served = [block.candidate for block in named]
    return [*named, *(b.where(taken.leaves_free(b.way, b.times) & ~np.isin(b.candidate, served)) for b in blocks)]


def place(case: Case, rules: Rules, candidates: Sequence[Candidate], blocks: list[Block], old: ByEvent) -> Placements:
    """Without the placements whose minutes or relations cannot be kept. `old` has the events of existing trains."""
    while True:
        blocks = [block for block in blocks if len(block.times)]
        found = tuple(needs(case, _events(blocks, rules.period_s), old, rules.period_s))
        hopeless = _joined(need.needers for need in found if not len(need.helpers) and need.later is None)
        if not len(hopeless):
            return Placements(candidates, blocks, replace(_packing(rules, candidates, blocks), needs=found))
        blocks = [block.where(~np.isin(columns, hopeless)) for block, columns in _with_columns(blocks)]


def _with_columns(blocks: Sequence[Block]) -> Iterator[tuple[Block, Columns]]:
    for block, end in zip(blocks, accumulate(len(block.times) for block in blocks), strict=True):
        yield block, np.arange(end - len(block.times), end)


def _events(blocks: Sequence[Block], period_s: int | None) -> ByEvent:
    parts = defaultdict(list)
    for block, columns in _with_columns(blocks):
        own: dict[tuple[int, str], Columns] = {}
        for row in rows_of(block.way.label):
            own.setdefault((row.portion, "arrival"), block.times[:, row.came] + row.lag)
            own[row.portion, "departure"] = block.times[:, row.goes]
        for (portion, event), times in own.items():
            parts[block.portions[portion].name, event].append([columns, times % period_s if period_s else times])
    tables = {key: np.concatenate(part, axis=1) for key, part in parts.items()}
    return {key: Events(*table[:, np.argsort(table[1], kind="stable")]) for key, table in tables.items()}


def _timings(rules: Rules, candidates: Sequence[Candidate], ways: Ways) -> dict[str, list[tuple[int, int, int]]]:
    """By type: the candidate, its arrival and its departure."""
    timings: dict[str, list[tuple[int, int, int]]] = defaultdict(list)
    shifts_s, count = rules.shifts_s, 0
    for index, (types, arrival, departure) in enumerate(candidates):
        arrival_shifts_s = [0] if arrival and arrival.type in rules.every_s else shifts_s
        arrivals = [arrival.time_s + shift for shift in arrival_shifts_s] if arrival else [_OPEN]
        departures = [departure.time_s + shift for shift in shifts_s] if departure else [_OPEN]
        rows = list(product([index], arrivals, departures))
        for name in types:
            timings[name] += rows
            count += len(rows) * len(ways[name])
        if count > _MOST_PLACEMENTS:
            raise InputError(f"The candidates can be placed in more than {_MOST_PLACEMENTS:,} ways. {_FEWER}")
    return timings


def _blocks(rules: Rules, name: str, ways: Sequence[Alternative], timings: NDArray[np.int64]) -> Iterator[Block]:
    candidate, arrival, departure = timings.T
    # A path's range of dwells may be split among several alternatives.
    spreads: dict[object, list[int]] = defaultdict(list)
    for way in ways:
        spreads[way.label] += way.spread(0, len(way.waits))
    for way in ways:
        shortest = rules.shortest_stay_s(name, min(spreads[way.label]), max(spreads[way.label]))
        stay = np.where((arrival == _OPEN) | (departure == _OPEN), shortest, departure - arrival)
        events = [np.where(arrival == _OPEN, departure - stay, arrival)]
        spare = stay - way.spread(0, len(way.waits))[0]
        for least, most in way.waits:
            waited = np.clip(spare, 0, most - least)
            events.append(events[-1] + least + waited)
            spare = spare - waited
        times = np.column_stack(events)
        kept = spare == 0
        if rules.period_s:
            times += rules.period_s * np.maximum(0, -(times[:, :1] // rules.period_s))
            kept &= Block(name, way, candidate, times).clear_of_own_next_runs(rules.period_s)
        else:
            kept &= (times >= way.leads).all(axis=1)
        if name in rules.turning:
            kept &= stay > rules.min_connect_s
        if name in rules.turning and rules.departures_s:
            opens_s, closes_s = rules.departures_s
            kept &= (opens_s - rules.tolerance_s <= times[:, -1]) & (times[:, -1] < closes_s + rules.tolerance_s)
        if rules.closes_s is not None:
            kept &= (times + way.tails <= rules.closes_s).all(axis=1)
        yield Block(name, way, candidate, times).where(kept)


def _over_two_laps(holds: NDArray[np.int64], period_s: int | None) -> NDArray[np.int64]:
    """With a period: each hold as it begins within the first, and again as it began one period earlier."""
    if period_s is None:
        return holds
    laps = np.concatenate([holds, holds], axis=1)
    laps[1:] -= laps[1] // period_s * period_s
    laps[1:, holds.shape[1] :] -= period_s
    return laps


def _packing(rules: Rules, candidates: Sequence[Candidate], blocks: Sequence[Block]) -> Packing:
    sizes = np.array([len(block.times) for block in blocks], np.int64)
    width = int(sizes.sum())
    cells = set(cells_that_matter(block.way for block in blocks))
    matters = ([hold.cell in cells for hold in block.way.holds] for block in blocks)
    held = [_over_two_laps(block.holds()[:, own], rules.period_s) for block, own in zip(blocks, matters, strict=True)]
    holds = np.concatenate([np.zeros((3, 0), np.int64), *(own.reshape(3, -1) for own in held)], axis=1)
    owners = _joined(
        np.tile(np.arange(end - own.shape[2], end), own.shape[1])
        for own, end in zip(held, np.cumsum(sizes), strict=True)
    )
    if rules.period_s:
        holds[1], holds[2] = holds[1].clip(0), holds[2].clip(max=rules.period_s)
        holds, owners = holds[:, holds[1] < holds[2]], owners[holds[1] < holds[2]]
    cliques = cell_cliques(*holds)
    if (cliques.stop - cliques.first).sum() > _MOST_ENTRIES:
        raise InputError(f"The {width:,} placements of the candidates have too many conflicts to hold. {_FEWER}")
    conflicts = cliques.matrix(owners, width)

    rows = {slot: row for row, slot in enumerate(dict.fromkeys(slot for c in candidates for slot in c.slots))}
    serves = sparse.lil_array((len(rows), len(candidates)))
    for index, own in enumerate(candidates):
        for slot in own.slots:
            serves[rows[slot], index] = 1
    candidate = _joined(block.candidate for block in blocks)
    matrix = sparse.vstack(
        [serves.tocsc()[:, candidate].tocsr(), conflicts[np.diff(conflicts.indptr) > 1]], format="csr"
    )
    counts = [np.sum([(rules.trains(kind.name), *rules.sets(kind)) for kind in b.portions], axis=0) for b in blocks]
    trains, to_depot, from_depot = np.repeat(np.array(counts, np.int64).reshape(-1, 3), sizes, axis=0).T.copy()
    first_slot = np.array([rows[own.slots[0]] for own in candidates], np.int64)[candidate]
    arrivals = sorted({own.arrival for own in candidates if own.arrival}, key=lambda slot: slot.time_s)
    regular = (np.array([rows[s] for s in arrivals if s.type == name], np.int64) for name in rules.every_s)
    return Packing(
        matrix.tocsc(),
        len(rows),
        candidate,
        first_slot,
        trains,
        to_depot,
        from_depot,
        tuple(r for r in regular if len(r)),
        rules.period_s is not None,
    )


def _joined(parts: Iterator[Columns]) -> Columns:
    return np.concatenate([np.zeros(0, np.int64), *parts])
