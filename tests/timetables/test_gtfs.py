"""One station's day from a GTFS feed."""

import pytest

import capkit
from capkit.cli import main

FILES = {
    "stops": "stop_id,stop_name,parent_station,platform_code\n"
    "S,Central,,\nS1,Central,S,1\nS2,Central,S,2\nW,West,,\nE,East,,",
    "routes": "route_id,route_type\nR,2\nBus,3",
    "calendar": "service_id,monday,tuesday,wednesday,thursday,friday,saturday,sunday,start_date,end_date\n"
    "week,1,1,1,1,1,0,0,20260101,20261231",
    "calendar_dates": "service_id,date,exception_type\nweek,20260106,2\nextra,20260106,1",
    "trips": "trip_id,route_id,service_id,block_id\nin,R,week,b\nout,R,week,b\nbus,Bus,week,\nshuttle,R,extra,",
    "frequencies": "trip_id,start_time,end_time,headway_secs\nshuttle,08:00:00,09:00:00,1200",
    "stop_times": "trip_id,stop_sequence,stop_id,arrival_time,departure_time\n"
    "in,10,S1,23:58:00,23:58:00\nout,1,S1,24:10:00,24:10:00\nin,9,W,23:40:00,23:40:00\nout,2,W,24:30:00,24:30:00\n"
    "bus,1,W,10:00:00,10:00:00\nbus,2,S2,10:10:00,10:10:00\n"
    "shuttle,1,W,0:00:00,0:00:00\nshuttle,2,S2,,\nshuttle,3,E,0:10:00,0:10:00",
}
SECOND_PART = "\npart,1,{0},{1},{1}\npart,2,{2},{3},{3}"


def feed(folder, **more):
    for name in FILES | more:
        (folder / f"{name}.txt").write_text(FILES.get(name, "") + more.get(name, "") + "\n")
    return folder


def test_a_block_links_an_arrival_to_a_departure_past_midnight(tmp_path):
    day = capkit.read_gtfs(feed(tmp_path), "central", "2026-01-05")
    columns = ["train", "kind", "platform_in", "arrival_s", "departure_s"]
    assert day.trains[columns].to_numpy().tolist() == [["in/out", "turnback", "1", 86_280, 87_000]]
    assert "passing, freight or empty trains" in str(day)
    assert capkit.assess(day.case, day.timetable, free_choice=False).ok
    with pytest.warns(capkit.CapkitWarning, match="a greater longest_turn_s"):
        unlinked = capkit.read_gtfs(tmp_path, "S1", "20260105", longest_turn_s=600)
    assert unlinked.trains["kind"].tolist() == ["ends", "starts"]


def test_calendar_dates_and_frequencies_decide_the_day(tmp_path):
    with pytest.warns(capkit.CapkitWarning, match="spread evenly|frequencies|no dwells"):
        day = capkit.read_gtfs(feed(tmp_path), "S", "2026-01-06")
    assert day.trains["arrival_s"].tolist() == [29_100, 30_300, 31_500]
    assert capkit.assess(day.case, day.timetable, free_choice=False).ok


@pytest.mark.parametrize(
    ("station", "date", "more", "message"),
    [
        ("Centrl", "2026-01-05", {}, 'Did you mean "Central"'),
        ("S", "2026-01-10", {}, "No service runs on 2026-01-10"),
        ("S", "5 Jan", {}, "must be a date"),
        ("S", "2026-01-05", {"stop_times": "\nout,3,E,noon,noon"}, 'stop_times.txt row 11: "noon"'),
    ],
)
def test_faults_are_named(tmp_path, station, date, more, message):
    with pytest.raises(capkit.InputError, match=message):
        capkit.read_gtfs(feed(tmp_path, **more), station, date)


def test_blocks_and_linked_trips_say_which_portions_belong_together(tmp_path):
    part = SECOND_PART.format("S1", "24:12:00", "E", "24:40:00")
    split = capkit.read_gtfs(feed(tmp_path, trips="\npart,R,week,b", stop_times=part), "S", "2026-01-05")
    assert split.portions[["event", "movement", "trip"]].to_numpy().tolist() == [
        ["arrival", 1, "in"],
        ["departure", 1, "out"],
        ["departure", 2, "part"],
    ]
    more = {
        "trips": "\npart,R,week,",
        "stop_times": SECOND_PART.format("E", "23:30:00", "S1", "24:00:00"),
        "transfers": "transfer_type,from_trip_id,to_trip_id\n4,part,out\n4,in,out",
    }
    join = capkit.read_gtfs(feed(tmp_path, **more), "S", "2026-01-05")
    assert list(join.trains["train"]) == ["in+part/out"]
    assert list(join.timetable["train"]) == ["in in", "part in", "out out"]


def test_the_command_needs_a_station_and_a_date_and_writes_a_case(tmp_path, capsys):
    assert main(["import", str(feed(tmp_path))]) == 2
    told = capsys.readouterr().err
    assert '--station and --date. Its stations are "Central"' in told and "2026-01-01 to 2026-12-31" in told
    out = tmp_path / "case"
    assert main(["import", str(tmp_path), "--station", "S", "--date", "2026-01-05", "--out", str(out)]) == 0
    assert main(["assess", str(out), str(out / "timetable.csv"), "--no-free-choice"]) == 0


def test_a_terminal_of_the_sample_goes_from_the_feed_to_an_assessment(public):
    sample = public / "gtfs" / "hmrl_2026-01-03.zip"
    with pytest.warns(capkit.CapkitWarning, match="turns of 0 s at JBS, RDG"):
        day = capkit.read_gtfs(sample, "LBN", "2026-01-05")
    assert day.turnbacks.value_counts(["stop_in", "stop_out"]).to_dict() == {("LBN1", "LBN2"): 207}
    answer = capkit.assess(day.case, day.timetable, free_choice=False)
    assert answer.trains == 215 and capkit.check(day.case, answer.timetable, period_s=answer.cycle_s).ok
    with pytest.warns(capkit.CapkitWarning) as doubts:
        capkit.read_gtfs(sample, "Raidurg", "2026-01-05")
    assert any("53 turns of 0 s" in str(doubt.message) for doubt in doubts)
