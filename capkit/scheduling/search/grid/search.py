"""The guided local search on one grid: its arrays, its horizon, and its way to and from exact time."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from capkit.core.compiled import random_state
from capkit.scheduling.problem import FOREVER, NEVER, Solution
from capkit.scheduling.search.grid import kernel as kernels
from capkit.scheduling.search.grid.kernel import ROUNDS_BETWEEN_DECAYS
from capkit.scheduling.search.grid.packed import CELL, END, LEAST, MOST, START, WEIGHT, Ints, Packed, on_grid
from capkit.scheduling.search.grid.settings import SETTINGS
from capkit.scheduling.search.grid.slots import CYCLIC, HORIZON, LENGTH, PAD, UNIT, VECTOR, WORK, Grid


class Prices(NamedTuple):
    """What the bounds know of a second on each packed cell. They steer trains off the cells that bind.

    `load` is for the whole span. `by_time[cell, knot]` is for a sum, in its units, at knots `spacing_s` apart.
    """

    load: NDArray[np.float64]
    by_time: NDArray[np.float64] | None = None
    spacing_s: float = 0.0
    pull: float = 0.0  # what a whole horizon's lateness costs a train, in slots' first weights


def _hidden_costs(exact: Packed, rounded: Packed, slot_s: float, dearness: NDArray[np.float64]) -> Ints:
    """Routes that look alike on the grid differ in exact time. On a cell that binds, that is what a retiming wins."""
    lengths = [np.diff(own.holds[:, [START, END]])[:, 0] for own in (exact, rounded)]
    errors = np.where(lengths[0] < NEVER, lengths[0] / slot_s - lengths[1], 0) * dearness[exact.holds[:, CELL]]
    owners = np.repeat(np.arange(len(exact.events)), np.diff(exact.hold_starts))
    return np.rint(SETTINGS.hidden_rent * UNIT * np.bincount(owners, errors, len(exact.events))).astype(np.int64)


class GridSearch:
    def __init__(self, exact: Packed, slot_s: float, horizon: int, cyclic: bool, prices: Prices, seed: int) -> None:
        self.packed = packed = on_grid(exact, slot_s)
        self.slot_s = slot_s
        self._random = np.random.default_rng(seed)
        offsets = packed.holds[:, [START, END]]
        pad = int(np.abs(offsets[np.abs(offsets) < FOREVER]).max(initial=0)) + 1
        waits = np.minimum(packed.events[:, :, MOST], packed.events[:, :, LEAST] + horizon)
        length = horizon + 2 * pad + 1 + (int(waits.sum(axis=1).max()) if cyclic else 0)
        cells, trains, events = len(packed.cells), len(packed.kinds), packed.events.shape[1]
        scalars = np.zeros(7, np.int64)
        scalars[[HORIZON, PAD, LENGTH, CYCLIC]] = horizon, pad, length, cyclic
        dearness = prices.load / max(prices.load.max(initial=0), 1e-9)
        rent = SETTINGS.rent + SETTINGS.bottleneck_rent * dearness
        rent, lateness = np.repeat(rent[:, None], length, axis=1), 0.0
        if prices.by_time is not None:
            # Lateness and rent then balance, so that a train is as well off at any time that suits its kind.
            lateness = prices.pull / (horizon * packed.events[:, :, WEIGHT].sum(axis=1).mean())
            knots, middles = np.arange(prices.by_time.shape[1]), (np.arange(length) - pad + 0.5) * slot_s
            rent += [lateness * np.interp(middles / prices.spacing_s, knots, row, right=0) for row in prices.by_time]
        self.grid = Grid(
            scalars=scalars,
            tuning=np.array(
                [
                    SETTINGS.growth,
                    SETTINGS.kept_a_round**ROUNDS_BETWEEN_DECAYS,
                    max(2.0, SETTINGS.bystanders * trains),
                    lateness * UNIT,
                    SETTINGS.lure_kept,
                    SETTINGS.most_idle,
                ]
            ),
            random=random_state(seed),
            chosen=np.full(trains, -1, np.int64),
            slots=np.zeros((trains, events), np.int64),
            users=np.zeros((cells, length), np.int32),
            owners=np.zeros((cells, length), np.int32),
            weight=np.full((cells, length), UNIT, np.int32),
            rent=np.rint(rent * UNIT).astype(np.int32),
            hidden=_hidden_costs(exact, packed, slot_s, dearness),
            lure=np.zeros((cells, length), np.int32),
            lure_growth=SETTINGS.lure * dearness / math.sqrt(max(1, dearness.sum()))
            if prices.by_time is None
            else 0 * dearness,
            prefix=np.zeros((cells, length + 1 + VECTOR), np.int32),
            suspects=np.zeros(trains, np.int64),
            suspected=np.zeros(trains, np.bool_),
            movers=np.zeros(2 * trains, np.int64),
            noise=self._random.integers(0, math.ceil(SETTINGS.noise * UNIT) + 1, 4096, np.int32),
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
        """True as soon as no train breaks anything."""
        return kernels.untangle(self.packed, self.grid, self.work + work)

    def cut(self, slots: int) -> bool:
        """Take random slots out of the horizon and close the gaps. False if a train no longer fits."""
        grid, horizon, pad = self.grid, self.horizon, int(self.grid.scalars[PAD])
        if slots >= horizon:
            return False
        gone = np.sort(self._random.choice(horizon, slots, False))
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
