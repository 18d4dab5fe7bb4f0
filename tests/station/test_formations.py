"""Trains that split and join, and shared tracks: by hand, against the checker, and against brute force."""

import io
import random
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from small_formations import brute_force, coupling_station, random_rows, sharing_station

import capkit
from capkit.scheduling.problem import Solution
from capkit.scheduling.station_problem import station_problem
from capkit.station.case import Case, Cell, Coupling, Lock, Route, Stop, Traffic, TrainType
from capkit.station.checker import violations
from capkit.station.validation import validate_for_solving


def terminus(through=False, **changes):
    """One track of 250 m. Every movement holds its throat for 60 s, and trains of 100 m stand for 300 to 900 s."""
    out = "east" if through else "west"
    routes = (
        Route("in", "W", "1", 60, (Lock("west", 0, 0), Lock("1", 0, 0))),
        Route("out", "1", "E", 60, (Lock("1", 0, 0), Lock(out, 0, 0))),
    )
    cells = (Cell("1", "track", length_m=250), Cell("west", "throat"), Cell("east", "throat"))
    ends = {"unit": "WE", "whole": "W*", "half": "W*", "front": "*E", "rear": "*E", "pair": "*E", "left": "**"}
    types = tuple(
        TrainType(name, *both, (Stop(300, 900),), 200 if name in ("whole", "pair") else 100, place=f"type {name}")
        for name, both in ends.items()
    )
    return replace(Case("Toy", 1, cells, routes, types, (Traffic("unit", 2),)), **changes)


def coupled(*rows, **counts):
    couplings = (Coupling(tuple(a.split()), tuple(b.split()), 120, 600, f"row {n}") for n, (a, b) in enumerate(rows, 2))
    return terminus(couplings=tuple(couplings)).with_traffic(counts)


def read(*rows):
    header = "train,type,route_in,track,route_out,arrival_s,departure_s,turns_into"
    return pd.read_csv(io.StringIO("\n".join([header, *rows])), dtype=str)


def messages(case, *rows):
    return " ".join(capkit.check(case, read(*rows)).violations["message"])


@pytest.mark.parametrize(
    ("case", "occupation_s"),
    [
        (coupled(("whole", "front rear"), whole=1, front=1, rear=1), 60 + 120 + 60 + 60),
        (coupled(("half half", "pair"), half=2, pair=1), 60 + 60 + 120 + 60),
        (coupled(("whole", "front left"), ("left half", "pair"), whole=1, front=1, left=1, half=1, pair=1), 660),
        (terminus(), 2 * 420),
        (terminus().with_tracks_shared("1"), 60 + 60 + 300 + 60 + 60),
        (terminus(through=True).with_tracks_shared("1"), 60 + 60 + 300 + 60),
    ],
    ids=["split", "join", "unit left", "not shared", "last in first out", "first in first out"],
)
def test_the_least_occupation_is_that_by_hand_and_its_timetable_reads_back(case, occupation_s, tmp_path):
    result = capkit.compress(case, effort=0.02)
    assert (result.value, result.bound) == (occupation_s, occupation_s)
    result.save(tmp_path / "out")
    capkit.save_case(case, tmp_path / "case")
    assert capkit.load(tmp_path / "case") == case
    again = capkit.check(tmp_path / "case", tmp_path / "out" / "timetable.csv")
    assert again.ok and again.timetable.to_dict("list") == result.timetable.to_dict("list")


