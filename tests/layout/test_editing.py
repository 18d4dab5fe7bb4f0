from dataclasses import replace

import pytest

import capkit
from capkit.core.errors import InputError
from capkit.layout.editing.review import review, to_save
from capkit.layout.editing.session import Session
from capkit.station.case import Border, Coupling
from capkit.station.paths import paths

LINE, SECOND_LINE = [(0, 0), (24, 0)], [(0, 2), (24, 2)]
LOOP = [(3, 0), (4, -1), (12, -1), (13, 0)]
BRANCH = [(15, 0), (19, 4), (24, 4)]


def drawn(*lines):
    session = Session(capkit.Case("drawn", 18))
    for line in lines:
        session.draw(line)
    return session


def kinds(session, *wanted, scheme=None):
    nodes = session.now.case.with_scheme(scheme).diagram.nodes
    return tuple(sum(node.kind == kind for node in nodes) for kind in wanted)


def node_at(session, x, y):
    return next(node for node in session.now.draft.nodes.values() if (node.x, node.y) == (x, y))


def track(session, name):
    return next(link for link in session.now.draft.links.values() if link.track == name)


def test_a_loop_gets_two_switches_two_tracks_and_assumed_signals_at_both_ends():
    session = drawn(LINE, LOOP)
    assert kinds(session, "switch", "border", "signal") == (2, 2, 6)
    assert all(node.assumed for node in session.now.case.diagram.nodes if node.kind in ("signal", "joint"))
    station = review(session.now.case, None).station
    assert {(r.origin, r.destination) for r in station.routes} == {
        pair for end in "WE" for own in "12" for pair in ((end, own), (own, end))
    }


def test_a_line_across_another_is_a_diamond_and_two_that_meet_it_at_one_point_are_a_slip():
    assert kinds(drawn(LINE, SECOND_LINE, BRANCH), "switch", "diamond", "slip") == (1, 1, 0)
    assert kinds(drawn(LINE, SECOND_LINE, [(15, 0), (17, 2)], [(17, 2), (19, 4)]), "diamond", "slip") == (0, 1)


def test_a_flyover_in_one_scheme_frees_the_crossing_there_alone():
    session = drawn(LINE, LOOP, SECOND_LINE, BRANCH)
    session.set("scheme", None, "add", "bridge")
    session.set("node", node_at(session, 17, 2).name, "flyover")

    def crosses(scheme):
        routes = review(session.now.case, scheme).station.routes
        branch, line = ({k.cell for r in routes if r.destination == end for k in r.locks} for end in ("E3", "E2"))
        return bool(branch & line)

    assert (crosses("as drawn"), crosses("bridge")) == (True, False)


def test_a_signal_that_is_moved_changes_the_track_s_length_and_stays_when_more_is_drawn():
    session = drawn(LINE, LOOP)
    assert track(session, "2").length_m == 400
    session.move(node_at(session, 12, -1).name, (10, -1))
    session.draw(SECOND_LINE)
    assert track(session, "2").length_m == 300 and node_at(session, 10, -1).kind == "signal"


def test_a_refused_change_changes_nothing_and_undo_and_redo_restore_each_step():
    session = drawn(LINE)
    first = session.now.case
    session.draw(LOOP)
    second = session.now.case
    with pytest.raises(InputError, match="Length"):
        session.set("link", track(session, "2").name, "length_m", "long")
    with pytest.raises(InputError, match="upright"):
        session.draw([(2, 0), (2, 3)])
    assert session.now.case is second
    session.undo()
    assert session.now.case is first
    session.redo()
    assert session.now.case is second


def test_a_fault_is_tied_to_its_element():
    session = drawn(LINE)
    session.draw([(0, 2), (24, 2)])
    for node in [node for node in session.now.draft.nodes.values() if node.kind == "signal" and node.y == 2]:
        session.set("node", node.name, "kind", "joint")
    (fault,) = review(session.now.case, None).faults
    assert fault.what == "link" and session.now.draft.links[fault.name].track in fault.text
    assert "No route reaches" in fault.text


