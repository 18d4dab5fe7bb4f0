"""On small random stations, every bound is at most the optimum, and every value at least."""

import math
from functools import cache

import pytest
from small_stations import brute_force, brute_force_period, random_station

import capkit
from capkit.core.budget import Budget
from capkit.scheduling.bounds.load import LoadBound
from capkit.scheduling.bounds.reoccupation import with_reoccupation
from capkit.scheduling.bounds.sums import priced_bound, trains_alone
from capkit.scheduling.bracket import Bracket
from capkit.scheduling.models import time_indexed
from capkit.scheduling.models.exact import solve_exactly
from capkit.scheduling.problem import NEVER
from capkit.scheduling.search.workers import Search
from capkit.scheduling.station_problem import station_problem

GOALS = [("occupation", False), ("ends", False), ("begins-and-ends", False), ("occupation", True)]


@cache
def solved(seed, trains=3):
    """A station, the options to solve it with, and its optimum."""
    objective, cyclic = GOALS[seed % 4]
    case, buffer_s = random_station(seed, cyclic=cyclic, trains=trains), int(seed // 4 % 3 == 0)
    optimum = brute_force_period(case, buffer_s) if cyclic else brute_force(case, objective, buffer_s)
    return case, {"objective": objective, "cyclic": cyclic, "buffer_s": buffer_s}, optimum


def bracket(result):
    return math.inf if result.infeasible else result.bound, math.inf if result.value is None else result.value


@pytest.mark.parametrize("seed", range(40))
def test_each_method_brackets_the_optimum_and_the_exact_one_finds_it(seed):
    case, options, optimum = solved(seed)
    assert bracket(capkit.compress(case, method="milp", **options)) == (optimum, optimum)
    for method in ("auto", "schedule-and-fix"):
        bound, value = bracket(capkit.compress(case, method=method, effort=0.02, **options))
        assert bound <= optimum <= value, method


@pytest.mark.parametrize("seed", range(40, 52))
def test_the_default_method_closes_small_cases(seed):
    case, options, optimum = solved(seed)
    assert bracket(capkit.compress(case, effort=0.25, **options)) == (optimum, optimum)


def test_the_two_formulations_agree_with_brute_force():
    compared = 0
    for seed in range(60):
        case, options, optimum = solved(seed)
        problem = station_problem(case, **options).problem
        if time_indexed.size(problem, 1) < math.inf:
            compared += 1
            for formulation in ("time-indexed", "disjunctive"):
                found = solve_exactly(problem, Budget(), Bracket(None, 0), formulation=formulation)
                assert found.bound == min(optimum, NEVER), (seed, formulation)
                assert (found.solution.value if found.solution else math.inf) == optimum, (seed, formulation)
    assert compared >= 10


def test_load_throat_and_priced_bounds_never_pass_the_optimum():
    raised_by_prices = lengthened = 0
    for seed in range(60, 130):
        case, options, optimum = solved(seed)
        bare = station_problem(case, **options).problem
        problem = with_reoccupation(bare)
        lengthened += problem != bare
        load = LoadBound(problem)
        if problem.objective == "sum":
            search = Search(problem, Budget())
            search.start()
            priced = priced_bound(problem, search.best, Budget(), 6)[0] if search.best else 0
            assert min(max(priced, trains_alone(problem)), NEVER) <= optimum + 1e-6, seed
            raised_by_prices += priced > trains_alone(problem) + 1
        else:
            load.strengthen(Budget(), 4e7)
            load.with_whole_trains(Budget())
            assert load.value <= optimum, seed
    assert raised_by_prices >= 10 and lengthened >= 5
