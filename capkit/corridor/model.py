"""The line model of Mu et al., built from the case itself. Times are in the case's steps."""

from collections import defaultdict
from itertools import combinations, pairwise
from typing import Any

import numpy as np
import pyomo.environ as pyo
from numpy.typing import ArrayLike

from capkit.core import highs
from capkit.core.budget import Budget
from capkit.corridor.case import LineCase
from capkit.corridor.problem import Ints

_MOST_NODES = 2_000


def build(case: LineCase, limit: int | None = None, least: int = 0, most: int | None = None) -> Any:
    """Least occupancy with a deviation of at most `limit`. `least` and `most` are known bounds on the answer."""
    model = _variables(case, least, _steps(case, case.window_min) if most is None else most)
    _dwells_stay_within_limits(model, case)
    _headways_hold_between_every_pair(model, case)
    _overtaking_follows_the_rules(model, case)
    _occupancy_spans_every_station(model, case)
    if limit is not None:
        _deviation_stays_within(model, case, limit)
    _like_trains_leave_in_the_order_listed(model, case, ideals_count=limit is not None)
    model.objective = pyo.Objective(expr=model.occupancy)
    return model


def solve(model: Any, budget: Budget, start: ArrayLike | None = None) -> tuple[highs.Outcome, Ints | None]:
    """HiGHS's outcome, and the order of trains that it found, by position and section, as `start` is given."""
    if start is not None:
        place = np.argsort(start, axis=0)
        for alike in model.like_trains:
            place[alike] = place[sorted(alike, key=lambda train: place[train, 0])]
        for (i, j, s), ahead in model.ahead.items():
            ahead.set_value(int(place[i, s] < place[j, s]))
    outcome = highs.solve(model, budget, warm_start=start is not None, most_nodes=_MOST_NODES)
    if outcome.x is None:
        return outcome, None
    departures = [[model.departure[i, s].value for s in model.sections] for i in model.trains]
    return outcome, np.argsort(departures, axis=0).astype(np.int32)


def _steps(case: LineCase, minutes: float) -> int:
    return round(minutes / case.step_min)


def _variables(case: LineCase, least: int, most: int) -> Any:
    """Section `s` leads from station `s` to the next. `ahead` is 1 where the train listed first runs in front."""
    model = pyo.ConcreteModel()
    model.trains = pyo.RangeSet(0, len(case.trains) - 1)
    model.sections = pyo.RangeSet(0, len(case.sections) - 1)
    model.pairs = pyo.Set(initialize=list(combinations(model.trains, 2)), dimen=2)
    window = (_steps(case, case.opens_min), _steps(case, case.closes_min))
    model.departure = pyo.Var(model.trains, model.sections, bounds=window)
    model.ahead = pyo.Var(model.pairs, model.sections, domain=pyo.Binary)
    model.occupancy = pyo.Var(domain=pyo.Integers, bounds=(least, most))

    def arrival_at_the_far_end(model: Any, i: int, s: int) -> Any:
        return model.departure[i, s] + _steps(case, case.running_min(case.trains[i], case.sections[s]))

    model.arrival = pyo.Expression(model.trains, model.sections, rule=arrival_at_the_far_end)
    end = len(case.sections) - 1
    model.in_by_closing = pyo.Constraint(model.trains, rule=lambda model, i: model.arrival[i, end] <= window[1])
    return model


def _dwells_stay_within_limits(model: Any, case: LineCase) -> None:
    model.dwells = pyo.ConstraintList()
    for i, train in enumerate(case.trains):
        for before, after in pairwise(model.sections):
            stops = case.stations[after] in train.stops
            least, most = (_steps(case, limit) if stops else 0 for limit in (case.min_dwell_min, case.max_dwell_min))
            model.dwells.add((least, model.departure[i, after] - model.arrival[i, before], most))


def _headways_hold_between_every_pair(model: Any, case: LineCase) -> None:
    """One order serves both ends of a section, so no train overtakes between stations."""
    model.headways = pyo.ConstraintList()
    for (i, j, s), ahead in model.ahead.items():
        for times, station, letter in ((model.departure, s, "D"), (model.arrival, s + 1, "A")):
            for front, behind, is_not_so in ((i, j, 1 - ahead), (j, i, ahead)):
                kind = "".join(
                    letter if case.stations[station] in case.trains[t].stops else "P" for t in (front, behind)
                )
                headway = _steps(case, case.headways_min[kind])
                # No two events at a station lie further apart than the occupancy.
                relief = (headway + model.occupancy.ub) * is_not_so
                model.headways.add(times[behind, s] - times[front, s] >= headway - relief)


def _overtaking_follows_the_rules(model: Any, case: LineCase) -> None:
    """A train is overtaken only where it stops and not by a lower grade, and is in one overtaking a station."""
    grades = [case.classes.index(train.train_class) for train in case.trains]
    model.overtakes = pyo.Var(model.trains, model.trains, model.sections, bounds=(0, 1), dense=False)
    model.overtaking = pyo.ConstraintList()
    for before, after in pairwise(model.sections):
        involved: list[list[Any]] = [[] for _ in case.trains]
        for i, j in model.pairs:
            change = model.ahead[i, j, after] - model.ahead[i, j, before]
            for passes, waits, sign in ((i, j, 1), (j, i, -1)):
                if grades[passes] <= grades[waits] and case.stations[after] in case.trains[waits].stops:
                    change -= sign * model.overtakes[passes, waits, after]
                    involved[i].append(model.overtakes[passes, waits, after])
                    involved[j].append(model.overtakes[passes, waits, after])
            model.overtaking.add(change == 0)
        for overtakings in filter(None, involved):
            model.overtaking.add(sum(overtakings) <= 1)


def _occupancy_spans_every_station(model: Any, case: LineCase) -> None:
    end = len(case.sections)
    model.first_event = pyo.Var(range(end + 1))
    model.spans = pyo.ConstraintList()
    for i in model.trains:
        for s in range(end + 1):
            comes = model.arrival[i, s - 1] if s > 0 else model.departure[i, 0]
            goes = model.departure[i, s] if s < end else model.arrival[i, end - 1]
            model.spans.add(model.first_event[s] <= comes)
            model.spans.add(goes <= model.first_event[s] + model.occupancy)


def _deviation_stays_within(model: Any, case: LineCase, limit: int) -> None:
    ideals = {
        (i, s): _steps(case, train.ideal_departure_min + after)
        for i, train in enumerate(case.trains)
        if train.ideal_departure_min is not None
        for s, after in enumerate(case.least_arrivals_min(train))
    }
    model.off_ideal = pyo.Var(list(ideals), domain=pyo.NonNegativeReals)
    model.deviation = pyo.ConstraintList()
    for call, ideal in ideals.items():
        model.deviation.add(model.off_ideal[call] >= model.arrival[call] - ideal)
        model.deviation.add(model.off_ideal[call] >= ideal - model.arrival[call])
    if ideals:
        model.deviation.add(sum(model.off_ideal.values()) <= limit)


def _like_trains_leave_in_the_order_listed(model: Any, case: LineCase, ideals_count: bool) -> None:
    """Trains that differ in name alone can be renamed, so this loses no optimum."""
    by_kind = defaultdict(list)
    for i, train in enumerate(case.trains):
        by_kind[train.train_class, train.stops, train.ideal_departure_min if ideals_count else None].append(i)
    model.like_trains = list(by_kind.values())
    for alike in model.like_trains:
        for i, j in combinations(alike, 2):
            model.ahead[i, j, 0].setlb(1)
