"""Times repeat every period, but tracks may take several to come round. No proof may overlook that."""

import json
import random
from dataclasses import replace
from itertools import product
from pathlib import Path

import pandas as pd
import pytest
from small_services import halt, random_service
from small_stations import _mask, _placements, _seconds_held, _trains, frame

import capkit
from capkit.cli.dispatch import main
from capkit.station.case import Traffic
from capkit.station.checker import violations

FILES = Path(__file__).parents[1] / "files"
LONG_TURN = FILES / "long-turn"


@pytest.fixture(scope="module")
def alternating():
    return capkit.plan(LONG_TURN, effort=0.05)


def test_a_long_turn_fits_where_the_platforms_alternate(alternating):
    assert (alternating.value, alternating.periods, alternating.status) == (480, 2, "optimal")
    assert alternating.timetable["track"].tolist() in (["1", "2"] * 3, ["2", "1"] * 3)
    assert alternating.gaps["gap_s"].min() == 480
    assert alternating.services["trains"].tolist() == [3]


def test_one_period_is_ruled_out_only_as_such():
    planned = capkit.plan(LONG_TURN, periods=1, effort=0.05)
    assert planned.status == "infeasible" and "proven not to fit" not in str(planned)
    assert "if each train takes the same track" in str(planned)
    compressed = capkit.compress(LONG_TURN, effort=0.05)
    assert compressed.timetable is None and "no timetable exists in which each train" in str(compressed)
    assert "periods=2" in str(compressed)
    assert capkit.compress(LONG_TURN, periods=2, effort=0.05).value == 3600


def test_three_stays_on_two_tracks_need_less_where_they_alternate():
    case = halt(Traffic("A", 3), tracks=2, dwell=(540, 540))
    one, two = (capkit.compress(case, periods=periods, effort=0.3) for periods in (1, 2))
    assert (one.value, one.bound, one.any_periods_bound, two.value) == (1200, 1200, 900, 900)
    assert one.capacity_bound == two.capacity == 12
    assert [found.brief().figures[1].standing for found in (one, two)] == ["found", "proven"]


@pytest.mark.parametrize("seed", range(3))
def test_a_short_search_moves_a_long_stay_to_the_other_track(seed):
    found = capkit.compress(LONG_TURN, cyclic=True, fixed_times=False, periods=2, effort=0.01, seed=seed)
    assert found.value == found.bound == 2880


def test_what_fits_in_no_number_of_periods_is_still_proven():
    too_many = capkit.plan(halt(Traffic("A", 31)), effort=0.02)
    same_minute = capkit.plan(halt(Traffic("A", 1, at_s=0), Traffic("B", 1, at_s=60)), effort=0.02)
    assert too_many.status == same_minute.status == "infeasible"
    assert "is proven not to fit" in str(same_minute)


def test_three_trains_at_one_minute_are_ruled_out_for_each_number_that_was_tried():
    planned = capkit.plan(halt(*(Traffic(name, 1, at_s=0) for name in "ABC"), tracks=2), effort=0.02)
    assert (planned.status, planned.periods_ruled_out) == ("unknown", (1, 2, 3, 4))
    assert planned.changes


def test_a_clock_minute_does_not_raise_the_bound():
    result = capkit.compress(halt(Traffic("A", 2, at_s=2000), Traffic("B", 1)), effort=0.05)
    assert (result.value, result.bound) == (3 * 120, 3 * 120)


def test_check_sees_the_periods_and_demands_the_same_times(alternating):
    rows = alternating.timetable
    assert capkit.check(LONG_TURN, rows).summary()["periods"] == 2
    assert capkit.check(LONG_TURN, rows, periods=2, buffer_s=480).ok
    assert not capkit.check(LONG_TURN, rows, periods=1).ok
    later = rows.assign(departure_s=rows["departure_s"] + (rows.index == 4))
    assert set(capkit.check(LONG_TURN, later, periods=2).violations["rule"]) == {"repeat"}


def test_the_other_studies_follow(alternating, tmp_path):
    assert main(["plan", str(LONG_TURN), "--effort", "0.05", "--out", str(tmp_path)]) == 0
    assert json.loads((tmp_path / "summary.json").read_text())["periods"] == 2
    assert main(["check", str(LONG_TURN), str(tmp_path / "timetable.csv"), "--periods", "2"]) == 0
    assert capkit.assess(LONG_TURN, alternating.timetable, effort=0.02).summary()["conflicts"] == 0
    calm = capkit.punctuality(alternating, timetables=2, days=2, delayed_share=0, effort=0.05)
    assert calm.timetables["delay_min"].max() == 0
    assert "2 periods of 3,600 s" in str(capkit.plot.platforms(alternating).to_dict()["title"])


