"""The compiled searches, put together: a first timetable, then two workers that improve on it in stages.

A worker is a generator that does a few milliseconds of work at a time, so it can be stopped between any two. Workers
meet only between stages. With counted work the result therefore does not depend on how many cores there are.
"""

import math
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor, wait
from dataclasses import dataclass, field, replace
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from capkit.budget import Budget
from capkit.engine.grid_search import GridSearch
from capkit.engine.order_search import OrderSearch
from capkit.engine.packed import grid_sizes, pack
from capkit.engine.precedence import retime
from capkit.engine.problem import NEVER, Problem, Solution

# Work is counted in units of about three nanoseconds.
_STEP = 4_000_000
_ORDER_WORK_COST = 0.8  # a unit of the exact-time search, in those of the grid
_MOST_GRID_PLACES = 12_000_000  # cells times slots: about 200 MB a worker
TUNE = dict(heat=0.03, heat_sum=0.5, patience=2e4, cut=0.0025)

Steps = Iterator[tuple[int, Solution | None]]  # the work of each step, and any timetable that it found


@dataclass
class Worker:
    """`done` is the share of the present stage that has passed."""

    random: np.random.Generator
    done: float = 0.0
    best: Solution | None = None
    found_at: int = 0
    grids: dict[float, GridSearch] = field(default_factory=dict)
    grid_values: dict[float, int] = field(default_factory=dict)

    def seed(self) -> int:
        return int(self.random.integers(2**62))


Job = Callable[[Worker], Steps]


