"""Cells, routes and blocking times from small diagrams that can be checked by hand."""

import json
import random
from dataclasses import replace
from pathlib import Path

import pytest

import capkit
from capkit import InputError
from capkit.cli import main
from capkit.layout import DiagramBuilder, add_crossover, headways, stub_terminal, through_station
from capkit.station.paths import paths

IDEAL = {"length_m": 100, "mass_t": 100, "force_kn": 1000, "power_kw": 1e5, "emergency_ms2": 1, "brake_delay_s": 2}


def loop(second_m=300):
    """W - 1000 m - home - 100 m - tracks 1 and 2 - 100 m - joint - 500 m - E, all at 72 km/h."""
    b = DiagramBuilder().border("W", direction="in").border("E", direction="out").stock("ideal", **IDEAL)
    b.signal("home", direction="right").switch("p").switch("q").joint("j")
    b.link("W", "home", 1000, speed_kmh=72).link("home", "p", 50, speed_kmh=72)
    b.link("q", "j", 50, speed_kmh=72).link("j", "E", 500, speed_kmh=72)
    for track, length_m in (("1", 300), ("2", second_m)):
        b.joint(f"a{track}").signal(f"x{track}", direction="right").link("p", f"a{track}", 50, speed_kmh=72)
        b.link(f"a{track}", f"x{track}", length_m, speed_kmh=72, track=track).link(f"x{track}", "q", 50, speed_kmh=72)
    return b


def times(result, name):
    route = result.case.route_by_name[name]
    return route.run_s, [(lock.cell, lock.before_s, lock.after_s) for lock in route.locks]


def ends(builder):
    return {(route.origin, route.destination) for route in capkit.routes(builder.case()).case.routes}


def test_blocking_times_of_a_stopping_train():
    """It stops at 1300 m after 45 + 40 s. Its 320 m curve meets the signal at 34 s, so locking starts at 12 s.

    Its tail clears the throat 20 s before it stops. Leaving, it clears the track after 20 s and the throat after 25 s.
    """
    result = capkit.routes(loop().case())
    assert times(result, "W-1") == (85, [("pT", -12, -17), ("1", -12, 0)])
    assert times(result, "1-E") == (45, [("1", 0, -22), ("qT", 22, -17)])


def test_a_passing_train_has_routes_of_its_own():
    """At 20 m/s it passes 1300 m at 65 s, and needs the exit signal at 1400 m 11 s before that."""
    builder = loop().train_type("fast", "W", "E", 0, 0, count=1).train_type("slow", "W", "E", 60, 60, count=1)
    result = capkit.routes(builder.case())
    assert times(result, "W-1/passing-fast") == (65, [("pT", -12, -2), ("1", -12, 0)])
    assert times(result, "1-E/passing-fast") == (35, [("1", 0, -22), ("qT", 33, -17)])
    used = {t.name: {r.stock for path in paths(result.case, t) for r in path.routes} for t in result.case.train_types}
    assert used == {"fast": {"passing-fast"}, "slow": {""}}
    assert capkit.routes(result.case).case == result.case


def test_automatic_driving_needs_no_sighting_and_a_shorter_curve():
    assert times(capkit.routes(loop().case(), driving="automatic"), "W-1")[1][0] == ("pT", -12 - 10 - 4, -17)


def test_simple_mode_uses_lead_times_and_an_average_speed():
    result = capkit.routes(loop().case(), mode="simple", average_speed_kmh=36, arrival_lead_s=90, release_s=0)
    assert times(result, "W-1") == (130, [("pT", 90, -10), ("1", 90, 0)])
    assert times(result, "1-E") == (70, [("1", 0, -50), ("qT", 30, -40)])


def test_an_overlap_holds_the_cells_beyond_the_exit_signal():
    result = capkit.routes(loop().case(), overlap_m=60, overlap_release_s=25)
    assert times(result, "W-1")[1][-1] == ("qT", times(result, "W-1")[1][-2][1], 25)


def test_an_intermediate_signal_locks_later_cells_later():
    b = DiagramBuilder().border("W", direction="in").buffer("end").stock("ideal", **IDEAL).joint("j")
    b.signal("home", direction="right").signal("inner", direction="right").link("W", "home", 1000, speed_kmh=72)
    b.link("home", "inner", 1000, speed_kmh=72, cell="A").link("inner", "j", 1000, speed_kmh=72, cell="B")
    b.link("j", "end", 300, speed_kmh=72, track="1")
    result = capkit.routes(b.case())
    assert [lock[:2] for lock in times(result, "W-1")[1]] == [("A", -12), ("B", -62), ("1", -62)]
    assert "No route leaves these tracks: 1." in result.sentences()


