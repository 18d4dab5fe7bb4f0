"""railML and OpenStreetMap become diagrams on which trains can go just where they can in the file."""

import itertools

import networkx as nx
import pandas as pd
import pytest
from layout_files import OSM, RAILML_2, RAILML_3, ROUTE_TO_LOOP, osm, railml_3, relation, ways_through

import capkit
from capkit import InputError
from capkit.cli import main


@pytest.fixture
def imported(tmp_path):
    def read(text, encoding="utf-8", **options):
        (tmp_path / "station.xml").write_text(text, encoding=encoding)
        return capkit.read_layout(tmp_path / "station.xml", **options)

    return read


@pytest.fixture(scope="module")
def helsinki(public):
    return capkit.read_layout(public / "osm" / "helsinki_rail.osm")


def both_ways(*pairs):
    return {ordered for pair in pairs for ordered in itertools.permutations(pair.split())}


def crossings(diagram):
    """How many pairs of drawn lines cross between their ends."""

    def side(a, b, c):
        return round((b[0] - a[0]) * (c[1] - a[1]) - (b[1] - a[1]) * (c[0] - a[0]), 1)

    lines = [line for link in diagram.links for line in itertools.pairwise(diagram.points(link))]
    pairs = itertools.combinations(lines, 2)
    return sum(side(*p, q[0]) * side(*p, q[1]) < 0 and side(*q, p[0]) * side(*q, p[1]) < 0 for p, q in pairs)


@pytest.mark.parametrize("text", [RAILML_2, RAILML_3, OSM], ids=["railML 2", "railML 3", "OSM"])
def test_a_loop_station_is_the_same_in_every_format(imported, text):
    case = imported(text).case
    assert {track: round(case.cell_by_name[track].length_m) for track in case.tracks} == {"main": 600, "loop": 600}
    west, east = sorted(case.border_names, key=lambda name: name[0].lower(), reverse=True)
    ends = {(route.origin, route.destination) for route in case.routes}
    assert ends == both_ways(f"{west} main", f"{west} loop", f"{east} main", f"{east} loop")
    arrival = next(route for route in case.routes if (route.origin, route.destination) == (west, "loop"))
    assert [lock.cell for lock in arrival.locks][-2:] == ["W1T", "loop"]
    assert crossings(case.diagram) == 0
    assert {(t.origin, t.destination) for t in case.train_types} == both_ways(f"{west} {east}")


def test_what_the_map_lacks_is_marked_and_listed(imported):
    layout = imported(OSM)
    assumed = {node.name for node in layout.diagram.nodes if node.assumed}
    assert {"west-1", "east-1", "east-1 entry"} <= assumed <= set(layout.assumptions["element"])
    assert assumed.isdisjoint(["A", "P1", "N1", "P2", "N2", "W1"])
    assert all(layout.case.cell_by_name[track].tags == ("platform",) for track in ("main", "loop"))
    assert layout.case.name == "Loopton"


def test_a_speed_limit_holds_through_switches_and_is_lower_over_a_branch(imported):
    links = imported(RAILML_2).diagram.links
    assert sorted((link.length_m, link.speed_kmh) for link in links if link.speed_kmh != 100) == [(50, 40), (50, 40)]


def test_listed_routes_are_the_only_ones_from_their_signal_unless_ignored(imported):
    text = RAILML_3.replace("</infrastructure>", f"</infrastructure><interlocking>{ROUTE_TO_LOOP}</interlocking>")
    for derive_routes, tracks in ((False, {"loop"}), (True, {"main", "loop"})):
        case = imported(text, derive_routes=derive_routes).case
        assert {route.destination for route in case.routes if route.origin == "West"} == tracks


