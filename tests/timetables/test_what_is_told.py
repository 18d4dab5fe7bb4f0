"""What `check` and `assess` tell of conflicts and works, and what the studies of a mix do with works."""

from dataclasses import replace

import pandas as pd
import pytest

import capkit
from capkit.station.case import Border, Case, Cell, Closure, Lock, Margin, Relation, Route, Stop, Traffic, TrainType

pytestmark = pytest.mark.filterwarnings("ignore:.*has no locking row")

QUICK = {"effort": 0.01}
# The run from Ash to Birch takes 200 s. Each of its blocks is held for 100 s, one after the other.
LINE = Case(
    "Line",
    1,
    cells=(
        *(Cell(name, "track", station="Ash") for name in ("A1", "A2")),
        *(Cell(name, "track", station="Birch") for name in ("B1", "B2")),
        Cell("near", "throat", station="Ash"),
        Cell("far", "throat", station="Birch"),
    ),
    routes=(
        *(Route(f"in{n}", "W", f"A{n}", 0, (Lock(f"A{n}", 1, 0),)) for n in "12"),
        *(Route(f"run{n}", f"A{n}", f"B{n}", 200, (Lock("near", 0, -100), Lock("far", -100, 0))) for n in "12"),
        *(Route(f"out{n}", f"B{n}", "E", 0, (Lock(f"B{n}", 0, 1),)) for n in "12"),
    ),
    train_types=(TrainType("local", "W", "E", (Stop(60, 600), Stop(60, 600))),),
    traffic=(Traffic("local", 2),),
)
RULES = Case(
    "Rules",
    18,
    cells=tuple(Cell(name, "track", reoccupation_s=240) for name in "12"),
    routes=tuple(Route("-".join(ends), *ends, 0, ()) for ends in ("W1", "W2", "1W", "2W")),
    train_types=(TrainType("local", "W", "W", (Stop(60, 1200),)),),
    traffic=(Traffic("local", 4),),
    margins=(Margin(("1-W",), ("W-2",), 240), Margin(("W-*",), ("W-*",), 900)),
)


def timetable(*rows):
    return pd.DataFrame(rows, columns=["train", "track", "arrival", "departure"]).assign(type="local")


def on_the_line(leaves, arrives):
    first = ("first", "A1", "07:00", "07:02"), ("first", "B1", "07:05:20", "07:07")
    return timetable(*first, ("second", "A2", "07:01", leaves), ("second", "B2", arrives, "07:10"))


def test_a_conflict_is_told_once_with_its_stations_and_its_seconds():
    """The second leaves 60 s after the first, and each block needs 100 s."""
    answer = capkit.check(LINE, on_the_line("07:03", "07:06:20"))
    assert len(answer.violations) == 2 and answer.conflicts["short_s"].tolist() == [40]
    assert answer.brief().reason == ["second catches first between Ash and Birch at 07:03, and needs 40 s more."]
    assert capkit.check(LINE, on_the_line("07:03:40", "07:07")).ok


def test_a_run_between_stations_is_no_shunt():
    assert capkit.check(LINE, on_the_line("07:05", "07:08")).violations["rule"].tolist() == ["run"]


def test_the_seconds_count_round_the_period_and_take_in_the_buffer():
    """The second leaves 500 s after the first, and so 100 s before the first's next run."""
    first = ("first", "A1", "00:01", "00:02"), ("first", "B1", "00:05:20", "00:07")
    rows = timetable(*first, ("second", "A2", "00:09", "00:10:20"), ("second", "B2", "00:13:40", "00:15"))
    assert capkit.check(LINE, rows, period_s=600).ok
    assert capkit.check(LINE, rows, period_s=600, buffer_s=25).conflicts["short_s"].tolist() == [25]


@pytest.mark.parametrize(
    ("track", "told"),
    [
        ("2", "B arrives by W-2 at 07:21, 60 s after A leaves by 1-W, where the margin is 240 s."),
        ("1", "B arrives on 1 at 07:21, 60 s after A leaves, where the reoccupation time is 240 s."),
    ],
)
def test_a_planning_rule_is_told_with_the_time_needed_and_the_time_there(track, told):
    answer = capkit.assess(RULES, timetable(("A", "1", "07:00", "07:20"), ("B", track, "07:21", "07:30")), **QUICK)
    assert answer.brief().reason == [told] and answer.conflicts["short_s"].tolist() == [180]


def test_a_headway_is_told_likewise():
    answer = capkit.check(replace(LINE, borders=(Border("W", 90),)), on_the_line("07:03:40", "07:07"))
    assert answer.brief().reason == ["second crosses W at 07:01, 60 s after first, where the headway is 90 s."]


def test_margins_that_bind_are_a_set_of_moves():
    assert "The bottleneck is the margins between the moves W-" in str(capkit.compress(RULES, cyclic=True, **QUICK))


def test_a_repeating_timetable_is_told_by_its_own_clock():
    case = replace(LINE, period_s=3600, relations=(Relation("local", "arrival", "local", "departure", 0, 60),))
    said = str(capkit.assess(case, on_the_line("07:03", "07:06:20"), free_choice=False))
    assert "first arrives at 07:00:00" in said and "at 07:03" in said and "at 00:" not in said


def test_the_verdict_on_how_full_is_the_first_row_and_in_the_headline():
    rows = timetable(("A", "1", "07:00", "07:20"), ("B", "1", "07:30", "07:50"))
    answer = capkit.assess(RULES, rows, limits={"track": 0.1}, free_choice=False)
    assert answer.fullness["share"][0] == answer.summary()["peak_consumption"] > 1
    assert "from 07:00, the station is over its recommended limit" in answer.how_full in answer.brief().headline


WORKS = replace(LINE, closures=(Closure("Renewal", ("near",), 0, 30_000),))


def test_trains_that_meet_works_are_told_by_the_works_name():
    answer = capkit.assess(WORKS, on_the_line("07:03:40", "07:07"), **QUICK)
    assert "2 conflicts with works (Renewal)" in answer.brief().headline and not answer.ok


@pytest.mark.parametrize(
    "study",
    [
        lambda case: capkit.compress(case, **QUICK),
        lambda case: capkit.spare_paths(capkit.plan(case.with_period(400), **QUICK), **QUICK),
        lambda case: capkit.compare({"a": case, "b": case.with_headway_factor(2)}, **QUICK),
        lambda case: capkit.decide(replace(case, operating_hours=0.25), **QUICK),
        lambda case: capkit.solve_model(capkit.station_model(case)),
    ],
)
def test_the_studies_of_a_mix_set_works_aside_and_say_so(study):
    closed, open_ = study(WORKS), study(LINE)
    assert closed.brief().figures == open_.brief().figures != []
    assert "closures for Renewal are set aside" in str(closed) and "closures" not in str(open_)


def test_so_does_a_sweep():
    with pytest.warns(capkit.CapkitWarning, match="Renewal"):
        table = capkit.sweep(WORKS, buffer_s=[0, 10], workers=0, cache=False, **QUICK)
    assert table["value"].notna().all()
