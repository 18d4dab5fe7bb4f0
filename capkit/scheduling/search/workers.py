"""The compiled searches, put together: a first timetable, then two workers that improve on it in stages.

A worker is a generator that does a few milliseconds of work at a time, so it can be stopped between any two. Workers
meet only between stages. With counted work the result therefore does not depend on how many cores there are.
"""

import math
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor, wait
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from capkit.core.budget import Budget
from capkit.scheduling.packed import LINK_LEAST, LINK_MOST, Packed, grid_sizes, on_grid, pack
from capkit.scheduling.precedence import retime
from capkit.scheduling.problem import NEVER, Problem, Solution
from capkit.scheduling.search.grid.search import GridSearch, Prices
from capkit.scheduling.search.order.search import OrderSearch
from capkit.scheduling.search.swap.moves import LONGEST_S, Moves, moves_of
from capkit.scheduling.search.swap.search import SwapSearch

# Work is counted in units of about three nanoseconds.
_STEP = 4_000_000
_ORDER_WORK_COST, _SWAP_WORK_COST = 0.8, 1.6  # a unit of each exact-time search, in those of the grid
_SWAP_COOLING = 120_000  # times the trains squared: the work beyond which to cool again beats cooling more slowly
_RETIMING_SHARE = 0.03  # of the work of swapping, at most
_MOST_GRID_PLACES = 12_000_000  # cells times slots: about 200 MB a worker
_MOST_SLOTS = 200_000  # so that a row's costs fit 32 bits
_PULLS = (40, 90)  # a weak pull packs more tightly, and a strong one orders better
_HEAT, _HEAT_FOR_SUM = 0.025, 0.5  # in typical holds; a sum moves by the delay of many trains at once
_PATIENCE = 20_000  # times trains to the power 2.5: the work after which a stuck grid is given up
_CUT = 0.0025  # share of the horizon that goes at once: one slot of 400

Steps = Iterator[tuple[int, Solution | None]]  # the work of each step, and any timetable that it found


@dataclass
class Worker:
    """`done` is the share of the present stage that has passed. `last_word` gives what a job has not yet told."""

    random: np.random.Generator
    prices: Prices
    done: float = 0.0
    best: Solution | None = None
    found_at: int = 0
    grids: dict[float, GridSearch] = field(default_factory=dict)
    grid_values: dict[float, int] = field(default_factory=dict)
    last_word: Callable[[], Solution | None] | None = None

    def begin(self, best: Solution | None) -> None:
        self.done, self.best, self.found_at, self.last_word = 0.0, best, 0, None

    def keep(self, found: Solution | None, spent: int) -> bool:
        if better := found is not None and (self.best is None or found.value < self.best.value):
            self.best, self.found_at = found, spent
        return better

    def seed(self) -> int:
        return int(self.random.integers(2**62))


Job = Callable[[Worker], Steps]