def crossing_2(kind):
    def track(name, begin, end, inner=""):
        ends = f'<trackBegin pos="0">{begin}</trackBegin><trackEnd pos="800">{end}</trackEnd>'
        return f'<track id="{name}"><trackTopology>{ends}<connections>{inner}</connections></trackTopology></track>'

    legs = '<connection id="i" ref="j" orientation="incoming"/><connection id="o" ref="p" orientation="outgoing"/>'
    main = track("t", '<openEnd id="a"/>', '<openEnd id="c"/>', f'<crossing pos="400" type="{kind}">{legs}</crossing>')
    before = track("u", '<openEnd id="b"/>', '<connection id="j" ref="i"/>')
    after = track("v", '<connection id="p" ref="o"/>', '<openEnd id="d"/>')
    return f"<railml><infrastructure><tracks>{main}{before}{after}</tracks></infrastructure></railml>"


def crossing_3(*passable):
    borders = (
        f'<border id="{n}"><spotLocation netElementRef="n{n}" intrinsicCoord="{int(n > "b")}"/></border>'
        for n in "abcd"
    )
    relations = (relation(f"n{a}", 1, f"n{b}", 0, "Both" if a + b in passable else "None") for a in "ab" for b in "cd")
    return railml_3({f"n{name}": 400 for name in "abcd"}, *relations, *borders)


@pytest.mark.parametrize(
    ("text", "kind", "pairs"),
    [
        (crossing_2("simpleCrossing"), "diamond", ["a c", "b d"]),
        (crossing_2("doubleSwitchCrossing"), "slip", ["a c", "b d", "a d", "b c"]),
        (crossing_3("ad", "bc"), "diamond", ["a d", "b c"]),
        (crossing_3("ad", "bc", "bd"), "single_slip", ["a d", "b c", "b d"]),
        (crossing_3("ad", "bc", "ac"), "single_slip", ["a d", "b c", "a c"]),
    ],
    ids=range(5),
)
def test_a_crossing_allows_just_the_turns_that_it_has(imported, text, kind, pairs):
    diagram = imported(text).diagram
    assert kind in {node.kind for node in diagram.nodes}
    assert ways_through(diagram) == both_ways(*pairs)


@pytest.mark.parametrize(
    ("tags", "pairs"),
    [
        ({"railway": "railway_crossing"}, ["west-a east-d", "west-b east-c"]),
        (
            {"railway": "switch", "railway:switch": "double_slip"},
            ["west-a east-d", "west-b east-c", "west-a east-c", "west-b east-d"],
        ),
    ],
)
def test_the_angles_show_which_legs_of_a_mapped_crossing_lead_to_which(imported, tags, pairs):
    nodes = {"x": (0, 0, tags), "a": (-400, 30), "b": (-400, -30), "c": (400, 30), "d": (400, -30)}
    ways = [(f"{name} x", {"railway:track_ref": name}) for name in "abcd"]
    assert ways_through(imported(osm(nodes, ways)).diagram) == both_ways(*pairs)


def test_a_balloon_loop_leads_back_to_its_border(imported):
    text = railml_3({"line": 900, "loop": 900}, relation("line", 1, "loop", 0), relation("loop", 1, "line", 1))
    assert imported(text).connections.to_numpy().tolist() == [["B1", "B1", "loop"]]


def test_a_layout_with_no_border_keeps_its_diagram_and_says_what_is_missing(imported):
    layout = imported(RAILML_2.replace("openEnd", "bufferStop"), encoding="utf-16")
    assert (len(layout.diagram.tracks), layout.case.routes) == (4, ())
    assert "no border" in str(layout)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('<!DOCTYPE r [<!ENTITY a "aa"><!ENTITY b "&a;&a;">]><railml>&b;</railml>', "declares XML entities"),
        ('<!DOCTYPE r [<!ENTITY a SYSTEM "other.xml">]><railml>&a;</railml>', "declares XML entities"),
        ("<html/>", "neither railML nor OpenStreetMap"),
        ("<railml><timetable/></railml>", "it has no tracks"),
        ("<osm/>", "no way tagged railway=rail"),
        (RAILML_2[:500], "not well-formed XML"),
        (RAILML_2.replace('pos="1400"', 'pos="1,4"'), 'switch "W2": pos is "1,4"'),
        (RAILML_3.replace('ref="e"', 'ref="f"'), 'names the netElement "f"'),
    ],
    ids=range(8),
)
def test_a_file_that_is_no_layout_is_refused(imported, text, message):
    with pytest.raises(InputError, match=message):
        imported(text)