def test_the_traffic_follows_a_border_to_its_new_name():
    session = Session(capkit.load("neustadt"))
    session.set("node", "W in", "name", "=West")
    assert review(session.now.case, "flat").faults == ()
    assert session.now.case.type_by_name["IC east"].origin == "=West"


def only(scheme):
    session = Session(capkit.load("neustadt"), scheme)
    session.view(only=True)
    return session


def tracks_of(session, name, scheme=None):
    station = review(session.now.case, scheme).station
    return {path.tracks for path in paths(station, station.type_by_name[name])}


@pytest.mark.parametrize("link", ["b4-N4", "s2-js2"], ids=["a track", "a crossover"])
def test_erasing_in_one_scheme_takes_no_signal_or_joint_from_another(link):
    session = only("flyover")
    session.set("link", link, "delete")
    assert link not in session.now.case.with_scheme("flyover").diagram.link_by_name
    assert session.now.case.with_scheme("flat").diagram == session.opened.with_scheme("flat").diagram


def test_a_line_through_a_buffer_stop_in_one_scheme_leaves_it_in_the_other():
    session = only("flyover")
    session.draw([(5, 0), (6, 1), (9, 1)])
    assert [kinds(session, "buffer", scheme=scheme) for scheme in ("flat", "flyover")] == [(2,), (1,)]
    assert ("3",) in tracks_of(session, "RE east", "flyover") - tracks_of(session, "RE east", "flat")


@pytest.mark.parametrize(("key", "value"), [("direction", "both"), ("name", "West")])
def test_a_border_that_schemes_share_is_not_changed_for_one_of_them(key, value):
    session = only("flyover")
    with pytest.raises(InputError, match='Other schemes have the border "W in"'):
        session.set("node", "W in", key, value)
    assert session.now.case is session.opened


def test_a_track_that_differs_between_schemes_gets_a_name_in_each():
    session = only("flyover")
    session.set("link", "j1-N1", "length_m", 500)
    cells = to_save(session.now.case, session.opened).cell_by_name
    assert (cells["1"].length_m, cells["1'"].length_m) == (420, 500)
    assert session.now.draft.links[session.now.selected[1]].track == "1'"


def test_a_line_for_all_schemes_joins_the_link_that_each_has_there():
    session = only("flyover")
    session.put("joint", "jE-J1", (19.5, 0))
    session.view(only=False)
    session.draw([(18.5, 0), (20.5, 3)])
    for scheme in ("flat", "flyover"):
        assert review(session.now.case, scheme).faults == ()
        assert kinds(session, "switch", scheme=scheme)[0] == kinds(only(scheme), "switch", scheme=scheme)[0] + 2


def test_assumed_traffic_does_not_follow_a_change_to_one_scheme():
    session = drawn(LINE, LOOP)
    types = session.now.case.train_types
    session.set("scheme", None, "add", "doubled")
    session.draw(SECOND_LINE)
    assert session.now.case.train_types == types


@pytest.mark.parametrize("line", [[(5, 3), (15, 3)], [(0, 3), (15, 3)], [(15, 3), (24, 3)], [(24, 3), (33, 3)]])
def test_a_line_that_joins_nothing_is_marked_and_gets_no_track_or_trains(line):
    before, session = drawn(LINE, LOOP).now.case, drawn(LINE, LOOP, line)
    case, found = session.now.case, review(session.now.case, None)
    assert (case.diagram.tracks, case.train_types) == (before.diagram.tracks, before.train_types)
    assert len(found.station.routes) == len(review(before, None).station.routes)
    assert found.faults and all("joins nothing" in fault.text for fault in found.faults)
    assert {y for fault in found.faults for _, y in case.diagram.points(case.diagram.link_by_name[fault.name])} == {3}


