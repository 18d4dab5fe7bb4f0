"""The forms that real feeds take, each of which could be misread without a word."""

import random
import re
import shutil
from pathlib import Path

import pytest
from feeds import DATE, STOPS, read, write_feed

import capkit
from capkit.cli import main

FEEDS = Path(__file__).parents[1] / "files" / "gtfs"


def conflicts(day):
    return capkit.assess(day.case, day.timetable, free_choice=False).conflicts


def kinds(day):
    return dict(zip(day.trains["train"], day.trains["kind"], strict=True))


@pytest.mark.parametrize(("name", "station"), [("no-parents", "Birch"), ("no-blocks", "Terminus")])
def test_a_feed_reads_as_its_control(name, station):
    day, control = read(FEEDS / name, station), read(FEEDS / f"{name}-control", station)
    assert day.timetable.equals(control.timetable) and conflicts(day).empty
    assert ("6 turns inferred" in str(day)) == (name == "no-blocks") and not control.doubts


def test_one_stop_of_a_pair_draws_a_warning_and_several_can_be_named(capsys):
    with pytest.warns(capkit.CapkitWarning, match=r"also call at BW \(Birch\)"):
        assert len(capkit.read_gtfs(FEEDS / "no-parents", "BE", DATE).trains) == 1
    for both in ("BE,BW", "BE BW", ["BE", "BW"]):
        assert list(capkit.read_gtfs(FEEDS / "no-parents", both, DATE).trains["train"]) == ["east1", "west1"]
    assert main(["import", str(FEEDS / "no-parents"), "--station", "BE", "--station", "BW", "--date", DATE]) == 0
    assert "2 trains" in capsys.readouterr().out


@pytest.mark.parametrize(
    ("name", "station", "expected"),
    [
        ("stopper-in-express-out", "T", {"in/out": "turnback"}),
        ("coupled", "Birch", {"toD+toE": "through", "back": "through"}),
        ("split", "Birch", {"trunk/toC+toD": "through", "back": "through"}),
        ("tram-under-parent", "T", {"a": "through"}),
    ],
)
def test_the_trains_are_the_real_ones_and_do_not_clash(name, station, expected):
    day = read(FEEDS / name, station)
    assert kinds(day) == expected and conflicts(day).empty


def test_a_linked_trip_wins_over_a_block():
    assert kinds(read(FEEDS / "link-overrides-block")) == {"a/d": "turnback", "c in": "ends", "b out": "starts"}


def test_trains_of_two_service_days_meet_in_the_night():
    day = read(FEEDS / "across-days")
    assert day.trains[["train", "arrival_s"]].to_numpy().tolist() == [
        ["early", 87_600],
        ["late", 87_600],
        ["x/y", 89_400],
    ]
    assert len(conflicts(day)) == 1


def test_a_day_takes_in_the_night_before_and_loses_none_of_its_own(tmp_path):
    trips = {"late": "A@24:10 T1@24:20-24:21 Z@24:30", "early": "Z@0:10 T1@0:20-0:21 A@0:30"}
    assert list(read(write_feed(tmp_path, trips)).trains["arrival_s"]) == [1_200, 87_600]
    write_feed(tmp_path, trips, calendar_dates="service_id,date,exception_type\nS,20260105,1\nY,20260104,1")
    (tmp_path / "trips.txt").write_text("service_id,trip_id,route_id\nY,late,R\nS,early,R")
    assert list(read(tmp_path).trains["arrival_s"]) == [1_200, 1_200]


def test_a_clock_that_starts_again_at_midnight_runs_on(tmp_path):
    day = read(write_feed(tmp_path, {"a": "A@23:50 T1@23:59-0:01 Z@0:10", "b": "A@23:58 T2@0:08-0:09 Z@0:20"}))
    assert list(day.trains["departure_s"]) == [86_460, 86_940]


