"""Planning rules in the forms in which planners type them."""

import warnings

import pandas as pd
import pytest
from openpyxl import load_workbook

import capkit
from capkit.station.rules.margins import margins_of

FILES = {
    "case.toml": "operating_hours = 18",
    "cells.csv": "cell,kind,reoccupation_s\n1,track,240\n2,track,240",
    "routes.csv": "route,from,to\nW-1,W,1\nW-2,W,2\n1-W,1,W\n2-W,2,W",
    "margins.csv": "first,second,margin_s\nW-*,W-*,180\n1-W,W-2,150\nW-2,1-W,60",
    "train_types.csv": "type,from,to,min_dwell_s,max_dwell_s\nlocal,W,W,420,1200",
}
pytestmark = pytest.mark.filterwarnings("error::capkit.CapkitWarning")


def loaded(folder, **files):
    for name, text in (FILES | {name.replace("__", "."): text for name, text in files.items()}).items():
        if text is not None:
            (folder / name).write_text(text + "\n", encoding="utf-8")
    return capkit.load(folder)


def rules(case):
    margins = margins_of(case)
    names = [movement.route for movement in margins.movements]
    table = pd.DataFrame(margins.seconds, names, names).stack()
    return table[table > 1].to_dict(), [cell.reoccupation_s for cell in case.cells]


AS_MEANT = (
    {**{(a, b): 180 for a in ("W-1", "W-2") for b in ("W-1", "W-2")}, ("1-W", "W-2"): 150, ("W-2", "1-W"): 60},
    [240, 240],
)


@pytest.mark.parametrize(
    "text",
    [
        ",W-1,W-2,1-W,2-W\nW-1,180,180,,\nW-2,180,180,60,\n1-W,,150,,\n2-W,,,,",
        "Junction margins in minutes\n\n;W-1;W-2;1-W;Notes\nW-1;3;3;-;\nW-2;3;3;1;slow\n1-W;–;2,5;x\nBlank: none",
        "first \\ second (min),w-1,W–2,1 - W\nW-1,3,3,n/a\nW-2,3,3,1\n1-W,,2½,",
        ",,Second move\n,min. margin,W-1,W-2,1-W\nFirst move,W-1,3 min,180 s\n,W-2,3 min,3 min,1 min\n,1-W,,150",
        "second \\ first,W-1,W-2,1-W\nW-1,3:00,3:00,\nW-2,3:00,3:00,2:30\n1-W,,1:00,",
        "First move,Second move,Margin (min)\nw-*,W-*,3\n1-W,W-2,2.5\nW-2,1-W,1",
        'from,to,margin\n"W-1, W-2",W-1;W-2,180\n1-W,W-2,150\nW-2,1-W,60',
        "Preceding,Following,Minutes\nW-*,W-*,3\n1-W,W-2,2.5\nW-2,1-W,1",
    ],
)
def test_margins_are_read_as_a_matrix_or_a_list_in_minutes_or_seconds(tmp_path, text):
    assert rules(loaded(tmp_path, margins__csv=text)) == AS_MEANT


def test_small_numbers_with_no_unit_are_minutes_and_it_says_so(tmp_path):
    with pytest.warns(capkit.CapkitWarning, match="taken as minutes"):
        case = loaded(
            tmp_path,
            margins__csv=",W-1,W-2,1-W\nW-1,3,3\nW-2,3,3,1\n1-W,,2.5",
            cells__csv="Platform,Re-occupation\n1,4\n2,4",
        )
    assert rules(case) == AS_MEANT


def test_a_dataframe_may_be_the_matrix(tmp_path):
    matrix = pd.Series(AS_MEANT[0]).unstack()
    assert rules(capkit.build_case(loaded(tmp_path), margins=matrix)) == AS_MEANT


def test_platforms_margins_and_a_timetable_are_enough(tmp_path):
    absent = dict.fromkeys(("case__toml", "cells__csv", "routes__csv", "train_types__csv"))
    with pytest.warns(capkit.CapkitWarning) as told:
        case = loaded(
            tmp_path,
            **absent,
            platforms__csv="Platform,Reoccupation time (min)\n1,4\n2,4",
            margins__csv=FILES["margins.csv"] + "\n*-W,*-W,0",
            timetable__csv="train,type,platform,arr,dep\nA,local,1,07:00,07:10\nB,local,2,07:11,07:19",
        )
    assert rules(case) == AS_MEANT and len(told) == 3
    assert [(r.origin, r.destination) for r in case.routes] == [("W", "1"), ("W", "2"), ("1", "W"), ("2", "W")]
    assert [(kind.name, kind.stops[0].min_dwell_s) for kind in case.train_types] == [("local", 480)]


