"""On seeded small stations, the checker alone finds nothing better than a repair that is called optimal."""

import random
from collections import Counter
from dataclasses import replace
from itertools import product

import pytest
from assessment_cases import random_timetable
from small_formations import coupling_station, random_rows, sharing_station
from small_stations import random_node, random_station, with_random_margins

import capkit
from capkit.station import checker
from capkit.station.case import Closure
from capkit.station.formations.links import comings_and_goings, connected, gatherings, links
from capkit.station.holds import Row, rows_by_train
from capkit.station.paths import each_path
from capkit.timetables.repair.proof import windows

pytestmark = pytest.mark.filterwarnings("ignore::capkit.CapkitWarning")

SHIFTS = (0, -1, 1)


@pytest.fixture(autouse=True)
def checker_takes_rows(monkeypatch):
    """To make a DataFrame for each try would take most of the time."""
    monkeypatch.setattr(checker, "rows_by_train", lambda rows: rows if isinstance(rows, dict) else rows_by_train(rows))


def by_train(rows):
    return {train: [row for row in rows if row.train == train] for train, *_ in rows}


def ways_to_run(case, rows):
    """Each with the seconds moved. A run may take its slack or, with none, up to its booked time."""
    first, last, kind = rows[0], rows[-1], case.type_by_name[rows[0].type]
    for path in each_path(case, kind, joins=bool(last.turns_into)):
        names = [route.name if route else "" for route in path.routes]
        runs = [[0]]
        for row, route, stop in zip(rows[1:], path.routes[1:], kind.stops[1:], strict=False):
            has_allowance = stop.slack_s is None and row.run_in_s > case.route_by_name[row.route_in].run_s
            most_s = max(route.run_s, row.run_in_s) if has_allowance else route.run_s + (stop.slack_s or 0)
            runs.append(range(route.run_s, most_s + 1))
        free = [
            SHIFTS[: 1 if first.is_formed else 3],
            *[SHIFTS] * (len(rows) - 1),
            SHIFTS[: 1 if last.turns_into else 3],
        ]
        for shifts, taken in product(product(*free), product(*runs, [0])):
            leaves = [row.departure_s + shift for row, shift in zip(rows, shifts[1:], strict=True)]
            comes = [first.arrival_s + shifts[0], *map(sum, zip(leaves[:-1], taken[1:], strict=False))]
            moves = [abs(t - row.arrival_s) for t, row in zip(comes, rows, strict=True)] + list(map(abs, shifts[1:]))
            stops = zip(rows, names, path.tracks, names[1:], comes, leaves, strict=False)
            if max(moves) <= 1:
                own = enumerate(stops)
                yield sum(moves), [Row(*row[:2], *rest, *row[7:9], *taken[n : n + 2]) for n, (row, *rest) in own]


def weight(case, given, trains):
    """Of dropping them: ten of one priority weigh as much as one of the next."""
    return sum(10 ** (3 - (case.type_by_name[given[name][0].type].priority or 3)) for name in trains)


def keeps_order(given, rows):
    at = {(row[0], arrives): row[5 if arrives else 6] for row in rows for arrives in (True, False)}
    orders = ([at[row.train, arrives] for row, arrives in comings_and_goings(g)] for g in gatherings(given))
    return all(times == sorted(times) for times in orders)


def is_beaten(case, timetable, best, **rules):
    """Whether any timetable has fewer trains dropped, or as many and fewer seconds."""
    given = rows_by_train(timetable)
    groups = connected([*links(given), *((name, name) for name in given)])
    options = []
    for group in groups:
        runs = product(*(list(ways_to_run(case, given[name])) for name in group))
        own = ((sum(cost for cost, _ in run), [row for _, rows in run for row in rows]) for run in runs)
        own = [(cost, rows) for cost, rows in own if len(group) == 1 or len({row[3] for row in rows}) == 1]
        own = [(cost, rows) for cost, rows in own if len(group) == 1 or keeps_order(given, rows)]
        options.append(sorted(option for option in own if not checker.violations(case, by_train(option[1]), **rules)))

    def search(done, dropped, seconds, rows):
        if (dropped, seconds) >= best:
            return False
        if done == len(groups):
            return True
        for cost, own in options[done]:
            fits = (dropped, seconds + cost) < best and not checker.violations(case, by_train(rows + own), **rules)
            if fits and search(done + 1, dropped, seconds + cost, rows + own):
                return True
        return search(done + 1, dropped + weight(case, given, groups[done]), seconds, rows)

    return search(0, 0, 0, [])


