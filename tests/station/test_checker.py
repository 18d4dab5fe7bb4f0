"""Each rule of the contract, on a station small enough to work out by hand."""

from dataclasses import replace

import pytest
from small_stations import frame

import capkit
from capkit.station.case import Border, Case, Cell, Lock, Route, Stop, Traffic, TrainType
from capkit.station.checker import objective_value, violations

# A train that arrives at 100 and leaves at 160 holds W from 40 to 90, P from 40 to 170, and E from 150 to 200.
STATION = Case(
    "Halt",
    18,
    cells=(
        Cell("P", "track", tags=("platform",), length_m=200),
        Cell("Q", "track"),
        Cell("W", "throat"),
        Cell("E", "throat"),
    ),
    routes=(
        *(Route(f"in{t}", "A", t, 40, (Lock("W", 20, -10), Lock(t, 20, 0))) for t in "PQ"),
        *(Route(f"out{t}", t, "B", 30, (Lock(t, 0, -20), Lock("E", 10, 10))) for t in "PQ"),
        Route("shunt", "P", "Q", 25, (Lock("P", 0, 0), Lock("E", 0, 0), Lock("Q", 0, 0)), tags=("slow",)),
    ),
    train_types=(
        TrainType("T", "A", "B", (Stop(60, 120),)),
        TrainType("Two", "A", "B", (Stop(60, 120), Stop(10, 20))),
        TrainType("Stays", "A", "*", (Stop(60, 120),)),
        TrainType("Stands", "P", "B", (Stop(0, 0),)),
    ),
    traffic=(Traffic("T", 2),),
)


def train(name, arrival_s, track="P", dwell_s=60):
    return (name, "T", f"in{track}", track, f"out{track}", arrival_s, arrival_s + dwell_s)


def rules(*rows, case=STATION, **options):
    return [violation.rule for violation in violations(case, frame(rows), **options)]


def changed_type(**changes):
    return replace(STATION, train_types=(replace(STATION.train_types[0], **changes),))


def test_holds_follow_from_the_movements_and_the_track_is_held_without_a_break():
    checked = capkit.check(STATION, frame([train("1", 100)]))
    assert sorted(checked.holds[["cell", "start_s", "end_s"]].values.tolist()) == [
        ["E", 150, 200],
        ["P", 40, 170],
        ["W", 40, 90],
    ]
    assert checked.summary()["occupation_s"] == 200


def test_a_hold_may_start_the_second_that_another_ends():
    assert rules(train("1", 100), train("2", 230)) == []
    assert rules(train("1", 100), train("2", 150, "Q")) == []


def test_a_conflict_names_both_trains_the_cell_and_the_time():
    (found,) = violations(STATION, frame([train("1", 100), train("2", 229)]))
    assert (found.train, found.other_train, found.cell, found.time_s) == ("1", "2", "P", 169)
    assert found.message == "2 clashes with 1 on P at 00:02, and needs 1 s more."


def test_a_buffer_is_kept_between_two_trains():
    assert rules(train("1", 100), train("2", 235), buffer_s=5) == []
    assert rules(train("1", 100), train("2", 234), buffer_s=5) == ["conflict"]


def test_route_release_holds_the_throat_until_the_arrival_but_frees_the_track_left():
    case = STATION.with_release("route")
    assert rules(train("1", 100), train("2", 159, "Q"), case=case) == ["conflict"]
    assert rules(train("1", 100), train("2", 160, "Q"), case=case) == []
    assert rules(train("1", 100), train("2", 230), case=case) == []


def test_a_train_conflicts_with_its_own_next_run():
    assert rules(train("1", 100), period_s=130) == []
    assert rules(train("1", 100), period_s=129) == ["conflict"]


def test_a_conflict_across_the_end_of_the_period_is_found_once():
    assert rules(train("1", 100), train("2", 1_230), period_s=260 + 1_000) == []
    assert rules(train("1", 100), train("2", 1_231), period_s=260 + 1_000) == ["conflict"]


def test_a_hold_of_no_length_conflicts_with_nothing():
    routes = tuple(
        replace(r, locks=(Lock("W", -10, -30), r.locks[1])) if r.name == "inQ" else r for r in STATION.routes
    )
    assert rules(train("1", 100, dwell_s=120), train("2", 100, "Q"), case=replace(STATION, routes=routes)) == []


