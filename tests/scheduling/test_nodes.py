"""Allowances and optional stops: by hand, and against brute force on small nodes."""

import math
from dataclasses import replace
from functools import cache
from itertools import product

import pandas as pd
import pytest
from small_stations import brute_force, brute_force_period, random_node, random_station

import capkit
from capkit.core.budget import Budget
from capkit.scheduling.bounds.line import lines
from capkit.scheduling.station_problem import station_problem
from capkit.station.case import Case, Cell, Lock, Route, Stop, Traffic, TrainType

GOALS = [("occupation", False), ("ends", False), ("begins-and-ends", False), ("occupation", True)]


def two_halts(slack_s=None):
    """The run from A to B takes 200 s. It holds block 1 from -20 to 120 s, and block 2 from 60 to 180 s."""
    run = Lock("A", 0, -170), Lock("block 1", 20, -80), Lock("block 2", -60, -20), Lock("B", -140, 0)
    routes = (
        Route("in", "W", "A", 0, (Lock("A", 60, 0),)),
        Route("run", "A", "B", 200, run),
        Route("out", "B", "E", 0, (Lock("B", 0, 30),)),
    )
    cells = Cell("A", "track"), Cell("B", "track"), Cell("block 1", "throat"), Cell("block 2", "throat")
    local = TrainType("local", "W", "E", (Stop(30, 120), Stop(30, 120, slack_s=slack_s)))
    return Case("Two halts", 1, cells, routes, (local,), (Traffic("local", 2),))


def with_an_allowance(second_s):
    rows = [("1", "in", "A", "run", 100, 130), ("1", "run", "B", "out", 390, 420)]
    rows += [("2", "in", "A", "run", second_s - 30, second_s), ("2", "run", "B", "out", 530, 560)]
    columns = ["train", "route_in", "track", "route_out", "arrival_s", "departure_s"]
    return pd.DataFrame(rows, columns=columns).assign(type="local")


def test_an_allowance_is_lost_halfway():
    """Train 1 takes 60 s more, so it frees block 1 at 130 + 120 + 60 s."""
    checked = capkit.check(two_halts(), with_an_allowance(330))
    assert checked.ok
    holds = checked.holds.query("train == '1'").set_index("cell")[["start_s", "end_s"]]
    assert holds.T.to_dict("list") == {"A": [40, 160], "block 1": [110, 310], "block 2": [190, 370], "B": [330, 450]}
    assert capkit.check(two_halts(), with_an_allowance(329)).violations["cell"].tolist() == ["block 1"]


@pytest.mark.parametrize(("slack_s", "broken"), [(None, []), (60, []), (59, ["allowance"]), (0, ["allowance"])])
def test_a_given_allowance_is_limited_only_by_a_slack_that_is_given(slack_s, broken):
    assert capkit.check(two_halts(slack_s), with_an_allowance(330)).violations["rule"].tolist() == broken


def test_assess_keeps_each_trains_own_allowance():
    """Block 1 is held for 200 s by the one and 140 s by the other."""
    found = capkit.assess(two_halts(), with_an_allowance(330), effort=0.02)
    assert found.ok and found.cycle_s == 340
    runs = found.timetable.groupby("train").apply(lambda rows: rows["arrival_s"].max() - rows["departure_s"].min())
    assert runs.to_dict() == {"1": 260, "2": 200}


def fast_and_slow(slack_s):
    """Each run is four blocks, held one after another: for 50 s each by a slow train, and 20 s by a fast one."""
    cells = Cell("A", "track"), Cell("B", "track"), *(Cell(f"block {n}", "throat") for n in range(4))
    routes = [Route("in", "W", "A", 0, (Lock("A", 1, 0),)), Route("out", "B", "E", 0, (Lock("B", 0, 1),))]
    for stock, each_s in (("slow", 50), ("fast", 20)):
        blocks = (Lock(f"block {n}", -n * each_s, (n - 3) * each_s) for n in range(4))
        ends = Lock("A", 0, -4 * each_s), Lock("B", -4 * each_s, 0)
        routes.append(Route(stock, "A", "B", 4 * each_s, (ends[0], *blocks, ends[1]), stock=stock))
    types = (
        TrainType("slow", "W", "E", (Stop(0, 0), Stop(0, 0)), stock="slow"),
        TrainType("fast", "W", "E", (Stop(0, 0), Stop(0, 0, slack_s=slack_s)), stock="fast"),
    )
    return Case("Fast and slow", 1, cells, tuple(routes), types, (Traffic("slow", 1), Traffic("fast", 1)))


