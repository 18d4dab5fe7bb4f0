"""Overtaking, crossing and halts, from a diagram through to the solvers and the dispatcher."""

import random
from dataclasses import replace

import pandas as pd
import pytest
from layout.test_routes import IDEAL, loop, times

import capkit
from capkit.layout import DiagramBuilder
from capkit.station.case import PASS_IN, PASS_OUT, TIMETABLE_COLUMNS, Stop, Traffic, TrainType
from capkit.station.checker import violations
from capkit.station.paths import paths

pytestmark = pytest.mark.filterwarnings("ignore:The timetable leaves out")


def derived(builder, *types):
    case = replace(builder.case(), train_types=types, traffic=tuple(Traffic(kind.name, 1) for kind in types))
    return capkit.routes(case)


def single_line(parts):
    """From W to E at 72 km/h, 1000 m between parts. `s` is a signal, `H` a halt and `L` a loop, each of 300 m."""
    b, last = DiagramBuilder().border("W").border("E").stock("ideal", **IDEAL), "W"
    for number, part in enumerate(parts):
        name = f"{part}{number}"
        if part == "s":
            b.signal(name, direction="both").link(last, name, 1000, speed_kmh=72)
            last = name
            continue
        kind = "joint" if part == "H" else "switch"
        b.node(f"{name} w", kind).node(f"{name} e", kind).link(last, f"{name} w", 1000, speed_kmh=72)
        last, track = f"{name} e", {"speed_kmh": 72, "tags": name, "station": name}
        if part == "H":
            b.link(f"{name} w", last, 300, track=name, **track)
        for side in "ab" if part == "L" else "":
            left, right = f"{name}{side} left", f"{name}{side} right"
            b.signal(left, direction="left").signal(right, direction="right").link(f"{name} w", left, 50, speed_kmh=72)
            b.link(left, right, 300, track=name + side, **track).link(right, last, 50, speed_kmh=72)
    return b.link(last, "E", 1000, speed_kmh=72)


def both_ways(parts, **options):
    stops = tuple(Stop(30, 900, (f"{part}{n}",), **options) for n, part in enumerate(parts) if part != "s")
    east, west = ((replace(first, slack_s=None), *rest) for first, *rest in (stops, stops[::-1]))
    return derived(single_line(parts), TrainType("east", "W", "E", east), TrainType("west", "E", "W", west))


def test_an_optional_stop_has_the_times_of_a_passing_train_and_of_a_stopping_one():
    result = derived(loop(), TrainType("t", "W", "E", (Stop(60, 300, optional=True),)))
    assert times(result, "W-1/passing-t/pass-in") == (65, [("pT", -12, -2), ("1", -12, 0)])
    assert times(result, "1-E/passing-t/pass-out") == (35, [("1", 0, -22), ("qT", 33, -17)])
    ways = {tuple(route.run_s for route in path.routes) for path in paths(result.case, result.case.train_types[0])}
    assert ways == {(65, 35), (85, 45)}
    assert capkit.routes(result.case).case == result.case


def test_a_run_begins_and_ends_at_rest_or_at_speed():
    """1300 m take 65 s at 20 m/s. A start loses 10 s, and a stop 20 s."""
    case = both_ways("sHHs", optional=True).case
    own = (r for r in case.routes if (r.origin, r.destination) == ("H1", "H2") and r.stock != "passing-west")
    assert {r.tags: r.run_s for r in own} == {(): 95, (PASS_IN,): 75, (PASS_OUT,): 85, (PASS_OUT, PASS_IN): 65}


def test_a_pass_just_after_an_optional_stop_is_timed_as_if_the_train_had_stopped():
    """At 0.05 m/s² it has 11.4 m/s after 1300 m, and takes 141 s for the 2100 m to the border, not 105 s."""
    b = single_line("sHHs").stock("slow", **IDEAL | {"acceleration_ms2": 0.05})
    stops = tuple(Stop(30, 60, (halt,), optional=True) for halt in ("H1", "H2"))
    case = derived(b, TrainType("t", "W", "E", stops, stock="slow")).case
    assert case.route_by_name["H2-E/slow/passing-t/pass-out"].run_s == 141


