"""A feed's day on the planner's own layout."""

import math
from pathlib import Path

import pandas as pd
import pytest
from feeds import DATE, STOPS, read, write_feed

import capkit
from capkit.cli import main
from capkit.core.wording import clock

TRIPS = {
    "re1 RE7": "Z@7:50 T2@8:00-8:02 A@8:10",
    "re2 RE7": "A@8:10 T5@8:20-8:22 Z@8:30",
    "s1 S1": "N@8:20 T3@8:30",
    "s2 S1": "T3@8:40 N@8:50",
    "x X": "B@8:40 T5@9:00-9:09 Z@9:20",
}
MORE_STOPS = STOPS + " T5,Town,T,5a,50,8"


@pytest.fixture
def feed(tmp_path):
    return write_feed(tmp_path / "feed", TRIPS, MORE_STOPS)


def booked(day):
    return {row[0]: row[1:] for row in day.timetable[["train", "type", "from", "track", "to"]].to_numpy().tolist()}


def test_platforms_neighbours_and_lines_find_their_tracks_borders_and_types(feed):
    day = read(feed, onto="neustadt")
    assert booked(day) == {
        "re1": ["RE east", "W in", "2", "E out"],
        "re2": ["RE west", "E in", "5", "W out"],
        "s1/s2": ["S", "N in", "3", "N out"],
        "x": ["X through E in-W out", "E in", "5", "W out"],
    }
    assert day.case.trains == 4 and day.case.period_s is None and day.case.routes == capkit.load("neustadt").routes
    assert capkit.assess(day.case, day.timetable, free_choice=False).ok
    assert "No train type is matched to line X" in str(day) and "compass" in str(day)


def test_a_corrected_matching_is_given_back_and_stays_as_written(feed, tmp_path):
    out = tmp_path / "day"
    command = ["import", str(feed), "--station", "Town", "--date", DATE, "--onto", "neustadt", "--out", str(out)]
    assert main(command) == 0
    file = out / "matching.csv"
    corrected = (
        file.read_text().replace("platform,2,2,", "platform,2,1,") + "To,near,n out,RE7,,,\nline,X,IC west,,,,\n"
    )
    file.write_text(corrected)
    assert main(command) == 2  # it would lose the corrections
    assert main([*command, "--matching", str(file)]) == 0 and file.read_text() == corrected
    rows = pd.read_csv(out / "timetable.csv", dtype=str).set_index("train")
    assert list(rows.loc["re1", ["track", "to"]]) == ["1", "N out"]
    assert capkit.load(out).type_by_name[rows.loc["x", "type"]].length_m == 320
    assert main(["assess", str(out), str(out / "timetable.csv"), "--no-free-choice"]) == 0


def test_a_faulty_matching_names_its_rows(feed):
    rows = [("platform", "2", "9"), ("from", "Near", "E out"), ("line", "X", "IC")]
    with pytest.raises(capkit.InputError) as raised:
        read(feed, onto="neustadt", matching=pd.DataFrame(rows, columns=["kind", "feed", "case"]))
    assert [problem.split(": ")[1][:22] for problem in raised.value.problems] == [
        '"9" is not a track in ',
        '"E out" is not a borde',
        '"IC" is not a train ty',
    ]
    typo = pd.DataFrame([("from", "Neer", "N in")], columns=["kind", "feed", "case"])
    assert 'no train has "Neer". Did you mean "Near"?' in str(read(feed, onto="neustadt", matching=typo))


def matching(*rows):
    return pd.DataFrame([(*row, "")[:4] for row in rows], columns=["kind", "feed", "case", "line"])


def test_a_stop_may_be_several_tracks_or_one_for_each_line(tmp_path):
    trips = {
        "a RE": "Z@7:50 T1@8:00-8:10 A@8:20",
        "b RE": "Z@7:55 T1@8:05-8:07 A@8:17",
        "c RE": "Z@8:20 T1@8:30-8:32 A@8:40",
        "d IC": "Z@8:50 T1@9:00-9:02 A@9:10",
    }
    given = matching(("platform", "1", "2, 1"), ("platform", "1", "1", "IC"))
    day = read(write_feed(tmp_path, trips), onto="neustadt", matching=given)
    assert list(day.timetable["track"]) == ["2", "1", "2", "1"]


