"""Supplements, stopping places, distant signals, turnout speeds, train protection and halts, checked by hand.

The train is 100 m long, gains 1 m/s and loses 0.5 m/s each second, and the line allows 20 m/s.
"""

import random
import re
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import capkit
from benchmarks import long_node, luks
from capkit import InputError
from capkit.layout import DiagramBuilder, Section, Stock, motion, run_train
from capkit.layout.routing import interlocking
from capkit.layout.routing.signalling import with_usual_supplement
from capkit.reporting.notebooks import find_notebook
from capkit.reporting.page import fragment
from capkit.reporting.plan import plan
from capkit.reporting.run import _case_record
from capkit.station.case import Stop, Traffic, TrainType
from capkit.station.paths import paths

IDEAL = {"length_m": 100, "mass_t": 100, "force_kn": 1000, "power_kw": 1e5, "emergency_ms2": 1, "brake_delay_s": 2}
ALL_GIVEN = {"supplement_percent": 3, "stop_before_m": 5, "distant_m": 700, "turnout_speed": "signal"}
ALL_GIVEN |= {"approach_kmh": 40, "start_kmh": 40}


def loop(turnout_kmh=72, home=None, exit=None, stock=None):
    """W - 1000 m - home - 50 m - p - 50 m - tracks of 300 m - exit - 50 m - q - 550 m - E. Track 2 is on the branch."""
    b = (
        DiagramBuilder()
        .border("W", direction="in")
        .border("E", direction="out")
        .stock("ideal", **IDEAL | (stock or {}))
    )
    b.signal("home", direction="right", **home or {}).switch("p").switch("q").joint("j")
    b.link("W", "home", 1000, speed_kmh=72).link("home", "p", 50, speed_kmh=72)
    b.link("q", "j", 50, speed_kmh=72).link("j", "E", 500, speed_kmh=72)
    for track, kmh in (("1", 72), ("2", turnout_kmh)):
        b.joint(f"a{track}").signal(f"x{track}", direction="right", **exit or {})
        b.link("p", f"a{track}", 50, speed_kmh=kmh).link(f"x{track}", "q", 50, speed_kmh=72)
        b.link(f"a{track}", f"x{track}", 300, speed_kmh=72, track=track)
    return b


def times(builder, name, **settings):
    route = capkit.routes(builder.case(), **settings).case.route_by_name[name]
    return route.run_s, [(lock.cell, lock.before_s, lock.after_s) for lock in route.locks]


def test_a_supplement_stretches_the_run_but_not_the_fixed_times():
    """Bare, the curve meets the signal at 34 s, the tail clears the throat at 65 s, and the train stops at 85 s."""
    expected = (102, [("pT", -18, -21), ("1", -18, 0)])  # locked at 40.8 - 22 s, and freed at 78 + 3 s
    assert times(loop(), "W-1", supplement_percent=20) == expected
    assert times(loop(stock={"supplement_percent": 20}), "W-1", supplement_percent=50) == expected
    assert times(loop(stock={"supplement_percent": 0}), "W-1", supplement_percent=50)[0] == 85
    assert times(loop(), "W-1", supplement_percent=20, mode="simple", average_speed_kmh=36)[0] == 156


def test_a_train_stops_short_of_the_signal_and_starts_from_there():
    """At 1380 m in place of 1300 m: 4 s later in, and 4 s sooner out."""
    for builder, settings in (
        (loop(), {"stop_before_m": 20}),
        (loop(exit={"stop_before_m": 20}), {"stop_before_m": 90}),
    ):
        assert [times(builder, name, **settings)[0] for name in ("W-1", "1-E")] == [89, 41]
    assert times(loop(), "W-1", stop_before_m=1000)[0] == 80  # its tail is just on the track


def test_a_train_that_reverses_starts_from_where_it_stopped():
    """Its head then stands 180 m from the track's left end. One that came from the east stands 20 m from it."""

    def station(origin):
        b = DiagramBuilder().border("W").border("E").stock("ideal", **IDEAL)
        b.signal("w", direction="right").signal("a", direction="left").signal("b", direction="right")
        b.link("W", "w", 500, speed_kmh=72).link("w", "a", 100, speed_kmh=72).link("b", "E", 600, speed_kmh=72)
        return b.link("a", "b", 300, speed_kmh=72, track="1").train_type("t", origin, "W", 60, 60, count=1)

    assert [times(station(origin), "1-W", stop_before_m=20)[0] for origin in "WE"] == [49, 41]