class Search:
    def __init__(self, problem: Problem, seed: int, prices: NDArray[np.float64] | None = None) -> None:
        self.problem = problem
        self.best: Solution | None = None
        self.bound = 0
        # The exact-time search knows no period. For a cyclic problem it makes the first order only.
        self._packed = pack(problem)
        self._once = pack(replace(problem, objective="makespan")) if problem.cyclic else self._packed
        self._prices = np.zeros(len(self._packed.cells)) if prices is None else prices[self._packed.cells]
        self._is_sum = problem.objective == "sum"
        self.slot_sizes = grid_sizes(self._packed, problem.unit)
        self.workers = [Worker(np.random.default_rng([seed, number])) for number in range(2)]

    def offer(self, solution: Solution | None) -> None:
        if solution is not None and (self.best is None or solution.value < self.best.value):
            self.best = solution

    @property
    def closed(self) -> bool:
        return self.best is not None and self.best.value <= self.bound

    def start(self, sketch: Solution | None = None) -> None:
        """Make a first timetable at once, if need be from a sketch that has conflicts or lacks trains."""
        found = OrderSearch(self._once, self._is_sum, self.workers[0].seed(), sketch).best()
        if found is not None and self.problem.cyclic:
            found = retime(self.problem, found, 2 * (found.value + self.problem.reach))
        self.offer(found)
        if sketch is not None and self.problem.cyclic and sketch.value < NEVER and (sketch.choices >= 0).all():
            self.offer(self._in_exact_time(sketch, 0))

    def run(
        self, jobs: list[Job], budget: Budget, work: float, watch: Callable[[Solution | None, float], None]
    ) -> None:
        """One stage: each job gets `work`, or all of a timed budget. `watch` hears the best so far, and the share done."""
        finish_at = [math.inf]

        def drive(worker: Worker, job: Job) -> None:
            spent = 0
            for cost, found in job(worker):
                spent += cost
                if found is not None and (worker.best is None or found.value < worker.best.value):
                    worker.best, worker.found_at = found, spent
                    if found.value <= self.bound:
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
            worker.done, worker.best, worker.found_at = 0.0, self.best, 0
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
        self.offer(self._leader().best)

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
            scale = TUNE["heat_sum" if self._is_sum else "heat"]
            while True:
                before = search.work
                search.anneal(_STEP, scale * (first_heat + (last_heat - first_heat) * worker.done), self.bound, whole)
                yield max(1, int(_ORDER_WORK_COST * (search.work - before))), search.best()

        return job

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

    def _on_grid(self, worker: Worker, slot_s: float) -> Steps:
        trains = len(self.problem.trains)
        if slot_s in worker.grids:
            yield from self._squeeze(worker, worker.grids[slot_s], math.inf)
        size, caution, sketch, growth = slot_s, 0.0, worker.best, 1.0
        while True:
            horizon = self._first_horizon(worker, size, growth)
            if horizon * len(self._packed.cells) > _MOST_GRID_PLACES or horizon > 200_000:
                size *= 2
                continue
            grid = GridSearch(self._packed, size, caution, horizon, self.problem.cyclic, self._prices, worker.seed())
            usable = False
            if grid.start(sketch):
                worker.grids[slot_s] = grid
                for cost, found in self._squeeze(worker, grid, 30_000 * trains * growth**8):
                    usable |= found is not None
                    yield cost, found
            worker.grids.pop(slot_s, None)
            yield _STEP // 8 + grid.grid.count.size, None
            # A grid that is stuck starts afresh. One that gave nothing gets more room, and rounds more safely.
            growth = 1.0 if usable or growth > 3 else 1.04 * growth
            sketch = None if usable else worker.best
            if slot_s != self.problem.unit and (usable or grid.horizon < horizon or worker.best is None):
                finest = max(self.problem.unit, horizon * size / 4000)
                size = max(finest, slot_s * 2 ** worker.random.uniform(-1.5 if usable else -4, 0.3))
                size, caution = (
                    self._dividing_intervals(size),
                    0.0 if usable else worker.random.choice([0.0, 0.25, 0.5]),
                )

    def _dividing_intervals(self, slot_s: float) -> float:
        """A regular service drifts on a grid that its interval is no multiple of."""
        every = math.gcd(*(chain.least + chain.most for chain in self.problem.chains if chain.most < NEVER)) / 2
        return every / round(every / slot_s) if every >= slot_s else slot_s

    def _first_horizon(self, worker: Worker, slot_s: float, growth: float) -> int:
        if worker.best is None:
            due = max(max(train.first_window[0], train.last_window[0]) for train in self.problem.trains)
            span = (
                self.problem.longest_needed if self._is_sum else min(self.problem.longest_needed, due + 2 * self.bound)
            )
        else:
            span = int(worker.best.times.max()) + self.problem.reach if self._is_sum else worker.best.value
        horizon = math.ceil(span * growth / slot_s)
        if self.problem.cyclic and self.problem.chains:
            longest = min(len(chain.trains) * round(chain.most / slot_s) for chain in self.problem.chains)
            shortest = max(len(chain.trains) * round(chain.least / slot_s) for chain in self.problem.chains)
            horizon = min(horizon, longest)
            if worker.best is None and shortest < horizon:
                horizon = int(worker.random.integers(max(shortest, min(horizon, self.bound // slot_s)), horizon + 1))
        return max(1, horizon)

    def _squeeze(self, worker: Worker, grid: GridSearch, patience: float) -> Steps:
        """Cut the horizon whenever the trains fit, until that has not happened for too long."""
        trains, waiting_since = len(self.problem.trains), grid.work
        # Small problems are better started again than pressed on; large ones are not.
        settled_patience = TUNE["patience"] * trains**2.5 + _STEP
        patience = min(patience, settled_patience)
        while grid.work - waiting_since < patience:
            before, sketch, fits = grid.work, None, True
            while fits and grid.work - before < _STEP and grid.untangle(int(min(_STEP, patience))):
                easy = grid.work - waiting_since < 3_000 * trains
                sketch, waiting_since, patience = grid.sketch(), grid.work, settled_patience
                fits = grid.cut(max(1, round(grid.horizon * TUNE["cut"] * (4 if easy else 1))))
            found = sketch and self._in_exact_time(sketch, worker.seed())
            retiming = 0 if sketch is None else 100_000 + trains * (8_000 if self.problem.cyclic else 500 + trains)
            yield grid.work - before + retiming, found
            if not fits:
                return
