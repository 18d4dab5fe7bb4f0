"""What railML says of lengths, speeds, gradients and tracks reaches the diagram as it was meant."""

import pytest
from layout_files import FILES, RAILML_2, RAILML_3, limits, railml_3, read_text, ways_through

import capkit


@pytest.fixture
def changed(tmp_path):
    def read(name, *changes, **options):
        text = (FILES / "railml" / f"{name}.xml").read_text() if len(name) < 40 else name
        for old, new in zip(changes[::2], changes[1::2], strict=True):
            assert old in text
            text = text.replace(old, new)
        return read_text(tmp_path, text, **options)

    return read


def test_a_track_may_lead_straight_to_a_border(changed):
    case = changed("track-toward-border").case
    assert {track: case.cell_by_name[track].length_m for track in case.tracks} == {"1": 600, "2": 600, "3": 600}


def test_a_slip_limits_its_turns_and_not_its_main_line(changed):
    assert limits(changed("slip-speed").diagram) == {120: 1900, 30: 100}


def test_a_single_slip_has_one_turn_and_owns_up_to_the_guess(changed):
    layout = changed("slip-speed", "doubleSwitchCrossing", "simpleSwitchCrossing")
    assert len(ways_through(layout.diagram)) == 6
    assert "which turn this single slip has" in str(layout)


@pytest.mark.parametrize("course", ["", 'branchCourse="left"', 'continueCourse="right"'])
def test_a_branch_has_its_speed_whether_or_not_its_course_is_given(changed, course):
    assert limits(changed("branching-speed", 'id="S" ', f'id="S" {course}').diagram) == {120: 1450, 30: 50}


def test_a_turning_branch_has_its_speed(changed):
    old = '<leftBranch netRelationRef="ab" branchingSpeed="30"/><rightBranch netRelationRef="ac" branchingSpeed="120"/>'
    new = '<straightBranch netRelationRef="ac"/><turningBranch netRelationRef="ab" branchingSpeed="30"/>'
    assert limits(changed("branching-speed", old, new).diagram) == {120: 1450, 30: 50}


@pytest.mark.parametrize("ending", ["end", "999", "999.9"])
def test_the_line_has_its_speed_back_after_a_restriction(changed, ending):
    assert limits(changed("restriction-ends", '"end"', f'"{ending}"').diagram) == {60: 1800, 30: 200}


def test_a_second_restriction_ends_in_the_speed_of_the_line_too(changed):
    more = '<speedChange pos="900" vMax="40" dir="up"/><speedChange pos="1000" vMax="end" dir="up"/></speedChanges>'
    assert limits(changed("restriction-ends", "</speedChanges>", more).diagram) == {60: 1700, 30: 200, 40: 100}


@pytest.mark.parametrize("direction", ["", 'dir="both"', 'dir="unknown"'])
def test_a_speed_with_no_direction_holds_along_the_mileage(changed, direction):
    assert limits(changed("speed-without-dir", " vMax", f" {direction} vMax").diagram) == {120: 1500, 40: 500}


def test_tracks_that_meet_head_to_head_keep_their_gradients(changed):
    links = changed("gradients-head-to-head").diagram.links
    assert (abs(links[0].gradient_permille), links[-1].gradient_permille) in ((20, 0), (0, 20))
    assert abs(sum(link.length_m * link.gradient_permille for link in links)) == 20 * 1000


def test_the_track_diverges_where_its_branch_is_the_straight_one(changed):
    layout = changed(RAILML_2, 'course="right" orientation="outgoing"', 'course="straight" orientation="outgoing"')
    speeds = {leg.far_node: leg.link.speed_kmh for leg in layout.diagram.legs["W1"]}
    assert speeds.pop("P2") == speeds.pop("A") == 100
    assert list(speeds.values()) == [40]


@pytest.mark.parametrize(("unit", "metres"), [("miles", 1609), ("km", 1000), ("kilometres", 1000)])
def test_a_mileage_is_in_the_unit_of_its_system(changed, unit, metres):
    assert limits(changed("miles", "miles", unit).diagram) == {80: metres}


def test_measures_of_two_positioning_systems_are_not_mixed(changed):
    first = '<linearCoordinate positioningSystemRef="l" measure="10"/>'
    assert limits(
        changed("miles", first, '<linearCoordinate positioningSystemRef="k" measure="7"/>' + first).diagram
    ) == {80: 1609}


