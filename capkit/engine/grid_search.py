"""The guided local search on one grid: its arrays, its horizon, and its way to and from exact time."""

import math

import numpy as np
from numpy.typing import NDArray

from capkit.engine import grid_kernel as kernels
from capkit.engine.compiled import random_state
from capkit.engine.grid_kernel import CYCLIC, HORIZON, LENGTH, PAD, ROUNDS_BETWEEN_DECAYS, UNIT, VECTOR, WORK, Grid
from capkit.engine.packed import END, LEAST, MOST, START, Packed, on_grid
from capkit.engine.problem import FOREVER, NEVER, Solution

# In units of a slot's first weight. Results change little within a factor of three of each.
TUNE = dict(growth=0.1, decay=0.9995, bystanders=0.02, noise=0.3, rent=0.05, dual=0.2)


class GridSearch:
    """`prices` are the load program's duals by packed cell. They steer trains off the cells that bind."""

    def __init__(
        self,
        exact: Packed,
        slot_s: float,
        caution: float,
        horizon: int,
        cyclic: bool,
        prices: NDArray[np.float64],
        seed: int,
    ) -> None:
        self.packed = packed = on_grid(exact, slot_s, caution)
        self.slot_s = slot_s
        self._random = np.random.default_rng(seed)
        offsets = packed.holds[:, [START, END]]
        pad = int(np.abs(offsets[np.abs(offsets) < FOREVER]).max(initial=0)) + 1
        waits = np.minimum(packed.events[:, :, MOST], packed.events[:, :, LEAST] + horizon)
        length = horizon + 2 * pad + 1 + (int(waits.sum(axis=1).max()) if cyclic else 0)
        cells, trains, events = len(packed.cells), len(packed.kinds), packed.events.shape[1]
        scalars = np.zeros(7, np.int64)
        scalars[[HORIZON, PAD, LENGTH, CYCLIC]] = horizon, pad, length, cyclic
        rent = TUNE["rent"] + TUNE["dual"] * prices / max(prices.max(initial=0), 1e-9)
        self.grid = Grid(
            scalars=scalars,
            tuning=np.array(
                [TUNE["growth"], TUNE["decay"] ** ROUNDS_BETWEEN_DECAYS, max(2.0, TUNE["bystanders"] * trains)]
            ),
            random=random_state(seed),
            chosen=np.full(trains, -1, np.int64),
            slots=np.zeros((trains, events), np.int64),
            count=np.zeros((cells, length), np.int32),
            owners=np.zeros((cells, length), np.int32),
            weight=np.full((cells, length), UNIT, np.int32),
            rent=np.rint(rent * UNIT).astype(np.int32),
            prefix=np.zeros((cells, length + 1 + VECTOR), np.int32),
            link_weight=np.full((trains, 2), UNIT, np.int64),
            suspects=np.zeros(trains, np.int64),
            suspected=np.zeros(trains, np.bool_),
            movers=np.zeros(2 * trains, np.int64),
            noise=self._random.integers(0, math.ceil(TUNE["noise"] * UNIT) + 1, 4096, np.int32),
            costs=np.zeros((events, length + VECTOR), np.int32),
            scratch=np.zeros((2, 3 * (length + VECTOR)), np.int32),
            ranges=np.zeros((events, 2), np.int64),
            best_slots=np.zeros(events, np.int64),
        )

    @property
    def horizon(self) -> int:
        return int(self.grid.scalars[HORIZON])

    @property
    def work(self) -> int:
        return int(self.grid.scalars[WORK])

    def start(self, sketch: Solution | None) -> bool:
        """Lay out the trains, as in a sketch stretched to the horizon, or afresh. False if one cannot fit."""
        if sketch is not None:
            first = self.packed.kind_starts[self.packed.kinds]
            self.grid.chosen[:] = np.where(sketch.choices >= 0, first + sketch.choices, -1)
            stretch = self.horizon / sketch.value if sketch.value < NEVER else 1 / self.slot_s
            arrivals = sketch.times[:, :1] % sketch.value if self.grid.scalars[CYCLIC] else sketch.times[:, :1]
            slots = arrivals * stretch + (sketch.times - sketch.times[:, :1]) / self.slot_s
            self.grid.slots[:] = np.rint(slots) + self.grid.scalars[PAD]
        return kernels.settle(self.packed, self.grid)

    def untangle(self, work: int) -> bool:
        return kernels.untangle(self.packed, self.grid, self.work + work)

    def cut(self, slots: int) -> bool:
        """Take slots out of the horizon at random, and close the gaps. False if a train no longer fits."""
        grid, horizon, pad = self.grid, self.horizon, int(self.grid.scalars[PAD])
        if slots >= horizon:
            return False
        gone = np.sort(self._random.choice(horizon, slots, replace=False))
        laps, phases = np.divmod(grid.slots - pad, horizon)
        grid.slots[:] -= laps * slots + np.searchsorted(gone, phases)
        kept = np.delete(grid.weight, (gone + pad) % horizon if grid.scalars[CYCLIC] else gone + pad, axis=1)
        grid.weight[:, : kept.shape[1]] = kept
        grid.scalars[[HORIZON, LENGTH]] -= slots
        return kernels.settle(self.packed, grid)

    def sketch(self) -> Solution:
        """The grid's timetable in seconds. Its value is the horizon."""
        choices = self.grid.chosen - self.packed.kind_starts[self.packed.kinds]
        times = np.rint((self.grid.slots - self.grid.scalars[PAD]) * self.slot_s).astype(np.int64)
        return Solution(choices, times, round(self.horizon * self.slot_s))
