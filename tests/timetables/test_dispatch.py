"""The dispatcher, and delays that were measured."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from assessment_cases import station, timetable
from small_formations import coupling_station, sharing_station
from small_stations import random_station

import capkit
from capkit.timetables.dispatch.days import Dispatcher

CALM = {"days": 1, "delayed_share": 0, "dispatch": True}


def test_a_punctual_train_goes_before_one_that_is_very_late():
    """With the order kept, B waits until A has left at 1,160 s."""
    pair = timetable(("A", "any", "1", 100, 200), ("B", "any", "1", 230, 300))
    study = capkit.simulate_delays(station({"1": ""}), pair, incidents={"A": 1000}, **CALM)
    assert study.side_by_side["knock_on_s"].tolist() == [930 / 2, 0]
    assert study.worst_day[["train", "arrival_s"]].to_numpy().tolist() == [["B", 230], ["A", 1100]]


def test_a_late_train_is_sent_to_a_free_track():
    pair = timetable(("A", "any", "1", 100, 200), ("B", "any", "1", 230, 900))
    study = capkit.simulate_delays(station({"1": "", "2": ""}), pair, incidents={"A": 400}, **CALM)
    assert study.knock_on_s == 0 and study.days["track_changes"].tolist() == [1]
    assert study.worst_day.set_index("train")["track"].to_dict() == {"B": "1", "A": "2"}


@pytest.mark.parametrize(
    ("priority", "border", "first"), [(1, "N", ["A", 200]), (10, "N", ["B", 230]), (10, "W", ["A", 200])]
)
def test_a_train_gives_way_to_a_higher_priority_unless_that_is_behind_it(priority, border, first):
    """A comes at 200 s and would keep B waiting for 30 s. Behind B, it waits 100 s itself."""
    case = station({"1": ""})
    way_in, long = replace(case.routes[0], name="other", origin=border), replace(case.train_types[2], origin=border)
    case = replace(case, routes=(*case.routes, way_in), train_types=(case.train_types[0], long))
    pair = timetable(("A", "any", "1", 100, 200), ("B", "long", "1", 230, 300)).assign(route_in=["in1", "other"])
    study = capkit.simulate_delays(case, pair, incidents={"A": 100}, priorities={"long": priority}, **CALM)
    assert study.worst_day.loc[0, ["train", "arrival_s"]].tolist() == first


def dispatchers(seeds):
    for seed in seeds:
        makers = random_station, sharing_station, lambda seed, trains: coupling_station(seed, times=2, others=2)
        case = makers[seed % 3](seed, trains=7)
        try:
            planned = capkit.compress(case, effort=0.002).timetable
        except capkit.InputError:
            continue
        if planned is not None:
            yield seed, planned, Dispatcher(case, planned, {})


def test_calm_days_run_as_planned_and_bad_days_keep_the_rules_with_no_deadlock_or_foresight():
    tried = 0
    for seed, planned, dispatcher in dispatchers(range(90)):
        plan = dispatcher.planned_s
        none, random = np.zeros(plan.shape), np.random.default_rng(seed)
        assert (dispatcher.day(none, none).run.times == plan).all(), seed
        for _ in range(4):
            late, longer = none.copy(), random.exponential(3, plan.shape)
            late[:, 0] = random.exponential(10, len(plan)) * (random.random(len(plan)) < 0.5)
            assert len(dispatcher.checked_timetable(dispatcher.day(late, longer))) == len(planned), seed
        # Until a late train comes, it can make no difference how much later still it will be.
        train = int(plan[:, 0].argmin())
        runs = []
        for late_s in (100, 500):
            late[train, 0] = late_s
            runs.append(dispatcher.day(late, longer).run.times)
        before = (runs[0] < 80) & (np.arange(len(plan)) != train)[:, None]
        assert (runs[0][before] == runs[1][before]).all(), seed
        tried += 1
    assert tried > 15


@pytest.mark.parametrize("dispatch", [False, True])
def test_a_late_portion_holds_up_the_train_that_it_joins(dispatch):
    """B comes 200 s late, at 400 s, and C needs 60 s after that. It was due out at 300 s."""
    rows = timetable(("A", "any", "1", 100, 0), ("B", "any", "1", 200, 0), ("C", "any", "1", 0, 300))
    rows = rows.assign(turns_into=["C", "C", ""], arrival_s=[100, 200, None], departure_s=[None, None, 300])
    study = capkit.simulate_delays(station({"1": ""}), rows, incidents={"B": 200}, **CALM | {"dispatch": dispatch})
    assert study.trains.set_index("train")["mean_delay_s"].to_dict() == {"A": 0, "B": 200, "C": 160}


def test_measured_delays_are_drawn_by_type_and_early_counts_as_on_time():
    """The train has 40 s of spare dwell, so of -50, 0, 140 and 240 s, half leave late, by 75 s on average."""
    one = timetable(("A", "any", "1", 100, 200))
    measured = pd.DataFrame({"type": ["any"] * 4 + [""], "delay_s": [-50, 0, 140, 240, 9000]})
    options = {"days": 4000, "dwell_delay_s": 0, "on_time_s": 0}
    study = capkit.simulate_delays(station({"1": ""}), one, measured_delays=measured, **options)
    assert study.punctuality == pytest.approx(0.5, abs=0.03) and study.mean_delay_s == pytest.approx(75, rel=0.06)
    with pytest.raises(capkit.InputError, match='row 2.*type "ant"'):
        capkit.simulate_delays(station({"1": ""}), one, measured_delays=pd.DataFrame({"type": ["ant"], "delay_s": [1]}))
