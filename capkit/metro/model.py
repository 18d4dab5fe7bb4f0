"""The periodic model of a stub terminal, after Fernández-Rodríguez et al. (2025).

Times are fractions of the period, so the model is linear in the `rate`: how many periods fit a reference period.
Evenly spaced events share one variable, and two events that conflict need one integer, the laps between them.
The platforms are data: there is one model for each way to give them to the services.
"""

import math
from collections.abc import Iterator
from itertools import combinations

import numpy as np
import pyomo.environ as pyo

from capkit.core import highs
from capkit.core.budget import Budget, Progress
from capkit.metro.search.pattern import Ints, Pattern, Problem, serial_pattern, shortest
from capkit.metro.search.periods import Bracket, load_bound_s

_MOST_MODELS = 120  # The counted budget: every order of five platforms.
_MOST_NODES = 20_000
_BETTER = 1 + 1e-6  # HiGHS's own tolerance
# Events may be a millisecond apart, which is about a millionth of a period.
_OPTIONS = {"mip_feasibility_tolerance": 1e-8}


def solve(problem: Problem, budget: Budget, progress: Progress) -> Bracket:
    """Solve one model for each platform order, each asked to beat the best so far."""
    bracket = Bracket(serial_pattern(problem), load_bound_s(problem))
    least_bound_s = math.inf
    with budget.catching_interrupt():
        for number, platform in enumerate(_platform_orders(problem, [])):
            if budget.expired() or (number == _MOST_MODELS and not budget.timed):
                return bracket
            reference_s = bracket.pattern.period_s
            if reference_s <= bracket.bound_s * _BETTER:
                break
            model = build(problem, platform, reference_s, bracket.bound_s)
            outcome = highs.solve(model, budget, most_nodes=_MOST_NODES, options=_OPTIONS)
            found = _pattern(problem, platform, model) if outcome.value else None
            if found:
                bracket.offer(found)
            agreed = found and outcome.value and found.period_s <= reference_s / outcome.value * _BETTER
            if not (outcome.status == "infeasible" or (outcome.status == "optimal" and agreed)):
                least_bound_s = min(least_bound_s, reference_s / outcome.bound if outcome.bound else 0.0)
            progress.update(number / _MOST_MODELS, f"period {bracket.pattern.period_s:,.0f} s")
        bracket.bound_s = max(bracket.bound_s, min(least_bound_s, bracket.pattern.period_s))
    return bracket


def build(problem: Problem, platform: Ints, longest_s: float, shortest_s: float) -> pyo.ConcreteModel:
    """The model for one platform for each service. The period is `longest_s` over the rate."""
    model = pyo.ConcreteModel()
    model.rate = pyo.Var(bounds=(_BETTER, longest_s / shortest_s))
    model.most_trains = pyo.Objective(expr=model.rate, sense=pyo.maximize)
    model.laps = pyo.VarList(domain=pyo.Integers)
    model.rules = pyo.ConstraintList()
    trains, services = range(len(problem.home)), range(len(problem.count))
    model.time = pyo.Var((0, 1), trains, bounds=(-1, 2))  # by event, then by train
    model.feeds = pyo.Var(services if problem.rules.flexible else (), trains, domain=pyo.Binary)
    _each_service_starts_within_its_first_headway(model, problem)
    _arrivals_and_departures_alternate(model, problem)
    if problem.rules.even:
        _events_are_evenly_spaced(model, problem, event=1)
        if problem.rules.flexible:
            _flexible_arrivals_are_evenly_spaced(model, problem)
        else:
            _events_are_evenly_spaced(model, problem, event=0)
    if problem.rules.flexible:
        _each_train_arrives_as_one_service(model, problem)
    _events_keep_their_intervals(model, problem, platform, longest_s)
    return model


def _each_service_starts_within_its_first_headway(model: pyo.ConcreteModel, problem: Problem) -> None:
    for first, count in zip(problem.first.tolist(), problem.count.tolist(), strict=True):
        model.time[1, first].bounds = (0, 0 if first == 0 else 1 / count if problem.rules.even else 1)


def _arrivals_and_departures_alternate(model: pyo.ConcreteModel, problem: Problem) -> None:
    for first, count in zip(problem.first.tolist(), problem.count.tolist(), strict=True):
        times = [model.time[event, train] for train in range(first, first + count) for event in (0, 1)]
        for earlier, later in zip(times, [*times[1:], times[0] + 1], strict=True):
            model.rules.add(earlier <= later)


def _events_are_evenly_spaced(model: pyo.ConcreteModel, problem: Problem, event: int) -> None:
    for train, first in enumerate(problem.first[problem.home].tolist()):
        if train != first:
            model.rules.add(model.time[event, train] == model.time[event, first] + problem.phase[train])


