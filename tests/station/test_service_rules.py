"""Clock minutes and relations: in files, in the checker, and as solvers are told of them."""

import random
from dataclasses import replace

import pandas as pd
import pytest
from small_stations import frame

import capkit
from capkit.scheduling.problem import CLOCK, Event
from capkit.scheduling.service_rules import service_rules
from capkit.station.case import Case, Relation, Traffic
from capkit.station.holds import rows_by_train
from capkit.station.service_checker import broken_service_rules


def timetable(**times):
    """A1=(arrival, departure) is a train of type A."""
    return frame([(name, name[0], "", "P", "", *pair) for name, pair in times.items()])


def broken(rows, period_s, *rules):
    traffic = tuple(rule for rule in rules if isinstance(rule, Traffic))
    case = Case("rules", 1, traffic=traffic, relations=tuple(rule for rule in rules if rule not in traffic))
    return [(rule, train) for rule, _, train, *_ in broken_service_rules(case, rows_by_train(rows), period_s)]


@pytest.mark.parametrize(
    ("arrival_s", "period_s", "kept"),
    [(10, 600, True), (590, 600, True), (589, 600, False), (1230, 600, True), (590, None, False), (3620, None, True)],
)
def test_a_clock_minute_is_read_around_the_period_or_else_the_hour(arrival_s, period_s, kept):
    rows = timetable(A1=(900, 910), A2=(arrival_s, arrival_s))
    assert broken(rows, period_s, Traffic("A", 2, tolerance_s=20, at_s=10)) == [("minute", "A2")] * (not kept)


def test_a_connection_may_be_made_in_the_next_period_and_by_any_train():
    rows = timetable(A1=(100, 110), A2=(550, 560), B1=(0, 50), B2=(100, 120), B3=(150, 230))
    connection = Relation("A", "arrival", "B", "departure", 100, 130)
    assert broken(rows, 600, connection) == []
    assert broken(rows, None, connection) == [("relation", "A2")]
    assert broken(rows, 600, replace(connection, most_s=129)) == [("relation", "A1")]


def test_an_event_does_not_follow_itself_and_a_ring_excuses_its_last_train():
    at_most_every_200 = Relation("A", "arrival", "A", "arrival", 0, 200)
    rows = timetable(A1=(0, 0), A2=(200, 200))
    assert broken(rows, 400, at_most_every_200) == broken(rows, None, at_most_every_200) == []
    assert broken(rows, 401, at_most_every_200) == [("relation", "A2")]


def test_a_relation_lapses_only_where_the_other_type_does_not_run():
    rows, connection = timetable(A1=(0, 0)), Relation("A", "arrival", "B", "departure", 0, 60)
    assert broken(rows, 600, connection, Traffic("B", 0)) == []
    assert broken(rows, 600, connection, Traffic("B", 1)) == [("relation", "A1")]


@pytest.mark.parametrize("period_s", [None, 20])
def test_solvers_are_asked_for_just_what_the_checker_demands(period_s):
    for seed in range(300):
        rng = random.Random(seed)
        arrivals = zip(rng.sample(["A1", "A2", "A3", "B1", "B2"], 4), rng.sample(range(45), 4), strict=True)
        rows = timetable(**{name: (time, time + 3) for name, time in arrivals})
        least, events = rng.randint(-5, 25), rng.choices(["arrival", "departure"], k=2)
        traffic = Traffic("A", 2, rng.choice([None, 8]), rng.randint(0, 6), rng.choice([None, 0, 15]))
        relation = Relation("A", events[0], rng.choice("AB"), events[1], least, least + rng.randint(0, 20))
        time_s, events = {CLOCK: 0}, {}
        for slot, what in enumerate(["arrival", "departure"]):
            for train, row in rows.iterrows():
                time_s[Event(train, slot)] = row[f"{what}_s"] % (period_s or 10**9)
                own = (*events.get((row["type"], what), ()), Event(train, slot))
                events[row["type"], what] = tuple(sorted(own, key=time_s.get))
        rules = service_rules(Case("", 1, traffic=(traffic,), relations=(relation,)), events, bool(period_s))
        unkept = [sort_of(rule) for rule in rules if not is_kept(rule, time_s, period_s)]
        assert unkept == [rule for rule, _ in broken(rows, period_s, traffic, relation)], seed


def sort_of(rule):
    if isinstance(rule.source, Relation):
        return "relation"
    return "minute" if rule.event == CLOCK else "interval"


def is_kept(rule, time_s, period_s):
    laps = range(-5, 6 if period_s else 1) if rule.wraps else [rule.laps]
    return any(
        rule.least <= time_s[other] + lap * (period_s or 3600) - time_s[rule.event] <= rule.most
        for other in rule.others
        for lap in laps
        if lap or other != rule.event
    )


@pytest.mark.parametrize("name", ["folder", "book.xlsx"])
def test_minutes_and_relations_are_saved_and_read_back(tmp_path, name):
    case = capkit.load("neustadt")
    case = replace(case, traffic=tuple(replace(t, at_s=0 if t.type == "S" else None) for t in case.traffic))
    capkit.save_case(case, tmp_path / name)
    assert case.relations
    assert capkit.load(tmp_path / name) == case


def test_faulty_rows_are_named():
    rows = [("IC eastt", "arrival", "S", "departure", 0, 60), ("S", "arrival", "S", "departure", 90, 60)]
    relations = pd.DataFrame(rows, columns=capkit.case_tables("neustadt")["relations"].columns)
    traffic = pd.DataFrame({"type": ["S"], "count": [1], "at_s": [4000]})
    with pytest.raises(capkit.InputError) as error:
        capkit.build_case("neustadt", relations=relations, traffic=traffic)
    late, unknown, crossed = error.value.problems
    assert "traffic row" in late and "after the period" in late
    assert "relations row" in unknown and 'Did you mean "IC east"' in unknown
    assert "relations row" in crossed and "least_s 90 is above most_s 60" in crossed
