"""Loading, checking, building and saving station cases."""

import re
from dataclasses import replace
from pathlib import Path

import openpyxl
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import capkit
from capkit import CapkitWarning, InputError
from capkit.core.files.cases import load_station
from capkit.core.files.values import join_list
from capkit.core.resources import examples
from capkit.station.case import Border, Cell, Lock, Route, Stop, Traffic, TrainType, Window
from capkit.station.columns import SETTINGS, STATION_TABLES
from capkit.station.timetable.columns import TIMETABLE
from capkit.station.validation import validate, validate_for_solving

WINDOWS = "train,type,earliest_arrival,latest_arrival,earliest_departure,latest_departure\n"


@pytest.mark.parametrize("suffix", ["", ".xlsx"])
def test_a_case_saved_in_format_1_opens_whole(format_1, suffix):
    case = capkit.load(format_1.with_suffix(suffix))
    assert case == capkit.load(format_1)
    assert (case.name, case.operating_hours, case.schemes) == ("Süd 北京南", 17.5, ("now", "with loop"))
    assert (case.release, case.settings) == ("route", {"signalling": {"driving": "automatic", "overlap_m": 50}})
    assert case.cells[0] == Cell("007", "track", "platforms", ("platform", "long one"), 420.5)
    locks = (Lock("NA", 60, -10), Lock("1E2", 60, 0))
    assert case.routes[2] == Route("in 2", "West", "1E2", 50, locks, (), ("with loop",), "unit")
    stops = (Stop(120, 300, ("platform",), ("fast",), True), Stop(60, 600))
    assert case.train_types[1] == TrainType("local", "West", "East", stops, 150.5, "unit")
    assert case.traffic[0] == Traffic("express", 2, 1800, 120)
    assert case.borders == (Border("West", 180, True), Border("East", 120))
    assert case.windows == (Window("express-1", "express", 25500, 25800, 25620, 90630),)
    assert case.diagram.link_by_name["b"].bends == ((2, 0), (3, 0.5))
    assert case.diagram.stock[0].effort == ((0, 250), (140, 100))


@pytest.mark.parametrize("example", examples())
def test_every_example_comes_back_unchanged(example, tmp_path):
    case = capkit.load(example)
    assert capkit.load(capkit.save_case(case, tmp_path / "folder")) == case
    assert capkit.load(capkit.save_case(case, tmp_path / "book.xlsx")) == case
    assert capkit.build_case(**capkit.case_tables(case)) == case


AWKWARD = [
    "=SUM(A1)",
    "'=x",
    "+1",
    "-",
    "@a",
    "<script>",
    "../x",
    'a "b" c',
    "'q'",
    "a,b;c",
    "1.0",
    "_x000D_",
    "վ",
    "[1]",
]
NAMES = st.sampled_from(AWKWARD) | st.text("ab \"'=-+,;|\\/0.ü南", min_size=1, max_size=6).map(str.strip).filter(bool)


def with_name(name, case):
    tables = capkit.case_tables(replace(case, diagram=None))
    tables["cells"] = tables["cells"].replace({"cell": {"NA": name}}).assign(area=name)
    tables["locking"] = tables["locking"].replace({"cell": {"NA": name}})
    tables["routes"] = tables["routes"].assign(tags=join_list([name, "fast"]))
    more = {"decision": {"label": name, "names": [name], "on": True, "weights": {"a.b": 0.5}}}
    return capkit.build_case(**tables, name=name, schemes=[*case.schemes, name], settings=more)


@pytest.mark.parametrize("name", AWKWARD)
def test_an_awkward_name_stays_text_in_a_workbook(name, format_1, tmp_path):
    case = with_name(name, capkit.load(format_1))
    assert case.cells[2].name == case.schemes[-1] == case.settings["decision"]["label"] == name
    assert capkit.load(capkit.save_case(case, tmp_path / "a.xlsx")) == case
    book = openpyxl.load_workbook(tmp_path / "a.xlsx")
    assert not any(cell.data_type == "f" for sheet in book for row in sheet for cell in row)


@settings(max_examples=25)
@given(NAMES)
def test_any_name_comes_back_from_a_folder(format_1, tmp_path_factory, name):
    case = with_name(name, capkit.load(format_1))
    folder = capkit.save_case(case, tmp_path_factory.mktemp("case"))
    assert capkit.load(folder) == case
    assert not re.search(r'(^|,)"?[=@]', (folder / "locking.csv").read_text(encoding="utf-8"), re.MULTILINE)


def test_a_workbook_has_a_note_on_every_column(bdd, tmp_path):
    book = openpyxl.load_workbook(capkit.save_case(bdd, tmp_path / "bdd.xlsx"))
    for table in STATION_TABLES:
        assert {cell.value: cell.comment.text for cell in book[table.name][1]} == {
            c.name: c.help for c in table.columns
        }


def test_saving_over_an_older_case_leaves_none_of_its_tables(bdd, format_1, tmp_path):
    capkit.save_case(format_1, tmp_path)
    (tmp_path / "windows.csv").write_text(WINDOWS + "mine,XT,,,,\n")
    with pytest.raises(InputError, match="windows.csv exists.*--overwrite"):
        capkit.save_case(bdd, tmp_path)
    assert capkit.load(capkit.save_case(bdd, tmp_path, overwrite=True)) == bdd


