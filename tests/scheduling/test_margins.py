"""Margins and reoccupation times: by hand, and against brute force."""

import math
from dataclasses import replace
from itertools import product

import numpy as np
import pandas as pd
import pytest
from small_stations import brute_force, brute_force_period, random_node, random_station, with_random_margins

import capkit
from capkit.scheduling.spacing import spacers
from capkit.station.case import Case, Cell, Margin, Route, Stop, Traffic, TrainType
from capkit.station.rules.margins import margins_of

GOALS = [("occupation", False), ("ends", False), ("begins-and-ends", False), ("occupation", True)]


def by_the_rules(*more):
    routes = tuple(Route(f"{a}-{b}", a, b, 0, ()) for track in "12" for a, b in (("W", track), (track, "W")))
    given = [("W-*", "W-*", 180), ("*-W", "*-W", 180), ("1-W", "W-2", 240), ("W-2", "1-W", 60), *more]
    return Case(
        "By the rules",
        18,
        tuple(Cell(track, "track", reoccupation_s=240) for track in "12"),
        routes,
        (TrainType("local", "W", "W", (Stop(420, 1200),)),),
        (Traffic("local", 4),),
        margins=tuple(Margin((first,), (second,), seconds) for first, second, seconds in given),
    )


def trains(*stops):
    rows = [(f"T{n}", "local", f"W-{track}", track, f"{track}-W", *times) for n, (track, *times) in enumerate(stops)]
    return pd.DataFrame(rows, columns=["train", "type", "route_in", "track", "route_out", "arrival_s", "departure_s"])


@pytest.mark.parametrize(("arrival_s", "ok"), [(540, True), (541, False), (839, False), (840, True)])
def test_two_movements_keep_the_margin_of_one_of_their_orders(arrival_s, ok):
    assert capkit.check(by_the_rules(), trains(("1", 0, 600), ("2", arrival_s, 1400))).ok == ok


def test_a_buffer_adds_to_every_margin_and_a_period_brings_them_round():
    timetable = trains(("1", 0, 600), ("2", 850, 1400))
    assert [capkit.check(by_the_rules(), timetable, buffer_s=buffer_s).ok for buffer_s in (10, 11)] == [True, False]
    # The second train's arrival must be 180 s before the first one's next.
    early = trains(("1", 0, 420), ("2", 700, 1120))
    assert [capkit.check(by_the_rules(), early, period_s=period_s).ok for period_s in (880, 879)] == [True, False]


def test_a_row_that_names_both_routes_beats_a_greater_pattern():
    timetable = trains(("1", 0, 600), ("2", 100, 900))
    assert not capkit.check(by_the_rules(("W-1", "W-*", 100)), timetable).ok
    assert capkit.check(by_the_rules(("W-1", "W-2", 100)), timetable).ok


def test_a_track_with_no_locking_is_held_until_it_may_be_reoccupied():
    checked = capkit.check(by_the_rules(), trains(("1", 0, 600), ("1", 839, 1400)))
    assert checked.violations["cell"].tolist() == ["1"]
    assert checked.holds[["start_s", "end_s"]].to_numpy().tolist() == [[0, 840], [839, 1640]]


def test_four_trains_repeat_in_two_stays_and_two_reoccupations():
    found = capkit.compress(by_the_rules(), cyclic=True, effort=0.25)
    assert found.value == found.bound == 2 * (420 + 240)


@pytest.mark.parametrize("seed", range(30))
def test_the_spacers_bar_just_what_the_margins_do(seed):
    case = with_random_margins(random_node(seed), seed)
    case = replace(case, margins=tuple(replace(own, margin_s=3 * own.margin_s) for own in case.margins))
    margins, holds = margins_of(case), [spacer.holds for spacer in spacers(case, has_portions=True)]
    gaps = np.arange(-20, 21)
    for (one, first), (other, second) in product(enumerate(margins.movements), repeat=2):
        ahead_s, behind_s = margins.seconds[one, other], margins.seconds[other, one]
        barred = np.zeros(len(gaps), bool)
        for a, b in ((own[first[:2]], own[second[:2]]) for own in holds if first[:2] in own and second[:2] in own):
            barred |= (gaps + b[0] < a[1]) & (a[0] < gaps + b[1])
        assert (barred == (margins.conflict[one, other] & (gaps < ahead_s) & (-gaps < behind_s))).all()


@pytest.mark.parametrize("seed", range(24))
def test_each_method_brackets_the_optimum(seed):
    (objective, cyclic), buffer_s = GOALS[seed % 4], int(seed // 4 % 3 == 0)
    station = random_node(seed, trains=2) if seed % 3 == 0 else random_station(seed, cyclic=cyclic, trains=2)
    case = with_random_margins(station, seed)
    optimum = brute_force_period(case, buffer_s) if cyclic else brute_force(case, objective, buffer_s)
    for method, effort in (("milp", 1), ("auto", 0.02)):
        found = capkit.compress(
            case, objective=objective, cyclic=cyclic, buffer_s=buffer_s, method=method, effort=effort
        )
        bound, value = math.inf if found.infeasible else found.bound, math.inf if found.value is None else found.value
        assert bound <= optimum <= value and (method == "auto" or bound == value)
