"""The builder's layers hold just what the checker says a train holds, and bounds can take them however many paths."""

import random
from dataclasses import replace
from itertools import accumulate

import numpy as np
import pytest
from small_formations import coupling_station
from small_stations import brute_force, brute_force_period, random_station

import capkit
from capkit.core.budget import Budget
from capkit.scheduling.bounds import pieces
from capkit.scheduling.bounds.load import LoadBound
from capkit.scheduling.bounds.reoccupation import with_reoccupation
from capkit.scheduling.problem import FOREVER, Solution, Train
from capkit.scheduling.station_problem import station_problem
from capkit.station.case import Case, Cell, Lock, Route, Stop, Traffic, TrainType
from capkit.station.holds import all_holds, rows_by_train


def seconds(spans):
    return {(cell, second) for cell, start, end in spans for second in range(max(-20, start), min(end, 200))}


def test_a_path_holds_what_the_checker_sees_in_its_rows():
    rng, compared = random.Random(0), 0
    for case in [*map(random_station, range(60)), *map(coupling_station, range(40))]:
        case = replace(case, borders=(), windows=()).with_tracks_shared([])
        try:
            mapped = station_problem(case)
        except capkit.InputError:
            continue
        for kind, paths in enumerate(mapped.problem.kinds):
            alone = replace(mapped, problem=replace(mapped.problem, trains=(Train(kind),)), names=("",))
            for choice, path in enumerate(paths):
                at = list(accumulate((rng.randint(low, min(high, low + 5)) for low, high in path.waits), initial=20))
                rows = rows_by_train(alone.timetable(Solution(np.array([choice]), np.array([at]), 0)))
                seen = [
                    (h.cell, int(max(h.start_s, -FOREVER)), int(min(h.end_s, FOREVER))) for h in all_holds(case, rows)
                ]
                own = [(mapped.problem.cells[h.cell], at[h.first] + h.start, at[h.last] + h.end) for h in path.holds]
                assert seconds(own) == seconds(seen), case.name
                compared += 1
    assert compared > 200


def long_line(stations, tracks=3):
    """Any track may follow any. The block between two stations is held for 100 s."""
    names = [["W"], *([f"{n}-{track}" for track in range(tracks)] for n in range(stations)), ["E"]]
    routes = tuple(
        Route(f"{here} {there}", here, there, 100, (Lock(f"block {n}", 0, 0),))
        for n in range(stations + 1)
        for here in names[n]
        for there in names[n + 1]
    )
    cells = [Cell(name, "track") for own in names[1:-1] for name in own]
    cells += [Cell(f"block {n}", "throat") for n in range(stations + 1)]
    kind = TrainType("S", "W", "E", (Stop(30, 300),) * stations)
    return Case("line", 18, tuple(cells), routes, (kind,), (Traffic("S", 6),))


def test_fifteen_stops_are_solved_without_listing_their_paths():
    case = long_line(15)
    assert len(station_problem(case).problem.kinds[0]) == 3**15
    result = capkit.compress(case, cyclic=True, effort=0.05)
    assert (result.value, result.status) == (6 * 100, "optimal")
    assert capkit.assess(case, result.timetable, period_s=600, effort=0.01).summary()["cycle_s"] == 600


def test_a_sketch_finds_the_paths_of_its_own_timetable():
    mapped = station_problem(long_line(15))
    choices = np.array(sorted(random.Random(0).sample(range(3**15), 6)))
    times = 10_000 * np.arange(1, 7)[:, None] + 200 * np.arange(16)
    sketch = mapped.sketch(mapped.timetable(Solution(choices, times, 0)))
    assert (sketch.choices == choices).all() and (sketch.times == times).all()


@pytest.mark.parametrize("cyclic", [False, True])
def test_trains_cut_into_pieces_never_prove_too_much(monkeypatch, cyclic):
    monkeypatch.setattr(pieces, "_MOST_HOLDS_A_KIND", 0)
    tight = 0
    for seed in range(25):
        case, buffer_s = random_station(seed, cyclic=cyclic, trains=2), seed % 2
        problem = with_reoccupation(station_problem(case, cyclic=cyclic, buffer_s=buffer_s).problem)
        assert len(problem.trains) > case.trains
        load = LoadBound(problem)
        load.strengthen(Budget(), 2e7)
        optimum = brute_force_period(case, buffer_s) if cyclic else brute_force(case, buffer_s=buffer_s)
        assert load.value <= optimum, seed
        tight += load.value >= 0.7 * optimum
    assert tight >= 8