class Search:
    def __init__(
        self, problem: Problem, seed: int, least_span: int, prices: NDArray[np.float64], packed: Packed | None = None
    ) -> None:
        """`least_span` and `prices`, by cell, are the load program's."""
        self._least_span, self._seed, self._prices = least_span, seed, prices
        self.problem = problem
        self.best: Solution | None = None
        self.bound = 0
        # The exact-time search knows no period. For a cyclic problem it makes the first order only.
        self._packed = packed or pack(problem)
        self._once = pack(replace(problem, objective="makespan")) if problem.cyclic and problem.chains else self._packed
        load = Prices(prices[self._packed.cells])
        self._is_sum = problem.objective == "sum"
        self._pinned = problem.pinned
        self.slot_sizes = grid_sizes(self._packed, problem.unit)
        self.workers = [Worker(np.random.default_rng([seed, number]), load) for number in range(2)]

    def of_part(self, part: Problem) -> Search:
        """A search for fewer trains of the same kinds, where none has a window or a chain."""
        kinds, whole = np.array([train.kind for train in part.trains], np.int64), self._packed
        packed = whole._replace(kinds=kinds, windows=whole.windows[: len(kinds)], links=whole.links[: len(kinds)])
        search = Search(part, self._seed, self._least_span, self._prices, packed)
        search.moves = self.moves
        return search

    @cached_property
    def moves(self) -> Moves | None:
        """None where swapping does not apply."""
        return None if self._pinned or self._is_sum else moves_of(self._packed)

    def price_time(self, by_time: NDArray[np.float64], spacing_s: float) -> None:
        """Steer the grids, from now on, toward the order that suits a sum objective."""
        for worker, pull in zip(self.workers, _PULLS, strict=True):
            worker.prices = Prices(worker.prices.load, by_time[self._packed.cells], spacing_s, pull)
            worker.grids.clear()

    def offer(self, solution: Solution | None) -> None:
        if solution is not None and (self.best is None or solution.value < self.best.value):
            self.best = solution

    @property
    def closed(self) -> bool:
        return self.best is not None and self.best.value <= self.bound

    def start(self, sketch: Solution | None = None) -> None:
        """Make a first timetable at once, if need be from a sketch that has conflicts or lacks trains."""
        found = OrderSearch(self._once, self._is_sum, self.workers[0].seed(), sketch).best()
        if found is None and self.problem.chains:
            found = OrderSearch(self._once, self._is_sum, 0, in_turn=True).best()
        if found is not None and self.problem.cyclic:
            found = retime(self.problem, found, 2 * (found.value + self.problem.reach))
        self.offer(found)
        if sketch is not None and self.problem.cyclic and sketch.value < NEVER and (sketch.choices >= 0).all():
            self.offer(self._in_exact_time(sketch, 0))

    def run(
        self, jobs: list[Job], budget: Budget, work: float, watch: Callable[[Solution | None, float], None]
    ) -> None:
        """One stage: each job gets `work`, or all of a timed budget. `watch` hears the best, and the share done."""
        finish_at = [math.inf]

        def drive(worker: Worker, job: Job) -> None:
            spent = 0
            for cost, found in job(worker):
                spent += cost
                if worker.keep(found, spent) and found and found.value <= self.bound:
                    # The other goes on to the same count, so that who wins is no matter of timing.
                    finish_at.append(0 if budget.timed else spent)
                worker.done = (
                    budget.elapsed_s() / max(budget.time_limit, 1e-9) if budget.time_limit is not None else spent / work
                )
                if worker.done >= 1 or spent >= min(finish_at) or budget.expired():
                    return

        if self.closed or budget.expired():
            return
        for worker in self.workers:
            worker.begin(self.best)
        with ThreadPoolExecutor(len(jobs)) as pool:
            running = [pool.submit(drive, worker, job) for worker, job in zip(self.workers, jobs, strict=False)]
            try:
                while not all(future.done() for future in running):
                    with budget.catching_interrupt():
                        wait(running, timeout=0.05)
                        watch(self._leader().best, min(1.0, self.workers[0].done))
            finally:
                finish_at.append(0)
            for future in running:
                future.result()
        self.gather()

    def gather(self) -> None:
        """End a stage."""
        for worker in self.workers:
            if worker.last_word and not (worker.best and worker.best.value <= self.bound):
                worker.keep(worker.last_word(), NEVER)
            worker.last_word = None
        self.offer(self._leader().best)

    def lent(self, jobs: list[Job]) -> list[Job]:
        """These jobs, for another search's workers to do. What they find stays here, until `gather`."""

        def steps(own: Worker, job: Job, worker: Worker) -> Steps:
            for cost, found in job(own):
                own.keep(found, 0)
                yield cost, None
                own.done = worker.done

        for own in self.workers:
            own.begin(self.best)
        return [partial(steps, own, job) for own, job in zip(self.workers, jobs, strict=False)]

    def _leader(self) -> Worker:
        return min(self.workers, key=lambda worker: (worker.best.value if worker.best else math.inf, worker.found_at))

    def _in_exact_time(self, sketch: Solution, seed: int) -> Solution | None:
        if not self.problem.cyclic:
            return OrderSearch(self._packed, self._is_sum, seed, sketch).best()
        times = sketch.times.copy()
        for chain in self.problem.chains:
            for ahead, behind in pairwise(chain.trains):
                times[behind] -= (times[behind, 0] - times[ahead, 0]) // sketch.value * sketch.value
        return retime(self.problem, replace(sketch, times=times), sketch.value)

    def annealing(self, first_heat: float = 1.0, last_heat: float = 0.0, whole: bool = False) -> Job:
        """The exact-time search from the best timetable, cooling over the stage."""

        def job(worker: Worker) -> Steps:
            search = OrderSearch(self._packed, self._is_sum, worker.seed(), worker.best)
            scale = _HEAT_FOR_SUM if self._is_sum else _HEAT
            while True:
                before = search.work
                search.anneal(_STEP, scale * (first_heat + (last_heat - first_heat) * worker.done), self.bound, whole)
                yield max(1, int(_ORDER_WORK_COST * (search.work - before))), search.best()

        return job

    def swapping(self, first_heat: float, last_heat: float) -> Job:
        """The annealing of swaps from the best timetable, cooling over the stage, or more often if that is long."""

        def job(worker: Worker) -> Steps:
            if self.moves and worker.best and worker.best.value + int(worker.best.times.max()) < LONGEST_S // 2:
                yield from self._swap(worker, self.moves, worker.best, first_heat, last_heat)
            yield from (self.untangling(self.slot_sizes[:1]) if self.problem.cyclic else self.annealing())(worker)

        return job

    def _swap(self, worker: Worker, moves: Moves, start: Solution, first_heat: float, last_heat: float) -> Steps:
        """Ends only if the start has an order that moves cannot express."""
        search = SwapSearch(moves, self._packed.kinds, self.problem.cyclic, start, max(1, self.bound), worker.seed())
        told, told_at, began, began_at, seed = start.value, 0, 0.0, 0, worker.seed()

        def news() -> Solution | None:
            nonlocal told, told_at
            if search.best_value >= told:
                return None
            told, told_at = search.best_value, search.work
            return self._in_exact_time(search.best(), seed)

        worker.last_word, trains = news, len(self.problem.trains)
        while not search.stuck:
            before = search.work
            cooled = max((before - began_at) / (_SWAP_COOLING * trains**2), (worker.done - began) / (1 - began))
            if cooled >= 1:
                cooled, began, began_at = 0.0, worker.done, before
            search.anneal(_STEP // 2, moves.scale_s * first_heat * (last_heat / first_heat) ** cooled)
            is_due = _RETIMING_SHARE * (search.work - told_at) > self._retiming_work or search.best_value <= self.bound
            yield int(_SWAP_WORK_COST * (search.work - before)), news() if is_due else None
        yield 1, news()

    @property
    def _retiming_work(self) -> int:
        trains = len(self.problem.trains)
        return 100_000 + trains * (8_000 if self.problem.cyclic else 500 + trains)

    def untangling(self, slot_sizes: list[float]) -> Job:
        """The grid search on each of these sizes in turn. A worker goes on from where it left a grid."""

        def job(worker: Worker) -> Steps:
            for turn, slot_s in enumerate(slot_sizes, 1):
                for cost, found in self._on_grid(worker, slot_s):
                    if found is not None:
                        worker.grid_values[slot_s] = min(found.value, worker.grid_values.get(slot_s, NEVER))
                    yield cost, found
                    if worker.done * len(slot_sizes) >= turn:
                        break

        return job

    def on_best_grids(self) -> list[Job]:
        """Each worker goes on with the grid that has served it best."""
        values = [worker.grid_values for worker in self.workers]
        return [self.untangling([min(own, key=own.__getitem__, default=self.slot_sizes[0])]) for own in values]

    def _on_grid(self, worker: Worker, slot_s: float) -> Steps:
        """Grids of about this size, one after another. A grid that is stuck gives way to a fresh one."""
        if slot_s in worker.grids:
            yield from self._squeeze(worker, worker.grids.pop(slot_s), slot_s)
        size, caution, sketch, room = slot_s, 0.0, worker.best, 1.0
        while True:
            horizon = self._first_horizon(worker, size, room)
            if horizon > min(_MOST_SLOTS, _MOST_GRID_PLACES / max(1, len(self._packed.cells))):
                size *= 2
                continue
            grid = GridSearch(self._packed, size, caution, horizon, self.problem.cyclic, worker.prices, worker.seed())
            yield 200_000 + grid.grid.users.size, None
            usable = False
            for cost, found in self._squeeze(worker, grid, slot_s, room) if grid.start(sketch) else ():
                usable |= found is not None
                yield cost, found
            room = 1.0 if usable or room > 1.6 else 1.04 * room
            sketch = None if usable or worker.random.random() < 0.3 else worker.best
            if slot_s != self.problem.unit and (usable or grid.horizon < horizon or self._pinned):
                # Where trains fitted the grid but not exact time, a finer grid or safer rounding may do.
                size = max(self.problem.unit, slot_s * 2 ** worker.random.uniform(-2 if usable else -3, 0.3))
                caution = float(worker.random.choice([0.0, 0.25, 0.5])) if self._pinned else 0.0

    def _first_horizon(self, worker: Worker, slot_s: float, room: float) -> int:
        problem = self.problem
        if worker.best is not None:
            span = int(worker.best.times.max()) + problem.reach if self._is_sum else worker.best.value
        else:
            due = max(max(train.first_window[0], train.last_window[0]) for train in problem.trains)
            span = min(problem.longest_needed, due + 2 * self._least_span)
        horizon = math.ceil(span * room / slot_s)
        if problem.cyclic and problem.chains:
            links = on_grid(self._packed, slot_s).links[:, 0]
            shortest = max(links[list(chain.trains), LINK_LEAST].sum() for chain in problem.chains)
            horizon = min(horizon, *(links[list(chain.trains), LINK_MOST].sum() for chain in problem.chains))
            if worker.best is None and shortest < horizon:
                horizon -= worker.random.integers(horizon - shortest + 1) // 2
        return max(1, int(horizon))

    def _squeeze(self, worker: Worker, grid: GridSearch, name: float, room: float | None = None) -> Steps:
        """Cut the horizon whenever the trains fit, until that has not happened for too long.

        A new grid, which comes with the `room` that it was given, must first fit soon.
        """
        trains, waiting_since = len(self.problem.trains), grid.work
        # Small problems are better started again than pressed on; large ones are not.
        full_patience = _PATIENCE * trains**2.5 + _STEP
        patience = full_patience if room is None else min(full_patience, 30_000 * trains * room**10)
        worker.grids[name], fits = grid, True
        while fits and grid.work - waiting_since < patience:
            before, sketch = grid.work, None
            while fits and grid.work - before < _STEP and grid.untangle(int(min(_STEP, patience))):
                easy = grid.work - waiting_since < 3_000 * trains
                sketch, waiting_since, patience = grid.sketch(), grid.work, full_patience
                slots = max(1, round(grid.horizon * _CUT * (4 if easy else 1)))
                fits = grid.cut(slots, at_end=self._pinned and not self.problem.cyclic)
                if worker.best is None:
                    break
            found = sketch and self._in_exact_time(sketch, worker.seed())
            if sketch and not found:
                fits = False
            if not fits:
                del worker.grids[name]
            yield grid.work - before + (0 if sketch is None else self._retiming_work), found
        worker.grids.pop(name, None)
