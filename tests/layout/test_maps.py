"""A map gives the one station that was asked for, with the platform tracks that it has, in whatever form it comes."""

import bz2
import gzip
import json
import re
import zipfile
from xml.etree import ElementTree

import osmium
import pytest
from layout_files import FILES, OSM, limits, osm, read_text, ways_through

import capkit
from capkit import InputError
from capkit.layout.importing.formats import documents
from capkit.layout.importing.formats.osm import stream
from capkit.station.paths import paths, tracks_named

SWITCH = {"railway": "switch"}


def read(name, **options):
    return capkit.read_layout(FILES / "osm" / name, **options)


def platform_tracks(layout):
    return sorted(cell.name for cell in layout.case.cells if "platform" in cell.tags)


def stop(name, number=""):
    return {"public_transport": "stop_position", "name": name, "local_ref": number}


def test_yard_stubs_beside_a_platform_are_no_tracks():
    layout = read("short-pieces.osm")
    assert layout.case.tracks == ("1",)
    assert [train_type.length_m for train_type in layout.case.train_types] == [200]
    assert "too short for a train" in str(layout)


def test_a_neighbouring_halt_is_another_station():
    with pytest.raises(InputError, match="Alder Halt, Birch. Name one with --station"):
        read("neighbouring-halt.osm")
    with pytest.raises(InputError, match='Did you mean "Birch"'):
        read("neighbouring-halt.osm", station="Brich")
    layout = read("neighbouring-halt.osm", station="birch")
    assert (layout.case.name, layout.case.tracks, layout.doubts) == ("Birch", ("1",), ())
    assert "toward Alder Halt" in str(layout)


@pytest.mark.parametrize("track", ["207", "7"])
def test_a_timetable_may_name_the_track_or_its_platform(track):
    assert tracks_named(read("platform-number.osm").case, track) == ["207"]


@pytest.mark.parametrize(("name", "tracks"), [("multipolygon-platform.osm", ["11"]), ("subway-below.osm", [])])
def test_a_platform_serves_the_rails_beside_it_on_its_own_level(name, tracks):
    assert platform_tracks(read(name)) == tracks


def test_the_forms_of_one_line_give_one_layout():
    layouts = [read(name) for name in ("overpass.json", "export.geojson", "out-geom.osm")]
    assert len({(k.case.tracks, k.case.routes, tuple(limits(k.diagram).items())) for k in layouts}) == 1


def test_an_extract_that_ends_at_a_switch_keeps_the_platforms_behind_it(tmp_path):
    nodes = {"w": (0, 0, SWITCH), "a": (400, 0, stop("T", "1")), "b": (400, -8, stop("T", "2")), "c": (100, -8)}
    nodes |= {"x": (500, 0, {"railway": "buffer_stop"}), "y": (500, -8, {"railway": "buffer_stop"})}
    layout = read_text(tmp_path, osm(nodes, [("w a x", {}), ("w c b y", {})]))
    assert layout.connections.to_numpy().tolist() == [["west-1", "west-1", "1 2"]]
    assert "lacks a leg of this junction" in str(layout)


def test_a_switch_has_its_diverging_speed(tmp_path):
    text = OSM.replace('<tag k="ref" v="W1"/>', '<tag k="ref" v="W1"/><tag k="railway:maxspeed:diverging" v="25"/>')
    assert limits(read_text(tmp_path, text).diagram)[25] == 50


def test_a_deactivated_signal_is_left_out(tmp_path):
    text = OSM.replace('<tag k="ref" v="A"/>', '<tag k="ref" v="A"/><tag k="railway:signal:main:deactivated" v="yes"/>')
    layout = read_text(tmp_path, text)
    assert "A" not in layout.diagram.node_by_name
    assert "deactivated: left out. (A)" in str(layout)


def test_a_single_slip_has_one_turn(tmp_path):
    nodes = {"x": (0, 0, SWITCH | {"railway:switch": "single_slip"})}
    nodes |= {"a": (-400, 30), "b": (-400, -30), "c": (400, 30), "d": (400, -30)}
    layout = read_text(tmp_path, osm(nodes, [(f"{name} x", {}) for name in "abcd"]))
    assert len(ways_through(layout.diagram)) == 6
    assert "which turn this single slip has" in str(layout)


def test_a_through_line_with_switches_of_its_own_stays_whole_in_a_cut(tmp_path):
    nodes = {"w": (-3000, 0), "a": (0, 0), "b": (100, 0), "c": (700, 0), "d": (800, 0), "e": (3000, 0)}
    nodes |= {"f": (60, 5), "s": (400, 5, stop("T", "1")), "g": (740, 5), "h": (160, -5), "i": (640, -5)}
    text = osm(nodes, [("w a b c d e", {"railway:track_ref": "2"}), ("a f s g d", {}), ("b h i c", {})])
    layout = read_text(tmp_path, text, station="T")
    assert (layout.summary()["junctions"], len(layout.diagram.borders), layout.doubts) == (4, 2, ())
    assert "no train uses it" in str(layout)