def test_a_short_track_is_not_offered_and_times_differ_by_stock():
    builder = loop(second_m=150).stock("long", **IDEAL | {"length_m": 250})
    builder.train_type("a", "W", "E", 60, 60, count=1).train_type("b", "W", "E", 60, 60, count=1, stock="long")
    result = capkit.routes(builder.case())
    offered = {t.name: {path.tracks[0] for path in paths(result.case, t)} for t in result.case.train_types}
    assert offered == {"a": {"1", "2"}, "b": {"1"}}
    assert times(result, "W-1/long")[0] > times(result, "W-1/ideal")[0]


def test_a_train_too_long_for_every_track_is_refused():
    with pytest.raises(InputError, match='"giant".*900 m'):
        capkit.routes(loop().train_type("giant", "W", "E", 60, 60, count=1, length_m=900).case())


def crossing(kind):
    b = DiagramBuilder().node("X", kind)
    for line in "12":
        b.border(f"W{line}", direction="in").signal(f"s{line}", direction="right").joint(f"j{line}").buffer(f"b{line}")
        b.link(f"W{line}", f"s{line}", 500).link(f"s{line}", "X", 50, end_leg=f"left{line}")
        b.link("X", f"j{line}", 50, start_leg=f"right{line}").link(f"j{line}", f"b{line}", 300, track=line)
    return b


@pytest.mark.parametrize(
    ("kind", "turns"), [("diamond", set()), ("single_slip", {("W1", "2")}), ("slip", {("W1", "2"), ("W2", "1")})]
)
def test_a_crossing_allows_its_own_moves_and_always_conflicts(kind, turns):
    assert ends(crossing(kind)) == {("W1", "1"), ("W2", "2")} | turns
    assert capkit.routes(crossing(kind).case()).conflicts.loc["W1-1", "W2-2"]


def test_listed_routes_are_the_only_ways_from_their_signal():
    assert ("W1", "2") not in ends(crossing("slip").signal_route("r", "s1", ["s1-X", "X-j1", "j1-b1"]))


def test_tracks_in_line_are_joined_by_a_shunt():
    b = DiagramBuilder().border("W").signal("home", direction="right").signal("s", direction="both").buffer("end")
    b.signal("out", direction="left").link("W", "home", 500).link("home", "out", 50)
    b.link("out", "s", 300, track="1").link("s", "end", 300, track="2")
    assert ends(b) == {("W", "1"), ("W", "2"), ("1", "W"), ("2", "W"), ("1", "2"), ("2", "1")}


def random_throat(seed):
    """Lanes from borders to buffers, with crossovers at random. Also the ways, by walking the lanes."""
    rng = random.Random(seed)
    lanes, steps = rng.randint(2, 4), rng.randint(1, 7)
    b = DiagramBuilder()
    for lane in range(lanes):
        b.border(f"B{lane}", direction="in").signal(f"{lane}.0", direction="right").buffer(f"end{lane}")
        b.link(f"B{lane}", f"{lane}.0", 500).link(f"{lane}.{steps}", f"end{lane}", 300, track=f"T{lane}")
        for step in range(steps):
            b.joint(f"{lane}.{step + 1}")
            b.link(f"{lane}.{step}", f"{lane}.{step + 1}", 100, name=f"l{lane}.{step}", cell=f"c{lane}.{step}")
    ways = [(f"B{lane}", lane, ()) for lane in range(lanes)]
    for step in range(steps):
        start, end = rng.sample(range(lanes), 2)
        b.crossover(f"l{start}.{step}", f"l{end}.{step}", name=f"x{step}")
        ways = [(border, lane, (*cells, f"c{lane}.{step}")) for border, lane, cells in ways]
        ways += [(border, end, (*cells, f"c{end}.{step}")) for border, lane, cells in ways if lane == start]
    return b.case(), {(border, f"T{lane}", (*cells, f"T{lane}")) for border, lane, cells in ways}


@pytest.mark.parametrize("seed", range(25))
def test_the_search_finds_every_way_and_says_when_it_is_capped(seed):
    case, expected = random_throat(seed)

    def found(result):
        return {(r.origin, r.destination, tuple(lock.cell for lock in r.locks)) for r in result.case.routes}

    everything, few = (capkit.routes(case, alternatives=most, mode="simple") for most in (100, 1))
    assert found(everything) == expected
    assert not everything.capped
    for pair in {way[:2] for way in expected}:
        sizes = [len(way[2]) for way in expected if way[:2] == pair]
        assert [len(way[2]) for way in found(few) if way[:2] == pair] == [min(sizes)]
        assert (pair in few.capped) == (len(sizes) > 1)
    assert any("capped" in sentence for sentence in few.sentences()) == bool(few.capped)