def test_an_unknown_unit_is_refused(changed):
    with pytest.raises(capkit.InputError, match='the unit "versts"'):
        changed("miles", "miles", "versts")


def test_a_closed_track_is_left_out_and_named(changed):
    layout = changed(RAILML_2, 'name="[loop]">', 'name="[loop]"><states><state status="closed"/></states>')
    assert layout.case.tracks == ("main",)
    assert "closed: left out. ([loop])" in str(layout)


@pytest.mark.parametrize("version", ["2.4", "3.2"])
def test_one_station_is_cut_out_of_a_public_line(public, version):
    file = public / "railml" / f"Simple_Example+RTC-{version}.xml"
    assert "holds 2 stations (Arnau, Cstadt)" in str(capkit.read_layout(file))
    layout = capkit.read_layout(file, station="arnau")
    assert sorted(layout.case.tracks) == ["1", "2"]
    assert layout.connections.to_numpy().tolist() == [["Cstadt", "Cstadt", "1 2"]]
    assert not layout.doubts


def read_in(layout):
    nodes = layout.diagram.nodes
    return {node.name: (node.distant_m, node.stop_before_m) for node in nodes if node.distant_m or node.stop_before_m}


def test_version_2_gives_distant_signals_and_stopping_places(tmp_path):
    """B is a combined signal, and so announces the exit signals of both tracks."""
    posts = '<stopPost pos="1100" dir="up"/><stopPost pos="1290" dir="up"/><stopPost pos="730" dir="down"/>'
    posts += '<stopPost pos="710" dir="down" trainRelation="midOfTrain"/>'
    layout = read_text(tmp_path, RAILML_2.replace("</signals>", f"</signals>{posts}", 1))
    assert read_in(layout) == {"A": (390, None), "N1": (None, 10), "P1": (900, 30), "P2": (900, None)}
    assert "stopping places for a train's middle or end" in str(layout)


def with_spot(tag, element, pos, direction, inner=""):
    spot = f'<spotLocation netElementRef="{element}" pos="{pos}" applicationDirection="{direction}"/>'
    return f'<{tag} id="{tag}">{spot}{inner}</{tag}></infrastructure>'


def test_version_3_gives_distant_signals_and_stopping_places(tmp_path):
    text = RAILML_3.replace("</infrastructure>", with_spot("stoppingPlace", "loop", 125, "reverse"))
    distant = with_spot("signalIS", "w", 20, "normal", '<isTrainMovementSignal type="distant"/>')
    assert read_in(read_text(tmp_path, text.replace("</infrastructure>", distant))) == {
        "A": (380, None),
        "N2": (None, 25),
    }


def test_a_buffer_stop_may_stand_inside_a_net_element(tmp_path):
    layout = read_text(tmp_path, RAILML_3.replace("</infrastructure>", with_spot("bufferStop", "loop", 400, "both")))
    assert [node.kind for node in layout.diagram.nodes].count("buffer") == 2


def test_an_import_starts_with_a_supplement_that_is_assumed_until_it_is_given(tmp_path):
    layout, given = read_text(tmp_path, RAILML_2), read_text(tmp_path, RAILML_2, supplement_percent=3)
    assert layout.case.settings["signalling"] == {"supplement_percent": 5, "assumed": ["supplement_percent"]}
    assert given.case.settings["signalling"] == {"supplement_percent": 3}
    assert "a supplement of 5%" in str(layout) and "a supplement of" not in str(given)


def crossing(*spots):
    places = "".join(f'<spotLocation netElementRef="{element}" pos="{pos}"/>' for element, pos in spots)
    return f'<crossing id="X">{places}</crossing>'


def test_a_crossing_that_lies_on_two_net_elements_is_a_diamond(tmp_path):
    diagram = read_text(tmp_path, railml_3({"a": 900, "b": 700}, crossing(("a", 400), ("b", 300)))).diagram
    assert diagram.node_by_name["X"].kind == "diamond" and len(ways_through(diagram)) == 4


def test_a_crossing_beyond_a_buffer_stop_is_left_out(tmp_path):
    stop = '<bufferStop id="stop"><spotLocation netElementRef="a" pos="800"/></bufferStop>'
    diagram = read_text(tmp_path, railml_3({"a": 900, "b": 700}, stop, crossing(("a", 900), ("b", 300)))).diagram
    assert sum(link.length_m for link in diagram.links) == 1500
