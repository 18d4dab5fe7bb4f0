"""The bound from the binding part: against brute force on any small problem, and on stations whose answer is known."""

import math
import random
from dataclasses import replace
from itertools import accumulate, count, product

import numpy as np
import pytest
from small_formations import coupling_station, sharing_station
from small_stations import brute_force_period, random_station

import capkit
from capkit.core.budget import Budget
from capkit.scheduling.bounds.load import LoadBound
from capkit.scheduling.bounds.moves import Choice, moves_of
from capkit.scheduling.bounds.pricing import Family
from capkit.scheduling.bounds.reoccupation import with_reoccupation
from capkit.scheduling.bounds.rows import Rows
from capkit.scheduling.problem import Alternative, Hold, Problem, Train
from capkit.scheduling.station_problem import station_problem
from capkit.station.variations import without_fixed_times


def random_problem(seed):
    """Wilder than any station: chains of up to four events, several tracks held at once, and holds that meet."""
    rng = random.Random(seed)

    def alternative(stays):
        waits = [(least := rng.choice([0, 0, 1, 3]), least + rng.choice([0, 1, 2])) for _ in range(stays)]
        holds = [
            Hold(cell, event, start := rng.randint(-2, 1), event, start + rng.randint(1, 3))
            for event in range(len(waits) + 1)
            for cell in rng.sample(range(1, 5), rng.choice([0, 1, 1, 2]))
        ]
        for event, (least, _) in enumerate(waits):
            for cell in rng.sample(range(3), rng.choice([0, 1, 1, 1, 2])):
                start = rng.randint(-2, 1)
                holds.append(Hold(cell, event, start, event + 1, max(rng.randint(-1, 2), start - least + 1)))
        zeros = (0,) * (len(waits) + 1)
        return Alternative(tuple(waits), tuple(holds) or (Hold(4, 0, 0, 0, 1),), zeros, zeros, zeros)

    stays_by_kind = [rng.randint(1, 3) for _ in range(rng.randint(1, 2))]
    kinds = tuple(tuple(alternative(stays) for _ in range(rng.randint(1, 2))) for stays in stays_by_kind)
    trains = tuple(Train(number % len(kinds)) for number in range(rng.randint(len(kinds), 3)))
    return Problem(tuple("abcde"), kinds, trains, "period")


def least_period(problem):
    def places(kind, period):
        for alternative in kind:
            for waits in product(*(range(least, most + 1) for least, most in alternative.waits)):
                at = [0, *accumulate(waits)]
                held = {
                    (h.cell, t) for h in alternative.holds for t in range(at[h.first] + h.start, at[h.last] + h.end)
                }
                if len({(cell, t % period) for cell, t in held}) == len(held):
                    yield from (sum(1 << cell * period + (t + by) % period for cell, t in held) for by in range(period))

    def fits(period):
        masks = [list(places(kind, period)) for kind in problem.kinds]
        taken = set(masks[problem.trains[0].kind][::period])
        for train in problem.trains[1:]:
            taken = {one | other for one in taken for other in masks[train.kind] if not one & other}
        return bool(taken)

    return next(filter(fits, count(1)))


def stretched(problem, by):
    def longer(alternative):
        waits = tuple((by * least, by * most) for least, most in alternative.waits)
        holds = tuple(hold._replace(start=by * hold.start, end=by * hold.end) for hold in alternative.holds)
        return replace(alternative, waits=waits, holds=holds)

    return replace(problem, kinds=tuple(tuple(map(longer, kind)) for kind in problem.kinds))


def proven_by_states(problem, recall, turns=7):
    """The most that any one row proves. With a long recall, the first alternative is only a guest."""
    every, guests = tuple(range(len(problem.alternatives))), int(recall == 9)
    moves = moves_of(problem, Choice(every[guests:], frozenset(range(99)), recall, every[:guests], frozenset({3, 4})))
    if moves is None:
        return 0
    rows = Rows(problem)
    rows.loads = []
    family, firsts = (
        Family(rows, [moves], np.ones(len(rows.kind_of))),
        np.flatnonzero(np.diff(rows.kind_of, prepend=-1)),
    )
    proven = [row for _ in range(turns) if not family.finished for row in family.advance(Budget())]
    return max((np.minimum.reduceat(row.usage, firsts) @ problem.counts for row in proven), default=0)