@pytest.mark.parametrize(
    ("files", "message"),
    [
        ({"margins__csv": "first,second,margin_s\n1-W,W-2,240"}, "row 2: 1-W then W-2 has a margin, but W-2 then 1-W"),
        ({"margins__csv": "first,second,margin_s\nE-*,W-2,240"}, r'row 2: "E-\*" matches no route'),
        ({"margins__csv": "first,second,margin (min)\nW-*,W-*,180"}, "row 2: this time is 3 h"),
        ({"junction__csv": FILES["margins.csv"]}, "junction.csv looks like a table of margins"),
        ({"rules__csv": ",W-1,W-2\nW-1,3,3\nW-2,3,3"}, "rules.csv looks like a table of margins"),
        ({"Margins__xlsx": ""}, "Margins.xlsx looks like a table of margins"),
        ({"possessions__csv": "what,when"}, "possessions.csv looks like a table of closures"),
    ],
)
def test_a_likely_slip_draws_a_warning(tmp_path, files, message):
    with pytest.warns(capkit.CapkitWarning, match=message):
        loaded(tmp_path, **files)


def test_a_timetable_beside_the_case_does_not_look_like_margins(tmp_path):
    rows = "train,type,route_in,track,route_out,arrival_s,departure_s\nA,,,1,1-W,0,60\nlocal-2,,W-2,2,2-W,0,600"
    assert loaded(tmp_path, timetable__csv=rows).margins


def test_a_scheme_or_a_closed_track_that_lacks_a_route_draws_none(tmp_path):
    case = loaded(
        tmp_path,
        case__toml='operating_hours = 18\nschemes = ["one", "two"]',
        routes__csv="route,from,to,scheme\nW-1,W,1\nW-2,W,2,two\n1-W,1,W\n2-W,2,W,two",
    )
    row = {"train": "A", "type": "local", "route_in": "W-1", "track": "1", "route_out": "1-W"}
    timetable = pd.DataFrame([row | {"arrival_s": 0, "departure_s": 600}])
    assert capkit.check(case.with_scheme("one"), timetable).ok
    assert capkit.check(case.with_scheme("two").with_tracks_closed("2"), timetable).ok


@pytest.mark.parametrize(
    ("files", "message"),
    [
        ({"margins__csv": "first,second,margin_s,schemes\nW-*,W-*,60,new"}, 'margins.csv row 2: scheme "new"'),
        ({"margins__csv": ",W-1,W-2\nW-1,180,x\nW-2,180,180"}, 'row 2: W-2 is "x". Give the margin'),
        ({"margins__csv": ",W-1,W-2\nW-1,180,soon\nW-2,180,180"}, 'row 2: W-2 is "soon", but must be a number'),
        ({"cells__csv": FILES["cells.csv"] + "\nA,throat,60"}, 'row 4: "A" has a reoccupation_s, but is a throat'),
        ({"routes__csv": "route,from,to\nin,W,"}, 'row 2: route "in" needs both'),
        ({"train_types__csv": "type,from,to,min_dwell_s,max_dwell_s,slack_s\nA,W,W,0,9,60"}, "row 2: .* first row"),
        ({"margins__csv": None, "cells__csv": "cell\n1\n2"}, "locking.csv is missing.*give margins.csv"),
    ],
)
def test_a_fault_is_told_with_its_place(tmp_path, files, message):
    with pytest.raises(capkit.InputError, match=message), warnings.catch_warnings(action="ignore"):
        loaded(tmp_path, **files)


def test_a_workbook_of_rules_has_only_what_a_planner_fills_in(tmp_path):
    case = capkit.load("millbrook")
    book = load_workbook(capkit.save_case(case, tmp_path / "case.xlsx"))
    assert book.sheetnames == ["case", "cells", "routes", "train_types", "traffic", "margins"]
    assert [cell.value for cell in book["cells"][1]] == ["cell", "length_m", "reoccupation (min)"]
    assert [cell.value for cell in book["margins"][2]][:3] == ["West-1", 2.5, 2.5]
    assert list(book["case"].values)[-1] == ("format", 1)
    assert all(cell.comment for sheet in book.worksheets[1:] for cell in sheet[1])
    assert capkit.load(tmp_path) == case


@pytest.mark.parametrize("name", ["folder", "book.xlsx"])
def test_rules_with_patterns_schemes_and_closures_come_back_as_saved(tmp_path, name):
    case = loaded(
        tmp_path,
        case__toml='operating_hours = 18\nschemes = ["old", "new"]',
        margins__csv="first,second,margin_s,schemes\nW-*,W-*,181,old\nW-* *-W,*,-5,",
        closures__csv='Possession,Platforms,Start,End\nrenewal,"1, 2",10:00,16:00',
    )
    assert case.closures[0].cells == ("1", "2") and case.closures[0].until_s == 16 * 3600
    assert capkit.load(capkit.save_case(case, tmp_path / name)) == case