def test_a_passing_train_has_its_own_type_and_missing_dwells_are_told(tmp_path):
    day = read(FEEDS / "passing-point")
    assert [(t.stops[0].min_dwell_s, t.stops[0].max_dwell_s) for t in day.case.train_types] == [(120, 420), (0, 0)]
    assert conflicts(day).empty and not day.doubts
    feed = write_feed(tmp_path, {"a": "A@7:50 T1@8:00 Z@8:10"})
    assert "gives no dwells" in str(read(feed))
    assert read(feed, least_dwell_s=40).timetable[["arrival_s", "departure_s"]].to_numpy().tolist() == [
        [28_760, 28_800]
    ]


def test_trips_that_skip_the_station_are_counted(tmp_path):
    trips = {"slow": "Z@7:50 T1@8:00-8:01 A@8:10 B@8:20", "fast": "Z@8:30 B@8:50", "other": "A@9:00 B@9:10"}
    assert "has 1 trip between stations on either side" in str(read(write_feed(tmp_path, trips)))


def test_one_mode_is_read_unless_others_are_chosen():
    feed = FEEDS / "tram-under-parent"
    assert "leaves out 1 tram trip" in str(read(feed)) and len(read(feed).case.tracks) == 1
    assert list(kinds(read(feed, mode="Tram"))) == ["t"]
    both = read(feed, mode="all")
    assert len(both.trains) == 2 and "2 railways" in str(both) and conflicts(both).empty
    with pytest.raises(capkit.InputError, match="Its modes are: rail, tram"):
        read(feed, mode="metro")


def test_sectors_are_one_track_and_a_stop_with_no_number_is_none(tmp_path):
    stops = STOPS + " S,Town,T,1AB,50,8 U,Town,T,1~C-D,50,8 V,Town,T,,50,8 W,Town,T,11,50,8"
    trips = {stop: f"A@{h}:00 {stop}@{h}:10-{h}:11 Z@{h}:20" for h, stop in enumerate(["T1", "S", "U", "V", "W"], 8)}
    day = read(write_feed(tmp_path, trips, stops))
    assert list(day.timetable["track"]) == ["T1", "T1", "T1", "", "W"] and "1AB of 1" in str(day)


def test_stops_of_one_name_are_one_station_only_if_they_lie_together(tmp_path):
    stops = "P,Park~Northbound,,,50,8 Q,Park~(Southbound),,,50.001,8 R,Park,,,51,8 A,Near,,,50,8.1 Z,Other,,,50,7.9"
    trips = {"p": "A@8:00 P@8:10-8:11 Z@8:20", "q": "Z@8:00 Q@8:10-8:11 A@8:20"}
    assert list(kinds(read(write_feed(tmp_path, trips, stops), "park"))) == ["p", "q"]
    write_feed(tmp_path, trips | {"r": "A@9:00 R@9:50-9:51 Z@10:40"}, stops.replace("~Northbound", ""))
    with pytest.raises(capkit.InputError, match=r"Several stations .* P,Q \(at 50.0005, 8.0000\); R"):
        read(tmp_path, "Park")
    assert "more than one station" in str(read(tmp_path, "P,Q,R"))


def test_two_rows_in_a_row_are_one_train(tmp_path):
    trips = {"a": "A@7:50 T1@8:00 T1@8:05 Z@8:15", "b": "A@8:50 T1@9:00-9:01 T2@9:05-9:06 Z@9:15"}
    day = read(write_feed(tmp_path, trips))
    assert kinds(day) == {"a": "through", "b": "through"}
    assert day.timetable[["track", "arrival_s", "departure_s"]].to_numpy().tolist() == [
        ["T1", 28_800, 29_100],
        ["T1", 32_400, 32_460],
        ["T2", 32_700, 32_760],
    ]