def test_a_platform_in_a_tunnel_serves_lines_that_differ_by_a_layer(tmp_path):
    nodes = {"a": (-900, 4), "b": (900, 4), "c": (-900, -4), "d": (900, -4), "p": (-150, 0), "q": (150, 0)}
    ways = [("a b", {"layer": "-1"}), ("c d", {"layer": "-2"}), ("p q", {"railway": "platform", "layer": "-2"})]
    assert len(platform_tracks(read_text(tmp_path, osm(nodes, ways)))) == 2


def test_a_line_that_ends_deep_inside_a_map_is_no_border(tmp_path):
    nodes = {"w": (-5000, 0), "s": (0, 0, stop("T", "1")), "end": (400, 0), "a": (9000, 9000), "b": (9000, -9000)}
    layout = read_text(tmp_path, osm(nodes, [("w s end", {}), ("a b", {})]), station="T")
    assert layout.diagram.borders == ("west-1",)


def test_a_map_that_stops_inside_the_throat_is_doubted(tmp_path):
    nodes = {
        f"{end}{n}": (east, 5 * n, tags)
        for n in range(11)
        for end, east, tags in (("w", -900, {}), ("s", 0, stop("T", n)))
    }
    assert "11 lines leave one end" in str(read_text(tmp_path, osm(nodes, [(f"w{n} s{n}", {}) for n in range(11)])))


def line_of_stations():
    """Three loops, 3 km apart on a single line. The ids are numbers, as .pbf needs."""
    nodes, ways, line = {1: (-2000, 0), 2: (9000, 0)}, [], [1]
    for index, name in enumerate(("Ash", "Birch", "Cedar")):
        east, n = 3000 * index, 10 * index + 10
        nodes |= {n: (east, 0, SWITCH), n + 1: (east + 300, 0, stop(name, "1")), n + 2: (east + 600, 0, SWITCH)}
        nodes |= {n + 3: (east + 60, -5), n + 4: (east + 300, -5, stop(name, "2")), n + 5: (east + 540, -5)}
        ways.append((f"{n} {n + 3} {n + 4} {n + 5} {n + 2}", {}))
        line += [n, n + 1, n + 2]
    return osm(nodes, [*ways, (" ".join(map(str, [*line, 2])), {})])


def as_overpass(text):
    elements = [
        {"type": e.tag, "id": int(e.get("id")), "tags": {t.get("k"): t.get("v") for t in e.iter("tag")}}
        | ({"nodes": [int(nd.get("ref")) for nd in e.iter("nd")]} if e.tag == "way" else {})
        | {key: float(e.get(key)) for key in ("lat", "lon") if e.get(key)}
        for e in ElementTree.fromstring(text)
    ]
    return {"elements": elements}


def as_geojson(text):
    elements = as_overpass(text)["elements"]
    places = {e["id"]: [e["lon"], e["lat"]] for e in elements if "lon" in e}

    def shape(e):
        kind, points = ("Point", places[e["id"]]) if "lon" in e else ("LineString", [places[n] for n in e["nodes"]])
        return {"type": kind, "coordinates": points}

    features = [{"id": f"{e['type']}/{e['id']}", "properties": e["tags"], "geometry": shape(e)} for e in elements]
    return {"type": "FeatureCollection", "features": [feature for feature in features if feature["properties"]]}


@pytest.fixture(scope="module")
def forms(tmp_path_factory):
    folder, text = tmp_path_factory.mktemp("forms"), line_of_stations()
    (folder / "line.osm").write_text(text)
    (folder / "line.osm.gz").write_bytes(gzip.compress(text.encode()))
    (folder / "line.osm.bz2").write_bytes(bz2.compress(text.encode()))
    (folder / "line.json").write_text(json.dumps(as_overpass(text)))
    (folder / "line.geojson.gz").write_bytes(gzip.compress(json.dumps(as_geojson(text)).encode()))
    with zipfile.ZipFile(folder / "line.zip", "w") as archive:
        archive.writestr("export/line.osm", text)
    with osmium.SimpleWriter(str(folder / "line.osm.pbf")) as writer:
        for thing in osmium.FileProcessor(str(folder / "line.osm")):
            writer.add(thing)
    return folder


