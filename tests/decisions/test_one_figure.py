"""Periods, fixed times, and results that cannot contradict each other."""

import random
from dataclasses import replace

import pytest
from small_stations import brute_force, random_station

import capkit
from capkit import variations
from capkit.capacity.compress.question import Question
from capkit.station.case import Traffic


def regular(case):
    return replace(case, traffic=(Traffic("A", 4, every_s=900), Traffic("B", 4)))


def test_with_a_period_every_answer_speaks_of_it(crossing):
    """A train a minute passes the flat crossing, whatever the length of the day."""
    peak = replace(crossing, operating_hours=19).with_period(1800)
    result = capkit.compress(peak, effort=0.01)
    assert (result.cyclic, result.value, result.capacity, result.trains_an_hour) == (True, 480, 30, 60)
    assert result.occupation_rate == 480 / 1800
    assert "30 trains in each 30 min (60 an hour)" in str(result) and "19 h" not in str(result)
    assert capkit.sweep(peak, buffer_s=[0, 30], effort=0.01, workers=0)["capacity"].tolist() == [30, 20]


def test_random_insertion_fills_a_period_that_repeats(crossing):
    found = capkit.insert_randomly(replace(crossing, operating_hours=19).with_period(600), runs=20, effort=0.01)
    assert found.runs["trains"].between(5, 10).all() and found.compressed.capacity == 10
    assert capkit.check(crossing, found.timetable, period_s=600).ok
    assert "in each 10 min" in str(found) and "19 h" not in str(found)


def test_a_forced_period_is_no_capacity_and_no_gain(crossing):
    found = capkit.compare(regular(crossing), cyclic=True, effort=0.01)
    assert [(result.value, result.capacity) for result in found.results.values()] == [(3600, None)] * 2
    assert (found.gain, found.gain_low, found.gain_high) == (None, None, None)
    assert "A runs every 15 min" in str(found) and "fixed_times=False" in str(found)
    assert capkit.compare(regular(crossing), cyclic=True, fixed_times=False, effort=0.01).gain == 1
    with pytest.warns(capkit.CapkitWarning, match="2 of 2 points have no capacity"):
        assert capkit.sweep(regular(crossing), buffer_s=[0, 5], effort=0.01, workers=0)["capacity"].isna().all()


def test_the_trains_that_bind_are_named(crossing):
    found = capkit.compress(crossing.with_traffic({"A": 5, "B": 1}).with_period(3600), scheme="flyover", effort=0.01)
    assert (found.binding_types, found.binding_s) == (("A",), 300)
    assert "proven that 5 trains (A) cannot take less than 5 min" in str(found)


def test_capacity_falls_with_the_headway_factor_on_derived_routes():
    case = variations.without_fixed_times(capkit.load("neustadt"))
    table = capkit.sweep(case, headway_factor=[0.6, 1, 1.4], effort=0.01, workers=0)
    assert (table["capacity"].diff().dropna() < 0).all() and (table["bound"].diff().dropna() > 0).all()


def test_no_figure_of_a_sweep_improves_under_a_stricter_rule(bdd):
    table = capkit.sweep(bdd, trains=[40, 41, 42], buffer_s=[0, 1], effort=0.001, workers=0)
    for figure in ("value", "bound"):
        grid = table.pivot(index="trains", columns="buffer_s", values=figure)
        assert grid.diff().min().min() >= 0 and grid.diff(axis=1).min().min() >= 0


@pytest.mark.parametrize("seed", range(20))
def test_a_question_that_allows_another_has_no_greater_optimum(seed):
    case, rng = random_station(seed), random.Random(seed)
    changes = [
        variations.without_fixed_times,
        lambda case: variations.with_trains(case, 2),
        lambda case: case.with_release(rng.choice(["route", "sectional"])),
        lambda case: case.with_border_headway(rng.choice([0, 3])),
        lambda case: case.with_headway_factor(rng.choice([0.5, 1.5])),
    ]
    cases = [case, *(change(case) for change in rng.sample(changes, 2))]
    best = list(map(brute_force, cases))
    for looser, least in zip(cases, best, strict=True):
        for stricter, most in zip(cases, best, strict=True):
            assert least <= most or not Question(looser).allows(Question(stricter))


def test_an_open_comparison_gives_the_spread_of_independent_searches(bdd):
    found = capkit.compare(variations.with_trains(bdd, 40), searches=2, effort=0.003)
    gains = [each["S1"].value / each["S2"].value - 1 for each in found.repeats]
    low, high = found.summary()["gain_low"], found.summary()["gain_high"]
    assert len(gains) == 2 and found.gain_spread == tuple(sorted(min(high, max(low, gain)) for gain in gains))
    assert all(found.results[name].value <= each[name].value for each in found.repeats for name in each)
    assert "which is no proof" in str(found)


def test_sensitivity_ranks_the_factors_and_sets_forcing_intervals_aside(crossing):
    case = regular(crossing).with_period(3600)
    found = capkit.sensitivity(case, buffer_s=[0, 30], headway_factor=[0.5, 1], effort=0.01, workers=0)
    assert found.reach.to_numpy().tolist() == [
        ["Headway factor", 60, "1.0", 120, "0.5", 60],
        ["Buffer", 40, "30 s", 60, "0 s", 20],
    ]
    assert "60 (1.0) to 120 (0.5)" in str(found) and "set aside" in str(found)