@pytest.mark.parametrize(
    ("file", "old", "new", "message"),
    [
        ("locking.csv", "SA2,6DG", "SA2,6GD", 'locking.csv row 3: cell "6GD" is not in cells.csv. Did you mean'),
        ("locking.csv", "SA2,6DG", "SA22,6DG", 'locking.csv row 3: route "SA22" is not in routes.csv'),
        ("locking.csv", "SA2,6DG", "SA2,4DG", 'row 3: in route "SA2", cell "4DG" is already in locking.csv row 2'),
        ("cells.csv", "7G,", "9G,", 'cells.csv row 3: cell "9G" is already in cells.csv row 2'),
        ("cells.csv", "track", "trak", 'row 2: kind is "trak"'),
        ("routes.csv", "SA2,", "new,SA,4G,0,,\nSA2,", 'routes.csv row 2: route "new" has no rows in locking.csv'),
        ("routes.csv", "SA,IIG", "SA,SD", 'routes.csv row 2: route "SA2" runs between two borders'),
        ("routes.csv", "SA,IIG", "SA,4DG", 'ends at "4DG", a throat cell'),
        ("routes.csv", "flyover,S2", "flyover,S3", 'scheme "S3" is not among the schemes in case.toml'),
        ("train_types.csv", "120,900", "900,120", 'train_types.csv row 2: the dwell limits of "XT" are crossed'),
        ("train_types.csv", "XT,XA,XD", "XT,XA,XDD", 'row 2: no route leads "XT" to "XDD"'),
        ("train_types.csv", "ST,SA", "XT,SA", 'row 3: type "XT" is already in train_types.csv row 2'),
        ("traffic.csv", "XT,30", "XTT,30", 'traffic.csv row 2: type "XTT" is not in train_types.csv'),
        ("traffic.csv", "XT,30", "XT,-1", "row 2: count is -1, but must be at least 0"),
        ("traffic.csv", "XT,30", "XT,20000", "the limit is 20,000"),
        ("cells.csv", "9G,", "".join(f"c{i},throat\n" for i in range(2000)) + "9G,", "limit of 2,000 rows"),
        (
            "borders.csv",
            "",
            "border,headway_s\nXAA,60",
            'borders.csv row 2: no route in routes.csv crosses a border "XAA"',
        ),
        ("windows.csv", "", WINDOWS + "a,XT,8:00,7:00,,", "earliest_arrival_s 28800 is after latest_arrival_s 25200"),
        ("windows.csv", "", WINDOWS + "a,XT,8:00,,,8:01", "it leaves 60 s for the stay"),
        ("windows.csv", "", WINDOWS + "a,XT,,8:00,9:00,", "it needs a stay of 3600 s"),
        ("windows.csv", "", WINDOWS + "".join(f"t{i},X,,,,\n" for i in range(17)), 'row 18: with "t16", more trains'),
        ("case.toml", "release", "relaese", 'case.toml: there is no key "relaese". Did you mean "release"?'),
        ("case.toml", "release", "format = 2\nnovelty", "the case is in format 2"),
        ("case.toml", "= 18", "= 0", "operating_hours is 0, but must be above 0"),
        ("case.toml", "= 18", "= ", "case.toml: this is not valid TOML"),
    ],
    ids=lambda value: value[:20],
)
def test_a_fault_is_named_by_file_row_and_cause(edited, file, old, new, message):
    with pytest.raises(InputError, match=re.escape(message)):
        capkit.load(edited(file, old, new))


def test_all_faults_come_at_once_and_none_is_reported_twice(edited):
    edited("cells.csv", "9G,track", "9G,trak")
    edited("train_types.csv", "120,900", "900,120")
    with pytest.raises(InputError) as raised:
        capkit.load(edited("traffic.csv", "ST,30", "ST,many"))
    places = sorted(problem.partition(":")[0] for problem in raised.value.problems)
    assert places == ["cells.csv row 2", "traffic.csv row 3", "train_types.csv row 2"]


@pytest.mark.parametrize(
    ("file", "old", "new", "message"),
    [
        ("locking.csv", "SA2,IIG,300,0\n", "", 'no locking row for its own track "IIG"'),
        ("cells.csv", "platform", "platform;x", '"platform;x" does not count as "platform"'),
        ("train_types.csv", "platform,turnback", "platform,turnbak", 'denied tag "turnbak"'),
        ("routes.csv", "SA4,SA", "SA4,iig", '"iig" is taken as a new border'),
    ],
)
def test_a_likely_slip_draws_a_warning(edited, file, old, new, message):
    with pytest.warns(CapkitWarning, match=message):
        capkit.load(edited(file, old, new))


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"stops": (Stop(0, 60, ("platfrom",)),)}, 'tagged "platfrom". Nothing has the tag "platfrom". Did you mean'),
        ({"stops": (Stop(0, 60, ("long one",), ("fast",)),)}, 'tagged "long one" and not tagged "fast"'),
        ({"length_m": 500}, "long enough for its length_m of 500. They have 420.5 m"),
        (
            {"destination": "1E2", "stops": (Stop(0, 60),), "length_m": None},
            "with no stock named. The routes are timed for: unit",
        ),
        ({"origin": "East"}, 'none starts at "East"'),
    ],
)
def test_a_type_with_no_path_is_told_the_cause(format_1, change, message):
    case = capkit.load(format_1).with_scheme("with loop")
    validate_for_solving(case)
    changed = replace(case, train_types=(replace(case.train_types[0], **change), *case.train_types[1:]))
    with pytest.raises(InputError, match=f'no route leads "express".*{re.escape(message)}'):
        validate_for_solving(changed)


