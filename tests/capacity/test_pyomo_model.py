"""A user's own constraints on the station's Pyomo model."""

import re
from pathlib import Path

import pyomo.environ as pyo
import pytest
from small_services import fits, halt, junction, random_service

import capkit
from capkit.station.case import Case, Cell, Lock, Relation, Route, Stop, Traffic, TrainType


@pytest.fixture(scope="module")
def loop():
    """Two trains hold the throat for the 60 s before they arrive, then stand on either track for 100 s."""
    routes = [Route(f"W{t}", "W", t, 0, (Lock("X", 60, 0), Lock(t, 60, 0))) for t in "12"]
    routes += [Route(f"{t}E", t, "E", 0, (Lock(t, 0, 0),)) for t in "12"]
    cells = (Cell("1", "track"), Cell("2", "track"), Cell("X", "throat"))
    return Case("Loop", 1, cells, tuple(routes), (TrainType("A", "W", "E", (Stop(100, 300),)),), (Traffic("A", 2),))


def test_a_constraint_lengthens_the_timetable_and_a_clone_leaves_the_original_alone(loop):
    model = capkit.station_model(loop)
    one_track = model.clone()
    one_track.closed = pyo.Constraint(one_track.trains, rule=lambda m, train: m.on_track[train, "2"] == 0)
    free, held = capkit.solve_model(model), capkit.solve_model(one_track)
    assert (free.value, free.bound, held.value, held.bound) == (220, 220, 320, 320)
    assert set(held.timetable["track"]) == {"1"} and capkit.check(loop, held.timetable).ok


def test_times_are_kept_as_solved_and_not_pulled_forward(loop):
    model = capkit.station_model(loop)
    model.late = pyo.Constraint(expr=model.arrival_s["A-2"] >= 1000.5)
    result = capkit.solve_model(model)
    assert result.value == 1101 and result.timetable.set_index("train").loc["A-2", "arrival_s"] == 1001


def test_a_period_takes_constraints_too(loop):
    model = capkit.station_model(loop, cyclic=True)
    assert capkit.solve_model(model).period_s == 160
    model.one_route = pyo.Constraint(expr=sum(model.on_route[train, "W1"] for train in model.trains) == 2)
    assert capkit.solve_model(model).period_s == 320


def test_an_objective_of_ones_own_is_solved(loop):
    model = capkit.station_model(loop)
    model.objective.deactivate()
    model.stays = pyo.Objective(expr=model.departure_s["A-1"] - model.arrival_s["A-1"], sense=pyo.maximize)
    result = capkit.solve_model(model)
    assert (result.value, result.status) == (300, "optimal")


def test_infeasible_names_the_horizon_that_it_holds_for(loop):
    model = capkit.station_model(loop)
    model.late = pyo.Constraint(expr=model.arrival_s["A-2"] >= 5000)
    result = capkit.solve_model(model)
    assert result.status == "infeasible" and "at most 1 h" in str(result)


def test_a_model_that_cannot_give_a_true_answer_is_refused(loop):
    model = capkit.station_model(loop)
    model.conflicts.deactivate()
    model.together = pyo.Constraint(expr=model.arrival_s["A-1"] == model.arrival_s["A-2"])
    with pytest.raises(capkit.InputError, match="lost one of the station's rules"):
        capkit.solve_model(model)
    model.curved = pyo.Constraint(expr=model.span * model.span <= 9)
    with pytest.raises(capkit.InputError, match="curved is not linear"):
        capkit.solve_model(model)


def test_the_manuals_example_keeps_its_constraint():
    page = (Path(__file__).parents[2] / "docs/how-to/own-constraint.md").read_text(encoding="utf-8")
    names = {}
    exec(re.search(r"(?s)```python\n(.*?)```", page)[1], names)
    rows = names["result"].timetable.set_index("train")
    assert rows.loc["BDtr-2", "arrival_s"] >= rows.loc["BDtr-1", "departure_s"] + 900
    assert names["result"].status == "optimal"


@pytest.mark.parametrize("cyclic", [False, True])
def test_minutes_and_relations_are_kept(cyclic):
    case = halt(
        Traffic("A", 1, at_s=600), Traffic("B", 1), relations=[Relation("A", "departure", "B", "arrival", 300, 400)]
    )
    model = capkit.station_model(case, cyclic=cyclic, horizon_s=3600)
    model.objective.deactivate()
    model.hour = pyo.Constraint(expr=model.span == 3600)
    model.gap = pyo.Objective(expr=model.departure_s["B-1"])
    result = capkit.solve_model(model)
    assert (result.value, result.status) == (600 + 60 + 300 + 60, "optimal")
    assert capkit.solve_model(capkit.station_model(case, cyclic=cyclic, fixed_times=False)).value == 240


@pytest.mark.parametrize("seed", range(8))
def test_a_service_fits_the_model_just_where_some_timetable_keeps_it(seed):
    case = random_service(seed)
    try:
        model = capkit.station_model(case, horizon_s=case.period_s)
    except capkit.InputError as error:
        assert "proven to need" in str(error) and not fits(case, 0)
    else:
        model.period = pyo.Constraint(expr=model.span == case.period_s)
        assert capkit.solve_model(model).status == ("optimal" if fits(case, 0) else "infeasible")


@pytest.mark.parametrize("cyclic", [False, True])
def test_a_portion_that_does_not_lead_keeps_its_interval(cyclic):
    case = junction(Traffic("A", 2), Traffic("B", 2), Traffic("C", 2, 1800))
    result = capkit.solve_model(capkit.station_model(case, cyclic=cyclic))
    leaving = result.timetable.query("type == 'C'")["departure_s"]
    assert (leaving.max() - leaving.min()) % 3600 == 1800
