"""Units, totals, printed clock times and loosely spelt names, as planners' own tables have them."""

import csv
import io
import re
import shutil
from pathlib import Path

import pandas as pd
import pytest

import capkit
from capkit.cli import main
from capkit.core.files.output import write_files
from capkit.core.files.tables import Column, Table, read_table
from capkit.core.files.writing import csv_text
from capkit.core.resources import DATA
from capkit.metro.files import read_terminal_timetable

pytestmark = pytest.mark.filterwarnings("error::capkit.CapkitWarning")

TYPES = Table(
    "types",
    (
        Column("type"),
        Column("dwell_s", "seconds", unit="s", default=None),
        Column("length_m", "number", unit="m", default=None),
        Column("speed_kmh", "number", unit="km/h", default=None),
        Column("count", "whole", unit="trains", default=None),
    ),
)


@pytest.fixture
def file(tmp_path):
    def write(text):
        (tmp_path / "table.csv").write_text(text.replace(" / ", "\n"), encoding="utf-8")
        return tmp_path / "table.csv"

    return write


def values(path):
    return [[value for value in row.values() if value is not None] for row in read_table(path, TYPES)]


@pytest.mark.parametrize(
    "text",
    [
        "type,dwell_s,length_m / ,s,m / a,90,1200",
        "type,dwell_s,length_m / -,(sec),[metres] / a,90,1200",
        "type,Dwell,Length / ,min,km / a,1.5,1.2",
        "type,Dwell,Length / ,mm:ss,m / a,1:30,1200",
        "type;Dwell (min);Length in km / a;1,5;1,2",
        "type,dwell_s (s),length_km / a,90,1.2",
        "type,dwell_s,length_m / a,90 s,1 200 m",
        "type,dwell_s,length_m / a,1 min 30 s,1.2km",
        "type,dwell,length / a,1½ min,1200m",
        "type,dwell_s,length_m,count / a,90,1200,- / Total,90,1200,",
        "type,dwell_s,length_m / ,-,- / a,90,1200 / ---,---,---",
        "```csv / type,dwell_s,length_m / a,90,1200 / ```",
    ],
)
def test_units_may_stand_in_the_header_under_it_or_in_the_cells(file, text):
    assert values(file(text)) == [["a", 90, 1200]]


def test_no_plain_number_is_taken_for_a_clock_time(file):
    table = Table("t", (Column("a", "number", unit="s"), Column("b", "number", unit="min")))
    numbers = [f"{whole}{part}" for whole in range(0, 5000, 7) for part in ("", ".5", ".46", ".05")]
    rows = read_table(file("a,b / " + " / ".join(f"{number},{number}" for number in numbers)), table)
    assert [(row["a"], row["b"]) for row in rows] == [(float(number),) * 2 for number in numbers]


def test_an_unbreakable_space_in_a_name_is_a_space(file):
    assert values(file("type,count / IC\u00a0east,1")) == [["IC east", 1]]


def test_a_unit_that_could_surprise_draws_a_warning(file):
    for text in ("type,dwell_s / ,min / a,2", "type,dwell_min / a,2"):
        with pytest.warns(capkit.CapkitWarning, match="min"):
            assert values(file(text)) == [["a", 120]]
    assert values(file("type,speed_kmh,count / a,50 mph,4 trains")) == [["a", 80.4672, 4]]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("type,dwell_s / a,90 km", 'row 2: dwell_s is "90 km", but must be in s'),
        ("type,length_m / ,kg / a,90", 'row 2: the unit of length_m is given as "kg"'),
        ("type,dwell / a,2 min / b,3", 'row 3: dwell_s is "3", but must have a unit'),
        ("type,dwell_s / a,2-3 min", "must be a number"),
        ("type,dwell_s / a,2 min 3 min", "must be a number"),
        ("type,count / a,4 tph", "must be a number"),
        ("type\tlength_m / a\t1,200 m", "could be 1.2 or 1200"),
    ],
)
def test_a_unit_that_does_not_fit_is_refused(file, text, message):
    with pytest.raises(capkit.InputError, match=message):
        values(file(text))