def test_trains_on_a_shared_track_must_fit_and_cannot_pass():
    shared, through = terminus().with_tracks_shared("1"), terminus(through=True).with_tracks_shared("1")
    nested = "A,unit,in,1,out,100,900,", "B,unit,in,1,out,200,600,"
    in_turn = "A,unit,in,1,out,100,600,", "B,unit,in,1,out,200,900,"
    assert not messages(shared, *nested) and not messages(through, *in_turn)
    assert "pass the other" in messages(shared, *in_turn) and "pass the other" in messages(through, *nested)
    assert "no room" in messages(shared, *nested[:1], "B,unit,in,1,out,200,700,", "C,unit,in,1,out,300,600,")
    short = replace(shared, cells=(replace(shared.cells[0], length_m=190), *shared.cells[1:]))
    assert "need 200 m of its 190 m" in messages(short, *nested)
    slow = replace(shared.routes[0], name="slow", run_s=90, tags=("calling-on",))
    signalled = replace(shared, routes=(*shared.routes, slow))
    assert "needs a calling-on route" in messages(signalled, *nested)
    assert not messages(signalled, nested[0], nested[1].replace(",in,", ",slow,"))


def test_a_timetable_may_couple_trains_of_ordinary_types():
    case, arrival = terminus(), "A,unit,in,1,,100,,B C"
    assert not messages(case, arrival, "B,,,,out,,400,", "C,,,,out,,460,")
    assert "C clashes with B on west" in messages(case, arrival, "B,,,,out,,400,", "C,,,,out,,450,")
    assert "sooner than the least dwell" in messages(case, arrival, "B,,,,out,,300,", "C,,,,out,,460,")
    left = "A,unit,in,1,,100,,B D", "B,unit,,1,out,,400,", "C,unit,in,1,,2000,,D", "D,unit,,1,out,,2400,"
    assert not messages(case, *left)
    assert "X clashes with A on 1" in messages(case, *left, "X,unit,in,1,out,1000,1300,")
    runs_on = capkit.read_timetable(read("A,unit,in,1,out,100,500,A", "B,unit,in,1,,200,,A"), case)
    assert set(runs_on["train"]) == {"A (arriving)", "A (leaving)", "B"} and capkit.check(case, runs_on).ok


def test_portions_are_carried_past_midnight():
    rows = read("A,unit,,1,,23:55,,C", "B,unit,,1,,00:01,,C", "C,unit,,1,,,00:10,", "X,unit,,1,,12:00,12:10,")
    found = capkit.read_timetable(rows[::-1].rename(columns=lambda name: name.removesuffix("_s")), terminus())[::-1]
    assert found["arrival_s"].tolist()[:3] == [86100, 86460, 86460] and found["departure_s"][1] == 87000


@pytest.mark.parametrize(
    ("case", "message"),
    [
        (coupled(("whole", "front rear"), whole=2, front=2, rear=1), 'row 2: the counts do not balance: 2 of "whole"'),
        (coupled(("whole half", "pair"), whole=1, half=1, pair=1), r"row 2: .*type whole.* 300 m long, .* has 250 m"),
        (coupled(("unit", "front rear"), unit=1, front=1, rear=1), 'row 2: "unit" is coupled on a track, so its "to"'),
        (coupled(("hole", "front"), front=1), 'row 2: type "hole" is not in train_types'),
        (coupled(("left half", "left front"), left=1, half=1, front=1), "row 2: .* no ring"),
    ],
)
def test_couplings_that_cannot_be_are_refused_by_row(case, message):
    with pytest.raises(capkit.InputError, match=message):
        capkit.compress(case)


def keeps_the_problem(problem, solution, period_s):
    held = []
    for train, choice, times in zip(problem.trains, solution.choices, solution.times.tolist(), strict=True):
        way = problem.kinds[train.kind][choice]
        waits = all(least <= times[n + 1] - times[n] <= most for n, (least, most) in enumerate(way.waits))
        if choice < 0 or not waits or not (period_s or all(map(int.__ge__, times, way.leads, strict=False))):
            return False
        by_portion = {}
        for number, hold in enumerate(way.holds):
            span = hold.cell, times[hold.first] + hold.start, times[hold.last] + hold.end
            by_portion.setdefault(way.portion_of(number), []).append(span)
        held += by_portion.values()
    return not any(
        cell == other and start < until + shift and since + shift < end
        for shift in ([lap * period_s for lap in range(-4, 5)] if period_s else [0])
        for one in held
        for two in held
        if one is not two or shift
        for cell, start, end in one
        for other, since, until in two
    )


