"""Conflicts, the least cycle, consumption and the formulas."""

import json
from dataclasses import replace
from itertools import product

import pytest
from assessment_cases import random_timetable, station, timetable
from small_stations import random_station

import capkit
from capkit.cli import main
from capkit.station.case import Lock, Route, Stop, Traffic, TrainType
from capkit.station.checker import violations
from capkit.station.holds import holds
from capkit.timetables.given import mix_of, with_mix

TWO = station({"1": "", "2": ""})
THREE_TRAINS = timetable(("A", "any", "1", 100, 400), ("B", "slow", "2", 500, 620), ("C", "slow", "2", 900, 1020))


def assess(case, rows, **options):
    return capkit.assess(case, rows, free_choice=False, **options)


def test_the_cycle_is_that_of_the_busiest_track_not_of_the_first_train():
    answer = assess(TWO, THREE_TRAINS)
    assert (answer.cycle_s, answer.ok) == (240, True)
    assert set(answer.critical_chain["train"]) == {"B", "C"}
    assert answer.critical_chain["seconds"].sum() == 240
    assert capkit.check(TWO, answer.timetable, period_s=240).ok
    assert assess(TWO, THREE_TRAINS, buffer_s=10).cycle_s == 260


def test_a_dwell_may_shrink_until_its_hold_has_no_length():
    rows = timetable(("A", "any", "1", 100, 200), ("B", "slow", "1", 300, 420))
    assert assess(station({"1": ""}, dwell=(0, 600)), rows).cycle_s == 120


def test_five_moves_in_a_ring_need_two_and_a_half_turns():
    ring = station({str(n): ("abcde"[n], "abcde"[(n + 1) % 5]) for n in range(5)}, dwell=(0, 0))
    rows = timetable(*((f"T{n}", "any", str(n), 100 * at, 100 * at) for at, n in enumerate((0, 2, 4, 1, 3), 1)))
    answer = assess(ring, rows)
    assert answer.cycle_s == 150
    assert answer.critical_chain["seconds"].sum() == 150 * answer.critical_chain["next_period"].sum()


@pytest.mark.parametrize(("apart_s", "conflicts"), [(0, 1), (36_000, 0)])
def test_identical_trains_conflict_once_unless_hours_apart(apart_s, conflicts):
    rows = timetable(("A", "any", "1", 100, 200), ("B", "any", "1", 100 + apart_s, 200 + apart_s))
    answer = assess(station({"1": "ab"}), rows)
    assert (len(answer.conflicts), answer.ok, answer.cycle_s) == (conflicts, not conflicts, 120)
    assert [set(cells.split()) for cells in answer.conflicts["cells"]] == [{"a", "b", "1"}] * conflicts


def test_trains_that_meet_head_on_go_first_come_first_served():
    case = station({"1": "a", "2": "b"})
    ways = [
        Route(f"in{track}", "W", track, 0, (Lock(first, 60, -10), Lock(second, 50, 0)))
        for track, first, second in ("1ab", "2ba")
    ]
    # The middles would put each train first on the cell that it enters by, which these long holds cannot keep.
    case = replace(case, routes=(*ways, *(route for route in case.routes if route.origin != "W")))
    answer = assess(case, timetable(("A", "any", "1", 100, 200), ("B", "any", "2", 101, 201)))
    assert (len(answer.conflicts), answer.cycle_s) == (1, 120)


def test_what_cannot_be_compressed_gets_a_reason():
    case = station({"1": "a", "2": "a"}, lengths={"1": 100})
    astray = assess(case, timetable(("A", "long", "1", 100, 200)))
    assert astray.cycle_s is None and "routes cannot be kept" in str(astray) and "400 m long" in str(astray)
    stabled = replace(case, train_types=(TrainType("any", "W", "*", (Stop(0, 600),)),))
    assert "hold it for one dwell" in str(capkit.assess(stabled, timetable(("A", "any", "", 100, 200))))
    exits = [replace(r, locks=(*r.locks, Lock("a", 0, 60))) if r.origin != "W" else r for r in case.routes]
    nested = timetable(("A", "any", "1", 100, 700), ("B", "any", "1", 300, 400))
    stuck = assess(replace(case, routes=tuple(exits)), nested)
    assert stuck.cycle_s == 240 and "no order that can be kept" in str(stuck)


def order_on_cells(case, rows):
    return {cell: list(group["train"]) for cell, group in holds(case, rows).groupby("cell")}


def test_no_shorter_cycle_keeps_the_order():
    """By trying every shift and dwell of two trains at one second less."""
    tried = 0
    for seed in range(36):
        case = random_station(seed, cyclic=True, trains=2)
        rows = random_timetable(case, seed, 12)
        mix = with_mix(case, mix_of(rows))
        if len(rows) > 2 or violations(mix, rows):
            continue
        cycle_s, order = assess(case, rows).cycle_s, order_on_cells(mix, rows)
        stops = [case.type_by_name[name].stops[0] for name in rows["type"]]
        for shift, *dwells in product(range(-12, 13), *(range(s.min_dwell_s, s.max_dwell_s + 1) for s in stops)):
            other = rows.assign(arrival_s=[30, 30 + shift], departure_s=[30 + dwells[0], 30 + shift + dwells[1]])
            if cycle_s > 1 and not violations(mix, other, period_s=cycle_s - 1):
                held = holds(mix, other).groupby("cell")
                closes = (held["end_s"].max() - held["start_s"].min()).max() < cycle_s
                assert not (closes and order_on_cells(mix, other) == order), seed
        tried += 1
    assert tried > 8