@pytest.mark.parametrize("out", ["case", "case.xlsx"])
def test_the_command_writes_a_case_that_loads(tmp_path, capsys, out):
    (tmp_path / "loop.osm").write_text(OSM)
    assert main(["import", str(tmp_path / "loop.osm"), "--out", str(tmp_path / out)]) == 0
    assert "Borders: east-1, west-1." in capsys.readouterr().out
    assert capkit.load(tmp_path / out) == capkit.read_layout(tmp_path / "loop.osm").case


@pytest.mark.parametrize(("model", "routes", "cells"), [("Simple_Example+RTC", 11, 14), ("Simplest_Example", 2, 5)])
def test_both_versions_of_a_public_model_give_the_same_station(public, model, routes, cells):
    def described(version):
        case = capkit.read_layout(public / "railml" / f"{model}-{version}.xml").case
        diagram, graph = case.diagram, case.diagram.graph()
        assert (len(diagram.signal_routes), len(case.cells), crossings(diagram)) == (routes, cells, 0)
        listed = {
            r.name: (r.signal, sum(diagram.link_by_name[k].length_m for k in r.links)) for r in diagram.signal_routes
        }
        timed = sorted((route.run_s, [(k.before_s, k.after_s) for k in route.locks]) for route in case.routes)
        return graph, (listed, timed, sorted(case.tracks))

    (old, old_facts), (new, new_facts) = described("2.4"), described("3.2")
    assert old_facts == new_facts

    def same_lengths(a, b):
        return sorted(edge["link"].length_m for edge in a.values()) == sorted(e["link"].length_m for e in b.values())

    assert nx.is_isomorphic(old, new, lambda a, b: a["node"].kind == b["node"].kind, same_lengths)


def test_helsinki_has_its_19_platform_tracks_level_and_in_order(helsinki):
    diagram = helsinki.diagram
    levels = {
        track: {y for k in diagram.links if k.track == track for _, y in diagram.points(k)} for track in diagram.tracks
    }
    assert all(len(level) == 1 for level in levels.values())
    assert sorted(levels, key=lambda track: min(levels[track])) == [f"{number:03}" for number in range(1, 20)]
    kinds = [node.kind for node in diagram.nodes]
    assert [kinds.count(kind) for kind in ("border", "buffer", "switch", "slip", "diamond")] == [15, 19, 30, 34, 7]
    assert crossings(diagram) == 0
    assert {node.name for node in diagram.nodes if node.assumed} <= set(helsinki.assumptions["element"])


def test_helsinki_goes_on_to_a_checked_timetable(helsinki):
    types = [train_type.name for train_type in helsinki.case.train_types[:6]]
    case = capkit.build_case(helsinki.case, traffic=pd.DataFrame({"type": types, "count": 2}))
    result = capkit.compress(case, time_limit=1)
    assert len(result.timetable) == 12
    assert capkit.check(case, result.timetable).ok


def test_an_import_serves_as_a_case_and_its_capacity_owns_up_to_what_was_assumed(imported):
    layout = imported(OSM)
    traffic = pd.DataFrame({"type": [layout.case.train_types[0].name], "count": [2]})
    derived = capkit.routes(capkit.build_case(layout, traffic=traffic))
    assert capkit.load(layout) is layout.case and capkit.load(derived) is derived.case
    assumed = sum(node.assumed for node in layout.diagram.nodes)
    assert f"{assumed} nodes of the diagram" in str(capkit.compress(derived, effort=0.01))