def test_a_train_with_no_dwell_takes_its_types_least(tmp_path):
    day = read(write_feed(tmp_path, {"a RE7": "Z@7:50 T2@8:00 A@8:10"}), onto="neustadt")
    assert day.timetable[["type", "arrival_s", "departure_s"]].to_numpy().tolist() == [["RE east", 28_740, 28_800]]
    assert "their types' least is taken" in str(day) and "gives no dwells" not in str(day)


def test_a_service_keeps_to_its_running_line_whatever_its_platform(public, tmp_path):
    """The feed has only the platforms and the neighbours of the real day, and no name that gives a line away."""
    folder = public / "liverpool-street"
    real = pd.read_csv(folder / "timetable.csv")
    neighbours, trips = {"EL": "A", "ML": "B", "SL": "C"}, {}
    for number, row in enumerate(real.itertuples()):
        origin, goal = (neighbours[line] for line in row.type.split("-"))
        times = [clock(s) for s in (row.arrival_s - 300, row.arrival_s, row.departure_s, row.departure_s + 300)]
        trips[f"in{number} {origin} b{number}"] = f"{origin}@{times[0]} {row.track}@{times[1]}"
        trips[f"out{number} {goal} b{number}"] = f"{row.track}@{times[2]} {goal}@{times[3]}"
    stops = "T,Town,,,, A,Ash,,,, B,Birch,,,, C,Cedar,,,, " + " ".join(f"P{n},Town,T,{n},," for n in range(1, 19))
    day = read(write_feed(tmp_path, trips, stops), onto=folder, longest_turn_s=30_000)
    both = day.timetable.merge(real, on=["track", "arrival_s"], suffixes=("", "_real"))
    assert len(both) == 680 and (both["from"].str[:2] + "-" + both["to"].str[:2] == both["type_real"]).mean() > 0.95


def test_with_no_platforms_each_line_has_a_pair_of_running_lines(public, tmp_path):
    trips = {}
    for hour, stop in enumerate("ABC", 8):
        trips[f"in{stop} {stop} {stop}"] = f"{stop}@{hour}:00 T@{hour}:10"
        trips[f"out{stop} {stop} {stop}"] = f"T@{hour}:20 {stop}@{hour}:30"
    feed = write_feed(tmp_path, trips, "T,Town,,,, A,Ash,,,, B,Birch,,,, C,Cedar,,,,")
    day = read(feed, onto=public / "liverpool-street")
    assert sorted(day.timetable["from"] + " " + day.timetable["to"]) == ["EL_UP EL_DN", "ML_UP ML_DN", "SL_UP SL_DN"]


def test_what_the_layout_cannot_take_is_told(tmp_path):
    trips = {
        "bay": "Z@7:50 T3@8:00-8:02 A@8:10",
        "nowhere": "Z@8:50 T9@9:00-9:02 A@9:10",
        "in R b": "Z@9:50 T1@10:00",
        "out R b": "T2@10:20 Z@10:30",
    }
    day = read(write_feed(tmp_path, trips, STOPS + " T9,Town,T,9,50,8"), onto="neustadt")
    assert "2 trains cannot use the track matched" in str(day) and "No track is matched to platform 9" in str(day)
    assert list(day.timetable["train"]) == ["bay", "nowhere", "in/out in", "in/out out"]


def station_map(file, degrees):
    """A double track through two platforms, with a crossover at each end, turned by `degrees` from west to east."""
    turn = complex(math.cos(math.radians(degrees)), math.sin(math.radians(degrees)))
    places = {100 * track + n: complex(x, 5 * track) for track in (1, 2) for n, x in enumerate(range(-1200, 1201, 200))}
    places |= {300: complex(-200, 7.5), 301: complex(200, 7.5)}
    nodes = (
        f'<node id="{key}" lat="{50 + (at * turn).imag / 111195}" lon="{8 + (at * turn).real / 71475}"/>'
        for key, at in places.items()
    )
    ways = [(range(100 * t, 100 * t + 13), {"railway": "rail", "railway:track_ref": t}) for t in (1, 2)]
    ways += [(ends, {"railway": "rail", "service": "crossover"}) for ends in ((102, 203), (109, 210))]
    ways += [((300, 301), {"railway": "platform"})]
    lines = (
        f'<way id="{number}">'
        + "".join(f'<nd ref="{ref}"/>' for ref in refs)
        + "".join(f'<tag k="{k}" v="{v}"/>' for k, v in tags.items())
        + "</way>"
        for number, (refs, tags) in enumerate(ways, 1)
    )
    file.write_text(f'<osm version="0.6">{"".join(nodes)}{"".join(lines)}</osm>')
    return file


