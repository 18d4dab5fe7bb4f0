"""Beijing South, hand-checkable cases, and bad input."""

import json

import browser
import pandas as pd
import pytest
from halt import HALT, ONE_TRAIN

import capkit
from capkit.cli.dispatch import main
from capkit.saturation.case import SetLimits, Slot
from capkit.saturation.checker import Tally, broken_limits, broken_times
from capkit.saturation.files import read_rules
from capkit.saturation.offer import saturated_offer


@pytest.fixture(scope="module")
def beijing():
    return capkit.load("beijing-south")


def test_the_connecting_rule_gives_table_1_of_guo_et_al(beijing):
    offers = (saturated_offer(beijing, read_rules(beijing, {"min_connect": m}), 0) for m in (20, 30, 40, 50, 60))
    assert [len(offer.placements.candidates) for offer in offers] == [347, 351, 354, 357, 361]


def test_the_tables_of_beijing_south_are_those_of_its_diagram(beijing):
    derived = capkit.routes(beijing).case
    assert (derived.cells, derived.routes, derived.train_types) == (beijing.cells, beijing.routes, beijing.train_types)


def test_the_full_day_is_within_one_percent_and_its_files_pass_check(tmp_path):
    limits = ["--min-connect", "20", "--depot-capacity", "35", "--allocated-sets", "40"]
    assert main(["saturate", "beijing-south", *limits, "--out", str(tmp_path)]) == 0
    assert main(["check", "beijing-south", str(tmp_path / "timetable.csv")]) == 0
    summary, timetable = json.loads((tmp_path / "summary.json").read_text()), pd.read_csv(tmp_path / "timetable.csv")
    turns = timetable[timetable["type"] == "turn"]
    assert (summary["candidates"], summary["offered"], summary["value"]) == (347, 600, len(timetable) + len(turns))
    assert summary["value"] <= summary["bound"] <= 1.01 * summary["value"]
    assert set(turns["departure_s"] - turns["arrival_s"]) == {21 * 60}
    assert timetable["route_out"].str.contains("B[14]").sum() == timetable["route_in"].str.contains("B[14]").sum() <= 35


def test_a_case_with_no_saturation_table_fills_its_operating_hours():
    result = capkit.saturate(HALT, interval_s=60)
    assert (result.value, result.status, result.candidates) == (12, "optimal", 60)


def test_the_default_interval_saturates_an_ordinary_station():
    result = capkit.saturate("bdd")
    assert 198 < result.value < result.offered
    assert capkit.check("bdd", result.timetable).ok


def test_existing_trains_stay_and_more_fit_around_them():
    """The kept train holds the track from 600 to 1,200 s: two fit before it and eight after."""
    result = capkit.saturate(HALT, existing=ONE_TRAIN, add="local")
    assert (result.value, result.bound) == (10, 10)
    assert result.timetable.iloc[:1].values.tolist() == ONE_TRAIN.values.tolist()
    assert result.operations["arrival"][:3].tolist() == ["00:01:00", "00:06:00", "00:21:00"]
    assert capkit.saturate(HALT, existing=result, add="local").value == 0


def test_a_connecting_time_above_the_longest_dwell_serves_nothing_and_says_why():
    result = capkit.saturate(HALT, turning="local", min_connect=10)
    assert (result.value, result.bound) == (0, 0)
    assert "can connect" in str(result)


def test_limits_with_no_depot_are_said_to_have_no_effect():
    assert "have no effect" in str(capkit.saturate(HALT, depot_capacity=3))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"depot_capacity": -1}, "depot_capacity is -1, but must be at least 0"),
        ({"allocated_sets": 2.5}, "whole number"),
        ({"min_connect": -5}, "min_connect is -5"),
        ({"min_connect": float("nan")}, "min_connect is nan"),
        ({"min_connect": 1500}, "longer than the service day of 1,020 minutes"),
        ({"depot": ["B5"]}, "no border"),
        ({"intervall_s": 60}, 'Did you mean "interval_s"'),
        ({"arrivals_until": "08:00"}, "later than arrivals_from"),
        ({"shares": {"turn": 0}}, "above 0"),
        ({"turning": "to-B1"}, "connects nothing"),
        ({"add": "turn"}, "both an existing timetable"),
        ({"interval_s": 1}, "the limit is"),
        ({"tolerance_s": 600, "shift_steps": 30}, "fewer shift_steps"),
    ],
)
def test_a_setting_that_makes_no_sense_is_refused(beijing, options, message):
    with pytest.raises(capkit.InputError, match=message):
        capkit.saturate(beijing, **options)


def test_a_booked_timetable_keeps_its_own_conflict_and_gets_its_routes():
    twins = pd.concat([ONE_TRAIN, ONE_TRAIN.assign(train="twin")]).assign(route_in="", track="", route_out="")
    result = capkit.saturate(HALT, existing=twins, add="local")
    assert (result.value, result.bound) == (10, 10) and "1 violation of its own" in str(result)
    faults = capkit.check(HALT, result.timetable).violations
    assert [{*pair} for pair in faults[["train", "other_train"]].values] == [{"kept", "twin"}]


def test_the_checker_finds_each_broken_rule():
    assert [v.rule for v in broken_limits(SetLimits(2, 3, True), Tally(9, 3, 4))] == ["depot", "sets", "balance"]
    rules = read_rules(HALT, {"turning": "local", "min_connect": 8, "tolerance_s": 30})
    slot = Slot("A1", "local", 600)
    faults = broken_times(HALT, rules, ONE_TRAIN, {"kept": (slot, None), "other": (slot, None)})
    assert [fault.rule for fault in faults] == ["slot", "shift", "connection"]


def test_charts_hold_the_curve_or_say_why_there_is_none():
    curve = capkit.saturation_curve(HALT, "min_connect", [3, 7], turning="local", interval_s=60)
    assert curve["value"].tolist() == [20, 12]
    assert "Least connecting time (min)" in capkit.plot.saturation_curve(curve).to_json()
    assert "No train goes" in capkit.plot.saturation_curve(capkit.saturation_curve(HALT, "depot_capacity")).to_json()


def test_a_curve_has_plain_numbers_on_its_axis(page):
    curve = pd.DataFrame({"depot_capacity": [0, 10, 20], "value": [5, 7, 8], "bound": [5, 8, 8]})
    browser.show(page, capkit.plot.saturation_curve(curve))
    assert {"10", "20"} <= set(page.locator(".role-axis-label text").all_text_contents())


def test_more_freedom_offers_all_that_less_does_and_serves_no_fewer():
    """Holds of 300 s are offered every 280 s, so without shifts only every second train fits."""
    found = [capkit.saturate(HALT, interval_s=280, tolerance_s=seconds) for seconds in (0, 30, 60, 120)]
    assert [result.rules.shifts_s[-3:] for result in found[1:]] == [[-30, 0, 30], [0, 30, 60], [30, 60, 120]]
    values = [result.value for result in found]
    assert values == sorted(values) and values[0] < values[-1]
