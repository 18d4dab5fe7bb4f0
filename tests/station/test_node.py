"""The stations of a node, and its charts."""

from dataclasses import replace

import pandas as pd
import pytest

import capkit
from capkit.core.resources import example_path
from capkit.layout.editing.review import to_save
from capkit.layout.editing.session import Session
from capkit.station.case import Closure, Margin
from capkit.station.node.path import Path
from capkit.station.node.stations import stations_of

pytestmark = pytest.mark.filterwarnings("ignore:The timetable leaves out")
MOOR = capkit.load("moor")


def unnamed(case):
    return replace(case, cells=tuple(replace(cell, station="") for cell in case.cells))


def rows_of(chart, column):
    return pd.concat(layer.data for layer in chart.layer if column in layer.data)


@pytest.fixture(scope="module")
def morning():
    day = capkit.read_timetable(example_path("moor") / "timetable.csv", MOOR, assigned=False)
    early = day[day.groupby("train").arrival_s.transform("min").between(7 * 3600, 8 * 3600)]
    return capkit.assess(MOOR, early, effort=0.01)


def test_stations_that_are_not_named_are_inferred():
    """Aston 2 has no switch near the other tracks, but is an alternative to them."""
    named, inferred = stations_of(MOOR), stations_of(unnamed(MOOR))
    assert named["Aston 2"] == named["a2T"] == named["L2-A2T"] == "Aston"
    assert {track: inferred[track] for track in MOOR.tracks if inferred[track] != named[track]} == {
        "Moor signal": "Moor signal"
    }


@pytest.mark.parametrize("name", ["bdd-turnback", "neustadt", "beijing-south", "northgate"])
def test_one_station_stays_one(name):
    assert stations_of(capkit.load(name)) == {}


def test_deriving_again_keeps_what_no_diagram_says():
    links = tuple(replace(link, station="") for link in MOOR.diagram.links)
    cells = tuple(replace(cell, reoccupation_s=90) if cell.name == "Holm 1" else cell for cell in MOOR.cells)
    types = tuple(replace(kind, priority=2) for kind in MOOR.train_types)
    typed = replace(MOOR, diagram=replace(MOOR.diagram, links=links), cells=cells, train_types=types, derivation=None)
    typed = replace(typed, closures=(Closure("works", ("Gorse 2",), 0, 600),))
    assert capkit.routes(capkit.layout.DiagramBuilder(typed).case()).case == typed


def test_the_examples_tables_are_those_of_its_diagram():
    assert capkit.routes(MOOR, fresh=True).case == MOOR


def test_a_path_has_the_diagrams_distances_or_else_running_times():
    """From the border to the middle of Aston 1 is 2000 + 200 + 350 + 125 m."""
    path = Path(MOOR, None, MOOR.type_by_name)
    assert sorted(path.marks, key=path.marks.get) == ["W in", "Aston", "Moor", "Ferry", "Gorse", "Heath", "Holm"]
    assert path.marks["Aston"] == pytest.approx(2.675)
    timed = Path(replace(MOOR, diagram=None), ["Heath", "Holm"], ())
    assert timed.marks == {"Heath": 0, "Holm": MOOR.route_by_name["Heath-Holm 1/unit"].run_s / 60}


def test_the_chart_draws_the_booked_times_and_the_conflict(morning):
    chart = capkit.plot.time_distance(morning)
    (told,) = rows_of(chart, "conflict").conflict
    assert "F599" in told and "XE104" in told
    line = rows_of(chart, "lap").query("train == 'B603'")
    assert list(line.start_s[line.distance == line.distance.max()]) == [7 * 3600 + 22 * 60, 7 * 3600 + 34 * 60]
    assert "conflict" not in capkit.plot.time_distance(morning, ["Holm", "Ferry"]).layer[-1].data
    with pytest.raises(capkit.InputError, match='Did you mean "Holm"'):
        capkit.plot.time_distance(morning, ["Aston", "Holme"])


def test_areas_and_platform_charts_go_by_station(morning):
    assert {"Aston tracks", "Gorse tracks"} <= set(morning.areas.area)
    works = (Closure("Renewal", ("Gorse 2", "g1"), 0, 600), Closure("Elsewhere", ("Holm 2",), 0, 600))
    closed = replace(morning.given, case=replace(MOOR, closures=works))
    assert set(rows_of(capkit.plot.platforms(closed, station="Gorse"), "row").row) == {"Gorse 1", "Gorse 2", "Renewal"}


def test_the_editor_keeps_a_nodes_rules_through_new_names():
    margin = Margin(("Heath-Holm 1/unit",), ("Holm*",), 60)
    opened = replace(MOOR, margins=(margin,), closures=(Closure("works", ("Holm 1", "g1"), 0, 600),))
    session = Session(opened)
    session.set("link", "H2-end 1", "track", "Bay")
    session.set("node", "g1", "name", "points")
    session.set("type", "Branch", "max_dwell_s:8", 200)
    saved = to_save(session.now.case, opened)
    assert saved.margins[0].first == ("Heath-Bay/unit",) and "Heath-Bay/unit" in saved.route_by_name
    assert saved.closures[0].cells == ("Bay", "points")
    assert saved.cell_by_name["Bay"].station == "Holm"
    assert saved.type_by_name["Branch"].stops[8] == replace(MOOR.type_by_name["Branch"].stops[8], max_dwell_s=200)


def test_the_subtitle_tells_how_many_conflicts_are_in_view(morning):
    def subtitle(**view):
        return " ".join(capkit.plot.time_distance(morning, **view).title.subtitle)

    assert "1 conflict along this path." in subtitle()
    assert "1 conflict along this path, none of them in the time" in subtitle(start_s=0, end_s=3600)