@pytest.mark.parametrize("name", ["bdd", "bdd-turnback"])
def test_the_bdd_diagram_gives_every_route_of_the_table(name):
    """With the same cells in the same order, tags and schemes. It also lets 4G and 6G leave by way of 13DG."""
    case, result = capkit.load(name), capkit.routes(name)
    for route in case.routes:
        derived = result.case.route_by_name[route.name]
        assert [lock.cell for lock in derived.locks] == [lock.cell for lock in route.locks]
        assert replace(derived, run_s=0, locks=route.locks) == route
    assert {replace(cell, length_m=None) for cell in result.case.cells} == set(case.cells)
    assert result.missing.empty
    assert set(result.further["cells"]) == {"4G 15DG 13DG 9DG", "6G 15DG 13DG 9DG"}


def test_a_flyover_shares_no_cell_with_the_lines_below():
    conflicts = capkit.routes("bdd", scheme="S2").conflicts
    assert conflicts.loc["SD7", "XA1"]
    assert not conflicts.loc["SDF7", "XA1"]


def test_headways_of_bdd_by_hand():
    """SD3 holds 7DG until 180 s after it leaves, and XA1 needs it 300 s before it arrives."""
    case = capkit.load("bdd")
    assert headways(case).loc["SD3", "XA1"] == 480
    assert headways(case).loc["XA1", "SD3"] == 60
    assert headways(case).loc["SD3", "EA3"] == 120 + 240
    assert headways(case.with_release("route")).loc["SD3", "EA3"] == 180 + 240


@pytest.mark.parametrize("case", ["bdd", through_station(4, ladders=2)], ids=["bdd", "generated"])
def test_a_scheme_with_a_crossover_keeps_every_route_of_the_one_without(case):
    derived = capkit.routes(add_crossover(capkit.load(case)), alternatives=1).case
    before, after = (set(derived.with_scheme(scheme).routes) for scheme in derived.schemes)
    assert before <= after
    assert any(node.name == "crossover" for node in derived.diagram.nodes)


@pytest.mark.parametrize("make", [through_station, stub_terminal])
@pytest.mark.parametrize(("tracks", "ladders"), [(1, 1), (2, 1), (5, 2), (8, 3)])
def test_every_track_of_a_generated_station_serves_every_type(make, tracks, ladders):
    case = make(tracks, ladders=ladders)
    assert all(len({path.tracks for path in paths(case, t)}) == tracks for t in case.train_types)


def test_the_command_writes_a_case_that_loads_unchanged(tmp_path):
    assert main(["routes", "bdd", "--out", str(tmp_path)]) == 0
    assert capkit.load(tmp_path) == capkit.routes("bdd").case
    assert json.loads((tmp_path / "summary.json").read_text())["further"] == ["4G-SD", "6G-SD"]
    assert (tmp_path / "headways.csv").read_text().startswith("first,")


@pytest.mark.parametrize("name", ["folder", "book.xlsx"])
def test_a_diagram_alone_is_saved_and_read_back(tmp_path, name):
    builder = crossing("single_slip").signal_route("r 1", "s1", ["s1-X"]).stock("007", effort=[(0, 200), (80.5, 100)])
    case = builder.case()
    capkit.save_case(case, tmp_path / name)
    assert capkit.load(tmp_path / name) == case


def test_derived_times_give_the_occupation_by_hand():
    """Passing trains hold the entry throat from 12 s to 63 s, so three take 2 x 51 s, and then 12 s to 83 s."""
    case = capkit.routes(loop().train_type("fast", "W", "E", 0, 0, count=3).case()).case
    assert capkit.compress(case).value == 2 * 51 + 71


def test_the_example_in_the_manual_compresses():
    manual = (Path(__file__).parents[2] / "docs" / "how-to" / "routes.md").read_text()
    names = {}
    exec(manual.split("```python")[1].split("capkit.compress")[0], names)
    result = capkit.compress(names["derived"].case.with_traffic({"local": 3}))
    assert len(result.timetable) == 3
    assert "Passing loop" in capkit.plot.heat_map(result).title.text


def test_an_answer_says_where_a_route_that_was_left_out_might_beat_its_bound():
    drawn = capkit.layout.stub_terminal(6, trains=12)
    few, every = (capkit.routes(drawn, alternatives=most) for most in (1, 100))
    capped, whole = (capkit.compress(found.case, effort=0.01) for found in (few, every))
    assert capped.capped and set(capped.capped) <= set(few.capped)
    assert "quickest few routes" in " ".join(capped.sentences())
    assert capped.summary()["capped"] == [list(pair) for pair in capped.capped]
    assert not whole.capped and "quickest" not in " ".join(whole.sentences())