@pytest.mark.parametrize("form", ["osm", "osm.gz", "osm.bz2", "zip", "json", "geojson.gz", "osm.pbf", "streamed"])
def test_a_station_is_cut_out_of_every_form_with_both_throats(forms, form, monkeypatch):
    if form == "streamed":
        form = "osm.gz"
        monkeypatch.setattr(documents, "_MOST_WHOLE_MAP_BYTES", 10)
        monkeypatch.setattr(documents, "_HEAD_BYTES", 30)
    layout = capkit.read_layout(forms / f"line.{form}", station="Birch")
    assert (layout.case.name, platform_tracks(layout), layout.doubts) == ("Birch", ["1", "2"], ())
    assert (layout.summary()["junctions"], len(layout.case.routes)) == (2, 8)
    assert sum(limits(layout.diagram).values()) == pytest.approx(2 * 600 + 2 * 600, abs=2)


@pytest.mark.parametrize(
    ("limit", "station", "message"),
    [
        ("MOST_STREAM_BYTES", "Birch", "Take a smaller region's extract"),
        ("MOST_RAILWAY_NODES", "Birch", "Take a smaller region's extract"),
        ("MOST_BYTES_WITH_NO_STATION", None, "Name one with --station"),
    ],
)
def test_a_map_past_a_limit_is_refused(forms, monkeypatch, limit, station, message):
    monkeypatch.setattr(stream, limit, 5)
    with pytest.raises(InputError, match=message):
        capkit.read_layout(forms / "line.osm.pbf", station=station)


@pytest.mark.parametrize("form", ["osm.gz", "osm.bz2", "zip", "json", "osm.pbf"])
def test_a_download_that_broke_off_is_refused(forms, tmp_path, form):
    data = (forms / f"line.{form}").read_bytes()
    (tmp_path / f"half.{form}").write_bytes(data[: len(data) * 2 // 3])
    with pytest.raises(InputError, match=f"half.{form}"):
        capkit.read_layout(tmp_path / f"half.{form}", station="Birch")


def test_an_answer_that_overpass_cut_short_is_refused(tmp_path):
    answer = as_overpass(line_of_stations()) | {"remark": "runtime error: Query timed out"}
    with pytest.raises(InputError, match="Overpass stopped early"):
        read_text(tmp_path, json.dumps(answer), station="Birch")


def test_a_platform_track_that_no_route_reaches_is_named(tmp_path):
    nodes = {"w": (-900, 0), "a": (0, 0, stop("T", "1")), "e": (900, 0), "b": (0, -9, stop("T", "2"))}
    nodes |= {"x": (-200, -9, {"railway": "buffer_stop"}), "y": (200, -9, {"railway": "buffer_stop"})}
    layout = read_text(tmp_path, osm(nodes, [("w a e", {}), ("x b y", {})]))
    assert layout.brief().caveats == ["Check: No route reaches these platform tracks, so they are left out: 2."]


def test_nodes_that_are_repeated_without_their_tags_keep_them(public, tmp_path):
    text = (public / "osm" / "helsinki_rail.osm").read_text()
    bare = "".join(tag.rstrip("/>") + "/>" for tag in re.findall(r"<node [^>]*>", text))
    assert len(read_text(tmp_path, text.replace("</osm>", f"{bare}</osm>")).case.routes) == 512


def edited(tmp_path, name, old, new, **options):
    text = (FILES / "osm" / name).read_text()
    assert old in text
    return read_text(tmp_path, text.replace(old, new), **options)


@pytest.mark.parametrize("station", ["Birch", None])
def test_a_borders_name_agrees_with_its_position_where_the_line_bends_back(station):
    borders = [node for node in read("compass-flipped.osm", station=station).diagram.nodes if node.kind == "border"]
    assert borders and all(node.name.startswith("west" if node.lon < 8 else "east") for node in borders)


@pytest.mark.parametrize("tag", ["", '<tag k="service" v="yard"/>', '<tag k="oneway" v="yes"/>'])
def test_a_train_reverses_in_the_siding_behind_the_platforms(tmp_path, tag):
    layout = edited(tmp_path, "reversing-siding.osm", '<nd ref="8"/>', f'<nd ref="8"/>{tag}', station="Birch")
    assert (platform_tracks(layout), layout.doubts) == (["1", "2"], ())
    assert layout.connections.to_numpy().tolist() == [["east-1", "east-2", "1 103 2"]]
    [kind] = layout.case.train_types
    assert {path.tracks for path in paths(layout.case, kind)} == {("1", "103", "2")}


def test_two_tail_tracks_with_a_scissors_crossover_are_no_yard(tmp_path):
    nodes, ways = {"x": (-250, 0, {"railway": "railway_crossing"})}, []
    for n, north in ((1, 4), (2, -4)):
        nodes |= {f"e{n}": (2000, north), f"s{n}": (0, north, stop("T", n)), f"a{n}": (-200, north, SWITCH)}
        nodes |= {f"b{n}": (-300, north, SWITCH), f"z{n}": (-550, north, {"railway": "buffer_stop"})}
        ways += [(f"e{n} s{n} a{n}", {}), (f"a{n} b{n} z{n}", {"service": "siding", "railway:track_ref": f"1{n}"})]
        ways.append((f"a{n} x b{3 - n}", {"service": "crossover"}))
    layout = read_text(tmp_path, osm(nodes, ways), station="T")
    assert (sorted(layout.case.tracks), len(layout.diagram.borders)) == (["1", "11", "12", "2"], 2)


TUNNEL = '<tag k="tunnel" v="yes"/><tag k="layer" v="-4"/>'


@pytest.mark.parametrize("height", [TUNNEL, '<tag k="tunnel" v="yes"/>', '<tag k="layer" v="3"/>'])
def test_a_platform_on_the_ground_serves_no_line_far_above_or_below(tmp_path, height):
    layout = edited(tmp_path, "tunnel-under-platform.osm", TUNNEL, height, station="Birch")
    assert platform_tracks(layout) == ["1", "2"]


def test_a_platform_with_no_height_lies_at_that_of_its_station(tmp_path):
    layout = edited(tmp_path, "tunnel-under-platform.osm", '<tag k="railway:t', TUNNEL + '<tag k="railway:t')
    assert platform_tracks(layout) == ["1", "2", "7"]


def test_positions_may_be_stored_on_the_ways():
    layout, control = (read(f"locations-on-ways{end}", station="Birch") for end in (".osm.pbf", "-control.osm"))
    assert layout.diagram == control.diagram and len(control.case.tracks) == 2


def as_large_file(monkeypatch):
    monkeypatch.setattr(documents, "_MOST_WHOLE_MAP_BYTES", 10)
    monkeypatch.setattr(documents, "_HEAD_BYTES", 70)
    monkeypatch.setattr(stream, "_CHUNK_BYTES", 50)


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ('<way id="103"', '<way id="103" action="delete"'),
        ('<way id="105"', "<way action='delete' uid='102' id='105'"),
        ('<way id="103"', '<way id="103" visible="false"'),
        ('<node id="3"', '<node id="3" action="delete"'),
        ('<node id="8"', '<node id="8" action="delete"'),
    ],
)
def test_what_is_deleted_is_dropped_from_a_small_file_and_a_large_one(tmp_path, monkeypatch, old, new):
    name = "locations-on-ways-control.osm"
    whole, small = read(name), edited(tmp_path, name, old, new)
    as_large_file(monkeypatch)
    assert whole.diagram != small.diagram == edited(tmp_path, name, old, new).diagram