def test_a_stop_with_no_dwell_is_always_passed_even_on_a_short_track():
    stops = (Stop(0, 0, ("H1",)), Stop(30, 60, ("H2",)))
    builder = single_line("sHHs")
    links = tuple(replace(k, length_m=50) if k.track == "H1" else k for k in builder.diagram().links)
    case = derived(DiagramBuilder(replace(builder.diagram(), links=links)), TrainType("t", "W", "E", stops)).case
    assert [[route.tags for route in path.routes] for path in paths(case, case.train_types[0])] == [
        [(PASS_IN,), (PASS_OUT,), ()]
    ]


def test_a_lone_halt_holds_its_whole_block():
    case = both_ways("sHs").case
    assert [lock.cell for lock in case.route_by_name["W-H1"].locks][-2:] == ["H1", "H1 e-s2T"]


@pytest.mark.parametrize("parts", ["sHs", "sHHs", "sHsHs", "sHssHHs"])
@pytest.mark.parametrize("optional", [False, True])
def test_opposing_trains_are_never_on_a_single_line_together(parts, optional):
    case, rng, passed = both_ways(parts, optional=optional).case, random.Random(0), 0
    for _ in range(150):
        rows, spans = [], []
        for kind in case.train_types:
            path, now_s = rng.choice(paths(case, kind)), rng.randint(1000, 3000)
            enters_s = now_s - path.routes[0].run_s
            for track, way_in, way_out in zip(path.tracks, path.routes, path.routes[1:], strict=False):
                leaves_s = now_s if PASS_IN in way_in.tags else now_s + rng.choice([30, 400])
                rows.append((kind.name, kind.name, way_in.name, track, way_out.name, now_s, leaves_s))
                now_s = leaves_s + way_out.run_s + rng.choice([0, 300])
            spans.append((enters_s, leaves_s + way_out.run_s))
        is_valid = not violations(case, pd.DataFrame(rows, columns=TIMETABLE_COLUMNS))
        assert not is_valid or min(end for _, end in spans) <= max(start for start, _ in spans)
        passed += is_valid
    assert passed


def test_trains_cross_in_the_loop():
    """The loop is halfway, so two trains that cross there take no longer than one."""
    case = both_ways("sHsLsHs", slack_s=60).case
    alone, both = capkit.compress(case.with_traffic({"east": 1})), capkit.compress(case, effort=0.05)
    in_loop = both.timetable[both.timetable.track.str.startswith("L")]
    assert set(in_loop.track) == {"L3a", "L3b"} and in_loop.arrival_s.max() <= in_loop.departure_s.min()
    assert both.value == alone.value


def overtaking():
    builder = single_line("ssLss").stock("slow", **IDEAL | {"speed_kmh": 18})
    slow = TrainType("slow", "W", "E", (Stop(30, 900, optional=True),), stock="slow")
    return derived(builder, slow, TrainType("fast", "W", "E", (Stop(0, 0),))).case


def test_a_slow_train_passes_unless_a_fast_one_must_overtake_it():
    case = overtaking()
    alone = capkit.compress(case.with_traffic({"slow": 1})).timetable
    assert list(alone.departure_s - alone.arrival_s) == [0]
    due = case.with_window("slow-1", latest_arrival_s=800).with_window(
        "fast-1", earliest_arrival_s=900, latest_arrival_s=900
    )
    slow, fast = capkit.compress(due).timetable.set_index("type").loc[["slow", "fast"]].itertuples()
    assert slow.arrival_s < fast.arrival_s == fast.departure_s < slow.departure_s and slow.track != fast.track


@pytest.mark.parametrize(
    "make",
    [overtaking, lambda: both_ways("sHsHsLsHHs", slack_s=60).case, lambda: both_ways("sHsLsHsLs", optional=True).case],
)
def test_the_dispatcher_never_deadlocks(make):
    case = make()
    case = case.with_traffic(dict.fromkeys(case.type_by_name, 3))
    timetable = capkit.compress(case, effort=0.02, buffer_s=30).timetable
    study = capkit.simulate_delays(case, timetable, days=30, entry_delay_s=400, delayed_share=0.7, dispatch=True)
    day = study.worst_day
    assert set(day.train) == set(timetable.train)
    assert not [found for found in violations(case, day) if found.rule == "conflict"]
