"""The shortest period, against hand sums, the paper's case, brute force and the Pyomo model."""

import random
from dataclasses import replace
from itertools import permutations, product

import numpy as np
import pytest
from scipy.optimize import linprog

import capkit
from capkit.core.budget import Budget, Progress
from capkit.core.errors import RejectedTimetable
from capkit.metro.case import EVENTS, Rules, Service, Terminal
from capkit.metro.check import check_terminal
from capkit.metro.search import periods as terminal_search
from capkit.metro.search.pattern import Problem
from capkit.metro.search.space import Space

VARIANTS = list(product(("even", "free"), ("fixed", "flexible")))


def random_terminal(seed, counts, platforms):
    """Intervals with no structure: some pairs are free, some conflict one way, and some events bar their own kind."""
    chance = random.Random(seed)
    names = tuple("ABCDE"[:platforms])
    moves = list(product(EVENTS, names))
    intervals = {pair: round(chance.uniform(1, 90), 2) for pair in product(moves, moves) if chance.random() < 0.7}
    intervals |= {(("arrival", name), ("departure", name)): "turn" for name in names}
    intervals |= {(("departure", name), ("arrival", name)): chance.randint(5, 60) for name in names}
    services = tuple(
        Service(f"s{k}", count, chance.choice((20, 150)), chance.choice((0, 9)), chance.choice((0, 200)))
        for k, count in enumerate(counts)
    )
    return Terminal("random", names, services, intervals)


def with_counts(counts):
    case = capkit.load("terminal")
    return replace(case, services=tuple(replace(s, per_period=n) for s, n in zip(case.services, counts, strict=False)))


def brute_force(case, necessity, headways, arrivals):
    """Every platform for every event and every order of events, each timed by a linear program, as the paper does."""
    trains = [service for service in case.services for _ in range(service.per_period)]
    orders = set()
    for platforms in permutations(case.platforms, len(case.services)):
        own = [platforms[case.services.index(service)] for service in trains]
        for arrives_at in set(permutations(own)) if arrivals == "flexible" else [own]:
            first, *rest = [
                (service, event, platform)
                for event, where in zip(EVENTS, (arrives_at, own), strict=True)
                for service, platform in zip(trains, where, strict=True)
            ]
            orders |= {(first, *order) for order in permutations(rest) if alternates((first, *order))}
    return min(least_period(case, order, necessity, headways) for order in orders)


def alternates(order):
    kinds = [[event for _, event, at in order if at == platform] for platform in {at for *_, at in order}]
    return all(own[index] != own[index - 1] for own in kinds for index in range(len(own)))


def least_period(case, order, necessity, headways):
    size = len(order)
    unit, rows, least, even = np.eye(size + 1), [], [], []
    for (i, (one, *first)), (j, (other, *second)) in product(enumerate(order), repeat=2):
        listed = case.intervals.get((tuple(first), tuple(second)))
        margin = necessity * (one.late_s + other.early_s)
        rows.append(unit[j] - unit[i] + unit[size] * (j <= i))
        least.append(0 if listed is None else margin + (other.min_turn_s if listed == "turn" else listed))
    for service, event in product(case.services, EVENTS) if headways == "even" else ():
        own = [index for index, item in enumerate(order) if item[:2] == (service, event)]
        even += [unit[j] - unit[i] - unit[size] / service.per_period for i, j in zip(own, own[1:], strict=False)]
    solved = linprog(unit[size], -np.array(rows), -np.array(least), even or None, [0] * len(even) or None)
    return solved.fun if solved.status == 0 else np.inf


def test_one_platform_needs_the_turn_the_reoccupation_and_two_margins_for_each_train():
    intervals = {(("arrival", "1"), ("departure", "1")): "turn", (("departure", "1"), ("arrival", "1")): 100}
    case = Terminal("one", ("1",), (Service("red", 3, 60, early_s=2, late_s=30),), intervals)
    result = capkit.terminal(case, necessity=0.5)
    assert (result.value, result.bound, result.status) == (3 * (60 + 100 + 2 * 16), 576, "optimal")
    assert result.trains_per_hour == pytest.approx(18.75)
    assert result.turns["dwell_s"].tolist() == [76, 76, 76]


@pytest.mark.parametrize(
    ("options", "period_s"),
    [
        ({"necessity": 0.5}, 2023.02),
        ({}, 1025.52),
        ({"headways": "free"}, 800.8),
        ({"necessity": 0.5, "arrivals": "flexible"}, 1825.02),
    ],
)
def test_the_papers_case_is_solved_with_proof(options, period_s):
    result = capkit.terminal("terminal", **options)
    assert (result.value, result.status) == (pytest.approx(period_s, abs=1e-4), "optimal")


