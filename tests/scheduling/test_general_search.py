"""The general search by itself, with no prover to help it, against brute force and the checker."""

import math
from dataclasses import replace

import numpy as np
import pytest
from small_formations import coupling_station, sharing_station
from small_services import halt, random_service
from small_stations import brute_force, brute_force_period, random_station

import capkit
from capkit.core.compiled import lean_kernel
from capkit.core.vectors import LANES, floor, greater, if_positive, lesser, load, store
from capkit.scheduling.barred import barred
from capkit.scheduling.problem import NEVER, Solution
from capkit.scheduling.search.general.network import Network
from capkit.scheduling.search.general.search import GeneralSearch
from capkit.scheduling.search.general.settings import PATIENT
from capkit.scheduling.station_problem import station_problem
from capkit.station.case import Relation, Traffic
from capkit.station.checker import objective_value, violations

GOALS = [("occupation", False), ("ends", False), ("occupation", True)]


def searched(case, objective="occupation", cyclic=False, buffer_s=0, steps=10):
    """The best value, once the checker has passed every timetable on the way."""
    mapped = station_problem(case, objective, cyclic=cyclic, buffer_s=buffer_s)
    search, value = GeneralSearch(mapped.problem, Network(mapped.problem), 0, PATIENT), math.inf
    for step in range(steps):
        if found := search.search(300_000, step / steps):
            timetable, period_s = mapped.timetable(found), found.value if cyclic else None
            assert not violations(case, timetable, period_s=period_s, buffer_s=buffer_s, whole_mix=True)
            assert found.value == (period_s or objective_value(case, timetable, objective)) < value
            value = found.value
    return value


def test_it_finds_the_optimum_of_nearly_all_small_stations():
    missed = []
    for seed in range(45):
        (objective, cyclic), buffer_s = GOALS[seed % 3], seed // 3 % 2
        case = random_station(seed, cyclic=cyclic)
        optimum = brute_force_period(case, buffer_s) if cyclic else brute_force(case, objective, buffer_s)
        value = searched(case, objective, cyclic, buffer_s)
        assert value >= optimum or optimum == math.inf
        if value > optimum:
            missed.append(seed)
    assert len(missed) <= 3


def test_it_keeps_minutes_relations_portions_and_shared_tracks():
    found = 0
    for seed in range(60):
        case = (random_service, coupling_station, sharing_station)[seed % 3](seed)
        try:
            found += searched(case, cyclic=seed % 6 == 0, buffer_s=seed % 2, steps=3) < math.inf
        except capkit.InputError:
            continue
    assert found >= 40


def test_retiming_keeps_the_order_and_closes_the_gaps():
    problem = station_problem(halt(Traffic("A", 3)).with_period(None)).problem
    sketch = Solution(np.zeros(3, np.int64), np.array([[9000, 9060], [500, 560], [520, 580]]), NEVER)
    found = GeneralSearch(problem, Network(problem)).retimed(sketch)
    assert found.times[:, 0].tolist() == [270, 30, 150] and found.value == 360


def test_more_than_a_thousand_trains_keep_their_minute_and_relation():
    follows = Relation("A", "departure", "B", "arrival", 0, 400)
    case = halt(Traffic("A", 550, at_s=600), Traffic("B", 550), relations=[follows], tracks=2).with_period(None)
    result = capkit.compress(case, effort=0.02)
    assert len(result.timetable) == 1100 and capkit.check(case, result.timetable).ok


def test_windows_are_kept_round_a_period():
    case = halt(Traffic("A", 3, 1200), Traffic("B", 2))
    case = case.with_window("A-2", earliest_arrival_s=30_000, latest_arrival_s=30_000)
    case = case.with_window("late", "B", earliest_arrival_s=30_200, latest_arrival_s=30_200)
    planned = capkit.plan(case, effort=0.02)
    assert planned.value == 200 - 120
    for answer in (planned, capkit.compress(case, effort=0.02)):
        assert answer.timetable.set_index("train").loc[["A-2", "late"], "arrival_s"].tolist() == [30_000, 30_200]


@pytest.mark.parametrize("study", ["compress", "plan", "repair"])
def test_counted_work_gives_one_answer_on_one_worker_and_on_two(study, bdd):
    case = bdd.with_scheme("S1").with_traffic({traffic.type: 4 for traffic in bdd.traffic})
    arguments = ["neustadt"] if study == "plan" else [case]
    if study == "repair":
        loose = capkit.compress(case, effort=0.002).timetable
        arguments.append(loose.assign(track="", route_in="", route_out="", arrival_s=loose["arrival_s"] - 60))
    one, two = (getattr(capkit, study)(*arguments, effort=0.03, workers=workers) for workers in (1, 2))
    assert (one.value, one.bound) == (two.value, two.bound) and one.timetable.equals(two.timetable)


def test_barred_ranges_are_joined_only_where_they_overlap():
    table = barred([[(0, 0, 10), (1, 5, 20), (2, 100, 110)], [(0, 0, 10), (1, 0, 10), (2, 0, 10)]], borders={2})
    rows = slice(*table.first[1:3])
    assert sorted(zip(table.low[rows], table.high[rows], table.buffered[rows], strict=True)) == [
        (-10, 20, 1),
        (90, 110, 0),
    ]


@lean_kernel
def _all_operations(numbers):
    own = load(numbers, 0)
    store(numbers, LANES, if_positive(own - 3, lesser(2 * own, 20)) + greater(floor(own * 0.3), 1))


def test_vectors_work_lane_by_lane():
    numbers = np.arange(2 * LANES, dtype=np.float32)
    own = numbers[:LANES]
    _all_operations(numbers)
    wanted = np.where(own > 3, np.minimum(2 * own, 20), 0) + np.maximum(np.floor(own * np.float32(0.3)), 1)
    assert (numbers[LANES:] == wanted).all()
    with pytest.raises(IndexError):
        _all_operations(numbers[:-1])


def test_a_train_that_splits_into_four_gets_an_answer():
    from small_services import junction

    case = junction(Traffic("A", 1))
    parts = tuple(replace(case.type_by_name["C"], name=name) for name in "WXYZ")
    exit_route = replace(case.routes[1], locks=(*case.routes[1].locks, replace(case.routes[0].locks[0], after_s=40)))
    case = replace(
        case,
        routes=(case.routes[0], exit_route),
        train_types=(case.type_by_name["A"], *parts),
        traffic=tuple(Traffic(name, 1) for name in "AWXYZ"),
        couplings=(replace(case.couplings[0], from_types=("A",), to_types=tuple("WXYZ")),),
    )
    result = capkit.compress(case, cyclic=False, effort=0.02)
    assert result.value == 60 + 120 + 3 * 100 + 40