def test_totals_are_left_out_but_a_type_named_total_stays(file):
    both = [["a", 2], ["b", 3]]
    for last in ("Total,5", "SUMME:,5", ",5"):
        assert values(file(f"type,count / a,2 / b,3 / {last}")) == both
    assert values(file("type,count / a,2 / Subtotal,2 / b,3 / Subtotal,3 / Grand total,5")) == both
    assert values(file("type,count / a,2 / b,3 / Total,4")) == [*both, ["Total", 4]]


def times(path):
    return capkit.read_timetable(path, assigned=False)[["arrival_s", "departure_s"]].to_numpy().tolist()


@pytest.mark.parametrize(
    "pair", ["0800,08:10½", "0800,0810½", "0800,0810H", "08.00,08.10.30", "8h00,8:10:30", "8:00 Uhr,8:10½ am"]
)
def test_clock_times_are_read_as_timetables_print_them(file, pair):
    assert times(file(f"train,type,Arr (hh:mm),dep / 1,a,{pair} / Total,1,,")) == [[28_800, 29_430]]
    assert times(file(f"train,type,arrival,departure / 1,a,{pair}")) == [[28_800, 29_430]]


@pytest.mark.parametrize(
    "pair",
    [
        "05/01/2026 23:58,06/01/2026 00:03",
        "1/5/26 11:58 PM,1/6/26 12:03 AM",
        "31.12.2025 23:58:00,01.01.2026 00:03:00",
        "2026/1/5 23:58,2026/1/6 0:03",
        "2026-01-05T23:58:00+01:00,2026-01-06T00:03:00+01:00",
        "0 days 23:58:00,1 days 00:03:00",
        "23/58,(00:03)",
        "23:58 h,0:03 h",
    ],
)
def test_times_are_read_as_programs_export_them(file, pair):
    assert times(file(f"train,type,arrival,departure / 1,a,{pair}")) == [[86_280, 86_580]]


def test_dotted_times_may_have_lost_their_last_zeros(file):
    minutes = range(0, 57, 3)
    day = pd.DataFrame({"train": minutes, "type": "a", "arrival": [float(f"8.{m:02}") for m in minutes], "dep": 9.0})
    assert times(day) == [[28_800 + 60 * m, 32_400] for m in minutes]
    with pytest.warns(capkit.CapkitWarning, match="8.05 are 08:05"):
        assert times(file("train,type,arrival,departure / 1,a,8.05,8.30")) == [[29_100, 30_600]]


def test_times_with_no_colon_are_told_from_seconds(file):
    assert times(file("train,type,arrival,departure / 1,a,2355,0005 / 2,a,23:58,00:10+1")) == [
        [86_100, 86_700],
        [86_280, 87_000],
    ]
    assert times(file("train,type,arrival_s,departure_s / 1,a,800,1200")) == [[800, 1200]]
    numbers = pd.DataFrame({"train": [1], "type": "a", "arrival": 800, "departure": 1200.0})
    for given in (numbers, file("train,type,arrival_s,departure_s / 1,a,0800,1200")):
        with pytest.warns(capkit.CapkitWarning, match="clock times with no colon"):
            assert times(given) == [[28_800, 43_200]]
    for pair in ("800,1290", "7.05,7.5", "7.25,7.50", "28800,29000", "30,45"):
        with pytest.raises(capkit.InputError, match="must be a clock time"):
            times(file(f"train,type,arrival,departure / 1,a,{pair}"))


def test_a_reference_may_be_in_another_case_or_a_decimal(tmp_path):
    def loosely(text):
        if text.isdigit():
            return f"{text}.0"
        return text if re.match(r"[jJ]\d", text) else text.swapcase()  # the diagram has both j1 and J1

    case = shutil.copytree(DATA / "neustadt", tmp_path / "case")
    for name, columns in {
        "traffic": ["type"],
        "relations": ["type", "other_type", "event"],
        "locking": ["route", "cell"],
        "train_types": ["from", "to", "allow", "stock"],
        "links": ["from", "to"],
    }.items():
        table = pd.read_csv(case / f"{name}.csv", dtype=str, keep_default_na=False)
        table[columns] = table[columns].map(loosely)
        table.to_csv(case / f"{name}.csv", index=False)
    assert capkit.load(case) == capkit.load("neustadt")