def test_states_never_pass_the_least_period_of_any_problem_and_often_reach_it():
    reached = 0
    for seed in range(90):
        problem, unit = random_problem(seed), (1, 1, 60)[seed % 3]
        optimum, scaled = unit * least_period(problem), stretched(problem, unit)
        bound = proven_by_states(with_reoccupation(scaled) if seed % 2 else scaled, (None, None, 1.3, 9)[seed // 2 % 4])
        assert bound <= optimum, seed
        reached += bound > optimum - 0.99 * unit
    assert reached >= 15


def test_states_never_pass_the_least_period_of_a_station():
    """With shunts, passing trains, buffers, headways and negative offsets."""
    reached = 0
    for seed in range(200, 240):
        case, buffer_s = without_fixed_times(random_station(seed, cyclic=True, trains=2)), seed % 3 // 2
        problem = with_reoccupation(station_problem(case, cyclic=True, buffer_s=buffer_s).problem)
        optimum, bound = brute_force_period(case, buffer_s), proven_by_states(problem, (None, 3)[seed % 2])
        assert bound <= optimum, seed
        reached += math.ceil(bound) == optimum
    assert reached >= 15


def test_states_never_pass_the_least_period_with_couplings_or_shared_tracks():
    reached = 0
    for seed in range(24):
        case = sharing_station(seed, cyclic=True, trains=2) if seed % 2 else coupling_station(seed)
        try:
            problem = station_problem(case, cyclic=True).problem
        except capkit.InputError:  # the portions fit no track
            continue
        optimum = least_period(problem)
        bound = proven_by_states(with_reoccupation(problem), (None, 3)[seed // 2 % 2], 5)
        assert bound <= optimum, seed
        reached += math.ceil(bound) == optimum
    assert reached >= 2


@pytest.fixture(scope="module")
def neustadt():
    return station_problem(without_fixed_times(capkit.load("neustadt").with_scheme("flat")), cyclic=True)


def test_the_trains_that_leave_neustadt_eastward_explain_its_period(neustadt):
    """A timetable of 2,172 s is known, and their exact graph proves 2,134 s."""
    load = LoadBound(with_reoccupation(neustadt.problem))
    assert load.value == 1_916
    load.strengthen(Budget(), 1e9, enough=2_120)
    assert 2_120 <= load.part.bound == load.value <= 2_134
    assert {neustadt.types[kind] for kind in load.part.kinds} == {"IC east", "RE east", "RB north", "S", "Freight east"}
    assert neustadt.problem.cells[load.cells[0]] == "e1T"
    assert load.kind_prices @ neustadt.problem.counts == pytest.approx(load.value, abs=1)


def test_a_cancelled_budget_leaves_the_bound_as_it_was_and_work_can_go_on(neustadt):
    load, cancelled = LoadBound(with_reoccupation(neustadt.problem)), Budget()
    cancelled.cancel()
    load.strengthen(cancelled, 1e9)
    assert load.value == 1_916
    load.strengthen(Budget(), 1e9, enough=1_950)
    assert load.value >= 1_950


def test_tracks_get_no_reoccupation_time_once_the_budget_has_ended():
    """A train stands for 10 s, and its switch keeps the next one away for 10 s more. The switch is held for 12 s."""
    holds = Hold(0, 0, 0, 1, 0), Hold(1, 0, -5, 0, 2), Hold(1, 1, 0, 1, 5)
    path = Alternative(((10, 10),), holds, (0, 0), (0, 0), (0, 0))
    problem, ended = Problem(("track", "switch"), ((path,),), (Train(0), Train(0)), "period"), Budget()
    ended.end()
    assert LoadBound(with_reoccupation(problem)).value == 2 * 20
    assert LoadBound(with_reoccupation(problem, ended)).value == 2 * 12
