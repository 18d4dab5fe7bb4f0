"""Punctuality belongs to the scheme: its intervals cover both sources of spread, and its ranking does not flip."""

from dataclasses import replace

import numpy as np
import pytest
from small_services import halt

import capkit
from capkit.station.case import Traffic
from capkit.timetables.delays.ranking import estimate

QUICK = {"timetables": 4, "days": 40, "hours": 3, "effort": 0.1}


def test_the_interval_covers_the_truth_where_timetables_differ_more_than_days():
    random, covered, by_days_alone = np.random.default_rng(0), 0, 0
    for _ in range(400):
        table = 5 + random.normal(0, 2, (8, 1)) + random.normal(0, 3, (1, 200)) + random.normal(0, 1, (8, 200))
        found = estimate(table)
        covered += found.low <= 5 <= found.high
        by_days_alone += abs(found.mean - 5) <= 2.6 * table.mean(axis=0).std() / 200**0.5
    assert covered >= 388 and by_days_alone < 300


def test_common_days_cancel_in_a_difference():
    days = np.random.default_rng(0).normal(0, 50, (1, 100)) + np.zeros((3, 1))
    assert estimate(days + 1, -days) == pytest.approx((1, 1, 1))


def test_every_timetable_meets_the_same_delays():
    """On tracks of their own the trains never meet, so only the delays that they bring could differ."""
    plan = capkit.plan(halt(Traffic("A", 1), Traffic("B", 1), tracks=2))
    answer = capkit.punctuality({"one": plan, "other": plan}, **QUICK)
    assert answer.timetables["delay_min"].nunique() == 1
    assert answer.best is None and "open" in answer.sentences()[0]


def test_a_second_track_wins_with_every_seed():
    mix = Traffic("A", 12, 300), Traffic("B", 12, 300)
    plans = {name: capkit.plan(halt(*mix, tracks=n), effort=0.01) for name, n in (("one", 1), ("two", 2))}
    assert {capkit.punctuality(plans, seed=seed, **QUICK | {"effort": 0.01}).best for seed in range(3)} == {"two"}


def test_the_ranking_of_neustadt_does_not_flip_and_the_intervals_agree():
    """Its two schemes are close. The same station with holds a quarter as long is far better than either."""
    plans = {name: capkit.plan("neustadt", scheme=name, effort=0.05) for name in ("flat", "flyover")}
    plans["quick"] = capkit.plan(plans["flyover"].case.with_headway_factor(0.25), effort=0.05)
    answers = [capkit.punctuality(plans, seed=seed, **QUICK | {"timetables": 6, "effort": 0.03}) for seed in range(3)]
    assert [answer.best for answer in answers] == ["quick"] * 3
    differences = [answer.difference("flat", "flyover") for answer in answers]
    assert max(found.low for found in differences) <= min(found.high for found in differences)
    assert all(answer.timetables.groupby("scheme")["delay_min"].nunique().min() > 1 for answer in answers)


def test_a_scheme_that_does_not_fit_has_no_figures(tmp_path):
    case = halt(Traffic("A", 1, at_s=0), Traffic("B", 1, at_s=0), tracks=2)
    plans = {"two": capkit.plan(case), "one": capkit.plan(case.with_tracks_closed("2"), effort=0.01)}
    answer = capkit.punctuality(plans, **QUICK)
    assert answer.table["punctuality"].isna().tolist() == [False, True]
    assert "not to fit" in str(answer)
    answer.save(tmp_path)


def test_a_day_is_assumed_where_the_case_has_only_its_peak_hour():
    answer = capkit.punctuality(replace(halt(Traffic("A", 2)), operating_hours=1), timetables=2, days=2)
    assert "repeats for 18 h" in str(answer)