def test_a_stray_line_becomes_a_siding_once_it_is_joined():
    session = drawn(LINE, LOOP, [(5, 2), (15, 2)], [(15, 2), (17, 0)])
    assert kinds(session, "border", "buffer") == (2, 1) and len(session.now.case.diagram.tracks) == 3
    assert review(session.now.case, None).faults == ()


def test_a_switch_that_loses_its_one_side_ends_in_buffer_stops():
    session = Session(capkit.load("neustadt"))
    session.set("link", "s1-s2", "delete")
    assert session.now.case.diagram.borders == session.opened.diagram.borders
    assert kinds(session, "buffer") == (6,)


def test_trains_stop_only_at_platforms():
    session = Session(capkit.load("neustadt"))
    assert tracks_of(session, "RE east") == {("1",), ("2",)}
    session.set("link", "j1-N1", "platform", False)
    assert tracks_of(session, "RE east") == {("2",)}
    session.set("type", "Freight east", "max_dwell_s:0", 60)
    assert session.now.case.type_by_name["Freight east"].stops[0].allow[-1] == "platform"
    session.set("link", "j2-N2", "platform", False)
    assert 'No route leads "IC east"' in review(session.now.case, "flat").faults[0].text


def test_assumed_trains_run_through_where_there_is_no_platform():
    session = drawn(LINE, LOOP)
    session.set("link", track(session, "2").name, "platform", False)
    assert tracks_of(session, "from W (assumed)") == {("1",)}
    session.set("link", track(session, "1").name, "platform", False)
    assert [stop.max_dwell_s for own in session.now.case.train_types for stop in own.stops] == [0, 0]


def test_a_type_is_given_its_tracks_and_a_platform_a_siding_and_a_platform():
    session, name = drawn(LINE, LOOP, [(15, 0), (16, 1), (21, 1)]), "from W (assumed)"
    siding = next(
        link for link in session.now.draft.links.values() if link.track and node_at(session, 21, 1).name == link.end
    )
    session.set("link", siding.name, "platform", False)
    first, second = sorted(set(session.now.case.diagram.tracks) - {siding.track})
    for key, value in (("destination", "W"), ("another", None), ("another", None), ("tracks:0", first)):
        session.set("type", name, key, value)
    assert tracks_of(session, name) == {(first, siding.track, first), (first, siding.track, second)}
    session.set("link", track(session, first).name, "track", "Main line")
    session.set("type", name, "tracks:2", '"Main line"')
    assert tracks_of(session, name) == {("Main line", siding.track, "Main line")}
    with pytest.raises(InputError, match='A track is "9"'):
        session.set("type", name, "tracks:0", "9")


def test_a_rule_that_names_a_track_follows_it_to_its_new_name():
    case = capkit.load("neustadt")
    links = tuple(replace(k, tags=(*k.tags, "1")) if k.track == "1" else k for k in case.diagram.links)
    types = tuple(
        replace(t, stops=(replace(t.stops[0], deny=("1", "6")),)) if "RE" in t.name else t for t in case.train_types
    )
    session = Session(replace(case, train_types=types, diagram=replace(case.diagram, links=links)))
    session.set("link", "j1-N1", "track", "South")
    assert session.now.case.type_by_name["RE east"].stops[0].deny == ("South", "6")
    assert tracks_of(session, "RE east") == {("2",)}
    assert 'denies "6", which is no tag' in review(session.now.case, "flat").faults[0].text


def test_corrections_and_settings_follow_every_kind_of_new_name():
    case = capkit.load("neustadt")
    routes = tuple(replace(route, run_s=route.run_s + 1000) for route in case.routes)
    saturation = {"depot": "'W in'", "turning": ["S"], "shares": {"S": 1}}
    session = Session(
        replace(
            case, routes=routes, borders=(Border("W in", 90),), settings={**case.settings, "saturation": saturation}
        )
    )
    session.set("node", "W in", "name", "West")
    session.set("node", "w1", "name", "101")
    session.set("link", "j1-N1", "track", "South")
    session.set("type", "S", "name", "Metro")
    session.set("type", "Freight east", "name", "Coal")
    session.set("scheme", "flat", "name", "today")
    assert review(session.now.case, "today").faults == ()
    saved = to_save(session.now.case, session.opened)
    assert sorted(route.run_s for route in saved.routes) == sorted(route.run_s for route in routes)
    assert {"West-South/ic", "West-2/freight/passing-Coal"} <= saved.route_by_name.keys()
    assert saved.borders == (Border("West", 90),)
    assert saved.settings["saturation"] == {"depot": ["West"], "turning": ["Metro"], "shares": {"Metro": 1}}


