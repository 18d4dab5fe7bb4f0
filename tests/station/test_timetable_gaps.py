"""Timetables that give times at only some points, on a line that can be checked by hand."""

from dataclasses import replace

import pandas as pd
import pytest

import capkit
from capkit.core.errors import CapkitWarning
from capkit.station.case import Case, Cell, Lock, Route, Stop, TrainType

pytestmark = pytest.mark.filterwarnings("ignore:The timetable leaves out")
COLUMNS = ["train", "type", "track", "arrival", "departure"]


def line(slack_s=None, middle=None):
    """W, then Ash, Box and Cray with two tracks each, then E. Ash to Box takes 100 s, and Box to Cray 300 s."""
    tracks = {station: [f"{station} {number}" for number in "12"] for station in ("Ash", "Box", "Cray")}
    cells = tuple(Cell(t, "track", tags=(s,), station=s) for s, own in tracks.items() for t in own)
    legs = zip([["W"], *tracks.values()], [*tracks.values(), ["E"]], (60, 100, 300, 60), strict=True)
    routes = tuple(
        Route(f"{a}-{b}", a, b, run_s, tuple(Lock(end, 0, 0) for end in (a, b) if len(end) > 1))
        for origins, destinations, run_s in legs
        for a in origins
        for b in destinations
    )
    stops = [Stop(30, 200, (station,), slack_s=slack_s) for station in tracks]
    stops[1] = replace(stops[1], **(middle or {}))
    return Case("line", 18, cells, routes, (TrainType("t", "W", "E", tuple(stops)),))


def read(case, *rows):
    table = pd.DataFrame([("1", "t", *row) for row in rows], columns=COLUMNS)
    found = capkit.read_timetable(table, case, assigned=False)
    return [(row.track, row.arrival_s % 3600, row.departure_s % 3600) for row in found.itertuples()]


def test_a_missing_row_gets_its_least_dwell_and_the_runs_share_the_spare_time():
    """600 s less 100 + 30 + 300 leaves 170 s, a quarter of it for the first run."""
    with pytest.warns(CapkitWarning, match="leaves out 4 times of 1 train"):
        found = read(line(), ("Ash 2", "", "07:01"), ("Cray", "07:11", ""))
    assert found == [("Ash 2", 30, 60), ("", 203, 233), ("", 660, 690)]


def test_what_the_slack_cannot_take_is_spent_standing():
    assert read(line(slack_s=20), ("Ash", "07:00", "07:01"), ("Cray", "07:11", "07:12"))[1] == ("", 180, 340)


@pytest.mark.parametrize(("arrival", "at_box"), [("07:08", (165, 165)), ("07:11", (180, 340))])
def test_an_optional_stop_is_passed_unless_the_train_must_wait(arrival, at_box):
    case = line(slack_s=20, middle={"optional": True})
    assert read(case, ("Ash", "07:00", "07:01"), ("Cray", arrival, "07:12"))[1][1:] == at_box


def test_times_are_worked_out_across_midnight():
    table = pd.DataFrame([("1", "t", "Ash", "", "23:58"), ("1", "t", "Cray", "00:08", "")], columns=COLUMNS)
    found = capkit.read_timetable(table, line(), assigned=False)
    assert list(found.arrival_s - 86_400) == [-150, 23, 480]


def test_a_station_says_whose_track_is_meant():
    rows = [("1", "t", "2", "07:00", "07:01"), ("1", "t", "1", "07:10", "07:11")]
    table = pd.DataFrame(rows, columns=COLUMNS).assign(station=["ash", "Cray"])
    assert list(capkit.read_timetable(table, line(), assigned=False).track) == ["Ash 2", "", "Cray 1"]


def test_a_station_out_of_turn_is_refused():
    with pytest.raises(capkit.InputError, match='"1" is at Cray, but its type is then at Box'):
        read(line(), ("Ash", "07:00", "07:01"), ("Cray", "07:05", "07:06"), ("Box", "07:10", "07:11"))


def test_a_timetable_with_routes_is_checked_without_its_middle_row():
    rows = [
        ("1", "t", "W-Ash 1", "Ash 1", "Ash 1-Box 2", 70, 100),
        ("1", "t", "Box 2-Cray 1", "Cray 1", "Cray 1-E", 600, 630),
    ]
    checked = capkit.check(line(), pd.DataFrame(rows, columns=capkit.station.case.TIMETABLE_COLUMNS))
    assert checked.ok and list(checked.timetable.track) == ["Ash 1", "Box 2", "Cray 1"]