@pytest.mark.parametrize(("headways", "arrivals"), VARIANTS)
@pytest.mark.parametrize("seed", range(3))
def test_the_search_agrees_with_brute_force(seed, headways, arrivals):
    case = random_terminal(seed, (2, 1), platforms=2 + (seed == 0))
    result = capkit.terminal(case, necessity=0.6, headways=headways, arrivals=arrivals)
    assert result.status == "optimal"
    assert result.value == pytest.approx(brute_force(case, 0.6, headways, arrivals), abs=0.01)


@pytest.mark.parametrize(("headways", "arrivals"), VARIANTS)
@pytest.mark.parametrize(("seed", "counts"), [(3, (2, 2)), (4, (1, 2, 1)), (5, (3, 1))])
def test_the_search_agrees_with_the_pyomo_model(seed, counts, headways, arrivals):
    case, rules = random_terminal(seed, counts, len(counts)), {"headways": headways, "arrivals": arrivals}
    search, model = (capkit.terminal(case, necessity=0.4, method=method, **rules) for method in ("auto", "milp"))
    assert search.status == model.status == "optimal"
    assert search.value == pytest.approx(model.value, abs=0.005)


@pytest.mark.parametrize(("headways", "arrivals"), VARIANTS)
@pytest.mark.parametrize("seed", range(6))
def test_the_tree_alone_refutes_just_under_the_optimum_and_finds_it(seed, headways, arrivals):
    """No start from a stricter problem can hide a branch that was cut wrongly. The load bound stays below."""
    case = random_terminal(seed, (2, 2, 1), platforms=4)
    best_s = capkit.terminal(case, necessity=0.3, headways=headways, arrivals=arrivals).value
    problem = Problem(case, Rules(0.3, headways, arrivals))
    space = Space(problem, np.random.default_rng(seed))
    space.start_everywhere()
    assert space.find(best_s + 0.001, 1e9, Budget()).period_s == pytest.approx(best_s, abs=0.001)
    assert space.find(best_s - 0.001, 1e9, Budget()) is None
    assert space.refuted
    assert terminal_search.load_bound_s(problem) <= best_s + 1e-6


def test_a_saved_timetable_passes_as_written_where_headways_have_no_finite_decimal(tmp_path):
    case = with_counts((7, 3, 3, 2, 1))
    result = capkit.terminal(case, necessity=1 / 3)
    result.save(tmp_path)
    rules = {"necessity": 1 / 3, "headways": "even", "arrivals": "fixed"}
    assert check_terminal(case, tmp_path / "timetable.csv", period_s=result.value, **rules).ok
    assert not check_terminal(case, tmp_path / "timetable.csv", period_s=result.value - 0.5, **rules).ok
    assert result.timetable["time_s"].between(0, result.value, inclusive="left").all()


def test_a_short_budget_gives_an_honest_bracket_that_reproduces_and_beats_stricter_rules(monkeypatch):
    monkeypatch.setattr(terminal_search, "_ROUNDS", 2)
    first, again = (capkit.terminal("terminal", headways="free", seed=5) for _ in range(2))
    assert first.status == "feasible"
    assert first.bound < 800.8 <= first.value <= 1025.52
    assert first.timetable.equals(again.timetable)
    assert "no more than" in repr(first)


@pytest.mark.parametrize("method", ["auto", "milp"])
def test_no_time_at_all_still_gives_a_checked_pattern_and_a_true_bound(method):
    result = capkit.terminal("terminal", necessity=0.5, arrivals="flexible", method=method, time_limit=1e-9)
    assert result.bound < 1825.02 < result.value


def test_ctrl_c_returns_the_best_so_far(monkeypatch):
    def interrupt(*_):
        raise KeyboardInterrupt

    monkeypatch.setattr(Progress, "update", interrupt)
    result = capkit.terminal("terminal", headways="free")
    assert (result.status, result.summary()["interrupted"]) == ("feasible", True)


def test_a_pattern_that_fails_the_checker_never_reaches_the_user(monkeypatch):
    gaps_s = Problem.gaps_s
    monkeypatch.setattr(Problem, "gaps_s", lambda *arguments: 0.9 * gaps_s(*arguments))
    with pytest.raises(RejectedTimetable, match="failed the check"):
        capkit.terminal("terminal")
