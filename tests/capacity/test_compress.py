import _thread
import json
from dataclasses import replace

import pandas as pd
import pytest

import capkit
from benchmarks.stations import junction, terminus
from capkit.capacity.compress.study import compress_within
from capkit.core.budget import Budget
from capkit.core.errors import RejectedTimetable
from capkit.scheduling.station_problem import StationProblem
from capkit.station.case import Traffic

QUICK = {"effort": 0.01}


@pytest.mark.parametrize("method", ["auto", "milp", "schedule-and-fix"])
@pytest.mark.parametrize(("objective", "value"), [("occupation", 540), ("ends", 1_920), ("begins-and-ends", 3_600)])
def test_two_trains_give_the_first_row_of_the_papers_table_7(bdd, method, objective, value):
    result = capkit.compress(bdd.with_traffic({"XT": 1, "ST": 1}), method=method, objective=objective)
    assert (result.value, result.status, result.occupation_s, result.capacity) == (value, "optimal", 540, 240)


def test_one_train_of_each_type_is_proven_to_take_1740_s(one_of_each):
    result = capkit.compress(one_of_each, effort=0.25)
    assert (result.value, result.bound) == (1_740, 1_740)


def test_a_little_counted_work_beats_the_paper_and_gives_the_same_timetable_every_time(bdd):
    first, second = (capkit.compress(bdd, scheme="S2", effort=0.03, seed=7) for _ in range(2))
    assert first.bound == 25_260 <= first.value < 27_840
    assert first.bottleneck == "3DG"
    pd.testing.assert_frame_equal(first.timetable, second.timetable)
    assert not capkit.compress(bdd, scheme="S2", effort=0.03, seed=8).timetable.equals(first.timetable)


@pytest.mark.parametrize("options", [{}, {"cyclic": True}, {"objective": "ends"}, {"buffer_s": 17, "release": "route"}])
@pytest.mark.parametrize("station", [terminus, junction])
def test_stations_timed_to_the_second_get_a_valid_timetable(station, options):
    case = station()
    case = case.with_traffic({traffic.type: traffic.count // 2 for traffic in case.traffic})
    result = capkit.compress(case, **QUICK, **options)
    rules = {"period_s": result.period_s, "buffer_s": result.buffer_s, "release": result.case.release}
    assert capkit.check(case, result.timetable, **rules).ok
    assert result.timetable["train"].nunique() == case.trains
    assert result.bound <= result.value < 2 * result.bound


def test_a_large_mix_is_started_from_a_repeated_part(bdd):
    result = capkit.compress(bdd.with_traffic({t.type: 3 * t.count + 1 for t in bdd.traffic}), effort=0.02)
    assert result.value < 1.16 * result.bound


def test_a_day_of_regular_services_meshes_with_the_other_trains(bdd):
    every = {"XT": (900, 0), "ST": (900, 60), "X": (1_800, 120)}
    case = replace(bdd, traffic=tuple(Traffic(t.type, t.count, *every.get(t.type, ())) for t in bdd.traffic))
    result = capkit.compress(case, effort=0.05)
    assert set(result.timetable.query("type == 'XT'")["arrival_s"].diff().dropna()) == {900}
    assert result.value < 1.3 * result.bound


def test_regular_services_fix_the_period_or_rule_out_every_period(bdd):
    hourly = replace(bdd, traffic=(Traffic("XT", 4, 900), Traffic("BDtr", 2, 1_800), Traffic("S", 3)))
    assert (found := capkit.compress(hourly, cyclic=True, effort=0.1)).value == found.bound == 3_600
    clashing = capkit.compress(replace(bdd, traffic=(Traffic("XT", 4, 900), Traffic("ST", 3, 900))), cyclic=True)
    assert clashing.status == "infeasible"
    assert "ST must run every 900 s" in str(clashing)


def test_windows_that_rule_each_other_out_are_named_among_many_trains(bdd):
    case = bdd.with_window("XT-1", earliest_arrival_s=9_000, latest_arrival_s=9_600)
    for name in ("X-1", "X-2"):
        case = case.with_window(name, earliest_arrival_s=9_000, latest_arrival_s=9_100)
    result = capkit.compress(case, **QUICK)
    assert (result.status, result.value, result.bound, result.timetable) == ("infeasible", None, None, None)
    assert "X-1" in str(result) and "X-2" in str(result) and "XT-1" not in str(result)


def test_a_window_holds_its_train(bdd):
    result = capkit.compress(bdd.with_window("HDtr-3", earliest_arrival_s=5_001, latest_departure_s=5_721), **QUICK)
    assert result.timetable.set_index("train").loc["HDtr-3", ["arrival_s", "departure_s"]].tolist() == [5_001, 5_721]


@pytest.mark.parametrize("cyclic", [False, True])
def test_a_start_is_never_made_worse(bdd, cyclic):
    case = bdd.with_traffic({traffic.type: traffic.count // 4 for traffic in bdd.traffic})
    without = capkit.compress(case, scheme="S1", cyclic=cyclic, effort=0.05)
    assert capkit.compress(case, scheme="S2", cyclic=cyclic, start=without, effort=1e-6).value <= without.value


def test_a_start_from_another_mix_is_repaired(bdd):
    earlier = capkit.compress(bdd, **QUICK)
    changed = bdd.with_tracks_closed(["3G"]).with_traffic({"XT": 40, "BDtr": 5, "S": 20}).with_headway_factor(1.13)
    assert capkit.compress(changed, start=earlier, **QUICK).timetable["train"].nunique() == 65


def test_ctrl_c_returns_the_best_timetable_so_far(bdd):
    seen = []

    def interrupt_once_improved(result):
        seen.append(result.value)
        if len(seen) == 2:
            _thread.interrupt_main()

    result = compress_within(bdd, Budget(120), on_improved=interrupt_once_improved)
    assert result.summary()["interrupted"] and result.value <= seen[1]
    assert "interrupted" in str(result)


@pytest.mark.parametrize("method", ["auto", "milp", "schedule-and-fix"])
def test_no_time_at_all_still_gives_a_timetable(bdd, method):
    result = capkit.compress(bdd, method=method, time_limit=0.001)
    assert (result.status, result.bound) == ("feasible", 25_260)


def test_a_timetable_with_a_conflict_never_reaches_the_user(one_of_each, monkeypatch):
    honest = StationProblem.timetable
    monkeypatch.setattr(
        StationProblem, "timetable", lambda *given: honest(*given).assign(arrival_s=300, departure_s=1_200)
    )
    with pytest.raises(RejectedTimetable):
        capkit.compress(one_of_each, **QUICK)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"objective": "speed"}, "must be one of: occupation"),
        ({"scheme": "S3"}, "Its schemes are: S1, S2"),
        ({"time_limit": 0}, "time_limit is 0"),
        ({"time_limit": float("nan")}, "must be a number"),
        ({"buffer_s": 1.5}, "whole number"),
        ({"cyclic": True, "objective": "ends"}, "minimises its period"),
    ],
)
def test_an_option_that_makes_no_sense_is_refused(bdd, options, cause):
    with pytest.raises(capkit.InputError, match=cause):
        capkit.compress(bdd, **options)