def test_a_repair_keeps_to_one_period_unless_asked():
    arrivals = [600, 1800, 3000]
    booked = pd.DataFrame({"train": list("abc"), "type": "IC", "arrival_s": arrivals})
    booked["departure_s"] = booked["arrival_s"] + 1800
    one, two = (capkit.repair(LONG_TURN, booked, periods=periods, effort=0.2) for periods in (1, 2))
    assert len(one.dropped) == 1 and "periods=2" in str(one)
    assert (two.dropped, two.value, two.summary()["periods"], len(two.timetable)) == ((), 0, 2, 6)
    assert capkit.check(LONG_TURN, two.timetable, periods=2).ok


def test_a_repair_looks_as_many_periods_away_as_a_train_can_reach():
    folder = FILES / "short-period"
    result = capkit.repair(folder, folder / "timetable.csv", effort=0.2)
    assert capkit.check(result.case, result.timetable, period_s=120).ok and len(result.timetable)


def long_stays(seed):
    """Two trains a period, which may stay for longer than that."""
    rng, case = random.Random(seed), random_service(seed, trains=2)
    kinds = []
    for kind in case.train_types:
        more_s = rng.choice([0, case.period_s // 2, case.period_s]) if len(case.tracks) > 1 else 0
        stops = (replace(s, min_dwell_s=s.min_dwell_s + more_s, max_dwell_s=s.max_dwell_s + more_s) for s in kind.stops)
        kinds.append(replace(kind, stops=tuple(stops)) if len(kind.stops) == 1 else kind)
    return replace(case, train_types=tuple(kinds), relations=())


def fits_in_two_periods(case, buffer_s):
    """By trying every time of each train, with every two of its paths."""
    period_s, bits, options = case.period_s, {}, []
    for train, type_name in _trains(case):
        by_times = {}
        for rows in _placements(case, train, type_name, range(12, 12 + period_s)):
            by_times.setdefault((rows[0].arrival_s, *(row.departure_s for row in rows)), []).append(rows)
        options.append([])
        for first, second in (pair for alike in by_times.values() for pair in product(alike, repeat=2)):
            held = [*_seconds_held(case, first, buffer_s)]
            held += [(cell, second_s + period_s) for cell, second_s in _seconds_held(case, second, buffer_s)]
            if len(folded := {(cell, second_s % (2 * period_s)) for cell, second_s in held}) == len(held):
                later = [
                    r._replace(
                        train=f"{train}+", arrival_s=r.arrival_s + period_s, departure_s=r.departure_s + period_s
                    )
                    for r in second
                ]
                options[-1].append((_mask(folded, bits), first + later))
    rules = {"period_s": period_s, "periods": 2, "buffer_s": buffer_s}
    return any(
        not one & other and keeps_rules(case, rows + more) and not violations(case, frame(rows + more), **rules)
        for (one, rows), (other, more) in product(*options)
    )


def keeps_rules(case, rows):
    """A quick look at minutes and intervals, before the checker's slow one."""
    for traffic in case.traffic:
        times = sorted(
            {r.train: r.arrival_s for r in rows[::-1] if r.type == traffic.type and "+" not in r.train}.values()
        )
        half = case.period_s // 2
        if (
            traffic.at_s is not None
            and min(abs((t - traffic.at_s + half) % case.period_s - half) for t in times) > traffic.tolerance_s
        ):
            return False
        if traffic.every_s and len(times) == 2 and abs(times[1] - times[0] - half) > traffic.tolerance_s:
            return False
    return True


def test_two_periods_equal_brute_force():
    gained = 0
    for seed in range(60):
        case = long_stays(seed)
        one, two = (capkit.plan(case, periods=periods, effort=0.01) for periods in (1, 2))
        assert two.status in ("optimal", "infeasible"), seed
        assert two.value == case.period_s or not fits_in_two_periods(case, 0 if two.value is None else two.value + 1)
        gained += (-1 if two.value is None else two.value) > (-1 if one.value is None else one.value)
    assert gained >= 2


@pytest.mark.parametrize("seed", range(60, 72))
def test_no_checked_timetable_contradicts_an_unqualified_claim(seed):
    """Claims are made at one period, and in steps. Timetables are then sought in more periods, and to the second."""
    case = long_stays(seed)
    free = capkit.variations.without_fixed_times(case)
    claims = capkit.plan(case, effort=0.005), capkit.compress(case, effort=0.01), capkit.compress(free, effort=0.01)
    for periods in (1, 2, 3):
        planned = capkit.plan(case, periods=periods, effort=0.005)
        cycle = capkit.compress(free, periods=periods, effort=0.01)
        if planned.value is not None:
            assert "proven not to fit" not in str(claims[0]) and planned.value <= claims[0].any_periods_bound
            assert max(claim.any_periods_bound for claim in claims[1:]) <= case.period_s
            assert "proven not to fit" not in str(claims[2])
        assert claims[2].any_periods_bound <= cycle.value and cycle.capacity <= claims[2].capacity_bound
        assert (
            claims[2].value is None
            or claims[2].brief().figures[-1].standing != "proven"
            or claims[2].value <= cycle.value
        )
