"""OSRD's RailJSON, as a line of stations with a loop each."""

import json

import pytest
from layout_files import FILES, limits, read_text, ways_through

import capkit


def network(*stations):
    """Line 0, then for each station tracks 1 and 2 of 800 m, and the next line. Lines have 3 km."""

    def port(track, endpoint):
        return {"track": track, "endpoint": endpoint}

    def signal(track, position, direction):
        found["signals"].append(
            {"id": f"s{track}{position}", "track": track, "position": position, "direction": direction}
        )
        found["detectors"].append({"id": f"d{track}{position}", "track": track, "position": position})

    lines = [f"line{index}" for index in range(len(stations) + 1)]
    found = {key: [] for key in ("switches", "signals", "detectors", "operational_points")}
    found["track_sections"] = [{"id": line, "length": 3000} for line in lines]
    found["buffer_stops"] = [
        {"id": "W", "track": lines[0], "position": 0},
        {"id": "E", "track": lines[-1], "position": 3000},
    ]
    for name, before, after in zip(stations, lines, lines[1:], strict=False):
        tracks = [f"{name}1", f"{name}2"]
        for track in tracks:
            found["track_sections"].append(
                {"id": track, "length": 800, "extensions": {"sncf": {"track_name": f"V{track[-1]}"}}}
            )
            signal(track, 100, "STOP_TO_START")
            signal(track, 700, "START_TO_STOP")
        signal(before, 2800, "START_TO_STOP")
        signal(after, 200, "STOP_TO_START")
        for line, far, near in ((before, "END", "BEGIN"), (after, "BEGIN", "END")):
            ports = {"A": port(line, far), "B1": port(tracks[0], near), "B2": port(tracks[1], near)}
            found["switches"].append({"id": f"{name}{near}", "switch_type": "point_switch", "ports": ports})
        parts = [{"track": track, "position": 400} for track in tracks]
        extensions = {"identifier": {"name": name}, "sncf": {"trigram": name[:3].upper()}}
        found["operational_points"].append({"id": f"op{name}", "parts": parts, "extensions": extensions})
    ranges = [{"track": section["id"], "begin": 0, "end": section["length"]} for section in found["track_sections"]]
    return found | {"speed_sections": [{"id": "v", "speed_limit": 25, "track_ranges": ranges}]}


@pytest.mark.parametrize("station", ["Birch", "BIR"])
def test_a_station_is_cut_out_by_name_or_code_and_its_borders_take_its_neighbours_names(tmp_path, station):
    layout = read_text(tmp_path, json.dumps(network("Ash", "Birch", "Cedar")), station=station)
    assert {track: layout.case.cell_by_name[track].length_m for track in layout.case.tracks} == {"V1": 600, "V2": 600}
    assert {(t.origin, t.destination) for t in layout.case.train_types} == {("Ash", "Cedar"), ("Cedar", "Ash")}
    assert limits(layout.diagram) == {90: 2 * 800 + 2 * 500}


def test_a_model_of_one_station_is_open_at_its_far_buffer_stops(tmp_path):
    text = json.dumps(network("Ash")).replace("3000", "450").replace("2800", "250")
    layout = read_text(tmp_path, text)
    assert (sorted(layout.diagram.borders), len(layout.case.routes)) == (["E", "W"], 8)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('"point_switch"', '"turntable"', 'has the type "turntable"'),
        ('"length": 800', '"length": "long"', "must be a number"),
        ('"track": "line0"', '"track": "line9"', 'names the track section "line9"'),
        ('"ports"', '"legs"', "lacks 'ports'"),
    ],
)
def test_a_fault_is_named(tmp_path, old, new, message):
    with pytest.raises(capkit.InputError, match=message):
        read_text(tmp_path, json.dumps(network("Ash")).replace(old, new))


def read(name, station="Birch"):
    return capkit.read_layout(FILES / "railjson" / f"{name}.json", station=station)


def test_another_point_within_the_station_changes_nothing():
    assert read("other-points-names").diagram == read("control").diagram
    assert sorted(read("other-points-names", "Birch Sidings").case.tracks) == ["V1", "V2"]


def test_a_point_in_the_throat_does_not_end_it(tmp_path):
    found = network("Ash")
    whole = read_text(tmp_path, json.dumps(found), station="Ash")
    found["operational_points"].append({"id": "box", "parts": [{"track": "line1", "position": 50}]})
    assert read_text(tmp_path, json.dumps(found), station="Ash").diagram == whole.diagram


def test_points_of_one_name_are_one_station_only_if_they_lie_together(tmp_path):
    with pytest.raises(capkit.InputError, match=r"fits 2 stations: Birch \(birch\), Birch \(birch-yard\)"):
        read("same-name")
    assert sorted(read("same-name", "Birch (birch)").case.tracks) == ["1", "2"]
    assert sorted(read("same-name", "87001").case.tracks) == ["11", "12"]
    found = network("Ash")
    [point] = found["operational_points"]
    found["operational_points"] = [point | {"id": part["track"], "parts": [part]} for part in point["parts"]]
    layout = read_text(tmp_path, json.dumps(found), station="Ash")
    assert (layout.case.name, sorted(layout.case.tracks)) == ("Ash", ["V1", "V2"])


def test_no_train_runs_through_a_buffer_stop_inside_a_section():
    layout = read("buffer-stop-midway")
    assert set(layout.connections.query("`from` != to")["tracks"]) == {"1"}
    assert layout.case.cell_by_name["2"].length_m == 400 - 50


def test_a_buffer_stop_with_line_on_both_sides_is_no_border(tmp_path):
    found = json.loads(json.dumps(network("Ash")).replace("3000", "450").replace("2800", "250"))
    found["buffer_stops"].append({"id": "X", "track": "Ash2", "position": 750})
    assert ways_through(read_text(tmp_path, json.dumps(found)).diagram) == {("W", "E"), ("E", "W")}


def test_a_distant_signal_is_read_and_what_is_left_out_is_told(tmp_path):
    found = network("Ash")
    assert "left out" not in str(read_text(tmp_path, json.dumps(found)))
    distant = {"logical_signals": [{"settings": {"distant": "true"}}], "sight_distance": 400}
    found["signals"].append({"id": "v", "track": "line0", "position": 1600, "direction": "START_TO_STOP"} | distant)
    found["switches"][0]["group_change_delay"] = 6
    layout = read_text(tmp_path, json.dumps(found))
    assert {node.name: node.distant_m for node in layout.diagram.nodes if node.distant_m} == {"sline02800": 1200}
    assert "sighting distances are left out" in str(layout) and "change times are left out" in str(layout)
