"""Plans with trains that split and join, and with shared tracks."""

import random
from collections import defaultdict
from dataclasses import replace
from itertools import accumulate, product

import pytest
from small_formations import coupling_station, sharing_station
from small_services import junction

import capkit
from capkit.scheduling.builder import rows_of
from capkit.scheduling.station_problem import station_problem
from capkit.station.case import Relation, Traffic
from capkit.station.holds import Row
from capkit.station.service_checker import broken_service_rules
from capkit.station.variations import without_fixed_times


def half_hourly(a_s=None, b_s=None):
    return Traffic("A", 2, 1800, at_s=a_s), Traffic("B", 2, 1800, at_s=b_s), Traffic("C", 2, 1800)


def test_portions_keep_the_buffer_to_each_other():
    result = capkit.plan(junction(*half_hourly()), effort=0.1)
    assert (result.value, result.status) == (600 - 60, "optimal")
    assert capkit.check(result.case, result.timetable).ok


@pytest.mark.parametrize(("a_s", "b_s"), [(600, 780), (780, 600), (3540, 120)])
def test_either_portion_may_come_first(a_s, b_s):
    result = capkit.plan(junction(*half_hourly(a_s, b_s)), effort=0.1, one_platform=True, same_dwell=True, step_s=60)
    assert (result.value, result.status) == (180 - 60, "optimal")


def test_a_formation_clashes_and_gains_paths_as_a_whole():
    late = capkit.plan(junction(*half_hourly(600, 1300)), effort=0.1)
    assert late.status == "infeasible" and len(late.clash) == 3
    assert "move A from .10 to .11:40" in " ".join(late.changes)
    spare = capkit.spare_paths(capkit.plan(junction(*half_hourly()), effort=0.1), "B", effort=0.1)
    assert spare.value == 2 * (1800 // 240 - 1)
    assert spare.timetable["type"].value_counts()["extra C"] == spare.value


def test_a_joined_service_has_a_punctuality():
    answer = capkit.punctuality(junction(*half_hourly()), timetables=2, days=20, hours=2, effort=0.1)
    assert 0.5 < answer.table["punctuality"][0] < 1


def test_compress_keeps_the_minutes_of_portions():
    case = junction(Traffic("A", 1, at_s=900), Traffic("B", 1, at_s=800), Traffic("C", 1)).with_period(None)
    assert capkit.compress(case, buffer_s=20, effort=0.05).value == 900 + 120 + 30


def fits(case, buffer_s):
    """By trying every time of every alternative that the station problem has at this buffer."""
    try:
        mapped = station_problem(without_fixed_times(case), cyclic=True, buffer_s=buffer_s)
    except capkit.InputError:
        return False
    problem, period_s, options = mapped.problem, case.period_s, []
    for number, train in enumerate(problem.trains):
        options.append([])
        for way, first_s in product(problem.kinds[train.kind], range(period_s)):
            for waits in product(*(range(least, min(most, period_s) + 1) for least, most in way.waits)):
                at = list(accumulate((first_s, *waits)))
                held = {
                    (h.cell, t, way.portion_of(n))
                    for n, h in enumerate(way.holds)
                    for t in range(at[h.first] + h.start, at[h.last] + h.end)
                }
                if len(folded := {cell * period_s + t % period_s for cell, t, _ in held}) == len(held):
                    rows, types = defaultdict(list), mapped.portion_types(train.kind)
                    for portion, *names, came, lag, goes in rows_of(way.label):
                        times = at[came] + lag, at[goes]
                        rows[f"{number} {portion}"].append(Row(f"{number} {portion}", types[portion], *names, *times))
                    options[-1].append((sum(1 << bit for bit in folded), rows))

    def extend(depth, mask, trains):
        if depth == len(options):
            return not any(broken_service_rules(case, trains, period_s))
        return any(extend(depth + 1, mask | own, trains | rows) for own, rows in options[depth] if not own & mask)

    return extend(0, 0, {})


def random_case(seed):
    rng = random.Random(f"formations {seed}")
    if seed % 4 == 0:
        case = sharing_station(seed, cyclic=True, trains=2)
    else:
        twice = rng.random() < 0.4
        case = coupling_station(seed, rng.choice(["split", "join", "twins"]) if twice else None, 1 + twice, 1 - twice)
    period_s = rng.choice([16, 24])
    mix = tuple(
        replace(
            traffic,
            every_s=period_s // traffic.count if rng.random() < 0.5 else None,
            tolerance_s=rng.choice([0, 0, 1]),
            at_s=rng.randrange(period_s) if rng.random() < 0.25 else None,
        )
        for traffic in case.traffic
        if traffic.count
    )
    relation = Relation("X", "departure", "A", "arrival", least_s := rng.randint(0, 9), least_s + 5)
    relations = (relation,) * (bool(case.couplings) and rng.random() < 0.3)
    return replace(case, traffic=mix, relations=relations, period_s=period_s)


@pytest.mark.parametrize("seed", range(16))
def test_small_cases_equal_brute_force(seed):
    case = random_case(seed)
    try:
        result = capkit.plan(case, effort=0.01)
    except capkit.InputError:
        assert not fits(case, 0)
        return
    assert not fits(case, 0 if result.value is None else result.value + 1)