def test_a_large_file_has_all_its_bounds_and_its_remark_read(tmp_path, monkeypatch):
    as_large_file(monkeypatch)
    boxes = "".join(f'<bounds minlat="49" maxlat="51" minlon="{n}" maxlon="{n + 1}"/>' for n in (7, 8))
    file = tmp_path / "map.osm"
    file.write_text(line_of_stations().replace("\n", boxes, 1))
    assert stream.from_stream(documents.read_document(file), None).bounds == (7 + 49j, 9 + 51j)
    with pytest.raises(InputError, match="Overpass stopped early"):
        read_text(tmp_path, line_of_stations().replace("</osm>", "<remark>runtime error: timed out</remark></osm>"))


def signal(*kinds, direction="forward"):
    return {"railway:signal:direction": direction} | {f"railway:signal:{kind}": "yes" for kind in kinds}


def test_distant_signals_and_stop_boards_are_read(tmp_path):
    """The first distant signal lies beyond the border, and the second is on the home signal's post."""
    nodes = {"w": (-3000, 0), "v": (-1600, 0, signal("distant")), "r": (-900, 0, signal("distant", "distant:repeated"))}
    nodes |= {"back": (-700, 0, signal("distant", direction="backward")), "A": (-600, 0, signal("main", "distant"))}
    nodes |= {"s": (0, 0, stop("T", "1")), "short": (50, 0, signal("stop")), "long": (130, 0, signal("stop"))}
    nodes |= {"N": (150, 0, signal("main")), "e": (3000, 0)}
    found = read_text(tmp_path, osm(nodes, [(" ".join(nodes), {})]), station="T").diagram.nodes
    read_in = {
        node.name: (node.distant_m, node.stop_before_m) for node in found if node.distant_m or node.stop_before_m
    }
    assert read_in == {"nA": (1000, None), "nN": (750, 20)}
