"""A problem's trains and rules, as the exact search takes them.

Each rule is a demand, which is kept by any one of its ties. The search takes the trains of a kind to be alike. So it
leaves out the rules that name a train, and asks only that some train follows a portion at its interval. That relaxes.
"""

from collections import Counter, defaultdict
from collections.abc import Iterator
from itertools import accumulate
from typing import NamedTuple

import numpy as np

from capkit.capacity.plan.proof.shapes import Paths
from capkit.core.arrays import Ints, Records, record
from capkit.scheduling.problem import CLOCK, Event, Problem, Rule, Service
from capkit.station.case import Traffic

# The trains from `begin` to `end` take the paths from `low` to `high`. The first of them arrives before `span`.
GROUP = record("begin end events low high core is_rigid same_dwell one_platform span")
# The other's event comes `soonest` to `latest` after the train's. If it `wraps`, that is so around the period.
TIE = record("train event other other_event soonest latest wraps")


class Pattern(NamedTuple):
    """Times are by train and slot. One more train stands for the clock, and has the time 0."""

    period: int
    periods: int  # the trains of each follow those of the first, with the same variables
    step: int
    group: Ints  # by train
    groups: Records  # one for each kind that runs
    variable: Ints  # [train, slot]: events that are a fixed time apart share one. 0 is the clock
    offset: Ints
    demands: Ints  # demand d has the ties demands[d] up to demands[d + 1]
    ties: Records


def pattern_of(paths: Paths, problem: Problem, cores_only: bool = False) -> Pattern:
    """With `cores_only`, each train holds just what all paths of its kind do. That is so in every period."""
    services = {service.trains[0]: service for service in problem.services}
    longest_gaps = {chain.trains[0]: chain.most for chain in problem.chains if not chain.at_entry}
    variable, offset = np.zeros((2, len(problem.trains) + 1, paths.slots.shape[1]), np.int64)
    kinds, trains = [train.kind for train in problem.trains], problem.trains_a_period
    groups: list[tuple[int, ...]] = []
    group, begin = np.zeros(len(kinds), np.int64), 0
    for kind, count in Counter(kinds[:trains]).items():
        own, slots = range(begin, begin + count), len(problem.kinds[kind][0].leads)
        service = services.get(begin, Service((), 0, False))
        for slot in range(slots):
            variable[own, slot] = variable.max() + 1
            if service.is_rigid and (service.same_dwell or slot == 0):
                offset[own, slot] = np.arange(count) * service.every
            else:
                variable[own, slot] += np.arange(count)
        core = paths.firsts[-1] + kind
        ways = (core, core) if cores_only else paths.firsts[kind : kind + 2]
        rules = service.is_rigid, service.same_dwell, service.one_platform
        span = min(problem.period, longest_gaps.get(begin, problem.period))
        group[own], begin = len(groups), own.stop
        groups.append((own.start, own.stop, slots, *ways, core, *rules, span))
    for train in range(trains, len(kinds)):
        twin = train - trains
        group[train], variable[train], offset[train] = group[twin], variable[twin], offset[twin] + problem.period
    demands = [list(_ties(rule, problem)) for rule in _provable_rules(problem)]
    return Pattern(
        period=problem.period,
        periods=problem.periods,
        step=problem.step,
        group=group,
        groups=np.array(groups, GROUP),
        variable=variable,
        offset=offset,
        demands=np.array([0, *accumulate(map(len, demands))], np.int64),
        ties=np.array([tie for demand in demands for tie in demand], TIE),
    )


def _provable_rules(problem: Problem) -> Iterator[Rule]:
    intervals = defaultdict(list)
    for rule in problem.all_rules:
        if rule.at_entry or (rule.event == CLOCK and not rule.wraps):
            continue
        if isinstance(rule.source, Traffic) and not rule.wraps:
            intervals[rule.source].append(rule)
        else:
            yield rule
    for rules in intervals.values():
        runs = tuple(rule.event for rule in rules)
        yield from (rule._replace(others=runs, laps=0, wraps=True) for rule in rules)


def _ties(rule: Rule, problem: Problem) -> Iterator[tuple[int, ...]]:
    period = problem.period
    event = Event(len(problem.trains)) if rule.event == CLOCK else rule.event
    least, most = rule.least - rule.laps * period, rule.most - rule.laps * period
    for other in rule.others:
        if other != event or not rule.wraps:
            yield *event, *other, least, most, rule.wraps
        elif any(range(-(-least // period), most // period + 1)):  # its own run in another period follows it
            yield *event, *event, 0, 0, False