@pytest.mark.parametrize(("name", "word"), [("cells", "platform"), ("links", "platform"), ("routes", ",SA,")])
def test_one_tag_or_border_in_another_case_loses_no_track_or_route(tmp_path, name, word):
    file = shutil.copytree(DATA / "bdd", tmp_path / "case") / f"{name}.csv"
    assert word in file.read_text()
    file.write_text(file.read_text().replace(word, word.swapcase(), 1))
    assert capkit.load(file.parent) == capkit.load("bdd")


def typed(path):
    return capkit.read_timetable(path, "neustadt", assigned=False)[["type", "track"]].to_numpy().tolist()


def test_a_train_with_no_type_takes_the_one_that_fits(file):
    rows = "IC 1,w in,E out,1.0,8:00,8:03 / 2,E in,W out,Platform 5,8:00,8:01 / S3,Hamburg,N out,3,8:00,8:02"
    assert typed(file(f"train,from,to,track,arr,dep / {rows}")) == [
        ["IC east", "1"],
        ["RE west", "5"],
        ["S", "3"],
    ]
    assert typed(file("train,route_in,route_out,arr,dep / 1,W in-1/ic,1-E out/ic,8:00,8:03")) == [["IC east", ""]]
    assert typed(file("train,type,track,arr,dep / 1,re,5,8:00,8:03 / 2,re EAST,-,8:00,8:03")) == [
        ["RE west", "5"],
        ["RE east", ""],
    ]
    assert typed(file("train,line in,line out,arr,dep / 1,n,W,8:00,8:02")) == [["RB west", ""]]
    turn = "train,from,to,arr,dep,turns_into / 1,N in,Neustadt,8:00,-,2.0 / 2,Neustadt,N out,-,8:10,-"
    assert typed(file(turn)) == [["S", ""]]


def test_a_passing_train_needs_one_time(file):
    rows = "1,Freight east,,8:00 / 2,Freight east,pass,8:10 / 3,Freight west,8/20,-"
    read = capkit.read_timetable(file(f"train,type,arr,dep / {rows}"), "neustadt", assigned=False)
    assert list(read["arrival_s"]) == list(read["departure_s"]) == [28_800, 29_400, 30_000]


def test_a_type_that_is_guessed_or_contradicted_is_told(file):
    with pytest.warns(capkit.CapkitWarning, match='1 train as "IC east" and not "RE east"'):
        assert typed(file("train,from,to,arr,dep / 1,W in,E out,8:00,8:03")) == [["IC east", ""]]
    with pytest.warns(capkit.CapkitWarning, match="is not its type's border"):
        typed(file("train,type,to,arr,dep / 1,S,E out,8:00,8:10"))
    with pytest.raises(capkit.InputError, match='row 2: "1" has no type, and could be "IC east" or "IC west"'):
        typed(file("train,arr,dep / 1,8:00,8:03"))
    with pytest.raises(capkit.InputError, match="none in train_types runs from E in to N out"):
        typed(file("train,from,to,arr,dep / 1,E in,N out,8:00,8:03"))


def test_no_part_of_a_name_is_a_formula_where_a_spreadsheet_splits_on_semicolons(file):
    names = ["x;=1+1;", 'x;"=1+1', "x;'=1", "x; @A1;-B2", "a;b", "=1;=2"]
    text = csv_text(pd.DataFrame({"count": 1, "type": names}))
    assert '"a;b"' in text
    for parts in (re.split("[;\n]", text), *csv.reader(io.StringIO(text), delimiter=";")):
        assert not any(re.match('[" ]*[=+@-]', part) for part in parts)
    assert [row["type"] for row in read_table(file(text), TYPES)] == names