def test_a_buffer_stop_keeps_its_own_gap():
    def stub(**buffer):
        b = DiagramBuilder().border("W", direction="in").signal("home", direction="right").stock("ideal", **IDEAL)
        return (
            b.buffer("end", **buffer)
            .link("W", "home", 1000, speed_kmh=72)
            .link("home", "end", 410, track="1", speed_kmh=72)
        )

    assert times(stub(), "W-1", stop_before_m=110)[0] == 90
    assert times(stub(stop_before_m=110), "W-1")[0] == 85


def test_a_route_is_locked_before_its_distant_signal_is_sighted():
    """The train is 800 m before the home signal at 10 s, so setting and sighting start at -12 s."""
    assert times(loop(), "W-1", distant_m=800)[1][0] == ("pT", 12, -17)
    assert times(loop(home={"distant_m": 1200}), "W-1", distant_m=800)[1][0] == ("pT", 32, -17)
    assert times(loop(), "1-E", distant_m=800) == times(loop(), "1-E")  # it stands at its exit signal


def test_a_turnout_speed_holds_from_the_signal():
    """10 m/s from 1000 m in place of 1050 m costs 2.5 s. The straight route is as fast as ever."""
    by_link, by_signal = (times(loop(36), "W-2", turnout_speed=how)[0] for how in ("link", "signal"))
    assert (by_link, by_signal) == (93, 95)
    assert times(loop(36), "W-1", turnout_speed="signal")[0] == 85


def test_a_turnout_speed_holds_to_the_last_switch_before_the_next_signal():
    def run_s(how, middle):
        b = DiagramBuilder().border("W", direction="in").border("E", direction="out").stock("ideal", **IDEAL)
        b.joint("a").signal("x", direction="right").switch("p").switch("q").node("m", middle, direction="right")
        b.link("W", "a", 500).link("a", "x", 300, track="1", speed_kmh=72).link("x", "p", 100, speed_kmh=36)
        b.link("p", "m", 400, speed_kmh=72).link("m", "q", 100, speed_kmh=72).link("q", "E", 1000, speed_kmh=72)
        b.buffer("siding").link("siding", "p", 100).buffer("spur").link("q", "spur", 100)
        return times(b, "1-E", turnout_speed=how)[0]

    assert run_s("signal", "joint") - run_s("link", "joint") == 25  # 500 m more at 10 m/s in place of 20
    assert run_s("signal", "signal") == run_s("link", "signal")


def test_the_approach_limit_binds_only_a_train_that_stops():
    """It brakes from 600 m to 10 m/s at 900 m, in 20 s, holds that for 30 s, and brakes for 20 s more."""
    builder = loop().train_type("fast", "W", "E", 0, 0, count=1)
    assert times(builder, "W-1", approach_kmh=36, approach_m=500)[0] == 30 + 20 + 30 + 20
    assert times(builder, "W-1/passing-fast", approach_kmh=36, approach_m=500)[0] == 65


def test_the_start_limit_ends_when_the_head_has_run_its_length():
    """10 s to reach 10 m/s, 25 s more to 300 m, 10 s to gain speed over 150 m, and 250 m at 20 m/s."""
    assert times(loop(), "1-E", start_kmh=36, start_m=300)[0] == 58


def test_the_stairs_show_parts_that_add_up_to_the_hold():
    """It passes the distant at 10 s and the home signal at 50.4 s. Its head leaves at 56.7 s, and its tail at 65 s."""
    spec = capkit.plot.blocking_stairs(capkit.routes(loop().case(), distant_m=800), "W-1").to_dict()
    boxes = [row for row in spec["datasets"][spec["layer"][0]["data"]["name"]] if row["cell"] == "pT"]
    assert [row["part"] for row in boxes] == ["Setting", "Sighting", "Approach", "Running", "Clearing", "Release"]
    assert [row["lasts_s"] for row in boxes] == pytest.approx([12, 10, 40.4, 6.4, 8.3, 3], abs=0.05)
    assert (boxes[0]["from_s"], boxes[-1]["until_s"]) == pytest.approx((-12, 68))


def left_out(case, **settings):
    return " ".join(line for line in capkit.routes(case, **settings).sentences() if line.startswith("Left out"))