def hold_to_brute_force(case, rows, **rules):
    case = replace(case, traffic=(), windows=())
    answer = capkit.repair(case, rows, max_shift_s=1, step_s=1, **rules)
    assert answer.status == "optimal"
    lost = weight(case, rows_by_train(answer.booked), answer.dropped)
    assert not is_beaten(case, answer.booked, (lost, answer.value), **rules)
    assert answer.changes["cause"].all() and not answer.changes["cause"].str.contains("was traced").any()
    if answer.ok:
        assert capkit.assess(case, answer.timetable, free_choice=False, **rules).cycle_s
        assert capkit.platform(
            case.with_period(rules.get("period_s")), answer.timetable, buffer_s=rules.get("buffer_s", 0)
        ).ok


@pytest.mark.parametrize("seed", range(10))
def test_plain_trains_with_shunts_buffers_and_periods(seed):
    case = random_station(seed, cyclic=True, trains=3)
    rules = {"buffer_s": seed % 2, "period_s": 14 if seed % 4 > 1 else None}
    hold_to_brute_force(case, random_timetable(case, seed, 10), **rules)


@pytest.mark.parametrize("seed", range(10))
def test_shared_tracks(seed):
    case = sharing_station(seed, cyclic=True)
    hold_to_brute_force(case, later(random_rows(case, random.Random(seed), 14)), buffer_s=seed % 3 // 2)


@pytest.mark.parametrize("seed", range(10))
def test_trains_that_split_and_join(seed):
    case = coupling_station(seed, others=1)
    case = replace(case, train_types=tuple(replace(kind, stops=kind.stops[-1:]) for kind in case.train_types))
    rows = later(random_rows(case, random.Random(seed), 6))
    hold_to_brute_force(case, rows.assign(track=rows["track"][0], route_in="", route_out=""))


def with_works(case, seed):
    """And with priorities."""
    draw = random.Random(seed)
    starts = [draw.randint(8, 34) for _ in range(draw.randint(1, 3))]
    closures = tuple(Closure("works", (draw.choice(case.cells).name,), s, s + draw.randint(1, 5)) for s in starts)
    types = tuple(replace(kind, priority=draw.choice([1, 2, None])) for kind in case.train_types)
    return replace(case, closures=closures, train_types=types)


@pytest.mark.parametrize("seed", range(8))
def test_works_priorities_margins_and_allowances(seed):
    draw = random.Random(seed)
    case = random_node(seed) if seed % 2 else random_station(seed, cyclic=True, trains=4)
    case = with_works(with_random_margins(case, seed) if seed % 3 == 0 else case, seed)
    rows = random_timetable(case, seed, 20)
    slower_s = rows.duplicated("train") * [draw.choice([0, 1, 2, -1]) for _ in rows.index]
    rows = rows.assign(arrival_s=rows["arrival_s"] + slower_s, departure_s=rows["departure_s"] + slower_s)
    hold_to_brute_force(case, rows, buffer_s=draw.randint(0, 1), period_s=draw.choice([None, None, 30]))


@pytest.mark.parametrize("seed", range(3))
def test_works_with_portions_and_shared_tracks(seed):
    case = sharing_station(seed, cyclic=True) if seed % 2 else coupling_station(seed, others=1)
    case = replace(case, train_types=tuple(replace(kind, stops=kind.stops[-1:]) for kind in case.train_types))
    rows = later(random_rows(case, random.Random(seed), 10))
    hold_to_brute_force(with_works(case, seed), rows.assign(track=rows["track"][0], route_in="", route_out=""))


def by_priority(answer):
    types = answer.changes.query("change == 'dropped'")["type"]
    return Counter(answer.case.type_by_name[name].priority for name in types)


def later(rows):
    return rows.assign(arrival_s=rows["arrival_s"] + 20, departure_s=rows["departure_s"] + 20)


@pytest.mark.parametrize("seed", range(2))
def test_small_windows_bound_what_the_whole_proves(seed, monkeypatch):
    case = replace(random_station(seed, cyclic=True, trains=16), windows=())
    rows, case = random_timetable(case, seed, 70), replace(case, traffic=())
    case = with_works(case, seed) if seed else case
    options = {"max_shift_s": 3, "step_s": 1, "period_s": 75 if seed % 2 else None, "effort": 0.1}
    whole = capkit.repair(case, rows, **options)
    monkeypatch.setattr(windows, "_WHOLE", 0)
    monkeypatch.setattr(windows, "_SIZES", (6, 12))
    parts = capkit.repair(case, rows, **options)
    fewer = by_priority(whole) - by_priority(parts)
    assert set(fewer) - {None} or parts.least_dropped <= len(whole.dropped)
    assert fewer or parts.bound <= whole.value
    assert parts.timetable.equals(capkit.repair(case, rows, **options).timetable)
