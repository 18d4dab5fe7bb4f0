"""Timetables in seconds or clock times, past midnight, and with turn-backs as two rows."""

import re
from dataclasses import replace

import pandas as pd
import pytest

import capkit
from capkit import CapkitWarning, InputError
from capkit.core.files.writing import csv_text, workbook_bytes
from capkit.station.case import Stop, TrainType


@pytest.fixture
def read(tmp_path):
    def read(*rows, header="train,type,arrival,departure,turns_into", case=None, assigned=False):
        (tmp_path / "plan.csv").write_text("\n".join([header, *rows]))
        frame = capkit.read_timetable(tmp_path / "plan.csv", case, assigned=assigned)
        return list(frame[["train", "arrival_s", "departure_s"]].itertuples(index=False, name=None))

    return read


def test_what_is_written_is_read_back_and_plain_names_stay_plain(tmp_path):
    rows = [("=1+1", "XT", "", "007", "XD3", 0, 60), ("XT-1", "XT", "XA3", "-3", "", 90000, 90060)]
    frame = pd.DataFrame(rows, columns=["train", "type", "route_in", "track", "route_out", "arrival_s", "departure_s"])
    assert csv_text(frame).splitlines()[1:] == ["'=1+1,XT,,007,XD3,0,60", "XT-1,XT,XA3,-3,,90000,90060"]
    (tmp_path / "a.csv").write_text(csv_text(frame))
    (tmp_path / "a.xlsx").write_bytes(workbook_bytes({"summary": pd.DataFrame({"key": ["a"]}), "plan": frame}))
    for source in (frame, tmp_path / "a.csv", tmp_path / "a.xlsx"):
        pd.testing.assert_frame_equal(capkit.read_timetable(source), frame)


def test_a_stop_may_run_past_midnight(read):
    assert read("a,XT,23:58,00:03") == read("a,XT,23:58,24:03") == [("a", 86280, 86580)]
    assert read("a,XT,23:50,23:59", "a,,00:02,00:10") == [("a", 85800, 86340), ("a", 86520, 87000)]


def test_a_list_in_time_order_runs_on_past_midnight_and_says_so(read):
    with pytest.warns(CapkitWarning, match="row 3: the list runs past midnight"):
        assert read("a,XT,23:50,23:55", "b,XT,00:10,00:12")[1] == ("b", 87000, 87120)
    assert read("a,XT,20:00,20:05", "b,XT,06:00,06:05")[1] == ("b", 21600, 21900)


def test_an_early_train_that_a_late_one_may_meet_draws_a_warning(read):
    with pytest.warns(CapkitWarning, match="If they meet, write 24:02"):
        assert read("a,XT,00:02,00:04", "b,XT,23:58,00:05")[0] == ("a", 120, 240)


def test_seconds_out_of_order_are_left_for_the_checker(read):
    assert read("a,XT,86000,60", header="train,type,arrival_s,departure_s") == [("a", 86000, 60)]


def test_an_arrival_and_the_departure_that_it_turns_into_are_one_train(read):
    assert read("102,,,00:10", "101,BDtr,23:55,,102") == [("101/102", 86100, 87000)]


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        (["a,XT,10:00,09:55"], 'row 2: the departure of "a" at 09:55 is before its arrival at 10:00'),
        (["a,XT,7:00,,b", "b,XT,,7:10,a"], "into itself"),
        (["a,XT,7:00,,x"], '"a" turns into "x", which has no row'),
        (["a,XT,7:00,7:05,b", "b,XT,,7:10"], 'If "a" gains or loses a portion here, name it in its own turns_into'),
        (["a,XT,7:00,"], '"a" has no departure'),
        (["a,,7:00,7:05"], '"a" has no type'),
        ([], "plan.csv: there are no trains"),
    ],
)
def test_a_timetable_that_makes_no_sense_is_refused(read, rows, message):
    with pytest.raises(InputError, match=re.escape(message)):
        read(*rows)


@pytest.mark.parametrize(
    "header",
    [
        "Train,Type,Platform,Arrival,Departure",
        "Headcode,Train type,Plat.,Arr,Dep",
        "Zug,Gattung,Gleis,Ankunft,Abfahrt",
        "trip_id,category,platform_code,arrival_time,departure_time",
    ],
)
def test_the_usual_names_of_each_column_are_read(tmp_path, header):
    (tmp_path / "plan.csv").write_text(f"{header}\n101,local,2,08:00,08:09")
    assert capkit.read_timetable(tmp_path / "plan.csv").to_numpy().tolist() == [
        ["101", "local", "", "2", "", 28800, 29340]
    ]


@pytest.mark.parametrize(("more", "named"), [("Peron,remarks", "Peron"), ("track,Platform", "Platform")])
def test_an_unread_column_that_could_change_the_answer_is_named(read, more, named):
    with pytest.warns(CapkitWarning) as caught:
        read("a,XT,7:00,7:05,1,2", header=f"train,type,arrival,departure,{more}")
    assert [re.search('"(.*)" is not read', str(warning.message))[1] for warning in caught] == [named]


def test_a_train_that_starts_or_ends_on_a_track_needs_no_time_there(read, bdd):
    stop = Stop(60, 36_000)
    case = replace(bdd, train_types=(TrainType("out", "*", "XD", (stop,)), TrainType("in", "XA", "*", (stop,))))
    assert read("a,out,,05:30", "b,in,23:00,", case=case) == [("a", 18840, 19800), ("b", 82800, 83760)]


def test_a_case_is_taken_in_every_form(read):
    assert read("a,XT,7:00,7:05", case="bdd") == read("a,XT,7:00,7:05", case=capkit.example_path("bdd"))
    assert capkit.variations.with_trains("bdd", 5).trains == 5
    assert capkit.variations.spare_tracks("bdd") == capkit.variations.spare_tracks(capkit.load("bdd"))
    assert capkit.layout.conflicts("bdd").equals(capkit.layout.conflicts(capkit.load("bdd")))
    assert capkit.layout.add_crossover("bdd") == capkit.layout.add_crossover(capkit.load("bdd"))


def test_tracks_are_needed_unless_they_are_to_be_assigned_and_names_are_the_cases(read, bdd):
    with pytest.raises(InputError, match='row 2: "a" has no track'):
        read("a,XT,7:00,7:05", assigned=True)
    with pytest.raises(InputError, match='row 2: type "XTT" is not in BDD. Did you mean "XT"'):
        read("a,XTT,7:00,7:05", case=bdd)


def test_a_ring_of_turns_names_only_its_own_trains():
    rows = pd.DataFrame({"train": list("ABCD"), "type": "x", "turns_into": ["B", "A C", "D", ""]})
    with pytest.raises(capkit.InputError) as refused:
        capkit.read_timetable(rows.assign(arrival_s=1, departure_s=1), assigned=False)
    assert sorted(problem.split('"')[1] for problem in refused.value.problems) == ["A", "B"]