def test_a_coupling_follows_its_type_and_goes_with_it():
    session = Session(replace(capkit.load("neustadt"), couplings=(Coupling(("S",), ("RB north", "RB west"), 0, 60),)))
    session.set("type", "RB west", "name", "Rear")
    assert session.now.case.couplings[0].to_types == ("RB north", "Rear")
    session.set("type", "Rear", "delete")
    assert session.now.case.couplings == ()


def test_a_switch_that_is_drawn_into_a_track_leaves_it_whole():
    session = Session(capkit.load("neustadt"))
    session.draw([(8, -1), (9, -2), (13, -2)])
    station = review(session.now.case, "flat").station
    assert station.cell_by_name["1"].length_m == 420


def test_a_builder_draws_lines_as_the_editor_does():
    builder = capkit.layout.DiagramBuilder().line(*LINE, start="A", end="B").line(*LOOP, track="loop")
    case = capkit.routes(builder.train_type("local", "A", "B", 60, 120, count=4).case()).case
    assert {cell.name: cell.length_m for cell in case.cells if cell.kind == "track"} == {"1": 400, "loop": 400}
    assert case.diagram.borders == ("A", "B") and len(case.routes) == 8


def test_a_builder_equips_bare_links_with_assumed_joints_and_signals():
    builder = capkit.layout.DiagramBuilder().border("W", direction="in").switch("p").switch("q")
    builder.border("E", direction="out").link("W", "p", 1200).link("q", "E", 800)
    builder.link("p", "q", 500, track="1").link("p", "q", 500, track="2").equip()
    case = capkit.routes(builder.case()).case
    assert {(r.origin, r.destination) for r in case.routes} >= {("W", "1"), ("W", "2"), ("1", "E"), ("2", "E")}
    assert [case.cell_by_name[name].length_m for name in "12"] == [400, 400]
    assert {node.name for node in case.diagram.nodes if not node.assumed} == {"W", "p", "q", "E"}


def test_a_correction_that_a_change_undoes_is_listed():
    case = capkit.load("neustadt")
    route = next(route for route in case.routes if (route.origin, route.destination) == ("W in", "1"))
    session = Session(replace(case, routes=tuple(replace(r, run_s=999) if r is route else r for r in case.routes)))
    assert review(session.now.case, "flat").faults == ()
    session.put("joint", "A-w1", (3, 0))
    assert "run_s 999" in review(session.now.case, "flat").faults[0].text


def test_a_track_that_is_marked_as_shared_gets_routes_for_calling_on():
    session = drawn(LINE, LOOP)
    session.set("link", track(session, "2").name, "shared", True)
    station = review(session.now.case, None).station
    assert station.shared_tracks == ("2",) and any("calling-on" in route.tags for route in station.routes)


def test_the_turn_that_a_single_slip_lacks_needs_no_track():
    """Each line has a track on its long side. The slip's one turn passes both, so they stay where they are."""
    session = Session(capkit.Case("drawn", 18))
    session.draw([(0, 0), (30, 0)])
    session.draw([(0, 1), (8, 1), (10, -1), (12, -1)])
    session.set("node", "b1", "kind", "border")
    before = [link.length_m for link in session.now.case.diagram.links if link.track]
    session.set("node", "x1", "kind", "single_slip")
    session.move("E", (31, 0))
    assert [link.length_m for link in session.now.case.diagram.links if link.track] == before
