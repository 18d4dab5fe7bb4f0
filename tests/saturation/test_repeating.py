"""Saturation of a pattern that repeats."""

from dataclasses import replace

import pandas as pd
import pytest
from halt import HALT, ONE_TRAIN

import capkit
from capkit.cli.dispatch import main
from capkit.core.files.cases import save_case
from capkit.station.case import Relation, Traffic


def test_an_added_train_keeps_clear_of_the_next_period():
    """The kept train holds the track from 3,240 s to 240 s of the next hour. Ten holds of 300 s fill the rest."""
    late = ONE_TRAIN.assign(arrival_s=3300, departure_s=3780)
    result = capkit.saturate(HALT, existing=late, add="local", period_s=3600)
    assert (result.value, result.bound) == (10, 10)
    assert result.operations["arrival"].iloc[0] == "00:05:00"
    assert capkit.check(HALT, result.timetable, period_s=3600).violations.empty
    assert "10 more of type local fit an hour" in str(result)


def test_the_period_is_the_cases_unless_the_command_gives_one(tmp_path):
    morning = ONE_TRAIN.assign(arrival_s=7 * 3600 + 660, departure_s=7 * 3600 + 1140)
    result = capkit.saturate(replace(HALT, period_s=1800), existing=morning, add="local")
    assert result.value == 4 and result.timetable["arrival_s"].between(7 * 3600, 7 * 3600 + 1799).all()
    save_case(replace(HALT, period_s=1800), tmp_path / "halt")
    morning.to_csv(tmp_path / "kept.csv", index=False)
    adding = ["--existing", str(tmp_path / "kept.csv"), "--add", "local", "--out", str(tmp_path / "out")]
    assert main(["saturate", str(tmp_path / "halt"), *adding, "--period", "1200"]) == 0
    assert len(pd.read_csv(tmp_path / "out" / "timetable.csv")) == 3


@pytest.mark.parametrize(("period_s", "trains"), [(3600, 12), (900, 3), (840, 2), (300, 1), (240, 0)])
def test_a_period_takes_as_many_holds_as_fit_round_it(period_s, trains):
    result = capkit.saturate(HALT, period_s=period_s, interval_s=60, tolerance_s=30)
    assert (result.value, result.bound) == (trains, trains)


def test_a_regular_service_runs_all_period_or_not_at_all():
    assert capkit.saturate(replace(HALT, traffic=(Traffic("local", 3, 400),)), period_s=1200).value == 3
    assert capkit.saturate(replace(HALT, traffic=(Traffic("local", 3, 200),)), period_s=1200).bound == 0
    with pytest.raises(capkit.InputError, match="does not divide the period"):
        capkit.saturate(replace(HALT, traffic=(Traffic("local", 3, 500),)), period_s=1200)


def test_an_existing_timetable_that_cannot_repeat_leaves_no_room():
    result = capkit.saturate(HALT, existing=ONE_TRAIN, add="local", period_s=500)
    assert result.bound == 0 and "1 violation of its own" in str(result)


TWO_TYPES = replace(HALT, train_types=(*HALT.train_types, replace(HALT.train_types[0], name="feeder")), period_s=3600)


@pytest.mark.parametrize(("least_s", "most_s", "arrivals_s"), [(300, 400, [300]), (900, 1300, [3000, 3300])])
def test_added_trains_keep_their_relation_to_the_existing_ones(least_s, most_s, arrivals_s):
    """The kept train arrives at 660 s, and so at 4,260 s too."""
    case = replace(TWO_TYPES, relations=(Relation("feeder", "arrival", "local", "arrival", least_s, most_s),))
    result = capkit.saturate(case, existing=ONE_TRAIN, add="feeder")
    assert result.value == result.bound == len(arrivals_s)
    added = result.timetable.query("type == 'feeder'")["arrival_s"]
    assert all(abs(found - due) <= 60 for found, due in zip(sorted(added), arrivals_s, strict=True))


@pytest.mark.parametrize("period_s", [3600, None])
@pytest.mark.parametrize("other", ["local", "feeder"])
def test_a_saturated_plan_keeps_minutes_and_relations(period_s, other):
    traffic = (Traffic("local", 3, 1200, at_s=150), Traffic("feeder", 3, at_s=750))
    relations = (Relation("feeder", "arrival", other, "arrival", 500, 1300),)
    case = replace(TWO_TYPES, traffic=traffic, relations=relations, period_s=period_s)
    result = capkit.saturate(case, interval_s=150)
    assert {150, 750} <= set(result.timetable["arrival_s"]) and result.value >= 5
    assert capkit.check(case, result.timetable, period_s=period_s).violations.empty


def test_more_trains_of_a_regular_service_are_added_as_a_copy_without_its_fixed_times():
    case = capkit.load("neustadt").with_scheme("flat")
    case = case.with_traffic({"IC east": 2, "S": 6})
    hour = capkit.plan(case, effort=0.02).timetable
    more = capkit.saturate(case, existing=hour, add="IC east", effort=0.05)
    types = more.timetable["type"].value_counts()
    assert types["IC east"] == 2 and types["extra IC east"] > 0 and '"extra IC east"' in str(more)
    assert capkit.check(more.case, more.timetable, period_s=3600).ok
    day = capkit.build_case(case.with_period(None), relations=None)
    once = capkit.saturate(day, existing=capkit.compress(day, effort=0.01), add="Freight east", effort=0.05)
    assert "taken to run once" in str(once) and "taken to run once" not in str(more)
