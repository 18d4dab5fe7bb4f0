"""The clock-face plan, against cases worked by hand and against brute force."""

import json
import random
from dataclasses import replace

import pytest
from small_services import fits, halt, random_service
from small_stations import random_station

import capkit
from capkit.capacity.plan.answer import with_proof_of
from capkit.cli.dispatch import main
from capkit.station.case import EVENTS, Relation, Traffic
from capkit.station.checker import violations


def test_six_trains_share_the_hour_evenly():
    result = capkit.plan(halt(Traffic("A", 6)))
    assert (result.value, result.bound, result.status) == (600 - 120, 480, "optimal")


def test_intervals_of_15_and_20_minutes_come_within_150_s():
    assert capkit.plan(halt(Traffic("A", 4, 900), Traffic("B", 3, 1200))).value == 150 - 120


def test_a_minute_and_a_connection_are_kept():
    connection = Relation("A", "arrival", "B", "departure", 180, 300)
    result = capkit.plan(halt(Traffic("A", 2, 1800, at_s=420), Traffic("B", 2, 1800), relations=[connection]))
    assert (result.value, result.status) == (120, "optimal")
    assert result.timetable["arrival_s"].tolist() == [420, 660, 2220, 2460]
    assert result.connections["gap_s"].tolist() == [300, 300]


def test_dwells_vary_only_where_that_gains_buffer():
    case = capkit.load("neustadt")
    free, equal = capkit.plan(case, effort=0.3), capkit.plan(case, effort=0.3, same_dwell=True)
    assert free.value > equal.value >= free.same_dwell_buffer_s
    assert list(free.uneven_dwells) == ["S"] and "Dwells vary from train to train in S" in str(free)
    assert not equal.uneven_dwells
    assert not capkit.plan(halt(Traffic("A", 4, 900), Traffic("B", 2, 1800), tracks=2, dwell=(60, 300))).uneven_dwells


def test_slack_that_the_buffer_leaves_is_spread():
    """A and B are held 30 s apart, so C could go almost anywhere. It takes the middle of the rest."""
    result = capkit.plan(halt(Traffic("A", 4, 900, at_s=0), Traffic("B", 4, 900, at_s=150), Traffic("C", 4, 900)))
    assert result.value == 30
    assert result.timetable.query("type == 'C'")["arrival_s"].min() == pytest.approx(525, abs=15)


@pytest.mark.parametrize("seed", range(40))
def test_small_services_equal_brute_force(seed):
    rng, case = random.Random(seed), random_service(seed)
    options = {"step_s": rng.choice([1, 1, 2]), "one_platform": rng.random() < 0.3, "same_dwell": rng.random() < 0.3}
    try:
        result = capkit.plan(case, periods=1, effort=0.01, **options)
    except capkit.InputError:
        assert not fits(case, 0, **options)
        return
    assert result.status in ("optimal", "infeasible")
    assert result.value == case.period_s or not fits(case, 0 if result.value is None else result.value + 1, **options)


def test_a_bound_that_is_taken_over_comes_with_the_trains_that_give_it():
    found = capkit.plan(halt(Traffic("A", 6)))
    own, looser = replace(found, bound=600, binding=("B",)), replace(found, bound=500, binding=("A",))
    shared = with_proof_of(own, looser)
    assert (shared.bound, shared.binding) == (500, ("A",)) and with_proof_of(looser, own).binding == ("A",)


def test_the_command_writes_a_timetable_that_check_passes(tmp_path, capsys):
    assert main(["plan", "neustadt", "--effort", "0.2", "--out", str(tmp_path)]) == 0
    summary = json.loads((tmp_path / "summary.json").read_text())
    assert 0 < summary["value"] <= summary["bound"]
    assert f"a buffer of {summary['value']} s" in capsys.readouterr().out
    assert main(["check", "neustadt", str(tmp_path / "timetable.csv")]) == 0


def test_compress_keeps_the_minutes_and_relations_of_the_example():
    result = capkit.compress("neustadt", effort=0.1)
    assert (result.value, result.status, result.capacity) == (3600, "optimal", None)
    assert capkit.check("neustadt", result.timetable).ok


def test_compress_stretches_a_day_just_as_far_as_its_rules_ask():
    later = Relation("A", "departure", "B", "arrival", 500, 600)
    case = halt(Traffic("A", 1, at_s=1000), Traffic("B", 1), relations=[later]).with_period(None)
    assert capkit.compress(case, effort=0.05).value == 1000 + 60 + 500 + 60 + 30


def test_compress_keeps_rules_beside_windows_and_standing_trains():
    found = 0
    for seed in range(12):
        rng, case = random.Random(seed), random_station(seed, cyclic=seed % 3 == 0)
        free = [traffic.type for traffic in case.traffic if traffic.type != "B"] or ["A"]
        relation = Relation(free[0], rng.choice(EVENTS), free[-1], rng.choice(EVENTS), 3, 40)
        mix = tuple(replace(t, at_s=9, tolerance_s=2) if t.type == free[-1] else t for t in case.traffic)
        case = replace(case, traffic=mix, relations=(relation,))
        result = capkit.compress(case, cyclic=seed % 3 == 0, buffer_s=seed % 2, effort=0.01)
        if result.timetable is not None:
            assert not violations(case, result.timetable, period_s=result.period_s, buffer_s=seed % 2, whole_mix=True)
            found += 1
    assert found >= 9