def test_the_answer_names_what_was_left_out():
    case = loop().case()
    assert all(key in left_out(case) for key in ALL_GIVEN) and "capacity is too high" in left_out(case)
    assert not left_out(case, **ALL_GIVEN)
    for key in ALL_GIVEN:
        assert re.findall(r"\((\w+)\)", left_out(case, **ALL_GIVEN | {key: None})) == [key]
    assert "(distant_m, in part)" in left_out(loop(home={"distant_m": 700}).case())
    assert "supplement" not in left_out(loop(stock={"supplement_percent": 4}).case())


@pytest.mark.parametrize("name", ["folder", "book.xlsx"])
def test_the_usual_supplement_is_assumed_until_it_is_set(tmp_path, name):
    case = with_usual_supplement(loop(home={"distant_m": 700}, exit={"stop_before_m": 5}).case())
    capkit.save_case(case, tmp_path / name)
    assert capkit.load(tmp_path / name) == case
    assert "Assumed, and to be reviewed: supplement_percent = 5." in capkit.routes(tmp_path / name).sentences()
    chosen = capkit.routes(case, supplement_percent=3).case
    assert with_usual_supplement(chosen).settings == {"signalling": {"supplement_percent": 3}}


@pytest.mark.parametrize(("case", "is_derived"), [("neustadt", True), ("bdd", False), ("northgate", False)])
def test_a_report_on_derived_times_says_what_they_leave_out(case, is_derived):
    (run,) = plan([find_notebook("02")], {"case": case}, [])
    context = {"blocks": [], "scripts": "", "versions": {}, "written": "", "settings": [], "scenario": ""}
    page = fragment("report.html", title="", notebook="", **context, **_case_record(run))
    assert ("the capacity is too high" in page) == is_derived


@pytest.mark.parametrize(
    ("builder", "settings", "message"),
    [
        (loop(), {"turnout_speed": "route"}, 'turnout_speed is "route", but must be one of: link, signal'),
        (loop(), {"supplement_percent": -1}, "supplement_percent is -1, but must be at least 0"),
        (loop(), {"approach_kmh": 0}, "approach_kmh is 0"),
        (loop(home={"distant_m": -5}), {}, 'distant_m of signal "home" is -5'),
        (loop(stock={"supplement_percent": 500}), {}, 'supplement_percent of stock "ideal" is 500'),
    ],
)
def test_a_bad_value_is_named(builder, settings, message):
    with pytest.raises(InputError, match=message):
        capkit.routes(builder.case(), **settings)


@pytest.mark.parametrize("seed", range(20))
def test_skipping_steps_at_the_limit_changes_no_run(seed, monkeypatch):
    rng = random.Random(seed)
    sections = [Section(rng.uniform(20, 3000), rng.choice([40, 80, 120]), rng.choice([0, 0, -9, 25])) for _ in range(8)]
    stock = Stock(power_kw=rng.choice([1500, 6000]))
    quick = run_train(stock, sections)
    monkeypatch.setattr(motion, "_SAME", -1.0)
    assert np.allclose(quick.time_s, run_train(stock, sections).time_s)


def halts(calls, ways="right", end="signal"):
    """W - 1000 m - signal - 500 m - H1 - 2000 m - H2 - signal - 1000 m - E, with no signal between the halts."""
    borders = ("in", "out") if ways == "right" else ("both", "both")
    b = DiagramBuilder().border("W", direction=borders[0]).border("E", direction=borders[1]).stock("ideal", **IDEAL)
    b.signal("s1", direction=ways).node("s2", end, direction=ways).joint("a").joint("b").joint("c")
    for start, finish, length_m in (("W", "s1", 1000), ("s1", "a", 500), ("b", "c", 2000), ("s2", "E", 1000)):
        b.link(start, finish, length_m, speed_kmh=72)
    b.link("a", "b", 300, track="H1", tags="H1", speed_kmh=72).link("c", "s2", 300, track="H2", tags="H2", speed_kmh=72)
    types = [
        TrainType(name, name[0], name[-1], tuple(Stop(60, 600, (tag,)) for tag in name.split()[1:-1])) for name in calls
    ]
    return replace(b.case(), train_types=tuple(types), traffic=tuple(Traffic(name, 1) for name in calls))


