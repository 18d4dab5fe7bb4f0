"""Platforming at fixed times, and random insertion."""

from dataclasses import replace
from itertools import product

import pytest
from assessment_cases import random_timetable, station, timetable
from small_stations import random_station

import capkit
from capkit.core.budget import Progress
from capkit.station.case import Traffic
from capkit.station.checker import violations
from capkit.station.paths import paths
from capkit.timetables.given import mix_of, with_mix

NEAR_AND_FAR = station({"1": "a", "2": "bc"})
IN_TURN = timetable(("A", "any", "", 100, 200), ("B", "any", "", 300, 400))


@pytest.mark.parametrize(
    ("rule", "value", "tracks"),
    [
        ("route-cost", 2, 1),
        ("track-cost", 2, None),
        ("balanced", 0, 2),
        ("compact", 100, 1),
        ("least-interference", 0, None),
        ("most-parallel", 8, None),
        ("most-used", 0, None),
        ("shortest-route", 120, None),
    ],
)
def test_each_rule_reaches_its_value_by_hand(rule, value, tracks):
    answer = capkit.platform(NEAR_AND_FAR, IN_TURN, rule=rule)
    assert (answer.value, answer.status, answer.ok) == (value, "optimal", True)
    assert tracks in (None, answer.timetable["track"].nunique())


def test_close_trains_take_different_throat_cells_where_they_can():
    close = timetable(("A", "any", "", 100, 160), ("B", "any", "", 200, 260))
    assert capkit.platform(NEAR_AND_FAR, close, rule="least-interference").timetable["track"].nunique() == 2
    assert capkit.platform(station({"1": "a", "2": "a"}), close, rule="least-interference").value == 1


def test_lengths_the_safety_interval_and_kept_tracks_bind():
    short = station({"1": "a", "2": "bc"}, lengths={"1": 300})
    assert capkit.platform(short, timetable(("A", "long", "", 100, 200))).timetable["track"].tolist() == ["2"]
    assert [capkit.platform(NEAR_AND_FAR, IN_TURN, safety_s=s).value for s in (100, 101)] == [2, 3]
    far = timetable(("A", "any", "2", 100, 200))
    assert [capkit.platform(NEAR_AND_FAR, far, keep=keep).value for keep in (False, True)] == [1, 2]


def test_the_front_has_every_trade():
    answer = capkit.platform(NEAR_AND_FAR, IN_TURN, front=True, track_costs={("any", "1"): 5})
    assert answer.front.to_numpy().tolist() == [[0, 4, True], [5, 3, True], [10, 2, True]]
    assert [list(plan["track"]).count("1") for plan in answer.front_timetables] == [0, 1, 2]


def test_trains_that_do_not_fit_are_dropped_or_shifted_as_little_as_can_be():
    one = station({"1": ""})
    rows = timetable(("A", "any", "", 100, 200), ("B", "any", "", 170, 330), ("C", "any", "", 300, 400))
    fewer = capkit.platform(one, rows)
    assert (fewer.dropped, fewer.measure, fewer.value, fewer.bound, fewer.ok) == (("B",), "dropped", 1, 1, False)
    assert fewer.clashes[["train", "other_train"]].to_numpy().tolist() == [["A", "B"], ["B", "C"]]
    moved = capkit.platform(one, rows, max_shift_s=100, shift_step_s=10)
    assert (moved.dropped, moved.measure, moved.value, moved.status) == ((), "shift", 60, "optimal")
    assert capkit.check(one, moved.timetable).ok


def test_in_a_long_full_day_only_the_trains_that_were_moved_move_back():
    starts = [100 * n + 30 * (n % 10 == 5) for n in range(1, 41)]
    rows = timetable(*((f"T{n}", "any", "", start, start + 100) for n, start in enumerate(starts, 1)))
    answer = capkit.platform(station({"1": ""}), rows, max_shift_s=60, shift_step_s=30)
    assert answer.shifts.to_numpy().tolist() == [[f"T{n}", -30] for n in (5, 15, 25, 35)]


def test_bad_options_and_dwells_are_named():
    with pytest.raises(capkit.InputError, match='"A" dwells 5 s'):
        capkit.platform(NEAR_AND_FAR, timetable(("A", "any", "", 100, 105)))
    with pytest.raises(capkit.InputError, match="track_costs names '9'"):
        capkit.platform(NEAR_AND_FAR, IN_TURN, track_costs={"9": 1})


@pytest.mark.parametrize("seed", range(25))
def test_the_fewest_dropped_is_what_trying_everything_finds(seed):
    case = random_station(seed, cyclic=True, trains=4)
    case = replace(case, train_types=tuple(replace(t, stops=t.stops[:1]) for t in case.train_types))
    rows = random_timetable(case, seed, 12)
    mix, stops = with_mix(case, mix_of(rows)), rows.to_dict("records")
    fewest = len(stops)
    for choice in product(*([None, *paths(case, case.type_by_name[stop["type"]])] for stop in stops)):
        if choice.count(None) < fewest:
            taken = [path for path in choice if path]
            plan = rows[[path is not None for path in choice]].assign(
                route_in=[p.routes[0].name for p in taken],
                track=[p.tracks[0] for p in taken],
                route_out=[p.routes[1].name for p in taken],
            )
            fewest = fewest if violations(mix, plan) else choice.count(None)
    answer = capkit.platform(case, rows)
    assert (len(answer.dropped), answer.status, answer.clashes.empty) == (fewest, "optimal", not fewest)


def test_random_insertion_on_one_track_parks_as_renyi_found():
    """Equal holds dropped at random cover 74.76% of a long line, where a plan covers it all."""
    case = replace(station({"1": ""}, dwell=(100, 101)), operating_hours=1.25).with_traffic({"any": 2})
    answer = capkit.insert_randomly(case, runs=100, time_limit=0.3)
    assert answer.compressed.capacity == 45
    assert answer.runs["trains"].mean() == pytest.approx(0.7476 * 46 - 1, abs=0.6)
    assert len(answer.timetable) == answer.runs["trains"].max() and capkit.check(case, answer.timetable).ok


def test_random_insertion_says_when_it_sets_fixed_times_aside():
    """One track cannot take a train every 30 s that stays for 100 s."""
    case = replace(station({"1": ""}, dwell=(100, 101)), traffic=(Traffic("any", 2, every_s=30),))
    answer = capkit.insert_randomly(case, runs=2, effort=0.01)
    assert "are set aside" in str(answer) and set(answer.timetable["type"]) == {"any"}


def test_ctrl_c_gives_the_random_runs_so_far(monkeypatch):
    def press(_, done, text=""):
        if done == 0.03:
            raise KeyboardInterrupt

    monkeypatch.setattr(Progress, "update", press)
    answer = capkit.insert_randomly(station({"1": ""}).with_traffic({"any": 2}), runs=100)
    assert len(answer.runs) == 3 and "interrupted" in str(answer)