@pytest.mark.parametrize(("slack_s", "period_s"), [(None, 160), (30, 130)])
def test_slack_fits_a_fast_train_behind_a_slow_one(slack_s, period_s):
    """The fast one leaves 140 s behind, so as not to catch up in the last block, and holds the first for 20 s."""
    case = fast_and_slow(slack_s)
    found = capkit.compress(case, cyclic=True, effort=0.25)
    assert found.value == found.bound == period_s


def test_slack_gives_a_plan_more_buffer():
    """Of a period of 200 s, the two trains need 160 s without it and 130 s with it. Each keeps half of the rest."""
    plans = [capkit.plan(fast_and_slow(slack_s), period_s=200, effort=0.1) for slack_s in (None, 30)]
    assert [(plan.value, plan.bound) for plan in plans] == [(20, 20), (35, 35)]


def test_the_line_bound_counts_what_is_lost_between_fast_and_slow():
    """Three slow trains 50 s apart, 140 s to the fast ones, and 20 s after each of those. The load is 190 s."""
    problem = station_problem(fast_and_slow(None).with_traffic({"slow": 3, "fast": 2}), cyclic=True).problem
    line = max(lines(problem, Budget()), key=lambda line: line.bound)
    assert (line.bound, line.as_rates) == pytest.approx((280, 190))


def loop(optional):
    """A single line, with a loop that only the goods train may take. At speed it takes 100 s on either side."""
    cells = Cell("main", "track", tags=("main",)), Cell("loop", "track"), Cell("west", "throat"), Cell("east", "throat")
    routes = [
        Route("E-main", "E", "main", 100, (Lock("east", 0, 0), Lock("main", 0, 0))),
        Route("main-W", "main", "W", 100, (Lock("main", 0, -90), Lock("west", 0, 0))),
    ]
    for name, run_s, tags in (("stopping", 130, ((), ())), ("passing", 100, (("pass-in",), ("pass-out",)))):
        into, out_of = (Lock("west", 0, 0), Lock("loop", 0, 0)), (Lock("loop", 0, -90), Lock("east", 0, 0))
        routes.append(Route(f"{name} in", "W", "loop", run_s, into, tags[0], stock="goods"))
        routes.append(Route(f"{name} out", "loop", "E", run_s, out_of, tags[1], stock="goods"))
    types = (
        TrainType("goods", "W", "E", (Stop(60, 600, optional=optional),), stock="goods"),
        TrainType("express", "E", "W", (Stop(0, 0, ("main",)),)),
    )
    return Case("Loop", 1, cells, tuple(routes), types, (Traffic("goods", 1), Traffic("express", 1)))


def test_an_optional_stop_is_passed_at_speed_or_made_as_the_crossing_needs():
    def goods(case):
        found = capkit.compress(case, effort=0.25)
        row = found.timetable.set_index("type").loc["goods"]
        return found.value, row["route_in"], row["route_out"], row["departure_s"] - row["arrival_s"]

    assert goods(loop(True)) == (200, "passing in", "passing out", 0)
    # The express clears the east line at 300 s, and the goods train has to enter at once.
    late = loop(True).with_window("express-1", earliest_arrival_s=300, latest_arrival_s=300)
    late = late.with_window("goods-1", earliest_arrival_s=130, latest_arrival_s=130)
    assert goods(late) == (430, "stopping in", "stopping out", 170)