def test_a_feed_is_found_in_a_sub_folder_and_its_rows_may_be_in_any_order(tmp_path):
    inner = shutil.copytree(FEEDS / "coupled", tmp_path / "download" / "gtfs" / "2026")
    header, *rows = (inner / "stop_times.txt").read_text().splitlines()
    random.Random(0).shuffle(rows)
    (inner / "stop_times.txt").write_text("\n".join([header, *rows]))
    assert read(tmp_path / "download", "Birch").timetable.equals(read(FEEDS / "coupled", "Birch").timetable)
    assert main(["import", str(tmp_path / "download"), "--station", "Birch", "--date", DATE]) == 0
    shutil.copytree(inner, inner.with_name("2027"))
    with pytest.raises(capkit.InputError, match="more than one stops.txt: gtfs/2026/stops.txt, gtfs/2027"):
        read(tmp_path / "download", "Birch")


@pytest.mark.parametrize(
    "saved",
    [
        lambda text: re.sub(r"(?m)(?<=,)(\d+)(?=,|$)", r"\1.0", text).encode(),
        lambda text: f"sep=;\n{text.replace(',', ';')}".encode("cp1252"),
        lambda text: ("Export\n\n" + text.replace(",", "\t")).encode("utf-16"),
    ],
)
def test_a_feed_may_have_been_through_pandas_or_a_spreadsheet(tmp_path, saved):
    for file in (FEEDS / "split").iterdir():
        (tmp_path / file.name).write_bytes(saved(file.read_text().replace("Birch", "Zürich")))
    assert read(tmp_path, "Zürich").timetable.equals(read(FEEDS / "split", "Birch").timetable)


def test_a_call_of_a_trip_that_the_feed_does_not_list_is_told(tmp_path):
    write_feed(tmp_path, {"a": "A@7:50 T1@8:00-8:01 Z@8:10", "b": "A@8:50 T1@9:00-9:01 Z@9:10"})
    (tmp_path / "trips.txt").write_text("service_id,trip_id,route_id\nS,a,R")
    assert "or a route with a type: b." in str(read(tmp_path))


def test_a_trip_that_reverses_is_told_by_where_its_neighbours_lie(tmp_path):
    stops = STOPS + " C,Branch,,,50.03,8.1"
    assert kinds(read(write_feed(tmp_path, {"a": "A@7:50 T1@8:00-8:06 C@8:15"}, stops))) == {"a": "turnback"}
    assert kinds(read(write_feed(tmp_path, {"a": "A@7:50 T1@8:00-8:01 C@8:15"}, stops))) == {"a": "through"}
    # The neighbours lie on opposite sides, but the line leaves eastward for both.
    way = [(50, 8.1), (50, 8.01), (50, 8), (50.0001, 8.01), (50.02, 8.01), (50, 7.9)]
    shapes = "shape_id,shape_pt_sequence,shape_pt_lat,shape_pt_lon\n"
    shapes += "\n".join(f"s,{place},{lat},{lon}" for place, (lat, lon) in enumerate(way))
    trips = {"a R b s": "A@7:50 T1@8:00-8:06 Z@8:15"}
    assert kinds(read(write_feed(tmp_path, trips))) == {"a": "through"}
    assert kinds(read(write_feed(tmp_path, trips, shapes=shapes))) == {"a": "turnback"}


def test_a_ring_has_two_sides_even_with_no_positions(tmp_path):
    stops = "T,Town,,,, T1,Town,T,1,, A,Near,,,, B,Far,,,, Z,Other,,,,"
    trips = {"a R b": "T1@7:00 A@7:10 B@7:20 Z@7:30 T1@7:40", "b R b": "T1@7:42 A@7:52 B@8:02"}
    assert kinds(read(write_feed(tmp_path, trips, stops))) == {"a out": "starts", "a/b": "through"}


def test_a_terminus_with_a_stop_for_each_direction_turns_its_trains_in_order(tmp_path):
    stops = "TN,Town,,NB,50,8 TS,Town,,SB,50,8 AN,Near,,NB,50,8.1 AS,Near,,SB,50,8.1"
    trips = {f"in{n}": f"AN@7:{n}0 TN@8:{n}0" for n in range(4)} | {
        f"out{n}": f"TS@8:{n + 1}5 AS@9:{n}0" for n in range(4)
    }
    day = read(write_feed(tmp_path, trips, stops), "Town")
    assert kinds(day) == {f"in{n}/out{n}": "turnback" for n in range(4)} and conflicts(day).empty