@pytest.mark.parametrize(
    ("row", "case", "rule"),
    [
        (train("1", 59), STATION, "start"),
        (train("1", 100, dwell_s=59), STATION, "dwell"),
        (train("1", 100, dwell_s=121), STATION, "dwell"),
        (("1", "T", "inQ", "P", "outP", 100, 160), STATION, "route"),
        (("1", "T", "inP", "P", "shunt", 100, 160), STATION, "route"),
        (("1", "T", "inP", "P", "nowhere", 100, 160), STATION, "route"),
        (("1", "T", "", "P", "outP", 100, 160), STATION, "route"),
        (("1", "?", "inP", "P", "outP", 100, 160), STATION, "type"),
        (("1", "Two", "inP", "P", "outP", 100, 160), STATION, "stops"),
        (train("1", 100), changed_type(length_m=201), "length"),
        (train("1", 100, "Q"), changed_type(stops=(Stop(60, 120, allow=("platform",)),)), "tags"),
        (train("1", 100), changed_type(stops=(Stop(60, 120, deny=("platform",)),)), "tags"),
        (
            train("1", 100),
            replace(STATION, routes=(replace(STATION.routes[0], stock="EMU"), *STATION.routes[1:])),
            "stock",
        ),
        (train("T-1", 100), STATION.with_window("T-1", earliest_arrival_s=101), "window"),
        (train("T-1", 100), STATION.with_window("T-1", latest_departure_s=159), "window"),
    ],
)
def test_each_fault_of_one_train_is_named(row, case, rule):
    assert rules(row, case=case) == [rule]


def test_a_shunt_arrives_no_sooner_than_its_running_time_and_counts_once():
    first = ("1", "Two", "inP", "P", "shunt", 100, 160)
    rows = [first, ("1", "Two", "shunt", "Q", "outQ", 185, 195)]
    assert rules(*rows) == []
    assert rules(first, ("1", "Two", "shunt", "Q", "outQ", 184, 194)) == ["shunt"]
    assert objective_value(STATION, frame(rows), "ends") == 100 + 160 + 185 + 195 + 225
    assert objective_value(STATION, frame(rows), "begins-and-ends") == 865 + 60 + 100 + 160 + 185 + 195


def test_a_border_headway_counts_from_crossing_to_crossing():
    case = replace(STATION, borders=(Border("B", 300),))
    assert rules(train("1", 100), train("2", 400), case=case) == []
    assert rules(train("1", 100, dwell_s=61), train("2", 400), case=case) == ["headway"]


def test_a_regular_service_keeps_its_interval_also_into_the_next_period():
    case = replace(STATION, traffic=(Traffic("T", 2, 600, 10),))
    assert rules(train("1", 100), train("2", 710), case=case) == []
    assert rules(train("1", 100), train("2", 711), case=case) == ["interval"]
    assert rules(train("1", 100), train("2", 700), case=case, period_s=1_211) == ["interval"]


def test_trains_enter_in_the_order_that_they_are_due():
    case = replace(STATION, borders=(Border("A", keep_order=True),))
    case = case.with_window("T-1", earliest_arrival_s=60).with_window("T-2", earliest_arrival_s=70)
    assert rules(train("T-1", 100), train("T-2", 300), case=case) == []
    assert rules(train("T-1", 300), train("T-2", 100), case=case) == ["order"]


def test_a_train_that_starts_or_ends_on_a_track_holds_it_all_the_time_before_or_after():
    assert rules(("S", "Stands", "", "P", "outP", 900, 900), train("1", 100)) == ["conflict"]
    assert rules(("S", "Stays", "inP", "P", "", 100, 160), train("1", 9_000)) == ["conflict"]
    assert rules(("S", "Stays", "inP", "P", "", 100, 160), train("1", 9_000, "Q")) == []


def test_counts_matter_to_a_solvers_answer_only():
    assert rules(train("1", 100)) == []
    assert rules(train("1", 100), whole_mix=True) == ["count"]


def test_check_takes_the_scheme_that_has_the_timetables_routes(bdd):
    flyover = frame([("1", "BDtr", "XA7", "7G", "SDF7", 240, 960)])
    assert capkit.check(bdd, flyover).case.scheme == "S2"
    assert capkit.check(bdd, flyover, scheme="S1").violations["rule"].tolist() == ["route"]


def test_the_headway_factor_scales_each_hold_about_the_event_on_the_track():
    checked = capkit.check(STATION.with_headway_factor(2), frame([train("1", 200)]))
    assert sorted(checked.holds[["cell", "start_s", "end_s"]].values.tolist()) == [
        ["E", 260 - 2 * 10, 260 + 2 * 40],
        ["P", 200 - 2 * 60, 260 + 2 * 10],
        ["W", 200 - 2 * 60, 200 - 2 * 10],
    ]
    shunt = STATION.with_headway_factor(2).route_by_name["shunt"]
    assert [(lock.before_s, lock.after_s) for lock in shunt.locks] == [(0, 25), (0, 25), (25, 0)]


def test_the_headway_factor_rounds_to_the_longer_hold():
    lock = STATION.with_headway_factor(1.16).routes[0].locks[0]
    assert (lock.before_s, lock.after_s) == (70 - 40, -11)
    assert STATION.with_headway_factor(1.1).routes[0].locks[0].before_s == 66 - 40