def test_only_a_solver_needs_trains_and_windows_that_leave_time_to_set_a_route(bdd):
    validate(bdd.with_traffic({}))
    with pytest.raises(InputError, match="traffic.csv: there are no trains"):
        validate_for_solving(bdd.with_traffic({}))
    with pytest.raises(InputError, match='no train from "XA" arrives before'):
        validate_for_solving(bdd.with_scheme().with_window("XT-1", latest_arrival_s=10))


def test_build_case_changes_what_it_is_given_and_checks_it(bdd):
    changed = capkit.build_case("bdd", operating_hours=1, traffic=pd.DataFrame({"type": ["XT"], "count": [2]}))
    assert changed == replace(bdd.with_traffic({"XT": 2}), operating_hours=1)
    with pytest.raises(InputError, match=r'traffic row 2 \(index 0\): type "XX" is not in train_types'):
        capkit.build_case(bdd, traffic=pd.DataFrame({"type": ["XX"], "count": [2]}))
    with pytest.raises(InputError, match='no table "trafic". Did you mean "traffic"'):
        capkit.build_case(bdd, trafic=pd.DataFrame())


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ("terminal", "is a terminal case, but a station"),
        ("bddd", 'Did you mean "bdd"'),
        (3, "not int"),
        ("", "no folder"),
    ],
)
def test_what_is_no_station_case_is_refused(given, message):
    with pytest.raises(InputError, match=message):
        load_station(given)


def test_an_output_folder_does_not_hide_the_example_of_its_name(bdd, tmp_path, monkeypatch):
    (tmp_path / "bdd").mkdir()
    monkeypatch.chdir(tmp_path)
    assert capkit.load("bdd") == bdd


@pytest.mark.parametrize("table", [SETTINGS, *STATION_TABLES, TIMETABLE], ids=lambda table: table.name)
def test_the_manual_lists_every_column_as_it_is_read(table):
    manual = (Path(__file__).parents[2] / "docs" / "case-format.md").read_text(encoding="utf-8")
    section = re.search(rf"^### `{table.name}\.\w+`\n(.*?)^#", manual, re.MULTILINE | re.DOTALL)[1]
    documented = [line for line in section.splitlines() if line.startswith("| `")]

    def default(column):
        if column.required:
            return "required"
        return "no" if column.default is False else "empty" if column.default in (None, "", ()) else column.default

    assert documented == [f"| `{c.name}` | {c.unit} | {default(c)} | {c.note} |" for c in table.columns]


@pytest.mark.parametrize("name", ["peak", "peak.xlsx"])
def test_the_period_is_saved_and_read(bdd, tmp_path, name):
    capkit.save_case(bdd.with_period(3600), tmp_path / name)
    peak = capkit.load(tmp_path / name)
    assert (peak.period_s, peak.available_s) == (3600, 3600)
    assert peak.with_period(None) == bdd
    assert capkit.build_case(peak, name="other").period_s == 3600
    assert capkit.build_case(bdd, period_s=1800).period_s == 1800


@pytest.mark.parametrize("value", ["0", "-60", "12.5", '"soon"'])
def test_a_period_that_is_no_length_of_time_is_refused(bdd, tmp_path, value):
    capkit.save_case(bdd, tmp_path)
    settings = tmp_path / "case.toml"
    settings.write_text(f"period_s = {value}\n{settings.read_text()}")
    with pytest.raises(capkit.InputError, match=r"case.toml: period_s"):
        capkit.load(tmp_path)


def test_a_track_of_no_length_is_saved_as_such(bdd, tmp_path):
    """With the column left out, any train would fit it."""
    cells = (replace(bdd.cells[0], length_m=0), *(replace(cell, length_m=None) for cell in bdd.cells[1:]))
    assert capkit.load(capkit.save_case(replace(bdd, cells=cells), tmp_path)).cells == cells


def test_a_case_that_is_changed_in_python_keeps_the_limits_of_its_columns(bdd):
    cells, routes = (replace(bdd.cells[0], kind="trak"), *bdd.cells[1:]), (replace(bdd.routes[0], run_s=-1),)
    with pytest.raises(InputError, match='cells.csv row 2: kind is "trak", but must be track or throat'):
        validate(replace(bdd, cells=cells))
    with pytest.raises(InputError, match="routes.csv row 2: run_s is -1, but must be at least 0"):
        validate(replace(bdd, routes=routes))
