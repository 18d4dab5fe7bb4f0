"""Locking as planning rules."""

import random
from dataclasses import replace

import pandas as pd
import pytest
from small_stations import frame, random_node, random_station, with_random_margins

import capkit
from capkit.layout import planning_rules
from capkit.layout.planning_rules import as_planning_rules
from capkit.station.case import Case, Cell, Lock, Margin, Route, Stop, Traffic, TrainType
from capkit.station.checker import violations
from capkit.station.holds import Row
from capkit.station.paths import paths
from capkit.station.rules.margins import margins_of


def bay():
    """An arrival holds the switch from 100 s to 10 s before it stops, and a departure from -20 s to 45 s."""
    routes = [Route(f"W-{t}", "W", t, 60, (Lock("switch", 40, -10), Lock(t, 40, 0))) for t in "12"]
    routes += [Route(f"{t}-W", t, "W", 50, (Lock(t, 0, -25), Lock("switch", 20, -5))) for t in "12"]
    cells = (Cell("1", "track"), Cell("2", "track"), Cell("switch", "throat"))
    return Case("bay", 1, cells, tuple(routes), (TrainType("A", "W", "W", (Stop(60, 600),)),), (Traffic("A", 2),))


def seconds(case):
    return {(m.first[0], m.second[0]): m.margin_s for m in case.margins}


def random_timetable(case, rng):
    rows = []
    for train in ("one", "other"):
        kind = rng.choice([kind for kind in case.train_types if paths(case, kind)])
        path, time_s = rng.choice(paths(case, kind)), rng.randint(10, 22)
        names = [route.name if route else "" for route in path.routes]
        for number, stop in enumerate(kind.stops):
            if number:
                time_s += path.routes[number].run_s + rng.randint(0, stop.slack_s or 0)
            leaves_s = time_s + rng.randint(stop.min_dwell_s, stop.max_dwell_s)
            rows.append(Row(train, kind.name, names[number], path.tracks[number], names[number + 1], time_s, leaves_s))
            time_s = leaves_s
    return frame(rows)


def with_a_route_over_a_track(case):
    route = next(route for route in case.routes if case.tracks[-1] not in (route.origin, route.destination))
    over = replace(route, locks=(*route.locks, Lock(case.tracks[-1], 1, 0)))
    return replace(case, routes=tuple(over if own is route else own for own in case.routes))


def test_a_margin_clears_every_shared_cell_and_is_rounded_up():
    exact, rounded = capkit.routes(bay(), margins=True).case, capkit.routes(bay(), margins=True, step_s=30).case
    pairs = [("1-W", "W-2"), ("W-2", "1-W"), ("W-1", "W-2"), ("1-W", "2-W")]
    assert [seconds(exact)[pair] for pair in pairs] == [145, 10, 90, 65]
    assert [seconds(rounded)[pair] for pair in pairs] == [150, 30, 90, 90]
    assert [(cell.name, cell.reoccupation_s) for cell in exact.cells] == [("1", 125), ("2", 125)]
    assert not exact.locked_cells


def test_a_timetable_that_keeps_the_rules_keeps_the_cells_and_few_others_do():
    kept = refused = 0
    for seed in range(60):
        rng, case = random.Random(seed), (random_node if seed % 2 else random_station)(seed)
        if seed % 3 == 0 and len(case.tracks) > 1 and len(case.routes) > 4:
            case = with_a_route_over_a_track(case)
        if seed % 5 == 0:
            case = replace(with_random_margins(case, seed), routes=case.routes)
        rules = as_planning_rules(case)
        for timetable in (random_timetable(case, rng) for _ in range(12)):
            by_cells, by_rules = (
                [found for found in violations(own, timetable) if found.rule in ("conflict", "headway")]
                for own in (case, rules)
            )
            assert by_rules or not by_cells, (seed, by_cells[0])
            kept += not by_cells
            refused += bool(by_rules and not by_cells)
    assert kept > 100 and refused < kept / 5


def test_rules_in_use_are_checked_against_the_signalling():
    cells = tuple(replace(cell, reoccupation_s=180) if cell.kind == "track" else cell for cell in bay().cells)
    in_use = replace(bay(), cells=cells, margins=(Margin(("*",), ("*",), 120),))
    answer = capkit.routes(in_use, margins=True)
    short = answer.too_short[["first", "second", "in_use_s", "needed_s"]]
    assert short.to_numpy().tolist() == [["1-W", "W-2", 120, 145], ["2-W", "W-1", 120, 145]]
    assert "1-W then W-2, which needs 145 s and has 120 s" in repr(answer)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("name", ["rules", "rules.xlsx"])
def test_the_rules_of_a_diagram_are_saved_as_a_case_with_no_locking(tmp_path, name):
    answer = capkit.routes("bdd", margins=True, step_s=30)
    answer.save(tmp_path / name)
    assert capkit.load(tmp_path / name) == answer.case
    assert not answer.case.locked_cells and answer.case.diagram is None
    if name == "rules":
        assert not (tmp_path / name / "locking.csv").exists()
        assert list(pd.read_csv(tmp_path / name / "margins.csv"))[:3] == ["first", "second", "margin_s"]


def test_very_many_margins_in_lists_mean_the_same(monkeypatch):
    single = as_planning_rules(random_node(1))
    monkeypatch.setattr(planning_rules, "_MOST_SINGLE_ROWS", 0)
    listed = as_planning_rules(random_node(1))
    assert len(listed.margins) < len(single.margins)
    assert (margins_of(listed).seconds == margins_of(single).seconds).all()


def test_the_matrix_of_moves_has_the_time_of_each_pair_and_frames_a_broken_margin():
    """Each of the 8 locals arrives after a departure from platform 3, and one of them 2 min too soon."""
    checked = capkit.check("millbrook", capkit.example_path("millbrook") / "timetable.csv")
    pairs = capkit.plot.move_matrix(checked).data.set_index(["first", "second"])
    assert pairs.loc[("3-West", "West-4"), ["cost_s", "times", "spare_s"]].tolist() == [8 * 240, 8, -120]
    assert (pairs["spare_s"] < 0).sum() == 3
    by_line = capkit.plot.move_matrix(checked, by="line").data
    assert by_line["cost_s"].sum() == pairs["cost_s"].sum() and "West arrivals" in set(by_line["second"])
