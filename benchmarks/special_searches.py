"""What each special search earns: the same case with it, and with it switched off."""

from collections.abc import Iterator
from dataclasses import replace
from unittest import mock

import numpy as np

import capkit
from benchmarks.harness import Table
from capkit.core.compiled import lean_kernel
from capkit.scheduling.layers import Layers
from capkit.scheduling.search.general.network import Arrays, Network
from capkit.scheduling.search.general.placing import place
from capkit.scheduling.search.general.retiming import BLAME, meet_trains
from capkit.scheduling.search.general.search import GeneralSearch
from capkit.scheduling.search.general.settings import RESTLESS
from capkit.scheduling.search.general.walk import Orders, Scratch, Walk
from capkit.scheduling.solve import Solver
from capkit.scheduling.station_problem import station_problem
from capkit.station.case import Case
from capkit.station.variations import without_fixed_times

_TRAINS = 1200  # more than fit
_PLACINGS = 300  # after which a train has found no place


def run(quick: bool) -> Iterator[Table]:
    effort, runs, limit_s = (0.02, 3, 1) if quick else (1.0, 200, 30)
    days = {f"{name} S1": capkit.load(name).with_scheme("S1") for name in ("bdd", "bdd-seconds")}
    yield Table("The grid, with the default budget", [_grid(name, case, effort) for name, case in days.items()])
    rows = [_annealer(tolerance_s, limit_s) for tolerance_s in ((0,) if quick else (0, 30))]
    yield Table(f"Saturation's annealer on beijing-south, in {limit_s} s", rows, "Without it, HiGHS has all the time.")
    days["neustadt, flat, as a day"] = (
        without_fixed_times(capkit.load("neustadt")).with_scheme("flat").with_period(None)
    )
    yield Table(
        f"Random insertion: the mean trains of {runs} runs",
        [_insertion(name, case, runs) for name, case in days.items()],
        "The exact draw is the method's definition, so a difference either way is an error.",
    )


def _grid(name: str, case: Case, effort: float) -> dict[str, object]:
    value = capkit.compress(case, effort=effort).value
    with mock.patch.object(Solver, "_grids", None):
        without = capkit.compress(case, effort=effort).value
    return {"Case": name, "With": value, "Without": without, "Longer by": f"{without / value - 1:.1%}"}


def _annealer(tolerance_s: int, limit_s: float) -> dict[str, object]:
    trains = capkit.saturate("beijing-south", tolerance_s=tolerance_s, time_limit=limit_s).value
    with mock.patch("capkit.saturation.solve._Run._anneal"):
        without = capkit.saturate("beijing-south", tolerance_s=tolerance_s, time_limit=limit_s).value
    return {"Shifts (s)": tolerance_s, "With": trains, "Without": without, "Fewer by": f"{1 - without / trains:.1%}"}


def _insertion(name: str, case: Case, runs: int) -> dict[str, object]:
    exact = capkit.insert_randomly(case, runs=runs, effort=0.01).runs["trains"].mean()
    placed = np.mean(list(_placed_by_the_general_search(case, runs)))
    return {"Case": name, "Exact draw": exact, "General search": placed, "Off by": f"{placed / exact - 1:+.1%}"}


def _placed_by_the_general_search(case: Case, runs: int) -> Iterator[int]:
    """Trains at their least dwells, in random order, each at the first place that it finds free."""
    problem = station_problem(case).problem
    kinds = [Layers(k.moves, [[s._replace(most=s.least) for s in own] for own in k.stays]) for k in problem.layers]
    problem = replace(problem, kinds=tuple(kinds))
    network, random, day_s = Network(problem), np.random.default_rng(0), int(case.available_s)
    rounds = np.tile(np.arange(len(problem.trains)), (1 + _TRAINS // len(problem.trains), 1))
    for seed in range(runs):
        trains = tuple(problem.trains[train] for train in random.permuted(rounds, axis=1).ravel())
        search = GeneralSearch(replace(problem, trains=trains), network, seed, RESTLESS, day_s, day_s)
        yield _fill(network.arrays, search._walk, search._pad, search._orders)


@lean_kernel
def _fill(net: Arrays, walk: Walk, pad: Scratch, orders: Orders) -> int:
    for train in range(len(walk.order)):
        for placing in range(_PLACINGS + 1):
            if placing == _PLACINGS:
                return train
            place(net, walk, pad, train)
            overlap = meet_trains(net, walk, orders, BLAME, 0)
            for other in range(train + 1):
                walk.trains[other].due = walk.trains[other].clashes = 0
            if not overlap and walk.state[0].placed > train:
                break
    return len(walk.order)
