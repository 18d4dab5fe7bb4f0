"""Intervals, clock minutes and relations, as rules of the problem.

The checker states the same by itself, and shares none of this.
"""

from collections.abc import Iterator, Mapping

from capkit.scheduling.problem import CLOCK, NEVER, Event, Rule, in_turn
from capkit.station.case import Case, Relation, Traffic

type Events = Mapping[tuple[str, str], tuple[Event, ...]]  # by type and event, in the order in which they run


def running(case: Case) -> list[Traffic]:
    return [traffic for traffic in case.traffic if traffic.count]


def in_force(case: Case) -> list[Relation]:
    names = {traffic.type for traffic in running(case)}
    return [relation for relation in case.relations if {relation.type, relation.other_type} <= names]


def has_service_rules(case: Case) -> bool:
    return bool(case.relations) or any(t.every_s or t.at_s is not None for t in case.traffic)


def timed_event(case: Case, name: str) -> str | None:
    """What a type's interval and minute are of. A portion that is formed on its track has no arrival to count."""
    if all(name not in coupling.to_types for coupling in case.couplings):
        return "arrival"
    return "departure" if all(name not in coupling.from_types for coupling in case.couplings) else None


def timed_events(case: Case, name: str, events: Events) -> tuple[Event, ...]:
    return events.get((name, timed_event(case, name) or ""), ())


def spacing(traffic: Traffic) -> tuple[int, int]:
    """The least and the greatest time between two trains of a regular service."""
    every_s = traffic.every_s or 0
    return max(0, every_s - traffic.tolerance_s), every_s + traffic.tolerance_s


def service_rules(case: Case, events: Events, repeats: bool) -> Iterator[Rule]:
    """A regular service keeps the order of its `events`. So does the last train on a ring of relations."""
    for traffic in case.traffic:
        runs = timed_events(case, traffic.type, events)
        if runs and traffic.every_s:
            yield from (rule._replace(source=traffic) for rule in in_turn(runs, *spacing(traffic), repeats))
        if runs and traffic.at_s is not None:
            limits = traffic.at_s - traffic.tolerance_s, traffic.at_s + traffic.tolerance_s
            yield Rule(CLOCK, runs, *limits, wraps=True, source=traffic)
    in_the_mix = {traffic.type for traffic in running(case)}
    for relation in case.relations:
        own = events.get((relation.type, relation.event), ())
        others = events.get((relation.other_type, relation.other_event), ())
        if not others and relation.other_type not in in_the_mix:
            continue
        if not repeats and case.is_on_ring(relation):
            # None can follow the last, so it is excused for as long as it stays the last.
            yield from (Rule(event, own[-1:], 1, NEVER, source=relation) for event in own[:-1])
            own = own[:-1]
        for event in own:
            yield Rule(event, others, relation.least_s, relation.most_s, wraps=repeats, source=relation)