def test_excel_users_are_pointed_to_workbooks_where_names_would_be_garbled(file, tmp_path, capsys):
    for name, told in (("A", False), ("Zürich", True)):
        timetable = file(f"train,type,track,arr,dep / {name},RE east,1,8:00,8:02")
        main(["assess", "neustadt", str(timetable), "--no-free-choice", "--out", str(tmp_path / name)])
        assert (".xlsx" in capsys.readouterr().out) == told


def test_files_are_staged_in_a_folder_like_any_other(tmp_path, monkeypatch):
    """On Windows a file keeps the access list of the folder that it was made in."""
    modes, replace = [], Path.replace
    monkeypatch.setattr(Path, "replace", lambda old, new: modes.append(old.parent.stat().st_mode) or replace(old, new))
    write_files(tmp_path / "out", {"a.txt": "a"})
    assert set(modes) == {(tmp_path / "out").stat().st_mode}


def test_a_terminal_timetable_takes_units_too(file):
    given = file("service,event,platform,time_s / ,,,s / 1,arrival,1,120.46 / 1,Departure,1.0,5 min")
    assert list(read_terminal_timetable(capkit.load("terminal"), given)["time_s"]) == [120.46, 300]


def traffic_of(tmp_path, text):
    folder = shutil.copytree(DATA / "neustadt", tmp_path / "case")
    (folder / "traffic.csv").write_text(text.replace(" / ", "\n"), encoding="utf-8")
    (folder / "relations.csv").unlink(missing_ok=True)
    return [(t.every_s, t.at_s) for t in capkit.load(folder).traffic]


def test_an_interval_and_a_minute_are_read_under_a_planners_headers(tmp_path):
    text = (Path(__file__).parents[1] / "files" / "tables" / "traffic-interval.csv").read_text()
    assert traffic_of(tmp_path, text) == [(1800, 120), (600, 300)]


@pytest.mark.parametrize("header", ["at_s", "Minute"])
@pytest.mark.parametrize("minute", [":02", "xx:02", "XX.02", "00:02", "2 min"])
def test_minutes_past_the_hour(tmp_path, header, minute):
    assert traffic_of(tmp_path, f"type,count,every_s,{header} / S,6,600,{minute}") == [(600, 120)]


@pytest.mark.parametrize("header", ["Interval", "Peak only"])
def test_an_unread_column_is_named_in_any_table(tmp_path, header):
    """An interval with no unit could be in minutes or in seconds."""
    with pytest.warns(capkit.CapkitWarning, match=f'traffic.csv row 1: the column "{header}" is not read'):
        assert traffic_of(tmp_path, f"type,count,{header},Remarks / S,6,10,all day") == [(None, None)]


@pytest.mark.parametrize(
    ("header", "runs", "cancelled"),
    [("Status", "Not cancelled", "Cancelled"), ("Train status", "", "CANCELED - no crew"), ("Cancelled", "no", "yes")],
)
def test_a_cancelled_row_is_left_out(file, header, runs, cancelled):
    with pytest.warns(capkit.CapkitWarning, match="cancelled, and so are left out: 3"):
        assert values(file(f"type,count,{header} / a,1,{runs} / b,2,{cancelled} / Total,3,")) == [["a", 1]]


def test_events_may_be_short(file):
    path = file("service,event,platform,time_s / 1,Arr.,1,0 / 1,dep,1,60")
    assert list(read_terminal_timetable(capkit.load("terminal"), path)["event"]) == ["arrival", "departure"]


@pytest.mark.parametrize(
    ("row", "expected"),
    [
        ("2a,07:02.5,07:04", ["2", 25_350, 25_440]),
        ("Platform 2 B,xx:05,xx:07", ["2", 300, 420]),
        ("TBC,:58,:02", ["", 3480, 3720]),
    ],
)
def test_a_timetables_sectors_open_platforms_and_minutes(file, row, expected):
    case = Path(__file__).parents[1] / "files" / "timetables" / "case"
    found = capkit.read_timetable(file(f"train,type,platform,arr,dep / 1,local,{row}"), case, assigned=False)
    assert list(found.loc[0, ["track", "arrival_s", "departure_s"]]) == expected