def test_trains_that_really_clash_are_not_taken_for_portions(tmp_path):
    trips = {"a": "A@7:50 T1@8:00-8:01 Z@8:10", "b": "A@7:53 T1@8:00-8:01 Z@8:13"}
    day = read(write_feed(tmp_path, trips))
    assert len(day.trains) == 2 and "two trains on one platform" in str(day)
    side_by_side = {"a M": "A@7:50 T@8:00-8:01 Z@8:10", "b M": "A@7:50 T@8:00-8:01 Z@8:10"}
    assert len(read(write_feed(tmp_path, side_by_side)).trains) == 2


def copy_of(name, tmp_path, file, old, new):
    feed = shutil.copytree(FEEDS / name, tmp_path / name)
    text = (feed / file).read_text()
    assert old in text
    (feed / file).write_text(text.replace(old, new))
    return feed


def test_a_link_holds_only_at_the_stops_that_it_names(tmp_path):
    assert kinds(read(FEEDS / "link-elsewhere", "Birch")) == {"front in": "ends", "rear": "through"}
    assert len(read(FEEDS / "link-elsewhere", "Cedar").trains) == 1
    at_birch = copy_of("link-elsewhere", tmp_path, "transfers.txt", "C,C", "B,B1")
    assert list(read(at_birch, "Birch").trains["link"]) == ["transfer"]


def test_trips_that_are_given_by_frequency_are_never_coupled():
    day = read(FEEDS / "headways-coupled", "Birch")
    assert len(day.trains) == 10 and "coupled" not in str(day)


@pytest.mark.parametrize(("first_out", "dwell_s"), [("06:10:00", 600), ("06:10:30", 630)])
def test_no_instant_turn_is_inferred_at_a_stop_with_no_platform_code(tmp_path, first_out, dwell_s):
    day = read(copy_of("instant-turns", tmp_path, "frequencies.txt", "out,06:10:00", f"out,{first_out}"), "Birch")
    turns = day.turnbacks.query("line == 'L1'")
    assert list(turns["departure_s"] - turns["arrival_s"]) == [dwell_s] * 6


@pytest.mark.parametrize(
    ("old", "new", "hours"),
    [
        ("", "", [8, 22]),
        ("B,1,America/Los_Angeles", "B,1,Europe/Paris", [8, 22]),  # a platform keeps its station's time
        ("America/Los_Angeles", "America/Halifax", [12, 26]),
        ("America/Los_Angeles", "", [11, 25]),
        ("America/Los_Angeles", "Nowhere", [11, 25]),
    ],
)
def test_times_are_by_the_stations_clock(tmp_path, old, new, hours):
    day = read(copy_of("station-time-zone", tmp_path, "stops.txt", old, new), "Birch")
    assert list(day.trains["arrival_s"] / 3600) == hours


def test_a_trips_own_type_comes_before_its_routes(tmp_path):
    assert list(read(FEEDS / "replacement-bus", "Birch").trains["train"]) == ["train"]
    feed = copy_of("replacement-bus", tmp_path, "trips.txt", "bus,3", "bus,109")
    (feed / "routes.txt").write_text("route_id,route_type\nR,3\n")
    assert list(read(feed, "Birch").trains["train"]) == ["bus"]


def test_a_train_that_is_listed_twice_is_one(tmp_path):
    day = read(FEEDS / "listed-twice", "Birch")
    assert list(day.timetable["track"]) == ["B1"] and "first's is taken: t1 and t1copy" in str(day)
    assert len(read(copy_of("listed-twice", tmp_path, "trips.txt", "t1copy,4711", "t1copy,4713"), "Birch").trains) == 2


def test_a_made_up_layout_starts_with_an_assumed_supplement():
    signalling = read(FEEDS / "replacement-bus", "Birch").case.settings["signalling"]
    assert signalling == {"supplement_percent": 5, "assumed": ["supplement_percent"]}