def timetable(case, starts_s):
    """One train of each type, which first arrives at its start and stands for 600 s at each stop."""
    rows = []
    for train_type, now_s in zip(case.train_types, starts_s, strict=True):
        (path,) = paths(case, train_type)
        for track, way_in, way_out in zip(path.tracks, path.routes, path.routes[1:], strict=False):
            rows.append((train_type.name, train_type.name, way_in.name, track, way_out.name, now_s, now_s + 600))
            now_s += 600 + way_out.run_s
    return pd.DataFrame(rows, columns=["train", "type", "route_in", "track", "route_out", "arrival_s", "departure_s"])


def test_a_train_calls_at_two_halts_in_one_block():
    """It goes on from H1 with no route to set, and takes 115 + 10 + 20 s over the 2300 m to H2."""
    case = capkit.routes(halts(["W H1 H2 E"])).case
    assert [lock.cell for lock in case.route_by_name["W-H1"].locks] == ["s1-aT", "H1", "b-cT", "H2"]
    assert case.route_by_name["H1-H2"].run_s == 145
    assert {lock.before_s for lock in case.route_by_name["H1-H2"].locks} == {0}
    assert "H2-H1" not in case.route_by_name


@pytest.mark.parametrize("end", ["signal", "joint"])
@pytest.mark.parametrize("second", ["W H1 E", "W H2 E", "E H2 W", "E H1 W"])
def test_no_other_train_enters_the_block_of_a_train_at_a_halt(second, end):
    """The first is in the block from before 1000 s until after 2345 s."""
    case = capkit.routes(halts(["W H1 H2 E", second], ways="both", end=end)).case
    assert not any(capkit.check(case, timetable(case, [1000, at_s])).ok for at_s in range(1000, 2400, 100))
    assert capkit.check(case, timetable(case, [1000, 2800])).ok


def changed_link(case, name, **values):
    links = tuple(replace(link, **values) if link.name == name else link for link in case.diagram.links)
    return replace(case, diagram=replace(case.diagram, links=links))


def test_a_type_with_no_way_is_told_the_leg_and_the_cause():
    two = halts(["W H1 H2 E"], ways="both")
    for case, message in (
        (changed_link(two, "b-c", direction="backward"), 'from H1 to H2: link "b-c" is one-way'),
        (
            changed_link(two, "c-s2", length_m=80),
            "from H1 to a track long enough for its length_m of 100. They have 80",
        ),
        (halts(["W H1 X"]), "from H1 to X: the diagram has no two such places"),
        (halts(["W H1 W"]), "from H1 to W: the direction of a border"),
        (halts(["W H1 H3 E"]), 'Nothing has the tag "H3"'),
    ):
        with pytest.raises(InputError, match=message):
            capkit.routes(case)


def test_a_leg_lacks_a_signal_or_would_reverse():
    def station(calls, signal):
        case = loop().case()
        nodes = tuple(replace(node, kind=signal) if node.name == "x1" else node for node in case.diagram.nodes)
        links = tuple(replace(link, tags=(link.track,)) if link.track else link for link in case.diagram.links)
        train_type = TrainType("t", "W", "E", tuple(Stop(60, 60, (track,)) for track in calls))
        diagram = replace(case.diagram, nodes=nodes, links=links)
        return replace(case, diagram=diagram, train_types=(train_type,), traffic=(Traffic("t", 1),))

    with pytest.raises(InputError, match='"t" from 1 to E: no signal faces a train from 1 before switch "q"'):
        capkit.routes(station("1", "joint"))
    with pytest.raises(InputError, match='"t" from 1 to 2: the rails do not lead there without reversing'):
        capkit.routes(station("12", "signal"))


def test_a_large_node_keeps_every_route_that_a_type_can_take(monkeypatch):
    case = long_node.line_of_stations(3)
    whole = capkit.routes(case)
    monkeypatch.setattr(interlocking, "_MOST_PAIRS_OF_TRACKS", 10)
    narrowed = capkit.routes(case)
    assert len(narrowed.case.routes) < len(whole.case.routes)
    assert ["is large" in " ".join(found.sentences()) for found in (whole, narrowed)] == [False, True]
    for train_type in whole.case.train_types:
        assert paths(narrowed.case, train_type) == paths(whole.case, train_type)


@pytest.mark.skipif(not luks.FOLDER.is_dir(), reason="the public data is absent")
@pytest.mark.parametrize("model", [luks.CROSSING, luks.PZB])
def test_times_agree_with_luks(model):
    for row in luks.comparison(model):
        assert row["with the source's inputs"] == pytest.approx(row["LUKS"], rel=0.03 if row["cause"] else 0.02), row
        assert row["cause"] != "Unknown"