@pytest.mark.parametrize("degrees", [0, 180])
def test_a_map_and_a_feed_give_an_assessment_in_three_commands(tmp_path, capsys, degrees):
    """Two trains stand side by side, so they clash unless each direction has a line of its own."""
    trips = {"east": "Z@7:50 T1@8:00-8:01 A@8:10", "west": "B@7:40 T2@8:00-8:01 Z@8:10"}
    feed, layout, day = write_feed(tmp_path / "feed", trips), tmp_path / "layout", tmp_path / "day"
    assert main(["import", str(station_map(tmp_path / "town.osm", degrees)), "--out", str(layout)]) == 0
    assert (
        main(["import", str(feed), "--station", "Town", "--date", DATE, "--onto", str(layout), "--out", str(day)]) == 0
    )
    assert f"Next: capkit assess {day} {day / 'timetable.csv'}" in capsys.readouterr().out
    assert main(["assess", str(day), str(day / "timetable.csv"), "--no-free-choice"]) == 0


FILES = Path(__file__).parents[1] / "files"


def test_a_train_whose_line_does_not_reach_the_depot_comes_and_goes_by_that_line():
    folder = FILES / "onto" / "depot-out-of-reach"
    layout = capkit.read_layout(folder / "map.osm", station="Birch")
    day = read(folder / "feed", "Birch", onto=layout)
    assert {name: (origin, goal) for name, (_, origin, _, goal) in booked(day).items()} == {
        "r1 out": ("east-yard-1", "east-1"),
        "s1 out": ("east-2", "east-2"),
        "r9 in": ("east-1", "east-yard-1"),
        "s9 in": ("east-2", "east-2"),
    }
    again = read(folder / "feed", "Birch", onto=layout, matching=day.matching)
    assert again.timetable.equals(day.timetable)


@pytest.fixture(scope="module", params=["one-way", "no directions"])
def terminus(request, tmp_path_factory):
    """Platforms 1 and 2 meet only in the siding behind them, which is track 103."""
    text = (FILES / "layouts" / "osm" / "reversing-siding.osm").read_text()
    file = tmp_path_factory.mktemp("terminus") / "map.osm"
    file.write_text(text if request.param == "one-way" else text.replace("oneway", "note"))
    return capkit.read_layout(file, station="Birch")


@pytest.mark.parametrize(("comes", "goes"), [("T1", "T2"), ("T", "T")])
def test_trains_reverse_behind_the_platforms(terminus, tmp_path, comes, goes):
    """The train that leaves at 8:11 cannot be the one of 8:10, since the shunt takes longer than a minute."""
    trips = {"first M": f"{goes}@8:01 A@8:05", "last M": f"A@8:26 {comes}@8:30"}
    for n, (arrives, leaves) in enumerate([("8:10", "8:11"), ("8:20", "8:21")]):
        trips |= {f"in{n} M": f"A@8:00 {comes}@{arrives}", f"out{n} M": f"{goes}@{leaves} A@8:40"}
    day = read(write_feed(tmp_path, trips), onto=terminus)
    assert not day.left_out and list(day.turnbacks["train"]) == ["in0/out1"]
    turn = day.timetable.query("train == 'in0/out1'")
    assert list(turn["track"]) == ["1", "103", "2"]
    assert (turn["arrival_s"].iloc[0], turn["departure_s"].iloc[-1]) == (8 * 3600 + 600, 8 * 3600 + 1260)
    assessed = capkit.assess(day.case, day.timetable, free_choice=False)
    assert assessed.left_out.empty and set(assessed.violations["rule"]) <= {"conflict"}


def test_a_turn_that_is_too_short_for_its_shunt_arrives_earlier(terminus, tmp_path):
    day = read(write_feed(tmp_path, {"in M b": "A@7:50 T1@8:00", "out M b": "T2@8:00 A@8:10"}), onto=terminus)
    shunts_s = sum(day.case.route_by_name[name].run_s for name in day.timetable["route_in"][1:])
    assert (day.timetable["arrival_s"].min(), day.timetable["departure_s"].max()) == (28_800 - shunts_s, 28_800)
    assert shunts_s and "too little time for the shunt of 1 train" in str(day)