@pytest.mark.parametrize(
    ("routes", "dwell_s", "broken"),
    [
        (("passing in", "passing out"), 0, []),
        (("stopping in", "stopping out"), 60, []),
        (("passing in", "passing out"), 60, ["dwell"]),
        (("stopping in", "stopping out"), 0, ["dwell"]),
        (("passing in", "stopping out"), 60, ["route"]),
    ],
)
def test_a_train_passes_at_speed_by_both_its_routes_or_stops(routes, dwell_s, broken):
    row = {"train": "G", "type": "goods", "route_in": routes[0], "track": "loop", "route_out": routes[1]}
    timetable = pd.DataFrame([row | {"arrival_s": 200, "departure_s": 200 + dwell_s}])
    assert capkit.check(loop(True), timetable).violations["rule"].tolist() == broken


def test_a_stabled_train_leaves_the_day_a_cycle_time():
    """It holds A for its dwell and 30 s more, but block 1 binds: 140 s for each train."""
    stabled = TrainType("stabled", "A", "E", (Stop(30, 120), Stop(30, 120)))
    case = replace(two_halts(), train_types=(*two_halts().train_types, stabled))
    rows = with_an_allowance(330).assign(type=["stabled"] * 2 + ["local"] * 2)
    rows.loc[0, "route_in"], rows.loc[1, "arrival_s"] = "", 330
    assert capkit.assess(case, rows, effort=0.02).cycle_s == 280


def long_line():
    """Thirteen stations of two tracks make 8,192 paths. Each run holds its block for 100 s, or 110 s into a loop."""
    places = [["W"], *([f"{n} main", f"{n} loop"] for n in range(13)), ["E"]]
    cells = [Cell(track, "track") for tracks in places[1:-1] for track in tracks]
    routes = []
    for block, pairs in enumerate(map(product, places, places[1:], strict=False)):
        cells.append(Cell(f"block {block}", "throat"))
        for ends in pairs:
            locks = Lock(f"block {block}", 0, 0), *(Lock(end, -50, -50) for end in ends if len(end) > 1)
            routes.append(Route(" to ".join(ends), *ends, 110 if "loop" in ends[1] else 100, locks))
    local = TrainType("local", "W", "E", (Stop(0, 60),) * 13)
    return Case("Long line", 1, tuple(cells), tuple(routes), (local,), (Traffic("local", 1),))


def test_studies_that_list_paths_try_the_quickest_of_very_many_and_still_bound_them_all():
    """A train takes 1,400 s, so one every 100 s makes 23 in the hour."""
    case = long_line()
    first = capkit.compress(case, effort=0.02).timetable
    added = capkit.saturate(case, existing=first, add="local", effort=0.02)
    assert added.value == 22 <= added.bound and "quickest few" in str(added)
    filled = capkit.saturate(case, interval_s=100, effort=0.02)
    assert 20 <= filled.value <= 23 <= filled.bound and "quickest few" in str(filled)
    assert 10 < capkit.insert_randomly(case, runs=2, effort=0.02).timetable["train"].nunique() <= 23


@cache
def solved(seed):
    objective, cyclic = GOALS[seed % 4]
    case, buffer_s = random_node(seed, trains=2), int(seed // 4 % 3 == 0)
    optimum = brute_force_period(case, buffer_s) if cyclic else brute_force(case, objective, buffer_s)
    return case, {"objective": objective, "cyclic": cyclic, "buffer_s": buffer_s}, optimum


@pytest.mark.parametrize("seed", range(16))
def test_each_method_brackets_the_optimum_of_a_small_node(seed):
    case, options, optimum = solved(seed)
    exact, searched = capkit.compress(case, method="milp", **options), capkit.compress(case, effort=0.02, **options)
    assert exact.bound == optimum == exact.value
    assert searched.bound <= optimum <= searched.value


def test_the_line_bound_never_passes_the_optimum():
    tight = 0
    for seed in (seed for seed in range(16) if GOALS[seed % 4][0] == "occupation"):
        case, options, optimum = solved(seed)
        station = random_station(seed, cyclic=options["cyclic"], trains=2)
        at_station = brute_force_period(station) if options["cyclic"] else brute_force(station)
        for own, buffer_s, best in ((case, options["buffer_s"], optimum), (station, 0, at_station)):
            problem = station_problem(own, cyclic=options["cyclic"], buffer_s=buffer_s).problem
            bound = max((line.bound for line in lines(problem, Budget())), default=0)
            assert bound <= best + 1e-6, seed
            tight += math.isclose(bound, best)
    assert tight >= 4