def random_solution(problem, rng, span_s):
    choices = np.array([rng.randrange(len(problem.kinds[train.kind])) for train in problem.trains])
    times = np.zeros((len(choices), max(len(way.leads) for way in problem.alternatives)), int)
    for row, train, choice in zip(times, problem.trains, choices, strict=True):
        waits = problem.kinds[train.kind][choice].waits
        row[: len(waits) + 1] = np.cumsum([rng.randint(2, span_s), *(rng.randint(*wait) for wait in waits)])
    return Solution(choices, times, 0)


def agreements(seed, tries=5):
    """How many valid timetables went from the checker to the problem, and how many the other way."""
    rng = random.Random(seed)
    period_s, buffer_s = rng.choice([None, None, rng.randint(20, 45)]), rng.choice([0, 0, 1])
    case = sharing_station(seed, bool(period_s), rng.choice([2, 2, 3])) if seed % 2 else coupling_station(seed)
    try:
        validate_for_solving(case)
        mapped = station_problem(case, buffer_s=buffer_s)
    except capkit.InputError:
        return 0, 0
    there = back = 0
    for _ in range(tries):
        given, solution = random_rows(case, rng, rng.choice([6, 12, 20])), random_solution(mapped.problem, rng, 20)
        if not violations(case, given, buffer_s=buffer_s, period_s=period_s, whole_mix=True):
            assert keeps_the_problem(mapped.problem, mapped.sketch(given, period_s, buffer_s), period_s), seed
            there += 1
        if keeps_the_problem(mapped.problem, solution, period_s):
            made = mapped.timetable(solution)
            assert not violations(case, made, buffer_s=buffer_s, period_s=period_s, whole_mix=True), seed
            assert keeps_the_problem(mapped.problem, mapped.sketch(made, period_s, buffer_s), period_s), seed
            back += 1
    return there, back


def test_the_problem_has_exactly_the_timetables_that_the_checker_accepts():
    assert (np.sum([agreements(seed) for seed in range(60)], axis=0) > 15).all()


@pytest.mark.parametrize("seed", [1, 4, 6, 8, 9, 14, 19, 21, 23])  # those that are quick to try in full
def test_brute_force_lies_in_the_bracket(seed):
    case = sharing_station(seed, True, 2) if seed % 2 else coupling_station(seed, ("split", "join")[seed // 2 % 2])
    result = capkit.compress(case, effort=0.02)
    assert result.bound <= brute_force(case, result.value) <= result.value


def test_a_shared_track_is_held_for_no_more_than_the_period():
    result = capkit.compress(terminus(through=True).with_tracks_shared("1").with_traffic({"unit": 4}), cyclic=True)
    held = result.holds[result.holds["cell"] == "1"]
    seconds = {t % result.value for start, end in zip(held.start_s, held.end_s, strict=True) for t in range(start, end)}
    assert result.cells.set_index("cell")["busy_s"]["1"] == len(seconds) <= result.value


def test_the_tracks_that_would_do_for_a_portion_suit_those_coupled_to_it():
    case = terminus()
    into_2 = Route("in 2", "W", "2", 60, (Lock("west", 0, 0), Lock("2", 0, 0)))
    case = replace(case, cells=(*case.cells, Cell("2", "track"), Cell("3", "track")), routes=(*case.routes, into_2))
    rows = read("a,unit,,3,,100,,b c", "b,unit,,3,,,400,", "c,unit,,3,,,500,", "d,unit,,1,,1000,1400,")
    assert set(capkit.assess(case, rows, free_choice=False).left_out["tracks"]) == {"1"}


def test_a_portion_whose_rows_differ_in_type_breaks_a_rule():
    rows = read("A,unit,in,1,out,100,400,", "A,odd,out,1,,460,760,B", "B,unit,,1,out,460,760,")
    assert "type" in [found.rule for found in violations(terminus(), rows)]