@pytest.mark.parametrize("seed", range(25))
def test_any_timetable_gets_an_answer_and_no_area_needs_longer_than_the_station(seed):
    case = random_station(seed, cyclic=True, trains=6)
    answer = assess(case, random_timetable(case, seed, 60))
    json.dumps(answer.summary(), allow_nan=False)
    if answer.cycle_s is None:
        assert len(answer.conflicts)
    else:
        assert (answer.areas["occupation_s"] <= answer.cycle_s).all()


def test_consumption_and_the_formulas_match_a_hand_calculation():
    """Three arrivals of 60 s share one cell in an hour, and dwell 300, 120 and 120 s on two tracks."""
    case = replace(station({"1": "a", "2": "a"}), settings={"assessment": {"limits": {"track": 0.4}, "waste": 0.2}})
    answer = assess(case, THREE_TRAINS, limits={"throat": 0.6}, peak_s=600)
    areas = answer.areas.set_index("area")
    assert areas["occupation_s"].to_dict() == {"tracks": 240, "throat": 180}
    assert areas["consumption"].tolist() == pytest.approx([240 / 3600 / 0.4, 180 / 3600 / 0.6])
    methods = answer.methods.set_index(["area", "method", "period"])
    assert methods.loc[("throat", "design code", "day"), "capacity"] == 3600 * 0.8 / 60
    assert methods.loc[("tracks", "design code", "day"), "capacity"] == 2 * 3600 * 0.8 / 180
    assert methods.loc[("throat", "design code", "peak"), "utilisation"] == pytest.approx(120 / 600 / 0.8)
    potthoff = (9 * 60 / 3 + 9 * 60**2 / 7200) / 3600
    assert methods.loc[("throat", "Potthoff", "day"), "utilisation"] == pytest.approx(potthoff)
    with pytest.raises(capkit.InputError, match='Did you mean "throat"'):
        assess(case, THREE_TRAINS, limits={"throats": 0.6})


def test_a_free_choice_gains_and_traffic_counts_play_no_part():
    answer = capkit.assess(replace(TWO, traffic=(Traffic("long", 50),)), THREE_TRAINS, time_limit=0.5)
    assert (answer.cycle_s, answer.free.value, answer.free.trains) == (240, 180, 3)


def test_empty_tracks_are_assigned_round_those_that_are_given():
    rows = timetable(("A", "any", "", 100, 400), ("B", "any", "1", 200, 300))
    assert assess(TWO, rows).given.timetable["track"].tolist() == ["2", "1"]
    crowded = timetable(*((name, "any", "", 100, 400) for name in "ABC"))
    assert len(assess(TWO, crowded).conflicts) == 1


@pytest.mark.parametrize(("second_s", "status"), [(100, 1), (900, 0)])
def test_the_command_writes_the_cycle_and_exits_1_on_a_conflict(tmp_path, second_s, status):
    capkit.save_case(TWO, tmp_path / "case")
    timetable(("A", "any", "1", 100, 200), ("B", "any", "1", second_s, second_s + 100)).to_csv(tmp_path / "t.csv")
    words = ["assess", tmp_path / "case", tmp_path / "t.csv", "--no-free-choice", "--out", tmp_path / "out"]
    assert main(list(map(str, words))) == status
    assert json.loads((tmp_path / "out" / "summary.json").read_text())["cycle_s"] == 120
    assert capkit.check(TWO, tmp_path / "out" / "timetable.csv", period_s=120).ok


def test_a_track_that_no_route_reaches_adds_no_capacity():
    """Such as one of another scheme, or a closed one."""
    closed = station({"1": "a", "2": "a", "3": "a"}).with_tracks_closed(["3"])
    expected = assess(station({"1": "a", "2": "a"}), THREE_TRAINS).methods
    assert assess(closed, THREE_TRAINS).methods.equals(expected)


def test_the_tracks_that_would_do_keep_their_names_whole():
    case = station({"short": "", "up main": "", "down main": ""}, lengths={"short": 100})
    rows = timetable(("A", "long", "short", 100, 200), ("B", "any", "short", 300, 400))
    assert "These tracks would do: up main, down main." in repr(assess(case, rows))


def test_a_hopelessly_crowded_timetable_still_has_its_consumption():
    """320 trains come within 320 s to stand on one track for at least 60 s, after 60 s in the throat."""
    rows = timetable(*((f"T{n}", "any", "1", 100 + n, 160 + n + 7 * n % 500) for n in range(320)))
    assert assess(station({"1": "a"}), rows).areas["occupation_s"].tolist() == [320 * 60, 320 * 60]
