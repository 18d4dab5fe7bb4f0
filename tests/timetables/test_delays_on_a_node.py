"""Allowances, loops and single lines under delay."""

import numpy as np
import pandas as pd
import pytest
from small_stations import random_node

import capkit
from capkit.station.case import Case, Cell, Lock, Route, Stop, TrainType
from capkit.timetables.dispatch.days import Dispatcher

CALM = {"days": 1, "delayed_share": 0, "dispatch": True}


def line(both_ways=False):
    """From A to C, with a main line and a loop at B. A fast train takes 100 s over each block, and a slow one 400 s."""
    routes = []
    for stock, run_s in (("fast", 100), ("slow", 400)):
        legs = [("W", "A", ""), ("C", "E", "")]
        legs += [leg for track in ("main", "loop") for leg in (("A", track, "AB"), (track, "C", "BC"))]
        for ends in legs:
            for origin, destination in (ends[:2], ends[1::-1]) if both_ways else (ends[:2],):
                own_s = run_s if ends[2] else 0
                locks = [Lock(ends[2], 0, 0)] if ends[2] else []
                locks += [Lock(origin, 0, 10 - own_s)] if origin not in "WE" else []
                locks += [Lock(destination, 10 - own_s, 0)] if destination not in "WE" else []
                name = f"{origin}-{destination}/{stock}"
                routes.append(Route(name, origin, destination, own_s, tuple(locks), stock=stock))
    cells = [Cell(track, "track", tags=(tag,)) for track, tag in zip(("A", "main", "loop", "C"), "abbc", strict=True)]
    cells[1] = Cell("main", "track", tags=("b", "main"))
    a, c = Stop(30, 600, ("a",)), Stop(30, 600, ("c",))
    types = [
        TrainType("fast", "W", "E", (a, Stop(0, 0, ("main",)), c), stock="fast"),
        TrainType("slow", "W", "E", (a, Stop(60, 1200, ("b",), optional=True), c), stock="slow"),
    ]
    if both_ways:
        types.append(TrainType("back", "E", "W", (c, Stop(60, 1200, ("b",), optional=True), a), stock="slow"))
    return Case("Line", 18, (*cells, Cell("AB", "throat"), Cell("BC", "throat")), tuple(routes), tuple(types))


def run(train, kind, *stops):
    rows = [(train, kind, *stop) for stop in stops]
    return pd.DataFrame(rows, columns=["train", "type", "track", "arrival_s", "departure_s"])


@pytest.mark.parametrize(("late_s", "left_s"), [(50, 0), (100, 20)])
def test_a_late_train_spends_its_allowances(late_s, left_s):
    """It has 30 s to spare on the first run, and 50 s on the second."""
    rows = run("F", "fast", ("A", 100, 130), ("main", 260, 260), ("C", 410, 440))
    study = capkit.simulate_delays(line(), rows, incidents={"F": late_s}, **CALM)
    assert study.side_by_side["mean_delay_s"].tolist() == [left_s, left_s]


def test_a_run_that_is_booked_too_short_is_mended_left_out_or_taken_as_enough():
    """F has an allowance, and G lacks 10 s."""
    slack = run("F", "fast", ("A", 100, 130), ("main", 260, 260), ("C", 360, 390))
    rows = pd.concat([slack, run("G", "fast", ("A", 1100, 1160), ("main", 1250, 1250), ("C", 1350, 1380))])
    repaired = capkit.repair(line(), rows, step_s=10)
    assert (repaired.value, repaired.status) == (10, "optimal") and "takes 90 s" in repaired.changes["cause"][0]
    assert capkit.platform(line(), rows).left_out["train"].tolist() == ["G"]
    assert capkit.simulate_delays(line(), rows, **CALM).mean_delay_s == 0


@pytest.mark.parametrize("both_ways", [False, True])
def test_a_late_slow_train_waits_in_the_loop_for_a_fast_one(both_ways):
    """S leaves A at 530 s and reaches B at 930 s. F follows it there, and is 300 s later at C if S stays ahead."""
    slow = run("S", "slow", ("A", 100, 130), ("main", 530, 530), ("C", 930, 960))
    fast = run("F", "fast", ("A", 840, 870), ("main", 970, 970), ("C", 1070, 1100))
    back = run("B", "back", ("C", 5000, 5030), ("main", 5430, 5430), ("A", 5830, 5860))
    rows = pd.concat([slow, fast, back] if both_ways else [slow, fast])
    assert capkit.simulate_delays(line(both_ways), rows, **CALM).mean_delay_s == 0
    study = capkit.simulate_delays(line(both_ways), rows, incidents={"S": 400}, priorities={"fast": 2}, **CALM)
    late = [own.trains.set_index("train")["mean_delay_s"][["S", "F"]].tolist() for own in (study.order_kept, study)]
    assert late == [[400, 360], [600, 60]]
    assert study.worst_day.query("train == 'S'")["track"].tolist() == ["A", "loop", "C"]


def test_trains_that_cross_on_a_single_line_never_lock_each_other_in():
    trains = []
    for n, at_s in enumerate(range(100, 5000, 1000)):
        times = [(at_s, at_s + 30), (at_s + 430, at_s + 500), (at_s + 900, at_s + 930)]
        trains.append(run(f"S{n}", "slow", *((t, *own) for t, own in zip(("A", "main", "C"), times, strict=True))))
        trains.append(run(f"B{n}", "back", *((t, *own) for t, own in zip(("C", "loop", "A"), times, strict=True))))
    case = line(both_ways=True)
    rows = capkit.repair(case, pd.concat(trains), max_shift_s=0).timetable
    dispatcher, random = Dispatcher(case, rows, {}), np.random.default_rng(0)
    for _ in range(30):
        late, longer = np.zeros((10, 4)), random.exponential(30, (10, 4))
        late[:, 0] = random.exponential(600, 10)
        assert len(dispatcher.checked_timetable(dispatcher.day(late, longer))) == 30


@pytest.mark.parametrize("seed", range(6))
def test_on_small_nodes_calm_days_run_as_planned_and_bad_days_keep_the_rules(seed):
    case = random_node(seed, trains=6)
    planned = capkit.compress(case, effort=0.002).timetable
    assert capkit.simulate_delays(case, planned, **CALM).mean_delay_s == 0
    options = {"entry_delay_s": 10, "dwell_delay_s": 3, "delayed_share": 0.5}
    assert len(capkit.simulate_delays(case, planned, days=5, dispatch=True, **options).worst_day) == len(planned)
