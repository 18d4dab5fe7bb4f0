"""Schemes that differ only in margins, reoccupation times or allowances."""

import random
from dataclasses import replace

import pandas as pd
from small_stations import brute_force, random_station, with_random_margins

import capkit
from capkit.capacity.compress import findings
from capkit.decisions.side_by_side import includes
from capkit.station.case import Case, Cell, Margin, Route, Stop, Traffic, TrainType


def terminus(*margins):
    routes = tuple(Route(f"{a}-{b}", a, b, 0, ()) for a, b in ("W1", "W2", "1W", "2W"))
    cells = tuple(Cell(name, "track", reoccupation_s=60) for name in "12")
    kinds, traffic = (TrainType("A", "W", "W", (Stop(60, 600),)),), (Traffic("A", 4),)
    return Case("rules", 1, cells, routes, kinds, traffic, schemes=("old", "new"), margins=margins)


def test_two_sets_of_rules_are_weighed_in_either_order():
    case = terminus(
        Margin(("W-*",), ("W-*",), 240, schemes=("old",)), Margin(("W-*",), ("W-*",), 180, schemes=("new",))
    )
    forward, backward = (capkit.compare(case, order, cyclic=True, effort=0.01) for order in (None, ["new", "old"]))
    assert forward.schemes["value"].tolist() == [960, 720]
    assert (backward.gain_low, backward.gain, backward.gain_high) == (-0.25, -0.25, -0.25)


def test_a_further_row_may_loosen_the_rules_and_a_shorter_reoccupation_does():
    case = terminus(Margin(("W-*",), ("W-*",), 240), Margin(("W-1",), ("W-2",), 120, schemes=("new",)))
    old, new = map(case.with_scheme, case.schemes)
    assert includes(new, old) and not includes(old, new)
    assert includes(old.with_headway_factor(0.8), old) and not includes(old.with_headway_factor(1.2), old)


def test_rules_that_are_taken_to_be_looser_are_never_worse():
    looser = 0
    for seed in range(40):
        case, rng = with_random_margins(random_station(seed, trains=2), seed), random.Random(seed)
        margins = (replace(own, margin_s=own.margin_s + rng.choice([-2, -1, 0, 0, 1])) for own in case.margins[1:])
        other = replace(case, margins=tuple(margins))
        if includes(other, case):
            looser += 1
            assert brute_force(other) <= brute_force(case), seed
    assert 5 < looser < 35


def test_a_scheme_with_no_slack_takes_no_timetable_that_uses_some():
    """The checker would pass it, but it would beat the bound."""
    routes = [("W", "1", 0), ("1", "2", 100), ("2", "E", 0)]
    case = Case(
        "line",
        1,
        tuple(Cell(name, "track", reoccupation_s=10) for name in "12"),
        tuple(Route(f"{a}-{b}", a, b, run_s, ()) for a, b, run_s in routes),
        (TrainType("A", "W", "E", (Stop(0, 0), Stop(0, 0))),),
        (Traffic("A", 1),),
    )
    found = capkit.compress(case, effort=0.01)
    slower = found.timetable.assign(**{time: pd.Series([0, 105]) for time in ("arrival_s", "departure_s")})
    unsolved, other = replace(found, value=None, timetable=None), replace(found, value=115, timetable=slower)
    assert findings.shared([unsolved, other], try_all=True)[0].timetable is None