def test_a_saved_result_has_the_contracts_keys_and_reads_back(one_of_each, tmp_path):
    result = capkit.compress(one_of_each, **QUICK)
    result.save(tmp_path)
    summary = json.loads((tmp_path / "summary.json").read_text())
    assert {"value", "bound", "status", "trains", "occupation_s", "occupation_rate", "capacity", "bottleneck"} <= set(
        summary
    )
    assert summary["occupation_rate"] == summary["occupation_s"] / (18 * 3_600)
    assert capkit.read_timetable(tmp_path / "timetable.csv").values.tolist() == result.timetable.values.tolist()
    assert "the first was taken: S1" in str(result)


def test_the_answer_says_when_fixed_times_and_not_the_station_set_the_occupation(bdd):
    two = bdd.with_traffic({"XT": 2})
    assert "on any layout" not in str(capkit.compress(two, **QUICK))
    late = two.with_window("XT-1", earliest_arrival_s=36_000)
    assert "Time windows take" in str(capkit.compress(late, **QUICK))
    hourly = replace(two, traffic=(Traffic("XT", 2, every_s=3600),))
    assert "Regular intervals take" in str(capkit.compress(hourly, **QUICK))


def test_a_closed_track_is_not_counted_among_the_cells(bdd):
    result = capkit.compress(bdd.with_traffic({"XT": 2}).with_tracks_closed(["9G"]), **QUICK)
    assert {"7G", "8G"} <= set(result.cells.cell) and "9G" not in set(result.cells.cell)


def test_a_poor_start_is_no_worse_than_none(bdd):
    """With next to no work, trains that all came from one track must still be spread over the others."""
    case = bdd.with_traffic({"BDtr": 80})
    start = capkit.compress(case.with_tracks_closed(["5G", "7G", "9G"]), **QUICK)
    assert capkit.compress(case, start=start, effort=1e-6).value < 0.7 * start.value


def test_a_greater_headway_factor_lowers_the_capacity_of_derived_routes():
    values = [capkit.compress(junction().with_headway_factor(factor), **QUICK).value for factor in (0.6, 1, 1.4)]
    assert values[0] < values[1] < values[2]
