"""A train comes every 20 minutes and holds one of two platforms for 32. So they must alternate, with 8 to spare."""

from dataclasses import replace
from pathlib import Path

import pytest

import capkit
from benchmarks.upgrade_stations import halt
from capkit.station.case import Cell, Lock, Route, Stop, Traffic

QUICK = {"effort": 0.02, "delays": {"days": 20}}


@pytest.fixture
def turn():
    return capkit.load(Path(__file__).parents[1] / "files" / "long-turn")


@pytest.fixture
def layouts(turn):
    third = (
        Route("in3", "W", "3", 0, (Lock("T", 60, 0), Lock("3", 60, 0))),
        Route("out3", "3", "W", 0, (Lock("3", 0, 30), Lock("T", 0, 60))),
    )
    return {"two": turn, "three": replace(turn, cells=(*turn.cells, Cell("3", "track")), routes=turn.routes + third)}


def test_a_gain_is_proven_only_as_far_as_it_holds_for_platforms_that_alternate(layouts):
    """A third platform halves the period of trains that keep theirs. Of those that alternate, it saves a third."""
    found = capkit.compare(layouts, fixed_times=False, effort=0.02)
    alternating = capkit.compare(layouts, fixed_times=False, periods=2, effort=0.5)
    assert (found.gain, alternating.gain) == (1, 0.5) and found.gain_low <= 0.5
    assert "If each train takes the same track and routes in every period, the gain of three is exact" in str(found)
    assert alternating.cells["rate"].max() < 1


def test_a_service_that_needs_two_periods_is_compared(layouts):
    found = capkit.compare(layouts, **QUICK)
    two, three = found.service.table.to_dict("records")
    assert (two["buffer_s"], two["periods"]) == (480, 2) and three["buffer_s"] >= 480 and two["delay_min"] >= 0
    assert "come round every 2 periods" in str(found) and "not to fit" not in str(found)
    assert "a buffer of 8 min" in found.brief().headline


@pytest.mark.parametrize("rules", [{}, {"fixed_times": False, "max_rate": 0.9}])
def test_two_platforms_are_enough(layouts, rules):
    found = capkit.decide(layouts, **rules, **QUICK)
    assert found.verdict == "cheaper is enough"
    assert found.schemes[["fits", "at_most", "periods"]].to_numpy().tolist()[0] == [3, 3, 2]
    result = found.results["two"]
    assert capkit.check(result.case, result.timetable, period_s=result.period_s, periods=result.periods).ok


def test_tracks_alternate_where_one_period_fits_but_keeps_too_little_buffer(turn):
    """Two stays of 28 minutes fit on one platform with 2 minutes each to spare. Alternating, they have 12."""
    (kind,) = turn.train_types
    shorter = replace(
        turn, train_types=(replace(kind, stops=(Stop(1560, 1560),)),), traffic=(Traffic("IC", 3, 1200, 600),)
    )
    assert capkit.plan(shorter, effort=0.02).bound <= 120
    found = capkit.decide(shorter, buffer_s=200, **QUICK)
    assert found.verdict == "enough" and found.service["buffer_s"][0] >= 200


def test_a_sweep_bounds_the_capacity_for_any_number_of_periods(turn):
    table = capkit.sweep(turn, periods=[1, 2], fixed_times=False, effort=0.5, workers=0)
    assert table[["value", "any_periods_bound"]].to_numpy().tolist() == [[3840, 2880], [2880, 2880]]
    assert table["capacity_bound"].tolist() == [4, 4]


def test_no_upgrade_is_needed_to_fit_a_service_whose_platforms_alternate():
    case = halt(loop=True).with_period(3600)
    kind = replace(case.train_types[0], stops=(Stop(1800, 1800),))
    case = replace(case, train_types=(kind,), traffic=(Traffic(kind.name, 3, 1200),))
    answer = capkit.upgrade(case, kinds=["platform"], pairs=False, top=1, effort=0.02)
    assert answer.summary()["as_drawn"]["periods"] == 2 and "fit" not in answer.sentences()[1]
    for scheme, found in answer.results.items():
        assert capkit.check(answer.case, found.timetable, scheme=scheme, periods=found.periods, buffer_s=found.value).ok