def _flexible_arrivals_are_evenly_spaced(model: pyo.ConcreteModel, problem: Problem) -> None:
    """A service's arrivals take its evenly spaced slots, one each."""
    trains = range(len(problem.home))
    model.start = pyo.Var(range(len(problem.count)), bounds=lambda _, service: (0, 1 / problem.count[service]))
    model.takes = pyo.Var(trains, trains, domain=pyo.Binary)  # by slot, then by train
    for slot, service in enumerate(problem.home.tolist()):
        model.rules.add(sum(model.takes[slot, train] for train in trains) == 1)
        for train in trains:
            model.rules.add(model.takes[slot, train] <= model.feeds[service, train])
    for train in trains:
        model.rules.add(sum(model.takes[slot, train] for slot in trains) == 1)
        wrapped = model.time[0, train] + _laps(model, 0, 1)
        phase = sum(problem.phase[slot] * model.takes[slot, train] for slot in trains)
        for service in model.start:
            away = 1 - model.feeds[service, train]
            model.rules.add(wrapped - phase - model.start[service] <= away)
            model.rules.add(wrapped - phase - model.start[service] >= -away)


def _each_train_arrives_as_one_service(model: pyo.ConcreteModel, problem: Problem) -> None:
    trains, services = range(len(problem.home)), range(len(problem.count))
    for train in trains:
        model.rules.add(sum(model.feeds[service, train] for service in services) == 1)
    for service in services:
        model.rules.add(sum(model.feeds[service, train] for train in trains) == problem.count[service])


def _events_keep_their_intervals(model: pyo.ConcreteModel, problem: Problem, platform: Ints, longest_s: float) -> None:
    """Where both events recur evenly on their platforms, their first trains stand for all, on a shorter cycle."""
    rules, services = problem.rules, np.arange(len(problem.count))
    events = []  # event, train, how often it recurs, and the service that it may run as
    for event in (0, 1):
        pooled = rules.even and (event == 1 or not rules.flexible)
        for train in problem.first.tolist() if pooled else range(len(problem.home)):
            home = problem.home[train]
            runs_as = services if event == 0 and rules.flexible else services[[home]]
            events.append((event, train, int(problem.count[home]) if pooled else 1, runs_as))
    cases = [(index, e, problem.home[t], k) for index, (e, t, _, runs_as) in enumerate(events) for k in runs_as]
    owner, *columns = np.array(cases).T
    gaps = problem.gaps_s(platform, *columns) / longest_s

    def keep(room: object, first: int, second: int) -> None:
        """For each pair of margins, a rule that lapses unless the two events run as services that have them."""
        block = gaps[np.ix_(owner == first, owner == second)]
        model.rules.add(room >= block.min() * model.rate)
        for i, j in np.argwhere(block > block.min()).tolist():
            chosen = [(k, events[index][1]) for k, index in ((i, first), (j, second)) if len(events[index][3]) > 1]
            if first != second or i == j:
                lapses = sum(1 - model.feeds[key] for key in chosen)
                model.rules.add(room >= block[i, j] * model.rate - (block[i, j] - block.min()) * model.rate.ub * lapses)

    for index, (_, _, count, _) in enumerate(events):
        keep(1 / count, index, index)
    for (g, (e, s, m, _)), (h, (f, t, n, _)) in combinations(enumerate(events), 2):
        if gaps[np.ix_(owner == g, owner == h)].any():
            cycles = math.lcm(m, n)
            ahead = model.time[f, t] - model.time[e, s] + _laps(model, -3 * cycles, 3 * cycles) / cycles
            keep(ahead, g, h)
            keep(1 / cycles - ahead, h, g)


def _laps(model: pyo.ConcreteModel, least: int, most: int) -> pyo.Var:
    laps = model.laps.add()
    laps.bounds = (least, most)
    return laps


def _platform_orders(problem: Problem, taken: list[int]) -> Iterator[Ints]:
    """Every way to give the services their platforms, but for swaps of services that differ only in name."""
    if len(taken) == len(problem.count):
        yield np.array(taken)
        return
    twin = problem.twin[len(taken)]
    for platform in range(taken[twin] + 1 if twin >= 0 else 0, len(problem.case.platforms)):
        if platform not in taken:
            yield from _platform_orders(problem, [*taken, platform])


def _pattern(problem: Problem, platform: Ints, model: pyo.ConcreteModel) -> Pattern:
    """The solution's order of events, timed again exactly."""
    times = np.array([variable.value for variable in model.time.values()]).reshape(2, -1)
    feeder = problem.home
    if problem.rules.flexible:
        feeder = np.array([v.value for v in model.feeds.values()]).reshape(len(problem.count), -1).argmax(axis=0)
    return shortest(problem, Pattern(math.inf, platform, feeder, times))
