"""The grid search as a worker's job: one grid after another, each cut shorter for as long as its trains fit."""

import math
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from capkit.scheduling.problem import NEVER, Problem
from capkit.scheduling.search.grid.packed import grid_sizes, pack
from capkit.scheduling.search.grid.search import GridSearch, Prices
from capkit.scheduling.search.grid.settings import SETTINGS
from capkit.scheduling.search.workers import STEP, Job, Search, Steps, Worker


@dataclass
class _Kept:
    """What one worker has of each size of slot: a grid to go on with, and the best value that the size gave."""

    prices: Prices
    grids: dict[float, GridSearch] = field(default_factory=dict)
    values: dict[float, int] = field(default_factory=dict)


class Grids:
    """It knows no rules, and takes the paths as `listed`. `prices`, by cell, are the load program's."""

    def __init__(self, search: Search, listed: Problem, prices: NDArray[np.float64]) -> None:
        self._search, self.listed, self.prices = search, listed, prices
        self._packed = pack(listed)
        self.slot_sizes = grid_sizes(self._packed, listed.unit)
        self.is_exact = self.slot_sizes == [listed.unit]  # the data lie on the grid
        for worker in search.workers:
            worker.kept["grids"] = _Kept(Prices(prices[self._packed.cells]))

    def price_time(self, by_time: NDArray[np.float64], spacing_s: float) -> None:
        """Steer the grids, from now on, toward the order that suits a sum objective."""
        cells = self._packed.cells
        for number, worker in enumerate(self._search.workers):
            pull = SETTINGS.pulls[number % len(SETTINGS.pulls)]
            worker.kept["grids"] = _Kept(Prices(self.prices[cells], by_time[cells], spacing_s, pull))

    def racing(self, hurried: bool) -> list[Job]:
        sizes = self.slot_sizes[: 2 if hurried else None]
        return [self.untangling(sizes[0::2]), self.untangling(sizes[1::2] or sizes)]

    def untangling(self, slot_sizes: list[float] | None = None) -> Job:
        """On each of these sizes in turn, or else on the one that has served the worker best."""

        def job(worker: Worker) -> Steps:
            values = worker.kept["grids"].values
            sizes = slot_sizes or [min(values, key=values.get, default=self.slot_sizes[0])]
            for turn, slot_s in enumerate(sizes, 1):
                for cost, found in self._on_grid(worker, slot_s):
                    if found is not None:
                        values[slot_s] = min(found.value, values.get(slot_s, NEVER))
                    yield cost, found
                    if worker.done * len(sizes) >= turn:
                        break

        return job

    def _on_grid(self, worker: Worker, slot_s: float) -> Steps:
        """Grids of about this size, one after another. A grid that is stuck gives way to a fresh one."""
        problem, kept = self.listed, worker.kept["grids"]
        if slot_s in kept.grids:
            yield from self._squeeze(worker, kept.grids.pop(slot_s), slot_s)
        size, sketch, room = slot_s, worker.best, 1.0
        while worker.best:
            span = int(worker.best.times.max()) + problem.reach if problem.objective == "sum" else worker.best.value
            horizon = max(1, math.ceil(span * room / size))
            if horizon > min(SETTINGS.most_slots, SETTINGS.most_places / max(1, len(self._packed.cells))):
                size *= 2
                continue
            grid = GridSearch(self._packed, size, horizon, problem.cyclic, kept.prices, worker.seed())
            yield 200_000 + grid.grid.users.size, None
            usable = False
            for cost, found in self._squeeze(worker, grid, slot_s, room) if grid.start(sketch) else ():
                usable |= found is not None
                yield cost, found
            room = 1.0 if usable or room > 1.6 else 1.04 * room
            sketch = None if usable or worker.random.random() < 0.3 else worker.best
            if slot_s != problem.unit and (usable or grid.horizon < horizon):
                # Where trains fitted the grid but not exact time, a finer grid may do.
                size = max(problem.unit, slot_s * 2 ** worker.random.uniform(-2 if usable else -3, 0.3))

    def _squeeze(self, worker: Worker, grid: GridSearch, name: float, room: float | None = None) -> Steps:
        """Cut the horizon whenever the trains fit, until that has not happened for too long.

        A new grid, which comes with the `room` that it was given, must first fit soon.
        """
        trains, waiting_since, grids = len(self.listed.trains), grid.work, worker.kept["grids"].grids
        # Small problems are better started again than pressed on; large ones are not.
        patience = full_patience = SETTINGS.patience * trains**2.5 + STEP
        if room is not None:
            patience = min(full_patience, SETTINGS.first_patience * trains * room**SETTINGS.patience_with_room)
        grids[name], fits = grid, True
        while fits and grid.work - waiting_since < patience:
            before, sketch = grid.work, None
            while fits and grid.work - before < STEP and grid.untangle(int(min(STEP, patience))):
                was_easy = grid.work - waiting_since < SETTINGS.easy_work * trains
                sketch, waiting_since, patience = grid.sketch(), grid.work, full_patience
                fits = grid.cut(max(1, round(grid.horizon * (SETTINGS.easy_cut if was_easy else SETTINGS.cut))))
            found = sketch and self._search.retimed(sketch, worker)
            if sketch and not found:
                fits = False
            if not fits:
                del grids[name]
            yield grid.work - before + (SETTINGS.retiming_work * (40 + trains) if sketch else 0), found
        grids.pop(name, None)
